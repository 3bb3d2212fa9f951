"""TVC as a user meets it."""

import numpy as np
import pytest

import mortcore as mc
from tests.models.panels import KINDS, from_logits, noisy, straight_logits


@pytest.mark.parametrize("selection", ["average", "best", "holdout"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_fitted_model_holds_every_choice(kind, selection):
    data = noisy(kind, years=30)
    fit = mc.TVC(selection=selection).fit_quietly(data)
    assert None not in (fit.model.order, fit.model.bandwidth, fit.model.forecast_bandwidth)
    typed = eval(repr(fit.model), {"TVC": mc.TVC})
    again = typed.fit_quietly(data)
    assert again.model == fit.model
    assert again.rates.equals(fit.rates)
    assert again.bandwidth_curve.equals(fit.bandwidth_curve)
    for ours, theirs in zip(fit.forecast(9).interval(), again.forecast(9).interval(), strict=True):
        assert ours.equals(theirs)


def test_choices_follow_the_curve():
    data = noisy(ages=15, years=40)
    best, average = mc.TVC(selection="best").fit(data), mc.TVC().fit(data)
    curve = average.order_curve
    assert (best.model.order, best.model.forecast_bandwidth) == curve.stack().idxmin()
    merits = curve.loc[average.model.order] ** -2
    weights = dict(average.model.forecast_bandwidth)
    assert weights == pytest.approx((merits / merits.sum()).to_dict(), abs=5e-4)
    assert mc.TVC(3, 5, 10).fit(data).order_curve.equals(curve)


def test_the_true_order_is_found():
    noise = np.random.default_rng(3).normal(0, 0.02, (30, 40))
    assert mc.TVC().fit(from_logits(straight_logits(30, 40) + noise)).model.order == 3


def test_a_longer_selection_horizon_prefers_a_wider_bandwidth_on_a_cycle():
    logits = straight_logits(10, 60) + 0.1 * np.sin(np.arange(60) / 3)
    near, far = (mc.TVC(3, selection="best", horizon=h).fit(from_logits(logits)) for h in (1, 15))
    assert near.model.forecast_bandwidth < far.model.forecast_bandwidth


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_longer_horizon_leaves_earlier_years_alone(kind, kernel):
    fit = mc.TVC(kernel=kernel).fit_quietly(noisy(kind))
    for short, long in zip(fit.forecast(3).interval(), fit.forecast(60).interval(), strict=True):
        np.testing.assert_allclose(short, long.iloc[:, :3], rtol=1e-12)


def test_excluded_last_years_are_forecast_over():
    data = noisy(years=30)
    shocked = data.deaths
    shocked[[2008, 2009]] *= 3
    fit = mc.TVC().fit(mc.Surface(shocked, data.exposures).exclude(years=[2008, 2009]))
    shorter = mc.TVC().fit(data.select(years=(None, 2007))).forecast(7)
    assert fit.rates[[2008, 2009]].isna().all(axis=None)
    for ours, theirs in zip(fit.forecast(5).interval(), shorter.interval(), strict=True):
        np.testing.assert_allclose(ours, theirs.loc[:, 2010:], rtol=1e-10)


def test_a_gap_just_before_the_last_year_rules_out_narrow_bandwidths():
    data = noisy(years=30).exclude(years=range(2005, 2009))
    fit = mc.TVC().fit(data)
    assert fit.order_curve.columns[0] == 8
    assert np.isfinite(fit.forecast(5).rates).all(axis=None)
    with pytest.raises(mc.MortcoreError, match=r"smallest that works.* 6\.25"):
        mc.TVC(2, 8, 6).fit(data).forecast(5)
    assert np.isfinite(mc.TVC(2, 8, 6.25).fit(data).forecast(5).rates).all(axis=None)


def test_data_from_every_fifth_year():
    truth = straight_logits(10, 46)
    data = from_logits(truth[:, :41]).exclude(years=[y for y in range(1980, 2021) if y % 5])
    rates = mc.TVC(order=3).fit(data).forecast(5).rates
    np.testing.assert_allclose(rates, np.log1p(np.exp(truth[:, 41:])), rtol=1e-8)


def test_zero_deaths_are_left_out_and_said_to_be():
    data = noisy("zero deaths")
    zeros = np.count_nonzero(data.deaths == 0)
    with pytest.warns(mc.DataWarning["zero-deaths"], match=f"{zeros} cells have no deaths"):
        fit = mc.TVC().fit(data)
    masked = mc.Surface(data.deaths, data.exposures, weights=(data.deaths > 0).astype(float))
    assert fit.rates.equals(mc.TVC().fit(masked).rates)
    assert fit.errors().attrs["skipped"] == zeros


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[deaths-misfit]")
def test_a_year_and_an_age_without_deaths_still_get_rates():
    truth = straight_logits()
    logits = truth.copy()
    logits[4], logits[:, 7] = -np.inf, -np.inf
    with pytest.warns(mc.DataWarning["zero-deaths"]):
        fit = mc.TVC(order=3).fit(from_logits(logits))
    np.testing.assert_allclose(fit.rates, np.log1p(np.exp(truth)), rtol=1e-8)


@pytest.mark.parametrize(("order", "code"), [(2, "curve-beyond-data"), (12, "polynomial-strays")])
def test_extending_the_polynomial_to_ages_without_data_is_noted(order, code):
    with pytest.warns(mc.DataWarning[code]):
        mc.TVC(order).fit(noisy(ages=24).exclude(ages=range(76, 84)))


def test_age_bands_are_placed_at_their_midpoints():
    starts, widths = np.array([50, 52, 55, 60, 70]), np.array([2, 3, 5, 10, 10])
    logits = -9 + 0.1 * (starts + (widths - 1) / 2)[:, None] - 0.01 * np.arange(20)
    deaths, exposures = np.log1p(np.exp(logits)), np.ones(logits.shape)
    data = mc.Surface(deaths, exposures, ages=starts, age_widths=widths, years=range(2000, 2020))
    params = mc.TVC(order=2).fit(data).params
    np.testing.assert_allclose(params["k2"], 0.1, rtol=1e-9)
    np.testing.assert_allclose(params["slope1"], -0.01, rtol=1e-9)


def test_lookback_hides_earlier_years():
    data, model = noisy(years=30), mc.TVC(3, 5, 20)
    recent = model.fit(data.select(years=(1998, None))).forecast(6)
    for ours, theirs in zip(
        model.fit(data).forecast(6, lookback=12).interval(), recent.interval(), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_other_forecast_options_are_honoured_or_refused():
    data = noisy()
    fit = mc.TVC().fit(data)
    plain = fit.forecast(20)
    assert (fit.forecast(20, drift_uncertainty=False).interval()[1] < plain.interval()[1]).all(
        axis=None
    )
    moved = np.log(np.expm1(fit.forecast(20, jump_off="observed").rates) / np.expm1(plain.rates))
    residual = np.log(np.expm1(data.rates[1998]) / np.expm1(fit.rates[1998]))
    np.testing.assert_allclose(moved[2010], residual, atol=1e-10)
    for option, value in [
        ("period_model", mc.RandomWalk()),
        ("cohort_model", mc.ARIMA()),
        ("cohort_lookback", 10),
    ]:
        with pytest.raises(mc.MortcoreError, match=option):
            fit.forecast(5, **{option: value})


@pytest.mark.parametrize(
    "settings",
    [
        {"order": 0},
        {"order": 2.5},
        {"bandwidth": -1},
        {"bandwidth": float("nan")},
        {"bandwidth": True},
        {"forecast_bandwidth": "wide"},
        {"forecast_bandwidth": (5, 10)},
        {"forecast_bandwidth": ()},
        {"kernel": "box"},
        {"leave_out": "cohort"},
        {"selection": "aic"},
        {"horizon": 0},
    ],
    ids=str,
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(mc.MortcoreError, match=next(iter(settings))):
        mc.TVC(**settings)


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (mc.TVC(), noisy(years=4), "at least 5 years"),
        (mc.TVC(order=10), noisy(), "10 or more ages"),
        (mc.TVC(9, leave_out="age"), noisy(), "one age left out"),
        (mc.TVC(2, 5, 5), noisy(years=1), "No bandwidth"),
        (mc.TVC(selection="holdout", horizon=18), noisy(), "Holding out 18"),
        (mc.TVC(), from_logits(np.full((5, 9), -np.inf)), "deaths"),
    ],
)
def test_too_little_data_is_refused(model, data, words):
    with pytest.raises(mc.MortcoreError, match=words):
        model.fit(data)


@pytest.mark.parametrize(("ages", "years"), [(1, 5), (2, 5), (3, 8), (40, 6)])
def test_the_smallest_surfaces_fit_and_forecast(ages, years):
    lower, upper = mc.TVC().fit(noisy(ages=ages, years=years)).forecast(3).interval()
    assert ((lower > 0) & (lower < upper) & (upper < 10)).all(axis=None)
