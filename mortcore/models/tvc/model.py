"""The TVC model, and the choice of its order and bandwidths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import Note
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.registry import register
from mortcore.estimation.rolling_origins import RollingForecasts, refit_at_origins
from mortcore.models.tvc.extrapolation import blend_by_score
from mortcore.models.tvc.fit import TVCFit
from mortcore.models.tvc.local_linear import Logits, Smooth
from mortcore.models.tvc.rolling import shared_forecasts
from mortcore.models.tvc.settings import TVCSettings
from mortcore.projection import misfit

_WILD = 2.0
"""How far outside the observed logits a fitted one may stray before the user is told."""
_STAND_IN_BANDWIDTH = 20
"""For past origins of masked data, since a search for the bandwidth costs more than the fit."""


@register("tvc", "kernel-smoothed CBD")
@dataclass(frozen=True, repr=False)
class TVC(TVCSettings[TVCFit]):
    """logit q = a polynomial in age with `order` terms, whose coefficients are smooth in time.

    Bandwidths are in years, and `None` selects. `bandwidth` smooths the fit, and is chosen by
    leaving out each year (or `leave_out="cell"` or `"age"`). `order` and `forecast_bandwidth` are
    chosen by forecasting up to `horizon` years ahead from past origins: `selection="average"`
    blends the forecasts of several bandwidths, as pairs of (bandwidth, weight); `"best"` keeps
    one; `"holdout"` is the paper's equation 12, which scores only the last `horizon` years.
    A cell without deaths has no weight, or with `half_deaths` counts as half a death.
    """

    fit_type = TVCFit

    def estimate(self, data: Surface, start: Any) -> TVCFit:
        logits = Logits(data, self.half_deaths)
        order, forecast_bandwidth = self.order, self.forecast_bandwidth
        estimates = {}
        if order is None or forecast_bandwidth is None:
            grid, table = self.past_errors(logits, order or logits.highest_automatic_order)
            estimates["forecast_bandwidths"], estimates["order_scores"] = grid, table
            order = order or int(table.argmin()) // len(grid) + 1
            scores = table[min(order, len(table)) - 1]
            if forecast_bandwidth is None and self.selection == "average":
                forecast_bandwidth = blend_by_score(grid, scores)
            elif forecast_bandwidth is None:
                forecast_bandwidth = float(grid[scores.argmin()])
        smooth = logits.smooth(order, self.bandwidth, self.gaussian, self.leave_out)
        estimates["basis"], estimates["to_powers"] = smooth.basis
        estimates["paths"] = smooth.paths
        if smooth.curve:
            estimates["bandwidths"], estimates["bandwidth_scores"] = smooth.curve
        model = self.settled(
            order=order, bandwidth=smooth.bandwidth, forecast_bandwidth=forecast_bandwidth
        )
        fit = TVCFit(model, data, estimates, n_params=smooth.n_params, notes=_notes(logits, smooth))
        fit.__dict__["_logits"] = logits
        return fit

    def forecast_from_origins(
        self,
        forecaster: Forecaster,
        data: Surface,
        origins: Sequence[int],
        horizon: int,
        start: Any,
    ) -> RollingForecasts:
        if forecaster != Forecaster(TVC(half_deaths=self.half_deaths)):
            return super().forecast_from_origins(forecaster, data, origins, horizon, start)
        known = shared_forecasts(self, data, origins[:-1], horizon)
        if not self.half_deaths or data.cells.weights.all():
            return refit_at_origins(forecaster, data, origins, horizon, start, known)
        # A forecast uses the smoothed fit only to fill masked cells, so any bandwidth will do.
        quick = Forecaster(replace(self, bandwidth=_STAND_IN_BANDWIDTH))
        log_rates, _ = refit_at_origins(quick, data, origins, horizon, start, known)
        _, last_fit = refit_at_origins(forecaster, data, origins[-1:], horizon, None)
        return RollingForecasts(log_rates, last_fit)


def _notes(logits: Logits, smooth: Smooth) -> list[str]:
    notes = [misfit.zero_deaths_note(logits.zeros)] if logits.zeros else []
    if logits.separable and 0 not in logits.has_age:
        return notes
    last = logits.has_year.rfind(1)  # the year that forecasts lean on most
    observed, fitted = logits.values[:, last], smooth.paths[0, :, last] @ smooth.basis.values
    wild = (fitted < np.fmin.reduce(observed) - _WILD) | (fitted > np.fmax.reduce(observed) + _WILD)
    if wild.any():
        text = (
            f"At ages {spans(logits.data.ages[wild])} the polynomial strays far from the observed "
            "rates, so estimates there are unreliable."
        )
        notes.append(Note("polynomial-strays", text, "Select fewer ages, or a lower order."))
    elif note := misfit.overreach_note(logits.data, ~np.isnan(observed)[:, None], np.array([last])):
        notes.append(note)
    return notes
