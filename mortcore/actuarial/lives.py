"""Lives, alone or together, and the values of benefits that depend on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from typing import Any, Literal

from mortcore._calls import explained
from mortcore.actuarial.basis import Basis, checked_basis
from mortcore.actuarial.contracts import Contract
from mortcore.actuarial.grid import Closing
from mortcore.actuarial.terms import OLDEST_LIFE, Interest, Moment, forces_of_interest, number
from mortcore.actuarial.valuing import Mortal, present_value
from mortcore.errors import MortcoreError

_Parts = list[tuple[int, tuple["Life", ...]]]
_SHARED = ("amount", "term", "fractional", "closure", "close_from")
_KEYWORDS = {
    "endowment": _SHARED,
    "insurance": (*_SHARED, "frequency", "deferral"),
    "annuity": (*_SHARED, "frequency", "deferral", "timing", "escalation", "guarantee"),
}
_MOST_LIVES = 8


class Status(ABC):
    """Something that lasts until a death. The lives in it die independently, given their rates.

    A value is a number, or an array with one for each path if a life's basis has paths.
    """

    @abstractmethod
    def _parts(self) -> _Parts:
        """Its survival as a signed sum of the chances that some lives are all alive."""

    @explained("annuity(year=2025, interest=0.03)")
    def annuity(self, year: Moment | None = None, *, interest: Interest, **terms: Any) -> Any:
        """The value of payments while the status lasts, with the keywords of `Basis.annuity`."""
        return _value("annuity", self._parts(), year, interest, terms)

    @explained("insurance(year=2025, interest=0.03)")
    def insurance(self, year: Moment | None = None, *, interest: Interest, **terms: Any) -> Any:
        """The value of a payment when it ends, with the keywords of `Basis.insurance`."""
        return _value("insurance", self._parts(), year, interest, terms)

    @explained("pure_endowment(year=2025, term=10, interest=0.03)")
    def pure_endowment(
        self, year: Moment | None = None, *, term: float, interest: Interest, **terms: Any
    ) -> Any:
        """The value of a payment in `term` years, if the status lasts until then."""
        return _value("endowment", self._parts(), year, interest, terms | {"term": term})


@dataclass(frozen=True, eq=False)
class Life(Status):
    """Someone of exact `age` on the valuation date, selected `duration` years before it."""

    basis: Basis[Any]
    age: float
    _: KW_ONLY
    duration: float | None = None

    def __post_init__(self) -> None:
        checked_basis("A life's first argument", self.basis)
        number("age", self.age, 0, OLDEST_LIFE)

    def _parts(self) -> _Parts:
        return [(1, (self,))]

    @explained("him.reversionary_annuity(her, year=2025, interest=0.03)")
    def reversionary_annuity(
        self, spouse: Life, year: Moment | None = None, *, interest: Interest, **terms: Any
    ) -> Any:
        """The value of payments to `spouse` after this life has died, on the terms of `annuity`."""
        if terms.get("guarantee"):
            raise MortcoreError("A reversionary annuity has no guarantee. Leave out guarantee=.")
        parts: _Parts = [(1, (spouse,)), (-1, JointLife(self, spouse).lives)]
        return _value("annuity", parts, year, interest, terms)


class _Group(Status):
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


class JointLife(_Group):
    """Two or more lives, as a status that ends at the first death."""

    def _parts(self) -> _Parts:
        return [(1, self.lives)]


class LastSurvivor(_Group):
    """Two or more lives, as a status that ends at the last death."""

    def _parts(self) -> _Parts:
        sizes = range(1, len(self.lives) + 1)
        return [(-((-1) ** n), some) for n in sizes for some in combinations(self.lives, n)]


def _value(
    benefit: Literal["annuity", "insurance", "endowment"],
    parts: _Parts,
    year: Moment | None,
    interest: Interest,
    terms: dict[str, Any],
) -> Any:
    if unknown := sorted(terms.keys() - _KEYWORDS[benefit]):
        raise MortcoreError(
            f"{unknown[0]}= is not a term of this {benefit}. Choose from "
            f"{', '.join(_KEYWORDS[benefit])}; an age and a duration belong to the Life."
        )
    amount = number("amount", terms.pop("amount", 1), -1e300, 1e300, "Give one number.")
    closing = Closing(**{name: terms.pop(name) for name in Closing._fields if name in terms})
    bases = {life.basis for _, lives in parts for life in lives}
    grids = {basis: basis.grid(closing) for basis in bases}
    holdings = [
        (sign * amount, [Mortal(grids[life.basis], life.age, life.duration) for life in lives])
        for sign, lives in parts
    ]
    return present_value(Contract(benefit, forces_of_interest(interest), **terms), holdings, year)
