"""Small synthetic surfaces for tests."""

import numpy as np

import mortcore as mc


def synthetic(
    seed=0, n_ages=12, n_years=16, exposure=50_000.0, masked=0.0, weighted=False, drift=-0.03
):
    """Poisson deaths from two period terms and a cohort effect, at ages from 60."""
    rng = np.random.default_rng(seed)
    x, t = np.arange(n_ages)[:, None], np.arange(n_years)
    trend = np.cumsum(rng.normal(drift, 0.02, n_years))
    cohort = np.cumsum(rng.normal(0, 0.01, n_ages + n_years))[t - x + n_ages]
    wave = np.cos(3 * x / n_ages) * rng.normal(0, 0.06, n_years)
    log_rates = -4.2 + 2.0 * x / n_ages + (1.5 - x / n_ages) * trend + wave + cohort
    exposures = exposure * rng.uniform(0.5, 1.5, log_rates.shape)
    weights = rng.uniform(0.2, 2, log_rates.shape) if weighted else np.ones(log_rates.shape)
    weights[rng.random(weights.shape) < masked] = 0
    deaths = rng.poisson(exposures * np.exp(log_rates))
    return mc.Surface(deaths, exposures, ages=60 + x[:, 0], years=2000 + t, weights=weights)


def with_deaths(data, deaths):
    return mc.Surface(deaths, data.exposures, weights=data.weights)
