"""Finding shock years, setting them aside, and the warning where they are kept."""

import warnings

import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels._series import standardised_rises
from mortcore.projection.shocks import recent_shocks
from tests.surfaces import synthetic


def with_excess(excess, seed=0):
    """Forty years to 2039 that improve by 1.5% a year, with the `excess` of some years."""
    ages, years = np.arange(60, 80), np.arange(2000, 2040)
    rng = np.random.default_rng(seed)
    period = -0.015 * (years - 2000) + rng.normal(0, 0.01, len(years))
    rates = np.exp(0.1 * ages[:, None] - 10.5 + period) * [1 + excess.get(t, 0) for t in years]
    return mc.Surface(rng.poisson(1e5 * rates), np.full(rates.shape, 1e5), ages=ages, years=years)


def shocked(year, factor, seed=0):
    return with_excess({year: factor - 1}, seed)


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(5))
def test_rises_match_numpy(seed):
    data = synthetic(seed, masked=0.2, weighted=True).exclude(years=[2003, 2015], ages=61)
    deaths, exposures = (plane * data.cells.weights for plane in data.cells[:2])
    standard = deaths.sum(axis=1) / exposures.sum(axis=1).clip(1e-300)
    known = np.flatnonzero(deaths.sum(axis=0))
    levels = np.log(deaths.sum(axis=0)[known] / (standard @ exposures)[known])
    columns, rises = standardised_rises(*data.cells)
    assert columns == known.tolist()
    np.testing.assert_allclose(rises, np.diff(levels), atol=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_only_a_recent_rise_is_found(seed):
    assert recent_shocks(shocked(2039, 1.3, seed)) == [2039]
    assert recent_shocks(shocked(2037, 1.3, seed)) == [2037]
    assert recent_shocks(shocked(2035, 1.3, seed)) == []
    assert recent_shocks(shocked(2039, 0.7, seed)) == []
    assert recent_shocks(shocked(2039, 1.0, seed)) == []


def test_years_without_weight_are_stepped_over():
    assert recent_shocks(shocked(2038, 1.3).exclude(years=2038)) == []
    assert recent_shocks(shocked(2036, 1.3).exclude(years=[2035, 2038, 2039])) == [2036]


def test_too_few_years_say_nothing():
    assert recent_shocks(shocked(2039, 1.3).select(years=(2035, None))) == []


@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.TVC(), mc.Ensemble(shocks=None)], ids=repr)
def test_a_forecast_warns_unless_the_year_is_excluded(hmd, model):
    data = hmd("USA", "male").select(ages=(50, 89), years=(1960, 2020))
    with pytest.warns(mc.DataWarning["recent-shock"], match="2020") as caught:
        model.fit(data).forecast(1)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        model.fit(data.exclude(years=2020)).forecast(10)


def test_a_year_that_the_model_excluded_itself_is_not_warned_of(hmd):
    data = hmd("USA", "male").select(ages=(50, 89), years=(1960, 2020))
    with warnings.catch_warnings(record=True, action="always") as caught:
        mc.CohortLeeCarter(outliers=[2020]).fit(data).forecast(10)
    assert not [warning for warning in caught if "leap" in str(warning.message)]


PANDEMIC = {2036: 0.17, 2037: 0.2, 2038: 0.1}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("excess", "expected"),
    [
        ({}, ()),
        (PANDEMIC, (2036, 2037, 2038)),
        ({2039: 0.1}, (2039,)),
        ({2039: -0.2}, ()),
        ({2015: 0.25, 2025: 0.05}, (2015,)),
        (dict.fromkeys(range(2015, 2021), 1.0), tuple(range(2015, 2021))),
        (dict.fromkeys(range(2036, 2040), 0.15), (2036, 2037, 2038, 2039)),
        (dict.fromkeys(range(2035, 2040), 0.15), ()),
        (dict.fromkeys(range(2020, 2040), 1.0), ()),
        (dict.fromkeys(range(2034, 2040), 0.08) | {2034: 0.3, 2035: 0.05}, (2034,)),
    ],
    ids=[
        *("calm", "pandemic", "last year", "fall", "long ago", "war"),
        *("step, too soon to tell", "step", "huge step", "peak on a step"),
    ],
)
def test_planted_shocks_are_found_and_lasting_changes_are_not(excess, expected, seed):
    assert mc.find_shocks(with_excess(excess, seed)) == expected


@pytest.mark.parametrize("seed", range(5))
def test_a_shock_that_builds_up_is_found(seed):
    found = mc.find_shocks(with_excess({2037: 0.05, 2038: 0.09, 2039: 0.13}, seed))
    assert {2038, 2039} <= set(found) <= {2037, 2038, 2039}


def test_a_lucky_year_of_a_small_population_starts_no_shock(hmd):
    data = hmd("LUX", "female", folder="hmd-2025").select(ages=(50, 89), years=(1970, 2019))
    assert mc.find_shocks(data) == ()


def test_the_finding_depends_on_neither_the_calendar_nor_the_axis():
    data = with_excess(PANDEMIC)
    earlier = mc.Surface(*data.cells[:2], ages=data.ages, years=data.years - 137)
    assert mc.find_shocks(earlier) == (1899, 1900, 1901)
    assert mc.find_shocks(data.rearrange("cohort")) == (2036, 2037, 2038)


def test_pandemics_and_wars_are_found_and_russias_rise_comes_back(hmd):
    assert mc.find_shocks(hmd("POL", "male", folder="hmd-2025")) == (2020, 2021, 2022)
    for country in ("NLD", "FRATNP"):  # where the oldest ages make calm years scatter most
        assert {2020, 2021, 2022} <= set(mc.find_shocks(hmd(country, "female", folder="hmd-2025")))
    assert set(range(1914, 1919)) <= set(mc.find_shocks(hmd("FRATNP", "male")))
    for sex in ("female", "male"):
        russia = hmd("RUS", sex).select(ages=(50, 89))
        assert mc.find_shocks(russia.select(years=(None, 1994))) == (1993, 1994)
        assert mc.find_shocks(russia.select(years=(None, 2000))) == mc.find_shocks(russia) == ()


@pytest.mark.parametrize("shocks", ["auto", range(2036, 2039)])
def test_a_forecaster_sets_them_aside_directly_and_in_a_backtest(shocks):
    data, forecaster = with_excess(PANDEMIC), mc.Forecaster(mc.LeeCarter(), shocks=shocks)
    past = data.select(years=(None, 2038))
    with warnings.catch_warnings(record=True, action="always") as caught:
        rates = forecaster.forecast(past, 1).rates
    assert ["2036–2038" in str(each.message) for each in caught] == [True] * (shocks == "auto")
    assert rates.equals(mc.LeeCarter().fit(past.exclude(years=PANDEMIC)).forecast(1).rates)
    scores = mc.backtest(data, forecaster, origins=[2030, 2038], horizon=1, workers=1).scores
    by_hand = 100 * (rates[2039] / data.rates[2039] - 1).abs().mean()
    assert scores.e2.iloc[1] == pytest.approx(by_hand)
    assert scores.status.eq("ok").all()


def test_the_ensemble_sets_them_aside_says_so_and_can_be_overruled(tmp_path):
    data = with_excess(PANDEMIC).select(years=(2015, 2038))
    with pytest.warns(mc.DataWarning["shock-years"], match="2036–2038"):
        fit = mc.Ensemble().fit(data)
    assert fit.shocks == (2036, 2037, 2038)
    assert "2036–2038" in fit.summary()
    fit.save(tmp_path / "fit.mort")
    by_hand = mc.Ensemble(shocks=None).fit(data.exclude(years=PANDEMIC))
    with warnings.catch_warnings(action="error"):
        for same in (fit, mc.load(tmp_path / "fit.mort"), fit.refit(data)):
            for options in ({}, {"jump_off": "observed"}):
                ours, theirs = (each.forecast(9, **options).rates for each in (same, by_hand))
                np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert by_hand.shocks == ()
    with pytest.warns(mc.DataWarning["shock-years-absent"], match="2202"):
        assert mc.Ensemble(shocks=[2202, 2037]).fit(data).shocks == (2037,)

    joined = np.log(np.hstack([fit.rates.loc[:, 2035:], fit.forecast(1).rates]))
    np.testing.assert_allclose(np.diff(joined, 2), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (mc.LeeCarter(), (2020,)),
        (mc.Ensemble(), (2020,)),
        (mc.Ensemble(shocks=[2037]), (2020, 2037)),
        (mc.PooledEnsemble(), (2020,)),
        (mc.LiLee(), (2020,)),
    ],
    ids=repr,
)
def test_a_forecasters_years_replace_the_search_and_are_saved(model, expected, tmp_path):
    group = {name: with_excess(PANDEMIC, seed) for seed, name in enumerate("ab")}
    fit = mc.Forecaster(model, 25, shocks=[2020]).fit_quietly(
        group if model.fits_group else group["a"]
    )
    fit.save(tmp_path / "fit.mort")
    for same in (fit, mc.load(tmp_path / "fit.mort")):
        same = same["a"] if model.fits_group else same
        seen = same.period_view()[0]
        assert same.shock_years == expected == tuple(seen.years[~seen.cells.weights.any(axis=0)])


@pytest.mark.parametrize("model", [mc.CBD(), mc.Ensemble(), mc.Ensemble(shocks=None)], ids=repr)
def test_years_that_are_found_are_noted_once(model):
    with pytest.warns(mc.DataWarning["shock-years"]) as caught:
        fit = mc.Forecaster(model, shocks="auto").forecast(with_excess(PANDEMIC), 1).past
    assert fit.shock_years == (2036, 2037, 2038)
    assert (
        [note.code for note in fit.notes]
        == [each.message.code for each in caught]
        == ["shock-years"]
    )
    assert mc.CBD().fit(with_excess(PANDEMIC)).shock_years == ()


@pytest.mark.parametrize("shocks", ["2020", "", True, [2020.5], 0.5])
def test_bad_shocks_are_refused(shocks):
    with pytest.raises(mc.MortcoreError, match="shocks is"):
        mc.Ensemble(shocks=shocks)
    with pytest.raises(mc.MortcoreError, match="shocks is"):
        mc.Forecaster(mc.CBD(), shocks=shocks)
