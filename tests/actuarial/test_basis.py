import pickle

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.actuarial.laws import MEN, WOMEN, standard_ultimate, table_of
from tests.handmade import Handmade

men, women = table_of(MEN), table_of(WOMEN)
YEARS = (2025, 2030)


def summed(table, age, year, interest):
    """What an engine makes of a table: it follows the diagonal to the last row."""
    q = np.array([table.at[x, year + x - age] for x in table.index[table.index >= age]])
    return np.cumprod(np.append(1, (1 - q) / (1 + interest))).sum()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "xml"])
def test_an_annuity_summed_from_an_exported_table_is_ours(tmp_path, suffix):
    forecast, path = Handmade().forecast(60), tmp_path / f"q.{suffix}"
    forecast.export(path, "closed")
    table = mc.read_mortality_table(path).table(years=(2012, 2071))
    assert (table.index[-1], set(table.iloc[-1])) == (120, {1})
    ours = forecast.annuity(65, interest=0.03)
    assert summed(table, 65, 2012, 0.03) == pytest.approx(ours, rel=1e-6)


def test_a_table_goes_on_while_many_are_left():
    forecast = Handmade(law=lambda age, year: 0.06 + 0 * age, open_ended=True).forecast(1)
    table = forecast.table(years=(2012, 2200))
    assert table.index[-1] == 60 + int(np.ceil(np.log(1e4) / 0.06))
    ours = forecast.annuity(65, interest=0.03)
    assert summed(table, 65, 2012, 0.03) == pytest.approx(ours, rel=1e-5)


def test_scaling_shifting_and_joining_give_exactly_the_rates_that_they_say():
    q, other = men.table(YEARS), women.table(YEARS)
    expected = (1.3 * q).clip(upper=1)
    np.testing.assert_array_equal(men.scaled(1.3).table(YEARS), expected)
    assert men.scaled(0.5).table(YEARS).loc[110].tolist() == [1] * 6
    older = men.shifted(3).table(YEARS)
    assert (older.index[0], older.index[-1]) == (17, 107)
    np.testing.assert_array_equal(older, q)
    joined = men.joined(women, age=62)
    np.testing.assert_array_equal(joined.table(YEARS), pd.concat([q.loc[:61], other.loc[62:]]))
    assert pickle.loads(pickle.dumps(joined)).annuity(70, 2025, interest=0) == women.annuity(
        70, 2025, interest=0
    )


def test_a_table_needs_no_year_and_keeps_its_q():
    table = mc.MortalityTable(pd.Series([0.3, 0.1, 1.0]))
    assert table.table()["q"].tolist() == table.life_table()["q"].tolist() == [0.3, 0.1, 1]
    assert table.annuity(0, interest=0) == pytest.approx(1 + 0.7 + 0.63, rel=1e-14)
    assert table.insurance(0, interest=0) == 1
    continuous = standard_ultimate().annuity(65, interest=0, frequency="continuous")
    assert standard_ultimate().life_expectancy(65) == pytest.approx(continuous, rel=1e-12)


def test_scenarios_go_to_parquet_a_few_paths_at_a_time(tmp_path, monkeypatch):
    from pyarrow import parquet

    monkeypatch.setattr("mortcore.actuarial.exports._VALUES_AT_ONCE", 1_000)
    scenarios, path = Handmade().forecast(5).simulate(7, seed=1), tmp_path / "paths.parquet"
    scenarios.export(path)
    assert parquet.ParquetFile(path).num_row_groups == 3
    q = pd.read_parquet(path).set_index(["age", "year", "path"])["q"].sort_index()
    np.testing.assert_array_equal(q.loc[:89], scenarios.q.ravel())
    np.testing.assert_array_equal(q.xs(4, level="path").unstack(), scenarios.table(path=4))


def test_nothing_that_is_handed_out_changes_a_later_result():
    bootstrap = mc.CBD().fit(mc.demo(1)["synthetic steady"].select(ages=(70, 89))).bootstrap(2)
    forecast = bootstrap.forecast(3)
    scenarios = forecast.simulate(4, seed=1)
    getters = [
        lambda: bootstrap.params["k1"],
        lambda: bootstrap.rates,
        lambda: forecast.rates,
        lambda: forecast.years,
        lambda: forecast.indices["k1"],
        lambda: forecast.cohort_rates(1950),
        forecast.table,
        lambda: scenarios.rates,
        lambda: scenarios.q,
        lambda: next(scenarios.chunks(closure="kannisto"))[1],
        lambda: scenarios.annuity(70, interest=0.03),
    ]
    before = [np.array(get()) for get in getters]
    for get in getters:
        handed_out = get()
        handed_out[:] = 0
    for get, values in zip(getters, before, strict=True):
        np.testing.assert_array_equal(get(), values)
    for shared in (forecast.ages, forecast.rate_array, forecast.joined_rates):
        assert not shared.flags.writeable


def improving():
    return standard_ultimate().improved(mc.ImprovementScale(0.01), base_year=2012)


def simulated(paths):
    return Handmade().forecast(5).simulate(paths, seed=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: men.scaled(90), "0.9"),
        (lambda: men.shifted(150), "from -100 to 100"),
        (lambda: improving().annuity(65, 25, interest=0.03), "years 25 to"),
        (lambda: improving().annuity(65, 20250630, interest=0.03), "'2025-06-30'"),
        (lambda: men.joined(Handmade().forecast(5), 50), "leaves no gap"),
        (lambda: simulated(3).joined(simulated(4), 70), "3 paths and another 4"),
        (lambda: men.table(2025, 2075), r"years=\(2025, 2075\)"),
        (lambda: men.table((2030, 2025)), "last year"),
        (lambda: men.table(YEARS, path=0), "no paths"),
        (lambda: simulated(3).export("paths.csv"), "paths go to"),
        (lambda: Handmade().forecast(5).export("q.csv", years=YEARS), 'table="closed"'),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(mc.MortcoreError, match=message):
        call()
