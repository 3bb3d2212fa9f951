"""Completes a table of rates: one row for every single age, up to an open last row."""

from typing import Literal, get_args

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import one_of, whole_number
from mortcore._notes import warn
from mortcore.errors import Note, Remedy

Closure = Literal["kannisto", "gompertz", "constant", "truncate"]
METHODS = get_args(Closure)
"""The C library numbers them in this order."""

OPEN_AGE = 120
"""Where a closed table's open interval begins. Nobody is cut off there."""
SPARSE_AGE = 90
"""From here up, a missing rate means that the data ran out, and the closure supplies it."""
WINDOW = 10
"""How many of the oldest ages give the closure its slope."""

LEAST_CLOSING_RATE = 0.4
"""The least that a model's closure rises to. It is low, so as to leave sound models alone."""
LEAST_OPEN_RATE = 0.05
"""Below this, the lives in any open group expect over twenty more years."""

# With a lower rate at the open age, about one in a hundred 65-year-olds would get there.
_LEAST_RATE_AT_OPEN_AGE = 0.25
_YOUNGEST_RELIABLE_START = 80
# A model needs this many deaths at an age, over all the years, to settle its level and trend.
_FEWEST_DEATHS = 100
# The yearly rise of log m with age that Reed and Merrell assume: their 0.008 is 0.096 / 12.
_ADULT_SLOPE = 0.096
# Higher rates count as this in Kannisto's curve, since a rate near 1 has no usable logit.
_LOGIT_CEILING = 0.9


def check_closure(closure: object, close_from: object, first_age: int) -> None:
    """Refuse an unknown method, or a start that leaves nothing to extrapolate."""
    one_of("closure", closure, METHODS)
    if close_from is not None:
        whole_number("close_from", close_from, first_age + 1)


def warn_if_doubtful(closure: Closure, start: int, open_rate: float, open_age: int) -> None:
    """Warn if a closure that begins at age `start`, or the open rate, is hardly credible."""
    extrapolated = closure != "constant" and open_age >= OPEN_AGE
    least = _LEAST_RATE_AT_OPEN_AGE if extrapolated else LEAST_OPEN_RATE
    if closure == "truncate":
        return
    if start < _YOUNGEST_RELIABLE_START:
        text = f"The rates end at age {start - 1}, too young for an old-age closure to be reliable."
        remedy = Remedy(
            "Use older ages, a term that ends sooner, or {closure}.", closure="truncate"
        )
        warn(Note("doubtful-closure", text, remedy))
    elif open_rate < least:
        text = (
            f"The table ends in a rate of {open_rate:.2g}, so its oldest lives expect another "
            f"{1 / open_rate:.3g} years."
        )
        advice = (
            "If the last ages are thinly observed, pass {close_from}. If a forecast has flattened "
            "them, as cohort effects and kinks can, use another model."
        )
        warn(Note("doubtful-closure", text, Remedy(advice, close_from=...)))


def unreliable_ages(ages: IntArray, deaths: FloatArray, rates: FloatArray) -> IntArray:
    """The old ages at which a model's `rates`, (ages, years), give way to the closure.

    They are those without deaths, those where the rates have halved with age, and all with few
    `deaths` if the rates fall at any of them.
    """
    old, thin = (ages >= SPARSE_AGE) & (ages > ages[0]), deaths < _FEWEST_DEATHS
    highest = np.fmax.accumulate(np.where(ages[:, None] >= SPARSE_AGE - 1, rates, 0))
    erratic = (rates < highest)[old & thin].any()
    return ages[old & ((deaths == 0) | ~(rates > highest / 2).all(axis=1) | (thin & erratic))]


def row_widths(widths: IntArray, open_ended: bool) -> IntArray:
    """The single ages that each row stands for; an open group stands for its first."""
    return np.append(widths[:-1], 1) if open_ended else widths


def split_band(rates: FloatArray, width: IntArray, offset: IntArray) -> FloatArray:
    """The rate at `offset` years into a band, given the band's rate; all broadcast together.

    The band's hazard is Reed and Merrell's, and it rises with age at the slope that they assume.
    """
    mean = rates * (1 + _ADULT_SLOPE / 12 * (width**2 - 1) * rates)
    share = np.exp(_ADULT_SLOPE * offset) * np.expm1(_ADULT_SLOPE) / np.expm1(_ADULT_SLOPE * width)
    return mean * (width * share)


def single_ages(widths: IntArray) -> tuple[IntArray, IntArray]:
    """For each single age: its row, and how far into that row it lies."""
    rows = np.repeat(np.arange(len(widths)), widths)
    return rows, np.arange(len(rows)) - (np.cumsum(widths) - widths)[rows]


def slope(closure: Closure, known: FloatArray, ages: IntArray | FloatArray) -> FloatArray:
    """The least-squares slope by age of logit m for Kannisto's curve, or log m for Gompertz's.

    `known` has positive rates with `ages` down. The slope is never negative.
    """
    total = np.zeros(known.shape[1:])
    if closure in ("kannisto", "gompertz") and len(ages) > 1:
        centred = ages - ages.mean()
        # A plain loop adds in one order, so that no column depends on how many there are.
        for weight, rates in zip(centred / (centred @ centred), known, strict=True):
            total += weight * np.log(_odds(rates) if closure == "kannisto" else rates)
    return np.maximum(total, 0)


def model_slope(closure: Closure, known: FloatArray, ages: IntArray | FloatArray) -> FloatArray:
    """`slope`, but never too flat to take the last rate to `LEAST_CLOSING_RATE` by `OPEN_AGE`.

    Projection can flatten a model's oldest ages, and its lives must not go on and on.
    """
    found = slope(closure, known, ages)
    if closure not in ("kannisto", "gompertz"):
        return found
    scale = _odds if closure == "kannisto" else np.asarray
    shortfall = np.log(scale(np.array(LEAST_CLOSING_RATE)) / scale(known[-1]))
    return np.maximum(found, shortfall / max(OPEN_AGE - ages[-1], 1))


def extrapolate(
    closure: Closure, last: FloatArray, slope: FloatArray, beyond: IntArray | FloatArray
) -> FloatArray:
    """The rates `beyond` years of age after the rate `last`; all three broadcast together."""
    growth = np.exp(np.minimum(slope * beyond, 100))
    if closure == "truncate":
        return np.full(growth.shape, np.inf)
    if closure != "kannisto":
        return last * growth
    odds = _odds(last) * growth
    return np.maximum(odds / (1 + odds), last)


def _odds(rates: FloatArray) -> FloatArray:
    capped = np.minimum(rates, _LOGIT_CEILING)
    return capped / (1 - capped)


def close(
    rates: FloatArray,
    first_age: int,
    widths: IntArray,
    *,
    open_ended: bool,
    closure: Closure,
    close_from: int | None,
    of_model: bool = False,
) -> FloatArray:
    """Each column of `rates` by single age from `first_age`, to at least `OPEN_AGE`.

    The last row is an open interval. A gap below `SPARSE_AGE` stays NaN.
    """
    widths, rule = row_widths(widths, open_ended), model_slope if of_model else slope
    if (widths > 1).any():
        rows, offsets = single_ages(widths)
        rates = split_band(rates[rows], widths[rows, None], offsets[:, None])
    if close_from is not None and close_from < first_age + len(rates):
        rates, open_ended = rates[: close_from - first_age], False
    given = len(rates)
    ages = np.arange(first_age, max(OPEN_AGE, first_age + given - open_ended) + 1)
    table = np.empty((len(ages), rates.shape[1]))
    table[:given] = rates

    window = slice(max(given - WINDOW, 0), given)
    if open_ended:
        table[given - 1 :] = np.where(rates[-1] > 0, rates[-1], np.nan)
    else:
        known = np.where(rates[window] > 0, rates[window], np.nan)
        beyond = ages[given:, None] - ages[given - 1]
        table[given:] = extrapolate(closure, known[-1], rule(closure, known, ages[window]), beyond)

    fillable = ages >= min(SPARSE_AGE, first_age + given)
    # A gap at the oldest ages is filled by the same curve, from the known rates below it.
    for column in np.flatnonzero(np.isnan(table[fillable]).any(axis=0)):
        values = table[:, column]
        gaps = np.flatnonzero(np.isnan(values) & fillable)
        used = np.flatnonzero(values[: gaps[0]] > 0)[-WINDOW:]
        if used.size and not np.isnan(values[used[-1] : gaps[0]]).any():
            rise = rule(closure, values[used], ages[used])
            values[gaps] = extrapolate(closure, values[used[-1]], rise, gaps - used[-1])
    return table
