"""What the smooth surfaces share: their settings, and the grid that the penalties act on."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import true_or_false, whole_number
from mortcore.data.surface import Surface
from mortcore.estimation.model import FitT, Model
from mortcore.smoothing.checks import pair, penalty_weight
from mortcore.smoothing.margins import Margin, consecutive
from mortcore.smoothing.solver import Observations, Smoother

_LONGEST_REACH = 200


@dataclass(frozen=True, repr=False, kw_only=True)
class Penalised(Model[FitT]):
    """A surface with a penalty down the ages and another across the years or cohorts."""

    overdispersion: bool = False
    infant: bool | None = None
    keep_shape: bool | None = None

    refits: ClassVar[bool] = False
    """Whether the fitted coefficients may move to suit their extension."""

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
        settings = self.__dict__  # stored as plain numbers, so that they hash and save
        settings["reach"] = whole_number("reach", self.reach, 0, _LONGEST_REACH)
        if self.smoothing is not None:
            settings["smoothing"] = pair("smoothing", self.smoothing, penalty_weight)

    @property
    def order_across(self) -> int:
        """That of the differences across."""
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
