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
from mortcore.models.ensemble.settings import DEFAULT_COMPONENTS, Component, EnsembleModel
from mortcore.models.ensemble.trials import run_trials
from mortcore.models.gapc import GAPC
from mortcore.projection.shocks import shock_notes, shock_years

_ORIGIN_STEP = 2
"""From revision 2, origins are this far apart, since neighbours have much the same errors."""
_DROPPED = "The ensemble leaves out {} The rest share its weight."
_UNCALIBRATED = Note(
    "uncalibrated",
    "There are too few years to try the components on, so their weights are equal and the "
    "intervals have the width usual for national populations.",
)


@register("ensemble", "a weighted blend of models")
@dataclass(frozen=True, repr=False)
class Ensemble(EnsembleModel[EnsembleFit]):
    """A weighted mean of several models' log rates, with intervals sized by its own past errors.

    The weights are learnt, by horizon, from rolling origins inside the data.

    Parameters
    ----------
    members : list of Model or Forecaster, optional
        The components to blend. By default they are three improvement filters, TVC and
        Lee–Carter. One that cannot be fitted is dropped, with a note.
    shocks : "auto", list of int or None, default "auto"
        The years to set aside: those that `find_shocks` finds, those listed, or none.
    age_rules : bool, default True
        Whether to graduate and close the ages with few deaths, and let improvement fade among
        the oldest.
    error_reach : float, default 20
        In scenarios, the errors of ages this far apart have a correlation of about a half.
    revision : {1, 2}, default 2
        The revision of the age rules. The second gives improvements that are smooth over age,
        unbiased rates where deaths are few, and a faster fit. The first gives the numbers of
        earlier releases.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89))
    >>> fit = mc.Ensemble([mc.LeeCarter(), mc.CBD()]).fit(data)
    >>> fit.weights.shape
    (2, 15)
    """

    fit_type = EnsembleFit

    def estimate(self, data: Surface, start: Any) -> EnsembleFit:
        shocks = shock_years(data, self.shocks)
        modelled = data.exclude(years=list(shocks)) if shocks else data
        components = self.forecasters
        if self.age_rules:
            modelled = age_rules.without_thin_top(modelled, self.revision)
            components = tuple(age_rules.adapted(each, self.revision) for each in components)
        revised = self.age_rules and self.revision > 1
        step = _ORIGIN_STEP if revised else 1
        trials = run_trials(components, modelled, step, getattr(start, "trials", None))
        tried = zip(self.forecasters, trials.fits, strict=True)
        failures = [f"{each.label()}: {why}" for each, why in tried if isinstance(why, str)]
        parts = {place: fit for place, fit in enumerate(trials.fits) if isinstance(fit, Fit)}
        if not parts:
            aside = f", with {spans(shocks)} set aside as a shock" * bool(shocks)
            raise MortcoreError(f"No component could be fitted{aside}. {failures[0]}")
        notes = shock_notes(self.shocks, shocks)
        notes += [Note("component-dropped", _DROPPED.format(why)) for why in failures]

        forecasts, actual = trials.against_data()
        forecasts = forecasts[:, list(parts)] if failures else forecasts
        weights = calibration.learn_weights(forecasts, actual, step)
        estimates = {"weights": weights}
        if revised:
            estimates["credibility"] = age_rules.credibility(components, modelled)[list(parts)]
        blended = calibration.blend(forecasts, weights, estimates.get("credibility"))
        origins = np.count_nonzero(((actual.weights > 0) & ~np.isnan(blended)).any(axis=(1, 2)))
        deviations = calibration.learn_deviations(blended, actual, modelled.midpoints(), step)
        estimates |= {"deviations": deviations, "origins": np.array([origins])}
        if shocks:
            estimates["shocks"] = np.array(shocks)
        if self.age_rules:
            estimates |= age_rules.estimate(data, modelled, deviations, self.revision)

        given = self.members or DEFAULT_COMPONENTS
        fit = EnsembleFit(
            replace(self, members=[_savable(given[place], fit) for place, fit in parts.items()]),
            data,
            estimates,
            n_params=float(weights[:, 0] @ [part.n_params for part in parts.values()]),
            notes=notes if origins else [*notes, _UNCALIBRATED],
            parts=parts.values(),
        )
        fit.trials = trials
        return fit


def _savable(component: Component, fit: Fit[Any]) -> Component:
    """A GAPC may hold a user's functions, which no file can. Its fit's model holds their values."""
    if not isinstance(fit.model, GAPC):
        return component
    return replace(component, model=fit.model) if isinstance(component, Forecaster) else fit.model
