import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mortcore as mc

AGES = np.arange(20, 121)
Q = pd.Series(np.minimum(1e-4 * 1.1 ** (AGES - 20), 1), AGES)
SELECT = pd.DataFrame({1: 0.5 * Q.loc[18:80], 2: 0.8 * Q.shift(-1).loc[18:80]})


def due(q, interest):
    return np.cumprod([1, *(1 - np.asarray(q)) / (1 + interest)]).sum()


@pytest.fixture(scope="module")
def fit():
    return mc.LeeCarter().fit(mc.demo(1).popitem()[1].select(ages=(55, 89)))


def test_q_comes_out_as_it_went_in_and_is_not_shared():
    given = pd.Series([0.1, 0.3, 1], [98, 99, 100])
    table = mc.MortalityTable(given)
    given[:] = 0.5
    for handed_out in (table.q, table.ages):
        handed_out[:] = 0
    assert table.table()["q"].to_dict() == table.q.to_dict() == {98: 0.1, 99: 0.3, 100: 1}
    assert table.annuity(98, interest=0) == pytest.approx(1 + 0.9 + 0.9 * 0.7)


@pytest.mark.parametrize("closure", ["kannisto", "gompertz", "constant", "truncate"])
def test_a_table_that_stops_short_is_closed_above_its_own_ages(closure):
    table = mc.MortalityTable(Q.loc[:100])
    closed = table.table(closure=closure)["q"]
    assert_array_equal(closed.loc[:100], Q.loc[:100])
    assert closed.iloc[-1] == 1
    assert closed.is_monotonic_increasing
    assert table.insurance(60, interest=0, closure=closure) == pytest.approx(1)
    value = table.annuity(60, interest=0.03, closure=closure)
    assert value == pytest.approx(due(closed.loc[60:], 0.03), rel=1e-5)


def test_zeros_that_pad_the_end_revive_nobody():
    table = mc.MortalityTable({98: 0.5, 99: 1, 100: 0, 101: 0})
    assert table.annuity(100, interest=0) == 1
    assert table.table()["q"].tolist() == [0.5, 1, 1, 1]


def test_an_employee_table_warns_only_if_older_ages_are_used(recwarn):
    employees = mc.MortalityTable(Q.loc[:80] / 2)
    employees.annuity(40, interest=0.03, term=25)
    employees.joined(mc.MortalityTable(Q), age=62).annuity(40, interest=0.03)
    assert not recwarn
    with pytest.warns(mc.DataWarning, match="end at age 80.*joined"):
        employees.annuity(40, interest=0.03)


def test_select_rates_give_way_to_the_ultimate_ones():
    table = mc.MortalityTable(Q.loc[22:], select=SELECT)
    for age, duration, start in [
        (50, 0, [Q[50] / 2, 0.8 * Q[51]]),
        (20, 0, [Q[20] / 2, 0.8 * Q[21]]),
        (51, 1, [0.8 * Q[51]]),
        (50, 2, []),
        (50, None, []),
        (85, 0, []),
    ]:
        expected = due([*start, *Q.loc[age + len(start) :]], 0.04)
        assert table.annuity(age, duration=duration, interest=0.04) == pytest.approx(expected)
    assert table.table(duration=0)["q"][50] == Q[50] / 2
    with pytest.raises(mc.MortcoreError, match=r"issue age 52 at duration 0.*20, 25, 30"):
        mc.MortalityTable(Q, select=SELECT.iloc[::5]).annuity(52, duration=0, interest=0.04)


def test_a_generational_table_ends_with_its_years_until_it_is_improved():
    table = mc.MortalityTable(pd.DataFrame({2020: Q, 2021: 0.9 * Q.where(Q < 1, 1 / 0.9)}))
    assert table.annuity(60, 2020, interest=0, term=3) == pytest.approx(
        due([Q[60], 0.9 * Q[61]], 0)
    )
    with pytest.raises(mc.MortcoreError, match=r"improved\(scale, base_year=2021\)"):
        table.annuity(60, 2020, interest=0)
    longer = table.improved(mc.ImprovementScale(0.5 / 10), 2021).table((2020, 2022))
    assert_allclose(longer.loc[60], Q[60] * np.array([1, 0.9, 0.9 * 0.95]))


def test_a_scale_of_zero_changes_nothing():
    base = mc.MortalityTable(Q, select=SELECT)
    same = base.improved(mc.ImprovementScale(0), base_year=2012)
    assert_array_equal(same.table((1990, 2050)).T.drop_duplicates().T, base.table())
    terms = {"age": 50, "duration": 0, "interest": 0.03}
    assert same.annuity(year=2030, **terms) == base.annuity(**terms)


@pytest.mark.parametrize("seed", range(5))
def test_improvement_is_the_product_over_the_years_with_the_edges_held(seed):
    random = np.random.default_rng(seed)
    rates = pd.DataFrame(random.normal(0.01, 0.02, (40, 20)), range(40, 80), range(2005, 2025))
    base_year = int(random.integers(2004, 2030))
    table = mc.MortalityTable(Q).improved(mc.ImprovementScale(rates), base_year).table((2004, 2040))
    for age, year in zip(
        random.integers(20, 100, 30), random.integers(2004, 2041, 30), strict=True
    ):
        between = range(min(year, base_year) + 1, max(year, base_year) + 1)
        factor = np.prod([1 - rates.loc[np.clip(age, 40, 79), min(t, 2024)] for t in between])
        assert table.loc[age, year] == pytest.approx(Q[age] * factor ** np.sign(year - base_year))
    assert (table.loc[120] == 1).all()


def test_a_half_rounds_up():
    base = mc.MortalityTable({60: 0.00125, 61: 1}).improved(
        mc.ImprovementScale(0), 2000, decimals=4
    )
    assert base.table(2001).loc[60].item() == 0.0013


def test_a_forecast_lends_its_change_since_the_base_year(fit):
    forecast, base_year = fit.forecast(10), int(fit.data.years[-5])
    table = mc.MortalityTable(Q).improved(forecast, base_year).table()
    change = forecast.q.div(fit.q[base_year], axis=0)
    assert_allclose(table.loc[55:89], change.mul(Q.loc[55:89], axis=0))
    assert_allclose(table.loc[30], Q[30] * change.loc[55])


def test_scenarios_improve_path_by_path(fit):
    paths, year = fit.forecast(40).simulate(20, seed=1), int(fit.data.years[-1])
    own = mc.MortalityTable(fit.q[year]).improved(paths, year)
    terms = {"age": 60, "interest": 0.03, "term": 25}
    assert_allclose(own.annuity(**terms), paths.annuity(**terms))
    later = mc.MortalityTable(Q).improved(paths, year + 2).table(year + 6, path=7)
    assert_allclose(later.loc[55:89, year + 6], Q.loc[55:89] * paths.q[:, 5, 7] / paths.q[:, 1, 7])


DATED = pd.DataFrame(0.01, [60], [2020, 2021])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.MortalityTable(Q.to_numpy()), "has no ages.*pd.Series"),
        (lambda: mc.MortalityTable("table.xml"), "read_mortality_table"),
        (lambda: mc.MortalityTable(1000 * Q), "age 45 is 1.08.*per=1000"),
        (lambda: mc.MortalityTable(Q[::5]), "no rates at ages 21–24.*abridged"),
        (lambda: mc.MortalityTable(Q * np.nan), "no rates"),
        (lambda: mc.MortalityTable(SELECT), "not calendar years.*select="),
        (lambda: mc.MortalityTable(DATED.T), "Put ages down"),
        (lambda: mc.ImprovementScale(1.5), "1.5% as 0.015"),
        (lambda: mc.ImprovementScale(pd.DataFrame(0.01, [60], [2020, 2025])), "years 2021–2024"),
        (lambda: mc.ImprovementScale(pd.DataFrame(np.zeros((3, 3)))), "not calendar years"),
        (lambda: mc.MortalityTable(Q).improved(0.01, 2012), r"ImprovementScale\(rates\)"),
        (lambda: mc.MortalityTable(Q).improved(mc.ImprovementScale(0)), "base_year=2012"),
        (lambda: mc.MortalityTable(Q).improved(mc.MortalityTable(Q), 2012), "improves nothing"),
        (lambda: mc.MortalityTable(Q).improved(mc.ImprovementScale(DATED), 2012), "starts in 2020"),
    ],
)
def test_a_mistake_gets_its_remedy(call, message):
    with pytest.raises(mc.MortcoreError, match=message):
        call()


def test_factors_in_place_of_falls_are_doubted():
    with pytest.warns(mc.DataWarning, match="0.985"):
        mc.ImprovementScale(0.985)


def test_an_adjusted_table_exports_its_select_rates_by_duration_or_warns(tmp_path):
    basis, file = mc.MortalityTable(Q, select=SELECT).scaled(0.9), tmp_path / "q.csv"
    with pytest.warns(mc.DataWarning, match="only the ultimate rates"):
        basis.export(file)
    basis.export(file, duration=0)
    assert mc.read_mortality_table(file).q[50] == pytest.approx(0.9 * SELECT.iloc[:, 0][50])
