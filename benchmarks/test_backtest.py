"""The standard backtest against pystmomo, on two cores, and at scale."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pystmomo
import pytest

import mortcore as mc
from benchmarks.backtest_runs import HORIZON, MODELS, ORIGINS, run, standard_populations, timed
from benchmarks.results import duration
from mortcore.evaluation.backtest import scoring
from mortcore.kernels import _newton, _series

GROUP = "Standard backtest of lc, cbd and m6 (960 fits)"


@pytest.fixture(scope="module")
def populations(data_dir):
    return standard_populations(data_dir)


def in_its_own_process(*arguments):
    command = [sys.executable, "-m", "benchmarks.backtest_runs", *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


@pytest.mark.ours(target=50)
@pytest.mark.benchmark(group=GROUP)
def test_standard_backtest(benchmark, populations):
    summary = benchmark.pedantic(lambda: run(populations).summary(), rounds=7, warmup_rounds=1)
    assert (summary.cases == 320).all()
    assert round(summary.e2["lc"], 2) == 9.38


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


def test_two_cores(data_dir, record):
    _, one, two = in_its_own_process("cores", data_dir)
    record.figure(f"{GROUP}, two cores against one", f"{one / two:.2f} times", "1.7 times")
    record.figure("A backtest's fit, forecast and scores, on one core", duration(one / 960))


@pytest.mark.parametrize(("model", "rounds"), [("lc", 15), ("tvc", 7), ("ensemble", 3)])
def test_two_cores_beside_another_thread(data_dir, record, model, rounds):
    first, one, two = in_its_own_process("cores", data_dir, model, rounds, True)
    label = f"Standard backtest of {model} from a process with other threads, two cores against one"
    record.figure(label, f"{one / two:.2f} times", "1.7 times")
    record.figure(f"{label}, on the call that starts the workers", f"{one / first:.2f} times")


def test_two_cores_on_a_longer_run(record):
    (one, _), (two, _) = (in_its_own_process("scale", 200, workers) for workers in (1, 2))
    label = "Backtest of 200 synthetic populations, two cores against one"
    record.figure(label, f"{one / two:.2f} times", "1.7 times")


def test_growth_with_populations(record):
    (few, _), (many, peak) = (in_its_own_process("scale", count) for count in (200, 2000))
    label = "Backtest of 2,000 synthetic populations (96,000 fits) on two cores"
    record.figure(label, duration(many))
    record.figure("Its time against that of 200", f"{many / few:.1f} times", "10 times")
    record.figure("Its peak memory, over all processes", f"{peak / 1e6:.0f} MB", "under 1 GB")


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
