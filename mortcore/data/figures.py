"""Reads numbers as people write them: with either decimal mark, and with grouped thousands."""

import math
import re
from decimal import Decimal
from numbers import Real

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.data.labels import text_of
from mortcore.data.options import Options, listed
from mortcore.data.sheet import Sheet, distinct
from mortcore.errors import MortcoreError

_MISSING = {"", ".", "..", "...", ":", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_MARK_NAMES = {".": "point", ",": "comma"}


def _style(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?", re.ASCII
    )


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def number_in(cell: object, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`, or None."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return None if math.isnan(cell) else float(cell)
    text = text_of(cell).lower()
    return float(text.translate(_TO_PYTHON[mark])) if _STYLES[mark].fullmatch(text) else None


def is_number(cell: object) -> bool:
    """Whether a cell is a number in either style."""
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


class Figures:
    """Reads the values of one table, which all share one decimal mark."""

    def __init__(self, sheet: Sheet, columns: list[int], rows: IntArray, options: Options) -> None:
        self._sheet = sheet
        self._also_missing = {text_of(text).lower() for text in listed(options.missing)}
        self._reason = f"decimal={options.decimal!r} says"
        self.mark = options.decimal or self._evident_mark(columns, rows)

    def _evident_mark(self, columns: list[int], rows: IntArray) -> str:
        """The mark of the first number that can be read in only one way."""
        doubt = None
        for column in (self._sheet.columns[at] for at in columns):
            cells = column[rows].tolist() if column.dtype == object else []
            # Where commas part the fields, 1.234 has a decimal point, unless it is beside a 987.
            plain = self._sheet.delimiter == "," and not any(map(str.isdigit, filter(None, cells)))
            for place, text in enumerate(cells):
                if not isinstance(text, str) or ("," not in text and "." not in text):
                    continue
                marks = [mark for mark in _STYLES if number_in(text, mark) is not None]
                if len(marks) == 1:
                    self._reason = f"{text.strip()!r} on {self._sheet.line(rows[place])} shows"
                    return marks[0]
                if marks and doubt is None and ("," in text or not plain):
                    doubt = rows[place], text.strip()
        if doubt:
            row, cell = doubt
            raise MortcoreError(
                f"{self._sheet.where(row)}: {cell} could be {number_in(cell, '.'):g} or "
                f"{number_in(cell, ','):g}. Pass decimal='.' for the first, or decimal=',' for "
                "the second."
            )
        self._reason = ""
        return "."

    def read(self, column: int, rows: IntArray) -> FloatArray:
        """The numbers in some rows of a column; NaN where missing."""
        cells = self._sheet.columns[column][rows]
        if not self._also_missing and (cells.dtype != object or self.mark == "."):
            try:
                return cells.astype(float)
            except (TypeError, ValueError):
                pass
        values, places = distinct(cells)
        numbers = np.full(len(values), np.nan)
        for place, cell in enumerate(values):
            text = text_of(cell).lower()
            if text in _MISSING or text in self._also_missing:
                continue
            number = number_in(cell, self.mark)
            if number is None:
                raise self._not_a_number(rows[np.argmax(places == place)], cell)
            numbers[place] = number
        return numbers[places]

    def _not_a_number(self, row: int, cell: object) -> MortcoreError:
        where, text = self._sheet.where(row), text_of(cell)[:40]
        if is_number(cell):
            return MortcoreError(
                f"{where}: {text!r} is not a number with a decimal {_MARK_NAMES[self.mark]}, which "
                f"{self._reason} the table to use. Write all numbers one way, or correct decimal=."
            )
        remedy = "If it means zero, write 0" if text == "-" else "Correct it"
        return MortcoreError(
            f"{where}: {text!r} is not a number. {remedy}; if it marks a missing value, "
            f"pass missing={text!r}."
        )
