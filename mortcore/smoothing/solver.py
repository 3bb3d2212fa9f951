"""Fits a smooth surface by penalised likelihood, and scores how smooth it is."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray, IntArray
from mortcore.errors import MortcoreError
from mortcore.kernels import _penalised
from mortcore.smoothing.margins import Margin, consecutive

_CONVERGED, _UNFINISHED, _SINGULAR = range(3)
_EXACT = 1e-12  # the gain in deviance at which Newton's method stops
_MOST_PENALTY_RATIO = 1e15  # of penalty to information, past which the data are lost in rounding
# In multiplications. That is ample for any real table, and more would seem to hang.
_MOST_WORK = 4e11
_FACTORINGS_IN_A_FIT = 10


class Observations(NamedTuple):
    """Normal `values` with precisions `weights`, as tables with ages down.

    With `exposures`, the `weights` are Poisson deaths and the `values` their log rates.
    """

    values: FloatArray
    weights: FloatArray
    exposures: FloatArray | None = None

    @classmethod
    def of(cls, deaths: FloatArray, exposures: FloatArray, weights: FloatArray) -> "Observations":
        """Poisson deaths, from a surface's cells. A cell with no deaths has the value 0."""
        rates = np.divide(deaths, exposures, out=np.ones(deaths.shape), where=deaths > 0)
        return cls(np.log(rates), weights * deaths, weights * exposures)


class Smooth(NamedTuple):
    """A fitted surface. Its tables have ages down."""

    coefficients: FloatArray
    surface: FloatArray
    variances: FloatArray
    deviance: float
    dimension: float
    """The effective number of parameters."""
    dispersion: float
    converged: bool
    iterations: int


class Smoother:
    """Minimises the deviance + Σ smoothing × squared differences of the coefficients.

    Smoothing is a pair: down the ages, and across. Each solution starts from the one before.
    `by_column` orders the factor so that `covariance` is cheapest for the last columns.
    """

    def __init__(
        self,
        margins: tuple[Margin, Margin],
        observations: Observations,
        *,
        overdispersed: bool = False,
        by_column: bool = False,
    ) -> None:
        self.margins = margins
        rows, columns = (margin.basis.shape[1] for margin in margins)
        self.information = float(observations.weights.sum()) / (rows * columns)
        """About how precise a coefficient is without a penalty."""
        self._stiffness = [np.abs(each.differences[-1:]).sum() ** 2 for each in margins]
        _, weights, exposures = observations
        self._poisson, self._overdispersed = exposures is not None, overdispersed
        self._cells = int(np.count_nonzero(weights if exposures is None else exposures))
        # The matrix's bandwidth grows with the inner margin, so the shorter one is made inner.
        self._transposed = by_column or columns > rows
        self._order = slice(None, None, -1 if self._transposed else 1)
        self._layout = margins[::-1] if self._transposed else margins
        self.check_work(_FACTORINGS_IN_A_FIT)
        _check_determined(margins, weights)
        outer, inner = ((margin.basis, margin.differences) for margin in self._layout)
        cells = (self._oriented(table).T for table in observations if table is not None)
        self._system = _penalised.System(outer, inner, *cells)
        self._cold, self._steps = True, 0

    @classmethod
    def of_table(cls, values: FloatArray, weights: FloatArray, order: tuple[int, int]) -> Self:
        """For normal values on an even grid, with a coefficient for each cell."""
        down, across = map(consecutive, values.shape, order)
        return cls((down, across), Observations(values, weights))

    def check_work(self, factorings: int) -> None:
        """Refuse a surface whose curvature would take too long to factor this many times."""
        outer = self._layout[0]
        sizes = [margin.basis.shape[1] for margin in self._layout]
        # A coefficient is tied to those that share a cell or a difference with it.
        tied = max(np.count_nonzero(each[-1:]) for each in (outer.basis, outer.differences)) - 1
        bandwidth = max(tied, 1) * sizes[1]
        decompositions = 10 * sum(size**3 for size in sizes)  # of each margin's penalty
        work = float(factorings) * math.prod(sizes) * bandwidth**2 + decompositions
        if work > _MOST_WORK:
            down, across = sizes[self._order]
            raise MortcoreError(
                f"Smoothing {down:,} × {across:,} coefficients would take {work:.1e} "
                f"multiplications, past the limit of {_MOST_WORK:.0e}.",
                "Use fewer ages or years, or a PSpline with fewer segments.",
            )

    def _oriented(self, table: NDArray[Any]) -> NDArray[Any]:
        """Convert a table between the caller's (ages, columns) and the kernel's (outer, inner)."""
        return table.T if self._transposed else table

    @property
    def coefficients(self) -> FloatArray:
        """Those of the last solution. Set them to start from elsewhere."""
        return self._oriented(self._system.coefficients).copy()

    @coefficients.setter
    def coefficients(self, start: FloatArray) -> None:
        self._system.coefficients[:] = self._oriented(start)
        self._cold = False

    def solve(self, smoothing: FloatArray, tolerance: float = _EXACT) -> None:
        """Find the coefficients, and factor their curvature."""
        outer, inner = smoothing[self._order]
        status, steps, self._deviance, squares, self._log_determinant = self._system.fit(
            outer, inner, self._cold, tolerance
        )
        too_stiff = smoothing @ self._stiffness > _MOST_PENALTY_RATIO * self.information
        if status == _SINGULAR or too_stiff:
            shown = " and ".join(f"{each:g}" for each in smoothing if each) or "0"
            raise MortcoreError(
                f"Smoothing of {shown} leaves some rates undetermined: it is too little to fill "
                "the empty cells, or so much that rounding drowns the data. Let it be chosen."
            )
        self._smoothing, self._penalties = smoothing, smoothing * squares[self._order]
        self._cold, self._converged = False, status == _CONVERGED
        self._steps += steps

    def fit(self, smoothing: FloatArray) -> Smooth:
        """The solution with its variances."""
        self.solve(smoothing)
        shrinkage, variances = self._invert(with_variances=True)
        dimension = float(self._system.coefficients.size - shrinkage.sum())
        dispersion = self._dispersion(self._deviance, self._cells - dimension)
        return Smooth(
            self.coefficients,
            self._oriented(self._system.surface.T).copy(),
            np.ascontiguousarray(dispersion * self._oriented(variances.T)),
            self._deviance,
            dimension,
            dispersion,
            self._converged,
            self._steps,
        )

    def covariance(self, some: IntArray, others: IntArray) -> FloatArray:
        """After `solve`: a block of the inverse curvature, by flat positions in `coefficients`."""
        shape = self._system.coefficients.shape
        places = self._oriented(np.arange(math.prod(shape)).reshape(shape)).ravel()
        first = min(places[some].min(), places[others].min())
        units = (places[some, None] == np.arange(first, len(places))).astype(float)
        return self._system.solve(units, first)[:, places[others] - first]

    def bic(self, smoothing: FloatArray, tolerance: float = _EXACT) -> float:
        """The deviance + log(cells) × the effective dimension."""
        self.solve(smoothing, tolerance)
        dimension = self._system.coefficients.size - self._invert(with_variances=False)[0].sum()
        return self._scaled(self._deviance, self._cells) + math.log(self._cells) * dimension

    def laml(
        self, smoothing: FloatArray, tolerance: float = _EXACT
    ) -> tuple[float, FloatArray, FloatArray]:
        """Laplace's approximation to minus the log marginal likelihood.

        Two positive pairs follow it. The first less the second is its gradient by the logarithms
        of the smoothing.
        """
        self.solve(smoothing, tolerance)
        down, across = (m.modes[0] * each for m, each in zip(self.margins, smoothing, strict=True))
        prior = down[:, None] + across
        freedom = self._cells - int(np.count_nonzero(prior == 0))
        prior[prior == 0] = 2 * math.pi
        misfit = self._deviance + self._penalties.sum()
        value = self._scaled(misfit, freedom) + self._log_determinant - np.log(prior).sum()
        rising = self._penalties / self._dispersion(misfit, freedom)
        falling = np.array([(down @ (1 / prior)).sum(), ((1 / prior) @ across).sum()])

        system = self._system
        outer, inner = (margin.basis for margin in self._layout)
        moves = system.solve(system.pulls.reshape(2, -1))[self._order]
        shrinkage, variances = self._invert(with_variances=True)
        if self._poisson:
            # The determinant follows the fit, through the expected deaths: over the last step,
            # which came after the factor, and as the smoothing changes.
            leverage = (outer.T @ (variances * system.information).T @ inner).ravel()
            value += leverage @ system.last_step.ravel()
            falling += smoothing * (moves @ leverage)
        return float(value) / 2, rising / 2, (falling - shrinkage) / 2

    def _invert(self, with_variances: bool) -> tuple[FloatArray, FloatArray]:
        """How many parameters each penalty takes away, and the kernel's variances."""
        traces, variances = self._system.invert(with_variances)
        return self._smoothing * traces[self._order], variances

    def _dispersion(self, misfit: float, count: float) -> float:
        return max(float(misfit) / max(count, 1.0), 1.0) if self._overdispersed else 1.0

    def _scaled(self, misfit: float, count: float) -> float:
        """Minus twice the quasi-likelihood of `count` cells, at their best dispersion."""
        dispersion = self._dispersion(misfit, count)
        return misfit / dispersion + count * math.log(dispersion)


def _check_determined(margins: tuple[Margin, Margin], weights: FloatArray) -> None:
    """The cells with deaths must settle every shape that no penalty holds."""
    down, across = (np.einsum("pi,pj->ijp", *[margin.unpenalised] * 2) for margin in margins)
    gram = np.einsum("ijc,klc->ikjl", down @ (weights > 0), across)
    sizes = np.linalg.eigvalsh(gram.reshape(len(down) * len(across), -1))
    if not sizes[0] > 1e-13 * sizes[-1]:
        raise MortcoreError(
            f"Only {np.count_nonzero(weights):,} cells have deaths, in too few ages or years to "
            "settle a smooth surface. Use more data, or a lower order."
        )


def whittaker(
    values: FloatArray, weights: FloatArray, order: tuple[int, int], smoothing: tuple[float, float]
) -> FloatArray:
    """Smooth any table by least weighted squares, plus penalties on differences down and across.

    A value of weight zero is never read.
    """
    smoother = Smoother.of_table(np.where(weights > 0, values, 0.0), weights, order)
    smoother.solve(np.array(smoothing, dtype=float))
    return smoother.coefficients
