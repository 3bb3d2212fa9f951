"""The Basis contract: mortality that can be tabulated, adjusted and valued."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mortcore import __version__
from mortcore._arrays import IntArray
from mortcore._calls import explained
from mortcore._checks import MAX_AGE, whole_number
from mortcore._files import TABLE_SUFFIXES, PathLike, check_output, write_table
from mortcore._notes import warn
from mortcore.actuarial import adjustments
from mortcore.actuarial.closed_table import ClosedTable, Years
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.contracts import Contract, Fractional, Frequency, Timing
from mortcore.actuarial.grid import Closing, Grid, Lookup, on_paths
from mortcore.actuarial.life_table import expectancies, tabulate
from mortcore.actuarial.tables.improving import improve
from mortcore.actuarial.tables.scale import ImprovementScale
from mortcore.actuarial.terms import (
    OLDEST_LIFE,
    Interest,
    Moment,
    amounts_by_age,
    forces_of_interest,
    number,
)
from mortcore.actuarial.valuing import Mortal, present_value
from mortcore.actuarial.xtbml import write_xtbml
from mortcore.errors import MortcoreError, Note, Remedy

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
        escalation: float = 0,
        guarantee: float = 0,
        fractional: Fractional = "constant",
        duration: float | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount` a year for life, to someone of exact `age` as `year` begins.

        `year` may be a date, and defaults to the first one projected. Lists of ages and amounts
        give their total. `interest` is an annual rate, or spot rates by maturity. Payments come
        `frequency` times a year, start after `deferral` years, last for at most `term` years, rise
        by `escalation` each year, and are certain for the first `guarantee` years. `fractional`
        is the rule within a year, and `duration` the years since selection.
        """
        terms = timing, frequency, deferral, term, fractional, escalation, guarantee
        contract = Contract("annuity", forces_of_interest(interest), *terms)
        return self._value(contract, age, amount, year, duration, Closing(closure, close_from))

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
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount` paid at the end of the year of death, on the terms of `annuity`.

        `frequency=12` pays at the end of the month of death, and "continuous" at once.
        """
        terms = frequency, deferral, term, fractional
        contract = Contract("insurance", forces_of_interest(interest), "due", *terms)
        return self._value(contract, age, amount, year, duration, Closing(closure, close_from))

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
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount` paid in `term` years to a survivor, on the terms of `annuity`."""
        forces = forces_of_interest(interest)
        contract = Contract("endowment", forces, term=term, fractional=fractional)
        return self._value(contract, age, amount, year, duration, Closing(closure, close_from))

    def _value(
        self,
        contract: Contract,
        age: ArrayLike,
        amount: ArrayLike,
        year: Moment | None,
        duration: float | None,
        closing: Closing,
    ) -> ValueT:
        grid, totals = self.grid(closing), amounts_by_age(age, amount)
        holdings = [(total, [Mortal(grid, age, duration)]) for age, total in totals.items()]
        return present_value(contract, holdings, year)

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

        `age` defaults to the youngest in the table.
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

        It has the columns of `mortcore.life_table`.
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
        """One birth cohort's rates m by single age: a Series, or an array of (ages, paths).

        A model's rates end at its last age, unless a `closure` continues them.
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
        """q with single ages down to a last row of 1, and `years` (first, last) across.

        The rates are ultimate unless a `duration` is given, and central unless a `path` is.
        """
        return ClosedTable(self.grid(Closing(closure, close_from)), years, duration).frame(path)

    def export(
        self,
        path: PathLike,
        *,
        years: Years | None = None,
        duration: int | None = None,
        closure: Closure | None = None,
        close_from: int | None = None,
    ) -> None:
        """Write `table` in the format that the suffix names.

        A basis with paths goes to Parquet, with the columns path, age, year and q.
        """
        check_output(path, SUFFIXES)
        closing = Closing(closure or Closing().closure, close_from)
        grid = self.grid(closing)
        closed = ClosedTable(grid, years, duration)
        what = "One-year death probabilities q, closed at the top age"
        if duration is not None:
            what += f", at duration {duration}"
        elif grid.select_period:
            advice = (
                "Write each year of selection to a file of its own, with {duration} from 0 to "
                f"{grid.select_period - 1}. Duration {grid.select_period} gives the ultimate rates "
                "without this warning."
            )
            text = f"{path} gets only the ultimate rates."
            warn(Note("ultimate-only", text, Remedy(advice, duration=...)))
        about = {"table": what, "basis": repr(self), "written by": f"mortcore {__version__}"}
        if grid.closed_from is not None:
            about["closure"] = f"{closing.closure}, from age {grid.closed_from}"
        if grid.paths is not None:
            closed.write_paths(path, grid.paths, about)
        elif Path(path).suffix.lower() != ".xml":
            write_table(closed.frame().rename_axis(columns=None).reset_index(), path, about=about)
        else:
            q, across = closed.q()[:, :, 0], np.array(closed.years) if closed.years else None
            write_xtbml(
                path,
                q if closed.years else q[:, 0],
                closed.ages,
                across,
                content="Generational Mortality",
                name=about["basis"],
                description=what,
                comments=about.get("closure", ""),
            )

    @explained("improved(scale, base_year=2012), with the year that the table's rates are for")
    def improved(
        self, scale: ImprovementScale | Basis[Any], base_year: int, *, decimals: int | None = None
    ) -> Basis[Any]:
        """These rates in `base_year`, carried to other years by a scale, a forecast or scenarios.

        A forecast gives each age its own change in q since `base_year`, and scenarios do so path
        by path. `decimals` rounds each improved q once, as some regulations ask.
        """
        if not isinstance(scale, ImprovementScale | Basis):
            raise MortcoreError(
                f"The scale is a {type(scale).__name__}. Give ImprovementScale(rates), "
                "read_improvement_scale(path), fit.forecast(30) or its scenarios."
            )
        base_year = whole_number("base_year", base_year, 1000, 9999)
        decimals = None if decimals is None else whole_number("decimals", decimals, 2, 12)
        description = f"{self!r} improved from {base_year} by {scale!r}"
        improved = Derived(description, improve, self, scale, base_year, decimals)
        improved.grid(Closing())  # refuses a base year that the scale does not reach
        return improved

    def scaled(self, factor: float) -> Basis[ValueT]:
        """This basis with every q times `factor`, up to 1. A q of 1 stays 1."""
        factor = number("factor", factor, 1e-6, 20, "Write 90% of the rates as 0.9.")
        return Derived(f"{self!r} scaled by {factor:g}", adjustments.scale, self, factor)

    def shifted(self, years: int) -> Basis[ValueT]:
        """This basis for lives who are rated `years` older, or younger if it is negative."""
        years = whole_number("The shift in years", years, -100, 100)
        return Derived(f"{self!r} shifted by {years:+} years", adjustments.shift, self, years)

    @explained("employees.joined(retirees, age=62)")
    def joined(self, other: Basis[Any], age: int) -> Basis[Any]:
        """This basis below `age`, and `other` from it."""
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

    def __repr__(self) -> str:
        return f"<{self._description}>"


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
