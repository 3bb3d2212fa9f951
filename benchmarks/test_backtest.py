"""The standard backtest against pystmomo and an earlier release, with annuities, and by default."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pystmomo
import pytest

import mortcore as mc
from benchmarks.backtest_runs import (
    COUNTRIES,
    HORIZON,
    MODELS,
    ORIGINS,
    in_its_own_process,
    run,
    standard_populations,
    timed,
)
from mortcore.evaluation.backtest import scoring
from mortcore.kernels import _newton, _series

GROUP = "Standard backtest of lc, cbd and m6 (960 fits)"


@pytest.fixture(scope="module")
def populations(data_dir):
    return standard_populations(data_dir)


@pytest.mark.ours(target=50)
@pytest.mark.benchmark(group=GROUP)
def test_standard_backtest(benchmark, populations):
    summary = benchmark.pedantic(lambda: run(populations).summary(), rounds=7, warmup_rounds=1)
    assert (summary.cases == 320).all()
    assert round(summary.e2["lc"], 2) == 9.38


EARLIER = """
import sys, time, mortcore as mc
paths = [f"{sys.argv[1]}/hmd/{code}" for code in sys.argv[2:]]
data = mc.read_populations(paths, ages=(50, 89), years=(1960, None))
def seconds():
    start, models = time.perf_counter(), [mc.LeeCarter(), mc.CBD(), mc.M6()]
    mc.backtest(data, models, origins=range(1989, 2005), horizon=15, workers=1)
    return time.perf_counter() - start
print(min(seconds() for _ in range(7)))
"""


def test_against_an_earlier_release(data_dir, record):
    if not (earlier := os.environ.get("MORTCORE_EARLIER")):
        pytest.skip("set MORTCORE_EARLIER to a built checkout of fc98166")

    def seconds(root):
        command = [sys.executable, "-c", EARLIER, data_dir, *COUNTRIES]
        return float(subprocess.check_output(command, cwd=root))

    runs = [[seconds(root) for root in (earlier, Path(__file__).parents[1])] for _ in range(2)]
    then, now = np.min(runs, axis=0)
    record.figure(f"{GROUP}, against fc98166", f"{now / then:.2f} times", "1 at most")


def peer_e2(model, data, origin):
    past = data.select(years=(None, origin))
    deaths, exposures, weights = past.cells
    at_risk = exposures if model == "lc" else exposures + deaths / 2
    fit = getattr(pystmomo, model)().fit(deaths, at_risk, past.ages, past.years, wxt=weights)
    forecast = pystmomo.forecast(fit, HORIZON).rates
    rates = forecast if model == "lc" else -np.log1p(-forecast)
    deaths, exposures, _ = data.select(years=(origin + 1, origin + HORIZON)).cells
    return 100 * np.abs(rates * exposures / deaths - 1).mean()


def test_pystmomo_on_a_sample_of_the_cases(populations, record):
    """One population for each origin. The peer is spared the intervals and the other scores."""
    sample = [
        (model, data, origin)
        for data, origin in zip(populations.values(), ORIGINS, strict=False)
        for model in MODELS
    ]
    for case in sample[: len(MODELS)]:
        peer_e2(*case)  # its imports are not timed
    theirs, seconds = timed(lambda: [peer_e2(*case) for case in sample])

    # The peer's logit models are binomial. Our timed defaults, Poisson, do no less work.
    alike = MODELS | {"cbd": mc.CBD(family="binomial-logit"), "m6": mc.M6(family="binomial-logit")}
    ours = [
        mc.backtest(data, alike[model], origins=origin, horizon=HORIZON).scores.e2.mean()
        for model, data, origin in sample
    ]
    gaps = np.abs(np.divide(ours, theirs) - 1).reshape(-1, len(MODELS))
    assert gaps[:, :2].max() < 1e-3
    assert np.median(gaps[:, 2]) < 1e-3  # the peer's ARIMA can stop short near a unit root
    record.baseline(GROUP, f"pystmomo, scaled from {len(sample)} fits", seconds * 960 / len(sample))


def test_annuities(populations, record):
    for name, models in [("lc", mc.LeeCarter()), ("lc, cbd and m6", MODELS)]:
        plain, valued = (
            min(timed(partial(run, populations, models, annuities=ages))[1] for _ in range(5))
            for ages in (None, [65, 75])
        )
        label = f"Standard backtest of {name} with two annuities, against none"
        record.figure(label, f"{valued / plain:.2f} times", "2 times at most")


def test_the_default_on_a_first_call(data_dir, record):
    for model in ("lc", "tvc"):
        runs = [
            [in_its_own_process("first_call", data_dir, model, w)[0] for w in ("1", "null")]
            for _ in range(3)
        ]
        one, default = np.min(runs, axis=0)
        label = f"A first standard backtest of {model}, by default against workers=1"
        record.figure(label, f"{default / one:.2f} times", "1 at most")


@pytest.mark.parametrize(
    "models",
    [
        MODELS,
        {"lc": mc.LeeCarter(), "cbd": mc.CBD(), "apc": mc.APC(), "m7": mc.M7()}
        | {"rh": mc.RenshawHaberman()},
    ],
    ids=",".join,
)
def test_share_of_time_in_kernels(populations, models, record, monkeypatch):
    """The stopwatches' own cost counts as time outside the kernels."""
    inside = []

    def with_stopwatch(kernel):
        def call(*arguments):
            start = time.perf_counter()
            value = kernel(*arguments)
            inside.append(time.perf_counter() - start)
            return value

        return call

    class Scorer(scoring.Scorer):
        score = with_stopwatch(scoring.Scorer.score)

    expected = run(populations, models).scores
    monkeypatch.setattr(scoring, "Scorer", Scorer)
    for module in (_newton, _series):
        for name, kernel in vars(module).copy().items():
            if callable(kernel) and not name.startswith("_"):
                monkeypatch.setattr(module, name, with_stopwatch(kernel))
    result, seconds = timed(lambda: run(populations, models))
    assert result.scores.equals(expected)
    label = f"Time inside kernels, standard backtest of {', '.join(models)}"
    record.figure(label, f"{sum(inside) / seconds:.0%}", "70%")
