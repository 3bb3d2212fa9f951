"""The filter against one large Gaussian regression, and the sizes against a known truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mortcore.models.hierarchical import relative_risk
from tests.models.groups.populations import population

WHOLE = population(0, ages=np.arange(30, 90, 3))
PATTERNS = relative_risk.risk_patterns(WHOLE)


def simulate(sizes, parts, years, expected, seed=1):
    """Deaths as (parts, years, ages) from the model itself, and the last true coefficients."""
    rng, (level, passing, walk) = np.random.default_rng(seed), sizes
    shape = parts, years, len(PATTERNS)
    states = rng.normal(0, level, shape)[:, :1] + rng.normal(0, walk, shape).cumsum(axis=1)
    means = expected * np.exp((states + rng.normal(0, passing, shape)) @ PATTERNS)
    return rng.poisson(means).astype(float), np.full(means.shape, float(expected)), states[:, -1]


def tracked(deaths, expected, sizes, **options):
    variances = np.outer(np.square(sizes), np.ones(len(deaths)))
    return relative_risk.track(
        deaths, expected, PATTERNS, variances, np.zeros(deaths.shape[1]), **options
    )


@pytest.mark.kernel
def test_the_last_state_is_that_of_a_regression_on_all_the_years_at_once():
    sizes = level, passing, walk = 0.03, 0.01, 0.005
    deaths, expected, _ = simulate(sizes, 1, 8, 3000)
    years = np.arange(8)
    in_time = level**2 + walk**2 * np.minimum.outer(years, years)
    covariance = np.kron(in_time + passing**2 * np.eye(8), PATTERNS.T @ PATTERNS)
    covariance += np.diag(1 / deaths.ravel())
    with_last = np.kron(in_time[-1], PATTERNS)
    gain = np.linalg.solve(covariance, with_last.T).T

    ours = tracked(deaths, expected, sizes)
    assert_allclose(ours.states[0, -1], gain @ np.log(deaths / expected).ravel(), atol=5e-4)
    left = in_time[-1, -1] * np.eye(len(PATTERNS)) - gain @ with_last.T
    assert_allclose(ours.covariance[0], left, atol=0.01 * left.max())
    sampling = ours.covariance - tracked(deaths, expected, sizes, without_sampling=True).covariance
    assert_allclose(sampling[0], gain / deaths.ravel() @ gain.T, atol=0.01 * left.max())


@pytest.mark.parametrize("expected", [0.2, 100])
def test_its_errors_have_the_covariance_that_it_states(expected):
    sizes = 0.1, 0.02, 0.01
    deaths, means, truth = simulate(sizes, 500, 10, expected)
    ours = tracked(deaths, means, sizes)
    errors = np.linalg.solve(
        np.linalg.cholesky(ours.covariance), (ours.states[:, -1] - truth)[..., None]
    )
    assert errors.std() == pytest.approx(1, abs=0.05)
    assert abs(errors.mean()) < 0.05


@pytest.mark.parametrize("risk", [1 / 1000, 1 / 12, 12])
@pytest.mark.kernel
def test_it_reaches_a_risk_that_is_far_from_one(risk):
    expected = np.full((1, 3, len(WHOLE.ages)), 1e7)
    ours = tracked(risk * expected, expected, (0.08, 0.012, 0.007))
    assert ours.converged
    assert_allclose(ours.states[0, -1] @ PATTERNS, np.log(risk), rtol=0.03)


@pytest.mark.parametrize("sizes", [(0.2, 0.03, 0.005), (0.04, 0.008, 0.015)])
def test_the_sizes_are_found_from_the_parts_together(sizes):
    deaths, expected, _ = simulate(sizes, 150, 30, 500)
    found = relative_risk.estimate_sizes(deaths, expected, WHOLE, np.ones(150), np.ones(150))
    level = np.hypot(sizes[0], sizes[2] * np.sqrt(30 / 3))  # a level is the mean over the years
    assert_allclose(found, (level, *sizes[1:]), rtol=0.2)


def test_one_thin_part_leaves_the_sizes_as_usual():
    deaths, expected, _ = simulate((0, 0, 0), 1, 5, 0.1)
    found = relative_risk.estimate_sizes(deaths, expected, WHOLE, np.ones(1), np.ones(1))
    assert_allclose(found, (0.08, 0.012, 0.007), rtol=0.1)


@pytest.mark.kernel
def test_years_without_data_add_to_the_walk_only_between_those_with_some():
    sizes = 0.03, 0.01, 0.005
    deaths, expected, _ = simulate(sizes, 3, 2, 300)
    spaced = np.zeros((2, 3, 9, len(WHOLE.ages)))
    spaced[:, :, [2, 6]] = deaths, expected
    ours, four_walks = tracked(*spaced, sizes), tracked(deaths, expected, (0.03, 0.01, 0.01))
    assert_allclose(ours.states[:, [2, 8]], four_walks.states, rtol=1e-12)
    assert_allclose(ours.covariance, four_walks.covariance, rtol=1e-12)
