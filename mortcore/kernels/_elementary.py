"""The exponential written out as a series, since Numba vectorises no call to the C library."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from mortcore.kernels._jit import inlined

LN2 = math.log(2)
LOG2E = 1 / LN2
CERTAIN = 1e4
"""The force that stands for q = 1. Nobody lasts a day, yet a rounding error in time is safe."""
# Adding this leaves the nearest integer in the low bits, biased as an exponent is.
_ROUNDER = 1.5 * 2.0**52 + 1023
# The ten terms that best stand in for Taylor's series of (2^x − 1 − x log 2) / x² within ±1/2.
_TAYLOR = Polynomial([LN2**n / math.factorial(n) for n in range(2, 18)])
_SHORT = _TAYLOR.convert([-0.5, 0.5], Chebyshev).cutdeg(9).convert(kind=Polynomial)
_EXP2_REST = tuple(map(float, _SHORT.coef))


@inlined
def series(c: tuple[float, ...], x: float) -> float:
    """By Estrin's scheme, in which few of the products wait for each other."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + x * c[1]) + x2 * (c[2] + x * c[3])
    middle = (c[4] + x * c[5]) + x2 * (c[6] + x * c[7])
    return low + x4 * (middle + x4 * (c[8] + x * c[9]))


@inlined
def as_float(bits: Any) -> Any:
    """The number that has these bits."""
    return np.int64(bits).view(np.float64)


@inlined
def _split(power: float) -> tuple[float, float]:
    """2 to the nearest whole power, and the rest of the power."""
    shifted = power + _ROUNDER
    return as_float(np.float64(shifted).view(np.int64) << 52), power - (shifted - _ROUNDER)


@inlined
def decay(hazard: float) -> float:
    """exp(−hazard) to the last place or two: exactly 1 at 0, and 0 from 600."""
    scale, rest = _split(-LOG2E * hazard)
    value = (1.0 + rest * (LN2 + rest * series(_EXP2_REST, rest))) * scale
    return 0.0 if hazard > 600.0 else value
