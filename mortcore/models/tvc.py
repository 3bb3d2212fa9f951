"""Li and O'Hare's time-varying coefficient model: CBD of any order, smoothed over years."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_HORIZON, one_of, spans, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.models import misfit
from mortcore.models.extrapolation import DRIFT_YEARS, Blend, History, Scores, blend_by_score
from mortcore.models.families import FamilyName
from mortcore.models.fit import Fit
from mortcore.models.local_linear import LEAVE_OUT, Logits, Smooth
from mortcore.models.model import Model
from mortcore.projection.gaussian import IndexSeries, Projection
from mortcore.projection.index_models import IndexForecast, Shock, walk_responses
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

_HIGHEST_ORDER = 40
_ADULT = 20
_WILD = 2.0
"""How far outside the observed logits a fitted one may stray before the user is told."""


class TVCFit(Fit["TVC"]):
    """A fitted TVC model."""

    @property
    def family(self) -> FamilyName:
        """Poisson deaths with logit q as the predictor. The fit itself is by least squares."""
        return "poisson-logit"

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The paths k1, k2, … in the paper's basis, then their slopes a year: slope1, slope2, …"""
        import pandas as pd

        years = pd.Index(self.data.columns, name="year")
        paths = np.concatenate(self._estimates["to_powers"] @ self._estimates["paths"])
        names = self._names("k") + self._names("slope")
        return {
            name: pd.Series(path, years, name=name) for name, path in zip(names, paths, strict=True)
        }

    @property
    def bandwidth_curve(self) -> pd.Series:
        """The cross-validated mean squared error in logit q, for each bandwidth that works."""
        import pandas as pd

        if "bandwidths" in self._estimates:
            grid, scores = self._estimates["bandwidths"], self._estimates["bandwidth_scores"]
        else:
            grid, scores = self._logits.cross_validate(
                len(self._names()), self.model._gaussian, self.model.leave_out
            )
        works = np.isfinite(scores)
        return pd.Series(scores[works], pd.Index(grid[works], name="bandwidth"), name="score")

    @property
    def order_curve(self) -> pd.DataFrame:
        """The mean squared error of past forecasts of logit q, by order and forecast bandwidth."""
        import pandas as pd

        if "order_scores" in self._estimates:
            grid, table = self._estimates["forecast_bandwidths"], self._estimates["order_scores"]
        else:
            highest = max(_highest_automatic_order(self.data), len(self._names()))
            grid, table = self.model._with(forecast_bandwidth=None)._score(self._logits, highest)
        return pd.DataFrame(
            table / self._logits.has_age.count(1),
            pd.RangeIndex(1, len(table) + 1, name="order"),
            pd.Index(grid, name="forecast_bandwidth"),
        )

    @cached_property
    def _logits(self) -> Logits:
        return Logits(self.data)

    def _names(self, stem: str = "k") -> list[str]:
        return [f"{stem}{term + 1}" for term in range(len(self._estimates["basis"]))]

    def _yearly_coefficients(self) -> FloatArray:
        """The unsmoothed (order, years) coefficients that forecasts start from."""
        basis = self._logits.basis(len(self._names()))
        return basis.to_powers @ self._logits.yearly(basis, self._compute_predictor)[0].T

    def _compute_predictor(self) -> FloatArray:
        return self._estimates["basis"].T @ self._estimates["paths"][0]

    def _details(self) -> list[tuple[str, str]]:
        return [("Estimator", "local-linear least squares; the parameters are an effective number")]

    def _project(self, horizon: int, options: ForecastOptions) -> Projection:
        options.refuse(
            "period_model",
            "cohort_model",
            "cohort_lookback",
            because="TVC extrapolates its own coefficients, and has no cohort effect",
        )
        logits, levels = self._logits, self._estimates["paths"][0]
        basis = logits.basis(len(levels))
        series, residuals = logits.yearly(basis, self._compute_predictor)
        has_year = logits.has_year
        if options.lookback:
            start = max(has_year.rfind(1) + 1 - options.lookback, 0)
            series[:start], has_year = np.nan, bytes(start) + has_year[start:]
        history = History(series, has_year, self.model._gaussian)
        gap = len(series) - 1 - history.last

        recent = history.years[-misfit.RECENT_YEARS :]
        noise = misfit.sampling_variance(self.data, recent)
        mean, mixing = history.project(self.model._blend, gap + horizon, basis.values**2 @ noise)
        walk, trend = walk_responses(gap + horizon)
        shocks = Shock(mixing, walk, "process"), Shock(mixing * DRIFT_YEARS**-0.5, trend, "drift")
        future = IndexForecast(mean.T, shocks, gap)
        missed = misfit.misfit_driver(self.data, basis.values, residuals[:, recent], noise, horizon)
        first, paths = int(self.data.columns[0]), basis.to_powers @ future.joined(levels)
        return Projection(
            "logit",
            basis.values.T @ future.mean[:, gap:],
            (*future.period_drivers(basis.values), missed),
            {name: IndexSeries(first, row) for name, row in zip(self._names(), paths, strict=True)},
        )


@dataclass(frozen=True)
class TVC(Model[TVCFit]):
    """logit q = a polynomial in age with `order` terms, whose coefficients are smooth in time.

    Bandwidths are in years, and `None` selects. `bandwidth` smooths the fit, and is chosen by
    leaving out each year (or `leave_out="cell"` or `"age"`). `order` and `forecast_bandwidth` are
    chosen by forecasting up to `horizon` years ahead from past origins: `selection="average"`
    blends the forecasts of several bandwidths, as pairs of (bandwidth, weight); `"best"` keeps
    one; `"holdout"` is the paper's equation 12, which scores only the last `horizon` years.
    """

    order: int | None = None
    bandwidth: float | None = None
    forecast_bandwidth: float | Blend | None = None
    kernel: Literal["epanechnikov", "gaussian"] = "epanechnikov"
    leave_out: Literal["year", "cell", "age"] = "year"
    selection: Literal["average", "best", "holdout"] = "average"
    horizon: int = 10

    _fit_type: ClassVar[type[TVCFit]] = TVCFit

    def __post_init__(self) -> None:
        one_of("kernel", self.kernel, ("epanechnikov", "gaussian"))
        one_of("leave_out", self.leave_out, LEAVE_OUT)
        one_of("selection", self.selection, ("average", "best", "holdout"))
        settings = self.__dict__  # stored as plain numbers, so that they hash and save
        settings["horizon"] = whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        if self.order is not None:
            settings["order"] = whole_number("order", self.order, 1, _HIGHEST_ORDER)
        if self.bandwidth is not None:
            settings["bandwidth"] = _positive("bandwidth", self.bandwidth)
        if isinstance(self.forecast_bandwidth, tuple | list):
            settings["forecast_bandwidth"] = _pairs(self.forecast_bandwidth)
        elif self.forecast_bandwidth is not None:
            settings["forecast_bandwidth"] = _positive(
                "forecast_bandwidth", self.forecast_bandwidth
            )

    def _with(self, **settings: Any) -> TVC:
        """`dataclasses.replace` for settings that need no checking."""
        model = object.__new__(type(self))
        model.__dict__.update(self.__dict__, **settings)
        return model

    @property
    def _gaussian(self) -> bool:
        return self.kernel == "gaussian"

    @property
    def _blend(self) -> Blend:
        given = self.forecast_bandwidth
        if given is None:
            return ()
        return given if isinstance(given, tuple) else ((given, 1.0),)

    def _estimate(self, data: Surface, start: Any) -> TVCFit:
        logits = Logits(data)
        order, forecast_bandwidth = self.order, self.forecast_bandwidth
        estimates = {}
        if order is None or forecast_bandwidth is None:
            grid, table = self._score(logits, order or _highest_automatic_order(data))
            estimates["forecast_bandwidths"], estimates["order_scores"] = grid, table
            order = order or int(table.argmin()) // len(grid) + 1
            scores = table[min(order, len(table)) - 1]
            if forecast_bandwidth is None and self.selection == "average":
                forecast_bandwidth = blend_by_score(grid, scores)
            elif forecast_bandwidth is None:
                forecast_bandwidth = float(grid[scores.argmin()])
        smooth = logits.smooth(order, self.bandwidth, self._gaussian, self.leave_out)
        estimates["basis"], estimates["to_powers"] = smooth.basis
        estimates["paths"] = smooth.paths
        if smooth.curve:
            estimates["bandwidths"], estimates["bandwidth_scores"] = smooth.curve
        model = self._with(
            order=order, bandwidth=smooth.bandwidth, forecast_bandwidth=forecast_bandwidth
        )
        fit = TVCFit(model, data, estimates, n_params=smooth.n_params, notes=_notes(logits, smooth))
        fit.__dict__["_logits"] = logits
        return fit

    def _score(self, logits: Logits, highest: int) -> Scores:
        """Past forecast errors for each order up to `highest` that there are ages enough for."""
        spare = self.leave_out == "age" and self.bandwidth is None
        highest = max(min(highest, logits.has_age.count(1) - spare), 1)
        series, residuals = logits.yearly(logits.basis(highest), logits.rough_fit)
        history = History(series, logits.has_year, self._gaussian)
        return history.score(
            self._blend,
            np.einsum("xt,xt->t", residuals, residuals),
            self.horizon,
            self.selection == "holdout",
        )


def _highest_automatic_order(data: Surface) -> int:
    """Adult rates are nearly straight, but childhood and the accident hump take many terms."""
    return 8 if data.ages[0] >= _ADULT else 16


def _notes(logits: Logits, smooth: Smooth) -> list[str]:
    notes = [misfit.zero_deaths_note(logits.zeros)] if logits.zeros else []
    if logits.separable and 0 not in logits.has_age:
        return notes
    last = logits.has_year.rfind(1)  # the year that forecasts lean on most
    observed, fitted = logits.values[:, last], smooth.paths[0, :, last] @ smooth.basis.values
    wild = (fitted < np.fmin.reduce(observed) - _WILD) | (fitted > np.fmax.reduce(observed) + _WILD)
    if wild.any():
        notes.append(
            f"At ages {spans(logits.data.ages[wild])} the polynomial strays far from the observed "
            "rates, so estimates there are unreliable. Select fewer ages, or a lower order."
        )
    elif note := misfit.overreach_note(logits.data, ~np.isnan(observed)[:, None], np.array([last])):
        notes.append(note)
    return notes


def _positive(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise MortcoreError(f"{name} is {value!r}. Give a positive, finite number.")


def _pairs(blend: tuple[Any, ...] | list[Any]) -> Blend:
    if not blend or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in blend):
        raise MortcoreError(
            f"forecast_bandwidth is {blend!r}. Give a number of years, or pairs of a bandwidth and "
            "a weight such as ((8, 0.5), (20, 0.5))."
        )
    return tuple(
        (_positive("A forecast bandwidth", bandwidth), _positive("A bandwidth's weight", weight))
        for bandwidth, weight in blend
    )
