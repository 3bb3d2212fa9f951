"""Period and cohort life expectancy at many ages and in many years, in one pass."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import whole_number
from mortcore.actuarial.grid import Grid, on_paths
from mortcore.actuarial.life_table import expectancies
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

PATHS, SEED = 2_000, 0
"""The default scenarios behind a range of life expectancy, in a table, a plot or a page."""
KINDS = ("period", "cohort")
_YEARS_AT_ONCE = 50  # A longer span is done in blocks, to bound the memory.


def expectancy_table(grid: Grid, ages: IntArray, years: range, level: float) -> pd.DataFrame:
    """A row for each year and age."""
    import pandas as pd

    central, *limits = expectancy_fan(grid, ages, years, [(1 - level) / 2, (1 + level) / 2])
    columns = {"year": np.repeat(years, len(ages)), "age": np.tile(ages, len(years))}
    columns |= {kind: values.T.ravel() for kind, values in zip(KINDS, central, strict=True)}
    for kind, lower, upper in zip(KINDS, *limits, strict=True):
        columns |= {f"{kind}_lower": lower.T.ravel(), f"{kind}_upper": upper.T.ravel()}
    return pd.DataFrame(columns)


def expectancy_fan(grid: Grid, ages: IntArray, years: range, shares: Sequence[float]) -> FloatArray:
    """The central values and then these quantiles, as (1 + shares, kinds, ages, years).

    `ages` ascend. The quantiles of a basis without paths are NaN.
    """
    blocks = (years[start:][:_YEARS_AT_ONCE] for start in range(0, len(years), _YEARS_AT_ONCE))
    return np.concatenate([_fan(grid, ages, np.array(block), shares) for block in blocks], axis=-1)


def _fan(grid: Grid, ages: IntArray, years: IntArray, shares: Sequence[float]) -> FloatArray:
    # One table, with a column for each year and then one for each cohort.
    down, born = grid.ages_from(int(ages[0]))[:, None], years - ages[:, None]
    cohorts = np.unique(born)
    dates = np.hstack([years + 0 * down, np.maximum(cohorts + down, years[0])])
    columns = np.array([years - years[0] + 0 * born, len(years) + np.searchsorted(cohorts, born)])
    lookup = grid.lookup((down + 0 * dates).ravel(), dates.ravel())

    def measure(rates: list[FloatArray], _: range | None) -> FloatArray:
        table = expectancies(
            rates[0].reshape(*dates.shape, -1), grid.infant and ages[0] == 0, grid.sex
        )
        return table[(ages - ages[0])[:, None], columns].reshape(columns.size, -1)

    fan = np.full((1 + len(shares), columns.size), np.nan)
    fan[0] = on_paths(None, [lookup], measure, columns.size)[:, 0]
    if grid.paths is not None:
        values = on_paths(grid.paths, [lookup], measure, columns.size)
        values.sort()  # This is quicker than the partitions that `quantile` would need
        fan[1:] = np.quantile(values, shares, axis=1, overwrite_input=True)
    return fan.reshape(-1, *columns.shape)


def chosen_ages(ages: Iterable[int] | int, first: int, last: int) -> IntArray:
    """One age or several, checked and in order."""
    listed = ages if isinstance(ages, Iterable) and not isinstance(ages, str) else [ages]
    checked = {whole_number("An age", age, first, last) for age in listed}
    if not checked:
        raise MortcoreError("ages is empty. List some ages, or leave it out.")
    return np.array(sorted(checked))
