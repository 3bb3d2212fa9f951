"""The report on a forecast, on a group's, or on several models' side by side."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from mortcore._checks import spans
from mortcore.actuarial.grid import Closing
from mortcore.estimation.registry import named_models
from mortcore.projection.expectancy import PATHS, SEED
from mortcore.projection.shocks import shock_notes
from mortcore.report import forecast_plots, history
from mortcore.report.blocks import (
    MOST_ROWS,
    Block,
    Code,
    Column,
    Facts,
    Notes,
    Page,
    Section,
    Text,
    abridged,
    cell,
    listed,
    picture,
)
from mortcore.report.fit_page import data_facts
from mortcore.report.forecast_plots import Expectancy
from mortcore.report.key_findings import finding, key_figures, source
from mortcore.report.outlook import Outlook, attributed, by_population, expression, table_by_outlook
from mortcore.report.track_record import track_record
from mortcore.report.valued import Valued, with_range

_MOST_DRAWN, _MOST_AT_THE_TOP = 4, 3
_LATER = 20  # years, to show what a younger member's pension will cost
_EXCESS = Column("Deaths against the model’s trend", "+.1%")
_EXPECTANCY = (
    "Dots are from the observed rates, with the model’s at the oldest ages. The cohort range opens "
    "before the data end, since those cohorts are still alive."
)
_RATES = (
    "Central death rates, on a log scale. The intervals are of the underlying rate, so observed "
    "rates will scatter beyond them."
)
_IMPROVEMENTS = (
    "The yearly fall in the chance of dying. Left of the dashed line it is smoothed from the data, "
    "and right of it forecast. A diagonal streak is a generation that fares better or worse, "
    "though a thin one in the forecast, which is not smoothed, may be mere chance."
)


def forecast_page(
    every: Sequence[Outlook], ages: Iterable[int] | int | None, interest: float
) -> Page:
    """The key figures, then a section for each question that a reader will have."""
    outlooks = every[:MOST_ROWS]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        valued = Valued(outlooks, ages, interest)
        expectancy, annuities = _expectancy(valued), _annuities(valued)
    doubts = attributed(every, _doubts) + list(dict.fromkeys(str(each.message) for each in caught))
    doubts += attributed(outlooks, valued.doubts)
    record, backtest = track_record(every if any(each.group for each in every) else outlooks)
    remarks = doubts + attributed(every, _notes)
    sections = [
        Section("Life expectancy", expectancy),
        Section("Death rates", _rates(valued)),
        Section("Improvements", _improvements(outlooks)),
        Section("Annuity values", annuities),
        Section("Years set aside", _set_aside(outlooks)),
        Section("Warnings and notes", [abridged(remarks) if remarks else Text("There are none.")]),
        Section("Backtest on the same data", backtest),
    ]
    populations = by_population(every)
    who = listed(populations, 3) if len(populations) <= 3 else f"{len(populations)} populations"
    made = Text(f"{source(every)} {record}".strip())
    opening: list[Block] = [Notes(_first_of(doubts)), made, key_figures(valued)]
    if len(outlooks) > 1 and valued.ranged:
        opening.append(Text("Brackets hold 95% ranges."))
    if len(every) > len(outlooks):
        opening.append(Text(f"The tables hold the first {MOST_ROWS} of {len(every):,} forecasts."))
    if len(populations) > _MOST_DRAWN:
        drawn = listed(list(populations)[:_MOST_DRAWN], _MOST_DRAWN)
        opening.append(Text(f"The plots are of {drawn}. To see others, put them first."))
    title = f"Mortality forecast to {valued.years[-1]}: {who}"
    return Page(title, finding(valued), sections, opening, _provenance(valued))


def _expectancy(valued: Valued) -> list[Block]:
    age, years = valued.age, list(dict.fromkeys(valued.years))
    drawn = _drawn(valued.outlooks)
    plots = {f": {who}": {each.model: each for each in own} for who, own in drawn}
    if len(drawn) > 1 and all(len(own) == 1 for _, own in drawn):
        plots = {"": {who: own[0] for who, own in drawn}}
    pictures = [
        picture(
            partial(forecast_plots.plot_expectancy, title=f"Life expectancy at {age}{whose}"),
            {name: Expectancy.of(each.forecast, age) for name, each in lines.items()},
            _EXPECTANCY,
        )
        for whose, lines in plots.items()
    ]
    headings = [f"{kind} in {year}" for kind in ("Period", "Cohort") for year in years]

    def cells(each: Outlook, age: int) -> list[str]:
        fan = valued.expectancy(each, age)[:, :, : len(years)]
        return [with_range(values, 1) for values in fan.reshape(3, -1).T]

    return [
        Text(
            "Period life expectancy takes one year’s death rates at every age, as official "
            "statistics do. Cohort life expectancy follows a person through the rates of the years "
            "to come, and is the one that a pension depends on."
            + " Brackets hold 95% ranges."
            * valued.ranged
        ),
        *pictures,
        valued.table(headings, cells, birth=True),
    ]


def _rates(valued: Valued) -> list[Block]:
    pictures = []
    for population, own in _drawn(valued.outlooks):
        title, forecasts = f"Death rates: {population}", {each.model: each.forecast for each in own}
        if len(own) == 1:
            draw = partial(forecast_plots.plot_fan, ages=valued.ages, title=title)
            pictures.append(picture(draw, own[0].forecast, _RATES))
        else:
            draw = partial(forecast_plots.plot_fans, ages=valued.ages, title=title)
            pictures.append(picture(draw, forecasts, _RATES))
    years = list(dict.fromkeys(valued.years))

    def cells(each: Outlook, age: int) -> list[str]:
        return [with_range(1_000 * valued.q(each, age, year), 1 + (age < 50)) for year in years]

    return [
        *pictures,
        Text("Of 1,000 people who reach each age, the number who die within a year:"),
        valued.table([f"In {year}" for year in years], cells),
    ]


def _improvements(outlooks: Sequence[Outlook]) -> list[Block]:
    return [
        picture(
            partial(
                forecast_plots.plot_improvement,
                title=f"Yearly improvement in mortality: {population}",
            ),
            {each.model: each.forecast for each in own},
            _IMPROVEMENTS,
        )
        for population, own in _drawn(outlooks)
    ]


def _annuities(valued: Valued) -> list[Block]:
    first = valued.years[0]
    years = [first, first + _LATER]

    def cells(each: Outlook, age: int) -> list[str]:
        return [with_range(valued.annuity(each, age, year), 2) for year in years]

    return [
        Text(
            f"The value of 1 a year for life, paid yearly in advance, at {valued.rate} interest. "
            "Each life follows its cohort’s rates. The 95% ranges are of the population’s future "
            "mortality alone: they leave out interest, the luck of a small scheme, and how its "
            "members differ from the population."
        ),
        valued.table([f"Starting in {year}" for year in years], cells),
    ]


def _set_aside(outlooks: Sequence[Outlook]) -> list[Block]:
    rows = [(each, cells) for each in outlooks for cells in _spells(each) or [["none", "–"]]]
    if all(cells[0] == "none" for _, cells in rows):
        return [Text("None: every year that has data was fitted.")]
    return [
        Text(
            "These years have no weight in the fit, so the forecast takes what happened in them, "
            "such as a pandemic, to be passing. If it lasts, the forecast will miss it."
        ),
        table_by_outlook(outlooks, [Column("Years"), _EXCESS], rows),
    ]


def _spells(outlook: Outlook) -> list[list[str]]:
    """Each run of years set aside with its excess deaths, since a war's say nothing of a virus."""
    data, expected = outlook.forecast.data, history.expected_deaths(outlook.forecast)
    years, rows = np.array(history.years_set_aside(data)), []
    for run in np.split(years, np.flatnonzero(np.diff(years) > 1) + 1) if years.size else ():
        known = np.isin(data.columns, run) & (expected > 0)
        excess = data.cells.deaths[known].sum() / expected[known].sum() - 1 if known.any() else None
        rows.append([spans(run), cell(excess, _EXCESS)])
    return rows


def _doubts(outlook: Outlook) -> list[str]:
    stalled = ["The fit did not converge, so these figures are unreliable."]
    title = f" from {outlook.forecast.past.title()}"
    doubts = [doubt.replace(title, "") for doubt in outlook.forecast.doubts()]
    return stalled * (not outlook.fit.converged) + doubts


def _notes(outlook: Outlook) -> list[str]:
    """All but that on shock years, which have a section of their own."""
    told = shock_notes("auto", getattr(outlook.fit, "shocks", ()))
    return [note for note in outlook.fit.notes if note not in told]


def _first_of(doubts: list[str]) -> list[str]:
    more = ["There are more under “Warnings and notes”."] * (len(doubts) > _MOST_AT_THE_TOP)
    return doubts[:_MOST_AT_THE_TOP] + more


def _drawn(outlooks: Sequence[Outlook]) -> list[tuple[str, list[Outlook]]]:
    return list(by_population(outlooks).items())[:_MOST_DRAWN]


def _provenance(valued: Valued) -> list[Block]:
    outlooks = valued.outlooks
    meanings = {
        entry.model_type: entry.description
        for entry in named_models().values()
        if not entry.presets
    }
    models = {
        each.model: meanings.get(type(each.fit.model), repr(each.fit.model)) for each in outlooks
    }
    grids = [each.forecast.grid(Closing()) for each in outlooks]
    closed = {grid.closed_from or 0 for grid in grids} - {grid.top_age + 1 for grid in grids}
    surfaces = {each.fit.data.fingerprint(): each.fit.data for each in outlooks}
    facts = [(f"Model {name}", meaning) for name, meaning in models.items()]
    for fingerprint, data in surfaces.items():
        whole = [*data_facts(data), ("SHA-256", fingerprint)]
        facts += (
            whole
            if len(surfaces) == 1
            else [("Data", f"{data.describe()}; SHA-256 {fingerprint[:16]}…")]
        )
    if any("HMD's" in data.reading for data in surfaces.values()):
        facts.append(("Source", "The Human Mortality Database, www.mortality.org"))
    starts = " or ".join(map(str, sorted(closed)))
    oldest = f"From age {starts}, the rates are continued by Kannisto’s curve."
    facts.append(("Oldest ages", oldest if closed else "The model’s last rate is an open group’s."))
    if valued.ranged:
        facts.append(("Ranges", f"From {PATHS:,} scenarios with seed {SEED}."))
    code = (
        f"import mortcore as mc\n\nforecast = {expression(outlooks)}\n"
        f'mc.write_report(forecast, "page.html", ages={valued.ages}, interest={valued.interest!r})'
    )
    given = "as a dict called group" if "group" in code else "as a surface called data"
    return [Facts(facts), Text(f"In Python, with those data {given}:"), Code(code)]
