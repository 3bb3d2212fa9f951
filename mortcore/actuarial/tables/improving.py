"""A base table carried through the years by a scale, a forecast or its scenarios."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_HORIZON, spans
from mortcore._notes import collecting, warn
from mortcore.actuarial.adjustments import multiplied
from mortcore.actuarial.grid import Grid, Lookup, shared_paths
from mortcore.actuarial.tables.scale import ImprovementScale
from mortcore.errors import MortcoreError, Note

_Factors = Callable[[range | None], FloatArray]

_LEAST_FACTOR = 1e-12
_TIE = 0.5 + 1e-9  # a half rounds up, although binary arithmetic may leave it just short


def improve(
    base: Grid, by: ImprovementScale | Grid, base_year: float, decimals: int | None
) -> Grid:
    """The q of `base` in `base_year`, times the change in `by` since then.

    A base that has years of its own keeps them up to `base_year`. A `base_year` with a
    fraction is the start of the twelve months that the rates are for.
    """
    whole, part = math.floor(base_year), base_year % 1
    if base.dated and part:
        raise MortcoreError(
            f"These rates are for calendar years, so base_year cannot be {base_year:g}."
        )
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
        start = base.find(ages, np.minimum(years, whole), durations)
        factors = _factors(by, ages, np.maximum(years, whole) if base.dated else years, whole)
        first_step = _factors(by, ages, np.full_like(ages, whole + 1), whole) if part else None

        def read(paths: range | None) -> FloatArray:
            change = factors(paths)
            if first_step:  # A q of 0 in the next year would leave nothing to divide by.
                change = change / np.maximum(first_step(paths), _LEAST_FACTOR) ** part
            q = multiplied(start.q(paths), change)
            return q if decimals is None else np.floor(q * 10**decimals + _TIE) / 10**decimals

        return Lookup(read)

    with collecting():  # This refuses early. A warning waits until it is known which ages matter.
        _factors(by, np.array([base.first_age]), np.array([whole]), whole)
    if trend and trend.paths and trend.years and whole >= trend.years[0]:
        # Each path starts from the table in that year, whatever it did before.
        known = max(whole, trend.paths.risk_from or whole)
        trend = replace(trend, paths=trend.paths._replace(risk_from=known))
    return replace(
        base,
        find=find,
        dated=True,
        shock_years=base.shock_years + (trend.shock_years if trend else ()),
        years=trend.years if trend else base.years,
        first_year=base.first_year if base.dated else by.first_year,
        paths=shared_paths(base, trend) if trend else base.paths,
    )


def _factors(
    by: ImprovementScale | Grid, ages: IntArray, years: IntArray, base_year: int
) -> _Factors:
    """A function that gives q(age, year) / q(age, base_year) for each cell, on any paths."""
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
    if not (never := then.q()[:, 0] == 0).any():
        return lambda paths: now.q(paths) / then.q(None if past else paths)[places]
    text = f"The rates that improve the table are 0 at ages {spans(distinct[never])} in {base_year}"
    warn(Note("not-improved", f"{text}, so those ages do not improve.", "Give graduated rates."))
    none = never[places, None]
    return lambda paths: np.where(
        none, 1, now.q(paths) / (then.q(None if past else paths)[places] + none)
    )
