"""One table of counts, split by population, sex and quantity, with what it says of each part."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.data import labels
from mortcore.data.counts.entries import Entries, Grid, Items
from mortcore.data.counts.keys import key_columns, split_rows
from mortcore.data.counts.layout import (
    AXES,
    LABEL_READERS,
    CountsHeadings,
    CountsLayout,
    Values,
    long_layout,
    refuse_life_table,
    two_columns,
)
from mortcore.data.counts.remarks import Remark
from mortcore.data.counts.wide import wide_layout
from mortcore.data.labels import text_of
from mortcore.data.options import LABELS, Options
from mortcore.data.reading_log import ReadingLog
from mortcore.data.sheet.cells import Sheet
from mortcore.data.sheet.columns import Places, combined
from mortcore.data.sheet.form import Heading
from mortcore.data.sheet.header import Header, has_letters, listing
from mortcore.data.sheet.numbers import is_missing, is_number
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.table import Table
from mortcore.data.sheet.units import unit_in
from mortcore.data.surface import Axis
from mortcore.errors import MortcoreError, Note, Remedy

Key = tuple[str | None, str | None]
"""A population's name and sex, where the table gives them."""

_TIMES: tuple[Axis, ...] = ("year", "cohort")
_UNIT_COLUMN = re.compile(
    r"(unit|units|uom|einheit|enhet|scalar|valueunit)(ofmeasure|measure|factor)?|unitmult"
)
_OPEN_COLUMN = re.compile(r"(is|age)?open(interval|ended|age|agegroup)?|oag")
_WIDTH_COLUMN = re.compile(r"age.*|n|width|span|interval")
_YES = {"true", "t", "1", "1.0", "yes", "y", "wahr", "vrai", "ja"}


class _CountsForm(CountsHeadings):
    """Finds the headings of a long or a wide table of counts."""

    def find(self, headers: Iterable[Header], options: SheetOptions) -> CountsLayout | None:
        """Names are surer signs than runs of numbers, so a long table is sought first."""
        headers = [header for header in headers if len(header.sheet.columns) > 1]
        worded = [header for header in headers if header.has_words]
        named = None  # This is a long table none of whose quantities is recognised.
        for header in worded:
            layout = long_layout(self, header.past_row_names(), options, by_content=False)
            if layout and layout.values:
                return layout
            named = named or layout
        for header in headers:
            if named and header.first_row > named.header.first_row + 1:
                break
            if layout := wide_layout(self, header, options):
                return layout
        bare = [] if named else [each for each in worded if not any(map(is_number, each.cells))]
        layouts = filter(None, (long_layout(self, each, options, by_content=True) for each in bare))
        return max(layouts, key=lambda layout: bool(layout.values), default=named)

    def not_found(self, sheet: Sheet, options: SheetOptions) -> MortcoreError:
        """Name the axis that is lacking, if some row has the other."""
        headers = [Header.at(sheet, row) for row in range(-bool(sheet.names), len(sheet.head))]
        for header in headers:
            found = {each.role for each in self.headings(header.cells, options.columns)} - {None}
            if len(found) > 1 and found & {*AXES}:
                refuse_life_table(header, options)
                axis, names = "year" if "age" in found else "age", listing(header.cells)
                return MortcoreError(
                    f"{sheet.name} has no column of {axis}s (its columns are {names}).",
                    Remedy("Add one, or name it with {columns}.", columns={axis: "heading"}),
                )
        first = listing(headers[0].cells[:8] if headers else [])
        advice = (
            "A long table needs columns called age and year, or named with {columns}. A wide table "
            "needs ages down and years across, or the reverse. Point to them with {heading_rows}."
        )
        return MortcoreError(
            f"{sheet.name} has no header that says where ages and years are (it begins {first!r}).",
            options.remedy(advice, columns=..., heading_rows=...),
        )


COUNTS = _CountsForm()


class Part(NamedTuple):
    """Where one quantity of one population is."""

    values: Values
    rows: Places


class CountsTable(Table):
    """A table of counts whose rows have been split into `parts`.

    Without `guess`, a column whose heading does not say so is not taken for sexes or populations.
    """

    layout: CountsLayout
    options: Options

    def __init__(self, sheet: Sheet, options: Options, *, guess: bool = True) -> None:
        super().__init__(sheet, COUNTS, options)
        self.refuse_others()
        layout = self.layout
        self.by = self._time_axis()
        self._labels = {
            axis: _parsed(self.sheet.columns[at].encoded[0], axis)
            for axis, at in layout.axes.items()
        }
        self.keys = dict(key_columns(self, layout, guess=guess))
        """The columns of populations, sexes and quantities, each with that role."""
        for at, key in self.keys.items():
            layout.headings[at] = Heading(layout.headings[at].text, key)
        self.extras = {
            at: "".join(labels.words_of(layout.headings[at].text))
            for at in layout.other_columns
            if at not in self.keys
        }
        """The columns that no role explains, such as causes, units and flags, with their names."""
        self.names = [*layout.header.cells, *(values.heading for values in layout.values)]
        """All that `columns=` may name."""
        self.part_columns: set[int] = set()
        """The extra columns that have been found to tell the parts of a cell apart."""
        self.parts: dict[Key, dict[str, Part]] = {}
        groups = split_rows(self, self.keys)
        measures = list(dict.fromkeys(measure for _, _, measure in groups if measure))
        self._measures = dict(
            zip(measures, COUNTS.headings(measures, options.columns), strict=True)
        )
        self.names += measures
        for (name, sex, measure), rows in groups.items():
            for values in layout.values:
                if measure:
                    _, role, named_sex, *_ = self._measures[measure]
                    values = values._replace(
                        quantity=role or measure, sex=named_sex or values.sex, heading=measure
                    )
                # Beside a column of sexes, "Total" heads the figures of each.
                own = sex if sex and values.sex == "total" else values.sex or sex
                part = Part(values, rows)
                rival = (
                    self.parts.setdefault((name, own), {}).setdefault(values.quantity, part).values
                )
                unwanted = options.columns and values.quantity == "value"
                if rival.heading != values.heading and not unwanted:
                    raise two_columns(self.name, values.quantity, rival.heading, values.heading)

    def _time_axis(self) -> Axis:
        """Whether the table is read by year or by cohort."""
        present = [axis for axis in _TIMES if axis in (*self.layout.axes, self.layout.across)]
        by = self.options.by or present[0]
        if by not in present:
            advice = (
                f"If they are {by}s, name their column with {{columns}}. If not, leave out {{by}}"
            )
            approximate = f"; rearrange({by!r}) approximates {by}s from {present[0]}s."
            remedy = Remedy(advice + approximate, f"{advice}.", columns=..., by=...)
            raise MortcoreError(f"{self.name} gives {present[0]}s, and not {by}s.", remedy)
        return by

    def heading(self, column: str | int) -> Heading:
        """In a wide table the corner serves as a title, so only its brackets can be in doubt."""
        heading = super().heading(column)
        if heading.role in LABELS and (
            self.layout.across or COUNTS.heading(heading.text).role is None
        ):
            bracketed = re.findall(r"[(\[](.*?)[)\]]", heading.text)
            doubted = (t for t in bracketed if not (unit_in(t) or labels.sex_named_in(t)))
            words = labels.words_of(" ".join(doubted))
            return heading._replace(unknown=tuple(w for w in heading.unknown if w in words))
        if not heading.text and all(row < self.layout.header.rows.start for row in self.tier_rows):
            return heading._replace(unknown=())  # Words over bare years are a title.
        if self.options.units:  # The user has said what a power of ten in a heading means.
            return heading._replace(unknown=tuple(w for w in heading.unknown if not w.isdigit()))
        return heading

    def unused(self, quantities: set[str]) -> list[Note]:
        """The account of the table, when it is read for `quantities`."""
        understood = {*self.keys, *self.layout.axes.values()}
        for part in (part for parts in self.parts.values() for part in parts.values()):
            if part.values.quantity in quantities:
                understood.update(map(self.place, part.values.columns))
            elif part.values.quantity != "value":
                understood.update(part.values.columns)
        for at, name in self.extras.items():
            role = COUNTS.heading(self.layout.headings[at].text).role
            # A column that the user has passed over, or a rate beside its deaths, is not missed.
            needless = role in ("rates", "q", *AXES, *(self.options.columns or ()))
            described = (_UNIT_COLUMN, _OPEN_COLUMN, _WIDTH_COLUMN)
            if needless or any(words.fullmatch(name) for words in described):
                understood.add(at)
        understood.update(self.part_columns, map(self.place, self.keys))
        notes = self.account(understood)
        headings = (COUNTS.understood(each) for each in self._measures.values())
        if odd := [h.text for h in headings if not h.role or (h.unknown and h.role in quantities)]:
            text = f"{self.name}: the rows of {listing(odd)} are left out, or not fully understood."
            notes.append(Note("unused-rows", text, Remedy("Name any with {columns}.", columns=...)))
        return notes

    def remarks(self, part: Part) -> list[Remark]:
        """All the text that may say something about a part's figures."""
        layout, sheet, values = self.layout, self.sheet, part.values
        remarks, titles = [Remark(values.heading, "heading")], self.titles
        for row in self.tier_rows:
            if row < layout.header.rows.start:
                titles.append(sheet.text(row))
            else:
                remarks.append(Remark(text_of(sheet.row(row)[values.columns[0]]), "heading"))
        if layout.across:
            titles[:0] = [
                layout.headings[at].text for at in (*layout.other_columns, *layout.axes.values())
            ]
        remarks += [Remark(text, "title") for text in titles]
        remarks += [Remark(text, "note") for text in self.footnotes]
        remarks += [*self._remarks_in_columns(part), Remark(sheet.title, "name")]
        return [remark for remark in remarks if remark.text]

    def _remarks_in_columns(self, part: Part) -> Iterator[Remark]:
        """A column of units, or one that says the same on every row, is as good as a title."""
        for at, name in self.extras.items():
            column = self.sheet.columns[at]
            if _UNIT_COLUMN.fullmatch(name):
                prefix = "unit mult" if name == "unitmult" else "unit"
                texts = [f"{prefix}: {text_of(cell)}" for cell in column.distinct(part.rows)[0]]
                if len({unit and unit.factor for unit in map(unit_in, texts)}) > 1:
                    raise MortcoreError(
                        f"{self.name} mixes units in {self.called(at)}. Keep the rows of one unit."
                    )
                alone = len({each.quantity for each in self.layout.values}) == 1
                yield Remark(texts[0], "heading" if alone else "title")
            elif has_letters(first := column[part.rows[0]]) and not np.ptp(
                column.encoded[1][part.rows]
            ):
                yield Remark(text_of(first), "title")

    def time_label(self, part: Part) -> object:
        """A part's first year, as it is written."""
        if self.layout.across == self.by:
            return part.values.labels[0]
        return self.sheet.columns[self.layout.axes[self.by]][part.rows[0]]

    def _labels_in(self, axis: str, rows: Places) -> FloatArray:
        """The first and the last age, or twice the year, of each of `rows`."""
        return self._labels[axis][:, self.sheet.columns[self.layout.axes[axis]].encoded[1][rows]]

    def items(self, part: Part) -> Items:
        """A part's figures, one by one."""
        (values, rows), layout = part, self.layout
        width = len(values.columns)
        numbers = np.empty((len(rows), width))
        for place, at in enumerate(values.columns):
            numbers[:, place] = self.numbers(at, rows)
        # Labels are parsed, and cells told apart, on one example of each way of writing them.
        places: Places = np.tile(np.arange(width, dtype=np.min_scalar_type(width)), len(rows))
        sources = np.repeat(rows, width) if width > 1 else rows
        for at in layout.axes.values():
            places = combined(places, self.sheet.columns[at].encoded[1][sources])[1]
        examples = np.full(places.max() + 1, len(places), np.uint32)
        np.minimum.at(examples, places, np.arange(len(places), dtype=np.uint32))
        read = {axis: self._labels_in(axis, sources[examples]) for axis in layout.axes}
        if layout.across:
            read[layout.across] = _parsed(values.labels, layout.across)[:, examples % width]
        times = {axis: read[axis][0] for axis in _TIMES if axis in read}
        first, last = read["age"]
        cells = Entries(first, last, times, numbers.ravel()[examples], sources[examples])
        cells.last_ages[self._marked_open(cells)] = np.inf
        firsts, merged = cells.distinct(self.by)
        return Items(
            cells.take(firsts), merged.astype(places.dtype)[places], numbers.ravel(), sources
        )

    def _marked_open(self, cells: Entries) -> BoolArray:
        """The cells that another column, such as R's OpenInterval, says are open age groups."""
        age = cells.first_ages.max()
        marked = np.zeros(len(cells.rows), bool)
        for at, name in self.extras.items() if "age" in self.layout.axes else ():
            flags = _OPEN_COLUMN.fullmatch(name)
            if flags or _WIDTH_COLUMN.fullmatch(name):
                marks = _YES if flags else {"-1", "inf", "+", "open", f"{age:.0f}+"}
                texts, places = self.sheet.columns[at].distinct(cells.rows)
                marked |= np.array([labels.plain(text) in marks for text in texts])[places]
                endless = np.array([is_missing(text) for text in texts])[places]
                if not (flags or endless.all()) and (endless == (cells.first_ages == age)).all():
                    marked |= endless
        return marked

    @cached_property
    def shared_grid(self) -> Grid | None:
        """The whole table's age bands and years, if it leaves out bands of some populations.

        Tables of small areas omit the rows of small counts, and with them whole bands and years.
        """
        if self.layout.across or len(self.parts) < 2:
            return None
        cells, codes = self.sheet.columns[self.layout.axes["age"]].encoded
        used = np.flatnonzero(np.bincount(codes[self.rows]))
        ages = sorted({LABEL_READERS["age"](cell) for cell in cells[used]})
        if any(a.last >= b.first for a, b in pairwise(ages)) or all(
            a.last in (a.first, np.inf) for a in ages
        ):
            return None
        ranks = np.searchsorted([age.first for age in ages], self._labels["age"][0])[codes]
        held = (np.unique(ranks[p.rows]) for parts in self.parts.values() for p in parts.values())
        if all(np.ptp(each) + 1 == len(each) for each in held):
            return None
        return Grid(set(ages), np.unique(self._labels_in(self.by, self.rows)[0]).astype(np.int64))

    def tell(self, topic: str, key: Key, part: Part, log: ReadingLog) -> None:
        """Say where a part is, and which rows were left out."""
        layout, sheet, body = self.layout, self.sheet, self.body
        figures = f"{layout.across}s across" if layout.across else "long form"
        heading = f", under {part.values.heading!r}" if part.values.heading else ""
        log.tell(topic, f"{self.name}{heading}: {len(part.rows):,} rows, {figures}")
        roles = [*layout.axes.items(), *((role, at) for at, role in self.keys.items())]
        used = [f"{role} from {self.called(at)}" for role, at in roles]
        unused = [self.called(at) for at, name in self.extras.items() if name]
        mark = ["decimal commas"] * (body.numbers.mark == ",")
        others = [f"other columns: {', '.join(unused)}"] * bool(unused)
        log.tell("Columns", f"{self.name}: {'; '.join([', '.join(used), *mark, *others])}")
        texts = [*range(layout.header.rows.start), *body.notes]
        for what, rows in (("totals", body.totals), ("titles and notes", texts)):
            if rows:
                log.tell("Left out", f"{self.name}: {what} on {sheet.lines_of(rows)}")
        if sheet.guessed_encoding and (odd := [k for k in key if k and not k.isascii()]):
            remedy = Remedy(f"If {odd[0]!r} is misspelt, pass {{encoding}}.", encoding=...)
            text = f"{self.name} is not UTF-8, and was read as Windows-1252."
            log.warn(Note("guessed-encoding", text, remedy))


def _parsed(cells: Any, axis: str) -> FloatArray:
    """The first and the last age, or twice the year, in each cell; NaN where there is none."""
    parsed = np.full((2, len(cells)), np.nan)
    for place, cell in enumerate(cells):
        if (label := LABEL_READERS[axis](cell)) is not None:
            parsed[:, place] = label
    return parsed
