"""What a fit of the age-period-cohort models reports, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mortcore as mc
from tests.expected import ignoring
from tests.surfaces import synthetic, with_deaths

DATA = synthetic(2, 15, 20).clip_cohorts(2)


def test_lee_carter_parameters_meet_their_constraints_and_give_the_rates():
    fit = mc.LeeCarter(2).fit(DATA)
    p = fit.params
    assert [p["b1"].sum(), p["b2"].sum()] == pytest.approx([1, 1])
    assert [p["k1"].sum(), p["k2"].sum()] == pytest.approx([0, 0], abs=1e-10)
    assert [p["k1"] @ p["k2"], p["b1"] @ p["b2"]] == pytest.approx([0, 0], abs=1e-9)
    rebuilt = p["a"].to_numpy()[:, None] + np.outer(p["b1"], p["k1"]) + np.outer(p["b2"], p["k2"])
    np.testing.assert_allclose(np.log(fit.rates), rebuilt)


@pytest.mark.parametrize(
    ("model", "degree"),
    [(mc.APC(), 1), (mc.M6(), 1), (mc.M7(), 2), (mc.M8(110), 0), (mc.Plat(), 2)],
    ids=repr,
)
def test_cohort_constraints_hold(model, degree):
    effect = model.fit(DATA).params["g"]
    assert effect.isna().tolist() == [True] * 2 + [False] * 30 + [True] * 2
    cohorts = effect.dropna().index.to_numpy() - 1940.0
    assert np.abs(np.polyfit(cohorts, effect.dropna(), degree)).max() < 1e-10


@pytest.mark.parametrize(
    ("named", "own"),
    [
        (mc.APC(), mc.GAPC(["constant"], "constant")),
        (mc.M7("poisson-log"), mc.GAPC(["constant", lambda x: x, np.square], "constant", False)),
        (mc.M8(99, "poisson-log"), mc.GAPC(["constant", lambda x: x], lambda x: 99 - x, False)),
        (mc.RenshawHaberman(), mc.GAPC(cohort="constant", detrend_degree=1)),
    ],
    ids=["apc", "m7", "m8", "rh"],
)
def test_own_terms_need_no_constraints(named, own):
    theirs, ours = named.fit(DATA), own.fit(DATA)
    assert ours.n_params == theirs.n_params
    pd.testing.assert_frame_equal(ours.rates, theirs.rates, rtol=1e-6)
    pd.testing.assert_frame_equal(ours.forecast(9).rates, theirs.forecast(9).rates, rtol=1e-5)


def test_criteria_and_residuals_follow_their_definitions():
    data = synthetic(1, exposure=150)
    fit = mc.CBD().fit(data)
    deaths, expected = data.deaths.to_numpy(), (data.exposures * fit.rates).to_numpy()
    loglik = stats.poisson.logpmf(deaths, expected).sum()
    assert fit.loglik == pytest.approx(loglik)
    assert fit.deviance == pytest.approx(2 * (stats.poisson.logpmf(deaths, deaths).sum() - loglik))
    assert (fit.aic, fit.bic) == pytest.approx((64 - 2 * loglik, 32 * np.log(192) - 2 * loglik))
    pearson = (deaths - expected) / np.sqrt(expected)
    np.testing.assert_allclose(fit.residuals("pearson"), pearson)
    assert fit.residual_variance() == pytest.approx(pearson.var(ddof=1))
    error = 100 * (expected[deaths > 0] / deaths[deaths > 0] - 1)
    wanted = error.mean(), np.abs(error).mean(), np.sqrt(np.mean(error**2))
    assert tuple(fit.errors()) == pytest.approx(wanted)
    assert fit.errors().attrs["skipped"] == (deaths == 0).sum() > 0
    assert f"skipping {(deaths == 0).sum()} cells" in fit.summary()


@pytest.mark.parametrize("family", ["poisson-log", "poisson-logit", "binomial-logit"])
def test_deviance_residuals_square_to_the_deviance(family):
    fit = mc.LeeCarter(family=family).fit(synthetic(1, exposure=500, masked=0.1, weighted=True))
    assert np.nansum(fit.residuals() ** 2) == pytest.approx(fit.deviance)


@pytest.mark.parametrize("line", ["Age 63", "Year 2004"])
@ignoring("implausible-forecast")
def test_a_line_with_no_deaths_is_named_and_leaves_the_rest_exact(line):
    axis, label = line.lower().split()
    data, label = synthetic(), int(label)
    deaths = data.deaths
    deaths.loc[(label, slice(None)) if axis == "age" else (slice(None), label)] = 0
    with pytest.warns(mc.DataWarning["no-estimate"], match=f"{line} has no deaths"):
        fit = mc.LeeCarter().fit(with_deaths(data, deaths))
    without = mc.LeeCarter().fit_quietly(data.exclude(**{f"{axis}s": [label]}))
    assert fit.converged
    assert fit.loglik == pytest.approx(without.loglik)
    pd.testing.assert_frame_equal(fit.rates, without.rates.fillna(0.0), rtol=1e-5)
    whole = mc.LeeCarter().fit(data).forecast(10).rates
    pd.testing.assert_frame_equal(fit.forecast(10).rates, whole, rtol=0.1)


def test_age_bands_suit_period_models_but_not_cohort_terms():
    data = synthetic(n_ages=20)
    banded = mc.Surface(*(t.groupby(t.index // 5 * 5).sum() for t in (data.deaths, data.exposures)))
    slopes = (mc.CBD().fit(surface).params["k2"] for surface in (banded, data))
    np.testing.assert_allclose(*slopes, rtol=0.04)
    with pytest.raises(mc.MortcoreError, match="band of ages mixes cohorts"):
        mc.M6().fit(banded)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: mc.LeeCarter().fit(synthetic(n_years=2)), "at least 3 years .* there are 2"),
        (lambda: mc.M7().fit(synthetic(n_ages=3)), "at least 5 ages .* there are 3"),
        (lambda: mc.CBD().fit(synthetic(masked=1)), "at least 2 ages .* there are 0"),
        (lambda: mc.CBD().fit(DATA.deaths), "fitted to a Surface, not a DataFrame"),
        (lambda: mc.CBD(family="normal"), "family is 'normal'"),
        (lambda: mc.LeeCarter(0), "components is 0"),
        (lambda: mc.RenshawHaberman(cohort_trend="no"), "True or False"),
        (lambda: mc.M8("old"), "pivot_age is 'old'"),
        (lambda: mc.GAPC([], level=False), "no terms"),
        (lambda: mc.GAPC([[1, 2]]).fit(DATA), "each of the 15 ages"),
        (lambda: mc.GAPC([np.log, lambda x: np.log(x * x)]).fit(DATA), "combination"),
    ],
)
def test_bad_requests_are_refused(attempt, message):
    with pytest.raises(mc.MortcoreError, match=message):
        attempt()


def test_compare_ranks_by_bic():
    fits = [model.fit(DATA) for model in (mc.CBD(), mc.LeeCarter(), mc.LeeCarter(2))]
    table = mc.compare(fits)
    assert table["bic"].tolist() == sorted(fit.bic for fit in fits)
    assert table.loc["LeeCarter 2", "n_params"] == fits[2].n_params


def test_compare_keeps_different_cells_and_distributions_apart():
    fits = {
        "all": mc.CBD().fit(DATA),
        "fewer": mc.CBD().fit(DATA.exclude(years=2010)),
        "binomial": mc.CBD(family="binomial-logit").fit(DATA),
    }
    with pytest.warns(
        mc.DataWarning["incomparable-fits"], match="all against fewer against binomial"
    ):
        assert mc.compare(fits)["group"].tolist() == [1, 2, 3]


def test_the_likelihood_ratio_agrees_with_its_bootstrap_under_the_null():
    truth = mc.CBD().fit(synthetic())
    deaths = np.random.default_rng(1).poisson(truth.rates * truth.data.exposures)
    data = with_deaths(truth.data, pd.DataFrame(deaths, truth.data.ages, truth.data.years))
    smaller, larger = mc.CBD().fit(data), mc.CBD(3).fit(data)
    test = mc.likelihood_ratio_test(smaller, larger, replicates=1000, seed=1)
    assert test.p_value == pytest.approx(stats.chi2.sf(smaller.deviance - larger.deviance, 16))
    assert test.bootstrap_p_value == pytest.approx(test.p_value, abs=0.05)
    assert not test.optimistic


def test_the_likelihood_ratio_needs_nested_models():
    lc, apc, rh = (m().fit(DATA) for m in (mc.LeeCarter, mc.APC, mc.RenshawHaberman))
    assert mc.likelihood_ratio_test(lc, rh).degrees_of_freedom == 28
    assert mc.likelihood_ratio_test(apc, rh).degrees_of_freedom == 14
    assert mc.likelihood_ratio_test(mc.CBD().fit(DATA), mc.M8().fit(DATA)).optimistic
    for pair, message in [
        ((lc, apc), "not a special case"),
        ((rh, lc), "smaller model first"),
        ((lc, mc.M7().fit(DATA)), "same family"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            mc.likelihood_ratio_test(*pair)


def test_a_labelled_loading_goes_by_age():
    data, hinge = synthetic(), {age: max(age - 65, 0) for age in range(80, 49, -1)}
    in_order = mc.GAPC(period=["constant", [hinge[age] for age in data.ages]]).fit(data)
    for loading in (hinge, pd.Series(hinge)):
        assert mc.GAPC(period=["constant", loading]).fit(data).loglik == in_order.loglik
    with pytest.raises(mc.MortcoreError, match="lacks ages 70–71"):
        mc.GAPC(period=[pd.Series(1.0, range(60, 70))]).fit(data)
