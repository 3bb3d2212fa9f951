"""Checks of the settings that come as pairs: one down the ages, one across the years."""

from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from mortcore._checks import whole_number
from mortcore.errors import MortcoreError

T = TypeVar("T")

_HIGHEST_ORDER = 4  # rounding drowns the smoothest shapes of a higher one


def pair(name: str, value: Any, check: Callable[[str, Any], T]) -> tuple[T, T]:
    """Both parts, checked. A single value serves for both."""
    parts = list(value) if isinstance(value, tuple | list) or np.ndim(value) else [value, value]
    if len(parts) != 2:
        raise MortcoreError(f"{name} is {value!r}. Give one number, or a pair (age, year).")
    return check(name, parts[0]), check(name, parts[1])


def penalty_weight(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < 1e100:
        return float(value)
    raise MortcoreError(f"{name} has {value!r}. Give a finite number that is not negative.")


def difference_order(name: str, value: object) -> int:
    return whole_number(name, value, 1, _HIGHEST_ORDER)
