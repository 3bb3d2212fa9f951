"""TVC's forecasts: local-linear extrapolation, judged and sized by its own past errors."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray, read_only
from mortcore.errors import MortcoreError
from mortcore.kernels._extrapolation import Extrapolator

Blend = tuple[tuple[float, float], ...]
"""Pairs of a bandwidth and the weight of its forecast."""

CANDIDATES = read_only(np.array([4.0, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40]))
"""The standard forecast bandwidths."""
_MOST_ORIGINS = 30
_LEAST_YEARS = 5
DRIFT_YEARS = 10
"""The horizon at which an error in the trend adds as much variance as all the innovations."""
_ERROR_HORIZON = 10  # Intervals are sized to past errors up to this many years ahead.
_YEARS_BEFORE_FIRST_ORIGIN = 10
_GAUSSIAN_REACH = 4  # The Gaussian kernel is cut off at this many standard deviations.


class Scores(NamedTuple):
    """Mean squared forecast errors in a year's logits, summed over ages."""

    bandwidths: FloatArray
    table: FloatArray
    """(orders from 1, bandwidths)."""


class CoefficientSeries:
    """Yearly coefficients, (years, order), with NaN in the years that have none.

    `has_year` has a byte for each year, which is one if it has data. Bytes can key a cache.
    """

    def __init__(self, series: FloatArray, has_year: bytes, gaussian: bool) -> None:
        self.series, self._has_year, self._gaussian = series, has_year, gaussian
        self.years = _known_years(has_year)
        self.last = has_year.rfind(1)

    def score(
        self, given: Blend, residual_squares: FloatArray, horizon: int, holdout: bool
    ) -> Scores:
        """Score every order at the `given` bandwidths, or else at the standard ones.

        `residual_squares` is the sum of squares that the highest order leaves in each year.
        """
        bandwidths = _unpack(given)[0] if given else _candidates(self._has_year, self._gaussian)
        smallest = min(bandwidths.tolist())
        origins = _origins(self._has_year, self._gaussian, smallest)
        steps = min(horizon, len(self.series))
        if holdout:
            usable = self.years[1:][_least_bandwidths(self._has_year, self._gaussian) < smallest]
            origins = usable[usable <= self.last - horizon][-1:]
            if not len(origins):
                raise MortcoreError(
                    f"Holding out {horizon} years leaves too few to forecast from. Lower horizon."
                )
            steps = self.last - int(origins[0])
        table = np.empty((self.series.shape[1], len(bandwidths)))
        extrapolator = Extrapolator(self.series, bandwidths, self._gaussian, steps)
        if not extrapolator.score(origins, residual_squares, table):
            raise MortcoreError(
                f"The years with data are more than {horizon} apart, so no past forecast can be "
                "checked. Raise horizon."
            )
        return Scores(bandwidths, table)

    def project(self, blend: Blend, steps: int, noise: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The forecast for `steps` years after the last known one, and its innovations.

        The innovations are a matrix M, with M'M (h + h² / DRIFT_YEARS) the covariance of the
        error h years ahead. M is sized to the blend's past errors, less the sampling variance
        `noise` of the yearly coefficients that those were measured against.
        """
        bandwidths, shares = _unpack(blend)
        origins = _origins(self._has_year, self._gaussian, min(blend)[0])
        ahead = max(_ERROR_HORIZON, self.last - int(origins[-1]))
        order = self.series.shape[1]
        mean, mixing = np.empty((steps, order)), np.empty((order, order))
        extrapolator = Extrapolator(self.series, bandwidths, self._gaussian, max(steps, ahead))
        extrapolator.forecast(self.last, shares, mean)
        extrapolator.shocks(origins, ahead, shares, noise, DRIFT_YEARS, mixing)
        return mean, mixing


def bandwidth_weights(scores: FloatArray) -> FloatArray:
    """Weights inverse to the squared scores along the last axis, to three decimals.

    They become a setting of the fitted model, which a user may type back in.
    """
    least = scores.min(axis=-1, keepdims=True)
    inverses = np.divide(least, scores, out=np.ones(scores.shape), where=scores > least) ** 2
    weights: FloatArray = (
        np.floor(1000 / inverses.sum(axis=-1, keepdims=True) * inverses + 0.5) / 1000
    )
    return weights


def blend_by_score(bandwidths: FloatArray, scores: FloatArray) -> Blend:
    """The bandwidths that earn a weight, each with it."""
    pairs = zip(bandwidths.tolist(), bandwidth_weights(scores).tolist(), strict=True)
    return tuple(pair for pair in pairs if pair[1])


def _unpack(blend: Blend) -> tuple[FloatArray, FloatArray]:
    bandwidths, weights = zip(*blend, strict=True)
    return np.array(bandwidths), np.array(weights) / sum(weights)


# The functions below depend only on which years have data. Most populations agree on that, so
# their results are cached.


@lru_cache(maxsize=256)
def _known_years(has_year: bytes) -> IntArray:
    if (count := has_year.count(1)) < _LEAST_YEARS:
        raise MortcoreError(
            f"TVC needs deaths in at least {_LEAST_YEARS} years to judge and make forecasts, "
            f"but there are {count}. Use more years."
        )
    return np.flatnonzero(np.frombuffer(has_year, bool)).astype(np.int64)


def standard_trials(has_year: bytes) -> tuple[FloatArray, IntArray]:
    """The bandwidths that the default settings try, and the past origins that they are tried at."""
    bandwidths = _candidates(has_year, False)
    return bandwidths, _origins(has_year, False, float(bandwidths[0]))


def _least_bandwidths(has_year: bytes, gaussian: bool) -> FloatArray:
    """What a bandwidth must exceed to forecast from each known year but the first."""
    lag_of_second = np.diff(_known_years(has_year)) + 1
    return lag_of_second / (_GAUSSIAN_REACH if gaussian else 1) + 1e-6


@lru_cache(maxsize=256)
def _candidates(has_year: bytes, gaussian: bool) -> FloatArray:
    """The standard bandwidths that can forecast from the last two known years."""
    limit = _least_bandwidths(has_year, gaussian)[-2:].max()
    standard = CANDIDATES / (2 if gaussian else 1)
    return read_only(standard[standard > limit] if standard[-1] > limit else np.ceil([2 * limit]))


@lru_cache(maxsize=256)
def _origins(has_year: bytes, gaussian: bool, smallest: float) -> IntArray:
    """The latest past years that the `smallest` bandwidth can forecast from."""
    years = _known_years(has_year)
    first = min(_YEARS_BEFORE_FIRST_ORIGIN, len(years) // 2) - 1
    limits = _least_bandwidths(has_year, gaussian)[first - 1 :]
    needed = max(limits[-1], limits[:-1].min())
    if smallest <= needed:
        raise MortcoreError(
            f"A forecast bandwidth of {smallest:g} years does not reach two years with data. "
            f"The smallest that works, in quarter years, is {int(4 * needed + 1) / 4:g}."
        )
    return years[first:-1][limits[:-1] < smallest][-_MOST_ORIGINS:]
