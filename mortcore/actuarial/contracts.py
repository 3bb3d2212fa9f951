"""An annuity, an insurance or an endowment, as amounts that are due if a status is alive."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_HORIZON, one_of, whole_number
from mortcore.actuarial.terms import accrued, number
from mortcore.errors import MortcoreError

Frequency = int | Literal["continuous"]
Fractional = Literal["constant", "udd", "woolhouse"]
Timing = Literal["due", "immediate"]

_NODES = 12  # of Gauss's rule, which then integrates a force of up to 10 to rounding error
_SLACK = 1e-9  # of a year, so that 0.1 + 0.2 years hold as many payments as 0.3


class Payments(NamedTuple):
    """`amounts` that are paid at `times` if the status is then alive."""

    times: FloatArray
    amounts: FloatArray


@dataclass(frozen=True)
class Contract:
    """The checked terms of a benefit of 1. Times are in years from the valuation date."""

    benefit: Literal["annuity", "insurance", "endowment"]
    forces: FloatArray
    timing: Timing = "due"
    frequency: Frequency = 1
    deferral: float = 0
    term: float | None = None
    fractional: Fractional = "constant"
    escalation: float = 0
    guarantee: float = 0

    def __post_init__(self) -> None:
        one_of("timing", self.timing, ("due", "immediate"))
        one_of("fractional", self.fractional, ("constant", "udd", "woolhouse"))
        if not (isinstance(self.frequency, str) and self.frequency == "continuous"):
            whole_number('frequency (if not "continuous")', self.frequency, 1, 366)
        number("deferral", self.deferral, 0, MAX_HORIZON)
        number("escalation", self.escalation, -0.5, 0.5, "Write 3% a year as 0.03.")
        number("guarantee", self.guarantee, 0, MAX_HORIZON)
        if self.term is not None or self.benefit == "endowment":
            advice = f"Give the years that it lasts, above 0 and up to {MAX_HORIZON:,}."
            if self.guarantee > number("term", self.term, 1e-6, MAX_HORIZON, advice):
                raise MortcoreError(
                    f"The guarantee of {self.guarantee:g} years is longer than the term of "
                    f"{self.term:g}. Shorten it, or lengthen the term."
                )

    def discount(self, times: FloatArray) -> FloatArray:
        """The value now of 1 at each of `times`."""
        return np.exp(-accrued(self.forces, times))

    def until(self, years: float, kinks: list[float]) -> Payments:
        """All that is due in the first `years` after the deferral.

        Survival bends once a year at each of `kinks`, which only continuous payments need know.
        """
        start = np.array([float(self.deferral)])
        if self.benefit == "endowment":
            return Payments(start + years, np.ones(1))
        if self.benefit == "insurance":
            # It is worth 1 at the start, less the interest on that while the status lives.
            ends = Payments(start + np.array([0, years]), np.array([1.0, -1.0]))
            if self.term is None:
                ends = Payments(start, np.ones(1))
            return _together(ends, self.between(0, years, kinks))
        certain = self._instalments(0, self.guarantee, kinks)
        worth = certain.amounts @ self.discount(certain.times) / self.discount(start)
        return _together(Payments(start, worth), self.between(self.guarantee, years, kinks))

    def between(self, first: float, last: float, kinks: list[float]) -> Payments:
        """The regular payments from `first` to `last` years after the deferral."""
        paid = self._instalments(first, last, kinks)
        if self.fractional != "woolhouse" or not len(paid.times):
            return paid
        # The 11/24 rule: within a year of payments, their present value is linear in time.
        times, year = paid.times - self.deferral, self._year_of(paid.times)
        left, right = np.maximum(year, first), np.minimum(year + 1, last)
        later = paid.amounts * (times - left) / (right - left)
        sides = np.append(left, right) + self.deferral
        return Payments(sides, np.append(paid.amounts - later, later))

    def _year_of(self, times: FloatArray) -> FloatArray:
        """The whole years from the deferral to the period that each payment is for."""
        arrears = self.timing == "immediate" and self.frequency != "continuous"
        return np.floor(times - self.deferral + (-_SLACK if arrears else _SLACK))

    def _instalments(self, first: float, last: float, kinks: list[float]) -> Payments:
        if isinstance(self.frequency, str):
            start, end = self.deferral + first, self.deferral + last
            edges = np.union1d([start, end], yearly([0, self.deferral, *kinks], start, end))
            nodes, shares = np.polynomial.legendre.leggauss(_NODES)
            half = np.diff(edges)[:, None] / 2
            times, amounts = (
                (edges[:-1, None] + half * (nodes + 1)).ravel(),
                (half * shares).ravel(),
            )
            if self.benefit == "insurance":
                amounts *= -self.forces[np.minimum(times.astype(int), len(self.forces) - 1)]
        else:
            counts = np.array([first, last]) * self.frequency
            due = self.timing == "due"
            periods = np.arange(
                *(np.ceil(counts - _SLACK) if due else np.floor(counts + _SLACK) + 1)
            )
            times = self.deferral + periods / self.frequency
            amounts = np.full(len(times), 1 / self.frequency)
            if self.benefit == "insurance":
                ends = self.deferral + np.minimum((periods + 1) / self.frequency, last)
                amounts = np.expm1(accrued(self.forces, times) - accrued(self.forces, ends))
        return Payments(times, amounts * (1 + self.escalation) ** self._year_of(times))


def yearly(offsets: list[float], start: float, end: float) -> FloatArray:
    """The times between `start` and `end` that are whole years away from any of `offsets`."""
    times = np.add.outer(np.mod(offsets, 1), np.arange(math.floor(start), math.ceil(end))).ravel()
    return times[(start + _SLACK < times) & (times < end - _SLACK)]


def _together(*parts: Payments) -> Payments:
    return Payments(*map(np.concatenate, zip(*parts, strict=True)))
