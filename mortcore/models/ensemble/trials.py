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
from mortcore.models.tvc import TVC
from mortcore.projection.gaussian import from_rates
from mortcore.projection.options import ForecastOptions

HORIZON = 15
"""How many years ahead the members are tried."""
_MOST_ORIGINS = 40
_LEAST_YEARS = 5  # with data, up to an origin
# The TVC of the age rules, and the same without the search for a bandwidth that is its main cost.
# To its forecast, that smoothing only stands in for empty cells.
_RULED_TVC = Forecaster(TVC(half_deaths=True))
_HURRIED_TVC = Forecaster(TVC(bandwidth=20, half_deaths=True))

_DEFAULT_OPTIONS = ForecastOptions()

Outcome = Fit[Any] | str
"""A member's fit, or why it has none."""


class Trials(NamedTuple):
    """What the members forecast at each origin, and how they fared on all the data."""

    members: tuple[Forecaster, ...]
    data: Surface
    origins: list[int]
    """Their columns, which end with the data's last."""
    forecasts: FloatArray
    """Log rates as (origins, members, ages, horizon), NaN where a member failed."""
    outcomes: list[Outcome]

    def against_data(self) -> tuple[FloatArray, Cells]:
        """The forecasts that can be scored, and the cells that they were for.

        Both have origins as a first axis. Years after the data have no weight.
        """
        padded = np.zeros((3, self.data.shape[0], self.data.shape[1] + HORIZON))
        padded[:, :, :-HORIZON] = self.data.cells
        ahead = sliding_window_view(padded[:, :, 1:], HORIZON, axis=2).swapaxes(1, 2)
        return self.forecasts[:-1], Cells(*ahead.take(self.origins[:-1], axis=1))


def run_trials(members: tuple[Forecaster, ...], data: Surface, earlier: Trials | None) -> Trials:
    """Fit and forecast at every origin that `earlier`, if it is of the same data, has not done."""
    origins = sorted({*_origins(data), data.shape[1] - 1})
    forecasts = np.empty((len(origins), len(members), len(data.ages), HORIZON))
    outcomes: list[Outcome] = [""] * len(members)
    done = 0
    if earlier is not None and earlier.members == members and extends(data, earlier.data):
        kept = [earlier.origins.index(origin) for origin in origins if origin in earlier.origins]
        done, outcomes = len(kept), list(earlier.outcomes)
        forecasts[:done] = earlier.forecasts[kept]
    for place, member in enumerate(members if origins[done:] else ()):
        outcomes[place], forecasts[done:, place] = _walk(
            member, outcomes[place], data, origins[done:]
        )
    return Trials(members, data, origins, forecasts, outcomes)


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
    tried = _HURRIED_TVC if member == _RULED_TVC and not data.cells.weights.all() else member
    for origin in origins:
        if origin not in forecasts:
            outcome, forecasts[origin] = _attempt(tried, outcome, data, origin)
    if tried is not member:
        outcome, _ = _attempt(member, "", data, origins[-1])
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
