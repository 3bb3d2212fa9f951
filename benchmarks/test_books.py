"""Synthetic books of pensions on the 2012 IAM tables, and the one-year view.

lifeActuary is the one peer with functions for two lives. pyliferisk has none, but at whole ages it
gives the same values from a joint table for each gap in age, which is built for it here.
"""

import subprocess
import sys
import timeit
from functools import cache, partial
from importlib.resources import files

import numpy as np
import pandas as pd
import pyliferisk
import pytest
from lifeActuary.annuities import annuity_x
from lifeActuary.life_2heads import annuity_xy
from lifeActuary.mortality_table import MortalityTable

import mortcore as mc
from benchmarks.results import duration

MEMBERS, INTEREST = 1_000_000, 0.03
SPOUSE_SEX = {"male": "female", "female": "male"}
TABLES = {
    sex: mc.read_mortality_table(files("pymort") / "table_xml" / f"t{number}.xml")
    for sex, number in {"male": 2585, "female": 2586}.items()
}
Q = {sex: table.table()["q"].to_numpy() for sex, table in TABLES.items()}
WHOLE = "A million members with spouses, at whole ages"
EXACT = "A million members with spouses, at exact ages"


def synthetic_book(count, decimals, youngest=30):
    rng = np.random.default_rng(1)
    ages = rng.uniform(youngest, 95, count)
    columns = {
        "sex": rng.choice(list(SPOUSE_SEX), count),
        "age": ages.round(decimals),
        "amount": rng.lognormal(9, 0.7, count).round(2),
        "retirement_age": 65.5 if decimals else 65,  # lifeActuary may round away a payment at 120
        "escalation": rng.choice([0, 0.02], count),
        "spouse_age": (ages + rng.uniform(-8, 8, count)).round(decimals),
        "spouse_share": 0.5,
    }
    book = pd.DataFrame(columns)
    return book if decimals else book.astype({"age": int, "spouse_age": int})


def by_mortcore(book):
    return mc.value_book(book, TABLES, interest=INTEREST).values.to_numpy()


def by_life_actuary(book):
    tables = {sex: MortalityTable("q", [0, *q]) for sex, q in Q.items()}
    values = []
    for sex, age, amount, retirement, rise, spouse_age, share in book.itertuples(index=False):
        own, other, wait = tables[sex], tables[SPOUSE_SEX[sex]], max(retirement - age, 0)
        terms = {"i": 100 * INTEREST, "g": 100 * rise, "method": "cfm"}
        # It spaces payments evenly between two ages, so each last age is a whole number later.
        his, hers = ((x, x + wait, x + wait + (120 - x - wait) // 1) for x in (age, spouse_age))
        own_value, spouse = annuity_x(own, *his, **terms), annuity_x(other, *hers, **terms)
        older = (own, other, *his, spouse_age) if age > spouse_age else (other, own, *hers, age)
        both = annuity_xy(*older, status="joint-life", **terms)
        values.append(amount * (own_value + share * (spouse - both)))
    return values


@cache
def commutation_table(rise, sex, gap=None):
    """At the interest net of a `rise`; with a `gap`, for both the member and an older spouse."""
    alive = {sex: np.append(1, np.cumprod(1 - q)) for sex, q in Q.items()}
    lx = alive[sex]
    if gap is not None:
        lx = lx * alive[SPOUSE_SEX[sex]].take(np.arange(len(lx)) + gap, mode="clip")
    return pyliferisk.Actuarial(lx=[*lx[lx > 0].tolist(), 0.0], i=(1 + INTEREST) / (1 + rise) - 1)


def by_pyliferisk(book):
    values = []
    for sex, age, amount, retirement, rise, spouse_age, share in book.itertuples(index=False):
        wait = max(retirement - age, 0)
        own = pyliferisk.taax(commutation_table(rise, sex), age, wait)
        spouse = pyliferisk.taax(commutation_table(rise, SPOUSE_SEX[sex]), spouse_age, wait)
        both = pyliferisk.taax(commutation_table(rise, sex, spouse_age - age), age, wait)
        values.append(amount * (own + share * (spouse - both)) / (1 + rise) ** wait)
    return values


def seconds(call, repeat=3):
    return min(timeit.repeat(call, number=1, repeat=repeat))


@pytest.mark.parametrize(
    ("task", "decimals", "peer", "by_peer", "sample"),
    [
        (WHOLE, 0, "pyliferisk, given joint tables", by_pyliferisk, 20_000),
        (EXACT, 3, "lifeActuary", by_life_actuary, 100),
    ],
    ids=["whole ages", "exact ages"],
)
def test_a_million_members(record, tmp_path, task, decimals, peer, by_peer, sample):
    file = tmp_path / "members.csv"
    synthetic_book(MEMBERS, decimals).to_csv(file, index=False)
    book = pd.read_csv(file)
    np.testing.assert_allclose(by_mortcore(book)[:sample], by_peer(book[:sample]), rtol=1e-9)
    ours, reading = seconds(partial(by_mortcore, book)), seconds(partial(pd.read_csv, file))
    theirs = seconds(partial(by_peer, book[:sample])) * MEMBERS / sample
    record.ours(task, ours, target=50)
    record.baseline(task, f"{peer}, from {sample:,} members", theirs)
    record.figure(
        f"{task}, against pandas reading their CSV",
        f"{ours / reading:.2f} times its {duration(reading)}",
        "under 1",
    )


ON_PATHS = """
import sys, time
import pandas as pd
from benchmarks.results import peak_memory
import mortcore as mc

forecasts = mc.load(sys.argv[1]).forecast(30)
book = pd.read_csv(sys.argv[2])
for members, paths in [(1_000, 1), (1_000, 10_000), (100_000, 10_000)]:
    bases = forecasts.simulate(paths, seed=1, workers=1)
    start = time.perf_counter()
    valued = mc.value_book(book[:members], bases, interest=0.03)
    seconds = time.perf_counter() - start
    assert paths == 1 or abs((valued.total < valued.values.sum()).mean() - 0.5) < 0.03
    print(seconds)
print(peak_memory() / 1e6)
"""


@pytest.fixture(scope="module")
def sweden(hmd):
    return {sex: hmd("SWE", sex).select(ages=(50, 89), years=(1960, 2019)) for sex in SPOUSE_SEX}


def test_a_large_book_on_paths(record, sweden, tmp_path):
    files = tmp_path / "sweden.mort", tmp_path / "members.csv"
    mc.PooledEnsemble().fit(sweden).save(files[0])
    synthetic_book(100_000, 3, youngest=58).to_csv(files[1], index=False)
    printed = subprocess.check_output([sys.executable, "-c", ON_PATHS, *files])
    _, small, large, megabytes = map(float, printed.split())
    label = "100,000 members with spouses on 10,000 paths of the pooled ensemble"
    record.figure(f"{label}: the process's peak memory", f"{megabytes:.0f} MB", "under 500 MB")
    record.figure(
        f"{label}: time", f"{duration(large)}, or {large / small:.2f} times 1,000 members", "near 1"
    )


@pytest.mark.parametrize(("model", "refits"), [(mc.LeeCarter(), 2_000), (mc.Ensemble(), 200)])
def test_a_one_year_refit_in_plain_fits(record, sweden, model, refits):
    """A refit also draws its deaths and forecasts a century, which a bare fit does not."""
    data = sweden["male"]
    fit = model.fit(data)
    look_ahead = partial(fit.next_year, refits, seed=1, workers=1)
    values, today = (basis.annuity(65, interest=0.03) for basis in (look_ahead(), fit.forecast(1)))
    assert len(values) == refits
    assert values.mean() == pytest.approx(today, abs=0.3 * values.std())
    refit = seconds(look_ahead) / refits
    bare = seconds(lambda: model.fit(data), refits // 10)
    whole = seconds(lambda: model.fit(data).forecast(100).rate_array, refits // 10)
    record.figure(
        f"A one-year refit of {type(model).__name__}, ages 50–89, 60 years",
        f"{duration(refit)}: {refit / bare:.2f} fits, or {refit / whole:.2f} with their forecasts",
        "at most 2 fits",
    )
