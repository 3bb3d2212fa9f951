"""What every model must do, tried on a synthetic population."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

from mortcore._notes import collecting
from mortcore.data.surface import Surface
from mortcore.data.synthetic import demo
from mortcore.errors import MortcoreError
from mortcore.estimation.bootstrap import Bootstrap
from mortcore.estimation.fit import Fit
from mortcore.estimation.model import Model
from mortcore.estimation.storage import load
from mortcore.evaluation.backtest.run import backtest

_ORIGIN = 1999


def check_model(model: Model[Any]) -> None:
    """Try `model` against the contract that backtests, ensembles and valuations rely on.

    An `AssertionError` names each promise that it breaks.
    """
    if not isinstance(model, Model):
        raise MortcoreError(f"{model!r} is not a model. Give one with its brackets, as Mine().")
    broken = []
    with collecting():
        trial = _Trial(model)
        for promise in _PROMISES:
            try:
                promise(trial)
            except Exception as error:
                reason = " ".join(str(error).split())[:300]
                broken.append(f"{promise.__doc__} {type(error).__name__}: {reason}")
    if broken:
        raise AssertionError("\n- ".join([f"{model!r} breaks these promises:", *broken]))


class _Trial:
    def __init__(self, model: Model[Any]) -> None:
        self.model = model
        self.data = demo(2)["synthetic kinked"].select(ages=(60, 79), years=(1965, _ORIGIN + 5))
        self.past = self.data.select(years=(None, _ORIGIN))
        self.result = model.fit(self.given(self.past))
        self.fit: Fit[Any] = _checked(self.result)

    def given(self, data: Surface) -> Any:
        """What the model is fitted to. A group model gets a second population beside `data`."""
        if not self.model.fits_group:
            return data
        scatter = 0.05 * np.sin(data.ages[:, None] * data.columns)
        return {"checked": data, "other": data.with_deaths(data.cells.deaths * (1.2 + scatter))}

    def scores(self, data: Surface, origins: range, horizon: int) -> Any:
        result = backtest(self.given(data), self.model, origins=origins, horizon=horizon, workers=1)
        return result.scores[result.scores["population"] != "other"]


def _checked(result: Any) -> Any:
    """A single model's result, or that of the first population in a group model's."""
    return result["checked"] if isinstance(result, Mapping) else result


_PROMISES: list[Callable[[_Trial], None]] = []
_promise = _PROMISES.append


def _require(condition: Any, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def _same_forecasts(
    one: Fit[Any] | Bootstrap, other: Fit[Any] | Bootstrap, rtol: float = 0.0
) -> None:
    first, second = one.forecast(8), other.forecast(8)
    assert_allclose(first.rate_array, second.rate_array, rtol)
    assert_allclose(first.limits(0.95), second.limits(0.95), rtol)


@_promise
def _is_labelled(trial: _Trial) -> None:
    """A fit converges, and has rates, parameters, a summary and plots."""
    fit = trial.fit
    _require(fit.converged, "it did not converge")
    _require(fit.predictor.shape == fit.data.shape, "its predictor has another shape than its data")
    _require(0 < fit.n_params < fit.n_obs, f"it counts {fit.n_params} parameters")
    _require(fit.params and f"{fit.bic:,.2f}" in fit.summary(), "params or the summary is empty")
    assert_allclose(np.nansum(fit.residuals() ** 2), fit.deviance, 1e-6)
    for figure in (fit.plot(), fit.plot("residuals"), fit.forecast(5).plot()):
        _require(any(axes.has_data() for axes in figure.axes), "a plot is empty")


@_promise
def _is_repeatable(trial: _Trial) -> None:
    """`fit.model`, with its automatic choices filled in, gives the same fit."""
    again = _checked(trial.fit.model.fit(trial.given(trial.past)))
    assert_allclose(again.rate_array, trial.fit.rate_array, 1e-5)
    _same_forecasts(again, trial.fit, 1e-4)


@_promise
def _ignores_the_horizon(trial: _Trial) -> None:
    """A longer horizon leaves the early years alone."""
    short, long = trial.fit.forecast(5), trial.fit.forecast(60)
    _require(short.years[0] == _ORIGIN + 1 and short.horizon == 5, f"it gives {short.years}")
    assert_allclose(long.rate_array[:, :5], short.rate_array, 1e-9)
    assert_allclose(np.array(long.limits(0.95))[..., :5], short.limits(0.95), 1e-9)
    _require((long.rate_array > 0).all(), "a rate is not positive")


@_promise
def _has_one_distribution(trial: _Trial) -> None:
    """Intervals nest about the forecast, and scenarios match them, unless it is a single path."""
    for forecast in (trial.fit.forecast(6), trial.fit.forecast(6, jump_off="observed")):
        if forecast.has_interval:
            (lowest, highest), (low, high) = forecast.limits(0.99), forecast.limits(0.8)
            nested = np.diff([lowest, low, forecast.rate_array, high, highest], axis=0) > 0
            _require(nested.all(), "an interval is empty; use Projection.single_path for none")
            paths = forecast.simulate(4000, seed=1).rates
            outside = [paths < low[..., None], paths > high[..., None]]
            assert_allclose(np.mean(outside, axis=3), 0.1, atol=0.025)  # five standard errors


@_promise
def _bootstraps(trial: _Trial) -> None:
    """A bootstrap depends on its seed, and not on the number of workers."""
    one, two = (_checked(trial.result.bootstrap(6, seed=2, workers=count)) for count in (1, 2))
    _require(not one.failed and np.nanmax(np.ptp(one.rates, axis=0)) > 0, "replicates do not vary")
    _same_forecasts(one, two)


@_promise
def _is_saved_whole(trial: _Trial) -> None:
    """A saved fit is the same fit."""
    with tempfile.TemporaryDirectory() as folder:
        trial.result.save(Path(folder, "fit.mort"))
        back = _checked(load(Path(folder, "fit.mort")))
    _require(back.model == trial.fit.model, f"it comes back as {back.model!r}")
    _require(back.summary() == trial.fit.summary(), "its summary changes")
    _same_forecasts(back, trial.fit)


@_promise
def _backtests_as_it_forecasts(trial: _Trial) -> None:
    """A fit that starts from an earlier origin's gives the forecast of a fit from nothing."""
    scores = trial.scores(trial.data, range(_ORIGIN - 1, _ORIGIN + 1), 5)
    errors = trial.fit.forecast(5).rate_array / trial.data.observed_rates()[:, -5:] - 1
    assert_allclose(scores["e2"][scores["origin"] == _ORIGIN], 100 * abs(errors).mean(0), 1e-6)


@_promise
def _sees_no_future(trial: _Trial) -> None:
    """No forecast sees past its origin."""
    data = trial.data
    tripled = data.with_deaths(data.cells.deaths * np.where(data.columns > _ORIGIN, 3, 1))
    origins = range(_ORIGIN - 3, _ORIGIN + 1)
    before, after = (trial.scores(each, origins, 3) for each in (data, tripled))
    # Where only the outcome was tripled, the same forecast is a third as large a share of it.
    factor = np.where(before["origin"] + before["horizon"] > _ORIGIN, 3, 1)
    _require(len(before) == 3 * len(origins), "a case failed")
    assert_allclose(100 + before["e1"], factor * (100 + after["e1"]), 1e-12, equal_nan=False)


@_promise
def _copes_with_thin_data(trial: _Trial) -> None:
    """It forecasts through zero deaths, empty cells and excluded last years."""
    random, data = np.random.default_rng(12), trial.data
    exposures = random.uniform(150, 450, data.shape)
    deaths = random.poisson(data.observed_rates() * exposures)
    weights = random.random(data.shape) > 0.02
    thin = Surface(deaths, exposures, ages=data.ages, years=data.columns, weights=weights)
    thin = thin.exclude(years=data.columns[[20, -2, -1]]).clip_cohorts(4)
    forecast = _checked(trial.model.fit(trial.given(thin))).forecast(5)
    recent = data.observed_rates()[:, -5:].mean()
    _require(forecast.years[0] == data.columns[-1] + 1, f"it starts in {forecast.years[0]}")
    _require(recent / 2 < forecast.rate_array.mean() < recent * 2, "its level is far off")
    finite = np.isfinite(forecast.limits(0.95)).all()
    _require(finite or not forecast.has_interval, "a limit is not finite")


@_promise
def _refuses_clearly(trial: _Trial) -> None:
    """Two cells give a finite forecast or a `MortcoreError`, and no other error."""
    two_cells = trial.given(trial.data.select(ages=(60, 60), years=(1965, 1966)))
    try:
        forecast = _checked(trial.model.fit(two_cells)).forecast(1)
    except MortcoreError:
        return
    _require(np.isfinite(forecast.rate_array).all(), "the forecast is not finite")
