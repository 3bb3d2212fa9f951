"""Synthetic books with every term, their sensitivities, and the wait for the first book.

MORTCORE_RELEASE may name a checkout of the last release, built in place, to race with.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import mortcore as mc
from benchmarks.results import duration
from benchmarks.test_books import INTEREST, MEMBERS, TABLES, seconds, synthetic_book
from tests.handmade import Handmade

ROOT, RELEASE = Path(__file__).parents[1], os.environ.get("MORTCORE_RELEASE")
TERMS = {"year": 2025.25, "interest": INTEREST, "indices": {"cpi": [0.03, 0.02]}, "rise_month": 1}

SIMPLE = """
import sys, time, timeit
import mortcore as mc
from benchmarks.test_books import TABLES, synthetic_book

book = synthetic_book(int(sys.argv[1]), 3)
start = time.perf_counter()
mc.value_book(book[:2], TABLES, interest=0.03)
first = time.perf_counter() - start
value = lambda: mc.value_book(book, TABLES, interest=0.03).total
print(first, min(timeit.repeat(value, number=1, repeat=3)), value())
"""


def simple_pensions(checkout, cache):
    """The seconds for the first book and for a large one, with nothing cached; and its total."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", SIMPLE, str(MEMBERS)]
    return map(float, subprocess.check_output(command, cwd=checkout, env=environment).split())


def with_every_term(book):
    """Every member has every term that their status allows."""
    rng, deferred = np.random.default_rng(2), book["age"] < book["retirement_age"]
    return book.assign(
        status=np.where(deferred, "deferred", "pensioner"),
        escalation=rng.choice(["cpi", "0.02"], len(book)),
        revaluation=rng.choice(["cpi", "0.02"], len(book)),
        guarantee=5,
        term=rng.choice([np.nan, 20.3], len(book)),
        lump_sum=10_000 * deferred,
        death_benefit=5_000,
        married=0.8,
        multiplier=rng.uniform(0.7, 1.5, len(book)),
        duration=1,
    )


def test_a_million_pensions_simple_and_with_every_term(record, tmp_path):
    first, simple, total = simple_pensions(ROOT, tmp_path / "ours")
    record.figure("The first book after an install", duration(first), "under 2 s")
    record.ours(label := "A million simple pensions", simple, target=1)
    if RELEASE:
        released_first, released, its_total = simple_pensions(RELEASE, tmp_path / "release")
        assert total == pytest.approx(its_total, rel=1e-10)
        record.baseline(label, "the last release", released)
        record.figure("The release's first book", duration(released_first), "none")
    book = with_every_term(synthetic_book(MEMBERS, 3))
    every = seconds(partial(mc.value_book, book, TABLES, **TERMS), 2)
    record.figure(
        "A million pensions with every term",
        f"{duration(every)}, or {every / simple:.1f} times simple ones",
        "at most 3",
    )


def test_sensitivities_cost_no_more_than_their_valuations(record):
    members = with_every_term(synthetic_book(MEMBERS // 20, 3))
    value = partial(mc.value_book, members, TABLES, **TERMS)
    books = [value() for _ in range(3)]  # A book keeps its sensitivities.
    count, taken = len(value().sensitivities()), seconds(lambda: books.pop().sensitivities())
    ratio = taken / count / seconds(value)
    record.figure(f"{count} sensitivities, against as many valuations", f"{ratio:.2f}", "at most 1")


def test_the_time_on_paths_has_no_cliff(record):
    paths = Handmade().forecast(5).simulate(MEMBERS // 500, seed=1, workers=1)
    members, sizes = synthetic_book(2_048, 3, youngest=68), [16, 32, 128, 500, 501, 2_048]
    value = partial(mc.value_book, bases=paths, interest=INTEREST, frequency=12)
    times = np.array([seconds(partial(value, members[:size])) for size in sizes])
    worst = (np.maximum.accumulate(times) / times).max()
    record.figure("A smaller book on paths against a larger, at worst", f"{worst:.2f}", "near 1")
