"""What a forecast's page opens with: a few plain sentences, and the key figures."""

from collections.abc import Sequence

import numpy as np

from mortcore._checks import spans
from mortcore._columns import Column
from mortcore._notes import a_few
from mortcore.report import history
from mortcore.report.blocks import KeyFigures, Table
from mortcore.report.forecast_values import Estimate, ForecastValues
from mortcore.report.named_forecasts import NamedForecast, by_population, table_by_forecast

_MOST_SENTENCES = 3


def _key_estimates(values: ForecastValues, each: NamedForecast) -> list[Estimate]:
    """Period life expectancy in the first and last years, cohort life expectancy, an annuity."""
    first, last = (values.expectancy(each, values.key_age, year) for year in values.years)
    annuity = values.annuity(each, values.key_age, values.years[0])
    return [first["period"], last["period"], first["cohort"], annuity]


def main_finding(values: ForecastValues) -> str:
    """Say where life expectancy goes, in each of a few populations or over all of many."""
    (first, last), age, forecasts = values.years, values.key_age, values.forecasts
    if len(forecasts) == 1:
        now, later, cohort, _ = _key_estimates(values, forecasts[0])
        verb = "rise" if later.central > now.central else "fall"
        change = f"{verb} from {now.central:.1f} years in {first} to" if last > first else "be"
        return (
            f"Life expectancy at {age} is projected to {change} {later.central:.1f} in {last}"
            f"{_range_clause(later)}. Allowing for the changes to come, someone aged {age} in "
            f"{first} can expect {cohort.central:.1f} more years{_range_clause(cohort)}."
        )
    populations, sentences = by_population(forecasts), []
    if len(populations) > _MOST_SENTENCES:
        populations = {f"these {len(populations)} populations": [*forecasts]}
    for who, own in populations.items():
        span = [*map(_span, zip(*(_key_estimates(values, each) for each in own), strict=True))]
        sentences.append(
            f"For {who}, life expectancy at {age} is {span[0]} years in {first}, and {span[1]} in "
            f"{last}; with the changes to come, someone aged {age} in {first} can expect {span[2]} "
            "more years."
        )
    if len(populations) < len(forecasts):
        sentences.append("These spans run from the lowest central forecast to the highest.")
    return " ".join(sentences)


def _range_clause(estimate: Estimate) -> str:
    _, lower, upper = estimate
    return "" if np.isnan(lower) else f", with a 95% range of {lower:.1f} to {upper:.1f}"


def _span(estimates: Sequence[Estimate]) -> str:
    """The lowest and the highest central value, or one value if they round alike."""
    return " to ".join(dict.fromkeys(f"{end(estimates).central:.1f}" for end in (min, max)))


def models_and_data(forecasts: Sequence[NamedForecast]) -> str:
    """Say which models made the forecasts, and what they were fitted to."""
    surfaces = [each.forecast.data for each in forecasts]
    models = list(dict.fromkeys(each.model for each in forecasts))
    youngest, oldest = zip(*map(history.age_range, surfaces), strict=True)
    years = spans(year for data in surfaces for year in data.columns.tolist())
    widest = surfaces[oldest.index(max(oldest))]
    top = f"{widest.ages[-1]}+" if widest.open_ended else max(oldest)
    text = (
        f"The {'model is' if len(models) == 1 else 'models are'} {a_few(models, 6)}, fitted to "
        f"ages {min(youngest)}–{top} in {years}"
    )
    aside = {tuple(history.years_set_aside(data)) for data in surfaces}
    if any(aside):
        text += f", with {spans(max(aside)) if len(aside) == 1 else 'some years'} set aside"
    if any(data.columns[-1] in history.years_set_aside(data) for data in surfaces):
        text += (
            ". The forecast resumes the trend of the years before, so it may start with a step "
            "from the last figures observed"
        )
    if single := dict.fromkeys(each.model for each in forecasts if not each.forecast.has_interval):
        text += f". There is no range for {a_few(single, 6)}, whose forecast is a single path"
    return f"{text}."


def key_figures(values: ForecastValues) -> KeyFigures | Table:
    """The key estimates: as cards for one forecast, or as a row for each of several."""
    (first, last), age = values.years, values.key_age
    columns = [
        Column(f"Life expectancy at {age} in {first}", ",.1f"),
        Column(f"Life expectancy at {age} in {last}", ",.1f"),
        Column(f"Cohort life expectancy at {age} in {first}", ",.1f"),
        Column(f"Annuity of 1 a year at {age}, at {100 * values.interest:g}%", ",.2f"),
    ]
    headings, digits = zip(*columns, strict=True)
    rows = [
        (each, [*map(format, _key_estimates(values, each), digits)]) for each in values.forecasts
    ]
    if len(rows) > 1:
        return table_by_forecast(columns, rows)
    cards = []
    for heading, text, unit in zip(headings, rows[0][1], [" years"] * 3 + [""], strict=True):
        value, _, limits = text.partition(" ")
        cards.append((heading, value + unit, f"95% range {limits[1:-1]}" if limits else "no range"))
    return KeyFigures(cards)
