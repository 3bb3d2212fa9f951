"""A model together with the choices that turn it into forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

from mortcore._calls import Signposted, explained
from mortcore._checks import MAX_YEAR_SPAN, whole_number
from mortcore._notes import warn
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
class Forecaster(Signposted, ForecastOptions):
    """A model, the number of recent years to fit it on, and the keywords of `Fit.forecast`.

    It stands in for a model in a backtest or an ensemble. `window=None` fits every year, as
    does a window longer than the data. `shocks="auto"` gives no weight to the years that
    `find_shocks` finds in the window, and a list of years to those.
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
        """Fit the model to the window of `data`, and project the `horizon` years after it."""
        if notes := self.notes(data):
            warn(" ".join(notes))
        return self.model.fit(self.training(data)).forecast_quietly(horizon, self.options).checked()

    def fit_quietly(self, data: Any, start: Any = None) -> Any:
        """The model's fit to the `training` data, without warnings."""
        return self.model.fit_quietly(self.training(data), start)

    def notes(self, data: Any) -> list[str]:
        """What the user should know of the years that `training` sets aside."""
        if isinstance(data, Mapping):
            return [f"{name}: {note}" for name in data for note in self.notes(data[name])]
        if self.shocks is None or not isinstance(data, Surface):
            return []
        return shock_notes(self.shocks, shock_years(self._windowed(data), self.shocks))

    @cached_property
    def options(self) -> ForecastOptions:
        """Its keywords of `Fit.forecast`."""
        return ForecastOptions(**{f.name: getattr(self, f.name) for f in fields(ForecastOptions)})

    def training(self, data: Any) -> Any:
        """The window of `data`, or of each member of a group, with no weight for its shocks."""
        if isinstance(data, Mapping):
            return {name: self.training(member) for name, member in data.items()}
        if not isinstance(data, Surface):  # `fit` refuses it
            return data
        data = self._windowed(data)
        years = self.shocks and shock_years(data, self.shocks)
        return data.exclude(years=list(years)) if years else data

    def _windowed(self, data: Surface) -> Surface:
        if self.window is None:
            return data
        years = data.rearrange("year").columns
        if self.window >= len(years):
            return data
        return data.select(years=(int(years[-self.window]), None))

    def label(self) -> str:
        """The shortest call that gives the same forecasts."""
        return describe(self.model if self == Forecaster(self.model) else self)

    _elsewhere: ClassVar = {"fit": "It fits and forecasts in one step: forecast(data, 30)."}

    def __repr__(self) -> str:
        return describe(self)


def as_forecaster(model: Model[Any] | Forecaster) -> Forecaster:
    """A bare model forecasts from all the years, with the defaults."""
    return model if isinstance(model, Forecaster) else Forecaster(model)
