"""The state-space form of `Improvement`, and the steps of its Kalman filter."""

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.projection.age_patterns import age_correlation, age_patterns
from mortcore.projection.gaussian import Driver

# Standard deviations of log rates, rounded from a search of the likelihood pooled over both sexes
# of ten countries at ages 50–89 in 1960–1989.
_LEVEL_STEP = 0.012
_SINGLE_AGE = 0.005  # both the lasting step and the passing shock of one age alone
_PASSING_SHOCK = 0.02
_TREND = 0.01
_SINGLE_COHORT = 0.018
_AGE_SCALE = 20  # of the levels and the long-run rates; shocks and trends reach twice as far
# What is believed of the long-run yearly improvement before any data are seen.
_LONG_RUN, _LONG_RUN_DOUBT = 0.015, 0.006

_MOST_PASSES = 30
_NEARLY_LINEAR = 0.25  # the largest move of a log rate that one linear update is trusted with


class StateSpace:
    """One year's law of motion, for given ages and settings.

    The state holds each age's level, each age's cohort effect, the random walk that new cohorts
    start from, the recent trend's and the long-run rate's scores on smooth patterns, and a one.
    A `cohort_step` of zero leaves cohorts out.
    """

    def __init__(
        self,
        ages: FloatArray,
        trend_half_life: float,
        cohort_half_life: float,
        cohort_step: float,
    ) -> None:
        count = len(ages)
        near, far = age_patterns(ages, _AGE_SCALE), age_patterns(ages, 2 * _AGE_SCALE)
        self._level, self._cohort, self._walk = slice(count), slice(count, 2 * count), 2 * count
        self._trends = len(far)
        self._trend = slice(self._walk + 1, self._walk + 1 + len(far))
        self._slopes = slice(self._walk + 1, None)
        self._persistence = 0.5 ** (1 / trend_half_life)
        self._fading = 0.5 ** (1 / cohort_half_life)
        self._slope_loadings = np.vstack(
            [_TREND * far, _LONG_RUN_DOUBT * near, np.full(count, -_LONG_RUN)]
        ).T
        size = self._walk + 1 + self._slope_loadings.shape[1]

        single_ages = _SINGLE_AGE * np.eye(count)
        self._shocks = np.vstack([_PASSING_SHOCK * far, single_ages])
        self._shock_covariance = self._shocks.T @ self._shocks
        self._level_steps = np.vstack([_LEVEL_STEP * near, single_ages])
        self._trend_step = np.sqrt(1 - self._persistence**2)
        self._cohort_steps = (cohort_step, _SINGLE_COHORT) if cohort_step else (0.0, 0.0)
        self._noise = noise = np.zeros((size, size))
        noise[self._level, self._level] = self._level_steps.T @ self._level_steps
        noise[self._trend, self._trend] = self._trend_step**2 * np.eye(len(far))
        noise[np.ix_([count, self._walk], [count, self._walk])] = cohort_step**2
        noise[count, count] += self._cohort_steps[1] ** 2

        # Before the data: a vague, smooth age curve, and the cohorts that the walk would have left.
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

    def log_rates(self, state: FloatArray) -> FloatArray:
        """The log rates of a state, or of states in columns, without the passing shock."""
        return state[self._level] + state[self._cohort]

    def components(self, state: FloatArray) -> dict[str, FloatArray]:
        """A state's parts by age, with improvements as yearly falls in the log rate."""
        improvements = -self._slope_loadings * state[self._slopes]
        return {
            "level": state[self._level],
            "cohort_effect": state[self._cohort],
            "recent_trend": improvements[:, : self._trends].sum(axis=1),
            "long_run": improvements[:, self._trends :].sum(axis=1),
        }

    def advance(self, state: FloatArray) -> FloatArray:
        """What a state, or states in columns, are expected to be a year later."""
        moved, youngest = state.copy(), self._cohort.start
        moved[self._level] += self._slope_loadings @ state[self._slopes]
        moved[youngest] = state[self._walk]
        moved[youngest + 1 : self._walk] = self._fading * state[youngest : self._walk - 1]
        moved[self._trend] *= self._persistence
        return moved

    def spread(self, covariance: FloatArray) -> FloatArray:
        """The state's covariance a year later."""
        return self.advance(self.advance(covariance).T) + self._noise

    def update(
        self, state: FloatArray, covariance: FloatArray, deaths: FloatArray, exposures: FloatArray
    ) -> tuple[FloatArray, FloatArray, float]:
        """Learn from a year's Poisson deaths. Also return the parameters that this spends."""
        with_rates = self.log_rates(covariance)
        of_rates = self.log_rates(with_rates.T)
        prior, whole = self.log_rates(state), of_rates + self._shock_covariance
        move = np.zeros(len(prior))
        for _ in range(_MOST_PASSES):
            expected = exposures * np.exp(prior + move)
            # A secant in place of Newton's tangent keeps the Poisson score, so zero deaths cause
            # no bias, yet lands on the observed rate in one step where deaths are many.
            information = _logarithmic_mean(deaths + 0.5, expected + 0.5)
            residual = move + (deaths - expected) / information
            root = np.sqrt(information) * (exposures > 0)
            scale = root[:, None] * root
            precision = scale * np.linalg.inv(scale * whole + np.eye(len(root)))
            pull = precision @ residual
            before, move = move, whole @ pull
            if np.abs(move - before).max() < _NEARLY_LINEAR:
                break
        covariance = covariance - with_rates.T @ (precision @ with_rates)
        leverage = float(np.vdot(precision, of_rates))
        return state + pull @ with_rates, (covariance + covariance.T) / 2, leverage

    def path(self, states: FloatArray, horizon: int) -> FloatArray:
        """The log rates that `advance` leads to, as (..., ages, horizon), for states in rows."""
        steps, rows = np.arange(1, horizon + 1), np.arange(self._cohort.start)[:, None]
        growth = np.tile(steps * 1.0, (self._slope_loadings.shape[1], 1))
        growth[: self._trends] = self._summed_trend(steps)
        change = self._slope_loadings @ (states[..., self._slopes, None] * growth)
        source = np.where(rows >= steps, self._cohort.start + rows - steps, self._walk)
        fading = (self._fading**rows)[np.minimum(rows, steps), 0]
        return states[..., self._level, None] + change + fading * states[..., source]

    def _summed_trend(self, years: IntArray) -> FloatArray:
        return (1 - self._persistence**years) / (1 - self._persistence)

    def drivers(self, covariance: FloatArray, horizon: int) -> tuple[Driver, ...]:
        """All that is uncertain in the next `horizon` years, starting with the present state."""
        variances, vectors = np.linalg.eigh(covariance)
        roots = vectors * np.sqrt(np.maximum(variances, 0))
        present = np.ascontiguousarray(self.path(roots.T, horizon))
        lags = np.maximum(np.arange(horizon)[:, None] - np.arange(horizon), 0)
        trend = self._trend_step * self._summed_trend(lags)
        count = self._cohort.start
        drivers = (
            Driver(present, np.ones((horizon, 1)), "drift"),
            Driver(self._shocks, np.eye(horizon)),
            Driver(self._level_steps, np.tri(horizon)),
            Driver(np.ascontiguousarray(self._slope_loadings.T[: self._trends]), trend),
        )
        if not any(self._cohort_steps):
            return drivers
        newcomers = np.pad(self._cohort_response(horizon), ((count - 1, 0), (0, 0)))
        rows = np.arange(count)
        return (*drivers, Driver(self._fading ** rows[None], newcomers, shifts=count - 1 - rows))


def _logarithmic_mean(first: FloatArray, second: FloatArray) -> FloatArray:
    gap = np.log(first / second)
    return second * np.divide(np.expm1(gap), gap, out=np.ones(len(gap)), where=gap != 0)
