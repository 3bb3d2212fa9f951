"""The pooled ensemble, on synthetic groups whose truth is known and on real ones."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from tests.models.groups.populations import (
    AGES,
    YEARS,
    ignoring,
    population,
    true_rates,
    two_countries,
)

GROUP = two_countries()
AHEAD = np.arange(2015, 2025)
PROGRAM = Path(__file__).parents[3] / "python" / "papers" / "richman_wuthrich.py"


def logs(group, horizon=10):
    forecasts = mc.PooledEnsemble().fit(group).forecast(horizon)
    return {name: np.log(forecast.rates.to_numpy()) for name, forecast in forecasts.items()}


def correlations(group, names, **settings):
    paths = mc.PooledEnsemble(**settings).fit(group).forecast(5).simulate(4000, seed=1)
    return np.corrcoef([np.log(paths[name].rates[5, -1]) for name in names])[0, 1:]


def test_copies_of_one_population_forecast_as_its_ensemble_does():
    data = GROUP["A male"]
    ours, alone = mc.PooledEnsemble().fit({"a": data, "b": data})["a"], mc.Ensemble().fit(data)
    assert_allclose(ours.forecast(40).rates, alone.forecast(40).rates, rtol=1e-4)
    assert_allclose(ours.forecast(40).interval(), alone.forecast(40).interval(), rtol=0.005)


def test_sexes_that_would_cross_do_not():
    couple = {
        "m": population(1, sex="male", level=0.6, drift=-0.04),
        "f": population(2, sex="female"),
    }
    alone = [mc.Ensemble().fit(data).forecast(100).rates for data in couple.values()]
    assert (alone[0] < alone[1]).any(axis=None)
    pooled = logs(couple, 200)
    assert (pooled["m"] > pooled["f"]).all()


def test_countries_that_would_fan_out_do_not():
    group = {str(drift): population(1, drift=drift) for drift in (-0.01, -0.02, -0.03)}
    alone = np.log([mc.Ensemble().fit(data).forecast(100).rates for data in group.values()])
    pooled = np.array([*logs(group, 100).values()])
    spread, apart = (each.std(axis=0).mean(axis=0) for each in (pooled, alone))
    assert spread[-1] < min(spread[30], apart[-1] / 2)


def test_an_odd_population_hardly_moves_the_rest():
    usual = {str(n): population(n) for n in range(5)}
    before, after = logs(usual), logs(usual | {"odd": population(9, level=-0.1, drift=0.03)})
    pull = np.abs(after["odd"] - before["0"])[:, -1].mean() / 6  # as one of six in a plain mean
    assert max(np.abs(after[name] - before[name]).max() for name in usual) < min(0.02, pull / 10)


@pytest.mark.parametrize("sex", ["male", None])
@ignoring("taken-for-scheme")
def test_a_thin_scheme_borrows_the_trend_keeps_its_level_and_leaves_the_nation_alone(sex):
    """It has about 150 deaths a year, fewer ages and years, and ends sooner."""
    trend = {"drift": -0.035, "ages": np.arange(55, 80)}
    nation = {s: population(n, "N", s, **trend) for n, s in enumerate(("male", "female"))}
    truth = np.log(true_rates(-0.3, -0.035, years=AHEAD - 2))
    errors = []
    for seed in range(3):
        scheme = population(seed, "S", sex, 1200.0, years=YEARS[8:-2], level=-0.3, drift=-0.035)
        pooled = logs(nation | {"scheme": scheme})
        alone = np.log(mc.Ensemble().fit(scheme).forecast(10).rates.to_numpy())
        errors.append([np.abs(each - truth).mean() for each in (pooled["scheme"], alone)])
    assert np.less(*np.mean(errors, axis=0) / [1, 2])
    assert_allclose(pooled["male"], logs(nation)["male"], atol=0.01)


@ignoring("taken-for-scheme")
def test_no_step_is_left_where_a_populations_ages_end():
    wide = np.arange(55, 80)
    group = {"wide": population(1, ages=wide, exposure=1e7), "narrow": population(2, drift=-0.04)}
    group["twin"] = group["narrow"]
    change = logs(group, 80)["wide"] - np.log(mc.Ensemble().fit(group["wide"]).forecast(80).rates)
    assert change.iloc[:, -1].mean() < -0.2
    assert change.diff().abs().max(axis=None) < 0.04


@ignoring("taken-for-scheme")
def test_bands_and_an_open_group_pool_with_single_ages():
    single = population(1, ages=np.arange(60, 100), exposure=1e6)
    lives = single.exposures.mul(np.exp(-0.004 * (single.ages - 60) ** 2), axis=0)
    bands = np.minimum(single.ages // 5 * 5, 90)
    sums = (table.groupby(bands).sum() for table in (lives * single.rates, lives))
    banded = mc.Surface(*sums, open_ended=True)
    pooled = logs({"single": single, "banded": banded})
    for name, data in (("single", single), ("banded", banded)):
        assert_allclose(pooled[name], np.log(mc.Ensemble().fit(data).forecast(10).rates), atol=0.05)


def test_ages_that_do_not_overlap_are_refused():
    with pytest.raises(mc.MortcoreError, match="old starts at age 80, and young ends at 71"):
        mc.PooledEnsemble().fit({"young": population(1), "old": population(2, ages=AGES + 20)})


@ignoring("shock-years")
@ignoring("component-dropped")
def test_a_shock_to_most_is_set_aside_for_a_population_too_small_to_see_it():
    hit = np.where(YEARS >= 2013, 1.15, 1)
    group = {"a": population(1, excess=hit), "b": population(2, excess=hit)}
    group["thin"] = population(3, exposure=100.0, excess=hit)
    assert mc.find_shocks(group["thin"]) == ()
    for shocks, years in (("auto", (2013, 2014)), (None, ()), ([2000], (2000,))):
        fit = mc.PooledEnsemble(shocks=shocks).fit(group)
        assert {each.shocks for each in fit.values()} == {years}
    calm = {name: population(n) for n, name in enumerate("cde")}
    fit = mc.PooledEnsemble().fit(calm | {"a": group["a"]})
    assert (fit["a"].shocks, fit["c"].shocks) == ((2013, 2014), ())


def test_errors_are_shared_most_within_a_country_and_with_its_schemes():
    own_country, other = correlations(GROUP, ["A male", "A female", "B male"])
    assert 0.5 < own_country < 0.7
    assert 0.15 < other < 0.3
    with_scheme = {"nation": GROUP["A male"], "scheme": population(5, "S", "male", exposure=5000.0)}
    with pytest.warns(
        mc.DataWarning["taken-for-scheme"], match='^scheme: .*Hierarchical.whole="A"'
    ):
        assert correlations(with_scheme, with_scheme) > 0.5
    assert correlations(with_scheme, with_scheme, guess_schemes=False) < 0.3


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("factor", [12, 1000])
def test_a_population_in_the_wrong_units_is_named_and_not_pooled(count, factor):
    usual = {str(n): population(n, level=n / 10) for n in range(1, count)}
    wrong = mc.Surface(GROUP["A male"].deaths, GROUP["A male"].exposures * factor)
    with pytest.warns(mc.DataWarning["outlying-level"], match="^wrong: "):
        after = logs(usual | {"wrong": wrong}, 40)
    before = logs(usual, 40) if count > 2 else logs(usual | {"twin": usual["1"]}, 40)
    assert max(np.abs(after[name] - before[name]).max() for name in usual) < 0.002


def test_a_fit_that_was_saved_with_a_plain_mean_of_levels_is_refitted_with_one():
    saved = mc.load(Path(__file__).parents[2] / "storage" / "format-1" / "pooled-ensemble.mort")
    again = saved.model.refit(saved.data, saved)
    assert_allclose(again["steady"].estimates["gap"], saved["steady"].estimates["gap"], atol=1e-6)


def test_an_earlier_fit_saves_work_and_changes_nothing():
    model = mc.PooledEnsemble()
    earlier = model.fit({name: data.select(years=(None, 2010)) for name, data in GROUP.items()})
    warm = model.fit_quietly(GROUP, earlier).forecast(10)
    assert_allclose(np.log(warm["A male"].rates), logs(GROUP)["A male"], rtol=1e-6)


def test_its_settings_reach_every_ensemble():
    fit = mc.PooledEnsemble([mc.LeeCarter(), mc.CBD()]).fit(GROUP)
    assert list(fit["B female"].ensemble.members) == ["LeeCarter()", "CBD()"]


@ignoring("recent-shock")
@ignoring("implausible-forecast")
def test_accuracy_and_coherence_on_real_countries(data_dir):
    everyone = mc.read_populations(data_dir / "hmd", ages=(50, 89), years=(1960, None), trim=True)
    group = {name: data for name, data in everyone.items() if data.name not in ("GBR_NP", "RUS")}
    fit = None
    for origins, horizon, most in (
        ((1989, 1994, 1999, 2004), 15, 0.68),
        ((2006, 2009, 2012), 7, 0.645),
    ):
        errors = []
        for origin in origins:
            past = {name: data.select(years=(None, origin)) for name, data in group.items()}
            fit = mc.PooledEnsemble().fit_quietly(past, fit)
            for name, data in group.items():
                observed = data.rates.where(data.rates > 0).loc[:, origin + 1 : origin + horizon]
                both = fit[name], mc.LeeCarter().fit(past[name])
                ratios = (each.forecast(horizon).rates / observed for each in both)
                errors.append([np.nanmean(np.abs(ratio - 1)) for ratio in ratios])
        assert np.divide(*np.mean(errors, axis=0)) < most

    forecasts = fit.forecast(100)
    women, men = (np.log([f.rates for f in forecasts.values()][sex::2]) for sex in (0, 1))
    assert (men > women).all()
    assert all(np.less(*sex.std(axis=0).mean(axis=0)[[-1, 0]]) for sex in (women, men))


@ignoring("missing-cells")
@ignoring("shock-years")
@ignoring("implausible-forecast")  # By chance, Icelandic girls of 17 had four times their rate.
def test_richman_and_wuthrichs_test(data_dir):
    program = runpy.run_path(str(PROGRAM))
    group = program["read_group"](data_dir / "hmd", ["GBR_NP", "RUS"])
    errors = program["scores"](mc.PooledEnsemble(), group)
    assert errors.mean() < 2.75
    assert errors.median() < 0.70


@ignoring("shock-years")
@ignoring("component-dropped")
@ignoring("uncalibrated")
@ignoring("taken-for-scheme")
def test_a_scheme_whose_few_years_are_mostly_shocks_keeps_its_calm_level():
    hit = np.where(YEARS >= 2012, 1.2, 1)
    scheme = population(2, "S", exposure=2e4, years=YEARS[-5:], excess=hit[-5:], level=-0.3)
    group = {"nation": population(1, "N", exposure=1e6, excess=hit), "scheme": scheme}
    errors = logs(group)["scheme"] - np.log(true_rates(-0.3, years=AHEAD))
    assert abs(errors.mean()) < 0.05
    with pytest.raises(mc.MortcoreError, match="2012–2014"):
        logs(group | {"scheme": scheme.select(years=(2012, None))})


def test_the_groups_last_yearly_change_goes_on_after_100_years():
    changes = np.diff(logs(GROUP, 140)["A male"])
    assert (changes[:, 105:] < -0.005).all()
    assert_allclose(changes[:, 105:].mean(axis=1), changes[:, 95], atol=2e-3)


def test_pooled_rates_never_fall_with_age():
    dip = np.where(AGES == 66, 0.75, 1)[:, None]
    group = {"dipping": population(1, excess=dip), "b": population(2, excess=dip, drift=-0.03)}
    assert np.diff(logs(group, 60)["dipping"], axis=0).min() >= 0


def test_a_wrong_trend_does_not_part_populations_for_ever():
    paths = mc.PooledEnsemble().fit(GROUP).forecast(100).simulate(1000, seed=1)
    one, other = (np.log(paths[name].rates[5]) for name in ("A male", "B male"))
    assert np.corrcoef(one[-1], other[-1])[0, 1] > 0.75


@ignoring("component-dropped")
def test_a_thin_populations_interval_holds_the_sampling_error_of_its_level():
    fit = mc.PooledEnsemble().fit(GROUP | {"thin": population(3, sex="male", exposure=50.0)})[
        "thin"
    ]
    pooled, alone = (each.forecast(1).projection.variance() for each in (fit, fit.ensemble))
    assert (pooled - alone).min() > 0.05**2


def test_an_open_group_is_pooled_with_the_single_age_that_has_its_rate():
    single = population(1, ages=np.arange(80, 100), exposure=1e6)
    rows = np.r_[0:10, 13]  # ages 80–89, and 93 standing for 90+
    cells = (plane[rows] for plane in single.cells[:2])
    ending = mc.Surface(*cells, ages=range(80, 91), years=YEARS, open_ended=True)
    gap = mc.PooledEnsemble().fit({"single": single, "ending": ending})["ending"].params["gap"]
    assert abs(gap[90] - gap[89]) < 0.03
