"""The state-space form of `Improvement`, which its compiled Kalman filter runs on."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.estimation.settings import added_setting
from mortcore.kernels._improvement import Law
from mortcore.projection.age_patterns import age_correlation, age_patterns
from mortcore.projection.gaussian import Driver

_CURVE_VARIANCE, _CURVE_SCALE = 9, 2
"""The prior of the age curve is smooth on this scale of log age."""
_USUAL_SHAPE = (0, 1, 2, 4, 10, 14, 18, 22, 30, 50), (80, 6, 3.5, 2, 0.75, 0.75, 1.4, 1.15, 0.75, 1)
"""By age, roughly how a population's rates stand to a Gompertz line: the fall after birth, the low
of childhood and the hump of accidents. It guides the filter where deaths are too few to tell."""
_FIRST_RESIDUAL, _CHILD_RESIDUAL = 0.1, 0.3
"""How far an age may lie from that curve, and an age before the second knot may lie further."""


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
    knot_spacing: int = added_setting(1, formerly=1)
    """Levels and cohort effects are held at knots this many ages apart. With 1, all is exact."""
    least_information: float = added_setting(0.5, formerly=0.5)
    """A cell counts as if it expected at least this many deaths, which steadies the first years."""


class StateSpace:
    """One year's law of motion, for given ages and settings.

    The state holds the level and the cohort effect at each knot, the random walk that new cohorts
    start from, the recent trend's and the long-run rate's scores on smooth patterns, and a one.
    Between knots, each age and each cohort also has a residual, which the kernel tracks alone.
    """

    def __init__(self, ages: FloatArray, settings: Dynamics, *, single_ages: bool) -> None:
        self.spacing = spacing = settings.knot_spacing if single_ages else 1
        knots = ages if spacing == 1 else np.arange(ages[0], ages[-1] + spacing, spacing)
        self._ages, self._knots, count = ages, knots, len(knots)
        near, far = (age_patterns(knots, times * settings.age_scale) for times in (1, 2))
        levels, walk = slice(count), 2 * count
        self._trends, self._persistence = len(far), 0.5 ** (1 / settings.trend_half_life)
        self._fading = 0.5 ** (1 / settings.cohort_half_life)
        pace = np.interp(knots, [0, settings.settled_age], [settings.infant_pace, 1])
        self._slope_loadings = slope_loadings = np.vstack(
            [settings.trend * far, settings.long_run_doubt * near, -settings.long_run * pace]
        )
        size = walk + 1 + len(slope_loadings)
        trends, self._slopes = slice(walk + 1, walk + 1 + len(far)), slice(walk + 1, size)

        # What belongs to one age or one cohort alone is held at its knot, or else by its residual.
        alone = np.array([settings.single_age, settings.single_cohort * single_ages])
        at_knots, residual = (alone, 0 * alone) if spacing == 1 else (0 * alone, alone)
        cohort_step = settings.cohort_step * np.sqrt(spacing) * single_ages  # Bands mix cohorts.
        self._passing = np.vstack([settings.passing_shock * far, at_knots[0] * np.eye(count)])
        self._level_steps = np.vstack([settings.level_step * near, at_knots[0] * np.eye(count)])
        self._trend_step = np.sqrt(1 - self._persistence**2)
        self._cohort_steps = cohort_step, at_knots[1]
        noise = np.zeros((size, size))
        noise[levels, levels] = self._level_steps.T @ self._level_steps
        noise[trends, trends] = self._trend_step**2 * np.eye(len(far))
        noise[np.ix_([count, walk], [count, walk])] = cohort_step**2
        noise[count, count] += at_knots[1] ** 2
        # Levels are linear in log age between the knots, which follows the steep fall after birth.
        places = np.interp(np.log1p(ages), np.log1p(knots), np.arange(count))
        motion = slope_loadings, len(far), self._persistence, self._fading
        passing = self._passing.T @ self._passing
        between = spacing, places % 1, residual[0] ** 2, residual[1] ** 2
        self.law = Law(*motion, noise, passing, *between, settings.least_information)

        # The prior has a vague, smooth age curve, and cohort effects as the walk would leave them.
        self.first_state = np.zeros(size)
        self.first_state[levels], self.first_state[-1] = 0.08 * knots - 9, 1
        self.first_covariance = first = np.eye(size)
        first[-1, -1] = 0
        first[levels, levels] = _CURVE_VARIANCE * age_correlation(np.log1p(knots), _CURVE_SCALE)
        faded = self._fading ** (spacing * np.arange(1, count + 1) - 1)
        cohorts = self._cohort_response(count)[::-1] * faded[:, None]
        cohorts = np.vstack([cohorts, np.tile([cohort_step, 0], count)])
        first[count : walk + 1, count : walk + 1] = cohorts @ cohorts.T
        if spacing == 1:
            first[levels, levels] += _FIRST_RESIDUAL**2 * np.eye(count)
        else:
            self.first_state = np.concatenate(
                [self.first_state, *self._first_residuals(residual[1])]
            )

    def _first_residuals(self, single_cohort: float) -> list[FloatArray]:
        """The rest of the kernel's first state: its year in the cycle, two means, two variances."""
        ages = self._ages
        shape = np.log(np.interp(ages, *_USUAL_SHAPE))
        of_age = _FIRST_RESIDUAL**2 + _CHILD_RESIDUAL**2 * (ages < self.spacing)
        of_cohort = (single_cohort * self._fading ** np.arange(len(ages))) ** 2
        return [np.array([self.spacing - 1]), shape, 0 * shape, of_age, of_cohort]

    def _cohort_response(self, cohorts: int) -> FloatArray:
        """How successive cohorts respond to two normals each: the walk's step, and their own."""
        step, own = self._cohort_steps
        return np.dstack([step * np.tri(cohorts), own * np.eye(cohorts)]).reshape(cohorts, -1)

    def params(self, state: FloatArray) -> dict[str, FloatArray]:
        """A state's parts by age, with improvements as yearly falls in the log rate."""
        level, cohort = self.law.terms(state[None])[:, :, 0]
        falls = np.split(-self._slope_loadings * state[self._slopes, None], [self._trends])
        trend, lasting = (np.interp(self._ages, self._knots, each.sum(axis=0)) for each in falls)
        return {"level": level, "cohort_effect": cohort, "recent_trend": trend, "long_run": lasting}

    def drivers(self, covariance: FloatArray, horizon: int) -> tuple[Driver, ...]:
        """All that is uncertain in the next `horizon` years, starting with the present state.

        This needs a knot at every age.
        """
        variances, vectors = np.linalg.eigh(covariance)
        roots = vectors * np.sqrt(np.maximum(variances, 0))
        present = self.law.path(np.ascontiguousarray(roots.T), horizon)
        lags = np.maximum(np.arange(horizon)[:, None] - np.arange(horizon), 0)
        trend = self._trend_step * (1 - self._persistence**lags) / (1 - self._persistence)
        count = len(self._knots)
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
