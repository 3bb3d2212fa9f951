"""Runs independent tasks here, on local cores or on an executor, and outlives dying workers."""

import operator
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from queue import SimpleQueue
from typing import Any

from mortcore._notes import warn
from mortcore._replication import worker_count
from mortcore.errors import MortcoreError, Note
from mortcore.evaluation.backtest import blas
from mortcore.evaluation.backtest.forks import Task, WorkerDied, can_fork, run_forked
from mortcore.evaluation.backtest.spawns import Spawns

Finished = Generator[tuple[int, Any], None, None]
"""Each task's position and result, as they finish. `WorkerDied` stands in for a result."""

_LEAST_IN_FLIGHT = 64  # on an executor, so that a cluster that grows has work to grow for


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

    def run(self, tasks: Sequence[Task]) -> Finished:
        """Do every task, and each whose worker dies once more, alone."""
        waiting = deque(range(len(tasks)))
        if self._executor is not None:
            yield from self._run_on_executor(tasks, waiting)
        elif min(self._cores, len(tasks)) > 1:
            yield from _run_on_cores(tasks, waiting, self._cores)
        else:
            yield from enumerate(map(blas.run_here, tasks))

    def _run_on_executor(self, tasks: Sequence[Task], waiting: deque[int]) -> Finished:
        executor, count = self._executor, self._count
        if hasattr(executor, "get_executor"):
            try:
                count = count or sum(executor.nthreads().values())
                executor = executor.get_executor(pure=False)
            except Exception as error:
                raise _stopped(repr(error)) from error
        in_flight = max(_LEAST_IN_FLIGHT, 2 * (count or getattr(executor, "_max_workers", 1)))
        try:
            yield from _with_retries(partial(_stream, executor, tasks), waiting, in_flight)
        except BrokenExecutor:
            text = "A worker died and broke the executor, so the backtest goes on, on this machine."
            warn(Note("workers-unavailable", text))
            executor.shutdown()  # its threads would rule out a fork
            self._executor, self._cores = None, worker_count(None)
            yield from _run_on_cores(tasks, waiting, self._cores)


def _run_on_cores(tasks: Sequence[Task], waiting: deque[int], cores: int) -> Finished:
    """On forks where that is safe, and otherwise on fresh interpreters."""
    if can_fork():
        with blas.one_thread():
            yield from _with_retries(partial(run_forked, tasks), waiting, cores)
    else:
        spawns = Spawns()
        with ThreadPoolExecutor(cores) as pool, closing(spawns):
            sent = [partial(spawns.run, task) for task in tasks]
            yield from _with_retries(partial(_stream, pool, sent), waiting, 2 * cores)


def _with_retries(
    run: Callable[[deque[int], int], Generator[tuple[int, Any], None, list[int]]],
    waiting: deque[int],
    at_once: int,
) -> Finished:
    """A task may have died of its neighbours' faults, or of the memory that they took."""
    for place in (yield from run(waiting, at_once)):
        if (yield from run(deque([place]), 1)):
            yield place, WorkerDied()


def _stream(
    executor: Executor, tasks: Sequence[Task], waiting: deque[int], in_flight: int
) -> Generator[tuple[int, Any], None, list[int]]:
    """Work through `waiting`, and return the tasks whose worker died.

    If the executor breaks, all that is unfinished is left in `waiting`.
    """
    running: dict[Future[Any], int] = {}
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    lost = []
    try:
        while waiting or running:
            while waiting and len(running) < in_flight:
                future = executor.submit(operator.call, tasks[waiting[0]])
                running[future] = waiting.popleft()
                future.add_done_callback(done.put)
            future = done.get()
            if type(future.exception()).__name__ in ("WorkerDied", "KilledWorker"):  # Dask's
                lost.append(running.pop(future))
            else:
                result = future.result()
                yield running.pop(future), result
        return sorted(lost)
    except BrokenExecutor:
        waiting.extend([*running.values(), *lost])
        raise
    except Exception as error:
        raise _stopped(repr(error)) from error
    finally:
        for future in running:
            future.cancel()


def _stopped(why: str) -> MortcoreError:
    return MortcoreError(
        f"The executor stopped the backtest: {why}. Check that it is open, that its workers have "
        "this version of mortcore, and that the models and populations can be pickled."
    )
