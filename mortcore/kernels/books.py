"""Values pensions member by member, on one table of hazards. Every inner loop runs over years.

`hazards[row, k]` is the hazard that a life of the age `row`, as the first year begins, has met k
years later. A life between two rows spends part of each year on either one's rates.
"""

import math
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels._elementary import CERTAIN, decay
from mortcore.kernels._jit import adding_freely, inlined, kernel, prefer_wide_vectors

ROW, AMOUNT, DEFERRAL, ESCALATION, SPOUSE_ROW, SHARE = range(6)
"""The columns of `members`."""
CONSTANT, UDD, WOOLHOUSE = range(3)
EXTINCT = 28.0
"""The hazard that leaves under one life in 10¹², where payments stop."""

_TAIL = 200  # years past a table's last row
_LANES = 8
_SLACK = 1e-9
_CURVES = 8  # the first rows of the workspace keep the growth at this many rates of escalation
_OWN, _SPOUSE, _DISCOUNT, _FLOWS = range(_CURVES, _CURVES + 4)
_HASH_BITS, _GOLDEN = 18, np.uint64(0x9E3779B97F4A7C15)
_index: Any = np.uint64  # a signed index is tested for wrapping, which stops the vectors


@kernel
def accumulate(rates: FloatArray, cells: IntArray, hazards: FloatArray) -> None:
    """Fill `hazards`, given that the life in `row` has `rates[cells[row, k]]` in its k-th year."""
    for row in range(len(cells)):
        total = hazards[row, 0] = 0.0
        for k in range(cells.shape[1]):
            rate = rates[_index(cells[row, k])]
            total += CERTAIN if rate > CERTAIN else rate
            hazards[row, k + 1] = total


@kernel
def cohort_hazards(table: FloatArray) -> FloatArray:
    """The `hazards` of an age × year table of rates; NaN where it ends before a life does."""
    rows = len(table)
    hazards = np.zeros((rows, rows + _TAIL))
    for row in range(rows):
        for k in range(hazards.shape[1] - 1):
            year = min(k, rows - 1 - row)
            rate = table[row + year, year] if year < table.shape[1] else math.nan
            hazards[row, k + 1] = hazards[row, k] + (min(rate, CERTAIN) if rate >= 0 else math.nan)
    return hazards


@adding_freely
def _pay(
    work: FloatArray, curve: int, share: float, amount: float, first: int, count: int
) -> float:
    """Add what is expected to the cash flows from the year `first`, and give the value of 1."""
    worth = 0.0
    for k in range(_index(count)):
        own = work[_OWN, k]
        paid = work[curve, k] * (own + share * work[_SPOUSE, k] * (1 - own))
        work[_FLOWS, _index(first) + k] += amount * paid
        worth += paid * work[_DISCOUNT, k]
    return worth


@inlined
def _survive(
    hazards: FloatArray, row: float, now: float, time: float, rule: int, count: int, out: FloatArray
) -> None:
    """Set `out[k]` to the chance that a life alive at `now` is alive at `time + k`."""
    prefer_wide_vectors()
    young, first = int(row), int(time)
    old, past = min(young + 1, len(hazards) - 1), row - young
    before = min(time - first, 1 - past)  # of the last year, the part before the birthday
    after = time - first - before
    lived = min(now, 1 - past)
    if rule != UDD:
        met = lived * hazards[young, 1] + (now - lived) * hazards[old, 1]
        for k in range(_index(count)):
            year, later = _index(first) + k, _index(first + 1) + k
            hazard = (1 - past - before) * hazards[young, year] + before * hazards[young, later]
            hazard += (past - after) * hazards[old, year] + after * hazards[old, later]
            out[k] = decay(hazard - met)
        return
    alive = 1.0
    for k in range(first + count):
        q = 1 - decay(hazards[young, k + 1] - hazards[young, k])
        next_q = 1 - decay(hazards[old, k + 1] - hazards[old, k])
        if k == 0:
            alive /= (1 - (past + lived) * q) * (1 - (now - lived) * next_q)
        else:
            alive /= 1 - past * q
        if k >= first:
            out[k - first] = alive * (1 - (past + before) * q) * (1 - after * next_q)
        alive *= (1 - q) * (1 - past * next_q)


@inlined
def _instalment(number: int, frequency: int, due: bool, rule: int) -> tuple[float, float, bool]:
    """When in its year a payment falls, its share, and whether it closes a period."""
    if rule != WOOLHOUSE or frequency == 1:
        return (number + (not due)) / frequency, 1 / frequency, not due
    late = (frequency + (-1 if due else 1)) / (2 * frequency)
    return float(number), late if number else 1 - late, number == 1


@inlined
def _years_left(hazards: FloatArray) -> IntArray:
    """For each row, how long a life between it and the next can last."""
    ends = np.empty(len(hazards), np.int64)
    for row in range(len(hazards)):
        ends[row] = 0
        while ends[row] < hazards.shape[1] - 2 and not hazards[row, ends[row]] > EXTINCT:
            ends[row] += 1
        if row:
            ends[row - 1] = max(ends[row - 1], ends[row]) + 1
    return ends


@inlined
def _nearness(row: float, step: int, time: float, later: int) -> float:
    """How much of a life between two rows goes to the one `step` up, in the year `later`.

    With these weights, the hazard between whole ages and years is interpolated exactly.
    """
    past, part = row % 1, time % 1
    older = max(past + part - 1, 0.0) / part if later else min(past, 1 - part) / (1 - part)
    return older if step else 1 - older


@inlined
def _add_to_pool(
    pool: FloatArray, slots: IntArray, one: float, other: float, time: float, paid: FloatArray
) -> None:
    """Share present values among the whole ages and years on either side of their own."""
    for corner in range(8 if time % 1 else 4):
        a, b, later = corner & 1, corner >> 1 & 1, corner >> 2
        share = time % 1 if later else 1 - time % 1
        share *= _nearness(one, a, time, later) * _nearness(other, b, time, later)
        if share > 1e-13:
            slot, first = slots[int(one) + a, int(other) + b], _index(int(time) + later)
            for k in range(_index(len(paid))):
                pool[slot, first + k] += share * paid[k]


@kernel
def run_book(
    hazards: FloatArray,
    members: FloatArray,
    forces: FloatArray,
    terms: tuple[int, bool, int, float],
    values: FloatArray,
    flows: FloatArray,
    luck: FloatArray,
    slots: IntArray,
    pool: FloatArray,
) -> None:
    """`pension_book` without its checks, and with values for an amount of 1.

    `terms` are the frequency, whether payments are due, the rule, and the part of the first year
    that has passed. Unless `luck` is empty, a member and a spouse each live while their chance of
    doing so exceeds theirs. Unless `pool` is, `pool[slots[a, b], k]` gains the present value that
    depends on rows a and b both lasting to year k; the row after the last never dies.
    """
    prefer_wide_vectors()
    frequency, due, rule, now = terms
    span = hazards.shape[1]
    ends, steady = _years_left(hazards), min(len(forces), span) - 1
    work = np.zeros((_CURVES + 7, max(span, _CURVES)))
    discount, worth, yearly, rises = work[_DISCOUNT], work[-1], work[-2], work[-3]
    yearly[0], met = 1.0, 0
    for year in range(1, span):
        yearly[year] = yearly[year - 1] * math.exp(-forces[min(year - 1, steady)])
    for number in range(min(frequency, 2) if rule == WOOLHOUSE else frequency):
        phase, part, closes = _instalment(number, frequency, due, rule)
        discounted = math.nan
        for i in range(len(members)):
            row, other, share = members[i, ROW], members[i, SPOUSE_ROW], members[i, SHARE]
            wait, amount = members[i, DEFERRAL] + phase, members[i, AMOUNT] * part
            time = now + wait
            end = max(ends[int(row)], ends[int(other)] if share else 0)
            end = span if len(pool) else end  # a path's lives may outlast the central ones
            count = min(-((int(time) - end) // _LANES) * _LANES, span - 1 - int(time))
            if count <= 0:
                continue

            curve = -1
            for known in range(min(met, _CURVES)):
                curve = known if rises[known] == members[i, ESCALATION] else curve
            if curve < 0:
                curve, met = met % _CURVES, met + 1
                rises[curve], fall = members[i, ESCALATION], -math.log1p(members[i, ESCALATION])
                for k in range(span):
                    work[curve, k] = decay(np.int32(k) * fall)
            if wait != discounted:
                discounted, whole = wait, _index(wait)
                within = decay((wait - whole) * forces[steady])
                for k in range(_index(span) - whole):
                    discount[k] = yearly[whole + k] * within
                for k in range(_index(max(steady - int(wait), 0))):
                    discount[k] = yearly[whole + k] * decay((wait - whole) * forces[whole + k])

            for life in range(2 if share else 1):
                alive = work[_SPOUSE if life else _OWN]
                _survive(hazards, other if life else row, now, time, rule, count, alive)
                for k in range(count if len(luck) else 0):
                    alive[k] = alive[k] > luck[i, life]
            first = int(max(time + (-_SLACK if closes else _SLACK), 0.0))
            values[i] += part * _pay(work, curve, share, amount, first, count)

            # The pension while the member lives, the spouse's, and less that while both do.
            for term in range((3 if share else 1) if len(pool) else 0):
                scale = amount * (1.0 if term == 0 else share if term == 1 else -share)
                for k in range(count):
                    chance = 1.0 if term == 1 else work[_OWN, k]
                    chance *= 1.0 if term == 0 else work[_SPOUSE, k]
                    worth[k] = scale * chance * work[curve, k] * discount[k]
                one, two = other if term == 1 else row, other if term == 2 else len(hazards)
                _add_to_pool(pool, slots, one, two, time, worth[:count])
    for year in range(span):
        flows[year] = work[_FLOWS, year]


@kernel
def merge_alike(columns: tuple[FloatArray, ...], places: IntArray) -> FloatArray:
    """`members` from its columns, with one row for all who differ only in amount, at `places`."""
    members, member = np.empty((len(places), len(columns))), np.empty(len(columns))
    bits, merged_bits = member.view(np.uint64), members.view(np.uint64)
    seen, count = np.full(2**_HASH_BITS, -1, np.int32), 0
    for i in range(len(places)):
        code = np.uint64(0)
        for column in range(len(columns)):
            member[column] = columns[column][i]
            if column != AMOUNT:
                code = (code ^ bits[column] ^ (bits[column] >> np.uint64(32))) * _GOLDEN
        slot, alike = np.int64(code >> np.uint64(64 - _HASH_BITS)), False
        has_room = count < len(seen) // 8
        while (has_room or count < 0.9 * i) and seen[slot] >= 0:  # else hardly any are alike
            alike = True
            for column in range(len(columns)):
                alike &= column == AMOUNT or bits[column] == merged_bits[seen[slot], column]
            if alike:
                break
            slot = (slot + 1) % 2**_HASH_BITS
        if alike:
            places[i] = seen[slot]
            members[places[i], AMOUNT] += member[AMOUNT]
            continue
        if has_room:
            seen[slot] = count
        for column in range(len(columns)):
            members[count, column] = member[column]
        places[i], count = count, count + 1
    return members[:count]


@kernel
def pooled_totals(
    rates: FloatArray,
    cells: IntArray,
    central: FloatArray,
    now: float,
    pairs: IntArray,
    pool: FloatArray,
) -> FloatArray:
    """A pool's value on each row of `rates`, by how survival departs from the `central` hazards."""
    prefer_wide_vectors()
    rows, span = central.shape
    hazards, ratios = np.empty((rows, span)), np.ones((rows + 1, span))
    totals, sums = np.empty(len(rates)), np.empty(span)
    for path in range(len(rates)):
        accumulate(rates[path], cells, hazards)
        for row in range(rows):
            met = now * (hazards[row, 1] - central[row, 1])
            for k in range(span):
                excess = hazards[row, k] - central[row, k] - met
                ratios[row, k] = decay(-EXTINCT if excess < -EXTINCT else excess)
        sums[:] = 0.0
        for slot in range(len(pairs)):
            a, b, years = pairs[slot, 0], pairs[slot, 1], pairs[slot, 2]
            for k in range(years):
                sums[k] += pool[slot, k] * ratios[a, k] * ratios[b, k]
        totals[path] = sums.sum()
    return totals


@kernel
def pension_book(
    hazards: FloatArray,
    members: FloatArray,
    forces: FloatArray,
    values: FloatArray,
    frequency: int = 1,
    due: bool = True,
) -> float:
    """The total value of pensions for life, with each member's in `values`.

    A row of `members` is the row in `hazards`, the yearly amount, the deferral, the escalation,
    the spouse's row and the spouse's share. Rows and deferrals may have fractions.
    """
    last = len(hazards) - 1
    sound = members.shape == (len(values), 6) and len(forces) > 0 and hazards.shape[1] > 1
    for i in range(len(members) if sound else 0):
        sound &= 0 <= members[i, ROW] <= last and 0 <= members[i, DEFERRAL] < 1e9
        sound &= members[i, SHARE] == 0 or 0 <= members[i, SPOUSE_ROW] <= last
    if not (sound and frequency >= 1 and frequency % 1 == 0):
        values[:] = math.nan
        return math.nan
    units, flows = np.zeros(len(values)), np.zeros(hazards.shape[1])
    none, no_slots = np.zeros((0, 0)), np.zeros((0, 0), np.int64)
    terms: Any = np.int64(frequency), bool(due), np.int64(CONSTANT), 0.0
    run_book(hazards, members, forces, terms, units, flows, none, no_slots, none)
    for i in range(len(values)):
        values[i] = units[i] * members[i, AMOUNT]
    return values.sum()
