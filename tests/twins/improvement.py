"""The Improvement model as one Gaussian process over all cells: no state and no recursion."""

import numpy as np

from mortcore.projection.age_patterns import age_correlation, age_patterns


def prior(model, ages, years):
    """The mean and covariance of log rates, shocks included, flattened from (ages, years)."""
    near, far = (p.T @ p for p in (age_patterns(ages, 20), age_patterns(ages, 40)))
    alone, time = np.eye(len(ages)), np.arange(1, years + 1)
    persistence, fading = 0.5 ** (1 / model.trend_half_life), 0.5 ** (1 / model.cohort_half_life)
    summed = np.tri(years)
    trend = summed @ persistence ** np.abs(time[:, None] - time) @ summed.T
    covariance = (
        np.kron(9 * age_correlation(np.log1p(ages), 2) + 0.1**2 * alone, np.ones((years, years)))
        + np.kron(0.012**2 * near + 0.005**2 * alone, np.minimum.outer(time, time))
        + np.kron(0.02**2 * far + 0.005**2 * alone, np.eye(years))
        + np.kron(0.01**2 * far, trend)
        + np.kron(0.006**2 * near, np.outer(time, time))
    )
    rows = np.arange(len(ages))[:, None]
    cohort = (len(ages) - rows + time).ravel()
    loading = np.repeat(fading**rows, years)
    covariance += np.outer(loading, loading) * (
        model.cohort_step**2 * np.minimum.outer(cohort, cohort)
        + 0.018**2 * np.equal.outer(cohort, cohort)
    )
    return (0.08 * ages[:, None] - 9 - 0.015 * time).ravel(), covariance


def forecast(model, data, horizon):
    """The mean and covariance of future log rates, taking log(D/E) as normal with variance 1/D."""
    data = data.select(years=(data.years[data.cells.weights.any(axis=0)][0], None))
    deaths, exposures, weights = (np.pad(plane, ((0, 0), (0, horizon))) for plane in data.cells)
    mean, covariance = prior(model, data.ages.astype(float), deaths.shape[1])
    seen = weights.ravel() > 0
    future = np.tile(np.arange(deaths.shape[1]) >= data.shape[1], len(deaths))
    deaths, exposures = deaths.ravel()[seen], exposures.ravel()[seen]
    across = covariance[np.ix_(seen, future)]
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)] + np.diag(1 / deaths), across).T
    centre = mean[future] + gain @ (np.log(deaths / exposures) - mean[seen])
    return centre.reshape(-1, horizon), covariance[np.ix_(future, future)] - gain @ across
