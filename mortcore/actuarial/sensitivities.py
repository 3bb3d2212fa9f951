"""The standard changes to a book's assumptions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mortcore._arrays import IntArray
from mortcore.actuarial.adjustments import multiplied
from mortcore.actuarial.basis import Basis, Derived
from mortcore.actuarial.book_engine import Assumptions
from mortcore.actuarial.grid import Closing, Grid, Lookup

_INTEREST_STEP, _INDEX_STEP, _IMPROVEMENT_STEP = 0.01, 0.0025, 0.0025


def standard_changes(assumed: Assumptions, now: float) -> dict[str, dict[str, Any]]:
    """The arguments of `Book.revalued` for each standard sensitivity."""

    def younger(basis: Basis[Any]) -> Basis[Any]:
        """A basis has no rate below its first age, so that age keeps its own."""
        first_age = basis.grid(Closing(assumed.closure, assumed.close_from)).first_age
        return basis.joined(basis.shifted(-1), first_age + 1)

    def improving(basis: Basis[Any]) -> Basis[Any]:
        return Derived("improving faster", _improve_faster, basis, math.floor(now))

    changes: dict[str, dict[str, Any]] = {}
    for sign in 1, -1:
        curve = {years: spot + sign * _INTEREST_STEP for years, spot in assumed.interest.items()}
        changes[f"interest {sign:+} point"] = {"interest": curve}
    for sign in (1, -1) if assumed.indices else ():
        indices = {name: rises + sign * _INDEX_STEP for name, rises in assumed.indices.items()}
        changes[f"indices {sign * 0.25:+} points"] = {"indices": indices}
    return changes | {
        "q × 0.9": {"bases": lambda basis: basis.scaled(0.9)},
        "q × 1.1": {"bases": lambda basis: basis.scaled(1.1)},
        "q × 0.8 (Solvency II)": {"bases": lambda basis: basis.scaled(0.8)},
        "a year younger": {"bases": younger},
        "improvement +0.25 points": {"bases": improving},
    }


def _improve_faster(grid: Grid, year: int) -> Grid:
    """Every q falls a little more in each year after `year`."""

    def find(ages: IntArray, years: IntArray, durations: IntArray) -> Lookup:
        found = grid.find(ages, years, durations)
        factors = (1 - _IMPROVEMENT_STEP) ** np.maximum(years - year, 0)[:, None]
        return Lookup(lambda paths: multiplied(found.q(paths), factors))

    return replace(grid, find=find)
