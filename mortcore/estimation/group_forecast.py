"""What a group's fit makes for each of its members: forecasts, scenarios and bootstraps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self, TypeVar

from mortcore._calls import explained
from mortcore._checks import counted
from mortcore._notes import a_few, warn
from mortcore._replication import chosen_seed
from mortcore.errors import MortcoreError
from mortcore.estimation.bootstrap import Bootstrap
from mortcore.projection.forecast import Forecast
from mortcore.projection.options import ForecastOptions, with_options_as_keywords
from mortcore.projection.scenarios import Scenarios

if TYPE_CHECKING:
    from mortcore.estimation.group import GroupFit

ValueT = TypeVar("ValueT")


class UnknownMemberError(MortcoreError, KeyError):
    """A name that the group lacks."""

    __str__ = MortcoreError.__str__  # that of KeyError adds quotes


class ByMember(Mapping[str, ValueT]):
    """A value for each member of a group, by name, in the order that they were given."""

    def __init__(self, members: Mapping[str, ValueT]) -> None:
        self._members = dict(members)

    def __getitem__(self, name: str) -> ValueT:
        if name in self:
            return self._members[name]
        near = get_close_matches(str(name), list(self), cutoff=0.5) or list(self)
        raise UnknownMemberError(
            f"The group has no member {name!r}. Give a name as in list(group), such as "
            f"{a_few([*map(repr, near)])}."
        )

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Only to point a newcomer from the group to its members."""
            key, member = next(iter(vars(self).get("_members", {}).items()), (None, None))
            if not name.startswith("_") and name in dir(member):
                raise AttributeError(
                    f"Each member has its own {name}. Choose one first: [{key!r}].{name}"
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class GroupScenarios(ByMember[Scenarios]):
    """Each member's `Scenarios`. Path p is one world for all. Made by `GroupForecast.simulate`."""

    @property
    def seed(self) -> int:
        """The seed that was given or drawn, which repeats these paths."""
        return next(iter(self.values())).seed

    def __repr__(self) -> str:
        paths = counted(len(next(iter(self.values()))), "joint path")
        return f"<GroupScenarios: {paths}, seed {self.seed}, of {a_few(list(self))}>"


class GroupForecast(ByMember[Forecast]):
    """Each member's `Forecast`, from its own last year. Made by `GroupFit.forecast`."""

    def __init__(self, fit: GroupFit, members: Mapping[str, Forecast]) -> None:
        super().__init__(members)
        self.fit = fit
        """The group's fit, which has its model and its data."""

    def simulate(
        self, paths: int, *, seed: int | None = None, workers: int | None = None
    ) -> GroupScenarios:
        """Joint scenarios: the members share the draws of the drivers that they have in common."""
        seed = chosen_seed(seed)
        return GroupScenarios(
            {name: each.simulate(paths, seed=seed, workers=workers) for name, each in self.items()}
        )

    def checked(self) -> Self:
        """Warn, once for the group, of what can spoil its members' forecasts."""
        if doubts := [doubt for forecast in self.values() for doubt in forecast.doubts()]:
            warn(a_few(doubts, "\n"))
        return self

    @explained("plot(ages=[65, 80]), or choose a member for its other plots")
    def plot(self, *, ages: list[int] | None = None) -> Any:
        """Draw the members' fitted and projected rates together, and return the figure."""
        from mortcore.report import plots

        return plots.plot_group_forecast(self, ages=ages)

    def __repr__(self) -> str:
        horizon = counted(next(iter(self.values())).horizon, "year")
        return f"<GroupForecast of {horizon} from {self.fit.title()}>"


class GroupBootstrap(ByMember[Bootstrap]):
    """Each member's `Bootstrap`, with replicates in step. Made by `GroupFit.bootstrap`."""

    def __init__(self, fit: GroupFit, members: Mapping[str, Bootstrap]) -> None:
        super().__init__(members)
        first = next(iter(members.values()))
        self.fit = fit
        """The group's fit to the deaths as they were observed."""
        self.method, self.seed = first.method, first.seed
        """As in each member's `Bootstrap`."""
        self.failed = first.failed
        """How many replicates were refused or did not converge, and are left out for all."""

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """`GroupFit.forecast`, with parameter uncertainty in its intervals and scenarios."""
        members = {name: each.forecast_quietly(horizon, options) for name, each in self.items()}
        return GroupForecast(self.fit, members).checked()

    def __repr__(self) -> str:
        replicates = counted(len(next(iter(self.values()))), f"{self.method} replicate")
        return f"<GroupBootstrap: {replicates} of {self.fit.title()}; {self.failed:,} failed>"
