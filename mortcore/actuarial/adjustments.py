"""Bases made from others: scaled, shifted in age, rebased, or joined at an age.

An adjustment is a function from grids to a grid, which `Derived` makes into a basis. `Lookup` says
what its arithmetic may use, so that a basis file can hold it as a formula.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.grid import Grid, Lookup, shared_paths, stacked
from mortcore.errors import MortcoreError


def multiplied(q: FloatArray, factors: FloatArray | float) -> FloatArray:
    """`q` times `factors`, up to 1. A q of 1 stays 1, so that a closed table stays closed."""
    return np.where(q < 1, np.minimum(q * factors, 1), 1.0)


def scale(grid: Grid, factor: float | Mapping[float, float]) -> Grid:
    """Every q times `factor`. Factors by age are joined by straight lines, and level beyond."""
    by_age = factor if isinstance(factor, Mapping) else {0.0: factor}

    def find(ages: IntArray, years: IntArray, durations: IntArray) -> Lookup:
        found = grid.find(ages, years, durations)
        factors = np.interp(ages, list(by_age), list(by_age.values()))[:, None]
        return Lookup(lambda paths: multiplied(found.q(paths), factors))

    return replace(grid, find=find)


def shift(grid: Grid, older: float) -> Grid:
    """Each age with the rates of those who are `older` by some years, in the same year.

    After a shift by part of a year, a year of age overlaps two, and has the mean of their forces.
    """
    whole, part = math.floor(older), older % 1

    def find(ages: IntArray, years: IntArray, durations: IntArray) -> Lookup:
        first = grid.lookup(ages + whole, years, durations)
        if not part:
            return first
        second = grid.lookup(ages + whole + 1, years, durations)
        return Lookup(
            lambda paths: (1 - part) * first.rates(paths) + part * second.rates(paths), "m"
        )

    return replace(
        grid,
        first_age=max(grid.first_age - whole, 0),
        top_age=max(grid.top_age - whole, 0),
        find=find,
        closed_from=grid.closed_from and max(grid.closed_from - whole, 1),
        infant=grid.infant and not older,
    )


def rebase(trend: Grid, year: int) -> Grid:
    """The central rates up to `year`, and after it each path's own change since then.

    Paths have no rates of their own in the years of data, even those that were set aside. For
    such a year, a path's departure is interpolated up to its first projected year.
    """
    if trend.paths is None or trend.years is None or year <= (trend.paths.risk_from or 0):
        return trend
    known, anchor = trend.paths.risk_from or 0, max(year, trend.years[0])

    def find(ages: IntArray, years: IntArray, durations: IntArray) -> Lookup:
        distinct, places = np.unique(ages, return_inverse=True)
        now = trend.find(ages, years, durations)
        then = trend.lookup(distinct, np.full_like(distinct, anchor))
        central, start, later = now.q(), then.q(), years[:, None] > year

        def read(paths: range | None) -> FloatArray:
            undone = (start / then.q(paths)) ** ((year - known) / (anchor - known))
            return np.where(later, multiplied(now.q(paths), undone[places]), central)

        return Lookup(read)

    return replace(trend, find=find, paths=trend.paths._replace(risk_from=year))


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
        age_definition=(old if young.age_definition == "last birthday" else young).age_definition,
        shock_years=young.shock_years + old.shock_years,
        select_period=max(young.select_period, old.select_period),
        paths=shared_paths(young, old),
        closed_from=old.closed_from and max(old.closed_from, age),
    )
