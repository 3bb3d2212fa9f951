"""A fitted ensemble: its components' fits, blended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.rolling_origins import finite_logs
from mortcore.models.ensemble import calibration
from mortcore.models.ensemble.age_rules import AgeRules
from mortcore.models.ensemble.settings import EnsembleModel
from mortcore.models.ensemble.trials import HORIZON, Trials
from mortcore.projection.age_patterns import age_patterns
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import INDEX_OPTIONS, ForecastOptions

if TYPE_CHECKING:
    import pandas as pd


class EnsembleFit(Fit[EnsembleModel[Any]]):
    """The components' fits, their weights and the size of their blend's errors.

    Made by the `fit` of `Ensemble`.
    """

    trials: Trials | None = None
    """Work that a backtest's next origin can reuse. No result needs it, so it is not saved."""

    @property
    def family(self) -> FamilyName:
        """Components are blended as log rates, whatever their own link."""
        return "poisson-log"

    @cached_property
    def shock_years(self) -> tuple[int, ...]:  # type: ignore[override]
        """The years that were set aside, such as (2020, 2021, 2022)."""
        return tuple(map(int, self.estimates.get("shocks", ())))

    @property
    def shocks(self) -> tuple[int, ...]:
        """Another name for `shock_years`."""
        return self.shock_years

    @property
    def members(self) -> dict[str, Fit[Any]]:
        """Each component's own fit, by the name that it has in `weights`."""
        return dict(zip(self._names(), self.parts, strict=True))

    @property
    def weights(self) -> pd.DataFrame:
        """Weights with components down and horizons across. The last column serves later years."""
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

    @cached_property
    def age_rules(self) -> AgeRules | None:
        """What is done to the components' blend at thin and old ages, if anything."""
        return AgeRules(self.data, self.estimates) if self.model.age_rules else None

    @property
    def close_from(self) -> int | None:
        """The age of an open group that is too wide for a life table to take as it is."""
        return self.estimates["close_from"].item() if "close_from" in self.estimates else None

    @cached_property
    def gap(self) -> int:
        """How many of the last years have no weight, or are set aside."""
        return int(np.argmax(self.data_without_shocks.cells.weights[:, ::-1].any(axis=0)))

    def period_view(self) -> tuple[Surface, FloatArray]:
        """To a forecast, the shock years have no weight."""
        return self.data_without_shocks, self.rate_array

    @property
    def _modelled_ages(self) -> int:
        """How many ages the components were fitted to. A curve closes the rest."""
        return len(self.parts[0].data.ages)

    def _names(self) -> list[str]:
        return [component.label() for component in self.model.forecasters]

    def compute_predictor(self) -> FloatArray:
        """Shock years at the end lie on a line from the last calm year to the first projected."""
        blend, gap = self._past_blend, self.gap
        fitted = self.age_rules.fitted(blend) if self.age_rules else blend.copy()
        if self.shock_years and gap:
            ends = fitted[:, -1 - gap], self._blend(self.model.forecasters, 1)[:, 0]
            fitted[:, -gap:] = np.linspace(*ends, gap + 2, axis=1)[:, 1:-1]
        return fitted

    @cached_property
    def _past_blend(self) -> FloatArray:
        """The components' fitted log rates, under the weights for one year ahead."""
        fitted = np.full((len(self.parts), self._modelled_ages, self.data.shape[1]), np.nan)
        for plane, part in zip(fitted, self.parts, strict=True):
            data, rates = part.period_view()
            plane[:, data.columns - self.data.columns[0]] = finite_logs(rates)
        weights = self.estimates["weights"][:, :1].repeat(self.data.shape[1], axis=1)
        return calibration.blend(fitted, weights, self.estimates.get("credibility"))

    def check_options(self, options: ForecastOptions) -> None:
        options.refuse(*INDEX_OPTIONS, because="each component has its own, set in a Forecaster")

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        patterns = age_patterns(self.data.midpoints(), self.model.error_reach)
        drivers = calibration.error_drivers(
            self.estimates["deviations"], patterns, self.gap, horizon
        )
        centre = self._blend(self.model.forecasters, horizon)
        return Projection("log", centre, drivers, {}, close_from=self.close_from)

    def _blend(self, components: Sequence[Forecaster], horizon: int) -> FloatArray:
        """The central log rates, with the options that each of `components` gives its fit."""
        origin = int(self.data.columns[-1])
        forecasts = [
            part.central_log_rates(origin, horizon, component.options)
            for component, part in zip(components, self.parts, strict=True)
        ]
        ahead = np.minimum(self.gap + np.arange(horizon), HORIZON - 1)
        weights = self.estimates["weights"][:, ahead]
        blend = calibration.blend(np.array(forecasts), weights, self.estimates.get("credibility"))
        if self.age_rules is None:
            return blend
        past = self._past_blend[:, : self.data.shape[1] - self.gap]
        return self.age_rules.projected(blend, past, self.gap)

    def jump_off_shift(self, projection: Projection) -> FloatArray:
        """Observed less fitted, less what components that start from observed rates have added."""
        from_fitted = [
            replace(component, jump_off="fitted") for component in self.model.forecasters
        ]
        already = projection.centre[:, 0] - self._blend(from_fitted, 1)[:, 0]
        shift: FloatArray = super().jump_off_shift(projection) - np.nan_to_num(already)
        shift[self._modelled_ages :] = 0  # The closed ages have too few deaths to start from.
        return shift

    def refit(self, data: Surface) -> Self:
        """Refit the components, holding the shock years, the weights and the size of the errors."""
        modelled = data.select(ages=(None, int(self.parts[0].data.ages[-1])))
        modelled = modelled.exclude(years=list(self.shock_years))
        parts = [
            part.refit(component.training(modelled).rearrange(part.data.by))
            for component, part in zip(self.model.forecasters, self.parts, strict=True)
        ]
        fit = type(self)(self.model, data, self.estimates, n_params=self.n_params, parts=parts)
        fit.converged = all(part.converged for part in parts)
        return fit

    def details(self) -> list[tuple[str, str]]:
        rows = [("Rolling origins", str(self.estimates["origins"].item()))]
        if self.model.shocks is not None:
            rows.append(("Shock years", spans(self.shock_years) or "none"))
        if closed := self.data.ages[self._modelled_ages :].tolist():
            rows.append(("Closed ages", f"{spans(closed)}, where deaths are too few to model"))
        for name, weights in zip(self._names(), self.estimates["weights"], strict=True):
            shares = f"{weights[0]:.0%} at 1 year, {weights[-1]:.0%} at {HORIZON}"
            rows.append(("Weight", f"{shares}: {name}"))
        for name, part in self.members.items():
            own = [note for note in part.notes if note != part.data.missing_note()]
            rows += [("Component's note", f"{name}: {note}") for note in own]
        return rows
