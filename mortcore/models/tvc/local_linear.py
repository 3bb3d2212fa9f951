"""Polynomials in age whose coefficients are smoothed over years: the estimator behind TVC."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, read_only
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.kernels import _local_linear

LEAVE_OUT = ("year", "cell", "age")
_ADULT_AGE = 20
# Candidate bandwidths rise by this step up to the second figure, and never pass the third.
_STEP, _FINE_UP_TO, _WIDEST = 0.25, 20, 200
_ROUGH_ORDER, _ROUGH_BANDWIDTH = 3, 8.0


class AgePolynomials(NamedTuple):
    """Polynomials in age, orthonormal over the ages that have data."""

    values: FloatArray
    """(order, ages)."""
    to_powers: FloatArray
    """Turns coefficients of `values` into those of the paper's centred powers of age."""


class SmoothedCoefficients(NamedTuple):
    """A fit at one order and bandwidth."""

    basis: AgePolynomials
    paths: FloatArray
    """(2, order, years): the coefficients and their slopes."""
    bandwidth: float
    n_params: float
    curve: tuple[FloatArray, FloatArray] | None
    """The bandwidths tried and their scores, if one was chosen."""


class Logits:
    """A surface's observed logit q. A cell without deaths has none, unless given half a death.

    `has_age` and `has_year` have a byte for each age or year, which is one if it has any logit.
    `zeros` counts the cells without deaths. The surface is `separable` if its logits have equal
    weights and fill whole ages and years, so that each year's polynomial can be fitted alone.
    """

    def __init__(self, data: Surface, half_deaths: bool = False) -> None:
        self.data = data
        deaths, exposures, self.weights = data.cells
        if half_deaths:
            deaths = np.where(deaths > 0, deaths, 0.5)
        self.values = np.empty(deaths.shape)
        self.has_age, self.has_year, self.zeros, self.top_weight, self.separable = (
            _local_linear.observe(deaths, exposures, self.weights, self.values)
        )

    @property
    def highest_automatic_order(self) -> int:
        """Adult rates are nearly straight; childhood and the accident hump take many terms."""
        return 8 if self.data.ages[0] >= _ADULT_AGE else 16

    def basis(self, order: int) -> AgePolynomials:
        """The first `order` polynomials."""
        if order > self.has_age.count(1):
            raise MortcoreError(
                f"Order {order} needs deaths at {order} or more ages, but there are "
                f"{self.has_age.count(1)}. Lower the order or use more ages."
            )
        return _basis(self.data.ages.tobytes(), self.data.age_widths.tobytes(), self.has_age, order)

    def _panel(self, basis: AgePolynomials, gaussian: bool) -> _local_linear.Panel:
        return _local_linear.Panel(
            self.values, self.weights, basis.values, self.separable, gaussian
        )

    def cross_validate(
        self, order: int, gaussian: bool, leave_out: str
    ) -> tuple[FloatArray, FloatArray]:
        """The candidate bandwidths and their scores; infinite where one is too small."""
        return self._choose(self._panel(self.basis(order), gaussian), order, gaussian, leave_out)[1]

    def _choose(
        self, panel: _local_linear.Panel, order: int, gaussian: bool, leave_out: str
    ) -> tuple[float, tuple[FloatArray, FloatArray]]:
        """The best bandwidth by cross-validation, and then all the candidates and their scores."""
        grid = _bandwidth_grid(len(self.has_year), gaussian)
        scores = np.empty(len(grid))
        best = panel.cross_validate(grid, LEAVE_OUT.index(leave_out), scores)
        if best < 0:
            raise MortcoreError(
                f"No bandwidth can fit order {order} with one {leave_out} left out: too few cells "
                f"have deaths in {self.data.describe()}. Lower the order, or use more data."
            )
        return float(grid[best]), (grid, scores)

    def smooth(
        self, order: int, bandwidth: float | None, gaussian: bool, leave_out: str
    ) -> SmoothedCoefficients:
        """Fit at `bandwidth`, or at the one that cross-validation prefers."""
        basis, curve = self.basis(order), None
        panel = self._panel(basis, gaussian)
        if bandwidth is None:
            bandwidth, curve = self._choose(panel, order, gaussian, leave_out)
        paths = np.empty((2, order, len(self.has_year)))
        n_params = panel.smooth(bandwidth, paths)
        if math.isnan(n_params):
            raise _bandwidth_error(panel, bandwidth, paths)
        return SmoothedCoefficients(basis, paths, bandwidth, n_params, curve)

    def rough_fit(self) -> FloatArray:
        """Values to fill missing logits: each age's mean, plus smooth changes of low order.

        They are needed before the order is chosen, and a low order cannot swing wildly.
        """
        present = ~np.isnan(self.values)
        totals = np.where(present, self.values, 0.0).sum(axis=1)
        means = (totals / np.maximum(present.sum(axis=1), 1))[:, None]
        changes, years = self.values - means, len(self.has_year)
        for order in range(min(_ROUGH_ORDER, self.has_age.count(1)), 0, -1):
            basis, paths = self.basis(order).values, np.empty((2, order, years))
            panel = _local_linear.Panel(changes, self.weights, basis, False, False)
            for doubling in range(years.bit_length()):
                if panel.smooth(_ROUGH_BANDWIDTH * 2**doubling, paths) > 0:
                    return means + basis.T @ paths[0]
        raise MortcoreError(
            f"Too few cells have deaths in {self.data.describe()}. Use more ages and years."
        )

    def yearly(
        self, basis: AgePolynomials, stand_ins: Callable[[], FloatArray]
    ) -> tuple[FloatArray, FloatArray]:
        """Each year's own coefficients, (years, order), and the residuals that they leave.

        A cell counts in proportion to its weight, and `stand_ins()` make up the rest of it; a
        separable surface needs none. A year without logits has NaN coefficients.
        """
        values = self.values
        if not self.separable:
            smooth = stand_ins()
            share = self.weights / self.top_weight
            values = np.where(np.isnan(values), smooth, smooth + share * (values - smooth))
        if 0 not in self.has_age and 0 not in self.has_year:
            series = values.T @ basis.values.T
            return series, values - basis.values.T @ series.T
        has_age, has_year = np.frombuffer(self.has_age, bool), np.frombuffer(self.has_year, bool)
        kept = has_age[:, None] & has_year
        series = np.where(kept, values, 0.0).T @ basis.values.T
        series[~has_year] = np.nan
        return series, np.where(kept, values - basis.values.T @ series.T, 0.0)


def _bandwidth_error(
    panel: _local_linear.Panel, bandwidth: float, paths: FloatArray
) -> MortcoreError:
    """The error for a bandwidth that cannot fit, with the smallest that can."""
    _, order, years = paths.shape
    steps = range(int(min(bandwidth, years) / _STEP) + 1, int(2 * years / _STEP) + 1)
    first = bisect_left(steps, True, key=lambda step: panel.smooth(step * _STEP, paths) > 0)
    if first == len(steps):
        return MortcoreError(
            f"No bandwidth can fit order {order}: too few cells have deaths. Lower the order, or "
            "use more ages and years."
        )
    return MortcoreError(
        f"A bandwidth of {bandwidth:g} years leaves some year with too few cells in reach to fit "
        f"order {order}. The smallest that works, in quarter years, is {steps[first] * _STEP:g}."
    )


@lru_cache(maxsize=256)
def _bandwidth_grid(years: int, gaussian: bool) -> FloatArray:
    """Quarter years up to 20, then steps of about a tenth up to the span of the data."""
    grid = np.arange(0.5 if gaussian else 1.25, min(years, _FINE_UP_TO) + 0.3, _STEP).tolist()
    while grid[-1] < min(years, _WIDEST):
        grid.append(float(round(grid[-1] * 1.1)))
    return read_only(np.array(grid))


@lru_cache(maxsize=128)
def _basis(starts: bytes, widths: bytes, has_age: bytes, order: int) -> AgePolynomials:
    """Orthonormalise the powers of age by Gram–Schmidt. The arguments are bytes, for the cache."""
    ages = np.frombuffer(starts, np.int64) + (np.frombuffer(widths, np.int64) - 1) / 2
    used, centred = np.frombuffer(has_age, bool), ages - ages.mean()
    # Each polynomial is held as its values followed by its coefficients on 1, x, x², …
    rows = np.zeros((order, len(ages) + order))
    values, powers = rows[:, : len(ages)], rows[:, len(ages) :]
    values[0] = powers[0, 0] = 1.0
    for k in range(order):
        if k:
            values[k], powers[k, 1:] = centred * values[k - 1], powers[k - 1, :-1]
        for _ in range(2):  # The second sweep removes the rounding errors of the first.
            rows[k] -= (values[:k, used] @ values[k, used]) @ rows[:k]
        rows[k] /= np.linalg.norm(values[k, used])
    to_powers = powers.T.copy()
    to_powers[0] = values.mean(axis=1)  # The paper centres every term but the first.
    return AgePolynomials(read_only(values.copy()), read_only(to_powers))
