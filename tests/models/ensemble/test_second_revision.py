"""Smooth improvements, small towns and cost, each against the first revision of the age rules."""

from dataclasses import replace

import numpy as np
import pytest

import mortcore as mc
from mortcore.engine import lee_carter_windows
from mortcore.models.ensemble.improvement import Improvement
from tests.storage.make_fixtures import FOLDER, outcome, recorded, small_group, small_surface

YEARS = np.arange(1980, 2020)


def drawn(log_rates, ages, lives, seed=0):
    exposures = np.broadcast_to(lives, log_rates.shape)
    deaths = np.random.default_rng(seed).poisson(exposures * np.exp(log_rates))
    return mc.Surface(deaths, exposures, ages=ages, years=YEARS)


def with_generations(seed=0, ages=np.arange(50, 90)):  # noqa: B008
    """Each year of birth has its own noise, and those around 1950 improve on their elders."""
    born = YEARS - ages[:, None]
    own = np.random.default_rng(seed).normal(0, 0.02, 300)[born - 1800]
    effect = own - 0.2 / (1 + np.exp((1950 - born) / 2.5))
    return drawn(0.09 * ages[:, None] - 10 - 0.015 * (YEARS - 1980) + effect, ages, 1e6, seed)


def improvements(forecast):
    return -np.log(forecast.rates).diff(axis=1)


@pytest.mark.parametrize("model", [mc.Ensemble, mc.PooledEnsemble])
def test_improvements_are_smooth_and_keep_a_generation_on_its_diagonal(model):
    group = {"a": with_generations(0), "b": with_generations(1)}
    data = group if model.fits_group else group["a"]
    forecasts = (model(revision=each).fit(data).forecast(15) for each in (1, 2))
    jagged, smooth = (improvements(each["a"] if model.fits_group else each) for each in forecasts)
    assert jagged[2029].diff().std() > 0.01
    assert smooth[2029].diff().std() < 0.002
    for year in (2026, 2030, 2034):
        assert year - smooth[year].idxmax() == pytest.approx(1950, abs=2)
        assert smooth[year].max() > smooth[year].min() + 0.01


def test_what_is_rough_about_an_age_stays_and_improvements_do_not_ripple():
    ages = np.arange(40)
    shape = np.log(0.02 * (ages == 0) + 3e-4 + 1e-4 * np.exp(0.08 * ages)) + 0.2 * (ages == 21)
    truth = shape[:, None] - 0.04 * (np.arange(1980, 2050) - 1980)
    forecast = mc.Ensemble().fit(drawn(truth[:, :40], ages, 1e8)).forecast(30)
    bends = np.diff(np.log(forecast.rates[2049]) - truth[:, -1], 2)
    assert abs(bends).max() < 0.02
    assert improvements(forecast).loc[:, 2037:].diff(axis=1).abs().max(axis=None) < 3e-4


def test_the_oldest_lose_their_improvement_over_a_few_years():
    ages = np.arange(85, 108)
    data = drawn(0.08 * ages[:, None] - 9 - 0.01 * (YEARS - 1980), ages, 1e6)
    first, second = (improvements(mc.Ensemble(revision=n).fit(data).forecast(20)) for n in (1, 2))
    np.testing.assert_allclose(first.loc[105, [2021, 2039]], 0, atol=1e-12)
    np.testing.assert_allclose(
        second.loc[105, [2021, 2039]], [0.01 * 0.5 ** (2 / 1.5), 0], atol=0.001
    )


def test_the_oldest_lose_as_much_when_the_last_years_are_set_aside():
    ages = np.arange(85, 108)
    data = drawn(0.08 * ages[:, None] - 9 - 0.01 * (YEARS - 1980), ages, 1e6)
    stopped = mc.Ensemble().fit(data.select(years=(None, 2015))).forecast(10).rates
    aside = mc.Ensemble(shocks=range(2016, 2020)).fit(data).forecast(6).rates
    np.testing.assert_allclose(aside, stopped[aside.columns], rtol=0.002)


AGES = np.arange(101)
HUMP = 5e-4 * np.exp(-(np.log((AGES + 1) / 24) ** 2) / 0.15)
NATION = np.log(0.01 * np.exp(-2.5 * AGES) + 2e-4 + HUMP + np.exp(0.1 * AGES - 10.3))[:, None]
NATION = NATION - np.interp(AGES, [0, 50, 100], [0.03, 0.017, 0.003])[:, None] * (YEARS - 1980)


def town(seed):
    """Ten thousand people of one sex, of whom a child dies every few years."""
    return drawn(NATION, AGES, 130 * np.exp(-np.exp(NATION).cumsum(axis=0)), seed)


def expectancy(rates):
    alive = np.exp(-np.cumsum([0, *rates]))
    return np.sum(-np.diff(alive) / rates)


def test_towns_have_their_nations_child_rates_and_life_expectancy():
    truth = np.exp(NATION[:, -1])
    rates = np.array([mc.Ensemble().fit_quietly(town(seed)).rates[2019] for seed in range(40)])
    assert rates[:, 1:15].mean() == pytest.approx(truth[1:15].mean(), rel=0.25)
    assert rates[:, 90:96].mean() == pytest.approx(truth[90:96].mean(), rel=0.07)
    assert np.mean([expectancy(each) for each in rates]) == pytest.approx(
        expectancy(truth), abs=0.2
    )


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[deaths-misfit]")
def test_the_filters_learn_an_unusual_shape_from_nearly_empty_cells():
    ages = np.arange(10, 60)
    log_rates = np.log(1e-3) + np.sin(ages / 8)[:, None] - 0.02 * (YEARS - 1980)
    samples = [drawn(log_rates, ages, 100, seed) for seed in range(30)]
    ours = mc.Ensemble([Improvement()]).fit_quietly(samples[0]).parts[0].model
    learning, stubborn = (
        np.mean([(model.fit(data).predictor - log_rates)[:, -1] for data in samples], axis=0).std()
        for model in (ours, replace(ours, least_information=0.5))
    )
    assert learning < 0.8 * stubborn


def test_rates_fall_after_birth_where_the_data_cannot_tell():
    fit = mc.Ensemble([Improvement()]).fit_quietly(town(0).select(years=(2017, None)))
    rates = fit.parts[0].rates[2019]
    assert rates[0] > 5 * rates[1]


def test_ages_with_two_deaths_a_year_are_modelled():
    data = town(0).select(ages=(60, None))
    first, second = (mc.Ensemble([mc.CBD()], revision=n).fit(data).parts[0].data for n in (1, 2))
    assert first.ages[-1] < 90 < 92 < second.ages[-1] < 97


def test_windows_that_cannot_converge_are_not_tried(monkeypatch):
    monkeypatch.setattr(mc.LeeCarter, "estimate", None)
    monkeypatch.setattr(lee_carter_windows, "_fit_together", None)
    with pytest.warns(mc.DataWarning["component-dropped"], match="LeeCarter.*one year only"):
        mc.Ensemble().fit(town(0))


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("ensemble-with-shocks", mc.Ensemble(shocks=[2002, 2003], revision=1)),
        ("pooled-ensemble", mc.PooledEnsemble(revision=1)),
        ("default-ensemble", mc.Ensemble(shocks=None, age_rules=False)),
    ],
)
def test_a_setting_gives_the_numbers_of_each_earlier_release(name, model):
    fit = model.fit_quietly(small_group() if model.fits_group else small_surface())
    path = FOLDER / "format-1" / f"{name}.mort"
    np.testing.assert_allclose(outcome(fit), recorded(path), rtol=1e-9)
    assert mc.load(path).model == fit.model


@pytest.mark.parametrize("revision", [0, 3, "2", True])
def test_an_unknown_revision_is_refused(revision):
    with pytest.raises(mc.MortcoreError, match="revision"):
        mc.Ensemble(revision=revision)


def test_a_saved_ensemble_of_all_ages_is_under_500_kb(tmp_path):
    data = mc.demo(1)["synthetic steady"].select(ages=(0, 100))
    mc.Ensemble().fit_quietly(data.select(years=(data.years[-60], None))).save(
        tmp_path / "fit.mort"
    )
    assert (tmp_path / "fit.mort").stat().st_size < 500_000
