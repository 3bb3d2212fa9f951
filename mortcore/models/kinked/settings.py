"""The settings of the kinked CBD model, and the kinks that they allow."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from mortcore._arrays import IntArray
from mortcore._checks import Listed, check_listed, one_of, spans, true_or_false, whole_number
from mortcore.data.surface import Range, Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.estimation.model import FitT, Model
from mortcore.projection.options import PERIOD_OPTIONS

_MOST_KINKS = 100
_FURTHEST_YEAR = 10**9


@dataclass(frozen=True, repr=False)
class KinkSettings(Model[FitT]):
    """The checked settings of `KinkedCBD`, which explains them."""

    kinks: int | Sequence[int] | None = None
    joined: bool = True
    search: Literal["exact", "genetic", "sequential"] | None = None
    max_kinks: int = 5
    cohorts: Range | None = None
    avoid: Sequence[int] = ()
    min_gap: int = 1
    solver: Literal["newton", "genetic"] = "newton"
    trends: Literal["pooled", "own"] = "pooled"
    seed: int = 0
    threads: int | None = None
    family: FamilyName = "poisson-logit"

    forecast_options = PERIOD_OPTIONS

    def __post_init__(self) -> None:
        one_of("family", self.family, FAMILIES)
        one_of("solver", self.solver, ("newton", "genetic"))
        one_of("trends", self.trends, ("pooled", "own"))
        if self.search is not None:
            one_of("search", self.search, ("exact", "genetic", "sequential"))
        true_or_false("joined", self.joined)
        if self.solver == "genetic" and not self.joined:
            raise MortcoreError('solver="genetic" fits joined lines. Leave out one of the two.')
        check_listed("avoid", self.avoid)
        checked = {
            "kinks": _checked_kinks(self.kinks),
            "max_kinks": whole_number("max_kinks", self.max_kinks, 0, _MOST_KINKS),
            "cohorts": _checked_range(self.cohorts),
            "avoid": Listed(_birth_years("avoid", self.avoid)),
            "min_gap": whole_number("min_gap", self.min_gap, 1, 10_000),
            "seed": whole_number("seed", self.seed, 0, 2**64 - 1),
            "threads": None if self.threads is None else whole_number("threads", self.threads),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def candidates(self, data: Surface) -> IntArray:
        """The birth years that a search may choose."""
        inner = inner_cohorts(data)
        first, last = self.cohorts or (None, None)
        allowed = ~np.isin(inner, self.avoid)
        allowed &= (first is None or inner >= first) & (last is None or inner <= last)
        return inner[allowed]


def inner_cohorts(data: Surface) -> IntArray:
    """The birth years at which a kink can act: strictly inside some year's weighted ages."""
    weighted = data.cells.weights > 0
    inner = np.zeros(weighted.shape, dtype=bool)
    inner[1:-1] = (
        np.logical_or.accumulate(weighted)[:-2] & np.logical_or.accumulate(weighted[::-1])[-3::-1]
    )
    return np.unique(data.cell_labels("cohort")[inner])


def _birth_years(name: str, given: Any) -> tuple[int, ...]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    what = f"A birth year in {name}"
    return tuple(
        sorted(whole_number(what, year, -_FURTHEST_YEAR, _FURTHEST_YEAR) for year in listed)
    )


def _checked_kinks(kinks: Any) -> int | tuple[int, ...] | None:
    if kinks is None:
        return None
    if isinstance(kinks, str) or not isinstance(kinks, Iterable):
        if (count := whole_number("kinks", kinks, least=0)) > _MOST_KINKS:
            raise MortcoreError(
                f"kinks={count} asks for {count} kinks, and the most is {_MOST_KINKS}. For one "
                f"birth year write kinks=[{count}], or kinks={count}+ on the command line."
            )
        return count
    years = _birth_years("kinks", kinks)
    if repeated := [year for year, following in pairwise(years) if year == following]:
        raise MortcoreError(f"kinks lists {spans(repeated)} twice. List each birth year once.")
    return years


def _checked_range(cohorts: Any) -> Range | None:
    if cohorts is None:
        return None
    if isinstance(cohorts, range) and cohorts.step == 1:
        cohorts = (cohorts.start, cohorts.stop - 1)
    if isinstance(cohorts, tuple | list) and len(cohorts) == 2:
        first, last = (
            None if end is None else _birth_years("cohorts", [end])[0] for end in cohorts
        )
        if first is None or last is None or first <= last:
            return first, last
    raise MortcoreError(f"cohorts is {cohorts!r}. Give a range of birth years as (first, last).")
