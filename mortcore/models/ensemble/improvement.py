"""Mortality improvement by age and cohort, tracked year by year with a Kalman filter.

The ensemble's main component. docs/ensemble.md gives the equations.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.rolling_origins import RollingForecasts, RollingOrigins
from mortcore.kernels._improvement import Filter
from mortcore.models.ensemble.improvement_filter import Dynamics, StateSpace
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

_LEAST_YEARS = 3
_DEFAULT_OPTIONS = ForecastOptions()


class ImprovementFit(Fit["Improvement"]):
    """The filter's last state. Each year's fitted rates use only the data up to that year."""

    @property
    def family(self) -> FamilyName:
        """Deaths are Poisson, and the state adds up to log rates."""
        return "poisson-log"

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The last year's level, cohort effect, recent trend and long-run improvement, by age."""
        import pandas as pd

        ages = pd.Index(self.data.ages, name="age")
        parts = self.model.state_space(self.data).params(self.estimates["state"])
        return {name: pd.Series(part, ages, name=name, copy=True) for name, part in parts.items()}

    def compute_predictor(self) -> FloatArray:
        return self.estimates["log_rates"]

    def central_log_rates(self, origin: int, horizon: int, options: ForecastOptions) -> FloatArray:
        """The log rates alone cost far less than a forecast with its uncertainty."""
        if options == _DEFAULT_OPTIONS:
            return self._centre(horizon)
        return super().central_log_rates(origin, horizon, options)

    def _centre(self, horizon: int) -> FloatArray:
        return self.model.state_space(self.data).law.path(self.estimates["state"][None], horizon)[0]

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        """A filter with few knots takes its uncertainty from the exact filter of the same model."""
        exact = replace(self.model, knot_spacing=1)
        fit = self if exact == self.model else exact.estimate(self.data, None)
        drivers = exact.state_space(self.data).drivers(fit.estimates["covariance"], horizon)
        return Projection("log", self._centre(horizon), drivers, {})


@register()
@dataclass(frozen=True, repr=False)
class Improvement(Dynamics, Model["ImprovementFit"]):
    """log m = level(age, year) + cohort effect + passing noise.

    Each age's level falls at its long-run rate plus a recent trend, which halves in
    `trend_half_life` years. Cohort effects are a random walk over birth years, with steps of
    standard deviation `cohort_step`, and halve in `cohort_half_life` years of age. `Dynamics` has
    the other settings.
    """

    fit_type = ImprovementFit

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < 1e4):
                raise MortcoreError(
                    f"{field.name} is {value!r}. Give a positive number, such as {field.default}."
                )
        whole_number("knot_spacing", self.knot_spacing, 1, 10)

    def state_space(self, data: Surface) -> StateSpace:
        """The model's matrices for the ages of `data`, which populations mostly share."""
        return _state_space(self, tuple(data.ages.tolist()), tuple(data.age_widths.tolist()))

    def estimate(self, data: Surface, start: Any) -> ImprovementFit:
        return self._filter(data, start)[0]

    def forecast_from_origins(self, origins: RollingOrigins) -> RollingForecasts:
        """One pass serves every origin, since a filter's state has seen no later year."""
        if origins.forecaster == Forecaster(self):
            with suppress(MortcoreError):  # A fit at each origin finds where it fails, and why.
                fit, states = self._filter(origins.data, origins.start)
                fit.notes = self.prepared(origins.data)[1]
                law = self.state_space(origins.data).law
                return law.path(states[origins.columns], origins.horizon), fit
        return origins.refit()

    def _filter(self, data: Surface, start: Any) -> tuple[ImprovementFit, FloatArray]:
        """The fit, and the state after each year that `start` had not seen."""
        deaths, exposures, weights = data.cells
        years = np.flatnonzero(weights.any(axis=0))
        # The filter needs only a level, so years that are set aside may count towards these.
        if not len(years) or np.count_nonzero(exposures.any(axis=0)) < _LEAST_YEARS:
            raise MortcoreError(
                f"Improvement rates need at least {_LEAST_YEARS} years with data, but there are "
                f"{len(years)}. Select more years."
            )
        space = self.state_space(data)
        fitted = np.full(data.shape, np.nan)
        if isinstance(start, ImprovementFit) and start.model == self and extends(data, start.data):
            done, n_params = start.data.shape[1], start.n_params
            state, covariance = start.estimates["state"], start.estimates["covariance"]
            fitted[:, :done] = start.predictor
        else:
            done, n_params = years[0], 0.0
            state, covariance = space.first_state, space.first_covariance
        states = np.full((data.shape[1], len(state)), np.nan)
        state, covariance, n_params = Filter(space.law, state, covariance).run(
            deaths, exposures, weights, done, n_params, states
        )
        if not math.isfinite(n_params):
            raise MortcoreError(
                f"Improvement rates cannot be tracked in {data.describe()}: the numbers "
                "overflow. Check that deaths and exposures are counts of people."
            )
        fitted[:, done:] = space.law.terms(states[done:]).sum(axis=0)
        estimates = {"log_rates": fitted, "state": state, "covariance": covariance}
        return ImprovementFit(self, data, estimates, n_params=n_params), states


@lru_cache(maxsize=16)
def _state_space(model: Improvement, ages: tuple[int, ...], widths: tuple[int, ...]) -> StateSpace:
    midpoints = np.array(ages) + (np.array(widths) - 1) / 2
    return StateSpace(midpoints, model, single_ages=max(widths) == 1)


def extends(data: Surface, earlier: Surface) -> bool:
    """Whether `data` starts with exactly the cells of `earlier`."""
    count = earlier.shape[1]
    return (
        (data.by, data.columns[0], data.open_ended)
        == (earlier.by, earlier.columns[0], earlier.open_ended)
        and data.ages.tobytes() == earlier.ages.tobytes()
        and data.age_widths.tobytes() == earlier.age_widths.tobytes()
        and all(
            plane[:, :count].tobytes() == known.tobytes()
            for plane, known in zip(data.cells, earlier.cells, strict=True)
        )
    )
