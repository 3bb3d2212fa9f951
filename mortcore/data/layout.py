"""Finds a table's header, and works out which columns are labels and which are values.

Long and wide tables differ only in what a column of values stands for: in a long table a quantity
and perhaps a sex, in a wide one a year or an age.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median, median_low
from typing import Any, NamedTuple

import numpy as np

from mortcore.data import labels
from mortcore.data.labels import OLDEST_AGE, text_of
from mortcore.data.options import LABELS, Options
from mortcore.data.sheet import HEAD_ROWS, Sheet
from mortcore.errors import MortcoreError

_EARLIEST_YEAR = 1000
_SCALED = re.compile(r"thousand|million|000|%|per ?(cent|mille)", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_]")


class Values(NamedTuple):
    """The columns that hold one quantity for one sex."""

    quantity: str
    """A role of `labels.role_of`; "value" where the header does not say."""
    sex: str | None
    columns: list[int]


@dataclass(frozen=True)
class Layout:
    """What the header says."""

    header: list[Any]
    first_row: int
    axes: dict[str, int]
    """The columns of ages, years and cohorts."""
    groups: dict[str, list[int]]
    """The columns of sexes and of populations."""
    values: list[Values]
    across: str | None = None
    """In a wide table, whether the header lists "age", "year" or "cohort"."""

    @property
    def value_columns(self) -> list[int]:
        """All columns of values."""
        return [column for values in self.values for column in values.columns]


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
    first = next((cells for cells, _ in _headers(sheet)), [])
    shown = ", ".join(text_of(cell)[:30] for cell in first[:8] if text_of(cell))
    raise MortcoreError(
        f"{sheet.name} has no header that says where ages and years are (it begins {shown!r}). "
        "A long table needs columns called age and year, or named with columns=. A wide table "
        "needs ages down and years across, or the reverse."
    )


def _headers(sheet: Sheet) -> Iterator[tuple[list[Any], int]]:
    if sheet.names is not None:
        yield sheet.names, 0
    for row in range(min(len(sheet.lines), HEAD_ROWS)):
        cells = sheet.row(row)
        if sheet.names is not None and not isinstance(cells[0], str):
            cells[0] = None  # a DataFrame's row number
        yield cells if sheet.fields is None else cells[: sheet.fields[row]], row + 1


def _search(sheet: Sheet, options: Options) -> Layout | None:
    """Names are surer signs than runs of numbers, so a long table's header is sought first."""
    named = None
    for header, first_row in _headers(sheet):
        words = sum(isinstance(cell, str) and bool(_LETTER.search(cell)) for cell in header)
        if words > 1:
            layout = _long(sheet, header, first_row, options)
            if layout and layout.values:
                return layout
            named = named or layout
    for header, first_row in _headers(sheet):
        if named and first_row > named.first_row + 1:
            break
        if layout := _wide(sheet, header, first_row, options):
            return layout
    return named


def _roles(header: list[Any], options: Options) -> list[tuple[str | None, str | None]]:
    """The role and sex of each column. A name that is chosen, or exact, displaces rivals."""
    names = [text_of(cell).casefold() for cell in header]
    roles = [labels.role_of(name) if _LETTER.search(name) else (None, None) for name in names]
    if "m" in names and "f" in names:  # not the rate m
        roles[names.index("m")] = ("value", "male")
    chosen = {text_of(name).casefold(): role for role, name in (options.columns or {}).items()}
    taken = {chosen[name] for name in names if name in chosen}
    if taken & {"deaths", "rates", "q"}:
        taken |= {"deaths", "rates", "q"}
    if "exposures" in taken:
        taken |= {"central", "initial", "headcount"}
    exact = {name for name in names if name in LABELS[:3]} - taken - set(chosen)
    for column, (name, (role, sex)) in enumerate(zip(names, roles, strict=True)):
        if name in chosen:
            says_initial = role == "initial" or "initial" in labels.words_of(name)
            initial = chosen[name] == "exposures" and says_initial
            roles[column] = ("initial" if initial else chosen[name], sex)
        elif role in taken or (role in exact and name != role):
            roles[column] = (None, None)
    return roles


def _sample(sheet: Sheet, column: int, first_row: int) -> list[Any]:
    cells = sheet.columns[column][first_row : first_row + 50].tolist()
    return [cell for cell in cells if text_of(cell)]


def _groups(
    sheet: Sheet, roles: list[tuple[str | None, str | None]], first_row: int
) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {"sex": [], "population": []}
    for column, (role, _) in enumerate(roles):
        sample = _sample(sheet, column, first_row) if role in (*groups, "headcount") else []
        if role == "headcount":  # "population" heads names as often as numbers
            names = [text for text in map(text_of, sample) if _LETTER.match(text) and text != "NA"]
            role = "population" if len(names) > len(sample) / 2 else None
        if role in groups and sample:
            groups[role].append(column)
    return groups


def _long(sheet: Sheet, header: list[Any], first_row: int, options: Options) -> Layout | None:
    roles = _roles(header, options)
    found = {role for role, _ in roles}
    if "age" not in found or not found & {"year", "cohort"}:
        return None
    if sum(labels.year_of(cell) is not None for cell in header) > len(header) / 2:
        return None
    names = {"".join(labels.words_of(cell)) for cell in header}
    if "lx" in names and names & {"qx", "tx", "ax"} and not options.columns:
        raise MortcoreError(
            f"{sheet.name} is a life table, whose dx and Lx belong to an imagined population. "
            "Give observed deaths and exposures (HMD's Deaths_1x1.txt and Exposures_1x1.txt)."
        )
    groups = _groups(sheet, roles, first_row)
    places: dict[tuple[str, str | None], int] = {}
    for column, (role, sex) in enumerate(roles):
        if role is None or role == "population" or column in groups["population"]:
            continue
        if (rival := places.setdefault((role, sex), column)) != column:
            raise MortcoreError(
                f"{sheet.name} has two columns that could hold the same thing, "
                f"{text_of(header[rival])!r} and {text_of(header[column])!r}. "
                "Name the right one with columns=, or rename one."
            )
    axes = {axis: places[axis, None] for axis in LABELS[:3] if (axis, None) in places}
    if "age" not in axes or len(axes) < 2:
        return None
    values = [Values(role, sex, [at]) for (role, sex), at in places.items() if role not in LABELS]
    if any(each.quantity != "value" for each in values):
        values = [each for each in values if each.quantity != "value"]
    return Layout(header, first_row, axes, groups, values)


def check_units(sheet: Sheet, layout: Layout, values: Values) -> None:
    """Refuse a column whose name says that it is scaled."""
    name = text_of(layout.header[values.columns[0]])
    if not layout.across and _SCALED.search(name):
        raise MortcoreError(
            f"{sheet.name}: the column {name!r} is scaled. "
            "Convert it to plain counts or rates, and take the unit out of its name."
        )


def _wide(sheet: Sheet, header: list[Any], first_row: int, options: Options) -> Layout | None:
    if sum(map(labels.is_period, header)) >= max(2, len(header) / 2):
        raise several_years(sheet.name, next(filter(labels.is_period, header)))
    years = [labels.year_of(cell) for cell in header]
    listed: dict[int, int] = {at: year for at, year in enumerate(years) if year is not None}
    years_across = bool(listed) and median(listed.values()) >= _EARLIEST_YEAR
    if not years_across:
        ages = [labels.age_of(cell) for cell in header]
        listed = {at: age.first for at, age in enumerate(ages) if age is not None}
    if not listed:
        return None
    steps = np.abs(np.diff(list(listed.values())))
    in_step = len(steps) == 0 or 0 < median_low(steps.tolist()) <= 10
    if not in_step and not (years_across and labels.role_of(header[0])[0] == "age"):
        return None
    if not _spans_the_table(sheet, header, first_row, listed):
        return None

    fields = sheet.fields
    if 0 in listed and fields is not None and np.median(fields[first_row - 1 :]) > len(header):
        # R writes no corner cell
        layout = _wide(sheet, ["", *header], first_row, options)
        return layout if layout and len(layout.header) == np.median(fields[first_row:]) else None

    roles = _roles(header, options)
    groups = _groups(sheet, roles, first_row)
    down = _label_column(sheet, header, roles, first_row, listed, groups, years_across)
    if down is None:
        return None
    named = roles[down][0]
    sample = _sample(sheet, down, first_row)
    numbers = [age.first for age in map(labels.age_of, sample) if age is not None]
    dates = [year for year in map(labels.year_of, sample) if year is not None]
    if years_across:
        plausible = bool(numbers) and median(numbers) <= OLDEST_AGE
    elif dates and median(dates) >= _EARLIEST_YEAR:
        plausible = median(listed.values()) <= OLDEST_AGE
    elif sum(map(labels.is_period, sample)) > len(sample) / 2:
        raise several_years(sheet.name, next(filter(labels.is_period, sample)))
    else:  # years counted from 0 or 1 look like ages, so the corner must say which is which
        years_across, plausible = named == "age", named in LABELS[:3] and bool(numbers)
    if not plausible or (len(listed) == 1 and (named is None or (named == "age") != years_across)):
        return None

    _check_strays(sheet, header, first_row, listed, {down, *groups["sex"], *groups["population"]})
    by_cohort = {"cohort", "cohorts", "birth"} & set(labels.words_of(header[down]))
    time = "cohort" if by_cohort or named == "cohort" else options.by or "year"
    axis, across = ("age", time) if years_across else (time, "age")
    values = [Values("value", None, list(listed))]
    return Layout(header, first_row, {axis: down}, groups, values, across)


def _spans_the_table(
    sheet: Sheet, header: list[Any], first_row: int, listed: dict[int, int]
) -> bool:
    """A title may have numbers too, but among words, or over few of the columns."""
    words = sum(bool(text_of(cell)) for cell in header[min(listed) : max(listed)]) - len(listed) + 1
    filled = sum(bool(text_of(cell)) for cell in header)
    below = range(first_row, min(first_row + 30, len(sheet.lines)))
    widths = [sum(cell not in (None, "") for cell in sheet.row(row)) for row in below]
    return bool(widths) and words <= len(listed) / 3 and median(widths) <= 1.5 * filled + 1


def _label_column(
    sheet: Sheet,
    header: list[Any],
    roles: list[tuple[str | None, str | None]],
    first_row: int,
    listed: dict[int, int],
    groups: dict[str, list[int]],
    years_across: bool,
) -> int | None:
    """The column that labels a wide table's rows: one so named, or the nearest on the left."""
    free = [
        column
        for column in range(len(header))
        if column not in listed
        and column not in groups["sex"] + groups["population"]
        and not labels.is_total(header[column])
        and _sample(sheet, column, first_row)
    ]
    for wanted in (("age",),) if years_across else (("year", "cohort"), ("age",)):
        if named := [column for column in free if roles[column][0] in wanted]:
            return named[0]
    left = [c for c in free if c < min(listed) and not text_of(header[c])[:1].isdigit()]
    return left[-1] if left else free[0] if free and free[0] > max(listed) else None


def _check_strays(
    sheet: Sheet, header: list[Any], first_row: int, listed: dict[int, int], known: set[int]
) -> None:
    """Refuse a column of figures whose label seems to be mistyped or lost."""
    first, last = min(listed), max(listed)
    for column in range(max(first - 1, 0), min(last + 2, len(header))):
        name = text_of(header[column])
        if column in listed or column in known or labels.is_total(name):
            continue
        suspect = first < column < last or name[:1].isdigit()
        if suspect and any(text_of(c)[0].isdigit() for c in _sample(sheet, column, first_row)):
            raise MortcoreError(
                f"{sheet.name}: column {column + 1} holds figures, but its header {name!r} is "
                "not an age or a year. Correct the header, or delete the column."
            )


def several_years(where: str, period: object) -> MortcoreError:
    """The refusal of data that are grouped in time."""
    return MortcoreError(
        f"{where}: {text_of(period)} is a period of several years, and the models need single "
        "years. Give yearly data (from HMD, the 1x1 or 5x1 files)."
    )
