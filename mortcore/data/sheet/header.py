"""The rows that could be a table's headings, which may stand in several tiers."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import accumulate
from statistics import median
from typing import Any

from mortcore.data.labels import text_of
from mortcore.data.sheet.cells import Sheet
from mortcore.data.sheet.numbers import is_missing, is_number
from mortcore.errors import MortcoreError

_LETTER = re.compile(r"[^\W\d_]")
_SAMPLE_ROWS = 50


@dataclass(frozen=True)
class Header:
    """One or more rows of a sheet, taken for its headings."""

    sheet: Sheet
    cells: list[Any]
    """A heading for each column, with its tiers joined."""
    rows: range

    @classmethod
    def at(cls, sheet: Sheet, row: int) -> "Header":
        """A single row, without the empty fields that a line of text never had."""
        cells = sheet.row(row)
        if sheet.fields is not None:
            cells = cells[: sheet.fields[row]]
        elif sheet.names is not None and not isinstance(cells[0], str):
            cells = [None, *cells[1:]]  # a DataFrame's row number
        return cls(sheet, cells, range(row, row + 1))

    @classmethod
    def on_lines(cls, sheet: Sheet, lines: range) -> "Header":
        """The rows that the user names, joined."""
        first, stop = sheet.lines.searchsorted([lines.start, lines.stop]).tolist()
        if first == stop:
            raise MortcoreError(f"{sheet.name} has no headings on line {lines[0]}. Correct it.")
        header = replace(cls.at(sheet, stop - 1), rows=range(first, stop))
        if stop - first == 1:
            return header
        return replace(header, cells=[" ".join(texts) for texts in tiers(sheet, header.rows)])

    @property
    def first_row(self) -> int:
        """The row that follows the headings."""
        return self.rows.stop

    def sample(self, column: int) -> list[Any]:
        """The first few cells below a heading that are not empty."""
        cells = self.sheet.columns[column].take(
            slice(self.first_row, self.first_row + _SAMPLE_ROWS)
        )
        return [cell for cell in cells.tolist() if text_of(cell)]

    @property
    def has_words(self) -> bool:
        """Whether two or more of the headings have letters."""
        texts = [cell for cell in self.cells if isinstance(cell, str)]
        return has_letters("".join(texts)) and sum(map(has_letters, texts)) > 1

    def is_worded(self, column: int) -> bool:
        """Whether most of a column's first cells are words, and not figures or marks of none."""
        sample = [cell for cell in self.sample(column) if not is_missing(cell)]
        return sum(text_of(cell)[0].isalpha() for cell in sample) > len(sample) / 2

    def stacked(self, names_label: Callable[[str], bool | None]) -> "Header":
        """Headings that repeat or span columns, joined to the tiers that tell them apart.

        `names_label` is True of a heading such as "age", False of a quantity's, and else None.
        """
        sheet, cells, rows, at = self.sheet, self.cells, self.rows, self.rows[0]
        if len(set(cells)) == len(cells) and all(cells[1:]):
            return self
        for near in (at + 1, at + 2, at - 1, at - 2):
            tier = Header.at(sheet, near).cells if -bool(sheet.names) <= near < len(sheet) else []
            if len(tier) < 2 or any(map(is_number, tier)):
                continue
            kinds = {i: names_label(text_of(c)) for i, c in enumerate(tier) if has_letters(c)}
            named = [i for i, kind in kinds.items() if kind is False]
            # A row that is indented like a tier needs no known word, but a title's commas do.
            indented = near == at - 1 and not text_of(tier[0])
            if indented:
                named = [i for i, kind in kinds.items() if not kind]
            if len({text_of(tier[i]) for i in named}) < 2 - indented:
                continue
            start, width = named[0], max(len(cells), len(tier))
            ours, theirs = (
                [*map(text_of, row), *[""] * (width - len(row))] for row in (cells, tier)
            )
            while not (ours[-1] or theirs[-1]):
                del ours[-1], theirs[-1]
            spanning = len(set(ours[start:]) - {""}) < len(ours[start:])
            if ours[start] and (spanning or ours[start] in ours[:start]):
                spread = zip(_spread(ours[start:]), _spread(theirs[start:]), strict=True)
                left = [a or b for a, b in zip(ours[:start], theirs, strict=False)]
                cells = left + [f"{a} {b}" for a, b in spread]
                rows = range(min(rows.start, near), max(rows.stop, near + 1))
        return Header(sheet, cells, rows)

    def past_row_names(self) -> "Header":
        """The headings moved to the right if, as R does, they leave a column of row names bare."""
        fields, width = self.sheet.fields, len(self.cells)
        below = [] if fields is None else fields[self.first_row :][:_SAMPLE_ROWS].tolist()
        if not below or median(below) != width + 1 or not self.sample(width):
            return self
        names = self.sample(0)
        return replace(self, cells=["", *self.cells]) if len({*names}) == len(names) else self


def tiers(sheet: Sheet, rows: Iterable[int]) -> list[list[str]]:
    """Each column's headings in `rows`, from the top down.

    An upper heading spans the blanks to its right, as far as a column that has no heading below.
    """
    *upper, lowest = [[*map(text_of, sheet.row(row))] for row in rows]
    for row in upper:
        for at in range(2, len(row)):  # The first column's heading is a corner, and spans nothing.
            row[at] = row[at] or (row[at - 1] if lowest[at] else "")
    return [[*dict.fromkeys(filter(None, texts))] for texts in zip(*upper, lowest, strict=True)]


def _spread(headings: list[str]) -> Iterable[str]:
    return accumulate(headings, lambda before, heading: heading or before)


def has_letters(cell: object) -> bool:
    """Whether a cell is text with a letter in it."""
    return isinstance(cell, str) and _LETTER.search(cell) is not None


def listing(cells: Iterable[Any]) -> str:
    """Headings, for a message."""
    return ", ".join([text[:40] for text in map(text_of, cells) if text][:40])
