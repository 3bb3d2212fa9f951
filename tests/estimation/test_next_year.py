import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import mortcore as mc

TERMS = {"age": 70, "interest": 0.03}
MODELS = [
    model
    for name in mc.__all__
    if isinstance(model := getattr(mc, name), type)
    and issubclass(model, mc.Model)
    and name not in ("Model", "GAPC")
]


@pytest.fixture(scope="module")
def group():
    surfaces = mc.demo(2).items()
    return {name: data.select(ages=(70, 89), years=(1985, 2009)) for name, data in surfaces}


@pytest.fixture(scope="module")
def fit(group):
    return mc.LeeCarter().fit(next(iter(group.values())))


class Spy(mc.LeeCarter):
    """Keeps its data. It refuses new deaths that are a multiple of 5, and refits to one of 3."""

    seen: list

    def estimate(self, data, start):
        Spy.seen += [data] if start else []
        deaths = data.cells.deaths[0, -1]
        if data.years[-1] == 2010 and (deaths % 5 == 0 or (start and deaths % 3 == 0)):
            raise mc.MortcoreError("It is unlucky.")
        return super().estimate(data, start)


def test_each_path_is_a_plain_fit_to_one_more_year_and_failures_are_counted(fit):
    Spy.seen = []
    with pytest.warns(mc.ConvergenceWarning, match="of 30 refits failed. The first: It is unlucky"):
        ahead = Spy().fit(fit.data).next_year(30, seed=1, workers=1, jump_off="observed")
    worlds = [data for data in Spy.seen[-30:] if data.cells.deaths[0, -1] % 5]
    assert (len(ahead), ahead.failed) == (len(worlds), 30 - len(worlds))
    for data in worlds:
        pd.testing.assert_frame_equal(data.deaths.iloc[:, :-1], fit.data.deaths)
        np.testing.assert_array_equal(data.exposures[2010], fit.data.exposures[2009])
    plain = [mc.LeeCarter().fit(data).forecast(1, jump_off="observed") for data in worlds]
    expected = [forecast.annuity(year=2010, **TERMS) for forecast in plain]
    np.testing.assert_allclose(ahead.annuity(**TERMS), expected, rtol=1e-6)
    for year in (1986, 2200):  # beyond the years that were kept
        expected = [forecast.life_expectancy(70, year=year) for forecast in plain]
        np.testing.assert_allclose(ahead.life_expectancy(70, year=year), expected, rtol=1e-4)


def test_next_years_deaths_have_the_forecasts_spread_and_poisson_noise(fit):
    @dataclass(frozen=True)
    class Keeper(mc.LeeCarter):
        def estimate(self, data, start):
            deaths.append(data.cells.deaths[:, -1])
            return super().estimate(data, start)

    deaths = []
    Keeper().fit(fit.data).next_year(1_000, seed=2, workers=1)
    rates = fit.forecast(1).simulate(1_000, seed=2).rates[:, 0].T
    means = rates * fit.data.exposures[2009].to_numpy()
    scores = (deaths[-1_000:] - means) / np.sqrt(means)
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.025)


def test_one_year_is_less_risky_than_a_lifetime_and_centred_on_today(fit):
    values = fit.next_year(500, seed=1).annuity(**TERMS)
    lifetime = fit.forecast(1).simulate(500, seed=1).annuity(**TERMS)
    assert 0.2 * lifetime.std() < values.std() < 0.8 * lifetime.std()
    today = fit.forecast(1).annuity(**TERMS)
    assert values.mean() == pytest.approx(today, abs=0.25 * values.std())


def test_a_refit_ignores_workers_and_the_number_of_refits(fit):
    values = fit.next_year(40, seed=3, workers=1).annuity(**TERMS)
    np.testing.assert_array_equal(fit.next_year(9, seed=3, workers=3).annuity(**TERMS), values[:9])


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[no-trend-risk]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[interpolated-ages]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[rearranged]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[flagged-cohorts]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[persistence-capped]")
@pytest.mark.parametrize("model", MODELS)
def test_every_model_can_look_a_year_ahead(group, model):
    name, data = next(iter(group.items()))
    fit = model().fit(group if model.fits_group else data.clip_cohorts(3))
    ahead, today = fit.next_year(3, seed=1, workers=1), fit.forecast(1)
    if model.fits_group:
        with pytest.raises(mc.MortcoreError, match="whole group"):
            fit[name].next_year(3)
        ahead, today = ahead[name], today[name]
    values = ahead.annuity(term=15, **TERMS)
    assert len(set(values)) == 3
    value = today.annuity(term=15, **TERMS)
    spread = 0.01 * value
    if today.has_interval:
        spread = today.simulate(100, seed=1).annuity(term=15, **TERMS).std()
    np.testing.assert_allclose(values, value, rtol=0, atol=4 * spread)


@pytest.mark.parametrize("model", [mc.Ensemble, mc.PooledEnsemble, mc.TVC])
def test_next_year_may_follow_years_that_were_set_aside(hmd, model):
    """No bandwidth that was chosen before them reaches across those years."""
    group = {
        sex: hmd("NLD", sex)
        .select(ages=(70, 89), years=(1970, 2009))
        .exclude(years=range(2004, 2010))
        for sex in ("male", "female")
    }
    fit = model().fit(group if model.fits_group else group["male"])
    ahead, today = fit.next_year(20, seed=1, workers=1), fit.forecast(1)
    if model.fits_group:
        ahead, today = ahead["male"], today["male"]
    values = ahead.annuity(**TERMS)
    assert len(set(values)) == 20
    assert values.mean() == pytest.approx(today.annuity(**TERMS), abs=0.7 * values.std())


def test_a_single_path_says_that_it_understates_the_risk(fit):
    with pytest.warns(mc.DataWarning["no-trend-risk"], match="understated"):
        mc.MPStyle().fit(fit.data).next_year(1, seed=1)


def test_bad_requests_are_named(fit):
    for arguments, message in [((0,), "number of refits"), ((10, 1), "seed=1"), ((10**6,), "GiB")]:
        with pytest.raises(mc.MortcoreError, match=message):
            fit.next_year(*arguments)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[no-estimate]")
def test_a_group_without_one_age_looks_ahead_and_pickles(group):
    gapped = {name: data.exclude(ages=75) for name, data in group.items()}
    ahead = mc.CommonAgeEffect().fit(gapped).next_year(5, seed=1)
    whole = mc.CommonAgeEffect().fit(group).next_year(5, seed=1)
    for name, copied in pickle.loads(pickle.dumps(ahead)).items():
        assert copied.failed == 0
        means = (each.annuity(**TERMS).mean() for each in (copied, whole[name]))
        np.testing.assert_allclose(*means, rtol=0.01)


def test_a_saved_bandwidth_need_not_reach_across_excluded_last_years(hmd, tmp_path):
    data = hmd("NLD", "male", folder="hmd-2025").select(ages=(50, 89), years=(1970, None))
    mc.TVC().fit(data.exclude(years=range(2020, 2024))).save(tmp_path / "tvc.mort")
    assert len(mc.load(tmp_path / "tvc.mort").next_year(3, seed=1)) == 3
