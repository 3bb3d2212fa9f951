"""Fits log m = α(x) + β(x) (t − mean t) + κ(t) + γ(t − x) by penalised Poisson likelihood."""

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.engine.newton import Solution
from mortcore.smoothing.solver import Observations

TERMS = ("alpha", "beta", "kappa", "gamma")
ORDERS = (3, 3, 2, 3)
"""The order of the differences that are penalised in each term. A polynomial of lower degree has no
penalty, so κ and γ are constrained to contain none."""

_MOST_STEPS, _MOST_HALVINGS = 100, 30
_LEAST_GAIN = 1e-6
# The young get this share of the smoothing, since no stiff curve can follow infancy and the teens.
_SHARE_WHEN_YOUNG = 1e-7


class Design:
    """Which parameter of each term a cell has, and what multiplies it."""

    def __init__(self, data: Surface) -> None:
        ages, years = data.shape
        self.sizes = (ages, ages, years, ages + years - 1)
        self.starts = np.cumsum([0, *self.sizes])
        row, column = np.indices(data.shape).reshape(2, -1)
        own = np.array([row, row, column, column + data.diagonal_shifts()[row]])
        self._places: IntArray = own + self.starts[:-1, None]
        self._factors = np.ones(own.shape)
        self._factors[1] = column - (years - 1) / 2

    def predictor(self, parameters: FloatArray) -> FloatArray:
        """The log rate of each cell."""
        return np.einsum("tc,tc->c", self._factors, parameters[self._places])

    def gradient(self, scores: FloatArray) -> FloatArray:
        """X's, for a score s in each cell."""
        return _totals(self._places, self._factors * scores, self.starts[-1])

    def curvature(self, weights: FloatArray) -> FloatArray:
        """X'WX, for a weight in each cell."""
        size = self.starts[-1]
        pairs = self._places[:, None] * size + self._places
        products = self._factors[:, None] * (self._factors * weights)
        return _totals(pairs, products, size * size).reshape(size, size)


def _totals(places: IntArray, values: FloatArray, size: int) -> FloatArray:
    return np.asarray(np.bincount(places.ravel(), values.ravel(), size), float)


def solve(data: Surface, smoothing: tuple[float, ...], smooth_from: int) -> Solution:
    """Newton's method on all the terms at once, inside the constraints.

    The constraints cannot be imposed afterwards, since removing γ's quadratic moves it into κ and
    so changes the penalty. They border the matrix of each step, as five Lagrange multipliers.
    """
    design = Design(data)
    size = design.starts[-1]
    differences = np.zeros((size, size))  # scaled, so that the penalty is their sum of squares
    bordered, border = np.zeros((size + 5, size + 5)), size
    for term, (start, count, order) in enumerate(
        zip(design.starts, design.sizes, ORDERS, strict=False)
    ):
        own, weights = slice(start, start + count), np.full(count - order, 10 ** smoothing[term])
        if term < 2:
            weights[data.ages[:-order] < smooth_from] *= _SHARE_WHEN_YOUNG
        block = np.sqrt(weights)[:, None] * np.diff(np.eye(count), order, axis=0)
        differences[start : start + len(block), own], bordered[own, own] = block, block.T @ block
        if term > 1:
            constraints = np.vander(np.linspace(-1, 1, count), order) * data.cells.deaths.mean()
            multipliers, border = slice(border, border + order), border + order
            bordered[own, multipliers], bordered[multipliers, own] = constraints, constraints.T

    def system(weights: FloatArray) -> FloatArray:
        matrix = bordered.copy()
        matrix[:size, :size] += design.curvature(weights)
        return matrix

    def step_for(weights: FloatArray, gradient: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.solve(system(weights), np.pad(gradient, (0, 5)))[:size], float)

    def evaluate(parameters: FloatArray) -> tuple[float, FloatArray]:
        """The penalised deviance, and the expected deaths."""
        fitted = design.predictor(parameters)
        expected = exposures * np.exp(np.minimum(fitted, 50.0))
        deviance = 2 * (deaths @ (log_rates - fitted) + (expected - deaths).sum())
        return deviance + np.square(differences @ parameters).sum(), expected

    log_rates, deaths, exposures = (np.ravel(each) for each in Observations.of(*data.cells))  # type: ignore[arg-type]
    parameters = step_for(deaths, design.gradient(deaths * log_rates))
    (objective, expected), gain, steps = evaluate(parameters), np.inf, 0
    while abs(gain) > _LEAST_GAIN and steps < _MOST_STEPS:
        gradient = design.gradient(deaths - expected) - differences @ parameters @ differences
        step, ceiling = step_for(expected, gradient), objective + 1e-9 * (objective + deaths.sum())
        gain, steps = float(step @ gradient), steps + 1
        for _ in range(_MOST_HALVINGS):
            objective, expected = evaluate(parameters + step)
            if objective <= ceiling:
                break
            step /= 2
        parameters += step
    dimension = np.sum(np.linalg.inv(system(expected))[:size, :size] * design.curvature(expected))
    estimates = dict(zip(TERMS, np.split(parameters, design.starts[1:-1]), strict=True))
    return Solution(estimates, float(dimension), bool(abs(gain) <= _LEAST_GAIN), steps)
