"""Synthetic cohorts whose true rates follow the model, observed up to one calendar year."""

import numpy as np

import mortcore as mc

AGES, COHORTS, LAST_YEAR = np.arange(55, 95), np.arange(1900, 1945), 2014
YEARS = AGES[:, None] + COHORTS


def true_rates(components=1):
    age, cohort = np.linspace(0, 1, len(AGES)), np.linspace(-1, 1, len(COHORTS))
    level = -4.8 + 3.2 * age + 0.4 * age**2
    trend = -cohort + 0.05 * np.random.default_rng(0).normal(size=len(COHORTS))
    log_rates = level[:, None] + np.outer(0.45 - 0.3 * age**2, trend)
    if components == 2:
        log_rates += np.outer(0.12 * np.cos(5 * age), np.sin(9 * cohort))
    return np.exp(log_rates)


def cohorts(seed=0, components=1, lives=50_000, shocks=None, last_year=LAST_YEAR):
    """Poisson deaths. `shocks` maps a year to what it adds to every log rate."""
    rates = true_rates(components)
    exposures = lives * np.exp(-np.cumsum(rates, axis=0))
    for year, shock in (shocks or {}).items():
        rates = rates * np.exp(shock * (year == YEARS))
    deaths = np.random.default_rng(seed).poisson(exposures * rates)
    deaths = np.where(last_year >= YEARS, deaths, np.nan)
    return mc.Surface(deaths, exposures, ages=AGES, cohorts=COHORTS)
