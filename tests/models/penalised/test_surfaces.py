"""PSpline and WhittakerHenderson. The figures are from R's MortalitySmooth 2.3.4 and WH 2.0.0."""

import subprocess
import sys

import numpy as np
import pytest

import mortcore as mc
from tests.surfaces import synthetic
from tests.twins import penalised as twin

DATA = synthetic(2, n_ages=14, n_years=21)
REFERENCE = {
    "A": ("GBRTENW", 50, 89, 1970),
    "B": ("GBRTENW", 0, 99, 1950),
    "C": ("ISL", 30, 89, 1970),
}


@pytest.fixture
def males(hmd):
    def read(name):
        code, youngest, oldest, first = REFERENCE[name]
        return hmd(code, "male").select(ages=(youngest, oldest), years=(first, 2017))

    return read


def errors_of(forecast):
    return np.log(forecast.interval(0.95)[1] / forecast.rates) / 1.959963985


@pytest.mark.parametrize(
    ("name", "model", "deviance", "dimension", "last_rate"),
    [
        ("A", mc.PSpline(smoothing=(10, 100)), 6694.843652, 86.29304354, 0.1582310059),
        ("B", mc.PSpline(smoothing=(1e-3, 10**1.5)), 24566.32347, 261.5814205, 0.4501125381),
        ("C", mc.PSpline(smoothing=(100, 1000)), 2450.01781, 16.55537969, 0.170912586),
        ("A", mc.WhittakerHenderson(smoothing=(1e3, 1e4)), 4803.290934, 456.9067592, 0.1578423586),
    ],
)
def test_fixed_smoothing_matches_r(males, name, model, deviance, dimension, last_rate):
    fit = model.fit(males(name))
    assert (fit.deviance, fit.n_params) == pytest.approx((deviance, dimension))
    assert fit.rates.iloc[-1, -1] == pytest.approx(last_rate)


def test_errors_and_extensions_match_r(males):
    fit = mc.PSpline(smoothing=(10, 100)).fit(males("A"))
    assert fit.standard_errors.loc[89, 2017] == pytest.approx(0.006759433371)
    # R adds two idle columns before the first year, which move its forecast a little.
    forecast, theirs = fit.forecast(30), [0.004466965985, 0.01116333202, 0.08279299398]
    assert forecast.rates.loc[[50, 65, 89], 2047].tolist() == pytest.approx(theirs, rel=1e-4)
    assert errors_of(forecast).loc[65, 2047] == pytest.approx(0.3099966692)
    forecast = mc.WhittakerHenderson(smoothing=(1e3, 1e4)).fit(males("A")).forecast(30)
    assert forecast.rates.loc[89, 2027] == pytest.approx(0.139367695)
    assert errors_of(forecast).loc[65, 2027] == pytest.approx(0.0725843682)


def test_overdispersion_matches_r(males):
    """R leaves the dispersion out of its smoothing, and stops when that moves by under 0.1%."""
    smoothing = 3.891365038 * np.array([1000, 10**2.5])
    fit = mc.PSpline(smoothing=smoothing, overdispersion=True).fit(males("A"))
    assert (fit.dispersion, fit.n_params) == pytest.approx((3.891365038, 41.69638459), rel=1e-3)
    plain = mc.PSpline(smoothing=smoothing).fit(males("A")).standard_errors
    np.testing.assert_allclose(fit.standard_errors, plain * fit.dispersion**0.5)
    assert 35 < mc.PSpline(overdispersion=True).fit(males("A")).n_params < 45


@pytest.mark.parametrize(("name", "theirs"), [("A", 7317.44127), ("B", 26874.69525)])
def test_the_bic_is_no_higher_than_rs(males, name, theirs):
    fit = mc.PSpline(infant=False).fit(males(name))
    assert fit.deviance + np.log(fit.n_obs) * fit.n_params < theirs + 1e-5


@pytest.mark.parametrize(
    ("name", "order", "theirs"),
    [("A", 2, 2531.439906), ("A", 3, 2873.264076), ("C", 2, 1241.114063)],
)
def test_the_likelihood_is_no_lower_than_rs(males, name, order, theirs):
    data = males(name)
    chosen = mc.WhittakerHenderson(order).fit(data).model.smoothing
    scorer = twin.Twin(data.cells, order=(order, order), factorise=twin.banded_cholesky)
    assert theirs - 1e-3 < scorer.laml(chosen) < theirs + 1e-6


@pytest.mark.parametrize("penalty", ["period", "cohort"])
def test_a_forecast_within_reach_is_a_fit_with_empty_years(penalty):
    smoothing, reach = (3.0, 20.0), 12
    fit = mc.PSpline((3, 5), smoothing, penalty, reach).fit(DATA)
    labels = DATA.years if penalty == "period" else DATA.cohorts
    shifts = (DATA.ages[-1] - DATA.ages) * (penalty == "cohort")
    longer = np.arange(labels[0], labels[-1] + reach + 1)
    across = twin.splines(labels, 5, extra=9)(longer)
    cells, rows = np.zeros((3, 14, len(longer))), np.arange(14)[:, None]
    cells[:, rows, shifts[:, None] + np.arange(21)] = DATA.cells
    joint = twin.Twin(cells, twin.splines(DATA.ages, 3)(DATA.ages), across[:, across.any(axis=0)])
    joint.fit(smoothing)
    forecast, future = fit.forecast(reach), (rows, shifts[:, None] + 21 + np.arange(reach))
    np.testing.assert_allclose(np.log(forecast.rates), joint.table(joint.log_rates)[future], 1e-8)
    np.testing.assert_allclose(errors_of(forecast) ** 2, joint.variances()[future], 1e-6)


def test_beyond_its_reach_each_age_keeps_its_slope_and_widens():
    forecast = mc.WhittakerHenderson(smoothing=(50, 400), reach=4).fit(DATA).forecast(20)
    np.testing.assert_allclose(np.diff(np.log(forecast.rates), 2)[:, 2:], 0, atol=1e-10)
    # Second differences of variance 1 / λ add up to a variance whose third differences are 2 / λ.
    # Over all ages that comes twice: for the level, and for the tilt.
    np.testing.assert_allclose(np.diff((errors_of(forecast) ** 2).sum(), 3)[4:], 4 / 400, 1e-6)


@pytest.mark.parametrize("model", [mc.PSpline, mc.WhittakerHenderson])
def test_infancy_and_the_accident_hump_survive_a_forecast(model):
    ages, years = np.arange(45)[:, None], np.arange(15 + 20)
    curve = 3e-4 / (1 + ages) + 6e-4 * np.exp(-(((ages - 21) / 7) ** 2)) + 4e-5 * np.exp(ages / 11)
    rates = (curve + 5e-3 * (ages == 0)) * np.exp(-0.02 * years)
    exposures = np.full((45, 15), 3e6)
    data = mc.Surface(rates[:, :15] * exposures, exposures, ages=range(45), years=range(2000, 2015))
    fit = model().fit(data)
    assert (fit.model.infant, fit.model.keep_shape) == (True, True)
    np.testing.assert_allclose(fit.forecast(20).rates, rates[:, 15:], rtol=0.08)
    np.testing.assert_allclose(fit.rates.loc[0], rates[0, :15], rtol=1e-6)


@pytest.mark.parametrize("model", [mc.PSpline(), mc.WhittakerHenderson()])
def test_a_plane_is_recovered_in_uneven_bands_and_through_missing_years(model):
    ages, widths = np.array([0, 1, *range(5, 60, 5)]), np.array([1, 4, *[5] * 11])
    rates = np.exp(0.07 * (ages + (widths - 1) / 2)[:, None] - 8 - 0.02 * np.arange(20))
    data = mc.Surface(1e5 * rates[:, :15], np.full((13, 15), 1e5), ages=ages, years=range(15))
    fit = model.fit(data.exclude(years=[4, 5, 13, 14]))
    np.testing.assert_allclose(np.hstack([fit.rates, fit.forecast(5).rates]), rates, 1e-6)


def test_a_bootstrap_does_not_count_the_error_of_estimation_twice():
    fit = mc.WhittakerHenderson(smoothing=(1e3, 1e9)).fit(DATA)
    ratios = errors_of(fit.bootstrap(100, seed=1, workers=1).forecast(2)) / errors_of(
        fit.forecast(2)
    )
    assert 0.7 < ratios.mean(axis=None) < 1.1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: mc.PSpline(segments=(0, 3)), "segments is 0"),
        (lambda: mc.PSpline(smoothing=(1, np.nan)), "smoothing is nan"),
        (lambda: mc.WhittakerHenderson(order=9), "order is 9"),
        (lambda: mc.PSpline(infant=True).fit(DATA), "needs age 0"),
        (lambda: mc.PSpline().fit(DATA.select(years=(2000, 2001))), "three years"),
        (lambda: mc.PSpline().fit(DATA).forecast(5, lookback=10), "does not apply"),
        (lambda: mc.WhittakerHenderson(smoothing=(9, 0)).fit(DATA).forecast(5), "no smoothing"),
    ],
)
def test_bad_requests_are_refused(attempt, message):
    with pytest.raises(mc.MortcoreError, match=message):
        attempt()


def test_fitting_and_forecasting_need_no_scipy():
    program = (
        "import sys, mortcore as mc\n"
        "data = mc.demo(1).popitem()[1].select(ages=(60, 75))\n"
        "for model in mc.PSpline, mc.WhittakerHenderson, mc.APCI, mc.ClassicLeeCarter:\n"
        "    model().fit(data).forecast(5)\n"
        "assert 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
