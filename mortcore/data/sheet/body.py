"""Tells the rows of data below the headings from totals, notes and further tables."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.data import labels
from mortcore.data.labels import text_of
from mortcore.data.sheet.cells import Sheet, Unreadable, UnsavedFormula
from mortcore.data.sheet.columns import Column, Places
from mortcore.data.sheet.form import Form, Layout
from mortcore.data.sheet.header import Header
from mortcore.data.sheet.numbers import Numbers, is_missing, is_number, number_in
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.units import unit_in
from mortcore.errors import MortcoreError

ROUNDING = 0.005
"""How far a total may be from the sum of its parts."""

_TOTAL = r"(grand |sub-? ?)?(totals?|totaal|average|gesamt|insgesamt)"
_SUMMARY = rf"^\s*({_TOTAL}|sum|summe|mean|avg|moyenne|gemiddelde)\b|\b{_TOTAL}\W*$"
_LAST_ROWS = 5
_YEARS = range(1800, 2200)


class Body:
    """The rows below a table's headings, sorted by kind.

    `rows` hold data. The others are `totals`, rows of `unknown` age, `notes`, and `restarts`,
    where headings come again. Notes that might have been data are `doubtful` too.
    """

    def __init__(self, layout: Layout, form: Form, options: SheetOptions) -> None:
        self._layout, self._form, self._options = layout, form, options
        self._first = layout.header.first_row
        self.sheet = _filled_down(layout) if layout.labels else layout.header.sheet
        self.rows: Places = np.empty(0, np.uint32)
        self.totals: list[int] = []
        self.unknown: list[int] = []
        self.notes: list[int] = []
        self.restarts: list[int] = []
        self.doubtful: list[int] = []
        self._last_summary = 0  # This keeps the work linear if many rows have a word like 'total'.
        self._is_data = np.zeros(len(self.sheet), bool)

    def sort(self) -> None:
        """Sort the rows, and refuse figures that are neither data nor a total nor a note."""
        sheet, layout, is_data = self.sheet, self._layout, self._is_data
        is_data[self._first :] = self._labelled() if layout.labels else self._listed()
        self.rows = np.arange(len(sheet), dtype=np.uint32)[is_data]
        sample = self.rows if layout.labels else np.arange(self._first, len(sheet))
        self.numbers = Numbers(sheet, layout.figures, sample, self._options, self._form.missing)
        kind_of = self._kind_in_grid if layout.labels else self._kind_in_list
        run_start = self._first
        for row in (np.flatnonzero(~is_data[run_start:]) + run_start).tolist():
            if not any(map(text_of, sheet.row(row))):
                continue
            if (kind := kind_of(row, run_start)) is None:
                is_data[row] = True
            else:
                kind.append(row)
                run_start = row + 1
        self.rows = self.rows if layout.labels else np.flatnonzero(is_data).astype(np.uint32)
        if self.rows.size == 0:
            raise MortcoreError(f"{sheet.name} has headings but no data. Export it again.")
        self._check_fields()

    def _labelled(self) -> BoolArray:
        """In a grid, the rows whose labels can all be read, but for footnotes and totals."""
        sheet, layout = self.sheet, self._layout
        labelled = [sheet.columns[at].readable(read) for at, read in layout.labels.items()]
        is_data = np.any(labelled, axis=0) if layout.side_by_side else np.all(labelled, axis=0)
        for row in np.flatnonzero(is_data)[::-1]:  # The number of a footnote looks like an age.
            cells = self._figures(row)
            worded = (len(text_of(c)) > 8 and not is_missing(c) for c in cells)
            if any(is_number(c) or isinstance(c, UnsavedFormula) for c in cells) or not any(worded):
                break
            is_data[row] = False
        # A total over sexes or populations may name none, and say "Total" in another column.
        for at, heading in enumerate(layout.headings):
            if heading.role in ("sex", "population"):
                blank = is_data & ~sheet.columns[at].filled
                for row in np.flatnonzero(blank).tolist() if blank.sum() < is_data.sum() else ():
                    is_data[row] = not self._says_total(row)
        return is_data[self._first :]

    def _listed(self) -> BoolArray:
        """In a list, the rows that are data beyond doubt. The few others are looked at singly."""
        columns, first = self.sheet.columns, self._first
        is_data = np.zeros(len(self.sheet) - first, bool)
        for at in self._numbers_and_dates():
            if not is_data[:-_LAST_ROWS].all():
                is_data |= columns[at].filled[first:] & ~columns[at].matching("[a-z]{3}", first)
        for column in columns:
            summaries = column.matching(_SUMMARY, first)
            if summaries.sum() <= max(3, len(summaries) / 3):  # More are a column's usual words.
                is_data &= ~summaries
        is_data[-_LAST_ROWS:] = False
        return is_data

    def _numbers_and_dates(self) -> list[int]:
        roles, headings = self._form.roles, self._layout.headings
        return [at for at, h in enumerate(headings) if h.role and roles[h.role].kind != "text"]

    def _kind_in_list(self, row: int, run_start: int) -> list[int] | None:
        """The list in which a row belongs, or None if it is data."""
        cells = self.sheet.row(row)
        texts = [text for text in map(text_of, cells) if text]
        if self._is_total_in_list(row, run_start, texts[0]):
            return self.totals
        keys = [cells[at] for at in self._numbers_and_dates()]
        figures = [text_of(c) for c in keys if isinstance(c, date | Unreadable) or _has_figure(c)]
        prose = texts[0].endswith(":") or ": " in texts[0] or len(texts[0].split()) > 3
        units = row == self._first and all(unit_in(f) and not is_number(f) for f in figures)
        if figures and not units and not (prose and _is_remark(texts, figures)):
            return None
        if self._is_header(row):
            return self.restarts
        self._check_unsplit(row)
        if row == self._first and not text_of(cells[0]):
            return self.notes  # It is a row of units, whose words count among the headings'.
        if len(texts) > 1 and not prose:
            return None  # A member whose figures are words is refused by the reader.
        sentences = all(len(text.split()) > 2 for text in texts)
        if not (sentences or ":" in texts[0]) or self._is_data[row:].any():
            self.doubtful.append(row)
        return self.notes

    def _is_total_in_list(self, row: int, run_start: int, first_text: str) -> bool:
        """A word such as "Sum" may be a name, so only the figures can prove a row a total."""
        cells, above = self.sheet.row(row), self.sheet.row(max(row - 1, self._first))
        gaps = [bool(text_of(a)) and not text_of(c) for c, a in zip(cells, above, strict=True)]
        if not any(isinstance(cell, str) and re.search(_SUMMARY, cell, re.I) for cell in cells):
            # The last row may be a total without a label. That is less sure, so it is reported.
            last = row == len(self.sheet) - 1 > self._first + 1
            if unlabelled := last and gaps[0] and self._is_summary(row, run_start):
                self.doubtful.append(row)
            return unlabelled
        if self._is_summary(row, run_start):
            if not any(gaps) and not re.search(_SUMMARY, first_text, re.I):
                self.doubtful.append(row)  # A full row may be a person whose figures fit by chance.
            return True
        if re.match(rf"{_TOTAL}\b" if any(gaps) else rf"{_TOTAL}\W*$", first_text, re.I):
            raise MortcoreError(
                f"{self.sheet.where(row)} says {first_text!r}, but its figures do not sum up the "
                "rows above it. Delete it if it is a total, or else change that word."
            )
        self._last_summary = row
        return False

    def _kind_in_grid(self, row: int, run_start: int) -> list[int]:
        """The list in which a row belongs whose labels cannot all be read."""
        layout, cells, rows = self._layout, self.sheet.row(row), self.rows
        faults = {
            at: text_of(cells[at]) for at, read in layout.labels.items() if read(cells[at]) is None
        }
        figures = [text_of(cell) for cell in self._figures(row) if is_number(cell)]
        for at in faults:
            if isinstance(cells[at], UnsavedFormula):
                raise self.numbers.refusal(row, at)
        if not figures:
            self._check_unsplit(row)
            texts = [text for text in map(text_of, cells) if text]
            terse = not faults and all(len(text.split()) < 3 for text in texts)
            if terse or all(map(is_number, texts)):  # It is too short for a footnote.
                self.doubtful.append(row)
            among_data = rows.size and rows[0] < row < rows[-1]
            return self.restarts if among_data and self._is_header(row) else self.notes
        if any(labels.is_unknown(faults[at]) for at in faults if layout.headings[at].role == "age"):
            return self.unknown
        unlabelled = not any(faults.values())
        if any(map(labels.is_total, faults.values())) or (unlabelled and self._says_total(row)):
            return self.totals
        if unlabelled and any(self._is_sum(row, r) for r in (np.arange(run_start, row), rows)):
            return self.totals
        if self._is_header(row):
            return self.restarts
        if rows.size and not rows[0] < row < rows[-1] and self._is_aside(row):
            if self._is_sum(row, rows):
                return self.totals
            if not _is_remark([text for text in map(text_of, cells) if text], figures):
                self.doubtful.append(row)
            return self.notes
        at, text = next(iter(faults.items()))
        raise _bad_label(self.sheet.where(row), layout.headings[at].role or "label", text)

    def _figures(self, row: int) -> list[Any]:
        return [self.sheet.columns[at][row] for at in self._layout.figures]

    def _says_total(self, row: int) -> bool:
        return any(labels.words_of(cell) == ["total"] for cell in self.sheet.row(row))

    def _is_header(self, row: int) -> bool:
        """Whether a row repeats the headings, or could head another table of this form."""
        header = Header.at(self._layout.header.sheet, row)
        if sum(map(bool, header.cells)) < 2:
            return False
        try:
            return repeats_header(self._layout, row) or bool(
                self._form.find([header], self._options)
            )
        except MortcoreError:
            return False

    def _is_aside(self, row: int) -> bool:
        """Whether a row above or below the data is a total or a note, and not mislabelled data."""
        layout, rows, lines, cells = self._layout, self.rows, self.sheet.lines, self.sheet.row(row)
        texts = [text for text in map(text_of, cells) if text]
        usual = len(list(filter(None, map(text_of, self.sheet.row(rows[0])))))
        labelled = any(read(cells[at]) for at, read in layout.labels.items())
        if labelled and len(texts) >= max(usual - 1, 4):
            return any(map(labels.is_total, cells))
        words = sum(word.isalpha() for text in texts for word in text.split())
        if words > 1 and sum(map(is_number, texts)) <= min(words, len(layout.headings) - 1) / 2:
            return True
        if any(c.isdigit() for at in layout.labels for c in text_of(cells[at])):
            return False
        return (
            lines[row] not in (int(lines[rows[0]]) - 1, lines[rows[-1]] + 1)
            or any(map(labels.is_total, cells))
            or self._is_sum(row, rows)
            or _most([total > 2 * parts.max() for total, parts in self._against(row, rows)])
        )

    def _is_sum(self, row: int, rows: Places) -> bool:
        """Whether a row adds up `rows`, in most of its columns."""
        pairs = self._against(row, rows) if len(rows) > 1 else ()
        return _most([abs(parts.sum() / total - 1) <= ROUNDING for total, parts in pairs])

    def _is_summary(self, row: int, run_start: int) -> bool:
        """Whether each figure of a row is the sum or the mean of the rows since the last total.

        At the end of the list, it may be that of all the rows.
        """
        starts = [max(run_start, self._last_summary), *[0] * (row >= len(self.sheet) - _LAST_ROWS)]
        for rows in (start + np.flatnonzero(self._is_data[start:row]) for start in starts):
            fits = [
                any(abs(each / total - 1) <= ROUNDING for each in (parts.sum(), parts.mean()))
                for total, parts in (self._against(row, rows) if rows.size else ())
            ]
            if fits and all(fits):
                return True
        return False

    def _against(self, row: int, rows: Places) -> Iterator[tuple[float, FloatArray]]:
        """Each figure of a row that may be a total, with those of `rows` in its column."""
        for at, cell in zip(self._layout.figures, self._figures(row), strict=True):
            if total := number_in(cell, self.numbers.mark):
                yield total, np.nan_to_num(self.numbers.read(at, rows))

    def _check_unsplit(self, row: int) -> None:
        """A line of data with another separator looks like a note."""
        if self.sheet.fields is not None and self.sheet.fields[row] == 1:
            parts = text_of(self.sheet.row(row)[0]).replace(";", " ").replace(",", " ").split()
            if (
                len(parts) > 2
                and ":" not in parts[0]
                and sum(map(is_number, parts)) > 0.7 * len(parts)
            ):
                raise MortcoreError(
                    f"{self.sheet.where(row)} does not use the header's separator, "
                    f"{self.sheet.delimiter!r}. Use one separator throughout."
                )

    def _check_fields(self) -> None:
        """A field too many or too few moves numbers into the wrong column."""
        fields, width = self.sheet.fields, len(self._layout.headings)
        others = (row for row in self.restarts if not repeats_header(self._layout, row))
        rows = self.rows[: self.rows.searchsorted(next(others, len(self.sheet)))]
        if fields is None or not (uneven := rows[fields[rows] != width]).size:
            return
        read = max(self._layout.figures, default=0) + 1
        least = 0 if self._form.ragged else width if self.sheet.delimiter == " " else read
        counts, wrong = fields[uneven], fields[uneven] < least
        surplus = counts > max(width, np.median(fields[rows]))
        for at in range(read, counts.max()):
            wrong |= self.sheet.columns[at].filled[uneven] & (surplus | (at >= width))
        if wrong.any():
            raise MortcoreError(
                f"{self.sheet.where(uneven[wrong][0])} has {counts[wrong][0]} fields, but the "
                f"header has {width}. Complete the line if it is cut short, and put quotation "
                "marks round any value that holds the separator."
            )


def repeats_header(layout: Layout, row: int) -> bool:
    """Whether a row is one of the table's rows of headings again, as at the top of a page."""
    sheet, used = layout.header.sheet, [*range(len(layout.headings))]
    if len(layout.labels) == 1:  # The corner of a wide table may name each of its parts.
        used = layout.figures
    ours, *theirs = ([text_of(sheet.row(r)[at]) for at in used] for r in (row, *layout.header.rows))
    return any(ours) and ours in theirs


def _has_figure(cell: object) -> bool:
    text = text_of(cell)
    return bool(re.search(r"\d", text)) and len(re.findall(r"[^\W\d]{3,}", text)) < 2


def _is_remark(texts: list[str], figures: list[str]) -> bool:
    """Whether a row's figures belong to its words, as in "Source: our office, 2015"."""
    dated = all(figure.isdecimal() and int(figure) in _YEARS for figure in figures)
    split_by_spaces = sum(map(str.isalpha, texts)) > 2 * len(figures) + 2
    quoted = len(figures) == 1 and (dated or ":" in texts[0])
    return texts[0][0].isalpha() and (quoted or (split_by_spaces and " " not in "".join(texts)))


def _most(votes: list[bool]) -> bool:
    return sum(votes) >= len(votes) / 2 > 0


def _bad_label(where: str, role: str, text: str) -> MortcoreError:
    """The refusal of a row of figures whose age or year cannot be read."""
    if role != "age" and labels.is_period(text):
        return several_years(where, text)
    if not text:
        return MortcoreError(
            f"{where} has figures but no {role}. Fill it in on every row, or write 'Total'."
        )
    example = "65, 65-69 or 110+" if role == "age" else "1988"
    return MortcoreError(
        f"{where}: cannot read {text[:40]!r} as the {role}. Write it like {example}, or delete "
        "the row."
    )


def several_years(where: str, period: object) -> MortcoreError:
    """The refusal of data that are grouped in time."""
    return MortcoreError(
        f"{where}: {text_of(period)} is a period of several years, and the models need single "
        "years. Give yearly data (from HMD, the 1x1 or 5x1 files)."
    )


def _filled_down(layout: Layout) -> Sheet:
    """Repeat a label that stands only on the first row of its block, as in a pivot table.

    Such a column is blank in many rows, and the labels within the block are to its right.
    """
    sheet, first = layout.header.sheet, layout.header.first_row
    below = range(len(sheet) - 1, first - 1, -1)
    last = next(
        (r for r in below if any(is_number(sheet.columns[at][r]) for at in layout.figures)), 0
    )
    columns, inner = list(sheet.columns), None
    for at in reversed(range(min(layout.figures, default=0))):
        filled = columns[at].filled.copy()
        filled[:first] = False
        if inner is None:
            inner = filled if filled[first : last + 1].sum() > (last + 1 - first) / 2 else None
        elif filled[: inner.argmax() + 1].any() and (gaps := inner & ~filled).sum() >= 2:
            cells, codes = columns[at].encoded
            repeats = filled[1:] & inner[1:] & (codes[1:] == codes[:-1])
            if gaps.sum() >= 0.4 * inner[: last + 1].sum() and not repeats.any():
                above = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0))
                columns[at] = Column(cells, np.where(gaps, codes[above], codes), plain=False)
    return replace(sheet, columns=columns)
