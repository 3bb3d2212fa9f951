"""The calendar years after the data, read off the completed cohorts."""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.models.cohort_lee_carter.completion import EFFECT_SPAN, Terms
from mortcore.projection.gaussian import Driver, IndexSeries, Projection
from mortcore.projection.index_models import RandomWalk, walk_responses
from mortcore.projection.options import ForecastOptions

_DEFAULT_MODEL = RandomWalk()


def project(
    terms: Terms,
    errors: Terms | None,
    step: float,
    data: Surface,
    origin: int,
    horizon: int,
    options: ForecastOptions,
) -> Projection:
    """The `horizon` years after `origin`, with the `errors` of estimation if they are given.

    Without a period effect, the years move all ages by a random walk of this `step` and no drift.
    """
    first_cohort, first_year = int(data.columns[0]), int(data.years[0])
    past = origin + 1 - first_year  # counts the years up to the origin, and their cohorts too
    indices = np.full((len(terms.indices), past), np.nan)
    indices[:, : data.shape[1]] = terms.indices[:, :past]
    cohort = (options.cohort_model or _DEFAULT_MODEL).project(
        indices, horizon, options.cohort_lookback, "cohorts"
    )
    future = terms._replace(indices=cohort.joined(indices))
    series = {
        f"k{number}": IndexSeries(first_cohort, values, "cohort")
        for number, values in enumerate(future.indices * terms.scales()[:, None], 1)
    }
    all_ages = np.ones((1, len(data.ages)))
    drivers: tuple[Driver, ...]
    if terms.effect is None:
        drivers = (Driver(step * all_ages, walk_responses(horizon)[0], "process"),)
    else:
        effect = terms.effect[:, :past]
        period = (options.period_model or _DEFAULT_MODEL).project(
            effect, horizon, options.lookback or EFFECT_SPAN
        )
        series["g"] = IndexSeries(first_year, period.joined(effect)[0])
        future = future._replace(effect=period.joined(effect))
        drivers = period.period_drivers(all_ages)
    future = future.continued(future, past + horizon)
    drivers += cohort.cohort_drivers(future.loadings[1:], data.ages[-1] - data.ages)

    rows, years = np.arange(len(data.ages))[:, None], past + np.arange(horizon)
    columns = np.maximum(years - rows, 0)  # the first cohort stands in for any before it
    centre = np.einsum("ix,ixh->xh", future.loadings[1:], future.indices[:, columns])
    centre += future.loadings[0, :, None]
    if future.effect is not None:
        centre += future.effect[0, years]
    if errors is not None:
        errors = errors.continued(terms, past + horizon)
        responses = np.empty((*centre.shape, errors.indices.shape[-1]))
        for row, of_age in enumerate(columns):
            responses[row] = future.response(errors, row, of_age, years)
        # An error of estimation is drawn once, and lasts for ever.
        drivers += (Driver(responses.transpose(2, 0, 1), np.ones((horizon, 1)), "parameter"),)
    return Projection("log", centre, drivers, series)


def year_step(data: Surface, rates: FloatArray) -> float:
    """The size of recent yearly steps in log(actual / expected deaths), less Poisson noise.

    `data` and the fitted `rates` have years across.
    """
    deaths, exposures, weights = data.cells
    actual = (weights * deaths).sum(axis=0)
    expected = (weights * exposures * np.where(weights > 0, rates, 0.0)).sum(axis=0)
    years = np.flatnonzero(actual)[-EFFECT_SPAN:]
    steps, noise = np.diff(np.log(actual[years] / expected[years])), 1 / actual[years]
    variance = (steps**2 - noise[1:] - noise[:-1]).sum() / max(years[-1] - years[0], 1)
    return max(float(variance), 0.0) ** 0.5
