"""The models with a level for each age: Lee–Carter, Renshaw–Haberman and APC."""

from dataclasses import dataclass
from typing import Literal

from mortcore._arrays import FloatArray
from mortcore._checks import one_of, true_or_false, whole_number
from mortcore.engine.model import PredictorModel
from mortcore.engine.predictor import FREE, CohortEffect, Loading, Predictor
from mortcore.estimation.families import FamilyName
from mortcore.estimation.registry import register


@register("lc", "Lee-Carter")
@register("lc2", "Lee-Carter with two components", components=2)
@dataclass(frozen=True)
class LeeCarter(PredictorModel):
    """log m = a(x) + Σ bᵢ(x) kᵢ(t). Each b sums to one and each k to zero."""

    components: int = 1
    family: FamilyName = "poisson-log"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("components", self.components, 1, 10)

    def predictor(self, ages: FloatArray) -> Predictor:
        return Predictor(ages, level=True, period=[FREE] * self.components)


@register("rh", "Renshaw-Haberman: Lee-Carter with a cohort effect")
@dataclass(frozen=True)
class RenshawHaberman(PredictorModel):
    """Lee–Carter with a cohort effect: log m = a(x) + b₁(x) k(t) + b₀(x) g(t − x).

    The likelihood is nearly flat along the linear trend of g, and often has no maximum there, so
    that trend is held at zero unless `cohort_trend` frees it.
    """

    cohort_loading: Literal["constant", "free"] = "constant"
    cohort_trend: bool = False
    family: FamilyName = "poisson-log"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("cohort_loading", self.cohort_loading, ("constant", "free"))
        true_or_false("cohort_trend", self.cohort_trend)

    def predictor(self, ages: FloatArray) -> Predictor:
        loading: Loading = FREE if self.cohort_loading == "free" else 1.0
        cohort = CohortEffect(detrend_degree=0 if self.cohort_trend else 1, loading=loading)
        return Predictor(ages, level=True, period=[FREE], cohort=cohort)


@register("apc", "age-period-cohort")
@dataclass(frozen=True)
class APC(PredictorModel):
    """The age-period-cohort model: log m = a(x) + k(t) + g(t − x)."""

    family: FamilyName = "poisson-log"

    def predictor(self, ages: FloatArray) -> Predictor:
        return Predictor(ages, level=True, period=[1.0], cohort=CohortEffect(detrend_degree=1))
