"""The TVC model, and the choice of its order and bandwidths."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import Note
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.registry import register
from mortcore.estimation.rolling_origins import RollingForecasts, RollingOrigins
from mortcore.models.tvc.extrapolation import blend_by_score
from mortcore.models.tvc.fit import TVCFit
from mortcore.models.tvc.local_linear import Logits, SmoothedCoefficients
from mortcore.models.tvc.rolling import shared_forecasts
from mortcore.models.tvc.settings import TVCSettings
from mortcore.projection import misfit

_LARGEST_STRAY = 2.0
"""How far outside the observed logits a fitted one may lie before the user is told."""
_STAND_IN_BANDWIDTH = 20
"""For past origins of masked data, since a search for the bandwidth costs more than the fit."""


@register("tvc", "kernel-smoothed CBD")
@dataclass(frozen=True, repr=False)
class TVC(TVCSettings[TVCFit]):
    """logit q is a polynomial in age, whose coefficients are smooth in time (Li and O'Hare).

    Parameters
    ----------
    order : int, optional
        The number of terms in age, at most 40. By default it is chosen from 1 to 8, or to 16 if
        the ages start below 20.
    bandwidth : float, optional
        The fit's bandwidth in years, by default chosen by cross-validation. The paper's h is this
        divided by the number of years.
    forecast_bandwidth : float or pairs, optional
        The forecast's bandwidth in years, or pairs of a bandwidth and the weight of its forecast,
        such as ``((8, 0.5), (20, 0.5))``. By default it is chosen.
    kernel : {"epanechnikov", "gaussian"}, default "epanechnikov"
        With "gaussian", a bandwidth is the standard deviation.
    leave_out : {"year", "cell", "age"}, default "year"
        What cross-validation leaves out. An age is left out of every year at once.
    selection : {"average", "best", "holdout"}, default "average"
        How past forecasts choose the order and the forecast bandwidth. "average" blends the
        forecasts of several bandwidths, and "best" keeps one. "holdout" is the paper's equation
        12, which scores a single forecast of the last `horizon` years.
    horizon : int, default 10
        They are chosen for forecasts of one to this many years.
    half_deaths : bool, default False
        Count a cell without deaths as half a death, in place of giving it no weight.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89))
    >>> fit = mc.TVC(order=2).fit(data)
    >>> list(fit.params)
    ['k1', 'k2', 'slope1', 'slope2']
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
        fit.__dict__["_logits"] = logits  # This fills the cache, so the forecast need not.
        return fit

    def forecast_from_origins(self, origins: RollingOrigins) -> RollingForecasts:
        """With the default settings, the origins share the past forecasts that they choose by."""
        if origins.forecaster != Forecaster(TVC(half_deaths=self.half_deaths)):
            return origins.refit()
        known = shared_forecasts(self, origins)
        if not self.half_deaths or origins.data.cells.weights.all():
            return origins.refit(known)
        # A forecast uses the smoothed fit only to fill masked cells, so any bandwidth will do.
        quick = Forecaster(replace(self, bandwidth=_STAND_IN_BANDWIDTH))
        log_rates, _ = replace(origins, forecaster=quick).refit(known)
        return log_rates, replace(origins, columns=origins.columns[-1:]).refit()[1]


def _notes(logits: Logits, smooth: SmoothedCoefficients) -> list[Note]:
    """Tell of cells without deaths, and of a polynomial that runs far beyond the data."""
    notes = [misfit.zero_deaths_note(logits.zeros)] if logits.zeros else []
    if logits.separable and 0 not in logits.has_age:
        return notes
    last = logits.has_year.rfind(1)  # Forecasts lean most on the last year with data.
    observed, fitted = logits.values[:, last], smooth.paths[0, :, last] @ smooth.basis.values
    beyond = np.maximum(np.fmin.reduce(observed) - fitted, fitted - np.fmax.reduce(observed))
    if (strays := beyond > _LARGEST_STRAY).any():
        text = (
            f"At ages {spans(logits.data.ages[strays])} the polynomial strays far from the "
            "observed rates, so estimates there are unreliable."
        )
        notes.append(Note("polynomial-strays", text, "Select fewer ages, or a lower order."))
    elif note := misfit.overreach_note(logits.data, ~np.isnan(observed)[:, None], np.array([last])):
        notes.append(note)
    return notes
