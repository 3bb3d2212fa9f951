"""The models with a level for each age: Lee–Carter, Renshaw–Haberman and APC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from mortcore._arrays import FloatArray
from mortcore._checks import one_of, true_or_false, whole_number
from mortcore.data.surface import Surface
from mortcore.engine.lee_carter_windows import forecast_windows
from mortcore.engine.model import PredictorModel
from mortcore.engine.newton import Estimates, Solution
from mortcore.engine.predictor import FREE, CohortEffect, Loading, Predictor
from mortcore.engine.starts import solve_in_stages
from mortcore.estimation.families import FamilyName
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.registry import register
from mortcore.estimation.rolling_origins import RollingForecasts, refit_at_origins
from mortcore.estimation.settings import added_setting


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

    def forecast_from_origins(
        self,
        forecaster: Forecaster,
        data: Surface,
        origins: Sequence[int],
        horizon: int,
        start: Any,
    ) -> RollingForecasts:
        plain = self == LeeCarter() and not (forecaster.shocks or forecaster.about_indices)
        earlier = origins[:-1] if plain else []  # The last origin needs a whole fit.
        known = forecast_windows(forecaster, data, earlier, horizon) if earlier else {}
        return refit_at_origins(forecaster, data, origins, horizon, start, known)


@register("rh", "Renshaw-Haberman: Lee-Carter with a cohort effect")
@dataclass(frozen=True)
class RenshawHaberman(PredictorModel):
    """Lee–Carter with a cohort effect: log m = a(x) + b₁(x) k(t) + b₀(x) g(t − x).

    The likelihood is nearly flat along the linear trend of g, and often has no maximum there, so
    that trend is held at zero unless `cohort_trend` frees it. With a free loading it can have
    several peaks, above all in a small population: `extra_starts=12` also climbs from that many
    fixed starts, and keeps the highest.
    """

    cohort_loading: Literal["constant", "free"] = "constant"
    cohort_trend: bool = False
    family: FamilyName = "poisson-log"
    extra_starts: int = added_setting(0, formerly=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["extra_starts"] = whole_number("extra_starts", self.extra_starts, 0, 100)
        one_of("cohort_loading", self.cohort_loading, ("constant", "free"))
        true_or_false("cohort_trend", self.cohort_trend)

    def predictor(self, ages: FloatArray) -> Predictor:
        loading: Loading = FREE if self.cohort_loading == "free" else 1.0
        cohort = CohortEffect(detrend_degree=0 if self.cohort_trend else 1, loading=loading)
        return Predictor(ages, level=True, period=[FREE], cohort=cohort)

    def solve(self, data: Surface, start: Estimates | None) -> Solution:
        if start is not None:
            return super().solve(data, start)
        return solve_in_stages(self.predictor_for(data), self.family, data, None, self.extra_starts)


@register("apc", "age-period-cohort")
@dataclass(frozen=True)
class APC(PredictorModel):
    """The age-period-cohort model: log m = a(x) + k(t) + g(t − x)."""

    family: FamilyName = "poisson-log"

    def predictor(self, ages: FloatArray) -> Predictor:
        return Predictor(ages, level=True, period=[1.0], cohort=CohortEffect(detrend_degree=1))
