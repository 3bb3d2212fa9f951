"""A row that may be a table's header, and the layout that it gives if it is.

Long and wide tables differ only in what a column of values stands for: in a long table a quantity
and perhaps a sex, in a wide one also a year or an age.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from statistics import median, median_low
from typing import Any, NamedTuple

from mortcore.data import labels
from mortcore.data.labels import OLDEST_AGE, text_of
from mortcore.data.options import LABELS, Options
from mortcore.data.tabular.headings import Heading, has_letters, role_of, roles_of
from mortcore.data.tabular.numbers import is_missing, is_number
from mortcore.data.tabular.sheet import Sheet

LABEL_READERS: dict[str, Callable[[object], Any]] = {
    "age": labels.age_or_rest_of,
    "year": labels.year_of,
    "cohort": labels.year_of,
    "sex": labels.sex_of,
}
EARLIEST_YEAR = 1000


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
class Header:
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
        plausible = range(-1, OLDEST_AGE + 1) if axis == "age" else range(EARLIEST_YEAR, 10**9)
        return len(numbers) > len(found) / 2 and median_low(numbers) in plausible


def stacked(header: Header) -> Header:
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
    return Header(sheet, cells, first_row)


def _spread(headings: list[str]) -> Iterator[str]:
    return accumulate(headings, lambda before, heading: heading or before)


def past_row_names(header: Header) -> Header:
    """R writes no heading over its row names."""
    sheet, width, first_row = header.sheet, len(header.cells), header.first_row
    fields = [] if sheet.fields is None else sheet.fields[first_row : first_row + 50].tolist()
    if not fields or median(fields) != width + 1 or not header.sample(width):
        return header
    names = header.sample(0)
    return Header(sheet, ["", *header.cells], first_row) if len({*names}) == len(names) else header


def roles_in(header: Header, names: list[Any], options: Options) -> list[Heading]:
    """The role of each column, by its name in `names`."""
    roles = roles_of(names, options.columns)
    for column, each in enumerate(roles):
        if each.role == "headcount" and names[column] is header.cells[column]:
            sample = [cell for cell in header.sample(column) if not is_missing(cell)]
            if sum(text_of(cell)[0].isalpha() for cell in sample) > len(sample) / 2:
                roles[column] = Heading("population")  # the word heads names as often as numbers
    return roles
