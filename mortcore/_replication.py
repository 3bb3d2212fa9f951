"""Seeds and threads for work that is repeated many times and must not depend on how it is split."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from mortcore._checks import whole_number
from mortcore._notes import collecting, warn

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
    function: Callable[[ItemT], ResultT],
    items: Sequence[ItemT],
    workers: int | None,
    *,
    delay: float = 0.0,
    stop: threading.Event | None = None,
) -> list[ResultT]:
    """Apply `function` to `items` on this thread and others, and return the results in order.

    The items' notes are warned of on this thread, in order, so that they point at the user's line
    or reach the `collecting` block around the call. The other threads join in after `delay`
    seconds, which spares a short job their cost. After an error or Ctrl-C no more items are begun,
    and `stop` is set, so that a slow `function` can watch it and return early.
    """
    threads = min(worker_count(workers), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    waiting, done, errors = deque(enumerate(items)), {}, {}
    stopped, all_begun = stop or threading.Event(), threading.Event()

    def work(delay: float) -> None:
        all_begun.wait(delay)
        with suppress(IndexError):  # Nothing is left waiting.
            while not stopped.is_set():
                place, item = waiting.popleft()
                try:
                    with collecting() as notes:
                        done[place] = function(item), notes
                except BaseException as error:
                    errors[place] = error
                    stopped.set()
        all_begun.set()

    helpers = [threading.Thread(target=work, args=(delay,)) for _ in range(threads - 1)]
    try:
        for helper in helpers:
            helper.start()
        work(0.0)
        _join(helpers)
    finally:
        stopped.set()
        _join(helpers)
    if errors:
        raise errors[min(errors)]
    warn(*dict.fromkeys(note for place in sorted(done) for note in done[place][1]))
    return [done[place][0] for place in range(len(items))]


def _join(threads: Sequence[threading.Thread]) -> None:
    for thread in threads:
        while thread.is_alive():
            thread.join(0.2)  # On Windows, Ctrl-C cannot break a wait that has no timeout.
