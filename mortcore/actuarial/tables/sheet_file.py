"""Finds the tables in a CSV file or a worksheet that has ages down."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.tables import headings
from mortcore.actuarial.tables.document import Document, NumberStyle, Part
from mortcore.actuarial.tables.headings import names_ages, names_keys, single_age
from mortcore.actuarial.tables.society_sheet import is_societys, read_societys
from mortcore.data.files import File
from mortcore.data.labels import age_of, is_total, text_of
from mortcore.data.tabular.formats import load_sheet
from mortcore.data.tabular.headings import role_of
from mortcore.data.tabular.numbers import Numbers, is_number
from mortcore.data.tabular.sheet import HEAD_ROWS, Sheet
from mortcore.data.tabular.units import unit_in
from mortcore.errors import MortcoreError


def read_sheet(file: File, name: str | None, style: NumberStyle) -> Document:
    """Every table of a text file, a Parquet file or one sheet of a workbook."""
    sheet = load_sheet(file, lambda head: is_societys(head) or bool(_find_ages(head)), name)
    if is_societys(sheet):
        return read_societys(sheet, style)
    if not (found := _find_ages(sheet)):
        raise MortcoreError(
            "No column of ages with rates beside it was found. Put the ages down, under the "
            "heading 'age', and q, years or durations across."
        )
    return Document(list(_Layout(sheet, *found).parts(style)), {})


def _find_ages(sheet: Sheet) -> tuple[int, int] | None:
    """The column of ages and its first row. Without a heading, it is the first column."""
    head = [sheet.row(row) for row in range(min(len(sheet), HEAD_ROWS))]
    candidates = [
        (at, below)
        for cells, below in sheet.headers()
        for at, cell in enumerate(cells)
        if isinstance(cell, str) and names_ages(cell)
    ]
    if sheet.names is None and not any(names_keys(text_of(cells[0])) for cells in head):
        candidates.append((0, 0))
    for at, below in candidates:
        rows = [row for row in range(below, len(head)) if _is_age_or_band(head[row][at])]
        if any(is_number(cell) for row in rows for cell in head[row][:at] + head[row][at + 1 :]):
            return at, rows[0]
    return None


def _is_age_or_band(cell: object) -> bool:
    """A band is refused later, by its line."""
    age = age_of(cell)
    return single_age(cell) is not None or bool(age and age.first < age.last)


class _Piece(NamedTuple):
    """The figures of one column, in the rows that share their keys."""

    ages: IntArray
    labels: IntArray
    values: FloatArray
    words: str
    per: float | None
    age_column: int


class _Layout:
    """A figure's headings, and the keys in its row, say which table it belongs to and where."""

    def __init__(self, sheet: Sheet, age_column: int, first: int) -> None:
        self._sheet, self._rows = sheet, np.arange(first, len(sheet))
        above = [[*map(text_of, cells)] for cells, below in sheet.headers() if below <= first]
        self._title = " ".join(text for cells in above for text in cells)
        self._headings = headings.column_headings(above, len(sheet.columns))
        self._lowest = ["".join(texts[-1:]) for texts in self._headings]
        self._ages = {}
        for at, heading in enumerate(self._lowest):
            if at == age_column or (at > age_column and names_ages(heading)):
                cells, places = sheet.columns[at].distinct(self._rows)
                ages = [-1 if age is None else age for age in map(single_age, cells)]
                self._ages[at] = np.array(ages)[places]

    def parts(self, style: NumberStyle) -> Iterator[Part]:
        """Select rates come before the ultimate ones of the same name."""
        tables: dict[str, dict[str | None, list[_Piece]]] = defaultdict(lambda: defaultdict(list))
        pieces = list(self._pieces(style))
        of_select = {piece.age_column for meaning, piece in pieces if meaning.across == "duration"}
        for (across, _, name), piece in pieces:
            apart = across == "ultimate" and piece.age_column not in of_select
            tables[name][None if apart else across].append(piece)
        for name, blocks in tables.items():
            for across in sorted(blocks, key=lambda across: across != "duration"):
                *cells, words, per, _ = zip(*blocks[across], strict=True)
                ages, labels, values = map(np.concatenate, cells)
                axes = ("age", across) if across else ("age",)
                select_by = headings.select_rows(" ".join(words))
                yield Part(name, axes, ages, labels, values, per=per[0], select_by=select_by)

    def _pieces(self, style: NumberStyle) -> Iterator[tuple[headings.Meaning, _Piece]]:
        keys, figures = self._columns()
        groups = self._groups(keys)
        aged = np.max([*self._ages.values()], axis=0) >= 0
        numbers = Numbers(self._sheet, figures, self._rows[aged], *style)
        for at in figures:
            beside = max((column for column in self._ages if column < at), default=min(self._ages))
            ages, age_heading = self._ages[beside], " ".join(self._headings[beside])
            self._check_notes(self._rows[ages < 0], beside, at)
            for said, group in groups.items():
                places = group[ages[group] >= 0]
                values = numbers.read(at, self._rows[places])
                if np.isnan(values).all():
                    continue
                meaning = headings.meaning_of([*self._headings[at], *said], age_heading)
                words = " ".join([age_heading, *self._headings[at]])
                unit = at not in numbers.signed and (unit_in(words) or unit_in(self._title))
                per = round(1 / unit.factor, 9) if unit else None
                labels = np.full(len(places), meaning.label)
                yield meaning, _Piece(ages[places], labels, values, words, per, beside)

    def _groups(self, keys: list[int]) -> dict[tuple[str, ...], IntArray]:
        """The rows that share their keys. A key that is left blank is that of the row above."""
        columns: list[Iterator[str]] = []
        for at in keys:
            cells, places = self._sheet.columns[at].distinct(self._rows)
            said = [
                text and headings.as_heading(self._lowest[at], text) for text in map(text_of, cells)
            ]
            columns.append(accumulate((said[p] for p in places), lambda above, own: own or above))
        groups = defaultdict(list)
        for place, *key in zip(range(len(self._rows)), *columns, strict=True):
            groups[tuple(key)].append(place)
        return {key: np.array(places) for key, places in groups.items()}

    def _check_notes(self, rows: IntArray, age_column: int, column: int) -> None:
        for row in rows:
            label = self._sheet.columns[age_column][row]
            if is_number(self._sheet.columns[column][row]) and not is_total(label):
                raise MortcoreError(
                    f"{self._sheet.where(row)}: {text_of(label)[:40]!r} is not a single age. Give "
                    "one row for each year of age, and put several tables side by side."
                )

    def _columns(self) -> tuple[list[int], list[int]]:
        """The columns that are keys, such as year or sex, and those that may hold the rates."""
        keys, figures = [], []
        for at, heading in enumerate(self._lowest):
            if at in self._ages or (any(self._lowest) and not heading):
                continue
            cells = [*map(text_of, self._sheet.columns[at].distinct(self._rows)[0])]
            if names_keys(heading):
                keys.append(at)
            elif any(map(is_number, cells)):
                figures.append(at)
            elif all(cells) and 1 < len(cells) < len(self._rows) / 2:
                keys.append(at)
        return keys, self._holding_q(figures)

    def _holding_q(self, figures: list[int]) -> list[int]:
        """Of a whole life table, only q is wanted."""
        roles = {at: role_of(self._lowest[at]).role for at in figures}
        if "q" in roles.values():
            timed = [at for at in figures if headings.meaning_of([self._lowest[at]]).across]
            return [at for at in figures if roles[at] == "q" or at in timed]
        by_sex = "f" in map(str.lower, self._lowest)  # and then "m" is for males
        kept = [
            at
            for at in figures
            if roles[at] not in ("deaths", "exposures")
            and (by_sex or not any(map(headings.is_central, self._headings[at])))
        ]
        if not kept:
            raise MortcoreError(
                "It has no column headed q. Turn any central rates into q = 1 − exp(−m); deaths "
                "and exposures are for read_table."
            )
        return kept
