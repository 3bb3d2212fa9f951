"""Reads the CSV and Excel downloads of the Society of Actuaries' table site."""

import re

import numpy as np

from mortcore.actuarial.tables.document import Document, NumberStyle, Part, axes_named
from mortcore.data.labels import text_of, year_of
from mortcore.data.tabular.numbers import Numbers, is_number
from mortcore.data.tabular.sheet import HEAD_ROWS, Sheet
from mortcore.errors import MortcoreError

_CORNER = "Row\\Column"


def is_societys(sheet: Sheet) -> bool:
    """Whether a sheet has the site's layout."""
    rows = range(min(len(sheet), HEAD_ROWS))
    return len(sheet.columns) > 1 and any(text_of(sheet.columns[0][row]) == _CORNER for row in rows)


def read_societys(sheet: Sheet, style: NumberStyle) -> Document:
    """XTbML's fields as "Name:" rows, and under those of each table a block of values."""
    firsts = [text_of(sheet.columns[0][row]) for row in range(len(sheet))]
    starts = [row for row, first in enumerate(firsts) if first.startswith("Table #")] or [0]

    def fields(rows: range) -> dict[str, list[str]]:
        return {
            re.sub(r".*->|\W", "", firsts[row]): [*map(text_of, sheet.row(row)[1:]), ""]
            for row in rows
            if firsts[row].endswith(":")
        }

    parts = []
    for start, stop in zip(starts, [*starts[1:], len(sheet)], strict=True):
        if _CORNER not in firsts[start:stop]:
            raise MortcoreError(
                f"{sheet.where(start)}: the table has no values. Download it again."
            )
        corner = firsts.index(_CORNER, start)
        said = fields(range(start, corner))
        filled = [row for row in range(corner + 1, stop) if any(map(is_number, sheet.row(row)))]
        rows = np.array(filled, np.int64)
        used = [at for at, cell in enumerate(sheet.row(corner)) if at and text_of(cell)]
        numbers = Numbers(sheet, used, rows, *style)
        names = [*filter(None, said.get("AxisName", []))] or ["age"]
        parts.append(
            Part(
                said.get("TableDescription", [""])[0],
                axes_named(names if len(used) > 1 else names[:1]),
                np.array([_whole(sheet, row, 0) for row in filled], np.int64)[:, None],
                np.array([_whole(sheet, corner, at) for at in used], np.int64),
                np.array([numbers.read(at, rows) for at in used]).T,
                said.get("ScalingFactor", [""])[0],
            )
        )
    return Document(parts, {tag: texts[0] for tag, texts in fields(range(starts[0])).items()})


def _whole(sheet: Sheet, row: int, column: int) -> int:
    if (number := year_of(cell := sheet.columns[column][row])) is None:
        raise MortcoreError(f"{sheet.where(row)}: {cell!r} is not a whole number. Correct it.")
    return number
