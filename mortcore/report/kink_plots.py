"""Plots of a kinked CBD fit: its segments' paths, its lines, and the profiles of its kinks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mortcore.errors import MortcoreError
from mortcore.estimation.families import FAMILIES
from mortcore.models.kinked import KinkedFit
from mortcore.projection.gaussian import from_rates
from mortcore.report.style import COLOURS, OBSERVED, panels, styled

_YEARS_SHOWN = 6


def _colour(segment: int) -> str:
    return COLOURS[segment % len(COLOURS)]


def _whole_numbers(axes: Any, label: str) -> None:
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


@styled
def plot_segments(fit: KinkedFit) -> Figure:
    """Each segment's intercept and slope by year, without its noisy years of entry and exit."""
    figure, grid = panels(fit.title(), 2)
    counts = fit.cell_counts.T
    settled = counts >= np.minimum(counts.max(axis=0), 4)
    titles = f"Intercept at age {fit.data.ages.mean():g}", "Slope"
    for axes, title, table in zip(grid, titles, fit.params.values(), strict=True):
        paths = np.where(settled, table, np.nan).T
        for segment, (name, path) in enumerate(zip(fit.segment_names(), paths, strict=True)):
            axes.plot(fit.data.columns, path, color=_colour(segment), label=name)
        axes.set_title(title)
        _whole_numbers(axes, "Year")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center", title="Born")
    return figure


@styled
def plot_lines(fit: KinkedFit) -> Figure:
    """A few years' observed rates and fitted lines, less the straight line that would hide both."""
    data, link = fit.data, FAMILIES[fit.family].link
    lined = np.flatnonzero(fit.informative.sum(axis=0) >= 2)
    columns = lined[np.unique(np.linspace(0, len(lined) - 1, _YEARS_SHOWN).round().astype(int))]
    figure, grid = panels(fit.title(), len(columns))
    for axes, column in zip(grid, columns, strict=True):
        year, used = data.columns[column], fit.informative[:, column]
        ages, fitted = data.ages[used], fit.predictor[used, column]
        straight = np.polyval(np.polyfit(ages, fitted, 1), ages)
        observed = from_rates(link, data.observed_rates()[used, column])
        axes.plot(ages, observed - straight, "o", markersize=2.5, color=OBSERVED)
        for segment, (first, last) in enumerate(fit.segment_ends()):
            own = (year - ages >= first) & (year - ages <= last)
            marker = "_" if own.sum() == 1 and not fit.model.joined else ""
            axes.plot(ages[own], (fitted - straight)[own], color=_colour(segment), marker=marker)
        axes.set_title(str(year))
        _whole_numbers(axes, "Age")
    figure.supylabel(f"{'log m' if link == 'log' else 'logit q'} less a straight line", size=9)
    return figure


@styled
def plot_profiles(fit: KinkedFit) -> Figure:
    """The log-likelihood as each kink moves while the others stay."""
    if not fit.kinks:
        raise MortcoreError('This fit has no kinks to profile. Draw "lines", or fit with kinks=1.')
    profiles = fit.profiles - fit.loglik
    figure, grid = panels(fit.title(), len(fit.kinks), across=2 if len(fit.kinks) == 4 else 3)
    for axes, kink in zip(grid, fit.kinks, strict=True):
        axes.plot(profiles[kink], marker=".", markersize=3, linewidth=1)
        axes.plot(kink, 0, "o", color=COLOURS[1])
        axes.set_title(f"Moving the kink at {kink}")
        _whole_numbers(axes, "Birth year")
    figure.supylabel("Change in log-likelihood", size=9)
    return figure


PLOTS: dict[str, Callable[[Any], Figure]] = {
    "parameters": plot_segments,
    "lines": plot_lines,
    "profiles": plot_profiles,
}
