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
"""The filters' prior improvement at birth, as a multiple of that of adults."""
_FADING_AGES = (89, 103)
"""Between these ages, the projected change falls from all of the blend's to none."""
_RISING_AGE = 40
"""Rates do not fall with age from here on. Younger adults have the hump of accidents."""
_NARROWING_AGES, _NARROWED_TO = (80, 102), (1.0, 0.5, 0.2)
"""Between these ages, the deviations (noise, walk and drift) fall to these shares."""
_FEWEST_DEATHS, _FEWEST_AGES = 10, 5
"""An old age is modelled if it has this many deaths a year, and so are the first few ages."""
_CREDIBLE_DEATHS, _RECENT_YEARS = 200, 10
"""An age is not graduated if it has this many deaths a year, over the last years."""
_PENALTY, _FULL_PENALTY_AGE = 2000, 50
"""Whittaker's penalty on second differences, and the age from which it applies in full."""
_NARROW_OPEN_AGE = 100
"""An open age group that starts below this holds ages whose rates differ severalfold."""


def adapted(component: Forecaster) -> Forecaster:
    """Suit a component to young ages, which improve fastest and have cells without deaths."""
    if isinstance(component.model, Improvement):
        return replace(component, model=replace(component.model, infant_pace=_INFANT_PACE))
    if isinstance(component.model, TVC):
        return replace(component, model=replace(component.model, half_deaths=True))
    return component


def without_thin_top(data: Surface) -> Surface:
    """The ages that components are fitted to: all but the oldest, where few die."""
    kept = (_yearly_deaths(data) >= _FEWEST_DEATHS) | (data.ages < closure.SPARSE_AGE)
    kept[:_FEWEST_AGES] = True
    return data if kept[-1] else data.select(ages=(None, int(data.ages[kept][-1])))


def estimate(data: Surface, modelled: Surface, deviations: FloatArray) -> dict[str, NDArray[Any]]:
    """The arrays that `AgeRules` needs, and the `deviations` extended to every age of `data`."""
    ages = data.midpoints()
    narrowing = [np.interp(ages, _NARROWING_AGES, (1, share)) for share in _NARROWED_TO]
    faded = np.interp(ages, _FADING_AGES, (0, 1))
    rows = np.minimum(np.arange(len(ages)), len(modelled.ages) - 1)
    wide_open = data.open_ended and len(ages) > _FEWEST_AGES and data.ages[-1] < _NARROW_OPEN_AGE
    return ({"close_from": data.ages[-1:]} if wide_open else {}) | {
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

    The penalty fades out towards birth, where the true curve differences sharply.
    """
    identity = np.eye(len(data.ages))
    noise = np.maximum(1 / (_yearly_deaths(data) + 0.1) - 1 / _CREDIBLE_DEATHS, 0)
    if not noise.any() or data.age_widths.max() > 1:
        return identity
    differences = np.diff(identity[: len(identity) - data.open_ended], 2, axis=0)
    penalty = _PENALTY * np.minimum(data.ages[: len(differences)] / _FULL_PENALTY_AGE, 1) ** 4
    return np.linalg.inv(identity + noise[:, None] * (differences.T * penalty @ differences))


class AgeRules:
    """Turns the components' blended log rates into the ensemble's, at every age of the data."""

    def __init__(self, data: Surface, estimates: Mapping[str, NDArray[Any]]) -> None:
        self._ages = data.midpoints()
        self._graduation, self._pace = estimates["graduation"], estimates["pace"]
        self._rising = estimates["rising"]

    def fitted(self, blend: FloatArray) -> FloatArray:
        """The log rates in the years of the data."""
        return self.rising(self._completed(blend))

    def projected(self, blend: FloatArray, latest: FloatArray) -> FloatArray:
        """The log rates in later years. The oldest ages stay at the `latest` fitted ones."""
        log_rates = self._completed(blend)
        change = np.nan_to_num(log_rates - latest[:, None])
        return self.rising(log_rates - (1 - self._pace[:, None]) * change)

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
