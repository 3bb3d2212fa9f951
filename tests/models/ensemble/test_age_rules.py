import runpy
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc
from mortcore.models.ensemble.improvement import Improvement

CHECKS = Path(__file__).parents[3] / "python/examples/ensemble_checks.py"
AGES, YEARS = np.arange(70, 111), np.arange(1990, 2020)


def kannisto(years):
    """Improving by 2% a year up to age 89, and by less and less up to 103."""
    pace = np.interp(AGES, (89, 103), (0.02, 0))[:, None]
    return np.exp(-pace * (years - 1990)) / (1 + np.exp(11.5 - 0.115 * AGES[:, None]))


@pytest.mark.parametrize("seed", range(3))
def test_a_small_population_recovers_the_curve_beyond_its_data(seed):
    rates = kannisto(YEARS)
    exposures = 2000 * np.exp(-rates.cumsum(axis=0))
    deaths = np.random.default_rng(seed).poisson(rates * exposures)
    fit = mc.Ensemble().fit_quietly(mc.Surface(deaths, exposures, ages=AGES, years=YEARS))
    forecast = fit.forecast(20).rates
    assert "Closed ages" in fit.summary()
    np.testing.assert_allclose(forecast, kannisto(forecast.columns.to_numpy()), rtol=0.25)
    assert (
        (forecast[2039] / fit.rates[2019]).loc[103:].between(0.9, 1.02).all()
    )  # A few years' gain.
    np.testing.assert_allclose(forecast.loc[103:, 2039], forecast.loc[103:, 2038], rtol=1e-4)


def population(ages, lives, seed=0, effect=0.0):
    """Thirty years of a Gompertz curve that improves by 2% a year."""
    log_rates = 0.09 * ages[:, None] - 10.3 - 0.02 * (YEARS - 1990) + effect
    deaths = np.random.default_rng(seed).poisson(lives * np.exp(log_rates))
    return mc.Surface(deaths, np.full(deaths.shape, lives), ages=ages, years=YEARS)


def with_and_without_rules(data, members=None):
    return (mc.Ensemble(members, age_rules=on).fit_quietly(data) for on in (True, False))


def test_improvement_fades_among_the_oldest_whatever_their_trend():
    ruled, plain = with_and_without_rules(population(np.arange(80, 111), 1e6))
    ruled, plain = (np.log(fit.forecast(30).rates).diff(axis=1)[2049] for fit in (ruled, plain))
    share = ruled / plain
    np.testing.assert_allclose(share[[82, 86, 110]], [1, 1, 0], atol=0.03)
    assert 0.3 < share[96] < 0.7


def test_intervals_narrow_among_the_oldest():
    data = population(np.arange(70, 105), 1e6).select(years=(2015, None))  # Too short to calibrate.
    ruled, plain = with_and_without_rules(data)
    shares = ruled.params["deviations"] / plain.params["deviations"]
    np.testing.assert_allclose(shares.loc[[75, 103]], [[1, 1, 1], [1, 0.5, 0.2]])


@pytest.mark.parametrize(("revision", "pace"), [(1, 1.7), (2, 2.2)])
def test_the_young_are_believed_to_improve_fastest(revision, pace):
    data = population(np.arange(60), 1e6).select(years=(2017, None))  # Too short to overrule that.
    (part,) = mc.Ensemble([Improvement()], revision=revision).fit_quietly(data).parts
    np.testing.assert_allclose(part.params["long_run"][[0, 59]], [0.015 * pace, 0.015], atol=0.003)


def test_tvc_keeps_the_cells_without_deaths():
    ruled, plain = with_and_without_rules(population(np.arange(50, 80), 500), [mc.TVC()])
    assert [note.code for note in plain.parts[0].notes] == ["zero-deaths"]
    assert not ruled.parts[0].notes


def test_ages_with_few_deaths_are_graduated():
    fits = with_and_without_rules(population(np.arange(20, 40), 1e5), [mc.LeeCarter()])
    ruled, plain = (np.diff(np.log(fit.rates[2019]), 2).std() for fit in fits)
    assert ruled < plain / 5


def test_rates_do_not_fall_with_age_from_forty():
    ages = np.arange(30, 60)
    data = population(ages, 1e7, effect=0.3 * np.isin(ages, [35, 50])[:, None])
    ruled, plain = (fit.forecast(1).rates[2020] for fit in with_and_without_rules(data))
    assert plain[51] < plain[50]
    assert ruled[51] == ruled[50]
    assert ruled[36] < ruled[35]


@pytest.mark.parametrize(("top", "closed"), [(85, 85), (100, None)])
def test_only_a_wide_open_group_is_closed_by_a_curve(top, closed):
    data = population(np.arange(70, top + 1), 1e5)
    data = mc.Surface(data.deaths, data.exposures, open_ended=True)
    ruled, plain = (fit.forecast(1) for fit in with_and_without_rules(data))
    assert (ruled.projection.close_from, plain.projection.close_from) == (closed, None)


def test_the_first_revision_leaves_ages_under_90_with_many_deaths_as_blended(hmd):
    data = hmd("USA", "male").select(ages=(70, 100), years=(1995, 2019))
    ruled, plain = (
        mc.Ensemble(age_rules=on, revision=1).fit(data).forecast(30).rates for on in (True, False)
    )
    np.testing.assert_allclose(ruled.loc[:89], plain.loc[:89], rtol=1e-12)
    assert not np.isclose(ruled.loc[90:], plain.loc[90:]).any()


@pytest.mark.parametrize(
    ("code", "sex", "years"),
    [
        ("LUX", "male", (1970, 2008)),
        ("ISL", "female", (2014, None)),
        ("LUX", "female", (2018, None)),
    ],
)
def test_a_whole_file_of_a_tiny_population_gives_a_sound_table(hmd, code, sex, years):
    fit = mc.Ensemble().fit_quietly(hmd(code, sex, folder="hmd-2025").select(years=years))
    forecast = fit.forecast(30)
    slopes = np.diff(np.log(forecast.rates.loc[40:]), axis=0)
    assert slopes.min() > 0
    assert abs(np.diff(slopes, axis=0)).max() < 0.05
    assert forecast.rates.loc[110].between(0.6, 1).all()
    assert 19 < forecast.life_expectancy(65, cohort=1960) < 26
    assert not forecast.notes


def test_a_cohort_with_high_mortality_leaves_no_dip_behind_it(hmd):
    data = hmd("RUS", "male").select(ages=(40, 80), years=(1990, None))
    ruled, plain = (mc.Ensemble(age_rules=on).fit(data).forecast(10).rates for on in (True, False))
    assert np.diff(ruled, axis=0).min() == 0 > np.diff(plain, axis=0).min()


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[shock-years]")
def test_the_documented_checks_hold_on_one_country_each(data_dir):
    checks = runpy.run_path(str(CHECKS))
    pandemic = checks["pandemic"](mc.Ensemble(), ["USA"])
    assert max(pandemic[f"E2 from {year}"] for year in range(2019, 2023)) < 5.4
    assert pandemic["largest move"] < 0.35
    oldest = checks["oldest_ages"](mc.Ensemble(), ["GBR_NP"])
    assert oldest["expected / actual from 1989"] == pytest.approx(1, abs=0.05)
    assert oldest["log error from 1989"] < 0.1


def test_a_wide_open_group_gives_way_to_the_closure(hmd):
    data = hmd("JPN", "female").select(years=(1995, 2019))
    whole, grouped, plain = (
        model.fit_quietly(data.select(ages=(60, top))).forecast(1).life_expectancy(65, cohort=1960)
        for model, top in (
            (mc.Ensemble(), "110+"),
            (mc.Ensemble(), "90+"),
            (mc.Ensemble(age_rules=False), "90+"),
        )
    )
    assert abs(grouped - whole) < (plain - whole) / 3
