import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mortcore as mc
from mortcore.estimation.resampling import Resampler
from tests.handmade import kannisto

AGES, YEARS = np.arange(70, 90), np.arange(1992, 2012)


def synthetic(lives=2_000, seed=0):
    exposures = np.full((len(AGES), len(YEARS)), float(lives))
    deaths = np.random.default_rng(seed).poisson(exposures * kannisto(AGES[:, None], YEARS))
    return mc.Surface(deaths, exposures, ages=AGES, years=YEARS)


@pytest.fixture(scope="module")
def fit():
    return mc.LeeCarter().fit(synthetic())


@pytest.fixture(scope="module")
def bootstrap(fit):
    return fit.bootstrap(100, seed=1)


@pytest.mark.parametrize("method", ["semiparametric", "residual", "parametric"])
def test_the_spread_matches_the_inverse_information(method):
    fit = mc.CBD().fit(synthetic())
    basis = np.vander(AGES - AGES.mean(), 2, increasing=True)
    m, q = fit.rates[2011].to_numpy(), fit.q[2011].to_numpy()
    covariance = np.linalg.inv(basis.T @ (basis * (2_000 * q**2 / m)[:, None]))
    expected = q * np.sqrt(np.diag(basis @ covariance @ basis.T))
    if method == "residual":  # residuals are smaller than errors, by what the fit absorbed
        expected *= np.sqrt(fit.deviance / fit.n_obs)
    rates = fit.bootstrap(1_000, seed=2, method=method).rates[:, :, -1]
    np.testing.assert_allclose(rates.std(axis=0), expected, rtol=0.08)
    assert np.abs((rates.mean(axis=0) - m) / expected).max() < 0.2


def test_a_warm_start_gives_the_cold_answer(fit, bootstrap):
    cold = mc.LeeCarter().fit(Resampler(fit, "semiparametric", 1)(7))
    np.testing.assert_allclose(bootstrap.rates[7], cold.rates, rtol=1e-6)


def test_results_are_plain_arrays_whatever_the_workers(fit, bootstrap):
    assert (len(bootstrap), bootstrap.failed) == (100, 0)
    alone, threaded = (fit.bootstrap(30, seed=1, workers=count).params for count in (1, 8))
    for name, labelled in fit.params.items():
        assert type(alone[name]) is np.ndarray
        assert alone[name].shape == (30, *labelled.shape)
        assert np.array_equal(alone[name], threaded[name])
        assert np.array_equal(alone[name], bootstrap.params[name][:30])
    assert np.array_equal(pickle.loads(pickle.dumps(bootstrap)).rates, bootstrap.rates)


@pytest.mark.parametrize("method", ["semiparametric", "residual", "parametric"])
def test_cells_without_weight_are_left_alone(method):
    data = synthetic().exclude(years=[2000, 2011]).clip_cohorts(2)
    replicate = Resampler(mc.APC().fit_quietly(data), method, 1)(0)
    unused = data.cells.weights == 0
    assert np.array_equal(replicate.cells.deaths[unused], data.cells.deaths[unused])
    assert (replicate.cells.deaths != data.cells.deaths)[~unused].mean() > 0.9
    assert np.array_equal(replicate.cells[1:], data.cells[1:])


def test_failed_replicates_are_counted_and_left_out(fit, monkeypatch):
    refit, observed = type(fit).refit, fit.data.cells.deaths[0, :2]

    def fragile(self, data):
        first, second = data.cells.deaths[0, :2] > observed
        if first:
            raise mc.MortcoreError("Too many deaths.")
        replicate = refit(self, data)
        replicate.converged = not second
        return replicate

    draw = Resampler(fit, "semiparametric", 1)
    sound = [number for number in range(40) if (draw(number).cells.deaths[0, :2] <= observed).all()]
    expected = fit.bootstrap(40, seed=1).rates[sound]
    monkeypatch.setattr(type(fit), "refit", fragile)
    with pytest.warns(
        mc.ConvergenceWarning["failed-refits"], match=f"{40 - len(sound)} of 40 replicates failed"
    ):
        result = fit.bootstrap(40, seed=1)
    assert result.failed == 40 - len(sound)
    assert np.array_equal(result.rates, expected)
    observed = observed - np.inf
    with pytest.raises(mc.MortcoreError, match=r"5 of 5 replicates failed.*Too many deaths"):
        fit.bootstrap(5)


@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_scenarios_and_intervals_describe_one_distribution(fit, bootstrap, jump_off):
    forecast = bootstrap.forecast(6, jump_off=jump_off, lookback=15)
    assert forecast.rates.equals(fit.forecast(6, jump_off=jump_off, lookback=15).rates)
    rates = forecast.simulate(20_000, seed=1).rates
    for limit, share in zip(forecast.interval(0.9), (0.05, 0.95), strict=True):
        below = (rates < limit.to_numpy()[:, :, None]).mean(axis=2)
        assert np.abs(below - share).max() < 4 * np.sqrt(0.05 * 0.95 / 20_000)


def test_parameter_uncertainty_widens_the_interval(fit, bootstrap):
    plain, mixed = (source.forecast(10).interval() for source in (fit, bootstrap))
    assert ((mixed[1] - mixed[0]) > (plain[1] - plain[0])).all(axis=None)


def test_replicates_jump_off_from_the_real_observations(fit):
    forecast = fit.bootstrap(200, seed=1, method="residual").forecast(1, jump_off="observed")
    middle = np.median(forecast.simulate(10_000, seed=1).rates, axis=2)
    np.testing.assert_allclose(middle, forecast.rates, rtol=0.005)
    assert np.abs(middle / fit.forecast(1).rates - 1).max(axis=None) > 0.05


def test_bootstrap_paths_ignore_chunks_and_horizon(bootstrap):
    scenarios = bootstrap.forecast(4).simulate(350, seed=1)
    seen = np.zeros(350, dtype=int)
    for which, chunk in scenarios.chunks(3):
        assert np.array_equal(chunk, scenarios.rates[:, :, which])
        seen[which] += 1
    assert (seen == 1).all()
    longer = bootstrap.forecast(60).simulate(20, seed=1)
    np.testing.assert_allclose(longer.rates[:, :4], scenarios.rates[:, :, :20], rtol=1e-13)
    values = scenarios.annuity(70, interest=0.03)[:20]
    np.testing.assert_allclose(longer.annuity(70, interest=0.03), values, rtol=1e-13)


def test_eight_threads_fit_and_value_as_one_does():
    models = [mc.LeeCarter(), mc.CBD(), mc.M7(), mc.TVC(order=2)]

    def work(job):
        fit = models[job % 4].fit(synthetic(20_000, seed=job).clip_cohorts(2))
        forecast = fit.bootstrap(4, seed=job, workers=1).forecast(5)
        values = forecast.simulate(400, seed=job, workers=1).annuity(70, interest=0.03)
        return np.append(values, [fit.loglik, forecast.insurance(75, interest=0.03)])

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(work, range(16)))
    assert np.array_equal(together, [work(job) for job in range(16)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"replicates": 0}, "replicates"), ({"method": "wild"}, "residual"), ({"seed": 1.5}, "seed")],
)
def test_bad_requests_are_named(fit, arguments, message):
    with pytest.raises(mc.MortcoreError, match=message):
        fit.bootstrap(**{"replicates": 5} | arguments)
