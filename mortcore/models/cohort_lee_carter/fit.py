"""A fitted cohort Lee–Carter model: completed cohorts, their life tables and intervals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import probability, spans, whole_number
from mortcore.actuarial.closure import Closure, check_closure, warn_if_doubtful
from mortcore.actuarial.life_table import life_expectancy, life_table
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.models import diagnostics, engine
from mortcore.models.cohort_lee_carter.completion import Terms, estimation_errors
from mortcore.models.cohort_lee_carter.projection import project
from mortcore.models.families import FamilyName
from mortcore.models.fit import Fit
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.models.bootstrap import Bootstrap
    from mortcore.models.cohort_lee_carter.model import CohortLeeCarter  # noqa: F401

_NUDGE = 1e-6  # of a log rate, to differentiate life expectancy through any closure


class CohortFit(Fit["CohortLeeCarter"]):
    """`rates` is the completed surface: it runs to the last age for every cohort not flagged."""

    @property
    def family(self) -> FamilyName:
        return "poisson-log"

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """a, b1, k1 and, where the model has them, b2, k2 and g. Each b sums to one."""
        loadings, indices, effect = self._terms
        params = {"a": self._series("a", loadings[0], "age")}
        for number, scale in enumerate(self._terms.scales(), 1):
            params[f"b{number}"] = self._series(f"b{number}", loadings[number] / scale, "age")
            params[f"k{number}"] = self._series(f"k{number}", indices[number - 1] * scale, "cohort")
        if effect is not None:
            params["g"] = self._series("g", effect[0], "year")
        return {**params}

    @property
    def flagged(self) -> IntArray:
        """The cohorts seen at too few ages to be completed."""
        return self._estimates["flagged"].copy()

    @property
    def smoothing_scores(self) -> pd.DataFrame:
        """Every λ tried, with its `deviance`, `ed` and `bic`, which is deviance + ed · log(cells).

        `bic` is infinite where the fit did not converge.
        """
        import pandas as pd

        names = ["a", *(f"b{number + 1}" for number in range(self.model.components))]
        columns = [*names, "deviance", "ed", "bic"]
        return pd.DataFrame(self._estimates["scores"], columns=columns, copy=True)

    @property
    def outlier_scores(self) -> pd.DataFrame:
        """By year: the first step's period effect `g`, and any outlier's `effect` and `statistic`."""
        if "first_effect" not in self._estimates:
            raise MortcoreError(
                "This fit did not look for outliers. Leave outliers=None, and see fit.notes."
            )
        table = self._series("g", self._estimates["first_effect"], "year").to_frame()
        for name in ("effect", "statistic"):
            table[name] = np.nan
            table.loc[list(self.model.outliers or ()), name] = self._estimates[f"outlier_{name}s"]
        return table.dropna(subset="g")

    @cached_property
    def dispersion(self) -> float:
        """Pearson's statistic for each degree of freedom, but at least 1. It scales variances."""
        residuals = diagnostics.residuals("pearson", self.family, self.data, self._rates)
        return max(float(np.nansum(residuals**2)) / max(self.n_obs - self.n_params, 1), 1.0)

    def life_table(
        self, cohort: int, *, closure: Closure = "kannisto", close_from: int | None = None
    ) -> pd.DataFrame:
        """One completed cohort's table, with the columns of `mortcore.life_table`."""
        data = self.data
        first, last = int(data.columns[0]), int(data.columns[-1])
        rates = self._rates[:, whole_number("cohort", cohort, first, last) - first]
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
        """Every cohort's `e` at `age` (by default the first), with `lower` and `upper` limits.

        The limits come from the Hessian, or from the result of `fit.bootstrap` if it is given.
        """
        data, reach = self.data, _normal_reach(level)
        first, last = int(data.ages[0]), int(data.ages[-1])
        row = 0 if age is None else whole_number("age", age, first, last) - first
        check_closure(closure, close_from, first)
        warn_if_doubtful(closure, min(close_from or math.inf, last + 1), math.inf)  # type: ignore[arg-type]
        closing: dict[str, Any] = {"closure": closure, "close_from": close_from}

        def expectancy(predictor: FloatArray) -> FloatArray:
            return life_expectancy(
                np.exp(predictor), data.ages, open_ended=data.open_ended, sex=data.sex, **closing
            )[row]

        centre = expectancy(self._predictor)
        if bootstrap is None:
            response = np.zeros((len(centre), self._errors.indices.shape[-1]))
            for nudged, of_age in enumerate(self._responses()):
                predictor = self._predictor.copy()
                predictor[nudged] += _NUDGE
                response += ((expectancy(predictor) - centre) / _NUDGE)[:, None] * of_age
            variance = (response**2).sum(axis=1)
        else:
            squares = ((expectancy(each) - centre) ** 2 for each in self._replicates(bootstrap))
            variance = sum(squares) / len(bootstrap)
        table = self._series("e", centre, "cohort").to_frame()
        spread = reach * np.sqrt(variance)
        return table.assign(lower=centre - spread, upper=centre + spread)

    def interval(
        self, level: float = 0.95, *, bootstrap: Bootstrap | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Lower and upper confidence limits of the completed rates.

        They come from the Hessian, or from the result of `fit.bootstrap` if it is given.
        """
        reach, centre = _normal_reach(level), self._predictor
        if bootstrap is None:
            variance = np.array([(of_age**2).sum(axis=1) for of_age in self._responses()])
        else:
            squares = ((each - centre) ** 2 for each in self._replicates(bootstrap))
            variance = sum(squares) / len(bootstrap)
        spread = reach * np.sqrt(variance)
        with np.errstate(over="ignore"):
            lower, upper = np.exp(centre - spread), np.exp(centre + spread)
        return self.data._table(lower), self.data._table(upper)

    def _replicates(self, bootstrap: Bootstrap) -> Iterator[FloatArray]:
        if getattr(bootstrap, "fit", None) is not self:
            raise MortcoreError(
                f"bootstrap is {bootstrap!r}. Give this fit's own, from fit.bootstrap(500)."
            )
        return (replicate._predictor for replicate in bootstrap._fits())

    def _responses(self) -> Iterator[FloatArray]:
        """For each age, how its log rates respond to the errors of estimation."""
        ages, cohorts = self.data.shape
        terms, errors = (
            each.continued(self._terms, cohorts) for each in (self._terms, self._errors)
        )
        columns = np.arange(cohorts)
        return (terms.response(errors, row, columns, columns + row) for row in range(ages))

    @cached_property
    def _terms(self) -> Terms:
        return Terms.of(self._estimates)

    @cached_property
    def _errors(self) -> Terms:
        penalties = np.array(self.model.smoothing)
        smoothing = engine.Smoothing(penalties, self.model._first_row(self.data))
        return estimation_errors(
            self._terms, self.data, self._predictor, smoothing, self.dispersion
        )

    def _series(self, name: str, values: FloatArray, axis: str) -> pd.Series:
        import pandas as pd

        labels = pd.Index(getattr(self.data, f"{axis}s"), name=axis)
        return pd.Series(values, labels, name=name, copy=True)

    def _compute_predictor(self) -> FloatArray:
        terms, cohorts = self._terms, self.data.shape[1]
        estimates = self._estimates
        if terms.effect is not None:
            effect = terms.continued(terms, cohorts).effect
            estimates = {**estimates, "effect": np.ravel(effect)}  # type: ignore[arg-type]
        return engine.surface_of(estimates, self.data)

    def _refit(self, data: Surface) -> Self:
        search = self.model._solver(data, self.model.period_effect, self._estimates)
        trial = search.fit(tuple(self.model.smoothing or ()))
        # A replicate is itself a draw of the parameters, so its forecast must not add another.
        marks = {"flagged": self.flagged, "scores": search.table(), "replicate": np.array(True)}
        return type(self)(
            self.model,
            data,
            {**trial.solution.estimates, **marks},
            n_params=trial.dimension,
            converged=trial.solution.converged,
            iterations=trial.solution.iterations,
        )

    def _period_view(self) -> tuple[Surface, FloatArray]:
        return self._by_year

    @cached_property
    def _by_year(self) -> tuple[Surface, FloatArray]:
        data = self.data.rearrange("year")
        columns = data._cell_labels("cohort") - self.data.columns[0]
        inside = (columns >= 0) & (columns < self.data.shape[1])
        rates = np.take_along_axis(self._rates, np.where(inside, columns, 0), axis=1)
        return data, np.where(inside, rates, np.nan)

    def _project(self, horizon: int, options: ForecastOptions) -> Projection:
        errors = None if "replicate" in self._estimates else self._errors
        origin = int(self._by_year[0].columns[-1])
        return project(self._terms, errors, self.data, origin, horizon, options)

    def _details(self) -> list[tuple[str, str]]:
        tried = len(self._estimates["scores"])
        penalties = ", ".join(f"{value:.3g}" for value in self.model.smoothing or ())
        return [
            ("Smoothing", penalties + (f" (the least BIC of {tried} tried)" if tried > 1 else "")),
            ("Outlier years", spans(self.model.outliers or (), most=40) or "none"),
            ("Dispersion", f"{self.dispersion:.2f}"),
        ]


def _normal_reach(level: float) -> float:
    return NormalDist().inv_cdf((1 + probability("level", level)) / 2)
