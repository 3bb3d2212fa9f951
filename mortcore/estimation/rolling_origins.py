"""Central forecasts from many origins inside the data, as an ensemble asks of a component."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.projection.gaussian import from_rates

RollingForecasts = tuple[list[FloatArray] | FloatArray, Any]
"""The log rates from each origin, and then the fit at the last, or the reason why there is none."""


@dataclass(frozen=True)
class RollingOrigins:
    """The forecasts that are asked of `Model.forecast_from_origins`. Made by an ensemble."""

    forecaster: Any
    """The `Forecaster`: the model, with its window and the options of its forecast."""
    data: Surface
    """All the years. Each forecast may use only those up to its origin."""
    columns: list[int]
    """The origins, as columns of the data. They rise to its last."""
    horizon: int
    """The number of years to forecast."""
    start: Any = None
    """The fit at an origin before these, if any. It may save work but must not change a result."""
    may_skip: bool = False
    """Whether to give no forecast, without trying, from an origin that hardly ever converges."""

    def refit(self, known: Mapping[int, FloatArray] | None = None) -> RollingForecasts:
        """Fit and forecast at each origin in turn, each fit starting from the one before.

        Parameters
        ----------
        known : dict, optional
            Log rates, by column, for origins that need no fit. The last origin needs one.

        Returns
        -------
        tuple
            The log rates (ages, horizon) from each origin, with NaN where there are none. Then
            the fit at the last origin, or the reason why there is none.
        """
        log_rates, fit, options = dict(known or {}), self.start, self.forecaster.options
        for column in sorted(set(self.columns) - set(log_rates)):
            year, start = int(self.data.columns[column]), None if isinstance(fit, str) else fit
            try:
                fit = self.forecaster.fit_quietly(self.data.select(years=(None, year)), start)
                if not fit.converged:
                    raise MortcoreError("It did not converge.")
                log_rates[column] = fit.central_log_rates(year, self.horizon, options)
                if np.isnan(log_rates[column]).all():
                    raise MortcoreError("Its forecast is not finite.")
            except (MortcoreError, np.linalg.LinAlgError) as error:
                fit = str(error)
                log_rates[column] = np.full((len(self.data.ages), self.horizon), np.nan)
        return [log_rates[column] for column in self.columns], fit


def finite_logs(rates: FloatArray) -> FloatArray:
    """Log rates, with NaN for a rate of zero or infinity."""
    logs = from_rates("log", rates)
    return np.where(np.isfinite(logs), logs, np.nan)
