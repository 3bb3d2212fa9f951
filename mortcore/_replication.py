"""Seeds and threads for work that is repeated many times and must not depend on how it is split."""

import os
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mortcore._checks import whole_number

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that they can read back to repeat the run."""
    return int.from_bytes(os.urandom(6)) if seed is None else whole_number("seed", seed, least=0)


def seed_key(seed: int, purpose: str) -> int:
    """A 64-bit key, so that one seed serves several purposes with unrelated draws."""
    sequence = np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode()))
    return int(sequence.generate_state(1, np.uint64)[0])


def worker_count(workers: int | None) -> int:
    """`workers`, or for `None` the number of cores that this process may use."""
    if workers is not None:
        return whole_number("workers", workers, most=1_024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_map(
    function: Callable[[ItemT], ResultT], items: Sequence[ItemT], workers: int | None
) -> list[ResultT]:
    """Apply `function` to `items` on threads, and return the results in order."""
    threads = min(worker_count(workers), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    size = min(-(-len(items) // (4 * threads)), 16)  # small batches keep an interrupt prompt
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    with ThreadPoolExecutor(threads) as pool:
        done = pool.map(lambda batch: [function(item) for item in batch], batches)
        return [result for batch in done for result in batch]
