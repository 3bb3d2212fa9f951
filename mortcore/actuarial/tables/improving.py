"""A base table carried through the years by a scale, a forecast or its scenarios."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_HORIZON
from mortcore.actuarial.adjustments import multiplied
from mortcore.actuarial.grid import Grid, Lookup, shared_paths
from mortcore.actuarial.tables.scale import ImprovementScale
from mortcore.errors import MortcoreError

_Factors = Callable[[range | None], FloatArray]

_TIE = 0.5 + 1e-9  # a half rounds up, although binary arithmetic may leave it just short


def improve(base: Grid, by: ImprovementScale | Grid, base_year: int, decimals: int | None) -> Grid:
    """The q of `base` in `base_year`, times the change in `by` since then.

    A base that has years of its own keeps them up to `base_year`.
    """
    trend = by if isinstance(by, Grid) else None
    if trend and not trend.dated:
        raise MortcoreError(
            "The second table does not change with the year, so it improves nothing. Give a scale "
            "from read_improvement_scale or ImprovementScale, a forecast or its scenarios."
        )

    def find(ages: IntArray, years: IntArray, durations: IntArray) -> Lookup:
        if (np.abs(years - base_year) > MAX_HORIZON).any():
            raise MortcoreError(
                f"This needs the years {years.min()} to {years.max()}, but the table is improved "
                f"from {base_year}. Give a year such as 2025, or a date such as '2025-06-30'."
            )
        start = base.find(ages, np.minimum(years, base_year), durations)
        factors = _factors(
            by, ages, np.maximum(years, base_year) if base.dated else years, base_year
        )

        def read(paths: range | None) -> FloatArray:
            q = multiplied(start.q(paths), factors(paths))
            return q if decimals is None else np.floor(q * 10**decimals + _TIE) / 10**decimals

        return Lookup(read)

    _factors(by, np.array([base.first_age]), np.array([base_year]), base_year)  # refuses early
    return replace(
        base,
        find=find,
        dated=True,
        years=trend.years if trend else base.years,
        first_year=base.first_year if base.dated else by.first_year,
        paths=shared_paths(base, trend) if trend else base.paths,
    )


def _factors(
    by: ImprovementScale | Grid, ages: IntArray, years: IntArray, base_year: int
) -> _Factors:
    if isinstance(by, ImprovementScale):
        fixed = by.factors(ages, years, base_year)[:, None]
        return lambda _paths: fixed
    if by.first_year is not None and base_year < by.first_year:
        raise MortcoreError(
            f"base_year is {base_year}, but the rates that are to improve the table start in "
            f"{by.first_year}. Fit earlier years, or first bring the table forward by a scale."
        )
    ages = np.maximum(ages, by.first_age)
    distinct, places = np.unique(ages, return_inverse=True)
    now, then = by.lookup(ages, years), by.lookup(distinct, np.full_like(distinct, base_year))
    past = by.years is not None and base_year < by.years[0]  # and so the same on every path
    return lambda paths: now.q(paths) / then.q(None if past else paths)[places]
