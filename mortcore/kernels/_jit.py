"""How every Numba kernel is compiled."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite.ir import DoubleType
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Fused multiply-adds are the only liberty: unless asked, nothing is reordered, and NaN stays NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INLINED = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SHARED_FILES = "_elementary.py", "engine.py"
_HELPERS = zlib.crc32(b"".join((files(__package__) / n).read_bytes() for n in _SHARED_FILES))


@cache
def _announce_compiling() -> None:
    """Explain the wait once, to someone who is watching."""
    if sys.stderr is not None and sys.stderr.isatty():
        print("mortcore is compiling its valuation loops, and will keep them.", file=sys.stderr)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or cannot be written, only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            found = None
        if found is None:
            _announce_compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba notices a change to a kernel's own file, but not to the helpers that it inlines."""
        return (*super()._index_key(sig, codegen), _HELPERS)


def kernel(function: FunctionT) -> FunctionT:
    """Compile on first call, and cache on disk if any folder can be written."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _ForgivingCache(function)
    return compiled


def inlined(function: FunctionT) -> FunctionT:
    """A scalar helper that disappears into its caller, whose loop can then be vectorised.

    Keep it in the caller's file or in `_SHARED_FILES`: the cache notices no other's changes.
    """
    return numba.njit(**_INLINED)(function)


def adding_freely(function: FunctionT) -> FunctionT:
    """An inlined helper whose sum may be taken in any order, and so in vectors."""
    return numba.njit(**_INLINED | {"fastmath": {"contract", "reassoc"}})(function)


@intrinsic  # type: ignore[untyped-decorator]
def _vectorise_freely(_typing_context: Any) -> Any:
    """Let the calling kernel use 512-bit vectors, and spare it the tests for overlapping arrays.

    LLVM stops at 256 bits unasked. No array that the kernel writes may overlap another argument.
    """

    def mark(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        # llvmlite's own `add` knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        for argument in builder.function.args:
            if getattr(argument.type, "pointee", None) == DoubleType():
                argument.add_attribute("noalias")

    return numba.void(), mark


# Python cannot call an intrinsic, and under NUMBA_DISABLE_JIT=1 the kernels run as Python.
vectorise_freely: Any = (lambda: None) if numba.config.DISABLE_JIT else _vectorise_freely
# Numba tests a signed index for wrapping, which stops the vectors. Add only unsigned to unsigned.
unsigned: Any = int if numba.config.DISABLE_JIT else np.uint64
