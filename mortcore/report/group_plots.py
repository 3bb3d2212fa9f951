"""The populations of a group, drawn together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mortcore._checks import whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.report import history, marks
from mortcore.report.generic_plots import name_parameter
from mortcore.report.style import COLOURS, OBSERVED, panels, plain, styled

if TYPE_CHECKING:
    from mortcore.estimation.group import GroupFit
    from mortcore.estimation.group_forecast import GroupForecast
    from mortcore.projection.forecast import Forecast

_MOST_IN_DETAIL = 4  # with more populations, their dots and bands cannot be told apart
_YEARS_BEFORE_A_FORECAST = 60
_FEW_DEATHS = 20  # a sum of fewer is not drawn, since chance alone would set the scale


@styled
def plot_parameters(fit: GroupFit) -> Figure:
    """Each set of estimates, with a line for each population. What all share is drawn once."""
    params = {who: each.params for who, each in fit.items()}
    names = [name for name, entry in next(iter(params.values())).items() if entry.ndim == 1]
    figure, grid = panels(fit.title(), len(names), across=2 if len(names) in (2, 4) else 3)
    styles = _styles(figure, fit.data)
    for axes, name in zip(grid, names, strict=True):
        table = pd.DataFrame({who: each[name] for who, each in params.items()})
        common = not (table.max(axis=1) > table.min(axis=1)).any()
        for who, each in params.items():
            style = {"color": OBSERVED} if common else styles[who]
            marks.line(axes, each[name].index, each[name].to_numpy(float), **style)
        name_parameter(axes, name, str(table.index.name), ", in common" * common)
        marks.whole_axis(axes, str(table.index.name))
    return figure


@styled
def plot_residuals(fit: GroupFit) -> Figure:
    """Each population's deaths against those fitted, summed by year and by age."""
    figure, (by_year, by_age) = panels(fit.title(), 2)
    styles = _styles(figure, fit.data)
    for who, each in fit.items():
        data, rates = each.period_view()
        deaths, exposures, weights = data.cells
        sums = np.where((weights > 0) & (rates > 0), [deaths, exposures * rates], 0.0)
        for axes, labels, axis in ((by_year, data.columns, 1), (by_age, data.midpoints(), 2)):
            actual, expected = sums.sum(axis=axis)
            marks.line(
                axes,
                labels,
                100 * (actual / np.where(expected >= _FEW_DEATHS, expected, np.nan) - 1),
                **styles[who],
            )
    for axes, across in ((by_year, "year"), (by_age, "age")):
        axes.set_title(f"Deaths above those fitted, %, by {across}")
        marks.whole_axis(axes, across)
    return figure


@styled
def plot_rates(
    fit: GroupFit, forecasts: GroupForecast | None = None, ages: Iterable[int] | int | None = None
) -> Figure:
    """Each population's fitted rates at a few ages.

    Any forecast is dashed, and in a small group has its 95% interval.
    """
    chosen = _chosen_ages(fit.data, ages)
    figure, grid = panels(fit.title(), len(chosen), across=2)
    styles, detailed = _styles(figure, fit.data), len(fit) <= _MOST_IN_DETAIL
    aside = {y for each in fit.values() for y in history.years_set_aside(each.period_view()[0])}
    for who, each in fit.items():
        (data, fitted), style = each.period_view(), styles[who]
        forecast = None if forecasts is None else forecasts[who]
        past = slice(None if forecast is None else -_YEARS_BEFORE_A_FORECAST, None)
        years, observed, used = data.columns[past], data.observed_rates(), data.cells.weights > 0
        for axes, age in zip(grid, chosen, strict=True):
            if (row := _row_of(data, age)) is None:
                continue
            marks.line(axes, years, marks.positive(fitted[row, past]), **style)
            if detailed:
                marks.observations(
                    axes, years, observed[row, past], used[row, past], style["color"]
                )
            if forecast is not None:
                _draw_forecast(axes, forecast, row, style, detailed)
    for axes, age in zip(grid, chosen, strict=True):
        bands = ", with 95% intervals" if detailed and forecasts is not None else ""
        shaded = "; shaded: set aside" if marks.shade_years(axes, aside) else ""
        axes.set_title(f"Age {age}{bands}{shaded}")
        marks.rate_axis(axes)
        marks.whole_axis(axes, "year")
    return figure


def _draw_forecast(
    axes: Any, forecast: Forecast, row: int, style: Mapping[str, Any], with_band: bool
) -> None:
    centre = marks.positive(forecast.rate_array[row])
    marks.line(axes, forecast.years, centre, linestyle=(0, (4, 1.5)), **style)
    if with_band:
        band = (marks.positive(limit[row]) for limit in forecast.limits(0.95))
        axes.fill_between(forecast.years, *band, color=style["color"], alpha=0.15, linewidth=0)


def _styles(figure: Figure, group: Mapping[str, Surface]) -> dict[str, dict[str, Any]]:
    """Give each population a colour, or in a large group each sex, and add the legend."""
    few = len(group) <= len(COLOURS)
    labels = {name: name if few else data.sex or "other" for name, data in group.items()}
    counts = Counter(labels.values())
    colours = dict(zip(counts, marks.distinct_colours(len(counts)), strict=True))
    figure.legend(
        [Line2D([], [], color=colour) for colour in colours.values()],
        [plain(label[:30] if few else f"{label} ({count})") for label, count in counts.items()],
        loc="outside lower center",
        ncols=min(len(counts), 4),
    )
    faint = {"linewidth": 1.2} if few else {"linewidth": 0.7, "alpha": 0.6}
    return {name: {"color": colours[label], **faint} for name, label in labels.items()}


def _row_of(data: Surface, age: int) -> int | None:
    """The row that holds this age, if any does."""
    row = int(np.searchsorted(data.ages, age, "right")) - 1
    return row if row >= 0 and age < data.ages[row] + data.age_widths[row] else None


def _chosen_ages(group: Mapping[str, Surface], ages: Iterable[int] | int | None) -> list[int]:
    """The ages that were asked for, or a few of the population that has the narrowest range."""
    if ages is None:
        data = min(group.values(), key=lambda each: each.ages[-1] - each.ages[0])
        return data.ages[marks.typical_rows(data)].tolist()
    listed = ages if isinstance(ages, Iterable) else [ages]
    chosen = [whole_number("An age to plot", age, least=0) for age in listed]
    if not chosen or any(all(_row_of(d, age) is None for d in group.values()) for age in chosen):
        raise MortcoreError(f"ages is {chosen}. List ages that some population has.")
    return chosen


PLOTS: dict[str, Callable[[GroupFit], Figure]] = {
    "parameters": plot_parameters,
    "residuals": plot_residuals,
    "rates": plot_rates,
}
