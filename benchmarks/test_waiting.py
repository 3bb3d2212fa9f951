"""What a user waits for around a fit: a page, and small jobs against the first release.

MORTCORE_EARLIER may name a checkout of commit fc98166, built in place, to race with.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from benchmarks.results import duration, in_turn

ROOT = Path(__file__).parents[1]
SMALL_JOBS = """
import sys, timeit, mortcore as mc
folder = sys.argv[1]
read = lambda: mc.read_table(f"{folder}/deaths.csv", exposures=f"{folder}/exposures.csv")
data = read().select(ages=(55, 89))
fit = mc.LeeCarter().fit(data)
for job, number, repeat in (lambda: fit.forecast(15), 200, 10), (read, 1, 20):
    print(min(timeit.repeat(job, number=number, repeat=repeat)) / number)
"""


def test_a_page_on_a_whole_download(data_dir, record, tmp_path):
    run = partial(subprocess.run, check=True, capture_output=True, cwd=ROOT)
    page = [sys.executable, "-m", "mortcore", "forecast", data_dir / "hmd-2025/NLD", "--sex"]
    page += ["male", "--model", "ensemble", "--report", tmp_path / "page.html"]
    imports = [sys.executable, "-c", "import pandas, scipy.special, matplotlib.figure"]
    ours, floor = in_turn(lambda: run(page), lambda: run(imports), 4)
    label = "A forecast's page on a whole download, in imports of pandas, SciPy and matplotlib"
    record.figure(label, f"{ours / floor:.1f} times ({duration(ours)})", "3 times")


def test_small_jobs_against_the_first_release(data_dir, record):
    if not (release := os.environ.get("MORTCORE_EARLIER")):
        pytest.skip("needs MORTCORE_EARLIER")

    def seconds(checkout):
        command = [sys.executable, "-W", "ignore", "-c", SMALL_JOBS, data_dir / "ew-2014"]
        return [*map(float, subprocess.check_output(command, cwd=checkout).split())]

    rounds = [[seconds(checkout) for checkout in (ROOT, release)] for _ in range(3)]
    for place, job in enumerate(["A Lee–Carter forecast", "Reading a small CSV"]):
        ours, theirs = (min(each[side][place] for each in rounds) for side in (0, 1))
        record.figure(f"{job}, against commit fc98166", f"{ours / theirs:.2f} times", "1 time")
