"""Scenarios and the bootstrap beside pystmomo: Lee–Carter on UK males, 50–89, 1960–2011."""

import os
import subprocess
import sys
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pystmomo
import pytest

import mortcore as mc
from benchmarks.library_timer import built
from benchmarks.results import duration
from mortcore.actuarial.paths import empty_paths

ROOT = Path(__file__).parents[1]
PATHS, HORIZON, REPLICATES = 10_000, 50, 30
IN_CHUNKS = "10,000 paths of 50 years, every rate, in chunks"
IN_ONE_ARRAY = "10,000 paths of 50 years, every rate, in one array"
BOOTSTRAP = f"{REPLICATES} semiparametric bootstrap replicates"


@pytest.fixture(scope="module")
def fit(hmd):
    return mc.LeeCarter().fit(hmd("GBR_NP", "male").select(ages=(50, 89), years=(1960, 2011)))


@pytest.fixture(scope="module")
def peer_fit(fit):
    data = fit.data
    deaths, exposures = data.deaths.to_numpy(), data.exposures.to_numpy()
    weights = np.ones(data.shape)  # by default it clips cohorts
    peer = pystmomo.lc().fit(deaths, exposures, ages=data.ages, years=data.years, wxt=weights)
    np.testing.assert_allclose(peer.fitted_rates, fit.rates, rtol=1e-4)
    return peer


def forecast(fit):
    """pystmomo's paths leave out the error in the drift, so ours do here."""
    return fit.forecast(HORIZON, drift_uncertainty=False)


def check_last_year(fit, rates):
    """Both sides must put the right share of their paths under the analytic limits."""
    assert rates.shape == (40, PATHS)
    for limit, share in zip(forecast(fit).interval(0.9), (0.05, 0.95), strict=True):
        below = (rates < limit.to_numpy()[:, -1:]).mean(axis=1)
        np.testing.assert_allclose(below, share, atol=0.008)


def in_chunks(fit, last_year):
    for which, rates in forecast(fit).simulate(PATHS, seed=1, workers=1).chunks():
        last_year[:, which] = rates[:, -1]


@pytest.mark.benchmark(group=IN_CHUNKS)
@pytest.mark.ours(target=15)
def test_paths_in_chunks(benchmark, fit):
    last_year = np.empty((40, PATHS))
    benchmark.pedantic(in_chunks, (fit, last_year), rounds=15, warmup_rounds=1)
    check_last_year(fit, last_year)


def test_paths_in_chunks_against_their_exponentials_alone(record, fit, tmp_path):
    logs = np.add.outer(np.linspace(-6, -1, 40 * HORIZON), np.linspace(-1, 1, 128))
    by_numpy = partial(np.exp, logs, out=empty_paths(*logs.shape))
    each = {
        "NumPy's exp": min(timeit.repeat(by_numpy, number=80, repeat=15)) / 80 / logs.size,
        "a bare loop of our exponential": built(tmp_path)(logs.size),
    }
    ours = min(timeit.repeat(partial(in_chunks, fit, np.empty((40, PATHS))), number=1, repeat=15))
    for name, seconds in each.items():
        seconds *= 40 * HORIZON * PATHS
        record.figure(
            f"{IN_CHUNKS}, against {name} for as many numbers",
            f"{ours / seconds:.2f} times its {duration(seconds)}",
            "at most 1.3",
        )


@pytest.mark.benchmark(group=IN_ONE_ARRAY)
@pytest.mark.ours(target=15)
def test_paths_in_one_array(benchmark, fit):
    def simulate():
        return forecast(fit).simulate(PATHS, seed=1, workers=1).rates

    check_last_year(fit, benchmark.pedantic(simulate, rounds=15, warmup_rounds=1)[:, -1])


@pytest.mark.benchmark(group=IN_ONE_ARRAY)
@pytest.mark.baseline("pystmomo")
def test_paths_by_pystmomo(benchmark, record, fit, peer_fit):
    def simulate():
        return pystmomo.simulate(peer_fit, nsim=PATHS, h=HORIZON, seed=1).rates

    check_last_year(fit, benchmark.pedantic(simulate, rounds=5, warmup_rounds=1)[:, -1])
    if benchmark.stats is not None:
        record.baseline(IN_CHUNKS, "pystmomo (one array)", benchmark.stats.stats.median)


def check_replicates(fit, rates):
    """Both sides must show the Poisson error of an age's mean log rate, 1 / sqrt(deaths)."""
    deaths = fit.data.deaths.to_numpy()
    moved = (np.log(rates / fit.rates.to_numpy()) * deaths).sum(axis=2)
    assert len(moved) == REPLICATES
    assert np.sqrt((moved**2 / deaths.sum(axis=1)).mean()) == pytest.approx(1, abs=0.08)


@pytest.mark.benchmark(group=BOOTSTRAP)
@pytest.mark.ours(target=100)
def test_bootstrap(benchmark, fit):
    check_replicates(fit, benchmark(fit.bootstrap, REPLICATES, seed=1, workers=1).rates)


@pytest.mark.benchmark(group=BOOTSTRAP)
@pytest.mark.baseline("pystmomo")
def test_bootstrap_by_pystmomo(benchmark, fit, peer_fit):
    def bootstrap():
        return pystmomo.semiparametric_bootstrap(peer_fit, nboot=REPLICATES, seed=1)

    replicates = benchmark.pedantic(bootstrap, rounds=3).fits
    check_replicates(fit, np.array([replicate.fitted_rates for replicate in replicates]))


MILLION_PATHS = """
import sys, time
import numpy as np
from benchmarks.results import peak_memory
import mortcore as mc

data = mc.read_hmd(sys.argv[1], sex="male").select(ages=(50, 89), years=(1960, 2011))
forecast = mc.LeeCarter().fit(data).forecast(50)
forecast.simulate(1).annuity(65, interest=0.03)
start = time.perf_counter()
values = forecast.simulate(1_000_000, seed=1, workers=1).annuity(65, interest=0.03)
print(time.perf_counter() - start, peak_memory() / 1e6)
np.save(sys.argv[2], values)
"""


def a_million_paths(checkout, data_dir, tmp_path):
    """The seconds, the peak megabytes and the values, from the mortcore in `checkout`."""
    out = tmp_path / "values.npy"
    command = [sys.executable, "-c", MILLION_PATHS, (data_dir / "hmd/GBR_NP").resolve(), out]
    seconds, megabytes = map(float, subprocess.check_output(command, cwd=checkout).split())
    return seconds, megabytes, np.load(out)


def test_a_million_paths_for_one_annuity(record, fit, data_dir, tmp_path):
    """MORTCORE_RELEASE may name a checkout of the last release, built in place, to race with."""
    release = os.environ.get("MORTCORE_RELEASE")
    ours, theirs = [], []
    for _ in range(2):
        seconds, megabytes, values = a_million_paths(ROOT, data_dir, tmp_path)
        ours.append(seconds)
        if release:
            seconds, _, released = a_million_paths(release, data_dir, tmp_path)
            np.testing.assert_allclose(values, released, rtol=1e-9)
            theirs.append(seconds)
    central = fit.forecast(HORIZON).annuity(65, interest=0.03)
    assert (values < central).mean() == pytest.approx(0.5, abs=0.01)
    label = "A million paths for one annuity"
    record.ours(label, min(ours), target=3)
    if release:
        record.baseline(label, "the last release", min(theirs))
    record.figure(f"{label}: the process's peak memory", f"{megabytes:.0f} MB", "under 300 MB")
