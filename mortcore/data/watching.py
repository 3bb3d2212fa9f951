"""Lets the command follow the reading of a file, without an argument on every reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Watcher:
    """Is told what the readers do. This one ignores it."""

    def progress(self, name: str, fraction: float) -> None:
        """A long file has been read as far as `fraction`, which is 1 at its end."""

    def found(self, table: Any) -> None:
        """A `Table` has been found, though its rows may yet be refused."""


watcher: ContextVar[Watcher] = ContextVar("watcher", default=Watcher())  # noqa: B039


@contextmanager
def watching(by: Watcher) -> Iterator[None]:
    """Tell `by` of all that this thread reads within the block."""
    token = watcher.set(by)
    try:
        yield
    finally:
        by.progress("", 1)  # A file that was refused half way is finished with too.
        watcher.reset(token)
