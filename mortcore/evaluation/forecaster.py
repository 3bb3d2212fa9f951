"""A model together with the choices that turn it into forecasts."""

from __future__ import annotations

import hashlib
from dataclasses import KW_ONLY, MISSING, dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mortcore._checks import MAX_YEAR_SPAN, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.models.model import Model
from mortcore.projection.forecast import Forecast
from mortcore.projection.index_models import IndexModel
from mortcore.projection.options import ForecastOptions

_LONGEST_LIST = 100


@dataclass(frozen=True)
class Forecaster:
    """A model, the number of recent years to fit it on, and the keywords of `Fit.forecast`.

    It stands in for a model in a backtest or an ensemble. `window=None` fits every year, as
    does a window longer than the data.
    """

    model: Model[Any]
    window: int | None = None
    _: KW_ONLY
    jump_off: Literal["fitted", "observed"] = "fitted"
    lookback: int | None = None
    period_model: IndexModel | None = None
    cohort_model: IndexModel | None = None
    cohort_lookback: int | None = None
    drift_uncertainty: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise MortcoreError(
                f"{self.model!r} is not a model. Give one such as LeeCarter(), with its brackets."
            )
        if self.window is not None:
            whole_number("window", self.window, 3, MAX_YEAR_SPAN)
        _ = self._options  # checks them

    def forecast(self, data: Surface, horizon: int) -> Forecast:
        """Fit the model to the window of `data`, and project the `horizon` years after it."""
        return self.model.fit(self._training(data))._forecast(horizon, self._options)._checked()

    @cached_property
    def _options(self) -> ForecastOptions:
        return ForecastOptions(**{f.name: getattr(self, f.name) for f in fields(ForecastOptions)})

    def _training(self, data: Surface) -> Surface:
        """The last `window` calendar years of `data`."""
        if self.window is None or not isinstance(data, Surface):  # `fit` refuses the latter
            return data
        years = data.rearrange("year").columns
        if self.window >= len(years):
            return data
        return data.select(years=(int(years[-self.window]), None))

    def _label(self) -> str:
        """The shortest call that gives the same forecasts."""
        return _describe(self.model if self == Forecaster(self.model) else self)

    def __repr__(self) -> str:
        return _describe(self)


def as_forecaster(model: Model[Any] | Forecaster) -> Forecaster:
    """A bare model forecasts from all the years, with the defaults."""
    return model if isinstance(model, Forecaster) else Forecaster(model)


def _describe(value: Any) -> str:
    """Like `repr`, with a digest for a long list, and no defaults, lest a new setting change it."""
    if is_dataclass(value) and not isinstance(value, type):
        chosen = [
            text if field.default is MISSING else f"{field.name}={text}"
            for field in fields(value)
            if (text := _describe(getattr(value, field.name))) != _describe(field.default)
        ]
        return f"{type(value).__name__}({', '.join(chosen)})"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        text = f"({', '.join(map(_describe, value))})"
        if len(text) > _LONGEST_LIST and not any(map(is_dataclass, value)):
            return f"<values {hashlib.sha256(text.encode()).hexdigest()[:12]}>"
        return text
    return repr(value)
