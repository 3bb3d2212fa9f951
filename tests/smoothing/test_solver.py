"""The penalised solver and its kernel, against SciPy's sparse matrices."""

import numpy as np
import pytest

import mortcore as mc
from mortcore.smoothing import selection
from mortcore.smoothing.margins import Knots, consecutive, pointwise
from mortcore.smoothing.solver import Observations, Smoother, whittaker
from tests.surfaces import synthetic
from tests.twins import penalised as twin

pytestmark = pytest.mark.kernel


def rivals(seed, splines, **options):
    """The solver and its twin, on a random shape with zero deaths, gaps and uneven weights."""
    rng = np.random.default_rng(seed)
    data = synthetic(seed, *rng.integers(7, 22, 2), 10 ** rng.uniform(2.3, 5), 0.1, weighted=True)
    order, bases = rng.integers(1, 4, 2), (None, None)
    margins = tuple(map(consecutive, data.shape, order))
    if splines:
        order, axes = (2, 2), list(zip((data.ages, data.years), rng.integers(1, 9, 2), strict=True))
        margins = tuple(Knots.over(at, count, 0.01).margin(at) for at, count in axes)
        bases = [twin.splines(at, count)(at) for at, count in axes]
    ours = Smoother(margins, Observations.of(*data.cells), **options)
    return ours, twin.Twin(data.cells, *bases, order), 10 ** rng.uniform(0, 4, 2)


@pytest.mark.parametrize("splines", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_fit_and_its_criteria_are_the_twins(seed, splines):
    ours, theirs, smoothing = rivals(seed, splines, by_column=seed % 4 == 0)
    smooth = ours.fit(smoothing)
    theirs.fit(smoothing)
    assert smooth.converged
    np.testing.assert_allclose(smooth.surface, theirs.table(theirs.log_rates), atol=1e-9)
    np.testing.assert_allclose(smooth.variances, theirs.variances(), rtol=1e-6)
    assert smooth.deviance == pytest.approx(theirs.deviance, rel=1e-9)
    assert smooth.dimension == pytest.approx(theirs.dimension(), rel=1e-6)
    assert ours.bic(smoothing) == pytest.approx(theirs.bic(smoothing), abs=1e-6)
    assert ours.laml(smoothing)[0] == pytest.approx(theirs.laml(smoothing), abs=1e-6)

    ours.solve(smoothing)
    shape = smooth.coefficients.shape
    some = np.arange(np.prod(shape)).reshape(shape)[:, -2:].ravel()
    flat = np.ravel_multi_index(np.unravel_index(some, shape), shape, order="F")
    expected = theirs.covariance()[np.ix_(flat, flat)]
    np.testing.assert_allclose(ours.covariance(some, some), expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("overdispersed", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_likelihoods_gradient_is_its_slope(seed, overdispersed):
    ours, _, smoothing = rivals(seed, seed == 0, overdispersed=overdispersed)
    _, rising, falling = ours.laml(smoothing)
    slopes = [
        (ours.laml(smoothing * nudge)[0] - ours.laml(smoothing / nudge)[0]) / 2e-3
        for nudge in np.exp(1e-3 * np.eye(2))
    ]
    np.testing.assert_allclose(rising - falling, slopes, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("by", ["bic", "laml"])
def test_no_point_of_a_grid_beats_the_chosen_smoothing(seed, by):
    ours = rivals(seed, splines=by == "bic")[0]
    chosen = selection.by_bic(ours) if by == "bic" else selection.by_likelihood(ours)
    grid = [np.array([a, b]) for a in np.logspace(-2, 7, 10) for b in np.logspace(-2, 7, 10)]
    scores = [ours.bic(at) if by == "bic" else ours.laml(at)[0] for at in (chosen, *grid)]
    assert scores[0] <= min(scores) + 1e-5


@pytest.mark.parametrize("smoothing", [1.0, 1e11])
def test_a_polynomial_below_the_order_is_reproduced_across_gaps(smoothing):
    x, t = np.ogrid[:13, :9]
    exact, weights = (x - 3.0) ** 2 * t - t**2 + 1, np.ones((13, 9))
    weights[4:7], weights[:, -1] = 0, 0
    smooth = whittaker(np.where(weights, exact, np.nan), weights, (3, 3), (smoothing, smoothing))
    np.testing.assert_allclose(smooth, exact, atol=1e-4)


def test_uneven_points_are_penalised_by_their_spacing():
    points = np.array([0, 2.5, 7, 12, 17, 22])
    np.testing.assert_allclose(pointwise(tuple(points), 2).differences @ points, 0, atol=1e-12)
    np.testing.assert_allclose(pointwise(tuple(points), 2).differences[-1], [0, 0, 0, 1, -2, 1])


def test_what_cannot_be_solved_is_refused():
    values, weights = np.zeros((6, 5)), np.ones((6, 5))
    with pytest.raises(mc.MortcoreError, match="rounding drowns"):
        whittaker(values, weights, (2, 2), (1e20, 1))
    weights[2, 2] = 0
    with pytest.raises(mc.MortcoreError, match="too little to fill"):
        whittaker(values, weights, (2, 2), (0, 0))
    weights[1:] = 0
    with pytest.raises(mc.MortcoreError, match="Only 5 cells"):
        whittaker(values, weights, (2, 2), (1, 1))


def level_table(ages, years):
    deaths = np.full((ages, years), 50.0)
    return mc.Surface(deaths, 100 * deaths, ages=range(ages), years=range(1000, 1000 + years))


@pytest.mark.parametrize(
    "settings", [{"segments": 300}, {"segments": 300, "smoothing": 10}, {"segments": 160}], ids=str
)
def test_too_many_segments_are_refused_by_their_work(settings):
    with pytest.raises(mc.MortcoreError, match=r"coefficients would take .* fewer segments"):
        mc.PSpline(**settings).fit(level_table(40, 40))


def test_too_large_a_graduation_is_refused_by_its_work():
    data = level_table(280, 1000)
    with pytest.raises(mc.MortcoreError, match="280 × 1,000 coefficients"):
        mc.graduate(data.deaths, data.exposures)


def test_the_longest_real_table_may_be_searched_at_the_highest_order():
    table = np.ones((111, 280))
    Smoother.of_table(table, table, (4, 4)).check_work(selection._FACTORINGS_FOR_LIKELIHOOD)
