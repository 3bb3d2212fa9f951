"""Exposure from a million synthetic records over ten years, which are already in memory.

Each side starts from what it takes: a checked study, or a data frame. The time to read and check
the DataFrame is given apart.
"""

import shutil
import subprocess
import time
import timeit
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from benchmarks.results import duration

COUNT, BY, END = 1_000_000, ["sex", "age", "year"], pd.Timestamp("2023-12-31")


def read(records):
    return mc.read_records(records, start="2014-01-01", end=END)


def seconds(task, rounds=5):
    return min(timeit.repeat(task, number=1, repeat=rounds))


@pytest.fixture(scope="module")
def records():
    return mc.demo_records(COUNT)


def race(record, records, peer, their_seconds, years, deaths, target):
    study, group = read(records), f"Split a million records, against {peer}"
    assert study.table(BY).sum().iloc[:2].tolist() == pytest.approx([years, deaths], rel=2e-4)
    record.ours(group, seconds(lambda: study.table(BY)), target)
    record.baseline(group, peer, their_seconds)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with survival (r-cran-survival)")
def test_against_pyears(record, records, tmp_path):
    dead = records["date_of_death"].notna()
    exits = records["date_of_death"].fillna(END) + pd.Timedelta(days=1)
    dates = records["date_of_birth"], records["entry"], exits
    days = (each.to_numpy("M8[D]").astype(float) for each in dates)
    np.array([records["sex"].cat.codes, *days, dead]).tofile(tmp_path / "days")
    command = ["Rscript", Path(__file__).with_name("pyears.R"), tmp_path / "days"]
    record.versions["survival"], *figures = subprocess.check_output(command, text=True).split()
    race(record, records, "survival::pyears", *map(float, figures), target=10)


@pytest.mark.filterwarnings("ignore")
def test_against_actxps(record, records):
    """It splits by sex and year only, since it does not cut at birthdays."""
    actxps, polars = pytest.importorskip("actxps"), pytest.importorskip("polars")
    names = {"id": "pol_num", "entry": "issue_date", "date_of_death": "term_date"}
    census = (
        records[[*names, "sex"]]
        .rename(columns=names)
        .astype(dict.fromkeys(["issue_date", "term_date"], "M8[ms]"))
    )
    census = polars.from_pandas(
        census.assign(status=np.where(census["term_date"].isna(), "in", "dead"))
    )
    began = time.perf_counter()
    exposed = actxps.ExposedDF.expose_cy(census, END.date(), default_status="in").data
    sums = exposed.group_by("sex", "cal_yr").agg(
        polars.col("exposure").sum(), (polars.col("status") == "dead").sum()
    )
    taken, record.versions["actxps"] = time.perf_counter() - began, version("actxps")
    race(record, records, "actxps", taken, sums["exposure"].sum(), sums["status"].sum(), target=50)


def test_reading_memory_and_growth(record, records):
    whole = seconds(lambda: read(records).table(BY), 3)
    record.figure("Read, check and split a million records", duration(whole))
    tracemalloc.start()
    read(records).table(BY)
    peak = tracemalloc.get_traced_memory()[1] + records.memory_usage(deep=True).sum()
    tracemalloc.stop()
    record.figure(
        "Its arrays at their peak, with the records", f"{peak / 1e6:.0f} MB", "under 300 MB"
    )
    many = mc.demo_records(10 * COUNT)
    growth = seconds(lambda: read(many).table(BY), 2) / whole
    record.figure("Ten million records against one million", f"{growth:.1f} times", "10 times")
