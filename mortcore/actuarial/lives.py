"""Lives, alone or together, and the values of benefits that depend on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from typing import Any

from mortcore._calls import explained
from mortcore._checks import number
from mortcore.actuarial.basis import Basis, checked_basis
from mortcore.actuarial.benefits import Schedule
from mortcore.actuarial.contracts import Terms
from mortcore.actuarial.grid import Closing
from mortcore.actuarial.interest import Interest
from mortcore.actuarial.life_values import checked_lives, present_value
from mortcore.actuarial.terms import OLDEST_LIFE, Moment
from mortcore.actuarial.valuing import Statuses
from mortcore.errors import MortcoreError

_ENDOWMENT = ("amount", "term", "fractional", "closure", "close_from")
_INSURANCE = (*_ENDOWMENT, "frequency", "deferral")
_PENSION = (*_INSURANCE, "timing", "escalation", "revaluation", "indices", "rise_month")
_KEYWORDS = {
    "endowment": _ENDOWMENT,
    "insurance": _INSURANCE,
    "annuity": (*_PENSION, "guarantee", "lump_sum", "death_benefit"),
    "reversionary_annuity": (*_PENSION, "married"),
}
_MOST_LIVES = 8


class Status(ABC):
    """Something that lasts until a death. The lives in it die independently, given their rates."""

    @abstractmethod
    def _survival(self) -> tuple[tuple[Life, ...], Statuses]:
        """Its lives, and its chance of lasting as a signed sum of the chances of some of them."""

    @explained("annuity(year=2025, interest=0.03)")
    def annuity(self, year: Moment | None = None, *, interest: Interest, **terms: Any) -> Any:
        """The value of payments while the status lasts.

        Parameters
        ----------
        year : float, date or str, optional
            The valuation date, or a year for its start. By default the first projected year.
        interest : float, array_like, mapping or path
            An annual rate such as 0.03, or spot rates by maturity.
        **terms
            Those of `Basis.annuity`. An age, a duration and a multiplier belong to the `Life`.

        Returns
        -------
        float or numpy.ndarray
            The present value, or one for each path if a life's basis has paths.
        """
        return _value("annuity", *self._survival(), year, interest, terms)

    @explained("insurance(year=2025, interest=0.03)")
    def insurance(self, year: Moment | None = None, *, interest: Interest, **terms: Any) -> Any:
        """The value of a payment when the status ends.

        Parameters
        ----------
        year : float, date or str, optional
            The valuation date, or a year for its start. By default the first projected year.
        interest : float, array_like, mapping or path
            An annual rate such as 0.03, or spot rates by maturity.
        **terms
            Those of `Basis.insurance`.

        Returns
        -------
        float or numpy.ndarray
            The present value, or one for each path if a life's basis has paths.
        """
        return _value("insurance", *self._survival(), year, interest, terms)

    @explained("pure_endowment(year=2025, term=10, interest=0.03)")
    def pure_endowment(
        self, year: Moment | None = None, *, term: float, interest: Interest, **terms: Any
    ) -> Any:
        """The value of a payment in `term` years, if the status lasts until then.

        Parameters
        ----------
        year : float, date or str, optional
            The valuation date, or a year for its start. By default the first projected year.
        term : float
            The years until the payment.
        interest : float, array_like, mapping or path
            An annual rate such as 0.03, or spot rates by maturity.
        **terms
            Those of `Basis.pure_endowment`.

        Returns
        -------
        float or numpy.ndarray
            The present value, or one for each path if a life's basis has paths.
        """
        return _value("endowment", *self._survival(), year, interest, terms | {"term": term})


@dataclass(frozen=True, eq=False)
class Life(Status):
    """One person on the valuation date.

    Parameters
    ----------
    basis : Basis
        Their mortality: a table, a forecast or its scenarios.
    age : float
        Their exact age.
    duration : float, optional
        The years since selection, on a select table. By default the rates are ultimate.
    multiplier : float, default 1
        It multiplies their force of mortality at every age.

    Examples
    --------
    >>> table = mc.MortalityTable({98: 0.25, 99: 0.5, 100: 1.0})
    >>> round(mc.Life(table, 98).annuity(interest=0, guarantee=2), 6)  # 1 + 1 + 0.375
    2.375
    """

    basis: Basis[Any]
    age: float
    _: KW_ONLY
    duration: float | None = None
    multiplier: float = 1.0

    def __post_init__(self) -> None:
        checked_basis("A life's first argument", self.basis)
        number("age", self.age, 0, OLDEST_LIFE)

    def _survival(self) -> tuple[tuple[Life, ...], Statuses]:
        return (self,), [(1, [0])]

    @explained("him.reversionary_annuity(her, year=2025, interest=0.03)")
    def reversionary_annuity(
        self, spouse: Life, year: Moment | None = None, *, interest: Interest, **terms: Any
    ) -> Any:
        """The value of payments to `spouse` after this life has died.

        Parameters
        ----------
        spouse : Life
            Who is paid, on the dates and with the rises that this life would have had.
        year : float, date or str, optional
            The valuation date, or a year for its start. By default the first projected year.
        interest : float, array_like, mapping or path
            An annual rate such as 0.03, or spot rates by maturity.
        **terms
            Those of `Basis.annuity`, but for a guarantee, a lump sum and a death benefit; and
            `married`, the chance that the spouse exists on the valuation date.

        Returns
        -------
        float or numpy.ndarray
            The present value, or one for each path if a life's basis has paths.
        """
        if terms.pop("guarantee", 0):
            raise MortcoreError("A reversionary annuity has no guarantee. Leave out guarantee=.")
        lives = JointLife(self, spouse).lives
        return _value("reversionary_annuity", lives, [(1, [0])], year, interest, terms)


class _SeveralLives(Status):
    def __init__(self, *lives: Life) -> None:
        name = type(self).__name__
        if not 2 <= len(lives) <= _MOST_LIVES or not all(isinstance(x, Life) for x in lives):
            raise MortcoreError(
                f"{name} takes from 2 to {_MOST_LIVES} lives. Write it as "
                f"{name}(Life(men, age=65), Life(women, age=62))."
            )
        self.lives = lives

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self.lives!r}"


class JointLife(_SeveralLives):
    """Lives as a status that ends at the first death.

    Parameters
    ----------
    *lives : Life
        From two to eight.
    """

    def _survival(self) -> tuple[tuple[Life, ...], Statuses]:
        return self.lives, [(1, range(len(self.lives)))]


class LastSurvivor(_SeveralLives):
    """Lives as a status that ends at the last death.

    Parameters
    ----------
    *lives : Life
        From two to eight.
    """

    def _survival(self) -> tuple[tuple[Life, ...], Statuses]:
        """By inclusion and exclusion."""
        every = range(len(self.lives))
        return self.lives, [((-1) ** n, some) for n in every for some in combinations(every, n + 1)]


def _value(
    benefit: str,
    lives: tuple[Life, ...],
    statuses: Statuses,
    year: Moment | None,
    interest: Interest,
    given: dict[str, Any],
) -> Any:
    """Check the keywords of a benefit, which is a method of `Schedule`, and value it."""
    if unknown := sorted(given.keys() - _KEYWORDS[benefit]):
        raise MortcoreError(
            f"{unknown[0]}= is not a term of this {benefit.replace('_', ' ')}. Choose from "
            f"{', '.join(_KEYWORDS[benefit])}; an age, a duration and a multiplier belong to the "
            "Life."
        )
    terms: dict[str, Any] = {"term": None, "spouse_share": float(benefit == "reversionary_annuity")}
    for name, default in ("amount", 1), ("lump_sum", 0), ("death_benefit", 0):
        terms[name] = number(name, given.pop(name, default), -1e300, 1e300, "Give one number.")
    terms |= {name: given.pop(name) for name in Terms._fields if name in given}
    closing = Closing(**{name: given.pop(name) for name in Closing._fields if name in given})
    bases = list(dict.fromkeys(life.basis for life in lives))
    grids = [basis.grid(closing) for basis in bases]
    each = [checked_lives(bases.index(x.basis), x.age, x.duration, x.multiplier) for x in lives]
    policy = grids, each, statuses, Terms(**terms)
    return present_value(getattr(Schedule, benefit), *policy, year, interest, **given)
