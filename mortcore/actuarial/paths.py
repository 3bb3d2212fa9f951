"""The paths of a basis, and how work on them is split into chunks and threads."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._notes import warn
from mortcore._replication import thread_map
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy

MAX_VALUES = 2**28
"""The most numbers in any one array of paths: 2 GiB."""
_CHUNK_VALUES = 2**18


class Draws(NamedTuple):
    """Whose random numbers some paths use. Drivers of one identity and seed use the same."""

    seed: int
    identities: frozenset[str | None]
    title: str
    data: Surface
    group: Mapping[str, Surface] | None

    def fingerprints(self) -> set[str]:
        """Those of all the populations that were fitted."""
        return {data.fingerprint() for data in (self.group or {"": self.data}).values()}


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
    draws: tuple[Draws, ...] = ()
    """Those of each forecast that the basis is made of."""

    def chunks(self, size: int, among: range | None = None) -> Iterator[range]:
        """Every path once, or every one `among` some, in ranges of at most `size`."""
        among = among or range(self.size)
        for first in among[: self.stride]:
            share = range(first, among.stop, self.stride)
            yield from (share[start : start + size] for start in range(0, len(share), size))

    def each(self, size: int, work: Callable[[range], None]) -> None:
        """Call `work` on every chunk, on threads."""
        thread_map(work, list(self.chunks(size)), self.workers)


def warn_of_shared_draws(found: Iterable[Paths]) -> None:
    """Warn if fits to unrelated populations are driven by the same random numbers."""
    users: dict[tuple[int, str | None], Draws] = {}
    for draws in (draws for paths in found for draws in paths.draws):
        for identity in draws.identities:
            other = users.setdefault((draws.seed, identity), draws)
            # A population's fit that was saved on its own has lost its group, but not its identity.
            unknown = identity is not None and None in (other.group, draws.group)
            together = other.data is draws.data or (other.group and other.group is draws.group)
            if not (unknown or together or other.fingerprints() & draws.fingerprints()):
                text = (
                    f"{other.title} and {draws.title} were fitted apart but simulated with one "
                    "seed, so their paths move almost as one."
                )
                advice = "Fit them as one group, such as with {}. Different seeds are independent."
                remedy = Remedy(advice.format("PooledEnsemble"), advice.format("--model pooled"))
                return warn(Note("shared-draws", text, remedy))
    return None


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
