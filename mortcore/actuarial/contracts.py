"""Checks the terms of an annuity or an insurance, and values it on many paths at once."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_AGE, MAX_HORIZON, whole_number
from mortcore.errors import MortcoreError

Interest = ArrayLike | Mapping[Any, float]
Frequency = int | Literal["continuous"]
Benefit = Literal["due", "immediate", "death"]


class Contract(NamedTuple):
    """One kind of benefit for a book of lives, in which lives of one age are added together."""

    ages: IntArray
    amounts: FloatArray
    forces: FloatArray
    benefit: Benefit
    deferral: int
    term: int | None
    frequency: int
    """Zero for continuous."""

    def durations(self, open_age: int) -> IntArray:
        """How many years of rates each age needs, in a table that is open from `open_age`."""
        years = np.maximum(open_age - self.ages, 0) + 1
        return years if self.term is None else np.minimum(years, self.deferral + self.term)

    def value(self, rates: FloatArray, durations: IntArray) -> FloatArray:
        """The book's value on each path. Down `rates` are each age's years in turn."""
        from mortcore.kernels import valuation

        codes = {
            "due": valuation.DUE,
            "immediate": valuation.IMMEDIATE,
            "death": valuation.ON_DEATH,
        }
        term = valuation.WHOLE_LIFE if self.term is None else self.term
        terms = (self.forces, self.deferral, term, self.frequency, codes[self.benefit])
        values, start = np.zeros(rates.shape[1]), 0
        for years, amount in zip(durations.tolist(), self.amounts.tolist(), strict=True):
            valuation.add_values(rates[start : start + years], *terms, amount, values)
            start += years
        return values


def contract(
    benefit: Benefit,
    age: ArrayLike,
    amount: ArrayLike,
    interest: Interest,
    deferral: int,
    term: int | None,
    frequency: Frequency,
) -> Contract:
    """Check a user's terms."""
    ages, amounts = _numbers("age", age), _numbers("amount", amount)
    if (bad := (ages % 1 != 0) | (ages < 0) | (ages > MAX_AGE)).any():
        raise MortcoreError(f"An age is {ages[bad].flat[0]:g}. Give ages in whole years.")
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
    distinct, places = np.unique(ages.ravel().astype(np.int64), return_inverse=True)
    continuous = isinstance(frequency, str) and frequency == "continuous"
    return Contract(
        distinct,
        np.bincount(places, np.broadcast_to(amounts, ages.shape).ravel()).astype(float),
        forces_of_interest(interest),
        benefit,
        whole_number("deferral", deferral, 0, MAX_HORIZON),
        None if term is None else whole_number("term", term, 1, MAX_HORIZON),
        0 if continuous else whole_number('frequency (if not "continuous")', frequency, 1, 366),
    )


def forces_of_interest(interest: Interest) -> FloatArray:
    """Each year's forward force, from a flat annual rate or from spot rates by maturity.

    A list has the maturities 1, 2, 3 and so on; a Series or a dict names its own. Forward
    rates are constant between maturities, and the last holds for ever.
    """
    if hasattr(interest, "items"):
        points = list(interest.items())
        maturities = _numbers("interest's maturities", [maturity for maturity, _ in points])
        spots = _numbers("interest", [spot for _, spot in points])
    else:
        spots = np.atleast_1d(_numbers("interest", interest))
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


def _numbers(name: str, values: Any) -> FloatArray:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim > 1 or numbers.size == 0 or not np.isfinite(numbers).all():
        raise MortcoreError(
            f"{name} is {values!r:.60}. Give a number or a list of numbers, with none missing."
        )
    return numbers
