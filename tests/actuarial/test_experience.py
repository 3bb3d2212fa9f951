from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mortcore as mc
from mortcore.actuarial.experience.fit_tests import fit_tests, pooled

AGES, YEARS = np.arange(58, 100), np.arange(2015, 2020)
Q = pd.Series(0.004 * 1.1 ** np.arange(56), range(55, 111)).where(lambda q: q.index < 110, 1)
BASIS = mc.MortalityTable(Q).improved(mc.ImprovementScale(0.02), 2015)
FORCES = -np.log1p(-np.outer(Q[AGES], 0.98 ** (YEARS - 2015)))


def portfolio(lives, multiple=1.0, seed=0):
    exposures = np.outer(lives * np.exp(-FORCES[:, 0].cumsum()), np.ones(len(YEARS)))
    deaths = np.random.default_rng(seed).poisson(multiple * FORCES * exposures)
    return mc.Surface(deaths, exposures, ages=AGES, years=YEARS)


def test_expected_deaths_are_exposure_times_force_in_every_table():
    data = portfolio(300).exclude(years=2017)
    found = mc.actual_vs_expected(data, BASIS)
    expected = (data.exposures * FORCES).drop(columns=2017)
    assert found.by_age.index.tolist() == [58, *range(60, 100, 5)]
    assert_allclose(found.by_year["expected"], expected.sum())
    assert_allclose(found.by_age.loc[60, "expected"], expected.loc[60:64].to_numpy().sum())
    assert found.table.loc[(95, 2019), "actual"] == data.deaths.loc[95:, 2019].sum()
    assert found.ratio == pytest.approx(
        data.deaths.drop(columns=2017).to_numpy().sum() / expected.to_numpy().sum()
    )
    assert mc.actual_vs_expected(data, BASIS, bands=[65, 80]).by_age.index.tolist() == [58, 65, 80]


def test_the_limits_leave_exactly_the_tail_on_each_side():
    table = mc.actual_vs_expected(portfolio(20), BASIS, level=0.9).table
    some = table[table["actual"] > 0]
    assert 0 < len(some) < len(table)
    assert_allclose(stats.poisson.cdf(table["actual"], table["upper"] * table["expected"]), 0.05)
    assert_allclose(stats.poisson.sf(some["actual"] - 1, some["lower"] * some["expected"]), 0.05)
    assert (table.drop(some.index)["lower"] == 0).all()


def test_bands_and_an_open_group_take_the_rate_of_the_life_table():
    life = mc.MortalityTable(Q).life_table().loc[80:]
    starts = np.minimum(life.index // 5 * 5, 95)
    deaths, exposures = (life[[name]].groupby(starts).sum().to_numpy() for name in ("d", "L"))
    data = mc.Surface(deaths, exposures, ages=[80, 85, 90, 95], years=[2020], open_ended=True)
    assert_allclose(mc.actual_vs_expected(data, mc.MortalityTable(Q)).by_age["ratio"], 1, 1e-4)


def test_ages_of_certain_death_are_left_out_with_a_warning():
    data = mc.Surface([[3], [2]], [[4], [1]], ages=[109, 110], years=[2015])
    with pytest.warns(mc.DataWarning["beyond-the-table"], match="110 are left out, with 2 deaths"):
        assert mc.actual_vs_expected(data, BASIS).actual == 3


def test_deaths_without_exposure_are_named_unless_their_year_was_left_out():
    data = mc.Surface([[3, 4], [2, 1]], [[400, 0], [300, 90]], ages=[60, 61], years=[2015, 2016])
    with pytest.warns(mc.DataWarning["deaths-without-exposure"], match="4 deaths at ages 60"):
        found = mc.actual_vs_expected(data, BASIS)
    assert (found.actual, [note.code for note in found.notes]) == (6, ["deaths-without-exposure"])
    assert mc.actual_vs_expected(data.exclude(years=2016), BASIS).actual == 5
    assert mc.actual_vs_expected(data, BASIS, exclude_years=2016).actual == 5


def test_initial_exposures_expect_q_of_their_lives():
    rows = pd.DataFrame(
        {"age": Q.index, "year": 2020, "deaths": 1000 * Q, "initial exposure": 1000}
    )
    found = mc.actual_vs_expected(mc.read_table(rows.iloc[:-1]), mc.MortalityTable(Q))
    assert_allclose(found.by_age["ratio"], 1)
    assert found.factor(1) == pytest.approx(1)


@pytest.mark.parametrize("years", [(2015, 2019), (2019, 2019)])
@pytest.mark.parametrize("lives", [5, 5000])
def test_a_surface_of_amounts_draws_a_warning(lives, years):
    data = portfolio(lives).select(years=years)
    with pytest.warns(mc.DataWarning["amounts-as-counts"]):
        mc.actual_vs_expected(mc.Surface(data.deaths * 500, data.exposures * 500), BASIS)


def test_a_nation_against_the_wrong_table_is_not_taken_for_amounts(hmd):
    table = mc.MortalityTable(-np.expm1(-hmd("JPN", "female").rates.loc[:99, 2000]))
    for code, years in ("USA", (1990, 2019)), ("USA", (2019, 2019)), ("GBRTENW", (1970, 2017)):
        data = hmd(code, "male").select(ages=(20, 99), years=years)
        assert mc.actual_vs_expected(data, table).notes == ()


def test_a_table_by_another_definition_of_age_is_named():
    table = mc.MortalityTable(Q, age_definition="nearest birthday").scaled(0.9)
    with pytest.warns(mc.DataWarning["age-definition"], match="nearest birthday"):
        mc.actual_vs_expected(portfolio(30), table)


def test_the_scaled_basis_expects_the_credible_deaths():
    data = portfolio(60, 0.7)
    found = mc.actual_vs_expected(data, BASIS)
    weight = np.sqrt(found.actual / 1082)
    assert found.credibility == pytest.approx(weight)
    credible = weight * found.actual + (1 - weight) * found.expected
    assert mc.actual_vs_expected(data, found.scaled()).expected == pytest.approx(credible)
    assert mc.actual_vs_expected(data, found.scaled(1)).ratio == pytest.approx(1)
    assert found.factor(0) == 1
    assert mc.actual_vs_expected(portfolio(1000), BASIS).credibility == 1


def test_the_tests_of_a_worked_case():
    z = np.array([1, 2.5, -1, 0.5, -0.5, -2, 1, 1])
    tests = fit_tests(100 + 10 * z, np.full(8, 100.0), 2, np.full(8, 100.0))
    assert tests["statistic"].iloc[:5].tolist() == pytest.approx([14.75, 2, 5, 3, 25 / 800**0.5])
    orders = [np.isin(range(8), places) for places in combinations(range(8), 5)]
    runs = np.array([(np.diff(order * 1, prepend=0) > 0).sum() for order in orders])
    assert tests.loc["runs", "p_value"] == pytest.approx((runs <= 3).mean())
    assert tests.loc["signs", "p_value"] == pytest.approx(stats.binomtest(5, 8).pvalue)
    assert tests.loc["chi-square", "p_value"] == pytest.approx(stats.chi2.sf(14.75, 6))


def test_thin_ages_are_pooled():
    expected = np.array([1, 2, 3, 9, 5, 1.0])
    assert_allclose(pooled(expected, 50 * expected, 2500 * expected)[1], [300, 450, 300])
    actual, expected, _ = pooled(np.arange(6.0), expected, expected)
    assert (actual.tolist(), expected.tolist()) == ([3, 3, 9], [6, 9, 6])


def test_a_true_basis_is_seldom_rejected_and_a_wrong_shape_is():
    found = (mc.actual_vs_expected(portfolio(300, seed=seed), BASIS) for seed in range(200))
    rejected = np.mean([each.tests()["p_value"] < 0.1 for each in found], axis=0)
    assert ((rejected > 0.02) & (rejected < 0.16)).all()
    tilted = portfolio(3000, np.linspace(0.75, 1.2, len(AGES))[:, None])
    p = mc.actual_vs_expected(tilted, BASIS).tests()["p_value"]
    assert (p[["chi-square", "large deviations", "runs", "serial correlation"]] < 0.01).all()


def test_the_plot_shows_the_ratios():
    found = mc.actual_vs_expected(portfolio(300), BASIS)
    for axes, table in zip(found.plot().axes, (found.by_age, found.by_year), strict=True):
        assert_allclose(axes.lines[0].get_ydata().astype(float), table["ratio"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BASIS, portfolio(9)), "Surface first"),
        ((portfolio(9), Q), r"MortalityTable\(q\)"),
        ((portfolio(9), mc.MortalityTable(Q.loc[60:])), r"select\(ages=\(60, None\)\)"),
    ],
)
def test_a_mistake_gets_its_remedy(arguments, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.actual_vs_expected(*arguments)
