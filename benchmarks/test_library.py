"""The C library on a pooled forecast: Dutch men of 50–99, closed at 120, over 70 years."""

import os
import subprocess
import sys
import timeit
from pathlib import Path

import numpy as np
import pytest
from pyarrow import parquet

import mortcore as mc
from benchmarks.library_timer import built
from benchmarks.results import duration

PATHS, CELLS = 2_048, 71 * 70
ALONE = "A pooled path's closed table, made alone in C"
SCENARIOS = """
import sys, timeit
import mortcore as mc

group = {
    f"{code} {sex}": mc.read_hmd(f"{sys.argv[1]}/hmd/{code}", sex=sex).select(
        ages=(50, 99), years=(1970, 2019)
    )
    for code in ("NLD", "SWE")
    for sex in ("male", "female")
}
forecast = mc.PooledEnsemble().fit_quietly(group).forecast(70)["NLD male"]
"""
IN_CHUNKS = f"""{SCENARIOS}
paths = forecast.simulate({PATHS}, seed=1, workers=1)
chunks = lambda: [None for _ in paths.chunks(closure="kannisto")]
print(min(timeit.repeat(chunks, number=1, repeat=7)) / len(paths))
"""


@pytest.fixture(scope="module")
def timer(tmp_path_factory):
    return built(tmp_path_factory.mktemp("library"))


@pytest.fixture(scope="module")
def written(data_dir, tmp_path_factory):
    """10,000 paths, and their basis file."""
    names, file = {}, tmp_path_factory.mktemp("bases") / "pooled.mcb"
    exec(SCENARIOS.replace("{sys.argv[1]}", str(data_dir)), names)
    scenarios = names["forecast"].simulate(10_000, seed=1, workers=1)
    mc.write_bases(scenarios, file)
    assert mc.load(file)["basis"].table(path=7).equals(scenarios.table(path=7))
    assert scenarios.table().size == CELLS
    return scenarios, file


def test_a_table_against_its_share_of_a_chunk(record, timer, written, data_dir):
    """MORTCORE_RELEASE may name a checkout of the last release, whose chunks are Numba's."""

    def share(checkout):
        command, env = [sys.executable, "-c", IN_CHUNKS, data_dir], os.environ | {"PYTHONPATH": ""}
        return float(subprocess.check_output(command, cwd=checkout, env=env))

    ours, in_python = timer(written[1], PATHS, 1), share(Path(__file__).parents[1])
    record.ours(ALONE, ours, target=1)
    record.figure("The same table's share of a chunk in Python", duration(in_python))
    if release := os.environ.get("MORTCORE_RELEASE"):
        in_numba = share(release)
        record.baseline(ALONE, "its share of a chunk in the last release's Numba", in_numba)
        label = "Pooled closed chunks in Python, against the last release"
        record.figure(label, f"{in_python / in_numba:.2f} times", "at most 1.2")
    bare = timer(CELLS) * CELLS
    label = f"{ALONE}, against a bare exponential for each cell"
    record.figure(label, f"{ours / bare:.1f} times its {duration(bare)}")


def test_two_threads(record, timer, written):
    one, two = (timer(written[1], 2 * PATHS, threads) for threads in (1, 2))
    record.figure("The C library's tables on two threads", f"{one / two:.2f} times one", "1.8")


def test_against_parquet(record, timer, written, tmp_path):
    (scenarios, file), some = written, range(1_000)
    scenarios.export(tmp_path / "paths.parquet", paths=some)

    def read():
        return parquet.read_table(tmp_path / "paths.parquet", columns=["q"], use_threads=False)

    np.testing.assert_array_equal(read()["q"][:CELLS], scenarios.table(path=0).to_numpy().ravel())
    label = "A pooled path's closed table, from a file"
    record.ours(label, timer(file, len(some), 1), target=None)
    record.baseline(label, "Parquet, cached", min(timeit.repeat(read, number=1)) / len(some))
    size = (tmp_path / "paths.parquet").stat().st_size * len(scenarios) / len(some)
    text = f"{file.stat().st_size / 1e3:.0f} kB, against {size / 1e6:.0f} MB of Parquet"
    record.figure("A basis file of 10,000 pooled paths", text, "under 1 MB")
