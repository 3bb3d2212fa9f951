"""The Benefit contract: a schedule of payments, and who must be alive for each.

Every term of a pension or an insurance becomes payments here, and nowhere else. A *policy* is one
row of terms with its lives. Times are in years from the valuation date.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.contracts import Conventions, Terms
from mortcore.actuarial.interest import accrued

SLACK = 1e-9
"""Times this close are one time, so that 0.1 + 0.2 years hold as many payments as 0.3."""
_NODES = 12  # of Gauss's rule, which then integrates a force of up to 10 to rounding error


class Payments(NamedTuple):
    """Series of payments, in each of which one follows another at intervals of a year.

    The fields but `growth` are numbers or arrays that broadcast to (series, policies).
    """

    tested: Any
    """When the lives must be alive for the first payment."""
    paid: Any
    """When the first payment is made."""
    in_arrears: Any
    """If so, a payment as a year ends counts in the cash flow of that year."""
    count: Any
    """The number of payments, which is infinite if they are for life."""
    amount: Any
    """Payment k is `amount * growth[curve, rises + k]`."""
    curve: Any = 0
    rises: Any = 0
    growth: FloatArray | None = None
    """`None` if the payments are level."""


class Benefit(NamedTuple):
    """Payments, and the share of them that is due in each state of a policy's lives."""

    payments: Payments
    while_alive: Any = 1.0
    """The share while the status lasts, which is while all its lives are alive."""
    to_spouse: Any = 0.0
    """The share while the spouse is alive and the status has ended."""
    tested_once: bool = False
    """Whether a whole series is certain once the lives have passed its first test."""

    @property
    def last_test(self) -> float:
        """The latest time at which any life must be alive."""
        tested, count = self.payments.tested, 1.0 * self.payments.count
        return np.max(np.where(count > 0, tested + (0 if self.tested_once else count - 1), 0))


@dataclass(frozen=True)
class Schedule:
    """Makes the benefits of some policies."""

    terms: Terms
    conventions: Conventions
    ages: list[Any]
    """Those of each life. Survival bends at birthdays, which continuous payments must know."""
    years: int
    """The length of a curve of growth that covers every payment."""

    def annuity(self) -> Iterator[Benefit]:
        """A pension, with its guarantee, spouse's pension, lump sum and death benefit."""
        terms, revalued = self.terms, self._revaluation()
        pension = self._pension(terms.amount * revalued)
        to_spouse, guaranteed = terms.spouse_share * terms.married, any_of(terms.guarantee)
        if guaranteed:
            certain = pension(self._with_rises(self._instalments(0, terms.guarantee)))
            yield Benefit(certain._replace(tested=terms.deferral), tested_once=True)
            for payments in self._while_alive(terms.guarantee, terms.term, self._with_rises):
                yield Benefit(pension(payments))
        # The spouse's pension runs beside any guarantee. Otherwise one benefit serves both lives.
        if not guaranteed or any_of(to_spouse):
            for payments in self._while_alive(0, terms.term, self._with_rises):
                yield Benefit(pension(payments), float(not guaranteed), to_spouse)
        if any_of(terms.lump_sum):
            yield _single(terms.deferral, terms.lump_sum * revalued)
        if any_of(terms.death_benefit):
            yield from self._death_benefit()

    def reversionary_annuity(self) -> Iterator[Benefit]:
        """The spouse's pension alone."""
        return (benefit._replace(while_alive=0.0) for benefit in self.annuity())

    def endowment(self) -> Iterator[Benefit]:
        """One payment at the end of the term."""
        yield _single(self.terms.term, self.terms.amount)

    def insurance(self) -> Iterator[Benefit]:
        """A payment when the status ends, by A = 1 - d ä, which holds under every rule.

        It is worth the amount at the start of cover, less the interest on it while the status
        lasts, and less the amount again if the status outlasts the cover.
        """
        terms, forces = self.terms, self.conventions.forces
        end = terms.deferral + terms.term

        def as_interest(payments: Payments) -> Payments:
            times = np.add.outer(terms.deferral + payments.paid, np.arange(self.years))
            if self.conventions.continuous:
                interest = -forces[np.minimum(times.astype(int), len(forces) - 1)]
            else:
                ends = np.clip(times + 1 / self.conventions.periods, None, np.maximum(end, times))
                interest = np.expm1(accrued(forces, times) - accrued(forces, ends))
                interest *= self.conventions.periods
            curves = np.arange(np.size(payments.paid)).reshape(np.shape(payments.paid))
            amount, growth = payments.amount * terms.amount, interest.reshape(-1, self.years)
            return payments._replace(amount=amount, curve=curves, rises=0, growth=growth)

        yield _single(terms.deferral, terms.amount)
        if np.isfinite(end):
            yield _single(end, -terms.amount)
        for payments in self._while_alive(0, terms.term, as_interest):
            times = terms.deferral + payments.paid
            yield Benefit(payments._replace(tested=times, paid=times))

    def _death_benefit(self) -> Iterator[Benefit]:
        """As each period ends, it pays if the member began it, and takes back if they end it.

        Cover runs from the valuation date. The periods are those of the pension, counted back
        from retirement, so the first and the last may be short.
        """
        terms, periods = self.terms, self.conventions.periods
        end = terms.deferral + terms.term
        if self.conventions.continuous:
            cover = Terms(amount=terms.death_benefit, term=end)
            yield from Schedule(cover, self.conventions, self.ages, self.years).insurance()
            return
        # The whole periods run from `first` to `last`. A short one may come before and after them.
        first = np.maximum(terms.deferral - np.floor(terms.deferral * periods + SLACK) / periods, 0)
        last = terms.deferral + np.floor(terms.term * periods + SLACK) / periods
        starts = first + np.arange(periods)[:, None] / periods
        stops, cut = starts + 1 / periods, np.isfinite(end) & (last < end - SLACK)
        for start, stop, count in (
            (0.0, first, first > SLACK),
            (starts, stops, np.floor(end - stops + SLACK) + 1),
            (np.where(cut, last, 0), np.where(cut, end, 0), cut),
        ):
            if any_of(count):
                yield Benefit(Payments(start, stop, True, count, terms.death_benefit))
                yield Benefit(Payments(stop, stop, True, count, -terms.death_benefit))

    def _instalments(self, first: Any, last: Any) -> Payments:
        """1 a year from `first` to `last`, as a series for each date in the year.

        These times count from retirement. A payment in advance counts if it is before an end,
        and one in arrears if it is not after.
        """
        arrears, periods = self.conventions.in_arrears, self.conventions.periods
        offsets, amounts = (np.arange(periods)[:, None] + arrears) / periods, np.array(1 / periods)
        if self.conventions.continuous:
            offsets, amounts = self._gauss_points()
        slack = SLACK if arrears else -SLACK
        skipped, ended = (np.maximum(np.ceil(end - offsets + slack), 0) for end in (first, last))
        times = offsets + skipped
        return Payments(times, times, arrears, ended - skipped, amounts)

    def _gauss_points(self) -> tuple[FloatArray, FloatArray]:
        """Times in a year of payments, and weights, that integrate between all its bends."""
        terms, now = self.terms, self.conventions.now
        bends = [0.0, -now, *(-age for age in self.ages)]
        offsets = [bend - terms.deferral for bend in bends]
        offsets += [0.0, self._first_rise(), terms.guarantee, np.nan_to_num(terms.term, posinf=0)]
        edges = np.sort(np.column_stack(np.broadcast_arrays(*offsets)) % 1)
        half = np.diff(edges, append=1).T / 2
        used = half.max(axis=1) > SLACK / 1000
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        points = edges.T[used] + half[used] * (nodes[:, None, None] + 1)
        shape = -1, len(edges)
        return points.reshape(shape), (half[used] * weights[:, None, None]).reshape(shape)

    def _while_alive(
        self, first: Any, last: Any, sized: Callable[[Payments], Payments]
    ) -> Iterator[Payments]:
        """The instalments from `first` to `last`, in the amounts that `sized` gives them.

        Under Woolhouse's rule, present values are linear within a year of payments, or within the
        part of it that is paid. So each instalment is shared between the two ends of that time.
        """
        if self.conventions.fractional != "woolhouse":
            yield sized(self._instalments(first, last))
            return
        # There may be a part-year first, then the whole years, and then another part-year.
        begun = np.minimum(np.ceil(first - SLACK), last)
        ended = np.maximum(np.floor(last + SLACK), begun)
        ended_part = (np.where(np.isfinite(last), end, 0) for end in (ended, last))
        for left, end in (first, begun), (begun, ended), ended_part:
            if not any_of(end - left > SLACK):
                continue
            payments, width = sized(self._instalments(left, end)), np.clip(end - left, SLACK, 1)
            count = payments.count.max(axis=0)
            amount, later = payments.amount * (payments.count > 0), (payments.paid - left) / width
            for time, share, closes in (left, 1 - later, False), (left + width, later, True):
                moved = Payments(time, time, closes, count, amount * share, *payments[5:])
                yield _added_up(moved)

    def _first_rise(self) -> Any:
        """The years from retirement to the first rise in payment: above 0, and at most 1."""
        if (month := self.conventions.rise_month) is None:
            return 1.0
        wait = (month - 1) / 12 - self.conventions.now % 1 - self.terms.deferral
        return wait + np.floor(SLACK - wait) + 1

    def _with_rises(self, instalments: Payments) -> Payments:
        """Count the rises so far. A payment in arrears on the day of one is for the time before."""
        slack = -SLACK if instalments.in_arrears else SLACK
        rises = np.floor(instalments.paid - (self._first_rise() - slack - 1))
        return instalments._replace(rises=np.maximum(rises, 0))

    def _pension(self, amount: Any) -> Callable[[Payments], Payments]:
        """What turns instalments of 1 a year from retirement into each policy's own."""
        terms = self.terms
        # There is a curve of growth for each index, and then one for each fixed rate.
        rates = np.unique(terms.escalation)
        indices = [
            np.take(each, range(self.years), mode="clip") for each in self.conventions.indices
        ]
        rises = np.vstack([*indices, np.repeat(rates[:, None], self.years, axis=1)])
        with np.errstate(over="ignore"):
            growth = np.cumprod(1.0 + np.column_stack([np.zeros(len(rises)), rises]), axis=1)
        curve, entry = len(indices) + rates.searchsorted(terms.escalation), np.array(0)
        if any_of(indexed := terms.escalation_index >= 0):
            # A rise takes the index's entry for the year that has just ended.
            ended = np.ceil(terms.deferral + self._first_rise() - SLACK) - 1
            entry = np.where(indexed, np.maximum(ended, 0), 0).astype(int)
            curve = np.where(indexed, terms.escalation_index, curve)
            amount = amount / growth[curve, entry]

        def pension(instalments: Payments) -> Payments:
            _, paid, in_arrears, count, share, _, rises, _ = instalments
            times, size = terms.deferral + paid, share * amount
            return Payments(times, times, in_arrears, count, size, curve, entry + rises, growth)

        return pension

    def _revaluation(self) -> Any:
        """The growth of a deferred pension up to retirement."""
        terms = self.terms
        growth = terms.deferral * np.log1p(terms.revaluation) if any_of(terms.revaluation) else 0.0
        for number, rises in enumerate(self.conventions.indices):
            indexed = accrued(np.log1p(rises), np.asarray(terms.deferral))
            growth = np.where(terms.revaluation_index == number, indexed, growth)
        return np.exp(growth)


def any_of(values: Any) -> bool:
    """Whether any value is not zero. For one number, it is far quicker than `np.any`."""
    return bool(values.any() if isinstance(values, np.ndarray) else values)


def _single(time: Any, amount: Any) -> Benefit:
    """One payment, to those who are alive at its time."""
    return Benefit(Payments(time, time, False, 1, amount))


def _added_up(payments: Payments) -> Payments:
    """Series that share their times, as two: those before a year's rise, and those after it."""
    if np.ndim(payments.curve) == 2:  # each has a curve of its own
        return payments
    fewest = np.min(np.where(payments.amount != 0, payments.rises, payments.rises.max(0)), axis=0)
    raised = payments.rises > fewest
    groups = [~raised, raised] if (raised & (payments.amount != 0)).any() else [~raised]
    amounts = np.array([(payments.amount * group).sum(axis=0) for group in groups])
    return payments._replace(amount=amounts, rises=fewest + np.arange(len(groups))[:, None])
