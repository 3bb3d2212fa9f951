"""Paths and basis files from `forecast` and `table`."""

import json
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc


@pytest.fixture
def saved(run, surface):
    """lc.mort, and both.mort for a group."""
    sexes = {
        sex: surface.with_deaths(surface.deaths * k) for sex, k in (("male", 1.2), ("female", 1))
    }
    mc.LeeCarter().fit(surface).save("lc.mort")
    mc.LiLee().fit_quietly(sexes).save("both.mort")


def test_forecast_writes_a_groups_paths_for_a_lifetime(run, saved):
    run("forecast both.mort --paths 1000 --seed 4 --out a.mcb")
    paths = mc.load("both.mort").forecast(30).simulate(1_000, seed=4)
    assert list(mc.load("a.mcb")) == ["male", "female"]
    assert (
        mc.load("a.mcb")["female"]
        .table(path=999)
        .equals(paths["female"].table((2020, 2080), path=999))
    )
    run("forecast both.mort --paths 1000 --seed 4 --path-range 998-999 --horizon 3 --out a.npy")
    q = np.load("a.npy")
    assert q.shape == (2, 2, 61, 3)
    np.testing.assert_allclose(q[1, 1], paths["female"].table((2020, 2022), path=999), rtol=1e-12)


def test_table_writes_each_sex(run, saved):
    run("table --basis both.mort --factor male=0.9 --paths 9 --years 2025-2030 --out a.mcb")
    men = mc.load("both.mort").forecast(30).simulate(9, seed=1)["male"].scaled(0.9)
    found = mc.load("a.mcb")["male"].table(path=8)
    np.testing.assert_allclose(found, men.table((2025, 2030), path=8), rtol=1e-12)
    run("table --basis a.mcb#male --years 2025-2030 --out again.npy")
    np.testing.assert_allclose(np.load("again.npy")[8], found, rtol=1e-12)
    run("table --basis lc.mort --paths 9 --path-range 2-4 --years 2025-2030 --out a.npy")
    assert np.load("a.npy").shape == (3, 61, 6)


@pytest.mark.parametrize(
    ("line", "bases"),
    [("forecast lc.mort", 1), ("forecast both.mort", 2), ("table --basis lc.mort", 1)],
)
def test_csv_gets_its_manifest_on_request(run, saved, line, bases):
    run(f"{line} --out q.csv")
    assert not Path("q.csv.json").exists()
    run(f"{line} --out q.csv --manifest")
    assert len(json.loads(Path("q.csv.json").read_text())["bases"]) == bases


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast lc.mort --paths 9", "--out paths.mcb"),
        ("forecast lc.mort --seed 2 --out a.mcb", "Add --paths"),
        ("forecast lc.mort --paths 9 --out a.csv", ".mcb or .npy"),
        ("forecast lc.mort --paths 9 --table long --out a.npy", "Leave out --table"),
        ("forecast lc.mort --paths 9 --path-range 5-9 --out a.npy", "0 to 8"),
        ("forecast lc.mort --paths 9 --path-range 2-3 --out a.mcb", "--path-range"),
        ("table --basis both.mort --out a.csv", "one table"),
    ],
)
def test_a_bad_request_names_its_flag(run, saved, line, message):
    assert message in run(line, status=2).output
    assert not list(Path().glob("a.*"))
