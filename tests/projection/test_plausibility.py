import re

import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels._series import gravest_fault
from mortcore.projection.plausibility import plausibility_notes
from tests.surfaces import synthetic

AGES, YEARS, STEPS = np.arange(50, 90), np.arange(2000, 2020), np.arange(1, 31)
CURVE = np.exp(0.1 * AGES[:, None] - 10.8)
AT_70 = (AGES == 70)[:, None]


def steady(size):
    exposures = np.full((len(AGES), len(YEARS)), size)
    return mc.Surface(np.round(exposures * CURVE), exposures, ages=AGES, years=YEARS)


@pytest.mark.parametrize(
    ("log_change", "cause"),
    [
        (-0.025 * STEPS, None),
        (0.01 * STEPS, None),
        (-0.8 * AT_70 + 0 * STEPS, "age 70 is 0.0101 in 2020, though 0.0224 was observed"),
        (np.log(3) * AT_70 * STEPS / 30, "age 70 is 0.0671 in 2049, against 0.0224"),
        (-np.log(20) * AT_70 * STEPS / 30, "age 70 is 0.00112 in 2049, against"),
        (-0.03 * AT_70 * STEPS, "age 70 .* under half that of a younger age"),
        (-0.05 * STEPS, "life expectancy at 65 rises by about 1[2-5] years by 2049"),
        (0.025 * STEPS, "life expectancy at 65 falls by about 5 years"),
        (np.where(AT_70 & (STEPS > 9), np.inf, 0), "age 70 is inf in 2029"),
        (np.where(AT_70 & (STEPS > 9), np.nan, 0), "age 70 is nan in 2029"),
    ],
)
def test_each_fault_is_named(log_change, cause):
    notes = plausibility_notes(steady(1e5), np.log(CURVE) + log_change)
    assert [note.code for note in notes] == ["implausible-forecast"] * bool(cause)
    assert all(re.search(cause, note.text) and "ensemble" in note.remedy for note in notes)
    for model in (mc.Ensemble(), mc.PooledEnsemble()):
        own = plausibility_notes(steady(1e5), np.log(CURVE) + log_change, model)
        assert [note.text for note in own] == [note.text for note in notes]
        assert not any("ensemble" in note.remedy + note.remedy.command for note in own)


def test_a_forecast_carries_and_warns_of_each_finding_separately():
    data = steady(1e5)
    deaths = data.deaths * np.where(YEARS[-1] == YEARS, 4, 1)
    fit = mc.LeeCarter().fit(mc.Surface(deaths, data.exposures))
    with pytest.warns(mc.DataWarning) as caught:
        forecast = fit.forecast(30)
    codes = ["recent-shock", "implausible-forecast"]
    assert [note.code for note in forecast.notes] == [each.message.code for each in caught] == codes
    assert "--shocks auto" in forecast.notes[0].command
    assert "the forecaster" in forecast.notes[0].remedy
    assert (
        "the model"
        in plausibility_notes(fit.data, np.log(CURVE), mc.Ensemble(shocks=None))[0].remedy
    )


def test_neither_few_deaths_nor_a_long_horizon_is_a_fault():
    assert not plausibility_notes(steady(20.0), np.log(CURVE) - 0.02 * STEPS)
    assert not plausibility_notes(steady(1e5), np.log(CURVE) - 0.025 * np.arange(200))


def fault_by_numpy(data, rates):
    died, exposed = (
        (plane * (data.cells.weights > 0))[:, [9, 10, 11, 12, 14]].sum(axis=1)
        for plane in data.cells[:2]
    )
    recent = np.where(died >= 8, died / exposed, np.minimum(rates[:, 0], 8 / exposed))
    change = np.log(rates / recent[:, None]) / np.maximum(np.arange(1, 46) / 30, 1)
    beyond_chance = 2 * died * (np.expm1(change[:, 0]) - change[:, 0]) > 20
    start = np.where((died >= 8) & beyond_chance, abs(change[:, 0]) - 2 / np.sqrt(died.clip(1)), 0)[
        :, None
    ]
    dip = np.log(np.maximum.accumulate(rates) / rates)[:, :30]
    bounds = [("start", start, 2), ("runaway", change, 2.7), ("runaway", -change, 18)]
    for kind, sizes, most in [*bounds, ("dip", dip, 2)]:
        if sizes.max() > np.log(most):
            row, step = np.unravel_index(sizes.argmax(), sizes.shape)
            return kind, row, step, pytest.approx(recent[row])
    return None


@pytest.mark.kernel
def test_the_gravest_fault_matches_numpy():
    kinds = set()
    for seed in range(60):
        data = synthetic(seed, exposure=70.0, masked=0.2).exclude(years=[2013, 2015])
        level = np.log(data.cells.deaths.sum(axis=1) / data.cells.exposures.sum(axis=1))
        noise = np.random.default_rng(seed).normal(0, 0.01 * seed, (12, 45))
        log_rates = level[:, None] + noise - 0.02 * (seed % 7) * np.arange(45)
        found = gravest_fault(log_rates, *data.cells, data.ages, data.age_widths)
        assert found == fault_by_numpy(data, np.exp(log_rates))
        kinds.add(found and found[0])
    assert kinds == {None, "start", "runaway", "dip"}


@pytest.mark.parametrize(
    ("model", "code", "sex", "ages", "first"),
    [
        (mc.M6(), "JPN", "female", (50, 89), 1960),
        (mc.RenshawHaberman(), "FRATNP", "male", (0, 100), 1960),
        (mc.CBD(), "SWE", "male", (0, 100), 1960),
        (mc.LeeCarter(), "NLD", "male", (0, 100), None),
    ],
    ids=repr,
)
def test_absurd_forecasts_of_real_populations_warn_once(hmd, model, code, sex, ages, first):
    fit = model.fit_quietly(hmd(code, sex).select(ages=ages, years=(first, 2019)))
    with pytest.warns(mc.DataWarning["implausible-forecast"]) as caught:
        fit.forecast(30)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[rearranged]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[flagged-cohorts]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[implausible-completion]")
def test_a_rate_that_is_not_finite_is_never_exported(hmd, tmp_path):
    data = hmd("RUS", "female").select(ages=(50, 89), years=(1960, None))
    with pytest.warns(mc.DataWarning["implausible-forecast"]):
        forecast = mc.CohortLeeCarter().fit(data).forecast(30)
    for table in ("q", "long", "improvement", "closed"):
        with pytest.raises(mc.MortcoreError, match=r"not finite|no rate"):
            forecast.export(tmp_path / "table.csv", table)
    assert not list(tmp_path.iterdir())
