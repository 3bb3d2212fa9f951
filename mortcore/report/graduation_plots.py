"""Plots of a graduation, and of the yearly improvements in a smooth surface."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mortcore.report import marks
from mortcore.report.style import COLOURS, OBSERVED, panels, styled

if TYPE_CHECKING:
    from mortcore.smoothing.graduation import Graduation

_BAND_OPACITY = 0.2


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
        curve, *band = (
            marks.positive(each.to_numpy()[:, column]) for each in (rates, lower, upper)
        )
        axes.fill_between(ages, *band, color=colour, alpha=_BAND_OPACITY, linewidth=0)
        key |= marks.observations(axes, ages, observed[:, column], np.ones(len(ages), bool), colour)
        lines.append(marks.line(axes, ages, curve, color=colour, label=str(rates.columns[column])))
    key["95% limits"] = Patch(color=OBSERVED, alpha=_BAND_OPACITY, linewidth=0)
    marks.rate_axis(axes)
    marks.whole_axis(axes, "age")
    if len(lines) > 1:
        axes.legend(handles=lines)
    marks.key_below(axes, key)
    return figure
