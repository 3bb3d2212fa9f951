"""Draws index paths and turns them into rates. Every inner loop runs across paths.

Long formulas are cut into passes, since a processor overlaps short iterations better than long.
"""

import math
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels._elementary import (
    LARGEST_POWER,
    LOG2E,
    as_float,
    decay,
    economised,
    exp2,
    log,
    series,
)
from mortcore.kernels._jit import inlined, kernel, prefer_wide_vectors

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ALL_BUT_SIGN = 2**63 - 1
_ONE_BITS = 0x3FF0000000000000
_SIN = economised([(-1) ** n / math.factorial(2 * n + 1) for n in range(16)], 0, math.pi**2 / 4)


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
    return 2.0 - as_float(np.int64(np.uint64(bits) >> np.uint64(12)) | _ONE_BITS)


@kernel
def _draw_pairs(stream: np.uint64, first: int, stride: int, out: FloatArray) -> None:
    """Two independent normals for each path, by Box and Muller's transform."""
    prefer_wide_vectors()
    bits = out.view(np.uint64)
    for row in range(2):
        for p in range(out.shape[1]):
            bits[row, p] = _bits(stream, 2 * (first + p * stride) + row)
    for p in range(out.shape[1]):
        out[0, p] = log(_uniform(bits[0, p]), 0.0)
    for p in range(out.shape[1]):
        radius = math.sqrt(abs(2.0 * out[0, p]))
        angle = math.pi * (_uniform(bits[1, p]) - 0.5)
        # The angle covers half of the circle, and a spare bit says which.
        rest = math.copysign(math.pi / 2 - abs(angle), as_float(np.int64(bits[1, p]) << 63))
        out[0, p] = radius * angle * series(_SIN, angle * angle)
        out[1, p] = radius * rest * series(_SIN, rest * rest)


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
        values[p] = log(total, values[p] - (total - 1.0))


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
        level, a, b = centre[cell] * LOG2E, loadings[cell, 0] * LOG2E, loadings[cell, 1] * LOG2E
        first, second = slots[cell, 0], slots[cell, 1]
        bound = abs(level) + abs(a) * reach[first] + abs(b) * reach[second]
        for p in range(paths):  # a random walk and its drift are two terms, so one pass
            powers[p] = level + a * indices[first, p] + b * indices[second, p]
        for k in range(2, terms):
            loading, slot = loadings[cell, k] * LOG2E, slots[cell, k]
            if loading != 0.0:
                bound += abs(loading) * reach[slot]
                for p in range(paths):
                    powers[p] += loading * indices[slot, p]
        if not bound < LARGEST_POWER:
            for p in range(paths):
                power = -LARGEST_POWER if powers[p] < -LARGEST_POWER else powers[p]
                powers[p] = LARGEST_POWER if power > LARGEST_POWER else power
        for p in range(np.uint64(paths)):  # unsigned, or a test for wrapping stops the vectors
            out[cell, start + p] = exp2(powers[p])
        if logit:
            _odds_to_rates(out[cell, offset : offset + paths])


@kernel
def close_by_kannisto(
    known: FloatArray,
    years: IntArray,
    beyond: IntArray,
    ceiling: float,
    least: float,
    span: int,
    rows: IntArray,
    out: FloatArray,
) -> None:
    """Set `out[rows[i]]` to the rates `beyond[i]` ages after those of `known[:, years[i]]`.

    `known` is (consecutive ages, years, paths), and counts as at most `ceiling`. Its logit goes
    on at its least-squares slope, or at one that takes the rate to `least` within `span` ages if
    that is more.
    """
    prefer_wide_vectors()
    ages, _, paths = known.shape
    squares = max(ages * (ages * ages - 1) / 6, 1.0)
    odds, slope, nested = np.empty(paths), np.empty(paths), np.empty(paths)
    for i in range(len(years)):
        year, row = years[i], rows[i]
        if i == 0 or year != years[i - 1]:
            # The slope's weights are ±1, ±3, ... or ±2, ±4, ..., so products need only one log.
            for p in range(paths):
                nested[p], slope[p] = 1.0, 1.0
            for low in range(ages // 2):
                high = ages - 1 - low
                for p in range(paths):
                    a, b = min(known[low, year, p], ceiling), min(known[high, year, p], ceiling)
                    nested[p] *= (b - a * b) / (a - a * b)
                    slope[p] *= nested[p] * (nested[p] if high > low + 1 else 1.0)
            for p in range(paths):
                last = min(known[ages - 1, year, p], ceiling)
                odds[p] = last / (1.0 - last)
                fitted = log(min(max(slope[p], 1.0), 1e300), 0.0) / squares
                slope[p] = max(fitted, log(least / (1.0 - least) / odds[p], 0.0) / span)
        for p in range(paths):
            rate = odds[p] / (odds[p] + decay(slope[p] * beyond[i]))
            out[row, p] = max(rate, known[ages - 1, year, p])
