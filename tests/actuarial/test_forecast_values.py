import warnings

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.handmade import Handmade, kannisto
from tests.twins import valuation as twin


@pytest.fixture(scope="module")
def forecast():
    return Handmade().forecast(5)


def lifetime(age, year):
    ages = np.arange(age, max(age, 120) + 1)
    return kannisto(np.minimum(ages, 120), year - age + ages)


def test_a_cohort_joins_past_and_future_and_extends_the_horizon(forecast):
    rates = forecast.cohort_rates(1945)
    assert list(rates.index) == list(range(60, 90))
    np.testing.assert_allclose(rates, lifetime(60, 2005)[:30], rtol=1e-13)
    assert forecast.cohort_rates(1920).index[0] == 70
    assert forecast.horizon == 5


def test_tables_are_closed_year_by_year(forecast):
    table = forecast.life_table(cohort=1945)
    np.testing.assert_allclose(table.m, lifetime(60, 2005), rtol=1e-11)
    assert forecast.life_expectancy(65, cohort=1945) == pytest.approx(table.e[65], rel=1e-13)
    for year in (2000, 2040):
        table = forecast.life_table(year=year)
        np.testing.assert_allclose(table.m, kannisto(np.arange(60, 121), year), rtol=1e-11)
        assert forecast.life_expectancy(year=year) == pytest.approx(table.e[60], rel=1e-13)


@pytest.mark.parametrize(("age", "year"), [(65, 2012), (60, 1995), (97, 2020), (123, 2012)])
def test_values_follow_the_cohort(forecast, age, year):
    rates, forces = lifetime(age, year), np.log1p([0.03])
    value = forecast.annuity(age, year, interest=0.03)
    assert value == pytest.approx(twin.annuity(rates, forces), rel=1e-11)
    assert forecast.insurance(age, year, interest=0.03) == pytest.approx(1 - value * 0.03 / 1.03)
    terms = {"deferral": 3, "term": 10, "frequency": 4}
    assert forecast.annuity(age, year, interest=0.03, timing="immediate", **terms) == pytest.approx(
        twin.annuity(rates, forces, due=False, **terms), rel=1e-11
    )


@pytest.mark.parametrize("closure", ["kannisto", "gompertz", "constant", "truncate"])
def test_every_closure_accounts_for_every_life(forecast, closure):
    assert forecast.insurance(65, interest=0, closure=closure) == 1
    continuous = forecast.annuity(65, interest=0, frequency="continuous", closure=closure)
    table = forecast.life_table(cohort=1947, closure=closure)
    assert continuous == pytest.approx(table.e[65], rel=1e-12)


def test_a_book_adds_its_lives(forecast):
    ages, amounts = [70, 65, 70, 95], [1_000, 2_500, 400, 50]
    singly = [forecast.annuity(age, interest=0.02) for age in ages]
    book = forecast.annuity(ages, amount=amounts, interest=0.02)
    assert book == pytest.approx(np.dot(singly, amounts), rel=1e-13)


def test_a_yield_curve_discounts_at_its_spot_rates(forecast):
    spots = np.linspace(0.01, 0.04, 20)
    alive = np.exp(-np.cumsum(lifetime(65, 2012)[:20]))
    value = forecast.annuity(65, interest=spots, term=20, timing="immediate")
    assert value == pytest.approx(alive @ (1 + spots) ** -np.arange(1, 21), rel=1e-12)

    sparse = pd.Series({0.5: 0.01, 10: 0.02, 15.5: 0.03})
    forward = (1.03**15.5 / 1.02**10) ** (1 / 5.5)
    for years, discount in [(10, 1.02**-10), (20, 1.03**-15.5 * forward**-4.5)]:
        endowment = forecast.annuity(65, interest=sparse, deferral=years, term=1)
        assert endowment == pytest.approx(alive[years - 1] * discount, rel=1e-12)


def test_an_open_group_has_no_top_age():
    forecast = Handmade(law=lambda age, year: 0.06 + 0 * age, open_ended=True).forecast(1)
    assert forecast.life_table(cohort=1950).index[-1] == 89
    assert forecast.annuity(95, interest=0) == pytest.approx(1 / -np.expm1(-0.06), rel=1e-13)


def test_old_ages_without_deaths_are_left_to_the_closure():
    def law(age, year):
        return np.where(age < 105, kannisto(age, year), 0.0)

    forecast = Handmade(np.arange(60, 111), law=law, open_ended=True).forecast(3)
    np.testing.assert_allclose(forecast.life_table(cohort=1947).m.loc[65:], lifetime(65, 2012))
    np.testing.assert_allclose(forecast.life_table(year=2011).m, kannisto(np.arange(60, 121)))


def test_age_bands_agree_with_single_ages(forecast):
    def law(start, year):
        rates = np.array([kannisto(start + offset, year) for offset in range(5)])
        lived = np.exp(rates - np.cumsum(rates, axis=0)) * -np.expm1(-rates) / rates
        return (rates * lived).sum(axis=0) / lived.sum(axis=0)

    banded = Handmade(np.arange(60, 90, 5), law=law).forecast(5)
    table = banded.life_table(year=2015)
    assert list(table.index[:8]) == [60, 65, 70, 75, 80, 85, 90, 91]
    assert banded.life_expectancy(65, year=2015) == pytest.approx(table.e[65], rel=1e-13)
    single = forecast.annuity(67, interest=0.03)
    assert banded.annuity(67, interest=0.03) == pytest.approx(single, rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_young_ages_warn_only_if_the_closure_is_used():
    young = Handmade(np.arange(30, 60)).forecast(5)
    assert 0 < young.insurance(40, interest=0.03, term=20) < 0.1
    with pytest.warns(mc.DataWarning["doubtful-closure"], match="end at age 59"):
        young.insurance(40, interest=0.03, term=21)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"age": 50}, "below the fitted ages"),
        ({"age": 650}, "from 0 to 130"),
        ({"age": [65, 650]}, "An age is 650"),
        ({"age": []}, "age is"),
        ({"age": [65, 66], "amount": [1, 2, 3]}, "2 ages but 3 amounts"),
        ({"amount": np.nan}, "none missing"),
        ({"year": 1980}, "only from 1990"),
        ({"year": 20120}, "only from 1990"),
        ({"interest": 3}, "0.03"),
        ({"interest": "3%"}, "interest is"),
        ({"interest": pd.Series([0.01, 0.02])}, "maturities"),
        ({"interest": {2012: 0.01, 2013: 0.02}}, "maturities"),
        ({"timing": "arrears"}, "immediate"),
        ({"frequency": 0}, "continuous"),
        ({"term": 0}, "term"),
        ({"deferral": -1}, "deferral"),
        ({"closure": None}, "kannisto"),
    ],
)
def test_bad_terms_are_named(forecast, terms, message):
    with pytest.raises(mc.MortcoreError, match=message):
        forecast.annuity(**{"age": 65, "interest": 0.03} | terms)


def test_a_table_needs_one_year_or_cohort_that_exists(forecast):
    for which in ({}, {"year": 2012, "cohort": 1950}):
        with pytest.raises(mc.MortcoreError, match="Give year="):
            forecast.life_table(**which)
    with pytest.raises(mc.MortcoreError, match="later cohort"):
        forecast.life_table(cohort=1890)


def test_a_book_of_series_must_share_an_index(forecast):
    ages, amounts = pd.Series({"a": 65, "b": 80}), pd.Series({"b": 1.0, "a": 100.0})
    with pytest.raises(mc.MortcoreError, match="different indexes"):
        forecast.annuity(ages, amount=amounts, interest=0.03)
    paired = forecast.annuity(ages, amount=amounts.reindex(ages.index), interest=0.03)
    assert paired == forecast.annuity([65, 80], amount=[100, 1], interest=0.03)


@pytest.mark.parametrize("closure", ["kannisto", "gompertz"])
def test_a_models_closure_cannot_flatten(closure):
    flat = Handmade(law=lambda ages, years: 0.05 * np.exp(0.02 * (ages - 89))).forecast(5)
    year = int(flat.years[0])
    for table in (
        flat.life_table(year=year, closure=closure),
        flat.life_table(cohort=year - 65, closure=closure),
    ):
        np.testing.assert_allclose(table.m[[89, 120]], [0.05, 0.4])
        assert table.m.is_monotonic_increasing
    with pytest.warns(
        mc.DataWarning["doubtful-closure"], match="ends in a rate of 0.09"
    ):  # the user's own rates
        mc.life_table(flat.rates[year], closure=closure)


def test_thin_ages_that_fall_apart_give_way_to_the_closure(hmd):
    data = hmd("LUX", "male").select(ages=(50, None), years=(1970, 2008))
    fit = mc.LeeCarter().fit_quietly(data)
    short, long = (
        fit.forecast_quietly(years, mc.Forecaster(fit.model).options) for years in (1, 80)
    )
    table = long.life_table(cohort=1960)
    assert (np.diff(table.m.loc[100:]) > 0).all()
    assert 15 < table.e[65] < 27
    assert table.equals(short.life_table(cohort=1960))


def test_a_closure_from_under_80_is_warned_of():
    with pytest.warns(mc.DataWarning["doubtful-closure"], match="end at age 75, too young"):
        Handmade(np.arange(60, 76)).forecast(5).annuity(65, interest=0.03)


def test_no_path_ends_flat_unless_asked_to(hmd):
    data = hmd("ISL", "female").select(ages=(50, 89), years=(1980, 2019))
    scenarios = mc.CBD().fit(data).forecast(30).simulate(2_000, seed=1)
    assert scenarios.cohort_rates(1955, closure="kannisto")[-1].min() == pytest.approx(0.4)
    with pytest.warns(mc.DataWarning["flat-paths"]):
        scenarios.annuity(65, interest=0.03, closure="constant")
    with warnings.catch_warnings(action="error"):
        scenarios.annuity(65, interest=0.03)
