"""The one check that every forecast goes through: could a real population do this?

The bounds are wide. They catch a model that has gone wrong, not one that is merely inaccurate.
"""

import math

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.kernels._series import departures, years_left
from mortcore.projection.shocks import recent_shocks

# Logs of the largest believable ratios. A rise and a fall are those of up to 30 years.
_START, _RISE, _FALL, _DIP = map(math.log, (2, 2.7, 18, 2))
_PENSION_AGE, _OLD_AGE, _USUAL_HORIZON = 65, 80, 30
# The years that life expectancy may gain and lose: at once, and then with each year.
_GAIN, _LOSS = (1.0, 0.22), (1.5, 0.05)

_RUNAWAY = (
    "A trend or a cohort effect has run away. Try clip_cohorts(3), other years or ages, or a "
    "steadier model such as the ensemble, and backtest it."
)


def doubt(data: Surface, rates: FloatArray) -> str | None:
    """What is wrong with `rates` for the years after `data`, to follow "The forecast"."""
    found = []
    if years := recent_shocks(data):
        found.append(
            f"takes the leap in death rates in {spans(years)} for part of the trend. If the cause "
            'will pass, as a pandemic does, give the forecaster shocks="auto" to set it aside.'
        )
    if fault := _gravest_fault(data, np.ascontiguousarray(rates)):
        found.append(f"is implausible: {fault}")
    return " It also ".join(found) or None


def _gravest_fault(data: Surface, rates: FloatArray) -> str | None:
    def cell(row: int, step: int) -> str:
        year = data.columns[-1] + 1 + step
        return f"the rate at age {data.ages[row]} is {rates[row, step]:.3g} in {year}"

    if not rates.max() < math.inf:
        step, row = np.argwhere(~np.isfinite(rates.T))[0]
        return f"{cell(row, step)}. {_RUNAWAY}"
    recent, start, rise, fall, dip = departures(rates, *data.cells, data.ages)
    if start[0] > _START:
        return (
            f"{cell(*start[1:])}, though {recent[start[1]]:.3g} was observed in the last years. "
            "The model cannot follow these ages over these years. Select fewer of either, start "
            'from jump_off="observed", or use a freer model such as the ensemble.'
        )
    for (size, row, step), most in ((rise, _RISE), (fall, _FALL)):
        if size > most:
            return f"{cell(row, step)}, against {recent[row]:.3g} in the last years. {_RUNAWAY}"
    if dip[0] > _DIP:
        return (
            f"{cell(*dip[1:])}, under half that of a younger age. Where deaths are few, select "
            "fewer ages or use the ensemble, which smooths them. Otherwise try a simpler model."
        )
    return _extreme_life_expectancy(data, rates)


def _extreme_life_expectancy(data: Surface, rates: FloatArray) -> str | None:
    if data.ages.item(-1) < _OLD_AGE:
        return None
    row, step = int(data.ages.searchsorted(_PENSION_AGE)), min(rates.shape[1], _USUAL_HORIZON) - 1
    first, last = (years_left(rates, data.age_widths, row, when) for when in (0, step))
    change = last - first
    at_once, yearly = _GAIN if change > 0 else _LOSS
    if not abs(change) > at_once + yearly * step:
        return None
    return (
        f"life expectancy at {data.ages[row]} {'rises' if change > 0 else 'falls'} by about "
        f"{abs(change):.0f} years by {data.columns[-1] + 1 + step}. {_RUNAWAY}"
    )
