"""The one loop that values payments on lives.

`hazards[row, k]` is the hazard that a life of the whole age `row`, as the valuation year begins,
has met k years later. A life between two rows spends part of each year on either one's rates.
Times are in years from the valuation date, which is `now` years into its calendar year.

On several `paths`, year k of path p is at `k * paths + p` in every array that is by year, and the
processor's vectors run across paths. If `paths` is `None` there is one, Numba drops the loops over
paths, and the vectors run along the years. It likewise drops the code for any other `None`.
"""

import math
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels._elementary import CERTAIN, decay
from mortcore.kernels._jit import adding_freely, inlined, kernel, unsigned, vectorise_freely

TESTED, PAID, YEAR, COUNT, AMOUNT, CURVE, RISES = range(7)
"""The fields of a yearly series of payments, which `actuarial.benefits.Payments` explains."""
EXTINCT = 28.0
"""The hazard that leaves under one life in 10¹²."""
LANES = 8
"""Loops run to a multiple of this many years, since vectors are quicker than what is left over."""
WORK_ROWS = 3
"""The workspace has this many rows for survival, and then one of discount factors a series."""

_STATUS, _OTHER, _KNOWN = range(WORK_ROWS)
_LEAST_SURVIVAL = 1e-30  # keeps a ratio of chances defined where q is 1
_int: Any = np.int64  # Numba would compile a helper afresh for a literal


@inlined
def rate_in(rates: FloatArray, year: int) -> float:
    """A year's force of mortality, where the last holds for ever; NaN if it is negative."""
    rate = rates[min(year, len(rates) - 1)]
    return min(rate, 1e100) if rate >= 0 else math.nan  # certain death stays finite


@inlined
def perpetuity(level: float, loss: float) -> float:
    """The sum of `level` and of all that follow it, if each is less by the share `loss`."""
    return 0.0 if level == 0 else level * math.inf if loss <= 0 else level / loss


@kernel
def accumulate(rates: FloatArray, cells: IntArray, first: int, hazards: FloatArray) -> None:
    """Fill `hazards[row, k, p]` from path `first` on. In year k, `row` is in `cells[row, k]`."""
    vectorise_freely()
    for row in range(len(cells)):
        hazards[row, 0] = 0.0
        for k in range(cells.shape[1]):
            cell = cells[row, k]
            for p in range(unsigned(hazards.shape[2])):
                rate = rates[cell, unsigned(first) + p]
                hazards[row, k + 1, p] = hazards[row, k, p] + (CERTAIN if rate > CERTAIN else rate)


@inlined
def _survive(
    hazards: FloatArray, uniform: Any, paths: Any, work: FloatArray, life: Any, when: Any
) -> None:
    """Set a row of `work` to the chances of being alive at a time, and yearly after it.

    The force is constant in each cell, unless `_spread_deaths` has filled `uniform`.
    """
    vectorise_freely()
    (number, row, multiplier), (now, time, count, slot) = life, when
    width, young, first = unsigned(1 if paths is None else paths), int(row), int(now + time)
    past, part = row - young, now + time - first
    before = min(part, 1 - past)  # of the last year, the part before the birthday
    after, lived, old = part - before, min(now, 1 - past), young + (past > 0)
    # The hazard is a mean of three: the younger row's as the year ends, the older row's as it
    # begins, and then the younger's as it begins or, after the birthday, the older's as it ends.
    side, step = (old, width) if after > 0 else (young, unsigned(0))
    one, two, three = before, past - after, 1 - past - before + after
    met = lived * hazards[young, width] + (now - lived) * hazards[old, width]
    for k in range(unsigned(count)):
        for p in range(width):
            at = (unsigned(first) + k) * width + p
            if uniform is not None:
                chance = 1 - past - before + (past + before) * uniform[number, 1, at]
                chance *= (1 - after + after * uniform[number, 2, at]) * uniform[number, 0, at]
            else:
                if paths is not None:
                    met = lived * hazards[young, width + p]
                    met += (now - lived) * hazards[old, width + p]
                hazard = one * hazards[young, at + width] - met + two * hazards[old, at]
                chance = decay(multiplier * (hazard + three * hazards[side, at + step]))
            work[slot, k * width + p] = chance


@inlined
def _spread_deaths(
    hazards: FloatArray, uniform: FloatArray, width: Any, life: Any, now: float
) -> None:
    """Prepare a life's survival with deaths spread uniformly over each year of age.

    For each year, `uniform` gets the chance of reaching the last birthday before it, as if that
    year's rate had held since, and then 1 - q before and after the birthday within it.
    """
    vectorise_freely()
    number, row, multiplier = life
    young, size = int(row), unsigned(hazards.shape[1]) - width
    past = row - young
    lived = min(now, 1 - past)
    for side in range(2):
        age = young + side * (past > 0)
        for at in range(size):
            rate = hazards[age, at + width] - hazards[age, at]
            uniform[number, 1 + side, at] = max(decay(multiplier * rate), _LEAST_SURVIVAL)
    for p in range(width):
        start = 1 - past - lived + (past + lived) * uniform[number, 1, p]
        start *= 1 - (now - lived) + (now - lived) * uniform[number, 2, p]
        uniform[number, 0, p] = 1 / start
    for at in range(size - width):
        kept = uniform[number, 1, at] * (1 - past + past * uniform[number, 2, at])
        uniform[number, 0, at + width] = kept / (1 - past + past * uniform[number, 1, at + width])
    for at in range(size - width):
        uniform[number, 0, at + width] *= uniform[number, 0, at]


@inlined
def _draw(work: FloatArray, slot: int, count: int, draws: FloatArray, horizon: float) -> None:
    """Turn chances into 1 or 0. Past any horizon, a life drawn to reach it keeps its chances."""
    vectorise_freely()
    width = unsigned(len(draws))
    for k in range(unsigned(count)):
        for p in range(width):
            chance, known = work[slot, k * width + p], work[_KNOWN, p] if horizon > 0 else 0.0
            lasting = 1.0 if chance >= known else chance / known
            work[slot, k * width + p] = lasting if max(chance, known) > draws[p] else 0.0


@adding_freely
def _pay(
    work: FloatArray, growth: FloatArray, paths: Any, values: Any, flows: Any, series: Any, to: Any
) -> None:
    """Add the present value of a series to `values`, and its expected payments to `flows`."""
    vectorise_freely()
    (own, share, curve, rises, count, discounts), (policy, row, year, discounted) = series, to
    width, worth = unsigned(1 if paths is None else paths), 0.0
    spouse = _OTHER if share != 0 else _STATUS  # since a row that was not set may hold anything
    for k in range(unsigned(count)):
        size, discount = growth[curve, unsigned(rises) + k], work[discounts, k]
        for p in range(width):
            alive = work[_STATUS, k * width + p]
            paid = size * (own * alive + share * work[spouse, k * width + p] * (1 - alive))
            if flows is not None:
                flows[row, (unsigned(year) + k) * width + p] += paid * (
                    discount if discounted else 1
                )
            if paths is None:
                worth += paid * discount
            else:
                values[policy, p] += paid * discount
    values[policy, 0] += worth


@inlined
def _pay_for_ever(
    work: FloatArray, growth: FloatArray, paths: Any, values: FloatArray, series: Any, policy: int
) -> None:
    """Add the value of the payments after those in `work`, if its last year repeats for ever."""
    vectorise_freely()
    own, share, curve, rises, count, discounts = series
    worth = growth[curve, rises + count - 1] * work[discounts, count - 1]
    change = worth / (growth[curve, rises + count - 2] * work[discounts, count - 2])
    width = unsigned(1 if paths is None else paths)
    last = unsigned(count - 1) * width
    for p in range(width):
        one, one_before = work[_STATUS, last + p], work[_STATUS, last + p - width]
        rest = perpetuity(own * one * one, one_before - change * one)
        if share != 0:
            # The spouse's pension is one while the spouse lives, less one while both do.
            other, other_before = work[_OTHER, last + p], work[_OTHER, last + p - width]
            alone = perpetuity(other * other, other_before - change * other)
            joint = one * other
            both = perpetuity(joint * joint, one_before * other_before - change * joint)
            rest += share * (alone if both == math.inf else alone - both)
        values[policy, p] += rest * worth * change if worth != 0 else 0.0


@kernel
def value_payments(
    hazards: FloatArray,
    ends: IntArray,
    interest: FloatArray,
    lives: FloatArray,
    shares: FloatArray,
    payments: FloatArray,
    growth: FloatArray,
    settings: tuple[float, int, bool, bool, float],
    work: FloatArray,
    paths: int | None,
    uniform: FloatArray | None,
    draws: FloatArray | None,
    values: FloatArray,
    flows: FloatArray | None,
) -> None:
    """Add one benefit's present values to `values`, and its expected payments to `flows`.

    Parameters
    ----------
    hazards : (rows, years × paths)
        As above.
    ends : (rows,)
        The year from which payments for life are summed as a geometric series.
    interest : (2, years)
        The discount factor at each whole time, and the force of interest in the year after it.
    lives : (2, lives, policies)
        Each life's row and the multiplier of its force. A spouse comes after the status.
    shares : (2, policies)
        What is paid while the status lasts, and to the spouse after it has ended.
    payments : (fields, series, policies)
        The yearly series.
    growth : (curves, rises)
        The factors by which payments have grown after each number of rises.
    settings : tuple
        `now`; the number of lives in the status; whether all the payments of a series depend on
        its first test alone; whether `flows` are discounted; and the years for which `draws`
        decide, or 0 for ever.
    work : (`WORK_ROWS` + series, years × paths)
        The workspace.
    paths : int or None
        As above.
    uniform : (lives, 3, years × paths) or None
        A workspace, if deaths are spread uniformly over each year of age.
    draws : (policies, lives, paths) or None
        Uniform random numbers. A life lasts while its chance of doing so is above its own.
    values : (policies, paths)
        The present values.
    flows : (series × policies, years × paths) or None
        The payments by calendar year. If it has one row, that gets them all.
    """
    vectorise_freely()
    now, status, tested_once, discounted, horizon = settings
    span, width = interest.shape[1], unsigned(1 if paths is None else paths)
    steady, row = span - 1, 0
    while steady > 0 and interest[1, steady - 1] == interest[1, steady]:
        steady -= 1
    for number in range(payments.shape[1]):
        work[WORK_ROWS + number, span - 1] = -1.0  # the time that its discount factors are for

    for policy in range(payments.shape[2]):
        needed, end = status + (shares[1, policy] != 0), 0
        for life in range(needed):
            end = max(end, ends[int(lives[0, life, policy])])
            if uniform is not None:
                who = life, lives[0, life, policy], lives[1, life, policy]
                _spread_deaths(hazards, uniform, width, who, now)
        for number in range(payments.shape[1]):
            tested, paid = payments[TESTED, number, policy], payments[PAID, number, policy]
            amount, wanted = payments[AMOUNT, number, policy], payments[COUNT, number, policy]
            own, share = amount * shares[0, policy], amount * shares[1, policy]
            room, lifelong = span - 1 - int(now + paid), wanted > span
            count = max(end - int(now + tested), 2) if lifelong else int(wanted)
            padded = min((count + LANES - 1) & -LANES if paths is None else count, room)
            count = padded if lifelong else min(count, room)
            if count <= 0 or (own == 0 and share == 0):
                continue

            discounts, whole = WORK_ROWS + number, unsigned(paid)
            if work[discounts, span - 1] != paid:
                work[discounts, span - 1], part = paid, paid - whole
                within = decay(part * interest[1, steady])
                for k in range(unsigned(span - 1) - whole):
                    work[discounts, k] = interest[0, whole + k] * within
                for k in range(unsigned(steady - int(paid) if steady > paid else 0)):
                    within = decay(part * interest[1, whole + k])
                    work[discounts, k] = interest[0, whole + k] * within

            for life in range(needed):
                who = life, lives[0, life, policy], lives[1, life, policy]
                slot, years = _OTHER if life else _STATUS, 1 if tested_once else padded
                _survive(hazards, uniform, paths, work, who, (now, tested, years, slot))
                if draws is not None:
                    when = now, horizon, _int(1), _int(_KNOWN)
                    _survive(hazards, uniform, paths, work, who, when)
                    _draw(work, slot, years, draws[policy, life], horizon)
                if 0 < life < status:
                    for at in range(unsigned(years) * width):
                        work[_STATUS, at] *= work[_OTHER, at]
            if tested_once:
                for k in range(unsigned(count)):
                    for p in range(width):
                        work[_STATUS, k * width + p] = work[_STATUS, p]

            curve, rises = (
                int(payments[CURVE, number, policy]),
                int(payments[RISES, number, policy]),
            )
            series = own, share, curve, rises, count, discounts
            if flows is not None:
                row = number * payments.shape[2] + policy if len(flows) > 1 else 0
            to = policy, row, int(payments[YEAR, number, policy]), discounted
            _pay(work, growth, paths, values, flows, series, to)
            dead = (
                paths is None and work[_STATUS, count - 1] + work[needed - status, count - 1] == 0
            )
            if lifelong and count > 1 and not dead:
                _pay_for_ever(work, growth, paths, values, series, policy)
