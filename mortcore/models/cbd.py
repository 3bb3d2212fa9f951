"""The models whose age terms are given: Cairns–Blake–Dowd, its cohort versions, and Plat."""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore.data.surface import Surface
from mortcore.engine import newton
from mortcore.engine.model import PredictorFit, PredictorModel
from mortcore.engine.predictor import CohortEffect, Predictor, age_polynomials
from mortcore.engine.starts import deviance_of
from mortcore.errors import MortcoreError
from mortcore.estimation.families import FamilyName
from mortcore.estimation.registry import register


@register("cbd", "Cairns-Blake-Dowd")
@dataclass(frozen=True)
class CBD(PredictorModel):
    """logit q = k₁(t) + k₂(t)(x − x̄) + …, a polynomial in age.

    Parameters
    ----------
    order : int
        The number of terms. Past the second, they are powers of x − x̄ less their means.
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> list(mc.CBD().fit(data).params)
    ['k1', 'k2']
    """

    order: int = 2
    family: FamilyName = "poisson-logit"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("order", self.order, 1, 12)

    def predictor(self, ages: FloatArray) -> Predictor:
        return Predictor(ages, period=age_polynomials(ages, self.order))


@register("m6", "CBD with a cohort effect")
@dataclass(frozen=True)
class M6(PredictorModel):
    """CBD with a cohort effect: logit q = k₁(t) + k₂(t)(x − x̄) + g(t − x).

    Parameters
    ----------
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.
    """

    family: FamilyName = "poisson-logit"

    def predictor(self, ages: FloatArray) -> Predictor:
        cohort = CohortEffect(detrend_degree=1)
        return Predictor(ages, period=age_polynomials(ages, order=2), cohort=cohort)


@register("m7", "quadratic CBD with a cohort effect")
@dataclass(frozen=True)
class M7(PredictorModel):
    """M6 with a quadratic term: k₃(t)((x − x̄)² − σ²), where σ² is the variance of the ages.

    Parameters
    ----------
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.
    """

    family: FamilyName = "poisson-logit"

    def predictor(self, ages: FloatArray) -> Predictor:
        cohort = CohortEffect(detrend_degree=2)
        return Predictor(ages, period=age_polynomials(ages, order=3), cohort=cohort)


@register("plat", "Plat's three period terms and cohort effect")
@dataclass(frozen=True)
class Plat(PredictorModel):
    """log m = a(x) + k₁(t) + k₂(t)(x̄ − x) + k₃(t) max(x̄ − x, 0) + g(t − x).

    Parameters
    ----------
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.
    """

    family: FamilyName = "poisson-log"

    def predictor(self, ages: FloatArray) -> Predictor:
        youth = ages.mean() - ages
        cohort = CohortEffect(detrend_degree=2)
        return Predictor(ages, level=True, period=[1.0, youth, np.maximum(youth, 0)], cohort=cohort)


@register("m8", "CBD with a cohort effect that fades with age")
@dataclass(frozen=True)
class M8(PredictorModel):
    """CBD with a cohort effect that fades with age: + g(t − x)(pivot_age − x).

    Parameters
    ----------
    pivot_age : float, optional
        The age at which the effect vanishes. By default it is the age of highest likelihood within
        25 age ranges of the mean age, and counts as a parameter.
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.
    """

    pivot_age: float | None = None
    family: FamilyName = "poisson-logit"

    def __post_init__(self) -> None:
        super().__post_init__()
        pivot = self.pivot_age
        if pivot is not None and not (isinstance(pivot, Real) and math.isfinite(pivot)):
            raise MortcoreError(f"pivot_age is {pivot!r}. Give an age, or None to estimate it.")

    def predictor(self, ages: FloatArray) -> Predictor:
        assert self.pivot_age is not None
        cohort = CohortEffect(detrend_degree=0, loading=self.pivot_age - ages)
        return Predictor(ages, period=age_polynomials(ages, order=2), cohort=cohort)

    def estimate(self, data: Surface, start: PredictorFit | None) -> PredictorFit:
        if self.pivot_age is not None:
            return super().estimate(data, start)
        model = replace(self, pivot_age=self._best_pivot(data))
        solution = model.solve(data, None)
        estimates = {**solution.estimates, "pivot_age": np.array([model.pivot_age])}
        solution = solution._replace(estimates=estimates, n_params=solution.n_params + 1)
        return solution.as_fit(model, data)

    def _best_pivot(self, data: Surface) -> float:
        """Search by the angle of the loading, so that distant pivots lie on a finite scale."""
        from scipy.optimize import minimize_scalar

        ages = data.midpoints()
        base = CBD().predictor(ages)

        def pivot(angle: float) -> float:
            return float(ages.mean() + np.ptp(ages) / 2 * math.tan(angle))

        def deviance(angle: float) -> float:
            predictor = base.with_cohort(CohortEffect(0, pivot(angle) - ages))
            solution = newton.solve(predictor, self.family, data)
            return deviance_of(solution, self.family, data) if solution.converged else 1e300

        # The profile can have several peaks. The ends are pivots some 25 age ranges away.
        angles = np.linspace(-1.55, 1.55, 16)
        scores = [deviance(angle) for angle in angles]
        best = int(np.argmin(scores))
        bracket = angles[max(best - 1, 0)], angles[min(best + 1, len(angles) - 1)]
        refined = minimize_scalar(deviance, bounds=bracket, options={"xatol": 1e-5})
        return round(pivot(refined.x if refined.fun < scores[best] else angles[best]), 3)
