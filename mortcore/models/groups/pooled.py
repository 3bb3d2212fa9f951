"""An ensemble for each population, with their forecasts and their errors tied together."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import true_or_false
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.estimation.group import (
    Group,
    GroupFit,
    GroupModel,
    PopulationFit,
    each_population,
    identity_code,
)
from mortcore.estimation.registry import register
from mortcore.estimation.settings import added_setting
from mortcore.models.ensemble import calibration
from mortcore.models.ensemble.fit import EnsembleFit
from mortcore.models.ensemble.model import Ensemble
from mortcore.models.ensemble.settings import EnsembleSettings
from mortcore.models.ensemble.trials import HORIZON
from mortcore.models.groups import pooling
from mortcore.projection.age_patterns import age_patterns
from mortcore.projection.gaussian import Driver, Projection
from mortcore.projection.options import ForecastOptions
from mortcore.projection.shocks import shock_notes, shock_years

if TYPE_CHECKING:
    import pandas as pd

_YEARS_POOLED = 100
# See `pooling.pool`. Without the rules of the second revision, levels take their plain mean.
_LEVEL_RADIUS, _PLAIN_MEAN = 0.7, 1e9
# A row for each of the ensemble's errors: the passing one, the walk and the drift. The columns are
# the shares of its variance that are the group's, the country's and the population's own.
_VARIANCE_SHARES = np.array([[0.1, 0.55, 0.35], [0.2, 0.45, 0.35], [0.35, 0.2, 0.45]])


class PooledFit(PopulationFit["PooledEnsemble"]):
    """A population's own ensemble, and its pooled forecast.

    The forecast is stored year by year, since it cannot be derived without the other populations.
    """

    @property
    def ensemble(self) -> EnsembleFit:
        """The population's `Ensemble` fit before pooling, which gives its fitted rates."""
        return cast(EnsembleFit, self.parts[0])

    @cached_property
    def shock_years(self) -> tuple[int, ...]:  # type: ignore[override]
        """The years that were set aside, such as (2020, 2021, 2022)."""
        return self.ensemble.shock_years

    shocks = EnsembleFit.shocks

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """By age: the gap in log m from its sex's level, and the next ten years' mean fall."""
        import pandas as pd

        ages, path = pd.Index(self.data.ages, name="age"), self.estimates["log_rates"]
        values = {"gap": self.estimates["gap"], "improvement": (path[:, 0] - path[:, 10]) / 10}
        return {name: pd.Series(row, ages, name=name, copy=True) for name, row in values.items()}

    def compute_predictor(self) -> FloatArray:
        return self.ensemble.predictor

    def period_view(self) -> tuple[Surface, FloatArray]:
        return self.ensemble.period_view()

    def details(self) -> list[tuple[str, str]]:
        weight = f"{self.estimates['weight'].item():.1%} of its sex's trend"
        return [("Weight in the group", weight), *self.ensemble.details()]

    def check_options(self, options: ForecastOptions) -> None:
        self.ensemble.check_options(options)

    def jump_off_shift(self, projection: Projection) -> FloatArray:
        """Move the forecast to where the population's own ensemble starts from observed rates."""
        own = self.ensemble.forecast_quietly(1, ForecastOptions(jump_off="observed")).projection
        return own.centre[:, 0] - projection.centre[:, 0]

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        path = self.estimates["log_rates"]
        later = np.arange(1, horizon - path.shape[1] + 1) * self.estimates["final_change"][:, None]
        centre = np.hstack([path[:, :horizon], path[:, -1:] + later])
        if self.ensemble.age_rules:
            centre = self.ensemble.age_rules.rising(centre)
        drivers = self._drivers(horizon)
        return Projection("log", centre, drivers, {}, close_from=self.ensemble.close_from)

    def _drivers(self, horizon: int) -> tuple[Driver, ...]:
        """The ensemble's errors, each split among the group, the country and the population."""
        estimates, gap = self.estimates, self.ensemble.gap
        *owners, earliest = estimates["identity"].tolist()
        passing, walk, drift = calibration.error_drivers(
            self.ensemble.estimates["deviations"], estimates["patterns"], gap, horizon
        )
        # An innovation belongs to a calendar year, so populations that end apart still share it.
        lead = self.data.columns.item(-1) - earliest
        responses = [
            [np.hstack([np.zeros((horizon, before)), driver.response])] * len(owners)
            for driver, before in ((passing, lead), (walk, lead - gap))
        ]
        # A wrong trend cannot part a population from the group for ever. So the country's and its
        # own drift level off, and the group's grows to keep the total variance.
        years, share, lasts = drift.response, estimates["shares"][2, 0], estimates["lasts"].item()
        apart = np.where(years > lasts, lasts * (2 - np.exp(1 - years / lasts)), years)
        responses.append([np.sqrt((years**2 - (1 - share) * apart**2) / share), apart, apart])

        kinds = zip((passing, walk, drift), estimates["shares"], responses, strict=True)
        drivers = [
            Driver(np.sqrt(part) * error.loadings, response, error.source, None, f"{owner}/{kind}")
            for kind, (error, parts, by_owner) in enumerate(kinds)
            for owner, part, response in zip(owners, parts, by_owner, strict=True)
        ]
        level = estimates["level_doubt"], np.ones((horizon, 1))
        return (*drivers, Driver(*level, "parameter", identity=f"{owners[-1]}/level"))


@register("pooled", "an ensemble for each population of a group, pulled towards the group's trend")
@dataclass(frozen=True, repr=False)
class PooledEnsemble(EnsembleSettings, GroupModel):
    """The default for a group: each population's `Ensemble`, pulled towards the group's forecast.

    Populations may differ in their years, ages and size. Surfaces of one `name` are one country.

    Parameters
    ----------
    members : list of Model or Forecaster, optional
        The components of each population's ensemble, as in `Ensemble`.
    shocks : "auto", list of int or None
        The years to set aside. "auto" finds each population's, and adds any that hit most.
    age_rules : bool
        Whether to smooth and close the ages with few deaths, as in `Ensemble`.
    error_reach : float
        The distance in years of age at which errors have a correlation of about a half.
    revision : {1, 2}
        The revision of the rules, as in `Ensemble`. The first gives earlier releases' numbers.
    guess_schemes : bool
        Where one country has nine tenths of the deaths, whether to take the other populations for
        schemes within it, which share its errors. `Hierarchical` is told that, and need not guess.

    Examples
    --------
    >>> group = {name: data.select(ages=(60, 79)) for name, data in mc.demo(2).items()}
    >>> forecasts = mc.PooledEnsemble().fit(group).forecast(10)
    >>> forecasts["synthetic steady"].rates.shape
    (20, 10)
    """

    _: KW_ONLY
    guess_schemes: bool = added_setting(True, formerly=True)

    fit_type = PooledFit

    def __post_init__(self) -> None:
        super().__post_init__()
        true_or_false("guess_schemes", self.guess_schemes)

    def estimate_group(self, group: Group, start: GroupFit | None) -> dict[str, PooledFit]:
        _require_overlap(group)
        alone = Ensemble(**{each.name: getattr(self, each.name) for each in fields(Ensemble)})
        shocks = self._shock_years(group)

        def ensemble(name: str, data: Surface) -> EnsembleFit:
            before = getattr(start.get(name), "ensemble", None) if start else None
            fit = replace(alone, shocks=shocks[name]).estimate(data, before)
            fit.notes = (*shock_notes(self.shocks, shocks[name]), *fit.notes)
            return fit

        return self._pooled(each_population(group, ensemble))

    def refit(self, group: Group, fit: GroupFit) -> dict[str, PooledFit]:
        """Refit each ensemble as its own bootstrap would, and pool them afresh."""
        return self._pooled(each_population(group, lambda n, data: fit[n].parts[0].refit(data)))

    def _shock_years(self, group: Group) -> dict[str, tuple[int, ...]]:
        """Each population's own shocks, and any that hit most, which a small one might miss."""
        own = {name: shock_years(data, self.shocks) for name, data in group.items()}
        majority: Counter[int] = Counter()
        for name, data in group.items():
            deaths, _, weights = data.cells
            votes = pooling.credibility((deaths * weights).sum(axis=0)).tolist()
            for year, vote in zip(data.columns.tolist(), votes, strict=True):
                majority[year] += vote if year in own[name] else -vote
        common = [year for year, margin in majority.items() if margin > 0]
        return {name: shock_years(group[name], sorted({*own[name], *common})) for name in group}

    def _pooled(self, ensembles: Mapping[str, Any]) -> dict[str, PooledFit]:
        ends = [fit.data.columns.item(-1) for fit in ensembles.values()]
        calm = {name: fit.period_view()[0] for name, fit in ensembles.items()}
        first = min(data.columns.item(_recent_columns(data)[0]) for data in calm.values())
        countries = _countries(calm)
        own = each_population(
            calm, lambda name, _: _own_forecast(ensembles[name], countries[name], first, max(ends))
        )
        notes = {name: [*fit.notes] for name, fit in ensembles.items()}
        for name, ratio in pooling.outlying_levels(own).items():
            own[name] = own[name]._replace(outlying=True)
            notes[name].append(
                pooling.outlying_level_note(ratio, "the rest's, so it is not pooled")
            )
        grid = np.unique(np.concatenate([each.ages for each in own.values()]))
        patterns = age_patterns(grid, self.error_reach)
        earliest = min(end - fit.gap for end, fit in zip(ends, ensembles.values(), strict=True))
        code = str(identity_code(*ensembles))
        nation = _nation_of_schemes(own.values()) if self.guess_schemes else None
        for name in (name for name in own if nation not in (None, countries[name])):
            notes[name].append(_scheme_note(nation))

        fits, radius = {}, _LEVEL_RADIUS if self.revision > 1 and self.age_rules else _PLAIN_MEAN
        for name, pooled in pooling.pool(own, grid, radius).items():
            # These words key the random draws, so a seed's paths depend on their spelling.
            owners = (), ("country", nation or countries[name]), ("member", name)
            estimates = {key: np.ascontiguousarray(each) for key, each in pooled._asdict().items()}
            estimates |= {
                "patterns": patterns.take(np.searchsorted(grid, own[name].ages), axis=1),
                "shares": _VARIANCE_SHARES,
                "lasts": np.array([HORIZON]),
                "identity": np.array([*(identity_code(code, *who) for who in owners), earliest]),
            }
            fit = ensembles[name]
            status = {"n_params": fit.n_params, "converged": fit.converged, "notes": notes[name]}
            fits[name] = PooledFit(self, fit.data, estimates, parts=[fit], **status)
        return fits


def _own_forecast(fit: EnsembleFit, country: str, first: int, last: int) -> pooling.OwnForecast:
    """An ensemble's rates from the year `first`, in a group whose latest data end in `last`."""
    data, _ = fit.period_view()
    end = data.columns.item(-1)
    ahead = fit.project(last - end + _YEARS_POOLED, ForecastOptions()).centre
    if not np.isfinite(ahead).all():
        raise MortcoreError("Its ensemble has no forecast at some ages.", "Select other ages.")
    deaths, exposures, weights = data.cells
    start, recent = end + 1 - first, _recent_columns(data)
    counts = np.zeros((2, len(data.ages), start))
    counts[:, :, recent + start - data.shape[1]] = (weights * [deaths, exposures])[:, :, recent]
    fitted = np.hstack([np.full_like(counts[0], np.nan), fit.predictor])[:, -start:]
    log_rates = np.hstack([fitted, ahead])
    return pooling.OwnForecast(_central_ages(data), log_rates, counts, data.sex, country)


def _recent_columns(data: Surface) -> IntArray:
    """The places of the last years that have weight."""
    return np.flatnonzero(data.cells.weights.any(axis=0))[-pooling.RECENT_YEARS :]


def _central_ages(data: Surface) -> FloatArray:
    """Each row's mean age. An open group is placed near the age that has its rate: 90+ at 93."""
    ages = data.midpoints()
    ages[-1] += data.open_ended * max(round((110 - ages[-1]) / 6), 0)
    return ages


def _countries(group: Group) -> dict[str, str]:
    """Each population's country. One without a name is its own, unless the group is two sexes."""
    couple = sorted(str(data.sex) for data in group.values()) == ["female", "male"]
    return {key: data.name or ("" if couple else key) for key, data in group.items()}


def _nation_of_schemes(forecasts: Iterable[pooling.OwnForecast]) -> str | None:
    """The country with nearly all the deaths, if any: the rest are taken for schemes within it."""
    deaths = defaultdict[str, float](float)
    for own in forecasts:
        deaths[own.country] += own.yearly_deaths
    largest = max(deaths, key=deaths.__getitem__)
    return largest if deaths[largest] > (1 - pooling.MINOR_SHARE) * sum(deaths.values()) else None


def _scheme_note(nation: str | None) -> Note:
    text = f"It is taken for a scheme within {nation}, which has nine tenths of the group's deaths."
    advice = "If it is one, {} follows the nation more closely. If it is not, {}."
    python = advice.format("Hierarchical({whole})", "pass {guess_schemes}")
    command = advice.format(f"hierarchical:whole={nation}", "use pooled:guess-schemes=false")
    return Note(
        "taken-for-scheme", text, Remedy(python, command, whole=nation, guess_schemes=False)
    )


def _require_overlap(group: Group) -> None:
    """Refuse a break in the ages that the populations of one sex cover, or that all cover."""
    for sex in [*dict.fromkeys(data.sex for data in group.values()), ...]:
        names = [name for name, data in group.items() if sex in (..., data.sex)]
        ranges = sorted((*_central_ages(group[name])[[0, -1]], name) for name in names)
        reached, holder = ranges[0][1:]
        for first, last, name in ranges:
            if first > reached:
                raise MortcoreError(
                    f"{name} starts at age {first:g}, and {holder} ends at {reached:g}.",
                    "Populations are pooled through the ages they share: select ages that overlap.",
                )
            reached, holder = max((reached, holder), (last, name))
