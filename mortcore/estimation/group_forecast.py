"""What a group's fit makes for each of its populations: forecasts, scenarios and bootstraps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self, TypeVar

from mortcore._calls import explained
from mortcore._checks import counted
from mortcore._notes import a_few, merged, warn
from mortcore._replication import chosen_seed
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.bootstrap import Bootstrap
from mortcore.projection.forecast import Forecast
from mortcore.projection.options import ForecastOptions, with_options_as_keywords
from mortcore.projection.scenarios import Scenarios

if TYPE_CHECKING:
    from mortcore.estimation.group import GroupFit

ValueT = TypeVar("ValueT")


class UnknownPopulationError(MortcoreError, KeyError):
    """A name that the group lacks."""

    __str__ = MortcoreError.__str__  # KeyError would put the message in quotes


class ByPopulation(Mapping[str, ValueT]):
    """A value for each population of a group, by name, in the order that they were given."""

    def __init__(self, populations: Mapping[str, ValueT]) -> None:
        self._populations = dict(populations)

    @property
    def _first(self) -> ValueT:
        """Any one value, from which to read what all of them have in common."""
        return next(iter(self._populations.values()))

    def __getitem__(self, name: str) -> ValueT:
        if name in self:
            return self._populations[name]
        near = get_close_matches(str(name), list(self), cutoff=0.5) or list(self)
        remedy = f"Give a name as in list(group), such as {a_few([*map(repr, near)])}."
        raise UnknownPopulationError(f"The group has no population {name!r}.", remedy)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._populations

    def __iter__(self) -> Iterator[str]:
        return iter(self._populations)

    def __len__(self) -> int:
        return len(self._populations)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Tell a user who asks the group for a population's attribute to choose one first."""
            if name.startswith("_") or name not in dir(self._first):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            example = f"[{next(iter(self))!r}].{name}"
            raise AttributeError(f"Each population has its own {name}. Choose one first: {example}")


class GroupScenarios(ByPopulation[Scenarios]):
    """Each population's `Scenarios`, in which path p is one world for all.

    Made by `GroupForecast.simulate`.
    """

    @property
    def seed(self) -> int:
        """The seed that was given or drawn, which repeats these paths."""
        return self._first.seed

    def __repr__(self) -> str:
        paths = counted(len(self._first), "joint path")
        return f"<GroupScenarios: {paths}, seed {self.seed}, of {a_few(list(self))}>"


class GroupForecast(ByPopulation[Forecast]):
    """Each population's `Forecast`, from its own last year. Made by `GroupFit.forecast`."""

    def __init__(self, fit: GroupFit, members: Mapping[str, Forecast]) -> None:
        super().__init__(members)
        self.fit = fit
        """The group's fit, which has its model and its data."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes of the populations' forecasts, each under the names of those that have it."""
        return merged({name: forecast.notes for name, forecast in self.items()})

    def simulate(
        self, paths: int, *, seed: int | None = None, workers: int | None = None
    ) -> GroupScenarios:
        """Draw joint scenarios, in which populations share the errors that they have in common.

        Parameters
        ----------
        paths : int
            The number of paths.
        seed : int, optional
            Repeats the paths. By default one is drawn.
        workers : int, optional
            The number of threads, by default one for each core.

        Returns
        -------
        GroupScenarios
            Each population's paths, by name.
        """
        seed = chosen_seed(seed)
        return GroupScenarios(
            {name: each.simulate(paths, seed=seed, workers=workers) for name, each in self.items()}
        )

    def checked(self) -> Self:
        """Warn of the notes, and return this forecast."""
        warn(*self.notes)
        return self

    @explained("plot(ages=[65, 80]), or choose a population for its other plots")
    def plot(self, *, ages: list[int] | None = None) -> Any:
        """Draw the populations' fitted and projected rates together.

        Parameters
        ----------
        ages : list of int, optional
            The ages to draw, by default a few from young to old.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from mortcore.report import plots

        return plots.plot_group_forecast(self, ages=ages)

    def __repr__(self) -> str:
        return f"<GroupForecast of {counted(self._first.horizon, 'year')} from {self.fit.title()}>"


class GroupBootstrap(ByPopulation[Bootstrap]):
    """Each population's `Bootstrap`, with replicates in step. Made by `GroupFit.bootstrap`."""

    def __init__(self, fit: GroupFit, members: Mapping[str, Bootstrap]) -> None:
        super().__init__(members)
        self.fit = fit
        """The group's fit to the deaths as they were observed."""
        self.method, self.seed = self._first.method, self._first.seed
        """As in each population's `Bootstrap`."""
        self.failed = self._first.failed
        """How many replicates were refused or did not converge, and are left out for all."""

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """Forecast with parameter uncertainty in the intervals and scenarios.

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
            Each population's forecast, whose central rates are those of the original fit.
        """
        forecasts = {name: each.forecast_quietly(horizon, options) for name, each in self.items()}
        return GroupForecast(self.fit, forecasts).checked()

    def __repr__(self) -> str:
        replicates = counted(len(self._first), f"{self.method} replicate")
        return f"<GroupBootstrap: {replicates} of {self.fit.title()}; {self.failed:,} failed>"
