"""The one check that every forecast goes through: could a real population do this?

The bounds are wide. They catch a model that has gone wrong, not one that is merely inaccurate.
"""

import math
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import Note, Remedy
from mortcore.kernels._series import departures, years_left
from mortcore.projection.shocks import recent_shocks

# The logs of the largest believable ratios: of the first projected rate to the recent observed
# one, of a rise and of a fall within 30 years, and of a younger adult's rate to an older one's.
_START, _RISE, _FALL, _DIP = map(math.log, (2, 2.7, 18, 2))
_PENSION_AGE, _OLD_AGE, _USUAL_HORIZON = 65, 80, 30
# The years that life expectancy may gain and lose: at once, and then with each year.
_GAIN, _LOSS = (1.0, 0.22), (1.5, 0.05)


def plausibility_notes(data: Surface, rates: FloatArray, model: Any = None) -> tuple[Note, ...]:
    """What is wrong with `rates` for the years after `data`, with advice that suits `model`."""
    notes: tuple[Note, ...] = ()
    if years := recent_shocks(data):
        text = f"The forecast takes the leap in death rates in {spans(years)} for a trend."
        holder = "the model" if hasattr(model, "shocks") else "the forecaster"
        advice = "If the cause will pass, as a pandemic does, {} {{shocks}} to set it aside."
        remedy = Remedy(advice.format(f"give {holder}"), advice.format("add"), shocks="auto")
        notes += (Note("recent-shock", text, remedy),)
    if found := _gravest_fault(data, np.ascontiguousarray(rates)):
        fault, remedy = found[0], _remedy(found[1], model)
        notes += (Note("implausible-forecast", f"The forecast is implausible: {fault}", remedy),)
    return notes


def _remedy(cause: str, model: Any) -> Remedy:
    """What to do about a bad "start", a "dip" with age or a "runaway" trend."""
    ensemble = getattr(model, "is_ensemble", False)
    if cause == "start":
        other = "" if ensemble else " A freer model, such as the ensemble, may follow them."
        return Remedy(
            "Select fewer of either, or start from {jump_off}." + other, jump_off="observed"
        )
    if cause == "dip":
        other = "" if ensemble else " Or use the ensemble, which smooths them, or a simpler model."
        return Remedy("Where deaths are few, select fewer ages." + other)
    if ensemble:
        return Remedy("Try other years or ages, and backtest the choice.")
    advice = "Try {}, other years or ages, or a steadier model such as the ensemble. Backtest it."
    return Remedy(advice.format("clip_cohorts(3)"), advice.format("--clip 3"))


def _gravest_fault(data: Surface, rates: FloatArray) -> tuple[str, str] | None:
    """The first bound that the rates break, in words, and its cause for `_remedy`."""

    def cell(row: int, step: int) -> str:
        year = data.columns[-1] + 1 + step
        return f"the rate at age {data.ages[row]} is {rates[row, step]:.3g} in {year}"

    def runaway(finding: str) -> tuple[str, str]:
        return f"{finding}. A trend or a cohort effect has run away.", "runaway"

    if not rates.max() < math.inf:
        step, row = np.argwhere(~np.isfinite(rates.T))[0]
        return runaway(cell(row, step))
    recent, start, rise, fall, dip = departures(rates, *data.cells, data.ages)
    if start[0] > _START:
        return (
            f"{cell(*start[1:])}, though {recent[start[1]]:.3g} was observed in the last years. "
            "The model cannot follow these ages over these years."
        ), "start"
    for (size, row, step), most in ((rise, _RISE), (fall, _FALL)):
        if size > most:
            return runaway(f"{cell(row, step)}, against {recent[row]:.3g} in the last years")
    if dip[0] > _DIP:
        return f"{cell(*dip[1:])}, under half that of a younger age.", "dip"
    extreme = _extreme_life_expectancy(data, rates)
    return runaway(extreme) if extreme else None


def _extreme_life_expectancy(data: Surface, rates: FloatArray) -> str | None:
    """Describe a change in life expectancy at 65 that is too fast to believe."""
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
        f"{abs(change):.0f} years by {data.columns[-1] + 1 + step}"
    )
