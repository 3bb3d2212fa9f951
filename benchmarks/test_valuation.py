"""Scenarios and the bootstrap beside pystmomo: Lee–Carter on UK males, 50–89, 1960–2011."""

import subprocess
import sys

import numpy as np
import pystmomo
import pytest

import mortcore as mc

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


@pytest.mark.benchmark(group=IN_CHUNKS)
@pytest.mark.ours(target=15)
def test_paths_in_chunks(benchmark, fit):
    last_year = np.empty((40, PATHS))

    def simulate():
        for which, rates in forecast(fit).simulate(PATHS, seed=1, workers=1).chunks():
            last_year[:, which] = rates[:, -1]

    benchmark.pedantic(simulate, rounds=15, warmup_rounds=1)
    check_last_year(fit, last_year)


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
from benchmarks.results import peak_memory
import mortcore as mc

forecast = mc.load(sys.argv[1]).forecast(50)
central = forecast.annuity(65, interest=0.03)
forecast.simulate(1).annuity(65, interest=0.03)
start = time.perf_counter()
values = forecast.simulate(1_000_000, seed=1, workers=1).annuity(65, interest=0.03)
seconds = time.perf_counter() - start
print(seconds, peak_memory() / 1e6, (values < central).mean())
"""


def test_a_million_paths_for_one_annuity(record, fit, tmp_path):
    fit.save(tmp_path / "uk.mort")
    command = [sys.executable, "-c", MILLION_PATHS, str(tmp_path / "uk.mort")]
    seconds, megabytes, below = map(float, subprocess.check_output(command).split())
    assert below == pytest.approx(0.5, abs=0.01)
    label = "A million paths for one annuity"
    record.figure(f"{label}: the process's peak memory", f"{megabytes:.0f} MB", "under 300 MB")
    record.figure(f"{label}: time", f"{seconds:.1f} s")
