"""The settings that an ensemble of one population shares with a pooled one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

from mortcore._checks import true_or_false, whole_number
from mortcore.errors import MortcoreError
from mortcore.estimation.forecaster import Forecaster, as_forecaster
from mortcore.estimation.model import FitT, Model
from mortcore.estimation.settings import added_setting, describe
from mortcore.models.ensemble.improvement import Improvement
from mortcore.models.lee_carter import LeeCarter
from mortcore.models.tvc import TVC
from mortcore.projection.shocks import Shocks, checked_shocks

_LATEST_REVISION = 2

Component = Model[Any] | Forecaster

DEFAULT_COMPONENTS: tuple[Component, ...] = (
    Improvement(),
    Improvement(trend_half_life=20, cohort_half_life=100),  # Recent changes will last.
    Improvement(cohort_half_life=100, cohort_step=0.03),  # Cohorts explain more of them.
    TVC(),
    Forecaster(LeeCarter(), window=20, jump_off="observed"),
)
_DEFAULTS = tuple(map(as_forecaster, DEFAULT_COMPONENTS))  # Every fit lists them, so check once.


@dataclass(frozen=True, repr=False)
class EnsembleSettings:
    """The checked settings of `Ensemble`, which explains them."""

    members: Sequence[Component] | None = None
    _: KW_ONLY
    shocks: Shocks = added_setting("auto", formerly=None)
    age_rules: bool = added_setting(True, formerly=False)
    error_reach: float = added_setting(20, formerly=20)
    revision: int = added_setting(_LATEST_REVISION, formerly=1)

    finds_shocks: ClassVar[bool] = True
    is_ensemble: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", checked_shocks(self.shocks))
        true_or_false("age_rules", self.age_rules)
        revision = whole_number("revision", self.revision, 1, _LATEST_REVISION)
        # Without the rules all revisions are alike, so they must compare as equal.
        object.__setattr__(self, "revision", revision if self.age_rules else _LATEST_REVISION)
        if not (isinstance(self.error_reach, Real) and 1 <= float(self.error_reach) <= 1000):
            raise MortcoreError(f"error_reach is {self.error_reach!r}. Give 1 to 1,000 years.")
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
        forecasters = () if members == DEFAULT_COMPONENTS else self.forecasters
        for place, component in enumerate(forecasters):
            if component.model.fits_group:
                raise MortcoreError(
                    f"{component.label()} fits populations together, so it cannot be a component. "
                    "Use PooledEnsemble on the group."
                )
            if component in forecasters[:place]:
                raise MortcoreError(f"{component.label()} is a component twice. List it once.")

    def __repr__(self) -> str:
        others = describe(replace(self, members=None), in_full=True)
        if self.members is None or self.members == DEFAULT_COMPONENTS:
            return others
        listed = ", ".join(component.label() for component in self.forecasters)
        return others.replace("(", f"([{listed}]" + ("" if others.endswith("()") else ", "), 1)

    @cached_property
    def forecasters(self) -> tuple[Forecaster, ...]:
        """The components, each with its window and the options of its forecast."""
        members = self.members or DEFAULT_COMPONENTS
        return _DEFAULTS if members == DEFAULT_COMPONENTS else tuple(map(as_forecaster, members))


@dataclass(frozen=True, repr=False)
class EnsembleModel(EnsembleSettings, Model[FitT]):
    """The type of an `EnsembleFit`'s model. Naming `Ensemble` there would be a circular import."""
