"""Reading HMD's files and a small wide CSV against pandas, and the memory of a large CSV."""

import sys

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.data.samples import added_memory, many_regions

COUNTRIES = ["GBR_NP", "USA", "AUS", "NLD", "JPN", "FRATNP", "ESP", "CHE", "SWE", "PRT"]


def with_mortcore(folder):
    paths = [folder / code for code in COUNTRIES]
    found = mc.read_populations(paths, ages=(50, 89), years=(1960, None))
    return {name: surface.cells[:2] for name, surface in found.items()}


def with_pandas(folder):
    """Each file is parsed once, by pandas' C reader, and checked no further."""
    found = {}
    for code in COUNTRIES:
        for name in ("Deaths_1x1.txt", "Exposures_1x1.txt"):
            rows = pd.read_csv(
                folder / code / name, sep=r"\s+", skiprows=2, na_values=".", dtype={"Age": str}
            )
            for sex in ("female", "male"):
                values = rows[sex.title()].to_numpy()[rows.Year >= 1960].reshape(-1, 111)
                found.setdefault(f"{code} {sex}", []).append(values.T[50:90])
    return found


@pytest.mark.benchmark(group="Read ten HMD countries, both sexes")
@pytest.mark.parametrize(
    ("timed", "other"),
    [
        pytest.param(with_mortcore, with_pandas, marks=pytest.mark.ours, id="mortcore"),
        pytest.param(
            with_pandas, with_mortcore, marks=pytest.mark.baseline("pandas.read_csv"), id="pandas"
        ),
    ],
)
def test_reading(benchmark, data_dir, timed, other):
    found = benchmark.pedantic(timed, (data_dir / "hmd",), rounds=7, warmup_rounds=1)
    expected = other(data_dir / "hmd")
    assert list(found) == list(expected)
    for name, tables in found.items():
        np.testing.assert_allclose(tables, expected[name], rtol=1e-15)


def wide_with_mortcore(deaths, exposures):
    return mc.read_table(deaths, exposures=exposures).given


def wide_with_pandas(*paths):
    return [pd.read_csv(path, index_col=0).to_numpy() for path in paths]


# Commit 39d03cc ran at 0.063 of pandas' speed, and the aim is twice that.
@pytest.mark.benchmark(group="Read a small wide CSV with its exposures")
@pytest.mark.parametrize(
    "timed",
    [
        pytest.param(wide_with_mortcore, marks=pytest.mark.ours(target=0.126), id="mortcore"),
        pytest.param(wide_with_pandas, marks=pytest.mark.baseline("pandas.read_csv"), id="pandas"),
    ],
)
def test_a_small_wide_table(benchmark, data_dir, timed):
    paths = [data_dir / "ew-2014" / name for name in ("deaths.csv", "exposures.csv")]
    found = benchmark.pedantic(timed, paths, rounds=30, warmup_rounds=2)
    np.testing.assert_allclose(found, wide_with_pandas(*paths), rtol=1e-15)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("task", ["one region picked", "all rows added up"])
def test_memory_of_a_large_csv(record, tmp_path, task):
    path, table, options = tmp_path / "large.csv", many_regions(150), {"population": "7"}
    if task == "all rows added up":
        table, options = table.rename(columns={"region": "group"}), {"duplicates": "sum"}
    table.to_csv(path, index=False)
    ratio = added_memory(path, options) / path.stat().st_size
    record.figure(f"Memory over size, CSV of a million rows, {task}", f"{ratio:.1f}×", "under 4×")
