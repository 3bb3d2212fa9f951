"""Checks the numbers that a valuation is given: ages, amounts and dates."""

import calendar
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray
from mortcore._checks import number
from mortcore.actuarial.grid import Grid
from mortcore.errors import MortcoreError, Remedy

Moment = float | date | str

OLDEST_LIFE = 130
_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def numbers(name: str, values: Any) -> FloatArray:
    """One finite number, or a list of them."""
    try:
        found = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        found = np.empty(0)
    if found.ndim > 1 or found.size == 0 or not np.isfinite(found).all():
        raise MortcoreError(
            f"{name} is {values!r:.60}. Give a number or a list of numbers, with none missing."
        )
    return found


def amounts_by_age(age: ArrayLike, **amounts: ArrayLike) -> tuple[FloatArray, dict[str, Any]]:
    """The distinct ages, and the total of each kind of amount at each of them."""
    ages, totals = numbers("age", age), {}
    if (bad := (ages < 0) | (ages > OLDEST_LIFE)).any():
        raise MortcoreError(
            f"An age is {ages[bad].flat[0]:g}. Give ages in years, from 0 to {OLDEST_LIFE}."
        )
    distinct, places = np.unique(ages.ravel(), return_inverse=True)
    for name, given in amounts.items():
        if (each := numbers(name, given)).ndim and each.shape != ages.shape:
            raise MortcoreError(
                f"There are {ages.size} ages but {each.size} amounts. Give one {name} for each "
                f"life, or a single {name} for all."
            )
        labels = [values.axes[0] for values in (age, given) if hasattr(values, "axes")]
        if len(labels) == 2 and not labels[0].equals(labels[1]):
            raise MortcoreError(
                "The ages and the amounts have different indexes. Take both from one table, or "
                f"pass {name}.reindex(age.index)."
            )
        totals[name] = np.bincount(places, np.broadcast_to(each, ages.shape).ravel())
    return distinct, totals


def in_years(day: date, calendar_of: int | None = None) -> float:
    """The start of a day, with every month a twelfth of the year: 1 July 2025 is 2025.5.

    A birthday is placed in the `calendar_of` the valuation year, so that an age is whole on that
    day. One on 29 February is then on 1 March, unless that is a leap year.
    """
    days = _DAYS[day.month - 1] + (day.month == 2 and calendar.isleap(calendar_of or day.year))
    return day.year + (day.month - 1 + (day.day - 1) / days) / 12


def valuation_time(year: Moment | None, grids: Sequence[Grid]) -> float:
    """The valuation date in years. It is 0 if none is given and none is needed."""
    if year is None:
        defaults = {grid.years and grid.years[0] for grid in grids if grid.dated}
        if None in defaults or len(defaults) > 1:
            raise MortcoreError(
                "These rates change with the calendar year.",
                Remedy("Give the valuation date, such as {year} or a day.", year=2025),
            )
        return float(defaults.pop() or 0) if defaults else 0.0
    return moment("year", year)


def moment(name: str, when: object) -> float:
    """A year, a date or the text of a date, in years."""
    with suppress(ValueError, TypeError):  # pandas' missing date raises the second
        if isinstance(when, date | str):
            return in_years(when if isinstance(when, date) else date.fromisoformat(when))
    return number(name, when, -1e3, 1e9, "Give a year such as 2025, or a date: '2025-06-30'.")
