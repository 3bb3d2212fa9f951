"""One unit of work: a population, through every model and origin."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import spans
from mortcore._replication import thread_map
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster
from mortcore.evaluation.backtest.outcome import Case, Failure, Outcome, Plan, all_failed
from mortcore.evaluation.backtest.scoring import INTERVAL_SUMS, SUMS, Attempt, Judge


class Readable(Protocol):
    """A population that is read where it is fitted."""

    def read(self) -> Surface: ...


class Membership(NamedTuple):
    """What the group models give a population."""

    fingerprint: str = ""
    """Of the whole group, since its results depend on every member."""
    attempts: Mapping[Case, Attempt | Failure] = {}


class Unchanged(NamedTuple):
    """The stored results with this fingerprint stand. They may lack their `chance`."""

    fingerprint: str
    chance: FloatArray


def read(population: Surface | Readable | Failure) -> Surface | Failure:
    """The population's surface, or why there is none."""
    if isinstance(population, Surface | Failure):
        return population
    try:
        if isinstance(data := population.read(), Surface):
            return data
        raise MortcoreError(f"Its read() gave a {type(data).__name__}. Return a Surface.")
    except Exception as error:
        return Failure.of(error, "unreadable")


def run_population(
    plan: Plan,
    population: Surface | Readable | Failure,
    membership: Membership,
    stored: Collection[str] | None,
    threads: int = 1,
) -> Outcome | Unchanged:
    """Backtest one population, with up to `threads` models at once.

    `stored` is `None` when results are not kept, and otherwise the fingerprints that have results.
    """
    if isinstance(data := read(population), Failure):
        return all_failed(*plan.shape, data)
    try:
        judge = Judge(data, plan.horizon, plan.level)
    except Exception as error:
        return all_failed(*plan.shape, Failure.of(error, "unreadable"))
    fingerprint = "" if stored is None else data.fingerprint() + membership.fingerprint
    if stored and fingerprint in stored:
        return Unchanged(fingerprint, judge.chance(plan.origins))

    years = spans(range(judge.first_year, judge.last_year + 1))
    no_data = Failure(
        "no data",
        f"The data cover {years}, and an origin needs data both up to it and in the horizon "
        "after it. Choose other origins or years.",
    )
    origins = {place: year for place, year in enumerate(plan.origins) if judge.can_score(year)}
    forecasters = list(plan.forecasters.values())
    pasts = {
        window: {p: past_of(data, year, window, plan.clip) for p, year in origins.items()}
        for window in {each.window or plan.window for each in forecasters}
    }

    def walk(model: int) -> list[Attempt | Failure]:
        forecaster = forecasters[model]
        if forecaster.model.fits_group:
            made = {place: membership.attempts[model, place] for place in origins}
        else:
            made = _walk(plan, forecaster, pasts[forecaster.window or plan.window])
        return [made.get(place, no_data) for place in range(len(plan.origins))]

    attempts = thread_map(walk, range(len(forecasters)), threads)
    return _score(plan, judge, attempts, data.ages, fingerprint)


def past_of(data: Surface, origin: int, window: int | None, clip: int) -> Surface | Failure:
    """All that a model may see from `origin`."""
    first, last = int(data.columns[0]), int(data.columns[-1])
    if data.by == "cohort":
        first, last = first + int(data.ages[0]), last + int(data.ages[-1])
    first, last = max(first, origin - window + 1) if window else first, min(last, origin)
    try:
        if data.by == "year":
            past = data.select(years=(first, last))
        else:  # without the cohorts that have no cell in those years
            oldest = max(data.columns[0], first - data.ages[-1])
            youngest = min(data.columns[-1], last - data.ages[0])
            past = data.select(years=(first, last), cohorts=(oldest, youngest))
        return past.clip_cohorts(clip) if clip else past
    except MortcoreError as error:
        return Failure.of(error)


def attempt_of(
    fit: Fit[Any], forecaster: Forecaster, past: Surface, origin: int, horizon: int
) -> Attempt | Failure:
    """A fit's forecast of the years after `origin`."""
    if not fit.converged:
        reason = f"The fit did not converge in {fit.iterations} iterations."
        return Failure("not converged", " ".join([reason, *fit.notes]))
    forecast, lead = fit.forecast_quietly(horizon, forecaster.options), 0
    if past.by == "cohort" or fit.data.by == "cohort":
        lead = origin - int(forecast.data.columns[-1])
        forecast = forecast.extended(horizon + lead)
    return Attempt(forecast.projection, lead)


def _walk(
    plan: Plan, forecaster: Forecaster, pasts: Mapping[int, Surface | Failure]
) -> dict[int, Attempt | Failure]:
    """Fit and forecast from each origin in turn, each fit starting from the one before."""
    attempts: dict[int, Attempt | Failure] = {}
    forecaster, start = replace(forecaster, window=None), None  # the pasts are cut to it already
    for place, past in pasts.items():
        if isinstance(past, Failure):
            attempts[place] = past
            continue
        try:
            fit = forecaster.fit_quietly(past, start)
            start = fit if fit.converged else start
            attempts[place] = attempt_of(fit, forecaster, past, plan.origins[place], plan.horizon)
        except Exception as error:
            attempts[place] = Failure.of(error)
    return attempts


def _score(
    plan: Plan,
    judge: Judge,
    attempts: list[list[Attempt | Failure]],
    ages: IntArray,
    fingerprint: str,
) -> Outcome:
    models = len(attempts)
    by_year = np.zeros((*plan.shape, len(SUMS)))
    by_age = np.zeros((len(plan.origins), models, len(SUMS), len(ages)))
    missing, chance = np.zeros(models, dtype=np.int64), judge.chance(plan.origins)
    failures: dict[Case, Failure] = {}
    groups: dict[tuple[bool, ...], list[int]] = {}
    for place, origin in enumerate(plan.origins):
        scored, patchy = {}, False
        for model in range(models):
            attempt = attempts[model][place]
            if isinstance(attempt, Failure):
                failures[model, place] = attempt
                continue
            try:
                left_out = judge.score(origin, attempt, by_year[model, place], by_age[place, model])
            except (TypeError, ValueError) as error:  # a user's own model, wrongly written
                failures[model, place] = Failure.of(error)
                continue
            if left_out:
                if not by_year[model, place].any():
                    failures[model, place] = Failure("failed", "The forecast has no finite rate.")
                    continue
                missing[model] += left_out
                patchy = True
            scored[model] = attempt
        if patchy:
            chance[place] = judge.rescore(origin, scored, by_year[:, place], by_age[place])
        for model, attempt in scored.items():
            if not attempt.projection.has_interval:
                by_year[model, place, :, INTERVAL_SUMS] = by_age[place, model, INTERVAL_SUMS] = (
                    np.nan
                )
        groups.setdefault(tuple([model in scored for model in range(models)]), []).append(place)
    grouped = np.array([by_age[places].sum(axis=0) for places in groups.values()]).swapaxes(2, 3)
    succeeded = np.array([*groups])
    return Outcome(fingerprint, failures, missing, by_year, ages, succeeded, grouped, chance)
