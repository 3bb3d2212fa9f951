"""The outcome of a backtest's annuity among plain simulated paths, driver by driver."""

import numpy as np


def value(rates, interest):
    """Paid yearly in arrears, from the rates along a cohort in the last axis."""
    discounts = (1 + interest) ** -np.arange(1.0, rates.shape[-1] + 1)
    return np.exp(-rates.cumsum(axis=-1)) @ discounts


def path_values(projection, rows, exposures, interest, paths, random):
    """The annuity on each path's Poisson deaths. `rows` and `exposures` follow the cohort."""
    steps = np.arange(len(rows))
    predictor = np.tile(projection.centre[rows, steps], (paths, 1))
    for driver in projection.drivers:
        response = driver.response[steps + (0 if driver.shifts is None else driver.shifts[rows])]
        for loading in driver.loadings:
            along = loading[rows] if loading.ndim == 1 else loading[rows, steps]
            predictor += along * (random.standard_normal((paths, response.shape[1])) @ response.T)
    rates = np.exp(predictor) if projection.link == "log" else np.logaddexp(0, predictor)
    return value(random.poisson(rates * exposures) / exposures, interest)


def quantile(values, outcome):
    """The share of values below the outcome, with half of those that equal it."""
    ties = np.isclose(values, outcome, rtol=1e-13, atol=0)
    return np.where(ties, 0.5, values < outcome).mean()
