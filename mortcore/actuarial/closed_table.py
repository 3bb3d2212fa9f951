"""Any basis as the table that a valuation engine takes: q by age and year, ending in 1."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_AGE, MAX_HORIZON, whole_number
from mortcore.actuarial.closure import OPEN_AGE
from mortcore.actuarial.grid import Grid
from mortcore.actuarial.life_table import marked_as_q
from mortcore.actuarial.paths import chunk_size
from mortcore.errors import MortcoreError, Remedy

if TYPE_CHECKING:
    import pandas as pd

Years = tuple[int, int] | range | int

# The last row of a table may cut off at most this share of the lives who start it.
_MOST_CUT_OFF = 1e-4
# The fields of `Paths` that say how Python works, and not what the paths are.
_UNSAVED = ("workers", "stride", "missing", "draws")


class ClosedTable:
    """q by age and year, up to where the basis has q = 1, or else hardly anyone is left."""

    def __init__(self, grid: Grid, years: Years | None, duration: int | None = None) -> None:
        self.grid, self.years = grid, chosen_years(grid, years)
        self.duration = None if duration is None else whole_number("duration", duration, 0, MAX_AGE)
        self._look_up_to(grid.top_age)
        rates = self.lookup.rates().reshape(len(self.ages), -1)
        if np.isfinite(rates[-1]).any():
            with np.errstate(divide="ignore", invalid="ignore"):
                more = np.nanmax((-math.log(_MOST_CUT_OFF) - rates[:-1].sum(axis=0)) / rates[-1])
            self._look_up_to(max(OPEN_AGE, grid.top_age + math.ceil(np.clip(more, 0, MAX_AGE))))

    def _look_up_to(self, age: int) -> None:
        """Make `age` the last row, and find the cells."""
        self.ages = np.arange(self.grid.first_age, age + 1)
        columns = self.years or range(1)
        self.cells = [axis.ravel() for axis in np.meshgrid(self.ages, columns, indexing="ij")]
        self.size = len(self.cells[0])
        durations = None if self.duration is None else np.full_like(self.cells[0], self.duration)
        self.lookup = self.grid.lookup(self.cells[0], self.cells[1], durations, columns[0])

    def q(self, paths: range | None = None) -> FloatArray:
        """As (ages, years, paths)."""
        q = self.lookup.q(paths).reshape(len(self.ages), len(self.years or [0]), -1).copy()
        q[-1] = 1
        return q

    def frame(self, path: int | None = None) -> pd.DataFrame:
        """The central table, or that of one path."""
        import pandas as pd

        paths = None
        if path is not None:
            if self.grid.paths is None:
                raise MortcoreError("This basis has no paths. Leave out path=.")
            paths = range(whole_number("path", path, 0, self.grid.paths.size - 1), path + 1)
            if path in self.grid.paths.missing:
                raise MortcoreError(f"The refit of path {path} failed. Choose another.")
        columns = pd.Index(list(self.years), name="year") if self.years else pd.Index(["q"])
        ages = pd.Index(self.ages, name="age")
        return marked_as_q(pd.DataFrame(self.q(paths)[:, :, 0], ages, columns))

    def on_paths(self, numbers: range) -> FloatArray:
        """q on consecutive paths, as (paths, ages, years). Without paths, each is the central."""
        q = np.empty((len(numbers), len(self.ages), self.size // len(self.ages)))
        if (paths := self.grid.paths) is None:
            q[:] = self.q()[:, :, 0]
        for chunk in paths.chunks(chunk_size(self.size), numbers) if paths else ():
            q[np.subtract(chunk, numbers[0])] = self.q(chunk).transpose(2, 0, 1)
        return q

    def extent(self) -> dict[str, Any]:
        """What a manifest says of the table's rows, columns and paths."""
        grid, paths = self.grid, self.grid.paths
        facts = None
        if paths is not None:
            facts = {name: getattr(paths, name) for name in paths._fields if name not in _UNSAVED}
            facts["failed"] = sorted(paths.missing)
        return {
            "ages": self.ages[[0, -1]],
            "years": self.years,
            "duration": self.duration,
            "paths": facts,
            **{name: getattr(grid, name) for name in ("closed_from", "dated", "infant", "sex")},
        }


def chosen_years(grid: Grid, years: Years | None) -> range | None:
    """The years asked for, or else those that the basis shows by default."""
    if years is None:
        if grid.dated and grid.years is None:
            raise MortcoreError(
                "These rates change with the calendar year.",
                Remedy("Say which, as {years}.", years=(2025, 2075)),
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
