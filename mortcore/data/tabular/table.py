"""One table, split by population, sex and quantity, with what it says about each part."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray
from mortcore.data import labels
from mortcore.data.labels import text_of
from mortcore.data.options import Options
from mortcore.data.reading_log import ReadingLog
from mortcore.data.surface import Axis
from mortcore.data.tabular.entries import Entries, Items
from mortcore.data.tabular.header import Values
from mortcore.data.tabular.headings import has_letters, roles_of
from mortcore.data.tabular.keys import key_columns, split_rows
from mortcore.data.tabular.layout import find_layout
from mortcore.data.tabular.numbers import is_missing, is_number
from mortcore.data.tabular.remarks import Remark, subjects_of
from mortcore.data.tabular.rows import Rows, parse_labels
from mortcore.data.tabular.sheet import Places, Sheet, combined
from mortcore.data.tabular.units import unit_in
from mortcore.errors import MortcoreError

Key = tuple[str | None, str | None]
"""A population's name and sex, where the table gives them."""

_TIMES: tuple[Axis, ...] = ("year", "cohort")
_UNIT_COLUMN = re.compile(
    r"(unit|units|uom|einheit|enhet|scalar|valueunit)(ofmeasure|measure|factor)?"
)
_OPEN_COLUMN = re.compile(r"(is|age)?open(interval|ended|age|agegroup)?|oag")
_WIDTH_COLUMN = re.compile(r"age.*|n|width|span|interval")
_YES = {"true", "t", "1", "1.0", "yes", "y", "wahr", "vrai", "ja"}


class Part(NamedTuple):
    """Where one quantity of one population is."""

    values: Values
    rows: Places


class Table:
    """A sheet whose header has been read and whose rows have been sorted out.

    Without `guess`, a column whose name does not say so is not taken for sexes or populations.
    """

    def __init__(self, sheet: Sheet, options: Options, *, guess: bool = True) -> None:
        self._options, self.name = options, sheet.name
        self.layout = layout = find_layout(sheet, options)
        self.by = self._time_axis()
        self.rows = Rows(sheet, layout, options)
        self.sheet = self.rows.sheet
        self._keys = dict(key_columns(layout, self.rows, options, guess=guess))
        self.extras = [at for at in layout.other_columns if at not in self._keys]
        """The columns that no role explains: causes, regions, units, flags."""
        self.names = [*layout.header, *(values.heading for values in layout.values)]
        """All that `columns=` may name."""
        self.parts: dict[Key, dict[str, Part]] = {}
        groups = split_rows(layout, self.rows, self._keys)
        measures = list(dict.fromkeys(measure for _, _, measure in groups if measure))
        roles = dict(zip(measures, roles_of(measures, options.columns), strict=True))
        self.names += measures
        for (name, sex, measure), rows in groups.items():
            for values in layout.values:
                if measure:
                    role, named_sex, _ = roles[measure]
                    values = values._replace(
                        quantity=role or measure, sex=named_sex or values.sex, heading=measure
                    )
                # Beside a column of sexes, "Total" heads the figures of each.
                own = sex if sex and values.sex == "total" else values.sex or sex
                self._add((name, own), Part(values, rows))

    def _add(self, key: Key, part: Part) -> None:
        rival = self.parts.setdefault(key, {}).setdefault(part.values.quantity, part)
        unwanted = self._options.columns and part.values.quantity == "value"
        if rival.values.heading != part.values.heading and not unwanted:
            raise MortcoreError(
                f"{self.name} has {rival.values.heading!r} and {part.values.heading!r}, which "
                "could hold the same thing. Name the deaths and the exposures with columns=."
            )

    def _time_axis(self) -> Axis:
        present = [axis for axis in _TIMES if axis in (*self.layout.axes, self.layout.across)]
        by = self._options.by or present[0]
        if by not in present:
            raise MortcoreError(
                f"{self.name} gives {present[0]}s, but by={by!r}. If they are {by}s, name "
                f"their column with columns=. If not, leave out by=; rearrange({by!r}) "
                f"approximates {by}s from {present[0]}s."
            )
        return by

    def remarks(self, part: Part) -> list[Remark]:
        """All the text that may say something about a part's figures."""
        layout, sheet, values = self.layout, self.sheet, part.values
        remarks = [Remark(values.heading, "heading")]
        if layout.across:
            remarks += [Remark(text_of(layout.header[at]), "title") for at in layout.other_columns]
            remarks += [Remark(text_of(layout.header[at]), "title") for at in layout.axes.values()]
        first, last = self.rows.data[[0, -1]]
        for row in (*range(layout.first_row - 1), *self.rows.notes):
            cells = sheet.row(row)
            if row >= layout.first_row and all(is_number(cells[at]) for at in values.columns[:3]):
                continue  # it speaks of its own figures
            units = not layout.across and (
                not cells[0] or all(cells[at] for at in layout.value_columns)
            )
            if units and layout.first_row <= row < first and any(cells[1:]):
                remarks.append(Remark(text_of(cells[values.columns[0]]), "heading"))
            elif not first < row < last or not any(cells[1:]):
                remarks.append(Remark(sheet.text(row), "title" if row < first else "note"))
        remarks += [*self._remarks_in_columns(part), Remark(sheet.title, "name")]
        return [remark for remark in remarks if remark.text]

    def _remarks_in_columns(self, part: Part) -> Iterator[Remark]:
        """A column of units, or one that says the same on every row, is as good as a title."""
        layout = self.layout
        for at in self.extras:
            column, name = self.sheet.columns[at], "".join(labels.words_of(layout.header[at]))
            if name == "unitmult" or _UNIT_COLUMN.fullmatch(name):
                prefix = "unit mult" if name == "unitmult" else "unit"
                texts = [f"{prefix}: {text_of(cell)}" for cell, _ in column.each(part.rows)]
                if len({unit and unit.factor for unit in map(unit_in, texts)}) > 1:
                    raise MortcoreError(
                        f"{self.name} mixes units in its column {layout.header[at]!r}. Keep the "
                        "rows of one unit."
                    )
                alone = len({each.quantity for each in layout.values}) == 1
                yield Remark(texts[0], "heading" if alone else "title")
            elif np.ptp(column.codes[part.rows]) == 0 and has_letters(column[part.rows[0]]):
                yield Remark(text_of(column[part.rows[0]]), "title")

    def subjects(self) -> set[str]:
        """Which of deaths, rates and exposures the table's headings speak of."""
        names = (name for name in self.names if has_letters(name))
        return {subject for name in names for subject in subjects_of(name)}

    def time_label(self, part: Part) -> object:
        """A part's first year, as it is written."""
        if self.layout.across == self.by:
            return part.values.labels[0]
        return self.sheet.columns[self.layout.axes[self.by]][part.rows[0]]

    def items(self, part: Part) -> Items:
        """A part's figures, one by one."""
        (values, rows), layout = part, self.layout
        width = len(values.columns)
        numbers = np.empty((len(rows), width))
        for place, at in enumerate(values.columns):
            numbers[:, place] = self.rows.numbers.read(at, rows)
        # Labels are parsed, and cells told apart, on one example of each way of writing them.
        places: Places = np.tile(np.arange(width, dtype=np.min_scalar_type(width)), len(rows))
        sources = np.repeat(rows, width) if width > 1 else rows
        for at in layout.axes.values():
            places = combined(places, self.sheet.columns[at].codes[sources])[1]
        examples = np.full(places.max() + 1, len(places), np.uint32)
        np.minimum.at(examples, places, np.arange(len(places), dtype=np.uint32))
        read = {axis: self.rows.labels(axis, sources[examples]) for axis in layout.axes}
        if layout.across:
            read[layout.across] = parse_labels(values.labels, layout.across)[:, examples % width]
        times = {axis: read[axis][0] for axis in _TIMES if axis in read}
        first, last = read["age"]
        cells = Entries(first, last, times, numbers.ravel()[examples], sources[examples])
        cells.last_ages[self._marked_open(cells)] = np.inf
        keys = np.column_stack([cells.keys(self.by), cells.last_ages])
        _, firsts, merged = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        places = merged.ravel().astype(places.dtype)[places]
        return Items(cells.take(firsts), places, numbers.ravel(), sources)

    def _marked_open(self, cells: Entries) -> BoolArray:
        """The cells that another column, such as R's OpenInterval, says are open age groups."""
        age = cells.first_ages.max()
        marked = np.zeros(len(cells.rows), bool)
        for at in self.extras if "age" in self.layout.axes else ():
            name = "".join(labels.words_of(self.layout.header[at]))
            flags = _OPEN_COLUMN.fullmatch(name)
            if flags or _WIDTH_COLUMN.fullmatch(name):
                marks = _YES if flags else {"-1", "inf", "+", "open", f"{age:.0f}+"}
                texts, places = self.sheet.columns[at].distinct(cells.rows)
                marked |= np.array([labels.plain(text) in marks for text in texts])[places]
                endless = np.array([is_missing(text) for text in texts])[places]
                if not (flags or endless.all()) and (endless == (cells.first_ages == age)).all():
                    marked |= endless
        return marked

    def tell(self, topic: str, key: Key, part: Part, log: ReadingLog) -> None:
        """Say where a part is, and which rows were left out."""
        layout, sheet, rows = self.layout, self.sheet, self.rows

        def called(at: int) -> str:
            return repr(name) if (name := text_of(layout.header[at])) else f"column {at + 1}"

        figures = f"{layout.across}s across" if layout.across else "long form"
        heading = f", under {part.values.heading!r}" if part.values.heading else ""
        log.tell(topic, f"{self.name}{heading}: {len(part.rows):,} rows, {figures}")
        roles = [*layout.axes.items(), *((role, at) for at, role in self._keys.items())]
        used = [f"{role} from {called(at)}" for role, at in roles]
        unused = [called(at) for at in self.extras if text_of(layout.header[at])]
        mark = ["decimal commas"] * (rows.numbers.mark == ",")
        others = [f"other columns: {', '.join(unused)}"] * bool(unused)
        log.tell("Columns", f"{self.name}: {'; '.join([', '.join(used), *mark, *others])}")
        titles = range(layout.first_row - 1)
        for what, left in (("totals", rows.totals), ("titles and notes", [*titles, *rows.notes])):
            if left:
                log.tell("Left out", f"{self.name}: {what} on {sheet.lines_of(left)}")
        if rows.unknown:
            log.warn(
                "unknown-age",
                f"{sheet.where(rows.unknown[0])}: rows of unknown age are left out "
                f"({len(rows.unknown):,} in all). Spread them over the ages if they matter.",
            )
        if sheet.guessed_encoding and (odd := [k for k in key if k and not k.isascii()]):
            log.warn(
                "guessed-encoding",
                f"{self.name} is not UTF-8, and was read as Windows-1252. If {odd[0]!r} is "
                "misspelt, pass encoding=.",
            )
