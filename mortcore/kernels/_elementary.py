"""exp and log written out as series, since Numba vectorises no call to the C library."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from mortcore.kernels._jit import inlined

LN2 = math.log(2)
LOG2E = 1 / LN2
LARGEST_POWER = 1010.0
CERTAIN = 1e4
"""The force that stands for q = 1. Nobody lasts a day, yet a rounding error in time is safe."""
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves the nearest integer, biased, in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def economised(taylor: list[float], low: float, high: float) -> tuple[float, ...]:
    """The ten coefficients that best stand in for a longer series between `low` and `high`."""
    short = Polynomial(taylor).convert([low, high], Chebyshev).cutdeg(9)
    return tuple(map(float, short.convert(kind=Polynomial).coef))


_TAYLOR = [LN2**n / math.factorial(n) for n in range(18)]
_EXP2, _EXP2_REST = economised(_TAYLOR[:16], -0.5, 0.5), economised(_TAYLOR[2:], -0.5, 0.5)
_ATANH = tuple(2 / (2 * n + 1) for n in range(10))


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
def exp2(power: float) -> float:
    """To a relative 1e-13, for a power within ±`LARGEST_POWER`."""
    scale, rest = _split(power)
    return series(_EXP2, rest) * scale


@inlined
def decay(hazard: float) -> float:
    """exp(−hazard) to the last place or two: exactly 1 at 0, and 0 from 600."""
    scale, rest = _split(-LOG2E * hazard)
    value = (1.0 + rest * (LN2 + rest * series(_EXP2_REST, rest))) * scale
    return 0.0 if hazard > 600.0 else value


@inlined
def log(x: float, lost: float) -> float:
    """log(x + lost), for a positive x and a `lost` below its last place."""
    exponent = (np.float64(x).view(np.int64) - _ROOT_HALF_BITS) >> 52
    scale = as_float((1023 - exponent) << 52)
    excess = (x * scale - 1.0) + lost * scale
    ratio = excess / (excess + 2.0)
    return np.int32(exponent) * LN2 + ratio * series(_ATANH, ratio * ratio)
