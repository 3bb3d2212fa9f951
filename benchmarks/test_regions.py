"""What hundreds of regions cost beside one ensemble, and what the check of deaths adds to a fit."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import mortcore as mc
from benchmarks.results import duration, in_turn

FEW, MANY = 600, 6_000
REGIONS = """
import json, sys, time, timeit, warnings, numpy as np, mortcore as mc
from benchmarks.results import peak_memory
warnings.simplefilter("ignore")
random, count = np.random.default_rng(1), int(sys.argv[1])
whole = mc.demo()["synthetic steady"].select(ages=(0, 99), years=(1970, 2019))
deaths, exposures, _ = whole.cells
shares = random.lognormal(0, 1, count)
group = {
    f"region {n}": mc.Surface(
        random.poisson(deaths * share * random.lognormal(0, 0.1)), exposures * share,
        ages=whole.ages, years=whole.years,
    )
    for n, share in enumerate(shares / shares.sum())
}
mc.Hierarchical().fit(dict(list(group.items())[:2])).forecast(30)
one = timeit.timeit(lambda: mc.Ensemble().fit(whole).forecast(30), number=60) / 60
started = time.perf_counter()
forecasts = mc.Hierarchical().fit(group).forecast(30)
assert len(forecasts) == count + 1
print(json.dumps([time.perf_counter() - started, one, peak_memory()]))
"""


def regions(count):
    """In a new process: the seconds for these regions and for one ensemble, and the peak memory."""
    command = [sys.executable, "-c", REGIONS, str(count)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def test_hundreds_and_thousands_of_regions(record):
    (few, ensemble, memory), (many, _, _) = regions(FEW), regions(MANY)
    label = f"Hierarchical fit and forecast of {FEW} synthetic regions, 100 × 50 cells each"
    record.figure(label, f"{duration(few)}, or {few / ensemble:.0f} ensembles", "60")
    record.figure("Its process's peak memory, with the data", f"{memory / 1e6:.0f} MB", "600 MB")
    growth = f"{duration(many)}, or {many / few:.1f} times as long"
    record.figure(f"The same for {MANY:,} regions", growth, "10 times")


@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.CBD()], ids=repr)
def test_the_check_of_deaths(model, hmd, record):
    data = hmd("GBRTENW", "male").select(ages=(55, 89), years=(1961, 2011))
    checked, plain = in_turn(
        lambda: model.fit_quietly(data).check_deaths(), lambda: model.fit_quietly(data), 2_000
    )
    added = f"{checked / plain - 1:.0%} of {duration(plain)}"
    record.figure(f"The check of deaths by broad age, in a fit of {model!r}", added, "10%")
