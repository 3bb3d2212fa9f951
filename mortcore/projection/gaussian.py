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

    Parameters
    ----------
    loadings : numpy.ndarray
        (indices, ages), or (indices, ages, horizon) where they change with the year.
    response : numpy.ndarray
        (steps, normals): what each standard normal adds to an index at each step.
    source : {"process", "drift", "parameter"}, default "process"
        The kind of uncertainty. ``drift_uncertainty=False`` drops the drivers of "drift".
    shifts : numpy.ndarray, optional
        None for period indices, and ``ages[-1] - ages`` for cohort indices.
    identity : str, optional
        With the seed, this keys the normals, so forecasts share the drivers of one identity.
        None suits a lone forecast, whose drivers are told apart by their source and order.
    """

    loadings: FloatArray
    response: FloatArray
    source: Source = "process"
    shifts: IntArray | None = None
    identity: str | None = None

    def variance(self, horizon: int) -> FloatArray:
        """What this driver adds to the predictor's variance.

        Parameters
        ----------
        horizon : int
            The number of projected years.

        Returns
        -------
        numpy.ndarray
            (ages, horizon).
        """
        by_step = np.einsum("sn,sn->s", self.response, self.response)
        by_age = np.einsum("j...,j...->...", self.loadings, self.loadings)
        if self.shifts is not None:
            by_step = by_step[self.shifts[:, None] + np.arange(horizon)]
        return (by_age[:, None] if by_age.ndim == 1 else by_age) * by_step


class IndexSeries(NamedTuple):
    """An index's fitted values followed by its forecast, on one scale.

    Parameters
    ----------
    first : int
        The year or cohort of the first value.
    values : numpy.ndarray
        One for each year or cohort. NaN marks a gap.
    axis : {"year", "cohort"}, default "year"
        What the index runs over.
    """

    first: int
    values: FloatArray
    axis: Literal["year", "cohort"] = "year"


class Projection(NamedTuple):
    """The distribution of the predictor in the years after the data.

    Parameters
    ----------
    link : {"log", "logit"}
        Whether the predictor is log m or logit q.
    centre : numpy.ndarray
        The predictor's mean, as (ages, horizon).
    drivers : tuple of Driver
        Its independent sources of uncertainty.
    indices : mapping of str to IndexSeries
        The time indices, for `Forecast.indices` and plots.
    has_interval : bool, default True
        False for a single path.
    close_from : int, optional
        The age from which a life table is to be closed by a curve, in place of these rates.
    """

    link: Link
    centre: FloatArray
    drivers: tuple[Driver, ...]
    indices: Mapping[str, IndexSeries]
    has_interval: bool = True
    close_from: int | None = None

    @classmethod
    def single_path(cls, link: Link, centre: FloatArray) -> Self:
        """An assumption, such as a scale, which says nothing of its own uncertainty.

        Parameters
        ----------
        link : {"log", "logit"}
            Whether the predictor is log m or logit q.
        centre : numpy.ndarray
            The predictor, as (ages, horizon).

        Returns
        -------
        Projection
            One with no interval and no scenarios.
        """
        return cls(link, centre, (), {}, has_interval=False)

    @property
    def variants(self) -> Sequence[Self]:
        """The equally likely projections that paths are drawn from: this one alone."""
        return (self,)

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        """The central interval of each cell's rate.

        Parameters
        ----------
        level : float
            The chance that the interval covers.

        Returns
        -------
        lower, upper : numpy.ndarray
            Rates m, as (ages, horizon). They are NaN for a single path.
        """
        reach = NormalDist().inv_cdf((1 + level) / 2) if self.has_interval else np.nan
        spread = reach * np.sqrt(self.variance())
        return to_rates(self.link, self.centre - spread), to_rates(self.link, self.centre + spread)

    def variance(self) -> FloatArray:
        """The predictor's variance.

        Returns
        -------
        numpy.ndarray
            (ages, horizon).
        """
        total = np.zeros(self.centre.shape)
        for driver in self.drivers:
            total += driver.variance(self.centre.shape[1])
        return total
