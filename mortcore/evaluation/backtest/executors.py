"""Runs independent tasks here, on local cores or on an executor, and survives dying workers."""

import math
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from queue import SimpleQueue
from typing import Any

from mortcore._notes import warn
from mortcore._replication import worker_count
from mortcore.errors import MortcoreError, Note
from mortcore.evaluation.backtest import blas
from mortcore.evaluation.backtest.plan import Failure
from mortcore.evaluation.backtest.processes import CannotStart, ProcessPool, Task, with_notes

Finished = Generator[tuple[Any, Any], None, None]
"""Each task's key and result, as they finish."""
Submit = Callable[[Task], Future[Any]]

CRASHED = Failure(
    "crashed", "Its worker died, and so did the next. Check that there is enough memory."
)
_DEATHS = ("TerminatedWorkerError", "KilledWorker")  # The names of loky's error, and of Dask's.
_SECONDS_TO_SEND = 0.001  # What it costs to send a task to a worker and take its result back.
_LEAST_IN_FLIGHT = 64  # A cluster that scales with its load needs to see a queue.


class Workers:
    """Where a backtest's tasks run: on `count` local cores, or on an executor that is left open."""

    def __init__(self, count: int | None, executor: Any) -> None:
        self._count, self._cores, self._executor = count, worker_count(count), executor
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise MortcoreError(
                f"executor is {executor!r}. Give a concurrent.futures executor or a Dask Client."
            )

    def threads_for_each(self, tasks: int) -> int:
        """The cores that one of so many tasks can have to itself."""
        return max(1, self._cores // tasks) if self._executor is None else 1

    def run(self, tasks: Mapping[Any, Task]) -> Finished:
        """Do every task. The result of one that kills its workers is `CRASHED`.

        Each way of running removes the tasks that it finishes, and leaves the rest to the next.
        """
        left = dict(tasks)
        if self._executor is not None:
            yield from self._run_on_executor(left)
        with blas.one_thread():
            if min(self._cores, len(left)) > 1:
                yield from _run_on_processes(left, self._cores, begin_here=self._count is None)
            if min(self._cores, len(left)) > 1:
                with ThreadPoolExecutor(self._cores) as pool:
                    yield from _stream(
                        lambda task: pool.submit(with_notes, task), left, self._cores
                    )
            for key, task in left.items():
                yield key, task()

    def _run_on_executor(self, left: dict[Any, Task]) -> Finished:
        executor, count = self._executor, self._count
        if hasattr(executor, "get_executor"):  # A Dask client.
            try:
                count = count or sum(executor.nthreads().values())
                executor = executor.get_executor(pure=False)
            except Exception as error:
                raise _stopped(error) from error
        in_flight = max(_LEAST_IN_FLIGHT, 2 * (count or getattr(executor, "_max_workers", 1)))
        try:
            yield from _stream(partial(executor.submit, with_notes), left, in_flight)
        except BrokenExecutor:
            text = "A worker died and broke the executor, so the backtest goes on, on this machine."
            warn(Note("workers-unavailable", text))
            executor.shutdown()  # Beside its threads, users' own code would stay in this process.
            self._executor, self._cores = None, worker_count(None)
            yield from _run_on_processes(left, self._cores)


def _run_on_processes(left: dict[Any, Task], cores: int, begin_here: bool = False) -> Finished:
    """Tasks that cannot be sent to another process are left undone."""
    pool = ProcessPool(list(left.values()), min(cores, len(left)))
    try:
        if begin_here:
            yield from _run_until_workers_pay(left, pool)
        # One death ends all of loky's workers, so a task's first try alone may be its first.
        yield from _stream(pool.submit, left, 2 * pool.size, tries_alone=2)
    except CannotStart as error:
        text = f"Worker processes could not start ({error}), so the backtest runs on threads."
        warn(Note("workers-unavailable", text))
    except BrokenExecutor:
        return
    finally:
        pool.close(kill=bool(left))


def _run_until_workers_pay(left: dict[Any, Task], pool: ProcessPool) -> Finished:
    """Do tasks in this process, until their pace shows that workers would finish the rest sooner.

    If one of the first tasks alone outlasts the workers' start, they begin without waiting for it.
    """
    seconds, timed = 0.0, 0
    for place, (key, task) in enumerate(list(left.items())):
        spared = len(left) - math.ceil(len(left) / pool.size)
        saving = spared * seconds / max(timed, 1) - len(left) * _SECONDS_TO_SEND
        if pool.has_begun or (saving > 0 and saving > pool.seconds_to_start):
            return
        modules, started = len(sys.modules), time.perf_counter()
        with pool.beginning_if_slow([*left.values()][1:]) if place < 2 else nullcontext():
            result = task()
        if len(sys.modules) == modules:  # A task that had to import is no guide to the rest.
            seconds, timed = seconds + time.perf_counter() - started, timed + 1
        del left[key]
        yield key, result


def _stream(
    submit: Submit, left: dict[Any, Task], in_flight: int, tries_alone: int = 1
) -> Finished:
    """Do the tasks, and then retry alone each whose worker died.

    It may have died of a neighbour's fault, or of the memory that its neighbours took.
    """
    yield from _try_once(submit, left, left, in_flight)
    for key in list(left):
        for _ in range(tries_alone):
            yield from _try_once(submit, {key} & left.keys(), left, 1)
        if left.pop(key, None):
            yield key, CRASHED


def _try_once(
    submit: Submit, keys: Iterable[Any], left: dict[Any, Task], in_flight: int
) -> Finished:
    """Do the tasks of `keys`, `in_flight` at a time. One whose worker dies stays in `left`."""
    running: dict[Future[Any], Any] = {}
    waiting, done = deque(keys), SimpleQueue[Future[Any]]()
    try:
        while waiting or running:
            try:
                while waiting and len(running) < in_flight:
                    future = submit(left[waiting[0]])
                    running[future] = waiting.popleft()
                    future.add_done_callback(done.put)
                key = running.pop(future := done.get())
                if type(future.exception()).__name__ in _DEATHS:
                    continue
                result, notes, *other_warnings = future.result()
            except BrokenExecutor:
                raise
            except Exception as error:
                raise _stopped(error) from error
            warn(*notes)
            for warning in other_warnings:
                warnings.warn_explicit(*warning)
            del left[key]
            yield key, result
    finally:
        for future in running:
            future.cancel()


def _stopped(error: Exception) -> MortcoreError:
    return MortcoreError(
        f"The executor stopped the backtest: {error!r}. Check that it is open, that its workers "
        "have this version of mortcore, and that the models and populations can be pickled."
    )
