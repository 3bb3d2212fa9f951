"""A projection in the manner of the Society of Actuaries' MP improvement scales."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import counted, whole_number
from mortcore.actuarial import convergence
from mortcore.actuarial.convergence import MP_2020, LongTerm
from mortcore.actuarial.tables.rates import Rates
from mortcore.actuarial.tables.scale import ImprovementScale
from mortcore.data.labels import OLDEST_AGE
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.fit import Fit, Params
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.settings import added_setting, store_checked
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import ForecastOptions
from mortcore.smoothing.checks import difference_order, pair, penalty_weight
from mortcore.smoothing.solver import Smoother

_END_OF_CHILDHOOD = 15
_AGES_IN_LINE = 4  # the ages after childhood that a straight line is fitted through
_RECENT_YEARS = 20
_HIGHEST_Q = 1 - 1e-6  # a central rate must stay finite


class MPStyleFit(Fit["MPStyle"]):
    """A graduated history, and the scale that continues it. Made by `MPStyle.fit`."""

    family = "poisson-log"

    @property
    def jump_off_year(self) -> int:
        """The last year whose improvements rest on the data."""
        return int(self.data.columns[self.estimates["log_q"].shape[1] - 1])

    @property
    def scale(self) -> ImprovementScale:
        """The graduated improvements and then the projected ones, ready for a base table."""
        ages, rates = self._improvements
        years = self.data.columns[1] + np.arange(rates.shape[1])
        return ImprovementScale(Rates(rates, ages, years, "year"), name=self.title())

    @cached_property
    def _improvements(self) -> tuple[IntArray, FloatArray]:
        """The ages of the scale, and its past and future yearly falls in q."""
        model, ages = self.model, self.data.ages
        kept = ages <= max(model.taper_from, ages[0])
        past = -np.expm1(np.diff(self.estimates["log_q"][kept], axis=1))
        ages, past = convergence.tapered(ages[kept], past, model.taper_to)
        future = convergence.mp_rates(ages, past, model.long_term, model.periods, model.slope_limit)
        return ages, np.hstack([past, future])

    def _log_rates(self, horizon: int) -> FloatArray:
        """Graduated up to the jump-off year, and by the scale from there."""
        graduated, ages = self.estimates["log_q"], self.data.ages
        years = np.arange(self.jump_off_year, self.data.columns[-1] + horizon) + 1
        factors = self.scale.factors(ages[:, None], years, self.jump_off_year)
        q = np.hstack([np.exp(graduated), np.exp(graduated[:, -1:]) * factors])
        return np.log(-np.log1p(-np.minimum(q, _HIGHEST_Q)))

    @property
    def params(self) -> Params:
        """The improvements in the jump-off year and in the long term, by age."""
        import pandas as pd

        rates = pd.DataFrame(self.scale.rates).reindex(self.data.ages, method="ffill")
        return {"jump_off_rate": rates[self.jump_off_year], "long_term_rate": rates.iloc[:, -1]}

    def compute_predictor(self) -> FloatArray:
        return np.ascontiguousarray(self._log_rates(1)[:, :-1])

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        return Projection.single_path("log", self._log_rates(horizon)[:, -horizon:].copy())

    def details(self) -> list[tuple[str, str]]:
        return [("jump-off year", str(self.jump_off_year))]


@register("mp", "MP-style: graduated improvements that converge to long-term rates")
@dataclass(frozen=True, repr=False)
class MPStyle(Model[MPStyleFit]):
    """Graduates log q, steps back from the last year, and converges to long-term improvements.

    Parameters
    ----------
    long_term : float, dict or pandas.Series
        The yearly fall in q that is reached in the end: one rate, or rates by age.
    periods : (int, int)
        The years to converge, along ages and along cohorts, as in `ImprovementScale.converging`.
    slope_limit : float
        The largest initial slope of the improvements, as in `ImprovementScale.converging`.
    order : (int, int)
        The order of Whittaker–Henderson's differences, as (age, year).
    smoothing : (float, float)
        The weights of their penalties, as (age, year).
    step_back : int
        The jump-off is this many years before the last with data, where a graduation is unsteady.
    taper_from : int
        The age from which past improvements fall in a straight line.
    taper_to : int
        The age at which they reach zero.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> mc.MPStyle().fit(data).jump_off_year
    2017
    """

    long_term: LongTerm = MP_2020
    periods: tuple[int, int] = (10, 20)
    slope_limit: float = 0.0
    order: tuple[int, int] = (3, 3)
    smoothing: tuple[float, float] = (400.0, 100.0)
    step_back: int = 2
    taper_from: int = 95
    taper_to: int = added_setting(115, formerly=115)

    fit_type = MPStyleFit

    def __post_init__(self) -> None:
        store_checked(
            self,
            long_term=convergence.long_term_points(self.long_term),
            periods=convergence.check_mp_paths(self.periods, self.slope_limit),
            order=pair("order", self.order, difference_order),
            smoothing=pair("smoothing", self.smoothing, penalty_weight),
            step_back=whole_number("step_back", self.step_back, 0),
            taper_from=whole_number("taper_from", self.taper_from, 0, OLDEST_AGE),
            taper_to=whole_number("taper_to", self.taper_to, 0, OLDEST_AGE),
        )

    def estimate(self, data: Surface, start: Any) -> MPStyleFit:
        """Least squares on log q, with the exposures as weights."""
        deaths, exposures, weights = data.cells
        years = np.flatnonzero(weights.any(axis=0)).max(initial=0) + 1 - self.step_back
        if (data.age_widths[:-1] != 1).any() or years < 2:
            raise MortcoreError(
                f"MPStyle follows cohorts, so it needs single years of age, and at least "
                f"{self.step_back + 2} years. Use other data, or a period model such as LeeCarter."
            )
        used = weights > 0
        rates = np.where(deaths > 0, deaths, 0.5) / np.where(used, exposures, 1)
        log_q = np.log(-np.expm1(-rates))
        precisions = weights * exposures / (weights * exposures)[used].mean()
        childhood = _childhood_shape(log_q, used, data.ages)
        smoother = Smoother.of_table(log_q - childhood, precisions, self.order)
        smooth = smoother.fit(np.array(self.smoothing))
        empty = int((used & (deaths == 0))[data.ages <= self.taper_from].sum())
        text = (
            f"MPStyle gave half a death to {counted(empty, 'cell')} without any. It is made for "
            "large populations: where deaths are few, its improvements are unsteady."
        )
        return MPStyleFit(
            self,
            data,
            {"log_q": (smooth.surface + childhood)[:, :years]},
            n_params=smooth.dimension + np.count_nonzero(childhood),
            notes=[Note("zero-deaths", text)] if empty else [],
        )


def _childhood_shape(log_q: FloatArray, used: BoolArray, ages: IntArray) -> FloatArray:
    """How far children's recent log q lies from the straight line through the next few ages.

    It is removed before smoothing and added back after, since no smooth curve can follow the fall
    after birth.
    """
    recent = used & (used[:, ::-1].cumsum(axis=1)[:, ::-1] <= _RECENT_YEARS)
    known, child = recent.any(axis=1), ages < _END_OF_CHILDHOOD
    level = (log_q * recent).sum(axis=1) / np.maximum(recent.sum(axis=1), 1)
    youths = np.flatnonzero(known & ~child)[:_AGES_IN_LINE]
    line = np.polyfit(ages[youths], level[youths], 1) if len(youths) > 1 else [level.mean()]
    return np.where(known & child, level - np.polyval(line, ages), 0)[:, None]
