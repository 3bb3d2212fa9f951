"""One table, split by population, sex and quantity, with what it says about each part."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray
from mortcore.data import labels
from mortcore.data.account import Account
from mortcore.data.labels import SEXES, text_of
from mortcore.data.options import LABELS, Options
from mortcore.data.surface import Axis
from mortcore.data.tabular.entries import Entries, Items
from mortcore.data.tabular.headings import has_letters, roles_of
from mortcore.data.tabular.layout import Values, find_layout
from mortcore.data.tabular.numbers import is_number
from mortcore.data.tabular.remarks import Remark, subjects_of, unit_in
from mortcore.data.tabular.rows import Rows, parse_labels
from mortcore.data.tabular.sheet import Column, Places, Sheet, combined
from mortcore.errors import MortcoreError

Key = tuple[str | None, str | None]
"""A population's name and sex, where the table gives them."""

_TIMES: tuple[Axis, ...] = ("year", "cohort")
_MOST_KEYS = 30
"""A column with more labels than this holds neither sexes nor the names of quantities."""
_UNIT_COLUMN = re.compile(
    r"(unit|units|uom|einheit|enhet|scalar|valueunit)(ofmeasure|measure|factor)?"
)
_OPEN_COLUMN = re.compile(r"(is|age)?open(interval|ended|age|agegroup)?")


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
        self._keys = dict(self._key_columns(guess))
        self.extras = [at for at in layout.other_columns if at not in self._keys]
        """The columns that no role explains: causes, regions, units, flags."""
        self.names = [*layout.header, *(values.heading for values in layout.values)]
        """All that `columns=` may name."""
        self.parts: dict[Key, dict[str, Part]] = {}
        groups = self._groups()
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
                self._add((name, values.sex or sex), Part(values, rows))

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

    def _key_columns(self, guess: bool) -> Iterator[tuple[int, str]]:
        """The columns of populations, of sexes and of quantities: by name, or else by content."""
        layout = self.layout
        named = {each.role for each in layout.roles if not each.doubt}
        for at in layout.other_columns:
            role, _, doubt = layout.roles[at]
            cells = zip(
                self.sheet.columns[at].each(self.rows.data), range(_MOST_KEYS), strict=False
            )
            texts = list(dict.fromkeys(text_of(cell) for (cell, _), _ in cells))
            sexes = set(map(labels.sex_of, texts))
            roles = {each.role for each in roles_of(texts, self._options.columns)} - {None, *LABELS}
            if role in ("sex", "population") and not doubt:
                if any(texts):
                    yield at, role
            elif len(texts) < 2:
                continue
            elif guess and role == "population":
                yield at, role
            elif guess and "sex" not in named and (role == "sex" or {*SEXES[:2]} <= sexes):
                named.add("sex")
                yield at, "sex"
            elif (
                len(roles - {"value"}) > 1
                and min(map(len, texts)) > 1
                and "measure" not in named
                and all(values.quantity == "value" for values in layout.values)
            ):
                named.add("measure")
                yield at, "measure"

    def _sections(self) -> Column | None:
        """A column of sexes, where instead each sex stands alone on a row above its ages."""
        starts, sexes = [], [""]
        for row in (*range(self.layout.first_row), *self.rows.notes):
            texts = list(filter(None, map(text_of, self.sheet.row(row))))
            if len(texts) == 1 and labels.sex_of(texts[0]) in SEXES and len(texts[0]) < 12:
                starts.append(row)
                sexes.append(texts[0])
        if {*SEXES[:2]} <= set(map(labels.sex_of, sexes)):
            return Column(sexes, np.searchsorted(starts, np.arange(len(self.sheet))))
        return None

    def _groups(self) -> dict[tuple[str | None, ...], Places]:
        """The rows of each population, sex and quantity, in order of appearance."""
        rows = self.rows.data
        group: Places = np.zeros(len(rows), np.uint8)
        keys: list[list[str | None]] = [[None, None, None]]
        for place, role in enumerate(("population", "sex", "measure")):
            columns = [self.sheet.columns[at] for at in self._keys if self._keys[at] == role]
            for column in columns or filter(None, [self._sections()] if role == "sex" else []):
                names, places = self._names(column, role)
                (olds, news), finer = combined(group, places)
                if keys[0][place] and len(olds) == len(keys):
                    continue  # another name for the same groups
                keys = [keys[old].copy() for old in olds]
                for key, new in zip(keys, news, strict=True):
                    key[place] = f"{key[place]} {names[new]}" if key[place] else names[new]
                group = finer
        ends = np.cumsum(np.bincount(group))
        members = np.split(rows[np.argsort(group, kind="stable")], ends)
        return dict(sorted(zip(map(tuple, keys), members, strict=False), key=lambda g: g[1][0]))

    def _names(self, column: Column, role: str) -> tuple[list[str], Places]:
        cells, places = column.distinct(self.rows.data)
        texts = [text_of(cell) for cell in cells]
        if "" in texts:
            row = self.rows.data[np.argmax(places == texts.index(""))]
            raise MortcoreError(
                f"{self.sheet.where(row)} has figures but no {role}. Fill it in on every row."
            )
        # Beside H (hombres), M means women (mujeres), so such codes stay as they are.
        if role == "sex" and {text.upper() for text in texts} & {"H", "F"} != {"H"}:
            texts = [labels.sex_of(text) for text in texts]
        names: dict[str, tuple[int, str]] = {}
        merged = [names.setdefault(t.casefold().rstrip("."), (len(names), t))[0] for t in texts]
        merged_places = np.array(merged, np.min_scalar_type(len(names)))[places]
        return [name for _, name in names.values()], merged_places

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
            if layout.first_row <= row < first and not layout.across and any(cells[1:]):
                remarks += [Remark(text_of(cells[values.columns[0]]), "heading")]  # a row of units
            elif not first < row < last or not any(cells[1:]):
                remarks.append(Remark(sheet.text(row), "title" if row < first else "note"))
        for at in self.extras:
            column, name = sheet.columns[at], "".join(labels.words_of(layout.header[at]))
            if name == "unitmult" or _UNIT_COLUMN.fullmatch(name):
                prefix = "unit mult" if name == "unitmult" else "unit"
                texts = [f"{prefix}: {text_of(cell)}" for cell, _ in column.each(part.rows)]
                if len({unit and unit.factor for unit in map(unit_in, texts)}) > 1:
                    raise MortcoreError(
                        f"{self.name} mixes units in its column {layout.header[at]!r}. Keep the "
                        "rows of one unit."
                    )
                alone = len({each.quantity for each in layout.values}) == 1
                remarks.append(Remark(texts[0], "heading" if alone else "title"))
            elif np.ptp(column.codes[part.rows]) == 0 and has_letters(column[part.rows[0]]):
                remarks.append(Remark(text_of(column[part.rows[0]]), "title"))
        return [remark for remark in (*remarks, Remark(sheet.title, "name")) if remark.text]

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
            if flags or name.startswith("age"):
                marks = {"true", "t", "1", "yes", "y"} if flags else {"-1", "inf", f"{age:.0f}+"}
                texts, places = self.sheet.columns[at].distinct(cells.rows)
                marked |= np.array([labels.plain(text) in marks for text in texts])[places]
        return marked

    def tell(self, topic: str, key: Key, part: Part, account: Account) -> None:
        """Say where a part is, and which rows were left out."""
        layout, sheet, rows = self.layout, self.sheet, self.rows

        def called(at: int) -> str:
            return repr(name) if (name := text_of(layout.header[at])) else f"column {at + 1}"

        figures = f"{layout.across}s across" if layout.across else "one row a cell"
        heading = f", under {part.values.heading!r}" if part.values.heading else ""
        account.tell(topic, f"{self.name}{heading}: {len(part.rows):,} rows, {figures}")
        roles = [*layout.axes.items(), *((role, at) for at, role in self._keys.items())]
        used = [f"{role} from {called(at)}" for role, at in roles]
        unused = [called(at) for at in self.extras if text_of(layout.header[at])]
        mark = ["decimal commas"] * (rows.numbers.mark == ",")
        others = [f"other columns: {', '.join(unused)}"] * bool(unused)
        account.tell("Columns", f"{self.name}: {'; '.join([', '.join(used), *mark, *others])}")
        titles = range(layout.first_row - 1)
        for what, left in (("totals", rows.totals), ("titles and notes", [*titles, *rows.notes])):
            if left:
                account.tell("Left out", f"{self.name}: {what} on {sheet.lines_of(left)}")
        if rows.unknown:
            account.warn(
                f"{sheet.where(rows.unknown[0])}: rows of unknown age are left out "
                f"({len(rows.unknown):,} in all). Spread them over the ages if they matter."
            )
        if sheet.guessed_encoding and (odd := [k for k in key if k and not k.isascii()]):
            account.warn(
                f"{self.name} is not UTF-8, and was read as Windows-1252. If {odd[0]!r} is "
                "misspelt, pass encoding=."
            )
