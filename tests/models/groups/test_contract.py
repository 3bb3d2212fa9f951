"""What every group model must do. A new one joins by its registration."""

import json
import pickle
import zipfile
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mortcore as mc
from mortcore import extend
from mortcore.errors import Remedy
from mortcore.estimation.group import PopulationError, each_population
from mortcore.estimation.registry import named_models
from tests.models.groups.populations import YEARS, ignoring, population, two_countries

MODELS = {name: each.model() for name, each in named_models().items() if each.model_type.fits_group}
GROUP = two_countries(exposure_of_b=9e4)
MODELS["hierarchical"] = mc.Hierarchical(whole="A")  # Its own tests cover a whole that it adds.

every_model = pytest.mark.parametrize("name", MODELS)


@cache
def fitted(name):
    return MODELS[name].fit(GROUP)


def assert_same_futures(one, other):
    first, second = one.forecast(6), other.forecast(6)
    paths = first.simulate(4, seed=1), second.simulate(4, seed=1)
    for key in one:
        assert_array_equal(first[key].rates, second[key].rates)
        assert_array_equal(first[key].interval(), second[key].interval())
        assert_array_equal(paths[0][key].rates, paths[1][key].rates)


@every_model
def test_populations_are_ordinary_fits_that_add_up(name):
    fit = fitted(name)
    assert list(fit) == list(GROUP)
    assert fit.converged
    for key, each in fit.items():
        assert isinstance(each, mc.Fit)
        assert each.rates.columns.equals(GROUP[key].rates.columns)
        assert each.errors()["e2"] < 4
        assert all(np.isfinite(entry).all() for entry in each.params.values())
        assert_array_equal(each.forecast(3).rates, fit.forecast(3)[key].rates)
        assert f"{each.loglik:,.2f}" in each.summary()
    assert fit.loglik == pytest.approx(sum(each.loglik for each in fit.values()))
    assert 0 < fit.n_params < fit.n_obs == 4 * 12 * 25
    assert f"{fit.bic:,.2f}" in fit.summary()


@every_model
def test_it_keeps_the_contract_of_every_model(name):
    extend.check_model(named_models()[name].model())


class SharedLevelFit(extend.PopulationFit):
    @property
    def params(self):
        return {"level": self.rates.iloc[:, 0]}

    def compute_predictor(self):
        return self.estimates["level"].repeat(self.data.shape[1], axis=1)

    def project(self, horizon, options):
        centre = self.estimates["level"].repeat(horizon, axis=1) + getattr(self, "unsaved", 0)
        return extend.Projection.single_path("log", centre)


@extend.register()
@dataclass(frozen=True)
class SharedLevel(extend.GroupModel):
    keeps_state: bool = False
    fit_type = SharedLevelFit

    def estimate_group(self, group, start):
        deaths, exposures, _ = sum(np.array(data.cells)[:, :, -5:] for data in group.values())
        level = {"level": np.log(deaths.sum(axis=1) / exposures.sum(axis=1))[:, None]}
        fits = {name: SharedLevelFit(self, data, level, n_params=1) for name, data in group.items()}
        for fit in fits.values():
            fit.unsaved = 0.01 * self.keeps_state
        return fits


def test_a_users_group_model_is_checked_as_any_other_is():
    extend.check_model(SharedLevel())
    with pytest.raises(AssertionError, match="A saved fit is the same fit"):
        extend.check_model(SharedLevel(keeps_state=True))


@every_model
def test_order_changes_nothing(name):
    backwards = MODELS[name].fit(dict(reversed(GROUP.items())))
    assert list(backwards) == list(GROUP)[::-1]
    assert_same_futures(backwards, fitted(name))
    assert_same_futures(
        backwards.bootstrap(2, seed=3), fitted(name).bootstrap(2, seed=3, workers=1)
    )


@every_model
def test_a_longer_horizon_leaves_the_early_years_and_paths_alone(name):
    short, long = (fitted(name).forecast(horizon)["A male"] for horizon in (5, 130))
    assert_allclose(long.rates.iloc[:, :5], short.rates, rtol=1e-12)
    assert_allclose(np.array(long.interval())[..., :5], short.interval(), rtol=1e-12)
    assert_allclose(long.simulate(3, seed=1).rates[:, :5], short.simulate(3, seed=1).rates)
    assert np.abs(np.diff(np.log(long.rates.iloc[:, 60:]), 2)).max() < 1e-3


@every_model
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_scenarios_match_the_intervals(name, jump_off):
    forecasts = fitted(name).forecast(4, jump_off=jump_off)
    paths = forecasts.simulate(4000, seed=1)["B male"].rates
    lower, upper = (limit.to_numpy()[..., None] for limit in forecasts["B male"].interval(0.8))
    shares = np.array([(paths < lower).mean(axis=2), (paths > upper).mean(axis=2)])
    assert np.abs(shares - 0.1).max() < 0.025  # five standard errors


@every_model
def test_a_path_is_one_world_even_for_populations_that_end_in_other_years(name):
    group = GROUP | {"B male": GROUP["B male"].select(years=(None, 2012))}
    forecasts = MODELS[name].fit(group).forecast(6)
    assert (forecasts["A male"].years[0], forecasts["B male"].years[0]) == (2015, 2013)
    paths = forecasts.simulate(3000)
    assert {each.seed for each in paths.values()} == {paths.seed}
    paths = forecasts.simulate(3000, seed=1)
    a, b = (np.diff(np.log(paths[key].rates).mean(axis=0), axis=0) for key in ("A male", "B male"))
    by_year_of_b = np.corrcoef(a[0], b)[0, 1:]  # A's change in 2016, and B's in 2014–2018
    assert by_year_of_b.argmax() == 2
    assert 0.1 < by_year_of_b[2] < 0.99


@every_model
def test_a_books_spread_lies_between_independence_and_lockstep(name):
    paths = fitted(name).forecast(12).simulate(2000, seed=1)
    values = np.array([s.annuity(age=60, year=2015, interest=0, term=10) for s in paths.values()])
    spreads = values.std(axis=1)
    assert 1.2 * np.linalg.norm(spreads) < values.sum(axis=0).std() < 0.995 * spreads.sum()


@every_model
def test_populations_are_resampled_apart_and_refitted_together(name):
    twins = {"one": GROUP["B male"], "two": GROUP["B male"], "other": GROUP["A male"]}
    bootstrap = MODELS[name].fit(twins).bootstrap(3, seed=1)
    assert (bootstrap.failed, len(bootstrap["one"]), bootstrap["two"].seed) == (0, 3, 1)
    assert not np.allclose(bootstrap["one"].rates, bootstrap["two"].rates, rtol=1e-4)
    assert np.isfinite(bootstrap.forecast(3).simulate(6, seed=1)["one"].rates).all()


@every_model
def test_a_stored_group_or_population_is_the_same(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "group.mort")
    for back in (mc.load(tmp_path / "group.mort"), pickle.loads(pickle.dumps(fit))):
        assert (back.model, back.summary()) == (fit.model, fit.summary())
        assert_same_futures(back, fit)
    fit["A male"].save(tmp_path / "one.mort")
    alone = mc.load(tmp_path / "one.mort").forecast(3).simulate(2, seed=1)
    assert_array_equal(alone.rates, fit.forecast(3).simulate(2, seed=1)["A male"].rates)


@every_model
@ignoring("persistence-capped")
def test_zero_deaths_gaps_and_other_years(name):
    thin = population(5, "C", "male", exposure=150.0, years=YEARS[4:]).exclude(years=[2000, 2014])
    assert (thin.deaths == 0).any(axis=None)
    forecast = MODELS[name].fit(GROUP | {"thin": thin.clip_cohorts(2)}).forecast(5)["thin"]
    assert forecast.years[0] == 2015
    recent = thin.rates.loc[:, 2008:].mean(axis=None)
    assert recent / 1.6 < forecast.rates.mean(axis=None) < recent * 1.6
    assert np.isfinite(forecast.interval()).all()


@every_model
def test_a_population_that_cannot_be_fitted_is_named_or_left_out(name):
    brief = population(5, "C", "male", years=np.arange(1980, 1982))
    group = GROUP | {"brief": brief}
    with pytest.raises(mc.MortcoreError, match=r"^brief: .* leave that population out"):
        MODELS[name].fit(group)
    rest, reasons = MODELS[name].fit_leaving_out(group)
    assert list(reasons) == ["brief"]
    assert_same_futures(rest, fitted(name))


@every_model
def test_a_backtest_scores_the_plain_forecast(name):
    result = mc.backtest(GROUP, {name: MODELS[name]}, origins=[2011], horizon=3, workers=1)
    past = {key: data.select(years=(None, 2011)) for key, data in GROUP.items()}
    rates = MODELS[name].fit(past).forecast(3)["A male"].rates
    error = 100 * (rates / GROUP["A male"].rates.loc[:, 2012:] - 1).abs().mean()
    assert_allclose(result.scores.query("population == 'A male'")["e2"], error, rtol=1e-6)


@every_model
def test_parameters_plot(name):
    assert all(axes.has_data() for axes in fitted(name).plot().axes)


def test_plots_name_a_few_populations_and_count_many():
    def legend(figure):
        return [text.get_text() for text in figure.legends[0].get_texts()]

    fit = fitted("li-lee")
    figure = fit.forecast(5).plot(ages=[65])
    assert legend(figure) == legend(fit.plot("residuals")) == list(GROUP)
    drawn = [line.get_ydata() for line in figure.axes[0].lines if len(line.get_ydata()) == 5]
    assert_array_equal(drawn, [each.rates.loc[65] for each in fit.forecast(5).values()])
    many = mc.LiLee().fit({f"{key} {n}": data for key, data in GROUP.items() for n in range(3)})
    assert legend(many.plot("rates")) == ["male (6)", "female (6)"]


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda fit: mc.PooledEnsemble().fit(GROUP["A male"]), "not to one Surface. Give a dict"),
        (lambda fit: mc.LiLee().fit(list(GROUP.values())), "not to a list. Give a dict"),
        (lambda fit: mc.LiLee().fit({"A": GROUP["A male"]}), "'A' alone.*or use Ensemble"),
        (lambda fit: mc.LiLee().fit({}), "an empty dict"),
        (lambda fit: mc.LiLee().fit(dict(enumerate(GROUP.values()))), "called 0. Use text"),
        (lambda fit: mc.LiLee().fit(GROUP | {"x": GROUP["A male"].rates}), "x is a DataFrame"),
        (lambda fit: mc.LeeCarter().fit(GROUP), r"group\['B male'\].*PooledEnsemble"),
        (lambda fit: fit["A mael"], "no population 'A mael'.*such as 'A male'"),
        (lambda fit: fit.forecast(3)[0], "no population 0"),
        (lambda fit: fit["A male"].bootstrap(3), "Bootstrap the group's fit"),
        (lambda fit: fit.forecast(3, lookback=10), "lookback does not apply"),
        (lambda fit: fit.plot("weights"), "residuals"),
        (lambda fit: fit.forecast(3).plot(ages=[30]), "some population has"),
    ],
)
def test_a_newcomers_mistake_gets_its_remedy(mistake, remedy):
    with pytest.raises(mc.MortcoreError, match=remedy):
        mistake(fitted("li-lee"))


def test_a_group_is_a_mapping_that_points_to_its_populations():
    fit = fitted("li-lee")
    assert fit.get("nobody") is None
    with pytest.raises(AttributeError, match=r"Choose one first: \['B male'\].annuity"):
        fit.forecast(3).annuity(age=65, interest=0.03)
    assert not hasattr(fit, "nonsense")


def test_a_group_warns_once():
    pandemic = np.where(YEARS == 2014, 1.3, 1)
    group = {str(n): population(n, excess=pandemic) for n in range(7)}
    fit = mc.CommonAgeEffect(1).fit(group | {"calm": population(7)})
    with pytest.warns(mc.DataWarning["recent-shock"], match="^0, 1, 2, and 4 more: ") as caught:
        forecasts = fit.forecast(3)
    assert [warning.filename for warning in caught] == [__file__]
    assert forecasts.notes == (caught[0].message.note,)


def test_a_refusal_keeps_its_remedy_and_survives_pickling():
    def refuse(name, data):
        raise mc.MortcoreError("It has no sex.", Remedy("Pass {sex}.", sex="male"))

    with pytest.raises(PopulationError) as caught:
        each_population(GROUP, refuse)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.population, error.reason.text) == ("B male", "It has no sex.")
        assert error.note.command.endswith("Pass --sex male. Or leave that population out.")


def test_an_older_reader_meets_the_model_first(tmp_path):
    """So that it asks for an upgrade, and does not call the file damaged."""
    fitted("li-lee").save(tmp_path / "group.mort")
    manifest = json.loads(zipfile.Path(tmp_path / "group.mort", "manifest.json").read_text())
    assert (manifest["version"], manifest["fit"]["model"]["class"]) == (1, "LiLee")
