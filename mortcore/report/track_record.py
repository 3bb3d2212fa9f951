"""How the models of a forecast report would have done earlier in the same data."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import median_low
from typing import Any

import numpy as np

from mortcore._checks import counted, spans
from mortcore._columns import Column
from mortcore._notes import a_few
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.forecaster import Forecaster
from mortcore.evaluation.backtest import annuities
from mortcore.evaluation.backtest.result import Backtest, without_last_model
from mortcore.evaluation.backtest.run import backtest
from mortcore.evaluation.backtest.scoring import cohort_rows
from mortcore.models.lee_carter import LeeCarter
from mortcore.report import history
from mortcore.report.backtest_page import ANNUITY_COLUMNS
from mortcore.report.backtest_plots import plot_track_record
from mortcore.report.blocks import Block, Notes, Text, cell, picture
from mortcore.report.named_forecasts import NamedForecast, merged_notes, table_by_forecast

_LONGEST_HORIZON, _ORIGINS, _ORIGIN_STEP = 15, 5, 2
_BASELINE = Forecaster(LeeCarter())
_LOW_COVERAGE = 0.85
_OLDEST_AGE = 120
_COLUMNS = {
    "e2": Column("Mean error in rates, %", ".1f"),
    "baseline": Column("Lee–Carter’s error, %", ".1f"),
    "perfect_e2": Column("A perfect forecast’s, %", ".1f"),
    "e1": Column("Bias, %", "+.1f"),
    "coverage": Column("Inside the 95% interval", ".0%"),
}


def track_record(
    forecasts: Sequence[NamedForecast], age: int, interest: float
) -> tuple[str, list[Block]]:
    """Backtest the models. Returns sentences for the top of the page, and the section's blocks.

    The backtest also scores an annuity at `age`, or at the nearest age that the data allow.
    """
    if any(each.fit.model.fits_group and not each.has_its_group for each in forecasts):
        return "", [Text("None: a group’s model needs the whole group. Report on that instead.")]
    try:
        result, names, baseline = _run(forecasts, age, interest)
    except MortcoreError as refusal:
        return "", [Text(f"None could be run. {refusal}")]
    scores = result.by_population()
    if scores.empty:
        return "", [Text(f"None could be run. {result.failures['reason'].iloc[0]}")]
    records = {}
    for each, (model, population) in names.items():
        own, other = (scores.reindex([(name, population)]).iloc[0] for name in (model, baseline))
        records[each] = {**own, "baseline": other["e2"]}
    compared = len(result.models) > 1 and baseline in result.models
    columns = {key: column for key, column in _COLUMNS.items() if key != "baseline" or compared}

    def table(shown: Mapping[str, Column]) -> Block:
        rows = [
            (each, [cell(record[key], column) for key, column in shown.items()])
            for each, record in records.items()
        ]
        return table_by_forecast(list(shown.values()), rows)

    notes = _left_out(result)
    if baseline not in result.models:
        notes.insert(0, "There is no baseline, since Lee–Carter cannot be fitted at every origin.")
    if any(each.asked is None for each in forecasts):
        notes.append(
            "A saved fit holds any automatic choices that it made on all the data. The backtest "
            "keeps them, which flatters it. Forecast from the data for a fair one."
        )
    blocks: list[Block] = [
        Text(
            f"{'Each' if len(forecasts) > 1 else 'The'} model was fitted afresh to the data up to "
            f"each of the years {spans(result.origins)}. "
            f"Its death rates for the next {counted(result.horizon, 'year')} were compared with "
            "those observed. Even a perfect forecast has an error, since deaths vary by chance, "
            "and where they are few a model may beat it by luck. "
            "A positive bias means that the rates forecast were too high, and so lives too "
            "short. If far fewer than 95% were inside the interval, take the ranges on this page "
            "as too narrow. These forecasts overlap, so they are one piece of history and no more."
        ),
        table(columns),
        Notes(notes),
        picture(plot_track_record, result),
    ]
    if len(result.scored_annuities()):
        blocks += [table(ANNUITY_COLUMNS), *map(Text, annuities.explanation(result))]
    else:
        blocks.append(Text("No annuity is scored: no cohort has data in every year of a forecast."))
    record = records[forecasts[0]]
    if len(forecasts) > 1 or np.isnan(record["e2"]):
        poor = merged_notes(forecasts, lambda each: _coverage_notes(records[each]["coverage"]))
        return " ".join(poor), blocks
    sentence = (
        f"In a {result.horizon}-year backtest on the same data, the model’s death rates were out "
        f"by {record['e2']:.1f}% on average over all its ages"
    )
    if np.isfinite(perfect := record["perfect_e2"]):
        sentence += f" (chance alone gives {perfect:.1f}%)"
    if np.isfinite(record["coverage"]):
        sentence += f", and its 95% intervals held {record['coverage']:.0%} of those observed"
    return f"{sentence}.", blocks


def _coverage_notes(coverage: float) -> list[Note]:
    text = f"In a backtest, the 95% intervals held only {coverage:.0%} of the rates observed."
    return [Note("low-coverage", text)] if coverage < _LOW_COVERAGE else []


def _left_out(result: Backtest) -> list[str]:
    """Name the fits that have no scores, so that the baseline's faults are not the model's."""
    failures, notes = result.failures, []
    for (model, status), cases in failures.groupby(["model", "status"], sort=False):
        what = {"not converged": "did not converge", "no data": "had no years to score"}
        whose = f" for {a_few(cases['population'].unique(), 4)}" * (len(result.populations) > 1)
        notes.append(
            f"{model} {what.get(str(status), 'failed')}{whose} at {spans(cases['origin'])}."
        )
    shared, every = result.summary()["cases"].max(), len(result.populations) * len(result.origins)
    if shared < every:
        notes.append(f"The figures are over {shared:,} of {every:,} forecasts.")
    return notes


def _run(
    forecasts: Sequence[NamedForecast], age: int, interest: float
) -> tuple[Backtest, dict[NamedForecast, tuple[str, str]], str]:
    """One backtest of all, each forecast's model and population in it, and the baseline's name."""
    sharing: dict[str, list[NamedForecast]] = {}
    for each in forecasts:
        first, last = history.age_range(each.fit.data)
        sharing.setdefault(f"{each.population} {first}–{last}", []).append(each)
    longest = {
        name: max(own, key=lambda each: len(each.forecast.data.columns))
        for name, own in sharing.items()
    }
    origins, horizon = _design([each.forecast.data for each in longest.values()])

    populations, models, chosen = {}, dict[Forecaster, str](), {}
    for name, own in sharing.items():
        data, years = longest[name].fit.data, longest[name].forecast.years[0] - 1
        # A year that any model sets aside is not scored. Years up to the last origin keep their
        # weight, since each model must find those shocks for itself.
        aside = {year for each in own for year in history.years_set_aside(each.forecast.data)}
        unscored = [year for year in sorted(aside) if origins[-1] < year <= years]
        populations[name] = data.exclude(years=unscored) if unscored else data
        for each in own:
            span = len(each.forecast.data.columns)
            window = span if span < len(longest[name].forecast.data.columns) else None
            model = Forecaster(each.asked or each.fit.model, window, **vars(each.forecast.options))
            label = each.model if each.model not in models.values() else model.label()
            chosen[each] = models.setdefault(model, label), name
    is_added = _BASELINE not in models
    baseline = models.setdefault(_BASELINE, "Lee–Carter (the baseline)")
    named = {label: model for model, label in models.items()}
    valued: dict[str, Any] = {}
    if ages := _annuity_ages(populations.values(), horizon):
        valued = {"annuities": min(ages, key=lambda each: abs(each - age)), "interest": interest}
    result = backtest(
        populations, named, origins=origins, horizon=horizon, workers=1, progress=False, **valued
    )
    # Models are compared on the cases that all can do, so a failing baseline would hide some.
    failures = result.failures
    if is_added and (failures["model"].eq(baseline) & failures["status"].ne("no data")).any():
        result = without_last_model(result)
    return result, chosen, baseline


def _annuity_ages(populations: Iterable[Surface], horizon: int) -> list[int]:
    """The ages from which a life can be followed for the whole horizon in every population."""
    ages = range(_OLDEST_AGE)
    usable = [cohort_rows(data, ages, horizon)[:, 0] >= 0 for data in populations]
    return np.flatnonzero(np.all(usable, axis=0)).tolist()


def _design(surfaces: Sequence[Surface]) -> tuple[list[int], int]:
    """The latest origins that leave a whole horizon, and have half of the years to learn from."""
    weighted = [data.columns[data.cells.weights.any(axis=0)].tolist() for data in surfaces]
    first, last = (median_low(years[end] for years in weighted) for end in (0, -1))
    horizon = min(_LONGEST_HORIZON, (last - first + 1) // 3)
    if horizon < 3:
        raise MortcoreError("It needs at least nine years of data.")
    origins = range(last - horizon, (first + last) // 2 - 1, -_ORIGIN_STEP)[:_ORIGINS]
    return sorted(origins), horizon
