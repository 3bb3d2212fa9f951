"""The one check that every forecast goes through: could a real population do this?

The bounds are wide. They catch a model that has gone wrong, not one that is merely inaccurate.
"""

from typing import Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import Note, Remedy
from mortcore.kernels._series import gravest_fault
from mortcore.projection.gaussian import to_rates
from mortcore.projection.shocks import recent_shocks

_RUNAWAY = "A trend or a cohort effect has run away."
# What each kind of fault that `gravest_fault` finds is called. It has the bounds.
_FINDINGS = {
    "infinite": "{cell}. " + _RUNAWAY,
    "start": "{cell}, though {figure:.3g} was observed in the last years. The model cannot follow "
    "these ages over these years.",
    "runaway": "{cell}, against {figure:.3g} in the last years. " + _RUNAWAY,
    "dip": "{cell}, under half that of a younger age.",
    "expectancy": "life expectancy at {age} {moves} by about {figure:.0f} years by {year}. "
    + _RUNAWAY,
}


def plausibility_notes(data: Surface, log_rates: FloatArray, model: Any = None) -> tuple[Note, ...]:
    """What is wrong with `log_rates` in the years after `data`, with advice that suits `model`."""
    notes: tuple[Note, ...] = ()
    searched = getattr(model, "finds_shocks", False) and model.shocks == "auto"
    if not searched and (years := recent_shocks(data)):
        text = f"The forecast takes the leap in death rates in {spans(years)} for a trend."
        holder = "the model" if getattr(model, "finds_shocks", False) else "the forecaster"
        advice = "If the cause will pass, as a pandemic does, {} {{shocks}} to set it aside."
        remedy = Remedy(advice.format(f"give {holder}"), advice.format("add"), shocks="auto")
        notes += (Note("recent-shock", text, remedy),)
    cells = np.ascontiguousarray(log_rates, float), *data.cells
    if found := gravest_fault(*cells, data.ages, data.age_widths):
        kind, row, step, figure = found
        age, year = data.ages[row], data.columns[-1] + 1 + step
        cell = f"the rate at age {age} is {to_rates('log', log_rates[row, step]):.3g} in {year}"
        moves = "rises" if figure > 0 else "falls"
        text = _FINDINGS[kind].format(
            cell=cell, age=age, year=year, moves=moves, figure=abs(figure)
        )
        text = f"The forecast is implausible: {text}"
        notes += (Note("implausible-forecast", text, _remedy(kind, model)),)
    return notes


def _remedy(cause: str, model: Any) -> Remedy:
    """What to do about a bad "start", a "dip" with age or a trend that runs away."""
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
