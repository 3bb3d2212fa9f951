"""Backtests that need a process of their own, for its peak memory and its first call."""

import json
import resource
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import mortcore as mc
from benchmarks.results import peak_memory
from mortcore.data.source import Source
from mortcore.data.synthetic import demo_sources
from mortcore.estimation.notation import parse_models

COUNTRIES = ["GBR_NP", "USA", "AUS", "NLD", "JPN", "FRATNP", "ESP", "CHE", "SWE", "PRT"]
MODELS = {"lc": mc.LeeCarter(), "cbd": mc.CBD(), "m6": mc.M6()}
ORIGINS, HORIZON = range(1989, 2005), 15
RANGES = {"ages": (50, 89), "years": (1960, None)}


def standard_populations(data_dir):
    return mc.read_populations([f"{data_dir}/hmd/{code}" for code in COUNTRIES], **RANGES)


def run(populations, models=MODELS, workers=1, **more):
    return mc.backtest(
        populations, models, origins=ORIGINS, horizon=HORIZON, workers=workers, **more
    )


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def in_its_own_process(*arguments):
    command = [sys.executable, "-m", "benchmarks.backtest_runs", *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def first_call(data_dir, models, workers, copies=1):
    """Seconds of a process's first backtest, with the start of any workers, and its mean error."""
    standard, models = standard_populations(data_dir), parse_models(models)
    populations = {f"{n} {copy}": standard[n] for copy in range(int(copies)) for n in standard}
    result, seconds = timed(partial(run, populations, models, json.loads(workers)))
    return seconds, result.scores.e2.mean()


def _selected(source):
    return source.read().select(**RANGES)


def scale(count, workers=2):
    """Seconds, and a bound on all the processes' bytes at once, up to the finished tables."""
    import loky
    import pandas  # noqa: F401  (not part of the growth)
    import scipy.special  # noqa: F401

    def work():
        result = run(sources, workers=int(workers))
        assert result.summary().cases.max() > 0.99 * len(sources) * len(ORIGINS)
        assert len(result.scores) == len(sources) * len(MODELS) * len(ORIGINS) * HORIZON

    drawn = demo_sources(int(count))
    sources = {name: Source(partial(_selected, source)) for name, source in drawn.items()}
    _, seconds = timed(work)
    loky.get_reusable_executor(reuse=True).shutdown()  # Only an ended child's memory is reported.
    worker = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
    return seconds, peak_memory() + int(workers) * worker


if __name__ == "__main__":
    print(json.dumps({"first_call": first_call, "scale": scale}[sys.argv[1]](*sys.argv[2:])))
