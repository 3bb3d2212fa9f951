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
from typing import Any, ClassVar, NoReturn, TypeVar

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
    """One population keeps its group from being fitted. A backtest goes on without that one.

    Parameters
    ----------
    population : str
        Its name in the group.
    text : str
        What is wrong with it.
    remedy : str, optional
        What to do, besides leaving it out.

    Attributes
    ----------
    population : str
        As given.
    reason : Note
        The text and the remedy, without the population's name.
    """

    def __init__(self, population: str, text: str, remedy: str = "") -> None:
        reason = text if isinstance(text, Note) else Note("error", text, remedy)
        wordings = reason.remedy, reason.remedy.command
        advice = Remedy(*(f"{each} Or leave that population out.".lstrip() for each in wordings))
        super().__init__(Note(reason.code, reason.text, advice, reason.subject).about(population))
        self.population, self.reason = population, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.population, self.reason)


def each_population(group: Group, work: Callable[[str, Surface], ResultT]) -> dict[str, ResultT]:
    """Call `work` with each name and surface. An error says which population caused it."""
    results = {}
    for name, data in group.items():
        try:
            results[name] = work(name, data)
        except MortcoreError as error:
            raise PopulationError(name, error.note) from error
    return results


def identity_code(*names: str) -> int:
    """Hash names for the identity of a driver, since a fit's estimates can hold only numbers."""
    return int.from_bytes(hashlib.sha256("\0".join(names).encode(errors="replace")).digest()[:7])


class PopulationFit(Fit[ModelT]):
    """One population's `Fit` within a group's. A `GroupModel` names a subclass as its `fit_type`.

    Parameters
    ----------
    model : GroupModel
        The model, with every automatic choice filled in.
    data : Surface
        This population's surface.
    estimates : dict of str to ndarray
        All that this population needs to forecast, with no other population at hand.
    n_params : float
        Its own free parameters, and an equal share of those in common.
    converged, iterations, notes, parts : optional
        As for `Fit`.
    """

    @property
    def family(self) -> FamilyName:
        """Deaths are Poisson, with log m as the predictor."""
        return "poisson-log"

    def bootstrap(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse, since one population's estimates depend on the deaths of all."""
        raise MortcoreError(
            "A population's estimates depend on the whole group. Bootstrap the group's fit and "
            "then choose the population: fit.bootstrap(...)[name]."
        )


class GroupFit(ByPopulation[Fit[Any]]):
    """Each population's `Fit` by name, and their totals. Made by the `fit` of a group model."""

    def __init__(self, populations: Mapping[str, Fit[Any]]) -> None:
        super().__init__(populations)
        group = self.data
        for fit in self.values():
            fit.group = group

    @property
    def model(self) -> GroupModel:
        """The model, with every automatic choice filled in."""
        model: GroupModel = self._first.model
        return model

    @property
    def data(self) -> dict[str, Surface]:
        """The populations' surfaces."""
        return {name: fit.data for name, fit in self.items()}

    @property
    def converged(self) -> bool:
        """Whether every population's fit converged."""
        return all(fit.converged for fit in self.values())

    @property
    def iterations(self) -> int:
        """The most steps that any population's fit took."""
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

    # These follow from the totals above as a single fit's do from its own.
    aic: Any = Fit.aic
    bic: Any = Fit.bic

    def summary(self) -> diagnostics.Summary:
        """Describe the fit in text: the totals, a line for each population, and the notes.

        Returns
        -------
        str
            Text that a notebook shows as a table.
        """
        rows = diagnostics.criteria(self)
        for name, fit in self.items():
            rows.append((name, f"{fit.data.describe()}; E2 {fit.errors()['e2']:.2f}%"))
        return diagnostics.lay_out(self.title(), [*rows, *(("Note", note) for note in self.notes)])

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """Project the years after each population's data.

        Parameters
        ----------
        horizon : int
            The number of years.
        jump_off, lookback, period_model : optional
            As in `Fit.forecast`.
        cohort_model, cohort_lookback, drift_uncertainty : optional
            As in `Fit.forecast`.

        Returns
        -------
        GroupForecast
            Each population's forecast, by name.
        """
        self.warn_unless_converged()
        return self.forecast_quietly(horizon, options).checked()

    def forecast_quietly(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """`forecast` without its warnings."""
        forecasts = {name: fit.forecast_quietly(horizon, options) for name, fit in self.items()}
        return GroupForecast(self, forecasts)

    def bootstrap(
        self,
        replicates: int,
        *,
        seed: int | None = None,
        method: Method = "semiparametric",
        workers: int | None = None,
    ) -> GroupBootstrap:
        """Refit the group to resampled deaths, to add parameter uncertainty to forecasts.

        Parameters
        ----------
        replicates : int
            The number of refits.
        seed : int, optional
            Repeats the replicates. By default one is drawn.
        method : {"semiparametric", "residual", "parametric"}
            How each population's deaths are resampled, as in `Fit.bootstrap`.
        workers : int, optional
            The number of threads, by default one for each core.

        Returns
        -------
        GroupBootstrap
            Each population's replicates, in step.
        """
        self.warn_unless_converged()
        bootstraps = bootstrap_together(self, self._refit, replicates, seed, method, workers)
        return GroupBootstrap(self, bootstraps)

    def next_year(
        self, refits: int, *, seed: int | None = None, workers: int | None = None, **options: Any
    ) -> ByPopulation[NextYear]:
        """Simulate the group's deaths for next year, refit it and forecast again.

        Parameters
        ----------
        refits : int
            The number of simulated years. Refit p is one world for all the populations.
        seed : int, optional
            Repeats the refits. By default one is drawn.
        workers : int, optional
            The number of threads, by default one for each core.
        **options
            The keywords of `forecast`.

        Returns
        -------
        mapping of str to NextYear
            Each population's forecasts of a year from now, by name.
        """
        today = self.forecast(1, **options)
        return ByPopulation(look_ahead(self, today, self._refit, refits, seed, workers))

    def _refit(self, group: Group, start: Mapping[str, Fit[Any]] | None = None) -> Any:
        return self.model.refit(dict(sorted(group.items())), GroupFit(start or self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data to one file that `mortcore.load` reads.

        Parameters
        ----------
        path : str or path
            The file, by convention with the suffix ".mort".
        """
        save_fit(self, path)

    def plot(self, kind: str = "parameters") -> Any:
        """Draw the populations together.

        Parameters
        ----------
        kind : {"parameters", "residuals", "rates"}
            What to draw.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from mortcore.report import plots

        return plots.plot_fit(self, kind)

    def check_deaths(self) -> None:
        """`Fit.check_deaths` for each population."""
        for fit in self.values():
            fit.check_deaths()

    def warn_unless_converged(self) -> None:
        """Warn of the populations whose fits did not converge."""
        if failed := a_few([name for name, fit in self.items() if not fit.converged]):
            text = f"{self.title()} did not converge for {failed}, so its estimates are unreliable."
            warn(Note("not-converged", text, "Try ages with more deaths, or a simpler model."))

    def title(self) -> str:
        """The model and the group, in a line."""
        return f"{type(self.model).__name__} on {len(self):,} populations"

    def __repr__(self) -> str:
        state = "" if self.converged else "; NOT CONVERGED"
        return f"<GroupFit of {self.title()}; log-likelihood {self.loglik:,.2f}{state}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True, repr=False)
class GroupModel(Model[Any]):
    """A model that is fitted to a dict of surfaces.

    A subclass writes `estimate_group`, and names the class of one population's fit as `fit_type`.
    """

    fits_group = True
    group_fit_type = GroupFit
    """The class that holds the populations' fits when a saved file is read."""
    needs_deaths: ClassVar[bool] = True
    """Whether a population with no deaths is refused."""

    @explained("LiLee().fit(group), with brackets after the model's name")
    def fit(self, data: Group) -> GroupFit:  # type: ignore[override]
        """Estimate the model. What needs attention is warned of, and kept in `fit.notes`.

        Parameters
        ----------
        data : dict of str to Surface
            Two or more populations by name, as `read_populations` gives.

        Returns
        -------
        GroupFit
            Each population's fit, by name.
        """
        fit = self.fit_quietly(data)
        fit.check_deaths()
        warn(*fit.notes)
        fit.warn_unless_converged()
        return fit

    def fit_quietly(self, data: Group, start: Any = None) -> GroupFit:  # type: ignore[override]
        """`fit` without warnings. `start` is `None`, or the fit at an earlier origin."""
        self._check(data)
        # Sorted, so that not even the rounding depends on the order in which they were given.
        prepared = each_population(dict(sorted(data.items())), lambda _, each: self.prepared(each))
        fits = self.estimate_group({name: each for name, (each, _) in prepared.items()}, start)
        for name, (_, notes) in prepared.items():
            fits[name].notes = dict.fromkeys([*notes, *fits[name].notes])
        for fit in fits.values():
            fit.asked = self
        return GroupFit({name: fits[name] for name in [*data, *fits]})

    def fit_leaving_out(self, data: Group, start: Any = None) -> tuple[GroupFit, dict[str, Note]]:
        """`fit_quietly` without the populations that cannot be fitted, and the reason for each."""
        reasons: dict[str, Note] = {}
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
        """Fit the populations together. Raise `PopulationError` if one of them is at fault.

        Parameters
        ----------
        group : dict of str to Surface
            Two or more surfaces with the model's axis across, sorted by name.
        start : GroupFit or None
            A related fit, which may save work but must not change the answer.

        Returns
        -------
        dict of str to PopulationFit
            A fit for each name in `group`, and for any populations that the model adds.
        """

    def refit(self, group: Group, fit: GroupFit) -> Mapping[str, Fit[Any]]:
        """Fit other deaths, holding the automatic choices of a fit. By default it starts afresh.

        Parameters
        ----------
        group : dict of str to Surface
            Resampled deaths on the grids of `fit`, or on grids one year longer.
        fit : GroupFit
            The fit to the observed deaths.

        Returns
        -------
        dict of str to PopulationFit
            A fit for each name in `group`.
        """
        return self.estimate_group(group, fit)

    def estimate(self, data: Surface, start: Any) -> NoReturn:
        """Refuse, since no population can be fitted alone."""
        raise self._not_a_group("one Surface")

    def _check(self, data: object) -> None:
        if not isinstance(data, Mapping):
            kind = "one Surface" if isinstance(data, Surface) else f"a {type(data).__name__}"
            raise self._not_a_group(kind)
        if len(data) < 2:
            raise self._not_a_group(f"{next(iter(data))!r} alone" if data else "an empty dict")
        for name, each in data.items():
            if not isinstance(name, str):
                raise MortcoreError(f"A population is called {name!r}.", 'Use text, as "SWE male".')
            if not isinstance(each, Surface):
                text = f"{name} is a {type(each).__name__}, not a Surface."
                raise MortcoreError(text, "read_populations gives a dict of surfaces.")
            if self.needs_deaths and not each.cells.deaths.any(where=each.cells.weights > 0):
                raise PopulationError(
                    name, "No cell with weight has deaths.", "Select other years."
                )

    def _not_a_group(self, given: str) -> MortcoreError:
        return MortcoreError(
            f"{type(self).__name__} is fitted to a group, not to {given}. Give a dict of two or "
            "more surfaces by name, as read_populations does, or use Ensemble for one population."
        )
