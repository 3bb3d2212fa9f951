"""Fitting the lines for given kinks."""

import numpy as np
import pytest
from scipy.special import logit

import mortcore as mc
from mortcore.kernels._kinks import Scorer
from mortcore.models.kinked.search import years_of
from tests.models.kinked.planted import FAMILIES, planted
from tests.surfaces import synthetic, with_deaths
from tests.twins.kinks import Twin

pytestmark = [
    pytest.mark.kernel,
    pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[zero-deaths]"),
]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.parametrize(("exposure", "masked"), [(50_000, 0), (50_000, 0.4), (60, 0.2)])
def test_lines_match_a_glm_on_hinges(family, joined, exposure, masked):
    data = synthetic(3, n_years=10, exposure=exposure, masked=masked, weighted=True)
    twin, rng = Twin(data, family, joined), np.random.default_rng(0)
    plain = mc.KinkedCBD(kinks=0, family=family).fit(data)
    for count in (1, 3, 7):
        kinks = sorted(rng.choice(twin.candidates(), count, replace=False))
        fit = mc.KinkedCBD(kinks, joined, family=family).fit(data)
        gain = twin.loglik(kinks) - twin.loglik(())
        assert fit.converged
        assert fit.loglik - plain.loglik == pytest.approx(gain, abs=1e-6)
        assert fit.n_params == twin.n_params(kinks)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_kinks_is_plain_cbd(family):
    data = synthetic(masked=0.1)
    ours, plain = mc.KinkedCBD(kinks=0, family=family).fit(data), mc.CBD(family=family).fit(data)
    assert (ours.n_params, ours.loglik) == (plain.n_params, pytest.approx(plain.loglik, abs=1e-6))
    np.testing.assert_allclose(ours.params["slope"].iloc[:, 0], plain.params["k2"], atol=1e-7)
    np.testing.assert_allclose(ours.forecast(9).interval(), plain.forecast(9).interval(), rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.parametrize("exposure", [2, 30, 1_000, 1e7])
def test_bounds_are_never_below_the_gain(family, joined, exposure):
    """Also with rates above 1, masked cells, zero deaths and lines that fit badly."""
    rng = np.random.default_rng(1)
    for seed, (lift, roughness) in enumerate([(1, 0), (1, 0.3), (30, 0.1), (8, 1.5)]):
        data = synthetic(seed, 20, 11, exposure, masked=0.15, weighted=True)
        rates = lift * np.exp(np.linspace(-4, -2, 20)[:, None] + rng.normal(0, roughness, (20, 11)))
        data = data.with_deaths(rng.poisson(data.cells.exposures * rates).astype(float))
        scorer = Scorer(years_of(data, family), joined)
        sets = np.sort(rng.random((150, 28)).argsort()[:, :4] + 1).astype(np.intc)
        gains = scorer.gains(sets)
        assert (scorer.gains(sets, exact=False) >= gains - 1e-7 - 1e-12 * gains).all()
        # Where ten million lives all die, rounding hides the maximum, and the fit says so.
        assert scorer.years.converged or (family, exposure) == ("binomial-logit", 1e7)


def test_the_curvature_of_poisson_logit_changes_no_faster_than_the_bound_assumes():
    """Its deaths and its exposure each add a term whose logarithm has a slope within ±1."""
    eta = np.linspace(-12, 30, 4_001)
    rate, q = np.logaddexp(0, eta), 1 / (1 + np.exp(-eta))
    survival = np.exp(-rate)
    for curvature in (q * survival, q / rate * (q / rate - survival)):
        assert np.abs(np.diff(np.log(curvature)) / np.diff(eta)).max() <= 1


@pytest.mark.parametrize("joined", [True, False])
def test_params_are_the_lines_of_the_fitted_rates(joined):
    data = planted({1915: 0.03, 1930: -0.04}, exposure=1e9)
    fit = mc.KinkedCBD([1930, 1915], joined).fit(data)
    intercept, slope = fit.params["intercept"].loc[1992], fit.params["slope"].loc[1992]
    names = ["1901–1915", "1915–1930", "1930–1944"] if joined else ["1901–1914", "1915–1929"]
    assert list(slope.index)[: len(names)] == names
    assert slope.diff().iloc[2] == pytest.approx(0.04, abs=1e-3)
    own = np.searchsorted(fit.kinks, 1992 - data.ages, side="right")
    lines = intercept.to_numpy()[own] + slope.to_numpy()[own] * (data.ages - 69.5)
    np.testing.assert_allclose(logit(fit.q[1992]), lines)
    assert fit.params["slope"].iloc[:, 0].loc[1994:].isna().all()  # the oldest have left


def test_a_split_kinks_own_cohort_belongs_to_the_younger_line():
    data = planted(jumps={1921: 0.3})
    assert mc.KinkedCBD([1921], joined=False).fit(data).residual_variance() < 1
    assert mc.KinkedCBD([1920], joined=False).fit(data).residual_variance() > 5


@pytest.mark.parametrize("family", FAMILIES)
def test_the_genetic_solver_reaches_newtons_optimum(family):
    data = synthetic(masked=0.1, n_years=8)
    newton = mc.KinkedCBD([1934, 1935, 1940], family=family).fit(data)
    model = mc.KinkedCBD([1934, 1935, 1940], family=family, solver="genetic")
    genetic = model.fit(data)
    assert genetic.converged
    assert genetic.n_params == newton.n_params
    assert 0 < newton.loglik - genetic.loglik < 1e-5
    assert model.fit(data).loglik == genetic.loglik
    np.testing.assert_allclose(genetic.rates, newton.rates, rtol=1e-3)  # in masked cells too


def test_a_segment_without_deaths_is_reported_and_left_out_of_the_forecast():
    data = planted()
    deaths = data.deaths
    deaths.loc[60, 2004] = 0
    deaths[1990] = 0
    with pytest.warns(mc.DataWarning["zero-deaths"], match=r"21 cells .* years 1990, 2004"):
        fit = mc.KinkedCBD([1943]).fit(with_deaths(data, deaths))
    assert fit.converged
    assert fit.params["slope"].loc[1990].isna().all()
    clean = mc.KinkedCBD([1943]).fit(data).forecast(20).rates
    for jump_off in ("fitted", "observed"):
        np.testing.assert_allclose(fit.forecast(20, jump_off=jump_off).rates, clean, rtol=0.1)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[recent-shock]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[implausible-forecast]")
def test_a_cell_in_which_all_die_does_not_poison_an_observed_jump_off():
    data = planted()
    deaths = data.deaths
    deaths.loc[60, 2004] = 3 * data.exposures.loc[60, 2004]
    model = mc.KinkedCBD([1943], family="binomial-logit")
    forecast = model.fit(with_deaths(data, deaths)).forecast(3, jump_off="observed")
    np.testing.assert_allclose(forecast.rates, model.fit(data).forecast(3).rates, rtol=0.1)


def test_years_that_cannot_hold_a_line_have_no_rates():
    data = planted()
    weights = data.weights
    weights[1985] = 0
    weights.loc[61:, 1986] = 0
    fit = mc.KinkedCBD([1920]).fit(mc.Surface(data.deaths, data.exposures, weights=weights))
    assert fit.rates[1985].isna().all()
    assert fit.rates.loc[61:, 1986].isna().all()
    assert fit.rates.loc[60, 1986] == pytest.approx(data.rates.loc[60, 1986])
    assert np.isfinite(fit.forecast(5).rates).all().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kinks": 1920}, r"kinks=\[1920\]"),
        ({"kinks": -1}, "whole number"),
        ({"kinks": "two"}, "whole number"),
        ({"kinks": [1920.5]}, "A birth year in kinks"),
        ({"kinks": [1920, 1920]}, "1920 twice"),
        ({"joined": "no"}, "True or False"),
        ({"search": "greedy"}, "Choose from"),
        ({"trends": "mine"}, "Choose from"),
        ({"family": "normal"}, "Choose from"),
        ({"solver": "genetic", "joined": False}, "joined lines"),
        ({"cohorts": (1930, 1920)}, "first, last"),
        ({"cohorts": 1930}, "first, last"),
        ({"min_gap": 0}, "min_gap"),
        ({"threads": 0}, "threads"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.KinkedCBD(**settings)


def test_unsuitable_data_are_refused():
    data = planted()
    bands = mc.Surface(data.deaths.iloc[::5], data.exposures.iloc[::5])
    for model, surface, message in [
        (mc.KinkedCBD(), bands, "band of ages"),
        (mc.KinkedCBD(), data.select(ages=(60, 61)), "at least 3 weighted ages"),
        (mc.KinkedCBD(), with_deaths(data, 0 * data.deaths), "needs some deaths"),
        (mc.KinkedCBD([1944]), data, "among 1902–1943"),
        (mc.KinkedCBD(cohorts=(60, 70)), data, "no candidate"),
        (mc.KinkedCBD(4, min_gap=15), data, "no room for 4"),
        (mc.KinkedCBD(3, min_gap=20, search="sequential"), planted({1915: 0.1}), "no room"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            model.fit(surface)
