"""What holds of mortality by age in any population, for the ages where the data say little.

The young improve fastest and centenarians hardly at all. Rates are smooth, and do not fall from
middle age on. docs/ensemble.md gives the evidence.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray
from mortcore.actuarial import closure
from mortcore.data.surface import Surface
from mortcore.estimation.forecaster import Forecaster
from mortcore.models.ensemble.improvement import Improvement
from mortcore.models.tvc import TVC

_INFANT_PACE = 1.7
_FADING_AGES = (89, 103)  # between these, the projected change falls from all of it to none
_RISING_AGE = 40  # younger adults have the hump of accidents
# Between these ages, the deviations (shock, walk and drift) fall to these shares of themselves.
_NARROWING_AGES, _NARROWED_TO = (80, 102), (1.0, 0.5, 0.2)

_RECENT_YEARS = 10
_FEWEST_DEATHS, _CREDIBLE_DEATHS = 10, 200  # a year: to model an old age, and to need no smoothing
_FEWEST_AGES = 5
_LEVEL_FROM = 100  # an open group that starts sooner holds ages whose rates differ severalfold
_STIFFNESS, _STIFF_AGE = 2000, 50


def adapted(member: Forecaster) -> Forecaster:
    """A filter believes that the young improve fastest, and TVC keeps their empty cells."""
    if isinstance(member.model, Improvement):
        return replace(member, model=replace(member.model, infant_pace=_INFANT_PACE))
    if isinstance(member.model, TVC):
        return replace(member, model=replace(member.model, half_deaths=True))
    return member


def without_thin_top(data: Surface) -> Surface:
    """The ages that members are fitted to: all but the oldest, where few die."""
    kept = (_yearly_deaths(data) >= _FEWEST_DEATHS) | (data.ages < closure.SPARSE_AGE)
    kept[:_FEWEST_AGES] = True
    return data if kept[-1] else data.select(ages=(None, int(data.ages[kept][-1])))


def estimate(data: Surface, seen: Surface, deviations: FloatArray) -> dict[str, NDArray[Any]]:
    """All that `AgeRules` needs, and the `deviations` of the ages `seen`, carried to the top."""
    ages = data.midpoints()
    narrowing = [np.interp(ages, _NARROWING_AGES, (1, share)) for share in _NARROWED_TO]
    faded = np.interp(ages, _FADING_AGES, (0, 1))
    rows = np.minimum(np.arange(len(ages)), len(seen.ages) - 1)
    wide_open = data.open_ended and len(ages) > _FEWEST_AGES and data.ages[-1] < _LEVEL_FROM
    return ({"close_from": data.ages[-1:]} if wide_open else {}) | {
        "deviations": deviations[:, rows] * narrowing,
        "graduation": _graduation(seen),
        "pace": 1 - faded**2 * (3 - 2 * faded),  # a cubic, which leaves no kink
        "rising": np.flatnonzero(ages >= _RISING_AGE),
    }


def _yearly_deaths(data: Surface) -> FloatArray:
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
    bends = np.diff(identity[: len(identity) - data.open_ended], 2, axis=0)
    stiffness = _STIFFNESS * np.minimum(data.ages[: len(bends)] / _STIFF_AGE, 1) ** 4
    return np.linalg.inv(identity + noise[:, None] * (bends.T * stiffness @ bends))


class AgeRules:
    """Turns the members' blended log rates into the ensemble's, at every age of the data."""

    def __init__(self, data: Surface, estimates: Mapping[str, NDArray[Any]]) -> None:
        self._ages = data.midpoints()
        self._graduation, self._pace = estimates["graduation"], estimates["pace"]
        self._rising = estimates["rising"]

    def fitted(self, blend: FloatArray) -> FloatArray:
        """For the years of the data."""
        return self.rising(self._completed(blend))

    def projected(self, blend: FloatArray, latest: FloatArray) -> FloatArray:
        """For later years. `latest` holds the fitted log rates that the oldest ages stay at."""
        log_rates = self._completed(blend)
        change = np.nan_to_num(log_rates - latest[:, None])
        return self.rising(log_rates - (1 - self._pace[:, None]) * change)

    def rising(self, log_rates: FloatArray) -> FloatArray:
        """With no rate from middle age on below that of the age before."""
        raised = log_rates.copy()
        raised[self._rising] = np.fmax.accumulate(log_rates[self._rising])
        return raised

    def _completed(self, blend: FloatArray) -> FloatArray:
        """Graduated, and continued over the thin ages by Kannisto's curve."""
        smooth = self._graduation @ blend
        smooth = np.where(np.isnan(smooth), blend, smooth)  # a year with a gap stays as it is
        seen, thin = np.split(self._ages, [len(blend)])
        if not thin.size:
            return smooth
        window = max(int(np.sum(seen > seen[-1] - closure.WINDOW)), 2)
        known = np.exp(smooth[-window:])
        slope = closure.model_slope("kannisto", known, seen[-window:])
        top = closure.extrapolate("kannisto", known[-1], slope, thin[:, None] - seen[-1])
        return np.vstack([smooth, np.log(top)])
