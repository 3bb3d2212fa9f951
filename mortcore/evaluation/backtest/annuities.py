"""A backtest's annuities: their table, their averages, and how those are put to people."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import counted
from mortcore._columns import Column

if TYPE_CHECKING:
    from mortcore.evaluation.backtest.result import Backtest

COLUMNS = {
    "annuity_bias": Column("annuity bias %", "+.2f"),
    "annuity_error": Column("annuity error %", ".2f"),
    "above_95": Column("above 95% point", ".1%"),
    "above_99_5": Column("above 99.5% point", ".1%"),
}
"""The heading and number format of each average."""


def measures(scores: FloatArray) -> dict[str, FloatArray]:
    """What is averaged for each of `COLUMNS`, from (..., 3) forecasts, outcomes and quantiles."""
    forecast, outcome, quantile = np.moveaxis(scores, -1, 0)
    error = 100 * (forecast / np.where(outcome > 0, outcome, np.nan) - 1)
    above = [np.where(np.isnan(quantile), np.nan, quantile > point) for point in (0.95, 0.995)]
    return dict(zip(COLUMNS, [error, np.abs(error), *above], strict=True))


def explanation(result: Backtest) -> list[str]:
    """Paragraphs on what the averages mean, and on how little evidence lies behind them."""
    if not result.annuity_ages:
        return []
    scored = result.scored_annuities()
    cases = len(scored.drop_duplicates(["population", "origin", "age"]))
    years = np.unique(np.add.outer(scored["origin"].unique(), np.arange(result.horizon))).size
    ages = " or ".join(map(str, result.annuity_ages))
    meaning = (
        f"The annuity pays 1 at the end of each of {counted(result.horizon, 'year')} to a life "
        f"aged {ages} just after the origin, at {100 * result.interest:g}% "
        "interest. Its bias and error are in per cent of its value on the observed rates, and a "
        "negative bias means that it was valued too low. For a true model, that outcome is above "
        "the 95% point of its paths in 5% of cases, and above the 99.5% point in 0.5%."
    )
    evidence = (
        f"That is little evidence. Each model has {counted(cases, 'outcome')}, but they come from "
        f"{counted(years, 'calendar year')}, which is {years / result.horizon:.1f} times the "
        "horizon, and cases that overlap in time move together. It takes 200 separate horizons to "
        "expect one outcome above a true 99.5% point. So a backtest can show that the point is too "
        "low, but never that it is high enough."
    )
    return [meaning, evidence] if cases else [meaning]
