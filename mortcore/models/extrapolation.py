"""TVC's forecasts: local-linear extrapolation, judged and sized by its own past errors."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.errors import MortcoreError
from mortcore.kernels._extrapolation import Extrapolator

Blend = tuple[tuple[float, float], ...]
"""Pairs of a bandwidth and the weight of its forecast."""

CANDIDATES = (4.0, 5.0, 6.0, 8.0, 10.0, 12.0, 15.0, 20.0, 25.0, 30.0, 40.0)
ORIGINS = 30
LEAST_YEARS = 5
DRIFT_YEARS = 10
"""The horizon at which an error in the trend adds as much variance as all the yearly shocks."""
_ERROR_HORIZON = 10
_SETTLED_HISTORY = 10
_GAUSSIAN_REACH = 4
_LEAST_SIGNAL = 0.1


class Scores(NamedTuple):
    """Mean squared forecast errors in a year's logits, summed over ages."""

    bandwidths: FloatArray
    table: FloatArray
    """(orders from 1, bandwidths)."""


class History:
    """Yearly coefficients, (years, order), with NaN in the years that have none."""

    def __init__(self, series: FloatArray, has_year: bytes, gaussian: bool) -> None:
        self.series, self.gaussian = series, gaussian
        self.years, self._gaps = _known_years(has_year)
        if len(self.years) < LEAST_YEARS:
            raise MortcoreError(
                f"TVC needs deaths in at least {LEAST_YEARS} years to judge and make forecasts, "
                f"but there are {len(self.years)}. Use more years."
            )
        self.last = int(self.years[-1])

    def _too_small(self, gaps: IntArray) -> FloatArray:
        """The largest bandwidth that fails to reach two known years from the next year."""
        return (gaps + 1) / (_GAUSSIAN_REACH if self.gaussian else 1) + 1e-6

    def candidates(self) -> FloatArray:
        """The standard bandwidths that can forecast from the last two known years."""
        limit = self._too_small(max(self._gaps[-1], self._gaps[-2]))
        scale = 0.5 if self.gaussian else 1.0
        wide_enough = [scale * h for h in CANDIDATES if scale * h > limit]
        return np.array(wide_enough or [2 * round(float(limit), 2)])

    def _origins(self, smallest: float) -> IntArray:
        """The latest past years that the `smallest` bandwidth can forecast from."""
        first = min(_SETTLED_HISTORY, len(self.years) // 2) - 1
        origins = self.years[first:-1]
        if self._gaps.max() == 1 and smallest > self._too_small(self._gaps[0]):
            return origins[-ORIGINS:]
        needed = self._too_small(self._gaps[first - 1 :])
        if smallest <= (limit := max(needed[-1], needed[:-1].min())):
            raise MortcoreError(
                f"A forecast bandwidth of {smallest:g} years does not reach two years with data. "
                f"The smallest that works, in quarter years, is {int(4 * limit + 1) / 4:g}."
            )
        return origins[needed[:-1] < smallest][-ORIGINS:]

    def score(
        self, bandwidths: FloatArray, rest: FloatArray, horizon: int, holdout: bool
    ) -> Scores:
        """Score every order and bandwidth; `rest` is what the highest order leaves each year."""
        origins = self._origins(float(bandwidths.min()))
        if holdout:
            origins = self._holdout_origin(float(bandwidths.min()), horizon)
        table = np.empty((self.series.shape[1], len(bandwidths)))
        steps = self.last - int(origins[0]) if holdout else min(horizon, len(self.series))
        extrapolator = Extrapolator(self.series, bandwidths, self.gaussian, steps)
        if not extrapolator.score(origins, rest, table):
            raise _no_errors(horizon)
        return Scores(bandwidths, table)

    def _holdout_origin(self, smallest: float, horizon: int) -> IntArray:
        later = self.years[1:]
        origins = later[(later <= self.last - horizon) & (self._too_small(self._gaps) < smallest)]
        if not len(origins):
            raise MortcoreError(
                f"Holding out {horizon} years leaves too few to forecast from. Lower `horizon`."
            )
        return origins[-1:]

    def project(self, blend: Blend, steps: int, noise: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The forecast for `steps` years after the last known one, and a year's shocks.

        The shocks M make M'M (h + h² / DRIFT_YEARS) the covariance of the error h years ahead.
        They are sized to the blend's past errors, less the sampling variance `noise` of the
        yearly coefficients that those were measured against.
        """
        bandwidths, shares = _unpack(blend)
        order = self.series.shape[1]
        origins = self._origins(min(blend)[0])
        ahead = max(_ERROR_HORIZON, int(self._gaps[-1]))
        extrapolator = Extrapolator(self.series, bandwidths, self.gaussian, max(steps, ahead))
        mean, products = np.empty((steps, order)), np.empty((order, order))
        extrapolator.forecast(self.last, shares, mean)
        count, horizons, squares = extrapolator.errors(origins, ahead, shares, products)
        if not count:
            raise _no_errors(ahead)
        diagonal = products.reshape(-1)[:: order + 1]
        diagonal += 1e-10 * diagonal + 1e-30  # few errors, or none, still have a Cholesky factor
        signal = np.maximum(1 - count * noise / diagonal, _LEAST_SIGNAL)
        scale = np.sqrt(signal / (horizons + squares / DRIFT_YEARS))
        return mean, np.linalg.cholesky(products).T * scale


def blend_by_score(bandwidths: FloatArray, scores: FloatArray) -> Blend:
    """Weights in inverse proportion to the squared scores, rounded so that they can be typed."""
    least = float(scores.min())
    merits = [(least / score) ** 2 if score > least else 1.0 for score in scores.tolist()]
    total = sum(merits)
    pairs = zip(bandwidths.tolist(), (int(1000 * m / total + 0.5) for m in merits), strict=True)
    return tuple((bandwidth, thousandths / 1000) for bandwidth, thousandths in pairs if thousandths)


def _no_errors(horizon: int) -> MortcoreError:
    return MortcoreError(
        f"The years with data are more than {horizon} apart, so no past forecast can be checked. "
        "Use more years."
    )


def _unpack(blend: Blend) -> tuple[FloatArray, FloatArray]:
    bandwidths, weights = zip(*blend, strict=True)
    return np.array(bandwidths), np.array(weights) / sum(weights)


@lru_cache(maxsize=256)
def _known_years(has_year: bytes) -> tuple[IntArray, IntArray]:
    years = np.flatnonzero(np.frombuffer(has_year, bool)).astype(np.int64)
    return years, np.diff(years)
