"""Backtests that need a process of their own, for its peak memory and its lack of threads."""

import json
import resource
import statistics
import sys
import threading
import time
from functools import partial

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


def run(populations, models=MODELS, workers=1):
    return mc.backtest(populations, models, origins=ORIGINS, horizon=HORIZON, workers=workers)


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def cores(data_dir, models="lc,cbd,m6", rounds=9, beside_a_thread=False):
    """Seconds on one worker and on two, in turn: the first run on two, then each one's median."""
    if beside_a_thread:
        threading.Thread(target=threading.Event().wait, daemon=True).start()
    populations, models = standard_populations(data_dir), parse_models(models)
    expected, seconds = run(populations, models).scores, {1: [], 2: []}
    for workers in [2, *[1, 2] * int(rounds)]:
        result, taken = timed(partial(run, populations, models, workers))
        assert result.scores.equals(expected)
        seconds[workers].append(taken)
    return [seconds[2].pop(0), *map(statistics.median, seconds.values())]


def _selected(source):
    return source.read().select(**RANGES)


def scale(count, workers=2):
    """Seconds, and a bound on all the processes' bytes at once, up to the finished tables."""
    import pandas  # noqa: F401  (not part of the growth)
    import scipy.special  # noqa: F401

    def work():
        result = run(sources, workers=int(workers))
        assert result.summary().cases.max() > 0.99 * len(sources) * len(ORIGINS)
        assert len(result.scores) == len(sources) * len(MODELS) * len(ORIGINS) * HORIZON

    drawn = demo_sources(int(count))
    sources = {name: Source(partial(_selected, source)) for name, source in drawn.items()}
    _, seconds = timed(work)
    worker = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
    return seconds, peak_memory() + int(workers) * worker


if __name__ == "__main__":
    print(json.dumps({"cores": cores, "scale": scale}[sys.argv[1]](*sys.argv[2:])))
