"""The settings of the cohort Lee–Carter model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mortcore._checks import MAX_AGE, Listed, check_listed, true_or_false, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.model import FitT, Model
from mortcore.models.cohort_lee_carter.smoothing import Search
from mortcore.projection.options import INDEX_OPTIONS

_MOST_PENALTY = 1e12  # past this, rounding swamps the data


@dataclass(frozen=True, repr=False)
class CohortSettings(Model[FitT]):
    """The checked settings of `CohortLeeCarter`, which explains them."""

    components: int = 1
    period_effect: bool = False
    smoothing: Sequence[float] | None = None
    outliers: Sequence[int] | None = None
    grid: Sequence[float] | None = None
    smooth_from: int = 0
    min_ages: int | None = None

    forecast_options = INDEX_OPTIONS
    axis = "cohort"

    def __post_init__(self) -> None:
        whole_number("components", self.components, 1, 2)
        true_or_false("period_effect", self.period_effect)
        whole_number("smooth_from", self.smooth_from, 0, MAX_AGE)
        if self.min_ages is not None:
            whole_number("min_ages", self.min_ages, self.components)
        for name in ("smoothing", "grid"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _penalties(name, getattr(self, name)))
        if self.smoothing is not None and len(self.smoothing) != self.components + 1:
            raise MortcoreError(
                f"smoothing is {self.smoothing}. Give {self.components + 1} numbers: one for a, "
                "and one for each component's b."
            )
        if self.smoothing is not None and self.grid is not None:
            raise MortcoreError("smoothing leaves nothing to search a grid for. Give only one.")
        if self.outliers is not None:
            check_listed("outliers", self.outliers)
            listed = () if self.outliers is False else _listed(self.outliers)  # type: ignore[comparison-overlap]
            years = {whole_number("A year in outliers", year, least=0) for year in listed}
            object.__setattr__(self, "outliers", Listed(sorted(years)))

    def first_smoothed_row(self, data: Surface) -> int:
        return int(np.searchsorted(data.ages, self.smooth_from))

    def solver(self, data: Surface, period_effect: bool, start: Any = None) -> Search:
        return Search(data, self.components, period_effect, self.first_smoothed_row(data), start)


def _listed(values: Any) -> tuple[Any, ...]:
    """A setting as a tuple; the command line gives a list of one as a bare value."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return tuple(values) if several else (values,)


def _penalties(name: str, given: Any) -> tuple[float, ...]:
    values = _listed(given)
    if values and all(isinstance(v, Real) and 0 <= float(v) <= _MOST_PENALTY for v in values):
        return tuple(map(float, values))
    raise MortcoreError(
        f"{name} is {given!r}. Give numbers from 0 to {_MOST_PENALTY:g}, such as (100, 10)."
    )
