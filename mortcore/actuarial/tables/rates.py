"""Figures by age, and perhaps by year or duration: what every table and scale is made of."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import MAX_YEAR_SPAN, spans
from mortcore.data.grid import whole_labels
from mortcore.data.labels import OLDEST_AGE, words_of, year_of
from mortcore.errors import MortcoreError, Remedy

if TYPE_CHECKING:
    import pandas as pd

FIRST_YEAR = 1000
"""A lower label is a duration or a position, not a calendar year."""


@dataclass(frozen=True, eq=False)
class Rates:
    """Consecutive ages down, and consecutive labels across. A cell that was not given is NaN."""

    values: FloatArray
    ages: IntArray
    columns: IntArray
    across: str | None
    """What the columns are, such as "year" or "duration"; None for one column by age alone."""

    @classmethod
    def from_cells(
        cls, ages: ArrayLike, columns: ArrayLike, values: ArrayLike, across: str | None
    ) -> Rates:
        """Lay out cells that come in any order. The three arguments broadcast together."""
        rows, labels, figures = np.broadcast_arrays(ages, columns, np.asarray(values, float))
        given = ~np.isnan(figures)
        rows, labels, figures = rows[given], labels[given], figures[given]
        if not figures.size:
            raise MortcoreError("There are no rates. Give at least one.")
        if rows.min() < 0 or rows.max() > OLDEST_AGE:
            raise MortcoreError(
                f"The ages run from {rows.min()} to {rows.max()}, outside 0 to {OLDEST_AGE}. "
                "Put ages down and years across, and look for a mistyped age."
            )
        if np.ptp(labels) > MAX_YEAR_SPAN:
            raise MortcoreError(
                f"The {across}s run from {labels.min()} to {labels.max()}. Look for a mistyped one."
            )
        down, along = (np.arange(axis.min(), axis.max() + 1) for axis in (rows, labels))
        rates = cls(np.full((len(down), len(along)), np.nan), down, along, across)
        places = rows - down[0], labels - along[0]
        rates.values[places] = figures
        clashing = np.zeros(rates.values.shape, bool)
        np.logical_or.at(clashing, places, rates.values[places] != figures)
        remedy = Remedy("Give each once, or choose one table of a sheet with {cells}.", cells=...)
        rates.refuse(clashing, "but is also given another value", remedy)
        return rates

    @classmethod
    def of(cls, table: Any, across: str) -> Rates:
        """From a Series or a dict by age, or a DataFrame with ages down."""
        import pandas as pd

        if isinstance(table, cls):
            return table
        if not isinstance(table, pd.DataFrame | pd.Series | Mapping):
            raise MortcoreError(
                f"A {type(table).__name__} has no ages. Give a Series by age, such as "
                f"pd.Series(rates, index=range(20, 121)), or a DataFrame with {across}s across. "
                "A file is read by read_mortality_table or read_improvement_scale."
            )
        table = pd.Series(table) if isinstance(table, Mapping) else table
        by_age = table.ndim == 1 or (
            table.shape[1] == 1 and (year_of(table.columns[0]) or 0) < FIRST_YEAR
        )
        if table.ndim == 2 and (named := [c for c in table if words_of(c) == ["age"]]):
            return cls.of(table.set_index(named[0]), across)
        ages = whole_labels(table.index, "ages")
        columns = 0 if by_age else whole_labels(table.columns, f"{across}s across the table")
        try:
            values = table.to_numpy(float, na_value=np.nan).reshape(len(ages), -1)
        except (TypeError, ValueError) as error:
            raise MortcoreError(f"The rates are not all numbers ({error}). Correct them.") from None
        return cls.from_cells(ages[:, None], columns, values, None if by_age else across)

    def by_year(self) -> Rates:
        """The same figures with calendar years across, if they are by year of birth."""
        if self.across != "cohort":
            return self
        ages = self.ages[:, None]
        return self.from_cells(ages, self.columns + ages, self.values, "year")

    def to_pandas(self, name: str) -> pd.Series | pd.DataFrame:
        """A labelled copy: a Series called `name`, or a DataFrame."""
        import pandas as pd

        ages = pd.Index(self.ages, name="age", copy=True)
        if self.across is None:
            return pd.Series(self.values[:, 0], ages, name=name, copy=True)
        columns = pd.Index(self.columns, name=self.across, copy=True)
        return pd.DataFrame(self.values, ages, columns, copy=True)

    def extent(self) -> str:
        """The ages and columns in words."""
        return f"ages {spans(self.ages)}" + (
            f", {self.across}s {spans(self.columns)}" if self.across else ""
        )

    def at(self, ages: IntArray, columns: IntArray | int) -> FloatArray:
        """The values of some cells; NaN outside them."""
        rows, places = np.broadcast_arrays(ages - self.ages[0], columns - self.columns[0])
        inside = (
            (rows >= 0) & (rows < len(self.ages)) & (places >= 0) & (places < len(self.columns))
        )
        return np.where(inside, self.values[rows * inside, places * inside], np.nan)

    def refuse(self, bad: BoolArray, problem: str, remedy: str = "") -> None:
        """Raise for the first `bad` cell, with its place and value before the `problem`."""
        if bad.any():
            row, column = np.argwhere(bad)[0]
            also = f", {self.across} {self.columns[column]}" if self.across else ""
            value = f"{self.values[row, column]:g}".replace("nan", "missing")
            text = f"The rate at age {self.ages[row]}{also} is {value}, {problem}."
            raise MortcoreError(text, remedy)

    def refuse_gaps(self) -> None:
        """Raise if a whole age or year is missing between the first and the last."""
        missing = np.isnan(self.values)
        axes = (("age", self.ages, missing.all(1)), (self.across, self.columns, missing.all(0)))
        for axis, labels, absent in axes:
            if absent.any():
                raise MortcoreError(
                    f"There are no rates at {axis}s {spans(labels[absent], 4)}. Give one-year "
                    f"rates for every {axis}: an abridged table must be interpolated first."
                )
