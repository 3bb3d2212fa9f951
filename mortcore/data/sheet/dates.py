"""Reads dates as people write them, without guessing which of two dates is meant."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from mortcore.data.labels import text_of
from mortcore.data.sheet.columns import DateColumn
from mortcore.data.sheet.table import Table
from mortcore.errors import MortcoreError, Remedy

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ t]\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_CLOCK}")
_YEAR_LAST = re.compile(
    rf"(\d\d?|[a-z]{{3,9}})(?:st|nd|rd|th)?([-/. ]+)(\d\d?|[a-z]{{3,9}})(?:st|nd|rd|th)?"
    rf"[-/., ]+(\d{{4}}|\d\d){_CLOCK}"
)
_SERIALS = (2_200, 80_000)  # A smaller number is more likely a year.
_UNIX_EPOCH = date(1970, 1, 1).toordinal()

_Readings = tuple[date | None, date | None]
"""What a cell means if days come first, and if months do."""


def read_dates(
    table: Table, spans: Mapping[str, tuple[float, float]], day_first: bool | None
) -> dict[str, NDArray[np.datetime64]]:
    """The days in the column of each role in `spans`, with NaT where one is missing.

    A role's span gives the earliest and the latest year that a year of two digits can mean.
    """
    dates, distinct, readings = {}, {}, {}
    for role, span in spans.items():
        if isinstance(column := table.sheet.columns[table.place(role)], DateColumn):
            dates[role] = column.take(table.rows)
        else:
            cells, _ = distinct[role] = table.distinct(role)
            readings[role] = [_readings(cell, span, table.sheet.epoch, day_first) for cell in cells]
    order = int(not day_first)
    if day_first is None:
        # The first date that can be read in only one way speaks for them all.
        pairs = (both for its in readings.values() for both in its)
        order = next((int(a is None) for a, b in pairs if (a is None) != (b is None)), -1)
    for role, (cells, places) in distinct.items():
        days = np.full(len(cells), np.iinfo(np.int64).min)  # This number is NaT.
        for place, (cell, both) in enumerate(zip(cells, readings[role], strict=True)):
            if (day := both[order]) and (order >= 0 or both[0] == both[1]):
                days[place] = day.toordinal() - _UNIX_EPOCH
            elif cell is not None:
                where = table.sheet.where(table.rows[np.argmax(places == place)])
                raise _unreadable(f"{where}: {text_of(cell)[:40]!r}", *both)
        dates[role] = days.view("datetime64[D]")[places]
    return {role: dates[role] for role in spans}


def _unreadable(cell: str, one: date | None, other: date | None) -> MortcoreError:
    """The error for a cell that has two meanings, only the wrong one, or none."""
    if one and other:
        remedy = Remedy(
            "Pass day_first=True for the first, or day_first=False for the second.",
            "Pass --day-first for the first, or --month-first for the second.",
            day_first=True,
        )
        return MortcoreError(f"{cell} could be {one} or {other}.", remedy)
    problem = "is not a date that can be read"
    if one or other:
        problem = "has its day and month in another order than the rest"
    return MortcoreError(f"{cell} {problem}.", "Write dates in full, like 1958-03-27.")


def _readings(
    cell: object, span: tuple[float, float], epoch: date, day_first: bool | None
) -> _Readings:
    try:
        whole = cell if isinstance(cell, date) else date.fromisoformat(str(cell))
    except ValueError:
        text = text_of(cell).lower()
    else:
        return whole, whole
    if match := _YEAR_FIRST.fullmatch(text):
        return (day := _date(match[1], match[2] or match[4], match[3] or match[5])), day
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = match.groups()
        if len(year) == 2:
            fitting = (int(year) + century for century in range(1800, 2200, 100))
            year = str(next((each for each in fitting if span[0] <= each <= span[1]), 0))
        if first.isalpha():
            return (day := _date(year, first, second)), day
        # Those who write dates with points put the day first, unless the user says otherwise.
        day, certain = _date(year, second, first), mark == "." and day_first is None
        return day, day if second.isalpha() or certain else _date(year, first, second)
    serial = float(text) if text.isdecimal() else cell
    if isinstance(serial, Real) and _SERIALS[0] < float(serial) < _SERIALS[1]:
        return (day := epoch + timedelta(int(float(serial)))), day
    return None, None


def _date(year: str, month: str, day: str) -> date | None:
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(int(year), number, int(day))
    except ValueError:
        return None
