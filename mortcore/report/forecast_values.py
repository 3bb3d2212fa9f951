"""The numbers on a forecast's page: life expectancies, chances of dying and annuity values."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mortcore._checks import number
from mortcore._columns import Column
from mortcore.actuarial.grid import Closing
from mortcore.errors import MortcoreError
from mortcore.projection.expectancy import chosen_ages, expectancy_fan
from mortcore.report import history
from mortcore.report.blocks import Table
from mortcore.report.named_forecasts import NamedForecast, by_population, table_by_forecast

_QUANTILES = (0.025, 0.975)
_USUAL_AGES = (55, 65, 75, 85)
_MOST_AT_EVERY_AGE = 6  # With more forecasts than this, the tables show the key age alone.


class Estimate(NamedTuple):
    """A central value and its 95% limits, which are NaN if the forecast is a single path."""

    central: float
    lower: float
    upper: float

    def __format__(self, digits: str) -> str:
        """The value, followed by its limits in brackets if it has any."""
        central, lower, upper = (format(value, digits) for value in self)
        return central if np.isnan(self.lower) else f"{central} ({lower}–{upper})"


class ForecastValues:
    """Values some forecasts at the ages and in the years that they all have.

    `key_age` is the age of the page's opening figures, and `years` holds the first and last years.
    """

    def __init__(
        self, forecasts: Sequence[NamedForecast], ages: Iterable[int] | int | None, interest: float
    ) -> None:
        ranges = [history.age_range(each.forecast.data) for each in forecasts]
        low, high = max(first for first, _ in ranges), min(last for _, last in ranges)
        if low > high:
            raise MortcoreError("These forecasts have no age in common. Report on them apart.")
        if ages is None:
            usual = [age for age in _USUAL_AGES if low <= age <= high]
            ages = usual if len(usual) > 1 else [low, *usual, high]
        self.forecasts, self.from_birth = forecasts, low == 0
        self.has_ranges = any(each.forecast.has_interval for each in forecasts)
        self.ages: list[int] = chosen_ages(ages, low, high).tolist()
        self.key_age = min(self.ages, key=lambda age: abs(age - history.KEY_AGE))
        first = max(int(each.forecast.years[0]) for each in forecasts)
        self.years = first, max(first, min(history.last_year(each.forecast) for each in forecasts))
        self.interest = number("interest", interest, -0.5, 0.5, "Write 3% as 0.03.")
        # Each section asks for some of the same values, and each costs thousands of scenarios.
        self._scenarios = cache(history.scenarios_of)
        self.expectancy, self.annuity = cache(self._expectancy), cache(self._annuity)

    def _expectancy(self, each: NamedForecast, age: int, year: int) -> dict[str, Estimate]:
        """The "period" and the "cohort" life expectancy."""
        grid = self._scenarios(each.forecast).grid(Closing())
        fan = expectancy_fan(grid, np.array([age]), range(year, year + 1), _QUANTILES)
        period, cohort = fan.T[0, 0]
        return {"period": Estimate(*period), "cohort": Estimate(*cohort)}

    def _annuity(self, each: NamedForecast, age: int, year: int) -> Estimate:
        bases = each.forecast, self._scenarios(each.forecast)
        central, values = (basis.annuity(age, year, interest=self.interest) for basis in bases)
        limits = np.quantile(values if each.forecast.has_interval else np.nan, _QUANTILES)
        return Estimate(central, *limits)

    def deaths_per_thousand(self, each: NamedForecast, age: int, year: int) -> Estimate:
        """1,000 times the chance of dying within the year."""
        grid = self._scenarios(each.forecast).grid(Closing())
        lookup = grid.lookup(np.array([age]), np.array([year]))
        chunks = grid.paths.chunks(grid.paths.size) if grid.paths else None
        values = np.hstack([lookup.q(chunk) for chunk in chunks]) if chunks else np.nan
        return Estimate(1_000 * lookup.q().item(), *1_000 * np.quantile(values, _QUANTILES))

    def table(
        self,
        headings: list[str],
        cells: Callable[[NamedForecast, int], list[str]],
        birth: bool = False,
    ) -> Table:
        """A row of `cells` for each population, age and model. `birth` adds age 0 if it can."""
        ages = sorted({*self.ages, 0}) if birth and self.from_birth else self.ages
        rows = [
            (each, [str(age), *cells(each, age)])
            for own in by_population(self.forecasts).values()
            for age in (ages if len(self.forecasts) <= _MOST_AT_EVERY_AGE else [self.key_age])
            for each in own
        ]
        return table_by_forecast([Column(heading, "f") for heading in ["Age", *headings]], rows)
