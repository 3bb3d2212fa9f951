"""Chooses the smoothing, by a search over its logarithms."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.smoothing.solver import Smoother

Objective = Callable[[FloatArray], tuple[float, FloatArray, FloatArray]]
"""Gives the value, the gradient, and a guess at the diagonal of the curvature."""

_LOOSEST = 1e-4
_STIFFEST = 1e8  # times a coefficient's information; beyond it, rounding swamps the criterion
_SCAN = np.log([1e6, 1e4, 1e2, 1.0, 1e-2])
_FINITE_DIFFERENCE = 1e-4
_USUAL_CURVATURE = 8.0
_LONGEST_STEP = 4.0
_LEAST_GAIN = 1e-6
_MOST_TRIALS = 100
# About how often each search factors the curvature.
_FACTORINGS_FOR_BIC, _FACTORINGS_FOR_LIKELIHOOD = 100, 20


def by_bic(smoother: Smoother) -> FloatArray:
    """The smoothing with the lowest BIC, which often has several minima, so a scan comes first."""

    def objective(logs: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        steps = _FINITE_DIFFERENCE * np.eye(3, 2, -1)  # no step, then one along each axis
        value, *moved = (smoother.bic(np.exp(logs + step), 1e-9) for step in steps)
        slope = (np.array(moved) - value) / _FINITE_DIFFERENCE
        # Towards endless smoothing the BIC levels off, with a curvature as small as its slope.
        return value, slope, np.minimum(np.abs(slope) + 1e-6, _USUAL_CURVATURE)

    smoother.check_work(_FACTORINGS_FOR_BIC)
    scan = np.array(list(product(_SCAN, _SCAN)))
    start = min(scan, key=lambda logs: smoother.bic(np.exp(logs), 10.0))
    return _descend(smoother, objective, start)


def by_likelihood(smoother: Smoother) -> FloatArray:
    """The smoothing with the highest marginal likelihood."""

    def objective(logs: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        value, rising, falling = smoother.laml(np.exp(logs), 1.0)
        # With this curvature, the step is Fellner and Schall's: log(falling / rising).
        high, low = np.maximum(np.sort([rising, falling], axis=0)[::-1], 1e-12)
        return value, rising - falling, (high - low + 1e-9 * low) / (np.log(high / low) + 1e-9)

    smoother.check_work(_FACTORINGS_FOR_LIKELIHOOD)
    start = np.full(2, math.log(1000.0))
    if not len(smoother.margins[1].differences):  # few data may give two peaks, and a scan is cheap
        scan = np.linspace(*_bounds(smoother)[::-1], 15)
        start[0] = min(scan, key=lambda log: objective(np.array([log, 0.0]))[0])
    return _descend(smoother, objective, start)


def _bounds(smoother: Smoother) -> tuple[float, float]:
    """The least and the greatest log smoothing that a search may try."""
    return math.log(_LOOSEST), math.log(_STIFFEST * max(smoother.information, 1.0))


def _descend(smoother: Smoother, objective: Objective, point: FloatArray) -> FloatArray:
    """The smoothing at the nearest minimum, by BFGS steps that stop at the bounds."""
    low, high = _bounds(smoother)
    penalised = np.array([len(margin.differences) > 0 for margin in smoother.margins])
    value, slope, guess = objective(point)
    curvature, radius = np.diag(guess), _LONGEST_STEP
    for _ in range(_MOST_TRIALS):
        free = penalised & np.where(slope > 0, point > low, point < high)
        step = np.linalg.solve(np.where(free & free[:, None], curvature, np.eye(2)), -slope * free)
        step *= radius / max(np.abs(step).max(), radius)
        if -slope @ step < _LEAST_GAIN:
            break
        trial = np.clip(point + step, low, high)
        new_value, new_slope, new_guess = objective(trial)
        step, slope_change = trial - point, new_slope - slope
        if new_value < value:
            curvature *= np.outer(*[np.sqrt(new_guess / guess)] * 2)
            point, value, slope, guess = trial, new_value, new_slope, new_guess
            radius = min(2 * radius, _LONGEST_STEP)
        else:
            radius = np.abs(step).max() / 2
        if step @ slope_change > 0:
            expected = curvature @ step
            curvature += np.outer(slope_change, slope_change) / (step @ slope_change)
            curvature -= np.outer(expected, expected) / (step @ expected)
        else:
            curvature /= 4
    return np.exp(point) * penalised
