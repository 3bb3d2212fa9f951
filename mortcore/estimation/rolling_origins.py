"""Central forecasts from many origins inside the data, made by a fit at each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.errors import MortcoreError
from mortcore.projection.gaussian import from_rates

if TYPE_CHECKING:
    from mortcore.data.surface import Surface
    from mortcore.estimation.fit import Fit
    from mortcore.estimation.forecaster import Forecaster


class RollingForecasts(NamedTuple):
    """What `Model.forecast_from_origins` returns."""

    log_rates: Sequence[FloatArray] | FloatArray
    """For each origin, (ages, horizon), with NaN where there is no forecast."""
    last_fit: Fit[Any] | str
    """The fit at the last origin, or the reason why there is none."""


def refit_at_origins(
    forecaster: Forecaster,
    data: Surface,
    origins: Sequence[int],
    horizon: int,
    start: Fit[Any] | None,
    known: Mapping[int, FloatArray] | None = None,
) -> RollingForecasts:
    """Fit and forecast at each origin, except those whose forecasts are `known` already."""
    log_rates, last_fit = dict(known or {}), start or ""
    for origin in origins:
        if origin in log_rates:
            continue
        year = int(data.columns[origin])
        try:
            start = None if isinstance(last_fit, str) else last_fit
            fit = forecaster.fit_quietly(data.select(years=(None, year)), start)
            if not fit.converged:
                raise MortcoreError("It did not converge.")
            last_fit, log_rates[origin] = (
                fit,
                fit.central_log_rates(year, horizon, forecaster.options),
            )
            if np.isnan(log_rates[origin]).all():
                raise MortcoreError("Its forecast is not finite.")
        except (MortcoreError, np.linalg.LinAlgError) as error:
            last_fit, log_rates[origin] = str(error), np.full((len(data.ages), horizon), np.nan)
    return RollingForecasts([log_rates[origin] for origin in origins], last_fit)


def finite_logs(rates: FloatArray) -> FloatArray:
    """Log rates, with NaN for a rate of zero or infinity."""
    logs = from_rates("log", rates)
    return np.where(np.isfinite(logs), logs, np.nan)
