"""Lee–Carter's central forecasts from many origins, fitted in one call of the engine."""

from collections.abc import Sequence

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.estimation.forecaster import Forecaster
from mortcore.kernels import _windows

_LEAST_YEARS = 3  # The random walk needs this many, and an ordinary fit explains that.
_LARGEST_LOG_RATE = 700  # Beyond this, a rate overflows.


def forecast_windows(
    forecaster: Forecaster, data: Surface, origins: Sequence[int], horizon: int
) -> dict[int, FloatArray]:
    """Log rates (ages, horizon) by the origin's column, and NaN if its fit did not converge.

    An unusual window, such as one whose last year is empty, is left out for an ordinary fit.
    """
    # The kernel takes 64-bit columns, which are not the default of NumPy 1 on Windows.
    lasts, rows = np.array(origins, np.int64), np.arange(len(origins))
    firsts = np.maximum(lasts + 1 - (forecaster.window or data.shape[1]), 0)
    a, b, k, stalled = _windows.lee_carter(*data.cells, firsts, lasts)
    known = np.isfinite(k)
    usual = np.isfinite(a + b).all(axis=1) & known[rows, lasts]
    usual &= known.sum(axis=1) >= _LEAST_YEARS
    a[stalled] = b[stalled] = np.nan

    firsts = known.argmax(axis=1)
    drift = (k[rows, lasts] - k[rows, firsts]) / np.maximum(lasts - firsts, 1)
    jump_off = a + b * k[rows, lasts, None]
    if forecaster.jump_off == "observed":
        deaths, exposures, weights = (plane[:, lasts].T for plane in data.cells)
        seen = deaths * weights > 0
        jump_off[seen] = np.log(deaths[seen] / exposures[seen])
    paths = jump_off[..., None] + (b * drift[:, None])[..., None] * np.arange(1, horizon + 1)
    usual &= np.abs(paths[..., -1]).max(axis=1) < _LARGEST_LOG_RATE
    return {origins[row]: paths[row] for row in np.flatnonzero(usual | stalled)}
