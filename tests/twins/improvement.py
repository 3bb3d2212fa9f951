"""The Improvement model as one Gaussian process over all cells, and as a plain filter at knots."""

import numpy as np
from scipy.linalg import block_diag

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


def hats(places, nodes):
    """The matrix of linear interpolation from `nodes` to `places`."""
    return np.array([np.interp(places, nodes, each) for each in np.eye(len(nodes))]).T


def filter_at_knots(model, data, horizon):
    """The filter with few knots, by dense matrices. Returns the fitted and then future log rates.

    Cohort effects are kept unfaded here, by year of birth, and are faded only when observed.
    """
    ages, spacing, count = data.midpoints(), model.knot_spacing, len(data.ages)
    space = model.state_space(data)  # Only the residuals' prior is taken from it.
    knots = np.arange(ages[0], ages[-1] + spacing, spacing)
    size, years = len(knots), data.shape[1] + horizon
    near, far = age_patterns(knots, 20), age_patterns(knots, 40)
    pace = np.interp(knots, [0, 50], [model.infant_pace, 1])
    slopes = np.vstack([model.trend * far, model.long_run_doubt * near, -0.015 * pace])
    persistence, fading = 0.5 ** (1 / model.trend_half_life), 0.5 ** (1 / model.cohort_half_life)
    cohorts = size + years // spacing + 1
    of_levels = hats(np.log1p(ages), np.log1p(knots))

    # The state is (levels, slopes, every cohort knot that will ever enter, oldest first).
    move = block_diag(np.eye(size), persistence * np.eye(len(far)), np.eye(len(near) + 1 + cohorts))
    move[:size, size : size + len(slopes)] = slopes.T
    noise = np.zeros(move.shape)
    noise[:size, :size] = model.level_step**2 * near.T @ near
    noise[size : size + len(far), size : size + len(far)] = (1 - persistence**2) * np.eye(len(far))
    walk = spacing * model.cohort_step**2 * np.tri(cohorts) @ np.tri(cohorts).T
    known = np.diag([1.0] * (len(slopes) - 1) + [0.0])
    covariance = block_diag(9 * age_correlation(np.log1p(knots), 2), known, walk)
    state = np.concatenate([0.08 * knots - 9, np.eye(len(slopes))[-1], np.zeros(cohorts)])
    of_age, of_cohort, age_variance, cohort_variance = space.first_state[-4 * count :].reshape(
        4, -1
    )

    log_rates, rows = np.empty((count, years)), np.arange(count)
    for year in range(years):
        state, covariance = move @ state, move @ covariance @ move.T + noise
        of_cohort = np.r_[0, fading * of_cohort[:-1]]
        cohort_variance = np.r_[model.single_cohort**2, fading**2 * cohort_variance[:-1]]
        age_variance = age_variance + model.single_age**2
        newest, middle = size + year // spacing, (spacing - 1) / 2
        design = np.zeros((count, len(state)))
        design[:, :size] = of_levels
        held = size + len(slopes) + newest - np.arange(size)
        design[:, held] = hats(rows, spacing * np.arange(size) + year % spacing - middle)
        design[:, held] *= fading ** (rows[:, None] + middle)
        if year < data.shape[1] and data.cells.weights[:, year].any():
            deaths, exposures = (
                plane[:, year] * data.cells.weights[:, year] for plane in data.cells[:2]
            )
            variance = age_variance + cohort_variance + model.single_age**2
            bands = np.eye(size)[(rows + spacing - 1 - year % spacing) // spacing].T
            passing = model.passing_shock**2 * of_levels @ far.T @ far @ of_levels.T
            before, moved = design @ state + of_age + of_cohort, np.zeros(count)
            while True:
                expected = np.where(exposures > 0, exposures * np.exp(before + moved), 1)
                secant = (deaths - expected) / np.log((deaths + 0.5) / (expected + 0.5))
                information = secant * (expected + model.least_information) / (expected + 0.5)
                errors = np.where(exposures > 0, moved + (deaths - expected) / information, 0)
                precision = np.where(exposures > 0, 1 / (1 / information + variance), 0)
                totals = bands @ precision
                mean = (bands * precision)[totals > 0] / totals[totals > 0, None]
                across = (design @ covariance @ design.T + passing) @ mean.T
                inverse = np.linalg.inv(mean @ across + np.diag(1 / totals[totals > 0]))
                smooth = across @ inverse @ mean @ errors
                left = precision * (errors - smooth)
                earlier, moved = moved, smooth + variance * left
                if abs(moved - earlier).max() < 0.25:
                    break
            gain = covariance @ design.T @ mean.T @ inverse @ mean
            state, covariance = state + gain @ errors, covariance - gain @ design @ covariance
            of_age, of_cohort = of_age + age_variance * left, of_cohort + cohort_variance * left
            age_variance = age_variance * (1 - age_variance * precision)
            cohort_variance = cohort_variance * (1 - cohort_variance * precision)
        log_rates[:, year] = design @ state + of_age + of_cohort
    return log_rates
