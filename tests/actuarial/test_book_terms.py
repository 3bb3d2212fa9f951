"""Every term of a book, against a twin that goes payment by payment and against single lives."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.actuarial.laws import AGES, MEN, WOMEN, table_of
from tests.handmade import Handmade
from tests.twins import book as twin

INDICES = {"cpi": [0.04, -0.01, 0.03, 0.02], "rpi": [0.035]}
SPOTS = np.linspace(0.01, 0.04, 12)
FORCES = np.diff(np.arange(13) * np.log1p(np.append(0, SPOTS)))
SELECTION = np.array([0.4, 0.6, 0.8, 1.0])


def select_law(ages, _years, durations):
    q = MEN(ages, 2025)
    return np.where(ages < 100, q * SELECTION[np.minimum(durations, 3).astype(int)], q)


def select_table():
    issued = AGES[AGES < 105]
    rates = {d: select_law(issued + d, 0, np.array(d)) for d in range(3)}
    return mc.MortalityTable(pd.Series(MEN(AGES, 2025), AGES), select=pd.DataFrame(rates, issued))


LAWS = {"male": select_law, "female": lambda ages, years, _: WOMEN(ages, years)}
TABLES = {"male": select_table(), "female": table_of(WOMEN)}


def members_with_every_term(count, seed, ages=(40, 100)):
    """Synthetic members, each with a random mix of the terms, whole or with fractions."""
    rng = np.random.default_rng(seed)

    def mix(*choices):
        columns = [np.broadcast_to(np.array(each, object), count) for each in choices]
        return np.choose(rng.integers(len(choices), size=count), columns).tolist()

    def between(low, high):
        return mix(rng.uniform(low, high, count), rng.integers(low, high, count))

    age, retirement = np.array(between(*ages)), np.array(between(55, 70))
    deferred = (age < retirement) & (rng.random(count) < 0.8)
    return pd.DataFrame(
        {
            "sex": mix("male", "female"),
            "age": age,
            "amount": rng.lognormal(9, 1, count),
            "status": np.where(deferred, "deferred", "pensioner"),
            "retirement_age": retirement,
            "escalation": mix(0, 0.03, "cpi", "rpi"),
            "revaluation": mix(0, 0.02, "cpi"),
            "guarantee": mix(0, between(1, 8)),
            "term": mix(np.nan, between(8, 30)),
            "lump_sum": deferred * mix(0, 30_000),
            "death_benefit": mix(0, 50_000),
            "spouse_age": np.clip(age + between(-6, 6), ages[0], 105),
            "spouse_share": mix(0, 0.5, 0.6),
            "married": mix(1, rng.random(count)),
            "multiplier": mix(1, rng.uniform(0.5, 2, count)),
            "duration": mix(np.nan, between(0, 5)),
        }
    )


def random_conventions(seed, rules):
    rng = np.random.default_rng(seed)
    return {
        "year": 2025 + [0, 0.25, rng.random()][seed % 3],
        "indices": INDICES,
        "rise_month": [None, 1, 4, 12][rng.integers(4)],
        "timing": ["due", "immediate"][seed % 2],
        "frequency": int(rng.choice([1, 4, 12])),
        "fractional": rules[seed // 2 % len(rules)],
    }


@pytest.mark.parametrize("seed", range(16))
def test_any_mix_of_terms_matches_the_twin(seed):
    members, shared = (
        members_with_every_term(12, seed),
        random_conventions(seed, ["constant", "udd"]),
    )
    book = mc.value_book(members, TABLES, interest=SPOTS, **shared)
    rows = members.fillna(np.inf).itertuples()
    payments = [twin.payments(member, LAWS, **shared) for member in rows]
    np.testing.assert_allclose(book.values, [twin.value(p, FORCES) for p in payments], rtol=1e-10)
    flows = sum(twin.cash_flows(p, shared["year"], len(book.cash_flows)) for p in payments)
    np.testing.assert_allclose(book.cash_flows, flows, rtol=1e-9, atol=1e-6)


def as_lives(member, bases, **shared):
    given = {name: None if value != value else value for name, value in member._asdict().items()}
    own = {name: given[name] for name in ("duration", "multiplier")}
    life = mc.Life(bases[member.sex], member.age, **own)
    spouse = mc.Life(bases["male" if member.sex == "female" else "female"], member.spouse_age)
    shared |= {name: given[name] for name in ("amount", "escalation", "revaluation", "term")}
    shared["deferral"] = (member.status == "deferred") * (member.retirement_age - member.age) + 0.0
    extras = {name: given[name] for name in ("guarantee", "lump_sum", "death_benefit")}
    value = life.annuity(**shared, **extras)
    on_basis = life.basis.annuity(member.age, **own, **shared, **extras)
    np.testing.assert_array_equal(value, on_basis)
    after = life.reversionary_annuity(spouse, married=member.married, **shared)
    return value + member.spouse_share * after


@pytest.mark.parametrize("seed", range(6))
def test_a_single_life_takes_the_same_terms_on_paths_too(seed):
    paths = Handmade().forecast(5).simulate(3, seed=1)
    bases = {"male": TABLES["male"].improved(paths, 2011), "female": paths}
    members = members_with_every_term(6, seed, ages=(60, 95))
    shared = random_conventions(seed, ["constant", "udd", "woolhouse"]) | {"interest": SPOTS}
    alone = sum(as_lives(member, bases, **shared) for member in members.itertuples())
    np.testing.assert_allclose(mc.value_book(members, bases, **shared).total, alone, rtol=1e-9)


def test_continuous_and_woolhouse_payments_rise_and_revalue_as_instalments_do():
    terms = {"year": 2025.1, "interest": SPOTS, "deferral": 2.3, "term": 20.7, "guarantee": 4.2}
    terms |= {"indices": INDICES, "escalation": "cpi", "rise_month": 4, "death_benefit": 3}

    def value(**rule):
        return TABLES["female"].annuity(65.4, **terms, **rule)

    daily = (value(frequency=365) + value(frequency=365, timing="immediate")) / 2
    assert value(frequency="continuous") == pytest.approx(daily, rel=1e-4)
    assert value(frequency=12, fractional="woolhouse") == pytest.approx(value(frequency=12), 5e-4)


def test_a_book_is_infinite_where_a_life_is_and_has_its_endless_tail_otherwise():
    forecast = Handmade(law=lambda age, year: 0.06 + 0 * age, open_ended=True).forecast(1)
    members = pd.DataFrame({"age": 70, "amount": 1, "escalation": [0.06, 0.1]})
    members = members.assign(spouse_age=65, spouse_share=0.5)
    with pytest.warns(mc.DataWarning["infinite-value"], match="row 2"):
        values = mc.value_book(members, forecast, interest=0).values
    one, both = (1 / (1 - 1.06 * np.exp(-0.06 * lives)) for lives in (1, 2))
    assert values.tolist() == [pytest.approx(one + 0.5 * (one - both), rel=1e-9), np.inf]


def test_members_who_are_alike_keep_their_own_values():
    members = members_with_every_term(10, 1).drop(columns=["lump_sum", "death_benefit"])
    many = pd.concat([members, members.assign(amount=0), members.assign(amount=3 * members.amount)])
    one, merged = (
        mc.value_book(each, TABLES, 2025, interest=0.03, indices=INDICES)
        for each in (members, many)
    )
    np.testing.assert_allclose(merged.values, np.outer([1, 0, 3], one.values).ravel(), rtol=1e-12)
    np.testing.assert_allclose(merged.cash_flows, 4 * one.cash_flows, rtol=1e-12)


def test_a_book_is_valued_with_numba_switched_off():
    script = """
import mortcore as mc, pandas as pd
table = mc.MortalityTable({98: 0.25, 99: 0.5, 100: 1.0})
members = pd.DataFrame({"age": [98], "amount": 1, "spouse_age": 98, "spouse_share": 1})
print(mc.value_book(members, table, interest=0).total)
"""
    command = [sys.executable, "-W", "error", "-c", script]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert float(printed) == pytest.approx(1 + (1 - 0.25**2) + (1 - 0.625**2))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"escalation": "cpi"}, "one of indices="),
        ({"indices": {"cpi": [100, 103]}}, "not the index's level"),
        ({"indices": {"cpi": pd.Series({2020: 0.02, 2021: 0.03})}}, "would be ignored"),
        ({"indices": [0.02]}, "needs names"),
        ({"rise_month": 13, "year": 2025}, "rise_month"),
        ({"rise_month": 4}, "need a valuation date"),
        ({"multiplier": 0}, "multiplier is 0"),
        ({"year": pd.NaT}, "year is NaT"),
    ],
)
def test_terms_that_make_no_sense_are_refused(terms, message):
    with pytest.raises(mc.MortcoreError, match=message):
        TABLES["male"].annuity(65, interest=0.03, **terms)
