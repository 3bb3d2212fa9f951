"""Pulls the central forecasts of a group's populations together. docs/groups.md gives the evidence.

A population starts from its smoothed gap to its sex's level, and the gap slowly closes. Its yearly
change in log m is the group's, plus a departure of its own that fades.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.projection.age_patterns import age_patterns

RECENT_YEARS = 15
MINOR_SHARE = 0.1
"""Of a group's deaths. Populations that have less together are taken for a part of the rest."""
_HALF_TRUST, _THIN = 1_000, 250  # deaths a year
_HALF_LIFE = 10  # of a departure from the group's change
_CLOSING, _CLOSING_PER_RATE = 0.012, 0.075  # a laggard's gap closes by 1.2% + 0.075 m a year
_LEADERS_CLOSING = 0.25  # of that: others catch up with a leader sooner than it falls back
_YEARS_JUDGED, _LEAST_DISTANCE, _ROUNDS = 15, 0.01, 10
# A gap's variance is that of a smooth curve, plus each age's own, plus noise / deaths a year.
_GAP_SIZE, _GAP_REACH, _GAP_ROUGHNESS, _GAP_NOISE = 0.3, 30, 1e-3, 0.15
_LEAST_SEX_GAP = 0.25  # of that in the first year


class OwnForecast(NamedTuple):
    """One population's own forecast."""

    ages: FloatArray
    log_rates: FloatArray
    """(ages, years), over years that all populations share. It is fitted before `start`."""
    start: int
    """The column of the first year after its data."""
    deaths: FloatArray
    exposures: FloatArray
    """Both are (ages, `start`), and zero but in its last `RECENT_YEARS` with weight."""
    sex: str | None
    country: str

    @property
    def yearly_deaths(self) -> float:
        """Over `RECENT_YEARS`, so that a short record counts as a small population."""
        return float(self.deaths.sum()) / RECENT_YEARS + 1e-6


class PooledForecast(NamedTuple):
    """One population's forecast as part of the group."""

    log_rates: FloatArray
    """From the population's `start`."""
    final_change: FloatArray
    """The group's yearly change at the end, which goes on for ever."""
    gap: FloatArray
    """In log m, from its sex's level."""
    level_doubt: FloatArray
    """(patterns, ages): the sampling error of that gap."""
    weight: float
    """In its sex's level and change."""


class _Sex:
    """The level and the yearly changes, on the grid, that the populations of one sex have in common."""

    def __init__(self, sex: str | None, everyone: Mapping[str, OwnForecast], grid: FloatArray) -> None:
        populations = {name: each for name, each in everyone.items() if each.sex == sex}
        own, total = (sum(m.yearly_deaths for m in some.values()) for some in (populations, everyone))
        if minor := own < MINOR_SHARE * total:  # as a scheme of both sexes beside its nation's two
            populations = dict(everyone)
        listed, now = populations.values(), max(each.start for each in everyone.values())
        covered = np.array([(grid >= each.ages[0]) & (grid <= each.ages[-1]) for each in listed])
        levels = np.array([_on(grid, each.ages, each.log_rates[:, now]) for each in listed])
        changes = np.array([_on(grid, each.ages, _changes(each)) for each in listed])
        deaths = np.array([each.yearly_deaths for each in listed])
        ahead = changes[:, :, now : now + _YEARS_JUDGED].sum(axis=2)
        weights = _robust_weights(ahead, covered, trust(deaths))

        self.covered, self.trust = covered.any(axis=0), trust(own)
        self.weights = dict(zip(populations, weights.tolist(), strict=True))
        self.plurality = 0.0 if minor else 1 - weights @ weights
        """0 for one population, and near 1 for many: the evidence of a level that all head for."""
        self.changes = _mean(changes, covered, weights)
        path = np.hstack([np.zeros((len(grid), 1)), self.changes.cumsum(axis=1)])
        self.log_rates = path + (_mean(levels, covered, weights) - path[:, now])[:, None]


def pool(populations: Mapping[str, OwnForecast], grid: FloatArray) -> dict[str, PooledForecast]:
    """`grid` has every population's ages, and populations overlap from its first age to its last."""
    labels = dict.fromkeys(population.sex for population in populations.values())
    sexes = {label: _Sex(label, populations, grid) for label in labels}
    common = _mean(
        np.array([sex.changes for sex in sexes.values()]),
        np.array([sex.covered for sex in sexes.values()]),
        np.array([sex.trust for sex in sexes.values()]),
    )

    pooled = {}
    for name, population in populations.items():
        sex, start, rows = sexes[population.sex], population.start, np.searchsorted(grid, population.ages)
        group, peers = common[rows, start:], sex.changes[rows, start:]
        own, level = _changes(population)[:, start:], sex.log_rates[rows, start]
        departure = sex.trust * (peers - group) + trust(population.yearly_deaths) * (own - peers)
        gap, doubt = _gap(population, sex.log_rates[rows, : start + 1])
        closing = sex.plurality * (_CLOSING + _CLOSING_PER_RATE * np.exp(level))
        closing[gap < 0] *= _LEADERS_CLOSING

        years = np.arange(1, own.shape[1] + 2)
        path = level[:, None] + gap[:, None] * np.exp(-closing[:, None] * years)
        path[:, 1:] += np.cumsum(group + 0.5 ** (years[:-1] / _HALF_LIFE) * departure, axis=1)
        pooled[name] = PooledForecast(path, group[:, -1], gap, doubt, sex.weights[name])
    _keep_sexes_apart(populations, pooled)
    return pooled


def trust(deaths: FloatArray | float) -> FloatArray:
    """From 0 to 1: how far a population with these deaths a year speaks for itself."""
    return np.divide(deaths, deaths + _HALF_TRUST)


def _changes(population: OwnForecast) -> FloatArray:
    """From each year to the next. One without a fitted rate takes the forecast's usual change."""
    changes = np.diff(population.log_rates)
    usual = changes[:, population.start : population.start + _YEARS_JUDGED].mean(axis=1, keepdims=True)
    return np.where(np.isfinite(changes), changes, usual)


def _on(grid: FloatArray, ages: FloatArray, values: FloatArray) -> FloatArray:
    """Rows by age, interpolated to the grid and held beyond their ends."""
    if len(ages) == len(grid):
        return values
    places = np.interp(grid, ages, np.arange(len(ages)))
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    return values[below] + ((places - below) * (values[above] - values[below]).T).T


def _mean(values: FloatArray, covered: BoolArray, weights: FloatArray) -> FloatArray:
    """The weighted mean of (populations, ages, ...), with no step where a population's ages end.

    It chains the mean differences between neighbouring ages, and then centres the chain.
    """
    if covered.all():
        return np.tensordot(weights / weights.sum(), values, 1)
    links = weights[:, None] * (covered[:, 1:] & covered[:, :-1])
    links /= np.maximum(links.sum(axis=0), 1e-300)
    chain = np.zeros(values.shape[1:])
    chain[1:] = np.einsum("ix,ix...->x...", links, np.diff(values, axis=1)).cumsum(axis=0)
    shares = weights[:, None] * covered
    return chain + np.tensordot(shares / shares.sum(), values - chain, 2)


def _robust_weights(changes: FloatArray, covered: BoolArray, prior: FloatArray) -> FloatArray:
    """Weiszfeld's, whose mean is the geometric median: an odd population pulls no harder than any."""
    weights = prior
    for _ in range(_ROUNDS):
        squares = np.mean((changes - _mean(changes, covered, weights)) ** 2, axis=1, where=covered)
        weights = prior / np.sqrt(squares + _LEAST_DISTANCE**2)
    return weights / weights.sum()


def _gap(population: OwnForecast, reference: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The posterior mean of the gap at `start`, and a root of its smooth part's covariance.

    A thin population cannot tell its own trend, so its gap is that of all its recent deaths.
    """
    gap = population.log_rates[:, population.start] - reference[:, -1]
    expected = (population.exposures * np.exp(reference[:, :-1] + gap[:, None])).sum(axis=1) + 1e-6
    thinness = 1 / (1 + (population.yearly_deaths / _THIN) ** 2)
    gap += thinness * (population.deaths.sum(axis=1) / expected - 1)

    patterns = _GAP_SIZE * age_patterns(population.ages, _GAP_REACH)
    precision = expected / RECENT_YEARS / _GAP_NOISE
    seen = precision / (1 + _GAP_ROUGHNESS * precision)
    with_roughness, without = (
        np.eye(len(patterns)) + patterns * each @ patterns.T for each in (seen, precision)
    )
    smooth = np.linalg.solve(with_roughness, patterns @ (seen * gap)) @ patterns
    doubt = np.linalg.solve(np.linalg.cholesky(without), patterns).astype(float)
    return smooth + _GAP_ROUGHNESS * seen * (gap - smooth), doubt


def _keep_sexes_apart(populations: Mapping[str, OwnForecast], pooled: Mapping[str, PooledForecast]) -> None:
    """Where a country's men start above its women, they keep a part of that excess."""
    names = defaultdict(list)
    for name, population in populations.items():
        names[population.country, population.sex].append(name)
    for country in {population.country for population in populations.values()}:
        if not len(names[country, "male"]) == len(names[country, "female"]) == 1:
            continue
        (him,), (her,) = names[country, "male"], names[country, "female"]
        _, his, hers = np.intersect1d(populations[him].ages, populations[her].ages, return_indices=True)
        years = min(pooled[name].log_rates.shape[1] for name in (him, her))
        men, women = pooled[him].log_rates[:, -years:], pooled[her].log_rates[:, -years:]
        excess = men[his] - women[hers]
        lacking = np.maximum(_LEAST_SEX_GAP * excess[:, :1] - excess, 0) * (excess[:, :1] > 0)
        men[his] += lacking / 2
        women[hers] -= lacking / 2
