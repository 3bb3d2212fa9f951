"""Plots of the smoothing models: TVC's paths and selection curves, and Hyndman–Ullah's curves."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mortcore.models.hyndman_ullah import HyndmanUllahFit
from mortcore.models.tvc import TVCFit
from mortcore.report import marks
from mortcore.report.style import COLOURS, OBSERVED, panels, styled

_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linestyle": "none", "color": OBSERVED}
_CHOSEN: dict[str, Any] = {"marker": "o", "linestyle": "none", "color": COLOURS[1], "zorder": 3}
_TERMS = {0: "level", 1: "age", 2: "age²", 3: "age³"}


def _bandwidth_axis(axes: Any, label: str) -> None:
    axes.set(xscale="log", xlabel=label)
    low, high = axes.get_xlim()
    ticks = [tick for tick in (0.5, 1, 2, 3, 5, 10, 20, 40, 100) if low <= tick <= high]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


def _path_panels(fit: TVCFit, stem: str) -> tuple[Figure, list[Any]]:
    """A panel for each coefficient, with the entry of `fit.params` whose name has this stem."""
    params, count = fit.params, len(fit.index_names())
    figure, grid = panels(fit.title(), count, across=2 if count == 4 else 3)
    for place, (axes, name) in enumerate(zip(grid, fit.index_names(stem), strict=True)):
        axes.plot(params[name], label="smoothed", zorder=3)
        axes.set_title(f"{name}: {_TERMS.get(place, f'age^{place}')}")
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
        marks.whole_axis(axes, "year")
    return figure, grid


@styled
def plot_paths(fit: TVCFit) -> Figure:
    """Each coefficient's smooth path, among the values that single years give."""
    figure, grid = _path_panels(fit, "k")
    for axes, values in zip(grid, fit.yearly_coefficients(), strict=True):
        axes.plot(fit.data.columns, values, label="each year alone", **_DOTS)
    grid[0].legend()
    return figure


@styled
def plot_slopes(fit: TVCFit) -> Figure:
    """Each coefficient's yearly change."""
    figure, grid = _path_panels(fit, "slope")
    for axes in grid:
        axes.axhline(0, color=OBSERVED, linewidth=0.8)
    return figure


@styled
def plot_bandwidth(fit: TVCFit) -> Figure:
    """The cross-validation curve, with the bandwidth in use."""
    figure, (axes,) = panels(fit.title())
    errors, used = 100 * fit.bandwidth_curve**0.5, fit.model.bandwidth or 0.0
    axes.plot(errors)
    axes.axvline(used, color=COLOURS[1], linewidth=1, label=f"in use: {used:g} years")
    axes.set_title(f"Error with one {fit.model.leave_out} left out")
    axes.set_ylabel("Root mean square error in logit q, × 100")
    _bandwidth_axis(axes, "Bandwidth in years")
    axes.legend()
    return figure


@styled
def plot_order(fit: TVCFit) -> Figure:
    """The errors of past forecasts by order and by bandwidth, and the weights in use."""
    figure, (by_order, by_bandwidth, weights) = panels(fit.title(), 3)
    errors, order = 100 * fit.order_curve**0.5, len(fit.index_names())
    best = errors.min(axis=1)
    best = best[(best < 3 * best.min()) | (best.index >= order)]  # Order 1 would set the scale.
    by_order.plot(best, marker=".")
    by_order.plot(best[best.index == order], label="in use", **_CHOSEN)
    by_order.set(title="Past forecasts, at the best bandwidth", xlabel="Order")
    by_order.set_ylabel("Root mean square error in logit q, × 100")
    by_order.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_order.legend()

    shown = min(order, len(errors))
    by_bandwidth.plot(errors.loc[shown], marker=".")
    by_bandwidth.set_title(f"Past forecasts, at order {shown}")
    weights.sharex(by_bandwidth)
    bandwidths, shares = np.array(fit.model.blend).T
    weights.vlines(bandwidths, 0, shares / shares.sum(), color=COLOURS[1], linewidth=4)
    weights.set(title="Weight in the forecast", ylim=(0, None))
    for axes in (by_bandwidth, weights):
        _bandwidth_axis(axes, "Forecast bandwidth in years")
    return figure


@styled
def plot_components(fit: HyndmanUllahFit) -> Figure:
    """The mean curve and the first components, above their scores."""
    params, shares = fit.params, fit.variance_explained
    shown = min(fit.model.order, 3)
    figure, grid = panels(fit.title(), 2 * shown + 2, across=shown + 1)
    grid[0].plot(params["a"])
    grid[0].set(title="a: mean log rate", xlabel="Age")
    spectrum = grid[shown + 1]
    spectrum.plot(np.arange(1, len(shares) + 1), 100 * shares.clip(lower=1e-8), marker="o")
    spectrum.set(title="Variance explained, %", xlabel="Component", yscale="log")
    spectrum.yaxis.set_major_formatter("{x:g}")
    spectrum.xaxis.set_major_locator(MaxNLocator(integer=True))
    for number in range(1, shown + 1):
        above, below, scores = grid[number], grid[shown + 1 + number], params[f"k{number}"]
        above.plot(params[f"b{number}"])
        above.set(title=f"b{number}: component", xlabel="Age")
        below.plot(scores)
        below.set_title(f"k{number}: score")
        marks.whole_axis(below, "year")
        if fit.outlying_years:
            below.plot(scores.loc[fit.outlying_years], label="outlying", markersize=3, **_CHOSEN)
            grid[shown + 2].legend()
    return figure


@styled
def plot_smoothing(fit: HyndmanUllahFit) -> Figure:
    """A few years' smooth curves through their observed rates."""
    figure, (axes,) = panels(fit.title())
    data, smooth = fit.data, fit.smoothed_rates.to_numpy()
    observed, columns = marks.positive(data.observed_rates()), marks.typical_columns(data)
    for column, colour in zip(columns, marks.shades(len(columns)), strict=True):
        axes.plot(data.ages, smooth[:, column], color=colour, label=str(data.columns[column]))
        axes.plot(data.ages, observed[:, column], **_DOTS | {"color": colour})
    marks.rate_panel(axes, "age", "Smoothed and observed rates")
    axes.legend()
    return figure


TVC_PLOTS = {
    "parameters": plot_paths,
    "slopes": plot_slopes,
    "bandwidth": plot_bandwidth,
    "order": plot_order,
}
HU_PLOTS = {"parameters": plot_components, "smoothing": plot_smoothing}
