"""Reads numbers as people write them: either decimal mark, grouped thousands, signs and flags."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.labels import text_of
from mortcore.data.tabular.sheet import Places, Sheet
from mortcore.errors import MortcoreError

_FLAG = r" [bcdefinprsuz]{1,4}| ?\([epr]\)| ?\[[a-z]\]"  # such as Eurostat's p, for provisional
_MISSING = re.compile(
    r"|\.{1,4}|: ?[a-z@]{0,4}|na|#?n/a|n\.a\.|<na>|nan|null|none|not (applicable|available)"
)
_BLOCK_ROWS = 20_000
_MARK_NAMES = {".": "point", ",": "comma"}
_SIGNS = {None: 1, "%": 100, "‰": 1000}


def _style(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+"
    number = rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"(?:[£€$¥] ?)?({number})(?: ?([%‰])| ?[£€$¥])?(?:{_FLAG})?", re.ASCII)


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def number_in(cell: object, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`, or None. "1.5%" is 0.015."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return None if math.isnan(cell) else float(cell)
    match = _STYLES[mark].fullmatch(text_of(cell).lower())
    return float(match[1].translate(_TO_PYTHON[mark])) / _SIGNS[match[2]] if match else None


def is_number(cell: object) -> bool:
    """Whether a cell is a number in either style."""
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or has a usual mark of a missing value."""
    return bool(_MISSING.fullmatch(text_of(cell).lower()))


class Numbers:
    """Reads the values of one table, which all share one decimal mark.

    `missing` lists further marks of a missing value. `dash_is_zero` is None where the user has no
    options to say either.
    """

    def __init__(
        self,
        sheet: Sheet,
        columns: Iterable[int],
        rows: Places,
        decimal: str | None = None,
        missing: Iterable[str] = (),
        dash_is_zero: bool | None = None,
    ) -> None:
        self._sheet, self._dash_is_zero = sheet, dash_is_zero
        self._also_missing = {text_of(text).lower() for text in missing}
        self._numbers_as_given = not any(map(is_number, self._also_missing))
        self._reason = f"decimal={decimal!r} says"
        self.mark = decimal or self._evident_mark(columns, rows)
        self.signed: set[int] = set()
        """The columns in which `read` has met % or ‰."""

    def _evident_mark(self, columns: Iterable[int], rows: Places) -> str:
        """The mark of the first number that can be read in only one way."""
        doubts: list[tuple[int, str]] = []
        for column in (self._sheet.columns[at] for at in columns):
            first: dict[bool, tuple[int, str]] = {}
            # Where commas part the fields, 1.234 has a decimal point, unless it is beside a 987.
            pointed = self._sheet.delimiter == ","
            for text, row in () if isinstance(column.cells, np.ndarray) else column.each(rows):
                if not isinstance(text, str) or ("," not in text and "." not in text):
                    pointed = pointed and not text.isdigit()
                    continue
                marks = [mark for mark in _STYLES if number_in(text, mark) is not None]
                if len(marks) == 1:
                    self._reason = f"{text.strip()!r} on {self._sheet.line(row)} shows"
                    return marks[0]
                if marks:
                    first.setdefault("," in text, (row, text.strip()))
            doubts += [doubt for comma, doubt in first.items() if comma or not pointed]
        if doubts:
            row, cell = doubts[0]
            raise MortcoreError(
                f"{self._sheet.where(row)}: {cell} could be {number_in(cell, '.'):g} or "
                f"{number_in(cell, ','):g}. Pass decimal='.' for the first, or decimal=',' for "
                "the second."
            )
        self._reason = ""
        return "."

    def read(self, column: int, rows: Places) -> FloatArray:
        """The numbers in some rows of a column; NaN where missing."""
        source = self._sheet.columns[column]
        if isinstance(source.cells, np.ndarray) and self._numbers_as_given:
            return source.cells[source.codes[rows]]
        starts = range(0, len(rows) or 1, _BLOCK_ROWS)
        return np.concatenate([self._parse(column, rows[at : at + _BLOCK_ROWS]) for at in starts])

    def _parse(self, column: int, rows: Places) -> FloatArray:
        cells, places = self._sheet.columns[column].distinct(rows)
        if self._numbers_as_given and self.mark == ".":
            try:
                return np.array(cells, object).astype(float)[places]
            except (TypeError, ValueError):
                pass
        numbers = np.full(len(cells), np.nan)
        for place, cell in enumerate(cells):
            text = text_of(cell).lower()
            if text in self._also_missing or _MISSING.fullmatch(text):
                continue
            number = 0.0 if text == "-" and self._dash_is_zero else number_in(cell, self.mark)
            if number is None:
                raise self._not_a_number(rows[np.argmax(places == place)], cell)
            if "%" in text or "‰" in text:
                self.signed.add(column)
            numbers[place] = number
        return numbers[places]

    def _not_a_number(self, row: int, cell: object) -> MortcoreError:
        where, text = self._sheet.where(row), text_of(cell)[:40]
        if is_number(cell):
            return MortcoreError(
                f"{where}: {text!r} is not a number with a decimal {_MARK_NAMES[self.mark]}, which "
                f"{self._reason} the table to use. Write all numbers one way, or correct decimal=."
            )
        zero, missing = "pass absent='zero'", f"pass missing={text!r}"
        if self._dash_is_zero is None:
            zero, missing = "write 0", "leave the cell empty"
        remedy = f"If it means zero, {zero}" if text == "-" else "Correct it"
        return MortcoreError(
            f"{where}: {text!r} is not a number. {remedy}; if it marks a missing value, {missing}."
        )
