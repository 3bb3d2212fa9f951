"""P-splines and Whittaker–Henderson smoothing: each chooses a basis and a criterion."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import number, one_of, true_or_false, whole_number
from mortcore.data.surface import Surface
from mortcore.engine.newton import Solution
from mortcore.errors import MortcoreError
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.settings import store_checked
from mortcore.models.penalised.fit import PenalisedFit
from mortcore.smoothing import selection
from mortcore.smoothing.checks import difference_order, pair, penalty_weight, require_single_ages
from mortcore.smoothing.margins import Knots, Margin, consecutive, pointwise
from mortcore.smoothing.solver import Observations, Smoother

_END_OF_HUMP = 30  # below this age log m has lasting bends, which a forecast must not straighten
_YEARS_A_SEGMENT = 5
_MOST_SEGMENTS = 300
_LONGEST_REACH = 200


@dataclass(frozen=True, repr=False, kw_only=True)
class Penalised(Model[PenalisedFit]):
    """A surface with a penalty down the ages and another across the years or cohorts."""

    overdispersion: bool = False
    infant: bool | None = None
    keep_shape: bool | None = None

    fit_type = PenalisedFit
    refits: ClassVar[bool] = False
    """Whether a forecast fits the past again together with the added years."""

    if TYPE_CHECKING:

        @property
        def smoothing(self) -> tuple[float, float] | None: ...

        @property
        def reach(self) -> int: ...

    def __post_init__(self) -> None:
        true_or_false("overdispersion", self.overdispersion)
        for name in ("infant", "keep_shape"):
            if getattr(self, name) is not None:
                true_or_false(name, getattr(self, name))
        store_checked(self, reach=whole_number("reach", self.reach, 0, _LONGEST_REACH))
        if self.smoothing is not None:
            store_checked(self, smoothing=pair("smoothing", self.smoothing, penalty_weight))

    @property
    def order_across(self) -> int:
        """The order of the differences that are penalised across the years or cohorts."""
        return 2

    @abstractmethod
    def smooth_ages(self, ages: FloatArray) -> Margin:
        """The margin of the ages that are smoothed together."""

    @abstractmethod
    def basis_across(self, fitted: IntArray, wanted: IntArray) -> FloatArray:
        """The basis of the `fitted` labels at the `wanted` ones, continued as far as those need."""

    def grid(self, data: Surface) -> tuple[IntArray, IntArray]:
        """The labels across, and how far along them each age's first year lies."""
        return data.columns, np.zeros(len(data.ages), np.int64)

    def margins(self, data: Surface, spare: int = 0) -> tuple[Margin, Margin]:
        """Down and across, with `spare` more functions across than the data need."""
        ages = self.smooth_ages(data.midpoints()[bool(self.infant) :])
        labels = self.grid(data)[0]
        basis = np.pad(self.basis_across(labels, labels), ((0, 0), (0, spare)))
        across = Margin(basis, consecutive(basis.shape[1], self.order_across).differences)
        return ages.after_a_free_point() if self.infant else ages, across

    def places(self, data: Surface) -> tuple[IntArray, IntArray]:
        """The index of the data's cells in the grid."""
        rows, columns = np.ogrid[: data.shape[0], : data.shape[1]]
        return rows, columns + self.grid(data)[1][:, None]

    def smoother(self, data: Surface, spare: int = 0, by_column: bool = False) -> Smoother:
        """The solver for these data."""
        margins = self.margins(data, spare)
        cells = np.zeros((3, *(len(margin.basis) for margin in margins)))
        cells[:, *self.places(data)] = data.cells
        return Smoother(
            margins, Observations.of(*cells), overdispersed=self.overdispersion, by_column=by_column
        )

    @abstractmethod
    def choose(self, smoother: Smoother) -> FloatArray:
        """The best smoothing by the model's criterion."""

    def settled(self, data: Surface) -> Self:
        """With every choice filled in but the smoothing."""
        has_infants = bool(data.ages[0] == 0 and data.age_widths[0] == 1 and len(data.ages) > 1)
        if self.infant and not has_infants:
            raise MortcoreError("infant=True needs age 0 on its own, and older ages. Leave it out.")
        # A given smoothing most likely comes from other software, which does not free age 0.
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
        solution = Solution(estimates, smooth.dimension, smooth.converged, smooth.iterations)
        return solution.as_fit(replace(model, smoothing=smoothing), data)  # type: ignore[call-arg]


@register("pspline", "two-dimensional P-splines")
@dataclass(frozen=True, repr=False)
class PSpline(Penalised):
    """log m is a product of cubic B-splines whose coefficients have small second differences.

    Parameters
    ----------
    segments : int or (int, int), optional
        The number of equal spans between knots, as (age, year). By default, one for five years.
    smoothing : float or (float, float), optional
        The weights λ of the penalties, as (age, year). By default, those of lowest BIC.
    penalty : {"period", "cohort"}
        Whether the splines lie along calendar years or birth years, which needs single ages.
    reach : int
        How many years of a forecast the age penalty acts on.
    overhang : float
        The share of the data's range that the segments add at each end.
    overdispersion : bool
        Whether deaths may vary more than Poisson counts do. `fit.dispersion` is then the deviance
        for each degree of freedom, and at least 1.
    infant : bool, optional
        Whether age 0 is free of its neighbours, so that it cannot pull the age λ to nothing. By
        default it is, if the data have age 0 and the smoothing is to be chosen.
    keep_shape : bool, optional
        Whether a forecast's age penalty acts on the change in log m, and not on log m. By default
        it does if the ages start below 30.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> mc.PSpline().fit(data).model.segments
    (6, 6)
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
        store_checked(self, overhang=number("overhang", self.overhang, 1e-6, 1))
        if self.segments is not None:
            count = partial(whole_number, most=_MOST_SEGMENTS)
            store_checked(self, segments=pair("segments", self.segments, count))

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
class WhittakerHenderson(Penalised):
    """Each cell has its own log m, and the differences between cells are kept small.

    Parameters
    ----------
    order : int or (int, int)
        The order of the differences that are penalised, from 1 to 4, as (age, year).
    smoothing : float or (float, float), optional
        The weights λ of the penalties, as (age, year). By default, those of highest marginal
        likelihood.
    reach : int
        How many years of a forecast the age penalty acts on.
    overdispersion : bool
        Whether deaths may vary more than Poisson counts do. `fit.dispersion` is then the deviance
        for each degree of freedom, and at least 1.
    infant : bool, optional
        Whether age 0 is free of its neighbours, so that it cannot pull the age λ to nothing. By
        default it is, if the data have age 0 and the smoothing is to be chosen.
    keep_shape : bool, optional
        Whether a forecast's age penalty acts on the change in log m, and not on log m. By default
        it does if the ages start below 30.
    """

    order: tuple[int, int] = (2, 2)
    smoothing: tuple[float, float] | None = None
    reach: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        store_checked(self, order=pair("order", self.order, difference_order))

    @property
    def order_across(self) -> int:
        return self.order[1]

    def smooth_ages(self, ages: FloatArray) -> Margin:
        return pointwise(tuple(ages), self.order[0])

    def basis_across(self, fitted: IntArray, wanted: IntArray) -> FloatArray:
        return (wanted[:, None] == np.arange(fitted[0], wanted[-1] + 1)).astype(float)

    def choose(self, smoother: Smoother) -> FloatArray:
        return selection.by_likelihood(smoother)
