"""A fitted cohort Lee–Carter model: completed cohorts, their life tables and intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import spans, whole_number
from mortcore.actuarial.closure import Closure, check_closure, warn_if_doubtful
from mortcore.actuarial.life_table import life_expectancy, life_table
from mortcore.data.surface import Surface
from mortcore.engine import newton
from mortcore.errors import MortcoreError
from mortcore.estimation import diagnostics
from mortcore.estimation.fit import Fit, Params, labelled_params, labelled_series
from mortcore.models.cohort_lee_carter.completion import Terms
from mortcore.models.cohort_lee_carter.hessian import estimation_errors
from mortcore.models.cohort_lee_carter.projection import project, year_step
from mortcore.models.cohort_lee_carter.smoothing import expected_deaths
from mortcore.projection.gaussian import Projection, to_rates
from mortcore.projection.options import PERIOD_OPTIONS, ForecastOptions
from mortcore.smoothing.checks import normal_quantile

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.estimation.bootstrap import Bootstrap
    from mortcore.models.cohort_lee_carter.model import CohortLeeCarter  # noqa: F401

Measure = Callable[[FloatArray], FloatArray]
"""A function of log rates that treats each column on its own."""

_MOST_COLUMNS = 2_000
_LARGEST_LOG_RATE = 100  # clipping here prevents overflow, and changes no life expectancy
_FINITE_DIFFERENCE = 1e-6  # the step in a log rate by which life expectancy is differentiated


class CohortFit(Fit["CohortLeeCarter"]):
    """The lives of cohorts, completed. Made by `CohortLeeCarter.fit`.

    Its `rates` run to the last age for every cohort that is not flagged.
    """

    family = "poisson-log"

    @property
    def params(self) -> Params:
        """a, b1, k1 and, where the model has them, b2, k2 and g. Each b sums to one."""
        loadings, indices, effect = self.terms
        terms = [("a", loadings[0], "age")]
        for number, scale in enumerate(self.terms.scales(), 1):
            terms.append((f"b{number}", loadings[number] / scale, "age"))
            terms.append((f"k{number}", indices[number - 1] * scale, "cohort"))
        if effect is not None:
            terms.append(("g", effect[0], "year"))
        return labelled_params(self.data, terms)

    @property
    def flagged(self) -> IntArray:
        """The cohorts seen at too few ages to be completed."""
        return self.estimates["flagged"].copy()

    @property
    def smoothing_scores(self) -> pd.DataFrame:
        """Every λ tried, with its `deviance`, `ed` and `bic`, which is deviance + ed · log(cells).

        `bic` is infinite where the fit did not converge.
        """
        import pandas as pd

        names = ["a", *(f"b{number + 1}" for number in range(self.model.components))]
        columns = [*names, "deviance", "ed", "bic"]
        return pd.DataFrame(self.estimates["scores"], columns=columns, copy=True)

    @property
    def outlier_scores(self) -> pd.DataFrame:
        """By year: the first step's period effect `g`, and outliers' `effect` and `statistic`."""
        if "first_effect" not in self.estimates:
            raise MortcoreError(
                "This fit did not look for outliers. Leave outliers=None, and see fit.notes."
            )
        table = labelled_series(self.data, "g", self.estimates["first_effect"], "year").to_frame()
        for name in ("effect", "statistic"):
            table[name] = np.nan
            table.loc[list(self.model.outliers or ()), name] = self.estimates[f"outlier_{name}s"]
        return table.dropna(subset="g")

    @cached_property
    def dispersion(self) -> float:
        """Pearson's statistic for each degree of freedom, but at least 1. It scales variances."""
        residuals = diagnostics.residuals("pearson", self.family, self.data, self.rate_array)
        return max(float(np.nansum(residuals**2)) / max(self.n_obs - self.n_params, 1), 1.0)

    def life_table(
        self, cohort: int, *, closure: Closure = "kannisto", close_from: int | None = None
    ) -> pd.DataFrame:
        """Give one completed cohort's life table.

        Parameters
        ----------
        cohort : int
            The year of birth.
        closure : str
            The rule for the oldest ages, as in `mortcore.life_table`.
        close_from : int, optional
            The first age that the rule applies to.

        Returns
        -------
        pandas.DataFrame
            The columns of `mortcore.life_table`, by age.
        """
        data = self.data
        first, last = int(data.columns[0]), int(data.columns[-1])
        rates = self.rate_array[:, whole_number("cohort", cohort, first, last) - first]
        if np.isnan(rates).all():
            raise MortcoreError(
                f"The cohort of {cohort} is seen at too few ages to be completed. "
                f"Project it from the others with fit.forecast(1).life_table(cohort={cohort})."
            )
        return life_table(
            rates,
            ages=data.ages,
            open_ended=data.open_ended,
            sex=data.sex,
            closure=closure,
            close_from=close_from,
        )

    def life_expectancy(
        self,
        age: int | None = None,
        *,
        level: float = 0.95,
        bootstrap: Bootstrap | None = None,
        closure: Closure = "kannisto",
        close_from: int | None = None,
    ) -> pd.DataFrame:
        """Give every cohort's life expectancy, with confidence limits.

        Parameters
        ----------
        age : int, optional
            By default, the first age of the data.
        level : float
            The confidence level.
        bootstrap : Bootstrap, optional
            This fit's own `fit.bootstrap(...)`. By default the limits come from the Hessian.
        closure : str
            The rule for the oldest ages, as in `mortcore.life_table`.
        close_from : int, optional
            The first age that the rule applies to.

        Returns
        -------
        pandas.DataFrame
            The columns `e`, `lower` and `upper`, by cohort.
        """
        data, quantile = self.data, normal_quantile(level)
        first, last = int(data.ages[0]), int(data.ages[-1])
        row = 0 if age is None else whole_number("age", age, first, last) - first
        check_closure(closure, close_from, first)
        warn_if_doubtful(closure, min(close_from or last + 1, last + 1), math.inf, last)
        closing: dict[str, Any] = {"closure": closure, "close_from": close_from}

        def expectancy(predictor: FloatArray) -> FloatArray:
            rates = np.exp(predictor.clip(-_LARGEST_LOG_RATE, _LARGEST_LOG_RATE))
            return life_expectancy(
                rates, data.ages, open_ended=data.open_ended, sex=data.sex, **closing
            )[row]

        centre = expectancy(self.predictor)
        if bootstrap is None:
            slopes = _slopes(expectancy, self.predictor)
            by_age = zip(slopes, self._responses(), strict=True)
            variance = np.square(sum(slope[:, None] * moved for slope, moved in by_age)).sum(axis=1)
        else:
            variance = self._resampled_variance(expectancy, bootstrap)
        table = labelled_series(self.data, "e", centre, "cohort").to_frame()
        spread = quantile * np.sqrt(variance)
        return table.assign(lower=np.maximum(centre - spread, 0), upper=centre + spread)

    def interval(
        self, level: float = 0.95, *, bootstrap: Bootstrap | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give confidence limits of the completed rates.

        Parameters
        ----------
        level : float
            The confidence level.
        bootstrap : Bootstrap, optional
            This fit's own `fit.bootstrap(...)`. By default the limits come from the Hessian.

        Returns
        -------
        lower, upper : pandas.DataFrame
            The limits of m, by age and cohort.
        """
        quantile, centre = normal_quantile(level), self.predictor
        if bootstrap is None:
            variance = np.array([(of_age**2).sum(axis=1) for of_age in self._responses()])
        else:
            variance = self._resampled_variance(np.asarray, bootstrap)
        spread = quantile * np.sqrt(variance)
        lower, upper = to_rates("log", centre - spread), to_rates("log", centre + spread)
        return self.data.labelled(lower), self.data.labelled(upper)

    def _resampled_variance(self, measure: Measure, bootstrap: Bootstrap) -> FloatArray:
        """The replicates' mean square about the fit, plus the square of the smoothing's bias."""
        if getattr(bootstrap, "fit", None) is not self:
            raise MortcoreError(
                f"bootstrap is {bootstrap!r}. Give this fit's own, from fit.bootstrap(500)."
            )
        centre = measure(self.predictor)
        squares = sum((measure(fit.predictor) - centre) ** 2 for fit in bootstrap.each_fit())
        bias = np.array([of_age[:, -1] for of_age in self._responses()])
        return squares / len(bootstrap) + (measure(self.predictor + bias) - centre) ** 2

    def _responses(self) -> Iterator[FloatArray]:
        """For each age, how its log rates respond to the errors of estimation."""
        ages, cohorts = self.data.shape
        terms, errors = self.filled_terms, self._errors.continued(self.terms, cohorts)
        columns = np.arange(cohorts)
        return (terms.response(errors, row, columns, columns + row) for row in range(ages))

    @cached_property
    def terms(self) -> Terms:
        """The estimates, with NaN where there is none."""
        return Terms.of(self.estimates)

    @cached_property
    def filled_terms(self) -> Terms:
        """The terms with a value at every age, cohort and year of the table."""
        return self.terms.continued(self.terms, self.data.shape[1])

    @cached_property
    def _errors(self) -> Terms:
        """The estimates' responses to independent normal errors, and last the smoothing's bias."""
        penalties = np.array(self.model.smoothing)
        smoothing = newton.Smoothing(penalties, self.model.first_smoothed_row(self.data))
        expected = expected_deaths(self.data, self.predictor)
        return estimation_errors(self.terms, expected, smoothing, self.dispersion)

    @cached_property
    def _year_step(self) -> FloatArray:
        """The size of the yearly steps. A replicate keeps its original's, since resampling adds
        noise that would inflate an estimate of its own.
        """
        kept = self.estimates.get("original_year_step")
        return np.array(year_step(*self._by_year)) if kept is None else kept

    def compute_predictor(self) -> FloatArray:
        return self.terms._replace(effect=self.filled_terms.effect).surface(self.data)

    def refit(self, data: Surface) -> CohortFit:
        if data.shape != self.data.shape:
            return self.model.estimate(data, None)
        search = self.model.solver(data, self.model.period_effect, self.estimates)
        solution = search.fit(tuple(self.model.smoothing or ())).solution
        estimates = {**solution.estimates, "flagged": self.flagged, "scores": search.table()}
        estimates["original_year_step"] = self._year_step
        return solution._replace(estimates=estimates, notes=()).as_fit(self.model, data)

    def period_view(self) -> tuple[Surface, FloatArray]:
        return self._by_year

    @cached_property
    def _by_year(self) -> tuple[Surface, FloatArray]:
        data = self.data.rearrange("year")
        columns = data.cell_labels("cohort") - self.data.columns[0]
        inside = (columns >= 0) & (columns < self.data.shape[1])
        rates = np.take_along_axis(self.rate_array, np.where(inside, columns, 0), axis=1)
        return data, np.where(inside, rates, np.nan)

    def check_options(self, options: ForecastOptions) -> None:
        if not self.model.period_effect:
            instead = "its k follows cohort_model and cohort_lookback"
            options.refuse(
                *PERIOD_OPTIONS, because=f"the model has no period effect, and {instead}"
            )

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        # A replicate is itself a draw of the parameters, so its forecast must not add another.
        errors = None if "original_year_step" in self.estimates else self._errors
        origin, step = int(self._by_year[0].columns[-1]), float(self._year_step)
        return project(self.terms, errors, step, self.data, origin, horizon, options)

    def details(self) -> list[tuple[str, str]]:
        tried = len(self.estimates["scores"])
        penalties = ", ".join(f"{value:.3g}" for value in self.model.smoothing or ())
        return [
            ("Smoothing", penalties + (f" (the least BIC of {tried} tried)" if tried > 1 else "")),
            ("Outlier years", spans(self.model.outliers or (), most=40) or "none"),
            ("Dispersion", f"{self.dispersion:.2f}"),
        ]


def _slopes(measure: Measure, predictor: FloatArray) -> FloatArray:
    """The derivative of each column's measure by each of its log rates."""
    ages, cohorts = predictor.shape
    slopes, batches = [], min(predictor.size // _MOST_COLUMNS + 1, ages)
    for steps in np.array_split(_FINITE_DIFFERENCE * np.eye(ages), batches, axis=1):
        moved = predictor[:, None] + steps[:, :, None]
        slopes.append(measure(moved.reshape(ages, -1)).reshape(-1, cohorts))
    return (np.vstack(slopes) - measure(predictor)) / _FINITE_DIFFERENCE
