"""A forecast's improvements, smoothed into a scale that can be published."""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.convergence import tapered
from mortcore.actuarial.tables.rates import Rates
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.smoothing.solver import whittaker

# Above this age, the data are too thin to show a trend.
_OLDEST_AGE = 100
# The taper starts from the mean of this many ages, so that no passing cohort shakes it.
_STEADYING_AGES = 5
# Smoothing weights, which halve waves of about 17 years of age, and 24 years of time.
_BY_AGE, _BY_YEAR = 50.0, 200.0


def smooth_scale(data: Surface, rates: FloatArray, horizon: int) -> Rates:
    """The smoothed falls in q, from central `rates` for the years of `data` and three more.

    Each projected year is smoothed on its own, so that none depends on the horizon.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        falls = -np.diff(np.log(-np.expm1(-rates)), axis=1)
    first = data.shape[1] - 1
    # The step into the forecast also undoes the last year's residual, which is no improvement.
    falls[:, first] = 2 * falls[:, first + 1] - falls[:, first + 2]
    used = (data.ages <= _OLDEST_AGE) & np.isfinite(falls[:, first:]).all(axis=1)
    if not used.any() or first < 3:
        raise MortcoreError(
            f"A smooth scale needs four years of data at ages up to {_OLDEST_AGE}. Fit more."
        )
    ages = np.arange(data.ages[used][0], (data.ages + data.age_widths)[used][-1])
    centres = (data.ages + (data.age_widths - 1) / 2)[used]
    falls = np.transpose([np.interp(ages, centres, year) for year in falls[used].T])
    all_ages, oldest = tapered(ages, falls[-_STEADYING_AGES:].mean(axis=0, keepdims=True))
    falls = np.vstack([falls, oldest[1:]])

    def smoothed(values: FloatArray, by_year: float) -> FloatArray:
        return whittaker(values, np.isfinite(values) * 1.0, (2, 2), (_BY_AGE, by_year))

    past, future = smoothed(falls[:, :first], _BY_YEAR), smoothed(falls[:, first:], 0)
    scale = -np.expm1(-np.hstack([past, future[:, :horizon]]))
    scale[-1] = 0
    return Rates(scale, all_ages, data.columns[1] + np.arange(scale.shape[1]), "year")
