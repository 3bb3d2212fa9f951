"""Pensions with spouses on plain arrays, and a pool of payments on many paths."""

import math
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels import engine
from mortcore.kernels._elementary import CERTAIN, decay
from mortcore.kernels._jit import kernel, unsigned, vectorise_freely
from mortcore.kernels.engine import EXTINCT, rate_in, value_payments

_ROW, _AMOUNT, _DEFERRAL, _ESCALATION, _SPOUSE_ROW, _SHARE = range(6)
_TAIL = 200  # years past a table's last row
_BATCH = 256  # members, whose payments are laid out together


@kernel
def cohort_hazards(table: FloatArray) -> FloatArray:
    """The hazard that a life of each age meets in each number of years.

    Parameters
    ----------
    table : numpy.ndarray
        Closed rates m by single age and year.

    Returns
    -------
    numpy.ndarray
        A new array by row and number of years. It is NaN where the table ends before a life does.
    """
    rows = len(table)
    hazards = np.zeros((rows, rows + _TAIL))
    for row in range(rows):
        for k in range(hazards.shape[1] - 1):
            year = min(k, rows - 1 - row)
            rate = rate_in(table[row + year], year) if year < table.shape[1] else math.nan
            hazards[row, k + 1] = hazards[row, k] + (CERTAIN if rate > CERTAIN else rate)
    return hazards


@kernel
def pension_book(
    hazards: FloatArray,
    members: FloatArray,
    forces: FloatArray,
    values: FloatArray,
    frequency: int = 1,
    due: bool = True,
) -> float:
    """The total value of pensions for life, from the start of the table's first year.

    Parameters
    ----------
    hazards : numpy.ndarray
        The result of `cohort_hazards`, or several of them stacked.
    members : numpy.ndarray
        For each member: the row in `hazards`, the yearly amount, the deferral, the escalation,
        the spouse's row and the spouse's share. Rows and deferrals may have fractions.
    forces : numpy.ndarray
        The force of interest in each year. The last holds for ever.
    values : numpy.ndarray
        It is filled with each member's value.
    frequency : int, default 1
        The number of instalments in a year.
    due : bool, default True
        Whether they are paid in advance.

    Returns
    -------
    float
        The total. It and every value are NaN if an argument has no meaning.
    """
    rows, span = hazards.shape
    sound = members.shape == (len(values), 6) and len(forces) > 0 and span > 1
    for i in range(len(members) if sound else 0):
        sound &= 0 <= members[i, _ROW] <= rows - 1 and 0 <= members[i, _DEFERRAL] < 1e9
        sound &= members[i, _SHARE] == 0 or 0 <= members[i, _SPOUSE_ROW] <= rows - 1
    if not (sound and frequency >= 1 and frequency % 1 == 0):
        values[:] = math.nan
        return math.nan

    series, ends, interest = int(frequency), np.zeros(rows, np.int64), np.ones((2, span))
    for row in range(rows):
        while ends[row] < span - 2 and not hazards[row, ends[row]] > EXTINCT:
            ends[row] += 1
        if row:
            ends[row - 1] = max(ends[row - 1], ends[row]) + 1
    for year in range(span):
        interest[1, year] = forces[min(year, len(forces) - 1)]
        if year:
            interest[0, year] = interest[0, year - 1] * math.exp(-interest[1, year - 1])
    hazards = np.ascontiguousarray(hazards)
    work = np.zeros((engine.WORK_ROWS + series, span))
    growth, rises = np.ones((_BATCH, span)), np.zeros(_BATCH)
    settings: Any = 0.0, np.int64(1), np.bool_(False), np.bool_(False), 0.0
    for start in range(0, len(members), _BATCH):
        count, curves = min(_BATCH, len(members) - start), 0
        lives, shares, out = np.ones((2, 2, count)), np.ones((2, count)), np.zeros((count, 1))
        payments = np.zeros((engine.RISES + 1, series, count))
        for i in range(count):
            member, curve = members[start + i], 0
            while curve < curves and rises[curve] != member[_ESCALATION]:
                curve += 1
            if curve == curves:
                rises[curve], curves = member[_ESCALATION], curves + 1
                for k in range(1, span):
                    growth[curve, k] = growth[curve, k - 1] * (1 + rises[curve])
            lives[0, 0, i], lives[0, 1, i] = member[_ROW], member[_SPOUSE_ROW]
            shares[1, i] = member[_SHARE]
            for number in range(series):
                time = member[_DEFERRAL] + (number + (not due)) / series
                fields = time, time, time, math.inf, member[_AMOUNT] / series, float(curve)
                for field in range(len(fields)):
                    payments[field, number, i] = fields[field]
        arrays = hazards, ends, interest, lives, shares, payments, growth
        value_payments(*arrays, settings, work, None, None, None, out, None)
        for i in range(count):
            values[start + i] = out[i, 0]
    return values.sum()


@kernel
def pool_changes(
    rates: FloatArray,
    central: FloatArray,
    now: float,
    cells: IntArray,
    multipliers: FloatArray,
    entries: IntArray,
    weights: FloatArray,
    out: FloatArray,
) -> None:
    """Add to `out[row, path]` how much a pool of expected payments changes on each path.

    Model life j is in `cells[j, k]` in the year k, or is no longer needed where that is -1. Each
    of `entries` is a year, two model lives and a row of `out`, in order of year. Its weight moves
    with the chance that both reach that year, as `rates[cell, path]` depart from the `central`
    ones. The life after the last never dies. Every inner loop runs across paths.
    """
    vectorise_freely()
    paths, entry = rates.shape[1], 0
    excess, ratios = np.zeros((len(cells), paths)), np.ones((len(cells) + 1, paths))
    for year in range(cells.shape[1] + 1):
        for life in range(len(cells)):
            # Survival is counted from `now`, so the first step goes back to the start of the year.
            cell, step = cells[life, max(year - 1, 0)], multipliers[life] * (1.0 if year else -now)
            usual = min(central[cell], CERTAIN)
            for p in range(paths if cell >= 0 else 0):
                rate = rates[unsigned(cell), p]
                excess[life, p] += step * ((CERTAIN if rate > CERTAIN else rate) - usual)
                ratios[life, p] = decay(-EXTINCT if excess[life, p] < -EXTINCT else excess[life, p])
        while entry < len(entries) and entries[entry, 0] == year:
            one, other, row = entries[entry, 1], entries[entry, 2], entries[entry, 3]
            weight, entry = weights[entry], entry + 1
            for p in range(paths):
                out[row, p] += weight * (ratios[one, p] * ratios[other, p] - 1)
