"""How every Numba kernel is compiled."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Fused multiply-adds are the only liberty: unless asked, nothing is reordered, and NaN stays NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_HELPERS = zlib.crc32((files(__package__) / "_elementary.py").read_bytes())


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or cannot be written, only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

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

    Keep it in the caller's file or in `_elementary.py`: the cache notices no other's changes.
    """
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def adding_freely(function: FunctionT) -> FunctionT:
    """An inlined helper whose sum may be taken in any order, and so in vectors."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **options)(function)


@intrinsic  # type: ignore[untyped-decorator]
def prefer_wide_vectors(_typing_context: Any) -> Any:
    """Let the calling kernel use 512-bit vectors where they exist; LLVM stops at 256 unasked."""

    def mark(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        # llvmlite's own `add` knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return numba.void(), mark
