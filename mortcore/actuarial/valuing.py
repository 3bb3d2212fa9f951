"""Runs the engine on some policies, whether they are one life's, a couple's or a whole book's."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_HORIZON
from mortcore.actuarial.benefits import SLACK, Benefit, Schedule
from mortcore.actuarial.cohorts import Cohorts
from mortcore.actuarial.contracts import Conventions, Lives, Terms, chosen
from mortcore.actuarial.grid import Grid, shared_paths
from mortcore.actuarial.interest import accrued
from mortcore.actuarial.paths import empty_paths

Statuses = Sequence[tuple[int, Sequence[int]]]
"""A status as a signed sum of the chances that some of a policy's lives are all alive."""

_BATCH_SERIES = 2**14  # so that a batch's arrays stay in the processor's cache
_KEPT_SERIES = 2**16  # the most whose arrays are kept from one path to the next


class Batch(NamedTuple):
    """One benefit of some policies, in the arrays that `kernels.engine.value_payments` takes."""

    policies: slice
    lives: FloatArray
    shares: FloatArray
    payments: FloatArray
    growth: FloatArray
    status: int
    tested_once: bool


class Valuation:
    """Policies with their bases, ready to be valued on the central rates or on any others.

    `benefits` is a method of `Schedule`. The last of `lives` is the spouse, if any share goes to
    one. With `to_extinction`, payments for life are followed until nobody is left, as cash flows
    need; otherwise, only until one year is like the last. No rate is looked up past `last_test`.
    """

    def __init__(
        self,
        grids: Sequence[Grid],
        lives: Sequence[Lives],
        terms: Terms,
        conventions: Conventions,
        benefits: Callable[[Schedule], Iterator[Benefit]] = Schedule.annuity,
        statuses: Statuses = ((1, (0,)),),
        *,
        to_extinction: bool = False,
        last_test: float = math.inf,
    ) -> None:
        from mortcore.kernels.engine import LANES

        self.terms, self.conventions, self.paths = terms, conventions, shared_paths(*grids)
        self._benefits, self._statuses, self.lives = benefits, statuses, lives
        reach = min(np.max(terms.deferral + terms.term), last_test)
        cohorts = Cohorts(grids, lives, conventions.now, reach)
        self.lookups, self.rates = cohorts.look_up()
        self.rows = cohorts.rows
        lifelong = np.isinf(terms.term)
        self._ends = self._ends_of(cohorts, to_extinction) * np.any(lifelong)
        fixed = np.max(terms.deferral + np.where(lifelong, terms.guarantee, terms.term))
        self.span = (max(int(self._ends.max()), math.ceil(fixed) + 2) // LANES + 2) * LANES
        """The number of calendar years in a row of hazards or of cash flows."""
        self.cells = cohorts.cells.take(range(self.span - 1), axis=1, mode="clip")
        years, forces = np.arange(self.span), conventions.forces
        discounts = np.exp(-accrued(forces, years))
        self._interest = np.array([discounts, forces.take(years, mode="clip")])

    def _ends_of(self, cohorts: Cohorts, to_extinction: bool) -> IntArray:
        """For each row, the year until which payments for life are valued one by one.

        The engine continues the last two years for ever, so nothing may change after them.
        """
        from mortcore.kernels.engine import EXTINCT

        by_year = self.rates[cohorts.cells, 0]
        curves = self.conventions.forces, *self.conventions.indices
        ends = np.maximum(cohorts.last_years, max(map(len, curves)) + 1) + 2
        if to_extinction:
            by_year = by_year * min(1, *(np.min(each.multiplier) for each in self.lives))
            surviving = np.cumsum(by_year, axis=1) <= EXTINCT
            left = np.where(surviving[:, -1], EXTINCT - by_year.sum(axis=1), 0)
            more = np.ceil(left / np.maximum(by_year[:, -1], EXTINCT / MAX_HORIZON))
            ends = surviving.sum(axis=1) + more.astype(int) + 2
        ends = np.where(np.isinf(by_year[:, -1]), np.minimum(ends, cohorts.last_years + 2), ends)
        return np.maximum(ends, np.append(ends[1:], 0))  # a life uses the next row too

    def __len__(self) -> int:
        return len(self.rows[0])

    @property
    def paths_at_once(self) -> int:
        """Enough to fill vectors and repay a call, and few enough for their random numbers."""
        if (size := self.cells.size + len(self)) < 2_048:
            return 32 * min(2_048 // size, 16)
        return 32 if len(self) < 2**17 else 8

    def only(self, policies: Any, weights: Any = 1.0) -> Valuation:
        """Some of the policies, on the same cells, with their sums of money times `weights`."""
        some = copy.copy(self)
        for cached in "kept_batches", "central":
            vars(some).pop(cached, None)
        some.terms = chosen(self.terms, policies).times(weights)
        some.lives = [chosen(each, policies) for each in self.lives]
        some.rows = [rows[policies] for rows in self.rows]
        return some

    def batches(self) -> Iterator[Batch]:
        """The benefits of a few thousand policies at a time."""
        # Roughly how many series a policy has. Woolhouse's rule adds its instalments together.
        series = 64 if self.conventions.continuous else self.conventions.periods
        if self.conventions.fractional == "woolhouse":
            series = min(series, 4)
        size, now = max(_BATCH_SERIES // series, 1), self.conventions.now % 1
        for start in range(0, len(self), size):
            policies = slice(start, start + size)
            some = [chosen(each, policies) for each in self.lives]
            rows, count = [each[policies] for each in self.rows], len(some[0].age)
            lives = _table([*rows, *(each.multiplier for each in some)]).reshape(2, -1, count)
            ages, terms = [each.age for each in some], chosen(self.terms, policies)
            for benefit in self._benefits(Schedule(terms, self.conventions, ages, self.span + 2)):
                tested, paid, in_arrears, *rest, growth = benefit.payments
                year = np.maximum(np.floor(paid + (now - SLACK if in_arrears else now + SLACK)), 0)
                payments = _table([tested, paid, year, *rest], (1, count))
                growth = np.ones((1, self.span)) if growth is None else growth
                for sign, status in self._statuses:
                    shares = _table([benefit.while_alive, benefit.to_spouse], (count,)) * sign
                    whose = lives.take([*status, -1], axis=1)
                    arrays = whose, shares, payments, growth
                    yield Batch(policies, *arrays, len(status), benefit.tested_once)

    @cached_property
    def kept_batches(self) -> list[Batch] | None:
        """The batches for use on many paths, unless they would take too much memory."""
        few = len(self) * self.conventions.periods <= _KEPT_SERIES
        return list(self.batches()) if few else None

    def hazards(self, rates: FloatArray, paths: slice | None = None) -> FloatArray:
        """The engine's hazards on some `paths` of `rates`, or on its only column."""
        from mortcore.kernels._elementary import CERTAIN
        from mortcore.kernels.engine import accumulate

        if paths is None:  # NumPy is quick enough, and spares a first valuation the compiling.
            hazards = np.zeros((len(self.cells), self.span))
            np.cumsum(np.minimum(rates[self.cells, 0], CERTAIN), axis=1, out=hazards[:, 1:])
            return hazards
        width = paths.stop - paths.start
        hazards = empty_paths(len(self.cells) * self.span, width).reshape(-1, self.span, width)
        accumulate(rates, self.cells, paths.start, hazards)
        return hazards

    def run(
        self,
        batch: Batch,
        hazards: FloatArray,
        flows: FloatArray | None,
        *,
        discounted: bool = False,
        draws: FloatArray | None = None,
        horizon: float = 0.0,
    ) -> FloatArray:
        """The values of one batch as (policies, paths). Its payments are added to `flows`."""
        from mortcore.kernels.engine import WORK_ROWS, value_payments

        _, series, count = batch.payments.shape
        paths = hazards.shape[2] if hazards.ndim == 3 else None
        hazards, values = hazards.reshape(len(hazards), -1), np.zeros((count, paths or 1))
        work = empty_paths(WORK_ROWS + series, hazards.shape[1])
        uniform = None
        if self.conventions.fractional == "udd":
            uniform = np.empty((batch.status + 1, 3, hazards.shape[1]))
        settings = self.conventions.now % 1, batch.status, batch.tested_once, discounted, horizon
        arrays = hazards, self._ends, self._interest, *batch[1:5]
        value_payments(*arrays, settings, work, paths, uniform, draws, values, flows)
        return values

    @cached_property
    def central(self) -> tuple[FloatArray, FloatArray]:
        """The result of `on_rates` for the best estimate."""
        return self.on_rates(self.rates)

    def on_rates(self, rates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each policy's value and each calendar year's cash flow, on one column of rates."""
        values, flows = np.zeros(len(self)), np.zeros((1, self.span))
        hazards = self.hazards(rates)
        for batch in self.batches():
            values[batch.policies] += self.run(batch, hazards, flows)[:, 0]
        return values, flows[0]

    def on_paths(
        self,
        rates: FloatArray,
        cash_flows: bool = False,
        draws: Callable[[slice], FloatArray] | None = None,
        horizon: float = 0.0,
    ) -> FloatArray:
        """The total on each column of `rates` as one row, or a row of cash flows for each year.

        `draws` gives the engine's random numbers for some of the columns.
        """
        rates, paths = np.require(rates, requirements=["C", "W"]), rates.shape[1]
        out = np.zeros((self.span if cash_flows else 1, paths))
        for first in range(0, paths, self.paths_at_once):
            some = slice(first, min(first + self.paths_at_once, paths))
            hazards, drawn = self.hazards(rates, some), None if draws is None else draws(some)
            flows = np.zeros((1, hazards[0].size)) if cash_flows else None
            for batch in self.kept_batches or self.batches():
                its = None if drawn is None else drawn[batch.policies]
                values = self.run(batch, hazards, flows, draws=its, horizon=horizon)
                # Unlike a sum, this adds in one order however many paths there are.
                out[0, some] += values.cumsum(axis=0)[-1]
            if flows is not None:
                out[:, some] = flows.reshape(self.span, -1)
        return out


def _table(fields: Sequence[Any], shape: tuple[int, ...] = ()) -> FloatArray:
    """Numbers and arrays, broadcast to one shape and stacked."""
    table = np.empty((len(fields), *np.broadcast(np.empty(shape), *fields).shape))
    for row, field in zip(table, fields, strict=True):
        row[...] = field
    return table
