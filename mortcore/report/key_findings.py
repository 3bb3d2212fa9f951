"""What a forecast report opens with: a few plain sentences, and the key figures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mortcore._checks import spans
from mortcore.report import history
from mortcore.report.blocks import Column, Figures, Table, listed
from mortcore.report.outlook import Outlook, by_population, table_by_outlook
from mortcore.report.valued import Valued, with_range


def finding(valued: Valued) -> str:
    """Where life expectancy goes: in each of a few populations, or over all of many."""
    populations = by_population(valued.outlooks)
    if len(valued.outlooks) == 1:
        return _lone_finding(valued)
    if len(populations) > 3:
        populations = {f"these {len(populations)} populations": [*valued.outlooks]}
    (first, last), age, sentences = valued.years, valued.age, []
    for who, own in populations.items():
        period, cohort = np.array([valued.expectancy(each, age)[0] for each in own]).transpose(
            1, 2, 0
        )
        now, later, lived = (
            " to ".join(dict.fromkeys(f"{end:.1f}" for end in (values.min(), values.max())))
            for values in (*period, cohort[0])
        )
        sentences.append(
            f"For {who}, life expectancy at {age} is {now} years in {first}, and {later} in "
            f"{last}; with the changes to come, someone aged {age} in {first} can expect {lived} "
            "more years."
        )
    if len(populations) < len(valued.outlooks):
        sentences.append("These spans run from the lowest central forecast to the highest.")
    return " ".join(sentences)


def _lone_finding(valued: Valued) -> str:
    (first, last), age = valued.years, valued.age
    period, cohort = valued.expectancy(valued.outlooks[0], age).transpose(1, 2, 0)
    verb = "rise" if period[1, 0] > period[0, 0] else "fall"
    change = f"{verb} from {period[0, 0]:.1f} years in {first} to" if last > first else "be"
    later, lived = (
        "" if np.isnan(low) else f", with a 95% range of {low:.1f} to {high:.1f}"
        for _, low, high in (period[1], cohort[0])
    )
    return (
        f"Life expectancy at {age} is projected to {change} {period[1, 0]:.1f} in {last}{later}. "
        f"Allowing for the changes to come, someone aged {age} in {first} can expect "
        f"{cohort[0, 0]:.1f} more years{lived}."
    )


def source(outlooks: Sequence[Outlook]) -> str:
    """The models, and what they were fitted to."""
    surfaces = [each.forecast.data for each in outlooks]
    models = list(dict.fromkeys(each.model for each in outlooks))
    youngest, oldest = zip(*map(history.age_range, surfaces), strict=True)
    years = spans(year for data in surfaces for year in data.columns.tolist())
    top = f"{max(oldest)}{'+' * surfaces[oldest.index(max(oldest))].open_ended}"
    text = (
        f"The {'model is' if len(models) == 1 else 'models are'} {listed(models, 6)}, fitted to "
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
    if single := dict.fromkeys(each.model for each in outlooks if not each.forecast.has_interval):
        text += f". There is no range for {listed(single, 6)}, whose forecast is a single path"
    return f"{text}."


def key_figures(valued: Valued) -> Figures | Table:
    """Cards for one forecast, or a row for each of several."""
    (first, last), age, outlooks = valued.years, valued.age, valued.outlooks
    headings = [
        f"Life expectancy at {age} in {first}",
        f"Life expectancy at {age} in {last}",
        f"Cohort life expectancy at {age} in {first}",
        f"Annuity of 1 a year at {age}, at {valued.rate}",
    ]

    def cells(each: Outlook) -> list[str]:
        years = [with_range(values, 1) for values in valued.expectancy(each, age).reshape(3, 4).T]
        return [*years[:3], with_range(valued.annuity(each, age, first), 2)]

    if len(outlooks) > 1:
        columns = [Column(heading, "f") for heading in headings]
        return table_by_outlook(outlooks, columns, [(each, cells(each)) for each in outlooks])
    cards = []
    for heading, text in zip(headings, cells(outlooks[0]), strict=True):
        value, _, limits = text.partition(" ")
        unit = "" if heading is headings[-1] else " years"
        cards.append((heading, value + unit, f"95% range {limits[1:-1]}" if limits else "no range"))
    return Figures(cards)
