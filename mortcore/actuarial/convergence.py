"""How MP-style and CMI-style projections reach their long-term rates of improvement."""

from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import whole_number
from mortcore.errors import MortcoreError

LongTerm = float | Mapping[int, float] | Iterable[tuple[float, float]]

MP_2020 = ((62.0, 0.0135), (80.0, 0.011), (95.0, 0.004), (115.0, 0.0))
"""The long-term rates of the Society of Actuaries' Scale MP-2020, by age."""

_GREATEST_RATE = 0.2  # anything more was meant as a percentage


def converge(
    initial: ArrayLike,
    target: ArrayLike,
    elapsed: ArrayLike,
    period: ArrayLike,
    slope: ArrayLike = 0,
) -> FloatArray:
    """The rate `elapsed` years along a path that reaches `target`, level, after `period` years.

    It leaves `initial` with a yearly change of `slope`. All five broadcast together, and a period
    of 0 gives the target at once.
    """
    elapsed = np.asarray(elapsed, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        left = np.where(elapsed < period, 1 - elapsed / period, 0.0)
    return target + left**2 * (np.subtract(initial, target) * (3 - 2 * left) + elapsed * slope)


def long_term_points(long_term: LongTerm) -> tuple[tuple[float, float], ...]:
    """A user's long-term rates as (age, rate) pairs in order of age."""
    try:
        given = {0: long_term} if isinstance(long_term, Real) else dict(long_term)  # type: ignore[arg-type]
        points = tuple(sorted((float(age), float(rate)) for age, rate in given.items()))
    except (TypeError, ValueError):
        points = ()
    if not points or not all(age >= 0 and abs(rate) < _GREATEST_RATE for age, rate in points):
        raise MortcoreError(
            f"long_term is {long_term!r}. Give a yearly fall, such as 0.01 for 1%, or falls at "
            "some ages, such as {85: 0.01, 95: 0.0085, 115: 0}."
        )
    return points


def check_mp_paths(periods: object, slope_limit: object) -> tuple[int, int]:
    """Refuse settings that `mp_rates` cannot use, and return the periods."""
    if not (isinstance(slope_limit, Real) and 0 <= float(slope_limit) < _GREATEST_RATE):
        raise MortcoreError(f"slope_limit is {slope_limit!r}. Give 0, or a rate such as 0.003.")
    if not isinstance(periods, tuple | list) or len(periods) != 2:
        raise MortcoreError(
            f"periods is {periods!r}. Give the years to converge at a fixed age and along a "
            "cohort, such as (10, 20)."
        )
    by_age, by_cohort = (whole_number("Each of periods", years, 1, 200) for years in periods)
    return by_age, by_cohort


def mp_rates(
    ages: IntArray,
    past: FloatArray,
    long_term: LongTerm,
    periods: tuple[int, int],
    slope_limit: float,
) -> FloatArray:
    """Improvements by single age for the years after `past`, until they are the long-term ones.

    Each is the mean of two cubics from the last year of `past`: at its age, and along its cohort.
    """
    by_age, by_cohort = check_mp_paths(periods, slope_limit)
    knots, targets = np.transpose(long_term_points(long_term))
    elapsed = np.arange(1, max(by_age, by_cohort) + 1)
    last, before = past[:, -1], past[:, max(past.shape[1] - 2, 0)]

    def path(period: int, ageing: int) -> FloatArray:
        start = np.arange(len(ages))[:, None] - ageing * elapsed
        rows, earlier = np.maximum(start, 0), np.maximum(start - ageing, 0)
        # A cohort aims at the rate of the age that it has when it arrives.
        target = np.interp(ages[0] + start + ageing * np.maximum(period, elapsed), knots, targets)
        slope = np.clip(last[rows] - before[earlier], -slope_limit, slope_limit)
        return converge(last[rows], target, elapsed, period, slope)

    return (path(by_age, 0) + path(by_cohort, 1)) / 2


def tapered(ages: IntArray, falls: FloatArray, end: int = 115) -> tuple[IntArray, FloatArray]:
    """Improvements by single age and year, continued in a straight line to 0 at the age `end`."""
    shares = np.linspace(1, 0, max(end - ages[-1], 0) + 1)[1:, None]
    return ages[0] + np.arange(len(ages) + len(shares)), np.vstack([falls, shares * falls[-1]])
