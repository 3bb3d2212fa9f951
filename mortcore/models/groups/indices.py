"""One population's fit under Li–Lee, common age effect or product–ratio, and its projection.

Its log rate is a sum of levels and of loadings times indices. The first indices are random walks
with drift, which are correlated across the group. Any others are stationary AR(1), and each is
correlated with the index in the same place in the other populations.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.engine.newton import surface_of
from mortcore.engine.projection import interpolate_gaps
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.group import (
    Group,
    GroupModel,
    PopulationError,
    PopulationFit,
    identity_code,
)
from mortcore.projection.gaussian import Driver, IndexSeries, Projection
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

_MOST_PERSISTENCE = 0.98
"""The cap on an AR(1) coefficient: a departure from the common trend halves within 35 years."""
_CAPPED = Note(
    "persistence-capped",
    "The departure from the common trend shows no sign of fading. Its AR(1) coefficient is held "
    f"at {_MOST_PERSISTENCE}, so that the forecast stays with the group's.",
)
_MOST_YEARS = 0.75  # a population or a trend with less than this share of the years is short
_LEAST_CHANGES = 3  # from one year to the next, to estimate a time series


class Terms(NamedTuple):
    """level(x) + Σ loadings[j, x] · indices[j, t] over one population's ages and years."""

    level: FloatArray
    loadings: FloatArray
    indices: FloatArray
    """NaN in a year without an estimate."""


class Decomposition(NamedTuple):
    """A population's estimates, before time series are fitted to its indices."""

    own: Terms
    n_params: float
    converged: bool = True
    iterations: int = 0
    notes: tuple[str, ...] = ()
    common: Terms | None = None
    """The group's trend. With one, the own indices are stationary."""
    trend: tuple[IntArray, FloatArray] | None = None
    """The years that it was estimated in, and its indices in them."""


class IndexFit(PopulationFit[GroupModel]):
    """A population's terms, and the time series that their indices follow."""

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The group's A, B1, K1, … if the model has them, and the population's a, b1, k1, …"""
        import pandas as pd

        ages, years = pd.Index(self.data.ages, name="age"), pd.Index(self.data.columns, name="year")
        levels, names = self.estimates["levels"], self._names()
        entries = [("A", levels[0], ages)] if len(levels) > 1 else []
        terms = zip(names, self.estimates["loadings"], self.estimates["indices"], strict=True)
        for name, loading, index in terms:
            if name == "k1":
                entries.append(("a", levels[-1], ages))
            entries.append((name.replace("K", "B").replace("k", "b"), loading, ages))
            entries.append((name, index, years))
        return {name: pd.Series(row, axis, name=name, copy=True) for name, row, axis in entries}

    def _names(self) -> list[str]:
        """The names of the indices: K1, K2, … for the group's, then k1, k2, … for its own."""
        count = len(self.estimates["indices"]) // len(self.estimates["levels"])
        letters = "Kk"[-len(self.estimates["levels"]) :]
        return [f"{letter}{place + 1}" for letter in letters for place in range(count)]

    def compute_predictor(self) -> FloatArray:
        loadings = np.vstack([self.estimates["levels"].sum(axis=0), self.estimates["loadings"]])
        return surface_of({"loadings": loadings, "indices": self.estimates["indices"]}, self.data)

    def details(self) -> list[tuple[str, str]]:
        series = zip(self.estimates["intercepts"], self.estimates["persistence"], strict=True)
        return [
            (name, f"random walk, drift {c:.4g}" if phi == 1 else f"AR(1), coefficient {phi:.3f}")
            for name, (c, phi) in zip(self._names(), series, strict=True)
        ]

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        estimates, first_year = self.estimates, self.data.columns.item(0)
        indices = estimates["indices"]
        coefficients = np.stack([estimates["intercepts"], estimates["persistence"]])
        intercepts, persistence = coefficients.reshape(2, len(indices), 1)
        level = np.sum([interpolate_gaps(row) for row in estimates["levels"]], axis=0)
        unseen = np.isnan(estimates["levels"]).all(axis=0)
        loadings = np.array(
            [interpolate_gaps(np.where(unseen, np.nan, b)) for b in estimates["loadings"]]
        )
        last = np.flatnonzero(~np.isnan(indices[-1]))[-1]
        gap = indices.shape[1] - 1 - last
        steps = np.arange(gap + horizon)
        future = persistence ** (steps + 1) * indices[:, last, None]
        future += intercepts * np.cumsum(persistence**steps, axis=1)

        # An innovation belongs to a calendar year, so populations that end apart still share it.
        code, earliest = estimates["identity"].tolist()
        years = np.arange(earliest - first_year - last, len(steps))
        lags = steps[gap:, None] - years
        drawn, walks = (years >= 0) & (lags >= 0), len(estimates["walks"])
        by_age = estimates["walks"].T @ loadings[:walks]
        drift = steps[gap:, None] + 1.0
        drivers = [
            Driver(by_age, drawn.astype(float), identity=f"{code}/walks"),
            Driver(by_age * estimates["drift_doubt"], drift, "drift", identity=f"{code}/drift"),
        ]
        for row in range(walks, len(indices)):
            by_age = estimates[f"mixing{row}"].T * loadings[row]
            response = drawn * persistence[row] ** np.abs(lags)
            drivers.append(Driver(by_age, response, identity=f"{code}/{row}"))

        joined = zip(self._names(), np.hstack([indices[:, : last + 1], future]), strict=True)
        series = {name: IndexSeries(first_year, values) for name, values in joined}
        centre = level[:, None] + loadings.T @ future[:, gap:]
        return Projection("log", centre, tuple(drivers), series)


def with_time_series(
    model: GroupModel, group: Group, estimates: Mapping[str, Decomposition]
) -> dict[str, IndexFit]:
    """Fit time series to all the populations' indices at once, and so finish their fits."""
    first, series = _aligned_indices(group, estimates)
    changes = np.count_nonzero(~np.isnan(np.diff(series)), axis=2)
    if changes.min() < _LEAST_CHANGES:
        text = f"Its indices need {_LEAST_CHANGES + 1} years in a row with deaths."
        raise PopulationError(list(group)[changes.min(axis=1).argmin()], text, "Select more years.")
    walks = len(next(iter(estimates.values())).own.indices)
    stationary = np.arange(series.shape[1]) >= walks
    intercepts, persistence, residuals = _autoregress(series, stationary)
    residuals /= np.sqrt(changes - 1 - stationary)[..., None]
    time_series = {
        "intercepts": intercepts,
        "persistence": persistence,
        "drift_doubt": changes[:, :1] ** -0.5,
        "walks": _innovation_loadings(residuals[:, :walks]),
        **{
            f"mixing{row}": _innovation_loadings(residuals[:, row, None])
            for row in np.flatnonzero(stationary)
        },
    }
    unknown_at_end = np.argmax(~np.isnan(series[:, -1, ::-1]), axis=1).max()
    identity = np.array([identity_code(*group), first + series.shape[2] - 1 - unknown_at_end])
    capped = (persistence == _MOST_PERSISTENCE).any(axis=1)

    fits = {}
    for place, (name, data) in enumerate(group.items()):
        fitted = estimates[name]
        levels, loadings, indices = zip(*filter(None, (fitted.common, fitted.own)), strict=True)
        terms = {
            "levels": np.array(levels),
            "loadings": np.concatenate(loadings),
            "indices": np.concatenate(indices),
            "identity": identity,
        }
        fits[name] = IndexFit(
            model,
            data,
            terms | {key: each[place] for key, each in time_series.items()},
            n_params=fitted.n_params,
            converged=fitted.converged,
            iterations=fitted.iterations,
            notes=(*fitted.notes, _CAPPED) if capped[place] else fitted.notes,
        )
    return fits


def _aligned_indices(
    group: Group, estimates: Mapping[str, Decomposition]
) -> tuple[int, FloatArray]:
    """The first year, and the estimated indices as (populations, indices, years)."""
    first = min(data.columns.item(0) for data in group.values())
    last = max(data.columns.item(-1) for data in group.values())
    blocks = []
    for name, data in group.items():
        own, trend = estimates[name].own.indices, estimates[name].trend
        series = [*([trend] if trend else []), (data.columns, own)]
        blocks.append(np.full((len(series), len(own), last - first + 1), np.nan))
        for block, (years, indices) in zip(blocks[-1], series, strict=True):
            block[:, years - first] = indices
    return first, np.array(blocks).reshape(len(group), -1, last - first + 1)


def _autoregress(
    series: FloatArray, stationary: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Least squares on successive years: intercepts, coefficients and residuals."""
    known = ~np.isnan(np.diff(series))
    pairs = np.where(known, [series[..., :-1], series[..., 1:]], 0.0)
    means = pairs.sum(axis=-1) / known.sum(axis=-1)
    before, after = known * (pairs - means[..., None])
    slopes = (before * after).sum(axis=-1) / np.maximum((before * before).sum(axis=-1), 1e-300)
    slopes = np.where(stationary, slopes.clip(-_MOST_PERSISTENCE, _MOST_PERSISTENCE), 1.0)
    return means[1] - slopes * means[0], slopes, after - slopes[..., None] * before


def _innovation_loadings(residuals: FloatArray) -> FloatArray:
    """Loadings on the fewest shared innovations that give the residuals' own cross-products.

    There are never more of those than years, so the cost is linear in the populations.
    """
    flat = residuals.reshape(-1, residuals.shape[-1])
    _, sizes, patterns = np.linalg.svd(flat, full_matrices=False)
    patterns = patterns[sizes >= 1e-8 * sizes[0]]
    # An SVD's signs depend on the library, and a seed must mean the same on every machine.
    signs = np.sign(patterns[np.arange(len(patterns)), np.abs(patterns).argmax(axis=1)])
    return residuals @ (signs[:, None] * patterns).T


def require_same_ages(
    model: GroupModel, group: Group, otherwise: str = "use PooledEnsemble"
) -> None:
    """Refuse a population whose ages differ from those that most have."""
    by_grid = defaultdict(list)
    for name, data in group.items():
        by_grid[data.ages.tobytes(), data.age_widths.item(-1), data.open_ended].append(name)
    usual, *others = (names[0] for names in sorted(by_grid.values(), key=len, reverse=True))
    if others:
        both = f"{group[others[0]].describe()} beside {group[usual].describe()}"
        text = f"{type(model).__name__} needs the same ages in every population, but has {both}."
        raise PopulationError(others[0], text, f"Select the same ages, or {otherwise}.")


def common_years(group: Group, pool: Group) -> tuple[IntArray, Group]:
    """The years of a common trend for the populations in `pool`, and those it is estimated on.

    A population that lacks many of the years which are usual in the `group` has no say in the
    trend, or else it would take those years from the others.
    """
    held = {name: data.columns[data.cells.weights.any(axis=0)] for name, data in group.items()}
    years, counts = np.unique(np.concatenate([*held.values()]), return_counts=True)
    usual = years[2 * counts >= len(group)]
    long = [name for name in pool if np.isin(usual, held[name]).sum() >= _MOST_YEARS * len(usual)]
    shared: IntArray = reduce(np.intersect1d, (held[name] for name in long or pool))
    shortest = min(pool, key=lambda name: len(held[name]))
    if min(len(shared), len(held[shortest])) <= _LEAST_CHANGES:
        text = f"A common trend needs {_LEAST_CHANGES + 1} shared years, but has {{}}."
        if len(own := held[shortest]) <= _LEAST_CHANGES:
            raise PopulationError(shortest, text.format(len(own)), f"Add to {spans(own)}.")
        raise MortcoreError(text.format(len(shared)), "Select more years, or use PooledEnsemble.")
    return shared, {name: pool[name] for name in long or pool}


def trend_notes(data: Surface, years: IntArray, has_say: bool) -> tuple[Note, ...]:
    """Say if a population follows a trend of `years` that leaves out all or much of its data."""
    if not has_say:
        text = f"It lacks too many of the years {spans(years)} to have a say in the common trend."
        return (Note("not-in-trend", text),)
    if len(years) < _MOST_YEARS * np.count_nonzero(data.cells.weights.any(axis=0)):
        text = f"The common trend is from {spans(years)} alone, since others lack its other years."
        return (Note("years-not-shared", text, "Leave those out, or use PooledEnsemble."),)
    return ()


def over_own_years(common: Terms, years: IntArray, data: Surface) -> tuple[Terms, BoolArray]:
    """Lay a trend of `years` over those of `data`, and mark the years that it was estimated in.

    Beyond its ends each index goes on along its average slope.
    """
    columns, estimated = data.columns, ~np.isnan(common.indices[0])
    if np.array_equal(years, columns) and estimated.all():
        return common, estimated
    years, known = years[estimated], common.indices[:, estimated]
    slopes = (known[:, -1:] - known[:, :1]) / (years[-1] - years[0])
    inside = np.array([np.interp(columns, years, index) for index in known])
    beyond = columns - columns.clip(years[0], years[-1])
    return common._replace(indices=inside + slopes * beyond), np.isin(columns, years)
