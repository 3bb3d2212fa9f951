"""A table's raw cells, whatever its format, in little more memory than its text."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, count, repeat, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortcore.data.labels import text_of
from mortcore.errors import MortcoreError

Places = NDArray[np.integer[Any]]
"""Positions in a table, in as few bytes as will do."""

MAX_TABLE_CELLS = 200_000_000
HEAD_ROWS = 200
"""How far down a header is looked for."""

_CHUNK_CELLS = 10_000
_REMEMBERED_CELLS = 50_000


class _Texts:
    """A list of texts in one buffer, since a Python string costs 50 bytes more than its letters."""

    def __init__(self) -> None:
        self._letters, self._ends = bytearray(), array("I", [0])

    def extend(self, texts: Iterable[str]) -> None:
        encoded = [text.encode() for text in texts]
        self._ends.extend(accumulate(map(len, encoded), initial=self._ends.pop()))
        self._letters += b"".join(encoded)

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, place: int) -> str:
        return self._letters[self._ends[place] : self._ends[place + 1]].decode()


@dataclass(frozen=True)
class Column:
    """Row r holds `cells[codes[r]]`. Equal cells nearly always share a code."""

    cells: list[Any] | _Texts | NDArray[np.float64]
    codes: Places

    def __getitem__(self, row: int) -> Any:
        return self.cells[self.codes.item(row)]

    def distinct(self, rows: Places) -> tuple[list[Any], Places]:
        """The cells in `rows`, with few repeats, and the place of each row's cell among them."""
        used, places = _renumbered(self.codes[rows], len(self.cells))
        if isinstance(self.cells, np.ndarray):
            return self.cells[used].tolist(), places
        return [self.cells[code] for code in used.tolist()], places

    def each(self, rows: Places) -> Iterator[tuple[Any, int]]:
        """The cells in `rows` one by one, with few repeats, each with the first row that has it."""
        unseen = np.ones(len(self.cells), bool)
        for start in range(0, len(rows), _CHUNK_CELLS):
            part = rows[start : start + _CHUNK_CELLS]
            part = part[unseen[self.codes[part]]]
            unseen[self.codes[part]] = False
            for row in part[np.sort(np.unique(self.codes[part], return_index=True)[1])].tolist():
                yield self[row], row


def _renumbered(codes: Places, size: int) -> tuple[Places, Places]:
    """`np.unique` with its inverse, for codes below `size`, without its seven copies of them."""
    if size > 4 * len(codes):
        return np.unique(codes, return_inverse=True)
    used = np.zeros(size, bool)
    used[codes] = True
    places = np.zeros(size, np.min_scalar_type(size))
    places[used] = np.arange(used.sum())
    return np.flatnonzero(used), places[codes]


def combined(first: Places, second: Places) -> tuple[tuple[Places, Places], Places]:
    """The pairs of codes that occur, and the place of each row's pair among them."""
    base = int(second.max()) + 1
    size = (int(first.max()) + 1) * base
    kind = np.min_scalar_type(size)
    pairs, places = _renumbered(first.astype(kind) * base + second.astype(kind), size)
    return np.divmod(pairs, base), places


@dataclass(frozen=True)
class Sheet:
    """The rows of a table that are not blank, titles and notes included."""

    name: str
    """The file, and the sheet if any, for messages."""
    title: str
    """The bare name of the file or sheet."""
    columns: list[Column]
    lines: Places
    """The number by which the user knows each row."""
    names: list[Any] | None = None
    """The names of the columns, where the format keeps them apart from the rows."""
    fields: Places | None = None
    """In text, how many fields each line has."""
    delimiter: str | None = None
    guessed_encoding: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int) -> list[Any]:
        """The cells of a row."""
        return [column[row] for column in self.columns]

    def text(self, row: int) -> str:
        """A title or a note as it was written, even if its commas or spaces have split it."""
        between = self.delimiter if self.delimiter in (",", " ") else "; "
        return between.join(filter(None, map(text_of, self.row(row))))

    def headers(self) -> list[tuple[list[Any], int]]:
        """Each row that could be the header, with the row that follows it."""
        return self._headers

    @cached_property
    def _headers(self) -> list[tuple[list[Any], int]]:
        headers = [] if self.names is None else [(self.names, 0)]
        turned = (
            map(each.cells.__getitem__, each.codes[:HEAD_ROWS].tolist()) for each in self.columns
        )
        for row, cells in enumerate(map(list, zip(*turned, strict=True))):
            if self.names is not None and not isinstance(cells[0], str):
                cells[0] = None  # a DataFrame's row number
            headers.append((cells if self.fields is None else cells[: self.fields[row]], row + 1))
        return headers

    def where(self, row: int) -> str:
        """A row, for a message."""
        return f"{self.name}, {self.line(row)}"

    def line(self, row: int) -> str:
        """A row, for a message that has already named the table."""
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def lines_of(self, rows: Places | list[int]) -> str:
        """The first few of some rows, and how many there are."""
        first, others = int(np.min(rows)), np.unique(rows)[1:]
        shown = self.line(first) + "".join(f", {self.lines[row]}" for row in others[:4])
        shown = shown.replace(" ", "s ", 1) if others.size else shown
        return f"{shown} and {len(others) - 4:,} more" if len(others) > 4 else shown


def check_cells(name: str, rows: int, columns: int) -> None:
    """Refuse a table past the limit."""
    if rows * columns > MAX_TABLE_CELLS:
        raise MortcoreError(
            f"{name} has at least {rows:,} rows of {columns:,} columns, past the limit of "
            f"{MAX_TABLE_CELLS:,} cells. Delete what is not needed, or split it by population."
        )


class _GrowingColumn:
    def __init__(self, blank_rows: int, *, text: bool) -> None:
        self._cells: list[Any] | _Texts = _Texts() if text else []
        self._codes = array("I")
        self._recent: dict[Any, int] = defaultdict(count().__next__)
        self.extend(repeat("", blank_rows), 1)

    def extend(self, cells: Iterable[Any], most_recent: int) -> None:
        self._codes.extend(map(self._recent.__getitem__, cells))
        if len(self._recent) > most_recent:
            self._cells.extend(self._recent)
            self._recent.clear()

    def finish(self) -> Column:
        self.extend((), 0)
        codes, self._codes = np.asarray(self._codes), array("I")
        return Column(self._cells, codes.astype(np.min_scalar_type(len(self._cells)), copy=False))


def from_rows(
    name: str, title: str, numbered: Iterable[tuple[int, Sequence[Any]]], *, text: bool
) -> Sheet:
    """A sheet of rows, each with its number. With `text`, every cell is a string."""
    columns: list[_GrowingColumn] = []
    lines, fields = array("I"), array("I")
    chunk: list[Sequence[Any]] = []

    def add_chunk() -> None:
        check_cells(name, len(lines), width)
        above = len(lines) - len(chunk)
        columns.extend(_GrowingColumn(above, text=text) for _ in range(width - len(columns)))
        turned = zip_longest(*chunk, fillvalue="")
        for column in columns:
            column.extend(next(turned, repeat("", len(chunk))), _REMEMBERED_CELLS // width)
        chunk.clear()

    width = 0
    for line, row in numbered:
        if any(row) or 0 in row:
            lines.append(line)
            fields.append(len(row))
            chunk.append(row)
            width = max(width, len(row))
            if len(chunk) * width > _CHUNK_CELLS:
                add_chunk()
    add_chunk()
    counts = np.asarray(fields).astype(np.min_scalar_type(width)) if text else None
    return Sheet(name, title, [each.finish() for each in columns], np.asarray(lines), None, counts)
