"""Projects the estimates of an age-period-cohort predictor.

The default index models on well-behaved estimates take one compiled call for each kind of term,
since NumPy's overhead would cost more than the fit. Anything else is assembled here.
"""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.engine.newton import Estimates
from mortcore.kernels import _series
from mortcore.projection.gaussian import Driver, IndexSeries, Link, Projection
from mortcore.projection.index_models import ARIMA, RandomWalk, walk_responses
from mortcore.projection.options import ForecastOptions


def project(
    estimates: Estimates, data: Surface, link: Link, horizon: int, options: ForecastOptions
) -> Projection:
    """The projection, less any offset."""
    loadings, indices = estimates["loadings"], estimates["indices"]
    if "absent_ages" in estimates:
        loadings = np.array([interpolate_gaps(row) for row in loadings])
    if "undetermined" in estimates:
        indices = indices.copy()
        indices[:, estimates["undetermined"]] = np.nan
    first_year = data.columns.item(0)
    centre, joined, drivers = _project_periods(loadings, indices, horizon, options)
    series = {f"k{i + 1}": IndexSeries(first_year, joined[i]) for i in range(len(joined))}
    if "effect" in estimates:
        effect, more = _add_cohorts(centre, loadings[-1:], estimates["effect"], data, options)
        series["g"] = IndexSeries(first_year - data.ages.item(-1), effect, "cohort")
        drivers += more
    return Projection(link, centre, drivers, series)


def _project_periods(
    loadings: FloatArray, indices: FloatArray, horizon: int, options: ForecastOptions
) -> tuple[FloatArray, FloatArray, tuple[Driver, ...]]:
    """The centre of the level and period terms, the indices continued, and their drivers."""
    lookback = options.lookback or indices.shape[1]
    if options.period_model is None and (
        compiled := _series.project_periods(loadings, indices, horizon, lookback)
    ):
        centre, joined, innovations, drifts, gap = compiled
        walk, trend = walk_responses(gap + horizon)
        drivers = Driver(innovations, walk[gap:]), Driver(drifts, trend[gap:], "drift")
        return centre, joined, drivers
    level, by_age = loadings[0, :, None], loadings[1 : len(indices) + 1]
    if not len(indices):
        return level.repeat(horizon, axis=1), indices, ()
    future = (options.period_model or RandomWalk()).project(indices, horizon, options.lookback)
    centre = level + by_age.T @ future.mean[:, future.gap :]
    return centre, future.joined(indices), future.period_drivers(by_age)


def _add_cohorts(
    centre: FloatArray,
    loading: FloatArray,
    effect: FloatArray,
    data: Surface,
    options: ForecastOptions,
) -> tuple[FloatArray, tuple[Driver, ...]]:
    """Add the cohort term to `centre`, and return the effect continued and its drivers."""
    shifts, lookback = data.diagonal_shifts(), options.cohort_lookback
    if options.cohort_model is None and (
        compiled := _series.add_cohorts(centre, loading[0], effect, lookback or len(effect))
    ):
        joined, response, trend = compiled
        return joined, (
            Driver(loading, response, "process", shifts),
            Driver(loading, trend, "drift", shifts),
        )
    horizon, years = centre.shape[1], len(data.columns)
    future = (options.cohort_model or ARIMA()).project(effect[None], horizon, lookback, "cohorts")
    joined = future.joined(effect[None])[0]
    centre += (
        loading.T * interpolate_gaps(joined)[shifts[:, None] + np.arange(years, years + horizon)]
    )
    return joined, future.cohort_drivers(loading, shifts)


def interpolate_gaps(values: FloatArray) -> FloatArray:
    """Interpolate the NaNs, holding the nearest value at either end."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])
