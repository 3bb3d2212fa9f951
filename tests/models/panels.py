"""Small synthetic surfaces for the smoothing tests."""

import numpy as np

import mortcore as mc


def from_logits(logits, exposure=1e5, first_age=60, **options):
    ages, years = logits.shape
    exposures = np.full(logits.shape, exposure)
    return mc.Surface(
        np.log1p(np.exp(logits)) * exposures,
        exposures,
        ages=range(first_age, first_age + ages),
        years=range(1980, 1980 + years),
        **options,
    )


def straight_logits(ages=12, years=25):
    """A quadratic in age whose coefficients are straight lines in time."""
    x, t = np.arange(ages)[:, None], np.arange(years)
    return -4 - 0.02 * t + (0.1 + 0.0005 * t) * x + (0.002 - 0.00002 * t) * x**2


def noisy(kind="complete", ages=9, years=19, seed=0):
    random = np.random.default_rng(seed)
    logits = straight_logits(ages, years) + 0.1 * np.sin(np.arange(years) / 3)
    logits += random.normal(0, 0.05, logits.shape)
    if kind == "weighted":
        return from_logits(logits, weights=random.uniform(0.2, 3, logits.shape))
    if kind == "masked":
        logits[random.random(logits.shape) < 0.1] = np.nan
        return from_logits(logits).clip_cohorts(2).exclude(years=1987)
    if kind == "zero deaths":
        logits[random.random(logits.shape) < 0.1] = -np.inf
    data = from_logits(logits)
    return data.exclude(years=[1985, 1986], ages=63) if kind == "gaps" else data


KINDS = ["complete", "gaps", "weighted", "masked", "zero deaths"]
