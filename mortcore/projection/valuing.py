"""The values that a forecast gives once, and that scenarios give once for each path."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_AGE, one_of, whole_number
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.contracts import Contract, Frequency, Interest, contract
from mortcore.actuarial.life_table import expectancies
from mortcore.errors import MortcoreError
from mortcore.projection.lookup import ClosedTable, Lookup

ValueT = TypeVar("ValueT")


class Valuing(ABC, Generic[ValueT]):
    """Lives follow their cohort's rates, and a horizon that is too short is extended."""

    @abstractmethod
    def _closed(self, closure: Closure, close_from: int | None) -> ClosedTable: ...

    @abstractmethod
    def _evaluate(self, lookup: Lookup, measure: Callable[[FloatArray], FloatArray]) -> ValueT:
        """Apply `measure`, which takes the looked-up rates with paths across, to every path."""

    def annuity(
        self,
        age: ArrayLike,
        year: int | None = None,
        *,
        interest: Interest,
        amount: ArrayLike = 1.0,
        timing: Literal["due", "immediate"] = "due",
        frequency: Frequency = 1,
        deferral: int = 0,
        term: int | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount` a year for life, to someone of exact `age` as `year` begins.

        `year` defaults to the first one projected. Lists of ages and amounts give a book's
        total. `interest` is an annual rate, or spot rates by maturity. Payments come `frequency`
        times a year, start after `deferral` years and last for at most `term` years.
        """
        one_of("timing", timing, ("due", "immediate"))
        terms = contract(timing, age, amount, interest, deferral, term, frequency)
        return self._value(terms, year, self._closed(closure, close_from))

    def insurance(
        self,
        age: ArrayLike,
        year: int | None = None,
        *,
        interest: Interest,
        amount: ArrayLike = 1.0,
        frequency: Frequency = 1,
        deferral: int = 0,
        term: int | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The value of `amount` paid at the end of the year of death, on the terms of `annuity`.

        `frequency=12` pays at the end of the month of death, and "continuous" at once.
        """
        terms = contract("death", age, amount, interest, deferral, term, frequency)
        return self._value(terms, year, self._closed(closure, close_from))

    def life_expectancy(
        self,
        age: int | None = None,
        *,
        year: int | None = None,
        cohort: int | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> ValueT:
        """The years left at `age` on one `year`'s rates, or on those of a birth `cohort`.

        `age` defaults to the youngest in the table.
        """
        table = self._closed(closure, close_from)
        label = year_or_cohort(year, cohort)
        if age is None:
            age = table.first_age if cohort is None else table.cohort_start(label)
        ages = table.ages_from(whole_number("age", age, 0, MAX_AGE))
        lookup = Lookup(table, ages, np.full_like(ages, label) if cohort is None else label + ages)
        infant, sex = age == 0 and table.widths[0] == 1, table.forecast.data.sex
        return self._evaluate(lookup, lambda rates: expectancies(rates, infant, sex)[0])

    def _value(self, terms: Contract, year: int | None, table: ClosedTable) -> ValueT:
        start = table.forecast.years[0] if year is None else year_or_cohort(year, None)
        durations = terms.durations(table.open_age)
        elapsed = np.concatenate([np.arange(years) for years in durations])
        lookup = Lookup(table, np.repeat(terms.ages, durations) + elapsed, start + elapsed)
        return self._evaluate(lookup, lambda rates: terms.value(rates, durations))


def year_or_cohort(year: int | None, cohort: int | None) -> int:
    """The one of the two that is given."""
    if (year is None) == (cohort is None):
        raise MortcoreError(
            "Give year= for one calendar year's rates, or cohort= for those of a year of birth."
        )
    name, label = ("year", year) if cohort is None else ("cohort", cohort)
    return whole_number(name, label, -MAX_AGE, 10**9)


def cohort_lookup(table: ClosedTable, cohort: int, closed: bool) -> tuple[int, Lookup]:
    """A cohort's youngest age, and its cells from there to the model's or the table's last."""
    cohort = year_or_cohort(None, cohort)
    start = table.cohort_start(cohort)
    ages = table.ages_from(start) if closed else np.arange(start, table.close_from)
    return start, Lookup(table, ages, cohort + ages)
