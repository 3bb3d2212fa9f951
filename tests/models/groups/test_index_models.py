"""Li–Lee, common age effect and product–ratio, against references and plain twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from tests.models.groups.populations import AGES, YEARS, ignoring, population, two_countries

GROUP = two_countries()

# Log-likelihoods from MultiMoMo's fit_li_lee, and m(65, 2047) from an independent NumPy prototype.
# That has no cap on the AR(1) coefficient, which DEUTW and FRATNP reach.
LI_LEE = {
    "BEL": (-10204.90803, 0.006927558465),
    "CHE": (-8955.42655, 0.005412215285),
    "DEUTW": (-16431.56692, None),
    "FRATNP": (-14488.10834, None),
    "GBRTENW": (-17521.5241, 0.006147520534),
    "NLD": (-10035.56971, 0.006370666014),
    "SWE": (-9352.275952, 0.005477999803),
}


@pytest.fixture
def seven(hmd):
    return {code: hmd(code, "male").select(ages=(50, 89), years=(1970, 2017)) for code in LI_LEE}


def test_li_lee_matches_the_reference_and_caps_an_explosive_index(seven):
    with pytest.warns(mc.DataWarning["persistence-capped"], match="^DEUTW, FRATNP: "):
        fit = mc.LiLee().fit(seven)
    assert fit.loglik == pytest.approx(-86989.3796, abs=0.001)
    assert fit["BEL"].params["B1"][65] == pytest.approx(0.176878131, rel=1e-6)
    assert fit["BEL"].params["k1"][2017] == pytest.approx(0.2066998424, rel=1e-5)
    forecasts = fit.forecast(600)
    for code, (loglik, rate) in LI_LEE.items():
        assert fit[code].loglik == pytest.approx(loglik, abs=0.001)
        assert rate is None or forecasts[code].rates.loc[65, 2047] == pytest.approx(rate, rel=1e-6)
        assert abs(forecasts[code].indices["k1"].diff().iloc[-1]) < 1e-5


@pytest.mark.parametrize(
    ("components", "loglik", "n_params", "rate"),
    [(1, -96915.20367, 648, 0.01284623555), (2, -82503.21648, 1014, 0.01328292653)],
)
def test_common_age_effect_matches_a_prototype(seven, components, loglik, n_params, rate):
    fit = mc.CommonAgeEffect(components).fit(seven)
    assert (fit.loglik, fit.n_params) == (pytest.approx(loglik, abs=0.001), n_params)
    assert fit["BEL"].rates.loc[65, 2017] == pytest.approx(rate, rel=1e-6)


@ignoring("recent-shock")
def test_product_ratio_is_near_the_demography_package(hmd):
    """Its coherentfdm selects ARIMA and ARFIMA models for the scores, so the match is loose."""
    sexes = {
        s: hmd("GBRTENW", s).select(ages=(0, 99), years=(1950, 2017)) for s in ("male", "female")
    }
    fit = mc.ProductRatio().fit(sexes)
    fitted = [0.004354833515, 0.0004767445108, 0.01168427771, 0.4475120932]
    assert_allclose(fit["male"].rates.loc[[0, 20, 65, 99], 2017], fitted, rtol=0.02)
    ahead = [each.rates.loc[65, 2047] for each in fit.forecast(30).values()]
    assert_allclose(ahead, [0.007577089543, 0.004298302591], rtol=0.05)


def test_product_ratio_is_two_truncated_svds():
    def truncated(logs):
        mean = logs.mean(axis=1, keepdims=True)
        left, sizes, right = np.linalg.svd(logs - mean, full_matrices=False)
        return mean + left[:, :2] * sizes[:2] @ right[:2]

    logs = np.log([data.rates for data in GROUP.values()])
    product = logs.mean(axis=0)
    for own, fit in zip(logs, mc.ProductRatio(2).fit(GROUP).values(), strict=True):
        assert_allclose(np.log(fit.rates), truncated(product) + truncated(own - product))


def test_common_age_effect_of_copies_is_lee_carter_in_fit_and_forecast():
    data = GROUP["A male"]
    ours, theirs = mc.CommonAgeEffect(2).fit({"a": data, "b": data})["a"], mc.LeeCarter(2).fit(data)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-6)
    assert_allclose(ours.forecast(20).interval(), theirs.forecast(20).interval(), rtol=1e-5)
    loadings = np.array([ours.params["b1"], ours.params["b2"]])
    assert_allclose(loadings @ loadings.T, np.eye(2), atol=1e-12)


def test_next_years_scenarios_have_the_covariance_of_past_changes():
    fit = mc.CommonAgeEffect(1).fit(GROUP)
    changes = [np.diff(np.log(each.rates.loc[65])) for each in fit.values()]
    paths = fit.forecast(1, drift_uncertainty=False).simulate(40_000, seed=1)
    simulated = [np.log(each.rates[5, 0]) for each in paths.values()]
    assert_allclose(np.cov(simulated), np.cov(changes), rtol=0.04)


def test_a_departures_variance_is_that_of_its_autoregression():
    wandering = np.exp(0.1 * np.sin(YEARS / 2))
    group = GROUP | {"C male": population(7, "C", "male", excess=wandering, exposure=2e4)}
    fit = mc.LiLee().fit(group)["C male"]
    common, own = fit.params["K1"].to_numpy(), fit.params["k1"].to_numpy()
    phi, intercept = np.polyfit(own[:-1], own[1:], 1)
    steps = np.diff(common) - np.diff(common).mean(), own[1:] - intercept - phi * own[:-1]
    walk = fit.params["B1"][65] * steps[0] / np.sqrt(len(own) - 2)
    fading = fit.params["b1"][65] * steps[1] / np.sqrt(len(own) - 3)
    variance = sum(walk @ walk + phi ** (2 * lag) * fading @ fading for lag in range(10))
    forecast = fit.forecast(10, drift_uncertainty=False)
    reach = np.log(forecast.interval(0.6826894921370859)[1] / forecast.rates).loc[65, 2024]
    assert reach == pytest.approx(np.sqrt(variance))


def test_li_lee_has_a_trend_for_each_sex_unless_that_pools_nothing():
    def trends(fit):
        return len({each.params["K1"].iloc[-1] for each in fit.values()})

    assert trends(mc.LiLee().fit(GROUP)) == 2
    assert trends(mc.LiLee(by_sex=False).fit(GROUP)) == 1
    couple = mc.LiLee().fit({key: GROUP[key] for key in ("A male", "A female")})
    assert (trends(couple), couple.model) == (1, mc.LiLee(by_sex=False))


@ignoring("persistence-capped")
def test_the_common_trend_goes_on_along_its_slope_for_a_population_with_later_years():
    group = GROUP | {"B male": GROUP["B male"].select(years=(None, 2010))}
    trend = mc.LiLee().fit(group)["A male"].params["K1"]
    assert_allclose(trend.diff().loc[2011:], (trend[2010] - trend[1990]) / 20)


def test_li_lee_gives_no_index_to_a_population_too_thin_for_one():
    with pytest.warns(mc.DataWarning["no-own-index"], match="^thin: "):
        fit = mc.LiLee().fit(GROUP | {"thin": population(3, sex="male", exposure=10.0)})
    assert fit.converged
    assert not fit["thin"].params["k1"].any()


@pytest.mark.parametrize("model", [mc.LiLee(), mc.CommonAgeEffect(), mc.ProductRatio()])
def test_other_ages_are_refused_with_the_remedy(model):
    with pytest.raises(mc.MortcoreError, match=r"^odd: .* same ages.* PooledEnsemble"):
        model.fit(GROUP | {"odd": population(1, ages=AGES + 1)})


def test_too_few_shared_years_or_ages_are_refused():
    with pytest.raises(mc.MortcoreError, match="shared years, but has 0"):
        mc.LiLee().fit({"a": population(1), "b": population(2, years=YEARS - 30)})
    narrow = {key: data.select(ages=(60, 61)) for key, data in GROUP.items()}
    for model in (mc.CommonAgeEffect(), mc.ProductRatio()):
        with pytest.raises(mc.MortcoreError, match="ages"):
            model.fit(narrow)


@ignoring("persistence-capped")
@pytest.mark.parametrize("model", [mc.LiLee(), mc.ProductRatio(2)])
def test_a_short_population_follows_the_trend_and_leaves_the_others_alone(model):
    short = population(7, "C", "male", years=YEARS[-8:], drift=-0.04)
    with pytest.warns(mc.DataWarning["not-in-trend"], match="^short: .* 1990–2014"):
        after = model.fit(GROUP | {"short": short}).forecast(20)
    for name, forecast in model.fit(GROUP).forecast(20).items():
        assert_allclose(after[name].interval(), forecast.interval(), rtol=1e-6)
    assert_allclose(after["short"].indices["K1"], after["A male"].indices["K1"].loc[2007:])


@ignoring("persistence-capped")
def test_a_trend_that_drops_many_of_a_populations_years_says_so():
    short = {name: population(n, years=YEARS[-10:]) for n, name in enumerate("ab")}
    with pytest.warns(mc.DataWarning["years-not-shared"], match="^long: .* 2005–2014"):
        mc.LiLee().fit(short | {"long": population(3)})


@ignoring("persistence-capped")
@ignoring("implausible-forecast")
def test_product_ratio_is_right_on_average_over_small_towns():
    ages = np.arange(100)
    shape = 0.004 / (1 + ages) ** 3 + 1e-4 + 3e-5 * np.exp(0.097 * ages)
    truth = shape[:, None] * np.exp(-0.015 * (YEARS - 2014))
    lives = 130 * np.exp(-truth.cumsum(axis=0))  # about 10,000
    rng = np.random.default_rng(1)
    towns = {
        str(n): mc.Surface(rng.poisson(lives * truth), lives, ages=ages, years=YEARS)
        for n in range(40)
    }
    rates = np.array([fit.rate_array for fit in mc.ProductRatio().fit(towns).values()])
    assert rates[:, 1:15].mean() / truth[1:15].mean() == pytest.approx(1, abs=0.25)
    years_lived = [np.exp(-each.cumsum(axis=-2)).sum(axis=-2).mean() for each in (rates, truth)]
    assert np.subtract(*years_lived) == pytest.approx(0, abs=0.2)
