"""Rates of interest and yield curves: read, checked for their sense, and made into forces."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_HORIZON
from mortcore._files import PathLike
from mortcore._notes import warn
from mortcore.actuarial.terms import numbers
from mortcore.errors import MortcoreError, Note

Interest = ArrayLike | Mapping[Any, float] | PathLike
SpotRates = dict[float, float]
"""Annual effective rates by maturity in years. A flat rate is the one at a maturity of 1."""

DOUBTFUL_RATE = 0.25
_LONGEST_CURVE = 150  # years, which is as far as supervisors publish


def spot_rates(interest: Interest) -> SpotRates:
    """A rate, a list for the maturities 1, 2, 3 and so on, a mapping by maturity, or a table."""
    given: Any = interest
    is_file = isinstance(given, str | os.PathLike) and Path(given).suffix[1:].isalpha()
    if is_file or hasattr(given, "columns"):
        from mortcore.actuarial.yield_curves import read_curve

        maturities, spots = read_curve(given)
    elif hasattr(given, "items"):
        if "month" in str(getattr(getattr(given, "index", None), "name", "")).lower():
            raise MortcoreError("The yield curve is by months. Divide its maturities by 12.")
        maturities = numbers("interest's maturities", [maturity for maturity, _ in given.items()])
        spots = numbers("interest", [spot for _, spot in given.items()])
    else:
        spots = np.atleast_1d(numbers("interest", given))
        maturities = np.arange(1.0, len(spots) + 1)
    if len(spots) > 1 and 0.6 < spots[0] < 1.1 and spots[-1] < spots[0]:
        raise MortcoreError(
            f"interest falls from {spots[0]:g} to {spots[-1]:g}, as discount factors do.",
            "Give spot rates: a factor v at t years is the rate v ** (-1 / t) - 1.",
        )
    if (bad := np.abs(spots) >= 1).any():
        raise MortcoreError(f"interest includes {spots[bad][0]:g}. Write 3% as 0.03.")
    if (np.diff(maturities, prepend=0) <= 0).any() or maturities[-1] > MAX_HORIZON:
        raise MortcoreError(
            f"The yield curve's maturities run from {maturities[0]:g} to {maturities[-1]:g}. "
            "Index it by years from the valuation date, above zero, ascending and each once."
        )
    if abs(largest := spots[np.abs(spots).argmax()]) > DOUBTFUL_RATE:
        text = f"Interest of {largest:g} is taken as {largest:.0%} a year."
        warn(Note("doubtful-interest", text, f"If {largest:g}% is meant, write {largest / 100:g}."))
    long = maturities[maturities > 12]  # By months, these go on 18, 24, 36; by years, 15, 20, 25.
    if maturities[-1] > _LONGEST_CURVE or (
        (long % 6 == 0).all() and np.count_nonzero(long % 5) > 1
    ):
        text = f"The yield curve's maturities, up to {maturities[-1]:g}, are taken as years."
        warn(Note("curve-by-months", text, "If they are months, divide them by 12."))
    return dict(zip(maturities.tolist(), spots.tolist(), strict=True))


def forces_of_interest(curve: SpotRates) -> FloatArray:
    """Each year's forward force. It is constant between maturities, and the last holds for ever."""
    times = np.array([0, *curve])
    growth = times * np.log1p([0, *curve.values()])
    final = (growth[-1] - growth[-2]) / (times[-1] - times[-2])
    years = np.arange(np.ceil(times[-1]) + 1)
    by_year = np.interp(years, times, growth) + final * np.maximum(years - times[-1], 0)
    return np.append(np.diff(by_year), final)


def accrued(forces: FloatArray, times: FloatArray) -> FloatArray:
    """The integral up to each of `times` of yearly forces, of which the last holds for ever."""
    years = np.minimum(times.astype(np.int64), len(forces) - 1)
    return np.append(0, np.cumsum(forces))[years] + (times - years) * forces[years]


def in_words(curve: SpotRates) -> str:
    """A rate, or spot rates by maturity, as the command line takes them."""
    points = [f"{years:g}={100 * spot:g}%" for years, spot in curve.items()]
    return ", ".join(points) if len(points) > 1 else points[0].partition("=")[2]
