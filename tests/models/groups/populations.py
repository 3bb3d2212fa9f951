"""Small synthetic groups."""

import numpy as np
import pytest

import mortcore as mc

AGES, YEARS = np.arange(60, 72), np.arange(1990, 2015)


def true_rates(level=0.0, drift=-0.02, ages=AGES, years=YEARS):
    """A Gompertz curve that falls steadily, with a wave that every population has."""
    elapsed = years - 1990
    trend = drift * elapsed + 0.02 * np.sin(1.3 * elapsed)
    return np.exp(level - 4.3 + 0.1 * (ages[:, None] - 60) + trend)


def population(
    seed, name=None, sex=None, exposure=1e5, ages=AGES, years=YEARS, excess=1.0, **trend
):
    rng = np.random.default_rng(seed)
    rates = true_rates(ages=ages, years=years, **trend) * excess
    rates *= np.exp(rng.normal(0, 0.01, len(years)))
    exposures = np.full(rates.shape, exposure)
    deaths = rng.poisson(exposures * rates)
    return mc.Surface(deaths, exposures, ages=ages, years=years, name=name, sex=sex)


def two_countries(exposure_of_b=1e5):
    """Men improve faster than women, and B starts behind A."""
    return {
        "B male": population(1, "B", "male", exposure_of_b, level=0.5, drift=-0.024),
        "A male": population(2, "A", "male", level=0.3, drift=-0.026),
        "B female": population(3, "B", "female", exposure_of_b, level=0.1, drift=-0.018),
        "A female": population(4, "A", "female"),
    }


def ignoring(code):
    """A mark for a test whose data are meant to draw the warning of this code."""
    return pytest.mark.filterwarnings(f"ignore::mortcore.errors.DataWarning[{code}]")
