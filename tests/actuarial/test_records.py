"""`read_records` and a study's exposure. The Danish figures are from R's Epi 2.47."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from tests.twins.exposure import day_by_day

DIABETES = {"date_of_birth": "dobth", "entry": "dodm", "exit": "dox", "date_of_death": "dodth"}
PERSON = {"date_of_birth": "1950-07-01", "entry": "2015-07-01", "date_of_death": None}


def read(*rows, start=2021, end=2021, **options):
    frame = pd.DataFrame([PERSON | row for row in rows])
    return mc.read_records(frame, start=start, end=end, **options)


def days(study, by="age"):
    table = study.table(by)
    return {key: (round(row.exposure * 365), row.deaths) for key, row in table.iterrows()}


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"date_of_birth": "1960-02-29"}, {60: (59, 0), 61: (306, 0)}),
        ({"date_of_death": "2021-07-01"}, {70: (181, 0), 71: (1, 1)}),
        ({"date_of_death": "2021-06-30"}, {70: (181, 1)}),
        ({"date_of_death": "2021-12-31"}, {70: (181, 0), 71: (184, 1)}),
        ({"date_of_death": "2022-01-01"}, {70: (181, 0), 71: (184, 0)}),
        ({"entry": "2021-03-04", "date_of_death": "2021-03-04"}, {70: (1, 1)}),
        ({"date_of_birth": "2021-12-01", "entry": "2021-12-01"}, {0: (31, 0)}),
    ],
)
def test_both_ends_count_and_age_follows_the_calendar(row, expected):
    assert days(read(row)) == expected


def test_a_death_on_a_birthday_is_at_the_new_age():
    study = read({"date_of_birth": "1960-03-01", "date_of_death": "2023-03-01"}, end=2023)
    assert days(study)[63] == (1, 1)


def test_rows_outside_the_study_count_for_nothing():
    study = read({}, {"date_of_death": "2020-12-31"}, {"entry": "2022-01-01"})
    assert days(study, "year") == {2021: (365, 0)}
    assert (study.counts["rows outside the study"], study.counts["people"]) == (2, 1)


def test_duration_and_the_age_at_entry():
    assert days(read({}), "duration") == {5: (181, 0), 6: (184, 0)}
    assert [*days(read({}, {"entry": "2015-06-30"}), "entry_age")] == [64, 65]


def test_rows_of_one_id_are_one_life_and_each_amount_has_its_own_days():
    rows = [{"entry": "2021-01-01", "amount": 100}, {"entry": "2021-04-01", "amount": 10}]
    study = read(*(row | {"id": 7, "date_of_death": "2021-09-30"} for row in rows))
    assert_allclose(study.table([]).iloc[0], [273 / 365, 1, (27300 + 1830) / 365, 110])
    assert (study.counts["spells merged"], study.counts["people"]) == (1, 1)
    gap = read({"id": "a", "exit": "2021-01-31"}, {"id": "a", "entry": "2021-12-01"})
    assert days(gap, "year") == {2021: (62, 0)}
    assert days(read({"id": None}, {"id": None}), "year") == {2021: (730, 0)}


def random_rows(seed):
    random, rows = np.random.default_rng(seed), []

    def after(day, most):
        return day + timedelta(int(random.integers(most)))

    awkward = [(2, 28), (2, 29), (3, 1), (12, 31), (1, 1)]
    for person in range(40):
        born, first = after(date(1930, 1, 1), 12_000), after(date(2016, 1, 1), 2000)
        if person < 25:
            born, first = date(1948, *awkward[person % 5]), date(2016, *awkward[person // 5])
        entries = [first, *(after(first, 900) for _ in range(random.integers(3)))]
        death = after(max(entries), 1500) if random.random() < 0.6 else None
        for entry in entries:
            leaves = after(entry, 1500) if random.random() < 0.4 else None
            row = {"id": person, "date_of_birth": born, "date_of_death": death, "entry": entry}
            rows.append(
                row | {"exit": leaves, "amount": random.random(), "band": random.integers(3)}
            )
    return [rows[at] for at in random.permutation(len(rows))]


@pytest.mark.kernel
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[death-after-exit]")
@pytest.mark.parametrize("seed", range(3))
def test_a_twin_that_counts_each_day_agrees_for_any_split(seed):
    rows, start, end = random_rows(seed), date(2018, 2, 10), date(2021, 8, 20)
    study, twin = (
        mc.read_records(pd.DataFrame(rows), start=start, end=end),
        day_by_day(rows, start, end),
    )
    for by in [*twin.index.names], ["age"], ["year", "band"], ["age", "year"], ["duration"]:
        table, expected = study.table(by, initial=True), twin.groupby(by).sum()
        pd.testing.assert_frame_equal(table, expected[[*table]], rtol=1e-10)
    flat = mc.MortalityTable(dict.fromkeys(range(40, 111), -np.expm1(-0.1)) | {111: 1})
    found = mc.actual_vs_expected(study, flat, weight="amount")
    deviation = (found.actual - found.expected) / np.sqrt(0.1 * twin["square"].sum())
    assert found.tests().loc["cumulative deviation", "statistic"] == pytest.approx(deviation)


@pytest.mark.kernel
def test_more_cells_than_the_kernel_first_has_room_for():
    records = mc.demo_records(6000)
    study = mc.read_records(records, end=2023)
    table = study.table(["id", "age", "year", "duration"])
    assert len(table) > 2**16
    pd.testing.assert_frame_equal(table.groupby(["age", "year"]).sum(), study.table())
    pd.testing.assert_frame_equal(table.groupby(["id", "age"]).sum(), study.table(["id", "age"]))


def test_decimal_years_are_instants_and_a_death_is_in_the_cell_of_its_last_moment():
    person = {"date_of_birth": 1950.3, "entry": 2020.3, "date_of_death": 2021.3}
    table = read(person, start=None, end=None).table()
    assert table.index.tolist() == [(70, 2020), (70, 2021)]
    assert_allclose(table, [[0.7, 0], [0.3, 1]])
    assert read(person, start="2020-07-02", end=2021).table([])["exposure"].item() == 0.5
    instant = read(
        person | {"entry": 2010},
        person | {"entry": 2022.5, "date_of_death": 2022.5},
        start=2000,
        end=2023,
    )
    assert instant.table().loc[(72, 2022), "deaths"] == 1
    with pytest.warns(mc.DataWarning["deaths-without-exposure"]):
        assert instant.surfaces()["scheme"].cells.deaths.sum() == 1


def test_the_danish_diabetes_register_matches_r(data_dir):
    path = data_dir / "records/dmlate.csv"
    assert mc.read_records(path, columns=DIABETES).table([])["deaths"].item() == 2503
    table = mc.read_records(pd.read_csv(path).query("dox > dodm"), columns=DIABETES).table(
        ["sex", "age", "year"]
    )
    assert len(table) == 2774
    assert table.sum().tolist() == pytest.approx([54273.2676, 2499], abs=5e-5)
    assert table.loc[("female", 1, 1995), "exposure"] == pytest.approx(0.93429158, abs=1e-8)


def test_the_thorotrast_study_has_its_days_and_deaths(data_dir):
    columns = {
        "date_of_birth": "birthdat",
        "entry": "injecdat",
        "exit": "exitdat",
        "status": "exitstat",
    }
    path = data_dir / "records/thoro.csv"
    table = mc.read_records(path, columns=columns, dead=1).table(["contrast", "year"]).reset_index()
    table["days"] = table["exposure"] * (365 + (table["year"] % 4 == 0))
    sums, rows = table.groupby("contrast").sum(), pd.read_csv(path).groupby("contrast").size()
    assert sums["deaths"].tolist() == [929, 1037]
    assert_allclose(sums["days"] - rows, [7_339_602, 11_629_321], rtol=1e-12)


def test_statuses_need_their_codes_unless_they_are_plain_words():
    def rows(*statuses):
        return [{"status": status, "exit": "2021-05-01"} for status in statuses]

    assert read(*rows("Died", "alive", "in force", "Lapsed")).counts["deaths"] == 1
    assert read(*rows(*"DAAL"), dead="d").counts["deaths"] == 1
    assert read(*rows(1, 2, 3), dead=[1, 3.0]).counts["deaths"] == 2
    for dead in None, "X":
        with pytest.raises(mc.MortcoreError, match=r"'A', 'D', 'L'.*dead="):
            read(*rows(*"DAAL"), dead=dead)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"exit": "2015-06-30"}, "row 2: the exit is before the entry"),
        ({"date_of_death": "2015-06-30"}, "row 2: the death is before the entry"),
        ({"entry": "1949-01-01"}, "row 2: the entry is before the birth"),
        ({"entry": None}, "row 2: the entry is missing"),
        ({"date_of_birth": None}, "row 2: the date of birth is missing"),
        ({"date_of_birth": "1850-01-01"}, "row 2: the person would be over 130"),
        ({"date_of_birth": "03/04/1950"}, "row 2: '03/04/1950' could be"),
        ({"status": "dead"}, "row 2: the death has no date"),
        ({"amount": -5}, "row 2: the amount"),
        ({"id": 1, "date_of_birth": "1950-07-02"}, "rows 1–2 .* date of birth"),
        ({"id": 1, "date_of_death": "2021-05-06"}, "rows 1–2 .* date of death"),
        ({"id": 1, "entry": "2021-08-01"}, "rows 1–2 .* date of death"),
        ({"id": 1, "sex": "F"}, "rows 1–2 .* sex"),
    ],
)
def test_a_bad_row_is_named(row, message):
    first = {"id": 1, "amount": 1, "sex": "M", "date_of_death": "2021-05-05"}
    with pytest.raises(mc.MortcoreError, match=message):
        read(first, {"amount": 1, "sex": "male"} | row)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": None}, "no exit, and the study has no end"),
        ({"start": 2022}, "nobody from 2022-01-01 to 2021-12-31"),
        ({"end": "31/12/2021"}, "Give a date such as"),
        ({"end": pd.NaT}, "Give a date such as"),
        ({"columns": {"exit": "Went"}}, "no column for exit"),
        ({"start": 2020.5}, "the records have dates"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(mc.MortcoreError, match=message):
        read({}, **options)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ([{"exit": "2021-03-01", "date_of_death": "2021-03-02"}], "death-after-exit"),
        ([{"id": 1}, {"id": 1, "date_of_death": "2021-03-02"}], "death-on-one-row"),
        ([{"amount": 0, "date_of_death": "2021-03-02"}], "missing-amounts"),
        ([{"status": "lapsed"}], "leaver-without-exit"),
        ([{"amount": 5}, {}], "missing-amounts"),
        ([{"id": 1, "amount": 5}] * 2, "repeated-rows"),
        ([{"went": "2021-03-02"}], "unused-columns"),
        ([{"date_of_birth": 1950, "entry": 2015.5}] * 20, "whole-years"),
    ],
)
def test_what_is_assumed_is_said(rows, code):
    with pytest.warns(mc.DataWarning[code]):
        study = read(*rows, end="2021-12-31")
    assert [note.code for note in study.notes] == [code]


@pytest.mark.parametrize("start", [2019, 2023])
def test_late_reports_are_noticed_and_the_earlier_end_mends_them(start):
    records = mc.demo_records(40_000)
    assert mc.read_records(records, start=start, end=2023).notes == ()
    records.loc[
        (records["date_of_death"] >= "2023-10-01") & (records["id"] % 5 < 2), "date_of_death"
    ] = pd.NaT
    with pytest.warns(mc.DataWarning["light-last-months"]) as caught:
        mc.read_records(records, start=start, end=2023)
    assert (remedy := caught[0].message.note.remedy.options) == {"end": "2023-09-30"}
    assert mc.read_records(records, start=start, **remedy).notes == ()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_a_file_gives_what_its_frame_does(tmp_path, suffix):
    records, path = mc.demo_records(300), tmp_path / f"records{suffix}"
    written = records.assign(amount=records["amount"] / 12).rename(
        columns={"amount": "Pension (pcm)", "entry": "Date joined", "sex": "Gender"}
    )
    options = {"date_format": "%d/%m/%Y"} if suffix == ".csv" else {}
    getattr(written, f"to_{suffix[1:].replace('xlsx', 'excel')}")(path, index=False, **options)
    tables = [
        mc.read_records(each, end=2023).table(["sex", "band", "amount"], bands={"amount": [5000.5]})
        for each in (records, path)
    ]
    pd.testing.assert_frame_equal(*tables)


def test_no_split_loses_a_missing_value_or_the_order_of_categories():
    sizes = pd.Categorical(["small", None, "large"], ["small", "large"])
    records = pd.DataFrame([PERSON] * 3).assign(size=sizes, deaths=[1.5, 2, None])
    study = mc.read_records(records, start=2021, end=2021)
    assert study.table("size").index.tolist() == ["small", "large", "missing"]
    assert study.table("deaths").index.tolist() == [1.5, 2, "missing"]
    assert study.table("age", bands={"age": [71]}).index.tolist() == ["under 71", "71 or over"]
    with pytest.raises(mc.MortcoreError, match=r"Choose from .*'size'"):
        study.table("region")


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[missing-cells]")
def test_surfaces_feed_a_hierarchy():
    nation = mc.demo(1)["synthetic steady"].select(ages=(60, 95), years=(1980, None))
    study = mc.read_records(mc.demo_records(), end=2023)
    group = {"nation": nation, **study.surfaces(ages=(60, 95))}
    forecasts = mc.Hierarchical(whole=nation.name).fit(group).forecast(5)
    truth = np.exp(0.105 * 80.5 - 11.4 - 0.015 * 4.5) * np.array([1, 0.7])
    assert_allclose([forecasts[sex].rates.loc[80, 2024] for sex in ("male", "female")], truth, 0.15)


def test_surfaces_hold_the_table_on_one_grid():
    study = mc.read_records(mc.demo_records(3000), start=2019, end=2023)
    surfaces, table = (
        study.surfaces("band", ages=(60, 89)),
        study.table(["band", "sex", "age", "year"]),
    )
    assert [*surfaces] == ["basic female", "basic male", "high female", "high male"]
    men = surfaces["high male"]
    assert (men.name, men.sex, men.shape) == ("high", "male", (30, 5))
    assert men.exposures.loc[70, 2021] == table.loc[("high", "male", 70, 2021), "exposure"]
    assert study.surfaces()["male"].cells.deaths.sum() == study.table("sex").loc["male", "deaths"]


@pytest.mark.parametrize("period", [{"end": 2023}, {"start": 2019, "end": 2030}])
def test_time_for_which_the_records_have_no_deaths_is_noticed(period):
    records = mc.demo_records(2_000)
    records = records[~(records["date_of_death"] < "2019-01-01")]
    with pytest.warns(mc.DataWarning["time-without-deaths"]) as caught:
        mc.read_records(records, **period)
    assert mc.read_records(records, **period | caught[0].message.note.remedy.options).notes == ()


def test_a_status_that_looks_like_a_death_is_named():
    ended = {"status": "D", "exit": "2021-03-01"}
    with pytest.warns(mc.DataWarning["doubtful-status"], match="row 2"):
        read(ended, ended | {"status": "Death by accident"}, dead="D")


@pytest.mark.parametrize("day", ["20210301", "01MAR2021"])
def test_dates_that_may_be_exits_are_no_factor(day):
    with pytest.warns(mc.DataWarning["unused-columns"], match="lapse"):
        read({"lapse": day})


def test_other_languages():
    dates = {"Geburtsdatum": "1950-01-01", "Eintritt": "2015-01-01", "Sterbedatum": None}
    frame = pd.DataFrame({"sexo": ["H", "M", "M"]} | dates)
    study = mc.read_records(frame, start=2021, end=2021)
    assert days(study, "sex") == {"male": (365, 0), "female": (730, 0)}


def test_a_year_may_be_text():
    assert days(read({}, start="2021", end="2021")) == days(read({}))
