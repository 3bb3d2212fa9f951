import runpy
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc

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
    np.testing.assert_allclose(forecast.loc[103:, 2039], fit.rates.loc[103:, 2019])


def test_ages_under_90_with_many_deaths_are_left_as_blended(hmd):
    data = hmd("USA", "male").select(ages=(70, 100), years=(1995, 2019))
    ruled, plain = (mc.Ensemble(age_rules=on).fit(data).forecast(30).rates for on in (True, False))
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
    assert not forecast.doubts()


def test_a_cohort_with_high_mortality_leaves_no_dip_behind_it(hmd):
    data = hmd("RUS", "male").select(ages=(40, 80), years=(1990, None))
    ruled, plain = (mc.Ensemble(age_rules=on).fit(data).forecast(10).rates for on in (True, False))
    assert np.diff(ruled, axis=0).min() == 0 > np.diff(plain, axis=0).min()


@pytest.mark.filterwarnings("ignore::mortcore.DataWarning")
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
