"""What every model must do, tried on a synthetic population."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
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
    """Try a model against the contract that backtests, ensembles and valuations rely on.

    Parameters
    ----------
    model : Model
        A registered model, which is fitted to synthetic data.

    Raises
    ------
    AssertionError
        It names each promise that the model breaks.
    """
    if not isinstance(model, Model):
        raise MortcoreError(f"{model!r} is not a model. Give one with its brackets, as Mine().")
    broken = []
    with collecting():
        suite = _Suite(model)
        for promise in (each for name, each in vars(_Suite).items() if name.startswith("check_")):
            try:
                promise(suite)
            except Exception as error:
                reason = " ".join(str(error).split())[:300]
                broken.append(f"{promise.__doc__} {type(error).__name__}: {reason}")
    if broken:
        raise AssertionError("\n- ".join([f"{model!r} breaks these promises:", *broken]))


class _Suite:
    """Each `check_` method tries one promise, and its docstring states that promise to the user."""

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

    def check_is_labelled(self) -> None:
        """A fit converges, and has rates, parameters, a summary and plots."""
        fit = self.fit
        _require(fit.converged, "it did not converge")
        _require(
            fit.predictor.shape == fit.data.shape, "its predictor has another shape than its data"
        )
        _require(0 < fit.n_params < fit.n_obs, f"it counts {fit.n_params} parameters")
        _require(
            fit.params and f"{fit.bic:,.2f}" in fit.summary(), "params or the summary is empty"
        )
        assert_allclose(np.nansum(fit.residuals() ** 2), fit.deviance, 1e-6)
        for figure in (fit.plot(), fit.plot("residuals"), fit.forecast(5).plot()):
            _require(any(axes.has_data() for axes in figure.axes), "a plot is empty")

    def check_is_repeatable(self) -> None:
        """`fit.model`, with its automatic choices filled in, gives the same fit."""
        again = _checked(self.fit.model.fit(self.given(self.past)))
        assert_allclose(again.rate_array, self.fit.rate_array, 1e-5)
        _same_forecasts(again, self.fit, 1e-4)

    def check_ignores_the_horizon(self) -> None:
        """A longer horizon leaves the early years alone."""
        short, long = self.fit.forecast(5), self.fit.forecast(60)
        _require(short.years[0] == _ORIGIN + 1 and short.horizon == 5, f"it gives {short.years}")
        assert_allclose(long.rate_array[:, :5], short.rate_array, 1e-9)
        assert_allclose(np.array(long.limits(0.95))[..., :5], short.limits(0.95), 1e-9)
        _require((long.rate_array > 0).all(), "a rate is not positive")

    def check_has_one_distribution(self) -> None:
        """Intervals nest about the forecast and scenarios match them, unless it is one path."""
        for forecast in (self.fit.forecast(6), self.fit.forecast(6, jump_off="observed")):
            if forecast.has_interval:
                (lowest, highest), (low, high) = forecast.limits(0.99), forecast.limits(0.8)
                nested = np.diff([lowest, low, forecast.rate_array, high, highest], axis=0) > 0
                _require(nested.all(), "an interval is empty; use Projection.single_path for none")
                paths = forecast.simulate(4000, seed=1).rates
                outside = [paths < low[..., None], paths > high[..., None]]
                assert_allclose(np.mean(outside, axis=3), 0.1, atol=0.025)  # five standard errors

    def check_bootstraps(self) -> None:
        """A bootstrap depends on its seed, and not on the number of workers."""
        one, two = (_checked(self.result.bootstrap(6, seed=2, workers=count)) for count in (1, 2))
        _require(
            not one.failed and np.nanmax(np.ptp(one.rates, axis=0)) > 0, "replicates do not vary"
        )
        _same_forecasts(one, two)

    def check_is_saved_whole(self) -> None:
        """A saved fit is the same fit."""
        with tempfile.TemporaryDirectory() as folder:
            self.result.save(Path(folder, "fit.mort"))
            back = _checked(load(Path(folder, "fit.mort")))
        _require(back.model == self.fit.model, f"it comes back as {back.model!r}")
        _require(back.summary() == self.fit.summary(), "its summary changes")
        _same_forecasts(back, self.fit)

    def check_backtests_as_it_forecasts(self) -> None:
        """A fit that starts from an earlier origin's gives the forecast of a fit from nothing."""
        scores = self.scores(self.data, range(_ORIGIN - 1, _ORIGIN + 1), 5)
        errors = self.fit.forecast(5).rate_array / self.data.observed_rates()[:, -5:] - 1
        assert_allclose(scores["e2"][scores["origin"] == _ORIGIN], 100 * abs(errors).mean(0), 1e-6)

    def check_sees_no_future(self) -> None:
        """No forecast sees past its origin."""
        data = self.data
        tripled = data.with_deaths(data.cells.deaths * np.where(data.columns > _ORIGIN, 3, 1))
        origins = range(_ORIGIN - 3, _ORIGIN + 1)
        before, after = (self.scores(each, origins, 3) for each in (data, tripled))
        # Where only the outcome was tripled, the same forecast is a third as large a share of it.
        factor = np.where(before["origin"] + before["horizon"] > _ORIGIN, 3, 1)
        _require(len(before) == 3 * len(origins), "a case failed")
        assert_allclose(100 + before["e1"], factor * (100 + after["e1"]), 1e-12, equal_nan=False)

    def check_copes_with_thin_data(self) -> None:
        """It forecasts through zero deaths, empty cells and excluded last years."""
        random, data = np.random.default_rng(12), self.data
        exposures = random.uniform(150, 450, data.shape)
        deaths = random.poisson(data.observed_rates() * exposures)
        weights = random.random(data.shape) > 0.02
        thin = Surface(deaths, exposures, ages=data.ages, years=data.columns, weights=weights)
        thin = thin.exclude(years=data.columns[[20, -2, -1]]).clip_cohorts(4)
        forecast = _checked(self.model.fit(self.given(thin))).forecast(5)
        recent = data.observed_rates()[:, -5:].mean()
        _require(forecast.years[0] == data.columns[-1] + 1, f"it starts in {forecast.years[0]}")
        _require(recent / 2 < forecast.rate_array.mean() < recent * 2, "its level is far off")
        finite = np.isfinite(forecast.limits(0.95)).all()
        _require(finite or not forecast.has_interval, "a limit is not finite")

    def check_refuses_clearly(self) -> None:
        """Two cells give a finite forecast or a `MortcoreError`, and no other error."""
        two_cells = self.given(self.data.select(ages=(60, 60), years=(1965, 1966)))
        try:
            forecast = _checked(self.model.fit(two_cells)).forecast(1)
        except MortcoreError:
            return
        _require(np.isfinite(forecast.rate_array).all(), "the forecast is not finite")


def _checked(result: Any) -> Any:
    """A single model's result, or that of the first population in a group model's."""
    return result["checked"] if isinstance(result, Mapping) else result


def _require(condition: Any, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def _same_forecasts(
    one: Fit[Any] | Bootstrap, other: Fit[Any] | Bootstrap, rtol: float = 0.0
) -> None:
    first, second = one.forecast(8), other.forecast(8)
    assert_allclose(first.rate_array, second.rate_array, rtol)
    assert_allclose(first.limits(0.95), second.limits(0.95), rtol)
