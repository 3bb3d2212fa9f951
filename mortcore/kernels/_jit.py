"""How every Numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Fused multiply-adds are the only liberty: nothing is reordered, and NaN stays NaN.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: FunctionT) -> FunctionT:
    """Compile on first call, and cache on disk if any folder can be written."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: FunctionT) -> FunctionT:
    """A scalar helper that disappears into its caller, whose loop can then be vectorised.

    Keep it in the caller's file: Numba's cache does not notice changes to another.
    """
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@intrinsic  # type: ignore[untyped-decorator]
def prefer_wide_vectors(_typing_context: Any) -> Any:
    """Let the calling kernel use 512-bit vectors where they exist; LLVM stops at 256 unasked."""

    def mark(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        # llvmlite's own `add` knows only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return numba.void(), mark
