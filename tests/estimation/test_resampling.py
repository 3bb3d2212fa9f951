import numpy as np
import pytest
from scipy import special, stats

from mortcore.kernels import _resample

pytestmark = pytest.mark.kernel


def poisson(means, key=1, replicate=0):
    out = np.empty(len(means))
    _resample.draw_poisson(key, replicate, means, out)
    return out


@pytest.mark.parametrize("mean", [0.05, 3.3, 9.99, 10, 17.5, 300, 25_000.5, 1e9])
def test_counts_follow_the_poisson_law(mean):
    counts = poisson(np.full(400_000, float(mean)))
    assert (counts == np.round(counts)).all()
    law = stats.poisson(mean)
    edges = np.unique(law.ppf(special.ndtr(np.linspace(-3.7, 3.7, 60))))
    observed = np.bincount(np.searchsorted(edges, counts), minlength=len(edges) + 1)
    expected = np.diff(law.cdf(edges), prepend=0, append=1) * len(counts)
    assert stats.chisquare(observed, expected).pvalue > 0.001


def test_replicates_are_repeatable_and_unrelated():
    means = np.full(20_000, 50.0)
    draws = [poisson(means, key, replicate) for key in (0, 1) for replicate in range(3)]
    assert np.array_equal(draws[1], poisson(means, 0, 1))
    assert np.abs(np.corrcoef(draws) - np.eye(6)).max() < 4 / np.sqrt(len(means))
    assert not poisson(np.array([0.0, np.nan])).any()


@pytest.mark.parametrize("residual", [-6.0, -1.41, -0.3, 0.0, 0.01, 1.0, 9.0])
def test_a_residual_is_inverted_to_deaths(residual):
    means = np.geomspace(1e-6, 1e6, 2_001)
    deaths = np.empty(len(means))
    _resample.draw_residuals(1, 0, means, np.array([residual]), deaths)
    reachable = residual > -np.sqrt(2 * means)
    assert not deaths[~reachable].any()
    back = np.sign(deaths - means) * np.sqrt(2 * special.kl_div(deaths, means))
    np.testing.assert_allclose(back[reachable], residual, atol=1e-7)


def test_every_residual_is_as_likely():
    deaths = np.empty(30_000)
    _resample.draw_residuals(1, 0, np.full(len(deaths), 100.0), np.array([-1.0, 0, 1]), deaths)
    counts = np.unique(deaths, return_counts=True)[1]
    assert len(counts) == 3
    assert stats.chisquare(counts).pvalue > 0.001
