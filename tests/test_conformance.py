"""What every model must do. A new model joins by its entry in the catalogue."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mortcore as mc
from mortcore.estimation.notation import parse_models
from mortcore.estimation.registry import named_models
from tests.surfaces import synthetic, with_deaths

EVERY_MODEL = {name: each.model for name, each in parse_models(",".join(named_models())).items()}
EVERY_MODEL["gapc"] = mc.GAPC(["constant", "free"], cohort=np.sqrt)
DATA = synthetic(11, n_ages=20, n_years=40)
PAST = DATA.select(years=(None, 2034))

pytestmark = [
    pytest.mark.parametrize("name", EVERY_MODEL),
    pytest.mark.filterwarnings("ignore::mortcore.DataWarning"),
]


@cache
def fitted(name):
    return EVERY_MODEL[name].fit(PAST)


def assert_same_forecasts(one, other, rtol=0.0):
    first, second = one.forecast(8), other.forecast(8)
    np.testing.assert_allclose(first.rates, second.rates, rtol=rtol)
    np.testing.assert_allclose(first.interval(), second.interval(), rtol=rtol)


def test_the_fit_is_labelled_and_close(name):
    fit = fitted(name)
    assert fit.converged
    assert fit.rates.index.equals(fit.data.rates.index)
    assert fit.rates.columns.equals(fit.data.rates.columns)
    np.testing.assert_allclose(fit.q, -np.expm1(-fit.rates))
    assert fit.errors()["e2"] < 10
    assert 0 < fit.n_params < fit.n_obs
    assert np.nansum(fit.residuals() ** 2) == pytest.approx(fit.deviance)
    assert fit.params
    assert f"{fit.bic:,.2f}" in fit.summary()


def test_the_filled_in_model_gives_the_same_fit(name):
    fit = fitted(name)
    again = fit.model.fit(PAST)
    np.testing.assert_allclose(again.rates, fit.rates, rtol=1e-5)
    assert_same_forecasts(again, fit, rtol=1e-4)


def test_a_longer_horizon_leaves_the_early_years_alone(name):
    short, long = fitted(name).forecast(5), fitted(name).forecast(60)
    assert short.rates.columns.tolist() == [2035, 2036, 2037, 2038, 2039]
    np.testing.assert_allclose(long.rates.iloc[:, :5], short.rates, rtol=1e-9)
    np.testing.assert_allclose(np.array(long.interval())[..., :5], short.interval(), rtol=1e-9)
    assert ((long.q > 0) & (long.q <= 1)).all(axis=None)


def test_intervals_nest_about_the_forecast(name):
    forecast = fitted(name).forecast(10)
    (outer_low, outer_high), (low, high) = forecast.interval(0.99), forecast.interval(0.5)
    assert (np.diff([outer_low, low, forecast.rates, high, outer_high], axis=0) > 0).all()


@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_scenarios_match_the_intervals(name, jump_off):
    forecast = fitted(name).forecast(6, jump_off=jump_off)
    paths = forecast.simulate(4000, seed=1).rates
    lower, upper = (limit.to_numpy()[..., None] for limit in forecast.interval(0.8))
    shares = np.array([(paths < lower).mean(axis=2), (paths > upper).mean(axis=2)])
    assert np.abs(shares - 0.1).max() < 0.025  # five standard errors


def test_the_bootstrap_is_seeded_whatever_the_workers(name):
    one, two = (fitted(name).bootstrap(6, seed=2, workers=workers) for workers in (1, 2))
    assert one.failed == 0
    assert np.nanmax(np.ptp(one.rates, axis=0)) > 0
    assert_same_forecasts(one, two)


@pytest.mark.parametrize("medium", ["file", "pickle"])
def test_a_stored_fit_is_the_same_fit(name, medium, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.mort")
    back = mc.load(tmp_path / "fit.mort") if medium == "file" else pickle.loads(pickle.dumps(fit))
    assert back.model == fit.model
    assert back.summary() == fit.summary()
    assert_same_forecasts(back, fit)
    paths = (each.forecast(4).simulate(3, seed=5).rates for each in (back, fit))
    np.testing.assert_array_equal(*paths)


def test_a_backtest_scores_the_plain_forecast(name):
    result = mc.backtest(
        DATA, {name: EVERY_MODEL[name]}, origins=[2033, 2034], horizon=5, workers=1
    )
    error = (fitted(name).forecast(5).rates / DATA.rates.loc[:, 2035:] - 1).abs().mean()
    np.testing.assert_allclose(result.scores.query("origin == 2034")["e2"], 100 * error, rtol=1e-6)


def test_no_forecast_sees_past_its_origin(name):
    """Every year after 2034 is changed, so only the scores of 2034 and before can agree."""
    deaths = DATA.deaths
    deaths.loc[:, 2035:] *= 3
    options = {"origins": range(2031, 2037), "horizon": 3, "workers": 1}
    before, after = (
        mc.backtest(data, {name: EVERY_MODEL[name]}, **options).scores
        for data in (DATA, with_deaths(DATA, deaths))
    )
    untouched = before["origin"] + before["horizon"] <= 2034
    pd.testing.assert_frame_equal(before[untouched], after[untouched], check_exact=True)
    # Where only the outcome was tripled, the same forecast is a third as large a share of it.
    earlier = ~untouched & (before["origin"] <= 2034)
    np.testing.assert_allclose(100 + before["e1"][earlier], 3 * (100 + after["e1"][earlier]))


def test_zero_deaths_gaps_and_excluded_last_years(name):
    data = synthetic(12, n_ages=20, n_years=40, exposure=600, masked=0.02)
    assert (data.deaths == 0).any(axis=None)
    fit = EVERY_MODEL[name].fit(data.exclude(years=[2020, 2038, 2039]).clip_cohorts(4))
    forecast = fit.forecast(5)
    assert forecast.years[0] == 2040
    recent = data.deaths.loc[:, 2030:].sum().sum() / data.exposures.loc[:, 2030:].sum().sum()
    assert recent / 2 < forecast.rates.mean(axis=None) < recent * 2
    assert np.isfinite(forecast.interval()).all()


def test_too_little_data_is_refused(name):
    with pytest.raises(mc.MortcoreError):
        EVERY_MODEL[name].fit(DATA.select(ages=(60, 60), years=(2000, 2001))).forecast(1)


def test_plots_return_their_figures(name):
    fit = fitted(name)
    for figure in (fit.plot(), fit.plot("residuals"), fit.forecast(5).plot()):
        assert isinstance(figure, Figure)
        assert any(axes.has_data() for axes in figure.axes)
