"""The cubic by which MP-style and CMI-style projections reach their long-term rates."""

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray


def converge(
    initial: ArrayLike,
    target: ArrayLike,
    elapsed: ArrayLike,
    period: ArrayLike,
    slope: ArrayLike = 0,
) -> FloatArray:
    """The rate `elapsed` years along a path that reaches `target`, level, after `period` years.

    It leaves `initial` with a yearly change of `slope`. All five broadcast together, and a period
    of 0 gives the target at once.
    """
    elapsed = np.asarray(elapsed, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        left = np.where(elapsed < period, 1 - elapsed / period, 0.0)
    return target + left**2 * (np.subtract(initial, target) * (3 - 2 * left) + elapsed * slope)
