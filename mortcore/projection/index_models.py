"""Time-series models for period and cohort indices."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import true_or_false, whole_number
from mortcore._notes import warn
from mortcore.errors import MortcoreError, Note
from mortcore.kernels import _series
from mortcore.projection.gaussian import Driver, Source


class Innovations(NamedTuple):
    """The random terms of some indices: a `Driver` that is not yet tied to ages."""

    mixing: FloatArray
    """(independent indices, indices): how each independent index moves the real ones."""
    response: FloatArray
    source: Source


class IndexForecast(NamedTuple):
    """The distribution of some indices from just after their last known value.

    Parameters
    ----------
    mean : numpy.ndarray
        (indices, gap + horizon).
    shocks : tuple
        The innovations, each with a `mixing` of independent indices into the real ones, and the
        `response` and `source` of a `Driver`.
    gap : int
        How many steps at the end of the series had no value, and are forecast too.
    """

    mean: FloatArray
    shocks: tuple[Innovations, ...]
    gap: int

    def joined(self, series: FloatArray) -> FloatArray:
        """Continue a series by the mean.

        Parameters
        ----------
        series : numpy.ndarray
            The (indices, steps) that were projected.

        Returns
        -------
        numpy.ndarray
            (indices, steps + horizon).
        """
        return np.concatenate([series[:, : series.shape[1] - self.gap], self.mean], axis=1)

    def period_drivers(self, loadings: FloatArray) -> tuple[Driver, ...]:
        """Tie period indices to ages.

        Parameters
        ----------
        loadings : numpy.ndarray
            What each index adds to the predictor, as (indices, ages).

        Returns
        -------
        tuple of Driver
            For a `Projection`.
        """
        return tuple(
            Driver(mixing @ loadings, response[self.gap :], source)
            for mixing, response, source in self.shocks
        )

    def cohort_drivers(self, loadings: FloatArray, shifts: IntArray) -> tuple[Driver, ...]:
        """Tie cohort indices, whose series ends with the data's youngest cohort, to ages.

        Parameters
        ----------
        loadings : numpy.ndarray
            What each index adds to the predictor, as (indices, ages).
        shifts : numpy.ndarray
            ``ages[-1] - ages``.

        Returns
        -------
        tuple of Driver
            For a `Projection`.
        """
        estimated = int(shifts[0]) - self.gap  # cohorts in the forecast that need no projecting
        drivers = []
        for mixing, response, source in self.shocks:
            steps = np.zeros((estimated + len(response), response.shape[1]))
            steps[max(estimated, 0) :] = response[max(-estimated, 0) :]
            drivers.append(Driver(mixing @ loadings, steps, source, shifts))
        return tuple(drivers)


class IndexModel(ABC):
    """A law for projecting indices."""

    def project(
        self, series: FloatArray, horizon: int, lookback: int | None = None, unit: str = "years"
    ) -> IndexForecast:
        """Estimate the law on some indices, and forecast them.

        Parameters
        ----------
        series : numpy.ndarray
            (indices, steps). NaN marks a step without a value.
        horizon : int
            The number of steps after the series.
        lookback : int, optional
            Estimate on this many steps, counted back from the last known value.
        unit : str, default "years"
            What a step is called in errors.

        Returns
        -------
        IndexForecast
            Their mean and innovations.
        """
        series = np.ascontiguousarray(series, dtype=float)
        first, last, known = _series.known_range(series, lookback or series.shape[1])
        if known < self._least_values:
            window = f" among the last {lookback}" if lookback else ""
            raise MortcoreError(
                f"{self} needs estimates for at least {self._least_values} {unit}, but there "
                f"are {known}{window}. Use more {unit} or a simpler index model."
            )
        gap = series.shape[1] - 1 - last
        mean, innovations = self._continue(series[:, first : last + 1].copy(), gap + horizon)
        return IndexForecast(mean, innovations, gap)

    @property
    @abstractmethod
    def _least_values(self) -> int:
        """The fewest known values that the law can be estimated on."""

    @abstractmethod
    def _continue(
        self, series: FloatArray, steps: int
    ) -> tuple[FloatArray, tuple[Innovations, ...]]:
        """The mean and innovations of the `steps` after a series whose two ends are known."""


@lru_cache(maxsize=16)
def walk_responses(steps: int) -> tuple[FloatArray, FloatArray]:
    """How a random walk responds to its yearly innovations, and to an error in its drift."""
    responses = np.tri(steps), np.arange(1.0, steps + 1)[:, None]
    for response in responses:
        response.setflags(write=False)
    return responses


@dataclass(frozen=True)
class RandomWalk(IndexModel):
    """A multivariate random walk with drift: the default for period indices."""

    _least_values = 3

    def _continue(
        self, series: FloatArray, steps: int
    ) -> tuple[FloatArray, tuple[Innovations, ...]]:
        mean, mixing = _series.random_walk(series, steps)
        accumulation, trend = walk_responses(steps)
        drift_mixing = mixing * (series.shape[1] - 1) ** -0.5
        return mean, (
            Innovations(mixing, accumulation, "process"),
            Innovations(drift_mixing, trend, "drift"),
        )


@dataclass(frozen=True)
class ARIMA(IndexModel):
    """ARIMA(p, d, q) by exact likelihood, for each index on its own.

    ARIMA(1, 1, 0) with drift is the default for cohort effects, and is compiled. Other orders
    use statsmodels, and are far slower.

    Parameters
    ----------
    p : int, default 1
        The autoregressive order.
    d : int, default 1
        How many times the index is differenced.
    q : int, default 0
        The order of the moving average.
    drift : bool, default True
        Whether the d-th differences have a constant.
    """

    p: int = 1
    d: int = 1
    q: int = 0
    drift: bool = True

    def __post_init__(self) -> None:
        for name, most in (("p", 12), ("d", 2), ("q", 12)):
            whole_number(f"ARIMA's {name}", getattr(self, name), 0, most)
        true_or_false("ARIMA's drift", self.drift)

    @property
    def _least_values(self) -> int:
        return self.p + self.d + self.q + self.drift + 2

    def _continue(
        self, series: FloatArray, steps: int
    ) -> tuple[FloatArray, tuple[Innovations, ...]]:
        mean = np.empty((len(series), steps))
        innovations = []
        for row, selector in enumerate(np.eye(len(series))[:, None]):
            if (self.p, self.d, self.q, self.drift) == (1, 1, 0, True):
                mean[row], response, trend = _series.arima_110(series[row : row + 1], steps)
            else:
                mean[row], response, trend = self._by_statsmodels(series[row], steps)
            innovations += [
                Innovations(selector, response, "process"),
                Innovations(selector, trend, "drift"),
            ]
        return mean, tuple(innovations)

    def _by_statsmodels(
        self, values: FloatArray, steps: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean, the response to innovations, and the response to an error in the drift."""
        from scipy.linalg import toeplitz
        from statsmodels.tsa.arima.model import ARIMA as StateSpaceARIMA

        # Its optimiser and its diffuse start both assume changes of about one.
        scale = float(np.std(np.diff(values[np.isfinite(values)]))) or 1.0
        level = values[-1] if self.d or self.drift else 0.0
        trend = [0] * self.d + [1] if self.drift else "n"
        model = StateSpaceARIMA(
            (values - level) / scale, order=(self.p, self.d, self.q), trend=trend
        )
        with warnings.catch_warnings():  # statsmodels warns of starting values that it replaces
            warnings.filterwarnings("ignore", ".*starting (MA|autoregressive|parameters)")
            result = model.fit(
                method_kwargs={"maxiter": 500, "warn_convergence": False}, cov_type="oim"
            )
        if not result.mle_retvals["converged"]:
            text = f"{self} did not converge on this index."
            warn(Note("index-not-converged", text, "Try a lower order."))
        mean = result.forecast(steps)
        impulse = result.impulse_responses(steps)[:steps] * np.sqrt(result.params[-1])
        drift_effect = np.zeros(steps)
        if self.drift:  # the forecast is linear in the constant
            moved = result.params.copy()
            moved[0] += result.bse[0]
            drift_effect = model.filter(moved, cov_type="none").forecast(steps) - mean
        response = np.tril(toeplitz(impulse))
        return level + scale * mean, scale * response, scale * drift_effect[:, None]
