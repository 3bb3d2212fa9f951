"""The rows below a header: tells data from totals and notes, and splits them by population."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data import labels
from mortcore.data.blocks import Block, Entries, gather
from mortcore.data.figures import Figures, is_number, number_in
from mortcore.data.labels import text_of
from mortcore.data.layout import Layout, Values, check_units, find_layout, several_years
from mortcore.data.options import Options
from mortcore.data.sheet import Column, Sheet, distinct
from mortcore.data.surface import Axis
from mortcore.errors import DataWarning, MortcoreError

Key = tuple[str | None, str | None]
"""A population's name and sex, where the table gives them."""

_TIMES: tuple[Axis, ...] = ("year", "cohort")
_ROUNDING = 0.005


class Body:
    """A table whose header has been read and whose rows have been sorted out."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self._options = sheet, options
        self.layout: Layout = find_layout(sheet, options)
        axes, across = self.layout.axes, self.layout.across
        self.by = self._time_axis()
        self._labels = {axis: _parse(sheet.columns[at], axis) for axis, at in axes.items()}
        if across:
            listed = np.array([self.layout.header[at] for at in self.layout.value_columns], object)
            self._labels[across] = _parse(listed, across)
        # Beside a year, a cohort may be empty: HMD gives none for the open age group.
        needed = [axis for axis in axes if axis != "cohort" or "year" not in axes]
        is_data = ~np.any([np.isnan(self._labels[axis][0]) for axis in needed], axis=0)
        is_data[: self.layout.first_row] = False
        self._drop_numbered_notes(is_data)
        rows = np.flatnonzero(is_data)
        self._check_fields(rows)
        self._figures = Figures(sheet, self.layout.value_columns, rows, options)
        self._check_other_rows(is_data, needed)
        if rows.size == 0:
            raise MortcoreError(f"{sheet.name} has a header but no data. Export it again.")
        self.parts: dict[Key, dict[str, tuple[Values, IntArray]]] = {}
        """For each population and quantity, its columns and rows."""
        for (name, sex), group in self._groups(rows).items():
            for values in self.layout.values:
                part = self.parts.setdefault((name, values.sex or sex), {})
                part[values.quantity] = values, group

    def _time_axis(self) -> Axis:
        present = [axis for axis in _TIMES if axis in (*self.layout.axes, self.layout.across)]
        by = self._options.by or present[0]
        if by not in present:
            raise MortcoreError(
                f"{self.sheet.name} gives {present[0]}s, but by={by!r}. If they are {by}s, name "
                f"their column with columns=. If not, leave out by=; rearrange({by!r}) "
                f"approximates {by}s from {present[0]}s."
            )
        return by

    def _check_fields(self, rows: IntArray) -> None:
        """A field too many or too few moves numbers into the wrong column."""
        fields, width = self.sheet.fields, len(self.layout.header)
        if fields is None or rows.size == 0:
            return
        least = max(self.layout.value_columns, default=0) + 1
        usual = max(width, np.median(fields[rows]))
        for row in rows[fields[rows] != width]:
            beyond = any(map(text_of, self.sheet.row(row)[width:]))
            shifted = fields[row] > usual and any(map(text_of, self.sheet.row(row)[least:]))
            short = fields[row] < (width if self.sheet.delimiter == " " else least)
            if beyond or shifted or short:
                raise MortcoreError(
                    f"{self.sheet.where(row)} has {fields[row]} fields, but the header has "
                    f"{width}. Complete the line if it is cut short, and put quotation marks "
                    "round any value that holds the separator."
                )

    def _check_other_rows(self, is_data: BoolArray, needed: list[str]) -> None:
        """Refuse any row of figures that would be lost without being a total or a note."""
        layout, rows = self.layout, np.flatnonzero(is_data)
        run_start, unknown = layout.first_row, []
        for row in (np.flatnonzero(~is_data[layout.first_row :]) + layout.first_row).tolist():
            cells, run = self.sheet.row(row), np.arange(run_start, row)
            run_start = row + 1
            faults = {
                axis: text_of(cells[layout.axes[axis]])
                for axis in needed
                if np.isnan(self._labels[axis][0, row])
            }
            if not any(is_number(cells[at]) for at in layout.value_columns):
                self._check_unsplit(row, cells)
            elif labels.is_unknown(faults.get("age")):
                unknown.append(row)
            elif not (
                any(map(labels.is_total, faults.values()))
                or all(
                    text_of(cells[at]) == text_of(layout.header[at]) for at in layout.value_columns
                )
                or (not any(faults.values()) and self._is_sum(cells, run))
                or (rows.size > 0 and not rows[0] < row < rows[-1] and self._is_aside(row, rows))
            ):
                raise self._bad_label(row, *next(iter(faults.items())))
        if unknown:
            warnings.warn(
                f"{self.sheet.where(unknown[0])}: rows of unknown age are left out "
                f"({len(unknown):,} in all). Spread them over the ages if they matter.",
                DataWarning,
                stacklevel=2,
            )

    def _is_aside(self, row: int, data: IntArray) -> bool:
        """Whether a row above or below the data is a total or a note, and not data mislabelled."""
        cells, lines = self.sheet.row(row), self.sheet.lines
        texts = [text for text in map(text_of, cells) if text]
        words = sum(word.isalpha() for text in texts for word in text.split())
        if words > 1 and sum(map(is_number, texts)) <= min(words, len(self.layout.header) - 1) / 2:
            return True
        if any(c.isdigit() for at in self.layout.axes.values() for c in text_of(cells[at])):
            return False
        if lines[row] not in (lines[data[0]] - 1, lines[data[-1]] + 1):
            return True
        return (
            any(map(labels.is_total, cells))
            or self._is_sum(cells, data)
            or _most([total > 2 * parts.max() for total, parts in self._against(cells, data)])
        )

    def _drop_numbered_notes(self, is_data: BoolArray) -> None:
        """The number of a footnote looks like an age."""
        for row in np.flatnonzero(is_data)[::-1]:
            values = [self.sheet.columns[at][row] for at in self.layout.value_columns]
            if any(map(is_number, values)) or not any(len(text_of(v)) > 8 for v in values):
                break
            is_data[row] = False

    def _check_unsplit(self, row: int, cells: list[Any]) -> None:
        """A line of data with another separator looks like a note."""
        if self.sheet.fields is not None and self.sheet.fields[row] == 1:
            parts = text_of(cells[0]).replace(";", " ").replace(",", " ").split()
            if len(parts) > 2 and sum(map(is_number, parts)) > 0.7 * len(parts):
                raise MortcoreError(
                    f"{self.sheet.where(row)} does not use the header's separator, "
                    f"{self.sheet.delimiter!r}. Use one separator throughout."
                )

    def _is_sum(self, cells: list[Any], rows: IntArray) -> bool:
        """Whether a row without a label adds up `rows`, in most of its columns."""
        pairs = self._against(cells, rows) if len(rows) > 1 else ()
        return _most([abs(parts.sum() / total - 1) <= _ROUNDING for total, parts in pairs])

    def _against(self, cells: list[Any], rows: IntArray) -> Iterator[tuple[float, FloatArray]]:
        """Each figure of a row that may be a total, with those of `rows` in its column."""
        for column in self.layout.value_columns:
            if total := number_in(cells[column], self._figures.mark):
                yield total, np.nan_to_num(self._figures.read(column, rows))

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

    def _groups(self, rows: IntArray) -> dict[Key, IntArray]:
        """The rows of each population and sex, in order of appearance."""
        group = np.zeros(len(rows), np.int64)
        keys: list[Key] = [(None, None)]
        for role in ("population", "sex"):
            for column in self.layout.groups[role]:
                names, places = self._names(column, rows, role)
                pairs, finer = np.unique(group * len(names) + places, return_inverse=True)
                if role == "population" and keys[0][0] and len(pairs) == len(keys):
                    continue  # another name for the same populations
                splits = [(keys[pair // len(names)][0], names[pair % len(names)]) for pair in pairs]
                if role == "population":
                    keys = [(f"{old} {new}" if old else new, None) for old, new in splits]
                else:
                    keys = list(splits)
                group = finer
        members = np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group)))
        return dict(sorted(zip(keys, members, strict=False), key=lambda item: item[1][0]))

    def _names(self, column: int, rows: IntArray, role: str) -> tuple[list[str], IntArray]:
        cells, places = distinct(self.sheet.columns[column][rows])
        texts = [text_of(cell) for cell in cells]
        if "" in texts and any(texts):
            row = rows[np.argmax(places == texts.index(""))]
            raise MortcoreError(
                f"{self.sheet.where(row)} has figures but no {role}. Fill it in on every row."
            )
        if self.sheet.guessed_encoding and (odd := [t for t in texts if not t.isascii()]):
            warnings.warn(
                f"{self.sheet.name} is not UTF-8, and was read as Windows-1252. If {odd[0]!r} is "
                "misspelt, pass encoding=.",
                DataWarning,
                stacklevel=2,
            )
        # Beside H (hombres), M means women (mujeres), so such codes stay as they are.
        if role == "sex" and {text.upper() for text in texts} & {"H", "F"} != {"H"}:
            texts = [labels.sex_of(text) for text in texts]
        spelling: dict[str, str] = {}
        names, merged = distinct(
            np.array(
                [spelling.setdefault(text.casefold().rstrip("."), text) for text in texts], object
            )
        )
        return names, merged[places]

    def title_words(self) -> set[str]:
        """The words in the name of the file or sheet, and in the rows above the header."""
        above = (cell for row in range(self.layout.first_row - 1) for cell in self.sheet.row(row))
        return {word for text in (self.sheet.title, *above) for word in labels.words_of(text)}

    def block(self, key: Key, quantity: str, what: str) -> Block:
        """One of `parts` on its grid. `what` is the quantity that it is taken to be."""
        values, rows = self.parts[key][quantity]
        check_units(self.sheet, self.layout, values)
        numbers = np.column_stack([self._figures.read(at, rows) for at in values.columns])

        def spread(axis: str, part: int = 0) -> FloatArray:
            parsed = self._labels[axis][part]
            along = parsed[None, :] if axis == self.layout.across else parsed[rows, None]
            return np.broadcast_to(along, numbers.shape).ravel()

        times = {axis: spread(axis) for axis in _TIMES if axis in self._labels}
        sources = np.repeat(rows, len(values.columns))
        entries = Entries(spread("age"), spread("age", 1), times, numbers.ravel(), sources)
        return gather(entries, self.sheet, self.by, what, self._options.duplicates)


def _most(votes: list[bool]) -> bool:
    return sum(votes) >= len(votes) / 2 > 0


def _parse(column: Column, axis: str) -> FloatArray:
    """The first and the last age, or twice the year, in each cell; NaN where there is none."""
    read: Callable[[object], Any] = labels.age_of if axis == "age" else labels.year_of
    cells, places = distinct(column)
    parsed = np.full((2, len(cells)), np.nan)
    for place, cell in enumerate(cells):
        if (label := read(cell)) is not None:
            parsed[:, place] = label
    return parsed[:, places]
