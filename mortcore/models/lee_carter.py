"""The models with a level for each age: Lee–Carter, Renshaw–Haberman and APC."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from mortcore._arrays import FloatArray
from mortcore._checks import number, one_of, true_or_false, whole_number
from mortcore.data.surface import Surface
from mortcore.engine.lee_carter_windows import forecast_windows
from mortcore.engine.model import PredictorFit, PredictorModel
from mortcore.engine.newton import Estimates, Solution
from mortcore.engine.predictor import FREE, CohortEffect, Loading, Predictor
from mortcore.engine.starts import solve_in_stages
from mortcore.estimation.families import FamilyName
from mortcore.estimation.registry import register
from mortcore.estimation.rolling_origins import RollingForecasts, RollingOrigins
from mortcore.estimation.settings import added_setting, store_checked

_USUAL_EXTRA_STARTS = 12


@register("lc", "Lee-Carter")
@register("lc2", "Lee-Carter with two components", components=2)
@dataclass(frozen=True)
class LeeCarter(PredictorModel):
    """log m = a(x) + Σ bᵢ(x) kᵢ(t). Each b sums to one and each k to zero.

    Parameters
    ----------
    components : int
        The number of pairs of b and k. They are orthogonal, with the largest first.
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> list(mc.LeeCarter().fit(data).params)
    ['a', 'b1', 'k1']
    """

    components: int = 1
    family: FamilyName = "poisson-log"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("components", self.components, 1, 10)

    def predictor(self, ages: FloatArray) -> Predictor:
        return Predictor(ages, level=True, period=[FREE] * self.components)

    def forecast_from_origins(self, origins: RollingOrigins) -> RollingForecasts:
        return forecast_windows(origins) if self == LeeCarter() else origins.refit()


@register("rh", "Renshaw-Haberman: Lee-Carter with a cohort effect")
@dataclass(frozen=True)
class RenshawHaberman(PredictorModel):
    """Lee–Carter with a cohort effect: log m = a(x) + b₁(x) k(t) + b₀(x) g(t − x).

    Parameters
    ----------
    cohort_loading : {"constant", "free"}
        Whether b₀ is 1, or is estimated.
    cohort_trend : bool
        Whether g may have a linear trend. The likelihood is nearly flat along that trend, and
        often has no maximum there, so by default it is held at zero.
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.
    extra_starts : int
        With a free loading the likelihood can have several peaks, above all in a small population.
        The fit also climbs from this many fixed starts, and keeps the highest.
    few_deaths : float
        If the loading is free, `extra_starts` is 0 and the cells average fewer deaths than this,
        the fit takes 12 extra starts. 0 never takes them.
    """

    cohort_loading: Literal["constant", "free"] = "constant"
    cohort_trend: bool = False
    family: FamilyName = "poisson-log"
    extra_starts: int = added_setting(0, formerly=0)
    few_deaths: float = added_setting(2000.0, formerly=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        store_checked(self, extra_starts=whole_number("extra_starts", self.extra_starts, 0, 100))
        store_checked(self, few_deaths=number("few_deaths", self.few_deaths, 0, math.inf))
        one_of("cohort_loading", self.cohort_loading, ("constant", "free"))
        true_or_false("cohort_trend", self.cohort_trend)

    def predictor(self, ages: FloatArray) -> Predictor:
        loading: Loading = FREE if self.cohort_loading == "free" else 1.0
        cohort = CohortEffect(detrend_degree=0 if self.cohort_trend else 1, loading=loading)
        return Predictor(ages, level=True, period=[FREE], cohort=cohort)

    def estimate(self, data: Surface, start: PredictorFit | None) -> PredictorFit:
        if self.cohort_loading == "free" and not self.extra_starts:
            deaths = data.cells.deaths[data.cells.weights > 0]
            if deaths.sum() < self.few_deaths * deaths.size:
                return replace(self, extra_starts=_USUAL_EXTRA_STARTS).estimate(data, start)
        return super().estimate(data, start)

    def solve(self, data: Surface, start: Estimates | None) -> Solution:
        if start is not None:
            return super().solve(data, start)
        return solve_in_stages(self.predictor_for(data), self.family, data, None, self.extra_starts)


@register("apc", "age-period-cohort")
@dataclass(frozen=True)
class APC(PredictorModel):
    """The age-period-cohort model: log m = a(x) + k(t) + g(t − x).

    Parameters
    ----------
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.
    """

    family: FamilyName = "poisson-log"

    def predictor(self, ages: FloatArray) -> Predictor:
        return Predictor(ages, level=True, period=[1.0], cohort=CohortEffect(detrend_degree=1))
