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


class Shock(NamedTuple):
    """A `Driver` that is not yet tied to ages."""

    mixing: FloatArray
    """(independent indices, indices): how each independent index moves the real ones."""
    response: FloatArray
    source: Source


class IndexForecast(NamedTuple):
    """The distribution of some indices from just after their last known value."""

    mean: FloatArray
    """(indices, gap + horizon)."""
    shocks: tuple[Shock, ...]
    gap: int
    """How many steps at the end of the series had no value, and are forecast too."""

    def joined(self, series: FloatArray) -> FloatArray:
        """`series` continued by the mean."""
        return np.concatenate([series[:, : series.shape[1] - self.gap], self.mean], axis=1)

    def period_drivers(self, loadings: FloatArray) -> tuple[Driver, ...]:
        """Drivers for period indices with `loadings` of shape (indices, ages)."""
        return tuple(
            Driver(mixing @ loadings, response[self.gap :], source)
            for mixing, response, source in self.shocks
        )

    def cohort_drivers(self, loadings: FloatArray, shifts: IntArray) -> tuple[Driver, ...]:
        """Drivers for cohort indices whose series ends with the data's youngest cohort."""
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
        """Forecast the rows of `series`, in which NaN marks a step without a value.

        `lookback` counts steps back from the last known value.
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
        mean, shocks = self._continue(series[:, first : last + 1].copy(), gap + horizon)
        return IndexForecast(mean, shocks, gap)

    @property
    @abstractmethod
    def _least_values(self) -> int: ...

    @abstractmethod
    def _continue(self, series: FloatArray, steps: int) -> tuple[FloatArray, tuple[Shock, ...]]:
        """The mean and shocks of the `steps` after a series whose two ends are known."""


@lru_cache(maxsize=16)
def walk_responses(steps: int) -> tuple[FloatArray, FloatArray]:
    """How a random walk responds to its yearly shocks, and to an error in its drift."""
    responses = np.tri(steps), np.arange(1.0, steps + 1)[:, None]
    for response in responses:
        response.setflags(write=False)
    return responses


@dataclass(frozen=True)
class RandomWalk(IndexModel):
    """A multivariate random walk with drift: the default for period indices."""

    _least_values = 3

    def _continue(self, series: FloatArray, steps: int) -> tuple[FloatArray, tuple[Shock, ...]]:
        mean, mixing = _series.random_walk(series, steps)
        accumulation, trend = walk_responses(steps)
        drift_mixing = mixing * (series.shape[1] - 1) ** -0.5
        return mean, (Shock(mixing, accumulation, "process"), Shock(drift_mixing, trend, "drift"))


@dataclass(frozen=True)
class ARIMA(IndexModel):
    """ARIMA(p, d, q) by exact likelihood, for each index on its own.

    `drift` adds a constant to the d-th differences. The default, ARIMA(1, 1, 0) with drift, is
    the default for cohort effects and is compiled; other orders use statsmodels.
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

    def _continue(self, series: FloatArray, steps: int) -> tuple[FloatArray, tuple[Shock, ...]]:
        mean = np.empty((len(series), steps))
        shocks = []
        for row, selector in enumerate(np.eye(len(series))[:, None]):
            if (self.p, self.d, self.q, self.drift) == (1, 1, 0, True):
                mean[row], response, trend = _series.arima_110(series[row : row + 1], steps)
            else:
                mean[row], response, trend = self._by_statsmodels(series[row], steps)
            shocks += [Shock(selector, response, "process"), Shock(selector, trend, "drift")]
        return mean, tuple(shocks)

    def _by_statsmodels(
        self, values: FloatArray, steps: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        from scipy.linalg import toeplitz
        from statsmodels.tsa.arima.model import ARIMA as StateSpaceARIMA

        # Its optimiser and its diffuse start both assume changes of about one.
        scale = float(np.std(np.diff(values[np.isfinite(values)]))) or 1.0
        level = values[-1] if self.d or self.drift else 0.0
        trend = [0] * self.d + [1] if self.drift else "n"
        model = StateSpaceARIMA(
            (values - level) / scale, order=(self.p, self.d, self.q), trend=trend
        )
        with warnings.catch_warnings():  # of starting values that it then replaces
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
