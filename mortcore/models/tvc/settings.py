"""The settings of the TVC model, and how they have forecast from past origins."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Self

import numpy as np

from mortcore._checks import MAX_HORIZON, one_of, true_or_false, whole_number
from mortcore.errors import MortcoreError
from mortcore.estimation.model import FitT, Model
from mortcore.estimation.settings import added_setting
from mortcore.models.tvc.extrapolation import Blend, CoefficientSeries, Scores
from mortcore.models.tvc.local_linear import LEAVE_OUT, Logits

_HIGHEST_ORDER = 40
_MOST_PAIRS_SHOWN = 3


@dataclass(frozen=True, repr=False)
class TVCSettings(Model[FitT]):
    """The checked settings of `TVC`, which explains them."""

    order: int | None = None
    bandwidth: float | None = None
    forecast_bandwidth: float | Blend | None = None
    kernel: Literal["epanechnikov", "gaussian"] = "epanechnikov"
    leave_out: Literal["year", "cell", "age"] = "year"
    selection: Literal["average", "best", "holdout"] = "average"
    horizon: int = 10
    half_deaths: bool = added_setting(False, formerly=False)

    forecast_options = ("lookback",)

    def __post_init__(self) -> None:
        one_of("kernel", self.kernel, ("epanechnikov", "gaussian"))
        one_of("leave_out", self.leave_out, LEAVE_OUT)
        one_of("selection", self.selection, ("average", "best", "holdout"))
        true_or_false("half_deaths", self.half_deaths)
        settings = self.__dict__  # They are kept as plain numbers, so that they hash and save.
        settings["horizon"] = whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        if self.order is not None:
            settings["order"] = whole_number("order", self.order, 1, _HIGHEST_ORDER)
        if self.bandwidth is not None:
            settings["bandwidth"] = _positive("bandwidth", self.bandwidth)
        if isinstance(self.forecast_bandwidth, tuple | list):
            settings["forecast_bandwidth"] = _pairs(self.forecast_bandwidth)
        elif self.forecast_bandwidth is not None:
            settings["forecast_bandwidth"] = _positive(
                "forecast_bandwidth", self.forecast_bandwidth
            )

    def __str__(self) -> str:
        """The `repr`, which can be typed back in, with a long blend cut short."""
        if len(self.blend) <= _MOST_PAIRS_SHOWN:
            return repr(self)
        bandwidths, weights = zip(*self.blend, strict=True)
        brief = f"<{len(bandwidths)} blended, mean {np.average(bandwidths, weights=weights):.3g}>"
        return repr(self).replace(repr(self.blend), brief)

    def settled(self, **settings: Any) -> Self:
        """`dataclasses.replace` for settings that need no checking."""
        model = object.__new__(type(self))
        model.__dict__.update(self.__dict__, **settings)
        return model

    @property
    def gaussian(self) -> bool:
        return self.kernel == "gaussian"

    @property
    def blend(self) -> Blend:
        """The forecast bandwidths with their weights; empty if they are yet to be chosen."""
        given = self.forecast_bandwidth
        if given is None:
            return ()
        return given if isinstance(given, tuple) else ((given, 1.0),)

    def past_errors(self, logits: Logits, highest: int) -> Scores:
        """Past forecast errors for each order up to `highest` that there are ages enough for."""
        # Cross-validation by age needs one age to spare.
        spare = self.leave_out == "age" and self.bandwidth is None
        highest = max(min(highest, logits.has_age.count(1) - spare), 1)
        series, residuals = logits.yearly(logits.basis(highest), logits.rough_fit)
        coefficients = CoefficientSeries(series, logits.has_year, self.gaussian)
        return coefficients.score(
            self.blend,
            np.einsum("xt,xt->t", residuals, residuals),
            self.horizon,
            self.selection == "holdout",
        )


def _positive(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise MortcoreError(f"{name} is {value!r}. Give a positive, finite number.")


def _pairs(blend: tuple[Any, ...] | list[Any]) -> Blend:
    if not blend or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in blend):
        raise MortcoreError(
            f"forecast_bandwidth is {blend!r}. Give a number of years, or pairs of a bandwidth and "
            "a weight such as ((8, 0.5), (20, 0.5))."
        )
    return tuple(
        (_positive("A forecast bandwidth", bandwidth), _positive("A bandwidth's weight", weight))
        for bandwidth, weight in blend
    )
