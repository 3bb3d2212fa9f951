"""Any file as a sheet of cells, each of which keeps its kind.

A cell is None, text, a number, a date, or one of the kinds below that only a workbook has.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, reduce
from itertools import takewhile
from typing import Any

import numpy as np

from mortcore._checks import spans
from mortcore.data.labels import text_of
from mortcore.data.sheet.columns import Column, Places
from mortcore.errors import MortcoreError

MAX_TABLE_CELLS = 200_000_000
HEAD_ROWS = 200
"""How far down headings are looked for."""

_BLOCK = re.compile(r"([A-Z]{1,3})(\d*):([A-Z]{1,3})(\d*)")


class Percentage(float):
    """A number that is shown as a percentage. Its value is the fraction: 3% is 0.03."""


class Unreadable(str):
    """A cell that holds no value of its own, and so must never pass for an empty one."""

    fault: str


class ErrorCell(Unreadable):
    """An error such as #N/A or #DIV/0!."""

    fault = "is an error. Correct its formula"


class UnsavedFormula(Unreadable):
    """A formula whose value no spreadsheet program has saved."""

    fault = "is a formula with no saved value. Open the workbook in a spreadsheet and save it"


class LabelledNumber(Unreadable):
    """A number whose format shows a unit or a period, such as "k" or "pm", that its value lacks."""

    fault = "has a unit in its format alone. Put that in the heading, and format the cells plainly"


class MergedCell(Unreadable):
    """A cell that a merged one covers. Below that it repeats the text, and beside it is empty."""

    fault = "is merged with another. Unmerge them, and give each its own value"


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not blank, titles and notes included."""

    name: str
    """The file, and the sheet if any, for messages."""
    title: str
    """The bare name of the file or sheet."""
    columns: list[Column]
    lines: Places
    """The number by which the user knows each row."""
    column_numbers: Sequence[int]
    """The same for each column, from 1."""
    names: list[Any] | None = None
    """The names of the columns, where the format keeps them apart. They count as row −1."""
    fields: Places | None = None
    """In text, how many fields each line has."""
    delimiter: str | None = None
    guessed_encoding: bool = False
    epoch: date = date(1899, 12, 30)
    """The day from which a workbook counts its serial dates."""
    hidden_lines: Sequence[int] = ()
    hidden_columns: Sequence[int] = ()
    captions: Sequence[str] = ()
    """The titles just above the block of cells that the user chose."""

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def head(self) -> list[list[Any]]:
        """The first rows, which are looked at many times."""
        columns = (column.take(slice(HEAD_ROWS)).tolist() for column in self.columns)
        return [*map(list, zip(*columns, strict=True))]

    def row(self, row: int) -> list[Any]:
        """The cells of a row."""
        if row < 0:
            return self.names or []
        return self.head[row] if row < len(self.head) else [column[row] for column in self.columns]

    def text(self, row: int) -> str:
        """A title or a note as it was written, even if its commas or spaces have split it."""
        between = self.delimiter if self.delimiter in (",", " ") else "; "
        return between.join(filter(None, map(text_of, self.row(row))))

    def where(self, row: int) -> str:
        """A row, for a message."""
        return f"{self.name}, {self.lines_of([row])}"

    def lines_of(self, rows: Places | Sequence[int]) -> str:
        """Some rows, for a message that has already named the sheet: "lines 3–5, 9"."""
        lines = np.unique(self.lines[np.asarray(rows, np.int64)])
        word = ("line" if self.delimiter else "row") + "s" * (len(lines) > 1)
        return f"{word} {spans(lines.tolist(), 5)}"

    def letters(self, column: int) -> str:
        """A column as a spreadsheet calls it: "A" or "AB"."""
        number, letters = self.column_numbers[column], ""
        while number:
            number, last = divmod(number - 1, 26)
            letters = chr(ord("A") + last) + letters
        return letters

    def block(self, rows: range, columns: range) -> str:
        """Some rows and columns as `crop` takes them: "B4:F40"."""
        top, bottom = self.lines[[max(rows[0], 0), rows[-1]]]
        return f"{self.letters(columns[0])}{top}:{self.letters(columns[-1])}{bottom}"

    def crop(self, cells: str) -> Sheet:
        """Only the block of cells such as "B4:F40", "B4:F" or "B:F"."""
        if not (block := _BLOCK.fullmatch(str(cells).upper().replace("$", ""))):
            raise MortcoreError(f"The cells are {cells!r}. Give a block such as 'B4:F40'.")
        left, right = (reduce(lambda n, c: 26 * n + ord(c) - 64, block[i], 0) for i in (1, 3))
        top, bottom = int(block[2] or 1), int(block[4] or 2**31)
        rows = np.flatnonzero((self.lines >= top) & (self.lines <= bottom))
        kept = [at for at, number in enumerate(self.column_numbers) if left <= number <= right]
        if not (kept and rows.size):
            raise MortcoreError(f"{self.name} has nothing in the cells {cells}. Correct them.")
        # A title may state a unit or a sex, so it is kept although it lies outside the block.
        above = (self.row(row) for row in range(rows[0] - 1, -1, -1))
        titles = takewhile(lambda row: not any(text_of(c)[:1].isdigit() for c in row[1:]), above)
        own = (row if sum(map(bool, row)) == 1 else row[kept[0] : kept[-1] + 1] for row in titles)
        counts = self.fields
        return replace(
            self,
            columns=[self.columns[at].part(slice(rows[0], rows[-1] + 1)) for at in kept],
            lines=self.lines[rows],
            column_numbers=[self.column_numbers[at] for at in kept],
            names=[self.names[at] for at in kept] if self.names and top == 1 else None,
            fields=None if counts is None else np.clip(counts[rows] - kept[0], 0, len(kept)),
            captions=[text_of(" ".join(map(text_of, row))) for row in own][::-1],
        )


def check_cells(name: object, rows: int, columns: int) -> None:
    """Refuse a table past the limit."""
    if rows * columns > MAX_TABLE_CELLS:
        raise MortcoreError(
            f"{name} has at least {rows:,} rows of {columns:,} columns, past the limit of "
            f"{MAX_TABLE_CELLS:,} cells. Delete what is not needed, or split it by population."
        )
