"""Plots of a backtest's scores."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mortcore.errors import MortcoreError, Remedy
from mortcore.report.style import COLOURS, OBSERVED, panels, plain, styled

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.evaluation.backtest.result import Backtest

_TITLES = {
    "e1": "Bias, % too high",
    "e2": "Mean error in rates, %",
    "coverage": "Observed rates inside the interval",
    "interval_score": "Interval score (lower is better)",
    "life_expectancy_error": "Error in life expectancy, years",
}
_AXES = {"horizon": "Years ahead", "age": "Age"}
_DASHES = ("-", "--", ":", "-.")


@styled
def plot_by_horizon(result: Backtest) -> Figure:
    """How the error in rates and in life expectancy grows with the years ahead."""
    return _draw(result, "Error by horizon", result.by_horizon(), "e2", "life_expectancy_error")


@styled
def plot_by_age(result: Backtest) -> Figure:
    """The size and the sign of the error at each age."""
    return _draw(result, "Error by age", result.by_age(), "e2", "e1")


@styled
def plot_coverage(result: Backtest) -> Figure:
    """Whether the intervals hold, and at what cost in width."""
    title = f"{100 * result.level:g}% intervals by horizon"
    return _draw(result, title, result.by_horizon(), "coverage", "interval_score")


@styled
def plot_track_record(result: Backtest) -> Figure:
    """How the error grew with the years ahead, and how well the intervals held."""
    return _draw(
        result, "Earlier forecasts against what happened", result.by_horizon(), "e2", "coverage"
    )


@styled
def plot_annuities(result: Backtest) -> Figure:
    """Where the annuities' outcomes fell among each model's paths. A line above the dashes
    means that people lived longer than the model allowed for.
    """
    rows = result.scored_annuities().dropna(subset="quantile")
    if rows.empty:
        raise MortcoreError(
            "No annuity has a quantile.", Remedy("Pass {annuities}.", annuities=[65])
        )
    figure, axes = panels("Annuities’ outcomes among the forecast paths", 2)
    models = [model for model in result.models if model in {*rows["model"]}]
    for panel, title, start in zip(axes, ("All outcomes", "The upper tail"), (0, 0.9), strict=True):
        points = np.linspace(start, 1, 201)[:-1]
        for model in models:
            above = (rows["quantile"][rows["model"] == model].to_numpy() > points[:, None]).mean(1)
            panel.plot(100 * points, 100 * above, **_line_style(result, model))
        panel.plot([100 * start, 100], [100 - 100 * start, 0], color=OBSERVED, lw=0.8, ls="--")
        panel.set(title=title, xlabel="Point of the paths, %", ylabel="Outcomes above it, %")
    _legend(figure, axes[0].lines, [*models, "a true model"])
    return figure


def _line_style(result: Backtest, model: str) -> dict[str, Any]:
    cycle, colour = divmod(result.models.index(model), len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[cycle % len(_DASHES)]}


def _legend(figure: Figure, lines: Any, labels: list[str]) -> None:
    # A space keeps a label that starts with an underscore, which matplotlib before 3.10 drops.
    labels = [plain(textwrap.fill(f" {label}", 28, max_lines=3)) for label in labels]
    figure.legend(lines, labels, loc="outside right center")


def _draw(result: Backtest, title: str, table: pd.DataFrame, *scores: str) -> Figure:
    """A panel for each score, with a line for each model."""
    if table.empty:
        raise MortcoreError("No model has scores to plot. See `.failures` for the reasons.")
    models = [m for m in table.index.unique("model") if table[scores[0]][m].notna().any()]
    if not models:
        raise MortcoreError(f'No model has a score for "{_TITLES[scores[0]]}". See `.notes`.')
    figure, axes = panels(title, len(scores))
    for panel, score in zip(axes, scores, strict=True):
        for model in models:
            line, style = table[score][model].dropna(), _line_style(result, model)
            marker = "o" if len(line) <= 20 else ""
            panel.plot(line.index, line.to_numpy(), marker=marker, markersize=3, **style)
        panel.set(title=_TITLES[score], xlabel=_AXES[str(table.index.names[1])])
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        _mark_the_ideal(panel, score, result.level)
    lines, labels = [*axes[0].lines[: len(models)]], [*models]
    if scores[0] == "e2" and "perfect_e2" in table and table["perfect_e2"].notna().any():
        lines += axes[0].plot(table["perfect_e2"][models[0]], color=OBSERVED, lw=1, ls=":")
        labels.append("a perfect forecast")
    _legend(figure, lines, labels)
    return figure


def _mark_the_ideal(panel: Axes, score: str, level: float) -> None:
    if score in ("coverage", "e1"):
        panel.axhline(level if score == "coverage" else 0, color=OBSERVED, lw=0.8, ls="--")
    else:
        panel.set_ylim(bottom=0)
    if score == "coverage":
        panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


PLOTS: dict[str, Callable[[Backtest], Figure]] = {
    "horizon": plot_by_horizon,
    "age": plot_by_age,
    "coverage": plot_coverage,
    "annuities": plot_annuities,
}
