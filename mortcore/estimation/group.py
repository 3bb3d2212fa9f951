"""Models of several populations at once.

A group's fit is its populations' fits. Each is an ordinary `Fit` that holds all that it needs to
forecast, and scenarios are joint because their drivers share identities.
"""

from __future__ import annotations

import hashlib
import math
import os
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, TypeVar

from mortcore._calls import explained
from mortcore._notes import a_few, merged, warn
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.estimation import diagnostics
from mortcore.estimation.bootstrap import bootstrap_together
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit, ModelT
from mortcore.estimation.group_forecast import ByPopulation, GroupBootstrap, GroupForecast
from mortcore.estimation.model import Model
from mortcore.estimation.next_year import NextYear, look_ahead
from mortcore.estimation.resampling import Method
from mortcore.estimation.storage import save_fit
from mortcore.projection.options import ForecastOptions, with_options_as_keywords

ResultT = TypeVar("ResultT")
Group = Mapping[str, Surface]


class PopulationError(MortcoreError):
    """One population keeps the group from being fitted."""

    def __init__(self, population: str, text: str, remedy: str = "") -> None:
        self.population = population
        self.reason = reason = text if isinstance(text, Note) else Note("error", text, remedy)
        words = reason.remedy, reason.remedy.command
        advice = Remedy(*(f"{each} Or leave that population out.".lstrip() for each in words))
        super().__init__(Note(reason.code, reason.text, advice, reason.subject).about(population))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.population, self.reason)


def each_population(group: Group, work: Callable[[str, Surface], ResultT]) -> dict[str, ResultT]:
    """`work` on every population, with any refusal laid at that population's door."""
    results = {}
    for name, data in group.items():
        try:
            results[name] = work(name, data)
        except MortcoreError as error:
            raise PopulationError(name, error.note) from error
    return results


def identity_code(*names: str) -> int:
    """Names as a number that estimates can hold, for the identity of a driver."""
    return int.from_bytes(hashlib.sha256("\0".join(names).encode(errors="replace")).digest()[:7])


class PopulationFit(Fit[ModelT]):
    """One population's part of a group's fit."""

    @property
    def family(self) -> FamilyName:
        """Deaths are Poisson, with log m as the predictor."""
        return "poisson-log"

    def bootstrap(self, *_: Any, **__: Any) -> NoReturn:
        """Refused: a population's estimates depend on the deaths of all."""
        raise MortcoreError(
            "A population's estimates depend on the whole group. Bootstrap the group's fit and then "
            "choose the population: fit.bootstrap(...)[name]."
        )


class GroupFit(ByPopulation[Fit[Any]]):
    """Each population's `Fit` by name, and their totals. Made by the `fit` of a group model."""

    @property
    def model(self) -> GroupModel:
        """The model, with every automatic choice filled in."""
        model: GroupModel = next(iter(self.values())).model
        return model

    @property
    def data(self) -> dict[str, Surface]:
        """The populations' surfaces."""
        return {name: fit.data for name, fit in self.items()}

    @property
    def converged(self) -> bool:
        """Whether every population's fit did."""
        return all(fit.converged for fit in self.values())

    @property
    def iterations(self) -> int:
        """The most that any population took."""
        return max(fit.iterations for fit in self.values())

    @property
    def notes(self) -> tuple[Note, ...]:
        """The populations' notes, each under the names of those that have it."""
        return merged({name: fit.notes for name, fit in self.items()})

    @property
    def loglik(self) -> float:
        """The sum of the populations' log-likelihoods."""
        return math.fsum(fit.loglik for fit in self.values())

    @property
    def deviance(self) -> float:
        """The sum of the populations' deviances."""
        return math.fsum(fit.deviance for fit in self.values())

    @property
    def n_obs(self) -> int:
        """The number of cells that have weight."""
        return sum(fit.n_obs for fit in self.values())

    @property
    def n_params(self) -> float:
        """The free parameters. Each population counts an equal share of those in common."""
        return round(math.fsum(fit.n_params for fit in self.values()), 6)

    @property
    def aic(self) -> float:
        """2 n_params − 2 loglik. Lower is better."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """n_params · log(n_obs) − 2 loglik. Lower is better."""
        return self.n_params * math.log(self.n_obs) - 2 * self.loglik

    def summary(self) -> diagnostics.Summary:
        """The totals, and a line for each population."""
        rows = diagnostics.criteria(self)
        rows += [
            (name, f"{fit.data.describe()}; E2 {fit.errors()['e2']:.2f}%")
            for name, fit in self.items()
        ]
        return diagnostics.lay_out(self.title(), [*rows, *(("Note", note) for note in self.notes)])

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """Project the `horizon` years after each population's data, as `Fit.forecast` does."""
        self.warn_unless_converged()
        return self.forecast_quietly(horizon, options).checked()

    def forecast_quietly(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """`forecast` without its warnings."""
        populations = {name: fit.forecast_quietly(horizon, options) for name, fit in self.items()}
        return GroupForecast(self, populations)

    def bootstrap(
        self,
        replicates: int,
        *,
        seed: int | None = None,
        method: Method = "semiparametric",
        workers: int | None = None,
    ) -> GroupBootstrap:
        """Refit the group to resampled deaths, to add parameter uncertainty to forecasts."""
        self.warn_unless_converged()
        refit = partial(self._refit, start=self)
        populations = bootstrap_together(self, refit, replicates, seed, method, workers)
        return GroupBootstrap(self, populations)

    def next_year(
        self, refits: int, *, seed: int | None = None, workers: int | None = None, **options: Any
    ) -> ByPopulation[NextYear]:
        """Each population's `Fit.next_year`, from refits of the group. Refit p is one world for all."""
        today = self.forecast(1, **options)
        return ByPopulation(look_ahead(self, today, self._refit, refits, seed, workers))

    def _refit(self, group: Group, start: Mapping[str, Fit[Any]]) -> Mapping[str, Fit[Any]]:
        return self.model.refit(dict(sorted(group.items())), GroupFit(start))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data to a file that `mortcore.load` reads."""
        save_fit(self, path)

    def plot(self, kind: str = "parameters") -> Any:
        """Draw the populations' "parameters", "residuals" or "rates" together; return the figure."""
        from mortcore.report import plots

        return plots.plot_group_fit(self, kind)

    def warn_unless_converged(self) -> None:
        """Warn of a fit that did not converge."""
        if failed := [name for name, fit in self.items() if not fit.converged]:
            text = (
                f"{self.title()} did not converge for {a_few(failed)}, so its estimates are "
                "unreliable."
            )
            warn(Note("not-converged", text, "Try ages with more deaths, or a simpler model."))

    def title(self) -> str:
        """The model and the group, in a line."""
        return f"{type(self.model).__name__} on {len(self):,} populations"

    def __repr__(self) -> str:
        state = "" if self.converged else "; NOT CONVERGED"
        return f"<GroupFit of {self.title()}; log-likelihood {self.loglik:,.2f}{state}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True)
class GroupModel(Model[Any]):
    """A model that is fitted to a dict of surfaces. Its `fit_type` is that of a population."""

    fits_group = True
    group_fit_type = GroupFit
    """What a file's populations are put together as."""

    @explained("LiLee().fit(group), with brackets after the model's name")
    def fit(self, data: Group) -> GroupFit:  # type: ignore[override]
        """Estimate the model. What needs attention is warned of, and kept in `fit.notes`."""
        fit = self.fit_quietly(data)
        warn(*fit.notes)
        fit.warn_unless_converged()
        return fit

    def fit_quietly(self, data: Group, start: Any = None) -> GroupFit:  # type: ignore[override]
        """`fit` without warnings. `start` is `None`, or the fit at an earlier origin."""
        self._check(data)
        # Sorted, so that not even the rounding depends on the populations' order.
        prepared = each_population(dict(sorted(data.items())), lambda _, each: self.prepared(each))
        fits = self.estimate_group({name: each for name, (each, _) in prepared.items()}, start)
        for name, (_, notes) in prepared.items():
            fits[name].notes, fits[name].asked = (*notes, *fits[name].notes), self
        return GroupFit({name: fits[name] for name in data})

    def fit_leaving_out(self, data: Group, start: Any = None) -> tuple[GroupFit, dict[str, str]]:
        """`fit_quietly` without the populations that cannot be fitted, and why each was left out."""
        reasons: dict[str, str] = {}
        while True:
            kept = {name: each for name, each in data.items() if name not in reasons}
            try:
                return self.fit_quietly(kept, start), reasons
            except PopulationError as error:
                if len(kept) <= 2:
                    raise
                reasons[error.population] = error.reason

    @abstractmethod
    def estimate_group(self, group: Group, start: GroupFit | None) -> Mapping[str, Fit[Any]]:
        """Fit two or more surfaces, in the order of their names. See `Model.estimate`."""

    def refit(self, group: Group, fit: GroupFit) -> Mapping[str, Fit[Any]]:
        """Fit resampled deaths on the grids of `fit`, holding its automatic choices."""
        return self.estimate_group(group, fit)

    def estimate(self, data: Surface, start: Any) -> NoReturn:
        """Refused: no population can be fitted alone."""
        raise self._not_a_group("one Surface")

    def _check(self, data: object) -> None:
        if not isinstance(data, Mapping):
            kind = "one Surface" if isinstance(data, Surface) else f"a {type(data).__name__}"
            raise self._not_a_group(kind)
        if len(data) < 2:
            raise self._not_a_group(f"{next(iter(data))!r} alone" if data else "an empty dict")
        for name, each in data.items():
            if not isinstance(name, str):
                raise MortcoreError(f'A population is called {name!r}. Use text, such as "SWE male".')
            if not isinstance(each, Surface):
                raise MortcoreError(
                    f"{name} is a {type(each).__name__}, not a Surface. read_populations gives a "
                    "dict of surfaces."
                )
            if not each.cells.deaths.any(where=each.cells.weights > 0):
                raise PopulationError(name, "No cell with weight has deaths. Select other years.")

    def _not_a_group(self, given: str) -> MortcoreError:
        return MortcoreError(
            f"{type(self).__name__} is fitted to a group, not to {given}. Give a dict of two or "
            "more surfaces by name, as read_populations does, or use Ensemble for one population."
        )
