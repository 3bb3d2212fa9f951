"""Bases that are scaled by age, shifted by part of a year or improved from a date; and interest."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.actuarial.laws import MEN, standard_ultimate, table_of
from tests.handmade import Handmade

TABLE = standard_ultimate()
CURVE = {1: 0.02, 2: 0.025, 10: 0.03}


def test_factors_by_age_are_joined_by_straight_lines():
    for factors in ({90: 1.1, 60: 0.8}, pd.Series({60: 0.8, 90: 1.1})):
        ratio = TABLE.scaled(factors).table()["q"] / TABLE.table()["q"]
        np.testing.assert_allclose(ratio[[20, 60, 70, 100, 130]], [0.8, 0.8, 0.9, 1.1, 1])
    for wrong in ({60: 80}, {}, pd.Series([0.8, 0.9], [60, 60])):
        with pytest.raises(mc.MortcoreError, match="factor"):
            TABLE.scaled(wrong)


@pytest.mark.parametrize("years", [0.25, -1.5])
def test_a_shift_by_part_of_a_year_gives_the_value_at_that_other_age(years):
    shifted = TABLE.shifted(years).annuity(65, interest=0.03)
    assert shifted == pytest.approx(TABLE.annuity(65 + years, interest=0.03), rel=1e-12)


def test_a_table_is_improved_from_a_date_in_mid_year():
    improved = TABLE.improved(mc.ImprovementScale(0.02), "2002-09-01").table(2025)[2025]
    assert improved[70] == pytest.approx(TABLE.q[70] * 0.98 ** (23 - 8 / 12), rel=1e-12)
    forecast = Handmade().forecast(20)
    before, middle, after = (
        TABLE.improved(forecast, year).table(2025).loc[70, 2025] for year in (2002, 2002.5, 2003)
    )
    assert middle == pytest.approx(np.sqrt(before * after), rel=1e-12)
    with pytest.raises(mc.MortcoreError, match="for calendar years"):
        table_of(MEN).improved(forecast, 2025.5)


@pytest.mark.parametrize(
    "text",
    [
        "maturity,rate\n0,0.02\n1,0.02\n2,0.025\n10,0.03\n",
        "Swap curve\n\nTerm (years);Spot rate (%)\n1;2\n2;2,5\n10;3\n",
        "Maturity (months),Yield\n12,2%\n24,2.5%\n120,3%\n",
        "months,rate\n12,2%\n24,2.5%\n120,3%\n",
        "year,discount factor\n" + "".join(f"{t},{(1 + i) ** -t}\n" for t, i in CURVE.items()),
    ],
)
def test_a_yield_curve_comes_from_a_file(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    value = TABLE.annuity(65, interest=str(tmp_path / "curve.csv"))
    assert value == pytest.approx(TABLE.annuity(65, interest=CURVE), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maturity,rate\n1,0.02\n2,\n", "line 3"),
        ("maturity,rate\n1,0.02\n1,0.03\n", "each once"),
        ("maturity,rate\n1,2\n2,2.5\n", "0.03"),
        ("maturity,rate\n1,0.98\n2,0.95\n", "discount factors"),
        ("maturity,forward rate\n1,0.02\n2,0.03\n", "columns maturity and rate"),
    ],
)
def test_a_curve_that_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(mc.MortcoreError, match=message):
        TABLE.annuity(65, interest=tmp_path / "curve.csv")


def test_a_yield_curve_comes_from_a_dataframe():
    frame = pd.DataFrame({"maturity": list(CURVE), "rate": list(CURVE.values())})
    assert TABLE.annuity(65, interest=frame) == TABLE.annuity(65, interest=CURVE)


def test_interest_that_is_likely_to_mean_something_else_is_named():
    monthly = pd.Series(0.03, pd.RangeIndex(1, 61, name="month"))
    for interest, message in [(0.97 ** np.arange(30), "discount factors"), (monthly, "by months")]:
        with pytest.raises(mc.MortcoreError, match=message):
            TABLE.annuity(65, interest=interest)
    for interest, code in [
        (0.5, "doubtful-interest"),
        ([0.03] * 360, "curve-by-months"),
        (dict.fromkeys([3, 6, 12, 24, 36, 60, 120], 0.03), "curve-by-months"),
    ]:
        with pytest.warns(mc.DataWarning[code]):
            TABLE.annuity(65, interest=interest)
    for years in ([1, 5, 10, 30, 60], range(1, 151)):
        TABLE.annuity(65, interest=dict.fromkeys(years, 0.03))
