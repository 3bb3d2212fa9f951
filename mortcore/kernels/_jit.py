"""How every Numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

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
