"""Checks the numbers that a valuation is given: ages, amounts, dates and interest."""

import calendar
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_HORIZON
from mortcore.actuarial.grid import Grid
from mortcore.errors import MortcoreError, Remedy

Interest = ArrayLike | Mapping[Any, float]
Moment = float | date | str

OLDEST_LIFE = 130
_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def number(name: str, value: object, least: float, most: float, advice: str = "") -> float:
    """Return `value` as a float, or refuse it by name."""
    if isinstance(value, Real) and not isinstance(value, bool) and least <= float(value) <= most:
        return float(value)
    advice = advice or f"Give a number from {least:g} to {most:,g}."
    raise MortcoreError(f"{name} is {value!r:.60}. {advice}")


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


def amounts_by_age(age: ArrayLike, amount: ArrayLike) -> dict[float, float]:
    """The total amount at each age."""
    ages, amounts = numbers("age", age), numbers("amount", amount)
    if (bad := (ages < 0) | (ages > OLDEST_LIFE)).any():
        raise MortcoreError(
            f"An age is {ages[bad].flat[0]:g}. Give ages in years, from 0 to {OLDEST_LIFE}."
        )
    if amounts.ndim and amounts.shape != ages.shape:
        raise MortcoreError(
            f"There are {ages.size} ages but {amounts.size} amounts. Give one amount for each "
            "life, or a single amount for all."
        )
    labels = [values.axes[0] for values in (age, amount) if hasattr(values, "axes")]
    if len(labels) == 2 and not labels[0].equals(labels[1]):
        raise MortcoreError(
            "The ages and the amounts have different indexes. Take both from one table, or pass "
            "amount.reindex(age.index)."
        )
    distinct, places = np.unique(ages.ravel(), return_inverse=True)
    totals = np.bincount(places, np.broadcast_to(amounts, ages.shape).ravel())
    return dict(zip(distinct.tolist(), totals.tolist(), strict=True))


def in_years(day: date) -> float:
    """The start of a day, with every month a twelfth of the year: 1 July 2025 is 2025.5."""
    days = _DAYS[day.month - 1] + (day.month == 2 and calendar.isleap(day.year))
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
    with suppress(ValueError):
        if isinstance(year, date | str):
            return in_years(year if isinstance(year, date) else date.fromisoformat(year))
    return number("year", year, -1e3, 1e9, "Give a year such as 2025, or a date: '2025-06-30'.")


def forces_of_interest(interest: Interest | None) -> FloatArray:
    """Each year's forward force, from a flat annual rate or from spot rates by maturity.

    A list has the maturities 1, 2, 3 and so on; a Series or a dict names its own. Forward
    rates are constant between maturities, and the last holds for ever.
    """
    if hasattr(interest, "items") and interest is not None:
        points = list(interest.items())
        maturities = numbers("interest's maturities", [maturity for maturity, _ in points])
        spots = numbers("interest", [spot for _, spot in points])
    else:
        spots = np.atleast_1d(numbers("interest", interest))
        maturities = np.arange(1.0, len(spots) + 1)
    if (bad := np.abs(spots) >= 1).any():
        raise MortcoreError(f"interest includes {spots[bad][0]:g}. Write 3% as 0.03.")
    if (np.diff(maturities, prepend=0) <= 0).any() or maturities[-1] > MAX_HORIZON:
        raise MortcoreError(
            f"The yield curve's maturities run from {maturities[0]:g} to {maturities[-1]:g}. "
            "Index it by years from the valuation date, above zero and ascending."
        )
    times, growth = np.append(0, maturities), np.append(0, maturities * np.log1p(spots))
    final = (growth[-1] - growth[-2]) / (times[-1] - times[-2])
    years = np.arange(np.ceil(times[-1]) + 1)
    accrued = np.interp(years, times, growth) + final * np.maximum(years - times[-1], 0)
    return np.append(np.diff(accrued), final)


def accrued(forces: FloatArray, times: FloatArray) -> FloatArray:
    """The integral of the force of interest up to each of `times`."""
    years = np.minimum(times.astype(np.int64), len(forces) - 1)
    return np.append(0, np.cumsum(forces))[years] + (times - years) * forces[years]
