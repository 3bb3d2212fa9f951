"""One unit of work: a population, fitted and scored with every model at every origin."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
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
from mortcore.evaluation.backtest.plan import Failure, FitIndex, Plan, PopulationResult, all_failed
from mortcore.evaluation.backtest.scoring import (
    INTERVAL_SUMS,
    SUMS,
    OriginForecast,
    PopulationScorer,
)

_SECONDS_ALONE = 0.05  # Threads would slow down models that finish sooner than this.


class Readable(Protocol):
    """A population that is read where it is fitted."""

    def read(self) -> Surface: ...


class GroupResults(NamedTuple):
    """The group models' forecasts of one population."""

    fingerprint: str = ""
    """The whole group's, since these forecasts depend on the data of every population."""
    forecasts: Mapping[FitIndex, OriginForecast | Failure] = {}


class Unchanged(NamedTuple):
    """Says that the stored results with this fingerprint still hold.

    It brings the errors of a perfect forecast, which the oldest stored results lack.
    """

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
    from_groups: GroupResults,
    stored: Collection[str] | None,
    threads: int = 1,
) -> PopulationResult | Unchanged:
    """Backtest one population, with up to `threads` models at once.

    `stored` is `None` when results are not kept, and otherwise the fingerprints that have results.
    """
    if isinstance(data := read(population), Failure):
        return all_failed(*plan.shape, data)
    try:
        scorer = plan.scorer(data)
    except Exception as error:
        return all_failed(*plan.shape, Failure.of(error, "unreadable"))
    fingerprint = "" if stored is None else data.fingerprint() + from_groups.fingerprint
    if stored and fingerprint in stored:
        return Unchanged(fingerprint, scorer.chance(plan.origins))

    no_data = Failure(
        "no data",
        f"The data cover {spans(range(scorer.first_year, scorer.last_year + 1))}, and an origin "
        "needs data both up to it and in the horizon after it. Choose other origins or years.",
    )
    forecasters = list(plan.forecasters.values())
    training = {
        window: [
            training_data(data, origin, window, plan.clip) if scorer.can_score(origin) else no_data
            for origin in plan.origins
        ]
        for window in {each.window or plan.window for each in forecasters}
    }

    def forecasts_of(model: int) -> list[OriginForecast | Failure]:
        forecaster = forecasters[model]
        if not forecaster.model.fits_group:
            return _forecast_each(plan, forecaster, training[forecaster.window or plan.window])
        return [
            from_groups.forecasts[model, place] if scorer.can_score(origin) else no_data
            for place, origin in enumerate(plan.origins)
        ]

    forecasts = thread_map(forecasts_of, range(len(forecasters)), threads, delay=_SECONDS_ALONE)
    return _score(plan, scorer, forecasts, data.ages, fingerprint)


def training_data(data: Surface, origin: int, window: int | None, clip: int) -> Surface | Failure:
    """All that a model may see from `origin`."""
    first, last = data.columns.item(0), data.columns.item(-1)
    if data.by == "cohort":
        first, last = first + int(data.ages[0]), last + int(data.ages[-1])
    first, last = max(first, origin - window + 1) if window else first, min(last, origin)
    try:
        if data.by == "year":
            past = data.select(years=(first, last))
        else:  # Leave out the cohorts that have no cell in those years.
            oldest = max(data.columns[0], first - data.ages[-1])
            youngest = min(data.columns[-1], last - data.ages[0])
            past = data.select(years=(first, last), cohorts=(oldest, youngest))
        return past.clip_cohorts(clip) if clip else past
    except MortcoreError as error:
        return Failure.of(error)


def forecast_from(
    fit: Fit[Any], forecaster: Forecaster, past: Surface, origin: int, horizon: int
) -> OriginForecast | Failure:
    """A fit's forecast of the years after `origin`."""
    if not fit.converged:
        reason = f"The fit did not converge in {fit.iterations} iterations."
        return Failure("not converged", " ".join([reason, *fit.notes]))
    forecast, lead = fit.forecast_quietly(horizon, forecaster.options), 0
    if past.by == "cohort" or fit.data.by == "cohort":
        lead = origin - int(forecast.data.columns[-1])
        forecast = forecast.extended(horizon + lead)
    return OriginForecast(forecast.projection, lead)


def _forecast_each(
    plan: Plan, forecaster: Forecaster, pasts: Sequence[Surface | Failure]
) -> list[OriginForecast | Failure]:
    """Fit and forecast from each origin in turn. Each fit starts from the one before."""
    forecasts: list[OriginForecast | Failure] = []
    forecaster, start = replace(forecaster, window=None), None  # The data are cut to it already.
    for origin, past in zip(plan.origins, pasts, strict=True):
        if isinstance(past, Failure):
            forecasts.append(past)
            continue
        try:
            fit = forecaster.fit_quietly(past, start)
            start = fit if fit.converged else start
            forecasts.append(forecast_from(fit, forecaster, past, origin, plan.horizon))
        except Exception as error:
            forecasts.append(Failure.of(error))
    return forecasts


def _score(
    plan: Plan,
    scorer: PopulationScorer,
    forecasts: list[list[OriginForecast | Failure]],
    ages: IntArray,
    fingerprint: str,
) -> PopulationResult:
    """Score the forecasts, which are listed by model and origin, on the cells that all have."""
    models = range(len(forecasts))
    by_year = np.zeros((*plan.shape, len(SUMS)))
    by_age = np.zeros((len(plan.origins), len(models), len(SUMS), len(ages)))
    missing, chance = np.zeros(len(models), dtype=np.int64), scorer.chance(plan.origins)
    annuities = np.full((*plan.shape[:2], len(plan.annuities), 3), np.nan)
    failures: dict[FitIndex, Failure] = {}
    origin_sets: dict[tuple[bool, ...], list[int]] = defaultdict(list)
    for place, origin in enumerate(plan.origins):
        scored, has_gaps = {}, False
        for model in models:
            forecast, sums = forecasts[model][place], (by_year[model, place], by_age[place, model])
            if isinstance(forecast, Failure):
                failures[model, place] = forecast
                continue
            try:
                if left_out := scorer.score(origin, forecast, *sums):
                    if not sums[0].any():
                        raise MortcoreError("The forecast has no finite rate.")
                    missing[model] += left_out
                    has_gaps = True
                if plan.annuities:
                    annuities[model, place] = scorer.annuities(origin, forecast)
                scored[model] = forecast
            except (TypeError, ValueError) as error:  # A user's model may give the wrong shapes.
                failures[model, place] = Failure.of(error)
        if has_gaps:
            chance[place] = scorer.rescore(origin, scored, by_year[:, place], by_age[place])
        for model, forecast in scored.items():
            if not forecast.projection.has_interval:
                by_year[model, place, :, INTERVAL_SUMS] = np.nan
                by_age[place, model, INTERVAL_SUMS] = np.nan
        origin_sets[tuple([model in scored for model in models])].append(place)
    by_set = np.array([by_age[places].sum(axis=0) for places in origin_sets.values()]).swapaxes(
        2, 3
    )
    succeeded = np.array([*origin_sets])
    return PopulationResult(
        fingerprint, failures, missing, by_year, ages, succeeded, by_set, chance, annuities
    )
