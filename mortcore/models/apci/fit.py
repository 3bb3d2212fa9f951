"""A fitted APCI model: its last improvements, and their convergence to the long-term rate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.convergence import converge
from mortcore.estimation.fit import Fit, Params, labelled_params
from mortcore.models.apci.solver import TERMS, Design
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.models.apci.model import APCI, Table  # noqa: F401


class APCIFit(Fit["APCI"]):
    """The estimates of the APCI model. Made by `APCI.fit`."""

    family = "poisson-log"

    @property
    def params(self) -> Params:
        """alpha and beta by age, kappa by year and gamma by cohort."""
        values, axes = [self.estimates[name] for name in TERMS], ("age", "age", "year", "cohort")
        return labelled_params(self.data, zip(TERMS, values, axes, strict=True))

    @property
    def initial_improvements(self) -> pd.DataFrame:
        """The `age_period` and `cohort` parts of the fitted fall in log m in the last year."""
        import pandas as pd

        ages = pd.Index(self.data.ages, name="age")
        return pd.DataFrame(np.transpose(self._last_improvements()), ages, ["age_period", "cohort"])

    def _last_improvements(self) -> tuple[FloatArray, FloatArray]:
        """The age-period part and the cohort part, by age."""
        _, beta, kappa, gamma = (self.estimates[name] for name in TERMS)
        return kappa[-2] - kappa[-1] - beta, -np.diff(gamma)[::-1][: len(beta)]

    def compute_predictor(self) -> FloatArray:
        parameters = np.concatenate([self.estimates[name] for name in TERMS])
        return Design(self.data).predictor(parameters).reshape(self.data.shape)

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        model, ages, elapsed = self.model, self.data.ages[:, None], np.arange(1, horizon + 1)
        oldest_trusted = min(dict(model.initial_taper))

        def initial(improvements: FloatArray, at: Any) -> FloatArray:
            """The tapered improvements at these ages, or zero below the ages of the data."""
            at_trusted = np.maximum(np.minimum(at, oldest_trusted), np.minimum(at, ages[0]))
            fitted = np.interp(at_trusted, self.data.ages, improvements, left=0.0)
            return fitted * _at_ages(model.initial_taper, at)

        def path(start: FloatArray, target: FloatArray | float, period: FloatArray) -> FloatArray:
            """A cubic from `start` to `target`, with `midpoint_share` of the gap left half-way."""
            slope = (8 * model.midpoint_share - 4) * (start - target) / np.maximum(period, 1e-9)
            return converge(start, target, elapsed, period, slope)

        by_age, by_cohort = self._last_improvements()
        taper, earlier_ages = _at_ages(model.long_term_taper, ages), ages - elapsed
        start = initial(by_age, ages) + model.initial_addition * taper
        total = path(start, model.long_term_rate * taper, _at_ages(model.period_convergence, ages))
        # The cohort part follows each cohort from the age that it had in the last year of the data.
        start = initial(by_cohort, earlier_ages)
        total = total + path(start, 0.0, _at_ages(model.cohort_convergence, earlier_ages))
        return Projection.single_path("log", self.predictor[:, -1:] - np.cumsum(total, axis=1))


def _at_ages(table: Table, ages: Any) -> FloatArray:
    """Linear between the table's ages, and level beyond them."""
    known, values = np.array(table, dtype=float).T
    return np.interp(np.asarray(ages, dtype=float), known, values)
