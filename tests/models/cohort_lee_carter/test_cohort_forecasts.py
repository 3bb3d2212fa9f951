import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.report.cohort_plots import PLOTS
from tests.expected import ignoring
from tests.models.cohort_lee_carter.synthetic import AGES, LAST_YEAR, cohorts


@pytest.fixture(scope="module", params=[(1, False), (1, True), (2, False)], ids=str)
def fit(request):
    components, period_effect = request.param
    data = cohorts(components=components, shocks={1990: 0.4})
    return mc.CohortLeeCarter(components, period_effect).fit(data)


def variances(forecast, source):
    drivers = [driver for driver in forecast.projection.drivers if driver.source == source]
    return sum(driver.variance(forecast.horizon) for driver in drivers)


def test_a_forecast_reads_the_completed_cohorts_and_their_errors(fit):
    forecast = fit.forecast(20)
    assert forecast.years[0] == LAST_YEAR + 1
    ahead = np.arange(LAST_YEAR + 1 - 1935, 95)
    cells = ahead - 55, np.arange(len(ahead))
    np.testing.assert_allclose(forecast.rates.to_numpy()[cells], fit.rates.loc[ahead, 1935])
    np.testing.assert_allclose(
        1.959964 * np.sqrt(variances(forecast, "parameter")[cells]),
        np.log(fit.interval()[1] / fit.rates).loc[ahead, 1935],
        rtol=1e-6,
    )
    np.testing.assert_allclose(forecast.cohort_rates(1935), fit.rates[1935])


def test_later_cohorts_follow_a_random_walk():
    fit = mc.CohortLeeCarter(outliers=[]).fit(cohorts())
    a, b, k = fit.params.values()
    forecast = fit.forecast(10, cohort_lookback=21)
    steps = forecast.years - AGES[:, None] - 1944
    index = k[1944] + steps * (k[1944] - k[1924]) / 20
    expected = a.to_numpy()[:, None] + b.to_numpy()[:, None] * index
    np.testing.assert_allclose(np.log(forecast.rates.to_numpy())[steps > 0], expected[steps > 0])
    drift = (b.to_numpy()[:, None] * steps.clip(0)) ** 2 * k.loc[1924:].diff().var() / 20
    np.testing.assert_allclose(variances(forecast, "drift"), drift)
    pd.testing.assert_series_equal(forecast.indices["k1"].loc[:1944], k, check_index_type=False)


def test_years_to_come_are_as_erratic_as_recent_ones():
    zigzag = {year: 0.02 * (-1) ** year for year in range(1955, 2015)}
    for shocks, step in ((zigzag, 0.04), ({}, 0.0)):
        fit = mc.CohortLeeCarter(outliers=[]).fit(cohorts(lives=1e6, shocks=shocks))
        oldest = variances(fit.forecast(4), "process")[-1]
        np.testing.assert_allclose(np.sqrt(oldest / [1, 2, 3, 4]), step, atol=0.003)


def test_a_longer_horizon_changes_nothing_earlier(fit):
    short, long = fit.forecast(3), fit.forecast(70)
    for one, other in zip(short.interval(), long.interval(), strict=True):
        np.testing.assert_allclose(one, other.iloc[:, :3])
        assert np.isfinite(other).all(axis=None)


def test_each_option_is_honoured_or_refused(fit):
    plain = fit.forecast(10)
    of_cohorts = [{"cohort_lookback": 10}, {"cohort_model": mc.ARIMA()}, {"jump_off": "observed"}]
    of_years = [{"lookback": 10}, {"period_model": mc.ARIMA()}]
    for options in of_cohorts + of_years:
        if options in of_years and not fit.model.period_effect:
            with pytest.raises(mc.MortcoreError, match="no period effect"):
                fit.forecast(10, **options)
        else:
            assert not np.allclose(fit.forecast(10, **options).rates, plain.rates)
    narrower = fit.forecast(10, drift_uncertainty=False)
    assert narrower.interval()[1].iloc[0, -1] < plain.interval()[1].iloc[0, -1]


def test_scenarios_have_the_intervals_spread(fit):
    forecast = fit.forecast(10)
    paths = np.asarray(forecast.simulate(2_000, seed=1, workers=1).rates)
    spread = np.log(forecast.interval()[1] / forecast.rates) / 1.959964
    np.testing.assert_allclose(np.log(paths).std(axis=-1), spread, rtol=0.08)


def test_a_bootstrap_replaces_the_hessians_errors_and_does_not_add_to_them():
    fit = mc.CohortLeeCarter(smoothing=(0, 0), outliers=[]).fit(cohorts())
    hessian, resampled = (
        np.log(upper / lower).loc[75:, 2015]
        for lower, upper in (by.forecast(1).interval() for by in (fit, fit.bootstrap(200, seed=1)))
    )
    assert (resampled / hessian).mean() == pytest.approx(1, abs=0.15)


def test_a_saved_fit_does_all_that_the_original_did(fit, tmp_path):
    fit.save(tmp_path / "cohorts.mort")
    loaded = mc.load(tmp_path / "cohorts.mort")
    assert loaded.model == fit.model
    assert loaded.summary() == fit.summary()
    for read in (
        lambda each: each.life_expectancy(),
        lambda each: each.smoothing_scores,
        lambda each: each.outlier_scores,
        lambda each: each.forecast(5).interval()[0],
    ):
        pd.testing.assert_frame_equal(read(loaded), read(fit))


@pytest.mark.parametrize("period_effect", [False, True])
@pytest.mark.parametrize(
    "gap", [{"years": [2013, 2014]}, {"cohorts": [1930, 1944]}, {"ages": [55, 70, 94]}], ids=str
)
@pytest.mark.parametrize("smoothing", [(0, 0), None])
@ignoring("no-estimate", "unseen-ages")
def test_gaps_leave_the_forecast_whole(gap, period_effect, smoothing):
    model = mc.CohortLeeCarter(1, period_effect, smoothing, outliers=[])
    data = cohorts(lives=1e6)
    forecast = model.fit(data.exclude(**gap)).forecast(10)
    np.testing.assert_allclose(forecast.rates, model.fit(data).forecast(10).rates, rtol=0.15)
    assert np.isfinite(forecast.interval()[1]).all(axis=None)


@pytest.mark.parametrize("by", ["cohort", "year"])
@ignoring("missing-cells", "rearranged")
def test_a_backtest_sees_nothing_after_its_origin(by):
    data = cohorts(lives=1e6).rearrange(by)
    models = {"cohort": mc.CohortLeeCarter(), "lc": mc.LeeCarter()}
    scores = mc.backtest({"synthetic": data}, models, origins=[2000, 2004], horizon=5).scores
    assert (scores["status"] == "ok").all()
    errors = scores.groupby("model", observed=True)["e2"].mean()
    assert errors["cohort"] < errors["lc"]

    forecast = models["cohort"].fit(data.select(years=(None, 2004))).forecast(1)
    observed = data.rearrange("year").rates[2005]
    first = scores.query("model == 'cohort' and origin == 2004 and horizon == 1")
    assert first["e2"].item() == pytest.approx(
        100 * (forecast.rates[2005] / observed - 1).abs().mean(), rel=1e-4
    )


@pytest.mark.parametrize("kind", PLOTS)
@ignoring("flagged-cohorts")
def test_plots_show_data(kind):
    fit = mc.CohortLeeCarter(grid=[0, 1e4]).fit(cohorts(shocks={1990: 0.4}, last_year=2001))
    figure = PLOTS[kind](fit)
    figure.draw_without_rendering()
    assert all(axes.has_data() for axes in figure.axes)
