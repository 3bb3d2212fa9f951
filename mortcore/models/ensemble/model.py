"""A blend of forecasters, weighted and calibrated on their own past errors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster, as_forecaster
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.models.ensemble import calibration
from mortcore.models.ensemble.improvement import Improvement
from mortcore.models.ensemble.trials import (
    HORIZON,
    Trials,
    finite_logs,
    member_forecast,
    run_trials,
)
from mortcore.models.gapc import GAPC
from mortcore.models.lee_carter import LeeCarter
from mortcore.models.tvc import TVC
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import INDEX_OPTIONS, ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

Member = Model[Any] | Forecaster

_DEFAULT_MEMBERS: tuple[Member, ...] = (
    Improvement(),
    Improvement(trend_half_life=20, cohort_half_life=100),  # what is going on will last
    Improvement(cohort_half_life=100, cohort_step=0.03),  # cohorts explain more of it
    TVC(),
    Forecaster(LeeCarter(), window=20, jump_off="observed"),
)


class EnsembleFit(Fit["Ensemble"]):
    """The members' fits, their weights by horizon, and the size of the blend's errors."""

    trials: Trials | None = None
    """Work that a backtest's next origin can reuse. No result needs it, so it is not saved."""

    @property
    def family(self) -> FamilyName:
        """Members are blended as log rates, whatever their own link."""
        return "poisson-log"

    @property
    def members(self) -> dict[str, Fit[Any]]:
        """Each member's own fit, by the name that it has in `weights`."""
        return dict(zip(self._names(), self.parts, strict=True))

    @property
    def weights(self) -> pd.DataFrame:
        """Weights with members down and horizons across. The last column serves later years."""
        import pandas as pd

        horizons = pd.RangeIndex(1, HORIZON + 1, name="horizon")
        names = pd.Index(self._names(), name="member")
        return pd.DataFrame(self.estimates["weights"], names, horizons, copy=True)

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The weights, and by age the standard deviations of the three kinds of error."""
        import pandas as pd

        ages, kinds = pd.Index(self.data.ages, name="age"), ["shock", "walk", "drift"]
        deviations = pd.DataFrame(self.estimates["deviations"].T, ages, kinds, copy=True)
        return {"weights": self.weights, "deviations": deviations}

    def _names(self) -> list[str]:
        return [member.label() for member in self.model.forecasters]

    def compute_predictor(self) -> FloatArray:
        """The members' fitted log rates, under the weights for one year ahead."""
        fitted = np.full((len(self.parts), *self.data.shape), np.nan)
        for plane, part in zip(fitted, self.parts, strict=True):
            data, rates = part.period_view()
            plane[:, data.columns - self.data.columns[0]] = finite_logs(rates)
        weights = self.estimates["weights"][:, :1].repeat(self.data.shape[1], axis=1)
        return np.ascontiguousarray(calibration.blend(fitted, weights))

    def check_options(self, options: ForecastOptions) -> None:
        options.refuse(*INDEX_OPTIONS, because="each member has its own, set in a Forecaster")

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        drivers = calibration.error_drivers(
            self.estimates["deviations"], self.data.midpoints(), self._gap(), horizon
        )
        return Projection("log", self._blend(self.model.forecasters, horizon), drivers, {})

    def _gap(self) -> int:
        """How many of the last years have no weight."""
        return int(np.argmax(self.data.cells.weights[:, ::-1].any(axis=0)))

    def _blend(self, members: Sequence[Forecaster], horizon: int) -> FloatArray:
        origin = int(self.data.columns[-1])
        forecasts = [
            member_forecast(member, part, origin, horizon)
            for member, part in zip(members, self.parts, strict=True)
        ]
        ahead = np.minimum(self._gap() + np.arange(horizon), HORIZON - 1)
        return calibration.blend(np.array(forecasts), self.estimates["weights"][:, ahead])

    def jump_off_shift(self, projection: Projection) -> FloatArray:
        """Less what the members that start from observed rates have shifted already."""
        from_fitted = [replace(member, jump_off="fitted") for member in self.model.forecasters]
        already = projection.centre[:, 0] - self._blend(from_fitted, 1)[:, 0]
        shift: FloatArray = super().jump_off_shift(projection) - np.nan_to_num(already)
        return shift

    def refit(self, data: Surface) -> Self:
        """Refit the members, holding the weights and the size of the errors."""
        parts = [
            part.refit(member.training(data).rearrange(part.data.by))
            for member, part in zip(self.model.forecasters, self.parts, strict=True)
        ]
        converged = all(part.converged for part in parts)
        return type(self)(
            self.model,
            data,
            self.estimates,
            n_params=self.n_params,
            converged=converged,
            parts=parts,
        )

    def details(self) -> list[tuple[str, str]]:
        rows = [("Rolling origins", str(self.estimates["origins"].item()))]
        for name, weights in zip(self._names(), self.estimates["weights"], strict=True):
            shares = f"{weights[0]:.0%} at 1 year, {weights[-1]:.0%} at {HORIZON}"
            rows.append(("Weight", f"{shares}: {name}"))
        for name, part in self.members.items():
            own = [note for note in part.notes if note != part.data.missing_note()]
            rows += [("Member's note", f"{name}: {note}") for note in own]
        return rows


@register("ensemble", "a weighted blend of models")
@dataclass(frozen=True)
class Ensemble(Model[EnsembleFit]):
    """A weighted mean of its members' log rates, with intervals sized by its own past errors.

    `members` are models or `Forecaster`s; `None` gives the default set. Weights are learnt by
    horizon from rolling origins inside the data. A member that cannot be fitted is dropped, with
    a note.
    """

    members: Sequence[Member] | None = None

    fit_type = EnsembleFit

    def __post_init__(self) -> None:
        if self.members is None:
            return
        listed = isinstance(self.members, Iterable) and not isinstance(self.members, str)
        members = tuple(self.members) if listed else ()
        if not members:
            raise MortcoreError(
                f"members is {self.members!r}. Give a list of models, such as "
                "[LeeCarter(), TVC()], or None for the default set."
            )
        object.__setattr__(self, "members", members)
        forecasters = self.forecasters
        for place, member in enumerate(forecasters):
            if member in forecasters[:place]:
                raise MortcoreError(f"{member.label()} is a member twice. List it once.")

    def __repr__(self) -> str:
        if self.members is None or self.members == _DEFAULT_MEMBERS:
            return "Ensemble()"
        return f"Ensemble([{', '.join(member.label() for member in self.forecasters)}])"

    @cached_property
    def forecasters(self) -> tuple[Forecaster, ...]:
        return tuple(map(as_forecaster, self.members or _DEFAULT_MEMBERS))

    def estimate(self, data: Surface, start: Any) -> EnsembleFit:
        members = self.members or _DEFAULT_MEMBERS
        trials = run_trials(self.forecasters, data, getattr(start, "trials", None))
        outcomes = list(zip(trials.members, trials.outcomes, strict=True))
        failures = [f"{member.label()}: {why}" for member, why in outcomes if isinstance(why, str)]
        parts = {place: fit for place, fit in enumerate(trials.outcomes) if isinstance(fit, Fit)}
        if not parts:
            raise MortcoreError(f"No member of the ensemble could be fitted. {failures[0]}")
        notes = [f"The ensemble leaves out {failure}" for failure in failures]

        forecasts, actual = trials.against_data()
        if failures:
            forecasts = forecasts[:, list(parts)]
        weights = calibration.learn_weights(forecasts, actual)
        blended = calibration.blend(forecasts, weights)
        origins = np.count_nonzero(((actual.weights > 0) & ~np.isnan(blended)).any(axis=(1, 2)))
        if not origins:
            notes.append(
                "There are too few years to try the members on, so their weights are equal and "
                "the intervals have the width usual for national populations."
            )
        deviations = calibration.learn_deviations(blended, actual, data.midpoints())
        estimates = {"weights": weights, "deviations": deviations, "origins": np.array([origins])}
        fit = EnsembleFit(
            Ensemble([_savable(members[place], part) for place, part in parts.items()]),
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
