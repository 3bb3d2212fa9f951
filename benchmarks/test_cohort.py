"""The cohort Lee–Carter model on its paper's data: Swedish females born in 1900–1987."""

import subprocess
import sys

import numpy as np
import pytest

import mortcore as mc
from tests.twins.cohort import fit_by_blocks

SMOOTHINGS = [
    pytest.param(
        smoothing, marks=pytest.mark.benchmark(group=f"Cohort Lee–Carter, {name}"), id=name
    )
    for name, smoothing in {"one component": (100, 10), "two components": (100, 10, 1000)}.items()
]

AUTOMATIC = """
import sys
from benchmarks.results import peak_memory
import mortcore as mc
data = mc.read_hmd(sys.argv[1], sex="female", by="cohort")
data = data.select(ages=(0, 100), cohorts=(1900, 1987), years=(None, 2016))
mc.CohortLeeCarter(components=2).fit(data).life_expectancy()
print(peak_memory())
"""


@pytest.fixture(scope="module")
def sweden(hmd):
    data = hmd("SWE", "female", "cohort")
    return data.select(ages=(0, 100), cohorts=(1900, 1987), years=(None, 2016))


def fixed(smoothing):
    return mc.CohortLeeCarter(len(smoothing) - 1, smoothing=smoothing, outliers=[])


@pytest.mark.ours(target=30)
@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_fit(benchmark, sweden, smoothing):
    assert benchmark(fixed(smoothing).fit, sweden.exclude(years=[1909, 1918])).converged


@pytest.mark.baseline("block updates in NumPy")
@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_block_updates(benchmark, sweden, smoothing):
    """Both sides stop when a step promises under 1e-8 in twice the log-likelihood."""
    data = sweden.exclude(years=[1909, 1918])
    blocks = benchmark.pedantic(fit_by_blocks, (data, smoothing), rounds=3)
    fit = fixed(smoothing).fit(data)
    assert blocks.deviance == pytest.approx(fit.deviance, abs=1e-3)
    np.testing.assert_allclose(blocks.log_rates, np.log(fit.rates), atol=1e-3)


@pytest.mark.ours
@pytest.mark.benchmark(group="Cohort Lee–Carter, two components, outliers and smoothing chosen")
def test_automatic_procedure(benchmark, sweden):
    fit = benchmark.pedantic(mc.CohortLeeCarter(components=2).fit, (sweden,), rounds=5)
    assert {1909, 1918} <= set(fit.model.outliers)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory(data_dir, record):
    command = [sys.executable, "-c", AUTOMATIC, str(data_dir / "hmd" / "SWE")]
    megabytes = int(subprocess.run(command, capture_output=True, check=True).stdout) / 1e6
    label = "Peak memory, automatic cohort Lee–Carter with two components and intervals"
    record.figure(label, f"{megabytes:.0f} MB", "under 200 MB")
    assert megabytes < 200
