"""Whether one model's lead over another is more than noise."""

import math

import numpy as np

from mortcore._arrays import FloatArray, IntArray


def against_the_best(losses: FloatArray, best: int, origins: IntArray) -> FloatArray:
    """Each model's two p-values, for any years and for these, as (2, models); NaN if untested.

    `losses` is (populations, models, origins, horizon), and NaN where nothing is compared.
    """
    p_values, known = np.full((2, losses.shape[1]), np.nan), ~np.isnan(losses)
    if not (steps := known[:, best]).any():
        return p_values
    reach = int(np.flatnonzero(steps.any(axis=(0, 1)))[-1]) + 1
    totals, counts = np.nansum(losses, axis=3), steps.sum(axis=2)
    for model in np.flatnonzero(known.any(axis=(0, 2, 3))):
        if model != best:
            # Relative differences, or a few wild forecasts would hide a steady gap.
            own, least = totals[:, model], totals[:, best]
            gaps = (own - least) / np.where(own + least > 0, own + least, 1.0)
            p_values[0, model] = p_value(gaps, counts, origins, reach)
            p_values[1, model] = p_value_in_these_years(gaps, counts)
            if (gaps * counts).sum() < 0:  # It beats the best in a typical case, so is not worse.
                p_values[:, model] = np.maximum(p_values[:, model], 1.0)
    return np.array([holm(row) for row in p_values])


def p_value(differences: FloatArray, weights: FloatArray, origins: IntArray, horizon: int) -> float:
    """Test, two-sided, that two models score alike. NaN if there is only one origin.

    `differences` is (populations, origins), with `weights` that are zero for a missing case.
    Two sources of noise add up in their mean. One is the luck of the years, which all populations
    share and which is correlated between origins as far as their horizons overlap. The other is
    the choice of populations.
    """
    used = weights.any(axis=0)
    if used.sum() < 2:
        return math.nan
    shares = weights / weights.sum()
    mean = (shares * differences).sum()
    residuals = shares * (differences - mean)
    apart = np.abs(origins[used, None] - origins[used])
    overlap = np.maximum(1 - apart / horizon, 0)
    years = _shared_years(residuals.sum(axis=0)[used], shares.sum(axis=0)[used], overlap)
    return _student(mean, [years, *_between_populations(residuals, weights)])


def p_value_in_these_years(differences: FloatArray, weights: FloatArray) -> float:
    """The same test with the years taken as given. NaN if there is only one population."""
    shares = weights / weights.sum()
    mean = (shares * differences).sum()
    parts = _between_populations(shares * (differences - mean), weights)
    return _student(mean, parts) if parts else math.nan


def _student(mean: float, parts: list[tuple[float, float]]) -> float:
    """Student's test on a sum of (variance, degrees of freedom), by Satterthwaite's rule."""
    from scipy.special import stdtr

    variance = sum(part for part, _ in parts)
    if variance == 0:
        return float(mean == 0)
    freedom = 1 / sum((part / variance) ** 2 / own_freedom for part, own_freedom in parts)
    return float(2 * stdtr(freedom, -abs(mean) / math.sqrt(variance)))


def _between_populations(residuals: FloatArray, weights: FloatArray) -> list[tuple[float, float]]:
    """The variance between populations and its degrees of freedom, if there are several."""
    count = int(weights.any(axis=1).sum())
    if count < 2:
        return []
    return [((residuals.sum(axis=1) ** 2).sum() * count / (count - 1), count - 1)]


def _shared_years(
    weighted_residuals: FloatArray, weights: FloatArray, correlation: FloatArray
) -> tuple[float, float]:
    """An unbiased variance of a weighted mean of correlated values, and its degrees of freedom."""
    form = (np.diag(weights) - np.outer(weights, weights)) @ correlation
    scale = (weighted_residuals**2 / weights).sum() / form.trace()
    return scale * weights @ correlation @ weights, form.trace() ** 2 / (form * form.T).sum()


def holm(p_values: FloatArray) -> FloatArray:
    """Holm's adjustment for making several comparisons at once. NaN stays NaN."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
