import numba
import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore import kernels
from tests.actuarial.laws import MEN, WOMEN, table_of
from tests.handmade import Handmade, kannisto
from tests.twins import valuation as twin

TABLES = {"male": table_of(MEN), "female": table_of(WOMEN)}
TERMS = {"year": 2025, "interest": 0.03}
CURVE = {1: 0.01, 7.5: 0.03, 20: 0.04}


def synthetic_members(count, seed=1, whole=False):
    rng = np.random.default_rng(seed)
    ages = rng.uniform(60, 102, (2, count))
    ages = np.floor(ages) if whole else ages
    married = rng.random(count) < 0.7
    return pd.DataFrame(
        {
            "sex": rng.choice(["male", "female"], count),
            "age": ages[0],
            "amount": rng.lognormal(9, 1, count),
            "retirement_age": rng.choice([60, 67, 75], count),
            "escalation": rng.integers(0, 12, count) / 200,
            "spouse_age": np.where(married, ages[1], np.nan),
            "spouse_share": np.where(married, rng.choice([0.5, 0.6], count), np.nan),
        }
    )


def on_its_own(member, bases, **terms):
    terms |= {"deferral": max(member.retirement_age - member.age, 0), "amount": member.amount}
    life = mc.Life(bases[member.sex], member.age)
    value = life.annuity(escalation=member.escalation, **terms)
    if not member.spouse_share > 0:
        return value
    spouse = mc.Life(bases["male" if member.sex == "female" else "female"], member.spouse_age)
    after = life.reversionary_annuity(spouse, escalation=member.escalation, **terms)
    return value + member.spouse_share * after


@pytest.fixture(scope="module")
def scenarios():
    paths = Handmade().forecast(5).simulate(40, seed=1)
    return {"male": paths, "female": paths.scaled(0.7)}


@pytest.mark.parametrize("fractional", ["constant", "udd", "woolhouse"])
@pytest.mark.parametrize(
    "terms",
    [
        TERMS,
        {"year": 2025.3, "interest": CURVE, "frequency": 4},
        {"year": "2025-12-31", "interest": 0.02, "frequency": 12, "timing": "immediate"},
    ],
)
def test_a_book_is_the_sum_of_its_members(terms, fractional):
    members = pd.concat([synthetic_members(8), *[synthetic_members(3, whole=True)] * 2])
    members.iloc[:2, 1] = 20.1, 109.6  # at either end of the table
    book = mc.value_book(members, TABLES, fractional=fractional, **terms)
    alone = [on_its_own(m, TABLES, fractional=fractional, **terms) for m in members.itertuples()]
    np.testing.assert_allclose(book.values, alone, rtol=1e-9)
    assert book.values.index.equals(members.index)
    assert book.total == pytest.approx(sum(alone), rel=1e-10)


def test_cash_flows_are_the_expected_payments_of_each_calendar_year():
    member = pd.DataFrame({"age": [62.5], "amount": 1_200, "retirement_age": 65})
    book = mc.value_book(member, TABLES["male"], year=2025.25, interest=0.03, frequency=12)
    times = 2.5 + np.arange(600) / 12
    expected = pd.Series(100 * twin.alive(MEN, 62.5, 2025.25, times))
    expected = expected.groupby(np.floor(2025.25 + times + 1e-9)).sum()
    assert book.cash_flows.loc[:2026].tolist() == [0, 0]
    np.testing.assert_allclose(book.cash_flows.loc[2027:2070], expected.loc[:2070], rtol=1e-10)

    book = mc.value_book(synthetic_members(50, whole=True), TABLES, timing="immediate", **TERMS)
    worth = book.cash_flows @ 1.03 ** (2024.0 - book.cash_flows.index)
    assert worth == pytest.approx(book.total, rel=1e-11)


def test_on_paths_a_book_is_the_sum_of_its_members(scenarios):
    members = synthetic_members(8)
    for bases in (scenarios, scenarios | {"female": TABLES["female"]}):
        book = mc.value_book(members, bases, year=2025.5, interest=CURVE, frequency=2)
        terms = {"year": 2025.5, "interest": CURVE, "frequency": 2}
        alone = sum(on_its_own(member, bases, **terms) for member in members.itertuples())
        np.testing.assert_allclose(book.total, alone, rtol=1e-9)
    assert book.summary()["99.5% value"] == np.quantile(book.total, 0.995)


@pytest.mark.parametrize(
    ("whole", "terms", "error"),
    [
        (True, TERMS | {"frequency": 12, "fractional": "woolhouse"}, 1e-11),
        (False, {"year": 2025.4, "interest": CURVE, "frequency": 4}, 1e-4),
    ],
)
def test_a_large_book_is_pooled_without_losing_much(scenarios, whole, terms, error):
    members = synthetic_members(900, whole=whole)
    halves = (mc.value_book(half, scenarios, **terms) for half in (members[:450], members[450:]))
    one_by_one = sum(half.total for half in halves)
    assert one_by_one.std() > 0.01 * one_by_one.mean()
    np.testing.assert_allclose(mc.value_book(members, scenarios, **terms).total, one_by_one, error)


def test_replicates_that_differ_in_number_keep_their_own_paths():
    fit = mc.CBD().fit(mc.demo(1)["synthetic steady"].select(ages=(60, 89)))
    bases = {
        sex: fit.bootstrap(count, seed=1).forecast(1).simulate(13, seed=2)
        for sex, count in [("male", 2), ("female", 3)]
    }
    members = pd.DataFrame({"sex": ["M", "F"], "age": 70, "amount": 1})
    alone = sum(basis.annuity(70, **TERMS) for basis in bases.values())
    np.testing.assert_allclose(mc.value_book(members, bases, **TERMS).total, alone, rtol=1e-10)


def test_random_deaths_have_the_mean_and_variance_of_an_annuity():
    forecast = Handmade(noise=0).forecast(5)
    members = pd.DataFrame({"age": [70] * 20, "amount": 1})

    def totals(**simulation):
        paths = forecast.simulate(seed=1, **simulation)
        return mc.value_book(members, paths, random_deaths=True, **TERMS).total

    first, second = (forecast.insurance(70, 2025, interest=1.03**n - 1) for n in (1, 2))
    spread = np.sqrt(20 * (second - first**2)) * 1.03 / 0.03
    values = totals(paths=2_000, workers=2)
    assert values.mean() == pytest.approx(20 * forecast.annuity(70, **TERMS), abs=0.09 * spread)
    assert values.std() == pytest.approx(spread, rel=0.06)
    np.testing.assert_array_equal(totals(paths=7, workers=1), values[:7])


def test_a_users_compiled_loop_values_a_book():
    @numba.njit
    def total(table, members, forces, values):
        return kernels.pension_book(kernels.cohort_hazards(table), members, forces, values, 12)

    table = kannisto(np.arange(60, 121)[:, None], np.arange(2012, 2073))
    members, values = np.array([[5.5, 100, 1.25, 0.02, 2, 0.5]]), np.empty(1)
    forecast, terms = Handmade().forecast(1), {"deferral": 1.25, "escalation": 0.02}
    terms |= {"interest": 0.03, "frequency": 12, "amount": 100}
    him, her = mc.Life(forecast, 65.5), mc.Life(forecast, 62)
    expected = him.annuity(**terms) + 0.5 * him.reversionary_annuity(her, **terms)
    assert total(table, members, np.log1p([0.03]), values) == pytest.approx(expected, rel=1e-10)
    assert np.isnan(total(table[:, :30].copy(), members, np.log1p([0.03]), values))
    for column, value in [(0, 61), (0, np.nan), (2, -1), (4, -1)]:
        wrong = members.copy()
        wrong[0, column] = value
        assert np.isnan(total(table, wrong, np.log1p([0.03]), values))
