"""Simulated futures, drawn afresh from their seed whenever they are needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_PATHS, whole_number
from mortcore._replication import chosen_seed, seed_key, worker_count
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.grid import Closing, Grid
from mortcore.actuarial.paths import Paths, as_slice, empty_paths
from mortcore.kernels._libmortcore import probabilities
from mortcore.projection.lookup import ClosedForecast, ModelCells
from mortcore.projection.simulation import SimulatedCells

if TYPE_CHECKING:
    from mortcore.projection.forecast import Forecast


class Scenarios(Basis[FloatArray]):
    """Paths of future rates. Made by `Forecast.simulate`.

    Only the seed is kept. Path p is the same whatever the number of paths, the horizon, the
    chunk size or the number of workers. Arrays have paths along their last axis.
    """

    def __init__(
        self, forecast: Forecast, paths: int, seed: int | None, workers: int | None
    ) -> None:
        self._forecast = forecast
        self._size = whole_number("The number of paths", paths, 1, MAX_PATHS)
        self.seed = chosen_seed(seed)
        """The seed that was given or drawn, which repeats these paths."""
        self._key = seed_key(self.seed, "paths")
        worker_count(workers)
        self._workers = workers

    def __len__(self) -> int:
        return self._size

    @property
    def ages(self) -> IntArray:
        """The ages of the rows."""
        return self._forecast.ages

    @property
    def years(self) -> IntArray:
        """The projected calendar years."""
        return self._forecast.years

    @property
    def rates(self) -> FloatArray:
        """Every path's central death rates, as (ages, years, paths). See also `chunks`.

        They are drawn afresh each time, so keep the array rather than ask again in a loop.
        """
        cube, cells = empty_paths(self._forecast.rate_array.size, len(self)), self._every_cell()

        def fill(paths: range) -> None:
            if paths.step == 1:
                cells.fill(paths, cube, paths.start)
            else:
                cube[:, as_slice(paths)] = cells.rates(paths)

        self._paths().each(2_048, fill)
        return cube.reshape(len(self.ages), -1, len(self))

    @property
    def q(self) -> FloatArray:
        """One-year death probabilities, 1 − exp(−m), in the shape of `rates`."""
        return probabilities(self.rates)

    def chunks(
        self, size: int = 128, *, closure: Closure | None = None, close_from: int | None = None
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Go through `rates` a few paths at a time, so as to need little memory.

        Parameters
        ----------
        size : int, default 128
            The most paths in a chunk.
        closure : {"kannisto", "gompertz", "constant", "truncate"}, optional
            With a closure, the rows are every single age from the first to the open one.
        close_from : int, optional
            The age from which the closure replaces the given rates.

        Yields
        ------
        which : slice
            The paths of this chunk. Those of a bootstrap have a step.
        rates : numpy.ndarray
            Their central death rates, as (ages, years, paths).
        """
        read: Callable[[range], FloatArray]
        if closure is None and close_from is None:
            read = self._every_cell().rates
        else:
            grid = self.grid(Closing(closure or Closing().closure, close_from))
            ages, years = np.meshgrid(grid.ages_from(grid.first_age), self.years, indexing="ij")
            read = grid.lookup(ages.ravel(), years.ravel()).rates
        for paths in self._paths().chunks(whole_number("size", size)):
            yield as_slice(paths), read(paths).reshape(-1, self._forecast.horizon, len(paths))

    def grid(self, closing: Closing) -> Grid:
        """The forecast's cells, on every path."""
        return ClosedForecast(self._forecast, closing).grid(self._paths(), self._simulator)

    def _paths(self) -> Paths:
        """Paths are dealt in turn to a bootstrap's replicates."""
        stride = len(self._forecast.distribution.variants)
        return Paths(len(self), self.seed, self._workers, stride)

    def _simulator(self, cells: ModelCells) -> Callable[[range], FloatArray]:
        steps = cells.columns - len(self._forecast.data.columns)
        projections = cells.forecast.distribution.variants
        return SimulatedCells(projections, self._key, cells.rows, steps, cells.cell_rates).rates

    def _every_cell(self) -> SimulatedCells:
        central, projections = self._forecast.rate_array, self._forecast.distribution.variants
        rows, steps = np.indices(central.shape).reshape(2, -1)
        return SimulatedCells(projections, self._key, rows, steps, central.ravel())

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        return {"paths": len(self), "seed": self.seed, "forecast": self._forecast}

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self):,} paths, seed {self.seed}, of {self._forecast!r}>"
