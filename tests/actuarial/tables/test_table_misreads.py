"""Synthetic files of the kinds that are easily misread, and the remedies that are offered."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from mortcore._notes import collecting
from mortcore.actuarial.grid import Closing

T, S = mc.read_mortality_table, mc.read_improvement_scale
RIGHT = {60: 0.01, 61: 0.02}
GOMPERTZ = pd.Series(5e-5 * 1.1 ** np.arange(50, 101), range(50, 101))


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("x,qx,qy\n60,0.5,0.01\n61,0.6,0.02", "qy"),
        ("x,q(x),q(y)\n60,0.5,0.01\n61,0.6,0.02", 2),
        (",,,YOB:,1950\nx,Basis M,,Age,qx\n60,0.01,,60,0.5\n61,0.02,,61,0.6", "Basis M"),
        (",F(x),F(y)\nAlter,Männer,Frauen\n60,0.5,0.01\n61,0.6,0.02", "female"),
        (",A,B\n,qx(2005),qx(2005)\n,Loaded,Loaded\nAge,Men,Men\n60,0.5,0.01\n61,0.6,0.02", 2),
        ("age,qx,qx\n60,0.5,0.01\n61,0.6,0.02", 2),
        (",1,,2,\n,M,F,M,F\n60,0.5,0.5,0.01,0.5\n61,0.6,0.6,0.02,0.6", 3),
        ("60,0.5,0.01\n61,0.6,0.02", 2),
        ("Males,,,Females,\nage,qx,,age,qx\n60,0.01,,60,0.5\n61,0.02,,61,0.6", "males"),
        (",Men,,Women,\nx,qx,lx,qx,lx\n60,0.5,900,0.01,900\n61,0.6,450,0.02,891", "women"),
        ("Age,Sex,qx\n60,F,0.5\n61,F,0.6\n60,M,0.01\n61,M,0.02", "male"),
    ],
)
def test_one_of_several_tables_is_never_picked_in_silence(written, name, text, table):
    with pytest.raises(mc.MortcoreError, match=r"has \d tables.*table="):
        T(written(text, name))
    assert T(written(text, name), table).q.to_dict() == RIGHT


@pytest.mark.parametrize(
    "text",
    [
        "Exacte leeftijd (X),Sterfterisico (QX),Overlevenden (Lx)\n60,0.01,1000\n61,0.02,990",
        "Life table, males, all causes of death\nage,qx,px,ex\n60,0.01,0.99,9\n61,0.02,0.98,8",
        "Mortality by age\nx,qx,Margin of error (qx),improvement\n60,0.01,0.1,0.1\n61,0.02,0.1,0.1",
        "age,qx,age,qx\n60,0.01,61,0.02",
        "age,qx\n60,0.01\nage,qx\n61,0.02",
        "age,qx,unit\n60,10,per 1000\n61,20,per 1000",
        ",Male\nAge,\n60,0.01\n61,0.02",
        "Age,qx\n(years),(per 100)\n60,1%\n61,2",
    ],
)
def test_a_clean_file_draws_no_warning(written, text):
    assert T(written(text)).q.to_dict() == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    "text",
    [
        "Year,60,61\n2020,0.01,0.03\n2021,0.02,0.04",
        ",Age,\n,60,61\n2020,0.01,0.03\n2021,0.02,0.04",
        "Year of birth,60,61\n1959,,0.03\n1960,0.01,0.04\n1961,0.02,",
        "Sex,Year,60,61\nF,2020,0.01,0.03\nF,2021,0.02,0.04",
        "Rates by age and year of birth\nAge,1959,1960,1961\n60,,0.01,0.02\n61,0.03,0.04,",
        "Year,Age,Sex,rate\n2020,60,F,0.01\n2020,61,F,0.03\n2021,60,F,0.02\n2021,61,F,0.04",
    ],
)
def test_years_down_or_of_birth(written, text):
    expected = {2020: {60: 0.01, 61: 0.03}, 2021: {60: 0.02, 61: 0.04}}
    assert T(written(text)).q.to_dict() == S(written(text)).rates.to_dict() == expected


def test_the_user_can_place_the_table(written, tmp_path):
    path = written("Run,7,8\n,Age,Basis,Check\n,60,0.01,0.5\n,61,0.02,0.5\n,99,0.3,0.5")
    assert T(path, cells="B2:C4").q.to_dict() == RIGHT
    assert T(path, "check", cells="B1:D4", heading_rows=2).q[60] == 0.5
    path = written("Year,60,61\n2020,0.01,0.02")
    assert T(path, years_down=True).q.to_dict() == RIGHT
    with pytest.raises(mc.MortcoreError, match="no column of ages"):
        T(path, years_down=False)
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", "n,Jahre,B,C\n1,60,0.01,0.5\n2,61,0.02,0.5")
    assert T(tmp_path / "t.zip", columns={"age": "Jahre", "q": "B"}).q.to_dict() == RIGHT


@pytest.mark.parametrize(
    ("read", "text", "named"),
    [
        (T, "age,q\n60,10\n61,20", "q lies from 0 to 1"),
        (T, "age,lx\n60,10000\n61,9900\n62,9702", r"l\(x\)"),
        (T, "age,qx (smoothed)\n60,0.01\n61,0.02", "'smoothed' is not understood"),
        (T, "age,Monthly rate\n60,0.01\n61,0.02", "'monthly' is not understood"),
        (T, "age (at retirement),q\n60,0.01\n61,0.02", "'retirement' is not understood"),
        (T, "age,q\n60,0.01\n61,0.02\n\nLoading for it,0.7", "Loading"),
        (T, "Men\nage,q\n60,0.01\n61,0.02\nWomen\nage,q\n60,0.5\n61,0.6", "2 tables.*Women"),
        (T, "age,q\n60,0.01\n61,0.02\nage,Other\n62,0.5\n63,0.6", "2 tables"),
        (T, "Age nearest birthday,q\n60,0.01\n61,0.02", "nearest birthday"),
        (S, "age,rate\n60,1\n61,2", "no deaths"),
        (S, "age,change\n60,-0.01\n61,-0.02", "never fall"),
        (S, "Improvement (per 1000)\nage,men\n60,10\n61,20\n\nLoading for it,0.4", "line 6"),
    ],
)
def test_the_remedy_works(written, read, text, named):
    path = written(text)
    try:
        with collecting() as notes:
            read(path)
    except mc.MortcoreError as error:
        notes = [error.note]
    (note,) = notes
    with pytest.raises(ValueError, match=named):
        raise ValueError(note)
    found = read(path, **note.remedy.options)
    assert (found.q if read is T else found.rates).to_dict() == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    ("text", "code", "named"),
    [
        ("age,qx,Lives\n60,0.01,900\n61,0.02,800", "unused-columns", "'Lives'"),
        ("Age au décès,Age,qx\n60.5,60,0.01\n61.5,61,0.02", "unused-columns", "au décès"),
        ("age,crude,q\n60,0.03,0.01\n61,0,0.02", "unused-columns", "'crude'"),
        ("age,value,measure\n60,0.01,mx\n61,0.02,mx", "doubtful-table", "'mx'"),
        ("Monthly rates of death\nage,men\n60,0.01\n61,0.02", "doubtful-table", "monthly"),
        ("age,1-qx\n60,0.01\n61,0.02", "doubtful-table", "1-qx"),
        ("age,lapse rate\n60,0.01\n61,0.02", "doubtful-table", "lapse rate"),
        ("Alter,Sterbeziffer\n60,0.01\n61,0.02", "doubtful-table", "sterbeziffer"),
        ("age,5qx\n60,0.01\n61,0.02", "doubtful-table", "5qx"),
        ("Central death rates\nage,men\n60,0.01\n61,0.02", "doubtful-table", "central death"),
    ],
)
def test_what_is_not_understood_is_named(written, text, code, named):
    with pytest.warns(mc.DataWarning[code], match=named):
        assert T(written(text)).q.to_dict() == RIGHT


def test_a_table_may_start_far_down_the_sheet(written):
    wide = "".join(f"\n{age},2e-05,{RIGHT.get(age, '')}" for age in range(62))
    assert T(written("age,Employee,Retiree" + wide), "retiree").q.to_dict() == RIGHT
    assert T(written("age,Employee,qx" + wide), "employee").q[0] == 2e-5
    long = "".join(f"\nA,{age},0.5" for age in range(62)) + "\nB,60,0.01\nB,61,0.02"
    assert T(written("table,age,q" + long), "B").q.to_dict() == RIGHT


def test_a_first_row_with_an_odd_label_is_no_heading(written):
    with pytest.raises(mc.MortcoreError, match=r"line 2.*'On 1st year'"):
        T(written("Age,q\nOn 1st year,0.003\n1,0.001\n2,0.001"))


def test_top_ages_that_are_unsaved_formulas_do_not_end_the_table(written):
    with pytest.raises(mc.MortcoreError, match=r"B4.*formula with no saved value"):
        T(written("age,q\n60,0.01\n61,0.02\n62,=B3*1.1", "t.xlsx"))
    with pytest.raises(mc.MortcoreError, match="row 4"):
        T(written("age,q\n60,0.01\n61,0.02\n=A3+1,=B3*1.1", "t.xlsx"))


def test_ages_reached_in_the_year_are_converted(written):
    """Under Gompertz's law, the row for x is the year from x − ½ to x + ½."""

    def q(start):
        return 1 - np.exp(-5e-5 * 1.1**start * 0.1 / np.log(1.1))

    rows = "".join(f"\n{age},{q(age - 0.5)}" for age in range(60, 100))
    path = written("Leeftijd (op 31 december),Sterftekans" + rows)
    with pytest.warns(mc.DataWarning["age-definition"], match="31 December"):
        table = T(path)
    assert table.age_definition == "last birthday"
    assert_allclose(table.q, q(np.arange(60, 99)), rtol=0.002)
    assert T(path, age_definition="last birthday").q[60] == pytest.approx(q(59.5))
    infants = T(written("age,q\n0,0.1\n1,0.19\n2,1"), age_definition="reached")
    assert infants.q.tolist() == pytest.approx([1 - 0.9 * 0.9, 1, 1])


@pytest.mark.parametrize(
    ("text", "definition"),
    [
        ("Age (ANB),q\n60,0.01\n61,0.02", "nearest birthday"),
        ("Basis: age next birthday\nAge,q\n60,0.01\n61,0.02", "next birthday"),
        ("Age,q\n60,0.01\n61,0.02\nAges are nearest birthday.", "nearest birthday"),
    ],
)
def test_another_definition_of_age_is_reported_and_recorded(written, text, definition):
    with pytest.warns(mc.DataWarning["age-definition"], match=definition):
        table = T(written(text))
    assert (table.age_definition, table.q.to_dict()) == (definition, RIGHT)
    assert table.scaled(0.9).grid(Closing()).age_definition == definition


def test_the_date_of_a_table_is_no_definition_of_age(written):
    table = T(written("The basis at 31 December 2020\nAge,q\n60,0.01\n61,0.02"))
    assert table.age_definition == "last birthday"


def test_the_societys_definition_is_recorded_and_written_back(soa, tmp_path):
    T(soa(2585)).export(tmp_path / "t.xml")
    assert T(tmp_path / "t.xml").age_definition == "nearest birthday"


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_rates_of_death_are_no_scale(tmp_path, suffix):
    path = tmp_path / f"q.{suffix}"
    mc.MortalityTable(pd.DataFrame({2020: GOMPERTZ, 2021: GOMPERTZ * 0.99})).export(path)
    with pytest.raises(mc.MortcoreError, match="rates of death") as refusal:
        S(path)
    assert S(path, **refusal.value.note.remedy.options).ages[0] == 50
    with pytest.warns(mc.DataWarning["doubtful-scale"], match="rates of death"):
        mc.ImprovementScale(GOMPERTZ)


@pytest.mark.parametrize("name", ["unisex-table", "values of q[x-t]+t"])
def test_a_name_does_not_move_select_rates(tmp_path, name):
    select = pd.DataFrame({0: GOMPERTZ * 0.5, 1: GOMPERTZ * 0.7}).loc[50:60]
    mc.MortalityTable(GOMPERTZ, select=select, name=name).export(tmp_path / "t.xml")
    assert_allclose(T(tmp_path / "t.xml").select, select)


def test_survivors_by_year_of_birth(written):
    path = written(",ANNEE DE NAISSANCE,\nAge,1950,1951\n59,0,1000\n60,1000,990\n61,980,0\n62,0,0")
    with pytest.raises(mc.MortcoreError, match="survivors=True"):
        T(path)
    expected = {(59, 2010): 0.01, (60, 2010): 0.02, (60, 2011): 1, (61, 2011): 1, (61, 2012): 1}
    assert T(path, survivors=True).q.stack().dropna().to_dict() == pytest.approx(expected)


def test_improving_by_a_table_with_no_deaths_at_some_age():
    trend = pd.DataFrame({2020: [0, 0, 0.2, 1], 2021: [0, 0.1, 0.1, 1]}, range(60, 64))
    base = mc.MortalityTable({60: 0.1, 61: 0.2, 62: 0.4, 63: 1})
    with pytest.warns(mc.DataWarning["not-improved"], match="ages 60.61"):
        q = base.improved(mc.MortalityTable(trend), 2020).table((2020, 2021))
    assert q[2021].tolist() == [0.1, 0.2, 0.2, 1]


@pytest.mark.parametrize("heading", ["hazard", "taux central"])
def test_central_rates_by_other_names_are_refused(written, heading):
    with pytest.raises(mc.MortcoreError, match="no column of q"):
        T(written(f"age,{heading}\n60,0.01\n61,0.02", "t.csv"))


@pytest.mark.parametrize("title", ["Cumulative improvements", "Improvement per decade"])
def test_a_scale_that_is_not_yearly_is_named(written, title):
    with pytest.warns(mc.DataWarning["doubtful-scale"], match="read as yearly"):
        mc.read_improvement_scale(written(f"{title}\nage,men\n60,0.1\n61,0.09"))
