"""Scores forecasts against what happened, and turns the kernel's sums into averages."""

from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.evaluation.backtest.chance import CHANCE_SUMS, scaled_errors
from mortcore.kernels._annuities import AnnuityScorer
from mortcore.kernels._scores import Scorer, chance_errors
from mortcore.projection.gaussian import Projection

SUMS = (
    "cells",
    "cells_with_deaths",
    "error",
    "absolute_error",
    "squared_error",
    "squared_log_error",
    "covered",
    "interval_score",
    "life_expectancy_error",
)
"""What the kernel adds up over cells, in its order."""

INTERVAL_SUMS = slice(SUMS.index("covered"), SUMS.index("interval_score") + 1)

SCORES = ("e1", "e2", "e3", "log_rmse", "coverage", "interval_score", "life_expectancy_error")
ERRORS_IN_RATES = ("e2", "e3", "log_rmse")
ROOT_MEAN_SQUARES = ("e3", "log_rmse")


class OriginForecast(NamedTuple):
    """A forecast from an origin."""

    projection: Projection
    lead: int
    """The projection's steps up to the origin: none, unless the last years there had no data."""
    annuities: FloatArray | None = None
    """Its annuities' scores, if they were found before the projection was cut to its moments."""


class PopulationScorer:
    """Scores forecasts of one population. A cell counts if it has weight."""

    def __init__(
        self,
        data: Surface,
        horizon: int,
        level: float,
        annuities: Sequence[int] = (),
        interest: float = 0.0,
    ) -> None:
        data = data.rearrange("year")
        deaths, exposures, weights = data.cells
        self._deaths, self._exposures = np.zeros((2, len(data.columns) + horizon, len(data.ages)))
        self._deaths[:-horizon] = deaths.T
        self._exposures[:-horizon] = np.where(weights > 0, exposures, 0.0).T
        self._has_data = (self._exposures.max(axis=1) > 0).tolist()
        self._widths = data.age_widths.astype(float)
        if data.open_ended:
            self._widths[-1] = 0.0
        self.first_year, self.last_year = int(data.columns[0]), int(data.columns[-1])
        self._horizon = horizon
        self._z = -NormalDist().inv_cdf((1 - level) / 2)
        self._kernel = Scorer(self._deaths, self._exposures, self._widths, horizon, self._z)
        self._annuity_count = len(annuities)
        if annuities:
            rows, years = cohort_rows(data, annuities, horizon), np.arange(1.0, horizon + 1)
            discounts = (1 + interest) ** -years
            self._annuities = AnnuityScorer(self._deaths, self._exposures, rows, discounts)

    def can_score(self, origin: int) -> bool:
        """Whether the data reach back to `origin`, and go on within the horizon after it."""
        first = origin + 1 - self.first_year
        return first > 0 and any(self._has_data[first : first + self._horizon])

    def chance(self, origins: Sequence[int]) -> FloatArray:
        """What a perfect forecast would score from ascending origins: (origins, horizon, sums)."""
        chance = np.zeros((len(origins), self._horizon, len(CHANCE_SUMS)))
        if places := [place for place, origin in enumerate(origins) if self.can_score(origin)]:
            rows = np.array(origins)[places] + 1 - self.first_year
            scored = self._exposures[rows[0] : rows[-1] + self._horizon]
            sums = chance_errors(self._deaths, self._exposures, scored, rows[0], scaled_errors())
            chance[places] = sums[rows[:, None] - rows[0] + np.arange(self._horizon)]
        return chance

    def score(
        self, origin: int, forecast: OriginForecast, by_year: FloatArray, by_age: FloatArray
    ) -> int:
        """Write the sums, and return the number of cells that have data but no forecast."""
        return self._kernel.score(origin + 1 - self.first_year, *forecast[:2], by_year, by_age)

    def annuities(self, origin: int, forecast: OriginForecast) -> FloatArray | None:
        """Each annuity's forecast, outcome and quantile, if any annuities were asked for."""
        if forecast.annuities is not None or not self._annuity_count:
            return forecast.annuities
        scores = np.empty((self._annuity_count, 3))
        self._annuities.score(origin + 1 - self.first_year, *forecast[:2], scores)
        return scores

    def rescore(
        self,
        origin: int,
        forecasts: Mapping[int, OriginForecast],
        by_year: FloatArray,
        by_age: FloatArray,
    ) -> FloatArray:
        """Score each model, numbered along the outputs, on the cells that all of them forecast.

        Returns what a perfect forecast would score on those.
        """
        first = origin + 1 - self.first_year
        years = slice(first, first + self._horizon)
        exposures = self._exposures[years].copy()
        for projection, lead, _ in forecasts.values():
            known = np.isfinite(projection.centre) & np.isfinite(projection.variance())
            exposures[~known.T[lead : lead + self._horizon]] = 0.0
        kernel = Scorer(self._deaths[years], exposures, self._widths, self._horizon, self._z)
        for model, forecast in forecasts.items():
            kernel.score(0, *forecast[:2], by_year[model], by_age[model])
        return chance_errors(self._deaths, self._exposures, exposures, first, scaled_errors())


def cohort_rows(data: Surface, ages: Sequence[int], horizon: int) -> IntArray:
    """The row of `data` that a life of each age is in, year by year, as (ages, horizon).

    A life that is ever outside the data's ages, or in an open age group, has -1 throughout.
    """
    reached = np.add.outer(ages, np.arange(horizon))
    rows = np.searchsorted(data.ages, reached, side="right").astype(np.int64) - 1
    inside = (rows >= 0) & (reached < (data.ages + data.age_widths)[rows])
    inside &= rows < len(data.ages) - data.open_ended
    return np.where(inside.all(axis=1, keepdims=True), rows, -1)


def average(score: str, sums: Callable[[str], FloatArray]) -> FloatArray:
    """One of `SCORES` from a look-up of `SUMS` by name; NaN where no cell counts."""
    total, count, scale = {
        "e1": ("error", "cells_with_deaths", 100),
        "e2": ("absolute_error", "cells_with_deaths", 100),
        "e3": ("squared_error", "cells_with_deaths", 100**2),
        "log_rmse": ("squared_log_error", "cells_with_deaths", 1),
        "coverage": ("covered", "cells", 1),
        "interval_score": ("interval_score", "cells", 1),
        "life_expectancy_error": ("life_expectancy_error", "cells", 1),
    }[score]
    counts = sums(count)
    mean = scale * sums(total) / np.where(counts > 0, counts, np.nan)
    return np.sqrt(mean) if score in ROOT_MEAN_SQUARES else mean
