"""Worker processes on this machine, which loky starts, feeds and watches.

A worker is a fresh interpreter that never runs the user's script, so no `__main__` guard is needed.
It imports this module first, and ignores Ctrl-C from then on, so nothing here imports NumPy.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any, ClassVar

from mortcore import __version__
from mortcore._notes import collecting
from mortcore.evaluation.backtest.blas import ONE_THREAD

Task = Callable[[], Any]

_IDLE_SECONDS = 120
_SECONDS_TO_START, _SECONDS_TO_WAKE = 1.0, 0.02  # For new workers, and for those that were kept.
_MOST_WORKERS = 60 if sys.platform == "win32" else sys.maxsize  # Windows can wait on no more.
_LIBRARIES = {"mortcore", "numpy", "pandas", "pyarrow", *sys.stdlib_module_names}
_LOKY_THREADS = ("ExecutorManagerThread", "QueueFeederThread")
# loky would take the memory of the libraries that a worker imports for a leak, and restart it.
_ENVIRONMENT = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


class CannotStart(BrokenExecutor):
    """No worker process could be started."""


class ProcessPool:
    """Runs the given tasks on `size` workers, and replaces the workers when one of them dies.

    Workers are slow to start, so they are kept for the next backtest. Users' own code may be
    edited before then, so the workers that run it are never kept. Beside other threads, as in a
    notebook, such code may depend on live state that a worker would lack, so it is not sent at all.
    """

    _kept: ClassVar[tuple[int, float]] = 0, 0.0
    """The number of workers that are kept, and when they will end for lack of work."""

    def __init__(self, tasks: Sequence[Task], size: int) -> None:
        self._tasks, self.size = tasks, min(size, _MOST_WORKERS)
        self._executor: Any = None
        self._begun: dict[Task, Future[Any]] = {}
        self._is_beside_threads = (
            sum(t.name not in _LOKY_THREADS for t in threading.enumerate()) > 1
        )

    @cached_property
    def _packages(self) -> set[str] | None:
        return _packages_needed(self._tasks)

    @property
    def _is_kept(self) -> bool:
        return self._packages is not None and self._packages <= _LIBRARIES

    @property
    def seconds_to_start(self) -> float:
        """A cautious guess at how long the first task would wait for a worker."""
        size, until = self._kept
        is_ready = size >= self.size and time.monotonic() < until and self._is_kept
        return _SECONDS_TO_WAKE if is_ready else _SECONDS_TO_START

    @property
    def has_begun(self) -> bool:
        """Whether `beginning_if_slow` has handed out tasks."""
        return bool(self._begun)

    @contextmanager
    def beginning_if_slow(self, tasks: Sequence[Task]) -> Iterator[None]:
        """If the block outlasts the workers' start, give one of `tasks` to each of the other cores.

        A later `submit` of such a task returns the work that is under way.
        """

        def begin() -> None:
            with suppress(BrokenExecutor):  # The next `submit` will raise it again.
                self._begun = {task: self.submit(task) for task in tasks[: self.size - 1]}

        timer = threading.Timer(_SECONDS_TO_START, begin)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def submit(self, task: Task) -> Future[Any]:
        """Hand out one of the tasks. The answer is that of `_run_in_worker`."""
        if task in self._begun:
            return self._begun.pop(task)
        if self._packages is None or (self._is_beside_threads and not self._is_kept):
            raise BrokenExecutor("the tasks cannot leave this process")
        # If the workers have died, the first try fails and the second starts new ones.
        for _ in range(2):
            try:
                self._executor = self._executor or self._start()
                return self._executor.submit(_run_in_worker, task, os.getcwd())
            except Exception as error:
                self._executor, reason = None, str(error).partition("\n")[0]
        raise CannotStart(reason)

    def _start(self) -> Any:
        import loky

        if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.startswith("py"):
            raise OSError("Python is embedded in another program")
        make = loky.get_reusable_executor if self._is_kept else loky.ProcessPoolExecutor
        executor = make(self.size, timeout=_IDLE_SECONDS, initializer=_prepare, env=_ENVIRONMENT)
        # Without this check, a worker that cannot start would be taken for a task that crashes.
        if executor.submit(_version).result() != __version__:
            raise OSError("mortcore has been upgraded since it was imported")
        return executor

    def close(self, *, kill: bool) -> None:
        """End the workers, unless they are to be kept. With `kill`, end them now in any case."""
        if self._executor and self._is_kept:
            ProcessPool._kept = 0 if kill else self.size, time.monotonic() + _IDLE_SECONDS
        if self._executor and (kill or not self._is_kept):
            self._executor.shutdown(kill_workers=True)


def _packages_needed(tasks: object) -> set[str] | None:
    """The packages whose classes and functions the tasks use; `None` if they cannot be pickled."""
    import cloudpickle

    packages = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, type | FunctionType):
                packages.add(str(value.__module__).partition(".")[0])
            return super().reducer_override(value)

    with suppress(Exception):
        Pickler(SimpleNamespace(write=id)).dump(tasks)  # The bytes are not needed.
        return packages
    return None


def _version() -> str:
    return __version__


def _prepare() -> None:
    """Make a worker ignore Ctrl-C, which its parent answers, and end when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = sys.modules["multiprocessing"].parent_process()
    # loky gives a worker a handle on its parent only on Windows. Elsewhere an orphan is adopted.
    while parent.is_alive() if sys.platform == "win32" else os.getppid() == parent.pid:
        time.sleep(0.2)
    os._exit(1)


def with_notes(task: Task) -> tuple[Any, ...]:
    """The task's result and its notes, which the caller of the backtest is to be warned of."""
    with collecting() as notes:
        return task(), notes


def _run_in_worker(task: Task, folder: str) -> tuple[Any, ...]:
    """The task's result and notes, followed by any warnings from other libraries."""
    os.chdir(folder)
    with warnings.catch_warnings(record=True, action="default") as raised:
        answer = with_notes(task)
    os.chdir(os.sep)  # Windows cannot delete a folder that a kept worker is in.
    return *answer, *((str(w.message), w.category, w.filename, w.lineno) for w in raised)
