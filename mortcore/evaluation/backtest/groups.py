"""The other unit of work: a group model, fitted to all the populations at one origin."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.evaluation.backtest.plan import Failure, FitIndex, Plan
from mortcore.evaluation.backtest.population import forecast_from, training_data
from mortcore.evaluation.backtest.scoring import OriginForecast
from mortcore.projection.gaussian import Driver, Link, Projection


class ForecastMoments(NamedTuple):
    """All that scoring needs of a population's forecast, small enough to send and store."""

    link: Link
    has_interval: bool
    values: FloatArray
    """The predictor's centre and standard deviation, as (2, ages, horizon)."""
    annuities: FloatArray | None = None
    """The annuities' scores, which need the covariances between years that are left out here."""

    @classmethod
    def of(cls, forecast: OriginForecast, annuities: FloatArray | None) -> ForecastMoments:
        """The moments of a forecast's years after its origin."""
        projection, lead, _ = forecast
        values = np.stack([projection.centre, np.sqrt(projection.variance())])
        return cls(
            projection.link, bool(projection.has_interval), values[:, :, lead:].copy(), annuities
        )

    def forecast(self) -> OriginForecast:
        """A forecast that has these moments in each cell, and so gets the same scores."""
        driver = Driver(self.values[1:], np.ones((self.values.shape[2], 1)))
        projection = Projection(self.link, self.values[0], (driver,), {}, self.has_interval)
        return OriginForecast(projection, 0, self.annuities)


GroupForecasts = dict[str, ForecastMoments | Failure]


def group_fingerprint(group: Mapping[str, Surface]) -> str:
    """A hash of all that a group model reads, which includes each population's country and sex."""
    parts = [(key, each.name, each.sex, each.fingerprint()) for key, each in group.items()]
    return "+" + hashlib.sha256(json.dumps(sorted(parts)).encode()).hexdigest()


def run_group(plan: Plan, index: FitIndex, group: Mapping[str, Surface]) -> GroupForecasts:
    """The forecasts that can be scored. Every population with data up to the origin is fitted."""
    forecaster, origin = [*plan.forecasters.values()][index[0]], plan.origins[index[1]]
    window, forecaster = forecaster.window or plan.window, replace(forecaster, window=None)
    scorers = {name: plan.scorer(data) for name, data in group.items()}
    scored = [name for name, scorer in scorers.items() if scorer.can_score(origin)]
    if not scored:
        return {}
    pasts = {name: training_data(data, origin, window, plan.clip) for name, data in group.items()}
    try:
        usable = {name: past for name, past in pasts.items() if isinstance(past, Surface)}
        fits, reasons = forecaster.fit_leaving_out(usable)
    except Exception as error:
        return dict.fromkeys(scored, Failure.of(error))

    def forecast(name: str, past: Surface | Failure) -> ForecastMoments | Failure:
        if isinstance(past, Failure):
            return past
        if name in reasons:
            return Failure("failed", reasons[name])
        try:
            made = forecast_from(fits[name], forecaster, past, origin, plan.horizon)
            if isinstance(made, Failure):
                return made
            return ForecastMoments.of(made, scorers[name].annuities(origin, made))
        except Exception as error:
            return Failure.of(error)

    return {name: forecast(name, pasts[name]) for name in scored}
