import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.data import files, labels
from mortcore.data.sheet import cells as sheet
from tests.data.samples import assert_is_sample, counts, long, read_text, wide, write

CLEAN = long().to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines(keepends=True)
WIDE = wide()[0].to_csv(lineterminator="\n")
SAVE = {
    "csv": lambda frame, path, index: frame.to_csv(path, index=index),
    "tsv": lambda frame, path, index: frame.to_csv(path, sep="\t", index=index),
    "xlsx": lambda frame, path, index: frame.to_excel(path, index=index),
    "parquet": lambda frame, path, index: frame.rename(columns=str).to_parquet(path, index=index),
}


def styled(decimal, grouping, separator=";"):
    marks = str.maketrans({".": decimal, ",": grouping})
    frame = long()
    for name in ("deaths", "exposure"):
        frame[name] = [
            f"{value:,.3f}".rstrip("0").rstrip(".").translate(marks) for value in frame[name]
        ]
    return frame.to_csv(index=False, sep=separator)


@pytest.mark.parametrize("suffix", SAVE)
def test_every_format_in_every_orientation(tmp_path, suffix):
    first, second = tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    SAVE[suffix](long(), first, False)
    assert_is_sample(mc.read_table(first))
    for frames in (wide(), [frame.T for frame in wide()]):
        SAVE[suffix](frames[0], first, True)
        SAVE[suffix](frames[1], second, True)
        assert_is_sample(mc.read_table(first, exposures=second))


def test_dataframes(tmp_path):
    deaths, exposures = wide()
    for frame in (
        long(),
        long().set_index(["age", "year"]),
        long().convert_dtypes(),
        long().astype(str),
    ):
        assert_is_sample(mc.read_table(frame))
    assert_is_sample(mc.read_table(deaths.reset_index(), exposures=exposures.T))
    assert_is_sample(mc.read_table(deaths, exposures=long()))
    assert_is_sample(
        mc.read_table(long().assign(year=pd.to_datetime(long().year.astype(str), format="%Y")))
    )
    raw = pd.read_csv(write(tmp_path, {"a.csv": "Deaths,,,\n" + WIDE}) / "a.csv", header=None)
    assert_is_sample(mc.read_table(raw, exposures=exposures))


AS_PEOPLE_SAVE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": ("Année,Âge,Décès,Exposition\n" + "".join(LINES)).encode("cp1252"),
    "Shift JIS title": ("死亡数の表\n" + CLEAN).encode("cp932"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "bars": "sep=|\n" + CLEAN.replace(",", "|"),
    "decimal commas": styled(",", ""),
    "thousands points": styled(",", "."),
    "thousands commas": styled(".", ",", ","),
    "thousands spaces": styled(",", "\xa0").encode("cp1252"),
    "thousands apostrophes": styled(".", "'"),
    "titles": 'Table 3, "Deaths"\nYears,1990,1992\nYear:,2020\n\n' + CLEAN,
    "units": HEADER + ",years,count,person-years\n" + "".join(LINES),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "repeated header": "".join([HEADER, *LINES[:4], HEADER, *LINES[4:]]),
    "totals": CLEAN + "Total,,21447,1397472\n1990,All ages,6831,470000\n",
    "subtotal without a label": "".join([HEADER, *LINES[:4], "1990,,6831,469491\n", *LINES[4:]]),
    "footnotes": CLEAN + '\nSource: our office, 2015\n1,"Provisional, see 2"\n* revised\n',
    "names": "YEAR , Age (years),Dx,Exposure to risk\n" + "".join(LINES),
    "labels": CLEAN.replace("1990,", "1990.0,")
    .replace("1992,", "1992*,")
    .replace(",61,", ",61.00,"),
    "exponents": long().astype(float).to_csv(index=False, float_format="%.9E"),
    "other columns": long().assign(age_group="60-64", time="noon", n=1).to_csv(),
    "empty last column": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("text", AS_PEOPLE_SAVE.values(), ids=AS_PEOPLE_SAVE)
def test_a_long_table_as_people_save_it(tmp_path, text):
    assert_is_sample(read_text(tmp_path, text))


WIDE_FORMS = {
    "titles": "Deaths, 1990 to 1992\nYears,1990\n\n" + WIDE,
    "no corner": WIDE.replace("age,", ""),
    "from R": WIDE.replace("age,", '"",').replace(",199", ",X199"),
    "two header rows": "Age,Year,,\n" + WIDE.replace("age", ""),
    "total": WIDE + "\nTotal,6831,7149,7467\n",
    "total without a label": WIDE + ",6831,7149,7467\n",
    "total first": WIDE.replace("\n", "\n,6831,7149,7467\n", 1),
    "column of totals": wide()[0].assign(Total=wide()[0].sum(axis=1)).to_csv(),
    "numbered notes": WIDE + "1,Figures for 1992 are provisional\n",
    "newest first": wide()[0].iloc[::-1, ::-1].to_csv(),
    "row numbers": wide()[0].reset_index().to_csv(),
    "words": WIDE.replace("\n60", "\n60 years").replace("\n63", "\n63 and over"),
}


@pytest.mark.parametrize("text", WIDE_FORMS.values(), ids=WIDE_FORMS)
def test_a_wide_table_as_people_save_it(tmp_path, text):
    assert_is_sample(read_text(tmp_path, text, exposures=wide()[1]))


def test_a_workbook(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Read me"]}).to_excel(book, sheet_name="Cover")
        for sex in ("male", "female"):
            for frame, what in zip(wide(sex), ("deaths", "pops"), strict=True):
                frame.to_excel(book, sheet_name=f"{sex} {what}", startrow=3, startcol=1)
    surface = mc.read_table(path, sheet="Female deaths", exposures_sheet="female pops")
    assert_is_sample(surface, "female")
    assert surface.sex == "female"
    for options, message in [
        ({}, "4 sheets with tables. Choose from 'male deaths', .* sheet="),
        ({"sheet": "men"}, "no sheet 'men'"),
        ({"sheet": "male deaths"}, "no exposures.* exposures_sheet="),
        ({"sheet": "male deaths", "exposures_sheet": "female pops"}, "different sexes"),
        ({"sheet": "male deaths", "exposures_sheet": "male pops", "sex": "F"}, "no sex 'female'"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            mc.read_table(path, **options)


@pytest.mark.parametrize("mark", ["", ".", "..", ":", "NA", "n/a", "#N/A", "NaN"])
def test_a_missing_value_gets_zero_weight(tmp_path, mark):
    surface = read_text(tmp_path, CLEAN.replace("1350.0", mark))
    assert np.isnan(surface.deaths.loc[60, 1990])
    assert surface.weights.sum().tolist() == [3, 4, 4]


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[absent-rows]")
def test_absent_ages_and_years_get_zero_weight():
    surface = mc.read_table(long().query("age != 62 and year != 1991"))
    assert surface.weights.to_numpy().tolist() == [[1, 0, 1], [1, 0, 1], [0, 0, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    "spelling", [("M", "F"), ("men", "Women"), ("Males", "FEMALES"), ("Hommes", "Femmes")]
)
def test_spellings_of_the_sexes(spelling):
    table = pd.concat(
        [long().assign(Gender=spelling[0]), long("female").assign(Gender=spelling[1])]
    )
    assert_is_sample(mc.read_table(table, sex="male"))
    assert_is_sample(mc.read_table(table, sex="f"), "female")
    with pytest.raises(mc.MortcoreError, match=r"'male', 'female'. Choose one with sex="):
        mc.read_table(table)


@pytest.mark.parametrize("codes", [("1", "2"), ("H", "M")])
def test_codes_for_the_sexes_are_not_guessed(codes):
    table = pd.concat([long().assign(sex=codes[0]), long("female").assign(sex=codes[1])])
    assert_is_sample(mc.read_table(table, sex=codes[1]), "female")
    with pytest.raises(mc.MortcoreError, match=r"has no sex 'male'. Choose from"):
        mc.read_table(table, sex="male")


def test_a_column_for_each_sex():
    table = long().merge(long("female"), on=["year", "age"], suffixes=["_m", " (female)"])
    assert_is_sample(mc.read_table(table, sex="female"), "female")


@pytest.mark.parametrize("column", ["Country", "population"])
def test_many_populations_in_one_table(column):
    table = pd.concat(
        long(sex, scale).assign(**{column: name, "code": name[:2]}, sex=sex)
        for scale, name in enumerate(["Sudland", "Norland"], 1)
        for sex in ("male", "female")
    )
    found = mc.read_populations(table)
    assert list(found) == ["Sudland male", "Sudland female", "Norland male", "Norland female"]
    assert_is_sample(found["Norland female"], "female", 2)
    assert_is_sample(mc.read_table(table, population="norland", sex="male"), scale=2)
    with pytest.raises(mc.MortcoreError, match="Choose one with population="):
        mc.read_table(table, sex="male")


def test_names_in_a_legacy_code_page_are_flagged(tmp_path):
    text = long().assign(region="Łódź").to_csv(index=False).encode("cp1250")
    with pytest.warns(mc.DataWarning, match="encoding="):
        assert_is_sample(read_text(tmp_path, text))
    assert read_text(tmp_path, text, encoding="cp1250").name == "Łódź"


def test_deaths_of_unknown_age_are_flagged(tmp_path):
    with pytest.warns(mc.DataWarning, match="line 14: rows of unknown age"):
        assert_is_sample(read_text(tmp_path, CLEAN + "1992,UNK,4,\n"))


def test_rates_and_probabilities_with_either_exposure():
    table = long()
    labelled, deaths, central = table[["year", "age"]], table.deaths, table.exposure
    initial = central + deaths / 2
    for columns, options in [
        ({"mx": deaths / central, "ex": central}, {}),
        ({"qx": deaths / initial, "ex": central}, {}),
        ({"qx": deaths / initial, "Initial exposure": initial}, {}),
        ({"deaths": deaths, "exposure": initial}, {"exposure_type": "initial"}),
        ({"rate": deaths / central, "initial_exposure": initial}, {"holds": "rates"}),
        ({"rate": deaths / initial, "initial_exposure": initial}, {"holds": "q"}),
    ]:
        assert_is_sample(mc.read_table(labelled.assign(**columns), **options))
    with pytest.raises(mc.MortcoreError, match=r"holds=.rates. for central"):
        mc.read_table(labelled.assign(rate=deaths / central, initial_exposure=initial))


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[deaths-like-rates]")
def test_a_wide_table_of_rates_is_not_taken_for_deaths():
    deaths, exposures = wide()
    rates = deaths / exposures
    with pytest.raises(mc.MortcoreError, match=r"looks like rates.* holds=.rates."):
        mc.read_table(rates, exposures=exposures)
    assert_is_sample(mc.read_table(rates, exposures=exposures, holds="rates"))
    np.testing.assert_array_equal(
        mc.read_table(rates, exposures=exposures, holds="deaths").deaths, rates
    )
    with pytest.raises(mc.MortcoreError, match="not per thousand"):
        mc.read_table(1000 * rates, exposures=exposures, holds="rates")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sex": "mail"}, "sex is 'mail'"),
        ({"population": "Norland"}, "no column of populations"),
        ({"columns": {"deaths": "Claims"}}, "no column 'Claims'"),
        ({"columns": {"claims": "deaths"}}, "A key of columns"),
        ({"sheet": "deaths"}, "Leave out sheet="),
        ({"decimal": ";"}, "decimal is ';'"),
        ({"encoding": "klingon"}, "encoding 'klingon' is not known"),
    ],
)
def test_a_bad_option_is_refused(tmp_path, options, message):
    with pytest.raises(mc.MortcoreError, match=message):
        read_text(tmp_path, CLEAN, **options)


def test_cohort_tables():
    deaths, exposures = wide()
    named = long().rename(columns={"year": "Birth year"})
    for surface in (
        mc.read_table(named),
        mc.read_table(long(), columns={"cohort": "year"}),
        mc.read_table(deaths, exposures=exposures, by="cohort"),
        mc.read_table(mc.read_table(named).deaths, exposures=mc.read_table(named).exposures),
    ):
        assert_is_sample(surface)
        assert surface.by == "cohort"
    both = long().eval("cohort = year - age")
    assert_is_sample(mc.read_table(both))
    assert mc.read_table(both, by="cohort").deaths.loc[62, 1929] == counts()[0][2, 1]
    with pytest.raises(mc.MortcoreError, match="gives years, and not cohorts"):
        mc.read_table(long(), by="cohort")


@pytest.mark.parametrize(
    ("ages", "starts", "widths"),
    [
        (["<1", "1–4", "5 to 9", "10+"], [0, 1, 5, 10], [1, 4, 5, 5]),
        (["Y_LT5", "Y5-14", "Y15-19", "Y_GE20"], [0, 5, 15, 20], [5, 10, 5, 5]),
        (["50-55", "55-60", "60-65", "65-70"], [50, 55, 60, 65], [5, 5, 5, 5]),
        (["[0, 1)", "[1,5)", "[5,10)", "[10,15)"], [0, 1, 5, 10], [1, 4, 5, 5]),
        ([0, 1, 5, 10], [0, 1, 5, 10], [1, 4, 5, 5]),
        (["0 years", "1 year", "Age 2", "3 years and over"], [0, 1, 2, 3], [1, 1, 1, 1]),
    ],
)
def test_age_labels(ages, starts, widths):
    surface = mc.read_table(long().assign(age=ages * 3))
    assert (surface.ages.tolist(), surface.age_widths.tolist()) == (starts, widths)
    assert surface.open_ended == (labels.age_of(ages[-1]).last == np.inf)
    np.testing.assert_array_equal(surface.deaths, counts()[0])


ONE_ROW = "age;year;deaths;exposure\n60;1990;{};50000\n"


@pytest.mark.parametrize(
    ("text", "message", "options", "deaths"),
    [
        (ONE_ROW.format("1,234"), "line 2: 1,234 could be .* decimal=", {"decimal": "."}, 1234),
        (ONE_ROW.format("1,234"), '"," for the second', {"decimal": ","}, 1.234),
        (ONE_ROW.format("1.234"), '"," for the second', {"decimal": ","}, 1234),
        (ONE_ROW.format("x"), "missing=.x.", {"missing": "x"}, None),
        (ONE_ROW.format("-"), "If it means zero", {"missing": ["-"]}, None),
        (ONE_ROW.format(-999), "has -999 deaths", {"missing": "-999"}, None),
        (
            ONE_ROW.format(5) + "60;1990;7;1\n",
            "line 3.* line 2.* duplicates=",
            {"duplicates": "sum"},
            12,
        ),
        (
            ONE_ROW.format(5).replace("deaths", "Claims"),
            "columns=",
            {"columns": {"deaths": "claims"}},
            5,
        ),
        (
            ONE_ROW.format(90000),
            "swapped.* columns=",
            {"columns": {"deaths": "exposure", "exposures": "deaths"}},
            50000,
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, text, message, options, deaths):
    with pytest.raises(mc.MortcoreError, match=message):
        read_text(tmp_path, text)
    if deaths is None:
        surface = read_text(tmp_path, text + "61;1990;8;40000\n", **options)
        assert surface.weights[1990].tolist() == [0, 1]
    else:
        assert read_text(tmp_path, text, **options).deaths.loc[60, 1990] == deaths


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("1588.5", "-3"), "table.csv, line 3: age 61 in 1990 has -3 deaths. Correct"),
        (CLEAN.replace("1588.5", "inf"), "line 3: .* has inf deaths"),
        (CLEAN.replace("1588.5", "1588²"), "line 3: .* is not a number"),
        (CLEAN.replace("1588.5", "1,588.5"), "line 3 has 5 fields"),
        (CLEAN.replace("\n", ",\n").replace("1588.5", "1,588.5"), "line 3 has 6 fields"),
        (CLEAN.replace("1588.5", '"1588,5"'), "line 3: .* decimal point, which '1350.0' on line 2"),
        (CLEAN.replace("1588.5", '"1588.5'), "line 3 cannot be split"),
        (CLEAN.replace(LINES[1], LINES[1].replace(",", ";")), "line 3 does not use the header's"),
        (CLEAN[:-18], "line 13 has 3 fields"),
        (CLEAN.replace("1991,61", "20111,61"), "line 7: The years run from 1990 to 20111"),
        (CLEAN.replace("1991,61", "1991,610"), "line 7: age 610 is past the limit"),
        (CLEAN.replace("1991,61", "1991,61.5"), "line 7: cannot read '61.5' as the age"),
        (CLEAN.replace("1992,63", "1992,6e"), "line 13: cannot read '6e'"),
        (CLEAN.replace("1991,61", ",61"), "line 7 has figures but no year"),
        (CLEAN.replace("1991,63", "1991,62+"), r"62 and 62\+ overlap"),
        (CLEAN.replace("exposure", "Dx"), "two columns .* 'deaths' and 'Dx'"),
        (
            CLEAN.replace("exposure", "size"),
            r"no exposures \(its columns are year, age, deaths, size",
        ),
        ("year,age,mx,qx,lx,dx,ex\n1990,0,0.01,0.01,100000,990,75\n", "is a life table"),
        ("".join(LINES), "no header"),
        (HEADER, "no data"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"Save it as plain \.xlsx"),
        ("<!DOCTYPE html><title>Log in</title>", "a web page"),
        ("PK\3\4 broken", "not an .xlsx workbook"),
        ("PAR1 broken", "damaged Parquet"),
        (long().to_parquet().replace(b"deaths", b"\xffeaths"), "damaged Parquet"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_bad_long_table_is_refused_with_the_place(tmp_path, text, message):
    with pytest.raises(mc.MortcoreError, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("1991", "20111"), "1990 to 20111"),
        (WIDE.replace("1992", "199z"), "header '199z'"),
        (WIDE.replace("1992", "1991"), "age 60 in 1991 is given again"),
        (WIDE.replace("\n60", "\n"), "line 2 has figures but no age"),
        (WIDE + WIDE, "2 tables, in the cells A1:D5, A6:D10"),
        (WIDE.replace(",199", ",200"), "years 2000–2002, but .* years 1990–1992"),
        (wide()[1].to_csv(), "the same numbers"),
        ((2 * wide()[1]).to_csv(), "swapped"),
        ("age,1990-1994,1995-1999\n60,1,2\n", "period of several years"),
    ],
)
def test_a_bad_wide_table_is_refused(tmp_path, text, message):
    with pytest.raises(mc.MortcoreError, match=message):
        read_text(tmp_path, text, exposures=wide()[1])


def test_tables_past_the_limits_are_refused(tmp_path, monkeypatch):
    for suffix, save in SAVE.items():
        save(long(), tmp_path / f"a.{suffix}", False)
    monkeypatch.setattr(sheet, "MAX_TABLE_CELLS", 40)
    for path in tmp_path.iterdir():
        with pytest.raises(mc.MortcoreError, match="past the limit of 40 cells"):
            mc.read_table(path)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", (tmp_path / "a.xlsx").stat().st_size)
    with pytest.raises(mc.MortcoreError, match="unpacks to"):
        mc.read_table(tmp_path / "a.xlsx")


def test_causes_of_death_share_their_exposure():
    rows = long()
    causes = pd.concat([rows.assign(deaths=rows.deaths * share) for share in (0.25, 0.75)])
    assert_is_sample(mc.read_table(causes, duplicates="causes"))
    with pytest.warns(mc.DataWarning, match="duplicates=.causes."):
        mc.read_table(causes, duplicates="sum")
    groups = causes.assign(exposure=np.outer([0.25, 0.75], rows.exposure).ravel())
    assert_is_sample(mc.read_table(groups, duplicates="sum"))
    with pytest.raises(mc.MortcoreError, match=r"another exposure.*duplicates=.sum."):
        mc.read_table(groups, duplicates="causes")


@pytest.mark.parametrize(("name", "title"), [("rates", ""), ("t", "Death rates per 1,000\n")])
def test_a_table_named_as_rates_is_not_taken_for_deaths(tmp_path, name, title):
    path = tmp_path / f"{name}.csv"
    path.write_text(title + WIDE)
    with pytest.raises(mc.MortcoreError, match=r"name or title.*holds="):
        mc.read_table(path, exposures=wide()[1])
    assert_is_sample(mc.read_table(path, exposures=wide()[1], holds="deaths"))


def test_exposures_named_as_initial_are_not_taken_for_central(tmp_path):
    rows, (deaths, exposures) = long(), wide()
    rows["Initial ETR"] = rows.pop("exposure") + rows.deaths / 2
    assert_is_sample(mc.read_table(rows, columns={"exposures": "Initial ETR"}))
    path = tmp_path / "initial_exposures.csv"
    (exposures + deaths / 2).to_csv(path)
    with pytest.raises(mc.MortcoreError, match=r"exposure_type=.initial."):
        mc.read_table(deaths, exposures=path)
    assert_is_sample(mc.read_table(deaths, exposures=path, exposure_type="initial"))
