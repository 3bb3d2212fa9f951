"""Tracks each part's log relative risk by age with a Kalman filter. docs/regions.md has the model.

The log risk is a sum of a few smooth patterns over age. Their coefficients start from a prior
about zero, take a slow random walk, and are seen each year through a passing error and Poisson
noise. Arrays of deaths are (parts, years, ages).
"""

from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray
from mortcore.data.surface import Surface
from mortcore.kernels import _risks
from mortcore.projection.age_patterns import age_patterns

# Risks at ages this far apart have a correlation of about a half, besides the share of their
# variance that all ages have in common.
_REACH, _COMMON_SHARE = 30, 0.35
_MOST_CURVES = 8  # Finer ones add to the cost of every path, and not to the accuracy.
# Populations differ most among the young, whose deaths depend most on how they live.
_SPREAD_AGES, _SPREAD_BY_AGE, _INFANT_SPREAD = (35, 75, 95), (3.0, 1.0, 0.8), 2.0

# The standard deviations of the level, the passing error and a year's walk that are assumed
# before any are seen, and how many independent observations that assumption counts for.
_USUAL_SIZES, _USUAL_COUNTS_FOR = np.array([0.08, 0.012, 0.007]), 4
_LEAST_VARIANCE = 0.1  # of the usual one
# Those sizes suit a part with this many deaths a year. Smaller parts vary more, by this power of
# their deaths, down to the least.
_USUAL_DEATHS, _SIZE_POWER, _LEAST_DEATHS = 5_000, -0.4, 500
_BROAD_AGES, _LONGEST_LAG = (45, 75), 20


class Tracked(NamedTuple):
    """What the filter knows of each part's coefficients."""

    states: FloatArray
    """(parts, years, patterns): their means, given the data up to each year."""
    covariance: FloatArray
    """(parts, patterns, patterns): their covariance in the part's last year with data."""
    n_params: FloatArray
    converged: BoolArray


def risk_patterns(whole: Surface) -> FloatArray:
    """(patterns, ages): the curves over the whole's ages that a log relative risk is made of."""
    ages = whole.midpoints()
    curves = age_patterns(ages, _REACH)[:_MOST_CURVES] * np.interp(
        ages, _SPREAD_AGES, _SPREAD_BY_AGE
    )
    common = np.full(len(ages), _COMMON_SHARE**0.5)
    infants = [_INFANT_SPREAD * (ages == 0)] if ages[0] == 0 else []
    return np.vstack([(1 - _COMMON_SHARE) ** 0.5 * curves, common, *infants])


def relative_variances(yearly_deaths: FloatArray) -> FloatArray:
    """How many times the variance of a part of the usual size each part has."""
    return (np.maximum(yearly_deaths, _LEAST_DEATHS) / _USUAL_DEATHS) ** _SIZE_POWER


def estimate_sizes(
    deaths: FloatArray,
    expected: FloatArray,
    whole: Surface,
    variances: FloatArray,
    outside: FloatArray,
) -> FloatArray:
    """The standard deviations of the level, the passing error and the walk, by moments.

    They come from each part's ratio of actual to expected deaths at broad ages. Net of Poisson
    noise, its change over h years has a variance of 2 passing² + h walk². `variances` are the
    parts' relative ones, and `outside` is the share of the whole's deaths that is not the part's:
    the rest of its noise is in the whole's rates too, and so cancels.
    """
    broad = np.eye(len(_BROAD_AGES) + 1)[np.digitize(whole.ages, _BROAD_AGES)]
    actual, usual = ((each @ broad).swapaxes(0, 1) + 1e-9 for each in (deaths, expected))
    loadings = expected.sum(axis=1) @ (risk_patterns(whole)[:, :, None] * broad)
    scale = variances[:, None] * ((loadings / usual.sum(0)) ** 2).sum(axis=0) + 1e-9

    def variance_ratio(values: FloatArray, noise: FloatArray, assumed: float) -> list[float]:
        """The variance of `values` as a multiple of that `assumed`, and the evidence for it."""
        signal, noise = scale * assumed, noise * outside[:, None]
        weights = (signal / (signal + noise)) ** 2
        excess = max(float((weights * (values**2 - noise) / signal).sum()), 0.0)
        evidence = float(weights.sum()) + _USUAL_COUNTS_FOR
        return [(excess + _USUAL_COUNTS_FOR) / evidence, evidence]

    level, passing, walk = _USUAL_SIZES**2
    risks = (actual.sum(0) + 0.5) / (usual.sum(0) + 0.5)
    level_ratio, _ = variance_ratio(np.log(risks), 1 / usual.sum(0), level)

    ratios, noise = actual / (usual * risks), 1 / (usual * risks)
    lags = np.arange(1, _LONGEST_LAG + 1)
    assumed = np.column_stack([np.full(len(lags), 2 * passing), lags * walk])
    found = [
        variance_ratio(ratios[lag:] - ratios[:-lag], noise[lag:] + noise[:-lag], total)
        for lag, total in zip(lags, assumed.sum(axis=1), strict=True)
    ]
    by_lag, evidence = np.transpose(found)
    weights = np.sqrt(evidence / lags)  # changes over h years overlap h times
    design = assumed / assumed.sum(axis=1, keepdims=True)
    multiples = np.linalg.lstsq(weights[:, None] * design, weights * by_lag, rcond=None)[0]
    return _USUAL_SIZES * np.sqrt(np.maximum([level_ratio, *multiples], _LEAST_VARIANCE))


def track(
    deaths: FloatArray,
    expected: FloatArray,
    patterns: FloatArray,
    variances: FloatArray,
    whole_variance: FloatArray,
    without_sampling: bool = False,
) -> Tracked:
    """Run the iterated extended Kalman filter over the years.

    `expected` are the deaths at the whole's rates. `variances` are (3, parts): of the level, the
    passing error and the walk. `whole_variance` is that of the whole's log rate in each year,
    which is zero until its data end. `without_sampling` leaves the share that is due to Poisson
    noise out of the last covariance.
    """
    arrays = deaths, expected, patterns, variances, whole_variance
    return Tracked(*_risks.track(*arrays, without_sampling))
