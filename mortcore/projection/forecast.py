"""Projected rates with their uncertainty."""

from __future__ import annotations

import os
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import probability
from mortcore.data.surface import Surface
from mortcore.projection.gaussian import Projection, to_rates
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd


class Past(Protocol):
    """What a forecast needs from the fit that made it."""

    def _period_view(self) -> tuple[Surface, FloatArray]: ...

    def _forecast(self, horizon: int, options: ForecastOptions) -> Forecast: ...

    def _title(self) -> str: ...


class Forecast:
    """Central rates for the years after the data. Made by `Fit.forecast`."""

    def __init__(self, past: Past, options: ForecastOptions, projection: Projection) -> None:
        self._past = past
        self._options = options
        self._projection = projection

    @cached_property
    def _data(self) -> Surface:
        """The fitted data, with years across."""
        return self._past._period_view()[0]

    @property
    def horizon(self) -> int:
        """The number of years projected."""
        return self._projection.centre.shape[1]

    @property
    def ages(self) -> IntArray:
        """The ages of the rows."""
        return self._data.ages

    @property
    def years(self) -> IntArray:
        """The projected calendar years."""
        return self._data.columns[-1] + np.arange(1, self.horizon + 1)

    @cached_property
    def _rates(self) -> FloatArray:
        return to_rates(self._projection.link, self._projection.centre)

    @property
    def rates(self) -> pd.DataFrame:
        """Central death rates m: the median of each cell's distribution."""
        return self._data._table(self._rates, self.years)

    @property
    def q(self) -> pd.DataFrame:
        """One-year death probabilities, 1 − exp(−m)."""
        return self._data._table(-np.expm1(-self._rates), self.years)

    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Lower and upper limits of the underlying rate, without Poisson noise."""
        lower, upper = self._limits(probability("level", level))
        return self._data._table(lower, self.years), self._data._table(upper, self.years)

    def _limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        link, centre = self._projection.link, self._projection.centre
        reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(self._projection.variance())
        return to_rates(link, centre - reach), to_rates(link, centre + reach)

    @property
    def indices(self) -> dict[str, pd.Series]:
        """Each time index, fitted and then projected, as one series."""
        import pandas as pd

        return {
            name: pd.Series(
                values, pd.RangeIndex(first, first + len(values), name=axis), name=name, copy=True
            )
            for name, (first, values, axis) in self._projection.indices.items()
        }

    @cached_property
    def _joined_rates(self) -> FloatArray:
        """Fitted and then projected rates, from the first year of the data.

        A past cell without an estimate is interpolated log-linearly along its age.
        """
        joined = np.hstack([self._past._period_view()[1], self._rates])
        steps = np.arange(joined.shape[1])
        for row in joined:
            known = row > 0
            if known.any() and not known.all():
                row[~known] = np.exp(np.interp(steps[~known], steps[known], np.log(row[known])))
        return joined

    def _extended(self, horizon: int) -> Forecast:
        """The same forecast over at least `horizon` years."""
        return self if horizon <= self.horizon else self._past._forecast(horizon, self._options)

    def export(
        self, path: str | os.PathLike[str], table: str = "q", *, cohort: int | None = None
    ) -> None:
        """Write a "q", "long", "cohort" or "improvement" table; the suffix names the format."""
        from mortcore.projection.export import export_forecast

        export_forecast(self, path, table, cohort=cohort)

    def plot(self, *, ages: list[int] | None = None) -> Any:
        """Draw a fan chart, and return the figure."""
        from mortcore.report import plots

        return plots.plot_forecast(self, ages=ages)

    def __repr__(self) -> str:
        return f"<Forecast {self.years[0]}–{self.years[-1]} from {self._past._title()}>"
