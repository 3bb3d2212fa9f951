"""Checks of a smoother's data, and of its settings, which come in pairs (age, year)."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np

from mortcore._checks import number, probability, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError

T = TypeVar("T")

_HIGHEST_ORDER = 4  # at a higher order, rounding swamps the smoothest shapes


def pair(name: str, value: Any, check: Callable[[str, Any], T]) -> tuple[T, T]:
    """Both parts, checked. A single value serves for both."""
    parts = list(value) if isinstance(value, tuple | list) or np.ndim(value) else [value, value]
    if len(parts) != 2:
        raise MortcoreError(f"{name} is {value!r}. Give one number, or a pair (age, year).")
    return check(name, parts[0]), check(name, parts[1])


def penalty_weight(name: str, value: object) -> float:
    return number(name, value, 0, 1e30)


def difference_order(name: str, value: object) -> int:
    return whole_number(name, value, 1, _HIGHEST_ORDER)


def normal_quantile(level: float) -> float:
    """How many standard errors a confidence interval of this level reaches to each side."""
    return NormalDist().inv_cdf((1 + probability("level", level)) / 2)


def require_single_ages(data: Surface, what: str) -> None:
    """Refuse bands of ages, on behalf of the model or setting `what`."""
    if (data.age_widths != 1).any():
        raise MortcoreError(
            f"{what} follows cohorts, which a band of ages mixes. Use single years of age, or a "
            "model without cohorts."
        )
