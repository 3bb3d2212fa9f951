"""Simulated futures, drawn afresh from their seed whenever they are needed."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_PATHS, whole_number
from mortcore._replication import chosen_seed, seed_key, thread_map, worker_count
from mortcore.actuarial.closure import LEAST_OPEN_RATE, Closure
from mortcore.errors import DataWarning, MortcoreError
from mortcore.projection.gaussian import Projection, from_rates
from mortcore.projection.lookup import ClosedTable, Lookup
from mortcore.projection.valuing import Valuing, cohort_lookup

if TYPE_CHECKING:
    from mortcore.projection.forecast import Forecast

MAX_VALUES = 2**28
"""The most numbers in any one array of paths: 2 GiB."""
_CHUNK_VALUES = 2**18
_NOTABLE_SHARE = 0.001  # of paths: a fifth of the tail beyond a 99.5% quantile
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

        size = _chunk_size(self.index_count)
        for done in range(0, len(paths), size):
            some = paths[done : done + size]
            indices = _empty(self.index_count, len(some))
            indices[0] = 0
            for bits, number, response, part in self._draws:
                drawn = indices[part].reshape(-1, len(response), len(some))
                draw_indices(key ^ bits, number, some.start, some.step, response, drawn)
            layout = self._centre, self._loadings, self._slots
            fill_rates(*layout, indices, self._logit, out, offset + done)

    def rates(self, key: np.uint64, paths: range) -> FloatArray:
        """The rates of `paths`, as (cells, paths)."""
        out = _empty(len(self._centre), len(paths))
        self.fill(key, paths, out)
        return out


def _identity_bits(identity: str | None) -> np.uint64:
    """What a driver's identity does to the key of its draws."""
    digest = b"" if identity is None else hashlib.blake2b(identity.encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest))


def _empty(cells: int, paths: int) -> FloatArray:
    """An array that starts on a cache line, so that no vector straddles two."""
    values = cells * paths
    if values > MAX_VALUES:
        raise MortcoreError(
            f"These rates would take {values * 8 / 2**30:,.1f} GiB. Loop over chunks() of a few "
            "hundred paths, or call annuity() or life_expectancy(), which need little memory."
        )
    spare = np.empty(values + 8)
    start = -spare.__array_interface__["data"][0] % 64 // 8
    return spare[start : start + values].reshape(cells, paths)


def _chunk_size(values_per_path: int) -> int:
    """Enough paths to fill vectors, and few enough to stay in the processor's cache."""
    return 32 * min(max(_CHUNK_VALUES // (32 * values_per_path + 1), 4), 32)


def _as_slice(paths: range) -> slice:
    return slice(paths.start, paths.stop, paths.step)


class Scenarios(Valuing[FloatArray]):
    """Paths of future rates. Made by `Forecast.simulate`.

    Only the seed is kept. Path p is the same whatever the number of paths, the horizon, the
    chunk size or the number of workers. Arrays have paths along their last axis.
    """

    def __init__(
        self, forecast: Forecast, paths: int, seed: int | None, workers: int | None
    ) -> None:
        self._forecast = forecast
        self._paths = range(whole_number("The number of paths", paths, 1, MAX_PATHS))
        self.seed = chosen_seed(seed)
        """The seed that was given or drawn, which repeats these paths."""
        self._key = np.uint64(seed_key(self.seed, "paths"))
        worker_count(workers)
        self._workers = workers

    def __len__(self) -> int:
        return len(self._paths)

    @property
    def ages(self) -> IntArray:
        """The ages of the rows."""
        return self._forecast.ages

    @property
    def years(self) -> IntArray:
        """The projected calendar years."""
        return self._forecast.years

    @cached_property
    def rates(self) -> FloatArray:
        """Every path's central death rates, as (ages, years, paths). See also `chunks`."""
        central = self._forecast.rate_array
        rows, steps = np.indices(central.shape).reshape(2, -1)
        cube = _empty(central.size, len(self))

        def fill(cells: _Cells, paths: range) -> None:
            if paths.step == 1:
                cells.fill(self._key, paths, cube, paths.start)
            else:
                cube[:, _as_slice(paths)] = cells.rates(self._key, paths)

        self._each_chunk(self._forecast, rows, steps, central.ravel(), 2_048, fill)
        return cube.reshape(*central.shape, -1)

    @property
    def q(self) -> FloatArray:
        """One-year death probabilities, 1 − exp(−m), in the shape of `rates`."""
        return -np.expm1(-self.rates)

    def chunks(
        self, size: int = 128, *, closure: Closure | None = None, close_from: int | None = None
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Yield `(which, rates)`: a slice of at most `size` paths, and their part of `rates`.

        With a `closure`, the rows are every single age from the first to the open one.
        """
        size, forecast = min(whole_number("size", size), len(self)), self._forecast
        if closure is None and close_from is None:
            rows, steps = np.indices(forecast.rate_array.shape).reshape(2, -1)
            lookup, central = None, forecast.rate_array.ravel()
        else:
            table = self._closed(closure or "kannisto", close_from)
            ages, years = np.meshgrid(table.ages_from(table.first_age), self.years, indexing="ij")
            lookup = Lookup(table, ages.ravel(), years.ravel())
            rows, steps, central = lookup.rows, self._steps(lookup), lookup.cell_rates
        for projection, share in self._shares(forecast):
            cells = _Cells(projection, rows, steps, central)
            for start in range(0, len(share), size):
                paths = share[start : start + size]
                rates = cells.rates(self._key, paths)
                rates = rates if lookup is None else lookup.finish(rates)
                yield _as_slice(paths), rates.reshape(-1, forecast.horizon, len(paths))

    def cohort_rates(
        self, cohort: int, *, closure: Closure | None = None, close_from: int | None = None
    ) -> FloatArray:
        """`Forecast.cohort_rates` on every path, as (ages, paths)."""
        table = self._closed(closure or "kannisto", close_from)
        _, lookup = cohort_lookup(table, cohort, closure is not None or close_from is not None)
        out = _empty(len(lookup.central), len(self))
        return self._measure(lookup, lambda rates: rates, out)

    def _closed(self, closure: Closure, close_from: int | None) -> ClosedTable:
        return self._forecast._closed(closure, close_from)

    def _evaluate(self, lookup: Lookup, measure: Callable[[FloatArray], FloatArray]) -> FloatArray:
        return self._measure(lookup, measure, np.empty(len(self)))

    def _measure(
        self, lookup: Lookup, measure: Callable[[FloatArray], FloatArray], out: FloatArray
    ) -> FloatArray:
        flat_counts: list[int] = []

        def fill(cells: _Cells, paths: range) -> None:
            rates = lookup.finish(cells.rates(self._key, paths))
            flat_counts.append(int((lookup.open_rates(rates) < LEAST_OPEN_RATE).sum()))
            out[..., _as_slice(paths)] = measure(rates)

        size, steps = _chunk_size(len(lookup.rows)), self._steps(lookup)
        self._each_chunk(lookup.forecast, lookup.rows, steps, lookup.cell_rates, size, fill)
        if (share := sum(flat_counts) / len(self)) >= _NOTABLE_SHARE:
            warnings.warn(
                f"On {share:.1%} of the paths, mortality hardly rises over the oldest ages, and "
                f"the table ends in a rate under {LEAST_OPEN_RATE}. They distort the mean and the "
                "tail. Use a model with a steadier age pattern, such as LeeCarter or Ensemble.",
                DataWarning,
                stacklevel=5,
            )
        return out

    def _steps(self, lookup: Lookup) -> IntArray:
        return lookup.columns - len(self._forecast.data.columns)

    def _shares(self, forecast: Forecast) -> list[tuple[Projection, range]]:
        """Paths are dealt in turn to a bootstrap's replicates."""
        variants = forecast.distribution.variants
        return [
            (variants[n], self._paths[n :: len(variants)]) for n in self._paths[: len(variants)]
        ]

    def _each_chunk(
        self,
        forecast: Forecast,
        rows: IntArray,
        steps: IntArray,
        central: FloatArray,
        size: int,
        work: Callable[[_Cells, range], None],
    ) -> None:
        """Call `work` on every chunk of at most `size` paths, on threads."""

        def run(task: tuple[Projection, range]) -> None:
            projection, paths = task
            cells = _Cells(projection, rows, steps, central)
            for start in range(0, len(paths), size):
                work(cells, paths[start : start + size])

        # Tasks are whole chunks, so that workers change nothing; long ones share a layout.
        length = size * min(-(-len(self) // (size * worker_count(self._workers))), 16)
        tasks = [
            (projection, share[start : start + length])
            for projection, share in self._shares(forecast)
            for start in range(0, len(share), length)
        ]
        thread_map(run, tasks, self._workers)

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self):,} paths, seed {self.seed}, of {self._forecast!r}>"
