"""Each rule of the pooling, on made-up forecasts whose pooled result has a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mortcore.models.groups.pooling import OwnForecast, pool

AGES, PAST, AHEAD = np.arange(60.0, 80), 15, np.arange(100)
BASE = np.log(0.01) + 0.05 * (AGES - 60)
PLENTY = 1e12


def own(level=0.0, change=-0.02, deaths=PLENTY, sex=None, country="", observed=0.0):
    """A forecast with this yearly `change`, after `deaths` a year `observed` above the fit."""
    log_rates = (BASE + level)[:, None] + np.r_[-0.02 * np.arange(-PAST, 0), change * AHEAD]
    counts = np.full((len(AGES), PAST), deaths / len(AGES))
    exposures = counts / np.exp(log_rates[:, :PAST] + observed)
    return OwnForecast(AGES, log_rates, np.array([counts, exposures]), sex, country)


def pooled(**group):
    return {name: each.log_rates for name, each in pool(group, AGES, 0.7).items()}


def crowd(**settings):
    return {f"usual{n}": own(country=str(n), **settings) for n in range(9)}


@pytest.mark.parametrize(("deaths", "credibility"), [(PLENTY, 1), (3000, 0.75), (1000, 0.5)])
def test_a_departure_is_scaled_by_credibility_and_halves_in_ten_years(deaths, credibility):
    group = crowd() | {"fast": own(change=-0.05, deaths=deaths)}
    rates = pooled(**group)
    departure = np.diff(rates["fast"] - rates["usual0"])
    common = pool(group, AGES, 0.7)["fast"].final_change[5]
    at_first = credibility * (-0.05 - common) - (-0.02 - common)
    assert_allclose(departure[5], at_first * 0.5 ** (AHEAD[1:] / 10), atol=1e-6)


def test_a_sexs_departure_from_the_group_is_scaled_and_fades_too():
    rates = pooled(a=own(change=-0.03, deaths=3000, sex="male"), b=own(deaths=3000, sex="female"))
    assert_allclose(np.diff(rates["a"] - rates["b"])[5], -0.0075 * 0.5 ** (AHEAD[1:] / 10))


def test_a_sex_with_few_of_the_deaths_takes_the_trend_of_the_rest():
    rates = pooled(nation=own(sex="male"), scheme=own(change=-0.05, deaths=100))
    assert np.diff(rates["scheme"])[5, -1] == pytest.approx(-0.02, abs=2e-4)


def test_the_common_trend_is_a_median_weighted_by_credibility():
    def last_change(**others):
        return np.diff(pooled(a=own(), b=own(), **others)["a"])[5, -1]

    assert last_change(odd=own(change=0.04)) == pytest.approx(-0.02, abs=5e-4)
    tiny = {str(n): own(change=0.04, deaths=10) for n in range(3)}
    assert last_change(**tiny) == pytest.approx(-0.02, abs=5e-4)


@pytest.mark.parametrize(("gap", "share"), [(0.2, 1), (-0.2, 0.25)])
def test_a_laggards_gap_closes_and_a_leaders_a_quarter_as_fast(gap, share):
    result = pool(crowd() | {"odd": own(gap)}, AGES, 0.7)
    gaps = result["odd"].log_rates - result["usual0"].log_rates
    diversity = 1 - sum(each.weight**2 for each in result.values())
    speed = share * diversity * (0.012 + 0.075 * np.exp(BASE))
    assert_allclose(-np.log(gaps[:, 20] / gaps[:, 0]) / 20, speed, rtol=0.35)
    assert np.log(gaps[-1, 20] / gaps[-1, 0]) < 1.04 * np.log(gaps[0, 20] / gaps[0, 0])


def test_a_gap_to_one_large_country_does_not_close():
    rates = pooled(nation=own(), scheme=own(0.3, deaths=10))
    gaps = rates["scheme"] - rates["nation"]
    assert_allclose(gaps[:, -1], gaps[:, 0], rtol=0.03)


def test_a_gap_is_smoothed_over_age_the_more_the_fewer_its_deaths():
    zigzag = 0.1 * (-1) ** AGES

    def kept(deaths):
        return (
            pool(crowd() | {"odd": own(zigzag, deaths=deaths)}, AGES, 0.7)["odd"].gap @ zigzag / 0.2
        )

    assert kept(100) < 0.05 < 0.3 < kept(3000) < 0.6 < 0.85 < kept(PLENTY)


def test_a_thin_populations_gap_is_that_of_its_recent_deaths():
    def gap(deaths):
        return pool(crowd() | {"odd": own(deaths=deaths, observed=0.2)}, AGES, 0.7)[
            "odd"
        ].gap.mean()

    assert gap(25) == pytest.approx(0.2, abs=0.04)
    assert gap(25_000) == pytest.approx(0, abs=0.001)


def test_men_keep_a_quarter_of_their_excess_over_the_women_of_their_country():
    def excess(country):
        men, women = own(0.2, -0.06, sex="male", country=country), own(sex="female", country="A")
        return np.subtract(*pooled(men=men, women=women).values())

    assert_allclose(excess("A").min(axis=1), 0.05, rtol=1e-3)
    assert excess("B").min() < -0.2


def test_a_level_pulls_the_common_one_less_once_it_is_beyond_the_radius():
    def pull(level):
        return pool(crowd() | {"odd": own(level)}, AGES, 0.7)["usual0"].gap.mean()

    assert pull(-0.3) == pytest.approx(0.03, rel=0.01)
    assert pull(-1.4) < 0.4 * pull(-0.3)
