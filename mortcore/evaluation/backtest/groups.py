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
from mortcore.evaluation.backtest.outcome import Case, Failure, Plan
from mortcore.evaluation.backtest.scoring import Attempt, Judge
from mortcore.evaluation.backtest.walk import attempt_of, past_of
from mortcore.projection.gaussian import Driver, Link, Projection


class Moments(NamedTuple):
    """All of a member's forecast that scoring needs, which is small enough to send and store."""

    link: Link
    has_interval: bool
    values: FloatArray
    """The predictor's centre and standard deviation, as (2, ages, horizon)."""

    @classmethod
    def of(cls, attempt: Attempt) -> Moments:
        projection, lead = attempt
        values = np.stack([projection.centre, np.sqrt(projection.variance())])
        return cls(projection.link, bool(projection.has_interval), values[:, :, lead:].copy())

    def attempt(self) -> Attempt:
        driver = Driver(self.values[1:], np.ones((self.values.shape[2], 1)))
        return Attempt(Projection(self.link, self.values[0], (driver,), {}, self.has_interval), 0)


GroupForecasts = dict[str, Moments | Failure]


def group_fingerprint(group: Mapping[str, Surface]) -> str:
    """Of all that a group model reads, which includes each member's country and sex."""
    members = [(key, each.name, each.sex, each.fingerprint()) for key, each in group.items()]
    return "+" + hashlib.sha256(json.dumps(sorted(members)).encode()).hexdigest()


def run_group(plan: Plan, case: Case, group: Mapping[str, Surface]) -> GroupForecasts:
    """The forecasts that can be scored. Every member with data up to the origin is fitted."""
    forecaster, origin = [*plan.forecasters.values()][case[0]], plan.origins[case[1]]
    window, forecaster = forecaster.window or plan.window, replace(forecaster, window=None)
    scored = [
        n for n, each in group.items() if Judge(each, plan.horizon, plan.level).can_score(origin)
    ]
    if not scored:
        return {}
    pasts = {name: past_of(data, origin, window, plan.clip) for name, data in group.items()}
    members = {name: past for name, past in pasts.items() if isinstance(past, Surface)}
    try:
        fits, reasons = forecaster.fit_leaving_out(members)
    except Exception as error:
        return dict.fromkeys(scored, Failure.of(error))

    def forecast(name: str, past: Surface | Failure) -> Moments | Failure:
        if isinstance(past, Failure):
            return past
        if name in reasons:
            return Failure("failed", reasons[name])
        try:
            made = attempt_of(fits[name], forecaster, past, origin, plan.horizon)
            return made if isinstance(made, Failure) else Moments.of(made)
        except Exception as error:
            return Failure.of(error)

    return {name: forecast(name, pasts[name]) for name in scored}
