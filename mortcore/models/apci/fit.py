"""A fitted APCI model: its last improvements, and their convergence to the long-term rate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.convergence import converge
from mortcore.estimation.families import FamilyName
from mortcore.estimation.fit import Fit
from mortcore.models.apci.estimation import TERMS, Design
from mortcore.models.apci.settings import APCISettings, looked_up
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd


class APCIFit(Fit[APCISettings[Any]]):
    """A fitted APCI model."""

    @property
    def family(self) -> FamilyName:
        """Poisson deaths with log m as the predictor."""
        return "poisson-log"

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """alpha and beta by age, kappa by year and gamma by cohort."""
        import pandas as pd

        data = self.data
        ages = pd.Index(data.ages, name="age")
        axes = ages, ages, pd.Index(data.years, name="year"), pd.Index(data.cohorts, name="cohort")
        return {
            name: pd.Series(self.estimates[name], axis, name=name, copy=True)
            for name, axis in zip(TERMS, axes, strict=True)
        }

    @property
    def initial_improvements(self) -> pd.DataFrame:
        """The `age_period` and `cohort` parts of the fitted fall in log m in the last year."""
        import pandas as pd

        ages = pd.Index(self.data.ages, name="age")
        return pd.DataFrame(np.transpose(self._last_falls()), ages, ["age_period", "cohort"])

    def _last_falls(self) -> tuple[FloatArray, FloatArray]:
        _, beta, kappa, gamma = (self.estimates[name] for name in TERMS)
        return kappa[-2] - kappa[-1] - beta, -np.diff(gamma)[::-1][: len(beta)]

    def compute_predictor(self) -> FloatArray:
        parameters = np.concatenate([self.estimates[name] for name in TERMS])
        return Design(self.data).predictor(parameters).reshape(self.data.shape)

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        model, ages, elapsed = self.model, self.data.ages[:, None], np.arange(1, horizon + 1)
        oldest_trusted = min(dict(model.initial_taper))

        def initial(falls: FloatArray, at: Any) -> FloatArray:
            """A cohort that is too young for the data has no improvement of its own."""
            at_trusted = np.maximum(np.minimum(at, oldest_trusted), np.minimum(at, ages[0]))
            fitted = np.interp(at_trusted, self.data.ages, falls, left=0.0)
            return fitted * looked_up(model.initial_taper, at)

        def path(start: FloatArray, target: FloatArray | float, period: FloatArray) -> FloatArray:
            slope = (8 * model.midpoint_share - 4) * (start - target) / np.maximum(period, 1e-9)
            return converge(start, target, elapsed, period, slope)

        by_age, by_cohort = self._last_falls()
        taper, ages_now = looked_up(model.long_term_taper, ages), ages - elapsed
        falls = path(
            initial(by_age, ages) + model.initial_addition * taper,
            model.long_term_rate * taper,
            looked_up(model.period_convergence, ages),
        ) + path(initial(by_cohort, ages_now), 0.0, looked_up(model.cohort_convergence, ages_now))
        return Projection.single_path("log", self.predictor[:, -1:] - np.cumsum(falls, axis=1))
