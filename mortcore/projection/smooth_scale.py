"""A forecast's improvements, smoothed into a scale that can be published."""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.convergence import tapered
from mortcore.actuarial.tables.rates import Rates
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.smoothing.graduation import whittaker

_OLDEST_AGE = 100  # above it, the data are too thin to show a trend
_BY_AGE, _BY_YEAR = 50.0, 200.0  # these halve waves of about 17 years of age, and 24 years of time


def smooth_scale(data: Surface, rates: FloatArray, horizon: int) -> Rates:
    """From central `rates` for the years of `data` and for at least three more.

    Each projected year is smoothed on its own, so that none depends on the horizon.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = np.diff(np.log(-np.expm1(-rates)), axis=1)
    past, future = np.split(changes, [data.shape[1] - 1], axis=1)
    # The step into the forecast also undoes the last year's residual, which is no improvement.
    future[:, 0] = 2 * future[:, 1] - future[:, 2]
    used = (data.ages <= _OLDEST_AGE) & np.isfinite(future).all(axis=1)
    if used.sum() < 3 or past.shape[1] < 3:
        raise MortcoreError(
            f"A smooth scale needs four years and three ages up to {_OLDEST_AGE}. Fit more of them."
        )
    ages = np.arange(data.ages[used][0], (data.ages + data.age_widths)[used][-1])
    centres = (data.ages + (data.age_widths - 1) / 2)[used]

    def smoothed(values: FloatArray, by_year: float) -> FloatArray:
        values = whittaker(values, np.isfinite(values) * 1.0, (2, 2), (by_age, by_year))
        return np.transpose([np.interp(ages, centres, year) for year in values.T])

    by_age = _BY_AGE / np.median(data.age_widths) ** 4
    smooth = np.hstack([smoothed(past[used], _BY_YEAR), smoothed(future[used], 0)[:, :horizon]])
    all_ages, falls = tapered(ages, -np.expm1(smooth))
    return Rates(falls, all_ages, data.columns[1] + np.arange(falls.shape[1]), "year")
