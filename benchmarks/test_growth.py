"""How time and memory grow on a surface with ten times the usual cells."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.results import duration

PROGRAM = """
import json, sys, timeit
from benchmarks.results import peak_memory
from mortcore.estimation.notation import parse_models
from tests.surfaces import synthetic

(forecaster,) = parse_models(sys.argv[1]).values()
figures = []
for ages, years in (40, 50), (100, 200):
    data = synthetic(1, ages, years, exposure=1e6, drift=-1 / years).clip_cohorts(3)
    task = lambda: forecaster.model.fit(data).forecast(15)
    assert forecaster.model.fit(data).converged
    seconds = min(timeit.repeat(task, number=1, repeat=3 if figures else 10))
    figures.append((seconds, peak_memory() / 1e6))
print(json.dumps(figures))
"""


@pytest.mark.parametrize("name", ["lc", "cbd", "m7", "rh", "tvc", "hu", "kink", "ensemble"])
def test_ten_times_the_cells(record, name):
    output = subprocess.check_output(
        [sys.executable, "-c", PROGRAM, name], cwd=Path(__file__).parents[1]
    )
    (usual, usual_peak), (large, large_peak) = json.loads(output)
    record.figure(
        f"`{name}` fit and forecast, from 40 × 50 to 100 × 200 synthetic cells",
        f"{duration(usual)} to {duration(large)}; {large_peak - usual_peak:+.0f} MB",
    )
