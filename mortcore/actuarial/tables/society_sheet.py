"""Reads the CSV and Excel downloads of the Society of Actuaries' table site."""

import re

import numpy as np

from mortcore.actuarial.tables.document import Document, Part, axes_named
from mortcore.data.labels import text_of, year_of
from mortcore.data.sheet.cells import Sheet
from mortcore.data.sheet.numbers import Numbers, is_number
from mortcore.data.sheet.options import SheetOptions
from mortcore.errors import MortcoreError

_CORNER = "Row\\Column"


def is_societys(sheet: Sheet) -> bool:
    """Whether a sheet has the site's layout."""
    return len(sheet.columns) > 1 and any(text_of(row[0]) == _CORNER for row in sheet.head)


def read_societys(sheet: Sheet, options: SheetOptions) -> Document:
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
        # A figure in a column with no heading is refused, as that heading is no whole number.
        used = [
            at for at, c in enumerate(sheet.columns) if at and c.filled[[corner, *filled]].any()
        ]
        numbers = Numbers(sheet, used, rows, options)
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
