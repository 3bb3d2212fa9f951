"""Index models and forecast options, against closed forms and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.tsa.arima.model import ARIMA

import mortcore as mc
from tests.surfaces import synthetic, with_deaths

pytestmark = pytest.mark.kernel

DATA = synthetic(7, 15, 30)
Z = stats.norm.ppf(0.975)


def logit_q(rates):
    return special.logit(-np.expm1(-rates.to_numpy()))


@pytest.mark.parametrize("lookback", [None, 12])
@pytest.mark.parametrize("drift_uncertainty", [True, False])
def test_the_random_walk_has_its_closed_form(lookback, drift_uncertainty):
    fit = mc.CBD().fit(DATA)
    k = pd.DataFrame(fit.params).to_numpy()[-(lookback or 30) :]
    changes, steps = np.diff(k, axis=0), np.arange(1, 11)
    loadings = np.column_stack([np.ones(15), np.arange(15) - 7])
    centre = loadings @ (k[-1] + steps[:, None] * changes.mean(axis=0)).T
    by_age = np.diag(loadings @ np.cov(changes.T) @ loadings.T)
    reach = Z * np.sqrt(np.outer(by_age, steps + drift_uncertainty * steps**2 / len(changes)))
    forecast = fit.forecast(10, lookback=lookback, drift_uncertainty=drift_uncertainty)
    lower, upper = forecast.interval()
    np.testing.assert_allclose(logit_q(forecast.rates), centre)
    np.testing.assert_allclose([logit_q(lower), logit_q(upper)], [centre - reach, centre + reach])


def test_the_walk_steps_over_gaps_also_at_the_end():
    fit = mc.LeeCarter().fit(DATA.exclude(years=[2010, 2011, 2028, 2029]))
    k, a, b = fit.params["k1"].dropna(), fit.params["a"][60], fit.params["b1"][60]
    gaps, drift = np.diff(k.index), (k[2027] - k[2000]) / 27
    variance = np.sum((np.diff(k) - gaps * drift) ** 2 / gaps) / (len(gaps) - 1)
    forecast = fit.forecast(3)
    centre = a + b * (k[2027] + 3 * drift)
    assert np.log(forecast.rates.loc[60, 2030]) == pytest.approx(centre)
    reach = Z * b * np.sqrt(variance * (3 + 9 / 27))
    assert np.log(forecast.interval()[1].loc[60, 2030]) == pytest.approx(centre + reach)


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_arima_equals_statsmodels(seed):
    rng = np.random.default_rng(seed)
    changes, phi = rng.normal(size=60), rng.uniform(-0.8, 0.8)
    for step in range(1, 60):
        changes[step] += phi * changes[step - 1]
    series = np.cumsum(changes + 0.4)
    series[rng.integers(1, 57, 2 * seed)] = np.nan
    theirs = ARIMA(series, order=(1, 1, 0), trend="t").fit().get_forecast(8)
    ours = mc.ARIMA().project(series[None], 8)
    np.testing.assert_allclose(ours.mean[0], theirs.predicted_mean, atol=2e-3)
    spread = np.linalg.norm(ours.shocks[0].response, axis=1)
    np.testing.assert_allclose(spread, theirs.se_mean, rtol=2e-3)


@pytest.mark.parametrize("model", [mc.Plat(), mc.M8(100), mc.RenshawHaberman("free")], ids=repr)
@pytest.mark.parametrize("left_out", [{}, {"years": [2003, 2029]}, {"cohorts": [1930, 1960]}])
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[recent-shock]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[implausible-forecast]")
def test_the_compiled_projection_equals_the_assembled_one(model, left_out):
    fit = model.fit(DATA.clip_cohorts(3).exclude(**left_out))
    windows = {"lookback": 20, "cohort_lookback": 25}
    usual = fit.forecast(12, **windows)
    named = fit.forecast(12, period_model=mc.RandomWalk(), cohort_model=mc.ARIMA(), **windows)
    np.testing.assert_allclose([usual.rates, *usual.interval()], [named.rates, *named.interval()])
    pd.testing.assert_frame_equal(pd.DataFrame(usual.indices), pd.DataFrame(named.indices))


def test_a_general_arima_of_order_0_1_0_is_the_random_walk():
    fit = mc.LeeCarter().fit(DATA)
    general, walk = fit.forecast(10, period_model=mc.ARIMA(0, 1, 0)), fit.forecast(10)
    pd.testing.assert_frame_equal(general.rates, walk.rates, rtol=1e-4)
    widths = [np.log(f.interval()[1] / f.rates) for f in (general, walk)]
    np.testing.assert_allclose(widths[0], widths[1] * np.sqrt(28 / 29), rtol=0.01)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[recent-shock]")
def test_cohort_uncertainty_reaches_only_the_cohorts_that_are_projected():
    fit = mc.GAPC(period=[], cohort="constant").fit(DATA.clip_cohorts(2))
    forecast = fit.forecast(20)
    uncertain = (forecast.interval()[1] > forecast.rates).to_numpy()
    cohorts = forecast.years - forecast.ages[:, None]
    np.testing.assert_array_equal(uncertain, cohorts > fit.params["g"].last_valid_index())
    effect = forecast.indices["g"].loc[cohorts.ravel()].to_numpy().reshape(cohorts.shape)
    np.testing.assert_allclose(np.log(forecast.rates), fit.params["a"].to_numpy()[:, None] + effect)


def test_fitted_and_forecast_indices_are_one_series():
    fit = mc.LeeCarter().fit(DATA)
    forecast = fit.forecast(5)
    index = forecast.indices["k1"]
    np.testing.assert_array_equal(index.loc[:2029], fit.params["k1"])
    rebuilt = fit.params["a"] + fit.params["b1"] * index[2034]
    np.testing.assert_allclose(np.log(forecast.rates[2034]), rebuilt)


def test_the_observed_jump_off_moves_rates_and_limits_but_not_to_zero():
    deaths = DATA.deaths
    deaths.loc[61, 2029] = 0
    fit = mc.LeeCarter().fit(with_deaths(DATA, deaths))
    fitted, observed = fit.forecast(5), fit.forecast(5, jump_off="observed")
    ratio = (fit.data.rates[2029] / fit.rates[2029]).replace(0, 1)
    pd.testing.assert_frame_equal(observed.rates, fitted.rates.mul(ratio, axis=0))
    pd.testing.assert_frame_equal(observed.interval()[0], fitted.interval()[0].mul(ratio, axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 20_111}, "not the last year. The limit is 1,000"),
        ({"jump_off": "last"}, "jump_off is 'last'"),
        ({"lookback": 2}, "lookback is 2"),
        ({"lookback": 4, "period_model": mc.ARIMA()}, "at least 5 years, but there are 4"),
        ({"period_model": "arima"}, "Give RandomWalk"),
        ({"cohort_model": mc.ARIMA()}, "no cohort term"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.LeeCarter().fit(DATA).forecast(**{"horizon": 5} | options)
