"""Synthetic surfaces with known kinks."""

import numpy as np

import mortcore as mc

FAMILIES = ["poisson-log", "poisson-logit", "binomial-logit"]


def planted(bends=None, jumps=None, *, ages=(60, 79), years=(1980, 2004), exposure=2e5, seed=0):
    """Poisson deaths on CBD lines. For cohorts older than a birth year, `bends` adds to the slope
    and `jumps` to the level."""
    rng = np.random.default_rng(seed)
    x, t = np.arange(ages[0], ages[1] + 1)[:, None], np.arange(years[0], years[1] + 1)
    level = np.cumsum(rng.normal(-0.02, 0.01, len(t)))
    slope = 0.1 + np.cumsum(rng.normal(0, 0.0005, len(t)))
    logits = -3.5 + level + slope * (x - 70)
    for kink, bend in (bends or {}).items():
        logits += bend * np.maximum(kink - (t - x), 0)
    for kink, jump in (jumps or {}).items():
        logits += jump * (t - x < kink)
    exposures = np.full(logits.shape, exposure)
    deaths = rng.poisson(exposures * np.log1p(np.exp(logits)))
    return mc.Surface(deaths, exposures, ages=x[:, 0], years=t)


def logits(forecast):
    return np.log(np.expm1(forecast.rates))
