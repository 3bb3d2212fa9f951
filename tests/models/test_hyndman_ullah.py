"""Hyndman–Ullah against dense algebra, a bounded least-squares solver and known structure."""

import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels import _spline
from mortcore.models.hyndman_ullah import _roughness
from tests.expected import ignoring
from tests.models.panels import KINDS, from_logits, noisy
from tests.twins import smoothing as twin

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("seed", range(12))
def test_spline_has_the_best_penalty_and_is_the_constrained_optimum(seed):
    random = np.random.default_rng(seed)
    count = random.integers(5, 40)
    ages = random.integers(0, 60) + np.cumsum(random.integers(1, 4, count)).astype(float)
    weights = random.uniform(5, 500, (3, count)) * (random.random((3, count)) > 0.15)
    weights[:, 1:4] += 1
    values = np.sin(ages / 5) + ages / 20 + random.normal(0, 0.1, weights.shape)
    (bands, grid), start = _roughness(ages.tobytes()), random.integers(0, count)
    curves, penalties, rough = np.empty(values.shape), np.empty(3), twin.roughness(ages)
    assert _spline.smooth(values, weights, bands, grid, start, curves, penalties)
    for y, w, curve, penalty in zip(values, weights, curves, penalties, strict=True):
        scores = twin.mallows_cp(y, w, rough, grid * w.mean())
        assert penalty == pytest.approx(grid[np.argmin(scores)] * w.mean())
        np.testing.assert_allclose(
            curve, twin.rising_spline(y, w, rough, penalty, start), atol=1e-7
        )
        assert (np.diff(curve[start:]) >= 0).all()


def test_curves_never_fall_after_the_given_age():
    hump = -3 - ((np.arange(20.0)[:, None] - 12) / 8) ** 2 - 0.01 * np.arange(10)
    steps = mc.HyndmanUllah(1).fit(from_logits(hump)).smoothed_rates.diff()
    assert (steps.loc[66:] >= 0).all(axis=None)
    assert (steps.loc[79] == 0).all()
    free = mc.HyndmanUllah(1, rising_from=None).fit(from_logits(hump)).smoothed_rates.diff()
    assert (free.loc[79] < 0).all()


@pytest.mark.parametrize(("method", "keep"), [("classical", 1.0), ("weighted", 0.9)])
@pytest.mark.parametrize("kind", KINDS)
@ignoring("missing-cells", "zero-deaths")
def test_components_are_the_singular_vectors_of_the_smooth_curves(kind, method, keep):
    fit = mc.HyndmanUllah(2, method).fit(noisy(kind, ages=14))
    curves = np.log(fit.smoothed_rates.dropna(axis=1))
    weights = keep ** (curves.columns[-1] - curves.columns.to_numpy())
    mean = np.average(curves, axis=1, weights=weights)[:, None]
    vectors, values, _ = np.linalg.svd((curves - mean) * np.sqrt(weights))
    expected = mean + vectors[:, :2] @ vectors[:, :2].T @ (curves.to_numpy() - mean)
    np.testing.assert_allclose(np.log(fit.rates[curves.columns]), expected, atol=1e-9)
    np.testing.assert_allclose(fit.variance_explained, (values**2 / sum(values**2))[:2], rtol=1e-8)
    params = fit.params
    rebuilt = params["a"] + params["b1"] * params["k1"][1990] + params["b2"] * params["k2"][1990]
    np.testing.assert_allclose(rebuilt, np.log(fit.rates[1990]), rtol=1e-12)


def test_smoothing_removes_noise():
    truth = np.exp(-9 + 0.09 * np.arange(50, 90)[:, None] - 0.02 * np.arange(30))
    deaths = np.random.default_rng(0).poisson(truth * 5000)
    data = mc.Surface(deaths, np.full(truth.shape, 5000), ages=range(50, 90), years=range(30))
    smooth = mc.HyndmanUllah().fit(data).smoothed_rates
    assert (
        np.abs(smooth / truth - 1).mean(axis=None)
        < np.abs(data.rates / truth - 1).mean(axis=None) / 2
    )


@ignoring("recent-shock")
def test_robust_method_ignores_outlying_years_even_the_last():
    data = noisy(ages=30, years=40)
    deaths = data.deaths
    deaths.loc[62:68, [1995, 1996, 2019]] *= 4
    shocked = mc.Surface(deaths, data.exposures)
    robust = mc.HyndmanUllah(2, "robust", rising_from=None).fit(shocked)
    assert robust.outlying_years == [1995, 1996, 2019]
    without = mc.HyndmanUllah(2, rising_from=None).fit(shocked.exclude(years=[1995, 1996, 2019]))
    for ours, theirs in zip(
        robust.forecast(5).interval(), without.forecast(5).interval(), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert mc.HyndmanUllah(2, "robust").fit(data).outlying_years == []


@pytest.mark.parametrize("lookback", [None, 8])
def test_each_score_continues_with_its_own_drift(lookback):
    fit = mc.HyndmanUllah(3).fit(noisy().exclude(years=1998))
    forecast, span = fit.forecast(4, lookback=lookback), (lookback or 18) - 1
    logs = np.log(fit.rates)
    expected = logs[1997] + 5 * (logs[1997] - logs[1997 - span]) / span
    np.testing.assert_allclose(np.log(forecast.rates[2002]), expected, rtol=1e-10)
    assert forecast.indices["k2"].loc[:1997].equals(fit.params["k2"].loc[:1997])


@pytest.mark.parametrize("kind", KINDS)
@ignoring("curve-beyond-data", "missing-cells", "zero-deaths")
def test_intervals_widen_and_do_not_depend_on_the_horizon(kind):
    fit = mc.HyndmanUllah().fit(noisy(kind))
    lower, upper = fit.forecast(40).interval()
    assert (np.diff(upper / lower, axis=1) > 0).all()
    np.testing.assert_allclose(fit.forecast(3).interval()[1], upper.iloc[:, :3], rtol=1e-12)


def test_index_options_are_honoured_or_refused():
    fit = mc.HyndmanUllah(2).fit(noisy())
    ours = fit.forecast(5, period_model=mc.ARIMA()).indices["k2"].loc[1999:]
    alone = mc.ARIMA().project(fit.params["k2"].to_numpy()[None], 5).mean[0]
    np.testing.assert_allclose(ours, alone, rtol=1e-12)
    assert not np.allclose(ours, fit.forecast(5).indices["k2"].loc[1999:])
    with pytest.raises(mc.MortcoreError, match="cohort_lookback"):
        fit.forecast(5, cohort_lookback=5)


def test_zero_deaths_and_long_extensions_are_noted():
    with pytest.warns(mc.DataWarning["zero-deaths"], match="cells have no deaths"):
        mc.HyndmanUllah().fit(noisy("zero deaths"))
    with pytest.warns(
        mc.DataWarning["curve-beyond-data"], match="In 1980–1981, 1997–1998 the youngest or oldest"
    ):
        mc.HyndmanUllah().fit(noisy(ages=20).clip_cohorts(6))


@pytest.mark.parametrize(
    "settings",
    [{"order": 0}, {"method": "pca"}, {"decay": 1}, {"decay": 0.2}, {"rising_from": -1}],
    ids=str,
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(mc.MortcoreError, match=next(iter(settings))):
        mc.HyndmanUllah(**settings)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (noisy(ages=5), "at least 6 ages"),
        (noisy(years=6), "7 years"),
        (noisy().clip_cohorts(7), "have deaths in 1980, 1998"),
    ],
)
def test_too_little_data_is_refused(data, words):
    with pytest.raises(mc.MortcoreError, match=words):
        mc.HyndmanUllah().fit(data)


def test_it_is_close_to_rs_demography(hmd):
    """Version 2.0, with random walks for the scores. Its splines and components differ a little."""
    fit = mc.HyndmanUllah().fit(hmd("GBRTENW", "male").select(ages=(0, 99), years=(1950, 2017)))
    ages = [0, 20, 65, 99]
    fitted = [0.004373185304, 0.0004360626803, 0.01189845761, 0.4514947047]
    forecast = [0.00170146726, 0.000264465101, 0.007104924561, 0.3835294258]
    np.testing.assert_allclose(fit.rates.loc[ages, 2017], fitted, rtol=0.02)
    np.testing.assert_allclose(fit.forecast(30).rates.loc[ages, 2047], forecast, rtol=0.035)
