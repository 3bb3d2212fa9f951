"""Values a contract on lives, by following each through the cells of its basis."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.contracts import Contract, yearly
from mortcore.actuarial.grid import ULTIMATE, Grid, Lookup, on_paths, shared_paths
from mortcore.actuarial.terms import Moment, number, valuation_time
from mortcore.errors import MortcoreError

_DECIMALS = 13  # times that differ by less are one time


class Mortal(NamedTuple):
    """A life on the valuation date."""

    grid: Grid
    age: float
    duration: float | None = None
    """Years since selection, or `None` for the ultimate rates."""


Holding = tuple[float, Sequence[Mortal]]
"""An amount of the benefit, and the lives that must all be alive for it."""


class _Walk(NamedTuple):
    """Steps of time, in each of which every life stays in one cell."""

    lengths: FloatArray
    ages: FloatArray
    """(lives, steps): the exact age as a step begins."""
    cells: IntArray
    """(3, lives, steps): the whole age, the calendar year and the duration."""
    weights: FloatArray
    """What survival to the end of a step adds to each of four sums, which `_total` explains."""


def present_value(contract: Contract, holdings: Sequence[Holding], year: Moment | None) -> Any:
    """The total value of `holdings`: a number, or an array if any basis has paths."""
    from mortcore.kernels.lives import weigh_survival

    grids = list({id(life.grid): life.grid for _, lives in holdings for life in lives}.values())
    now, paths = valuation_time(year, grids), shared_paths(*grids)
    walks = [_walk(contract, lives, now) for _, lives in holdings]
    lookups, rows = _look_up(grids, holdings, walks, math.floor(now))
    growth = math.exp(-contract.forces[-1]) * (1 + contract.escalation)
    uniform = contract.fractional == "udd"

    def measure(found: list[FloatArray], chunk: range | None) -> FloatArray:
        count = 1 if chunk is None else len(chunk)
        rates, total = _stacked(found, count), np.zeros(count)
        for (amount, _), walk, its_rows in zip(holdings, walks, rows, strict=True):
            sums, lived = np.zeros((4, count)), walk.ages - walk.cells[0]
            weigh_survival(rates, its_rows, lived, walk.lengths, walk.weights, uniform, sums)
            total += amount * _total(sums, growth)
        return total

    values = on_paths(paths, lookups, measure)[0]
    return float(values[0]) if paths is None else values


def _stacked(parts: list[FloatArray], paths: int) -> FloatArray:
    """All the cells in one array that the kernel takes, copied only if they must be."""
    if len(parts) == 1 and parts[0].shape[1] == paths:
        return np.require(parts[0], requirements=["C", "W"])
    return np.concatenate([np.broadcast_to(part, (len(part), paths)) for part in parts])


def _total(sums: FloatArray, growth: float) -> FloatArray:
    """The value so far, plus that of a last year which repeats for ever, shrinking as it does.

    The four sums are those two values, and the survival to that year's start and to its end.
    """
    so_far, last_year, start, end = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        ever = last_year / np.maximum(1 - growth * end / start, 0)
    return so_far + np.where(last_year == 0, 0, ever)


def _walk(contract: Contract, lives: Sequence[Mortal], now: float) -> _Walk:
    kinks = [-now, *(-life.age for life in lives)]  # new years and birthdays
    if contract.term is None:
        # From then on, mortality and interest are the same in every year.
        steady = max(len(contract.forces), *(life.grid.top_age + 1 - life.age for life in lives))
        years = math.ceil(max(steady - contract.deferral, contract.guarantee))
        paid = [contract.until(years, kinks), contract.between(years, years + 1, kinks)]
        marks = [(np.array([contract.deferral + end]), np.ones(1)) for end in (years, years + 1.0)]
    else:
        paid, marks = [contract.until(contract.term, kinks)], []
    sums = [*((times, amounts * contract.discount(times)) for times, amounts in paid), *marks]

    due = np.concatenate([[0.0], *(times for times, _ in sums)])
    ends = np.unique(np.append(due, yearly(kinks, 0, due.max())).round(_DECIMALS))
    weights = np.zeros((4, len(ends)))
    for row, (times, values) in zip(weights, sums, strict=False):
        np.add.at(row, np.searchsorted(ends, times.round(_DECIMALS)), values)

    starts = np.append(0, ends[:-1])
    middles = (starts + ends) / 2
    ages = np.array([[life.age] for life in lives])
    whole = np.floor(ages + middles)
    selected = np.array([[_age_at_selection(life)] for life in lives])
    cells = np.broadcast_arrays(whole, np.floor(now + middles), whole - selected)
    return _Walk(ends - starts, ages + starts, np.array(cells, dtype=np.int64), weights)


def _age_at_selection(life: Mortal) -> int:
    if life.duration is None:
        return -ULTIMATE
    advice = f"Give the years since selection, from 0 to the age of {life.age:g}."
    return math.floor(life.age - number("duration", life.duration, 0, life.age, advice) + 1e-9)


def _look_up(
    grids: list[Grid], holdings: Sequence[Holding], walks: list[_Walk], year: int
) -> tuple[list[Lookup], list[IntArray]]:
    """Each grid's distinct cells, and for every walk its rows among them all."""
    rows = [np.empty(walk.ages.shape, np.int64) for walk in walks]
    lookups, taken = [], 0
    for grid in grids:
        uses = [
            (walk.cells[:, place], its_rows[place])
            for (_, lives), walk, its_rows in zip(holdings, walks, rows, strict=True)
            for place, life in enumerate(lives)
            if life.grid is grid
        ]
        cells = np.hstack([wanted for wanted, _ in uses])
        cells[2] = np.minimum(cells[2], grid.select_period)
        keys = np.ravel_multi_index(tuple(cells - cells.min(axis=1)[:, None]), np.ptp(cells, 1) + 1)
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        ages, years, durations = cells[:, first]
        lookups.append(grid.lookup(ages, years, durations, since=year))
        for _, target in uses:
            target[:], places = taken + places[: len(target)], places[len(target) :]
        taken += len(first)
        oldest = max(int(wanted[0, 0]) for wanted, _ in uses)
        if oldest > grid.top_age and lookups[-1].q()[-1, 0] == 1:
            raise MortcoreError(
                f"Nobody reaches age {oldest} on this basis, which ends at {grid.top_age}. "
                "Correct the age, or use a table that goes further."
            )
    return lookups, rows
