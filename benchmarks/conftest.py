"""Turns pytest-benchmark's timings into a table of ratios.

Tests that share `@pytest.mark.benchmark(group=...)` race each other. Mark mortcore's with
`@pytest.mark.ours(target=50)` and the others with `@pytest.mark.baseline("name")`. A figure that
is not a race (memory, growth, a time taken in another process) goes through `record`.
The run is then compared with a saved one.
"""

import os

# Every race is on one core; these must be set before NumPy loads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import pytest  # noqa: E402

from benchmarks import saved  # noqa: E402
from benchmarks.results import Results  # noqa: E402
from tests.conftest import data_dir, england_wales, hmd  # noqa: E402, F401

RESULTS = Results()


def pytest_addoption(parser):
    parser.addoption("--save", action="store_true", help="make this the run to compare with")


def pytest_configure(config):
    # The races use models and data that draw notes, which the tests check.
    config.addinivalue_line("filterwarnings", "ignore::mortcore.errors.DataWarning")
    config.addinivalue_line("markers", "ours(target): mortcore's side, and the ratio aimed for")
    config.addinivalue_line("markers", "baseline(name): a peer or baseline of equal accuracy")


@pytest.fixture
def record():
    """`record.figure(label, value, target)`, or `record.baseline(group, name, seconds)`."""
    return RESULTS


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    outcome = yield  # a test that fails its accuracy check raises here and is not counted
    benchmark = item.funcargs.get("benchmark")
    if benchmark is not None and benchmark.stats is not None:
        seconds = benchmark.stats.stats.median
        if marker := item.get_closest_marker("baseline"):
            RESULTS.baseline(benchmark.group, marker.args[0], seconds)
        elif marker := item.get_closest_marker("ours"):
            RESULTS.ours(benchmark.group, seconds, marker.kwargs.get("target"))
    return outcome


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section("mortcore against its peers")
    terminalreporter.write_line(RESULTS.markdown())
    terminalreporter.section("against the saved run")
    path = config.rootpath / ".benchmarks" / "saved.json"
    terminalreporter.write_line(saved.compare_and_save(RESULTS.run(), path, config.option.save))
