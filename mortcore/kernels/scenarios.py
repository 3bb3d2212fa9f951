"""Draws index paths and turns them into rates. Every inner loop runs across paths.

Numba vectorises no call to the C library, so exp, log and sin are written out as series.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels._jit import inlined, kernel, prefer_wide_vectors

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LN2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves the nearest integer, biased, in the low bits
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def _economised(taylor: list[float], low: float, high: float) -> tuple[float, ...]:
    """The ten coefficients that best stand in for a longer series between `low` and `high`."""
    short = Polynomial(taylor).convert([low, high], Chebyshev).cutdeg(9)
    return tuple(map(float, short.convert(kind=Polynomial).coef))


_EXP = _economised([1 / math.factorial(n) for n in range(16)], -_LN2 / 2, _LN2 / 2)
_SIN = _economised([(-1) ** n / math.factorial(2 * n + 1) for n in range(16)], 0, math.pi**2 / 4)
_ATANH = tuple(2 / (2 * n + 1) for n in range(10))


@inlined
def _series(c: tuple[float, ...], x: float) -> float:
    """Even and odd terms apart, so that half of the products need not wait for the rest."""
    x2 = x * x
    even = c[0] + x2 * (c[2] + x2 * (c[4] + x2 * (c[6] + x2 * c[8])))
    odd = c[1] + x2 * (c[3] + x2 * (c[5] + x2 * (c[7] + x2 * c[9])))
    return even + x * odd


@inlined
def _as_float(bits: Any) -> Any:
    return np.int64(bits).view(np.float64)


@inlined
def _exp(x: float) -> float:
    """To a relative 1e-13, with x clamped to [-700, 700]."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * (1 / _LN2) + _ROUNDER
    n = shifted - _ROUNDER
    scale = _as_float(np.float64(shifted).view(np.int64) << 52)
    return _series(_EXP, x - n * _LN2) * scale


@inlined
def _log(x: float, lost: float) -> float:
    """log(x + lost), for a positive x and a `lost` below its last place."""
    exponent = (np.float64(x).view(np.int64) - _ROOT_HALF_BITS) >> 52
    scale = _as_float((1023 - exponent) << 52)
    excess = (x * scale - 1.0) + lost * scale
    ratio = excess / (excess + 2.0)
    return np.int32(exponent) * _LN2 + ratio * _series(_ATANH, ratio * ratio)


@inlined
def _bits(key: Any, counter: Any) -> Any:
    """Number `counter` of the SplitMix64 sequence that starts at `key`."""
    z = key + np.uint64(counter) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _uniform(key: Any, counter: int) -> float:
    """In (0, 1]."""
    return 2.0 - _as_float(np.int64(_bits(key, counter) >> np.uint64(12)) | _ONE_BITS)


@kernel
def draw_indices(
    key: np.uint64, driver: int, first: int, stride: int, response: FloatArray, out: FloatArray
) -> None:
    """Set `out[j, :, p]` to `response` times standard normals, for path `first + p * stride`.

    A normal depends only on the key, the driver, j, its column of `response` and the path.
    """
    prefer_wide_vectors()
    indices, steps, paths = out.shape
    normals = np.empty(paths)
    for j in range(indices):
        for step in range(steps):
            for p in range(paths):
                out[j, step, p] = 0.0
        # Add up the changes from step to step, of which a random walk has one for each normal.
        for column in range(response.shape[1]):
            stream = _bits(key, (driver << 40) + (j << 20) + column)
            drawn = False
            for step in range(steps):
                change = response[step, column] - (response[step - 1, column] if step else 0.0)
                if change == 0.0:
                    continue
                if not drawn:
                    drawn = True
                    for p in range(paths):  # Box and Muller's transform
                        counter = 2 * (first + p * stride)
                        radius = math.sqrt(abs(2.0 * _log(_uniform(stream, counter), 0.0)))
                        angle = math.pi * (_uniform(stream, counter + 1) - 0.5)
                        normals[p] = radius * angle * _series(_SIN, angle * angle)
                for p in range(paths):
                    out[j, step, p] += change * normals[p]
        for step in range(1, steps):
            for p in range(paths):
                out[j, step, p] += out[j, step - 1, p]


@kernel
def _odds_to_rates(values: FloatArray) -> None:
    """m = log(1 + q / (1 − q)), in place."""
    prefer_wide_vectors()
    for p in range(len(values)):
        total = 1.0 + values[p]
        values[p] = _log(total, values[p] - (total - 1.0))


@kernel
def fill_rates(
    centre: FloatArray,
    loadings: FloatArray,
    slots: IntArray,
    indices: FloatArray,
    logit: bool,
    out: FloatArray,
    offset: int,
) -> None:
    """Write each path's rate in each cell to `out[cell, offset + path]`.

    The predictor is `centre[cell]` plus `loadings[cell, k] * indices[slots[cell, k], path]`,
    summed over at least two k.
    """
    prefer_wide_vectors()
    paths, terms = indices.shape[1], loadings.shape[1]
    rest = np.zeros(paths)
    for cell in range(len(centre)):
        for k in range(2, terms):
            loading, slot = loadings[cell, k], slots[cell, k]
            if k == 2:
                for p in range(paths):
                    rest[p] = loading * indices[slot, p]
            elif loading != 0.0:
                for p in range(paths):
                    rest[p] += loading * indices[slot, p]
        # A random walk and its drift are two terms, which then need no pass of their own.
        level, a, b = centre[cell], loadings[cell, 0], loadings[cell, 1]
        first, second, start = slots[cell, 0], slots[cell, 1], np.uint64(offset)
        for p in range(np.uint64(paths)):  # unsigned, or a test for wrapping stops the vectors
            predictor = level + a * indices[first, p] + b * indices[second, p] + rest[p]
            out[cell, start + p] = _exp(predictor)
        if logit:
            _odds_to_rates(out[cell, offset : offset + paths])
