"""The models that are a predictor and a family, and their fits."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import one_of
from mortcore.data.surface import Surface
from mortcore.engine import newton
from mortcore.engine.predictor import Predictor
from mortcore.engine.projection import project
from mortcore.engine.starts import solve_in_stages
from mortcore.estimation import diagnostics
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.estimation.fit import Fit
from mortcore.estimation.model import Model
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import (
    COHORT_OPTIONS,
    INDEX_OPTIONS,
    PERIOD_OPTIONS,
    ForecastOptions,
)

if TYPE_CHECKING:
    import pandas as pd


class PredictorFit(Fit["PredictorModel"]):
    """The fit of an age-period-cohort predictor."""

    @property
    def family(self) -> FamilyName:
        return self.model.family

    @property
    def params(self) -> dict[str, pd.Series | pd.DataFrame]:
        """Those that the model estimates of a, b1, k1, b2, k2, …, b0 and g, each a Series."""
        import pandas as pd

        def labelled(name: str, values: FloatArray, labels: IntArray, axis: str) -> None:
            params[name] = pd.Series(values, pd.Index(labels, name=axis), name=name, copy=True)

        params: dict[str, pd.Series | pd.DataFrame] = {}
        indices = self.estimates["indices"]
        for term, free in enumerate(self.model.predictor_for(self.data).free):
            number = term if term <= len(indices) else 0
            if free:
                name = f"b{number}" if term else "a"
                labelled(name, self.estimates["loadings"][term], self.data.ages, "age")
            if number:
                labelled(f"k{number}", indices[term - 1], self.data.years, "year")
            elif term:
                labelled("g", self.estimates["effect"], self.data.cohorts, "cohort")
        return params

    def compute_predictor(self) -> FloatArray:
        offset = self.model.known_part(self.data.ages, self.data.columns)
        return newton.surface_of(self.estimates, self.data, offset)

    def searched_model(self) -> PredictorModel | None:
        if "pivot_age" not in self.estimates:
            return None
        return replace(self.model, pivot_age=None)  # type: ignore[call-arg]

    def contains(self, smaller: Fit[Any]) -> bool | None:
        """Whether this model can fit the other's expected deaths exactly."""
        if smaller.data.by != self.data.by or smaller.n_params % 1:
            return None
        expected = diagnostics.expected_deaths(self.family, self.data, smaller.rate_array)
        return self.model.estimate(self.data.with_deaths(expected), None).deviance < 1e-4

    def check_options(self, options: ForecastOptions) -> None:
        if not len(self.estimates["indices"]):
            options.refuse(*PERIOD_OPTIONS, because="the model has no period term")
        if "effect" not in self.estimates:
            options.refuse(*COHORT_OPTIONS, because="there is no cohort term")

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        data, link = self.data, FAMILIES[self.model.family].link
        projection = project(self.estimates, data, link, horizon, options)
        first = data.columns.item(-1) + 1
        if (offset := self.model.known_part(data.ages, range(first, first + horizon))) is not None:
            return projection._replace(centre=projection.centre + offset)
        return projection


@dataclass(frozen=True)
class PredictorModel(Model[PredictorFit]):
    """A model that only chooses terms. A subclass has a `family` setting."""

    fit_type = PredictorFit
    forecast_options = INDEX_OPTIONS
    if TYPE_CHECKING:

        @property
        def family(self) -> FamilyName: ...

    def __post_init__(self) -> None:
        one_of("family", self.family, FAMILIES)

    @abstractmethod
    def predictor(self, ages: FloatArray) -> Predictor:
        """The terms for these ages; a band is given as its middle."""

    def known_part(self, ages: IntArray, years: IntArray | range) -> FloatArray | None:
        """A known part of the predictor."""
        return None

    def predictor_for(self, data: Surface) -> Predictor:
        return _cached_predictor(self, data.ages.tobytes(), data.age_widths.item(-1))

    def estimate(self, data: Surface, start: PredictorFit | None) -> PredictorFit:
        same_grid = start is not None and start.data.columns is data.columns
        solution = self.solve(data, start.estimates if start and same_grid else None)
        return self.fit_from(data, solution)

    def fit_from(self, data: Surface, solution: newton.Solution) -> PredictorFit:
        estimates, n_params, converged, iterations, notes = solution
        return PredictorFit(
            self,
            data,
            estimates,
            n_params=n_params,
            converged=converged,
            iterations=iterations,
            notes=notes,
        )

    def solve(self, data: Surface, start: newton.Estimates | None) -> newton.Solution:
        predictor, offset = self.predictor_for(data), self.known_part(data.ages, data.columns)
        if start is None and predictor.cohort is not None and any(predictor.free[1:]):
            return solve_in_stages(predictor, self.family, data, offset)
        return newton.solve(predictor, self.family, data, start, offset=offset)


@lru_cache(maxsize=64)
def _cached_predictor(model: PredictorModel, starts: bytes, last_width: int) -> Predictor:
    ages = np.frombuffer(starts, np.int64)
    return model.predictor(ages + (np.diff(ages, append=ages[-1] + last_width) - 1) / 2)
