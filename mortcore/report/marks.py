"""Pieces of the generic plots: axes, heat maps, and observed rates beside fitted ones."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.report.style import COLOURS, OBSERVED, SEQUENTIAL

Key = dict[str, Any]
"""A legend's handles, by label."""

_BAND_OPACITY = 0.17
_SET_ASIDE = "#e9e2d0"
_AXIS_NAMES = {"cohort": "Birth year"}
_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.6, "linestyle": "none", "mew": 0.6}
_BLANK: dict[str, Any] = {"facecolor": "white", "edgecolor": "#9a9a9a", "hatch": "xxxxx"}


def whole_axis(axes: Axes, name: str, which: Literal["x", "y"] = "x") -> None:
    """Name an axis of ages, years or cohorts, and tick it at round whole numbers."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_label_text(_AXIS_NAMES.get(name, name.capitalize()))
    axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:.0f}")


class _RateLocator(LogLocator):
    """Ticks at 1, 2 and 5 times a power of ten: fewer over a wide range, more over a narrow."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if vmax < 10 * vmin:
            return MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
        steps = (1, 2, 5) if vmax < 1000 * vmin else (1,)
        return LogLocator(subs=steps, numticks=12).tick_values(vmin, vmax)


def _rate_label(rate: float, _position: float) -> str:
    decimal = np.format_float_positional(rate, 4, fractional=False, trim="-")
    return decimal if rate > 1e-7 else f"{rate:g}"


def rate_axis(axes: Axes) -> None:
    """Put death rates up the side, on a log scale with plain decimals."""
    axes.set(yscale="log", ylabel="Death rate")
    axes.yaxis.set_major_locator(_RateLocator())
    axes.yaxis.set_major_formatter(_rate_label)
    axes.yaxis.set_minor_locator(NullLocator())


def rate_panel(axes: Axes, across: str, title: str = "") -> None:
    """Finish a panel that has death rates up the side, and ages, years or cohorts across."""
    rate_axis(axes)
    whole_axis(axes, across)
    axes.set_title(title)


def band(axes: Axes, x: Any, lower: Any, upper: Any, colour: Any) -> None:
    """Shade an interval, faintly enough that others show through it."""
    axes.fill_between(x, lower, upper, color=colour, alpha=_BAND_OPACITY, linewidth=0)


def band_key(levels: Sequence[float], colour: str = OBSERVED) -> Key:
    """The key to nested intervals at `levels`, widest first. Each is as dark as it is drawn."""
    return {
        f"{level:.0%}": Patch(color=colour, alpha=1 - (1 - _BAND_OPACITY) ** depth, lw=0)
        for depth, level in reversed(list(enumerate(levels, 1)))
    }


def positive(rates: FloatArray) -> FloatArray:
    """The rates that a log scale can show, and NaN for the rest."""
    return np.where(np.isfinite(rates) & (rates > 0), rates, np.nan)


def age_label(data: Surface, row: int) -> str:
    """A row's ages: 65, 65–69 or 110+."""
    first, width = data.ages[row], data.age_widths[row]
    if data.open_ended and row == len(data.ages) - 1:
        return f"{first}+"
    return f"{first}" if width == 1 else f"{first}–{first + width - 1}"


def spread(places: IntArray, count: int = 4) -> list[int]:
    """Up to `count` of `places`, evenly spaced from the first to the last."""
    picks = np.linspace(0, len(places) - 1, min(count, len(places))).round().astype(int)
    return places[picks].tolist()


def typical_rows(data: Surface) -> list[int]:
    """A few ages across those that mostly have deaths, evenly spaced and round if they can be."""
    deaths, _, weights = data.cells
    seen = ((deaths > 0) & (weights > 0)).sum(axis=1)
    rows = np.flatnonzero(2 * seen >= seen.max())
    for step in (5, 10, 20, 30):
        round_rows = rows[data.ages[rows] % step == 0]
        if 3 <= len(round_rows) <= 5:
            return round_rows.tolist()
    return spread(rows)


def typical_columns(data: Surface) -> list[int]:
    """A few years or cohorts across those that have weight at most ages."""
    seen = np.count_nonzero(data.cells.weights, axis=0)
    return spread(np.flatnonzero(2 * seen >= seen.max()))


def shades(count: int) -> list[Any]:
    """Colours for things in order, such as years."""
    return list(mpl.colormaps[SEQUENTIAL](np.linspace(0, 0.82, count)))


def distinct_colours(count: int) -> list[Any]:
    """The palette's colours, or shades when it has too few."""
    return list(COLOURS[:count]) if count <= len(COLOURS) else shades(count)


def line(axes: Axes, x: Any, y: FloatArray, **style: Any) -> Line2D:
    """A line that breaks at NaN, with a dot for a value that has no neighbour to join."""
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    marks = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
    return axes.plot(x, np.where(known[1:-1], y, np.nan), **marks, **style)[0]


def observations(axes: Axes, x: Any, rates: FloatArray, used: BoolArray, colour: Any) -> Key:
    """Dots for observed rates, hollow without weight, and a mark on the axis for no deaths."""
    key: Key = {}
    kinds: list[tuple[str, BoolArray, dict[str, Any]]] = [
        ("observed", used & (rates > 0), {}),
        ("no weight", ~used & (rates > 0), {"markerfacecolor": "white", "markersize": 3.4}),
        ("no deaths", used & (rates == 0), {"marker": "v", "markersize": 4}),
    ]
    for label, shown, style in kinds:
        if not shown.any():
            continue
        heights, place = rates[shown], axes.transData
        if label == "no deaths":
            heights, place = np.full(len(heights), 0.015), axes.get_xaxis_transform()
        axes.plot(x[shown], heights, color=colour, label=label, transform=place, **_DOTS | style)
        key[label] = Line2D([], [], color=OBSERVED, **_DOTS | style)
    return key


def cells(
    axes: Axes, data: Surface, values: FloatArray, years: IntArray | None = None, **style: Any
) -> QuadMesh:
    """Colour each cell that is not NaN, as tall as its band of ages, and name the axes."""
    columns = data.columns if years is None else years
    across = np.append(columns, columns[-1] + 1) - 0.5
    up = np.append(data.ages, data.ages[-1] + data.age_widths[-1]) - 0.5
    mesh = axes.pcolormesh(across, up, np.ma.masked_invalid(values), rasterized=True, **style)
    axes.grid(False)
    whole_axis(axes, data.by)
    whole_axis(axes, "age", "y")
    return mesh


def heat_map(axes: Axes, data: Surface, values: FloatArray, **style: Any) -> tuple[QuadMesh, Key]:
    """`cells` over hatching, so that a cell without weight cannot pass for a pale one."""
    blank = data.cells.weights == 0
    mesh = cells(axes, data, np.where(blank, np.nan, values), **style)
    return mesh, {"no weight": hatch(axes)} if blank.any() else {}


def shade_years(axes: Axes, years: Iterable[int]) -> Key:
    """Shade those of the years set aside that the axes have reached."""
    shown = [year for year in sorted(set(years)) if year >= axes.get_xlim()[0]]
    for year in shown:
        axes.axvspan(year - 0.5, year + 0.5, color=_SET_ASIDE, linewidth=0.3, zorder=0)
    return {"set aside": Patch(color=_SET_ASIDE)} if shown else {}


def hatch(axes: Axes) -> Patch:
    """Hatch whatever the axes leave uncovered, and return the mark for a key."""
    backdrop = Rectangle((0, 0), 1, 1, transform=axes.transAxes, lw=0, **_BLANK)
    axes.add_artist(backdrop).set_zorder(0)
    return Patch(linewidth=0, **_BLANK)


def key_below(axes: Axes, key: Key) -> None:
    """One row under the figure that explains its marks."""
    if key:
        spacing = {"handlelength": 1.5, "handletextpad": 0.5, "columnspacing": 1.3}
        axes.figure.legend(key.values(), key, loc="outside lower left", ncols=len(key), **spacing)
