import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.data import files
from mortcore.data.populations import find_populations
from tests.data.samples import SEXES, assert_is_sample, counts, hmd_files, hmd_text, long, write

DEATHS, EXPOSURES = np.stack([counts(sex) for sex in SEXES], axis=1)
LIFE_TABLE = "Year Age mx qx ax lx dx Lx Tx ex\n1990 0 0.01 0.01 0.1 100000 990 99109 7500000 75\n"


@pytest.fixture
def country(tmp_path):
    return write(tmp_path / "NOR", hmd_files())


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def archive(path, texts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, text in texts.items():
            packed.writestr(name, text)
    return path


@pytest.mark.parametrize("sex", SEXES)
def test_a_folder_or_its_files(country, sex):
    deaths, exposures = sorted(country.iterdir())
    for paths in ([country], [str(deaths)], [deaths, exposures], [[exposures, deaths]]):
        surface = mc.read_hmd(*paths, sex=sex)
        assert_is_sample(surface, sex)
        assert (surface.name, surface.sex, surface.open_ended) == ("NOR", sex, True)


def test_renamed_files_are_known_by_their_titles(tmp_path):
    write(tmp_path, dict(zip(["b.txt", "a.txt"], hmd_files().values(), strict=True)))
    assert_is_sample(mc.read_hmd(tmp_path, sex="men"))
    assert list(mc.read_populations(sorted(tmp_path.iterdir()), sex="M")) == ["Norland male"]


def test_a_changed_file_is_read_afresh(country):
    mc.read_hmd(country, sex="male")
    edit(country / "Deaths_1x1.txt", "1350.000", "1351.000")
    assert mc.read_hmd(country, sex="male").deaths.loc[60, 1990] == 1351


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.split("\n", 2)[2],
        lambda text: "\n".join("\t".join(line.split()) for line in text.splitlines()),
        lambda text: text + "\nDownloaded on 3 May 2020 by the pricing team\n",
    ],
)
def test_files_as_people_save_them(tmp_path, save):
    write(tmp_path, {name: save(text) for name, text in hmd_files().items()})
    assert_is_sample(mc.read_hmd(tmp_path, sex="male"))


def test_a_dot_is_missing_and_never_zero(country):
    edit(country / "Deaths_1x1.txt", "1350.000", ".")
    surface = mc.read_hmd(country, sex="male")
    assert np.isnan(surface.deaths.loc[60, 1990])
    assert surface.weights.sum().tolist() == [3, 4, 4]


@pytest.mark.parametrize(
    ("prefix", "time", "by"), [("", "period", "year"), ("c", "cohort", "cohort")]
)
@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_rates_times_exposures_give_deaths(tmp_path, prefix, time, by, encoding):
    rates = hmd_text(f"Norland, Death rates ({time} 1x1)", DEATHS / EXPOSURES, decimals=14)
    exposures = hmd_text(f"Norland, Exposure to risk ({time} 1x1)", EXPOSURES)
    texts = {f"{prefix}Mx_1x1.txt": rates, f"{prefix}Exposures_1x1.txt": exposures}
    write(tmp_path, {name: text.encode(encoding) for name, text in texts.items()})
    paths = [tmp_path / name for name in texts]
    for surface in (
        mc.read_hmd(tmp_path, sex="male"),
        mc.read_hmd(paths[0], sex="male", by=by),
        mc.read_table(paths[0], exposures=paths[1], sex="male"),
    ):
        assert_is_sample(surface)
        assert surface.by == by


def test_five_year_age_bands(tmp_path):
    ages = ("0", "1-4", "5-9", "10+")
    for name, values in (("Deaths", DEATHS), ("Exposures", EXPOSURES)):
        write(tmp_path, {f"TAS.{name}_5x1.txt": hmd_text("", values, ages)})
    surface = mc.read_hmd(tmp_path, sex="male")
    assert (surface.ages.tolist(), surface.age_widths.tolist()) == ([0, 1, 5, 10], [1, 4, 5, 5])
    np.testing.assert_array_equal(surface.deaths, DEATHS[1])


def test_lexis_triangles_add_up_to_cohorts_or_to_years(tmp_path):
    def triangle(year, age, cohort):
        return (year - 1989) * 100 + age * 10 + (year - age - cohort)

    for name, title, scale in (("Deaths", "Deaths", 1), ("Exposures", "Exposure to risk", 70)):
        lines = [f"Norland,  {title} (Lexis triangle)\n\n Year Age Cohort Female Male Total"]
        for year in (1990, 1991, 1992):
            for age, lag in np.ndindex(3, 2):
                value = scale * triangle(year, age, year - age - lag)
                lines.append(f" {year} {age} {year - age - lag} 1.00 {value}.00 {value + 1}.00")
            lines.append(f" {year} 3+ . 1.00 {scale * 7}.00 9.00")
        write(tmp_path, {f"{name}_lexis.txt": "\n".join(lines)})

    cohorts = mc.read_hmd(tmp_path, sex="male", by="cohort")
    whole = {
        (age, year - age): triangle(year, age, year - age) + triangle(year + 1, age, year - age)
        for age in range(3)
        for year in (1990, 1991)
    }
    assert cohorts.deaths.stack().dropna().to_dict() == whole
    assert (cohorts.by, cohorts.open_ended) == ("cohort", False)
    np.testing.assert_allclose(cohorts.rates.stack().dropna(), 1 / 70)

    years = mc.read_hmd(tmp_path, sex="male")
    assert years.deaths[1991].tolist() == [401, 421, 441, 7]
    assert years.open_ended


LAYOUTS = {
    "by country": lambda code, name: f"hmd/{code}/STATS/{name}",
    "by statistic": lambda code, name: f"{name.split('_')[0].lower()}/{name[:-4]}/{code}.{name}",
}


@pytest.mark.parametrize("place", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("zipped", [False, True])
def test_one_path_gives_all_populations(tmp_path, place, zipped):
    texts = {"readme.txt": "Hello", "__MACOSX/._Deaths_1x1.txt": "\0"}
    for scale, code in enumerate(["GBR_NP", "NOR"], 1):
        texts |= {place(code, name): text for name, text in hmd_files(scale, code).items()}
        texts[place(code, "fltper_1x1.txt")] = LIFE_TABLE
    path = archive(tmp_path / "all.zip", texts) if zipped else write(tmp_path, texts)

    found = mc.read_populations(path)
    assert list(found) == ["GBR_NP female", "GBR_NP male", "NOR female", "NOR male"]
    assert_is_sample(found["GBR_NP female"], "female")
    assert_is_sample(mc.read_hmd(path, population="nor", sex="male"), scale=2)
    assert list(mc.read_populations(path, population="NOR", sex="total")) == ["NOR total"]
    with pytest.raises(mc.MortcoreError, match=r"'GBR_NP', 'NOR'. Choose one with population="):
        mc.read_hmd(path, sex="male")
    if not zipped:
        deaths = tmp_path / place("NOR", "Deaths_1x1.txt")
        assert_is_sample(mc.read_hmd(deaths, sex="male"), scale=2)


def test_deaths_and_exposures_may_come_in_separate_archives(tmp_path):
    paths = [
        archive(tmp_path / f"{name[:-8].lower()}.zip", {f"{name[:-4]}/NOR.{name}": text})
        for name, text in hmd_files().items()
    ]
    assert_is_sample(mc.read_populations(paths)["NOR male"])
    assert mc.read_hmd(archive(tmp_path / "NOR.zip", hmd_files()), sex="male").name == "NOR"


def test_two_releases_of_a_country_stay_apart(tmp_path):
    paths = [write(tmp_path / f"v{scale}" / "NOR", hmd_files(scale)) for scale in (1, 2)]
    found = mc.read_populations(paths, sex="male")
    assert list(found) == ["v1/NOR male", "v2/NOR male"]
    assert_is_sample(found["v2/NOR male"], scale=2)


def test_sources_are_lazy_and_fail_alone(tmp_path, country):
    broken = write(tmp_path / "BAD", hmd_files() | {"Deaths_1x1.txt": ""})
    table = pd.concat([long().assign(country="A"), long(scale=-1).assign(country="B")])
    write(tmp_path, {"two.csv": table.to_csv(index=False), "junk.csv": "a,b\n1,2\n"})
    paths = [broken, country, tmp_path / "two.csv", tmp_path / "junk.csv"]
    sources = find_populations(paths, sex=["male"], ages=(61, 62), years=(1991, None))
    assert len(pickle.dumps(sources["NOR male"])) < 2_000
    sources = pickle.loads(pickle.dumps(sources))
    for name in ("NOR male", "A male"):
        np.testing.assert_array_equal(sources.pop(name).read().deaths, DEATHS[1, 1:3, 1:])
    for source, cause in zip(sources.values(), ["is empty", "line 14", "no header"], strict=True):
        with pytest.raises(mc.MortcoreError, match=cause):
            source.read()
    with pytest.raises(mc.MortcoreError, match="NOR female: Cannot select years 1950"):
        mc.read_populations(country, years=(1950, None))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1429.500", "-3", "Deaths_1x1.txt, line 8: age 60 in 1991 has -3 deaths"),
        ("1429.500", "14x9", "line 8: '14x9' is not a number"),
        ("1429.500", "", "line 8 has 4 fields"),
        ("  1991", "  20111", "line 8: The years run from 1990 to 20111"),
        ("  1991", "  1990", "line 8: age 60 in 1990 is given again, as on line 4"),
        ("  1991", "  1991+", "line 8: cannot read '1991\\+' as the year"),
        ("  1990", "1990-1994", "period of several years"),
        ("Deaths (", "Exposure to risk (", "should hold deaths .* swapped"),
        ("Deaths (period 1x1)", "Population size (1-year)", "is a population file"),
        ("Deaths (period 1x1)", "Life tables (period 1x1), Males", "is a life table"),
        ("Norland", "Sudland", "is for Sudland, but .* is for Norland"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(country, old, new, message):
    edit(country / "Deaths_1x1.txt", old, new)
    with pytest.raises(mc.MortcoreError, match=message):
        mc.read_hmd(country, sex="male")


def test_a_file_cut_short_is_refused(country):
    path = country / "Deaths_1x1.txt"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-2]))
    with pytest.raises(mc.MortcoreError, match="no line for age 62 in 1992"):
        mc.read_hmd(country, sex="male")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("mltper_1x1.txt", LIFE_TABLE, "is a life table"),
        ("Population.txt", "Year Age Female Male Total\n", "is a population file"),
        ("x.txt", "Norland, Population size (1-year)\n", "is a population file"),
        ("Deaths_1x5.txt", "", "periods of 5 years.* 1x1 or 5x1"),
        ("Deaths_1x1.txt", "", "Put HMD's Exposures_1x1.txt beside it"),
        ("cExposures_1x1.txt", "", "Give HMD's cMx_1x1.txt too"),
        ("Deaths_lexis.txt", "", "Exposures_lexis.txt"),
    ],
)
def test_the_wrong_file_is_named_as_such(tmp_path, name, text, message):
    write(tmp_path, {name: text})
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(mc.MortcoreError, match=message):
            mc.read_hmd(path, sex="male")


def test_bad_requests(country):
    deaths, exposures = sorted(country.iterdir())
    write(country.parent, {"bad.zip": "PK not really"})
    for paths, options, message in [
        ([country], {}, "Choose one with sex="),
        ([country], {"sex": "mail"}, "no sex 'mail'"),
        ([country], {"sex": "male", "by": "cohort"}, r"no cohort files .* rearrange\('cohort'\)"),
        ([country], {"sex": "male", "by": "period"}, "by is 'period'"),
        ([exposures, deaths], {"sex": "male"}, "swapped"),
        ([country / "nowhere"], {}, "does not exist"),
        ([country.parent / "bad.zip"], {}, "Cannot unpack"),
        ([None], {}, "Expected the path"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            mc.read_hmd(*paths, **options)
    with pytest.raises(mc.MortcoreError, match="An option is 'decimals'"):
        mc.read_populations(country, decimals=",")


def test_sizes_past_the_limits_are_refused_unread(tmp_path, country, monkeypatch):
    with (country / "Deaths_1x1.txt").open("r+b") as sparse:
        sparse.truncate(files.MAX_FILE_BYTES + 10**6)
    with pytest.raises(mc.MortcoreError, match="1,001 MB, past the limit of 1,000 MB"):
        mc.read_hmd(country, sex="male")
    path = archive(tmp_path / "NOR.zip", hmd_files())
    for limit, verb in (("MAX_FILE_BYTES", "holds"), ("MAX_UNPACKED_BYTES", "unpacks to")):
        monkeypatch.setattr(files, limit, 500)
        with pytest.raises(mc.MortcoreError, match=f"{verb} .* past the limit"):
            mc.read_hmd(path, sex="male")
