"""The layouts of statistical offices and of R, filled with the synthetic sample."""

import csv
import gzip
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import mortcore as mc
from mortcore.data import files
from tests.data.samples import (
    AGES,
    YEARS,
    added_memory,
    assert_is_sample,
    counts,
    hmd_files,
    long,
    many_regions,
    read_text,
    wide,
    write,
)
from tests.data.test_misreads import CASES, case, cell

PORTAL = {"year": "TimeLabel", "age": "AgeStart", "deaths": "Amount", "exposures": "Amount"}
MALE = {"sex": "male"}
ORDINARY = [
    ("deaths.csv", "exposures-more-years.csv", {}, 61, 9910),
    ("sdmx-open-age-deaths.csv", "sdmx-open-age-population.csv", {}, 1, 9910),
    ("portal-deaths.csv", "portal-population.csv", {"columns": PORTAL}, 61, 9910),
    ("country-code-deaths.csv", "country-code-Exposures_1x1.txt", MALE, 61, 9910),
    ("measures-side-by-side.csv", None, MALE, 61, 9910),
    ("label-on-first-row-deaths.csv", "label-on-first-row-population.csv", MALE, 61, 9910),
    ("german-deaths.csv", "german-population.csv", MALE, 1, 9905),
    ("r-write-table-long.txt", None, {}, 61, 9910),
]


def save_xls(rows, path):
    book = xlwt.Workbook()
    page = book.add_sheet("Table")
    for row, cells in enumerate(rows):
        for column, value in enumerate(cells):
            page.write(row, column, value)
    book.save(path)
    return path


@pytest.mark.parametrize(("name", "exposures", "options", "age", "exposure"), ORDINARY)
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[different-grids]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[populations-averaged]")
def test_ordinary_files_plain_and_gzipped(tmp_path, name, exposures, options, age, exposure):
    assert cell(case(name, exposures, **options), age) == (111, exposure)
    for each in filter(None, (name, exposures)):
        write(tmp_path, {f"{each}.gz": gzip.compress((CASES / each).read_bytes())})
    paths = [each and tmp_path / f"{each}.gz" for each in (name, exposures)]
    (surface,) = mc.read_populations(paths[0], exposures=paths[1], **options).values()
    assert cell(surface, age) == (111, exposure)


@pytest.mark.parametrize(("name", "exposures", "options", "age", "exposure"), ORDINARY[:-1])
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[different-grids]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[populations-averaged]")
def test_ordinary_files_as_old_workbooks(tmp_path, name, exposures, options, age, exposure):
    def as_xls(name):
        if not (name and name.endswith(".csv")):
            return name and CASES / name
        text = (CASES / name).read_text("cp1252")
        rows = csv.reader(text.splitlines(), delimiter=max(",;|", key=text.count))
        cells = [[float(each) if each.isdigit() else each for each in row] for row in rows]
        return save_xls(cells, tmp_path / f"{name[:-4]}.xls")

    surface = mc.read_table(as_xls(name), exposures=as_xls(exposures), **options)
    assert cell(surface, age) == (111, exposure)


def lines(template, sexes=("male",), what=None):
    """A line for each cell; `d` and `e` are its deaths and exposure, and `v` the one of `what`."""
    return "".join(
        template.format(y=y, a=a, d=d, e=e, v=e if what else d, s=sex, S=sex[0].upper()) + "\n"
        for sex in sexes
        for y, a, d, e in long(sex).itertuples(index=False)
    )


def across(what, sex, separator=";", style="{}"):
    return [separator.join(map(style.format, row)) for row in counts(sex)[what].tolist()]


def eurostat_bulk(what):
    text = "freq,unit,sex,age,geo\\TIME_PERIOD\t1990 \t1991 \t1992 \t1993 \n"
    for sex in ("female", "male"):
        rows = across(what, sex, "\t", "{} ep")
        ages = ["TOTAL", "UNK", "Y60", "Y61", "Y62", "Y63", "Y_OPEN"]
        for age, row in zip(
            ages, ["9\t9\t9", "0 \t0 \t: ", *rows[:3], ": \t: c\t: ", rows[3]], strict=True
        ):
            text += "".join(
                f"A,NR,{sex[0].upper()},{age},{geo}\t{row}\t: \n" for geo in ("XA", "XB")
            )
    return text


def eurostat_labelled(what):
    header = "STRUCTURE,unit,Unit of measure,sex,Sex,age,Age class,geo,"
    header += "Geopolitical entity (reporting),TIME_PERIOD,Time,OBS_VALUE,Observation value\n"
    row = "dataflow,NR,Number,{S},{s}s,Y{a},{a} years,XB,Norland,{y},,{v},"
    return header + lines(row, ("female", "male"), what)


def eurostat_codes_with_names(what):
    row = "NR:Number,{S}:{s}s,Y{a}:{a} years,XB,{y},{v}"
    return "unit,sex,age,geo,TIME_PERIOD,OBS_VALUE\n" + lines(row, ("female", "male"), what)


def un_portal(what):
    header = (
        "sep =|\nLocationId|Location|Iso3|Indicator|Variant|TimeId|TimeLabel|TimeMid|SexId|Sex|"
    )
    header += "AgeId|AgeLabel|AgeStart|AgeEnd|AgeMid|Value\n"
    name = ["Deaths by age and sex", "Population by age and sex"][what]
    row = f"9|XB|XBB|{name}|Median|7|{{y}}|{{y}}.5|1|{{s}}|1{{a}}|{{a}}|{{a}}|{{a}}|{{a}}.5|{{v}}"
    return header + lines(row, ("female", "male"), what)


def un_bulk(what):
    table = long()[["year", "age"]].set_axis(["Time", "AgeGrp"], axis=1)
    table = table.assign(Location="XB", MidPeriod=table.Time + 0.5, AgeGrpStart=table.AgeGrp)
    for sex in ("male", "female", "total"):
        table[["Death", "Pop"][what] + sex.title()] = long(sex).iloc[:, 2 + what] / 1000
    return table.to_csv(index=False)


def genesis(body, what):
    title = f"Tabelle: 12345-0003\n{['Gestorbene', 'Bevölkerung'][what]}: Jahre, Geschlecht;;;\n"
    return (title + body + "__________\n© Amt, 2024\nStand: 01.01.2024 / 10:00:00\n").encode(
        "cp1252"
    )


def genesis_sexes_below_years(what):
    text = ";1990;;1991;;1992;\n;" + ";".join(["männlich", "weiblich"] * 3) + "\n"
    both = np.stack([counts(sex)[what] for sex in ("male", "female")], axis=2).reshape(4, 6)
    for age, row in zip(AGES, both, strict=True):
        text += f"{age}-Jährige;" + ";".join(map(str, row)).replace(".", ",") + "\n"
    return genesis(text, what)


def genesis_sexes_across(what):
    text = ";;Geschlecht;;\n;;männlich;weiblich;Insgesamt\n"
    for year, age in np.ndindex(3, 4):
        row = ";".join(str(counts(sex)[what][age, year]) for sex in ("male", "female", "total"))
        text += f"{YEARS[year] if age == 0 else ''};{60 + age} bis unter {61 + age} Jahre;{row}\n"
    return genesis(text, what)


def genesis_sections(what):
    text = ";1990;1991;1992\n"
    for sex, word in (("female", "weiblich"), ("male", "männlich")):
        rows = zip(AGES, across(what, sex), strict=True)
        text += f"{word};;;\n" + "".join(f"{age} Jahre;{row}\n" for age, row in rows)
    return genesis(text + "Insgesamt;1;1;1\n", what)


def genesis_flat(what):
    parts = ("Merkmal_Label", "Auspraegung_Code", "Auspraegung_Label")
    header = "Zeit_Label;Zeit;" + "".join(f"{n}_{part};" for n in (1, 2, 3) for part in parts)
    header += ["BEV002__Gestorbene", "BEVSTD__Bevoelkerungsstand"][what] + "__Anzahl\n"
    row = "Jahr;{y};Land;XB;Norland;Geschlecht;GES{S};{s};Altersjahre;ALT0{a};{a}-Jährige;{v}"
    text = lines(row, ("female", "male"), what)
    return header + text.replace("female", "weiblich").replace("male", "männlich")


def spanish_figures_under_total(what):
    text = lines("Total Nacional;{s};{a} años;{y};{v}", ("female", "male"), what)
    text = text.replace("female", "Mujeres").replace("male", "Hombres")
    return "Nacional;Sexo;Edad;Periodo;Total\n" + text


def pxweb_codes_with_names(what):
    text = lines("{s};0{a} {a} år;{y};{v}", ("female", "male"), what)
    text = text.replace("female", "2 Kvinner").replace("male", "1 Menn")
    return f"kjønn;alder;år;{['Døde', 'Middelfolkemengde'][what]}\n{text}"


def canadian(what):
    row = '{y},Norland,"Age at time of death, {a} years",{s}s,units,v{a}{S},{v}'
    header = "REF_DATE,GEO,Age at time of death,Sex,SCALAR_FACTOR,VECTOR,VALUE\n"
    return header + lines(row, ("female", "male"), what)


def pxweb_swedish(what):
    name = ["Döda", "Medelfolkmängd"][what]
    text = f'"{name} efter ålder, kön och år"\n\n"ålder";"kön";' + ";".join(
        f'"{name} {y}"' for y in YEARS
    )
    for age, men, women in zip(AGES, across(what, "male"), across(what, "female"), strict=True):
        text += f'\n"{age} år";"män";{men}\n"";"kvinnor";{women}'
    return text.encode("cp1252")


def pxweb_sexes_above_years(what):
    rows = zip(AGES, across(what, "female"), across(what, "male"), strict=True)
    text = ";Vrouwen;;;Mannen;;\nLeeftijd;1990;1991;1992;1990;1991;1992\n"
    return text + "".join(f"{age} jaar;{women};{men}\n" for age, women, men in rows)


def r_matrix(what):
    rows = zip(AGES, across(what, "male", " "), strict=True)
    return '"X1990" "X1991" "X1992"\n' + "".join(f'"{age}" {row}\n' for age, row in rows)


def r_wide_frame(what):
    rows = enumerate(zip(AGES, across(what, "male", " "), strict=True), 1)
    return '"Age" "1990" "1991" "1992"\n' + "".join(
        f'"{n}" {age} {row}\n' for n, (age, row) in rows
    )


@pytest.mark.parametrize(
    "layout",
    [
        *(eurostat_bulk, eurostat_labelled, eurostat_codes_with_names, un_portal, un_bulk),
        *(genesis_sexes_below_years, genesis_sexes_across, genesis_sections, genesis_flat),
        *(pxweb_swedish, pxweb_sexes_above_years, r_matrix, r_wide_frame),
        *(spanish_figures_under_total, pxweb_codes_with_names, canadian),
    ],
)
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[unknown-age]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[unit-applied]")
def test_a_pair_of_downloads(tmp_path, layout):
    write(tmp_path, {"a.csv": layout(0), "b.csv": layout(1)})
    where = {"population": "XB"} if layout is eurostat_bulk else {}
    surface = mc.read_table(tmp_path / "a.csv", exposures=tmp_path / "b.csv", sex="male", **where)
    assert_is_sample(surface.select(years=(1990, 1992)))
    assert surface.open_ended == (layout is eurostat_bulk)


def two_rows_of_headings():
    table = pd.concat(
        {sex: long(sex).set_index(["year", "age"]) for sex in ("female", "male")}, axis=1
    )
    return "Year,Age,Women,,Men,\n,,Deaths,Population,Deaths,Population\n" + table.to_csv(
        header=False
    )


def wonder():
    text = (
        "Notes\tSex\tSex Code\tYear\tYear Code\tSingle-Year Ages\tSingle-Year Ages Code\tDeaths\t"
    )
    text += "Population\tCrude Rate\n"
    text += lines("\t{s}\t{S}\t{y}\t{y}\t{a} years\t{a}\t{d}\t{e}\tUnreliable", ("female", "male"))
    text += "\tmale\tM\t1992\t1992\tNot Stated\tNS\t3\tNot Applicable\tNot Applicable\n"
    text += "Total\tmale\tM\t1992\t1992\t\t\t7467\t460000\t1.5\nTotal\t\t\t\t\t\t\t9\t9\t1\n"
    return (
        text + '"---"\n"Calculate Rates Per: 100,000"\n"2. Population estimates are for July 1."\n'
    )


ONE_FILE = {
    "two rows of headings": two_rows_of_headings(),
    "CDC WONDER": wonder(),
    "a column of measures": long().melt(["year", "age"]).to_csv(index=False),
    "measures down": pd.concat(
        dict(zip(["Deaths", "Mean population"], wide(), strict=True))
    ).to_csv(),
    "write.csv": long().to_csv(quoting=2),
}


@pytest.mark.parametrize("text", ONE_FILE.values(), ids=ONE_FILE)
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[unknown-age]")
def test_a_download_with_deaths_and_exposures(tmp_path, text):
    assert_is_sample(read_text(tmp_path, text, sex="male"))


@pytest.mark.parametrize(
    "ages",
    [
        ["unter 1 Jahr", "1 bis unter 5 Jahre", "5 bis unter 10 Jahre", "10 Jahre und älter"],
        ["0 jaar", "1 tot en met 4 jaar", "5-9 jaar", "10 jaar of ouder"],
        ["0 jaar", "1 tot 5 jaar", "5 tot 10 jaar", "10 jaar of ouder"],
        ["Menos de 1 año", "De 1 a 4 años", "De 5 a 9 años", "10 y más años"],
        ["0 år", "1-4 år", "5-9 år", "10+ år"],
        ["0", "1 - 4", "5 - 9", "10 -"],
        ["[0,1)", "[1,5)", "[5,10)", "[10,Inf)"],
        ["0 anni", "1-4 anni", "5-9 anni", "10 anni e più"],
        ["Moins d'un an", "De 1 à 4 ans", "5 à 9 ans", "10 ans ou plus"],
        ["Less than 1 year", "From 1 to 4 years", "From 5 to 9 years", "Open-ended age class"],
    ],
)
def test_ages_in_other_languages(ages):
    surface = mc.read_table(long().assign(age=ages * 3))
    assert (surface.ages.tolist(), surface.open_ended) == ([0, 1, 5, 10], True)


def test_an_open_group_that_moves_is_never_given_the_wrong_age():
    table = long().assign(age=["Y60", "Y61", "Y62", "Y_OPEN"] * 3)
    table.loc[2, ["deaths", "exposure"]] = np.nan
    with pytest.warns(mc.DataWarning, match="in years 1990 the open age group starts below 63"):
        assert mc.read_table(table).weights.sum().tolist() == [2, 4, 4]


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[different-grids]")
def test_unequal_ranges_give_the_cells_in_common():
    deaths, exposures = (table.rename({63: "63+"}) for table in wide())
    grouped = pd.DataFrame([deaths[:2].sum(), deaths[2:].sum()], ["60-61", "62+"])
    with pytest.warns(mc.DataWarning, match=r"is used: ages 60–62\+ in 2 rows and years 1991–1992"):
        surface = mc.read_table(grouped, exposures=exposures[[1991, 1992]])
    np.testing.assert_array_equal(surface.exposures, counts()[1].reshape(2, 2, 3).sum(1)[:, 1:])
    closed = mc.read_table(deaths, exposures=pd.concat([wide()[1], wide()[1][:1].rename({60: 64})]))
    assert (closed.ages.tolist(), closed.open_ended) == ([60, 61, 62], False)
    with pytest.raises(mc.MortcoreError, match="same ages and years"):
        mc.read_table(deaths / exposures, exposures=100 * grouped, holds="rates")


def test_one_population_under_two_names():
    deaths, exposures = long().assign(geo="NO"), long().assign(country="Norland")
    with pytest.warns(mc.DataWarning, match="'NO' and the exposures for 'Norland'"):
        assert_is_sample(mc.read_table(deaths, exposures=exposures))
    with pytest.raises(mc.MortcoreError, match="no exposures for NO"):
        mc.read_table(
            pd.concat([deaths, deaths.assign(geo="SU")]), exposures=exposures, population="NO"
        )


def test_hmd_files_gzipped_or_in_two_bulk_archives(tmp_path):
    for name, text in hmd_files().items():
        write(tmp_path / "NOR", {f"{name}.gz": gzip.compress(text.encode())})
        with zipfile.ZipFile(tmp_path / f"{name[:-8].lower()}.zip", "w") as archive:
            for code in ("NOR", "SUD"):
                archive.writestr(f"{name[:-4]}/{code}.{name}", text)
    assert_is_sample(mc.read_hmd(tmp_path / "NOR", sex="male"))
    deaths, exposures = tmp_path / "deaths.zip", tmp_path / "exposures.zip"
    assert_is_sample(mc.read_hmd(deaths, exposures, sex="male", population="NOR"))
    assert len(mc.read_populations(deaths, exposures=exposures)) == 4


def test_a_refusal_names_its_real_cause(tmp_path, monkeypatch):
    text = long().to_csv(index=False)
    for content, message in [
        (text.replace("year", "when"), r"no column of years \(its columns are when, age"),
        (text.replace("age", "old"), "no column of ages"),
        (gzip.compress(text.encode())[:-20], "Cannot unpack"),
        (pd.concat([long().assign(Variant=v) for v in ("Low", "High")]).to_csv(), "'Variant': Low"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            read_text(tmp_path, content)
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(mc.MortcoreError, match="unpacks to over"):
        read_text(tmp_path, gzip.compress(bytes(20_000)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory(tmp_path):
    path = tmp_path / "large.csv"
    table = many_regions(40)
    table.to_csv(path, index=False)
    assert added_memory(path, {"population": "7"}) < 4 * path.stat().st_size

    book, table = openpyxl.Workbook(), table[:7000]
    for row in (list(table), *table.itertuples(index=False)):
        book.active.append(row)
    book.active["XFD3"] = "stray"
    book.save(tmp_path / "stray.xlsx")
    assert added_memory(tmp_path / "stray.xlsx", {}) < 50e6
