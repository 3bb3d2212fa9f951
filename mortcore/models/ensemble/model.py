"""A blend of forecasters, weighted and calibrated on their own past errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.registry import register
from mortcore.models.ensemble import age_rules, calibration
from mortcore.models.ensemble.fit import EnsembleFit
from mortcore.models.ensemble.settings import DEFAULT_MEMBERS, EnsembleModel, Member
from mortcore.models.ensemble.trials import run_trials
from mortcore.models.gapc import GAPC
from mortcore.projection.shocks import shock_notes, shock_years

_UNCALIBRATED = Note(
    "uncalibrated",
    "There are too few years to try the components on, so their weights are equal and the "
    "intervals have the width usual for national populations.",
)


@register("ensemble", "a weighted blend of models")
@dataclass(frozen=True, repr=False)
class Ensemble(EnsembleModel[EnsembleFit]):
    """A weighted mean of its members' log rates, with intervals sized by its own past errors.

    `members` are models or `Forecaster`s; `None` gives the default set. Weights are learnt by
    horizon from rolling origins inside the data. A member that cannot be fitted is dropped, with
    a note.

    `shocks="auto"` sets aside the years that `find_shocks` gives; a list names them, and `None`
    keeps every year. `age_rules` smooths and closes the ages with few deaths, and lets
    improvement fade among the oldest. In scenarios, the errors of ages `error_reach` years apart
    have a correlation of about a half.
    """

    fit_type = EnsembleFit

    def estimate(self, data: Surface, start: Any) -> EnsembleFit:
        shocks = shock_years(data, self.shocks)
        seen = data.exclude(years=list(shocks)) if shocks else data
        tried = self.forecasters
        if self.age_rules:
            seen = age_rules.without_thin_top(seen)
            tried = tuple(map(age_rules.adapted, tried))
        trials = run_trials(tried, seen, getattr(start, "trials", None))
        outcomes = zip(self.forecasters, trials.fits, strict=True)
        failures = [f"{member.label()}: {why}" for member, why in outcomes if isinstance(why, str)]
        parts = {place: fit for place, fit in enumerate(trials.fits) if isinstance(fit, Fit)}
        if not parts:
            aside = f", with {spans(shocks)} set aside as a shock" * bool(shocks)
            raise MortcoreError(f"No member of the ensemble could be fitted{aside}. {failures[0]}")
        notes = shock_notes(self.shocks, shocks)
        notes += [
            Note("component-dropped", f"The ensemble leaves out {why} The rest share its weight.")
            for why in failures
        ]

        forecasts, actual = trials.against_data()
        if failures:
            forecasts = forecasts[:, list(parts)]
        weights = calibration.learn_weights(forecasts, actual)
        blended = calibration.blend(forecasts, weights)
        origins = np.count_nonzero(((actual.weights > 0) & ~np.isnan(blended)).any(axis=(1, 2)))
        if not origins:
            notes.append(_UNCALIBRATED)
        deviations = calibration.learn_deviations(blended, actual, seen.midpoints())
        estimates = {"weights": weights, "deviations": deviations, "origins": np.array([origins])}
        if shocks:
            estimates["shocks"] = np.array(shocks)
        if self.age_rules:
            estimates |= age_rules.estimate(data, seen, deviations)

        members = self.members or DEFAULT_MEMBERS
        fit = EnsembleFit(
            replace(self, members=[_savable(members[place], fit) for place, fit in parts.items()]),
            data,
            estimates,
            n_params=float(weights[:, 0] @ [part.n_params for part in parts.values()]),
            notes=notes,
            parts=parts.values(),
        )
        fit.trials = trials
        return fit


def _savable(member: Member, fit: Fit[Any]) -> Member:
    """A fitted GAPC holds values in place of the user's functions."""
    if not isinstance(fit.model, GAPC):
        return member
    return replace(member, model=fit.model) if isinstance(member, Forecaster) else fit.model
