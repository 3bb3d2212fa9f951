"""Plots of a graduation, and of the yearly improvements in a smooth surface."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mortcore.errors import MortcoreError
from mortcore.projection.options import ForecastOptions
from mortcore.report import marks
from mortcore.report.style import COLOURS, DIVERGING, OBSERVED, panels, styled

if TYPE_CHECKING:
    from mortcore.actuarial.experience.graduation import Graduation
    from mortcore.estimation.fit import Fit

_YEARS_BEHIND, _YEARS_AHEAD = 60, 25


@styled
def plot_graduation(graduation: Graduation, crude: pd.DataFrame) -> Figure:
    """Graduated rates by age, in 95% limits, over the crude ones; for a table, in a few years."""
    rates, lower, upper = map(pd.DataFrame, (graduation.rates, *graduation.interval()))
    observed = crude.reindex_like(rates).to_numpy()
    figure, (axes,) = panels(repr(graduation).strip("<>"))
    ages, columns = rates.index.to_numpy(), marks.spread(np.arange(rates.shape[1]), 3)
    colours = marks.shades(len(columns)) if len(columns) > 1 else COLOURS[:1]
    key: marks.Key = {"graduated": Line2D([], [], color=OBSERVED)}
    lines = []
    for column, colour in zip(columns, colours, strict=True):
        curve, low, high = (
            marks.positive(each.to_numpy()[:, column]) for each in (rates, lower, upper)
        )
        marks.band(axes, ages, low, high, colour)
        key |= marks.observations(axes, ages, observed[:, column], np.ones(len(ages), bool), colour)
        lines.append(marks.line(axes, ages, curve, color=colour, label=str(rates.columns[column])))
    marks.rate_panel(axes, "age")
    if len(lines) > 1:
        axes.legend(handles=lines)
    marks.key_below(axes, key | marks.band_key([0.95]))
    return figure


@styled
def plot_improvement(fit: Fit[Any]) -> Figure:
    """The yearly fall in log m, fitted and then projected. Diagonal stripes are cohort effects."""
    data, future = fit.data, np.empty((len(fit.data.ages), 0))
    with suppress(MortcoreError):  # a surface that cannot be extended still has a past
        future = fit.project(_YEARS_AHEAD, ForecastOptions()).centre
    falls = -100 * np.diff(np.hstack([fit.predictor[:, -_YEARS_BEHIND - 1 :], future]), axis=1)
    if not falls.size:
        raise MortcoreError('A single year has no improvement to plot. Draw "rates" instead.')
    limit = max(float(np.nanquantile(np.abs(falls), 0.98)), 1.0)
    years = np.arange(1 - falls.shape[1], 1) + data.columns[-1] + future.shape[1]
    figure, (axes,) = panels(fit.title())
    colours = DIVERGING.removesuffix("_r")  # red is for more deaths, as among residuals
    mesh = marks.cells(axes, data, falls, years, cmap=colours, clim=(-limit, limit))
    figure.colorbar(mesh, extend="both", aspect=30, label="% a year")
    axes.axvline(data.columns[-1] + 0.5, color=OBSERVED, linewidth=0.8, linestyle=":")
    axes.set_title("Yearly improvement, fitted and then projected: red where rates rise")
    return figure


APCI_PLOTS = {"improvement": plot_improvement}
SURFACE_PLOTS = {"parameters": plot_improvement}
