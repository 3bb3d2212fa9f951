"""The one form that every model's forecast takes: a centre plus Gaussian drivers, on a link scale.

Intervals, scenarios and backtest scores are all derived from it, so they cannot disagree.
"""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple, Self

import numpy as np

from mortcore._arrays import FloatArray, IntArray

Link = Literal["log", "logit"]
Source = Literal["process", "drift", "parameter"]


def to_rates(link: Link, predictor: FloatArray) -> FloatArray:
    """Central rates m from log m, or from logit q with q = 1 − exp(−m)."""
    with np.errstate(over="ignore"):
        grown = np.exp(predictor)
    return grown if link == "log" else np.where(predictor > 40, predictor, np.log1p(grown))


def from_rates(link: Link, rates: FloatArray) -> FloatArray:
    """The inverse of `to_rates`; a zero rate gives minus infinity."""
    with np.errstate(divide="ignore"):
        return np.log(rates) if link == "log" else rates + np.log(-np.expm1(-rates))


class Driver(NamedTuple):
    """Independent random indices that follow one law, and how each moves the predictor.

    Index j takes the path `z[j] = response @ standard normals`, with its own normals, and adds
    `loadings[j, x] * z[j, h + shifts[x]]` to the cell of row x, h years after the first.
    Correlated indices are made independent by folding a Cholesky factor into the loadings.
    """

    loadings: FloatArray
    """(indices, ages), or (indices, ages, horizon) where they change with the year."""
    response: FloatArray
    """(steps, normals)."""
    source: Source = "process"
    shifts: IntArray | None = None
    """`None` for period indices; `ages[-1] - ages` for cohort indices."""
    identity: str | None = None
    """With the seed, this keys the normals: forecasts share the drivers of one identity.

    `None` suits a lone forecast, whose drivers are told apart by their source and order.
    """

    def variance(self, horizon: int) -> FloatArray:
        """What this driver adds to the predictor's variance, as (ages, horizon)."""
        by_step = np.einsum("sn,sn->s", self.response, self.response)
        by_age = np.einsum("j...,j...->...", self.loadings, self.loadings)
        if self.shifts is not None:
            by_step = by_step[self.shifts[:, None] + np.arange(horizon)]
        return (by_age[:, None] if by_age.ndim == 1 else by_age) * by_step


class IndexSeries(NamedTuple):
    """An index's fitted values followed by its forecast, on one scale. NaN marks a gap."""

    first: int
    values: FloatArray
    axis: Literal["year", "cohort"] = "year"


class Projection(NamedTuple):
    """The distribution of the predictor in the years after the data."""

    link: Link
    centre: FloatArray
    """(ages, horizon)."""
    drivers: tuple[Driver, ...]
    indices: Mapping[str, IndexSeries]
    has_interval: bool = True
    close_from: int | None = None
    """The age from which a life table is to be closed by a curve, in place of these rates."""

    @classmethod
    def single_path(cls, link: Link, centre: FloatArray) -> Self:
        """An assumption, such as a scale, which says nothing of its own uncertainty."""
        return cls(link, centre, (), {}, has_interval=False)

    @property
    def variants(self) -> Sequence[Self]:
        """The equally likely projections that paths are drawn from: this one alone."""
        return (self,)

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        """The lower and upper rates of a central interval; NaN for a single path."""
        reach = NormalDist().inv_cdf((1 + level) / 2) if self.has_interval else np.nan
        spread = reach * np.sqrt(self.variance())
        return to_rates(self.link, self.centre - spread), to_rates(self.link, self.centre + spread)

    def variance(self) -> FloatArray:
        """The predictor's variance, as (ages, horizon)."""
        total = np.zeros(self.centre.shape)
        for driver in self.drivers:
            total += driver.variance(self.centre.shape[1])
        return total
