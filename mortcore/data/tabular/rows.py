"""The rows below a header: tells data from totals and notes, and loses no figure in silence."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.data import labels
from mortcore.data.labels import text_of
from mortcore.data.options import Options, listed
from mortcore.data.tabular.header import LABEL_READERS, Layout
from mortcore.data.tabular.numbers import Numbers, is_missing, is_number, number_in
from mortcore.data.tabular.sheet import Column, Places, Sheet
from mortcore.data.tabular.wide import several_years
from mortcore.errors import MortcoreError

ROUNDING = 0.005
"""How far a total may be from the sum of its parts."""


class Rows:
    """Sorts a table's rows into `data`, `totals`, those of `unknown` age, and `notes`."""

    def __init__(self, sheet: Sheet, layout: Layout, options: Options) -> None:
        self._layout = layout
        self.sheet = sheet = _filled_down(sheet, layout)
        self._labels = {
            axis: parse_labels(sheet.columns[at].cells, axis) for axis, at in layout.axes.items()
        }
        # Beside a year, a cohort may be empty: HMD gives none for the open age group.
        self._needed = [a for a in layout.axes if a != "cohort" or "year" not in layout.axes]
        is_data = np.ones(len(sheet), bool)
        for axis in self._needed:
            is_data &= ~np.isnan(self._labels[axis][0])[sheet.columns[layout.axes[axis]].codes]
        is_data[: layout.first_row] = False
        self._drop_numbered_notes(is_data)
        self._drop_totals_of_groups(is_data)
        self.data: Places = np.flatnonzero(is_data).astype(np.uint32)
        self._check_fields()
        self.numbers = Numbers(
            sheet,
            layout.value_columns,
            self.data,
            options.decimal,
            listed(options.missing),
            dash_is_zero=options.absent == "zero",
        )
        self.totals: list[int] = []
        self.unknown: list[int] = []
        self.notes: list[int] = []
        run_start = layout.first_row
        for row in (np.flatnonzero(~is_data[run_start:]) + run_start).tolist():
            self._kind_of(row, run_start).append(row)
            run_start = row + 1
        if self.data.size == 0:
            raise MortcoreError(f"{sheet.name} has a header but no data. Export it again.")

    def labels(self, axis: str, rows: Places) -> FloatArray:
        """The first and the last age, or twice the year, of each of `rows`."""
        return self._labels[axis][:, self.sheet.columns[self._layout.axes[axis]].codes[rows]]

    def _drop_numbered_notes(self, is_data: BoolArray) -> None:
        """The number of a footnote looks like an age."""
        for row in np.flatnonzero(is_data)[::-1]:
            values = [self.sheet.columns[at][row] for at in self._layout.value_columns]
            worded = (len(text_of(value)) > 8 and not is_missing(value) for value in values)
            if any(map(is_number, values)) or not any(worded):
                break
            is_data[row] = False

    def _drop_totals_of_groups(self, is_data: BoolArray) -> None:
        """A total over sexes or populations may name none, and say "Total" in another column."""
        others = self._layout.other_columns
        for at in others:
            if self._layout.roles[at].role in ("sex", "population"):
                blank = is_data & _where(self.sheet.columns[at], _is_blank)
                for row in np.flatnonzero(blank).tolist() if blank.sum() < is_data.sum() else ():
                    is_data[row] = not self._says_total(self.sheet.row(row))

    def _says_total(self, cells: list[Any]) -> bool:
        return any(labels.words_of(cells[at]) == ["total"] for at in self._layout.other_columns)

    def _check_fields(self) -> None:
        """A field too many or too few moves numbers into the wrong column."""
        fields, width, rows = self.sheet.fields, len(self._layout.header), self.data
        if fields is None or rows.size == 0:
            return
        least = max(self._layout.value_columns, default=0) + 1
        usual = max(width, np.median(fields[rows]))
        for row in rows[fields[rows] != width]:
            cells = self.sheet.row(row)
            shifted = fields[row] > usual and any(map(text_of, cells[least:]))
            short = fields[row] < (width if self.sheet.delimiter == " " else least)
            if any(map(text_of, cells[width:])) or shifted or short:
                raise MortcoreError(
                    f"{self.sheet.where(row)} has {fields[row]} fields, but the header has "
                    f"{width}. Complete the line if it is cut short, and put quotation marks "
                    "round any value that holds the separator."
                )

    def _kind_of(self, row: int, run_start: int) -> list[int]:
        """The list for a row that is not data. Refuses figures that are no total and no note."""
        layout, cells, data = self._layout, self.sheet.row(row), self.data
        named = {axis: cells[layout.axes[axis]] for axis in self._needed}
        faults = {a: text_of(cell) for a, cell in named.items() if LABEL_READERS[a](cell) is None}
        if not any(is_number(cells[at]) for at in layout.value_columns):
            self._check_unsplit(row, cells)
            return self.notes
        if labels.is_unknown(faults.get("age")):
            return self.unknown
        if any(map(labels.is_total, faults.values())) or (
            not any(faults.values())
            and (self._says_total(cells) or self._is_sum(cells, np.arange(run_start, row)))
        ):
            return self.totals
        if all(text_of(cells[at]) == text_of(layout.header[at]) for at in layout.value_columns) or (
            data.size > 0 and not data[0] < row < data[-1] and self._is_aside(row, cells)
        ):
            return self.notes
        raise self._bad_label(row, *next(iter(faults.items())))

    def _is_aside(self, row: int, cells: list[Any]) -> bool:
        """Whether a row above or below the data is a total or a note, and not data mislabelled."""
        layout, data, lines = self._layout, self.data, self.sheet.lines
        texts = [text for text in map(text_of, cells) if text]
        usual = len(list(filter(None, map(text_of, self.sheet.row(data[0])))))
        labelled = any(LABEL_READERS[axis](cells[at]) for axis, at in layout.axes.items())
        if labelled and len(texts) >= max(usual - 1, 4):
            return any(map(labels.is_total, cells))
        words = sum(word.isalpha() for text in texts for word in text.split())
        if words > 1 and sum(map(is_number, texts)) <= min(words, len(layout.header) - 1) / 2:
            return True
        if any(c.isdigit() for at in layout.axes.values() for c in text_of(cells[at])):
            return False
        if lines[row] not in (int(lines[data[0]]) - 1, lines[data[-1]] + 1):
            return True
        return (
            any(map(labels.is_total, cells))
            or self._is_sum(cells, data)
            or _most([total > 2 * parts.max() for total, parts in self._against(cells, data)])
        )

    def _check_unsplit(self, row: int, cells: list[Any]) -> None:
        """A line of data with another separator looks like a note."""
        if self.sheet.fields is not None and self.sheet.fields[row] == 1:
            parts = text_of(cells[0]).replace(";", " ").replace(",", " ").split()
            if len(parts) > 2 and sum(map(is_number, parts)) > 0.7 * len(parts):
                raise MortcoreError(
                    f"{self.sheet.where(row)} does not use the header's separator, "
                    f"{self.sheet.delimiter!r}. Use one separator throughout."
                )

    def _is_sum(self, cells: list[Any], rows: Places) -> bool:
        """Whether a row without a label adds up `rows`, in most of its columns."""
        pairs = self._against(cells, rows) if len(rows) > 1 else ()
        return _most([abs(parts.sum() / total - 1) <= ROUNDING for total, parts in pairs])

    def _against(self, cells: list[Any], rows: Places) -> Iterator[tuple[float, FloatArray]]:
        """Each figure of a row that may be a total, with those of `rows` in its column."""
        for column in self._layout.value_columns:
            if total := number_in(cells[column], self.numbers.mark):
                yield total, np.nan_to_num(self.numbers.read(column, rows))

    def _bad_label(self, row: int, axis: str, text: str) -> MortcoreError:
        where = self.sheet.where(row)
        if axis != "age" and labels.is_period(text):
            return several_years(where, text)
        if not text:
            return MortcoreError(
                f"{where} has figures but no {axis}. Fill it in on every row, or write 'Total'."
            )
        example = "65, 65-69 or 110+" if axis == "age" else "1988"
        return MortcoreError(
            f"{where}: cannot read {text[:40]!r} as the {axis}. Write it like {example}, or "
            "delete the row. Keep each table in a file or sheet of its own."
        )


def parse_labels(cells: Any, axis: str) -> FloatArray:
    """The first and the last age, or twice the year, in each cell; NaN where there is none."""
    parsed = np.full((2, len(cells)), np.nan)
    for place in range(len(cells)):
        if (label := LABEL_READERS[axis](cells[place])) is not None:
            parsed[:, place] = label
    return parsed


def _most(votes: list[bool]) -> bool:
    return sum(votes) >= len(votes) / 2 > 0


def _is_blank(cell: object) -> bool:
    return not cell.strip() if isinstance(cell, str) else not text_of(cell)


def _where(column: Column, test: Callable[[Any], bool]) -> BoolArray:
    cells = column.cells
    return np.array([test(cells[place]) for place in range(len(cells))], bool)[column.codes]


def _filled_down(sheet: Sheet, layout: Layout) -> Sheet:
    """Repeat a label that stands only on the first row of its block, as in a pivot table.

    Such a column is blank in many rows, and the labels within the block are to its right.
    """
    first_value = min(layout.value_columns, default=0)
    columns, labelled = list(sheet.columns), None
    for at in reversed(range(first_value)):
        blank, codes = _where(columns[at], _is_blank), columns[at].codes
        blank[: layout.first_row] = True
        if labelled is not None and not blank[: labelled.argmax() + 1].all():
            gaps = blank & labelled
            repeats = ~blank[1:] & labelled[1:] & (codes[1:] == codes[:-1])
            if gaps.sum() >= max(2, 0.4 * labelled.sum()) and not repeats.any():
                above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
                columns[at] = Column(columns[at].cells, np.where(gaps, codes[above], codes))
        if labelled is None and (~blank).sum() > (len(sheet) - layout.first_row) / 2:
            labelled = ~blank
    return replace(sheet, columns=columns)
