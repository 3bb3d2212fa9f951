"""Members' files as administrators send them: each is valued rightly, or the fault is named."""

import datetime
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import mortcore as mc
from tests.actuarial.test_members import TABLES, value


@pytest.fixture
def read(tmp_path):
    """The members of a CSV file with this text, as they are understood."""

    def members(text, **options):
        (tmp_path / "m.csv").write_text(text, "utf-8")
        return value(tmp_path / "m.csv", TABLES["male"], **options).members

    return members


@pytest.fixture
def workbook(tmp_path):
    """The same for a workbook of these rows, which `change` may alter."""

    def members(rows, change=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(tmp_path / "m.xlsx")
        return value(tmp_path / "m.xlsx", TABLES["male"]).members

    return members


@pytest.mark.parametrize(
    ("heading", "amount"),
    [
        *[(f"pension ({each})", 120) for each in ("pcm", "mth", "per maand", "£ p.m.")],
        ("Monthly pension", 120),
        ("pension (qtr)", 40),
        ("Pension (half-yearly)", 20),
        ("pension (£k)", 10_000),
        ("pension (pence)", 0.1),
        ("Pension (£000 per month)", 120_000),
        ("Annual pension (GBP)", 10),
    ],
)
def test_a_headings_period_and_unit_are_applied(read, heading, amount):
    assert read(f"age,{heading}\n70,10")["amount"].item() == pytest.approx(amount)


@pytest.mark.parametrize("heading", ["pension (pw)", "Annual pension (paid monthly)", "pension %"])
def test_a_period_in_doubt_is_refused(read, heading):
    with pytest.raises(mc.MortcoreError, match="not yearly"):
        read(f"age,{heading}\n70,10")


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("Monthly pensions in £000\nage,pension\n70,10", 120_000),
        ("age,pension\n70,10\nNote: amounts are per quarter", 40),
        ("Pensions are paid monthly\nage,pension\n70,10", 10),
        ("All figures in thousands\nage,pension (pcm)\n70,10", 120_000),
    ],
)
def test_what_a_title_says_of_amounts_is_reported(read, text, amount):
    with pytest.warns(mc.DataWarning["amounts-in-title"]) as caught:
        assert read(text)["amount"].item() == amount
    assert read(text, **caught[0].message.note.remedy.options)["amount"].item() in (10, 120)


def test_a_row_of_units_counts_as_a_heading(read):
    assert read("age,pension\n,(£000)\n70,10")["amount"].item() == 10_000


@pytest.mark.parametrize("title", ["Ages are next birthday", "Ages as at 31/12/2022"])
def test_what_a_title_says_of_ages_is_reported(read, title):
    with pytest.warns(mc.DataWarning["age-definition"], match=title):
        read(f"{title}\nage,pension\n70,10")


def test_an_ordinary_title_changes_nothing(read):
    assert read("Monthly extract of pensioners\nage,pension\n70,10")["amount"].item() == 10


@pytest.mark.parametrize(
    ("headings", "word"),
    [
        ("age (next birthday),pension,increase", "next birthday"),
        ("age (at 31/12/2022),pension,increase", "2022"),
        ("age,pension,increase (cap)", "cap"),
        ("age,pension (at exit),increase", "exit"),
    ],
)
def test_an_unknown_word_is_named_until_the_user_vouches_for_it(read, headings, word):
    with pytest.warns(mc.DataWarning["unknown-words"], match=word) as caught:
        read(f"{headings}\n70,10,0.03")
    read(f"{headings}\n70,10,0.03", **caught[0].message.note.remedy.options)


def test_the_age_at_retirement_is_not_the_age(read):
    with pytest.raises(mc.MortcoreError, match=r"no column for age.*at retirement"):
        read("age (at retirement),pension\n65,10")
    assert read("age,age (at retirement),pension\n50,65,10")["retirement_age"].item() == 65


@pytest.mark.parametrize(
    ("cell", "fault"), [("=60+5", "no saved value"), ("#N/A", "an error"), (None, "merged")]
)
def test_a_cell_with_no_value_of_its_own_is_not_empty(workbook, cell, fault):
    rows = [["age", "pension", "retirement age"], [50, 10, 65], [51, 10, cell]]
    with pytest.raises(mc.MortcoreError, match=f"C3.*{fault}"):
        workbook(rows, lambda sheet: cell or sheet.merge_cells("C2:C3"))


def test_one_odd_percentage_does_not_rescale_its_column(workbook, read):
    def as_percentages(sheet):
        for cell in sheet["C"][1:]:
            cell.number_format = "0%"

    rows = [["age", "pension", "escalation %"], [70, 10, 0.03], [71, 10, 0.03], [72, 10, 0.25]]
    with pytest.raises(mc.MortcoreError, match=r"row 4.*escalation is 0\.25"):
        workbook(rows, as_percentages)
    with pytest.raises(mc.MortcoreError, match=r"line 3.*0\.5 may be a percentage"):
        read("age,pension,spouse age,spouse %\n70,10,68,50\n71,10,68,0.5")
    mixed = read("age,pension,spouse age,spouse %\n70,10,68,50\n71,10,68,0.5%\n72,10,,0")
    assert mixed["spouse_share"].tolist() == [0.5, 0.005, 0]


def test_serial_dates_count_from_the_workbooks_epoch(workbook):
    serial = (datetime.date(1960, 7, 1) - datetime.date(1904, 1, 1)).days
    rows = [["dob", "pension"], [serial, 10]]
    members = workbook(rows, lambda sheet: setattr(sheet.parent, "epoch", CALENDAR_MAC_1904))
    assert members["age"].item() == 65


@pytest.mark.parametrize(
    "rest", ["Total,67.5,3000", "Subtotal,,3000\nC,60,500\nTotal,,3500", "Average,67.5,1500"]
)
def test_a_total_is_no_member(read, rest):
    members = read(f"id,age,pension\nA,65,1000\nB,70,2000\n{rest}")
    assert members.index.tolist() == ["A", "B", "C"][: 2 + ("C," in rest)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,age,pension\nA,65,1000\nB,tbc,tbc", "line 3: 'tbc' is not a number"),
        ("age,pension\n65,1000\n70,9,850", "line 3 has 3 fields"),
        ("age,pension\n65,1000\nage,amount,sex\n70,9,M", "2 tables"),
    ],
)
def test_a_broken_row_is_refused(read, text, message):
    with pytest.raises(mc.MortcoreError, match=message):
        read(text)


def test_a_date_with_points_follows_day_first(read):
    text = "dob,pension\n01.07.1960,10"
    assert read(text)["age"].item() == read(text, day_first=True)["age"].item() == 65
    assert read(text, day_first=False)["age"].item() == pytest.approx(65.484, abs=0.001)


def test_hidden_rows_are_valued_and_mentioned(workbook):
    rows = [["age", "pension"], [65, 10], [70, 20]]
    with pytest.warns(mc.DataWarning["hidden-cells"], match="row 3"):
        members = workbook(rows, lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
    assert len(members) == 2


def test_other_languages_and_a_frames_ids():
    frame = pd.DataFrame({"id": ["x", " y"], "Geslacht": ["M", "V"], "Alter": 70, "amount": 1})
    members = value(frame).members
    assert members["sex"].to_dict() == {"x": "male", "y": "female"}
    spanish = value(frame.rename(columns={"Geslacht": "Sexo"})).members
    assert spanish["sex"].to_dict() == {"x": "female", "y": "male"}


def test_the_user_can_place_the_table(read):
    text = "age,pension,,age,pension\n65,10,,70,?\n66,20,,71,30"
    with pytest.raises(mc.MortcoreError, match="2 tables") as refusal:
        read(text)
    assert read(text, **refusal.value.note.remedy.options)["amount"].tolist() == [10, 20]
    with pytest.raises(mc.MortcoreError, match="the amount is missing"):
        read(text, cells="D:E", missing="?")
    assert read("Member,Monthly\nage,pension\n70,10", heading_rows=(1, 2))["amount"].item() == 120


def test_a_long_file_gives_what_its_frame_does_and_its_book_pickles(tmp_path):
    random, count = np.random.default_rng(0), 55_000
    frame = pd.DataFrame({"id": [f"M{n:07}" for n in range(count)]})
    frame["sex"], frame["amount"] = (
        random.choice(["M", "F"], count),
        random.integers(1, 9999, count),
    )
    frame["dob"] = (np.datetime64("1940-01-01") + random.integers(0, 3000, count)).astype(str)
    frame["status"] = random.choice(["pensioner", "dead"], count, p=[0.99, 0.01])
    frame.to_csv(tmp_path / "m.csv", index=False)
    book = pickle.loads(pickle.dumps(value(tmp_path / "m.csv")))
    pd.testing.assert_series_equal(book.values, value(frame).values, check_index_type=False)
    for ids in (np.arange(count), random.permutation(count)):
        frame.assign(id=np.where(ids == 20_000, 9, ids), status="").to_csv(
            tmp_path / "m.csv", index=False
        )
        with pytest.raises(mc.MortcoreError, match=r"member 9.*another sex or age"):
            value(tmp_path / "m.csv")
    assert book.table()["member"].tolist() == book.by("id").index.tolist()
    assert book.values.index.tolist() == frame["id"][frame["status"] != "dead"].tolist()


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("In thousands\nage,pension\n70,10", "amounts-in-title"),
        ("Bedragen per maand\nleeftijd,pensioen\n70,10", "amounts-in-title"),
        ("Monthly payroll, December\nage,pension\n70,10", "amounts-in-title"),
        ("age,pension*\n70,10\n\n* per month", "amounts-in-title"),
        ("age,pension (p)\n70,10", "unknown-words"),
        ("name,age,pension\nA,70,15\nB,72,25\nC,74,1\nRazem,72,41", "total-as-member"),
        ("id,name,age,pension\n1,A,70,10\n2,Sum,70,10", "unused-rows"),
        ("age,pension,status\n22,10,child", "child-for-life"),
        ("age,pension,guarantee\n70,10,60", "long-guarantee"),
    ],
)
def test_what_may_be_misread_is_named(read, text, code):
    with pytest.warns(mc.DataWarning[code]):
        read(text)


def test_a_placeholder_for_no_death_does_not_leave_a_member_out(read):
    with pytest.raises(mc.MortcoreError, match="line 2: the death is before the birth"):
        read("dob,pension,dod\n1950-01-01,10,1900-01-01\n1951-01-01,10,")


@pytest.mark.parametrize(
    ("heading", "codes"), [("sexo", "HM"), ("sexo", "VM"), ("sexe", "HF"), ("kön", "MK")]
)
def test_a_letter_for_a_sex_is_read_beside_the_others(heading, codes):
    members = pd.DataFrame({heading: [*codes], "edad": 70, "importe": 1})
    assert value(members).members["sex"].tolist() == ["male", "female"]


def test_a_curve_whose_title_names_other_rates_is_reported(tmp_path):
    (tmp_path / "c.csv").write_text("Forward rates\nmaturity,rate\n1,0.01\n10,0.02")
    with pytest.warns(mc.DataWarning["doubtful-interest"]):
        TABLES["male"].annuity(65, 2025, interest=tmp_path / "c.csv")


def test_a_worksheets_name_counts_as_a_title(workbook):
    with pytest.warns(mc.DataWarning["amounts-in-title"]):
        workbook([["age", "pension"], [70, 10]], lambda sheet: setattr(sheet, "title", "£000"))


@pytest.mark.parametrize(
    ("shown", "refused"),
    [('0"k"', True), ('"£"0" pm"', True), ('#,##0,"k"', False), ('"£"#,##0_)" p.a."', False)],
)
def test_a_unit_in_a_cells_format_alone_is_refused(workbook, shown, refused):
    def change(sheet):
        sheet["B2"].number_format = sheet["B3"].number_format = shown

    rows = [["age", "pension"], [70, 12], [71, 15]]
    if refused:
        with pytest.raises(mc.MortcoreError, match="unit in its format"):
            workbook(rows, change)
    else:
        assert workbook(rows, change)["amount"].tolist() == [12, 15]
