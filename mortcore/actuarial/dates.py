"""Reads dates as people write them, without guessing which of two dates is meant."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from numbers import Real

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.terms import in_years
from mortcore.data.labels import text_of
from mortcore.data.tabular.numbers import is_missing
from mortcore.data.tabular.sheet import Places, Sheet
from mortcore.errors import MortcoreError, Remedy

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ t]\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_CLOCK}")
_YEAR_LAST = re.compile(
    rf"(\d\d?|[a-z]{{3,9}})(?:st|nd|rd|th)?([-/. ]+)(\d\d?|[a-z]{{3,9}})(?:st|nd|rd|th)?"
    rf"[-/., ]+(\d{{4}}|\d\d){_CLOCK}"
)
_SERIAL_ZERO = date(1899, 12, 30)  # of a spreadsheet's dates
_SERIALS = (2_200, 80_000)  # a smaller number is more likely a year

_Readings = tuple[date | None, date | None]
"""What a cell means if days come first, and if months do."""


def read_dates(
    sheet: Sheet,
    columns: Mapping[int, tuple[float, float]],
    rows: Places,
    day_first: bool | None,
    calendars: Mapping[int, int],
) -> list[FloatArray]:
    """The dates in `columns` as years with fractions; NaN where missing.

    Each column comes with the span that a year of two digits lies in. `calendars` gives
    the valuation year for each column of births, so that an age is whole on the birthday.
    """
    distinct = [sheet.columns[at].distinct(rows) for at in columns]
    readings = [
        [_readings(cell, span) for cell in cells]
        for (cells, _), span in zip(distinct, columns.values(), strict=True)
    ]
    order = int(not day_first)
    if day_first is None:
        # The first date that can be read in only one way speaks for them all.
        telling = (int(a is None) for its in readings for a, b in its if (a is None) != (b is None))
        order = next(telling, -1)
    dates = []
    for at, (cells, places), its in zip(columns, distinct, readings, strict=True):
        years = np.full(len(cells), np.nan)
        for place, (cell, both) in enumerate(zip(cells, its, strict=True)):
            if (day := both[order]) and (order >= 0 or both[0] == both[1]):
                years[place] = in_years(day, calendars.get(at))
            elif not is_blank(cell):
                where = sheet.where(rows[np.argmax(places == place)])
                raise _unreadable(f"{where}: {text_of(cell)[:40]!r}", *both)
        dates.append(years[places])
    return dates


def is_blank(cell: object) -> bool:
    """Among members, a dash too marks what is missing."""
    return is_missing(cell) or text_of(cell) == "-"


def _unreadable(cell: str, one: date | None, other: date | None) -> MortcoreError:
    """The error for a cell that has two meanings, only the wrong one, or none."""
    if one and other:
        remedy = Remedy(
            "Pass day_first=True for the first, or day_first=False for the second.",
            "Pass --day-first for the first, or --month-first for the second.",
        )
        return MortcoreError(f"{cell} could be {one} or {other}.", remedy)
    problem = "is not a date that can be read"
    if one or other:
        problem = "has its day and month in another order than the rest"
    return MortcoreError(f"{cell} {problem}.", "Write dates in full, like 1958-03-27.")


def _readings(cell: object, span: tuple[float, float]) -> _Readings:
    try:
        whole = cell if isinstance(cell, date) else date.fromisoformat(str(cell))
    except ValueError:
        return _written(cell, span)
    return whole, whole


def _written(cell: object, span: tuple[float, float]) -> _Readings:
    text = text_of(cell).lower()
    if match := _YEAR_FIRST.fullmatch(text):
        return (day := _date(match[1], match[2] or match[4], match[3] or match[5])), day
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = match.groups()
        if len(year) == 2:
            fitting = (int(year) + century for century in range(1800, 2200, 100))
            year = str(next((each for each in fitting if span[0] <= each <= span[1]), 0))
        if first.isalpha():
            return (day := _date(year, first, second)), day
        day = _date(year, second, first)
        return day, day if second.isalpha() or mark == "." else _date(year, first, second)
    serial = float(text) if text.isdecimal() else cell
    if isinstance(serial, Real) and _SERIALS[0] < float(serial) < _SERIALS[1]:
        return (day := _SERIAL_ZERO + timedelta(int(float(serial)))), day
    return None, None


def _date(year: str, month: str, day: str) -> date | None:
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(int(year), number, int(day))
    except ValueError:
        return None
