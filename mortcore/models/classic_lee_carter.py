"""Lee and Carter's own fit: the first singular vectors of the log rates, and a second stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import one_of, spans
from mortcore.data.surface import Cells, Surface
from mortcore.engine.model import PredictorModel
from mortcore.engine.newton import Estimates, Solution
from mortcore.engine.predictor import FREE, Predictor
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.families import FamilyName
from mortcore.estimation.registry import register

_LEAST_YEARS, _SHARE_OF_YEARS = 3, 0.9
_LARGEST_LOG_RATE = 100  # beyond this, the alternating least squares have diverged
_MOST_SWEEPS, _MOST_STEPS = 2000, 50
# Coale and Demeny's share of the year lived by infants who die: intercept, slope and ceiling.
_INFANT_SHARE = {"male": (0.045, 2.684, 0.33), "female": (0.053, 2.8, 0.35)}
_INFANT_SHARE_OF_BOTH, _HIGH_INFANT_RATE = (0.049, 2.742, 0.34), 0.107


@register("lc-svd", "Lee-Carter by singular value decomposition, as first published")
@dataclass(frozen=True)
class ClassicLeeCarter(PredictorModel):
    """log m = a(x) + b(x) k(t) by least squares, with each year's k then adjusted.

    Parameters
    ----------
    adjust : {"deaths", "poisson", "e0", None}
        Makes k match the year's total deaths, maximise its Poisson likelihood, or match its life
        expectancy at the first age. `None` leaves k as it is, summing to zero.
    """

    adjust: Literal["deaths", "poisson", "e0"] | None = "deaths"

    family: ClassVar[FamilyName] = "poisson-log"

    def __post_init__(self) -> None:
        if self.adjust is not None:
            one_of("adjust", self.adjust, ("deaths", "poisson", "e0"))

    def predictor(self, ages: FloatArray) -> Predictor:
        return Predictor(ages, level=True, period=[FREE])

    def solve(self, data: Surface, start: Estimates | None) -> Solution:
        informative = data.cells.weights * data.cells.deaths > 0
        seen = informative.sum(axis=1)
        rows = seen >= _LEAST_YEARS
        # The oldest ages have rates only in the years when a few lives reach them, and those rates
        # are erratic. So the ages from `top` up are pooled.
        top = np.flatnonzero(seen >= _SHARE_OF_YEARS * seen.max())[-1] + 1
        rows[top:] = False
        if not rows.any():
            raise MortcoreError(
                f"No age has weight and deaths in {_LEAST_YEARS} years in {data.describe()}. "
                "Use more years."
            )
        columns = informative[rows].any(axis=0)
        cells = Cells(*(plane[np.ix_(rows, columns)] for plane in data.cells))
        observed, notes = _log_rates(cells)
        a, b, k, sweeps = _decompose(observed, cells.weights)

        def excess(k: FloatArray) -> FloatArray:
            """By year, how far the fit is from what `adjust` asks it to match."""
            if self.adjust == "e0":
                return _life_expectancy(_fitted(a, b, k), data.ages[rows], data.sex) - observed_e0
            gaps = cells.weights * (cells.exposures * np.exp(_fitted(a, b, k)) - cells.deaths)
            return b @ gaps if self.adjust == "poisson" else gaps.sum(axis=0)

        if self.adjust == "e0":
            filled = np.where(cells.weights, observed, _fitted(a, b, k))
            observed_e0 = _life_expectancy(filled, data.ages[rows], data.sex)
        if self.adjust:
            k, solved = _solve_each_year(excess, k, b)
            if years := spans(data.columns[columns][~solved]):
                text = f"No k matches in {years}, which stay unadjusted."
                notes.append(Note("unadjusted-years", text, "Select fewer ages."))

        places = np.arange(len(rows))
        loadings = np.array([np.interp(places, places[rows], each) for each in (a, b)])
        deaths, exposures, weights = (plane[top:, columns] for plane in data.cells)
        if pooled := (weights * deaths).sum():
            loadings[0, top:] = np.log(pooled / (weights * exposures * np.exp(b[-1] * k)).sum())
        if not rows.all():
            text = (
                f"Ages {spans(data.ages[~rows])} have deaths in too few years, so they follow "
                "their neighbours; the oldest are pooled."
            )
            notes.append(Note("interpolated-ages", text))
        indices = np.full((1, len(columns)), np.nan)
        indices[0, columns] = k
        estimates, n_params = {"loadings": loadings, "indices": indices}, 2 * len(a) + len(k) - 2
        return Solution(estimates, n_params, sweeps < _MOST_SWEEPS, sweeps, tuple(notes))


def _fitted(a: FloatArray, b: FloatArray, k: FloatArray) -> FloatArray:
    return a[:, None] + b[:, None] * k


def _log_rates(cells: Cells) -> tuple[FloatArray, list[Note]]:
    """The observed log rates, or zero in a cell without weight, and a note on any zero deaths."""
    deaths, exposures, used = cells.deaths, cells.exposures, cells.weights > 0
    usual = (deaths * used).sum(axis=1) / (exposures * used).sum(axis=1)
    counted = np.where(deaths > 0, deaths, np.minimum(0.5, usual[:, None] * exposures))
    zeros = np.count_nonzero(used & (deaths == 0))
    text = (
        f"{zeros:,} cells have no deaths, and so no logarithm. Each counts as half a death, or as "
        "what its age's overall rate gives if that is less."
    )
    rates = np.divide(counted, exposures, out=np.ones(used.shape), where=used)
    note = Note("zero-deaths", text, "LeeCarter needs no such rule.")
    return np.log(rates), [note] if zeros else []


@np.errstate(all="ignore")
def _decompose(
    observed: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, int]:
    """a, b and k of least weighted squares, and the sweeps that uneven weights took."""
    totals = weights.sum(axis=1)
    a = (weights * observed).sum(axis=1) / totals
    centred = np.where(weights > 0, observed - a[:, None], 0.0)
    b = np.linalg.eigh(centred @ centred.T)[1][:, -1]
    k, sweeps = b @ centred, 0
    change = np.ptp(weights) * np.ptp(k)
    while change > 1e-10 and sweeps < _MOST_SWEEPS:
        before, mean = _fitted(a, b, k), weights @ k / totals
        spread = k - mean[:, None]
        b = (weights * spread * observed).sum(axis=1) / (weights * spread**2).sum(axis=1)
        a = (weights * observed).sum(axis=1) / totals - b * mean
        k = b @ (weights * (observed - a[:, None])) / (b**2 @ weights)
        change, sweeps = np.abs(_fitted(a, b, k) - before).max(), sweeps + 1
    if not np.abs(_fitted(a, b, k)).max() < _LARGEST_LOG_RATE:
        raise MortcoreError(
            "Too few cells have weight to settle b and k. Use fuller ages or years."
        )
    if not abs(b.sum()) > 1e-8 * np.abs(b).sum():
        raise MortcoreError("The ages share no trend, so b cannot sum to one. Select other ages.")
    return a + b * k.mean(), b / b.sum(), (k - k.mean()) * b.sum(), sweeps


def _solve_each_year(
    excess: Callable[[FloatArray], FloatArray], start: FloatArray, b: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Newton's method in every year at once. A year with no root near its start keeps that."""
    unit, k = 1 / np.abs(b).max(), start  # the change in k that moves a log rate by one
    for _ in range(_MOST_STEPS):
        value = excess(k)
        slope = (excess(k + 1e-6 * unit) - value) / 1e-6
        step = np.clip(np.divide(value, slope, out=np.ones(len(k)), where=slope != 0), -1, 1)
        k, solved = k - unit * step, np.abs(step) < 1e-9
        if solved.all():
            break
    return np.where(solved, k, start), solved


def _life_expectancy(log_rates: FloatArray, ages: IntArray, sex: str | None) -> FloatArray:
    """As demographers have it: deaths in the middle of each age, and the last age open."""
    rates, widths = np.exp(log_rates[:-1]), np.diff(ages)[:, None]
    share = np.full(rates.shape, 0.5)
    if ages[:2].tolist() == [0, 1]:
        intercept, slope, ceiling = _INFANT_SHARE.get(sex or "", _INFANT_SHARE_OF_BOTH)
        share[0] = np.where(rates[0] < _HIGH_INFANT_RATE, intercept + slope * rates[0], ceiling)
    q = np.minimum(widths * rates / (1 + (1 - share) * widths * rates), 1.0)
    alive = np.cumprod(np.vstack([np.ones(rates.shape[1]), 1 - q]), axis=0)
    return (alive[:-1] * q / rates).sum(axis=0) + alive[-1] * np.exp(-log_rates[-1])
