"""What holds of mortality by age in any population, for the ages where the data say little.

The young improve fastest and centenarians hardly at all. Rates and their improvements are smooth,
and rates do not fall from middle age on. docs/ensemble.md gives the evidence. A revision's
constants never change once released, so that its setting gives the same numbers for good.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray
from mortcore.actuarial import closure
from mortcore.data.surface import Surface
from mortcore.estimation.forecaster import Forecaster
from mortcore.models.ensemble.improvement import Improvement
from mortcore.models.tvc import TVC

_INFANT_PACE = {1: 1.7, 2: 2.2}
"""By revision, the filters' prior improvement at birth, as a multiple of that of adults."""
_AT_KNOTS = {"knot_spacing": 4, "least_information": 0.02, "single_age": 0.003}
_RETUNED = {"passing_shock": 0.015, "level_step": 0.014, "long_run_doubt": 0.005}
_COHORT_FACTOR = 1.25
"""From revision 2, the filters take these settings, and this factor on their `cohort_step`."""
_FEWEST_DEATHS, _FEWEST_AGES = {1: 10, 2: 2}, 5
"""By revision, an old age is modelled if it has these deaths a year. The first few always are."""
_FADING_AGES = {1: (89, 103), 2: (88, 103)}
"""By revision, the ages between which the projected change falls from the blend's to none."""
_ROUGHNESS_PENALTY, _HALF_LIFE = 30, 1.5
"""From revision 2, what Whittaker's smoother with this penalty removes from the forecast halves in
these years. So does the change that the oldest are to lose, which revision 1 takes at once."""
_DEATHS_FOR_HALF_WEIGHT = 10
"""A component that takes logs of observed rates has half its weight at an age with these a year."""
_RISING_AGE = 40
"""Rates do not fall with age from here on. Younger adults have the hump of accidents."""
_NARROWING_AGES, _NARROWED_TO = (80, 102), (1.0, 0.5, 0.2)
"""Between these ages, the deviations (noise, walk and drift) fall to these shares."""
_CREDIBLE_DEATHS, _RECENT_YEARS = 200, 10
"""An age is not graduated if it has this many deaths a year, over the last years."""
_PENALTY, _FULL_PENALTY_AGE = 2000, 50
"""Whittaker's penalty on second differences, and the age from which it applies in full."""
_NARROW_OPEN_AGE = 100
"""An open age group that starts below this holds ages whose rates differ severalfold."""


def adapted(component: Forecaster, revision: int) -> Forecaster:
    """Suit a component to young ages, which improve fastest and have cells without deaths."""
    if isinstance(component.model, Improvement | TVC):
        return _adapted(component, revision)
    return component


@lru_cache(maxsize=32)  # Checking a model's new settings is slow beside an ensemble's fit.
def _adapted(component: Forecaster, revision: int) -> Forecaster:
    model: Any = component.model
    if isinstance(model, TVC):
        return replace(component, model=replace(model, half_deaths=True))
    if revision > 1:
        step = _COHORT_FACTOR * model.cohort_step
        model = replace(model, cohort_step=step, **_AT_KNOTS, **_RETUNED)
    return replace(component, model=replace(model, infant_pace=_INFANT_PACE[revision]))


def credibility(components: Sequence[Forecaster], data: Surface) -> FloatArray:
    """The share of its weight that each component keeps at each age, as (components, ages).

    The log of an observed rate is biased where deaths are few: a child's empty cell, counted as
    half a death, may be ten times too high. So those that rest on such logs give way to the rest.
    """
    biased = [isinstance(c.model, TVC) or c.jump_off == "observed" for c in components]
    share = 1 / (1 + (_DEATHS_FOR_HALF_WEIGHT / (_yearly_deaths(data) + 0.1)) ** 2)
    return np.where(np.array(biased)[:, None], share, 1.0)


def without_thin_top(data: Surface, revision: int) -> Surface:
    """The ages that components are fitted to: all but the oldest, where few die."""
    kept = (_yearly_deaths(data) >= _FEWEST_DEATHS[revision]) | (data.ages < closure.SPARSE_AGE)
    kept[:_FEWEST_AGES] = True
    return data if kept[-1] else data.select(ages=(None, int(data.ages[kept][-1])))


def estimate(
    data: Surface, modelled: Surface, deviations: FloatArray, revision: int
) -> dict[str, NDArray[Any]]:
    """The arrays that `AgeRules` needs, and the `deviations` extended to every age of `data`."""
    ages = data.midpoints()
    narrowing = [np.interp(ages, _NARROWING_AGES, (1, share)) for share in _NARROWED_TO]
    faded = np.interp(ages, _FADING_AGES[revision], (0, 1))
    rows = np.minimum(np.arange(len(ages)), len(modelled.ages) - 1)
    wide_open = data.open_ended and len(ages) > _FEWEST_AGES and data.ages[-1] < _NARROW_OPEN_AGE
    estimates = {"close_from": data.ages[-1:]} if wide_open else {}
    if revision > 1:  # Bands of ages are smooth enough without a penalty.
        penalty = _ROUGHNESS_PENALTY * (data.age_widths.max() == 1)
        estimates["smoothing"] = np.array([penalty, _HALF_LIFE, _RECENT_YEARS])
    return estimates | {
        "deviations": deviations[:, rows] * narrowing,
        "graduation": _graduation(modelled),
        "pace": 1 - faded**2 * (3 - 2 * faded),  # This cubic leaves no kink at either end.
        "rising": np.flatnonzero(ages >= _RISING_AGE),
    }


def _yearly_deaths(data: Surface) -> FloatArray:
    """The mean deaths at each age, over the last years with weight."""
    deaths, _, weights = data.cells
    recent = np.flatnonzero(weights.any(axis=0))[-_RECENT_YEARS:]
    yearly: FloatArray = (deaths * weights)[:, recent].sum(axis=1) / max(len(recent), 1)
    return yearly


def _graduation(data: Surface) -> FloatArray:
    """Whittaker's smoother of log rates over single ages, which leaves the credible ones alone.

    The penalty fades out towards birth, where the true curve bends sharply.
    """
    identity = np.eye(len(data.ages))
    noise = np.maximum(1 / (_yearly_deaths(data) + 0.1) - 1 / _CREDIBLE_DEATHS, 0)
    if not noise.any() or data.age_widths.max() > 1:
        return identity
    differences = np.diff(identity[: len(identity) - data.open_ended], 2, axis=0)
    penalty = _PENALTY * np.minimum(data.ages[: len(differences)] / _FULL_PENALTY_AGE, 1) ** 4
    return np.linalg.inv(identity + noise[:, None] * (differences.T * penalty @ differences))


@lru_cache(maxsize=16)
def _roughness(ages: int, penalty: float) -> FloatArray:
    """The matrix that gives what Whittaker's smoother removes from a curve over single ages."""
    identity = np.eye(ages)
    differences = np.diff(identity, 2, axis=0)
    return identity - np.linalg.inv(identity + penalty * differences.T @ differences)


class AgeRules:
    """Turns the components' blended log rates into the ensemble's, at every age of the data."""

    def __init__(self, data: Surface, estimates: Mapping[str, NDArray[Any]]) -> None:
        self._ages = data.midpoints()
        self._graduation, self._pace = estimates["graduation"], estimates["pace"]
        self._rising = estimates["rising"]
        self._smoothing = estimates.get("smoothing")

    def fitted(self, blend: FloatArray) -> FloatArray:
        """The log rates in the years of the data."""
        return self.rising(self._completed(blend))

    def projected(self, blend: FloatArray, past: FloatArray, gap: int) -> FloatArray:
        """The log rates in later years, which start `gap` years after the `past` blend ends."""
        faded = np.ones(gap + blend.shape[1])
        if self._smoothing is not None:
            penalty, half_life, years = self._smoothing.tolist()
            faded = 1 - 0.5 ** (np.arange(1, len(faded) + 1) / half_life)
            # What is rough in the mean of several years belongs to the ages, as the fall after
            # birth does, and stays. The rest is noise, or the effect of one cohort, and fades.
            recent = [*np.flatnonzero(np.isfinite(past[:, :-1]).all(axis=0)), -1][-int(years) :]
            departures = np.nan_to_num(blend - past[:, recent].mean(axis=1, keepdims=True))
            blend = blend - faded[gap:] * (_roughness(len(blend), penalty) @ departures)
        log_rates = self._completed(blend)
        yearly = np.diff(np.nan_to_num(log_rates - self.fitted(past[:, -1:])), prepend=0)
        faded[gap] = faded[: gap + 1].mean()  # The first change spans the gap as well.
        yearly *= faded[gap:]
        return self.rising(log_rates - (1 - self._pace[:, None]) * yearly.cumsum(axis=1))

    def rising(self, log_rates: FloatArray) -> FloatArray:
        """Raise any rate from middle age on that is below that of the age before."""
        raised = log_rates.copy()
        raised[self._rising] = np.fmax.accumulate(log_rates[self._rising])
        return raised

    def _completed(self, blend: FloatArray) -> FloatArray:
        """Graduate the blend, and continue it over the oldest ages by Kannisto's curve."""
        smooth = self._graduation @ blend
        smooth = np.where(np.isnan(smooth), blend, smooth)  # A year with a gap stays as it is.
        modelled, thin = np.split(self._ages, [len(blend)])
        if not thin.size:
            return smooth
        window = max(int(np.sum(modelled > modelled[-1] - closure.WINDOW)), 2)
        known = np.exp(smooth[-window:])
        slope = closure.model_slope("kannisto", known, modelled[-window:])
        top = closure.extrapolate("kannisto", known[-1], slope, thin[:, None] - modelled[-1])
        return np.vstack([smooth, np.log(top)])
