"""Bases made from others: scaled, shifted in age, or joined at an age.

An adjustment is a function from grids to a grid, which `Derived` makes into a basis. `Lookup` says
what its arithmetic may use, so that a basis file can hold it as a formula.
"""

from dataclasses import replace

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.grid import Grid, Lookup, shared_paths, stacked
from mortcore.errors import MortcoreError


def multiplied(q: FloatArray, factors: FloatArray | float) -> FloatArray:
    """`q` times `factors`, up to 1. A q of 1 stays 1, so that a closed table stays closed."""
    return np.where(q < 1, np.minimum(q * factors, 1), 1.0)


def scale(grid: Grid, factor: float) -> Grid:
    """Every q times `factor`."""

    def find(ages: IntArray, years: IntArray, durations: IntArray) -> Lookup:
        found = grid.find(ages, years, durations)
        return Lookup(lambda paths: multiplied(found.q(paths), factor))

    return replace(grid, find=find)


def shift(grid: Grid, older: int) -> Grid:
    """Each age with the rates of those who are `older` by some years, in the same year."""
    return replace(
        grid,
        first_age=max(grid.first_age - older, 0),
        top_age=max(grid.top_age - older, 0),
        find=lambda ages, years, durations: grid.lookup(ages + older, years, durations),
        closed_from=grid.closed_from and max(grid.closed_from - older, 1),
        infant=grid.infant and not older,
    )


def join(young: Grid, old: Grid, age: int) -> Grid:
    """The rates of `young` below `age`, and those of `old` from it."""
    least, most = max(young.first_age + 1, old.first_age), min(young.top_age, old.top_age)
    if not least <= age <= most:
        raise MortcoreError(
            f"Cannot join at age {age}: the first basis has ages {young.first_age}–{young.top_age} "
            f"and the second {old.first_age}–{old.top_age}. Choose an age that leaves no gap."
        )

    def find(ages: IntArray, years: IntArray, durations: IntArray) -> Lookup:
        parts = [
            grid.find(ages[its], years[its], durations[its])
            for grid, its in ((young, ages < age), (old, ages >= age))
            if its.any()
        ]
        # The young cells come first in `parts`, and `order` puts each back in its place.
        order = np.argsort(np.argsort(ages >= age, kind="stable"))
        return Lookup(lambda paths: stacked([part.q(paths) for part in parts])[order])

    known = [grid.first_year for grid in (young, old) if grid.first_year is not None]
    return replace(
        young,
        top_age=old.top_age,
        find=find,
        dated=young.dated or old.dated,
        years=old.years or young.years,
        first_year=max(known, default=None),
        select_period=max(young.select_period, old.select_period),
        paths=shared_paths(young, old),
        closed_from=old.closed_from and max(old.closed_from, age),
    )
