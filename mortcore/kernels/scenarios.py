"""Draws index paths and turns them into rates. Every inner loop runs across paths.

Numba vectorises no call to the C library, so exp, log and sin are written out as series. Long
formulas are cut into passes, since a processor overlaps short iterations better than long ones.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels._jit import inlined, kernel, prefer_wide_vectors

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LN2 = math.log(2)
_LOG2E = 1 / _LN2
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves the nearest integer, biased, in the low bits
_LARGEST_POWER = 1010.0
_ALL_BUT_SIGN = 2**63 - 1
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def _economised(taylor: list[float], low: float, high: float) -> tuple[float, ...]:
    """The ten coefficients that best stand in for a longer series between `low` and `high`."""
    short = Polynomial(taylor).convert([low, high], Chebyshev).cutdeg(9)
    return tuple(map(float, short.convert(kind=Polynomial).coef))


_EXP2 = _economised([_LN2**n / math.factorial(n) for n in range(16)], -0.5, 0.5)
_SIN = _economised([(-1) ** n / math.factorial(2 * n + 1) for n in range(16)], 0, math.pi**2 / 4)
_ATANH = tuple(2 / (2 * n + 1) for n in range(10))


@inlined
def _series(c: tuple[float, ...], x: float) -> float:
    """By Estrin's scheme, in which few of the products wait for each other."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + x * c[1]) + x2 * (c[2] + x * c[3])
    middle = (c[4] + x * c[5]) + x2 * (c[6] + x * c[7])
    return low + x4 * (middle + x4 * (c[8] + x * c[9]))


@inlined
def _as_float(bits: Any) -> Any:
    return np.int64(bits).view(np.float64)


@inlined
def _exp2(power: float) -> float:
    """To a relative 1e-13, for a power within ±`_LARGEST_POWER`."""
    shifted = power + _ROUNDER
    scale = _as_float(np.float64(shifted).view(np.int64) << 52)
    return _series(_EXP2, power - (shifted - _ROUNDER)) * scale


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
def _uniform(bits: Any) -> float:
    """In (0, 1], from the 52 highest bits."""
    return 2.0 - _as_float(np.int64(np.uint64(bits) >> np.uint64(12)) | _ONE_BITS)


@kernel
def _draw_pairs(stream: np.uint64, first: int, stride: int, out: FloatArray) -> None:
    """Two independent normals for each path, by Box and Muller's transform."""
    prefer_wide_vectors()
    bits = out.view(np.uint64)
    for row in range(2):
        for p in range(out.shape[1]):
            bits[row, p] = _bits(stream, 2 * (first + p * stride) + row)
    for p in range(out.shape[1]):
        out[0, p] = _log(_uniform(bits[0, p]), 0.0)
    for p in range(out.shape[1]):
        radius = math.sqrt(abs(2.0 * out[0, p]))
        angle = math.pi * (_uniform(bits[1, p]) - 0.5)
        # The angle covers half of the circle, and a spare bit says which.
        rest = math.copysign(math.pi / 2 - abs(angle), _as_float(np.int64(bits[1, p]) << 63))
        out[0, p] = radius * angle * _series(_SIN, angle * angle)
        out[1, p] = radius * rest * _series(_SIN, rest * rest)


@kernel
def draw_indices(
    key: np.uint64, driver: int, first: int, stride: int, response: FloatArray, out: FloatArray
) -> None:
    """Set `out[j, :, p]` to `response` times standard normals, for path `first + p * stride`.

    A normal depends only on the key, the driver, j, its column of `response` and the path.
    """
    prefer_wide_vectors()
    indices, steps, paths = out.shape
    normals = np.empty((2, paths))
    for j in range(indices):
        for step in range(steps):
            for p in range(paths):
                out[j, step, p] = 0.0
        drawn = -1
        # Add up the changes from step to step, of which a random walk has one for each normal.
        for column in range(response.shape[1]):
            pair, row = divmod(column, 2)
            for step in range(steps):
                change = response[step, column] - (response[step - 1, column] if step else 0.0)
                if change == 0.0:
                    continue
                if drawn != pair:
                    drawn = pair
                    stream = _bits(key, (driver << 40) + (j << 20) + pair)
                    _draw_pairs(stream, first, stride, normals)
                for p in range(paths):
                    out[j, step, p] += change * normals[row, p]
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
def _largest_by_row(values: FloatArray) -> FloatArray:
    """The largest magnitudes, compared as integers because that loop can be vectorised."""
    bits, largest = values.view(np.int64), np.empty(len(values), np.int64)
    for row in range(len(values)):
        top = 0
        for p in range(values.shape[1]):
            top = max(top, bits[row, p] & _ALL_BUT_SIGN)
        largest[row] = top
    return largest.view(np.float64)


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
    powers, reach, start = np.empty(paths), _largest_by_row(indices), np.uint64(offset)
    for cell in range(len(centre)):
        level, a, b = centre[cell] * _LOG2E, loadings[cell, 0] * _LOG2E, loadings[cell, 1] * _LOG2E
        first, second = slots[cell, 0], slots[cell, 1]
        bound = abs(level) + abs(a) * reach[first] + abs(b) * reach[second]
        for p in range(paths):  # a random walk and its drift are two terms, so one pass
            powers[p] = level + a * indices[first, p] + b * indices[second, p]
        for k in range(2, terms):
            loading, slot = loadings[cell, k] * _LOG2E, slots[cell, k]
            if loading != 0.0:
                bound += abs(loading) * reach[slot]
                for p in range(paths):
                    powers[p] += loading * indices[slot, p]
        if not bound < _LARGEST_POWER:
            for p in range(paths):
                power = -_LARGEST_POWER if powers[p] < -_LARGEST_POWER else powers[p]
                powers[p] = _LARGEST_POWER if power > _LARGEST_POWER else power
        for p in range(np.uint64(paths)):  # unsigned, or a test for wrapping stops the vectors
            out[cell, start + p] = _exp2(powers[p])
        if logit:
            _odds_to_rates(out[cell, offset : offset + paths])
