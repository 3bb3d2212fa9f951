"""A backtest's unit of work: one population, through every model and origin."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore._replication import thread_map
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.forecaster import Forecaster
from mortcore.evaluation.backtest.scoring import SUMS, Attempt, Judge

STATUSES = ("ok", "not converged", "failed", "no data", "unreadable", "crashed")


class Readable(Protocol):
    """A population that is read where it is fitted."""

    def read(self) -> Surface: ...


class Plan(NamedTuple):
    """What is done to every population."""

    forecasters: Mapping[str, Forecaster]
    origins: tuple[int, ...]
    horizon: int
    window: int | None
    clip: int
    level: float

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.forecasters), len(self.origins), self.horizon


class Failure(NamedTuple):
    """Why a case has no scores."""

    status: str
    reason: str


class Outcome(NamedTuple):
    """One population's results. A case is a (model, origin), by position."""

    fingerprint: str
    """Of the data; empty if not asked for, or if the data were not reached."""
    failures: dict[tuple[int, int], Failure]
    missing: IntArray
    """(models,): the cells that each left without a forecast, which no model was scored on."""
    by_year: FloatArray
    """(models, origins, horizon, sums)."""
    ages: IntArray
    groups: BoolArray
    """(groups, models). The origins at which the same models succeeded form a group."""
    by_age: FloatArray
    """(groups, models, ages, sums). Grouping lets a summary keep to shared cases."""


def run_population(
    plan: Plan, population: Surface | Readable, stored: str | None, threads: int = 1
) -> Outcome | None:
    """Backtest one population, with up to `threads` models at once.

    `stored` is `None` when results are not kept, and otherwise the fingerprint of the data that
    they are kept for, if any. Returns `None` if these are the same data.
    """
    try:
        data = population if isinstance(population, Surface) else population.read()
        judge = Judge(data, plan.horizon, plan.level)
    except Exception as error:
        return all_failed(*plan.shape, Failure("unreadable", explain(error)))
    fingerprint = "" if stored is None else data.fingerprint()
    if fingerprint == stored:
        return None

    windows = [forecaster.window or plan.window for forecaster in plan.forecasters.values()]
    pasts = {
        window: [_past(data, judge, origin, window, plan.clip) for origin in plan.origins]
        for window in set(windows)
    }
    walks = list(zip(plan.forecasters.values(), map(pasts.__getitem__, windows), strict=True))
    attempts = thread_map(lambda walk: _walk(plan, *walk), walks, threads)
    return _score(plan, judge, attempts, data.ages, fingerprint)


def all_failed(models: int, origins: int, horizon: int, failure: Failure) -> Outcome:
    """The outcome of a population that could not be worked on."""
    return Outcome(
        fingerprint="",
        failures=dict.fromkeys(((m, o) for m in range(models) for o in range(origins)), failure),
        missing=np.zeros(models, dtype=np.int64),
        by_year=np.zeros((models, origins, horizon, len(SUMS))),
        ages=np.zeros(0, dtype=np.int64),
        groups=np.zeros((0, models), dtype=bool),
        by_age=np.zeros((0, models, 0, len(SUMS))),
    )


def explain(error: BaseException) -> str:
    """An error as a reason. Any but our own is a surprise, and is named."""
    return str(error) if isinstance(error, MortcoreError) else f"{type(error).__name__}: {error}"


def _past(
    data: Surface, judge: Judge, origin: int, window: int | None, clip: int
) -> Surface | Failure:
    """All that a model may see from `origin`."""
    if not judge.can_score(origin):
        years = spans(range(judge.first_year, judge.last_year + 1))
        return Failure(
            "no data",
            f"The data cover {years}, and an origin needs data both up to it and in the horizon "
            "after it. Choose other origins or years.",
        )
    first = judge.first_year if window is None else max(judge.first_year, origin - window + 1)
    try:
        if data.by == "year":
            past = data.select(years=(first, origin))
        else:  # without the cohorts that have no cell in those years
            oldest = max(data.columns[0], first - data.ages[-1])
            youngest = min(data.columns[-1], origin - data.ages[0])
            past = data.select(years=(first, origin), cohorts=(oldest, youngest))
        return past.clip_cohorts(clip) if clip else past
    except MortcoreError as error:
        return Failure("failed", str(error))


def _walk(
    plan: Plan, forecaster: Forecaster, pasts: list[Surface | Failure]
) -> list[Attempt | Failure]:
    """Fit and forecast from each origin in turn, each fit starting from the one before."""
    attempts: list[Attempt | Failure] = []
    model, options, start = forecaster.model, forecaster.options, None
    for origin, past in zip(plan.origins, pasts, strict=True):
        if isinstance(past, Failure):
            attempts.append(past)
            continue
        try:
            fit = model.fit_quietly(past, start)
            if not fit.converged:
                reason = f"The fit did not converge in {fit.iterations} iterations."
                attempts.append(Failure("not converged", " ".join([reason, *fit.notes])))
                continue
            start = fit
            forecast, lead = fit.forecast_quietly(plan.horizon, options), 0
            if past.by == "cohort" or fit.data.by == "cohort":
                lead = origin - int(forecast.data.columns[-1])
                forecast = forecast.extended(plan.horizon + lead)
            attempts.append(Attempt(forecast.projection, lead))
        except Exception as error:
            attempts.append(Failure("failed", explain(error)))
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
    missing = np.zeros(models, dtype=np.int64)
    failures: dict[tuple[int, int], Failure] = {}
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
                failures[model, place] = Failure("failed", explain(error))
                continue
            if left_out:
                if not by_year[model, place].any():
                    failures[model, place] = Failure("failed", "The forecast has no finite rate.")
                    continue
                missing[model] += left_out
                patchy = True
            scored[model] = attempt
        if patchy:
            judge.score_on_shared_cells(origin, scored, by_year[:, place], by_age[place])
        groups.setdefault(tuple([model in scored for model in range(models)]), []).append(place)
    grouped = np.array([by_age[places].sum(axis=0) for places in groups.values()])
    return Outcome(
        fingerprint, failures, missing, by_year, ages, np.array([*groups]), grouped.swapaxes(2, 3)
    )
