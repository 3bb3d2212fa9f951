import pickle
import runpy
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.models.ensemble.improvement import Improvement
from mortcore.report.ensemble_plots import PLOTS


@pytest.fixture(scope="module")
def demo():
    return mc.demo()


@pytest.fixture(scope="module")
def data(demo):
    return demo["synthetic kinked"].select(ages=(60, 89), years=(1985, 2015))


@pytest.fixture(scope="module")
def fit(data):
    return mc.Ensemble().fit(data)


@dataclass(frozen=True)
class Watched(Improvement):
    """Counts its fits by origin, and fails or stalls where told to."""

    fails_from: int = 9999
    stalls_from: int = 9999
    fits: ClassVar[Counter] = Counter()
    forecast_from_origins = mc.Model.forecast_from_origins

    def estimate(self, data, start):
        origin = int(data.columns[-1])
        self.fits[origin] += 1
        if origin >= self.fails_from:
            raise mc.MortcoreError("It was told to fail.")
        fit = super().estimate(data, start)
        fit.converged = origin < self.stalls_from
        return fit


def assert_same(first, second):
    np.testing.assert_allclose(first.weights, second.weights, rtol=1e-6)
    for one, other in zip(
        first.forecast(20).interval(), second.forecast(20).interval(), strict=True
    ):
        pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def assert_sound(fit):
    forecast = fit.forecast(100)
    lower, upper = forecast.interval()
    assert ((lower > 0) & (lower < forecast.rates) & (forecast.rates < upper)).all(axis=None)
    assert np.isfinite(upper).all(axis=None)
    assert np.isfinite(fit.loglik)
    np.testing.assert_allclose(fit.weights.sum(), 1)


def test_forecast_is_the_weighted_mean_of_the_members_log_rates(data):
    members = [mc.Forecaster(mc.CBD()), mc.Forecaster(mc.LeeCarter(), 10, jump_off="observed")]
    fit = mc.Ensemble(members, age_rules=False).fit(data)
    weights = fit.weights.reindex(columns=range(1, 21), method="ffill").to_numpy()
    logs = [np.log(member.forecast(data, 20).rates) for member in members]
    expected = np.exp(logs[0] * weights[0] + logs[1] * weights[1])
    pd.testing.assert_frame_equal(fit.forecast(20).rates, expected, rtol=1e-6)
    assert list(fit.members) == list(fit.weights.index)


def test_a_member_that_cannot_fit_the_ages_gets_under_one_per_cent(demo):
    data = demo["synthetic steady"].select(years=(1995, 2015))
    assert mc.Ensemble([mc.CBD(), mc.LeeCarter()]).fit(data).weights.loc["CBD()"].max() < 0.01


def test_longer_horizon_leaves_the_earlier_years_alone(fit):
    for short, long in zip(fit.forecast(7).interval(), fit.forecast(150).interval(), strict=True):
        pd.testing.assert_frame_equal(short, long.iloc[:, :7], rtol=1e-10)


def test_scenarios_match_the_intervals_and_move_together(fit):
    forecast = fit.forecast(20)
    paths = np.log(forecast.simulate(4000, seed=1).rates)
    _, upper = forecast.interval(0.6827)
    np.testing.assert_allclose(paths.std(axis=-1), np.log(upper / forecast.rates), rtol=0.05)
    assert np.corrcoef(paths[5, 18], paths[6, 19])[0, 1] > 0.9
    assert 0.35 < np.corrcoef(paths[5, 19], paths[25, 19])[0, 1] < 0.6


def test_options_are_honoured_or_refused(fit, data):
    usual = fit.forecast(5)
    blend = mc.Ensemble([mc.LeeCarter(), mc.CBD()]).fit(data)
    shift = blend.forecast(5, jump_off="observed").rates[2020] / blend.forecast(5).rates[2020]
    np.testing.assert_allclose(shift, data.rates[2015] / blend.rates[2015])
    narrower = fit.forecast(5, drift_uncertainty=False).interval()[1] < usual.interval()[1]
    assert narrower.all(axis=None)
    with pytest.raises(mc.MortcoreError, match=r"lookback does not apply.*Forecaster"):
        fit.forecast(5, lookback=10)


def test_backtest_fits_each_origin_once(data):
    Watched.fits.clear()
    mc.backtest(data, mc.Ensemble([Watched()]), origins=[2000, 2001, 2005], horizon=5, workers=1)
    assert Watched.fits == dict.fromkeys([2000, *range(1989, 2006, 2)], 1)


@pytest.mark.parametrize("empty", [[], [1910]])
def test_start_never_changes_the_answer(demo, empty):
    data = demo["synthetic kinked"].select(ages=(70, 79), years=(None, 2000)).exclude(cohorts=empty)
    early, model = data.select(years=(None, 1996)), mc.Ensemble()
    cold = model.fit(data)
    for start in (
        model.fit(early),
        model.fit(early.exclude(years=1995)),
        model.fit(early.with_deaths(early.cells.deaths * 1.1)),
        model.fit(early.select(years=(1980, None))),
        mc.Ensemble([mc.CBD()]).fit(early),
        cold,
    ):
        assert_same(model.fit_quietly(data, start), cold)
    assert_same(model.fit_quietly(early, cold), model.fit(early))


@pytest.mark.parametrize(
    ("member", "reason"),
    [(Watched(fails_from=2015), "told to fail"), (Watched(stalls_from=2000), "did not converge")],
)
def test_member_that_fails_is_dropped_with_a_note(data, member, reason):
    with pytest.warns(mc.DataWarning["component-dropped"], match=f"leaves out Watched.*{reason}"):
        fit = mc.Ensemble([mc.CBD(), member, mc.LeeCarter()]).fit(data)
    assert fit.model == mc.Ensemble([mc.CBD(), mc.LeeCarter()])
    assert_same(fit, fit.model.fit(data))
    with pytest.raises(mc.MortcoreError, match=f"No component.*{reason}"):
        mc.Ensemble([member]).fit(data)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ([], "Give a list"),
        ("lc", "Give a list"),
        (Improvement(), "Give a list"),
        (["lc"], "not a model"),
        ([Improvement(), mc.Forecaster(Improvement())], "twice"),
    ],
)
def test_bad_members_are_refused(members, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.Ensemble(members)


def test_save_load_and_pickle(fit, tmp_path):
    fit.save(tmp_path / "fit.mort")
    for copy in (mc.load(tmp_path / "fit.mort"), pickle.loads(pickle.dumps(fit))):
        assert_same(copy, fit)
        assert copy.summary() == fit.summary()


def test_refit_holds_the_weights_and_moves_the_members(fit, data):
    refit = fit.refit(data.with_deaths(data.cells.deaths * 1.1))
    pd.testing.assert_frame_equal(refit.weights, fit.weights)
    np.testing.assert_allclose(refit.forecast(5).rates / fit.forecast(5).rates, 1.1, rtol=0.01)


def test_excluded_last_years_count_as_years_ahead(data):
    data = data.select(ages=(None, 88))  # Older ages share a gap's change evenly among its years.
    stopped = mc.Ensemble([Improvement(), mc.CBD()]).fit(data.select(years=(None, 2013)))
    excluded = stopped.model.fit(data.exclude(years=[2014, 2015]))
    for gap, whole in zip(
        excluded.forecast(5).interval(), stopped.forecast(7).interval(), strict=True
    ):
        pd.testing.assert_frame_equal(gap, whole.iloc[:, 2:], rtol=1e-6)


def test_too_short_a_history_gives_equal_weights_and_says_so(data):
    with pytest.warns(mc.DataWarning["uncalibrated"]):
        fit = mc.Ensemble().fit(data.select(years=(2011, None)))
    np.testing.assert_allclose(fit.weights, 1 / len(fit.weights))
    assert_sound(fit)
    with pytest.raises(mc.MortcoreError, match="at least 3 years"):
        mc.Ensemble().fit(data.select(years=(2015, None)))


def banded(data):
    starts = [0, 1, *range(5, 100, 5)]
    deaths, exposures = (np.add.reduceat(plane[:100], starts) for plane in data.cells[:2])
    return mc.Surface(deaths, exposures, ages=starts, years=data.years)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        banded,
        lambda data: data.select(ages=(80, 80)),
        lambda data: data.select(ages=(50, 89), years=(2016, None)),
        lambda data: data.select(ages=(50, 89)).exclude(years=[2004, 2020, 2021], ages=60),
        lambda data: data.select(ages=(50, 89)).clip_cohorts(3),
        lambda data: data.select(ages=(50, 89)).rearrange("cohort"),
    ],
    ids=["all ages", "bands", "one age", "short", "excluded", "clipped", "by cohort"],
)
@pytest.mark.parametrize("name", ["synthetic pandemic", "synthetic small"])
def test_awkward_data(demo, name, change):
    assert_sound(mc.Ensemble().fit_quietly(change(demo[name].select(years=(2004, None)))))


@pytest.mark.parametrize("kind", PLOTS)
def test_plots_name_what_they_show(fit, kind):
    (legend,) = PLOTS[kind](fit).legends
    expected = {
        "uncertainty": ["1", "5", "15", "30"],
        "shocks": ["fitted", "observed", "set aside: none"],
    }.get(kind, list(fit.weights.index))
    assert [text.get_text() for text in legend.texts] == expected[::-1]


def test_accuracy_and_coverage_in_the_standard_and_the_later_backtest(hmd):
    codes = ("AUS", "CHE", "ESP", "FRATNP", "GBR_NP", "JPN", "NLD", "PRT", "SWE", "USA")
    populations = [
        hmd(code, sex).select(ages=(50, 89), years=(1960, 2019))
        for code in codes
        for sex in ("female", "male")
    ]
    models = {"lc": mc.LeeCarter(), "tvc": mc.TVC(), "ensemble": mc.Ensemble()}
    result = mc.backtest(populations, models, origins=range(1989, 2013), horizon=15, workers=1)
    assert result.failures.empty
    for rows in ("origin <= 2004", "origin > 2004 and horizon <= 7"):
        means = result.scores.query(rows).groupby("model", observed=True)[["e2", "coverage"]].mean()
        assert means["e2"].idxmin() == "ensemble"
        assert means.loc["ensemble", "e2"] <= 0.72 * means.loc["lc", "e2"]
        assert 0.91 <= means.loc["ensemble", "coverage"] <= 0.98


def test_example_program(data_dir, monkeypatch, capsys):
    program = Path(__file__).parents[3] / "python/examples/ensemble_backtest.py"
    monkeypatch.setattr(sys, "argv", [program.name, "--countries", "JPN", "--models", "cbd"])
    runpy.run_path(str(program), run_name="__main__")
    rows = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line]
    assert rows.index("ensemble") < rows.index("cbd")


def test_an_observed_jump_off_is_applied_once(data):
    observed = mc.Forecaster(mc.LeeCarter(), jump_off="observed")
    fit = mc.Ensemble([observed], age_rules=False).fit(data)
    alone = mc.LeeCarter().fit(data).forecast(5, jump_off="observed")
    np.testing.assert_allclose(fit.forecast(5, jump_off="observed").rates, alone.rates, rtol=1e-6)


def test_a_member_with_the_users_functions_is_saved_under_a_short_name(data, tmp_path):
    own = mc.GAPC(period=["constant", lambda ages: ages - 70])
    fit = mc.Ensemble([own, mc.Forecaster(own, window=10)]).fit(data)
    fit.save(tmp_path / "own.mort")
    assert mc.load(tmp_path / "own.mort").forecast(5).rates.equals(fit.forecast(5).rates)
    assert max(map(len, fit.weights.index)) < 100
