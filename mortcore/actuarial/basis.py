"""The Basis contract: mortality that can be tabulated, adjusted and valued."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import MAX_AGE, MAX_HORIZON, number, whole_number
from mortcore._files import TABLE_SUFFIXES, PathLike
from mortcore._notes import a_few
from mortcore.actuarial import adjustments
from mortcore.actuarial.benefits import Benefit, Schedule
from mortcore.actuarial.closed_table import ClosedTable, Years
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.contracts import Fractional, Frequency, Terms, Timing
from mortcore.actuarial.grid import Closing, Grid, Lookup, on_paths
from mortcore.actuarial.interest import Interest
from mortcore.actuarial.life_table import expectancies, tabulate
from mortcore.actuarial.life_values import checked_lives, present_value
from mortcore.actuarial.tables.improving import improve
from mortcore.actuarial.tables.scale import ImprovementScale
from mortcore.actuarial.terms import OLDEST_LIFE, Moment, amounts_by_age, moment
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

ValueT = TypeVar("ValueT")

SUFFIXES = (*TABLE_SUFFIXES, ".xml")


class Basis(ABC, Generic[ValueT]):
    """q by age, calendar year and, if select, duration, closed at the top.

    Forecasts, scenarios and published tables are all bases. A value is a number, or an array with
    one for each path if the basis has paths. `closure` and `close_from` say how a model's rates
    continue past its last age.
    """

    @abstractmethod
    def grid(self, closing: Closing) -> Grid:
        """The cells of this basis. It is all that a subclass has to supply."""

    @explained("annuity(age=65, year=2025, interest=0.03)")
    def annuity(
        self,
        age: ArrayLike,
        year: Moment | None = None,
        *,
        interest: Interest,
        amount: ArrayLike = 1.0,
        timing: Timing = "due",
        frequency: Frequency = 1,
        deferral: float = 0,
        term: float | None = None,
        escalation: float | str = 0,
        revaluation: float | str = 0,
        indices: Mapping[str, ArrayLike] | None = None,
        rise_month: int | None = None,
        guarantee: float = 0,
        lump_sum: ArrayLike = 0.0,
        death_benefit: ArrayLike = 0.0,
        fractional: Fractional = "constant",
        duration: float | None = None,
        multiplier: float = 1.0,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount` a year, paid for as long as a life survives.

        Parameters
        ----------
        age : float or array_like
            The exact age on the valuation date. Several ages give their total value.
        year : float, date or str, optional
            The valuation date, or a year for its start. By default the first projected year.
        interest : float, array_like, mapping or path
            An annual rate such as 0.03; or spot rates by maturity, which a file may hold.
        amount : float or array_like, default 1
            One amount for all the lives, or one for each.
        timing : {"due", "immediate"}, default "due"
            Whether a payment is made as its period begins or as it ends.
        frequency : int or "continuous", default 1
            The number of periods in a year.
        deferral : float, default 0
            The years before the benefit starts.
        term : float, optional
            The most years that the benefit lasts after that. By default it is for life.
        escalation : float or str, default 0
            The yearly rise in the payments, such as 0.02, or the name of an index.
        revaluation : float or str, default 0
            The same for the amount and the lump sum during the deferral.
        indices : mapping, optional
            Each index's rise in each year from the valuation date. The last holds for ever.
        rise_month : int, optional
            The month on whose first day payments rise. By default they rise after each year.
        guarantee : float, default 0
            The first years of payment, which are certain if the life outlasts the deferral.
        lump_sum : float or array_like, default 0
            What a survivor is paid as the deferral ends.
        death_benefit : float or array_like, default 0
            What is paid at the end of the period of death, from now until the term ends.
        fractional : {"constant", "udd", "woolhouse"}, default "constant"
            The rule for survival within a year of age.
        duration : float, optional
            The years since selection. By default the rates are ultimate.
        multiplier : float, default 1
            It multiplies the force of mortality at every age.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        float or numpy.ndarray
            The present value, or one for each path.

        Examples
        --------
        >>> table = mc.MortalityTable({98: 0.25, 99: 0.5, 100: 1.0})
        >>> round(table.annuity(98, interest=0), 6)  # 1 + 0.75 + 0.375
        2.125
        """
        ages, sums = amounts_by_age(
            age, amount=amount, lump_sum=lump_sum, death_benefit=death_benefit
        )
        rises = {"escalation": escalation, "revaluation": revaluation}
        terms = Terms(deferral=deferral, term=term, guarantee=guarantee, **rises, **sums)
        policy = (ages, duration, multiplier), Closing(closure, close_from), terms, year, interest
        how: dict[str, Any] = {"timing": timing, "frequency": frequency, "fractional": fractional}
        return self._value(Schedule.annuity, *policy, indices=indices, rise_month=rise_month, **how)

    @explained("insurance(age=55, year=2025, interest=0.03)")
    def insurance(
        self,
        age: ArrayLike,
        year: Moment | None = None,
        *,
        interest: Interest,
        amount: ArrayLike = 1.0,
        frequency: Frequency = 1,
        deferral: float = 0,
        term: float | None = None,
        fractional: Fractional = "constant",
        duration: float | None = None,
        multiplier: float = 1.0,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount`, paid at the end of the period in which a life dies.

        Parameters
        ----------
        age : float or array_like
            The exact age on the valuation date. Several ages give their total value.
        year : float, date or str, optional
            The valuation date, or a year for its start. By default the first projected year.
        interest : float, array_like, mapping or path
            An annual rate such as 0.03; or spot rates by maturity, which a file may hold.
        amount : float or array_like, default 1
            One amount for all the lives, or one for each.
        frequency : int or "continuous", default 1
            The number of periods in a year.
        deferral : float, default 0
            The years before the benefit starts.
        term : float, optional
            The most years that the benefit lasts after that. By default it is for life.
        fractional : {"constant", "udd", "woolhouse"}, default "constant"
            The rule for survival within a year of age.
        duration : float, optional
            The years since selection. By default the rates are ultimate.
        multiplier : float, default 1
            It multiplies the force of mortality at every age.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        float or numpy.ndarray
            The present value, or one for each path.
        """
        ages, sums = amounts_by_age(age, amount=amount)
        terms = Terms(deferral=deferral, term=term, **sums)
        policy = (ages, duration, multiplier), Closing(closure, close_from), terms, year, interest
        return self._value(Schedule.insurance, *policy, frequency=frequency, fractional=fractional)

    @explained("pure_endowment(age=55, year=2025, term=10, interest=0.03)")
    def pure_endowment(
        self,
        age: ArrayLike,
        year: Moment | None = None,
        *,
        term: float,
        interest: Interest,
        amount: ArrayLike = 1.0,
        fractional: Fractional = "constant",
        duration: float | None = None,
        multiplier: float = 1.0,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount`, paid in `term` years if a life survives.

        Parameters
        ----------
        age : float or array_like
            The exact age on the valuation date. Several ages give their total value.
        year : float, date or str, optional
            The valuation date, or a year for its start. By default the first projected year.
        term : float
            The years until the payment.
        interest : float, array_like, mapping or path
            An annual rate such as 0.03; or spot rates by maturity, which a file may hold.
        amount : float or array_like, default 1
            One amount for all the lives, or one for each.
        fractional : {"constant", "udd", "woolhouse"}, default "constant"
            The rule for survival within a year of age.
        duration : float, optional
            The years since selection. By default the rates are ultimate.
        multiplier : float, default 1
            It multiplies the force of mortality at every age.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        float or numpy.ndarray
            The present value, or one for each path.
        """
        ages, sums = amounts_by_age(age, amount=amount)
        terms = Terms(term=term, **sums)
        policy = (ages, duration, multiplier), Closing(closure, close_from), terms, year, interest
        return self._value(Schedule.endowment, *policy, fractional=fractional)

    def _value(
        self,
        benefits: Callable[[Schedule], Iterator[Benefit]],
        life: tuple[FloatArray, float | None, float],
        closing: Closing,
        *valuation: Any,
        **conventions: Any,
    ) -> ValueT:
        """Value single lives, given as their ages, their duration and their multiplier."""
        grids, lives = [self.grid(closing)], [checked_lives(0, *life)]
        return present_value(benefits, grids, lives, [(1, [0])], *valuation, **conventions)

    @explained("life_expectancy(65, year=2030), or with cohort=1965 for a year of birth")
    def life_expectancy(
        self,
        age: int | None = None,
        *,
        year: int | None = None,
        cohort: int | None = None,
        duration: int | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The years left at `age` on one `year`'s rates, or on those of a birth `cohort`.

        Parameters
        ----------
        age : int, optional
            By default the youngest that has a rate.
        year : int, optional
            A calendar year, whose rates are used at every age.
        cohort : int, optional
            A year of birth, in place of `year`.
        duration : int, optional
            The years since selection. By default the rates are ultimate.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        float or numpy.ndarray
            The complete expectation of life, or one for each path.
        """
        grid = self.grid(Closing(closure, close_from))
        ages, lookup = _rest_of_life(grid, age, year, cohort, duration)
        infant = grid.infant and ages[0] == 0
        values = on_paths(
            grid.paths, [lookup], lambda rates, _: expectancies(rates[0], infant, grid.sex)[0]
        )
        result: Any = values[0] if grid.paths else values.item()
        return result

    @explained("life_table(year=2030), or with cohort=1965 for a year of birth")
    def life_table(
        self,
        *,
        year: int | None = None,
        cohort: int | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> pd.DataFrame:
        """The life table of a calendar `year` or a birth `cohort`, on the central rates.

        Parameters
        ----------
        year : int, optional
            A calendar year, whose rates are used at every age.
        cohort : int, optional
            A year of birth, in place of `year`.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        pandas.DataFrame
            The columns of `mortcore.life_table`, from the youngest age that has a rate.
        """
        grid = self.grid(Closing(closure, close_from))
        ages, lookup = _rest_of_life(grid, None, year, cohort)
        rows, infant = np.arange(len(ages)), grid.infant and ages[0] == 0
        table = tabulate(lookup.rates()[:, 0], int(ages[0]), rows, infant, grid.sex)
        given = slice(int(infant), -1)
        table.iloc[given, 1] = lookup.q()[given, 0]  # exactly, rather than by way of m
        return table

    def cohort_rates(
        self, cohort: int, *, closure: Closure | None = None, close_from: int | None = None
    ) -> Any:
        """One birth cohort's central death rates m, by single age.

        Parameters
        ----------
        cohort : int
            The year of birth.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, optional
            How the rates continue past the last age. By default they end there.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        pandas.Series or numpy.ndarray
            The rates by age, or an array of (ages, paths) if the basis has paths.
        """
        import pandas as pd

        grid = self.grid(Closing(closure or Closing().closure, close_from))
        cohort = year_or_cohort(None, cohort)
        ages = grid.ages_from(grid.cohort_start(cohort))
        if closure is None and close_from is None and grid.closed_from is not None:
            ages = ages[ages < grid.closed_from]
        lookup = grid.lookup(ages, cohort + ages)
        rates = on_paths(grid.paths, [lookup], lambda rates, _: rates[0], len(ages))
        if grid.paths:
            return rates
        return pd.Series(rates[:, 0], pd.Index(ages, name="age"), name=cohort, copy=True)

    @explained("table(years=(2025, 2075))")
    def table(
        self,
        years: Years | None = None,
        *,
        duration: int | None = None,
        path: int | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> pd.DataFrame:
        """The closed table of one-year death probabilities q, as a valuation engine takes it.

        Parameters
        ----------
        years : (int, int), range or int, optional
            The first and last calendar year. By default those that the basis projects or lists.
        duration : int, optional
            The years since selection. By default the rates are ultimate.
        path : int, optional
            The number of a path, from 0. By default the rates are central.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Returns
        -------
        pandas.DataFrame
            Single ages down to a last row of 1, and calendar years across.
        """
        return ClosedTable(self.grid(Closing(closure, close_from)), years, duration).frame(path)

    def export(
        self,
        path: PathLike,
        *,
        years: Years | None = None,
        duration: int | None = None,
        paths: range | None = None,
        manifest: bool = False,
        closure: Closure | None = None,
        close_from: int | None = None,
    ) -> None:
        """Write `table` in the format that the suffix names.

        Parameters
        ----------
        path : str or path
            A .csv, .xlsx, .parquet, .json, .xml, .npy or .mcb file. A basis with paths goes to
            .parquet, .npy or .mcb, as `mortcore.write_bases` describes.
        years : (int, int), range or int, optional
            The first and last calendar year. By default those that the basis projects or lists.
        duration : int, optional
            The years since selection. By default the rates are ultimate.
        paths : range, optional
            The paths that go to .npy or .parquet, by default all.
        manifest : bool, default False
            Whether to write the manifest beside the file, with ".json" added to its name.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, optional
            How the rates continue past the last age.
        close_from : int, optional
            The age from which the closure replaces the given rates.
        """
        from mortcore.actuarial.exports import write_bases

        closing: dict[str, Any] = {"closure": closure, "close_from": close_from}
        write_bases(
            self, path, years=years, duration=duration, paths=paths, manifest=manifest, **closing
        )

    def recipe(self) -> dict[str, Any]:
        """What the basis is made of, for a manifest."""
        return {"description": repr(self)}

    @explained("improved(scale, base_year=2012), with the year that the table's rates are for")
    def improved(
        self,
        scale: ImprovementScale | Basis[Any],
        base_year: Moment,
        *,
        decimals: int | None = None,
        rebase: int | None = None,
    ) -> Basis[Any]:
        """These rates in `base_year`, carried to other years by a scale, a forecast or scenarios.

        Parameters
        ----------
        scale : ImprovementScale or Basis
            A forecast gives each age its own change in q since `base_year`, and scenarios do so
            path by path.
        base_year : float, date or str
            The calendar year that these rates are for; or the date on which their twelve months
            begin, such as "2002-09-01".
        decimals : int, optional
            Rounds each improved q once, as some regulations ask.
        rebase : int, optional
            The year whose level of mortality is known, as from a scheme's own deaths. Every path
            has the central rates until then, so the risk runs only from that year.

        Returns
        -------
        Basis
            The improved rates, with the paths of either.
        """
        if not isinstance(scale, ImprovementScale | Basis):
            raise MortcoreError(
                f"The scale is a {type(scale).__name__}. Give ImprovementScale(rates), "
                "read_improvement_scale(path), fit.forecast(30) or its scenarios."
            )
        start = moment("base_year", base_year)
        start = number("base_year", start, 1000, 9999, "Give a year such as 2012, or a date.")
        if rebase is not None:
            rebase = whole_number("rebase", rebase, int(start), int(start) + MAX_HORIZON)
            if isinstance(scale, Basis):
                scale = Derived(f"{scale!r} rebased to {rebase}", adjustments.rebase, scale, rebase)
        decimals = None if decimals is None else whole_number("decimals", decimals, 2, 12)
        description = f"{self!r} improved from {start:.7g} by {scale!r}"
        improved = Derived(description, improve, self, scale, _tidy(start), decimals)
        improved.grid(Closing())  # refuses a base year that the scale does not reach
        return improved

    def scaled(self, factor: float | Mapping[Any, float] | pd.Series) -> Basis[ValueT]:
        """This basis with every q times `factor`, up to 1. A q of 1 stays 1.

        Parameters
        ----------
        factor : float, mapping or Series
            Such as 0.9 for 90% of the rates; or factors by age, which are joined by straight
            lines. The first and the last hold for the ages beyond them.

        Returns
        -------
        Basis
            The scaled rates.
        """
        limits = 1e-6, 20, "Write 90% of the rates as 0.9."
        if not hasattr(factor, "items") or not len(given := [*factor.items()]):
            factor = number("factor", factor, *limits)
            return Derived(f"{self!r} scaled by {factor:g}", adjustments.scale, self, factor)
        points = sorted(
            (number("A factor's age", age, 0, MAX_AGE), number(f"The factor at {age}", x, *limits))
            for age, x in given
        )
        if len(dict(points)) < len(points):
            raise MortcoreError("An age has two factors. Give one for each age.")
        words = a_few([f"{each:g} at {age:g}" for age, each in points])
        return Derived(f"{self!r} scaled by {words}", adjustments.scale, self, dict(points))

    def shifted(self, years: float) -> Basis[ValueT]:
        """This basis for lives who are rated older or younger than they are.

        Parameters
        ----------
        years : float
            How much older, or younger if it is negative. It may have a fraction.

        Returns
        -------
        Basis
            At each age, the rates of that other age in the same calendar year.
        """
        years = _tidy(number("The shift in years", years, -100, 100))
        return Derived(f"{self!r} shifted by {years:+g} years", adjustments.shift, self, years)

    @explained("employees.joined(retirees, age=62)")
    def joined(self, other: Basis[Any], age: int) -> Basis[Any]:
        """This basis below `age`, and `other` from it.

        Parameters
        ----------
        other : Basis
            The rates of the older ages.
        age : int
            The first age that `other` supplies.

        Returns
        -------
        Basis
            The joined rates, with the paths of either.
        """
        other, age = checked_basis("The other basis", other), whole_number("age", age, 1, MAX_AGE)
        joined = Derived(f"{self!r}, then {other!r} from {age}", adjustments.join, self, other, age)
        joined.grid(Closing())  # refuses a gap now rather than at the first value
        return joined


class Derived(Basis[Any]):
    """A basis whose grid is `change(*arguments)`, with each basis among them given as its grid."""

    def __init__(self, description: str, change: Callable[..., Grid], *arguments: object) -> None:
        self._description, self._change, self._arguments = description, change, arguments

    def grid(self, closing: Closing) -> Grid:
        """The changed cells."""
        given = (
            each.grid(closing) if isinstance(each, Basis) else each for each in self._arguments
        )
        return self._change(*given)

    def recipe(self) -> dict[str, Any]:
        """The change, with each of its arguments by name."""
        arguments = inspect.signature(self._change).bind(*self._arguments).arguments
        named = {"basis" if name == "grid" else name: value for name, value in arguments.items()}
        return {"adjustment": self._change.__name__, **named}

    def __repr__(self) -> str:
        return f"<{self._description}>"


def _tidy(years: float) -> float:
    """An integer if it is whole, as a manifest should show it."""
    return int(years) if years.is_integer() else years


def checked_basis(name: str, basis: object) -> Basis[Any]:
    """Refuse what cannot be valued, such as a fit or a DataFrame."""
    if isinstance(basis, Basis):
        return basis
    raise MortcoreError(
        f"{name} is a {type(basis).__name__}. Give a basis: fit.forecast(30), its scenarios, "
        "read_mortality_table(path) or MortalityTable(q)."
    )


def year_or_cohort(year: int | None, cohort: int | None) -> int:
    """The one of the two that is given."""
    if (year is None) == (cohort is None):
        raise MortcoreError(
            "Give year= for one calendar year's rates, or cohort= for those of a year of birth."
        )
    name, label = ("year", year) if cohort is None else ("cohort", cohort)
    return whole_number(name, label, -MAX_AGE, 10**9)


def _rest_of_life(
    grid: Grid, age: int | None, year: int | None, cohort: int | None, duration: int | None = None
) -> tuple[IntArray, Lookup]:
    """The cells from `age` to the top, down one year or along one cohort."""
    label = year_or_cohort(year, cohort) if grid.dated else 0
    if age is None:
        age = grid.first_age if cohort is None else grid.cohort_start(label)
    ages = grid.ages_from(whole_number("age", age, 0, OLDEST_LIFE))
    durations = (
        None if duration is None else whole_number("duration", duration, 0, age) + ages - age
    )
    years = np.full_like(ages, label) if cohort is None else label + ages
    return ages, grid.lookup(ages, years, durations)
