import numpy as np
import pytest

import mortcore as mc
from mortcore.extend import ForecastOptions, RollingOrigins
from mortcore.models.ensemble.improvement import Improvement
from mortcore.projection.age_patterns import age_correlation, age_patterns
from tests.surfaces import synthetic
from tests.twins import improvement as twin

pytestmark = pytest.mark.kernel

AGES, YEARS = np.arange(60, 72), np.arange(1990, 2010)


def surface(log_rates, size, seed=0, ages=AGES):
    deaths = np.random.default_rng(seed).poisson(size * np.exp(log_rates))
    years = 1990 + np.arange(deaths.shape[1])
    return mc.Surface(deaths, np.full(deaths.shape, size), ages=ages, years=years)


def gompertz(ages=AGES, years=YEARS):
    return 0.09 * ages[:, None] - 10 - 0.02 * (years - 1990)


@pytest.mark.parametrize("model", [Improvement(), Improvement(20, 100, 0.03)])
@pytest.mark.parametrize("excluded", [{}, {"years": [1990, 2000, 2009], "ages": 65}])
def test_filter_equals_conditioning_one_gaussian_process(model, excluded):
    mean, covariance = twin.prior(model, AGES.astype(float), len(YEARS))
    drawn = np.random.default_rng(1).multivariate_normal(0 * mean, covariance, method="cholesky")
    drawn = drawn.reshape(len(AGES), -1)
    data = surface(gompertz() + drawn - drawn[:, :1], 1e7).exclude(**excluded)
    centre, covariance = twin.forecast(model, data, 6)
    projection = model.fit(data).forecast(6).projection
    np.testing.assert_allclose(projection.centre, centre, atol=2e-4)
    np.testing.assert_allclose(projection.variance().ravel(), np.diag(covariance), rtol=2e-3)


@pytest.mark.parametrize(("first", "count"), [(60, 12), (0, 37), (70, 1), (70, 2)])
@pytest.mark.parametrize(("size", "spacing"), [(1e6, 4), (3e3, 4), (1e5, 3)])
def test_filter_at_knots_equals_its_dense_twin(first, count, size, spacing):
    ages = np.arange(first, first + count)
    data = surface(gompertz(ages), size, ages=ages).exclude(years=[1995, 2009])
    data = data.exclude(cohorts=range(1995 - first, 2000 - first)) if count > 2 else data
    model = Improvement(knot_spacing=spacing, least_information=0.02, infant_pace=2)
    fit = model.fit_quietly(data)
    ours = np.hstack([fit.predictor, fit.central_log_rates(2009, 9, ForecastOptions())])
    np.testing.assert_allclose(ours, twin.filter_at_knots(model, data, 9), atol=1e-7, rtol=0)


def test_filter_at_knots_is_near_the_exact_one_and_has_its_intervals():
    data = synthetic(1, n_ages=30, n_years=40)
    exact, quick = (Improvement(knot_spacing=each).fit(data) for each in (1, 4))
    assert quick.n_params == pytest.approx(exact.n_params, rel=0.25)
    exact, quick = exact.forecast(10).projection, quick.forecast(10).projection
    assert np.abs(quick.centre - exact.centre).mean() < 0.01
    np.testing.assert_array_equal(quick.variance(), exact.variance())


@pytest.mark.parametrize("spacing", [1, 4])
def test_cohort_effect_travels_up_its_diagonal(spacing):
    cohorts = YEARS - AGES[:, None]
    fit = Improvement(knot_spacing=spacing).fit(surface(gompertz() + 0.1 * (cohorts == 1945), 1e7))
    future = np.arange(2010, 2015)
    excess = np.log(fit.forecast(5).rates) - gompertz(years=future)
    assert list(excess.idxmax()) == list(future - 1945)
    assert excess.max().between(0.06, 0.11).all()


def test_shock_that_has_passed_is_forgotten_but_a_lasting_step_is_not():
    def excess(shocked):
        forecast = Improvement().fit(surface(gompertz() + 0.1 * shocked, 1e6)).forecast(1)
        return np.mean(np.log(forecast.rates.to_numpy()) - gompertz(years=np.array([2010])))

    assert abs(excess(YEARS == 2005)) < 0.01
    assert excess(YEARS >= 2005) > 0.09


def test_mostly_zero_deaths_cause_no_bias():
    ages, years = np.arange(20, 50), np.arange(1990, 2030)
    truth = gompertz(ages, years)
    errors = []
    for seed in range(8):
        data = surface(truth, 1e3, seed, ages)
        assert (data.cells.deaths == 0).mean() > 0.4
        errors.append(np.mean(Improvement().fit(data).predictor[:, -1] - truth[:, -1]))
    assert abs(np.mean(errors)) < 0.06


@pytest.mark.parametrize("spacing", [1, 4])
def test_start_is_resumed_only_on_the_same_data_and_settings(spacing):
    data, model = surface(gompertz(), 1e5), Improvement(knot_spacing=spacing)
    early, cold = data.select(years=(None, 2000)), model.fit(data)
    others = surface(gompertz(), 1e5, seed=1).select(years=(None, 2000))
    for start in (model.fit(early), model.fit(others), Improvement(9).fit(early), cold):
        warm = model.fit_quietly(data, start)
        np.testing.assert_array_equal(warm.forecast(3).rates, cold.forecast(3).rates)
        np.testing.assert_array_equal(warm.rates, cold.rates)
        assert warm.n_params == cold.n_params


@pytest.mark.parametrize("resumed", [False, True])
def test_one_pass_over_the_origins_equals_a_refit_at_each(resumed):
    data, model = surface(gompertz(), 1e5).exclude(years=[2001, 2009]), Improvement()
    start = model.fit(data.select(years=(None, 1996))) if resumed else None
    origins = [8, 11, 12, 19]
    forecasts, _ = model.forecast_from_origins(
        RollingOrigins(mc.Forecaster(model), data, origins, 4, start)
    )
    for origin, forecast in zip(origins, forecasts, strict=True):
        refit = model.fit(data.select(years=(None, YEARS[origin])))
        np.testing.assert_allclose(np.exp(forecast), refit.forecast(4).rates, rtol=1e-12)


@pytest.mark.parametrize("spacing", [1, 4])
def test_params_add_up_to_the_fitted_rates_and_recover_the_improvement(spacing):
    fit = Improvement(knot_spacing=spacing).fit(surface(gompertz(), 1e7))
    params = fit.params
    np.testing.assert_allclose(params["level"] + params["cohort_effect"], np.log(fit.rates[2009]))
    np.testing.assert_allclose(params["recent_trend"] + params["long_run"], 0.02, atol=0.003)


def test_bands_have_no_cohort_effect():
    ages = np.arange(50, 90, 5)
    fit = Improvement().fit(surface(gompertz(ages), 1e6, ages=ages))
    assert not fit.params["cohort_effect"].any()


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "5", None, True])
def test_bad_settings_are_refused(value):
    with pytest.raises(mc.MortcoreError, match="trend_half_life is"):
        Improvement(trend_half_life=value)


@pytest.mark.parametrize("ages", [np.arange(111.0), np.array([0, 2.5, 7, 12]), np.array([65.0])])
def test_age_patterns_give_their_correlations(ages):
    patterns = age_patterns(ages, 20)
    np.testing.assert_allclose(patterns.T @ patterns, age_correlation(ages, 20), atol=0.01)
    np.testing.assert_allclose((patterns**2).sum(axis=0), 1)
