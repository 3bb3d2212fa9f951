"""The plot of a portfolio's deaths against a basis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from mortcore.report import marks
from mortcore.report.style import COLOURS, OBSERVED, panels, styled

if TYPE_CHECKING:
    from mortcore.actuarial.experience.comparison import Experience

_WIDEST_VIEW = 3  # times the overall ratio; the limits of a band with no deaths reach far beyond


@styled
def plot_experience(experience: Experience, title: str = "by age and by year") -> Figure:
    """Actual over expected deaths by age band and by year, about the ratio of the whole."""
    figure, both = panels(f"Actual over expected deaths: {title}", 2)
    tables = {"first age of the band": experience.by_age, "year": experience.by_year}
    for axes, (label, table) in zip(both, tables.items(), strict=True):
        reach = [table["ratio"] - table["lower"], table["upper"] - table["ratio"]]
        points = axes.errorbar(table.index, table["ratio"], reach, fmt="o", markersize=3.5)
        key: marks.Key = {
            f"ratio, with {experience.level * 100:g}% limits": points,
            "the basis": axes.axhline(1, color=OBSERVED, linewidth=1),
            f"all deaths: {experience.ratio:.1%}": axes.axhline(
                experience.ratio, color=COLOURS[1], linestyle="--", linewidth=1
            ),
        }
        bottom, top = axes.get_ylim()
        axes.set_ylim(
            max(bottom, 0),
            min(top, max(_WIDEST_VIEW * max(experience.ratio, 1), 1.05 * table["ratio"].max())),
        )
        axes.yaxis.set_major_formatter(lambda ratio, _: f"{100 * ratio:g}%")
        marks.whole_axis(axes, label)
    both[0].set_ylabel("actual / expected")
    marks.key_below(both[0], key)
    return figure
