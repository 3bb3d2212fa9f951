"""Survival, annuities and insurances on plain arrays, callable from Python or from `@njit`.

`rates[k]` is a life's force of mortality in its k-th year from now, and `forces[k]` is the force
of interest then, log(1 + i). The last value of each holds for ever, so there is no top age.
Arguments that have no meaning give NaN.

With whole years and no rises, a year's instalments have a closed form, so these kernels need no
workspace. They read rates and sum the endless tail as the engine does.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from mortcore._arrays import FloatArray, IntArray
from mortcore.kernels._jit import inlined, kernel
from mortcore.kernels.engine import perpetuity, rate_in

WHOLE_LIFE = -1
CONTINUOUS = 0
DUE, IMMEDIATE, ON_DEATH = range(3)

# Numba would compile a callee afresh for each literal or omitted argument that it is passed.
_int: Any = np.int64


@inlined
def _whole(count: float) -> Any:
    """A fraction becomes a count that has no meaning, rather than being cut short."""
    return _int(count) if _int(count) == count else _int(WHOLE_LIFE - 1)


@inlined
def _nominal_discount(force: float, frequency: int) -> float:
    """The nominal rate of discount that matches `force`."""
    return -frequency * math.expm1(-force / frequency) if frequency else force


@kernel
def _present_value(
    rates: FloatArray, forces: FloatArray, deferral: int, term: int, frequency: int, benefit: int
) -> float:
    """Work backwards from the end of the term, or from where both forces have become constant."""
    if min(len(rates), len(forces)) < 1 or min(deferral, frequency) < 0 or term < WHOLE_LIFE:
        return math.nan
    lifelong = term == WHOLE_LIFE
    end = max(len(rates), len(forces), deferral + 1) if lifelong else deferral + term
    value = 0.0
    for year in range(end - 1, -1, -1):
        rate, force = rate_in(rates, year), forces[min(year, len(forces) - 1)]
        total = rate + force
        loss = -math.expm1(-total)  # to death and to discounting, over the year
        if year < deferral:
            value *= 1.0 - loss
            continue
        # `level` is the value of a period's payment at its start, times the frequency.
        if benefit == DUE:
            level = 1.0
        elif benefit == IMMEDIATE:
            level = math.exp(-total / frequency) if frequency else 1.0
        else:
            level = _nominal_discount(rate, frequency) * (
                math.exp(-force / frequency) if frequency else 1.0
            )
        discount = loss if frequency == 1 else _nominal_discount(total, frequency)
        if lifelong and year == end - 1:
            value = perpetuity(level, discount)
        else:
            value = (loss * (level / discount) if total != 0 else level) + (1.0 - loss) * value
    return value


@kernel
def survival(rates: FloatArray, out: FloatArray) -> None:
    """Set `out[k]` to the chance of being alive in k years.

    Parameters
    ----------
    rates : numpy.ndarray
        The force of mortality in each year from now. The last holds for ever.
    out : numpy.ndarray
        The array to fill.
    """
    hazard = 0.0
    for year in range(len(out)):
        out[year] = math.exp(-hazard)
        hazard += rate_in(rates, year) if len(rates) else math.nan


@kernel
def annuity(
    rates: FloatArray,
    forces: FloatArray,
    deferral: int = 0,
    term: int = WHOLE_LIFE,
    frequency: int = 1,
    due: bool = True,
) -> float:
    """The value of 1 a year for `term` years after `deferral`, in `frequency` instalments.

    Parameters
    ----------
    rates : numpy.ndarray
        The force of mortality in each year from now. The last holds for ever.
    forces : numpy.ndarray
        The force of interest, log(1 + i), in each year from now. The last holds for ever.
    deferral : int, default 0
        The whole years before the benefit starts.
    term : int, default -1
        The whole years that it lasts after that, or -1 for life.
    frequency : int, default 1
        The number of periods in a year, or 0 for continuous.
    due : bool, default True
        Whether a payment is made as its period begins, and not as it ends.

    Returns
    -------
    float
        The present value, or NaN if an argument has no meaning.
    """
    benefit = DUE if due else IMMEDIATE
    return _present_value(
        rates, forces, _whole(deferral), _whole(term), _whole(frequency), _int(benefit)
    )


@kernel
def insurance(
    rates: FloatArray,
    forces: FloatArray,
    deferral: int = 0,
    term: int = WHOLE_LIFE,
    frequency: int = 1,
) -> float:
    """The value of 1, paid at the end of the period in which a life dies.

    Parameters
    ----------
    rates : numpy.ndarray
        The force of mortality in each year from now. The last holds for ever.
    forces : numpy.ndarray
        The force of interest, log(1 + i), in each year from now. The last holds for ever.
    deferral : int, default 0
        The whole years before the benefit starts.
    term : int, default -1
        The whole years that it lasts after that, or -1 for life.
    frequency : int, default 1
        The number of periods in a year, or 0 for continuous.

    Returns
    -------
    float
        The present value, or NaN if an argument has no meaning.
    """
    return _present_value(
        rates, forces, _whole(deferral), _whole(term), _whole(frequency), _int(ON_DEATH)
    )


@kernel
def life_expectancy(rates: FloatArray) -> float:
    """The complete expectation of life.

    Parameters
    ----------
    rates : numpy.ndarray
        The force of mortality in each year from now. The last holds for ever.

    Returns
    -------
    float
        In years.
    """
    return annuity(rates, np.zeros(1), 0, WHOLE_LIFE, CONTINUOUS)


@kernel
def diagonal(table: FloatArray, row: int) -> FloatArray:
    """The rates that a life meets in an age × year table, from its first year.

    Parameters
    ----------
    table : numpy.ndarray
        Closed rates m by single age and year, with enough years to reach the last age.
    row : int
        The row of the life in the first year.

    Returns
    -------
    numpy.ndarray
        A view. It is empty, and so has the value NaN, unless the life reaches the last row.
    """
    years = table.shape[0] - row
    if row < 0 or not 0 < years <= table.shape[1]:
        row, years = 0, 0
    return as_strided(table[row:], (years,), (table.strides[0] + table.strides[1],))


@kernel
def _book(
    table: FloatArray,
    rows: IntArray,
    amounts: FloatArray,
    forces: FloatArray,
    deferral: int,
    term: int,
    frequency: int,
    benefit: int,
) -> float:
    """Value each age once, however many lives have it."""
    if len(rows) != len(amounts):
        return math.nan
    by_row = np.zeros(len(table))
    for life in range(len(rows)):
        if not 0 <= rows[life] < len(table):
            return math.nan
        by_row[rows[life]] += amounts[life]
    total = 0.0
    for row in range(len(table)):
        if by_row[row] != 0:
            rates = diagonal(table, row)
            total += by_row[row] * _present_value(rates, forces, deferral, term, frequency, benefit)
    return total


@kernel
def annuity_book(
    table: FloatArray,
    rows: IntArray,
    amounts: FloatArray,
    forces: FloatArray,
    deferral: int = 0,
    term: int = WHOLE_LIFE,
    frequency: int = 1,
    due: bool = True,
) -> float:
    """The total of `amounts` a year to lives in `rows` of an age × year table.

    Parameters
    ----------
    table : numpy.ndarray
        Closed rates m by single age and year, with enough years to reach the last age.
    rows : numpy.ndarray
        The row of each life in the first year, as integers.
    amounts : numpy.ndarray
        The amount of each life.
    forces : numpy.ndarray
        The force of interest, log(1 + i), in each year from now. The last holds for ever.
    deferral : int, default 0
        The whole years before the benefit starts.
    term : int, default -1
        The whole years that it lasts after that, or -1 for life.
    frequency : int, default 1
        The number of periods in a year, or 0 for continuous.
    due : bool, default True
        Whether a payment is made as its period begins, and not as it ends.

    Returns
    -------
    float
        The present value, or NaN if an argument has no meaning.
    """
    benefit = _int(DUE if due else IMMEDIATE)
    return _book(
        table, rows, amounts, forces, _whole(deferral), _whole(term), _whole(frequency), benefit
    )


@kernel
def insurance_book(
    table: FloatArray,
    rows: IntArray,
    amounts: FloatArray,
    forces: FloatArray,
    deferral: int = 0,
    term: int = WHOLE_LIFE,
    frequency: int = 1,
) -> float:
    """The total of `amounts` paid on the deaths of lives in `rows` of an age × year table.

    Parameters
    ----------
    table : numpy.ndarray
        Closed rates m by single age and year, with enough years to reach the last age.
    rows : numpy.ndarray
        The row of each life in the first year, as integers.
    amounts : numpy.ndarray
        The amount of each life.
    forces : numpy.ndarray
        The force of interest, log(1 + i), in each year from now. The last holds for ever.
    deferral : int, default 0
        The whole years before the benefit starts.
    term : int, default -1
        The whole years that it lasts after that, or -1 for life.
    frequency : int, default 1
        The number of periods in a year, or 0 for continuous.

    Returns
    -------
    float
        The present value, or NaN if an argument has no meaning.
    """
    benefit = _int(ON_DEATH)
    return _book(
        table, rows, amounts, forces, _whole(deferral), _whole(term), _whole(frequency), benefit
    )
