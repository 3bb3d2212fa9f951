"""Simulated futures, drawn afresh from their seed whenever they are needed."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_PATHS, whole_number
from mortcore._replication import chosen_seed, seed_key, worker_count
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.grid import Closing, Grid
from mortcore.actuarial.paths import Paths, as_slice, chunk_size, empty_paths
from mortcore.projection.gaussian import Projection, from_rates
from mortcore.projection.lookup import ClosedForecast, ModelCells

if TYPE_CHECKING:
    from mortcore.projection.forecast import Forecast

_SOURCES = ("process", "drift", "parameter")


class _Cells:
    """Some cells of a projection, laid out for the kernels.

    A negative step is a past year, whose rate is in `central` and is the same on every path.
    """

    def __init__(
        self, projection: Projection, rows: IntArray, steps: IntArray, central: FloatArray
    ) -> None:
        future, steps = steps >= 0, np.maximum(steps, 0)
        self._logit = projection.link == "logit"
        self._centre = projection.centre[rows, steps]
        if not future.all():
            self._centre[~future] = from_rates(projection.link, central[~future])
        self._draws: list[tuple[np.uint64, int, FloatArray, slice]] = []
        loadings, slots = [], []
        self.index_count, seen = 1, [0] * len(_SOURCES)  # index 0 is always zero
        for driver in projection.drivers:
            # Numbered within its source, so that dropping one source leaves the others' draws.
            source = _SOURCES.index(driver.source)
            number = seen[source] * len(_SOURCES) + source if driver.identity is None else 0
            seen[source] += 1
            places = steps if driver.shifts is None else steps + driver.shifts[rows]
            response = np.array(driver.response[: places.max() + 1], dtype=float, order="C")
            by_year = driver.loadings.ndim == 3
            weights = driver.loadings[:, rows, steps] if by_year else driver.loadings[:, rows]
            start = self.index_count
            self.index_count += len(weights) * len(response)
            part = slice(start, self.index_count)
            self._draws.append((_identity_bits(driver.identity), number, response, part))
            loadings.append(np.where(future, weights, 0.0).T)
            slots.append(places[:, None] + np.arange(start, self.index_count, len(response)))
        padding = np.zeros((len(rows), max(2 - sum(part.shape[1] for part in slots), 0)), np.int64)
        self._loadings = np.ascontiguousarray(np.hstack([*loadings, padding]), dtype=float)
        self._slots = np.ascontiguousarray(np.hstack([*slots, padding]))

    def fill(self, key: np.uint64, paths: range, out: FloatArray, offset: int = 0) -> None:
        """Write the rates of `paths` across `out`, from the column `offset`."""
        from mortcore.kernels.scenarios import draw_indices, fill_rates

        size = chunk_size(self.index_count)
        for done in range(0, len(paths), size):
            some = paths[done : done + size]
            indices = empty_paths(self.index_count, len(some))
            indices[0] = 0
            for bits, number, response, part in self._draws:
                drawn = indices[part].reshape(-1, len(response), len(some))
                draw_indices(key ^ bits, number, some.start, some.step, response, drawn)
            layout = self._centre, self._loadings, self._slots
            fill_rates(*layout, indices, self._logit, out, offset + done)

    def rates(self, key: np.uint64, paths: range) -> FloatArray:
        """The rates of `paths`, as (cells, paths)."""
        out = empty_paths(len(self._centre), len(paths))
        self.fill(key, paths, out)
        return out


def _laid_out(
    forecast: Forecast, rows: IntArray, steps: IntArray, central: FloatArray
) -> Callable[[range], _Cells]:
    """A function that gives the cells of the projection which a chunk of paths is drawn from."""
    variants = forecast.distribution.variants
    cells = lru_cache(16)(lambda number: _Cells(variants[number], rows, steps, central))
    return lambda paths: cells(paths.start % len(variants))


def _identity_bits(identity: str | None) -> np.uint64:
    """What a driver's identity does to the key of its draws."""
    digest = b"" if identity is None else hashlib.blake2b(identity.encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest))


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
        self._key = np.uint64(seed_key(self.seed, "paths"))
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
        cube, cells_of = empty_paths(self._forecast.rate_array.size, len(self)), self._every_cell()

        def fill(paths: range) -> None:
            if paths.step == 1:
                cells_of(paths).fill(self._key, paths, cube, paths.start)
            else:
                cube[:, as_slice(paths)] = cells_of(paths).rates(self._key, paths)

        self._paths().each(2_048, fill)
        return cube.reshape(len(self.ages), -1, len(self))

    @property
    def q(self) -> FloatArray:
        """One-year death probabilities, 1 − exp(−m), in the shape of `rates`."""
        return -np.expm1(-self.rates)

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
            cells_of = self._every_cell()
            read = lambda paths: cells_of(paths).rates(self._key, paths)  # noqa: E731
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
        cells_of = _laid_out(cells.forecast, cells.rows, steps, cells.cell_rates)
        return lambda paths: cells_of(paths).rates(self._key, paths)

    def _every_cell(self) -> Callable[[range], _Cells]:
        central = self._forecast.rate_array
        rows, steps = np.indices(central.shape).reshape(2, -1)
        return _laid_out(self._forecast, rows, steps, central.ravel())

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self):,} paths, seed {self.seed}, of {self._forecast!r}>"
