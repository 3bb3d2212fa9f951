"""Runs independent tasks here, on local cores or on an executor, and outlives dying workers."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

from mortcore.errors import MortcoreError

Task = Callable[[], Any]
Finished = Generator[tuple[int, Any], None, None]
"""Each task's position and result, as they finish. `WorkerDied` stands in for a result."""

_LEAST_IN_FLIGHT = 64  # on an executor, so that a cluster that grows has work to grow for
_inherited: Sequence[Task] = ()  # set only in a forked worker


class WorkerDied:
    """The task's worker died again when it was retried alone."""


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(tasks: Sequence[Task], workers: int) -> Finished:
    """Run on forked processes where that is safe, and otherwise on threads."""
    workers = min(workers, len(tasks))
    with _blas().limit(limits=1):
        if workers <= 1:
            for place, task in enumerate(tasks):
                yield place, task()
        else:
            yield from _run_on_pool(tasks, deque(range(len(tasks))), workers)


def run_on(executor: Any, tasks: Sequence[Task], workers: int | None) -> Finished:
    """Run on the user's executor or Dask client, and leave it open."""
    if hasattr(executor, "get_executor"):
        workers = workers or sum(executor.nthreads().values())
        executor = executor.get_executor(pure=False)
    in_flight = max(_LEAST_IN_FLIGHT, 2 * (workers or getattr(executor, "_max_workers", 1)))
    waiting = deque(range(len(tasks)))

    def submit(place: int) -> Future[Any]:
        return executor.submit(_call, tasks[place])

    lost, broken = yield from _stream(submit, waiting, in_flight)
    if broken:
        warnings.warn(
            "A worker died and broke the executor, so the backtest goes on without it, on this "
            "machine.",
            RuntimeWarning,
            stacklevel=4,
        )
        executor.shutdown()  # its threads would rule out a fork
        with _blas().limit(limits=1):
            yield from _run_on_pool(tasks, deque([*lost, *waiting]), usable_cores())
    else:
        for place in lost:  # Dask blames every task of a dying worker, so try each alone
            if (yield from _stream(submit, deque([place]), 1))[0]:
                yield place, WorkerDied()


def _run_on_pool(tasks: Sequence[Task], waiting: deque[int], workers: int) -> Finished:
    while waiting:
        lost = yield from _run_until_broken(tasks, waiting, min(workers, len(waiting)))
        for place in lost:
            if (yield from _run_until_broken(tasks, deque([place]), 1)):
                yield place, WorkerDied()


def _run_until_broken(
    tasks: Sequence[Task], waiting: deque[int], workers: int
) -> Generator[tuple[int, Any], None, list[int]]:
    pool: Executor
    if _can_fork():
        context = multiprocessing.get_context("fork")
        pool, run = ProcessPoolExecutor(workers, context, _start_worker, (tasks,)), _run_inherited
    else:
        pool, run = ThreadPoolExecutor(workers), lambda place: tasks[place]()
    with pool:
        lost, _ = yield from _stream(partial(pool.submit, run), waiting, 2 * workers)
    return lost


def _stream(
    submit: Callable[[int], Future[Any]], waiting: deque[int], in_flight: int
) -> Generator[tuple[int, Any], None, tuple[list[int], bool]]:
    """Work through `waiting`. Returns the tasks lost with a worker, and whether the pool broke."""
    running: dict[Future[Any], int] = {}
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    lost, broken = [], False
    try:
        while True:
            while waiting and not broken and len(running) < in_flight:
                try:
                    future = submit(waiting[0])
                except BrokenExecutor:
                    broken = True
                except Exception as error:
                    raise _stopped(repr(error)) from error
                else:
                    running[future] = waiting.popleft()
                    future.add_done_callback(done.put)
            if not running:
                return sorted(lost), broken
            future = done.get()
            place = running.pop(future)
            if future.cancelled():
                raise _stopped("its work was cancelled")
            failure = future.exception()
            if failure is None:
                yield place, future.result()
            elif isinstance(failure, BrokenExecutor) or type(failure).__name__ == "KilledWorker":
                lost.append(place)
                broken |= isinstance(failure, BrokenExecutor)
            elif isinstance(failure, Exception):
                raise _stopped(repr(failure)) from failure
            else:
                raise failure
    finally:
        for future in running:
            future.cancel()


def _stopped(why: str) -> MortcoreError:
    return MortcoreError(
        f"The executor stopped the backtest: {why}. Check that it is open, that its workers have "
        "this version of mortcore, and that the models and populations can be pickled."
    )


def _can_fork() -> bool:
    """Forking starts in milliseconds and needs no `__main__` guard, but would copy held locks."""
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and not multiprocessing.current_process().daemon
    )


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _start_worker(tasks: Sequence[Task]) -> None:
    global _inherited
    _inherited = tasks
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker without a traceback
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_inherited(place: int) -> Any:
    return _inherited[place]()


def _call(task: Task) -> Any:
    return task()
