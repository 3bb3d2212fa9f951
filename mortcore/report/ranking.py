"""The section of a forecast's page that ranks a whole's parts by life expectancy."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mortcore._columns import Column
from mortcore.models.hierarchical.fit import HierarchicalFit
from mortcore.projection.expectancy import PATHS, SEED
from mortcore.report import history
from mortcore.report.blocks import Block, Table, Text, picture
from mortcore.report.forecast_values import Estimate
from mortcore.report.named_forecasts import NamedForecast
from mortcore.report.style import COLOURS, OBSERVED, panels, plain, styled

_MOST_NAMED, _MOST_TABLED = 20, 100  # parts in a plot, and in a table
_PATHS_FOR_MANY = 500  # With hundreds of parts, the usual number would take minutes.

Families = Mapping[NamedForecast, Sequence[NamedForecast]]


class _Row(NamedTuple):
    """A part's life expectancy, and how far it lies above its whole's."""

    name: str
    expectancy: Estimate
    gap: Estimate


def parts_by_whole(forecasts: Sequence[NamedForecast]) -> Families:
    """The parts of each whole that `Hierarchical` forecast."""
    fits = {each: each.fit for each in forecasts if isinstance(each.fit, HierarchicalFit)}
    return {
        whole: [each for each in fits if each is not whole and each.fit.parts == fit.parts]
        for whole, fit in fits.items()
        if fit.is_whole
    }


def ranking(families: Families) -> Iterator[Block]:
    """For each whole, a plot of all its parts, and a table of them or of those at the ends."""
    for whole, parts in families.items():
        if parts:
            yield from _ranked(whole, parts)


def _ranked(whole: NamedForecast, parts: Sequence[NamedForecast]) -> Iterator[Block]:
    forecasts = [each.forecast for each in (whole, *parts)]
    youngest = max(int(each.ages[0]) for each in forecasts)
    age = youngest and max(youngest, history.KEY_AGE)
    year = max(int(each.years[0]) for each in forecasts)
    paths = PATHS if len(parts) <= _MOST_TABLED else _PATHS_FOR_MANY

    # Each row is the central value and then the paths, which are one world for all.
    values = np.full((len(forecasts), 1 + paths), np.nan)
    for row, each in zip(values, forecasts, strict=True):
        row[0] = each.life_expectancy(age, year=year)
        if each.has_interval:
            row[1:] = each.simulate(paths, seed=SEED).life_expectancy(age, year=year)
    own, gaps = (
        [Estimate(row[0], *np.quantile(row[1:], (0.025, 0.975))) for row in table]
        for table in (values, values - values[0])
    )
    rows = [*map(_Row, (each.population for each in parts), own[1:], gaps[1:])]
    rows.sort(key=lambda row: -row.expectancy.central)

    what = f"Period life expectancy at {age or 'birth'} in {year}"
    yield Text(
        f"{what} is {own[0]:.1f} for the whole, “{whole.population}”. Brackets hold 95% ranges, "
        f"from {paths:,} scenarios. Where two gaps’ ranges overlap, their order may be chance."
    )
    yield picture(plot_gaps, rows, title=f"{what}, against “{whole.population}”")
    cells = [
        [str(rank), row.name, f"{row.expectancy:.1f}", _signed(row.gap)]
        for rank, row in enumerate(rows, 1)
    ]
    if len(cells) > _MOST_TABLED:
        hidden = f"{len(cells) - _MOST_TABLED:,} more, which forecasts.expectancy() gives"
        cells[_MOST_TABLED // 2 : -_MOST_TABLED // 2] = [["…", hidden, "", ""]]
    headings = Column("Rank", "d"), Column("Part"), Column("Years", "f"), Column("Gap", "f")
    yield Table(headings, cells)


def _signed(gap: Estimate) -> str:
    return f"{gap:+.1f}".replace("–", " to ").replace("-", "−")


@styled
def plot_gaps(rows: Sequence[_Row], title: str) -> Figure:
    """The years by which each part’s life expectancy exceeds the whole’s, with its 95% range."""
    figure, (axes,) = panels(title)
    central, lower, upper = np.transpose([row.gap for row in rows])
    ranks, few = np.arange(1, len(rows) + 1), len(rows) <= _MOST_NAMED
    axes.axvline(0, color=OBSERVED, linewidth=0.8)
    axes.hlines(ranks, lower, upper, color=COLOURS[0], alpha=0.4, linewidth=3 if few else 1)
    axes.plot(central, ranks, "o", color=COLOURS[0], markersize=5 if few else 2)
    axes.set(xlabel="Gap in years", ylabel="" if few else "Rank", ylim=(len(rows) + 1, 0))
    if few:
        axes.set_yticks(ranks, [plain(row.name[:30]) for row in rows])
    return figure
