"""The numbers of a forecast report, each as its central value and its 95% limits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.grid import Closing
from mortcore.actuarial.terms import number
from mortcore.errors import MortcoreError
from mortcore.projection.expectancy import chosen_ages, expectancy_fan
from mortcore.report import history
from mortcore.report.blocks import Column, Table
from mortcore.report.outlook import Outlook, by_population, table_by_outlook

_TAILS = (0.025, 0.975)
_USUAL_AGES = (55, 65, 75, 85)
_MOST_AT_EVERY_AGE = 6  # forecasts, past which the tables keep to one age


class Valued:
    """Some forecasts at the ages and in the years that they share."""

    def __init__(
        self, outlooks: Sequence[Outlook], ages: Iterable[int] | int | None, interest: float
    ) -> None:
        surfaces = [each.forecast.data for each in outlooks]
        youngest, oldest = zip(*map(history.age_range, surfaces), strict=True)
        low, high = max(youngest), min(oldest)
        if low > high:
            raise MortcoreError("These forecasts have no age in common. Report on them apart.")
        if ages is None:
            usual = [age for age in _USUAL_AGES if low <= age <= high]
            ages = usual if len(usual) > 1 else [low, *usual, high]
        self.outlooks, self.from_birth = outlooks, low == 0
        self.ranged = any(each.forecast.has_interval for each in outlooks)
        self.ages: list[int] = chosen_ages(ages, low, high).tolist()
        self.age = min(self.ages, key=lambda age: abs(age - history.KEY_AGE))
        """The age of the key figures."""
        first = max(int(each.forecast.years[0]) for each in outlooks)
        self.years = first, max(first, min(int(each.forecast.years[-1]) for each in outlooks))
        self.interest = number("interest", interest, -0.5, 0.5, "Write 3% as 0.03.")
        self.rate = f"{100 * self.interest:g}%"
        self.expectancy, self.annuity = cache(self._expectancy), cache(self._annuity)

    def _expectancy(self, outlook: Outlook, age: int) -> FloatArray:
        """As (3, period or cohort, first or last year)."""
        grid, ages = outlook.paths.grid(Closing()), np.array([age])
        fans = [expectancy_fan(grid, ages, range(year, year + 1), _TAILS) for year in self.years]
        return np.concatenate(fans, axis=-1)[:, :, 0]

    def _annuity(self, outlook: Outlook, age: int, year: int) -> FloatArray:
        central, values = (
            basis.annuity(age, year, interest=self.interest)
            for basis in (outlook.forecast, outlook.paths)
        )
        ranged = outlook.forecast.has_interval
        return np.array([central, *(np.quantile(values, _TAILS) if ranged else [np.nan] * 2)])

    def q(self, outlook: Outlook, age: int, year: int) -> FloatArray:
        """The chance of dying within the year."""
        grid = outlook.paths.grid(Closing())
        lookup = grid.lookup(np.array([age]), np.array([year]))
        chunks = grid.paths.chunks(grid.paths.size) if grid.paths else None
        values = np.hstack([lookup.q(chunk) for chunk in chunks]) if chunks else np.nan
        return np.array([lookup.q().item(), *np.quantile(values, _TAILS)])

    def doubts(self, outlook: Outlook) -> list[str]:
        """What the figures themselves show to be wrong."""
        central, low, high = self.expectancy(outlook, self.age)
        if ((central < low - 0.05) | (central > high + 0.05)).any():
            return [
                "The central life expectancy lies outside its own range, so the scenarios are too "
                "wild to rely on. Take the ranges from another model, such as Ensemble."
            ]
        return []

    def table(
        self, headings: list[str], cells: Callable[[Outlook, int], list[str]], birth: bool = False
    ) -> Table:
        """A row for each population, age and model. `birth` adds age 0, if the data have it."""
        ages = sorted({*self.ages, *[0] * (birth and self.from_birth)})
        rows = [
            (each, [str(age), *cells(each, age)])
            for own in by_population(self.outlooks).values()
            for age in (ages if len(self.outlooks) <= _MOST_AT_EVERY_AGE else [self.age])
            for each in own
        ]
        columns = [Column("Age", "d"), *(Column(heading, "f") for heading in headings)]
        return table_by_outlook(self.outlooks, columns, rows)


def with_range(values: FloatArray, digits: int) -> str:
    """A value, and its limits in brackets if it has any."""
    central, low, high = (f"{value:,.{digits}f}" for value in values)
    return central if np.isnan(values[1]) else f"{central} ({low}–{high})"
