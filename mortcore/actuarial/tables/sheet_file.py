"""Finds the tables in a CSV file or a worksheet."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate, chain
from typing import Any, cast

import numpy as np

from mortcore._arrays import IntArray
from mortcore.actuarial.tables.document import Document, Part
from mortcore.actuarial.tables.rate_form import BY_BIRTH, KEYS, RateForm, RateLayout
from mortcore.actuarial.tables.rate_labels import label_in, single_age
from mortcore.actuarial.tables.society_sheet import is_societys, read_societys
from mortcore.data.files import File
from mortcore.data.labels import plain, text_of
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.table import Table, open_sheet
from mortcore.data.sheet.units import unit_in
from mortcore.errors import MortcoreError

_TITLE_BY_BIRTH = re.compile(rf"\b(?:by|par|nach|naar) (?:\w+ (?:and|et|und|en) )?(?:{BY_BIRTH})\b")


def read_sheet(file: File, form: RateForm, options: SheetOptions) -> Document:
    """Every table of a text file, a Parquet file or one sheet of a workbook."""
    sheet = open_sheet(file, form, options)
    if is_societys(sheet):
        return read_societys(sheet, options)
    table = Table(sheet, form, options)
    table.refuse_others()
    grouped = defaultdict(list)
    for piece in _pieces(table):
        grouped[piece.name, piece.axes].append(piece)
    parts = []
    for pieces in grouped.values():
        _, _, *figures, _, pers, headings, places = zip(*pieces, strict=True)
        if len({*pers}) > 1:
            raise MortcoreError("Its columns state different units. Give them all in one.")
        ages, labels, values = map(np.concatenate, figures)
        if table.body.restarts and len({*zip(ages, labels, strict=True)}) < len(ages):
            table.refuse_several()
        cells: dict[str, Any] = {
            "ages": ages,
            "columns": labels,
            "values": values,
            "places": [*chain(*places)],
        }
        parts.append(pieces[0]._replace(headings=" ; ".join(dict.fromkeys(headings)), **cells))
    # Select rates come before the ultimate ones of the same name.
    names = [part.name for part in parts]
    parts.sort(key=lambda part: (names.index(part.name), part.axes[-1] != "duration"))
    return Document(parts, {}, table)


def _pieces(table: Table) -> Iterator[Part]:
    """The figures of each column, in each group of rows that share their keys."""
    layout, titles = cast(RateLayout, table.layout), " ; ".join(table.titles)
    groups, cells = _groups(table), layout.header.cells
    select = any(label_in(texts)[0] == "ultimate" for texts in (*layout.tiers, *groups))
    sides = {at: _labels(table, at) for at in layout.labels}
    of_select: set[int] = set()
    seen: Counter[tuple[object, ...]] = Counter()
    for at in layout.figures:
        side = max((column for column in sides if column < at), default=min(sides))
        figures, signs, texts = table.numbers(at), table.signs(at), layout.tiers[at]
        if (unlabelled := (sides[side] < 0) & ~np.isnan(figures)).any():
            row = table.rows[unlabelled.argmax()]
            raise MortcoreError(
                f"{table.sheet.where(row)}: {text_of(table.sheet.row(row)[side])[:40]!r} is not a "
                "single age. Give one row for each year of age."
            )
        for keys, rows in groups.items():
            if not (rows := rows[~np.isnan(figures[rows])]).size:
                continue
            headings = " ; ".join([cells[side], *texts, *keys])
            across, label, name = label_in([*texts, *keys], select=select)
            ages, labels, values = sides[side][rows], np.full(len(rows), label), figures[rows]
            if layout.years_down:
                across, name = "year", [*texts[:-1], *keys]
                ages, labels = np.full(len(rows), single_age(texts[-1])), ages
            by_birth = re.search(rf"\b(?:{BY_BIRTH})\b", plain(headings))
            if across == "year" and (by_birth or _TITLE_BY_BIRTH.search(plain(titles))):
                across = "cohort"
            of_select |= {side} if across == "duration" else set()
            if across == "ultimate" and side not in of_select:  # It has ages of its own.
                across = None
            unit = None if signs[rows].all() else unit_in(headings) or unit_in(titles)
            if unit:  # A cell's own % has been applied, and must not be applied again.
                values = np.where(signs[rows], values / unit.factor, values)
            # Two columns that are headed alike and start at the same age are two tables.
            seen[key := (*name, across, ages[0], labels[0])] += 1
            name += [f"({seen[key]})"] * (seen[key] > 1)
            per = round(1 / unit.factor, 9) if unit else None
            axes = ("age", across) if across else ("age",)
            yield Part(" ".join(name), axes, ages, labels, values, "", per, headings, [at])


def _labels(table: Table, at: int) -> IntArray:
    """The age of each row, or its year if years run down; −1 where it has none."""
    cells, places = table.sheet.columns[at].distinct(table.rows)
    read = single_age if table.layout.headings[at].role == "age" else table.layout.labels[at]
    return np.array([*map(read, cells)])[places]


def _groups(table: Table) -> dict[tuple[str, ...], IntArray]:
    """The rows that share their keys, with each key in the words that would head a column."""
    columns: list[Iterator[str]] = []
    for at, heading in enumerate(table.layout.headings):
        if heading.role in KEYS and at not in table.layout.labels:
            cells, places = table.distinct(at)
            prefix = "born " * (heading.role == "cohort")
            keys = [text and prefix + text for text in map(text_of, cells)]
            # A key that is left blank is that of the row above.
            columns.append(accumulate([keys[p] for p in places], lambda above, own: own or above))
    groups = defaultdict(list)
    for row, *keys in zip(range(len(table.rows)), *columns, strict=True):
        groups[tuple(keys)].append(row)
    return {keys: np.array(rows) for keys, rows in groups.items()}
