"""A fitted TVC model: its coefficient paths, the curves behind its choices, and its forecast."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit
from mortcore.models.tvc.extrapolation import DRIFT_YEARS, CoefficientSeries
from mortcore.models.tvc.local_linear import Logits
from mortcore.models.tvc.settings import TVCSettings
from mortcore.projection import misfit
from mortcore.projection.gaussian import IndexSeries, Projection
from mortcore.projection.index_models import IndexForecast, Innovations, walk_responses
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd


class TVCFit(Fit[TVCSettings[Any]]):
    """A fitted TVC model, with the curves behind its choices. Made by the `fit` of `TVC`."""

    @property
    def family(self) -> FamilyName:
        """Poisson deaths with logit q as the predictor. The fit itself is by least squares."""
        return "poisson-logit"

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The paths k1, k2, … in the paper's basis, then their slopes a year: slope1, slope2, …"""
        import pandas as pd

        years = pd.Index(self.data.columns, name="year")
        paths = np.concatenate(self.estimates["to_powers"] @ self.estimates["paths"])
        names = self.index_names("k") + self.index_names("slope")
        return {
            name: pd.Series(path, years, name=name) for name, path in zip(names, paths, strict=True)
        }

    @property
    def bandwidth_curve(self) -> pd.Series:
        """The cross-validated mean squared error in logit q, for each bandwidth that works."""
        import pandas as pd

        if "bandwidths" in self.estimates:
            grid, scores = self.estimates["bandwidths"], self.estimates["bandwidth_scores"]
        else:
            grid, scores = self._logits.cross_validate(
                len(self.index_names()), self.model.gaussian, self.model.leave_out
            )
        works = np.isfinite(scores)
        return pd.Series(scores[works], pd.Index(grid[works], name="bandwidth"), name="score")

    @property
    def order_curve(self) -> pd.DataFrame:
        """The mean squared error of past forecasts of logit q, by order and forecast bandwidth."""
        import pandas as pd

        if "order_scores" in self.estimates:
            grid, table = self.estimates["forecast_bandwidths"], self.estimates["order_scores"]
        else:
            highest = max(self._logits.highest_automatic_order, len(self.index_names()))
            grid, table = self.model.settled(forecast_bandwidth=None).past_errors(
                self._logits, highest
            )
        return pd.DataFrame(
            table / self._logits.has_age.count(1),
            pd.RangeIndex(1, len(table) + 1, name="order"),
            pd.Index(grid, name="forecast_bandwidth"),
        )

    @cached_property
    def _logits(self) -> Logits:
        return Logits(self.data, self.model.half_deaths)

    def index_names(self, stem: str = "k") -> list[str]:
        """A name for each term of the polynomial: k1, k2 and so on."""
        return [f"{stem}{term + 1}" for term in range(len(self.estimates["basis"]))]

    def yearly_coefficients(self) -> FloatArray:
        """The unsmoothed (order, years) coefficients that forecasts start from."""
        basis = self._logits.basis(len(self.index_names()))
        return basis.to_powers @ self._logits.yearly(basis, self.compute_predictor)[0].T

    def compute_predictor(self) -> FloatArray:
        return self.estimates["basis"].T @ self.estimates["paths"][0]

    def details(self) -> list[tuple[str, str]]:
        return [("Estimator", "local-linear least squares; the parameters are an effective number")]

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        logits, levels = self._logits, self.estimates["paths"][0]
        basis = logits.basis(len(levels))
        series, residuals = logits.yearly(basis, self.compute_predictor)
        has_year = logits.has_year
        if options.lookback:
            start = max(has_year.rfind(1) + 1 - options.lookback, 0)
            series[:start], has_year = np.nan, bytes(start) + has_year[start:]
        coefficients = CoefficientSeries(series, has_year, self.model.gaussian)
        gap = len(series) - 1 - coefficients.last

        recent = coefficients.years[-misfit.RECENT_YEARS :]
        noise = misfit.sampling_variance(self.data, recent)
        mean, mixing = coefficients.project(
            self.model.blend, gap + horizon, basis.values**2 @ noise
        )
        walk, trend = walk_responses(gap + horizon)
        drift = Innovations(mixing * DRIFT_YEARS**-0.5, trend, "drift")
        future = IndexForecast(mean.T, (Innovations(mixing, walk, "process"), drift), gap)
        missed = misfit.misfit_driver(self.data, basis.values, residuals[:, recent], noise, horizon)
        first, paths = int(self.data.columns[0]), basis.to_powers @ future.joined(levels)
        return Projection(
            "logit",
            basis.values.T @ future.mean[:, gap:],
            (*future.period_drivers(basis.values), missed),
            {
                name: IndexSeries(first, row)
                for name, row in zip(self.index_names(), paths, strict=True)
            },
        )
