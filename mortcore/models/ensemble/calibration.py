"""An ensemble's weights and uncertainty, learnt from its components' past errors."""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Cells
from mortcore.kernels._likelihood import squared_errors
from mortcore.projection.age_patterns import age_correlation
from mortcore.projection.gaussian import Driver
from mortcore.projection.index_models import walk_responses

_WEIGHT_POWER = 3
"""With a long record, weights go as the mean squared error to minus this power."""
_YEARS_FOR_HALF_POWER = 5
_DEATHS_FOR_HALF_CREDIBILITY = 100

# The variance of a log rate h years ahead is noise² + walk² h + drift² h². These are the standard
# deviations assumed before any error is observed, and how many independent errors they count for.
_PRIOR_DEVIATIONS = np.array([0.02, 0.012, 0.006])
_PRIOR_WEIGHT = 2
_AGE_SCALE = 10  # Errors at ages about this close inform each other's deviations.


def blend(
    log_rates: FloatArray, weights: FloatArray, by_age: FloatArray | None = None
) -> FloatArray:
    """Average (..., components, ages, years), skipping NaN.

    The `weights` (components, years) are multiplied by any factors `by_age` (components, ages).
    """
    weights = weights[:, None] if by_age is None else weights[:, None] * by_age[..., None]
    total = np.einsum("...mxt,mxt->...xt", log_rates, weights)
    if not np.isnan(total).any():
        return total / weights.sum(axis=0)
    known = ~np.isnan(log_rates)
    total = np.einsum("...mxt,mxt->...xt", np.where(known, log_rates, 0), weights)
    with np.errstate(invalid="ignore"):
        return total / np.einsum("...mxt,mxt->...xt", known, weights)


def learn_weights(forecasts: FloatArray, actual: Cells, step: int = 1) -> FloatArray:
    """Weights (components, horizon) from forecasts (origins, components, ages, horizon).

    A component is judged at each horizon on all the horizons up to it, which keeps the weights,
    and so the forecast, smooth. With few origins the power is lowered. That evens out the weights
    of similar components, yet still gives next to none to a component that is far off.
    """
    deaths, exposures, cell_weights = actual
    squares = _squared_errors(forecasts, actual)
    if (failed := np.isnan(squares)).any():  # A failure counts as the worst error.
        worst = np.nan_to_num(np.fmax.reduce(squares, axis=1, keepdims=True))
        squares = np.where(failed, worst, squares)
    # Weighting a cell by its own deaths would favour the components that forecast too many, so
    # its weight comes from the mean deaths at its age.
    typical = deaths.sum(axis=(0, 2)) / np.maximum(np.count_nonzero(exposures, axis=(0, 2)), 1)
    credibility = (cell_weights > 0) * _credibility(typical)[:, None]
    losses = np.einsum("omxh,oxh->mh", squares, credibility)
    scored = (losses > 0).all(axis=0)
    mean_log_loss = np.log(np.where(scored, losses, 1)).cumsum(1) / np.maximum(scored.cumsum(), 1)
    years = step * np.count_nonzero(credibility.any(axis=(1, 2)))  # Origins are `step` apart.
    power = _WEIGHT_POWER * years / (years + _YEARS_FOR_HALF_POWER)
    weights = np.exp(-power * (mean_log_loss - mean_log_loss.min(axis=0)))
    return weights / weights.sum(axis=0)


def learn_deviations(
    forecasts: FloatArray, actual: Cells, ages: FloatArray, step: int = 1
) -> FloatArray:
    """Standard deviations (noise, walk and drift; ages) from forecasts (origins, ages, horizon).

    Each prior variance is scaled by the squared errors, less their Poisson variance, at nearby
    ages and at the horizons where that term matters.
    """
    _, exposures, cell_weights = actual
    scored = (cell_weights > 0) & ~np.isnan(forecasts)
    forecasts = np.where(scored, forecasts, 0)
    expected = exposures * np.exp(np.minimum(forecasts, 100))  # The cap prevents an overflow.
    # The squared errors of thin cells are mostly chance, so they get little weight. The Poisson
    # variance of a log count is about 1 over its mean, and what exceeds it is the model's error.
    credibility, sampling = scored * _credibility(expected) ** 2, 1 / np.maximum(expected, 1)
    excess = _squared_errors(forecasts[:, None], actual)[:, 0] - sampling

    ahead = np.arange(1.0, forecasts.shape[-1] + 1)
    # These are the prior variances of the three terms at each horizon, as (terms, horizon).
    parts = _PRIOR_DEVIATIONS[:, None] ** 2 * ahead ** np.arange(3)[:, None]
    prior = parts.sum(axis=0)
    # A horizon informs each term in proportion to that term's share of the variance there.
    # Errors h years ahead overlap for h years, so origins `step` years apart count for step / h.
    relevance = parts / prior / np.maximum(ahead / step, 1)
    nearby = age_correlation(ages, _AGE_SCALE)
    nearby /= nearby.sum(axis=0)
    evidence = relevance @ credibility.sum(axis=0).T @ nearby
    observed = relevance @ ((credibility * excess).sum(axis=0) / prior).T @ nearby
    # `observed / evidence` is the mean ratio of squared error to prior variance. It is shrunk to 1.
    ratios = (np.maximum(observed, 0) + _PRIOR_WEIGHT) / (evidence + _PRIOR_WEIGHT)
    return _PRIOR_DEVIATIONS[:, None] * np.sqrt(ratios)


def error_drivers(
    deviations: FloatArray, patterns: FloatArray, gap: int, horizon: int
) -> tuple[Driver, ...]:
    """The ensemble's error as three random terms: yearly noise, a random walk and a wrong drift.

    `deviations` come from `learn_deviations`, and `patterns` (patterns, ages) make the errors of
    nearby ages move together. The walk and the drift have already run for the `gap` years between
    the last year that was fitted and the start of the forecast.
    """
    noise, walk, drift = deviations[:, None] * patterns
    accumulation, trend = walk_responses(gap + horizon)
    return (
        Driver(noise, np.eye(horizon)),
        Driver(walk, accumulation[gap:]),
        Driver(drift, trend[gap:], "drift"),
    )


def _squared_errors(forecasts: FloatArray, actual: Cells) -> FloatArray:
    """Squared errors in log deaths. Half a death is added on each side, so that zero has a log."""
    origins, components, ages, horizon = forecasts.shape
    flat = np.ascontiguousarray(forecasts).reshape(origins, components, ages * horizon)
    deaths, exposures = (np.ascontiguousarray(x).reshape(flat.shape[::2]) for x in actual[:2])
    return squared_errors(flat, deaths, exposures).reshape(forecasts.shape)


def _credibility(deaths: FloatArray) -> FloatArray:
    """The weight of a cell's error, from 0 to 1. With few deaths, it is mostly chance."""
    return deaths / (deaths + _DEATHS_FOR_HALF_CREDIBILITY)
