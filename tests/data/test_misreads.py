"""Tables that could be misread in silence. The files in cases/ are invented, in real layouts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.data.sheet.units import unit_in
from tests.data.samples import assert_is_sample, counts, long, read_text, wide, write

CASES = Path(__file__).parent / "cases"
DEATHS, EXPOSURES = wide()


def case(name, exposures=None, **options):
    return mc.read_table(CASES / name, exposures=exposures and CASES / exposures, **options)


def cell(surface, age=61):
    return surface.deaths.loc[age, 2016], surface.exposures.loc[age, 2016]


def warns(text):
    return pytest.warns(mc.DataWarning, match=text)


def refused(text):
    return pytest.raises(mc.MortcoreError, match=text)


def with_exposures(folder, text, name="b.csv", **options):
    return mc.read_table(DEATHS, exposures=write(folder, {name: text}) / name, **options)


UNITS = {
    1e-2: ["q (%)", "Per cent", "in percent", "per 100"],
    1e-3: ["per 1,000", "‰", "per mille", "1000qx", "qx x 1000", "je 1 000", "por mil", "/1000"],
    1e-4: ["per 10,000 people", "pour 10 000", "per ten thousand"],
    1e-5: [
        "per 100,000",
        "pro 100.000",
        "rate_per_100k",
        "per hundred thousand",
        "per lakh",
        "per 100 thousand",
    ],
    1e3: ["(thousands)", "'000", "(000s)", "x 1 000", "in 1000", "en milliers", "unit: THS"],
    1e6: ["in millions", "Mio."],
    1e-6: ["per 1 million", "per 10^6", "for every 1,000,000"],
    None: [
        *("95% limits", "98.5 per cent complete", "rounded to the nearest thousand", "2000"),
        *("about 5 million people", "a radix of 100,000", "Table 1000", "1999/2000", "person"),
    ],
}


@pytest.mark.parametrize("factor", UNITS)
def test_ways_to_write_a_unit(factor):
    found = {text: (unit := unit_in(text)) and unit.factor for text in UNITS[factor]}
    assert found == dict.fromkeys(found, factor)


def test_a_unit_in_a_title_is_named_and_then_applied():
    with refused("per 1,000.*holds=.rates."):
        case("per-1000-title.csv", "exposures.csv")
    with warns("multiplied by 0.001"):
        surface = case("per-1000-title.csv", "exposures.csv", holds="rates")
    assert cell(surface) == pytest.approx((110.992, 9910))


def test_a_unit_in_a_heading_a_row_a_column_or_the_cells_is_applied(tmp_path):
    assert cell(case("per-mille-sign.csv"), 21) == pytest.approx((3.3694, 9910))
    rows = long()
    labels, rates = rows[["year", "age"]], rows.deaths / rows.exposure
    for columns in (
        {"Deaths per 100,000": 1e5 * rates, "exposure": rows.exposure},
        {"rate (%)": [f"{100 * rate}%" for rate in rates], "exposure": rows.exposure},
        {"deaths": rows.deaths, "Population (thousands)": rows.exposure / 1000},
        {"deaths": rows.deaths, "pop_000s": rows.exposure / 1000},
    ):
        assert_is_sample(read_text(tmp_path, labels.assign(**columns).to_csv(index=False)))
    text = rows.eval("exposure = exposure / 1000").to_csv(index=False, lineterminator="\n")
    assert_is_sample(read_text(tmp_path, text.replace("\n", "\n,,number,thousands\n", 1)))
    for unit in ({"unit": "THS"}, {"UNIT_MULT": 3}, {"SCALAR_FACTOR": "thousands"}):
        people = labels.assign(**unit, value=rows.exposure / 1000)
        assert_is_sample(mc.read_table(DEATHS, exposures=people))


def test_a_unit_in_a_note_goes_to_the_figures_that_it_speaks_of(tmp_path):
    small = long().eval("exposure = exposure / 1000").to_csv(index=False)
    with warns("exposures are multiplied by 1000"):
        assert_is_sample(read_text(tmp_path, small + "Note: population in thousands\n"))
    with refused(r"units=\{'deaths': 1000\}"):
        read_text(tmp_path, "All figures in thousands\n" + small)
    units = {"deaths": 1, "exposures": 1000}
    assert_is_sample(read_text(tmp_path, "All figures in thousands\n" + small, units=units))
    with refused("By its notes.*per 100,000"):
        read_text(tmp_path, DEATHS.to_csv() + "Figures are per 100,000\n", exposures=EXPOSURES)
    with refused("% of the total"):
        with_exposures(tmp_path, "Population, % of the total\n" + EXPOSURES.to_csv())
    whole = long(scale=2).to_csv(index=False) + "Table 2 has rates per 1,000\n"
    assert_is_sample(read_text(tmp_path, whole), scale=2)
    crude = long().assign(**{"Crude Rate": "Unreliable"}).to_csv(index=False)
    assert_is_sample(read_text(tmp_path, "Deaths, and rates per 100,000\n" + crude))


def test_a_power_of_ten_in_unknown_words_is_refused_by_name(tmp_path):
    rows = long()
    for heading, role, values, unit in (
        ("pop_1000", "exposures", rows.exposure / 1000, 1000),
        ("mx (10^-3)", "rates", 1000 * rows.deaths / rows.exposure, 0.001),
    ):
        table = rows.drop(columns="deaths" if role == "rates" else "exposure")
        table[heading] = values
        with refused(f"units={{'{role}': {unit}}}"):
            mc.read_table(table)
        assert_is_sample(mc.read_table(table, units={role: unit}))
    for title, cause in (("Deaths out of 1,000", "1,000.*holds="), ("ASDR", "holds rates")):
        with refused(cause):
            read_text(
                tmp_path, f"{title}\n{(1000 * DEATHS / EXPOSURES).to_csv()}", exposures=EXPOSURES
            )
    assert_is_sample(with_exposures(tmp_path, "Towns of over 10,000\n" + EXPOSURES.to_csv()))


def test_a_percentage_that_a_workbook_may_hold_as_a_fraction_is_doubted():
    rows = long()
    table = rows.assign(**{"mx (%)": rows.pop("deaths") / rows.exposure})
    with refused(r"units=\{'rates': 0.01\}"):
        mc.read_table(table)
    assert_is_sample(mc.read_table(table, units={"rates": 1}))


def parts(key, shares, duplicates):
    rows = long()
    share_of = ["deaths"] if duplicates == "causes" else ["deaths", "exposure"]
    return pd.concat(
        rows.assign(**{key: label}, **{name: rows[name] * share for name in share_of})
        for label, share in shares.items()
    )


@pytest.mark.parametrize("duplicates", ["causes", "sum", None])
@pytest.mark.parametrize(
    "total", ["All causes", "TOTAL", "Insgesamt", "_T", "Toutes causes", "ALL_CAUSES", "A-R_V-Y"]
)
def test_a_total_is_never_added_to_its_parts(total, duplicates):
    table = parts("kind", {"Cancer": 0.25, total: 1, "All other causes": 0.75}, duplicates)
    assert_is_sample(mc.read_table(table, duplicates=duplicates))


def test_totals_in_two_keys_with_nested_parts_or_known_only_by_their_figures():
    assert cell(case("all-causes-row.csv", duplicates="causes")) == (111, 9910)
    by_region = parts("zone", {"East": 0.5, "West": 0.5, "Total": 1}, "sum")
    shares = {"Cancer": 0.25, "Other": 0.75, "All": 1}
    both = pd.concat(
        by_region.assign(cause=c, deaths=by_region.deaths * s) for c, s in shares.items()
    )
    assert_is_sample(mc.read_table(both, duplicates="sum"))
    nested = parts(
        "cause", {"All causes": 1, "Cancer": 0.25, "Lung": 0.125, "Rest": 0.75}, "causes"
    )
    with warns("not the sums of their parts"):
        assert_is_sample(mc.read_table(nested, duplicates="causes"))
    coded = parts("icd", {"1000": 1, "1026": 0.25, "1064": 0.75}, "sum")
    with warns("taken for totals"):
        assert_is_sample(mc.read_table(coded, duplicates="sum"))


def test_a_group_with_deaths_and_no_exposure():
    with warns("line 13 have no exposure"):
        surface = case("sum-with-zero-exposure.csv", duplicates="sum")
    assert surface.weights.loc[61].tolist() == [1, 0, 1]
    with warns("lines 6, 9, .*unexposed=.keep."):
        assert case("sum-with-missing-exposure.csv", duplicates="sum").weights.sum().sum() == 3
    for rule, deaths in (("keep", 111), ("drop", 110)):
        surface = case("sum-with-missing-exposure.csv", duplicates="sum", unexposed=rule)
        assert cell(surface) == (deaths, 9910)
    table = parts("zone", {"East": 0.25, "West": 0.75}, "sum")
    deaths, exposures = table.drop(columns="exposure"), table.drop(columns="deaths")
    assert_is_sample(mc.read_table(deaths, exposures=exposures[::-1], duplicates="sum"))
    with warns("row 24 have no exposure"):
        surface = mc.read_table(deaths, exposures=exposures[:-1], duplicates="sum")
    assert surface.weights.loc[63].tolist() == [1, 1, 0]


def test_another_column_may_mark_the_open_group():
    assert case("open-interval-column.csv").open_ended
    rows = long()
    oldest = rows.age == 63
    for column, is_open in (
        ({"OpenInterval": oldest}, True),
        ({"AgeGrpSpan": np.where(oldest, -1, 1)}, True),
        ({"AgeLabel": rows.age.astype(str) + np.where(oldest, "+", "")}, True),
        ({"OAG": oldest * 1.0}, True),
        ({"n": np.where(oldest, np.inf, 1)}, True),
        ({"AgeEnd": (rows.age + 1).mask(oldest)}, True),
        ({"AgeEnd": np.nan}, False),
        ({"OpenInterval": False}, False),
        ({"age_band": "60+"}, False),
    ):
        assert mc.read_table(rows.assign(**column)).open_ended == is_open
    with refused(r"63 and 63\+ overlap"):
        mc.read_table(rows.assign(open=oldest & (rows.year > 1990)))


def test_life_expectancy_is_no_exposure(tmp_path):
    with refused("is a life table.*read_mortality_table"):
        case("ex-is-life-expectancy.csv")
    with refused("is a life table.*read_mortality_table"):
        read_text(tmp_path, "age,qx,lx,ex\n60,0.01,100000,22.5\n")


def test_the_sex_in_a_title_must_agree(tmp_path):
    with refused("different sexes"):
        case("title-sex-a.csv", "title-sex-b.csv", sex="male")
    with refused("Pass sex=.female."):
        case("title-sex-a.csv", "exposures.csv", sex="male")
    with refused("different sexes"):
        case("country-code-deaths.csv", "title-sex-a.csv")
    assert case("title-sex-a.csv", "exposures.csv").sex == "female"
    for title, name in (("Sex: F", "b.csv"), ("", "FemalePop.csv"), ("", "pop_f.csv")):
        with refused("Pass sex=.female."):
            with_exposures(tmp_path, f"{title}\n{EXPOSURES.to_csv()}", name, sex="male")
    assert with_exposures(tmp_path, "Males and females\n" + EXPOSURES.to_csv()).sex is None


@pytest.mark.parametrize(
    ("day", "title", "label", "name"),
    [
        ("start", "Population on 1 January", "{}", "b.csv"),
        ("start", "Population, January 1st, 1990-1993", "{}", "b.csv"),
        ("start", "", "{}-01-01", "b.csv"),
        ("start", "", "Population 1 January {}", "b.csv"),
        ("start", "", "{}", "estat_demo_pjan.csv"),
        ("start", "", "{}", "Population1JanuaryBySingleAge.csv"),
        ("end", "Bevölkerung am 31. Dezember", "{}", "b.csv"),
        ("start", "Bevölkerung zu Jahresbeginn", "{}", "b.csv"),
        ("start", "Opening population", "{}", "b.csv"),
        ("end", "Year-end population", "{}", "b.csv"),
        ("end", "", "{}", "population_end.csv"),
        ("end", "", "31.12.{}", "b.csv"),
        (None, "Mean population (of 1 January and 31 December)", "{}", "b.csv"),
        (None, "Population. Last updated 1 January 2024", "{}", "b.csv"),
        (None, "Stand: 31.12.2023", "{}", "b.csv"),
        (None, "", "{}-07-01", "b.csv"),
    ],
)
def test_populations_at_a_years_start_or_end_are_averaged(tmp_path, day, title, label, name):
    people = EXPOSURES.copy()
    if day:
        people[1993] = 70_000.0
        for year in (1992, 1991, 1990):
            people[year] = 2 * EXPOSURES[year] - people[year + 1]
    people.columns = [label.format(year - (day == "end")) for year in people]
    text = f"{title}\n{people.to_csv()}"
    if day:
        with warns(f"{day} of the year"):
            assert_is_sample(with_exposures(tmp_path, text, name))
        assert_is_sample(with_exposures(tmp_path, text, name, exposure_type=day))
    else:
        assert_is_sample(with_exposures(tmp_path, text, name))


def test_populations_on_1_january_lose_the_last_year_or_are_taken_as_they_are():
    with warns("start of the year"), warns("is used: .* 2015–2016"):
        assert cell(case("deaths.csv", "first-january-population.csv")) == (111, 9915)
    as_given = case("deaths.csv", "first-january-population.csv", exposure_type="central")
    assert cell(as_given) == (111, 9910)


def test_absent_rows_may_mean_zero(tmp_path):
    with warns("no row for 2 cells.*absent=.zero."):
        assert np.isnan(cell(case("zero-rows-omitted.csv", "exposures.csv"), 60)[0])
    assert cell(case("zero-rows-omitted.csv", "exposures.csv", absent="zero"), 60) == (0, 10010)
    assert (
        case("zero-rows-omitted.csv", "exposures.csv", absent="missing").weights.sum().sum() == 10
    )
    sparse = "year,age,deaths\n1990,60,1\n1992,63,2\n1992,60,-\n1990,63,:\n"
    with refused("absent=.zero."):
        read_text(tmp_path, sparse, exposures=EXPOSURES)
    found = read_text(tmp_path, sparse, exposures=EXPOSURES, absent="zero").deaths
    np.testing.assert_array_equal(found, [[1, 0, 0], [0, 0, 0], [0, 0, 0], [np.nan, 0, 2]])


def sixty_years():
    cells = pd.MultiIndex.from_product([range(1960, 2020), range(50, 90)], names=["year", "age"])
    return pd.DataFrame({"deaths": 5, "exposure": 900}, cells).reset_index()


@pytest.mark.parametrize(
    ("axis", "slip"), [("year", 2091), ("year", 196), ("year", 2021), ("age", 15), ("age", 95)]
)
def test_a_lone_label_is_refused_with_its_line(tmp_path, axis, slip):
    table = sixty_years()
    table.loc[41, axis] = slip
    with refused(f"line 43: the {axis} {slip} stands alone"):
        read_text(tmp_path, table.to_csv(index=False))


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[absent-rows]")
def test_a_lone_column_is_refused_but_a_thin_edge_or_an_early_census_is_not():
    table = sixty_years()
    deaths, exposures = (
        table.pivot(index="age", columns="year", values=v) for v in table.columns[2:]
    )
    with refused("the year 1916 stands alone"):
        mc.read_table(deaths.rename(columns={1961: 1916}), exposures=exposures)
    assert mc.read_table(table.query("year == 1960 or year > 1985")).shape == (40, 60)
    assert mc.read_table(table.query("age < 85 or (age == 89 and year == 2000)")).shape == (40, 60)


def test_the_reading_tells_what_was_understood(tmp_path):
    table = long().assign(sex="M", age=["60", "61", "62", "63+"] * 3, source="ours")
    table["Population (thousands)"] = table.pop("exposure") / 1000
    surface = read_text(tmp_path, f"Title\n{table.to_csv(index=False)}Total,,21447,M,ours,1\n")
    np.testing.assert_array_equal(surface.exposures, counts()[1])
    for fact in (
        "under 'deaths': 12 rows",
        "age from 'age', year from 'year', sex from 'sex'; other columns: 'source'",
        "exposures are multiplied by 1000",
        "totals on line 15",
        "titles and notes on line 1",
        "63+ is an open group",
    ):
        assert fact in surface.select(ages=(61, 62)).reading


@pytest.mark.parametrize(
    ("name", "exposures", "options"),
    [
        ("px-notes.xlsx", None, {"sex": "male"}),
        ("px-heading.xlsx", None, {"sex": "male", "columns": {"exposures": "Mean popuation"}}),
        ("gestorbene.csv", "bevoelkerung.csv", {"sex": "total"}),
        ("telephone.csv", "exposures-by-sex.csv", {"sex": "male"}),
        ("quoted-note.csv", "exposures-by-sex.csv", {"sex": "male"}),
    ],
)
def test_footnotes_and_tiers_of_headings_do_not_hinder(name, exposures, options):
    assert cell(case(name, exposures, **options)) == (111, 9910)


def test_rows_that_are_not_read_are_named():
    with warns("line 5: rows of unknown age"):
        assert cell(case("not-stated.csv", "exposures-by-sex.csv", sex="male")) == (111, 9910)
    with warns("line 2 is not used .*On 1st year"):
        case("first-row.csv")
    with warns("row 12 is not used .*Suppressed"):
        mc.read_table(
            pd.concat(
                [long()[:-1], long()[-1:].assign(deaths="Suppressed", exposure="Suppressed")]
            ),
            absent="missing",
        )
    with warns("no row for 1 cell, such as age 61 in 2016"):
        case("suppressed.csv")
    with warns("rows of Births are left out"):
        assert_is_sample(mc.read_table(long().assign(Births=7).melt(["year", "age"])))


def test_a_refusal_gives_the_true_cause():
    with refused("no column of ages"):
        case("adjusted.txt")
    with refused("^(?!.*separator)"):
        case("laender.csv")
    assert case("et-plus.csv").describe() == "ages 98–100+, years 2016–2016"


def test_a_workbooks_percentages_are_taken_as_they_are_shown(tmp_path):
    rows = long()
    rows["mx (%)"] = rows.pop("deaths") / rows.exposure
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        rows.to_excel(book, index=False)
        for each in book.sheets["Sheet1"]["D"][1:]:
            each.number_format = "0.00%"
    assert_is_sample(mc.read_table(path))
    mixed = rows.assign(**{"mx (%)": ["1.1%", "1.2"] * 6})
    with refused("row 2 has no %"):
        mc.read_table(mixed)


def test_small_areas_take_the_bands_and_years_of_their_table():
    rows = long().assign(age=["0-4", "5-9", "10-14", "15+"] * 3)
    small = rows.query("age in ('0-4', '10-14') and year > 1990")
    with warns("no row for 8 cells"):
        found = mc.read_populations(pd.concat([rows.assign(area="A"), small.assign(area="B")]))
    assert found["B"].weights.to_numpy().tolist() == [[0, 1, 1], [0, 0, 0]] * 2
    old = rows.query("age in ('10-14', '15+')").assign(area="C")
    table = pd.concat([rows.assign(area="A"), small.assign(area="B"), old])
    assert mc.read_table(table, population="C").ages.tolist() == [10, 15]


def test_a_zipped_table_is_read_as_any_other(tmp_path):
    long().to_csv(
        path := tmp_path / "table.zip",
        index=False,
        compression={"method": "zip", "archive_name": "a.csv"},
    )
    assert_is_sample(mc.read_table(path))
    assert_is_sample(mc.read_populations(path)["a"])


@pytest.mark.parametrize(
    ("title", "remedy"),
    [("Initial exposed to risk", "exposure_type="), ("Exposure in person-months", "0.0833")],
)
def test_a_title_that_tells_of_other_exposures_is_heeded(tmp_path, title, remedy):
    with refused(remedy):
        read_text(tmp_path, f"{title}\nage,year,deaths,exposure\n60,2016,1,90\n61,2016,2,80")


def test_a_spanish_m_is_not_taken_for_men(tmp_path):
    text = "sexo,age,year,deaths,exposure\nV,60,2016,2,90\nM,60,2016,1,80"
    with refused("Choose from 'V', 'M'"):
        read_text(tmp_path, text, sex="male")


@pytest.mark.parametrize(("men", "women"), [("H", "M"), ("M", "F")])
def test_m_in_a_heading_means_women_beside_h(men, women):
    rows = [(age, year, 10, 5, 1000, 1100) for age in (60, 61) for year in (2000, 2001)]
    figures = [f"{what} {sex}" for what in ("defunciones", "población") for sex in (men, women)]
    table = pd.DataFrame(rows, columns=["edad", "año", *figures])
    for sex, deaths, lives in ("male", 10, 1000), ("female", 5, 1100):
        assert mc.read_table(table, sex=sex).rates.loc[60, 2000] == deaths / lives
