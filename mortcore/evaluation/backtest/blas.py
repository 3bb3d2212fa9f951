"""Holds linear algebra to one thread, so that workers do not compete and results do not vary."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""A worker's environment, which limits the libraries that have yet to load."""

_lock, _limits, _holders = threading.Lock(), ExitStack(), 0


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the libraries that are loaded, until the last thread that asks has finished."""
    global _holders
    with _lock:
        _limits.enter_context(_libraries(len(sys.modules)).limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limits.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """The loaded BLAS libraries. Finding them is slow, so it is done again only after imports."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
