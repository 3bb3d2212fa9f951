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
from mortcore.errors import Remedy
from mortcore.estimation import diagnostics
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.estimation.fit import Fit, Params, labelled_params
from mortcore.estimation.model import Model
from mortcore.projection.gaussian import Projection
from mortcore.projection.options import (
    COHORT_OPTIONS,
    INDEX_OPTIONS,
    PERIOD_OPTIONS,
    ForecastOptions,
)


class PredictorFit(Fit["PredictorModel"]):
    """The fit of an age-period-cohort predictor."""

    @property
    def family(self) -> FamilyName:
        return self.model.family

    @property
    def params(self) -> Params:
        """Those that the model estimates of a, b1, k1, b2, k2, …, b0 and g, each a Series."""
        loadings, indices = self.estimates["loadings"], self.estimates["indices"]
        free = self.model.predictor_for(self.data).free
        terms = [("a", loadings[0], "age")] if free[0] else []
        for number, index in enumerate(indices, 1):
            if free[number]:
                terms.append((f"b{number}", loadings[number], "age"))
            terms.append((f"k{number}", index, "year"))
        if "effect" in self.estimates:
            if free[-1]:
                terms.append(("b0", loadings[-1], "age"))
            terms.append(("g", self.estimates["effect"], "cohort"))
        return labelled_params(self.data, terms)

    def compute_predictor(self) -> FloatArray:
        offset = self.model.known_part(self.data.ages, self.data.columns)
        return newton.surface_of(self._estimates, self.data, offset)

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

    def check_deaths(self) -> None:
        """With a free level, the Poisson-log likelihood fits the deaths at each age exactly."""
        if self.model.family != "poisson-log" or not self.model.predictor_for(self.data).free[0]:
            super().check_deaths()

    def convergence_remedy(self) -> str:
        if "effect" not in self.estimates:
            return super().convergence_remedy()
        advice = "Try a simpler model, {}, or ages with more deaths."
        return Remedy(advice.format("clip_cohorts(3)"), advice.format("--clip 3"))

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        data, link = self.data, FAMILIES[self.model.family].link
        projection = project(self._estimates, data, link, horizon, options)
        first = data.columns.item(-1) + 1
        if (offset := self.model.known_part(data.ages, range(first, first + horizon))) is not None:
            return projection._replace(centre=projection.centre + offset)
        return projection


@dataclass(frozen=True)
class PredictorModel(Model[PredictorFit]):
    """The base of a model that only chooses the terms of an age-period-cohort predictor.

    A subclass is a frozen dataclass with a `family` setting and a `predictor` method. The compiled
    engine fits it and works out its constraints.
    """

    fit_type = PredictorFit
    forecast_options = INDEX_OPTIONS
    if TYPE_CHECKING:

        @property
        def family(self) -> FamilyName: ...

    def __post_init__(self) -> None:
        one_of("family", self.family, FAMILIES)

    @abstractmethod
    def predictor(self, ages: FloatArray) -> Predictor:
        """Choose the model's terms.

        Parameters
        ----------
        ages : numpy.ndarray
            The ages of the data. A band of ages is given as its middle.

        Returns
        -------
        Predictor
            The terms at those ages.
        """

    def known_part(self, ages: IntArray, years: IntArray | range) -> FloatArray | None:
        """Give the offset: a part of the predictor that is known, and not estimated.

        Parameters
        ----------
        ages : numpy.ndarray
            The ages of the data.
        years : numpy.ndarray or range
            The years of the data, or of a forecast.

        Returns
        -------
        numpy.ndarray or None
            The offset on the link scale, as (ages, years). By default there is none.
        """
        return None

    def predictor_for(self, data: Surface) -> Predictor:
        """The predictor at the ages of `data`, cached since building it slows a fast fit."""
        return _cached_predictor(self, data.ages.tobytes(), data.age_widths.item(-1))

    def estimate(self, data: Surface, start: PredictorFit | None) -> PredictorFit:
        same_grid = start is not None and start.data.columns is data.columns
        return self.solve(data, start.estimates if start and same_grid else None).as_fit(self, data)

    def solve(self, data: Surface, start: newton.Estimates | None) -> newton.Solution:
        """Maximise the likelihood, through simpler models first if it may have several peaks."""
        predictor, offset = self.predictor_for(data), self.known_part(data.ages, data.columns)
        if start is None and predictor.cohort is not None and any(predictor.free[1:]):
            return solve_in_stages(predictor, self.family, data, offset)
        return newton.solve(predictor, self.family, data, start, offset=offset)


@lru_cache(maxsize=64)
def _cached_predictor(model: PredictorModel, starts: bytes, last_width: int) -> Predictor:
    """The ages come as bytes, since an array cannot be the key of a cache."""
    ages = np.frombuffer(starts, np.int64)
    return model.predictor(ages + (np.diff(ages, append=ages[-1] + last_width) - 1) / 2)
