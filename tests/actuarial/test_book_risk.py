"""A book on paths: pooling, random deaths, the split of its risk, and rebasing."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.actuarial import pooling
from tests.actuarial.laws import standard_ultimate
from tests.actuarial.test_book_terms import INDICES, members_with_every_term
from tests.handmade import Handmade

TERMS = {"year": 2012, "interest": 0.03}
STILL = Handmade(noise=0).forecast(5)


@pytest.fixture(scope="module")
def fit():
    return mc.LeeCarter().fit(
        mc.demo(1)["synthetic steady"].select(ages=(60, 89), years=(1980, 2011))
    )


def spread_of_an_annuity(basis, age):
    first, second = (basis.insurance(age, 2012, interest=1.03**n - 1) for n in (1, 2))
    return np.sqrt(second - first**2) * 1.03 / 0.03


def spread_over_one_year(basis, age):
    """A life that survives the year is worth 1 / p of what is expected after the first payment."""
    p = basis.pure_endowment(age, 2012, term=1, interest=0)
    return (basis.annuity(age, **TERMS) - 1) * np.sqrt((1 - p) / p)


@pytest.mark.parametrize(
    ("ages", "terms"),
    [
        ((60, 100), {"frequency": 2, "rise_month": 4}),
        ((90, 104), {"fractional": "udd", "timing": "immediate"}),
    ],
)
def test_a_pooled_book_is_right_to_a_ten_thousandth_for_every_term(monkeypatch, ages, terms):
    paths = Handmade(noise=1.5).forecast(5).simulate(140, seed=1)
    members = members_with_every_term(400, 1, ages)

    def results():
        book = mc.value_book(members, paths, 2012.6, interest=0.03, indices=INDICES, **terms)
        return book.total, book.cash_flow_quantiles().to_numpy()

    pooled, flows = results()
    monkeypatch.setattr(pooling, "_SERIES_PER_PATH", np.inf)
    exact, exact_flows = results()
    assert 0 < np.abs(pooled / exact - 1).max() < 1e-4
    np.testing.assert_allclose(flows, exact_flows, rtol=0, atol=1e-3 * exact_flows.max())


def test_cash_flows_on_paths_are_those_of_each_paths_own_table():
    paths = Handmade().forecast(5).simulate(3, seed=1)
    members = pd.DataFrame({"age": [65.5, 80], "amount": [1, 2]})
    tables = (mc.MortalityTable(paths.table((2012, 2110), path=path)) for path in range(3))
    flows = pd.concat([mc.value_book(members, t, **TERMS).cash_flows for t in tables], axis=1)
    found = mc.value_book(members, paths, **TERMS).cash_flow_quantiles([0.25, 0.5])
    np.testing.assert_allclose(found[:35], flows[:35].quantile([0.25, 0.5], axis=1).T, rtol=1e-9)


def test_one_persons_tranches_die_together():
    whole = pd.DataFrame({"id": [5, 3], "age": [70, 80], "amount": 3.0, "spouse_age": 66})
    whole = whole.assign(spouse_share=0.5)
    parts = pd.concat([whole.assign(amount=1), whole.assign(amount=2)])
    paths = STILL.simulate(50, seed=1)
    books = [mc.value_book(each, paths, random_deaths=True, **TERMS) for each in (whole, parts)]
    assert books[0].total.std() > 0.1 * books[0].total.mean()
    np.testing.assert_allclose(books[0].total, books[1].total, rtol=1e-12)
    pd.testing.assert_frame_equal(books[0].risk(), books[1].risk(), atol=0.01)


def test_whether_a_spouse_exists_is_drawn_too():
    member = pd.DataFrame({"age": [100], "amount": 1, "spouse_age": 60, "spouse_share": 1})
    paths = STILL.simulate(1_000, seed=1)
    sure, unsure = (
        mc.value_book(member.assign(married=chance), paths, random_deaths=True, **TERMS)
        for chance in (1, 0.4)
    )
    assert unsure.total.mean() == pytest.approx(unsure.values.sum(), rel=0.08)
    assert (unsure.total > 10).mean() == pytest.approx(0.4 * (sure.total > 10).mean(), abs=0.05)


def test_on_next_years_refits_only_that_years_deaths_are_drawn(fit):
    members, ahead = pd.DataFrame({"age": [80] * 100, "amount": 1}), fit.next_year(400, seed=1)
    expected, drawn = (
        mc.value_book(members, ahead, random_deaths=random, **TERMS) for random in (False, True)
    )
    spread = 10 * spread_over_one_year(fit.forecast(1), 80)
    assert (drawn.total - expected.total).std() == pytest.approx(spread, rel=0.12)
    assert (drawn.total - expected.total).mean() == pytest.approx(0, abs=0.2 * spread)
    risk, best = drawn.risk()["standard deviation"], drawn.values.sum()
    assert risk.index.name == "one year"
    assert risk["trend"] == pytest.approx(expected.total.std() / best)
    assert risk["chance"] == pytest.approx(spread / best, rel=0.03)
    with pytest.raises(mc.MortcoreError, match="paths set the horizon"):
        drawn.risk(one_year=False)


def test_the_risk_splits_into_trend_level_and_chance():
    forecast, members = Handmade().forecast(5), pd.DataFrame({"age": [70] * 300, "amount": 1})
    paths, best = forecast.simulate(2_000, seed=1), forecast.annuity(70, **TERMS)
    book = mc.value_book(members, paths, level_doubt=0.05, **TERMS)
    spreads, margins = (column for _, column in book.risk().items())
    trend = paths.annuity(70, **TERMS) / best
    assert spreads["trend"] == pytest.approx(trend.std(), rel=1e-9)
    assert margins["trend"] == pytest.approx(np.quantile(trend, 0.995) - 1, rel=1e-9)
    lighter = forecast.annuity(70, multiplier=np.exp(-2.5758 * 0.05), **TERMS)
    assert margins["level"] == pytest.approx(lighter / best - 1, rel=0.03)
    chance = spread_of_an_annuity(forecast, 70) / np.sqrt(300) / best
    assert spreads["chance"] == pytest.approx(chance, rel=0.02)
    assert spreads["together"] == pytest.approx(np.linalg.norm(spreads.iloc[:3]), rel=0.02)
    on_paths = book.total.std() / book.values.sum()
    assert on_paths == pytest.approx(np.linalg.norm(spreads.iloc[:2]), rel=0.05)

    one_year = book.revalued(bases=forecast, level_doubt=0).risk(one_year=True)
    assert one_year.index.tolist() == ["chance", "together"]
    chance = spread_over_one_year(forecast, 70) / np.sqrt(300) / best
    assert one_year.iloc[0, 0] == pytest.approx(chance, rel=0.02)


def test_rebasing_drops_the_risk_that_has_passed_and_keeps_the_best_estimate(fit):
    table, forecast = standard_ultimate(), fit.forecast(1)
    paths, member = forecast.simulate(200, seed=1), pd.DataFrame({"age": [65], "amount": 1})
    bases = [
        table.improved(paths, 2002),
        table.improved(paths, 2002, rebase=2024),
        table.improved(forecast, 2002).improved(paths, 2024),
    ]
    old, rebased, by_hand = (mc.value_book(member, b, 2025, interest=0.03) for b in bases)
    np.testing.assert_allclose(rebased.total, by_hand.total, rtol=1e-12)
    assert rebased.values.sum() == pytest.approx(old.values.sum(), rel=1e-12)
    assert rebased.total.std() < 0.8 * old.total.std()
    words = [book.assumptions["trend risk"] for book in (old, rebased, by_hand)]
    assert words == [f"runs from {year}, over the run-off" for year in (2011, 2024, 2024)]


def test_a_year_that_was_set_aside_can_be_rebased_to(fit):
    paths = (
        mc.LeeCarter()
        .fit(fit.data.exclude(years=range(2007, 2012)))
        .forecast(1)
        .simulate(200, seed=1)
    )
    member = pd.DataFrame({"age": [65], "amount": 1})
    books = [
        mc.value_book(member, standard_ultimate().improved(paths, 2002, rebase=year), **TERMS)
        for year in (None, 2009, 2011, 2012)
    ]
    assert books[0].assumptions["trend risk"].startswith("runs from 2006")
    assert (np.diff([book.total.std() for book in books]) < 0).all()
