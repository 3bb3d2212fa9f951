"""What a smooth curve over age misses: the noise in observed rates, and real departures."""

from functools import lru_cache

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import Note
from mortcore.projection.gaussian import Driver

RECENT_YEARS = 10
"""How many of the last years with data show how far a curve misses."""


def sampling_variance(data: Surface, columns: IntArray) -> FloatArray:
    """Each age's variance of an observed log rate, about 1 / deaths, on average over `columns`.

    A cell without weight or deaths brings no noise, as a smooth value stands in for it.
    """
    deaths, _, weights = data.cells
    deaths, weights = deaths.take(columns, axis=1), weights.take(columns, axis=1)
    return ((deaths * weights > 0) / np.maximum(deaths, 1.0)).sum(axis=1) / len(columns)


def misfit_driver(
    data: Surface, basis: FloatArray, residuals: FloatArray, noise: FloatArray, horizon: int
) -> Driver:
    """An innovation for each cohort, as large as each age's `residuals` less sampling `noise`.

    What the orthonormal rows of `basis` miss is mostly cohort effects, so it follows diagonals.
    """
    unfitted = np.maximum(1 - np.einsum("kx,kx->x", basis, basis), 0.0)
    excess = np.einsum("xt,xt->x", residuals, residuals) / residuals.shape[1] - noise * unfitted
    shifts = data.ages[-1] - data.ages
    loadings = np.sqrt(np.maximum(excess, 0.0))[None]
    return Driver(loadings, _identity(int(shifts[0]) + horizon), "process", shifts)


def zero_deaths_note(count: int) -> Note:
    """The rule of the models that take logarithms of observed rates."""
    return Note(
        "zero-deaths",
        f"{count:,} cells have no deaths, and so no logarithm. They get no weight in this model, "
        "which overstates rates where few deaths are expected.",
    )


def overreach_note(data: Surface, usable: BoolArray, columns: IntArray) -> Note | None:
    """Name those of `columns` whose `usable` cells stop short of over a fifth of the ages."""
    beyond = usable.argmax(axis=0) + usable[::-1].argmax(axis=0)
    short = columns[beyond > len(usable) / 5]
    if not len(short):
        return None
    return Note(
        "curve-beyond-data",
        f"In {spans(data.columns[short])} the youngest or oldest ages have no usable cell, so "
        "their rates and forecasts extend a curve far beyond the data.",
        "Select fewer ages.",
    )


@lru_cache(maxsize=16)
def _identity(size: int) -> FloatArray:
    identity = np.eye(size)
    identity.setflags(write=False)
    return identity
