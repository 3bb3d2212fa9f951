"""Lee–Carter's central forecasts from many origins, fitted in one call of the engine."""

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.estimation.rolling_origins import RollingForecasts, RollingOrigins
from mortcore.kernels import _windows

_LEAST_YEARS = 3  # The random walk needs this many, and an ordinary fit explains that.
_LARGEST_LOG_RATE = 700  # Beyond this, a rate overflows.


def forecast_windows(origins: RollingOrigins) -> RollingForecasts:
    """Fit the earlier origins' windows together, and leave the rest to ordinary fits."""
    forecaster, data = origins.forecaster, origins.data
    if forecaster.shocks or forecaster.about_indices:
        return origins.refit()
    # The kernel takes 64-bit columns, which are not the default of NumPy 1 on Windows.
    lasts = np.array(origins.columns, np.int64)
    firsts = np.maximum(lasts + 1 - (forecaster.window or data.shape[1]), 0)
    hopeless = origins.may_skip & _has_lone_deaths(data, firsts, lasts)
    tried = ~hopeless & (lasts < lasts[-1])
    known = _fit_together(origins, firsts[tried], lasts[tried]) if tried.any() else {}
    nothing = np.full((len(data.ages), origins.horizon), np.nan)
    log_rates, fit = origins.refit(known | dict.fromkeys(lasts[hopeless].tolist(), nothing))
    return log_rates, "Some ages have deaths in one year only." if hopeless[-1] else fit


def _has_lone_deaths(data: Surface, firsts: IntArray, lasts: IntArray) -> BoolArray:
    """Whether, in each window, some age has all its deaths in one year.

    The likelihood then nearly always rises for ever, as that age's loading grows and the year's
    index becomes the highest. The search takes hundreds of steps to find that out.
    """
    with_deaths = data.cells.deaths * data.cells.weights > 0
    so_far = with_deaths.cumsum(axis=1)
    years = so_far[:, lasts] - so_far[:, firsts] + with_deaths[:, firsts]
    return np.asarray((years == 1).any(axis=0))


def _fit_together(
    origins: RollingOrigins, firsts: IntArray, lasts: IntArray
) -> dict[int, FloatArray]:
    """Log rates (ages, horizon) by the origin's column, and NaN if its fit did not converge.

    An unusual window, such as one whose last year is empty, is left out.
    """
    data, rows = origins.data, np.arange(len(lasts))
    a, b, k, stalled = _windows.lee_carter(*data.cells, firsts, lasts)
    known = np.isfinite(k)
    usual = np.isfinite(a + b).all(axis=1) & known[rows, lasts]
    usual &= known.sum(axis=1) >= _LEAST_YEARS
    a[stalled] = b[stalled] = np.nan

    firsts = known.argmax(axis=1)
    drift = (k[rows, lasts] - k[rows, firsts]) / np.maximum(lasts - firsts, 1)
    jump_off = a + b * k[rows, lasts, None]
    if origins.forecaster.jump_off == "observed":
        deaths, exposures, weights = (plane[:, lasts].T for plane in data.cells)
        seen = deaths * weights > 0
        jump_off[seen] = np.log(deaths[seen] / exposures[seen])
    years_ahead = np.arange(1, origins.horizon + 1)
    paths = jump_off[..., None] + (b * drift[:, None])[..., None] * years_ahead
    usual &= np.abs(paths[..., -1]).max(axis=1) < _LARGEST_LOG_RATE
    return {lasts.item(row): paths[row] for row in np.flatnonzero(usual | stalled)}
