"""What the data themselves say of the years before a forecast."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mortcore._arrays import FloatArray
from mortcore._checks import MAX_HORIZON
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.grid import Closing
from mortcore.actuarial.life_table import expectancies
from mortcore.data.surface import Surface
from mortcore.projection.expectancy import PATHS, SEED
from mortcore.projection.export import improvements
from mortcore.projection.forecast import Forecast

KEY_AGE = 65
_YEARS_SHOWN = 60
_THIN_AGE = 95  # From this age, observed rates are too noisy to end a life table.
_USUAL_DEATHS = 1_000  # With this many in a cell, the smoothing spans two years and two ages.
_LARGEST_STANDARD_ERROR = 0.025  # A smoothed improvement that is less certain is mere chance.


def age_range(data: Surface) -> tuple[int, int]:
    """The first and last single ages."""
    return int(data.ages[0]), int(data.ages[-1] + data.age_widths[-1] - 1)


def scenarios_of(forecast: Forecast) -> Basis[Any]:
    """The scenarios behind the ranges of `Forecast.expectancy`; a single path stands for itself."""
    return forecast.simulate(PATHS, seed=SEED) if forecast.has_interval else forecast


def shown_past(forecast: Forecast) -> slice:
    """The columns of the data that a plot shows."""
    return slice(-max(_YEARS_SHOWN, 2 * forecast.horizon), None)


def first_year(forecast: Forecast) -> int:
    """The first year shown from which the model has a rate at every age that it supplies."""
    data = forecast.data
    supplied = data.ages < (forecast.grid(Closing()).closed_from or np.inf)
    gaps = np.isnan(forecast.joined_rates[supplied, : len(data.columns)]).any(axis=0)
    return int(max([data.columns[shown_past(forecast)][0], *data.columns[gaps] + 1]))


def last_year(forecast: Forecast) -> int:
    """The last year forecast, or the last whose cohorts die out within the longest horizon."""
    grid = forecast.grid(Closing())
    horizon = min(forecast.horizon, MAX_HORIZON - (grid.top_age - grid.first_age))
    return int(forecast.data.columns[-1]) + horizon


def years_set_aside(data: Surface) -> list[int]:
    """The years that have data and no weight, whether the user or the model chose them."""
    _, exposures, weights = data.cells
    return data.columns[(exposures > 0).any(axis=0) & ~weights.any(axis=0)].tolist()


def expected_deaths(forecast: Forecast) -> FloatArray:
    """The deaths at the fitted rates, interpolated across years set aside; 0 without a rate."""
    exposures = forecast.data.cells.exposures
    return np.nan_to_num(exposures * forecast.joined_rates[:, : exposures.shape[1]])


def observed_expectancy(forecast: Forecast, age: int, first: int) -> FloatArray:
    """Period life expectancy in each year of the data from `first`, on the observed rates.

    The fitted table serves at the oldest ages and in empty cells.
    """
    data, grid, expected = forecast.data, forecast.grid(Closing()), expected_deaths(forecast)
    shown = data.columns >= first
    if not shown.any():
        return np.empty(0)
    ratios = np.divide(data.cells.deaths, expected, out=np.ones(data.shape), where=expected > 0)
    ages, years = np.meshgrid(grid.ages_from(age), data.columns[shown], indexing="ij")
    rates = grid.lookup(ages.ravel(), years.ravel()).rates().reshape(ages.shape).copy()
    seen = ages[:, 0] < min(max(_THIN_AGE, age + 5), grid.closed_from or np.inf, grid.top_age)
    rates[seen] *= ratios[np.searchsorted(data.ages, ages[seen, 0], side="right") - 1][:, shown]
    values = expectancies(rates, grid.infant and age == 0, grid.sex)[0]
    return np.where(expected[:, shown].any(axis=0), values, np.nan)


def past_and_projected_improvements(forecast: Forecast) -> FloatArray:
    """The yearly fall in q in the years shown: smoothed from the data, and then projected."""
    ahead = improvements(forecast)
    if not forecast.data.cells.weights[:, -1].any():
        ahead[:, 0] = np.nan  # The last year has no weight, so there is nothing to improve on.
    return np.hstack([smoothed_improvements(forecast.data)[:, shown_past(forecast)], ahead])


def smoothed_improvements(data: Surface) -> FloatArray:
    """The yearly fall in q, from the local slope of the observed log rates.

    Each age's slope is by least squares, weighted by deaths and by a Gaussian in time, and is
    pooled with its neighbours'. The fewer the deaths, the wider both reach. A cell is NaN if it has
    no weight, or too few deaths near it.
    """
    deaths, exposures, weights = data.cells
    used = weights > 0
    # The log of an observed rate is infinite where nobody died. So it is taken as the log of a
    # roughly smoothed rate, plus the cube-root approximation to the log of their ratio.
    near_deaths, near_lives = (gaussian_filter1d(each * used, 3) for each in (deaths, exposures))
    with np.errstate(divide="ignore", invalid="ignore"):
        rough = near_deaths / near_lives
        expected = np.nan_to_num(rough * exposures * used)
        logs = np.where(expected > 0, np.log(rough) + 3 * (np.cbrt(deaths / expected) - 1), 0)
        in_years = np.clip(2 * (_USUAL_DEATHS / expected[used].mean()) ** 0.25, 1.5, 8)
        in_rows = in_years / np.median(data.age_widths)  # These two are the kernels' bandwidths.

        def local_sum(values: FloatArray | float) -> FloatArray:
            return gaussian_filter1d(expected * values, in_years, mode="constant")

        time = np.arange(data.shape[1], dtype=float)
        mean_time = local_sum(time) / local_sum(1.0)
        moments = (local_sum(time * each) - mean_time * local_sum(each) for each in (logs, time))
        sxy, sxx = (gaussian_filter1d(np.nan_to_num(each), in_rows, axis=0) for each in moments)
        falls = 1 - np.expm1(-rough * np.exp(sxy / sxx)) / np.expm1(-rough)
        precision = 8 * np.pi * in_years * in_rows * sxx  # This is 1 over the slope's variance.
    return np.where(used & (precision > _LARGEST_STANDARD_ERROR**-2), falls, np.nan)
