"""The ways of adding a model, and the modules, that the manual of fc98166 gave."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from mortcore.models.predictor import CohortEffect, Predictor
from mortcore.models.predictor_model import PredictorModel

import mortcore as mc
from mortcore.projection.gaussian import Driver, Projection
from tests.surfaces import synthetic

DATA = synthetic(3, n_ages=20, n_years=30)


@dataclass(frozen=True)
class ReducedPlat(PredictorModel):
    family: str = "poisson-log"

    def _predictor(self, ages):
        cohort = CohortEffect(detrend_degree=2)
        return Predictor(ages, level=True, period=[1.0, ages.mean() - ages], cohort=cohort)


class FlatFit(mc.Fit):
    family = "poisson-log"

    @property
    def params(self):
        return {"level": self.rates.iloc[:, 0]}

    def _compute_predictor(self):
        return self._estimates["level"][:, None].repeat(self.data.shape[1], axis=1)

    def _project(self, horizon, options):
        options.refuse("period_model", because="it has no index")
        step = 0.01 * (options.lookback or 1)
        walk = Driver(np.full((1, len(self.data.ages)), step), np.tri(horizon))
        return Projection("log", self._predictor[:, -1:].repeat(horizon, axis=1), (walk,), {})


@dataclass(frozen=True)
class Flat(mc.Model):
    _fit_type = FlatFit

    def _estimate(self, data, start):
        level = np.log(data.cells.deaths.sum(axis=1) / data.cells.exposures.sum(axis=1))
        return FlatFit(self, data, {"level": level}, n_params=len(level))


@dataclass(frozen=True)
class Annotated(mc.LeeCarter):
    def _estimate(self, data, start):
        fit = super()._estimate(data, start)
        fit.notes += ("Checked.",)
        return fit


def test_a_model_of_chosen_terms_is_the_same_gapc():
    same = mc.GAPC(["constant", lambda x: x.mean() - x], "constant", detrend_degree=2)
    own, built = (model.fit(DATA).forecast(5).rates for model in (ReducedPlat(), same))
    np.testing.assert_allclose(own, built, rtol=1e-6)


def test_a_model_with_its_own_fit_forecasts_and_takes_options():
    fit = pickle.loads(pickle.dumps(Flat().fit(DATA)))
    crude = DATA.deaths.sum(axis=1) / DATA.exposures.sum(axis=1)
    forecast = fit.forecast(4, lookback=5)
    np.testing.assert_allclose(forecast.rates.iloc[:, -1], crude)
    np.testing.assert_allclose(forecast.interval()[1].iloc[:, -1], crude * np.exp(0.196), 1e-4)
    with pytest.raises(mc.MortcoreError, match="it has no index"):
        fit.forecast(4, period_model=mc.ARIMA())


def test_a_hook_reaches_the_one_that_it_overrides():
    with pytest.warns(mc.DataWarning, match="Checked"):
        assert Annotated().fit(DATA).loglik == mc.LeeCarter().fit(DATA).loglik


def test_such_models_are_backtested_blended_and_bootstrapped():
    models = {"plat": ReducedPlat(), "flat": Flat(), "both": mc.Ensemble([ReducedPlat(), Flat()])}
    scores = mc.backtest(DATA, models, origins=[2024], horizon=5, workers=1).scores
    assert scores.groupby("model", observed=True)["e2"].count().to_dict() == dict.fromkeys(
        models, 5
    )
    assert len(Flat().fit(DATA).bootstrap(3, seed=1)) == 3


def test_the_modules_that_the_manual_named_remain():
    from mortcore.data.populations import find_populations
    from mortcore.data.synthetic import demo_sources

    assert find_populations is mc.find_populations
    assert len(demo_sources(3, seed=1)) == 3
