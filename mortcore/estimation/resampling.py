"""Surfaces of resampled deaths, for bootstraps and simulated tests."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import one_of
from mortcore._replication import chosen_seed, seed_key
from mortcore.data.surface import Surface
from mortcore.estimation import diagnostics
from mortcore.kernels import _resample

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit

Method = Literal["semiparametric", "residual", "parametric"]


class Resampler:
    """`resampler(n)` is replicate n of a fit's data, whichever thread asks and in any order.

    "semiparametric" draws Poisson deaths about the observed ones, and "parametric" about the
    fitted ones. "residual" gives each cell the Poisson deviance residual of a random cell.
    Exposures, weights and the cells without weight stay as they are.
    """

    def __init__(
        self, fit: Fit[Any], method: Method, seed: int | None, population: str = ""
    ) -> None:
        one_of("method", method, ("semiparametric", "residual", "parametric"))
        self.seed = chosen_seed(seed)
        self._key = seed_key(self.seed, f"deaths{population}")
        self._data = data = fit.data
        deaths, exposures, weights = data.cells
        self._means = deaths.ravel()
        self._residuals: FloatArray | None = None
        drawn = weights > 0
        if method != "semiparametric":
            rates = fit.rate_array
            drawn &= np.isfinite(rates)
            expected = diagnostics.expected_deaths(fit.family, data, rates)
            self._means = np.where(drawn, expected, 0.0).ravel()
            if method == "residual":
                rates = expected / np.where(drawn, exposures, 1.0)
                weighted = diagnostics.residuals("deviance", "poisson-log", data, rates)[drawn]
                self._residuals = weighted / np.sqrt(weights[drawn])
        self._kept = np.flatnonzero(~drawn)

    def __call__(self, replicate: int) -> Surface:
        deaths = np.empty(len(self._means))
        if self._residuals is None:
            _resample.draw_poisson(self._key, replicate, self._means, deaths)
        else:
            _resample.draw_residuals(self._key, replicate, self._means, self._residuals, deaths)
        if self._kept.size:
            deaths[self._kept] = self._data.cells.deaths.take(self._kept)
        return self._data.with_deaths(deaths.reshape(self._data.shape))
