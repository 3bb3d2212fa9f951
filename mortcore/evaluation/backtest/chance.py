"""The errors that a forecast of the true rates would have, because deaths vary by chance."""

import math
from functools import cache

import numpy as np

from mortcore._arrays import FloatArray

CHANCE_SUMS = ("absolute_error", "squared_error", "squared_log_error")

_POOLED_YEARS = 5
_FEW_DEATHS = 50  # A smaller count is too noisy to serve as its own mean, so years are pooled.


def chance_errors(deaths: FloatArray, exposures: FloatArray, years: slice) -> FloatArray:
    """Each of `CHANCE_SUMS` for the cells of some years, as (years, ages, sums).

    The tables are (years, ages). As in the scores, a cell with no exposure or deaths adds nothing.
    """
    died, exposed = _pooled(np.where(exposures > 0, deaths, 0.0))[years], _pooled(exposures)[years]
    deaths, exposures = deaths[years], exposures[years]
    counted = (exposures > 0) & (deaths > 0)
    means = exposures[counted] * died[counted] / exposed[counted]
    inverses = 1 / np.where(means < _FEW_DEATHS, means, deaths[counted])
    errors = np.zeros((*deaths.shape, len(CHANCE_SUMS)))
    grid, tables = _scaled_errors()
    for place, (table, scale) in enumerate(zip(tables, _scales(inverses), strict=True)):
        errors[..., place][counted] = scale * np.interp(inverses, grid, table)
    return errors


def _pooled(values: FloatArray) -> FloatArray:
    """Each year's total with the few before it."""
    totals = values.copy()
    for lag in range(1, _POOLED_YEARS):
        totals[lag:] += values[:-lag]
    return totals


def _scales(inverses: FloatArray) -> tuple[FloatArray, ...]:
    """The three errors of a large Poisson count, given one over its mean."""
    return np.sqrt(2 / math.pi * inverses), inverses, inverses


@cache
def _scaled_errors() -> tuple[FloatArray, list[FloatArray]]:
    """A grid of 1/mean, and on it the exact errors of a Poisson count that is not zero.

    They are divided by their `_scales`, which makes them smooth enough to interpolate.
    """
    means, counts = np.geomspace(100, 1e-4, 200), np.arange(1.0, 200)[:, None]
    chances = np.exp(counts * np.log(means) - means - np.log(counts).cumsum(axis=0))
    ratios = means / counts
    errors = np.abs(ratios - 1), (ratios - 1) ** 2, np.log(ratios) ** 2
    tables = [
        np.append(1.0, np.average(error, axis=0, weights=chances) / scale)
        for error, scale in zip(errors, _scales(1 / means), strict=True)
    ]
    return np.append(0.0, 1 / means), tables
