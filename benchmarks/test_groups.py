"""What the group models cost beside their populations alone, and how that grows with the group."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import mortcore as mc
from benchmarks.results import duration, in_turn

CODES = ("persistence-capped", "shock-years", "component-dropped", "missing-cells")
pytestmark = [
    pytest.mark.filterwarnings(f"ignore::mortcore.errors.DataWarning[{code}]") for code in CODES
]

SEVEN = ("BEL", "CHE", "DEUTW", "FRATNP", "GBRTENW", "NLD", "SWE")
GROWTH = """
import json, sys, time, warnings, mortcore as mc
from benchmarks.results import peak_memory
warnings.simplefilter("ignore")
whole = mc.demo(int(sys.argv[1]))
group = {name: data.select(ages=(50, 89), years=(1960, 2019)) for name, data in whole.items()}
mc.PooledEnsemble().fit(dict(list(group.items())[:2])).forecast(30)
before, started = peak_memory(), time.perf_counter()
mc.PooledEnsemble().fit(group).forecast(30)
print(json.dumps([time.perf_counter() - started, peak_memory() - before]))
"""


def test_li_lee_in_lee_carter_fits(hmd, record):
    group = {code: hmd(code, "male").select(ages=(50, 89), years=(1970, 2017)) for code in SEVEN}
    assert mc.LiLee().fit(group).loglik == pytest.approx(-86989.38, abs=0.01)  # as R's MultiMoMo
    together, alone = in_turn(
        lambda: mc.LiLee().fit(group),
        lambda: [mc.LeeCarter().fit(data) for data in group.values()],
        100,
    )
    record.figure(
        "Li–Lee on seven countries, 40 × 48 cells each",
        f"{duration(together)}, or {together / alone:.1f} Lee–Carter fits a population",
        "3",
    )


def test_pooled_against_its_populations_ensembles(data_dir, record):
    group = mc.read_populations(data_dir / "hmd", ages=(50, 89), years=(1960, 2019), trim=True)
    together, alone = in_turn(
        lambda: mc.PooledEnsemble().fit(group).forecast(30),
        lambda: [mc.Ensemble().fit(data).forecast(30) for data in group.values()],
        3,
    )
    record.figure(
        f"Pooled fit and forecast of {len(group)} populations, ages 50–89",
        f"{duration(together)}, or {together / alone:.2f} times their own ensembles",
        "1.5 times",
    )


def test_growth_with_populations(record):
    (few, least), (many, most) = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", GROWTH, str(count)], cwd=Path(__file__).parents[1]
            )
        )
        for count in (20, 200)
    )
    label = "Pooled fit and forecast, from 20 to 200 synthetic populations"
    record.figure(label, f"{duration(few)} to {duration(many)}", "10 times")
    record.figure("Its added memory", f"{least / 1e6:.0f} MB to {most / 1e6:.0f} MB", "10 times")
