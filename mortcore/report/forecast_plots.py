"""Plots of a forecast, or of several side by side: rates, life expectancy and improvements."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MultipleLocator, PercentFormatter

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import spans
from mortcore.actuarial.grid import Closing
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.projection.expectancy import chosen_ages, expectancy_fan
from mortcore.projection.forecast import Forecast
from mortcore.report import history, marks
from mortcore.report.style import COLOURS, DIVERGING, OBSERVED, panels, plain, styled

_LEVELS = (0.95, 0.8, 0.5)

Ages = Iterable[int] | int | None
Band = tuple[FloatArray, FloatArray]


class ExpectancyLine(NamedTuple):
    """One age's life expectancy by year. A page computes it once and draws it twice."""

    data: Surface
    age: int
    years: IntArray
    fan: FloatArray
    """The central values, then the two limits at each level, as (7, period or cohort, years)."""
    observed: FloatArray


def expectancy_line(forecast: Forecast, age: int) -> ExpectancyLine:
    """Life expectancy at `age`, from the first year shown to the end of the forecast."""
    years = range(history.first_year(forecast), history.last_year(forecast) + 1)
    quantiles = [(1 + side * level) / 2 for level in _LEVELS for side in (-1, 1)]
    grid = history.scenarios_of(forecast).grid(Closing())
    fan = expectancy_fan(grid, np.array([age]), years, quantiles)[:, :, 0]
    observed = history.observed_expectancy(forecast, age, years[0])
    return ExpectancyLine(forecast.data, age, np.array(years), fan, observed)


def rows_of(data: Surface, ages: Ages) -> list[int]:
    """The rows that hold these ages, or a few across the data. A band holds all of its own."""
    if ages is None:
        return marks.typical_rows(data)
    checked = chosen_ages(ages, *history.age_range(data))
    return np.unique(np.searchsorted(data.ages, checked, side="right") - 1).tolist()


@styled
def plot_fan(forecast: Forecast, ages: Ages, title: str) -> Figure:
    """Observed and fitted death rates, then the forecast in its 50%, 80% and 95% intervals.
    These are of the underlying rate, so observed rates will scatter beyond them.
    """
    data, rows = forecast.data, rows_of(forecast.data, ages)
    figure, (axes,) = panels(title)
    key: marks.Key = {}
    centres: marks.Key = {}
    limits = [forecast.limits(level) for level in _LEVELS] if forecast.has_interval else []
    for row, colour in zip(rows, marks.distinct_colours(len(rows)), strict=True):
        key |= _observed_rates(axes, forecast, row, colour)
        centres[marks.age_label(data, row)] = _rates(axes, forecast, row, limits, colour)
    key["fitted, forecast"] = Line2D([], [], color=OBSERVED)
    key |= _time_axis(axes, data) | marks.band_key(_LEVELS[: len(limits)])
    marks.rate_axis(axes)
    axes.legend(
        handles=list(centres.values())[::-1],
        title="Age",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        ncols=-(-len(rows) // 18),
        handlelength=1,
    )
    marks.key_below(axes, key)
    return figure


@styled
def plot_fans(forecasts: Mapping[str, Forecast], ages: Sequence[int], title: str) -> Figure:
    """Death rates at each age, with each forecast in its 95% interval.
    That is of the underlying rate, so observed rates will scatter beyond it.
    """
    figure, grid = panels(title, len(ages), across=2 if len(ages) == 4 else 3)
    longest = max(forecasts.values(), key=lambda forecast: len(forecast.data.columns))
    limits = [[each.limits(0.95)] * each.has_interval for each in forecasts.values()]
    colours = marks.distinct_colours(len(forecasts))
    key: marks.Key = {}
    for axes, age in zip(grid, ages, strict=True):
        for (name, forecast), band, colour in zip(forecasts.items(), limits, colours, strict=True):
            key[plain(name)] = _rates(axes, forecast, rows_of(forecast.data, age)[0], band, colour)
        (row,) = rows_of(longest.data, age)
        key |= _observed_rates(axes, longest, row, OBSERVED) | _time_axis(axes, longest.data)
        marks.rate_axis(axes)
        axes.set_title(f"Age {marks.age_label(longest.data, row)}")
    marks.key_below(grid[0], key | marks.band_key(_LEVELS[: any(limits)]))
    return figure


def _observed_rates(axes: Axes, forecast: Forecast, row: int, colour: Any) -> marks.Key:
    data, past = forecast.data, history.shown_past(forecast)
    rates, used = data.observed_rates()[row, past], data.cells.weights[row, past] > 0
    return marks.observations(axes, data.columns[past], rates, used, colour)


def _rates(axes: Axes, forecast: Forecast, row: int, limits: list[Band], colour: Any) -> Line2D:
    """Draw one age's fitted rates, and then its forecast inside the `limits`."""
    (data, fitted), past = forecast.past.period_view(), history.shown_past(forecast)
    marks.line(axes, data.columns[past], marks.positive(fitted[row, past]), color=colour, lw=1)
    # A single year has no width of its own to fill.
    ahead = forecast.years + (0 if forecast.horizon > 1 else np.array([-0.4, 0.4]))

    def future(rates: FloatArray) -> FloatArray:
        return np.broadcast_to(marks.positive(rates[row]), ahead.shape)

    for lower, upper in limits:
        marks.band(axes, ahead, future(lower), future(upper), colour)
    label = marks.age_label(data, row)
    return marks.line(axes, ahead, future(forecast.rate_array), color=colour, label=label)


@styled
def plot_expectancy(lines: Mapping[str, ExpectancyLine], title: str) -> Figure:
    """Period and cohort life expectancy.
    Dots are from the observed rates, with the model’s at the oldest ages. The cohort range opens
    before the data end, since those cohorts are still alive.

    A single line is drawn in a whole fan, and each of several in its 95% range.
    """
    figure, grid = panels(title, 2)
    grid[1].sharey(grid[0])
    alone = len(lines) == 1
    ranged = any(np.isfinite(line.fan[1]).any() for line in lines.values())
    levels = _LEVELS[: ranged * (3 if alone else 1)]
    key: marks.Key = {}
    colours = marks.distinct_colours(len(lines))
    for (name, line), colour in zip(lines.items(), colours, strict=True):
        for axes, (central, *limits) in zip(grid, line.fan.swapaxes(0, 1), strict=True):
            for place in range(len(levels)):
                marks.band(axes, line.years, limits[2 * place], limits[2 * place + 1], colour)
            label = "fitted, forecast" if alone else plain(name)
            key[label] = marks.line(axes, line.years, central, color=colour)
    # Models of the same data at the same age share one set of dots.
    pasts: dict[Any, tuple[ExpectancyLine, Any]] = {}
    for line, colour in zip(lines.values(), colours, strict=True):
        pasts.setdefault((line.data.cells.deaths[:, -1].tobytes(), line.age), (line, colour))
    for line, colour in pasts.values():
        years = line.years[: len(line.observed)]
        used = ~np.isin(years, history.years_set_aside(line.data))
        colour = colour if len(pasts) > 1 else OBSERVED
        key |= marks.observations(grid[0], years, line.observed, used, colour)
    headings = "Period: on one year's rates", "Cohort: with the changes to come"
    for axes, heading in zip(grid, headings, strict=True):
        key |= _time_axis(axes, *(line.data for line in lines.values()))
        axes.set(title=heading, ylabel="Years left")
    marks.key_below(grid[0], key | marks.band_key(levels, COLOURS[0] if alone else OBSERVED))
    return figure


@styled
def plot_improvement(forecasts: Mapping[str, Forecast], title: str) -> Figure:
    """The yearly fall in the chance of dying.
    Left of the dashed line it is smoothed from the data, and right of it forecast. A diagonal
    streak is a generation that fares better or worse, though a thin one in the forecast may be
    mere chance.
    """
    figure, grid = panels(title, len(forecasts), across=2 + (len(forecasts) % 3 == 0))
    tables = [history.past_and_projected_improvements(each) for each in forecasts.values()]
    sizes = np.abs(np.concatenate([table[np.isfinite(table)] for table in tables]))
    limit = np.clip(np.ceil(100 * np.quantile(sizes, 0.97)), 2, 8) / 100
    key: marks.Key = {}
    for axes, table, (name, forecast) in zip(grid, tables, forecasts.items(), strict=True):
        years = np.arange(1 - table.shape[1], 1) + forecast.years[-1]
        scale = {"cmap": DIVERGING.removesuffix("_r"), "vmin": -limit, "vmax": limit}
        mesh = marks.cells(axes, forecast.data, table, years, **scale)
        if np.isnan(table).any():
            key["set aside, or too few deaths"] = marks.hatch(axes)
        key["forecast begins"] = axes.axvline(forecast.years[0] - 0.5, c="black", lw=0.9, ls="--")
        axes.set_title(plain(name) if len(forecasts) > 1 else "Blue: falling. Red: rising")
    figure.colorbar(
        mesh,
        ax=grid,
        extend="both",
        aspect=30,
        format=PercentFormatter(1, 0),
        ticks=MultipleLocator(0.01 if limit < 0.05 else 0.02),
    )
    marks.key_below(grid[0], key)
    return figure


def _expectancy_at(forecast: Forecast, ages: Ages, title: str) -> Figure:
    first, last = history.age_range(forecast.data)
    asked = min(max(history.KEY_AGE, first), last) if ages is None else ages
    chosen = chosen_ages(asked, first, last).tolist()
    lines = {f"Age {age}": expectancy_line(forecast, age) for age in chosen}
    return plot_expectancy(lines, f"Life expectancy at {spans(chosen)}: {title}")


def _improvement_of(forecast: Forecast, ages: Ages, title: str) -> Figure:
    if ages is not None:
        raise MortcoreError("The heat map of improvements shows every age. Leave out ages=.")
    return plot_improvement({"": forecast}, f"Yearly improvement in mortality: {title}")


PLOTS = {"rates": plot_fan, "expectancy": _expectancy_at, "improvement": _improvement_of}


def _time_axis(axes: Axes, *surfaces: Surface) -> marks.Key:
    """Mark where the data end, and shade the years drawn that were set aside."""
    for last in {data.columns[-1] for data in surfaces}:
        axes.axvline(last + 0.5, color=OBSERVED, linewidth=0.6, linestyle=":")
    axes.margins(x=0.01)
    marks.whole_axis(axes, "year")
    aside = (year for data in surfaces for year in history.years_set_aside(data))
    return marks.shade_years(axes, aside)
