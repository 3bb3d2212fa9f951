"""Finds the wholes of a group, fits them, and relates each part to its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mortcore._notes import a_few, collecting
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Remedy
from mortcore.estimation.fit import Fit
from mortcore.estimation.forecaster import Forecaster, as_forecaster
from mortcore.estimation.group import (
    Group,
    GroupFit,
    GroupModel,
    PopulationError,
    each_population,
    identity_code,
)
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.models.ensemble.model import Ensemble
from mortcore.models.groups.indices import require_same_ages
from mortcore.models.groups.pooled import PooledEnsemble
from mortcore.models.hierarchical.fit import HierarchicalFit
from mortcore.models.hierarchical.parts import Part, Parts
from mortcore.models.hierarchical.whole import TOTAL, add_up, whole_of
from mortcore.projection.options import ForecastOptions
from mortcore.projection.shocks import Shocks, checked_shocks

_SEXES = ("male", "female")


@register("hierarchical", "a whole's forecast, and each region or scheme relative to it")
@dataclass(frozen=True, repr=False)
class Hierarchical(GroupModel):
    """Forecasts a whole, and each of its regions or schemes as the whole times a relative risk.

    A part's risk is smooth over age, and shrunk as far as its deaths are few. Its paths are the
    whole's, plus errors of its own. Parts that make up the whole add up to it.

    Parameters
    ----------
    whole : str, optional
        The `name` of the surfaces that are the whole, one for each sex. By default the parts are
        added up, and the fit gains a population such as "total male".
    model : Model or Forecaster, optional
        What forecasts the whole: by default `PooledEnsemble` for two sexes, or `Ensemble` for one.
    shocks : "auto", list of int or None
        The years that an ensemble sets aside. For any other model, give `model` a `Forecaster`.

    Examples
    --------
    >>> nation = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1980, 2019))
    >>> recent = nation.select(years=(2015, 2019))
    >>> scheme = mc.Surface(recent.deaths * 0.008, recent.exposures * 0.01, sex=nation.sex)
    >>> fit = mc.Hierarchical(whole=nation.name).fit({"nation": nation, "scheme": scheme})
    >>> print(fit["scheme"].params["relative risk"][75].round(1))
    0.8
    """

    whole: str | None = None
    model: Model[Any] | Forecaster | None = None
    _: KW_ONLY
    shocks: Shocks = "auto"

    fit_type = HierarchicalFit
    is_ensemble = True
    needs_deaths = False

    def __post_init__(self) -> None:
        if not isinstance(self.whole, str | None):
            raise MortcoreError(f"whole is {self.whole!r}.", 'Give a name, such as "AUS".')
        object.__setattr__(self, "shocks", checked_shocks(self.shocks))
        if not self.finds_shocks and self.shocks not in ("auto", None):
            advice = "Put the model in a Forecaster with {shocks}.", "Use an ensemble, or --years."
            text = "The whole's model does not set shock years aside."
            raise MortcoreError(text, Remedy(*advice, shocks=...))

    @cached_property
    def finds_shocks(self) -> bool:  # type: ignore[override]
        """Whether the whole's model does."""
        return self._forecaster(1).model.finds_shocks

    @cached_property
    def whole_options(self) -> ForecastOptions:
        """The options that the whole's forecast has of its own."""
        return self._forecaster(1).options

    def _forecaster(self, wholes: int) -> Forecaster:
        given = (
            self.model if self.model is not None else PooledEnsemble() if wholes > 1 else Ensemble()
        )
        forecaster = as_forecaster(given)
        if self.shocks == "auto" or not forecaster.model.finds_shocks:
            return forecaster
        return replace(forecaster, model=replace(forecaster.model, shocks=self.shocks))  # type: ignore[call-arg]

    def estimate_group(self, group: Group, start: GroupFit | None) -> dict[str, HierarchicalFit]:
        wholes, notes = self._named_wholes(group), {}
        parts = {name: data for name, data in group.items() if name not in wholes}
        for sex in () if wholes else dict.fromkeys(data.sex for data in parts.values()):
            name = f"{TOTAL} {sex}" if sex in _SEXES else TOTAL
            summed = {key: data for key, data in parts.items() if data.sex == sex}
            require_same_ages(self, summed, "name the whole")
            with collecting() as notes[name]:
                wholes[name] = add_up(summed)
        forecaster = self._forecaster(len(wholes))
        try:
            if forecaster.model.fits_group:
                whole_fits = forecaster.fit_quietly(wholes)
            else:
                whole_fits = each_population(wholes, lambda _, data: forecaster.fit_quietly(data))
        except PopulationError as error:  # A whole cannot be left out.
            raise MortcoreError(error.reason.about(error.population)) from error
        fits = self._related({**group, **wholes}, whole_fits)
        for name, found in notes.items():
            fits[name].notes = (*found, *fits[name].notes)
        return fits

    def refit(self, group: Group, fit: GroupFit) -> dict[str, HierarchicalFit]:
        """Refit the wholes as their own bootstrap would, holding the parts' sizes of error."""
        before: dict[str, Any] = dict(fit)
        start = {name: each.parts[0] for name, each in sorted(before.items()) if each.is_whole}
        forecaster = self._forecaster(len(start))
        wholes = {n: forecaster.training(group[n]).rearrange(start[n].data.by) for n in start}
        if forecaster.model.fits_group:
            return self._related(group, GroupFit(start).model.refit(wholes, GroupFit(start)), fit)
        return self._related(group, {n: start[n].refit(wholes[n]) for n in start}, fit)

    def _named_wholes(self, group: Group) -> dict[str, Surface]:
        """Those that `whole` names. With no name, any totals that an earlier fit added."""
        wanted = TOTAL if self.whole is None else self.whole
        wholes = {name: data for name, data in group.items() if data.name == wanted}
        wholes = {wanted: group[wanted]} if wanted in group and len(wholes) != 2 else wholes
        if self.whole is not None and not wholes:
            names = a_few(sorted({repr(data.name or name) for name, data in group.items()}))
            raise MortcoreError(f"No population is named {wanted!r}.", f"Choose from {names}.")
        if len({data.sex for data in wholes.values()}) < len(wholes):
            text = f"{a_few(list(wholes))} are all named {wanted!r}, and some have the same sex."
            raise MortcoreError(text, "Give the parts names of their own.")
        if len(wholes) == len(group):
            raise MortcoreError(f"The group holds only the whole, {wanted!r}.", "Add its parts.")
        return wholes

    def _related(
        self, group: Group, whole_fits: Mapping[str, Fit[Any]], before: GroupFit | None = None
    ) -> dict[str, HierarchicalFit]:
        """Every population's fit, given the wholes' own and, in a refit, the fit `before`."""
        regions, fits = _regions(group), {}
        find_leaps = self.finds_shocks and self.shocks == "auto"
        for name, surfaces in _parts_by_whole(group, list(whole_fits)).items():
            whole = whole_of(whole_fits[name], self.whole_options)
            parts = each_population(surfaces, lambda _, data: Part(whole, data, find_leaps))  # noqa: B023
            if parts:
                sizes = before[min(parts)].estimates["sizes"] if before else None
                Parts(whole, parts).estimate(regions, sizes)
            code = {"whole": np.array([identity_code(name) if len(whole_fits) > 1 else 0])}
            for key, part in (parts | {name: Part.of_whole(whole, group[name])}).items():
                fits[key] = HierarchicalFit(
                    self,
                    part.data,
                    part.estimates | code,
                    n_params=part.n_params,
                    converged=part.converged,
                    notes=part.notes,
                    parts=[whole.fit],
                )
        return fits


def _parts_by_whole(group: Group, wholes: list[str]) -> dict[str, dict[str, Surface]]:
    """Give each part to the whole of its own sex, or else to a whole of both."""
    by_sex = {group[name].sex if group[name].sex in _SEXES else None: name for name in wholes}
    parts: dict[str, dict[str, Surface]] = {name: {} for name in wholes}
    for name in (name for name in group if name not in wholes):
        if (whole := by_sex.get(group[name].sex, by_sex.get(None))) is None:
            text = f"Its sex is {group[name].sex or 'unstated'}, and no whole has that or both."
            raise PopulationError(name, text, "State its sex, or add a whole that has it.")
        parts[whole][name] = group[name]
    return parts


def _regions(group: Group) -> dict[str, str]:
    """Each population's region, from the largest region down.

    Men and women with one name are one region, unless others have that name too.
    """
    count = Counter((data.name, data.sex) for data in group.values())
    regions, sizes = {}, Counter[str]()
    for name, data in group.items():
        regions[name] = data.name if data.name and count[data.name, data.sex] == 1 else name
        sizes[regions[name]] += data.cells.exposures.max(axis=1).sum()
    return dict(sorted(regions.items(), key=lambda item: (-sizes[item[1]], item[1])))
