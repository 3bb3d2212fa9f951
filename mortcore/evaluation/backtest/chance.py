"""The errors that a forecast of the true rates would have, because deaths vary by chance."""

import math
from functools import cache

import numpy as np

from mortcore._arrays import FloatArray

CHANCE_SUMS = ("absolute_error", "squared_error", "squared_log_error")


@cache
def scaled_errors() -> FloatArray:
    """The expected errors of a Poisson count that is not zero, for the kernel to interpolate.

    A row has 1/mean, and then each of `CHANCE_SUMS` divided by what it tends to for a large mean.
    """
    means, counts = np.geomspace(100, 1e-4, 200), np.arange(1.0, 200)[:, None]
    chances = np.exp(counts * np.log(means) - means - np.log(counts).cumsum(axis=0))
    ratios = means / counts
    errors = [
        np.abs(ratios - 1) * np.sqrt(math.pi / 2 * means),
        (ratios - 1) ** 2 * means,
        np.log(ratios) ** 2 * means,
    ]
    expected = [np.average(error, axis=0, weights=chances) for error in errors]
    return np.vstack([[0.0, 1.0, 1.0, 1.0], np.column_stack([1 / means, *expected])])
