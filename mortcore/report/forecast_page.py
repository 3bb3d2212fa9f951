"""The report on a forecast, on a group's, or on several models' side by side."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from mortcore._checks import spans
from mortcore._columns import Column
from mortcore._notes import a_few, collecting
from mortcore.actuarial.grid import Closing
from mortcore.errors import Note
from mortcore.estimation.registry import named_models
from mortcore.projection.expectancy import PATHS, SEED
from mortcore.report import forecast_plots, history, key_findings
from mortcore.report.blocks import (
    MOST_ROWS,
    Block,
    Code,
    Facts,
    Notes,
    Page,
    Section,
    Text,
    cell,
    picture,
)
from mortcore.report.fit_page import convergence_notes, data_facts, notes_but_for
from mortcore.report.forecast_values import ForecastValues
from mortcore.report.named_forecasts import (
    NamedForecast,
    by_population,
    merged_notes,
    python_expression,
    table_by_forecast,
)
from mortcore.report.ranking import parts_by_whole, ranking
from mortcore.report.track_record import track_record

Populations = dict[str, list[NamedForecast]]

_MOST_POPULATIONS_DRAWN, _MOST_NOTES_AT_THE_TOP = 4, 3
_MOST_BACKTESTED = 100  # More parts would take minutes, and their tables would bury the rest.
_YEARS_LATER = 20  # A second annuity starts this much later, as a younger member's pension will.
_EXCESS = Column("Deaths against the model’s trend", "+.1%")


def forecast_page(
    every: Sequence[NamedForecast], ages: Iterable[int] | int | None, interest: float
) -> Page:
    """The key figures, and then a section for each question that a reader will have."""
    forecasts = every[:MOST_ROWS]
    populations, families = by_population(every), parts_by_whole(every)
    if are_ranked := bool(families) and len(every) > _MOST_POPULATIONS_DRAWN:
        parts = {each for own in families.values() for each in own}
        forecasts = [each for each in every if each not in parts][:MOST_ROWS]
    drawn = dict(list(by_population(forecasts).items())[:_MOST_POPULATIONS_DRAWN])
    with collecting() as valuation_notes:
        values = ForecastValues(forecasts, ages, interest)
        ranked = [*ranking(families)]
        sections = [
            *([Section("The parts, ranked", ranked)] if ranked else []),
            Section("Life expectancy", [*_life_expectancy(values, drawn)]),
            Section("Death rates", [*_death_rates(values, drawn)]),
            Section("Improvements", [*_improvements(drawn)]),
            Section("Annuity values", _annuities(values)),
            Section("Years set aside", _years_set_aside(forecasts)),
        ]
    # What casts doubt on the figures also goes at the top. Shock years have their own section.
    doubts = [
        *merged_notes(every, lambda each: [*convergence_notes(each.fit), *each.forecast.notes]),
        *valuation_notes,
        *merged_notes(forecasts, partial(_range_notes, values)),
    ]
    notes = [*doubts, *merged_notes(every, lambda each: notes_but_for("shock-years", each.fit))]
    tested = every if any(each.has_its_group for each in every) else forecasts
    record, backtest = "", list[Block]([Text("With so many parts, run mortcore.backtest apart.")])
    if not families or len(every) <= _MOST_BACKTESTED:
        record, backtest = track_record(tested, values.key_age, values.interest)
    sections += [
        Section("Warnings and notes", [Notes(notes) if notes else Text("There are none.")]),
        Section("Backtest on the same data", backtest),
    ]

    more = ["There are more under “Warnings and notes”."] * (len(doubts) > _MOST_NOTES_AT_THE_TOP)
    opening: list[Block] = [
        Notes([*doubts[:_MOST_NOTES_AT_THE_TOP], *more]),
        Text(f"{key_findings.models_and_data(every)} {record}".strip()),
        key_findings.key_figures(values),
    ]
    if len(forecasts) > 1 and values.has_ranges:
        opening.append(Text("Brackets hold 95% ranges."))
    if are_ranked:
        opening.append(Text("These figures are the whole’s. For a part’s, report on it alone."))
    elif len(every) > len(forecasts):
        opening.append(Text(f"The tables hold the first {MOST_ROWS} of {len(every):,} forecasts."))
    if len(populations) > len(drawn) and not are_ranked:
        opening.append(Text(f"The plots are of {a_few([*drawn])}. To see others, put them first."))
    if all(each.forecast.years[-1] > values.years[1] for each in forecasts):
        opening.append(Text(f"Cohorts after {values.years[1]} would outlive the longest forecast."))
    who = ", ".join(populations) if len(populations) <= 3 else f"{len(populations)} populations"
    title = f"Mortality forecast to {values.years[1]}: {who}"
    return Page(title, key_findings.main_finding(values), sections, opening, _provenance(values))


def _life_expectancy(values: ForecastValues, drawn: Populations) -> Iterator[Block]:
    yield Text(
        "Period life expectancy takes one year’s death rates at every age, as official "
        "statistics do. Cohort life expectancy follows a person through the rates of the years "
        "to come, and is the one that a pension depends on."
        + (" Brackets hold 95% ranges." if values.has_ranges else "")
    )
    # Each population has a plot of its models. If each has one model, they share a plot.
    age = values.key_age
    plots = {f": {who}": {each.model: each for each in own} for who, own in drawn.items()}
    if len(drawn) > 1 and all(len(own) == 1 for own in drawn.values()):
        plots = {"": {who: own[0] for who, own in drawn.items()}}
    for whose, lines in plots.items():
        fans = {name: forecast_plots.expectancy_line(e.forecast, age) for name, e in lines.items()}
        yield picture(
            forecast_plots.plot_expectancy, fans, title=f"Life expectancy at {age}{whose}"
        )
    cases = [(kind, year) for kind in ("period", "cohort") for year in sorted({*values.years})]
    yield values.table(
        [f"{kind.capitalize()} in {year}" for kind, year in cases],
        lambda each, age: [f"{values.expectancy(each, age, y)[kind]:,.1f}" for kind, y in cases],
        birth=True,
    )


def _death_rates(values: ForecastValues, drawn: Populations) -> Iterator[Block]:
    for who, own in drawn.items():
        draw = partial(picture, ages=values.ages, title=f"Death rates: {who}")
        if len(own) == 1:
            yield draw(forecast_plots.plot_fan, own[0].forecast)
        else:
            yield draw(forecast_plots.plot_fans, {each.model: each.forecast for each in own})
    years = sorted({*values.years})

    def cells(each: NamedForecast, age: int) -> list[str]:
        digits = ",.2f" if age < 50 else ",.1f"
        return [format(values.deaths_per_thousand(each, age, year), digits) for year in years]

    yield Text("Of 1,000 people who reach each age, the number who die within a year:")
    yield values.table([f"In {year}" for year in years], cells)


def _improvements(drawn: Populations) -> Iterator[Block]:
    for who, own in drawn.items():
        by_model = {each.model: each.forecast for each in own}
        title = f"Yearly improvement in mortality: {who}"
        yield picture(forecast_plots.plot_improvement, by_model, title=title)


def _annuities(values: ForecastValues) -> list[Block]:
    years = [values.years[0], values.years[0] + _YEARS_LATER]
    return [
        Text(
            f"The value of 1 a year for life, paid yearly in advance, at "
            f"{100 * values.interest:g}% interest. Each life follows its cohort’s rates. The 95% "
            "ranges are of the population’s future mortality alone: they leave out interest, the "
            "luck of a small scheme, and how its members differ from the population."
        ),
        values.table(
            [f"Starting in {year}" for year in years],
            lambda each, age: [f"{values.annuity(each, age, year):,.2f}" for year in years],
        ),
    ]


def _years_set_aside(forecasts: Sequence[NamedForecast]) -> list[Block]:
    rows = [(each, row) for each in forecasts for row in _excess_deaths(each) or [["none", "–"]]]
    if all(row[0] == "none" for _, row in rows):
        return [Text("None: every year that has data was fitted.")]
    return [
        Text(
            "These years have no weight in the fit, so the forecast takes what happened in them, "
            "such as a pandemic, to be passing. If it lasts, the forecast will miss it."
        ),
        table_by_forecast([Column("Years"), _EXCESS], rows),
    ]


def _excess_deaths(each: NamedForecast) -> list[list[str]]:
    """A row for each run of years set aside, so that a war is not averaged with a pandemic."""
    data, expected = each.forecast.data, history.expected_deaths(each.forecast)
    years, rows = np.array(history.years_set_aside(data)), []
    for run in np.split(years, np.flatnonzero(np.diff(years) > 1) + 1) if years.size else ():
        known = np.isin(data.columns, run) & (expected > 0)
        excess = data.cells.deaths[known].sum() / expected[known].sum() - 1 if known.any() else None
        why = ", as a shock" if set(run) <= set(each.fit.shock_years) else ""
        rows.append([spans(run) + why, cell(excess, _EXCESS)])
    return rows


def _range_notes(values: ForecastValues, each: NamedForecast) -> list[Note]:
    """Doubt the scenarios if a central life expectancy is outside its range, beyond rounding."""
    for year in values.years:
        for central, lower, upper in values.expectancy(each, values.key_age, year).values():
            if central < lower - 0.05 or central > upper + 0.05:
                text = "The central life expectancy lies outside its own range."
                remedy = "These scenarios are too wild to rely on: take ranges from another model."
                return [Note("wild-scenarios", text, remedy)]
    return []


def _provenance(values: ForecastValues) -> list[Block]:
    """The models, data and assumptions behind the page, and the Python that writes it again."""
    forecasts, entries = values.forecasts, named_models().values()
    meanings = {entry.model_type: entry.description for entry in entries if not entry.presets}
    models = {each.model: each.fit.model for each in forecasts}
    facts = [(f"Model {name}", meanings.get(type(m), repr(m))) for name, m in models.items()]
    surfaces = {each.fit.data.fingerprint(): each.fit.data for each in forecasts}
    for fingerprint, data in surfaces.items():
        brief = [("Data", f"{data.describe()}; SHA-256 {fingerprint[:16]}…")]
        facts += data_facts(data) if len(surfaces) == 1 else brief
    if any(data.provenance == "hmd" for data in surfaces.values()):
        facts.append(("Source", "The Human Mortality Database, www.mortality.org"))
    grids = [each.forecast.grid(Closing()) for each in forecasts]
    closed = {grid.closed_from or 0 for grid in grids} - {grid.top_age + 1 for grid in grids}
    starts = " or ".join(map(str, sorted(closed)))
    oldest = f"From age {starts}, the rates are continued by Kannisto’s curve."
    facts.append(("Oldest ages", oldest if closed else "The model’s last rate is an open group’s."))
    if values.has_ranges:
        facts.append(("Ranges", f"From {PATHS:,} scenarios with seed {SEED}."))
    code = (
        f"import mortcore as mc\n\nforecast = {python_expression(forecasts)}\n"
        f'mc.write_report(forecast, "page.html", ages={values.ages}, interest={values.interest!r})'
    )
    given = "as a dict called group" if "group" in code else "as a surface called data"
    return [Facts(facts), Text(f"In Python, with those data {given}:"), Code(code)]
