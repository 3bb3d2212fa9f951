"""The paths of a basis, and how work on them is split into chunks and threads."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._replication import thread_map
from mortcore.errors import MortcoreError

MAX_VALUES = 2**28
"""The most numbers in any one array of paths: 2 GiB."""
_CHUNK_VALUES = 2**18


class Paths(NamedTuple):
    """Paths that are numbered from 0. Path p is the same world in every basis."""

    size: int
    seed: int
    workers: int | None = None
    stride: int = 1
    """The step within every chunk, so that a chunk meets only one replicate of a bootstrap."""
    missing: frozenset[int] = frozenset()
    """Paths whose refit failed. They keep their numbers, and are left out of every result."""
    one_year: bool = False
    """Whether each path is the forecast of a year from now, and not a whole future."""
    risk_from: int | None = None
    """The last year whose mortality is taken as known. The paths spread from there."""

    def chunks(self, size: int) -> Iterator[range]:
        """Every path once, in ranges of at most `size`."""
        for first in range(min(self.stride, self.size)):
            share = range(first, self.size, self.stride)
            yield from (share[start : start + size] for start in range(0, len(share), size))

    def each(self, size: int, work: Callable[[range], None]) -> None:
        """Call `work` on every chunk, on threads."""
        thread_map(work, list(self.chunks(size)), self.workers)


def as_slice(paths: range) -> slice:
    """The same paths, as an index."""
    return slice(paths.start, paths.stop, paths.step)


def chunk_size(values_per_path: int) -> int:
    """Enough paths to fill vectors, and few enough to stay in the processor's cache."""
    return 32 * min(max(_CHUNK_VALUES // (32 * values_per_path + 1), 4), 32)


def empty_paths(cells: int, paths: int) -> FloatArray:
    """An array that starts on a cache line, so that no vector straddles two."""
    values = cells * paths
    if values > MAX_VALUES:
        raise MortcoreError(
            f"These rates would take {values * 8 / 2**30:,.1f} GiB. Loop over chunks() of a few "
            "hundred paths, or call annuity() or life_expectancy(), which need little memory."
        )
    spare = np.empty(values + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + values].reshape(cells, paths)
