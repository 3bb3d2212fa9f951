import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortcore as mc
from mortcore.actuarial.life_table import life_expectancy
from tests.handmade import Handmade, kannisto

CLOSURES = ["kannisto", "gompertz", "constant", "truncate"]


def series(law, first, last):
    ages = np.arange(first, last + 1)
    return pd.Series(law(ages), ages)


def hmd_protocol(rates, sex):
    """e by the HMD's formulae: a = 1/2 after infancy, and an open last age."""
    a = np.full(len(rates), 0.5)
    assert rates[0] < 0.017
    a[0] = 0.14929 - 1.99545 * rates[0] if sex == "male" else 0.14903 - 2.05527 * rates[0]
    q = np.minimum(rates / (1 + (1 - a) * rates), 1)
    alive = np.append(1, np.cumprod(1 - q[:-1]))
    lived = alive * (1 - (1 - a) * q)
    lived[-1] = alive[-1] / rates[-1]
    return np.cumsum(lived[::-1])[::-1][:100] / alive[:100]


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_a_constant_force_gives_the_exponential_distribution():
    table = mc.life_table(pd.Series(0.2, range(60, 90)))
    np.testing.assert_allclose(table.e, 5, rtol=1e-13)
    np.testing.assert_allclose(table.l, 1e5 * np.exp(-0.2 * (table.index - 60)), rtol=1e-12)
    np.testing.assert_allclose(table.d / table.L, 0.2, rtol=1e-13)


def test_gompertz_matches_the_exponential_integral():
    from scipy.special import exp1

    level, slope = 3e-5, 0.1
    yearly = series(lambda x: level * np.exp(slope * x) * np.expm1(slope) / slope, 40, 89)
    start = level * np.exp(slope * 65) / slope
    exact = np.exp(start) * exp1(start) / slope
    # A constant force moves each death earlier by a twelfth of the slope.
    e = mc.life_table(yearly, closure="gompertz").e[65]
    assert e == pytest.approx(exact - slope / 12, abs=5e-4)


def test_kannisto_continues_its_own_curve_and_leaves_the_data_alone():
    rates = series(kannisto, 50, 89)
    table = mc.life_table(rates)
    np.testing.assert_array_equal(table.m.loc[:89], rates)
    np.testing.assert_allclose(table.m, kannisto(np.arange(50, 121)), rtol=1e-12)


def test_closure_starts_from_the_last_rate():
    rates = series(kannisto, 50, 89)
    rates[89] *= 1.3
    assert 1 < mc.life_table(rates).m[90] / rates[89] < 1.12


def test_close_from_replaces_the_oldest_ages():
    rates = series(kannisto, 50, 110)
    rates.loc[100:] = 1e-4
    with pytest.warns(mc.DataWarning["doubtful-closure"], match="close_from"):
        mc.life_table(rates, open_ended=True)
    table = mc.life_table(rates, open_ended=True, close_from=100)
    np.testing.assert_allclose(table.m, kannisto(np.arange(50, 121)), rtol=1e-12)


def test_truncation_counts_only_the_given_ages():
    table = mc.life_table(pd.Series(0.02, range(20, 30)), closure="truncate")
    assert table.e[20] == pytest.approx(-np.expm1(-0.2) / 0.02, rel=1e-13)


def test_closing_from_young_ages_warns():
    with pytest.warns(mc.DataWarning["doubtful-closure"], match="end at age 40"):
        mc.life_table(series(kannisto, 20, 40))


@pytest.mark.parametrize("top", [85, 110, 125])
def test_the_open_group_lives_one_over_its_rate(top):
    table = mc.life_table(series(kannisto, 60, top), open_ended=True)
    assert table.index[-1] == top
    assert (table.q[top], table.e[top]) == (1, 1 / kannisto(top))


@pytest.mark.parametrize(
    ("sex", "rate", "share"),
    [
        ("male", 0.005, 0.14929 - 1.99545 * 0.005),
        ("male", 0.05, 0.02832 + 3.26021 * 0.05),
        ("female", 0.05, 0.04667 + 3.88089 * 0.05),
        ("female", 0.2, 0.31411),
        (None, 0.2, (0.31411 + 0.29915) / 2),
    ],
)
def test_infants_follow_andreev_and_kingkade(sex, rate, share):
    rates = series(kannisto, 0, 100)
    rates[0] = rate
    table = mc.life_table(rates, sex=sex)
    assert (table.L[0] - table.l[1]) / table.d[0] == pytest.approx(share, rel=1e-9)
    assert table.d[0] / table.L[0] == pytest.approx(rate)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.one_of(st.just(0.0), st.floats(1e-6, 8)), min_size=25, max_size=25),
    st.sampled_from(CLOSURES),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_any_rates_give_a_coherent_table(values, closure, open_ended):
    ages, rates = np.arange(80, 106), np.array([0.1, *values])
    options = {"closure": closure, "open_ended": open_ended}
    table = mc.life_table(rates, ages=ages, **options)
    assert table.q.between(0, 1).all()
    assert table.l.is_monotonic_decreasing
    assert table.d.sum() == pytest.approx(1e5)
    np.testing.assert_allclose(table.e * table.l, table["T"], rtol=1e-9, atol=1e-300)
    by_array = life_expectancy(np.column_stack([kannisto(ages), rates]), ages, **options)
    np.testing.assert_allclose(by_array[:, 1], table.e.loc[:105], rtol=1e-13)


def test_a_gap_spoils_only_its_column_and_younger_ages():
    ages = np.arange(60, 100)
    rates = np.tile(kannisto(ages)[:, None], 3)
    rates[10, 1] = rates[35:, 2] = np.nan
    e = life_expectancy(rates, ages)
    np.testing.assert_array_equal(np.isnan(e[:, 1]), ages <= 70)
    np.testing.assert_allclose(e[:, 2], e[:, 0], rtol=1e-12)


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        ([0.1, 0.2], {}, "no ages"),
        (pd.Series([0.1, np.nan, 0.2], [70, 71, 72]), {}, "ages 71"),
        (pd.Series([0.1, 0.2, np.nan], [70, 71, 72]), {}, "ages 72"),
        (pd.Series([0.1, 0.2, 0], [70, 71, 72]), {"open_ended": True}, "ages 72"),
        (pd.Series([-2.0, -1.0], [70, 71]), {}, "logarithms"),
        (pd.Series([0.1, 0.2], [2000, 2001]), {}, "not by year"),
        (pd.DataFrame(0.1, [70, 71], [2000, 2001]), {}, "one year's"),
        (pd.Series([0.1, 0.2], [70, 71]), {"closure": "linear"}, "kannisto"),
        (pd.Series([0.1, 0.2], [70, 71]), {"close_from": 70}, "close_from"),
    ],
)
def test_bad_input_is_named(rates, options, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.life_table(rates, **options)


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("code", ["USA", "JPN", "FRATNP", "SWE"])
def test_real_rates_against_other_calculations(hmd, code, sex):
    data = hmd(code, sex)
    rates = data.rates[2010]
    table = mc.life_table(rates, open_ended=True, sex=sex)
    theirs = hmd_protocol(rates.dropna()[lambda m: (m.index < 100) | (m > 0)].to_numpy(), sex)
    np.testing.assert_allclose(table.e[[0, 65]], theirs[[0, 65]], atol=0.01)

    assert mc.life_table(rates.loc[:89]).e[65] == pytest.approx(table.e[65], abs=0.15)

    starts = [0, 1, *range(5, 101, 5)]
    deaths, exposures = (np.add.reduceat(cells, starts) for cells in data.cells[:2])
    banded = pd.Series((deaths / exposures.clip(1e-9))[:, 2010 - data.years[0]], starts)
    abridged = mc.life_table(banded, open_ended=True, sex=sex)
    np.testing.assert_array_equal(abridged.m, banded)
    np.testing.assert_allclose(abridged.e[[0, 65]], table.e[[0, 65]], atol=0.08)


def test_every_icelandic_year_has_a_table_despite_zeros_and_empty_ages(hmd):
    data = hmd("ISL", "male")
    e = life_expectancy(data.rates.to_numpy(), data.ages, open_ended=True, sex="male")
    assert ((e[0] > 10) & (e[0] < 85)).all()


def test_q_comes_out_as_it_went_in():
    q = pd.Series([0.3, 0.1, 0.7, 1.0])
    table = mc.life_table(q=q)
    assert table.q.tolist() == q.tolist()
    np.testing.assert_allclose(table.l, [100_000, 70_000, 63_000, 18_900])
    for bad, message in [(q * 1000, "per 1,000"), (q.set_axis([0, 5, 10, 15]), "single years")]:
        with pytest.raises(mc.MortcoreError, match=message):
            mc.life_table(q=bad)


@pytest.mark.filterwarnings("error")
def test_q_is_never_silently_taken_for_m():
    forecast = Handmade().forecast(30)
    q, right = forecast.q[2030], forecast.life_table(year=2030)
    for column in (q, forecast.table()[2030]):
        with pytest.raises(mc.MortcoreError, match=r"life_table\(q="):
            mc.life_table(column)
    for column in (q.loc[70:], right.q):
        with pytest.warns(mc.DataWarning["q-taken-for-m"]):
            mc.life_table(column)
    pd.testing.assert_frame_equal(mc.life_table(q=q), right, rtol=1e-11)
    pd.testing.assert_frame_equal(mc.life_table(-np.log(1 - q)), right, rtol=1e-11)
