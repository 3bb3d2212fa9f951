"""Runs the pieces of a search on threads, showing progress and stopping on Ctrl-C."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from mortcore._replication import worker_count
from mortcore.kernels._kinks import Scorer

Task = TypeVar("Task")

_SECONDS_ALONE = 0.05  # a shorter search would spend longer starting threads
_SECONDS_SILENT = 2.0


def _in_foreground() -> bool:
    """False inside a worker, whose siblings already fill the cores and share the terminal."""
    processes = sys.modules.get("multiprocessing")
    in_child = processes is not None and processes.parent_process() is not None
    return threading.current_thread() is threading.main_thread() and not in_child


def thread_count(cap: int | None) -> int:
    """All the cores that this process may use, up to `cap`; one inside a worker."""
    cores = worker_count(None) if _in_foreground() else 1
    return min(cores, cap or cores)


class _Progress:
    """A percentage on standard error, for searches that keep their user waiting."""

    def __init__(self, label: str) -> None:
        self.label, self.started, self.line = label, time.monotonic(), ""

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def show(self, share: float) -> None:
        if self.seconds < _SECONDS_SILENT or sys.stderr is None or not _in_foreground():
            return
        step = 1 if sys.stderr.isatty() else 10  # a log keeps every line
        line = f"{self.label}: {round(100 * share) // step * step}%. Ctrl-C stops it."
        if line != self.line:
            self.line = line
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self.line:
            print(f"\r{' ' * len(self.line)}\r", end="", file=sys.stderr, flush=True)


class Crew:
    """The calling thread and up to `threads - 1` helpers, each with a scorer of its own."""

    def __init__(self, scorer: Scorer, new_scorer: Callable[[], Scorer], threads: int) -> None:
        self._new_scorer, self._threads = new_scorer, threads
        self.scorers = [scorer]

    def run(
        self, label: str, job: Callable[[Scorer, Task], Iterator[float]], tasks: Iterable[Task]
    ) -> None:
        """Do `job` for every task.

        A job works in short slices, and after each yields the share of the whole run that the
        slice completed. An interrupt or an error stops every thread after its current slice.
        """
        queue, shares = list(tasks)[::-1], [0.0] * self._threads
        stop, errors, progress = threading.Event(), list[BaseException](), _Progress(label)
        helpers: list[threading.Thread] = []

        def slices(member: int) -> Iterator[None]:
            while True:
                try:
                    task = queue.pop()
                except IndexError:
                    return
                for share in job(self.scorers[member], task):
                    shares[member] += share
                    if stop.is_set():
                        return
                    yield

        def assist(member: int) -> None:
            try:
                for _ in slices(member):
                    pass
            except BaseException as error:
                errors.append(error)
                stop.set()

        try:
            for _ in slices(0):
                progress.show(sum(shares))
                if queue and not helpers and progress.seconds >= _SECONDS_ALONE:
                    for member in range(1, min(self._threads, len(queue) + 1)):
                        if member == len(self.scorers):
                            self.scorers.append(self._new_scorer())
                        helpers.append(threading.Thread(target=assist, args=(member,)))
                        helpers[-1].start()
            for helper in helpers:
                while helper.is_alive():
                    helper.join(0.2)
                    progress.show(sum(shares))
        finally:
            stop.set()
            for helper in helpers:
                if helper.is_alive():
                    helper.join()
            progress.clear()
        if errors:
            raise errors[0]
