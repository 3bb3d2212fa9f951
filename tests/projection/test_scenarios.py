import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import mortcore as mc
from mortcore.projection.gaussian import Driver, Projection, to_rates
from mortcore.projection.simulation import SimulatedCells
from tests.handmade import Handmade
from tests.twins import valuation as twin

pytestmark = pytest.mark.kernel


@pytest.fixture(scope="module", params=["log", "logit"])
def forecast(request):
    return Handmade(link=request.param).forecast(8)


def test_paths_match_dense_numpy(forecast):
    scenarios, projection = forecast.simulate(37, seed=5), forecast.projection
    expected = twin.predictor_paths(projection, scenarios._key, [0, 1, 3, 2], np.arange(37))
    np.testing.assert_allclose(scenarios.rates, to_rates(projection.link, expected), rtol=1e-13)


def simulated(link, centre, drivers=(), paths=1):
    rows, steps = np.indices(centre.shape).reshape(2, -1)
    cells = SimulatedCells([Projection(link, centre, drivers, {})], 1, rows, steps, centre.ravel())
    return cells.rates(range(paths))


@pytest.mark.parametrize("link", ["log", "logit"])
def test_the_series_for_exp_and_log_hold_over_their_range(link):
    predictor = np.append(np.linspace(-699, 699, 20_001), np.nan)[:, None]
    np.testing.assert_allclose(simulated(link, predictor), to_rates(link, predictor), rtol=1e-13)


def test_a_wild_predictor_is_held_inside_the_range_of_floats():
    rates = simulated("log", np.array([[-1e9, -800.0, -4.0, 800.0, 1e9]]))
    np.testing.assert_allclose(np.log(rates[:, 0]), [-700, -700, -4, 700, 700], rtol=2e-4)
    rates = simulated("log", np.zeros((1, 1)), [Driver(np.full((1, 1), 1e9), np.eye(1))], 99)
    np.testing.assert_allclose(abs(np.log(rates)), 700, rtol=2e-4)


def test_drivers_that_do_not_fit_their_centre_are_refused():
    for loadings, response in [(np.ones((1, 3)), np.eye(4)), (np.ones((1, 2)), np.eye(3))]:
        with pytest.raises(mc.MortcoreError, match="do not fit"):
            simulated("log", np.zeros((2, 4)), [Driver(loadings, response)])


def test_draws_are_independent_standard_normals():
    draws = np.log(simulated("log", np.zeros((2, 10)), [Driver(np.eye(2), np.eye(10))], 50_000))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    streams = draws.reshape(20, -1)
    neighbours = np.vstack([streams[:, 1:], streams[:, :-1], streams[:, 1:] ** 2])
    assert np.abs(np.corrcoef(neighbours) - np.eye(60)).max() < 4.5 / np.sqrt(50_000)


def test_simulated_quantiles_match_the_analytic_interval(forecast):
    rates = forecast.simulate(20_000, seed=1).rates
    lower, upper = forecast.interval(0.95)
    for limit, share in [(lower, 0.025), (forecast.rates, 0.5), (upper, 0.975)]:
        below = (rates < limit.to_numpy()[:, :, None]).mean(axis=2)
        assert np.abs(below - share).max() < 4 * np.sqrt(share * (1 - share) / 20_000)


def test_a_path_ignores_chunks_workers_horizon_and_the_number_of_paths(forecast):
    scenarios = forecast.simulate(2_500, seed=3, workers=1)
    rates, values = scenarios.rates, scenarios.annuity(65, interest=0.03)
    for size in (7, 1_000):
        for which, chunk in scenarios.chunks(size):
            assert np.array_equal(chunk, rates[:, :, which])
    threaded = forecast.simulate(2_500, seed=3, workers=3)
    assert np.array_equal(threaded.rates, rates)
    assert np.array_equal(threaded.annuity(65, interest=0.03), values)
    for paths in (1, 19):
        longer = forecast.extended(70).simulate(paths, seed=3)
        assert np.array_equal(longer.rates[:, :8], rates[:, :, :paths])
        assert np.array_equal(longer.annuity(65, interest=0.03), values[:paths])


def test_the_seed_is_recorded_and_matters(forecast):
    unseeded = forecast.simulate(3)
    assert np.array_equal(pickle.loads(pickle.dumps(unseeded)).rates, unseeded.rates)
    assert np.array_equal(forecast.simulate(3, seed=unseeded.seed).rates, unseeded.rates)
    assert (forecast.simulate(3).rates != unseeded.rates).all()


def test_each_value_belongs_to_its_own_path(forecast):
    scenarios = forecast.extended(60).simulate(4, seed=2)
    ((_, closed),) = scenarios.chunks(closure="kannisto")
    annuities = scenarios.annuity([65, 80], amount=[2, 3], interest=0.03)
    insurances = scenarios.insurance(65, interest=0.03)
    period, forces = scenarios.life_expectancy(65, year=2030), np.log1p([0.03])
    for path in range(4):
        table = mc.life_table(scenarios.rates[:, 2030 - 2012, path], ages=scenarios.ages)
        np.testing.assert_allclose(closed[:, 2030 - 2012, path], table.m, rtol=1e-13)
        assert period[path] == pytest.approx(table.e[65], rel=1e-13)
        younger, older = closed[5:, :, path].diagonal(), closed[20:, :, path].diagonal()
        book = 2 * twin.annuity(younger, forces) + 3 * twin.annuity(older, forces)
        assert annuities[path] == pytest.approx(book, rel=1e-12)
        assert insurances[path] == pytest.approx(twin.insurance(younger, forces), rel=1e-12)


def test_the_past_is_the_same_on_every_path(forecast):
    rates = forecast.simulate(5, seed=1).cohort_rates(1945)
    np.testing.assert_allclose(rates[:7].T, [forecast.cohort_rates(1945).loc[:66]] * 5, rtol=1e-13)
    assert (np.ptp(rates[7:], axis=1) > 0).all()


def test_without_noise_every_path_is_the_forecast():
    forecast = Handmade(np.arange(60, 90, 5), noise=0).forecast(3)
    values = forecast.simulate(3, seed=1).annuity(62, interest=0.03)
    np.testing.assert_allclose(values, forecast.annuity(62, interest=0.03), rtol=1e-13)


def test_valuing_never_holds_all_the_paths():
    scenarios = Handmade().forecast(5).simulate(40_000, seed=1, workers=1)
    scenarios._forecast.simulate(1).annuity(65, interest=0.03)  # loads the kernels
    tracemalloc.start()
    scenarios.annuity(65, interest=0.03)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 56 * 40_000 / 2  # half of the one cohort's rates


def test_bad_requests_are_named(forecast):
    for arguments, message in [
        ({"paths": 0}, "number of paths"),
        ({"paths": 10, "seed": -1}, "seed"),
        ({"paths": 10, "workers": 0}, "workers"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            forecast.simulate(**arguments)
    with pytest.raises(mc.MortcoreError, match="chunks"):
        _ = forecast.simulate(10**7).rates
