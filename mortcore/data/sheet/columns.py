"""A column of cells, which is read in bulk so that a long file costs no Python for each cell."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import BoolArray, FloatArray
from mortcore.data.labels import text_of

Places = NDArray[np.integer[Any]]
"""Positions in a table, in as few bytes as will do."""


class Column:
    """Row r holds `values[r]`, or `values[codes[r]]` if there are codes.

    A column is `plain` unless a workbook has given it percentages, errors or merged cells.
    """

    def __init__(self, values: Any, codes: Places | None = None, *, plain: bool = True) -> None:
        self._values, self._codes, self.plain = values, codes, plain

    def __getitem__(self, row: int) -> Any:
        return self._values.item(row if self._codes is None else self._codes.item(row))

    def take(self, rows: Places | slice) -> NDArray[Any]:
        """The cells in `rows`."""
        return self._values[rows if self._codes is None else self._codes[rows]]

    def part(self, rows: slice) -> "Column":
        """A column of only those rows."""
        if self._codes is None:
            return type(self)(self._values[rows], plain=self.plain)
        return Column(self._values, self._codes[rows], plain=self.plain)

    @cached_property
    def encoded(self) -> tuple[NDArray[Any], Places]:
        """The different cells, and the place of each row's cell among them."""
        if self._codes is not None:
            return self._values, self._codes
        if self._values.dtype.kind in "iuf":  # Only a DataFrame has these, so pandas is loaded.
            import pandas as pd

            found, numbers = pd.factorize(self._values, use_na_sentinel=False)
            return numbers, found.astype(np.min_scalar_type(len(numbers)))
        if self._values.dtype != object:
            return np.unique(self._values, return_inverse=True)
        # 3% equals 0.03, so where kinds are mixed the kind is part of the key.
        keys = self._values.tolist() if self.plain else [(type(c), c) for c in self._values]
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(key, len(places)) for key in keys], np.uint32)
        cells = np.empty(len(places), object)
        cells[codes] = self._values
        return cells, codes

    def distinct(self, rows: Places) -> tuple[list[Any], Places]:
        """The different cells in `rows`, and the place of each row's cell among them."""
        cells, codes = self.encoded
        used, places = _renumbered(codes[_as_slice(rows)], len(cells))
        return cells[used].tolist(), places

    def where(self, test: Callable[[Any], object]) -> BoolArray:
        """Which rows pass a test, which is made once for each different cell."""
        cells, codes = self.encoded
        return np.array([bool(test(cell)) for cell in cells.tolist()], bool)[codes]

    def readable(self, read: Callable[[Any], object]) -> BoolArray:
        """The rows for whose cell `read` does not give None."""
        return self.where(lambda cell: read(cell) is not None)

    @cached_property
    def filled(self) -> BoolArray:
        """Which rows have something in this column."""
        if self._values.dtype != object:
            return ~np.isnan(self.take(slice(None)))
        return self.where(lambda cell: cell.strip() if isinstance(cell, str) else text_of(cell))

    def matching(self, pattern: str, first: int) -> BoolArray:
        """Which rows, from `first` on, have text with a letter that matches `pattern`."""
        if self._values.dtype != object:
            return np.zeros(len(self.filled) - first, bool)
        search = re.compile(pattern, re.IGNORECASE).search
        return self.where(lambda cell: isinstance(cell, str) and search(cell))[first:]

    def may_have_marks(self, rows: Places) -> bool:
        """False if it is quick to tell that no text in `rows` has a point or a comma."""
        if self._values.dtype != object:
            return False
        try:
            cells = self.take(rows).tolist() if self._codes is None else self.distinct(rows)[0]
            return re.search("[.,]", "".join(cells)) is not None
        except TypeError:
            return True

    def floats(self, rows: Places, mark: str) -> FloatArray | None:
        """The numbers in `rows` if all are written as a program would write them, or else None."""
        if not self.plain or (mark != "." and self._values.dtype == object):
            return None
        try:
            if self._codes is not None and len(self._values) < len(rows):
                cells, places = self.distinct(rows)
                return np.array(cells, float)[places]
            return self.take(_as_slice(rows)).astype(float)
        except (TypeError, ValueError):
            return None


class DateColumn(Column):
    """A DataFrame's column of dates, as NumPy's days, which are never figures."""

    def floats(self, rows: Places, mark: str) -> None:
        return None


class ArrowColumn(Column):
    """A column of a long text file, whose cells stay in Arrow's buffers until they are needed."""

    def __getitem__(self, row: int) -> Any:
        return self._values[int(row)].as_py()

    def arrow(self, rows: Places | slice) -> Any:
        """The cells in `rows`, which are in ascending order, as an Arrow array of text."""
        rows = rows if isinstance(rows, slice) else _as_slice(rows)
        return (
            self._values[rows] if isinstance(rows, slice) else _compute("take", self._values, rows)
        )

    def take(self, rows: Places | slice) -> NDArray[Any]:
        return self.arrow(rows).to_numpy(zero_copy_only=False)

    def distinct(self, rows: Places) -> tuple[list[Any], Places]:
        encoded = _compute("dictionary_encode", self.arrow(rows))
        return encoded.dictionary.to_numpy(False).tolist(), encoded.indices.to_numpy()

    @cached_property
    def encoded(self) -> tuple[NDArray[Any], Places]:
        encoded = _compute("dictionary_encode", self._values)
        cells = encoded.dictionary.to_numpy(zero_copy_only=False)
        return cells, encoded.indices.to_numpy().astype(np.min_scalar_type(len(cells)))

    @cached_property
    def filled(self) -> BoolArray:
        offsets = self._offsets()
        return (offsets[1:] > offsets[:-1]) & ~np.asarray(_compute("ascii_is_space", self._values))

    def matching(self, pattern: str, first: int) -> BoolArray:
        if self._bytes(first, len(self._values)).max(initial=0) < ord("A"):
            return np.zeros(len(self._values) - first, bool)
        return np.asarray(
            _compute("match_substring_regex", self._values[first:], pattern, ignore_case=True)
        )

    def is_tidy(self, rows: Places) -> bool:
        """Whether the cells in `rows` are all printable ASCII without spaces, as most ids are."""
        text = self._bytes(rows[0], rows[-1] + 1)
        return bool(text.min(initial=ord("!")) >= ord("!") and text.max(initial=0) <= ord("~"))

    def may_have_marks(self, rows: Places) -> bool:
        text = self._bytes(rows[0], rows[-1] + 1)
        return ord(".") in text or ord(",") in text

    def floats(self, rows: Places, mark: str) -> FloatArray | None:
        texts = self.arrow(rows)
        if not (filled := self.filled[rows]).all():
            texts = _compute("filter", texts, filled)
        if mark == ",":  # A point is then a mark of thousands, which needs a closer look.
            texts = _compute(
                "replace_substring", _compute("replace_substring", texts, ".", "?"), ",", "."
            )
        numbers = np.full(len(rows), np.nan)
        try:
            numbers[filled] = _compute("cast", texts, "float64").to_numpy()
        except ValueError:
            return None
        return numbers

    def _offsets(self) -> Places:
        return np.frombuffer(self._values.buffers()[1], np.int32)[self._values.offset :][
            : len(self._values) + 1
        ]

    def _bytes(self, first: int, stop: int) -> NDArray[np.uint8]:
        start, end = self._offsets()[[first, stop]]
        return np.frombuffer(self._values.buffers()[2], np.uint8)[start:end]


def _as_slice(rows: Places) -> Places | slice:
    """Rows that follow one another as a slice, which is far quicker to take."""
    running = len(rows) > 1 and (np.diff(rows) == 1).all()
    return slice(int(rows[0]), int(rows[-1]) + 1) if running else rows


def _compute(function: str, *arguments: Any, **options: Any) -> Any:
    """Call one of Arrow's functions. Its own pool would keep the memory after it is freed."""
    import pyarrow as pa
    from pyarrow import compute

    return getattr(compute, function)(*arguments, **options, memory_pool=pa.system_memory_pool())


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
