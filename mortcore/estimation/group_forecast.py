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

    __str__ = MortcoreError.__str__  # that of KeyError adds quotes


class ByPopulation(Mapping[str, ValueT]):
    """A value for each population of a group, by name, in the order that they were given."""

    def __init__(self, populations: Mapping[str, ValueT]) -> None:
        self._populations = dict(populations)

    def __getitem__(self, name: str) -> ValueT:
        if name in self:
            return self._populations[name]
        near = get_close_matches(str(name), list(self), cutoff=0.5) or list(self)
        raise UnknownPopulationError(
            f"The group has no population {name!r}. Give a name as in list(group), such as "
            f"{a_few([*map(repr, near)])}."
        )

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._populations

    def __iter__(self) -> Iterator[str]:
        return iter(self._populations)

    def __len__(self) -> int:
        return len(self._populations)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Only to point a newcomer from the group to its populations."""
            key, population = next(iter(vars(self).get("_populations", {}).items()), (None, None))
            if not name.startswith("_") and name in dir(population):
                raise AttributeError(
                    f"Each population has its own {name}. Choose one first: [{key!r}].{name}"
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class GroupScenarios(ByPopulation[Scenarios]):
    """Each population's `Scenarios`. Path p is one world for all. Made by `GroupForecast.simulate`."""

    @property
    def seed(self) -> int:
        """The seed that was given or drawn, which repeats these paths."""
        return next(iter(self.values())).seed

    def __repr__(self) -> str:
        paths = counted(len(next(iter(self.values()))), "joint path")
        return f"<GroupScenarios: {paths}, seed {self.seed}, of {a_few(list(self))}>"


class GroupForecast(ByPopulation[Forecast]):
    """Each population's `Forecast`, from its own last year. Made by `GroupFit.forecast`."""

    def __init__(self, fit: GroupFit, populations: Mapping[str, Forecast]) -> None:
        super().__init__(populations)
        self.fit = fit
        """The group's fit, which has its model and its data."""

    def simulate(
        self, paths: int, *, seed: int | None = None, workers: int | None = None
    ) -> GroupScenarios:
        """Joint scenarios: the populations share the draws of the drivers that they have in common."""
        seed = chosen_seed(seed)
        return GroupScenarios(
            {name: each.simulate(paths, seed=seed, workers=workers) for name, each in self.items()}
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes of the populations' forecasts, each under the names of those that have it."""
        return merged({name: forecast.doubts() for name, forecast in self.items()})

    def checked(self) -> Self:
        """Warn, once for the group, of what can spoil its populations' forecasts."""
        warn(*self.notes)
        return self

    @explained("plot(ages=[65, 80]), or choose a population for its other plots")
    def plot(self, *, ages: list[int] | None = None) -> Any:
        """Draw the populations' fitted and projected rates together, and return the figure."""
        from mortcore.report import plots

        return plots.plot_group_forecast(self, ages=ages)

    def __repr__(self) -> str:
        horizon = counted(next(iter(self.values())).horizon, "year")
        return f"<GroupForecast of {horizon} from {self.fit.title()}>"


class GroupBootstrap(ByPopulation[Bootstrap]):
    """Each population's `Bootstrap`, with replicates in step. Made by `GroupFit.bootstrap`."""

    def __init__(self, fit: GroupFit, populations: Mapping[str, Bootstrap]) -> None:
        super().__init__(populations)
        first = next(iter(populations.values()))
        self.fit = fit
        """The group's fit to the deaths as they were observed."""
        self.method, self.seed = first.method, first.seed
        """As in each population's `Bootstrap`."""
        self.failed = first.failed
        """How many replicates were refused or did not converge, and are left out for all."""

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """`GroupFit.forecast`, with parameter uncertainty in its intervals and scenarios."""
        populations = {name: each.forecast_quietly(horizon, options) for name, each in self.items()}
        return GroupForecast(self.fit, populations).checked()

    def __repr__(self) -> str:
        replicates = counted(len(next(iter(self.values()))), f"{self.method} replicate")
        return f"<GroupBootstrap: {replicates} of {self.fit.title()}; {self.failed:,} failed>"
