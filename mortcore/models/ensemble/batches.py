"""The usual members' forecasts from many origins in one call, as a fit at each would give them."""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.estimation.forecaster import Forecaster
from mortcore.kernels import _windows
from mortcore.models.lee_carter import LeeCarter
from mortcore.models.tvc import TVC, rolling


def batched(
    member: Forecaster, data: Surface, origins: list[int], horizon: int
) -> dict[int, FloatArray]:
    """Log rates (ages, horizon) by the origin's column. One that is left out needs its own fit."""
    if not origins or member.shocks or member.options.about_indices:
        return {}
    if member.model == LeeCarter():
        return _lee_carter(member, data, origins, horizon)
    if type(member.model) is TVC and member == Forecaster(member.model):
        return rolling.roll(member.model, data, origins, horizon)
    return {}


def _lee_carter(
    member: Forecaster, data: Surface, origins: list[int], horizon: int
) -> dict[int, FloatArray]:
    lasts, rows = np.array(origins), np.arange(len(origins))
    firsts = np.maximum(lasts + 1 - (member.window or data.shape[1]), 0)
    a, b, k, stalled = _windows.lee_carter(*data.cells, firsts, lasts)
    known = np.isfinite(k)
    usual = np.isfinite(a + b).all(axis=1) & known[rows, lasts] & (known.sum(axis=1) >= 3)
    a[stalled] = b[stalled] = np.nan

    firsts = known.argmax(axis=1)
    drift = (k[rows, lasts] - k[rows, firsts]) / np.maximum(lasts - firsts, 1)
    start = a + b * k[rows, lasts, None]
    if member.jump_off == "observed":
        deaths, exposures, weights = (plane[:, lasts].T for plane in data.cells)
        seen = deaths * weights > 0
        start[seen] = np.log(deaths[seen] / exposures[seen])
    paths = start[..., None] + (b * drift[:, None])[..., None] * np.arange(1, horizon + 1)
    tame = np.abs(paths[..., -1]).max(axis=1) < 700  # beyond that, rates overflow
    return {origins[row]: paths[row] for row in np.flatnonzero((usual & tame) | stalled)}
