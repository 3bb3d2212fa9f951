"""Workers forked from this process, which inherit their tasks and so start in milliseconds.

`ProcessPoolExecutor` would do, but one death breaks it, it cannot say which task was to blame,
its workers outlive a killed parent, and its threads add to the cost of a short backtest.
"""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from mortcore.evaluation.backtest.blas import ONE_THREAD

Task = Callable[[], Any]


class WorkerDied(Exception):
    """A task's process ended without an answer."""


def can_fork() -> bool:
    """POSIX lets a fork carry on only if its parent had one thread, native ones included.

    Only Linux is asked. On macOS, the system's libraries make any fork unsafe.
    """
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    with suppress(OSError):
        return len(os.listdir("/proc/self/task")) == 1
    return False


def run_forked(
    tasks: Sequence[Task], waiting: deque[int], workers: int
) -> Generator[tuple[int, Any], None, list[int]]:
    """Yield each waiting task's position and result. Returns the tasks whose worker died."""
    context = multiprocessing.get_context("fork")
    processes, lost = [], []
    busy: dict[Any, tuple[int, Any]] = {}  # by pipe: the task, and the process

    def assign(pipe: Connection, process: Any) -> None:
        busy[pipe] = waiting.popleft(), process
        with suppress(OSError):  # a dead worker shows when its pipe is read
            pipe.send(busy[pipe][0])

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(tasks, theirs, [ours, *busy]))
                process.start()
                processes.append(process)
                theirs.close()
                assign(ours, process)
            finished = []
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                place, process = busy.pop(pipe)
                try:
                    finished.append((place, pipe.recv()))
                except (EOFError, OSError):
                    lost.append(place)
                else:
                    if waiting:  # before the caller's slow work on the result
                        assign(pipe, process)
                        continue
                pipe.close()
            yield from finished
        return sorted(lost)
    except BaseException:
        for process in processes:
            process.kill()
        raise
    finally:
        for pipe in busy:
            pipe.close()
        for process in processes:
            process.join()


def _serve(tasks: Sequence[Task], pipe: Connection, parents: list[Connection]) -> None:
    """Work until the parent closes its end of the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    os.environ.update(ONE_THREAD)
    for inherited in parents:
        inherited.close()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(tasks[pipe.recv()]())
