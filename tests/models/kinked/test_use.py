"""Forecasts, tests of nested models, and a kinked fit in the rest of the library."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.models.kinked.model import _this_thread
from tests.models.kinked.planted import logits, planted

BENDS = {1915: 0.02, 1930: -0.02}


@pytest.fixture(scope="module")
def data():
    return planted(BENDS)


def bends(surface, kinks):
    """The second differences over age, at the kinks' cohorts and elsewhere."""
    second = surface.diff().diff().shift(-1).iloc[1:-1]
    at_kink = np.isin(second.columns.to_numpy() - second.index.to_numpy()[:, None], kinks)
    return second.to_numpy()[at_kink], second.to_numpy()[~at_kink]


@pytest.mark.parametrize("trends", ["pooled", "own"])
@pytest.mark.parametrize("kinks", [[1915, 1930], [1929, 1930, 1931], [1930, 1943]])
def test_forecasts_bend_only_at_the_kinks(data, kinks, trends):
    forecast = mc.KinkedCBD(kinks, trends=trends).fit(data).forecast(30)
    at_kinks, elsewhere = bends(logits(forecast), kinks)
    assert np.abs(elsewhere).max() < 1e-9
    assert np.abs(at_kinks).max() > 0.005
    for driver in forecast.projection.drivers:  # so every scenario is joined too
        for loadings in driver.loadings.reshape(len(driver.loadings), 20, -1):
            table = pd.DataFrame(np.broadcast_to(loadings, (20, 30)), data.ages, forecast.years)
            assert np.abs(bends(table, kinks)[1]).max() < 1e-9


def test_a_split_forecast_carries_its_jump_along_the_cohort():
    fit = mc.KinkedCBD([1931], joined=False).fit(planted(jumps={1931: 0.3}))
    steps = logits(fit.forecast(5)).diff()
    for year in steps:
        assert steps[year].idxmax() == year - 1930
        assert steps[year].max() - steps[year].median() == pytest.approx(0.3, abs=0.05)


def test_own_trends_are_the_papers_random_walk(data):
    """Once the older segment has left, the forecast is that of the younger one's two series."""
    fit = mc.KinkedCBD([1922], trends="own").fit(data)
    series = np.array([fit.params[name].loc[1985:, "1922–1944"] for name in ("intercept", "slope")])
    steps, ahead = np.diff(series), np.arange(1, 11)  # 1985 is its first year with four cells
    terms = np.column_stack([np.ones(20), data.ages - 69.5])
    forecast = fit.forecast(10, drift_uncertainty=False)
    mean = series[:, -1:] + steps.mean(axis=1, keepdims=True) * ahead
    np.testing.assert_allclose(logits(forecast), terms @ mean)
    variance = np.einsum("xi,ij,xj->x", terms, np.cov(steps), terms)[:, None] * ahead
    np.testing.assert_allclose(forecast.projection.variance(), variance)


@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.parametrize("kinks", [[1943], [1940], [1934], [1939, 1941, 1943]], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_a_needless_kink_among_the_youngest_cohorts_does_little_harm(kinks, joined, seed):
    data = planted(exposure=3e4, seed=seed)
    forecast = mc.KinkedCBD(kinks, joined).fit(data).forecast(40)
    plain = mc.CBD().fit(data).forecast(40)
    np.testing.assert_allclose(forecast.rates, plain.rates, rtol=0.25)
    spread = forecast.projection.variance() / plain.projection.variance()
    assert 0.8 < spread.mean() < 2.25


def test_real_kinks_improve_the_forecast():
    whole = planted({1938: 0.04}, years=(1970, 2014), exposure=1e6)
    past, future = whole.select(years=(None, 2009)), whole.rates.loc[:, 2010:]
    kinked, plain = (
        (model.fit(past).forecast(5).rates / future - 1).std().mean()
        for model in (mc.KinkedCBD(1), mc.CBD())
    )
    assert kinked < plain / 2


@pytest.mark.parametrize("trends", ["pooled", "own"])
def test_forecast_options(data, trends):
    model = mc.KinkedCBD(list(BENDS), trends=trends)
    fit = model.fit(data)
    short, long = fit.forecast(4), fit.forecast(25)
    np.testing.assert_allclose(short.interval(), np.array(long.interval())[:, :, :4], rtol=1e-12)
    recent = model.fit(data.select(years=(1993, None))).forecast(4)
    np.testing.assert_allclose(fit.forecast(4, lookback=12).interval(), recent.interval())
    assert not np.allclose(fit.forecast(4, period_model=mc.ARIMA()).rates, short.rates, rtol=1e-4)
    assert (
        (fit.forecast(4, drift_uncertainty=False).interval()[1] < short.interval()[1]).all().all()
    )
    moved = logits(fit.forecast(4, jump_off="observed")) - logits(short)
    np.testing.assert_allclose(
        moved[2007], np.log(np.expm1(data.rates) / np.expm1(fit.rates))[2004]
    )
    assert long.indices["k1"].loc[2029] == pytest.approx(logits(long)[2029].mean())
    for refused in ({"cohort_model": mc.ARIMA()}, {"cohort_lookback": 9}):
        with pytest.raises(mc.MortcoreError, match="no cohort index"):
            fit.forecast(4, **refused)


@pytest.mark.parametrize("trends", ["pooled", "own"])
def test_excluded_last_years_are_forecast_too(data, trends):
    model = mc.KinkedCBD(list(BENDS), trends=trends)
    excluded = model.fit(data.exclude(years=[1990, 2003, 2004])).forecast(5)
    earlier = model.fit(data.exclude(years=1990).select(years=(None, 2002))).forecast(7)
    np.testing.assert_allclose(excluded.interval(), np.array(earlier.interval())[:, :, 2:])


def test_short_and_narrow_tables_forecast_or_say_why_not(data):
    for small in (data.select(years=(2002, None)), data.select(ages=(60, 62))):
        assert np.isfinite(mc.KinkedCBD(1).fit(small).forecast(5).interval()).all()
    with pytest.raises(mc.MortcoreError, match="at least 3 years"):
        mc.KinkedCBD(1).fit(data.select(years=(2003, None))).forecast(5)


def test_scenarios_have_the_forecasts_spread(data):
    forecast = mc.KinkedCBD(list(BENDS)).fit(data).forecast(6)
    paths = forecast.simulate(4_000, seed=1).rates
    lower, upper = np.array(forecast.interval(0.8))[..., None]
    assert ((paths > lower) & (paths < upper)).mean() == pytest.approx(0.8, abs=0.02)


def test_a_saved_fit_keeps_its_search(data, tmp_path):
    fit = mc.KinkedCBD(max_kinks=3, avoid=[1919], cohorts=(None, 1940)).fit(data)
    fit.save(tmp_path / "kinked.mort")
    for copy in (mc.load(tmp_path / "kinked.mort"), pickle.loads(pickle.dumps(fit))):
        assert (copy.model, copy.summary()) == (fit.model, fit.summary())
        for table in ("runners_up", "selection", "profiles"):
            assert getattr(copy, table).equals(getattr(fit, table))
        assert copy.forecast(5).rates.equals(fit.forecast(5).rates)


def test_a_bootstrap_holds_the_kinks(data):
    bootstrap = mc.KinkedCBD(2).fit(data).bootstrap(5, seed=1)
    assert bootstrap.params["slope"].shape == (5, 25, 3)
    assert np.isfinite(bootstrap.forecast(3).interval()).all()


def test_a_backtest_searches_afresh_at_each_origin(data):
    model = mc.KinkedCBD(2)
    scores = mc.backtest(data, model, origins=[1995, 2000], horizon=1, workers=1).scores
    for origin, e2 in zip(scores["origin"], scores["e2"], strict=True):
        rates = model.fit(data.select(years=(None, origin))).forecast(1).rates[origin + 1]
        assert e2 == pytest.approx(100 * (rates / data.rates[origin + 1] - 1).abs().mean())


def test_what_an_earlier_fit_remembers_changes_no_search(data):
    """It may be of fewer years, of other deaths or of another family."""
    model, past = mc.KinkedCBD(max_kinks=3), data.select(years=(None, 2000))
    cold = model.fit(past)
    for other, earlier in [
        (model, past.select(years=(None, 1999))),
        (model, past.with_deaths(past.cells.deaths + 1)),
        (mc.KinkedCBD(max_kinks=3, family="poisson-log"), past),
    ]:
        start = other.fit_quietly(earlier, cold)
        cache, warm = _this_thread.cache, model.fit_quietly(past, start)
        assert _this_thread.cache is cache
        for name, values in cold.estimates.items():
            np.testing.assert_array_equal(warm.estimates[name], values)


@pytest.mark.parametrize(
    ("smaller", "larger", "nested"),
    [
        (mc.CBD(), mc.KinkedCBD([1915]), True),
        (mc.KinkedCBD([1915]), mc.KinkedCBD([1915, 1930]), True),
        (mc.KinkedCBD([1915]), mc.KinkedCBD([1915], joined=False), True),
        (mc.KinkedCBD([1920]), mc.KinkedCBD(2), True),
        (mc.KinkedCBD([1920]), mc.KinkedCBD(2, avoid=[1920]), False),
        (mc.KinkedCBD([1920]), mc.KinkedCBD([1915, 1930]), False),
        (mc.KinkedCBD([1915], joined=False), mc.KinkedCBD([1915, 1920, 1930]), False),
        (mc.CBD(order=3), mc.KinkedCBD([1915, 1920, 1930]), False),
    ],
)
def test_only_nested_models_are_tested(data, smaller, larger, nested):
    low, high = smaller.fit(data), larger.fit(data)
    if nested:
        test = mc.likelihood_ratio_test(low, high)
        assert test.statistic == pytest.approx(2 * (high.loglik - low.loglik))
        assert test.degrees_of_freedom == high.n_params - low.n_params
        assert test.optimistic == isinstance(larger.kinks, int)
    else:
        with pytest.raises(mc.MortcoreError, match="not a special case"):
            mc.likelihood_ratio_test(low, high)


def test_the_bootstrap_repeats_the_search(data):
    """With no true kink, the chi-squared p-value is too small and the bootstrap's is fair."""
    tests = []
    for seed in range(8):
        plain = planted(ages=(60, 71), years=(1990, 2004), seed=seed)
        fits = mc.CBD().fit(plain), mc.KinkedCBD(1).fit(plain)
        tests.append(mc.likelihood_ratio_test(*fits, replicates=39, seed=seed, workers=1))
    assert np.mean([test.p_value for test in tests]) < 0.25
    assert 0.3 < np.mean([test.bootstrap_p_value for test in tests]) < 0.7
    one, two = (mc.KinkedCBD(count).fit(data) for count in (1, 2))
    assert mc.likelihood_ratio_test(one, two, replicates=19, seed=1).bootstrap_p_value == 1 / 20


@pytest.mark.parametrize("model", [mc.KinkedCBD(0), mc.KinkedCBD(2, joined=False)], ids=["0", "2"])
def test_plots(data, model):
    fit = model.fit(data.exclude(years=2004))
    assert len(fit.plot().axes[1].lines) == len(fit.kinks) + 1
    assert len(fit.plot("lines").axes) == 6
    if fit.kinks:
        assert len(fit.plot("profiles").axes) == 2
    else:
        with pytest.raises(mc.MortcoreError, match="no kinks"):
            fit.plot("profiles")
