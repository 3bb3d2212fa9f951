"""`graduate` by a law, and a graduation as a table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import GLM, families

import mortcore as mc

AGES = np.arange(30, 105)
G = np.exp(-10.5 + 0.1 * (AGES + 0.5))
TRUTH = {
    "gompertz": (G, [-10.5, 0.1]),
    "makeham": (0.002 + G, [-10.5, 0.1, 0.002]),
    "kannisto": (G / (1 + G), [-10.5, 0.1]),
    "perks": ((0.002 + G) / (1 + 1.5 * G), [-10.5, 0.1, 0.002, 1.5]),
}
EXPOSURES = pd.Series(3000 * np.exp(-G.cumsum() / 2), AGES)


def drawn(law, seed, size=1.0):
    deaths = np.random.default_rng(seed).poisson(TRUTH[law][0] * EXPOSURES * size)
    return pd.Series(deaths, AGES), EXPOSURES * size


@pytest.mark.parametrize("law", TRUTH)
def test_a_law_is_recovered_and_extended(law):
    rates, parameters = TRUTH[law]
    graduation = mc.graduate((rates * EXPOSURES).loc[:95], EXPOSURES.loc[:95], law=law)
    assert_allclose(graduation.parameters["estimate"], parameters, rtol=1e-4)
    assert_allclose(graduation.extend(ages=(30, 104)).rates, rates, rtol=1e-4)


def test_gompertz_by_age_and_year_is_a_generalised_linear_model():
    deaths = pd.DataFrame({2020 + seed: drawn("makeham", seed, 0.02)[0] for seed in range(3)})
    exposures = pd.DataFrame(dict.fromkeys(deaths, EXPOSURES * 0.02))
    graduation = mc.graduate(deaths, exposures, law="gompertz")
    design = np.column_stack(
        [np.ones(deaths.size), np.repeat(AGES + 0.5, 3), [-1, 0, 1] * len(AGES)]
    )
    peer = GLM(deaths.stack(), design, families.Poisson(), exposure=exposures.stack()).fit(
        tol=1e-12
    )
    assert_allclose(graduation.parameters.T, [peer.params, peer.bse], rtol=1e-4)
    assert (graduation.aic, graduation.deviance) == pytest.approx((peer.aic, peer.deviance))


def test_the_limits_cover_and_aic_prefers_the_true_law():
    fits = [mc.graduate(*drawn("perks", seed), law="perks") for seed in range(60)]
    covered = [
        (low < TRUTH["perks"][0]) & (high > TRUTH["perks"][0])
        for low, high in map(mc.Graduation.interval, fits)
    ]
    assert 0.91 < np.mean(covered) < 0.98
    assert min(TRUTH, key=lambda law: mc.graduate(*drawn("perks", 0), law=law).aic) == "perks"


def test_a_wider_law_never_fits_few_deaths_worse():
    for seed in range(15):
        fits = {
            law: mc.graduate(*drawn("gompertz", seed, 0.005), law=law).deviance for law in TRUTH
        }
        assert fits["perks"] - 1e-6 < min(fits["makeham"], fits["kannisto"])
        assert fits["makeham"] - 1e-6 < fits["gompertz"]


@pytest.mark.parametrize("law", ["kannisto", None])
def test_a_graduation_is_improved_and_valued_as_its_table_is(law):
    graduation = mc.graduate(*drawn("kannisto", 0), law=law)
    bases = (
        each.improved(mc.ImprovementScale(0.01), 2020)
        for each in (graduation, mc.MortalityTable(graduation.q))
    )
    ours, theirs = (basis.annuity(65, 2025, interest=0.03) for basis in bases)
    assert ours == theirs > graduation.annuity(65, interest=0.03)


def test_what_cannot_be_done_is_refused():
    deaths, exposures = drawn("gompertz", 0)
    with pytest.raises(mc.MortcoreError, match="Too few ages"):
        mc.graduate(deaths.where(AGES == 80, 0), exposures, law="gompertz")
    with pytest.raises(mc.MortcoreError, match="no order, smoothing or form"):
        mc.graduate(deaths, exposures, law="makeham", smoothing=10)
    with pytest.raises(mc.MortcoreError, match="single ages"):
        mc.graduate(deaths.iloc[::5], exposures.iloc[::5], law="makeham").annuity(65, interest=0)
