"""The part of a forecast's uncertainty that comes from a smooth curve missing the true rates."""

from functools import lru_cache

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.projection.gaussian import Driver

_RECENT = 10


def recent_years(known: IntArray) -> IntArray:
    """The last ten of the years that have data."""
    return known[-_RECENT:]


def misfit_driver(data: Surface, residuals: FloatArray, noise: FloatArray, horizon: int) -> Driver:
    """A shock for each cohort, as large as each age's `residuals` less their sampling `noise`.

    What a smooth curve over age misses is mostly cohort effects, so it persists along diagonals.
    """
    excess = np.einsum("xt,xt->x", residuals, residuals) / residuals.shape[1] - noise
    shifts = data.ages[-1] - data.ages
    loadings = np.sqrt(np.maximum(excess, 0.0))[None]
    return Driver(loadings, _identity(int(shifts[0]) + horizon), "process", shifts)


@lru_cache(maxsize=16)
def _identity(size: int) -> FloatArray:
    identity = np.eye(size)
    identity.setflags(write=False)
    return identity
