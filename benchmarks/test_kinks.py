"""The exact search for joined kinks against enumeration, and a large genetic search."""

import pickle
import subprocess
import sys
from functools import partial
from itertools import combinations
from math import comb
from statistics import median
from time import perf_counter

import numba
import numpy as np
import pytest

import mortcore as mc
from benchmarks.backtest_runs import run, standard_populations, timed
from mortcore.kernels._kinks import Scorer
from mortcore.models.kinked.search import years_of
from mortcore.models.kinked.settings import inner_cohorts
from tests.twins.kinks import Twin

FIVE = "Best five joined kinks, 30 × 44 cells"
THREE = "Best three joined kinks, 30 × 44 cells"
BEST = {3: ((1901, 1919, 1920), -8700.491), 5: ((1901, 1917, 1919, 1920, 1921), -8025.160)}
TWIN_STRIDE = 20

PEAK_MEMORY = """
import pickle, sys, mortcore as mc
from benchmarks.results import peak_memory
mc.KinkedCBD(5, threads=1).fit(pickle.load(sys.stdin.buffer))
print(peak_memory())
"""


@pytest.fixture(scope="module")
def data(england_wales):
    return england_wales.select(ages=(60, 89), years=(1961, 2004)).clip_cohorts(4)


@pytest.mark.parametrize(
    "count",
    [
        pytest.param(
            count, marks=[pytest.mark.benchmark(group=group), pytest.mark.ours(target=target)]
        )
        for count, group, target in [(5, FIVE, 20), (3, THREE, 1_000)]
    ],
)
def test_exact_search(benchmark, data, count):
    model = mc.KinkedCBD(count, threads=1)
    fit = benchmark.pedantic(model.fit, [data], rounds=15, warmup_rounds=1)
    assert fit.proved
    assert (fit.kinks, round(fit.loglik, 3)) == BEST[count]


@numba.njit
def add_year(totals, gains, n_candidates, first, end, steps):
    """Add to each set of five the gain of its kinks from `first` up to `end`, which a year sees.

    `steps[size, place]` is what a further kink at `place` adds to a subset's index in `gains`.
    """

    def grow(size, index, kink):
        return (
            (size + 1, index + steps[size, kink - first]) if first <= kink < end else (size, index)
        )

    row = 0
    for a in range(n_candidates):
        one = grow(0, 0, a)
        for b in range(a + 1, n_candidates):
            two = grow(one[0], one[1], b)
            for c in range(b + 1, n_candidates):
                three = grow(two[0], two[1], c)
                for d in range(c + 1, n_candidates):
                    four = grow(three[0], three[1], d)
                    for e in range(d + 1, n_candidates):
                        totals[row] += gains[grow(four[0], four[1], e)[1]]
                        row += 1


def subsets(width):
    """Every subset of up to five of `width` places, by size and in the order of their indices."""
    listed = [sorted(combinations(range(width), size), key=lambda s: s[::-1]) for size in range(6)]
    steps = [[comb(width, size) + comb(at, size + 1) for at in range(width)] for size in range(5)]
    return [np.array(sets, dtype=np.intc) for sets in listed], np.array(steps)


@pytest.mark.benchmark(group=FIVE)
@pytest.mark.baseline("compiled enumeration, each year's fits cached")
def test_compiled_enumeration(benchmark, data):
    """It uses mortcore's own yearly fit, so the ratio measures the pruning alone."""
    candidates = inner_cohorts(data)
    years = [data.select(years=(year, year)) for year in data.years]
    seen = [inner_cohorts(year) for year in years]
    prepared = {width: subsets(width) for width in set(map(len, seen))}
    add_year(np.zeros(1), np.zeros(1), 5, 0, 0, prepared[28][1])  # compiles it

    def enumerate_all():
        totals = np.zeros(comb(len(candidates), 5))
        for year, cohorts in zip(years, seen, strict=True):
            scorer = Scorer(years_of(year, "poisson-logit"), joined=True)
            by_size, steps = prepared[len(cohorts)]
            oldest, first = int(cohorts[0] - year.cohorts[0]), int(cohorts[0] - candidates[0])
            gains = np.concatenate([scorer.gains(sets + oldest) for sets in by_size])
            add_year(totals, gains, len(candidates), first, first + len(cohorts), steps)
        return totals

    totals = benchmark.pedantic(enumerate_all, rounds=1)
    fit = mc.KinkedCBD(5).fit(data)
    np.testing.assert_allclose(
        mc.CBD().fit(data).loglik + np.sort(totals)[:-11:-1],
        [fit.loglik, *fit.runners_up["loglik"]],
        atol=1e-5,
    )


def test_numpy_twin_timed_on_a_sample(data, record):
    """Its time is that of its yearly fits, which cost alike. Adding them up is left out."""
    twin = Twin(data)
    fits = [
        (year, kinks)
        for year, (cohorts, _, _) in enumerate(twin.years)
        for size in range(4)
        for kinks in combinations(cohorts[-2:0:-1].tolist(), size)
    ]
    sample = fits[::TWIN_STRIDE]
    start = perf_counter()
    for fit in sample:
        twin.fit_year(*fit)
    seconds = (perf_counter() - start) * len(fits) / len(sample)
    kinks, loglik = BEST[3]
    assert twin.loglik(kinks) + twin.poisson_constant == pytest.approx(loglik, abs=0.001)
    name = f"NumPy enumeration, each year's fits cached (timed on one fit in {TWIN_STRIDE})"
    record.baseline(THREE, name, seconds)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory(data, record):
    command = [sys.executable, "-c", PEAK_MEMORY]
    done = subprocess.run(command, input=pickle.dumps(data), capture_output=True, check=True)
    megabytes = int(done.stdout) / 1e6
    record.figure(
        "Peak memory of a process that finds five kinks", f"{megabytes:.0f} MB", "under 300 MB"
    )
    assert megabytes < 300


def test_cost_in_the_standard_backtest(data_dir, record):
    """Lee–Carter is timed beside each population, so that both meet the same machine."""
    kinked = lee_carter = 0
    for data in standard_populations(data_dir).values():
        result, seconds = timed(partial(run, data, mc.KinkedCBD(threads=1)))
        assert result.failures.empty
        kinked += seconds
        lee_carter += median(timed(partial(run, data, mc.LeeCarter()))[1] for _ in range(9))
    label = "KinkedCBD() in the standard backtest, in Lee–Carter cases"
    record.figure(label, f"{kinked / lee_carter:.0f}", "100")


def test_ten_kinks_on_all_ages(england_wales, record):
    start = perf_counter()
    fit = mc.KinkedCBD(10, search="genetic", threads=1).fit(england_wales)
    record.figure("Genetic search for ten kinks, 101 × 51 cells", f"{perf_counter() - start:.1f} s")
    assert fit.profiles.max().max() == pytest.approx(fit.loglik)
