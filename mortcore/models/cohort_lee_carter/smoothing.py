"""Penalised fits, their effective dimension, and the search for the penalties of least BIC."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.engine import newton
from mortcore.engine.predictor import FREE, CohortEffect, Predictor
from mortcore.estimation import diagnostics
from mortcore.kernels import _smoother

Penalties = tuple[float, ...]
"""λ for the level, then for each loading."""

# The default grid, in powers of ten. Its ends are as good as no penalty and a straight line.
_LOWEST, _HIGHEST = -2.0, 10.0
_COARSE = (0.0, 2.0, 4.0, 6.0, 8.0)
_STRIDES = (1.0, 0.5)
_LEAST_GAIN = 0.01  # a smaller fall in BIC is ignored, since rounding could then steer the search


class Trial(NamedTuple):
    """The fit under one choice of penalties."""

    penalties: Penalties
    solution: newton.Solution
    """Its `n_params` is the effective dimension."""
    deviance: float
    bic: float
    """Deviance + dimension × log(cells); infinite if the fit did not converge."""


def expected_deaths(data: Surface, predictor: FloatArray) -> FloatArray:
    """Each cell's weighted expected deaths, which is its information about its log rate."""
    _, exposures, weights = data.cells
    rates = np.exp(np.minimum(predictor, 50.0))
    return np.where((weights > 0) & (rates > 0), weights * exposures * rates, 0.0)


class PenaltySearch:
    """Fits one surface under many penalties, each from the nearest fit so far."""

    def __init__(
        self,
        data: Surface,
        components: int,
        period_effect: bool,
        first_row: int,
        start: newton.Estimates | None = None,
    ) -> None:
        # The likelihood is nearly flat along the period effect's trend, so that is held at zero.
        effect = CohortEffect(detrend_degree=1) if period_effect else None
        self._predictor = Predictor(
            data.midpoints(), level=True, period=[FREE] * components, cohort=effect
        )
        self._data, self._first_row, self._start = data, first_row, start
        self._log_cells = math.log(np.count_nonzero(data.cells.weights))
        self.trials: dict[Penalties, Trial] = {}
        self._starts: dict[tuple[float, ...], newton.Estimates] = {}

    @property
    def best(self) -> Trial:
        """The trial of least BIC."""
        return min(self.trials.values(), key=lambda trial: trial.bic)

    def fit(self, penalties: Penalties) -> Trial:
        """The trial of these penalties, which is made only once."""
        if penalties not in self.trials:
            smoothing = newton.Smoothing(np.array(penalties), self._first_row)
            place = tuple(map(math.log1p, penalties))
            nearest = min(self._starts, key=partial(math.dist, place), default=place)
            start = self._starts.get(nearest, self._start)
            solution = newton.solve(
                self._predictor, "poisson-log", self._data, start, smoothing=smoothing
            )
            if solution.converged:
                self._starts[place] = solution.estimates
            predictor = newton.surface_of(solution.estimates, self._data)
            deviance = diagnostics.goodness("poisson-log", self._data, predictor).deviance
            dimension = self._dimension(solution.estimates, predictor, smoothing)
            bic = deviance + dimension * self._log_cells if solution.converged else math.inf
            solution = solution._replace(n_params=dimension)
            self.trials[penalties] = Trial(penalties, solution, deviance, bic)
        return self.trials[penalties]

    def try_all(self, values: Sequence[float]) -> None:
        """Try every combination of `values`, but for those that only swap the components."""
        ordered, components = sorted(set(values)), len(self._predictor.period)
        for level in ordered:
            for loadings in itertools.combinations_with_replacement(ordered, components):
                self.fit((level, *loadings))

    def scan(self) -> None:
        """Try the whole range of each penalty in turn, the others at their best so far."""
        powers = [_COARSE[1]] * (len(self._predictor.period) + 1)
        for axis in reversed(range(len(powers))):
            line = ([*powers[:axis], power, *powers[axis + 1 :]] for power in _COARSE)
            powers = min(line, key=self._bic_at)

    def descend(self, penalties: Penalties) -> None:
        """Walk downhill from `penalties` along the axes of ever finer grids."""
        powers = [round(2 * math.log10(value)) / 2 for value in penalties]
        lowest = self._bic_at(powers)
        for stride in _STRIDES:
            before = math.inf
            while lowest < before:
                before = lowest
                for axis, step in itertools.product(range(len(powers)), (stride, -stride)):
                    while True:
                        moved = [*powers[:axis], powers[axis] + step, *powers[axis + 1 :]]
                        if not (score := self._bic_at(moved)) < lowest - _LEAST_GAIN:
                            break
                        powers, lowest = moved, score

    def table(self) -> FloatArray:
        """A row for each trial: its penalties, deviance, dimension and BIC."""
        trials = self.trials.values()
        rows = sorted((*t.penalties, t.deviance, t.solution.n_params, t.bic) for t in trials)
        return np.array(rows)

    def _bic_at(self, powers: Iterable[float]) -> float:
        """The BIC at these powers of ten, kept within the grid and with the loadings' in order."""
        level, *loadings = (10.0 ** min(max(power, _LOWEST), _HIGHEST) for power in powers)
        return self.fit((level, *sorted(loadings))).bic

    def _dimension(
        self, estimates: newton.Estimates, predictor: FloatArray, smoothing: newton.Smoothing
    ) -> float:
        """Each block's trace((H + P)⁻¹ H), less two constraints for each index."""
        indices = estimates["indices"]
        known = np.isfinite(indices)
        squares = np.ones((len(indices) + 1, indices.shape[1]))
        squares[1:] = np.where(known, indices, 0.0) ** 2
        information = squares @ expected_deaths(self._data, predictor).T
        dimension = _smoother.effective_dimension(information, *smoothing)
        dimension += int(known.sum()) - 2 * len(indices)
        if "effect" in estimates:
            dimension += int(np.isfinite(estimates["effect"]).sum()) - 2
        return dimension
