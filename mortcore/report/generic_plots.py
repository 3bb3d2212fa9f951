"""The plots that serve every model: surfaces, parameters, residuals and comparisons."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mortcore._calls import explained
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.fit import Fit
from mortcore.evaluation.comparison import compare
from mortcore.report import history, marks
from mortcore.report.style import COLOURS, DIVERGING, OBSERVED, SEQUENTIAL, panels, plain, styled

_NO_DEATHS = "#d9a5c4"
_ROLES = {
    "a": "age pattern",
    "b": "age response",
    "k": "index",
    "g": "effect",
    "gap": "log rate less its sex's",
}


@styled
def plot_surface(data: Surface) -> Figure:
    """The observed rates as a heat map, and by age in a few years or cohorts."""
    rates, used = data.observed_rates(), data.cells.weights > 0
    seen = rates[used & (rates > 0)]
    if not seen.size:
        raise MortcoreError("No cell with weight has deaths to plot. Select other ages or years.")
    figure, (heat, curves) = panels(data.describe(), 2)
    scale = LogNorm(seen.min(), max(seen.max(), 1.1 * seen.min()))
    mesh, key = marks.heat_map(heat, data, marks.positive(rates), norm=scale, cmap=SEQUENTIAL)
    if (empty := used & (rates == 0)).any():
        marks.cells(heat, data, np.where(empty, 0.0, np.nan), cmap=ListedColormap([_NO_DEATHS]))
        key["no deaths"] = Patch(color=_NO_DEATHS)
    bar = figure.colorbar(mesh).ax
    marks.rate_axis(bar)
    bar.set_ylabel("")
    heat.set_title("Observed death rates")

    columns, shown = marks.typical_columns(data), marks.positive(np.where(used, rates, np.nan))
    for column, colour in zip(columns, marks.shades(len(columns)), strict=True):
        label = str(data.columns[column])
        marks.line(curves, data.midpoints(), shown[:, column], color=colour, label=label)
    marks.rate_panel(curves, "age", "By age")
    curves.legend(title="Born" if data.by == "cohort" else None)
    marks.key_below(heat, key)
    return figure


@styled
def plot_parameters(fit: Fit[Any]) -> Figure:
    """Each set of estimates, against its ages, years or cohorts."""
    params = fit.params
    if not params:
        raise MortcoreError(f'{fit.title()} has no parameters to plot. Draw "rates" instead.')
    figure, grid = panels(fit.title(), len(params), across=2 if len(params) == 4 else 3)
    for axes, (name, values) in zip(grid, params.items(), strict=True):
        table = pd.DataFrame(values)
        for label, column in table.items():
            marks.line(axes, table.index, column.to_numpy(float), label=plain(str(label)))
        axis = str(table.index.name or "")
        name_parameter(axes, name, axis)
        axes.ticklabel_format(axis="y", scilimits=(-4, 5), useOffset=False)
        if table.index.dtype.kind in "iu":
            marks.whole_axis(axes, axis)
        if table.shape[1] > 1:
            axes.legend()
    return figure


def name_parameter(axes: Axes, name: str, axis: str, remark: str = "") -> None:
    """Title a parameter's panel, with what it stands for where that is known."""
    role = _ROLES.get(name.rstrip("0123456789").lower())
    if role and axis != "age":
        role = f"{'period' if axis == 'year' else axis} {role}"
    axes.set_title(plain(f"{name}: {role}" if role else name.replace("_", " ")) + remark)
    if name == "gap":  # The only population of a sex has a gap of 0. Do not magnify its rounding.
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, -0.05), max(high, 0.05))


@styled
def plot_rates(fit: Fit[Any]) -> Figure:
    """Observed and fitted rates: a few ages through time, and a few years or cohorts by age."""
    data, fitted = _as_weighted(fit), marks.positive(fit.rate_array)
    observed, used = data.observed_rates(), data.cells.weights > 0
    figure, (by_time, by_age) = panels(fit.title(), 2)
    rows, columns = marks.typical_rows(data), marks.typical_columns(data)
    key: marks.Key = {"fitted": Line2D([], [], color=OBSERVED)}

    def draw(axes: Axes, x: Any, cut: Any, colour: Any, label: str) -> Line2D:
        key.update(marks.observations(axes, x, observed[cut], used[cut], colour))
        return marks.line(axes, x, fitted[cut], color=colour, label=label, linewidth=1.2)

    ages = [
        draw(by_time, data.columns, row, colour, marks.age_label(data, row))
        for row, colour in zip(rows, marks.distinct_colours(len(rows)), strict=True)
    ]
    times = [
        draw(by_age, data.midpoints(), np.s_[:, column], colour, str(data.columns[column]))
        for column, colour in zip(columns, marks.shades(len(columns)), strict=True)
    ]
    if data.by == "year":
        key |= marks.shade_years(by_time, history.years_set_aside(data))
    marks.rate_panel(by_time, data.by, "At a few ages")
    marks.rate_panel(by_age, "age", f"In a few {data.by}s")
    if (seen := observed[observed > 0]).size:
        for axes in by_time, by_age:  # A wild estimate must not flatten the rest.
            low, high = axes.get_ylim()
            if low < seen.max() and high > seen.min():
                axes.set_ylim(max(low, seen.min() / 10), min(high, seen.max() * 10))
    by_time.legend(handles=ages[::-1], title="Age", loc="center left", bbox_to_anchor=(1, 0.5))
    by_age.legend(handles=times, title="Born" if data.by == "cohort" else None)
    marks.key_below(by_time, key)
    return figure


@styled
def plot_residuals(fit: Fit[Any]) -> Figure:
    """Deviance residuals. Stripes and patches are structure that the model has missed."""
    residuals = fit.residuals().to_numpy()
    data = _as_weighted(fit)
    sizes = np.abs(residuals[np.isfinite(residuals) & (data.cells.weights > 0)])
    # Never under 3, so that mere chance looks pale; and a few wild cells must not set the scale.
    limit = max(3.0, float(np.quantile(sizes, 0.99)) if sizes.size else 0.0)
    figure, (axes,) = panels(fit.title())
    capped = np.clip(residuals, -1e300, 1e300)  # an infinite residual must not look like a gap
    mesh, key = marks.heat_map(axes, data, capped, cmap=DIVERGING, vmin=-limit, vmax=limit)
    figure.colorbar(mesh, extend="both", aspect=30)
    axes.set_title("Deviance residuals: red where there were more deaths than fitted")
    marks.key_below(axes, key)
    return figure


@explained("plot_comparison([one_fit, another])")
@styled
def plot_comparison(fits: Mapping[str, Fit[Any]] | Iterable[Fit[Any]]) -> Figure:
    """How far each fit's BIC lies above the best that it compares with, and its error in rates.

    Parameters
    ----------
    fits : dict or list of Fit
        The fits, as `compare` takes them.

    Returns
    -------
    matplotlib.figure.Figure
        Two bar charts, with the fits in order of BIC.
    """
    table = compare(fits)
    grouped = "group" in table
    best = table.groupby("group")["bic"].transform("min") if grouped else table["bic"].min()
    figure, grid = panels("Fits compared: shorter is better", 2)
    stacked = grid[1].get_position().x0 == grid[0].get_position().x0
    figure.set_figheight(0.6 + (0.7 + 0.3 * len(table)) * (1 + stacked))
    labels = [
        plain(textwrap.shorten(str(name), 200)[: 20 if stacked else 40])
        + (f" (group {row['group']})" if grouped else "")
        + ("" if row["converged"] else " (not converged)")
        for name, row in table.iterrows()
    ]
    colours = [COLOURS[0] if converged else "#aaaaaa" for converged in table["converged"]]
    for axes, title, values, digits in (
        (grid[0], "BIC above the best" + " of its group" * grouped, table["bic"] - best, 0),
        (grid[1], "Mean error in rates, %", table["e2"], 2),
    ):
        lengths = values.where(np.isfinite(values))
        bars = axes.barh(range(len(table)), lengths, height=0.65, color=colours)
        axes.bar_label(bars, fmt=f"{{:,.{digits}f}}", padding=3)
        axes.set_yticks(range(len(table)), labels if stacked or axes is grid[0] else [])
        axes.set(title=title, ylim=(len(table) - 0.5, -0.5), xticks=[], xmargin=0.18)
        axes.tick_params(left=False)
        axes.spines["bottom"].set_visible(False)
        axes.grid(False)
    return figure


def _as_weighted(fit: Fit[Any]) -> Surface:
    """The fit's data, with no weight for the years that the model itself set aside."""
    return fit.period_view()[0] if fit.data.by == "year" else fit.data


PLOTS: dict[str, Callable[[Any], Figure]] = {
    "parameters": plot_parameters,
    "rates": plot_rates,
    "residuals": plot_residuals,
}
