"""An ensemble's weights and uncertainty, learnt from its members' past errors."""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Cells
from mortcore.kernels._likelihood import squared_errors
from mortcore.projection.age_patterns import age_correlation
from mortcore.projection.gaussian import Driver
from mortcore.projection.index_models import walk_responses

_SHARPNESS = 3
"""With a long record, weights go as the mean squared error to minus this power."""
_ORIGINS_FOR_HALF_SHARPNESS = 5
_DEATHS_FOR_HALF_TRUST = 100

# The variance of a log rate h years ahead is shock² + walk² h + drift² h². These are the standard
# deviations assumed before any error is seen, and how many independent errors they count for.
_USUAL_DEVIATIONS = np.array([0.02, 0.012, 0.006])
_USUAL_COUNTS_FOR = 2
_POOLING_SCALE = 10  # how far over age the evidence on its size is shared


def blend(log_rates: FloatArray, weights: FloatArray) -> FloatArray:
    """The mean of (..., members, ages, years) under weights (members, years), skipping NaN."""
    total = np.einsum("...mxt,mt->...xt", log_rates, weights)
    if not np.isnan(total).any():
        return total / weights.sum(axis=0)
    known = ~np.isnan(log_rates)
    total = np.einsum("...mxt,mt->...xt", np.where(known, log_rates, 0), weights)
    with np.errstate(invalid="ignore"):
        return total / np.einsum("...mxt,mt->...xt", known, weights)


def learn_weights(forecasts: FloatArray, actual: Cells) -> FloatArray:
    """Weights (members, horizon) from forecasts (origins, members, ages, horizon).

    A member is judged at each horizon on all the horizons up to it, which keeps the weights,
    and so the forecast, smooth. Shrinking the power, not the weights, leaves next to nothing to
    a member that is far off.
    """
    deaths, exposures, cell_weights = actual
    squares = _squared_errors(forecasts, actual)
    if (failed := np.isnan(squares)).any():  # failing counts as being the worst
        worst = np.nan_to_num(np.fmax.reduce(squares, axis=1, keepdims=True))
        squares = np.where(failed, worst, squares)
    # Trusting a cell by its own deaths would favour the members that forecast too many.
    typical = deaths.sum(axis=(0, 2)) / np.maximum(np.count_nonzero(exposures, axis=(0, 2)), 1)
    trust = (cell_weights > 0) * _trust(typical)[:, None]
    losses = np.einsum("omxh,oxh->mh", squares, trust)
    scored = (losses > 0).all(axis=0)
    mean_log_loss = np.log(np.where(scored, losses, 1)).cumsum(1) / np.maximum(scored.cumsum(), 1)
    origins = np.count_nonzero(trust.any(axis=(1, 2)))
    power = _SHARPNESS * origins / (origins + _ORIGINS_FOR_HALF_SHARPNESS)
    weights = np.exp(-power * (mean_log_loss - mean_log_loss.min(axis=0)))
    return weights / weights.sum(axis=0)


def learn_deviations(forecasts: FloatArray, actual: Cells, ages: FloatArray) -> FloatArray:
    """Standard deviations (shock, walk and drift; ages) from forecasts (origins, ages, horizon).

    Each usual variance is scaled by how large the errors were, less their Poisson noise, at
    nearby ages and at the horizons where it matters.
    """
    _, exposures, cell_weights = actual
    scored = (cell_weights > 0) & ~np.isnan(forecasts)
    forecasts = np.where(scored, forecasts, 0)
    expected = exposures * np.exp(np.minimum(forecasts, 100))  # a wild member must not overflow
    trust, noise = scored * _trust(expected) ** 2, 1 / np.maximum(expected, 1)
    excess = _squared_errors(forecasts[:, None], actual)[:, 0] - noise

    steps = np.arange(1.0, forecasts.shape[-1] + 1)
    parts = _USUAL_DEVIATIONS[:, None] ** 2 * steps ** np.arange(3)[:, None]
    usual = parts.sum(axis=0)
    # Errors h years ahead overlap for h origins, so each counts for 1/h.
    relevance = parts / usual / steps
    nearby = age_correlation(ages, _POOLING_SCALE)
    nearby /= nearby.sum(axis=0)
    evidence = relevance @ trust.sum(axis=0).T @ nearby
    seen = relevance @ ((trust * excess).sum(axis=0) / usual).T @ nearby
    ratios = (np.maximum(seen, 0) + _USUAL_COUNTS_FOR) / (evidence + _USUAL_COUNTS_FOR)
    return _USUAL_DEVIATIONS[:, None] * np.sqrt(ratios)


def error_drivers(
    deviations: FloatArray, patterns: FloatArray, gap: int, horizon: int
) -> tuple[Driver, ...]:
    """The ensemble's error as drivers on age `patterns`, `gap` years after the last data."""
    shock, walk, drift = deviations[:, None] * patterns
    accumulation, trend = walk_responses(gap + horizon)
    return (
        Driver(shock, np.eye(horizon)),
        Driver(walk, accumulation[gap:]),
        Driver(drift, trend[gap:], "drift"),
    )


def _squared_errors(forecasts: FloatArray, actual: Cells) -> FloatArray:
    """Of log rates, with half a death added on each side so that zero deaths have one."""
    origins, members, ages, horizon = forecasts.shape
    flat = np.ascontiguousarray(forecasts).reshape(origins, members, ages * horizon)
    deaths, exposures = (np.ascontiguousarray(x).reshape(flat.shape[::2]) for x in actual[:2])
    return squared_errors(flat, deaths, exposures).reshape(forecasts.shape)


def _trust(deaths: FloatArray) -> FloatArray:
    """From 0 to 1: how little of a cell's error is chance."""
    return deaths / (deaths + _DEATHS_FOR_HALF_TRUST)
