"""The settings of the TVC model, and the choice of its order and bandwidths."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np

from mortcore._checks import MAX_HORIZON, one_of, spans, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.models import misfit
from mortcore.models.model import Model
from mortcore.models.tvc.extrapolation import Blend, History, Scores, blend_by_score
from mortcore.models.tvc.fit import TVCFit
from mortcore.models.tvc.local_linear import LEAVE_OUT, Logits, Smooth

_HIGHEST_ORDER = 40
_MOST_PAIRS_SHOWN = 3
_WILD = 2.0
"""How far outside the observed logits a fitted one may stray before the user is told."""


@dataclass(frozen=True, repr=False)
class TVC(Model[TVCFit]):
    """logit q = a polynomial in age with `order` terms, whose coefficients are smooth in time.

    Bandwidths are in years, and `None` selects. `bandwidth` smooths the fit, and is chosen by
    leaving out each year (or `leave_out="cell"` or `"age"`). `order` and `forecast_bandwidth` are
    chosen by forecasting up to `horizon` years ahead from past origins: `selection="average"`
    blends the forecasts of several bandwidths, as pairs of (bandwidth, weight); `"best"` keeps
    one; `"holdout"` is the paper's equation 12, which scores only the last `horizon` years.
    """

    order: int | None = None
    bandwidth: float | None = None
    forecast_bandwidth: float | Blend | None = None
    kernel: Literal["epanechnikov", "gaussian"] = "epanechnikov"
    leave_out: Literal["year", "cell", "age"] = "year"
    selection: Literal["average", "best", "holdout"] = "average"
    horizon: int = 10

    _fit_type: ClassVar[type[TVCFit]] = TVCFit

    def __post_init__(self) -> None:
        one_of("kernel", self.kernel, ("epanechnikov", "gaussian"))
        one_of("leave_out", self.leave_out, LEAVE_OUT)
        one_of("selection", self.selection, ("average", "best", "holdout"))
        settings = self.__dict__  # stored as plain numbers, so that they hash and save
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
        if len(self._blend) <= _MOST_PAIRS_SHOWN:
            return repr(self)
        bandwidths, weights = zip(*self._blend, strict=True)
        brief = f"<{len(bandwidths)} blended, mean {np.average(bandwidths, weights=weights):.3g}>"
        return repr(self).replace(repr(self._blend), brief)

    def _with(self, **settings: Any) -> TVC:
        """`dataclasses.replace` for settings that need no checking."""
        model = object.__new__(type(self))
        model.__dict__.update(self.__dict__, **settings)
        return model

    @property
    def _gaussian(self) -> bool:
        return self.kernel == "gaussian"

    @property
    def _blend(self) -> Blend:
        given = self.forecast_bandwidth
        if given is None:
            return ()
        return given if isinstance(given, tuple) else ((given, 1.0),)

    def _estimate(self, data: Surface, start: Any) -> TVCFit:
        logits = Logits(data)
        order, forecast_bandwidth = self.order, self.forecast_bandwidth
        estimates = {}
        if order is None or forecast_bandwidth is None:
            grid, table = self._score(logits, order or logits.highest_automatic_order)
            estimates["forecast_bandwidths"], estimates["order_scores"] = grid, table
            order = order or int(table.argmin()) // len(grid) + 1
            scores = table[min(order, len(table)) - 1]
            if forecast_bandwidth is None and self.selection == "average":
                forecast_bandwidth = blend_by_score(grid, scores)
            elif forecast_bandwidth is None:
                forecast_bandwidth = float(grid[scores.argmin()])
        smooth = logits.smooth(order, self.bandwidth, self._gaussian, self.leave_out)
        estimates["basis"], estimates["to_powers"] = smooth.basis
        estimates["paths"] = smooth.paths
        if smooth.curve:
            estimates["bandwidths"], estimates["bandwidth_scores"] = smooth.curve
        model = self._with(
            order=order, bandwidth=smooth.bandwidth, forecast_bandwidth=forecast_bandwidth
        )
        fit = TVCFit(model, data, estimates, n_params=smooth.n_params, notes=_notes(logits, smooth))
        fit.__dict__["_logits"] = logits
        return fit

    def _score(self, logits: Logits, highest: int) -> Scores:
        """Past forecast errors for each order up to `highest` that there are ages enough for."""
        spare = self.leave_out == "age" and self.bandwidth is None
        highest = max(min(highest, logits.has_age.count(1) - spare), 1)
        series, residuals = logits.yearly(logits.basis(highest), logits.rough_fit)
        history = History(series, logits.has_year, self._gaussian)
        return history.score(
            self._blend,
            np.einsum("xt,xt->t", residuals, residuals),
            self.horizon,
            self.selection == "holdout",
        )


def _notes(logits: Logits, smooth: Smooth) -> list[str]:
    notes = [misfit.zero_deaths_note(logits.zeros)] if logits.zeros else []
    if logits.separable and 0 not in logits.has_age:
        return notes
    last = logits.has_year.rfind(1)  # the year that forecasts lean on most
    observed, fitted = logits.values[:, last], smooth.paths[0, :, last] @ smooth.basis.values
    wild = (fitted < np.fmin.reduce(observed) - _WILD) | (fitted > np.fmax.reduce(observed) + _WILD)
    if wild.any():
        notes.append(
            f"At ages {spans(logits.data.ages[wild])} the polynomial strays far from the observed "
            "rates, so estimates there are unreliable. Select fewer ages, or a lower order."
        )
    elif note := misfit.overreach_note(logits.data, ~np.isnan(observed)[:, None], np.array([last])):
        notes.append(note)
    return notes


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
