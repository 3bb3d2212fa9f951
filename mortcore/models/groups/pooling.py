"""Pulls the central forecasts of a group's populations together. docs/groups.md has the evidence.

A population starts from its smoothed gap to its sex's level, and the gap slowly closes. Its yearly
change in log m is the group's, plus a departure of its own that fades.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.errors import Note
from mortcore.projection.age_patterns import age_patterns

RECENT_YEARS = 15
"""How many of a population's last years with weight measure its size and its level."""
MINOR_SHARE = 0.1
"""Populations with less than this share of a group's deaths are taken for a part of the rest."""
OUTLYING_LEVEL = math.log(3)
"""Rates further than this from the rest's, in logs, more likely come from a mistake in units."""
_DEATHS_FOR_HALF_CREDIBILITY = 1_000  # a year
_THIN_DEATHS = 250  # a year; with fewer, a population's gap is taken from all its recent deaths
_DEPARTURE_HALF_LIFE = 10  # years
# A laggard's gap closes by 1.2% + 0.075 m a year. A leader's closes a quarter as fast, since others
# catch up with a leader sooner than it falls back.
_CLOSING, _CLOSING_PER_RATE, _LEADERS_CLOSING = 0.012, 0.075, 0.25
_TREND_YEARS = 15  # populations are compared by their change over this many projected years
# The geometric median takes this many rounds, and averages what is about this near to it.
_MEDIAN_ROUNDS, _MEDIAN_RADIUS = 10, 0.01
# The prior of a gap is a smooth curve of this standard deviation and reach in years of age, plus
# an independent term of this variance at each age. Its noise is _GAP_NOISE / deaths a year.
_GAP_SIZE, _GAP_REACH, _GAP_ROUGHNESS, _GAP_NOISE = 0.3, 30, 1e-3, 0.15
_LEAST_SEX_GAP = 0.25  # the share of their first year's excess that men always keep over women


class OwnForecast(NamedTuple):
    """One population's forecast before pooling, with its recent data."""

    ages: FloatArray
    log_rates: FloatArray
    """(ages, years), over years that all the populations share: fitted, and then projected."""
    counts: FloatArray
    """Deaths and exposures in the fitted years. They are zero but in the last `RECENT_YEARS`."""
    sex: str | None
    country: str
    outlying: bool = False
    """Whether its level is so far from the rest's that it has no say in their forecast."""

    @property
    def start(self) -> int:
        """The column of the first year after its data."""
        return self.counts.shape[2]

    @property
    def yearly_deaths(self) -> float:
        """The mean over `RECENT_YEARS`, so that a short record counts as a small population."""
        return float(self.counts[0].sum()) / RECENT_YEARS + 1e-6


OwnForecasts = Mapping[str, OwnForecast]


class PooledForecast(NamedTuple):
    """One population's forecast after pooling. The fields are the keys of its saved estimates."""

    log_rates: FloatArray
    """(ages, years), from the first year after its data."""
    final_change: FloatArray
    """The group's yearly change at the end, which goes on for ever."""
    gap: FloatArray
    """How far its log rates start above its sex's."""
    level_doubt: FloatArray
    """(patterns, ages): the loadings of the sampling error of that gap."""
    weight: float
    """Its weight in its sex's level and change."""


class _CommonForecast:
    """The log rates and their yearly changes that the populations of one sex have in common."""

    def __init__(
        self, sex: str | None, group: OwnForecasts, grid: FloatArray, radius: float
    ) -> None:
        peers = {name: each for name, each in group.items() if each.sex == sex}
        own, total = (sum(each.yearly_deaths for each in some.values()) for some in (peers, group))
        # A sex with few of the deaths, such as a scheme of both sexes beside its nation's men and
        # women, is too small to set a trend, and so takes that of the whole group.
        minor = own < MINOR_SHARE * total
        peers = dict(group) if minor else peers
        listed, now = peers.values(), max(each.start for each in group.values())
        covered = np.array([(grid >= each.ages[0]) & (grid <= each.ages[-1]) for each in listed])
        levels = np.array([_on_grid(grid, each.ages, each.log_rates[:, now]) for each in listed])
        changes = np.array([_on_grid(grid, each.ages, _yearly_changes(each)) for each in listed])
        trends = changes[:, :, now : now + _TREND_YEARS].sum(axis=2)
        prior = credibility(np.array([1e-9 if e.outlying else e.yearly_deaths for e in listed]))
        weights = _median_weights(trends, covered, prior)
        median = _weighted_mean(levels, covered, _median_weights(levels, covered, prior))
        squares = np.mean((levels - median) ** 2, axis=1, where=covered)
        level_weights = weights / np.maximum(squares / radius**2, 1) ** 2

        self.covered, self.credibility = covered.any(axis=0), credibility(own)
        self.weights = dict(zip(peers, weights.tolist(), strict=True))
        self.diversity = 0.0 if minor else 1 - weights @ weights
        """0 for one population, and near 1 for many: the evidence of a level that all head for."""
        self.changes = _weighted_mean(changes, covered, weights)
        path = np.hstack([np.zeros((len(grid), 1)), self.changes.cumsum(axis=1)])
        level = _weighted_mean(levels, covered, level_weights)
        self.log_rates = path + (level - path[:, now])[:, None]


def pool(group: OwnForecasts, grid: FloatArray, radius: float) -> dict[str, PooledForecast]:
    """Pool the forecasts. `grid` has every population's ages, which cover it without a break.

    Levels within `radius` of their median are averaged, and those further off soon count little.
    """
    labels = dict.fromkeys(own.sex for own in group.values())
    sexes = {label: _CommonForecast(label, group, grid, radius) for label in labels}
    by_sex = ((sex.changes, sex.covered, sex.credibility) for sex in sexes.values())
    common = _weighted_mean(*map(np.array, zip(*by_sex, strict=True)))

    pooled = {}
    for name, own in group.items():
        sex, start, rows = sexes[own.sex], own.start, np.searchsorted(grid, own.ages)
        of_group, of_sex = common[rows, start:], sex.changes[rows, start:]
        departure = sex.credibility * (of_sex - of_group)
        departure += credibility(own.yearly_deaths) * (_yearly_changes(own)[:, start:] - of_sex)
        level = sex.log_rates[rows, start]
        gap, gap_error = _smoothed_gap(own, sex.log_rates[rows, : start + 1])
        closing = (
            (not own.outlying) * sex.diversity * (_CLOSING + _CLOSING_PER_RATE * np.exp(level))
        )
        closing[gap < 0] *= _LEADERS_CLOSING

        years = np.arange(1, departure.shape[1] + 2)
        path = level[:, None] + gap[:, None] * np.exp(-closing[:, None] * years)
        fading = 0.5 ** (years[:-1] / _DEPARTURE_HALF_LIFE)
        path[:, 1:] += np.cumsum(of_group + fading * departure, axis=1)
        pooled[name] = PooledForecast(path, of_group[:, -1], gap, gap_error, sex.weights[name])
    _keep_sexes_apart(group, pooled)
    return pooled


def standard_rates(ages: FloatArray) -> FloatArray:
    """Round figures for a rich country's death rates: infancy, childhood, adulthood and ageing."""
    young = 0.005 / (1 + ages) ** 4 + np.interp(ages, (13, 19), (1.2e-4, 4e-4))
    return young + 2e-5 * np.exp(0.1 * ages)


def outlying_levels(group: OwnForecasts) -> dict[str, float]:
    """The populations whose recent rates are far from the group's median, and their ratio to it.

    Ages may differ, so each is measured against one standard curve. That curve has a vote too,
    which tells which of just two populations is the odd one.
    """
    levels = {}
    for name, own in group.items():
        deaths, exposures = own.counts.sum(axis=2)
        levels[name] = math.log((deaths.sum() + 1) / (exposures @ standard_rates(own.ages) + 1))
    median = np.median([0.0, *levels.values()])
    distances = {name: level - median for name, level in levels.items()}
    return {name: math.exp(far) for name, far in distances.items() if abs(far) > OUTLYING_LEVEL}


def outlying_level_note(ratio: float, of_whom: str) -> Note:
    """Say that a population's death rates are `ratio` times those of others."""
    text = f"Its death rates are {ratio:.2g} times {of_whom}."
    return Note("outlying-level", text, "Check that its exposures are years lived, and in units.")


def credibility(deaths: FloatArray | float) -> FloatArray:
    """From 0 to 1: how far a population with these deaths a year speaks for itself."""
    return np.divide(deaths, deaths + _DEATHS_FOR_HALF_CREDIBILITY)


def _yearly_changes(own: OwnForecast) -> FloatArray:
    """The changes in log m. A year without a fitted rate takes the forecast's usual change."""
    changes = np.diff(own.log_rates)
    usual = changes[:, own.start : own.start + _TREND_YEARS].mean(axis=1, keepdims=True)
    return np.where(np.isfinite(changes), changes, usual)


def _on_grid(grid: FloatArray, ages: FloatArray, values: FloatArray) -> FloatArray:
    """Interpolate rows by age to the ages of the grid, and hold them beyond their ends."""
    if len(ages) == len(grid):
        return values
    places = np.interp(grid, ages, np.arange(len(ages)))
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    return values[below] + ((places - below) * (values[above] - values[below]).T).T


def _weighted_mean(values: FloatArray, covered: BoolArray, weights: FloatArray) -> FloatArray:
    """Average (populations, ages, ...) over the populations that have `covered` each age.

    A plain mean would jump where a population's ages end. So this adds up the mean differences
    between neighbouring ages, and then shifts that curve to the mean level.
    """
    if covered.all():
        return np.tensordot(weights / weights.sum(), values, 1)
    links = weights[:, None] * (covered[:, 1:] & covered[:, :-1])
    links /= np.maximum(links.sum(axis=0), 1e-300)
    curve = np.zeros(values.shape[1:])
    curve[1:] = np.einsum("ix,ix...->x...", links, np.diff(values, axis=1)).cumsum(axis=0)
    shares = weights[:, None] * covered
    return curve + np.tensordot(shares / shares.sum(), values - curve, 2)


def _median_weights(values: FloatArray, covered: BoolArray, prior: FloatArray) -> FloatArray:
    """Weights whose mean of `values` is their geometric median, by Weiszfeld's algorithm.

    Under them an odd population pulls no harder than any other with the same `prior` weight.
    """
    weights = prior
    for _ in range(_MEDIAN_ROUNDS):
        squares = (values - _weighted_mean(values, covered, weights)) ** 2
        weights = prior / np.sqrt(squares.mean(axis=1, where=covered) + _MEDIAN_RADIUS**2)
    return weights / weights.sum()


def _smoothed_gap(own: OwnForecast, reference: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The posterior mean of the gap to `reference`, and the loadings of its smooth part's error.

    A thin population cannot tell its own trend, so its gap is that of all its recent deaths.
    """
    gap = own.log_rates[:, own.start] - reference[:, -1]
    expected = (own.counts[1] * np.exp(reference[:, :-1] + gap[:, None])).sum(axis=1) + 1e-6
    thinness = 1 / (1 + (own.yearly_deaths / _THIN_DEATHS) ** 2)
    gap += thinness * (own.counts[0].sum(axis=1) / expected - 1)

    patterns = _GAP_SIZE * age_patterns(own.ages, _GAP_REACH)
    precision = expected / RECENT_YEARS / _GAP_NOISE
    # To the smooth curve, each age's independent term is more noise.
    for_curve = precision / (1 + _GAP_ROUGHNESS * precision)
    with_roughness, without = (
        np.eye(len(patterns)) + patterns * each @ patterns.T for each in (for_curve, precision)
    )
    smooth = np.linalg.solve(with_roughness, patterns @ (for_curve * gap)) @ patterns
    error = np.linalg.solve(np.linalg.cholesky(without), patterns).astype(float)
    return smooth + _GAP_ROUGHNESS * for_curve * (gap - smooth), error


def _keep_sexes_apart(group: OwnForecasts, pooled: Mapping[str, PooledForecast]) -> None:
    """Where a country's men start above its women, move both so that a part of the excess stays."""
    count = Counter((own.country, own.sex) for own in group.values())
    names = {(own.country, own.sex): name for name, own in group.items()}
    for country in {c for c, _ in count if count[c, "male"] == count[c, "female"] == 1}:
        him, her = names[country, "male"], names[country, "female"]
        _, his, hers = np.intersect1d(group[him].ages, group[her].ages, return_indices=True)
        years = min(pooled[name].log_rates.shape[1] for name in (him, her))
        men, women = pooled[him].log_rates[:, -years:], pooled[her].log_rates[:, -years:]
        excess = men[his] - women[hers]
        lacking = np.maximum(_LEAST_SEX_GAP * excess[:, :1] - excess, 0) * (excess[:, :1] > 0)
        men[his] += lacking / 2
        women[hers] -= lacking / 2
