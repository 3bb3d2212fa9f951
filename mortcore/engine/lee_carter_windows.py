"""Lee–Carter's central forecasts from many origins, fitted in one call of the engine."""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.estimation.rolling_origins import RollingOrigins
from mortcore.kernels import _windows

_LEAST_YEARS = 3  # The random walk needs this many, and an ordinary fit explains that.
_LARGEST_LOG_RATE = 700  # Beyond this, a rate overflows.


def forecast_windows(origins: RollingOrigins) -> dict[int, FloatArray]:
    """Log rates (ages, horizon) by the origin's column, and NaN if its fit did not converge.

    The last origin is left out for an ordinary fit, and so is any unusual window, such as one
    whose last year is empty.
    """
    forecaster, data, columns = origins.forecaster, origins.data, origins.columns[:-1]
    if not columns or forecaster.shocks or forecaster.about_indices:
        return {}
    # The kernel takes 64-bit columns, which are not the default of NumPy 1 on Windows.
    lasts, rows = np.array(columns, np.int64), np.arange(len(columns))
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
    years_ahead = np.arange(1, origins.horizon + 1)
    paths = jump_off[..., None] + (b * drift[:, None])[..., None] * years_ahead
    usual &= np.abs(paths[..., -1]).max(axis=1) < _LARGEST_LOG_RATE
    return {columns[row]: paths[row] for row in np.flatnonzero(usual | stalled)}
