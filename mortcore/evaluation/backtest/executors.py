"""Runs independent tasks here, on local cores or on an executor, and outlives dying workers."""

import operator
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

from mortcore._replication import worker_count
from mortcore.errors import MortcoreError
from mortcore.evaluation.backtest.forks import Task, can_fork, run_forked

Finished = Generator[tuple[int, Any], None, None]
"""Each task's position and result, as they finish. `WorkerDied` stands in for a result."""

_LEAST_IN_FLIGHT = 64  # on an executor, so that a cluster that grows has work to grow for


class WorkerDied:
    """The task's worker died again when it was retried alone."""


def run_locally(tasks: Sequence[Task], workers: int) -> Finished:
    """Run on forked processes where that is safe, and otherwise on threads."""
    with _blas().limit(limits=1):
        if min(workers, len(tasks)) > 1:
            yield from _run_on_cores(tasks, deque(range(len(tasks))), workers)
        else:
            for place, task in enumerate(tasks):
                yield place, task()


def run_on(executor: Any, tasks: Sequence[Task], workers: int | None) -> Finished:
    """Run on the user's executor or Dask client, and leave it open."""
    if hasattr(executor, "get_executor"):
        try:
            workers = workers or sum(executor.nthreads().values())
            executor = executor.get_executor(pure=False)
        except Exception as error:
            raise _stopped(repr(error)) from error
    in_flight = max(_LEAST_IN_FLIGHT, 2 * (workers or getattr(executor, "_max_workers", 1)))
    waiting = deque(range(len(tasks)))
    try:
        lost = yield from _stream(executor, tasks, waiting, in_flight)
    except BrokenExecutor:
        warnings.warn(
            "A worker died and broke the executor, so the backtest goes on without it, on this "
            "machine.",
            RuntimeWarning,
            stacklevel=3,
        )
        executor.shutdown()  # its threads would rule out a fork
        with _blas().limit(limits=1):
            yield from _run_on_cores(tasks, waiting, worker_count(None))
    else:
        yield from _retry_alone(partial(_stream, executor, tasks), lost)


def _run_on_cores(tasks: Sequence[Task], waiting: deque[int], workers: int) -> Finished:
    if can_fork():
        lost = yield from run_forked(tasks, waiting, workers)
        yield from _retry_alone(partial(run_forked, tasks), lost)
    else:
        with ThreadPoolExecutor(workers) as pool:
            yield from _stream(pool, tasks, waiting, 2 * workers)


def _retry_alone(
    run: Callable[[deque[int], int], Generator[tuple[int, Any], None, list[int]]], lost: list[int]
) -> Finished:
    """A task may have died of its neighbours' faults, or of the memory that they took."""
    for place in lost:
        if (yield from run(deque([place]), 1)):
            yield place, WorkerDied()


def _stream(
    executor: Executor, tasks: Sequence[Task], waiting: deque[int], in_flight: int
) -> Generator[tuple[int, Any], None, list[int]]:
    """Work through `waiting`, and return the tasks that Dask gave up for killing workers.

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
            if type(future.exception()).__name__ == "KilledWorker":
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


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
