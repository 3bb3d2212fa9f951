"""The state-space form of `Improvement`, which its compiled Kalman filter runs on."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.estimation.settings import added_setting
from mortcore.kernels._improvement import Law
from mortcore.projection.age_patterns import age_correlation, age_patterns
from mortcore.projection.gaussian import Driver


@dataclass(frozen=True, repr=False)
class Dynamics:
    """The settings of the improvement model, all of which are saved with a fit.

    The standard deviations of log rates are rounded from a search of the likelihood pooled over
    both sexes of ten countries at ages 50–89 in 1960–1989.
    """

    trend_half_life: float = 5
    cohort_half_life: float = 25
    cohort_step: float = 0.016
    _: KW_ONLY
    level_step: float = added_setting(0.012, formerly=0.012)
    """The yearly innovation in the levels, which lasts and is smooth over age."""
    single_age: float = added_setting(0.005, formerly=0.005)
    """Both the lasting innovation and the passing noise of one age alone."""
    passing_shock: float = added_setting(0.02, formerly=0.02)
    """The noise that lasts for one year and is smooth over age, as from a hard winter."""
    trend: float = added_setting(0.01, formerly=0.01)
    """The recent trend's departure from the long-run improvement."""
    single_cohort: float = added_setting(0.018, formerly=0.018)
    """The effect of one year of birth alone, beside the cohorts' random walk."""
    age_scale: float = added_setting(20, formerly=20)
    """How far over age levels and long-run rates correlate. Noise and trends reach twice as far."""
    long_run: float = added_setting(0.015, formerly=0.015)
    """What is believed of the long-run yearly improvement before any data are seen."""
    long_run_doubt: float = added_setting(0.006, formerly=0.006)
    """The standard deviation of that belief."""
    infant_pace: float = added_setting(1.0, formerly=1.0)
    """How many times `long_run` is believed at birth. The factor falls to one at `settled_age`."""
    settled_age: float = added_setting(50, formerly=50)


class StateSpace:
    """One year's law of motion, for given ages and settings.

    The state holds each age's level, each age's cohort effect, the random walk that new cohorts
    start from, the recent trend's and the long-run rate's scores on smooth patterns, and a one.
    """

    def __init__(self, ages: FloatArray, settings: Dynamics, *, with_cohorts: bool) -> None:
        cohort_step = settings.cohort_step if with_cohorts else 0.0
        count = len(ages)
        near, far = (
            age_patterns(ages, settings.age_scale),
            age_patterns(ages, 2 * settings.age_scale),
        )
        self._level, self._cohort, self._walk = slice(count), slice(count, 2 * count), 2 * count
        self._trends = len(far)
        self._trend = slice(self._walk + 1, self._walk + 1 + len(far))
        self._slopes = slice(self._walk + 1, None)
        self._persistence = 0.5 ** (1 / settings.trend_half_life)
        self._fading = 0.5 ** (1 / settings.cohort_half_life)
        pace = np.interp(ages, [0, settings.settled_age], [settings.infant_pace, 1])
        self._slope_loadings = slope_loadings = np.vstack(
            [settings.trend * far, settings.long_run_doubt * near, -settings.long_run * pace]
        )
        size = self._walk + 1 + len(slope_loadings)

        single_ages = settings.single_age * np.eye(count)
        self._passing = np.vstack([settings.passing_shock * far, single_ages])
        self._level_steps = np.vstack([settings.level_step * near, single_ages])
        self._trend_step = np.sqrt(1 - self._persistence**2)
        self._cohort_steps = (cohort_step, settings.single_cohort) if cohort_step else (0.0, 0.0)
        noise = np.zeros((size, size))
        noise[self._level, self._level] = self._level_steps.T @ self._level_steps
        noise[self._trend, self._trend] = self._trend_step**2 * np.eye(len(far))
        noise[np.ix_([count, self._walk], [count, self._walk])] = cohort_step**2
        noise[count, count] += self._cohort_steps[1] ** 2
        passing = self._passing.T @ self._passing
        self.law = Law(slope_loadings, len(far), self._persistence, self._fading, noise, passing)

        # The prior has a vague, smooth age curve, and cohort effects as the walk would leave them.
        self.first_state = np.zeros(size)
        self.first_state[self._level], self.first_state[-1] = 0.08 * ages - 9, 1
        self.first_covariance = first = np.eye(size)
        first[-1, -1] = 0
        first[self._level, self._level] = 9 * age_correlation(np.log1p(ages), 2)
        first[self._level, self._level] += 0.1**2 * np.eye(count)
        cohorts = self._cohort_response(count)[::-1] * self._fading ** np.arange(count)[:, None]
        cohorts = np.vstack([cohorts, np.tile([cohort_step, 0], count)])
        first[count : self._walk + 1, count : self._walk + 1] = cohorts @ cohorts.T

    def _cohort_response(self, cohorts: int) -> FloatArray:
        """How successive cohorts respond to two normals each: the walk's step, and their own."""
        step, own = self._cohort_steps
        return np.dstack([step * np.tri(cohorts), own * np.eye(cohorts)]).reshape(cohorts, -1)

    def log_rates(self, states: FloatArray) -> FloatArray:
        """The log rates of states in columns, without the passing noise."""
        return states[self._level] + states[self._cohort]

    def params(self, state: FloatArray) -> dict[str, FloatArray]:
        """A state's parts by age, with improvements as yearly falls in the log rate."""
        improvements = -self._slope_loadings.T * state[self._slopes]
        return {
            "level": state[self._level],
            "cohort_effect": state[self._cohort],
            "recent_trend": improvements[:, : self._trends].sum(axis=1),
            "long_run": improvements[:, self._trends :].sum(axis=1),
        }

    def drivers(self, covariance: FloatArray, horizon: int) -> tuple[Driver, ...]:
        """All that is uncertain in the next `horizon` years, starting with the present state."""
        variances, vectors = np.linalg.eigh(covariance)
        roots = vectors * np.sqrt(np.maximum(variances, 0))
        present = self.law.path(np.ascontiguousarray(roots.T), horizon)
        lags = np.maximum(np.arange(horizon)[:, None] - np.arange(horizon), 0)
        trend = self._trend_step * (1 - self._persistence**lags) / (1 - self._persistence)
        count = self._cohort.start
        drivers = (
            Driver(present, np.ones((horizon, 1)), "drift"),
            Driver(self._passing, np.eye(horizon)),
            Driver(self._level_steps, np.tri(horizon)),
            Driver(self._slope_loadings[: self._trends], trend),
        )
        if not any(self._cohort_steps):
            return drivers
        newcomers = np.pad(self._cohort_response(horizon), ((count - 1, 0), (0, 0)))
        rows = np.arange(count)
        return (*drivers, Driver(self._fading ** rows[None], newcomers, shifts=count - 1 - rows))
