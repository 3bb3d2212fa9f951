"""P-splines and Whittaker–Henderson smoothing: each chooses a basis and a criterion."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import one_of, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.registry import register
from mortcore.models.penalised.fit import PenalisedFit
from mortcore.models.penalised.settings import Penalised
from mortcore.smoothing import selection
from mortcore.smoothing.checks import difference_order, number, pair, require_single_ages
from mortcore.smoothing.margins import Knots, Margin, pointwise
from mortcore.smoothing.solver import Smoother

_END_OF_HUMP = 30  # below this age, the bends of log m are real and last
_YEARS_A_SEGMENT = 5
_MOST_SEGMENTS = 300


@dataclass(frozen=True, repr=False)
class _SmoothSurface(Penalised[PenalisedFit]):
    fit_type = PenalisedFit

    @abstractmethod
    def choose(self, smoother: Smoother) -> FloatArray:
        """The best smoothing by the model's criterion."""

    def settled(self, data: Surface) -> Self:
        """With every choice filled in but the smoothing."""
        has_infants = bool(data.ages[0] == 0 and data.age_widths[0] == 1 and len(data.ages) > 1)
        if self.infant and not has_infants:
            raise MortcoreError("infant=True needs age 0 on its own, and older ages. Leave it out.")
        # Given smoothing comes from a plain surface more often than not, as in other software.
        infant = has_infants and self.smoothing is None if self.infant is None else self.infant
        keep_shape = data.ages[0] < _END_OF_HUMP if self.keep_shape is None else self.keep_shape
        return replace(self, infant=bool(infant), keep_shape=bool(keep_shape))

    def estimate(self, data: Surface, start: Any) -> PenalisedFit:
        model = self.settled(data)
        smoother = model.smoother(data)
        smoothing = self.choose(smoother) if self.smoothing is None else np.array(self.smoothing)
        smooth = smoother.fit(smoothing)
        estimates = {
            "coefficients": smooth.coefficients,
            "variances": smooth.variances[model.places(data)],
            "dispersion": np.array([smooth.dispersion]),
        }
        return PenalisedFit(
            replace(model, smoothing=smoothing),  # type: ignore[call-arg]
            data,
            estimates,
            n_params=smooth.dimension,
            converged=smooth.converged,
            iterations=smooth.iterations,
        )


@register("pspline", "two-dimensional P-splines")
@dataclass(frozen=True, repr=False)
class PSpline(_SmoothSurface):
    """log m is a product of cubic B-splines whose coefficients have small second differences.

    `segments` and `smoothing` are pairs (age, year); `None` gives a knot every five years, and the
    lowest BIC. `penalty="cohort"` lays the splines along birth years in place of calendar years.
    The segments span the data and an `overhang`, as a share of their range, at each end.
    `overdispersion` lets deaths vary more than Poisson counts do. `infant` frees age 0 from its
    neighbours; `None` does so if the smoothing is to be chosen.

    A forecast extends the splines. The age penalty acts on its first `reach` years: on the rates,
    or with `keep_shape` on their change. `None` keeps the shape if the ages start below 30.
    """

    segments: tuple[int, int] | None = None
    smoothing: tuple[float, float] | None = None
    penalty: Literal["period", "cohort"] = "period"
    reach: int = 30
    overhang: float = 0.01

    refits = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("penalty", self.penalty, ("period", "cohort"))
        self.__dict__["overhang"] = number("overhang", self.overhang, 1e-6, 1)
        if self.segments is not None:
            self.__dict__["segments"] = pair(
                "segments", self.segments, lambda name, n: whole_number(name, n, 1, _MOST_SEGMENTS)
            )

    def settled(self, data: Surface) -> Self:
        model = super().settled(data)
        widths = data.age_widths[bool(model.infant) :]
        if min(len(widths), len(data.columns)) < 3:
            raise MortcoreError(
                f"P-splines need three ages and three years, but there are {data.describe()}. "
                "Use more, or graduate() for a single year."
            )
        if self.penalty == "cohort":
            require_single_ages(data, 'penalty="cohort"')
        lengths = int(widths.sum()), len(self.grid(data)[0])
        usual = (min(max(length // _YEARS_A_SEGMENT, 1), _MOST_SEGMENTS) for length in lengths)
        return replace(model, segments=self.segments or tuple(usual))  # type: ignore[arg-type]

    def grid(self, data: Surface) -> tuple[IntArray, IntArray]:
        if self.penalty == "cohort":
            return data.cohorts, data.diagonal_shifts()
        return super().grid(data)

    def smooth_ages(self, ages: FloatArray) -> Margin:
        assert self.segments is not None
        return Knots.over(ages, self.segments[0], self.overhang).margin(ages)

    def basis_across(self, fitted: IntArray, wanted: IntArray) -> FloatArray:
        assert self.segments is not None
        return (
            Knots.over(fitted, self.segments[1], self.overhang).reaching(wanted[-1]).basis(wanted)
        )

    def choose(self, smoother: Smoother) -> FloatArray:
        return selection.by_bic(smoother)


@register("wh", "Whittaker-Henderson smoothing in two dimensions")
@dataclass(frozen=True, repr=False)
class WhittakerHenderson(_SmoothSurface):
    """Each cell has its own log m, and their differences of this `order` are kept small.

    `order` and `smoothing` are pairs (age, year); `None` takes the highest marginal likelihood.
    The other settings are those of `PSpline`. A forecast extends the table, and holds the past.
    """

    order: tuple[int, int] = (2, 2)
    smoothing: tuple[float, float] | None = None
    reach: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__["order"] = pair("order", self.order, difference_order)

    @property
    def order_across(self) -> int:
        return self.order[1]

    def smooth_ages(self, ages: FloatArray) -> Margin:
        return pointwise(tuple(ages), self.order[0])

    def basis_across(self, fitted: IntArray, wanted: IntArray) -> FloatArray:
        return (wanted[:, None] == np.arange(fitted[0], wanted[-1] + 1)).astype(float)

    def choose(self, smoother: Smoother) -> FloatArray:
        return selection.by_likelihood(smoother)
