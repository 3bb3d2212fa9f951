"""Workers that are fresh interpreters, for every platform and for processes that cannot fork.

`multiprocessing` would run the user's script again in each, unless it had a `__main__` guard.
Starting one takes longer than a small backtest, so it is kept for a while for the next.
"""

import atexit
import io
import os
import pickle
import subprocess
import sys
import threading
import traceback
import warnings
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from types import FunctionType
from typing import IO, Any

from mortcore import __version__
from mortcore.evaluation.backtest import blas
from mortcore.evaluation.backtest.forks import Task, WorkerDied

_IDLE_SECONDS = 120
_GREETING = f"mortcore {__version__}\n".encode()
_START = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""
_SETTLED_PACKAGES = {
    "mortcore",
    "numpy",
    "pandas",
    "pyarrow",
    "cloudpickle",
    *sys.stdlib_module_names,
}


class _Worker:
    """A process that answers each task with its result and warnings, or with `None`."""

    def __init__(self) -> None:
        if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.startswith("py"):
            raise OSError("Python is embedded in another program")
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | blas.ONE_THREAD,
        )
        assert self.process.stdin
        assert self.process.stdout
        self._tasks, self._answers, self._greeted = self.process.stdin, self.process.stdout, False

    def ask(self, task: bytes) -> Any:
        self._greeted = self._greeted or self._answers.readline() == _GREETING
        if not self._greeted:
            raise OSError("the worker did not start")
        try:
            _send((os.getcwd(), task), self._tasks)
            return pickle.load(self._answers)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError) as error:
            raise WorkerDied from error

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes, and waits
            pass


_kept: defaultdict[int, list[_Worker]] = defaultdict(list)  # by owner: a fork must not share them


@atexit.register
def _close_kept() -> None:
    for worker in _kept.pop(os.getpid(), ()):
        worker.close()


class Spawns:
    """One run's workers. Each thread that calls `run` has one to itself.

    Users' own code goes only to workers that end with the run, since they may edit it before the
    next. Beside other Python threads, as in a notebook, it may depend on live state, and stays.
    """

    def __init__(self) -> None:
        self._sends_users_code = threading.active_count() == 1
        self._passing: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._lock, self._closed = threading.Lock(), False

    def run(self, task: Task) -> Any:
        """Do a task on a worker, or on this thread if none can take it."""
        answer = None
        packed, has_users_code = _pack(task)
        if packed and (self._sends_users_code or not has_users_code):
            with suppress(OSError):
                answer = self._ask(packed, self._passing if has_users_code else _kept[os.getpid()])
        if self._closed:
            return None
        if answer is None:
            return blas.run_here(task)
        result, raised = answer
        for warning in raised:
            warnings.warn_explicit(*warning)
        return result

    def _ask(self, packed: bytes, idle: list[_Worker]) -> Any:
        with self._lock:
            if self._closed:
                return None
            worker = _take(idle)
            self._busy.add(worker)
        try:
            answer = worker.ask(packed)
        except BaseException:
            worker.close()
            raise
        with self._lock:
            self._busy.remove(worker)
            if self._closed:
                worker.close()
            else:
                idle.append(worker)
        return answer

    def close(self) -> None:
        """Stop whatever is still running."""
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.process.kill()
            for worker in self._passing:
                worker.close()


def _take(idle: list[_Worker]) -> _Worker:
    with suppress(IndexError):
        while (worker := idle.pop()).process.poll() is not None:
            worker.close()
        return worker
    return _Worker()


def _pack(task: Task) -> tuple[bytes, bool]:
    """The task's pickle, which is empty if it has none, and whether it holds users' own code."""
    import cloudpickle

    packages = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if not isinstance(value, type | FunctionType):
                return NotImplemented
            packages.add(str(value.__module__).partition(".")[0])
            return super().reducer_override(value)

    try:
        Pickler(packed := io.BytesIO()).dump(task)
    except Exception:
        return b"", True
    return packed.getvalue(), not packages <= _SETTLED_PACKAGES


def _send(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def serve() -> None:
    """A worker's life. This thread only listens, so the worker ends as soon as its parent does."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a model prints stays out of the answers
    answers.write(_GREETING)
    answers.flush()
    tasks: SimpleQueue[tuple[str, bytes]] = SimpleQueue()
    threading.Thread(target=_work, args=(tasks, answers)).start()
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _work(tasks: SimpleQueue[tuple[str, bytes]], answers: IO[bytes]) -> None:
    try:
        while True:
            _send(_answer(*tasks.get(timeout=_IDLE_SECONDS)), answers)
    except (Empty, BrokenPipeError):
        pass
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def _answer(folder: str, packed: bytes) -> Any:
    try:
        os.chdir(folder)
        task = pickle.loads(packed)
    except Exception:  # such as a class from a module that only the parent has
        return None
    with warnings.catch_warnings(record=True, action="default") as raised:
        result = task()
    sys.stdout.flush()
    os.chdir(os.sep)  # Windows cannot delete a folder that a process is in
    return result, [(str(w.message), w.category, w.filename, w.lineno) for w in raised]
