"""Reads numbers as people write them: either decimal mark, grouped thousands, signs and flags."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.data.labels import text_of
from mortcore.data.sheet.cells import Percentage, Sheet, Unreadable
from mortcore.data.sheet.columns import Places
from mortcore.data.sheet.options import SheetOptions, listed
from mortcore.errors import MortcoreError, Remedy

_FLAG = r" [bcdefinprsuz]{1,4}| ?\([epr]\)| ?\[[a-z]\]"  # such as Eurostat's p, for provisional
_MISSING = re.compile(
    r"|\.{1,4}|: ?[a-z@]{0,4}|na|n/a|n\.a\.|<na>|nan|null|none|not (applicable|available)"
)
_FIRST_ROWS, _BLOCK_ROWS = 20, 30_000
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
    if not isinstance(cell, str | bool) and isinstance(cell, Real | Decimal):
        return None if math.isnan(cell) else float(cell)
    match = _STYLES[mark].fullmatch(text_of(cell).lower())
    return float(match[1].translate(_TO_PYTHON[mark])) / _SIGNS[match[2]] if match else None


def is_number(cell: object) -> bool:
    """Whether a cell is a number in either style."""
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or has a usual mark of a missing value."""
    return not isinstance(cell, Unreadable) and bool(_MISSING.fullmatch(text_of(cell).lower()))


def _is_signed(cell: object) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and ("%" in cell or "‰" in cell))


class Numbers:
    """Reads the figures of one table, which all share one decimal mark.

    `missing` lists the reader's own marks of a missing value, besides the user's.
    """

    def __init__(
        self,
        sheet: Sheet,
        columns: Sequence[int],
        rows: Places,
        options: SheetOptions,
        missing: Iterable[str] = (),
    ) -> None:
        self._sheet, self._options = sheet, options
        self._missing = {text_of(text).lower() for text in (*missing, *listed(options.missing))}
        self._reason = "the user says"
        self.mark = options.decimal or self._evident_mark(columns, rows)
        self.signed: set[int] = set()
        """The columns in which `read` has met a percentage, or ‰."""

    def _evident_mark(self, columns: Sequence[int], rows: Places) -> str:
        """The mark of the first number that can be read in only one way."""
        doubts: dict[tuple[int, bool], tuple[int, str]] = {}
        for some in (rows[:_FIRST_ROWS], rows) if rows.size else ():
            for at in (at for at in columns if self._sheet.columns[at].may_have_marks(some)):
                cells = self._sheet.columns[at].take(some).tolist()
                for text in dict.fromkeys(cells):
                    if not isinstance(text, str) or ("," not in text and "." not in text):
                        continue
                    marks = [mark for mark in _STYLES if number_in(text, mark) is not None]
                    if len(marks) == 1:
                        line = self._sheet.lines_of([some[cells.index(text)]])
                        self._reason = f"{text.strip()!r} on {line} shows"
                        return marks[0]
                    if marks and (at, "," in text) not in doubts:
                        doubts[at, "," in text] = some[cells.index(text)], text.strip()
        for (at, comma), (row, text) in doubts.items():
            # Where commas part the fields, 1.234 has a decimal point, unless it is beside a 987.
            whole = any(str(cell).isdigit() for cell in self._sheet.columns[at].distinct(rows)[0])
            if comma or whole or self._sheet.delimiter != ",":
                raise MortcoreError(
                    f"{self._sheet.where(row)}: {text} could be {number_in(text, '.'):g} or "
                    f"{number_in(text, ','):g}.",
                    Remedy('Pass {decimal} for the first, or "," for the second.', decimal="."),
                )
        return "."

    def is_missing(self, cell: object) -> bool:
        """Whether a cell is empty or marked as missing, by the usual marks or this table's own."""
        text = text_of(cell).lower()
        return is_missing(cell) or (text in self._missing and bool(text))

    def read(self, column: int, rows: Places) -> FloatArray:
        """The numbers in some rows of a column, with NaN where one is missing."""
        if len(rows) > _BLOCK_ROWS:  # Blocks take less memory, and an odd cell slows only its own.
            result = np.empty(len(rows))
            for start in range(0, len(rows), _BLOCK_ROWS):
                block = slice(start, start + _BLOCK_ROWS)
                result[block] = self.read(column, rows[block])
            return result
        as_given = not any(map(is_number, self._missing))
        numbers = self._sheet.columns[column].floats(rows, self.mark) if as_given else None
        if numbers is not None:
            return numbers
        cells, places = self._sheet.columns[column].distinct(rows)
        numbers = np.full(len(cells), np.nan)
        for place, cell in enumerate(cells):
            if self.is_missing(cell):
                continue
            zero = self._options.dash_is_zero and text_of(cell) == "-"
            number = 0.0 if zero else number_in(cell, self.mark)
            if number is None or isinstance(cell, Unreadable):
                raise self.refusal(rows[np.argmax(places == place)], column)
            if _is_signed(cell):
                self.signed.add(column)
            numbers[place] = number
        return numbers[places]

    def signs(self, column: int, rows: Places) -> BoolArray:
        """Which cells of a column that was `read` carry their own % or ‰, already applied."""
        if column not in self.signed:
            return np.zeros(len(rows), bool)
        return self._sheet.columns[column].where(_is_signed)[rows]

    def refusal(self, row: int, column: int) -> MortcoreError:
        """Why a cell cannot be read."""
        cell = self._sheet.columns[column][row]
        where, text = self._sheet.where(row), text_of(cell)
        if isinstance(cell, Unreadable):
            place = f"{self._sheet.letters(column)}{self._sheet.lines[row]}"
            shown = f" ({text[:40]})" if text else ""
            return MortcoreError(f"{where}: the cell {place}{shown} {cell.fault}.")
        if is_number(cell):
            return MortcoreError(
                f"{where}: {text[:40]!r} is not a number with a decimal {_MARK_NAMES[self.mark]}, "
                f"which {self._reason} the table to use.",
                Remedy("Write all numbers one way, or correct {decimal}.", decimal=...),
            )
        otherwise = "if it marks a missing value, pass {missing}."
        remedy = Remedy(f"Correct it; {otherwise}", missing=text[:40])
        if text == "-" and self._options.dash_is_zero is not None:
            advice = f"If it means zero, pass {{absent}}; {otherwise}"
            remedy = Remedy(advice, absent="zero", missing=text)
        return MortcoreError(f"{where}: {text[:40]!r} is not a number.", remedy)
