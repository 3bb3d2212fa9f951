"""The progress of a long search for kinks, and the threads that it may use."""

import sys
import threading
import time

from mortcore._replication import worker_count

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


class Progress:
    """A percentage on standard error, once a search has kept its user waiting."""

    def __init__(self, label: str) -> None:
        self.label, self.share, self._line, self._lock = label, 0.0, "", threading.Lock()
        self._shown, self._started = sys.stderr and _in_foreground(), time.monotonic()

    def add(self, share: float) -> None:
        """Count a further share of the search as done. Any thread may call this."""
        with self._lock:
            self.share += share
            if self._shown and time.monotonic() - self._started >= _SECONDS_SILENT:
                step = 1 if sys.stderr.isatty() else 10  # A log keeps every line.
                line = f"{self.label}: {round(100 * self.share) // step * step}%. Ctrl-C stops it."
                if line != self._line:
                    self._line = line
                    print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Erase the percentage."""
        if self._line:
            print(f"\r{' ' * len(self._line)}\r", end="", file=sys.stderr, flush=True)
