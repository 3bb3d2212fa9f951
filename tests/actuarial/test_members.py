import datetime

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.actuarial.laws import MEN, WOMEN, table_of

TABLES = {"male": table_of(MEN), "female": table_of(WOMEN)}
TIDY = pd.DataFrame(
    {
        "sex": ["male", "female", "male"],
        "age": [65, 58.5, 80 + 15 / 360],
        "amount": [12_000.5, 8_000, 900],
        "retirement_age": [65, 65, np.nan],
        "escalation": [0.025, 0, 0],
        "spouse_age": [62, np.nan, 75],
        "spouse_share": [0.5, np.nan, 0.6],
    },
    ["a", "b", "c"],
)


def value(members, bases=TABLES, **options):
    return mc.value_book(members, bases, year="2025-07-01", interest=0.03, **options)


@pytest.mark.parametrize(
    "text",
    [
        """Scheme data at 1 July 2025

Member no.,Gender,Date of birth,Pension (£ p.a.),NRA,Increase,Spouse's DOB,Spouse %
7,M,01/07/1960,"£12,000.50",65,2.5%,01/07/1963,50
8,F,01/01/1967,"£8,000",65,,,
9,m ,16/06/1945,900,,0%,01/07/1950,60
Total,,,"20,900.50",,,,
Source: the administrator
""",
        """SEX;DOB;Annual pension;Retirement age;Escalation (%);Age of spouse;Spouse share
Man;1.7.1960;12.000,5;65;2,5;62;0,5
Woman;1.1.1967;8000;65;0;n/a;0
Man;16.6.1945;900;60;0;75;0,6
""",
        """sex\tborn\tamount (thousands)\tretirement_age\tescalation\tpartner dob\treversion
M\t7/1/60\t12.0005\t65\t0.025\t1 July 1963\t50%
F\t1/1/67\t8\t65\t0\t\t
M\t6/16/45\t0.9\t65\t0\t18445\t60%
""",
        """Surname,M/F,DOB,Pension,NRD,COLA,Spouse DOB,Spouse sex,Spouse share
A,M,01/07/60,12000.5,01/07/25,2.5%,01/07/63,F,0.5
B,F,01/01/67,8000,01/01/32,-,-,-,-
C,M,16/06/45,900,16/06/05,0,01/07/50,F,0.6
""",
    ],
)
def test_files_as_people_keep_them(tmp_path, text):
    (tmp_path / "members.csv").write_text(text, encoding="utf-8")
    book = value(tmp_path / "members.csv")
    np.testing.assert_allclose(book.values, value(TIDY).values, rtol=1e-11)
    assert book.members["spouse_sex"].tolist()[::2] == ["female", "female"]


def test_a_workbook_with_dates_and_percent_formats(tmp_path):
    born = [datetime.datetime(*day) for day in [(1960, 7, 1), (1967, 1, 1), (1945, 6, 16)]]
    table = TIDY.assign(age=1, DOB=born).rename(columns={"escalation": "Escalation %"})
    table.rename_axis("ID").to_excel(tmp_path / "members.xlsx", startrow=2)
    for members in (table, tmp_path / "members.xlsx"):
        values = value(members).values
        np.testing.assert_allclose(values, value(TIDY).values, rtol=1e-11)
        assert list(values.index) == ["a", "b", "c"]


def test_bases_are_found_by_name_or_by_the_sex_in_it():
    named = {"SWE female": TABLES["female"], "SWE male": TABLES["male"]}
    assert value(TIDY, named).total == pytest.approx(value(TIDY).total, rel=1e-12)
    men = TIDY.assign(sex=1, spouse_sex=1).rename(columns={"amount": "Rente"})
    total = value(men, {1: TABLES["male"]}, columns={"amount": "Rente"}).total
    assert total == value(TIDY.drop(columns="sex"), TABLES["male"]).total


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("age", 650, "the age is 650"),
        ("age", np.nan, "age or date of birth is missing"),
        ("age", 15, "the basis has ages 20 to 110"),
        ("spouse_age", 112, "the spouse's age is 112, but the basis"),
        ("spouse_age", 0, "leave it empty"),
        ("sex", "x", "the sex is 'x'"),
        ("sex", None, "the sex is missing"),
        ("amount", -5, "the amount is -5"),
        ("amount", np.nan, "the amount is missing"),
        ("amount", "lots", "not a number"),
        ("retirement_age", 2031, "retirement age is 2031"),
        ("escalation", 3, "0.03 or 3%"),
        ("spouse_share", 50, "0.5 or 50%"),
        ("spouse_share", np.nan, "no spouse_share"),
    ],
)
def test_a_bad_row_is_named(tmp_path, column, cell, message):
    members = TIDY.astype({column: object})
    members.loc["c", column] = cell
    members.to_csv(tmp_path / "members.csv", index=False)
    for source, where in [(members, "row 3"), (tmp_path / "members.csv", "members.csv, line 4")]:
        with pytest.raises(mc.MortcoreError, match=f"{where}.*{message}"):
            value(source)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (TIDY.drop(columns="amount"), "no column for amount .its headings are sex"),
        (TIDY.assign(pension=1), "'amount' and 'pension' could each be"),
        (TIDY.rename(columns={"amount": "Pension (weekly)"}), "not yearly"),
        (TIDY[:0], "no data"),
        (TIDY.assign(dob="03/04/1960"), "1960-04-03 or 1960-03-04. Pass day_first"),
        (TIDY.assign(dob=["13/04/1960", "04/13/1960", None]), "row 2.*another order"),
        (TIDY.assign(dob=1960), "like 1958-03-27"),
        (TIDY.assign(dob="2060-01-01"), "after the valuation date"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(members, message):
    with pytest.raises(mc.MortcoreError, match=message):
        value(members)


def test_the_order_of_a_date_can_be_given():
    members = TIDY.assign(dob="01/07/1960")
    assert value(members, day_first=True).members["age"].tolist() == [65] * 3
    assert value(members, day_first=False).members["age"].round(1).tolist() == [65.5] * 3


def test_what_is_left_out_of_the_value_is_warned_of():
    with pytest.warns(mc.DataWarning["unused-columns"], match="of 'Salary', 'Ingang'. If"):
        book = value(TIDY.assign(Salary=1, Surname="x", Ingang=2030))
    assert book.assumptions["columns"].endswith("not used: 'Salary', 'Surname', 'Ingang'")
    assert book.assumptions["pensions"] == "20,900.50 a year; 1 are deferred and 1 escalate"
    with pytest.warns(
        mc.DataWarning["spouse-without-age"], match=r"row 2 \(index b\) has a spouse"
    ):
        assert value(TIDY.fillna({"spouse_share": 0.5})).total == value(TIDY).total


def test_a_status_says_who_is_paid_and_the_dead_are_counted():
    paid_now = value(TIDY.assign(retirement_age=np.nan)).values
    for status in ("Pensioner", "widow"):
        np.testing.assert_allclose(value(TIDY.assign(status=status)).values, paid_now)
    members = TIDY.assign(status=["retired", "deferred", None])
    np.testing.assert_allclose(value(members).values, value(TIDY).values)
    for dead in ({"status": [None, "Deceased", None]}, {"DOD": ["2025-07-02", "2025-07-01", None]}):
        book = value(TIDY.assign(amount=[12_000.5, np.nan, 900], **dead))
        pd.testing.assert_series_equal(book.values, value(TIDY).values.drop("b"))
        assert book.assumptions["left out"] == "1 row of members who have died"
    with pytest.warns(mc.DataWarning["unknown-status"], match="row 1.*3 rows"):
        assert value(TIDY.assign(status="D")).total == value(TIDY).total
    with pytest.warns(mc.DataWarning["spouse-of-dead"], match="row 1"):
        value(TIDY.assign(status=["dead", None, None]))
    with pytest.warns(mc.DataWarning["lump-sum-paid"], match="row 3"):
        gained = value(TIDY.assign(lump_sum=[100, 0, 100])).values - value(TIDY).values
    np.testing.assert_allclose(gained, [100, 0, 0], atol=1e-8)


def test_rows_of_one_id_are_one_persons_tranches_and_ids_label_the_results():
    members = TIDY.iloc[[0, 1, 0]].assign(id=[7, 8, 7], amount=[1, 2, 3]).reset_index(drop=True)
    book = value(members)
    assert book.values.index.tolist() == [7, 8, 7]
    assert book.table()["member"].tolist() == ["7", "8", "7"]
    assert book.by("id")["amount"].to_dict() == {7: 4, 8: 2}
    assert repr(book).startswith("<Book of 2 members")
    assert value(TIDY.assign(id=[None, "x", None])).table()["id"][1] == "x"
    with pytest.warns(mc.DataWarning["repeated-rows"], match=r"row 3 \(member 7\) repeats"):
        value(members.assign(amount=1))


def test_words_may_stand_for_a_chance_or_an_index():
    members = TIDY.assign(married=["Y", None, "no"], escalation=["CPI", "0%", 0])
    values = value(members, indices={"cpi": 0.025}).values
    np.testing.assert_allclose(values, value(TIDY.assign(married=[1, 1, 0])).values)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"id": [7, 8, 7]}, "row 3.*another sex or age"),
        (
            {"id": [7, 7, 8], "status": [None, "dead", None]},
            "row 1.*another row of this id is dead",
        ),
        ({"status": "dead"}, "no living members"),
        ({"status": "deferred"}, "row 3.*no retirement age"),
        ({"revaluation": [0, "rpi", 0]}, "row 2.*'rpi'.*indices="),
        ({"guarantee": 10, "term": [20, 5, None]}, "row 2.*longer than the term"),
        ({"guarantee (months)": 60}, "not in years"),
        ({"term": [1, 0, 1]}, "row 2.*the term is 0"),
        ({"multiplier": [1, 1, 110]}, "row 3.*the multiplier is 110"),
        ({"married": [1, 80, 1]}, "row 2.*0.5 or 50%"),
        ({"death_benefit": -1}, "zero or more"),
        ({"duration": 60}, "row 2.*over the age"),
    ],
)
def test_terms_that_make_no_sense_are_refused(columns, message):
    with pytest.raises(mc.MortcoreError, match=message):
        value(TIDY.assign(**columns))


@pytest.mark.parametrize(
    ("born", "day"),
    [("1960-02-15", "2025-02-15"), ("1959-02-20", "2024-02-20"), ("1960-02-29", "2025-03-01")],
)
def test_a_member_is_exactly_65_on_the_birthday(born, day):
    member = pd.DataFrame({"dob": [born], "amount": 1})
    assert mc.value_book(member, TABLES["male"], day, interest=0).members["age"].item() == 65
