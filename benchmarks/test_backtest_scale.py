"""A backtest of thousands of populations."""

from benchmarks.backtest_runs import in_its_own_process
from benchmarks.results import duration


def test_growth_with_populations(record):
    (few, _), (many, peak) = (in_its_own_process("scale", count) for count in (200, 2000))
    label = "Backtest of 2,000 synthetic populations (96,000 fits) on two cores"
    record.figure(label, duration(many))
    record.figure("Its time against that of 200", f"{many / few:.1f} times", "10 times")
    record.figure("Its peak memory, over all processes", f"{peak / 1e6:.0f} MB", "under 1 GB")
