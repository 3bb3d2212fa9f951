"""A sheet whose headings, body and notes have been found, and the account of what was not used."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore._notes import a_few
from mortcore.data.labels import is_total, text_of, words_of
from mortcore.data.sheet.body import Body, repeats_header
from mortcore.data.sheet.cells import HEAD_ROWS, MergedCell, Sheet, Unreadable
from mortcore.data.sheet.columns import Places, combined
from mortcore.data.sheet.form import Form, Heading, Layout
from mortcore.data.sheet.header import Header, has_letters, tiers
from mortcore.data.sheet.loading import load_sheet
from mortcore.data.sheet.numbers import is_number
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.watching import watcher
from mortcore.errors import MortcoreError, Note, Remedy

_DESCRIPTIVE = re.compile(
    r"\w*(?:name|address\d?|postcode|zipcode|email|phone|code|flag)s?|initials|title|city|town"
    r"|(?:foot)?notes?|comments?|remarks?|index|unnamed\d*|ni(?:no|number)|ssn|decimals|coordinate"
    r"|(?:member|policy)?(?:id|no|ref|reference)"
)
"""Headings of columns that bear on no result, with their words run together."""


@dataclass(frozen=True)
class _Headers:
    """Each row that could hold the headings, from the top. A form may go through them again."""

    sheet: Sheet
    form: Form

    def __iter__(self) -> Iterator[Header]:
        for row in range(-bool(self.sheet.names), min(len(self.sheet), HEAD_ROWS)):
            yield Header.at(self.sheet, row).stacked(self.form.names_label)


def find_layout(sheet: Sheet, form: Form, options: SheetOptions) -> Layout | None:
    """The layout of the first table of a form in a sheet, if there is one."""
    if lines := options.heading_lines:
        return form.find([Header.on_lines(sheet, lines)], options)
    return form.find(_Headers(sheet, form), options) if sheet.columns else None


def open_sheet(source: Any, form: Form, options: SheetOptions) -> Sheet:
    """Load the sheet of a path or a DataFrame that has a table of this form."""

    def has_table(sheet: Sheet) -> bool:
        try:
            return find_layout(sheet, form, options) is not None
        except MortcoreError:  # It has one, whose fault will be named when it is read.
            return True

    return load_sheet(source, has_table, options)


def open_table(source: Any, form: Form, options: SheetOptions) -> Table:
    """The one table in a path or a DataFrame. Tables with different headings are refused."""
    table = Table(open_sheet(source, form, options), form, options)
    table.refuse_others()
    return table


def _is_title(cells: list[Any]) -> bool:
    return any(len(text_of(cell).split()) > 3 for cell in cells) and sum(map(bool, cells)) == 1


class Block(NamedTuple):
    """One of the tables in a sheet: its title if it has one, and its cells, such as "A3:D40"."""

    title: str
    cells: str


class Table:
    """A sheet that has been read by a form.

    `rows` are the rows of data, and `titles` and `footnotes` the rows of text around them. A
    method that takes a `column` accepts its role or its place.
    """

    def __init__(self, sheet: Sheet, form: Form, options: SheetOptions) -> None:
        if (layout := find_layout(sheet, form, options)) is None:
            raise form.not_found(sheet, options)
        self.form, self.options, self.layout, self.name = form, options, layout, sheet.name
        self.body = Body(layout, form, options)
        self.sheet = self.body.sheet
        self.used: set[int] = set()
        """The columns that the reader has asked for."""
        self._headings: dict[int, Heading] = {}
        watcher.get().found(self)
        self.body.sort()

    @property
    def rows(self) -> Places:
        """The rows of data."""
        return self.body.rows

    @property
    def titles(self) -> list[str]:
        """The lines of text above the data, but for the headings."""
        above = [*range(self.layout.header.rows.start), *self.body.notes]
        rows = (row for row in above if row < self.rows[0] and row not in self.tier_rows)
        return [*self.sheet.captions, *map(self.sheet.text, rows)]

    @cached_property
    def footnotes(self) -> list[str]:
        """The lines of text among and below the data, but for those that head their own figures."""
        sheet, figures = self.sheet, self.layout.figures[:3]
        rows = (row for row in self.body.notes if row > self.rows[0])

        def has_figures(row: int) -> bool:
            return len(figures) > 1 and all(is_number(sheet.columns[at][row]) for at in figures)

        return [sheet.text(row) for row in rows if not has_figures(row)]

    def __contains__(self, role: str) -> bool:
        return any(heading.role == role for heading in self.layout.headings)

    def place(self, column: str | int) -> int:
        """The place of a column, which from now on counts as used."""
        if isinstance(column, str):
            headings, role = self.layout.headings, column
            places = [at for at, heading in enumerate(headings) if heading.role == role]
            if not places:
                raise self.form.lacks(self.layout.header, [role], self.options)
            if len(places) > 1 and role != "id":
                self.refuse_several()
                both = " and ".join(map(self.called, places))
                remedy = Remedy(
                    "Choose one, as with {columns}.", columns={role: headings[places[0]].text}
                )
                raise MortcoreError(f"{self.name}: {both} could each be the {role}.", remedy)
            column = places[0]
        self.used.add(column)
        return column

    def heading(self, column: str | int) -> Heading:
        """A column's heading with its unit and qualifiers, whichever tier they stand in."""
        if (at := self.place(column)) not in self._headings:
            self._headings[at] = self.form.understood(
                self.layout.headings[at], tuple(self.other_tiers[at])
            )
        return self._headings[at]

    def numbers(self, column: str | int, rows: Places | None = None) -> FloatArray:
        """A column's figures with NaN where missing. A cell's own % is applied, but no unit."""
        return self.body.numbers.read(self.place(column), self.rows if rows is None else rows)

    def signs(self, column: str | int) -> BoolArray:
        """Which of those figures were percentages in their own cells, by sign or by format."""
        return self.body.numbers.signs(self.place(column), self.rows)

    def distinct(self, column: str | int) -> tuple[list[Any], Places]:
        """A column's different cells, and the place of each row's among them.

        A missing value is None. An error or a formula without a value is refused.
        """
        numbers, at = self.body.numbers, self.place(column)
        cells, places = self.sheet.columns[at].distinct(self.rows)
        for place, cell in enumerate(cells):
            if type(cell) is str and cell[:1].isdigit():
                continue
            if numbers.is_missing(cell):
                cells[place] = None
            elif isinstance(cell, Unreadable) and not (isinstance(cell, MergedCell) and cell):
                raise numbers.refusal(self.rows[np.argmax(places == place)], at)
        return cells, places

    def called(self, at: int) -> str:
        """A column, for a message."""
        name = text_of(self.layout.header.cells[at]) if at < len(self.layout.headings) else ""
        return repr(name[:60]) if name else f"column {self.sheet.letters(at)}"

    @cached_property
    def tier_rows(self) -> list[int]:
        """Rows of words beside the headings that are set over the columns, such as units."""
        sheet, header, figures = self.sheet, self.layout.header, self.layout.figures

        def is_tier(row: int) -> bool:
            cells = sheet.row(row)
            spans_figures = all(text_of(cells[at]) for at in figures) and row > header.rows.start
            return (spans_figures or not text_of(cells[0])) and not any(map(is_number, cells))

        # A title may be indented too, but it has more words than a heading.
        above = [r for r in [header.rows.start - 1] if r >= 0 and not _is_title(sheet.row(r))]
        below = [row for row in self.body.notes[:2] if (row < self.rows[:1]).all()]
        return [*filter(is_tier, above + below)]

    @cached_property
    def other_tiers(self) -> list[list[str]]:
        """For each column, the words just above and below its heading that are no part of it."""
        if not self.tier_rows:
            return [[] for _ in self.sheet.columns]
        own, rows = self.layout.header.first_row - 1, self.tier_rows
        above = tiers(self.sheet, [*(row for row in rows if row < own), own])
        below = [self.sheet.row(row) for row in rows if row > own]
        return [
            [
                t
                for t in (*texts, *(text_of(row[at]) for row in below))
                if t not in ("", text_of(name))
            ]
            for at, (texts, name) in enumerate(zip(above, self.sheet.row(own), strict=True))
        ]

    def blocks(self) -> list[Block]:
        """The tables in the sheet, one below another or else side by side."""
        sheet, header, body = self.sheet, self.layout.header, self.body
        filled = [
            at for at, c in enumerate(sheet.columns) if c.filled[max(header.rows.start, 0) :].any()
        ]
        starts = [
            header.rows.start,
            *(row for row in body.restarts if row - 1 not in body.restarts),
        ]
        gaps = [after for before, after in pairwise(filled) if after > before + 1]
        lefts = [filled[0], *gaps] if len(starts) == 1 else filled[:1]
        blocks = []
        for top, below in pairwise([*starts, len(sheet)]):
            last = self.rows[self.rows < below].max(initial=max(top, 0))
            titled = top > 0 and (top - 1 in body.notes or top == starts[0])
            for left, right in pairwise([*lefts, filled[-1] + 2]):
                title = text_of(sheet.columns[left][top - 1]) if titled else ""
                blocks.append(
                    Block(title, sheet.block(range(top, last + 1), range(left, right - 1)))
                )
        return blocks

    def refuse_others(self) -> None:
        """Refuse a further table, unless it has the same headings and so continues this one."""
        if not all(repeats_header(self.layout, row) for row in self.body.restarts):
            self.refuse_several()

    def refuse_several(self) -> None:
        """List the tables of the sheet, if it has more than one."""
        if len(blocks := self.blocks()) > 1:
            each = [f"{cells} ({title[:60]!r})" if title else cells for title, cells in blocks]
            raise MortcoreError(
                f"{self.name} has {len(blocks)} tables, in the cells {', '.join(each)}.",
                self.options.remedy("Choose one, as with {cells}.", cells=blocks[0].cells),
            )

    def account(self, understood: Collection[int] = (), *, words_too: bool = False) -> list[Note]:
        """A note for all that was filled and not used, and for all that was not understood.

        Call it last. `understood` are columns that the reader knows it does not need. With
        `words_too`, an unused column of words is named as one of figures is.
        """
        used = sorted({*self.used, *self.layout.labels})
        rest = {*range(len(self.sheet.columns))} - {*used, *understood}
        notes = [self._unused_columns(sorted(rest), words_too), self._unused_rows()]
        notes += [self._unknown_ages(), self._hidden(used), *map(self._unknown_words, used)]
        return [*dict.fromkeys(filter(None, notes))]

    def _unused_columns(self, columns: list[int], words_too: bool) -> Note | None:
        if not (names := [name for at in columns if (name := self._unused(at, words_too))]):
            return None
        text = f"{self.name}: no account is taken of {', '.join(names[:20])}."
        advice = "If one is needed, name it with {columns}. If not, leave it out with {cells}."
        return Note("unused-columns", text, self.options.remedy(advice, columns=..., cells=...))

    def _unused_rows(self) -> Note | None:
        """Rows that may be data. Those outside the table can be cut off with `cells`."""
        sheet, top = self.sheet, self.layout.header.rows.start
        if not (rows := [*filter(self._looks_like_data, range(top)), *self.body.doubtful]):
            return None
        shown = a_few([repr(sheet.text(row)[:60]) for row in rows])
        text = f"{self.name}: what is on {sheet.lines_of(rows)} is not used ({shown})."
        advice = "If it is data, write it as the other rows are. If not, "
        if any(top < row < self.rows[-1] for row in rows):
            return Note("unused-rows", text, advice + "delete it.")
        cells = sheet.block(range(top, self.rows[-1] + 1), range(len(sheet.columns)))
        return Note("unused-rows", text, self.options.remedy(advice + "pass {cells}.", cells=cells))

    def _unknown_ages(self) -> Note | None:
        if not (rows := self.body.unknown):
            return None
        text = (
            f"{self.sheet.where(rows[0])}: rows of unknown age are left out ({len(rows):,} in all)."
        )
        return Note("unknown-age", text, "Spread them over the ages if they matter.")

    def _hidden(self, used: list[int]) -> Note | None:
        sheet = self.sheet
        names = [self.called(at) for at in used if sheet.column_numbers[at] in sheet.hidden_columns]
        if sheet.hidden_lines:
            rows = self.rows[np.isin(sheet.lines[self.rows], sheet.hidden_lines)]
            names += [sheet.lines_of(rows)] if rows.size else []
        text = f"{self.name}: hidden cells are read like any others ({a_few(names)})."
        return Note("hidden-cells", text, "Delete them if they are not meant.") if names else None

    def _unknown_words(self, at: int) -> Note | None:
        """The user vouches for a heading by naming it in `columns`."""
        heading = self.heading(at)
        named = {text_of(name).casefold() for name in (self.options.columns or {}).values()}
        if not heading.unknown or heading.text.casefold() in named:
            return None
        return Note(
            "unknown-words",
            f"{self.name}: {' '.join([heading.text, *self.other_tiers[at]])!r} is read as plain "
            f"{heading.role}, since {' '.join(heading.unknown)!r} is not understood.",
            Remedy(
                "If that changes the meaning, convert the figures. If not, pass {columns}.",
                columns={heading.role: heading.text},
            ),
        )

    def _looks_like_data(self, row: int) -> bool:
        """Whether a row above the headings has two dates, or figures in most of their columns."""
        cells, figures = self.sheet.row(row), self.layout.figures
        count = sum(is_number(cells[at]) for at in figures)
        # One whole number after a word is more likely a version or a year than data.
        whole = all(text_of(cells[at]).isdecimal() for at in figures if is_number(cells[at]))
        roles = (self.form.roles.get(heading.role or "") for heading in self.layout.headings)
        dates = [text_of(c) for c, r in zip(cells, roles, strict=False) if r and r.kind == "date"]
        dated = sum(text[:1].isdigit() for text in dates) > 1
        return dated or count > max(len(figures) / 2, whole and has_letters(cells[0]))

    def _unused(self, at: int, words_too: bool) -> str | None:
        """How to name a column that was not read, or None if nothing in it can matter."""
        column, headings = self.sheet.columns[at], self.layout.headings
        name = headings[at].text if at < len(headings) else ""
        if _DESCRIPTIVE.fullmatch("".join(words_of(name))) or (is_total(name) and not words_too):
            return None
        filled = column.filled[self.rows]
        if (
            at == 0
            and not name
            and (self.sheet.names or (filled.all() and str(column[self.rows[-1]]).isdigit()))
        ):
            return None  # row numbers
        rows = self.rows[filled]
        figures = words_too or any(map(is_number, column.take(rows[:HEAD_ROWS]).tolist()))
        if not (rows.size and figures) or (filled.all() and not words_too and self._is_code(at)):
            return None
        few = f" on {self.sheet.lines_of(rows)}" if len(rows) < len(self.rows) / 2 else ""
        return self.called(at) + few

    def _is_code(self, at: int) -> bool:
        """Whether a column only restates a label that repeats, as the code of a year does."""
        codes = self.sheet.columns[at].encoded[1][self.rows]
        if len(self.rows) > 1 and np.ptp(codes) == 0 and len(self.layout.labels) > 1:
            return True
        for other in {*self.layout.labels, *self.used} - {*self.layout.figures}:
            theirs = self.sheet.columns[other].encoded[1][self.rows]
            count = len(self.sheet.columns[other].distinct(self.rows)[0])
            if count <= len(self.rows) / 2 and len(combined(theirs, codes)[0][0]) == count:
                return True
        return False
