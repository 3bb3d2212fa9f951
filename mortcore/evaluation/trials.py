"""An ensemble's members, tried at rolling origins inside the training years."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortcore._arrays import FloatArray
from mortcore.data.surface import Cells, Surface
from mortcore.errors import MortcoreError
from mortcore.evaluation.forecaster import Forecaster
from mortcore.models.fit import Fit
from mortcore.models.improvement import ImprovementFit, extends
from mortcore.projection.gaussian import from_rates
from mortcore.projection.options import ForecastOptions

HORIZON = 15
"""How many years ahead the members are tried."""
_MOST_ORIGINS = 40
_LEAST_YEARS = 5  # with data, up to an origin

_DEFAULT_OPTIONS = ForecastOptions()

Outcome = Fit[Any] | str
"""A member's fit, or why it has none."""


class Trials(NamedTuple):
    """What the members forecast at each origin, and how they fared on all the data."""

    members: tuple[Forecaster, ...]
    data: Surface
    forecasts: dict[int, FloatArray]
    """By the origin's column: log rates as (members, ages, horizon), NaN where one failed."""
    outcomes: list[Outcome]

    def past_origins(self) -> list[int]:
        """The columns of the origins that have years after them."""
        return [origin for origin in _origins(self.data) if origin < self.data.shape[1] - 1]

    def against_data(self) -> tuple[FloatArray, Cells]:
        """The forecasts that can be scored, and the cells that they were for.

        Both have origins as a first axis. Years after the data have no weight.
        """
        origins = self.past_origins()
        forecasts = np.array([self.forecasts[origin] for origin in origins])
        padded = np.pad(np.array(self.data.cells), ((0, 0), (0, 0), (0, HORIZON)))
        ahead = sliding_window_view(padded[:, :, 1:], HORIZON, axis=2).swapaxes(1, 2)
        shape = len(origins), len(self.members), len(self.data.ages), HORIZON
        return forecasts.reshape(shape), Cells(*ahead[:, origins])


def run_trials(members: tuple[Forecaster, ...], data: Surface, earlier: Trials | None) -> Trials:
    """Fit and forecast at every origin that `earlier`, if it is of the same data, has not done."""
    if earlier is None or earlier.members != members or not extends(data, earlier.data):
        earlier = Trials(members, data, {}, [""] * len(members))
    forecasts, outcomes, last = {}, earlier.outcomes, data.shape[1] - 1
    for origin in sorted({*_origins(data), last}):
        if origin in earlier.forecasts:
            forecasts[origin] = earlier.forecasts[origin]
            continue
        known = data if origin == last else data.select(years=(None, int(data.columns[origin])))
        attempts = [_attempt(*pair, known) for pair in zip(members, outcomes, strict=True)]
        outcomes = [outcome for outcome, _ in attempts]
        forecasts[origin] = np.array([forecast for _, forecast in attempts])
    return Trials(members, data, forecasts, outcomes)


def _origins(data: Surface) -> list[int]:
    with_data = np.flatnonzero(data.cells.weights.any(axis=0))
    return with_data[_LEAST_YEARS - 1 :][-1 - _MOST_ORIGINS :].tolist()


def _attempt(member: Forecaster, before: Outcome, data: Surface) -> tuple[Outcome, FloatArray]:
    try:
        start = None if isinstance(before, str) else before
        fit = member.model._fit_quietly(member._training(data), start)
        if not fit.converged:
            raise MortcoreError("It did not converge.")
        forecast = member_forecast(member, fit, int(data.columns[-1]), HORIZON)
        if np.isnan(forecast).all():
            raise MortcoreError("Its forecast is not finite.")
    except (MortcoreError, np.linalg.LinAlgError) as error:
        return str(error), np.full((len(data.ages), HORIZON), np.nan)
    return fit, forecast


def member_forecast(member: Forecaster, fit: Fit[Any], origin: int, horizon: int) -> FloatArray:
    """A member's central log rates in the years after `origin`; NaN where not finite."""
    if isinstance(fit, ImprovementFit) and member._options == _DEFAULT_OPTIONS:
        return fit._centre(horizon)
    lag = origin - int(fit._period_view()[0].columns[-1])  # a cohort model drops empty last years
    return finite_logs(fit._forecast(lag + horizon, member._options)._rates[:, lag:])


def finite_logs(rates: FloatArray) -> FloatArray:
    """Log rates, with NaN for a rate of zero or infinity."""
    logs = from_rates("log", rates)
    return np.where(np.isfinite(logs), logs, np.nan)
