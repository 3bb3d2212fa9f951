"""An ensemble's members, tried at rolling origins inside the training years."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortcore._arrays import FloatArray
from mortcore.data.surface import Cells, Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster
from mortcore.models.ensemble.batches import batched
from mortcore.models.ensemble.improvement import Improvement, ImprovementFit, extends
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
        padded = np.zeros((3, self.data.shape[0], self.data.shape[1] + HORIZON))
        padded[:, :, :-HORIZON] = self.data.cells
        ahead = sliding_window_view(padded[:, :, 1:], HORIZON, axis=2).swapaxes(1, 2)
        shape = len(origins), len(self.members), len(self.data.ages), HORIZON
        return forecasts.reshape(shape), Cells(*(plane[origins] for plane in ahead))


def run_trials(members: tuple[Forecaster, ...], data: Surface, earlier: Trials | None) -> Trials:
    """Fit and forecast at every origin that `earlier`, if it is of the same data, has not done."""
    if earlier is None or earlier.members != members or not extends(data, earlier.data):
        earlier = Trials(members, data, {}, [""] * len(members))
    origins = sorted({*_origins(data), data.shape[1] - 1})
    forecasts, outcomes = dict(earlier.forecasts), earlier.outcomes
    if new := [origin for origin in origins if origin not in forecasts]:
        walks = [_walk(*pair, data, new) for pair in zip(members, outcomes, strict=True)]
        outcomes = [outcome for outcome, _ in walks]
        for place, origin in enumerate(new):
            forecasts[origin] = np.array([paths[place] for _, paths in walks])
    return Trials(members, data, {origin: forecasts[origin] for origin in origins}, outcomes)


def _origins(data: Surface) -> list[int]:
    with_data = np.flatnonzero(data.cells.weights.any(axis=0))
    return with_data[_LEAST_YEARS - 1 :][-1 - _MOST_ORIGINS :].tolist()


def _walk(
    member: Forecaster, outcome: Outcome, data: Surface, origins: list[int]
) -> tuple[Outcome, Sequence[FloatArray] | FloatArray]:
    """A member's forecast from each origin, and how it fared at the last, which ends the data."""
    if type(member.model) is Improvement and member == Forecaster(member.model):
        with suppress(MortcoreError):  # the loop below finds where it fails, and says why
            return member.model.roll(data, outcome, origins, HORIZON)
    forecasts = batched(member, data, origins[:-1], HORIZON)
    for origin in origins:
        if origin not in forecasts:
            outcome, forecasts[origin] = _attempt(member, outcome, data, origin)
    return outcome, [forecasts[origin] for origin in origins]


def _attempt(
    member: Forecaster, before: Outcome, data: Surface, origin: int
) -> tuple[Outcome, FloatArray]:
    year = int(data.columns[origin])
    known = member.training(data.select(years=(None, year)))
    try:
        fit = member.model.fit_quietly(known, None if isinstance(before, str) else before)
        if not fit.converged:
            raise MortcoreError("It did not converge.")
        forecast = member_forecast(member, fit, year, HORIZON)
        if np.isnan(forecast).all():
            raise MortcoreError("Its forecast is not finite.")
    except (MortcoreError, np.linalg.LinAlgError) as error:
        return str(error), np.full((len(data.ages), HORIZON), np.nan)
    return fit, forecast


def member_forecast(member: Forecaster, fit: Fit[Any], origin: int, horizon: int) -> FloatArray:
    """A member's central log rates in the years after `origin`; NaN where not finite."""
    if isinstance(fit, ImprovementFit) and member.options == _DEFAULT_OPTIONS:
        return fit.centre(horizon)
    # A cohort model drops empty last years.
    lag = 0 if fit.data.by == "year" else origin - int(fit.period_view()[0].columns[-1])
    return finite_logs(fit.forecast_quietly(lag + horizon, member.options).rate_array[:, lag:])


def finite_logs(rates: FloatArray) -> FloatArray:
    """Log rates, with NaN for a rate of zero or infinity."""
    logs = from_rates("log", rates)
    return np.where(np.isfinite(logs), logs, np.nan)
