"""Any basis as the table that a valuation engine takes: q by age and year, ending in 1."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_AGE, MAX_HORIZON, whole_number
from mortcore._files import PathLike, atomic_path, plain_text
from mortcore.actuarial.closure import OPEN_AGE
from mortcore.actuarial.grid import Grid
from mortcore.actuarial.life_table import marked_as_q
from mortcore.actuarial.paths import Paths
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

Years = tuple[int, int] | range | int

# The last row of a table may cut off at most this share of the lives who start it.
_MOST_CUT_OFF = 1e-4
_PARQUET_GROUP_ROWS = 2**20


class ClosedTable:
    """q by age and year, up to where the basis has q = 1, or else hardly anyone is left."""

    def __init__(self, grid: Grid, years: Years | None, duration: int | None = None) -> None:
        self._grid, self.years = grid, chosen_years(grid, years)
        self._duration = (
            None if duration is None else whole_number("duration", duration, 0, MAX_AGE)
        )
        self._look_up_to(grid.top_age)
        rates = self._lookup.rates().reshape(len(self.ages), -1)
        if np.isfinite(rates[-1]).any():
            with np.errstate(divide="ignore", invalid="ignore"):
                more = np.nanmax((-math.log(_MOST_CUT_OFF) - rates[:-1].sum(axis=0)) / rates[-1])
            self._look_up_to(max(OPEN_AGE, grid.top_age + math.ceil(np.clip(more, 0, MAX_AGE))))

    def _look_up_to(self, age: int) -> None:
        """Make `age` the last row, and find the cells."""
        self.ages = np.arange(self._grid.first_age, age + 1)
        columns = self.years or range(1)
        self._cells = [axis.ravel() for axis in np.meshgrid(self.ages, columns, indexing="ij")]
        durations = None if self._duration is None else np.full_like(self._cells[0], self._duration)
        self._lookup = self._grid.lookup(self._cells[0], self._cells[1], durations, columns[0])

    def q(self, paths: range | None = None) -> FloatArray:
        """As (ages, years, paths)."""
        q = self._lookup.q(paths).reshape(len(self.ages), len(self.years or [0]), -1).copy()
        q[-1] = 1
        return q

    def frame(self, path: int | None = None) -> pd.DataFrame:
        """The central table, or that of one path."""
        import pandas as pd

        paths = None
        if path is not None:
            if self._grid.paths is None:
                raise MortcoreError("This basis has no paths. Leave out path=.")
            paths = range(whole_number("path", path, 0, self._grid.paths.size - 1), path + 1)
            if path in self._grid.paths.missing:
                raise MortcoreError(f"The refit of path {path} failed. Choose another.")
        columns = pd.Index(list(self.years), name="year") if self.years else pd.Index(["q"])
        ages = pd.Index(self.ages, name="age")
        return marked_as_q(pd.DataFrame(self.q(paths)[:, :, 0], ages, columns))

    def write_paths(self, file: PathLike, paths: Paths, about: Mapping[str, str]) -> None:
        """Write a row for each path, age and year, holding only a few paths at a time."""
        import pyarrow as pa
        from pyarrow import parquet

        if Path(file).suffix.lower() != ".parquet":
            raise MortcoreError(
                f"Cannot write {file}: paths go to Parquet. End it with .parquet, or take one "
                "path's table with table(path=0)."
            )
        ages, years = self._cells
        fields = [(name, pa.int32()) for name in ("path", "age", "year")] + [("q", pa.float64())]
        schema = pa.schema(fields, {key: plain_text(text) for key, text in about.items()})
        with (
            atomic_path(file) as temporary,
            parquet.ParquetWriter(temporary, schema, use_dictionary=schema.names[:3]) as writer,
        ):
            for chunk in paths.chunks(max(_PARQUET_GROUP_ROWS // len(ages), 1)):
                labels = np.repeat(chunk, len(ages)), *np.tile([ages, years], len(chunk))
                q = self.q(chunk).reshape(len(ages), -1).T.ravel()
                kept = ~np.isin(labels[0], list(paths.missing))
                writer.write_table(pa.table([*labels, q], schema=schema).filter(kept))


def chosen_years(grid: Grid, years: Years | None) -> range | None:
    """The years asked for, or else those that the basis shows by default."""
    if years is None:
        if grid.dated and grid.years is None:
            raise MortcoreError(
                "These rates change with the calendar year. Say which, as years=(2025, 2075)."
            )
        return grid.years
    match years:
        case range(start=first, stop=stop, step=1):
            last = stop - 1
        case [first, last]:
            pass
        case _:
            first = last = years  # type: ignore[assignment]
    name = "The first of years=(first, last)"
    first = whole_number(name, first, -MAX_AGE, 10**9)
    return range(first, whole_number("The last year", last, first, first + 2 * MAX_HORIZON) + 1)
