"""The scores of a forecast in plain NumPy, with Poisson mixtures by brute force."""

import numpy as np
from scipy import special

from mortcore.projection.gaussian import to_rates

NODES = np.linspace(-9, 9, 3001)
WEIGHTS = special.softmax(-(NODES**2) / 2)


def chance_below(limit, link, centre, spread, exposure):
    """The deaths' distribution function, with each count spread evenly over a unit around it."""
    means = exposure * to_rates(link, centre + spread * NODES)
    count, share = divmod(limit + 0.5, 1)
    fewer = special.gammaincc(count, means) if count else 0.0
    return WEIGHTS @ ((1 - share) * fewer + share * special.gammaincc(count + 1, means))


def temporary_life_expectancy(rates, widths):
    """Of (ages, years) rates, from the first age to the end of the last."""
    hazards = rates * widths[:, None]
    alive = np.exp(hazards - hazards.cumsum(axis=0))
    return (alive * widths[:, None] * special.exprel(-hazards)).sum(axis=0)


def point_scores(rates, observed, widths):
    """By year, for a table in which every cell has data."""
    ratio = rates / np.where(observed > 0, observed, np.nan)
    return {
        "e1": 100 * np.nanmean(ratio - 1, axis=0),
        "e2": 100 * np.nanmean(np.abs(ratio - 1), axis=0),
        "e3": 100 * np.sqrt(np.nanmean((ratio - 1) ** 2, axis=0)),
        "log_rmse": np.sqrt(np.nanmean(np.log(ratio) ** 2, axis=0)),
        "life_expectancy_error": temporary_life_expectancy(rates, widths)
        - temporary_life_expectancy(observed, widths),
    }
