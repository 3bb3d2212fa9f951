"""Keeps a folder to one run. The system holds the lock, so it ends with its process."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mortcore._notes import warn
from mortcore.errors import MortcoreError, Note

_handles: set[int] = set()

if sys.platform == "win32":
    import msvcrt

    _TAKEN = PermissionError

    def _open(folder: Path) -> int:
        """Windows locks only files. It deletes this one when its last handle closes."""
        return os.open(folder / ".lock", os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)

    def _lock(handle: int) -> None:
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    _TAKEN = BlockingIOError

    def _open(folder: Path) -> int:
        return os.open(folder, os.O_RDONLY)

    def _lock(handle: int) -> None:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _let_go() -> None:
        """Or a forked worker would keep the lock after its parent was killed."""
        while _handles:
            os.close(_handles.pop())

    os.register_at_fork(after_in_child=_let_go)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Refuse a folder that another process or thread has locked."""
    try:
        handle = _open(folder)
    except OSError as error:
        raise MortcoreError(
            f"Cannot lock {folder}: {error.strerror}. Choose another folder."
        ) from error
    _handles.add(handle)
    try:
        try:
            _lock(handle)
        except _TAKEN:
            raise MortcoreError(
                f"Another backtest is running in {folder}. Wait for it to end, or choose another "
                "folder."
            ) from None
        except OSError as error:  # as on a cluster's file system that is mounted without locks
            text = f"{folder} cannot be locked: {error.strerror}."
            warn(Note("folder-not-locked", text, "Run one backtest in it at a time."))
        yield
    finally:
        _handles.discard(handle)
        os.close(handle)
