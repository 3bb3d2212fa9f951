"""Finds a table's header, and works out which columns are labels and which are values.

Long and wide tables differ only in what a column of values stands for: in a long table a quantity
and perhaps a sex, in a wide one also a year or an age.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from statistics import median, median_low
from typing import Any, NamedTuple

import numpy as np

from mortcore.data import labels
from mortcore.data.labels import OLDEST_AGE, text_of
from mortcore.data.options import LABELS, Options
from mortcore.data.tabular.headings import AXES, Heading, has_letters, role_of, roles_of
from mortcore.data.tabular.numbers import is_missing, is_number
from mortcore.data.tabular.sheet import Sheet
from mortcore.errors import MortcoreError

LABEL_READERS: dict[str, Callable[[object], Any]] = {
    "age": labels.age_or_rest_of,
    "year": labels.year_of,
    "cohort": labels.year_of,
    "sex": labels.sex_of,
}
_EARLIEST_YEAR = 1000


class Values(NamedTuple):
    """The columns that hold one quantity for one sex."""

    quantity: str
    """A role of `role_of`; "value" where the header does not say."""
    sex: str | None
    heading: str
    columns: list[int]
    labels: list[Any]
    """In a wide table, the year or age of each column."""


@dataclass(frozen=True)
class Layout:
    """What the header says."""

    header: list[Any]
    roles: list[Heading]
    first_row: int
    axes: dict[str, int]
    """The columns of ages, years and cohorts."""
    values: list[Values]
    across: str | None = None
    """In a wide table, whether the header lists "age", "year" or "cohort"."""

    @property
    def value_columns(self) -> list[int]:
        """All columns of values."""
        return [column for values in self.values for column in values.columns]

    @property
    def other_columns(self) -> list[int]:
        """The columns that are neither axes nor values: sexes, populations, causes, flags."""
        return sorted({*range(len(self.header))} - {*self.axes.values(), *self.value_columns})


@dataclass(frozen=True)
class _Header:
    """A row that may be the header."""

    sheet: Sheet
    cells: list[Any]
    first_row: int

    def sample(self, column: int) -> list[Any]:
        """The first few cells below a heading that are not empty."""
        rows = range(self.first_row, min(self.first_row + 50, len(self.sheet)))
        return [cell for cell in map(self.sheet.columns[column].__getitem__, rows) if text_of(cell)]

    def lists(self, column: int, axis: str) -> bool:
        """Whether most of a column's first cells are ages, or calendar years."""
        found = [LABEL_READERS[axis](cell) for cell in self.sample(column)]
        while found and found[-1] is None:  # the notes below a short table
            found.pop()
        numbers = [each.first if axis == "age" else each for each in found if each is not None]
        plausible = range(-1, OLDEST_AGE + 1) if axis == "age" else range(_EARLIEST_YEAR, 10**9)
        return len(numbers) > len(found) / 2 and median_low(numbers) in plausible


def has_header(sheet: Sheet, options: Options) -> bool:
    """Whether some row is a header, be it one with faults."""
    try:
        return _search(sheet, options) is not None
    except MortcoreError:
        return True


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """Read the first row that is the header of a long or a wide table."""
    if layout := _search(sheet, options):
        return layout
    for cells, _ in sheet.headers():
        found = {each.role for each in roles_of(cells, options.columns)} - {None}
        if len(found) > 1 and found & {*AXES}:
            _refuse_life_table(sheet, cells, options)
            axis = "year" if "age" in found else "age"
            raise MortcoreError(
                f"{sheet.name} has no column of {axis}s (its columns are {listing(cells)}). "
                f"Add one, or name it with columns={{{axis!r}: ...}}."
            )
    first = listing(sheet.headers()[0][0][:8] if sheet.headers() else [])
    raise MortcoreError(
        f"{sheet.name} has no header that says where ages and years are (it begins {first!r}). "
        "A long table needs columns called age and year, or named with columns=. A wide table "
        "needs ages down and years across, or the reverse."
    )


def listing(cells: list[Any]) -> str:
    """Headings, for a message."""
    return ", ".join([text[:40] for text in map(text_of, cells) if text][:40])


def _search(sheet: Sheet, options: Options) -> Layout | None:
    """Names are surer signs than runs of numbers, so a long table's header is sought first."""
    if len(sheet.columns) < 2:
        return None
    headers = [_stacked(_Header(sheet, *each)) for each in sheet.headers()]
    worded = [header for header in headers if sum(map(has_letters, header.cells)) > 1]
    named = None
    for header in worded:
        layout = _long(_past_row_names(header), options, by_content=False)
        if layout and layout.values:
            return layout
        named = named or layout
    for header in headers:
        if named and header.first_row > named.first_row + 1:
            break
        if layout := _wide(header, options):
            return layout
    bare = [] if named else [each for each in worded if not any(map(is_number, each.cells))]
    layouts = filter(None, (_long(header, options, by_content=True) for header in bare))
    return max(layouts, key=lambda layout: bool(layout.values), default=named)


def _stacked(header: _Header) -> _Header:
    """Join headings that repeat, or span columns, to the sexes or quantities above or below."""
    sheet, cells, first_row = header.sheet, header.cells, header.first_row
    rows = sheet.headers()
    at = first_row - (sheet.names is None)
    for near in (at + 1, at + 2, at - 1, at - 2):
        tier = rows[near][0] if 0 <= near < len(rows) and near <= first_row + 1 else []
        if len(tier) < 2 or any(map(is_number, tier)):
            continue
        names = {i: role_of(cell) for i, cell in enumerate(tier) if has_letters(cell)}
        named = [i for i, name in names.items() if name.role and name.role not in LABELS]
        if len({text_of(tier[i]) for i in named}) < 2:
            continue
        start, width = named[0], max(len(cells), len(tier))
        ours, theirs = ([*map(text_of, row), *[""] * (width - len(row))] for row in (cells, tier))
        while not (ours[-1] or theirs[-1]):
            del ours[-1], theirs[-1]
        if ours[start] and len(set(ours[start:]) - {""}) < len(ours[start:]):
            spread = _spread(ours[start:]), _spread(theirs[start:])
            left = [a or b for a, b in zip(ours[:start], theirs, strict=False)]
            cells = left + [f"{a} {b}" for a, b in zip(*spread, strict=True)]
            first_row = max(first_row, rows[near][1])
    return _Header(sheet, cells, first_row)


def _spread(headings: list[str]) -> Iterator[str]:
    return accumulate(headings, lambda before, heading: heading or before)


def _past_row_names(header: _Header) -> _Header:
    """R writes no heading over its row names."""
    sheet, width, first_row = header.sheet, len(header.cells), header.first_row
    fields = [] if sheet.fields is None else sheet.fields[first_row : first_row + 50].tolist()
    if not fields or median(fields) != width + 1 or not header.sample(width):
        return header
    names = header.sample(0)
    return _Header(sheet, ["", *header.cells], first_row) if len({*names}) == len(names) else header


def _roles(header: _Header, names: list[Any], options: Options) -> list[Heading]:
    roles = roles_of(names, options.columns)
    for column, each in enumerate(roles):
        if each.role == "headcount" and names[column] is header.cells[column]:
            sample = [cell for cell in header.sample(column) if not is_missing(cell)]
            if sum(text_of(cell)[0].isalpha() for cell in sample) > len(sample) / 2:
                roles[column] = Heading("population")  # the word heads names as often as numbers
    return roles


def _long(header: _Header, options: Options, *, by_content: bool) -> Layout | None:
    """With `by_content`, ages and years may lack a heading, as they do in Destatis's tables."""
    sheet, cells = header.sheet, header.cells
    roles = _roles(header, cells, options)
    for axis in ("year", "age") if by_content and any(each.role for each in roles) else ():
        for column, cell in enumerate(cells):
            if axis not in {each.role for each in roles} and not roles[column].role:
                worded = axis == "age" and all(map(has_letters, header.sample(column)))
                if (worded or not text_of(cell)) and header.lists(column, axis):
                    roles[column] = Heading(axis)
    found = {each.role for each in roles if each.sex is None}
    if "age" not in found or not found & {"year", "cohort"}:
        return None
    if sum(labels.year_of(cell) is not None for cell in cells) > len(cells) / 2:
        return None
    _refuse_life_table(sheet, cells, options)
    places: dict[tuple[str, str | None], int] = {}
    for column, (role, sex, _) in enumerate(roles):
        if role not in (None, "population"):
            rival = places.setdefault((role, sex), column)
            if rival != column and not _adds_nothing(header, column, rival, role):
                raise MortcoreError(
                    f"{sheet.name} has two columns that could hold the same thing, "
                    f"{text_of(cells[rival])!r} and {text_of(cells[column])!r}. "
                    "Name the right one with columns=, or rename one."
                )
    axes = {axis: places[axis, None] for axis in AXES if (axis, None) in places}
    values = [
        Values(role, sex, text_of(cells[at]), [at], [])
        for (role, sex), at in places.items()
        if role not in LABELS
    ]
    values = [each for each in values if each.quantity != "value"] or values
    return Layout(cells, roles, header.first_row, axes, values)


def _adds_nothing(header: _Header, column: int, rival: int, role: str) -> bool:
    """Whether a column is empty, or spells out the codes in its rival."""
    ours, read = header.sample(column), LABEL_READERS.get(role)
    return not ours or bool(read and [*map(read, ours)] == [*map(read, header.sample(rival))])


def _refuse_life_table(sheet: Sheet, header: list[Any], options: Options) -> None:
    names = {"".join(labels.words_of(cell)) for cell in header}
    if "lx" in names and names & {"qx", "tx", "ax"} and not options.columns:
        raise life_table(sheet.name, "whose dx and Lx belong to an imagined population")


def life_table(name: str, reason: str) -> MortcoreError:
    """The refusal of a life table."""
    return MortcoreError(
        f"{name} is a life table, {reason}. To value with its q, use read_mortality_table. To fit "
        "a model, give observed deaths and exposures (HMD's Deaths_1x1.txt and Exposures_1x1.txt)."
    )


def _split(cell: object, axis: str) -> Iterator[tuple[Any, str]]:
    """The ways to part a heading into a year or an age, and words: "Mean population 2015"."""
    read, text = LABEL_READERS[axis], text_of(cell)
    if read(cell) is not None:
        yield cell, ""
    elif len(text) < 200 and has_letters(text) and re.search(r"\d|_OPEN", text):
        cuts = re.finditer(r"[ _.,:/-]+|(?<=[a-z]{3})(?=\d)", text)
        halves = [(text[: cut.start()], text[cut.end() :]) for cut in cuts]
        for label, words in sorted(halves + [h[::-1] for h in halves], key=lambda h: len(h[1])):
            if read(label) is not None and (axis == "age" or read(label) >= _EARLIEST_YEAR):
                yield label, words


def _listed(cells: list[Any], axis: str) -> dict[int, tuple[Any, str]]:
    """The columns headed by a year or an age, each with that label and any words beside it."""
    found = {at: way for at, cell in enumerate(cells) if (way := next(_split(cell, axis), None))}
    bare = {at: way for at, way in found.items() if not way[1]}
    in_runs = len(found) >= 2 * len({words for _, words in found.values()})
    return found if in_runs and len(found) > 2 * len(bare) else bare


def _wide(header: _Header, options: Options) -> Layout | None:
    sheet, cells = header.sheet, header.cells
    if sum(map(labels.is_period, cells)) >= max(2, len(cells) / 2):
        raise several_years(sheet.name, next(filter(labels.is_period, cells)))
    listed = _listed(cells, "year")
    numbers = [LABEL_READERS["year"](label) for label, _ in listed.values()]
    years_across = bool(numbers) and median(numbers) >= _EARLIEST_YEAR
    if not years_across:
        listed = _listed(cells, "age")
        numbers = [LABEL_READERS["age"](label).first for label, _ in listed.values()]
    if not listed:
        return None
    worded = any(words for _, words in listed.values())
    steps = np.abs(np.diff(sorted(set(numbers)) if worded else numbers))
    in_step = len(steps) == 0 or 0 < median_low(steps.tolist()) <= 10
    if not in_step and not (years_across and role_of(cells[0]).role == "age"):
        return None
    if not _spans_the_table(header, list(listed)):
        return None
    if (shifted := _past_row_names(header)) is not header:
        # Under "age", the surplus field may as well be a last column that has lost its heading.
        counted = header.sample(0)[:2] in (["0", "1"], ["1", "2"])
        return _wide(shifted, options) if counted or role_of(cells[0]).role not in AXES else None

    names = [listed[at][1] if at in listed else cell for at, cell in enumerate(cells)]
    roles = _roles(header, names, options)
    down = _label_column(header, roles, list(listed), years_across)
    if down is None:
        return None
    named, sample = roles[down].role, header.sample(down)
    ages = [age.first for age in map(labels.age_of, sample) if age is not None]
    dates = [year for year in map(labels.year_of, sample) if year is not None]
    if years_across:
        plausible = bool(ages) and median(ages) <= OLDEST_AGE
    elif dates and median(dates) >= _EARLIEST_YEAR:
        plausible = median(numbers) <= OLDEST_AGE
    elif sum(map(labels.is_period, sample)) > len(sample) / 2:
        raise several_years(sheet.name, next(filter(labels.is_period, sample)))
    else:  # years counted from 0 or 1 look like ages, so the corner must say which is which
        years_across, plausible = named == "age", named in AXES and bool(ages)
    if not plausible or (len(listed) == 1 and (named is None or (named == "age") != years_across)):
        return None

    keys = [at for at, each in enumerate(roles) if each.role in ("sex", "population")]
    _check_strays(header, list(listed), {down, *keys})
    by_cohort = {"cohort", "cohorts", "birth"} & set(labels.words_of(cells[down]))
    time = "cohort" if by_cohort or named == "cohort" else options.by or "year"
    axis, across = ("age", time) if years_across else (time, "age")
    return Layout(cells, roles, header.first_row, {axis: down}, _runs(listed, roles), across)


def _runs(listed: dict[int, tuple[Any, str]], roles: list[Heading]) -> list[Values]:
    """A wide table's columns, gathered by the words beside their labels."""
    runs: dict[str, Values] = {}
    for at, (label, words) in listed.items():
        role, sex, _ = roles[at]
        quantity = "value" if role is None or role in LABELS else role
        run = runs.setdefault(
            words, Values(quantity, sex or labels.sex_named_in(words), words, [], [])
        )
        run.columns.append(at)
        run.labels.append(label)
    return list(runs.values())


def _spans_the_table(header: _Header, listed: list[int]) -> bool:
    """A title may have numbers too, but among words, or over few of the columns."""
    sheet, cells = header.sheet, header.cells
    words = sum(bool(text_of(cell)) for cell in cells[listed[0] : listed[-1]]) - len(listed) + 1
    filled = sum(bool(text_of(cell)) for cell in cells)
    below = range(header.first_row, min(header.first_row + 30, len(sheet)))
    widths = [sum(cell not in (None, "") for cell in sheet.row(row)) for row in below]
    return (
        bool(widths)
        and words <= len(listed) / 3
        and median(widths) <= max(1.5 * filled, listed[0] + filled - 1) + 1
    )


def _label_column(
    header: _Header, roles: list[Heading], listed: list[int], years_across: bool
) -> int | None:
    """The column that labels a wide table's rows: one so named, or the nearest on the left."""
    cells = header.cells
    free = [
        column
        for column in sorted({*range(len(cells))} - {*listed})
        if roles[column].role not in ("sex", "population")
        and not labels.is_total(cells[column])
        and header.sample(column)
    ]
    for wanted in (("age",),) if years_across else (("year", "cohort"), ("age",)):
        if named := [column for column in free if roles[column].role in wanted]:
            return named[0]
    left = [c for c in free if c < listed[0] and not text_of(cells[c])[:1].isdigit()]
    left = [c for c in left if header.lists(c, "age" if years_across else "year")] or left
    return left[-1] if left else free[0] if free and free[0] > listed[-1] else None


def _check_strays(header: _Header, listed: list[int], known: set[int]) -> None:
    """Refuse a column of figures whose label seems to be mistyped or lost."""
    first, last = listed[0], listed[-1]
    for column in sorted({*range(max(first - 1, 0), last + 2)} - known - {*listed}):
        if column >= len(header.cells) or labels.is_total(name := text_of(header.cells[column])):
            continue
        suspect = first < column < last or name[:1].isdigit()
        if suspect and any(text_of(cell)[0].isdigit() for cell in header.sample(column)):
            raise MortcoreError(
                f"{header.sheet.name}: column {column + 1} holds figures, but its header {name!r} "
                "is not an age or a year. Correct the header, or delete the column."
            )


def several_years(where: str, period: object) -> MortcoreError:
    """The refusal of data that are grouped in time."""
    return MortcoreError(
        f"{where}: {text_of(period)} is a period of several years, and the models need single "
        "years. Give yearly data (from HMD, the 1x1 or 5x1 files)."
    )
