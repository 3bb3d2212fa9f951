"""A model together with the choices that turn it into forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, cast

from mortcore._calls import AdvisesOnWrongStep, explained
from mortcore._checks import MAX_YEAR_SPAN, whole_number
from mortcore._notes import collecting, warn
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.settings import added_setting, describe
from mortcore.projection.forecast import Forecast
from mortcore.projection.index_models import ARIMA, RandomWalk
from mortcore.projection.options import ForecastOptions
from mortcore.projection.shocks import Shocks, checked_shocks, shock_notes, shock_years

for _index_model in (RandomWalk, ARIMA):
    register()(_index_model)


@register()
@dataclass(frozen=True)
class Forecaster(AdvisesOnWrongStep, ForecastOptions):
    """A model, the number of recent years to fit it on, and the options of its forecast.

    It stands in for a model in a backtest or an ensemble.

    Parameters
    ----------
    model : Model
        The model to fit.
    window : int, optional
        Fit only this many of the last years. By default, or if there are fewer, fit them all.
    jump_off : {"fitted", "observed"}, default "fitted"
        The rates that the forecast starts from.
    lookback : int, optional
        Take the trend from this many of the last years.
    period_model, cohort_model : RandomWalk or ARIMA, optional
        The time series models of the period indices and of the cohort effect.
    cohort_lookback : int, optional
        Estimate the cohort effect's model on this many of the last cohorts.
    drift_uncertainty : bool, default True
        Whether intervals and scenarios allow for error in the trend.
    shocks : "auto" or list of int, optional
        Give no weight to the years that `find_shocks` finds in the window, or to those listed.
        This takes the place of an ensemble's own search for them. By default, the model decides.

    Examples
    --------
    >>> data = mc.demo()["synthetic pandemic"].select(ages=(60, 89))
    >>> forecaster = mc.Forecaster(mc.LeeCarter(), window=30, shocks=[2020])
    >>> forecaster.forecast(data, 10).rates.shape
    (30, 10)
    """

    model: Model[Any]
    window: int | None = None
    _: KW_ONLY
    shocks: Shocks = added_setting(None, formerly=None)

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise MortcoreError(
                f"{self.model!r} is not a model. Give one such as LeeCarter(), with its brackets."
            )
        if self.window is not None:
            whole_number("window", self.window, 3, MAX_YEAR_SPAN)
        object.__setattr__(self, "shocks", checked_shocks(self.shocks))
        super().__post_init__()

    @explained("forecast(data, horizon=30)")
    def forecast(self, data: Surface, horizon: int) -> Forecast:
        """Fit the model to the window of `data`, and project the years after it.

        Parameters
        ----------
        data : Surface
            The population, or a dict of them for a group model.
        horizon : int
            The number of years to project.

        Returns
        -------
        Forecast
            The projected rates and their uncertainty. A group model gives a `GroupForecast`.
        """
        training, years = self._prepare(data)
        with collecting(quiet=False):  # The model warns of its own notes, and none is repeated.
            fit = self._record(self._model.fit(training), years)
            warn(*fit.notes)
        return cast(Forecast, fit.forecast_quietly(horizon, self.options).checked())

    def fit_quietly(self, data: Any, start: Any = None, clip: int | None = None) -> Any:
        """Fit the window of `data`, less its shock years and `clip` cohorts at each corner."""
        if self.shocks is None and not (self.window or clip):  # A backtest's usual, hot case.
            return self.model.fit_quietly(data, start)
        training, years = self._prepare(data, clip)
        return self._record(self._model.fit_quietly(training, start), years)

    def fit_leaving_out(self, group: Any, clip: int | None = None) -> tuple[Any, dict[str, str]]:
        """`fit_quietly` of a group, less the populations that fail, and the reason for each."""
        training, years = self._prepare(group, clip)
        fit, reasons = self._model.fit_leaving_out(training)
        return self._record(fit, years), reasons

    def training(self, data: Surface) -> Surface:
        """The window of `data`, with no weight in the shock years."""
        return cast(Surface, self._prepare(data)[0])

    def _prepare(self, data: Any, clip: int | None = None) -> tuple[Any, Any]:
        """The training data and the shock years set aside in it. For a group, each is a dict."""
        if isinstance(data, Mapping):
            pairs = {name: self._prepare(each, clip) for name, each in data.items()}
            return {n: pairs[n][0] for n in pairs}, {n: pairs[n][1] for n in pairs}
        if not isinstance(data, Surface):  # The model refuses it.
            return data, ()
        if self.window and self.window < len(years := data.rearrange("year").columns):
            data = data.select(years=(int(years[-self.window]), None))
        aside = shock_years(data, self.shocks) if self._model is self.model else ()
        data = data.exclude(years=list(aside)) if aside else data
        return data.clip_cohorts(clip) if clip else data, aside

    def _record(self, fit: Any, years: Any) -> Any:
        """Tell the fit, or each fit of a group, which `years` we set aside."""
        if self.shocks is not None and self._model is self.model:
            for name, each in fit.items() if isinstance(fit, Mapping) else [(None, fit)]:
                own = years if name is None else years.get(name, ())
                each.shock_years = tuple(sorted({*own, *each.shock_years}))
                each.notes = (*shock_notes(self.shocks, own), *each.notes)
        return fit

    @cached_property
    def _model(self) -> Any:
        """The model to fit. One that finds shock years itself is given ours in their place.

        Years that were listed for the model by name stay aside, as well as ours.
        """
        model: Any = self.model
        if self.shocks is None or not model.finds_shocks or isinstance(model.shocks, tuple):
            return model
        return replace(model, shocks=self.shocks)

    @cached_property
    def options(self) -> ForecastOptions:
        """Its keywords of `Fit.forecast`."""
        return ForecastOptions(**{f.name: getattr(self, f.name) for f in fields(ForecastOptions)})

    def label(self) -> str:
        """The shortest call that gives the same forecasts."""
        return describe(self.model if self == Forecaster(self.model) else self)

    _elsewhere: ClassVar = {"fit": "It fits and forecasts in one step: forecast(data, 30)."}

    def __repr__(self) -> str:
        return describe(self)


def as_forecaster(model: Model[Any] | Forecaster) -> Forecaster:
    """A bare model forecasts from all the years, with the defaults."""
    return model if isinstance(model, Forecaster) else Forecaster(model)
