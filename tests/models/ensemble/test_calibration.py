"""Weights and deviations, on synthetic errors whose law is known."""

import numpy as np
import pytest

from mortcore.data.surface import Cells
from mortcore.kernels._likelihood import squared_errors
from mortcore.models.ensemble.calibration import blend, learn_deviations, learn_weights

AGES, STEPS, LOG_RATE = np.arange(60.0, 70), np.arange(1, 16), -4.0


def cells(origins, expected=1e10, errors=0.0):
    shape = origins, len(AGES), len(STEPS)
    deaths = np.random.default_rng(0).poisson(expected * np.exp(errors), shape)
    return Cells(deaths * 1.0, np.full(shape, expected / np.exp(LOG_RATE)), np.ones(shape))


def weights_of(errors, origins):
    """For members that are always out by `errors`, given as (members, horizon or 1)."""
    shape = origins, len(errors), len(AGES), len(STEPS)
    forecasts = np.broadcast_to(LOG_RATE + np.array(errors)[:, None], shape)
    return learn_weights(forecasts, cells(origins))


@pytest.mark.parametrize("origins", [0, 1, 5, 40])
def test_weights_follow_the_formula_and_shrink_to_equal(origins):
    weights = weights_of([[0.1], [-0.2]], origins)
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    np.testing.assert_allclose(weights[0] / weights[1], 4 ** (3 * origins / (origins + 5)), 1e-3)


def test_weights_move_to_the_member_that_is_better_further_ahead():
    weights = weights_of([0.02 * STEPS, 0.06 + 0 * STEPS], 30)
    assert weights[0, 0] > 0.9 > 0.1 > weights[0, -1]
    assert (np.diff(weights[0]) < 0).all()


def test_every_second_origin_counts_for_two_years():
    """But for its error one year ahead, which no other origin overlaps, and is small here."""
    errors = np.array([0.01, 0.02])[:, None, None] * STEPS**2
    forecasts = np.broadcast_to(LOG_RATE + errors, (8, 2, 10, 15))
    each, second = learn_weights(forecasts, cells(8)), learn_weights(forecasts[::2], cells(4), 2)
    np.testing.assert_allclose(second, each, rtol=0.01)
    each, second, undoubled = (
        learn_deviations(forecasts[:count, 1], cells(count), AGES, step)[2]
        for count, step in ((8, 1), (4, 2), (4, 1))
    )
    assert (abs(second - each) < abs(undoubled - each) / 3).all()


def test_failing_counts_as_being_the_worst():
    weights = weights_of([[0.1], [0.2], [np.nan]], 10)
    np.testing.assert_allclose(weights[2], weights[1])


def test_ages_with_few_deaths_have_little_say_in_the_weights():
    thin = (AGES < 65)[:, None]
    actual = cells(30, np.where(thin, 5, 1e6) * np.ones((30, 1, len(STEPS))))
    errors = np.array([0.3 * thin, 0.2 * ~thin])  # Unweighted, the first component is the worse.
    weights = learn_weights(np.broadcast_to(LOG_RATE + errors, (30, 2, 10, 15)), actual)
    assert (weights[0] > 0.9).all()


def test_blend_shares_out_the_weight_of_a_missing_forecast():
    log_rates = np.array([[1, 1, np.nan], [2, np.nan, np.nan], [4, 4, np.nan]])[:, :, None]
    blended = blend(log_rates, np.array([[0.5], [0.25], [0.25]]))
    np.testing.assert_allclose(blended[:, 0], [2, 2, np.nan])


@pytest.mark.parametrize("expected", [150, 1e6])
@pytest.mark.parametrize("scale", [0.7, 2.5])
def test_deviations_are_those_of_the_rates_without_poisson_noise(expected, scale):
    true = scale * np.sqrt(0.02**2 + 0.012**2 * STEPS + 0.006**2 * STEPS**2)
    errors = true * np.random.default_rng(1).normal(size=(3000, len(AGES), len(STEPS)))
    actual = cells(3000, expected, errors)
    deviations = learn_deviations(np.full(errors.shape, LOG_RATE), actual, AGES)
    learnt = np.sqrt(deviations.T**2 @ STEPS ** np.arange(3)[:, None])
    np.testing.assert_allclose(learnt.mean(axis=0), true, rtol=0.12)


def test_deviations_are_larger_at_the_ages_that_were_harder():
    errors = np.where(AGES < 65, 0.3, 0.0)[:, None]
    actual = cells(30, errors=errors)
    deviations = learn_deviations(np.full(actual.deaths.shape, LOG_RATE), actual, 5 * AGES)
    assert (deviations[:, 0] > 3 * deviations[:, -1]).all()
    assert (deviations > 0).all()


@pytest.mark.kernel
def test_squared_errors_match_numpy():
    rng = np.random.default_rng(1)
    log_rates, exposures = rng.normal(-4, 3, (3, 2, 13)), rng.choice([0, 50, 1e6], (3, 13))
    log_rates[0, 0, :3] = np.nan, 800, -800
    deaths = rng.poisson(0.02 * exposures).astype(float)
    expected = exposures[:, None] * np.exp(np.minimum(log_rates, 100))
    squares = np.log((expected + 0.5) / (deaths[:, None] + 0.5)) ** 2
    np.testing.assert_allclose(squared_errors(log_rates, deaths, exposures), squares, 1e-12)
