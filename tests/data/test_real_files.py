"""Each real layout against its own contents, read here by pandas or openpyxl."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore._notes import collecting


def by_pandas(path, sex, titled=True):
    frame = pd.read_csv(path, sep=r"\s+", skiprows=2 * titled, na_values=".", dtype={"Age": str})
    return frame[sex.title()].to_numpy().reshape(frame.Year.nunique(), -1).T


@pytest.mark.parametrize(
    ("folder", "pattern"),
    [
        ("hmd/BEL", "{}_1x1.txt"),
        ("hmd-2025/USA", "{}_1x1.txt"),
        ("layouts/japan-jmd", "{}_1x1.txt"),
        ("layouts/hmd-no-title", "{}_1x1.txt"),
        ("layouts/tasmania-5x1", "TAS.{}_5x1.txt"),
    ],
)
def test_files_in_hmd_format(data_dir, folder, pattern):
    paths = [data_dir / folder / pattern.format(what) for what in ("Deaths", "Exposures")]
    expected = [by_pandas(path, "female", "no-title" not in folder) for path in paths]
    for surface in (
        mc.read_hmd(data_dir / folder, sex="female"),
        mc.read_table(paths[0], exposures=paths[1], sex="female"),
    ):
        np.testing.assert_allclose([surface.deaths, surface.exposures], expected, rtol=1e-15)
        assert (surface.ages[-1], surface.open_ended) == (110, True)


def test_belgium_has_no_weight_in_the_first_world_war(hmd):
    weights = hmd("BEL", "male").weights.loc[:90].sum()
    assert weights.index[weights == 0].tolist() == [1914, 1915, 1916, 1917, 1918]


def test_cohort_files(data_dir, hmd):
    rates, exposures = (
        by_pandas(data_dir / "hmd/SWE" / f"c{what}_1x1.txt", "female")
        for what in ("Mx", "Exposures")
    )
    surface = hmd("SWE", "female", "cohort")
    np.testing.assert_allclose(surface.deaths, rates * exposures, rtol=1e-14)
    paper = surface.select(ages=(0, 100), cohorts=(1900, 1987), years=(None, 2016))
    assert paper.weights.sum().sum() == 6_332


def test_one_folder_gives_every_country(data_dir):
    found = mc.read_populations(data_dir / "hmd", ages=(55, 89), years=(1970, 2014))
    assert len(found) == 2 * len(list((data_dir / "hmd").iterdir()))
    assert all((surface.cells.weights == 1).all() for surface in found.values())


def test_the_long_table_of_iceland(data_dir):
    path = data_dir / "layouts/iceland-long.csv"
    found = mc.read_populations(path)
    for sex, rows in pd.read_csv(path).groupby("sex"):
        table, surface = rows.pivot(index="age", columns="year"), found[f"iceland-long {sex}"]
        np.testing.assert_array_equal(surface.deaths, table["deaths"])
        np.testing.assert_array_equal(surface.exposures, table["pop"])


def test_wide_tables(data_dir, england_wales):
    expected = pd.read_csv(data_dir / "ew-2014/exposures.csv", index_col=0)
    np.testing.assert_allclose(england_wales.exposures, expected, rtol=1e-15)


@pytest.mark.filterwarnings("ignore:Unknown extension")
@pytest.mark.parametrize("who", ["UK male", "EW female"])
def test_the_ons_workbook(data_dir, who):
    path = data_dir / "layouts/ons-deaths-and-populations.xlsx"
    names = [f"{who} deaths", f"{who} pop" + "s" * who.startswith("EW")]
    with collecting() as notes:
        surface = mc.read_table(path, sheet=names[0], exposures_sheet=names[1])
    # One sheet has a working of the share of females below its table.
    assert [note.code for note in notes] == ["unused-rows"] * (who == "UK male")
    assert surface.describe() == f"{who[3:]}, ages 0–105+, years 1961–2014"
    deaths, people = pd.read_excel(path, names, header=None).values()
    np.testing.assert_array_equal(surface.exposures, people.iloc[2:108, 1:55].astype(float))
    np.testing.assert_array_equal(surface.deaths, deaths.iloc[2:108, 1:55].astype(float))


@pytest.mark.parametrize("read", ["read_hmd", "read_table", "read_populations"])
def test_ten_year_periods_are_refused_with_the_remedy(data_dir, read):
    with pytest.raises(mc.MortcoreError, match=r"need single years.* 1x1 or 5x1"):
        getattr(mc, read)(data_dir / "layouts/AUS.Deaths_5x10.txt", sex="male")
