"""Models of several populations at once.

A group's fit is its members' fits. Each is an ordinary `Fit` that holds all that it needs to
forecast, and scenarios are joint because their drivers share identities.
"""

from __future__ import annotations

import hashlib
import math
import os
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, TypeVar

from mortcore._calls import explained
from mortcore._notes import a_few, warn
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation import diagnostics
from mortcore.estimation.bootstrap import bootstrap_together
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit, ModelT
from mortcore.estimation.group_forecast import ByMember, GroupBootstrap, GroupForecast
from mortcore.estimation.model import Model
from mortcore.estimation.next_year import NextYear, look_ahead
from mortcore.estimation.resampling import Method
from mortcore.estimation.storage import save_fit
from mortcore.projection.options import ForecastOptions, with_options_as_keywords

ResultT = TypeVar("ResultT")
Group = Mapping[str, Surface]

_MISSING = "Some cells are empty or have no exposure, and get zero weight. See each member's notes."


class MemberError(MortcoreError):
    """One member keeps the group from being fitted."""

    def __init__(self, member: str, reason: str) -> None:
        super().__init__(f"{member}: {reason}", "Or leave that member out.")
        self.member, self.reason = member, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.member, self.reason)


def each_member(group: Group, work: Callable[[str, Surface], ResultT]) -> dict[str, ResultT]:
    """`work` on every member, with any refusal laid at that member's door."""
    results = {}
    for name, data in group.items():
        try:
            results[name] = work(name, data)
        except MortcoreError as error:
            raise MemberError(name, str(error)) from error
    return results


def identity_code(*names: str) -> int:
    """Names as a number that estimates can hold, for the identity of a driver."""
    return int.from_bytes(hashlib.sha256("\0".join(names).encode(errors="replace")).digest()[:7])


class MemberFit(Fit[ModelT]):
    """One population's part of a group's fit."""

    @property
    def family(self) -> FamilyName:
        """Deaths are Poisson, with log m as the predictor."""
        return "poisson-log"

    def bootstrap(self, *_: Any, **__: Any) -> NoReturn:
        """Refused: a member's estimates depend on the deaths of all."""
        raise MortcoreError(
            "A member's estimates depend on the whole group. Bootstrap the group's fit and then "
            "choose the member: fit.bootstrap(...)[name]."
        )


class GroupFit(ByMember[Fit[Any]]):
    """Each member's `Fit` by name, and their totals. Made by the `fit` of a group model."""

    @property
    def model(self) -> GroupModel:
        """The model, with every automatic choice filled in."""
        model: GroupModel = next(iter(self.values())).model
        return model

    @property
    def data(self) -> dict[str, Surface]:
        """The members' surfaces."""
        return {name: fit.data for name, fit in self.items()}

    @property
    def converged(self) -> bool:
        """Whether every member's fit did."""
        return all(fit.converged for fit in self.values())

    @property
    def iterations(self) -> int:
        """The most that any member took."""
        return max(fit.iterations for fit in self.values())

    @property
    def notes(self) -> tuple[str, ...]:
        """The members' notes, each after the names of those that have it."""
        holders = defaultdict(list)
        for name, fit in self.items():
            missing = fit.notes and fit.data.missing_note()  # one for each would bury the rest
            for note in fit.notes:
                holders[_MISSING if note == missing else note].append(name)
        return tuple(
            note if len(names) == len(self) else f"{a_few(names)}: {note}"
            for note, names in sorted(holders.items(), key=lambda item: -len(item[1]))
        )

    @property
    def loglik(self) -> float:
        """The sum of the members' log-likelihoods."""
        return math.fsum(fit.loglik for fit in self.values())

    @property
    def deviance(self) -> float:
        """The sum of the members' deviances."""
        return math.fsum(fit.deviance for fit in self.values())

    @property
    def n_obs(self) -> int:
        """The number of cells that have weight."""
        return sum(fit.n_obs for fit in self.values())

    @property
    def n_params(self) -> float:
        """The free parameters. Each member counts an equal share of those in common."""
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
        """The totals, and a line for each member."""
        rows = diagnostics.criteria(self)
        rows += [
            (name, f"{fit.data.describe()}; E2 {fit.errors()['e2']:.2f}%")
            for name, fit in self.items()
        ]
        return diagnostics.lay_out(self.title(), [*rows, *(("Note", note) for note in self.notes)])

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """Project the `horizon` years after each member's data, as `Fit.forecast` does."""
        self.warn_unless_converged()
        return self.forecast_quietly(horizon, options).checked()

    def forecast_quietly(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """`forecast` without its warnings."""
        members = {name: fit.forecast_quietly(horizon, options) for name, fit in self.items()}
        return GroupForecast(self, members)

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
        members = bootstrap_together(self, refit, replicates, seed, method, workers)
        return GroupBootstrap(self, members)

    def next_year(
        self, refits: int, *, seed: int | None = None, workers: int | None = None, **options: Any
    ) -> ByMember[NextYear]:
        """Each member's `Fit.next_year`, from refits of the group. Refit p is one world for all."""
        today = self.forecast(1, **options)
        return ByMember(look_ahead(self, today, self._refit, refits, seed, workers))

    def _refit(self, group: Group, start: Mapping[str, Fit[Any]]) -> Mapping[str, Fit[Any]]:
        return self.model.refit(dict(sorted(group.items())), GroupFit(start))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data to a file that `mortcore.load` reads."""
        save_fit(self, path)

    def plot(self, kind: str = "parameters") -> Any:
        """Draw the members' "parameters", "residuals" or "rates" together; return the figure."""
        from mortcore.report import plots

        return plots.plot_group_fit(self, kind)

    def warn_unless_converged(self) -> None:
        """Warn of a fit that did not converge."""
        if failed := [name for name, fit in self.items() if not fit.converged]:
            text = (
                f"{self.title()} did not converge for {a_few(failed)}, so its estimates are "
                "unreliable."
            )
            warn(Note("not-converged", text, "Try ages with more deaths, or PooledEnsemble."))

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
    """A model that is fitted to a dict of surfaces. Its `fit_type` is that of a member."""

    fits_group = True
    group_fit_type = GroupFit
    """What a file's members are put together as."""

    @explained("LiLee().fit(group), with brackets after the model's name")
    def fit(self, data: Group) -> GroupFit:  # type: ignore[override]
        """Estimate the model. What needs attention is warned of, and kept in `fit.notes`."""
        fit = self.fit_quietly(data)
        if notes := fit.notes:
            warn(a_few(notes, "\n"))
        fit.warn_unless_converged()
        return fit

    def fit_quietly(self, data: Group, start: Any = None) -> GroupFit:  # type: ignore[override]
        """`fit` without warnings. `start` is `None`, or the fit at an earlier origin."""
        self._check(data)
        # Sorted, so that not even the rounding depends on the members' order.
        prepared = each_member(dict(sorted(data.items())), lambda _, each: self.prepared(each))
        fits = self.estimate_group({name: each for name, (each, _) in prepared.items()}, start)
        for name, (_, notes) in prepared.items():
            fits[name].notes, fits[name].asked = (*notes, *fits[name].notes), self
        return GroupFit({name: fits[name] for name in data})

    def fit_leaving_out(self, data: Group, start: Any = None) -> tuple[GroupFit, dict[str, str]]:
        """`fit_quietly` without the members that cannot be fitted, and why each was left out."""
        reasons: dict[str, str] = {}
        while True:
            kept = {name: each for name, each in data.items() if name not in reasons}
            try:
                return self.fit_quietly(kept, start), reasons
            except MemberError as error:
                if len(kept) <= 2:
                    raise
                reasons[error.member] = error.reason

    @abstractmethod
    def estimate_group(self, group: Group, start: GroupFit | None) -> Mapping[str, Fit[Any]]:
        """Fit two or more surfaces, in the order of their names. See `Model.estimate`."""

    def refit(self, group: Group, fit: GroupFit) -> Mapping[str, Fit[Any]]:
        """Fit resampled deaths on the grids of `fit`, holding its automatic choices."""
        return self.estimate_group(group, fit)

    def estimate(self, data: Surface, start: Any) -> NoReturn:
        """Refused: no member can be fitted alone."""
        raise self._not_a_group("one Surface")

    def _check(self, data: object) -> None:
        if not isinstance(data, Mapping):
            kind = "one Surface" if isinstance(data, Surface) else f"a {type(data).__name__}"
            raise self._not_a_group(kind)
        if len(data) < 2:
            raise self._not_a_group(f"{next(iter(data))!r} alone" if data else "an empty dict")
        for name, each in data.items():
            if not isinstance(name, str):
                raise MortcoreError(f'A member is called {name!r}. Use text, such as "SWE male".')
            if not isinstance(each, Surface):
                raise MortcoreError(
                    f"{name} is a {type(each).__name__}, not a Surface. read_populations gives a "
                    "dict of surfaces."
                )
            if not each.cells.deaths.any(where=each.cells.weights > 0):
                raise MemberError(name, "No cell with weight has deaths. Select other years.")

    def _not_a_group(self, given: str) -> MortcoreError:
        return MortcoreError(
            f"{type(self).__name__} is fitted to a group, not to {given}. Give a dict of two or "
            "more surfaces by name, as read_populations does, or use Ensemble for one population."
        )
