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
from mortcore.models import diagnostics, engine
from mortcore.models.families import FAMILIES, FamilyName
from mortcore.models.fit import Fit
from mortcore.models.model import Model
from mortcore.models.predictor import Predictor
from mortcore.models.starts import solve_in_stages
from mortcore.projection.gaussian import Driver, IndexSeries, Projection
from mortcore.projection.index_models import ARIMA, RandomWalk
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

_PERIOD_MODEL, _COHORT_MODEL = RandomWalk(), ARIMA()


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
        indices = self._estimates["indices"]
        for term, free in enumerate(self.model._predictor_for(self.data).free):
            number = term if term <= len(indices) else 0
            if free:
                name = f"b{number}" if term else "a"
                labelled(name, self._estimates["loadings"][term], self.data.ages, "age")
            if number:
                labelled(f"k{number}", indices[term - 1], self.data.years, "year")
            elif term:
                labelled("g", self._estimates["effect"], self.data.cohorts, "cohort")
        return params

    def _compute_predictor(self) -> FloatArray:
        predictor = engine.surface_of(self._estimates, self.data)
        offset = self.model._offset(self.data.ages, self.data.columns)
        return predictor if offset is None else predictor + offset

    def _searched_model(self) -> PredictorModel | None:
        if "pivot_age" not in self._estimates:
            return None
        return replace(self.model, pivot_age=None)  # type: ignore[call-arg]

    def _contains(self, smaller: Fit[Any]) -> bool | None:
        """Whether this model can fit the other's expected deaths exactly."""
        if smaller.data.by != self.data.by or smaller.n_params % 1:
            return None
        expected = diagnostics.expected_deaths(self.family, self.data, smaller._rates)
        return self.model._estimate(self.data._with_deaths(expected), None).deviance < 1e-4

    def _project(self, horizon: int, options: ForecastOptions) -> Projection:
        data, estimates = self.data, self._estimates
        loadings, indices = estimates["loadings"], estimates["indices"]
        if self.notes:  # only then can an age lack its estimates
            loadings = np.array([_filled(row) for row in loadings])
        drivers: tuple[Driver, ...] = ()
        series = {}
        if len(indices):
            if "undetermined" in estimates:
                indices = indices.copy()
                indices[:, estimates["undetermined"]] = np.nan
            period = (options.period_model or _PERIOD_MODEL)._project(
                indices, horizon, options.lookback
            )
            by_age = loadings[1 : len(indices) + 1]
            centre = by_age.T @ period.mean[:, period.gap :]
            drivers = period.period_drivers(by_age)
            for number, values in enumerate(period.joined(indices), 1):
                series[f"k{number}"] = IndexSeries(int(data.columns[0]), values)
        else:
            options.refuse("period_model", "lookback", because="the model has no period term")
            centre = np.zeros((len(data.ages), horizon))
        centre += loadings[0, :, None]

        if "effect" in estimates:
            effect, shifts = estimates["effect"][None], data._diagonal_shifts()
            cohort = (options.cohort_model or _COHORT_MODEL)._project(
                effect, horizon, options.cohort_lookback, "cohorts"
            )
            values = cohort.joined(effect)[0]
            ahead = np.arange(len(data.columns), len(data.columns) + horizon)
            centre += loadings[-1, :, None] * _filled(values)[shifts[:, None] + ahead]
            drivers += cohort.cohort_drivers(loadings[-1:], shifts)
            series["g"] = IndexSeries(int(data.columns[0] - data.ages[-1]), values, "cohort")
        elif options.cohort_model or options.cohort_lookback:
            options.refuse("cohort_model", "cohort_lookback", because="there is no cohort term")

        years = range(data.columns[-1] + 1, data.columns[-1] + 1 + horizon)
        if (offset := self.model._offset(data.ages, years)) is not None:
            centre += offset
        return Projection(FAMILIES[self.family].link, centre, drivers, series)


def _filled(values: FloatArray) -> FloatArray:
    """Interpolate the NaNs, holding the nearest value at either end."""
    known = (values == values).nonzero()[0]
    return np.interp(np.arange(len(values)), known, values[known])


@dataclass(frozen=True)
class PredictorModel(Model[PredictorFit]):
    """A model that only chooses terms. A subclass has a `family` setting."""

    _fit_type = PredictorFit
    if TYPE_CHECKING:

        @property
        def family(self) -> FamilyName: ...

    def __post_init__(self) -> None:
        one_of("family", self.family, FAMILIES)

    @abstractmethod
    def _predictor(self, ages: FloatArray) -> Predictor:
        """The terms for these ages; a band is given as its middle."""

    def _offset(self, ages: IntArray, years: IntArray | range) -> FloatArray | None:
        """A known part of the predictor."""
        return None

    def _predictor_for(self, data: Surface) -> Predictor:
        return _cached_predictor(self, data.ages.tobytes(), int(data.age_widths[-1]))

    def _estimate(self, data: Surface, start: PredictorFit | None) -> PredictorFit:
        same_grid = start is not None and start.data.columns is data.columns
        solution = self._solve(data, start._estimates if start and same_grid else None)
        return self._fit_from(data, solution)

    def _fit_from(self, data: Surface, solution: engine.Solution) -> PredictorFit:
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

    def _solve(self, data: Surface, start: engine.Estimates | None) -> engine.Solution:
        predictor, offset = self._predictor_for(data), self._offset(data.ages, data.columns)
        if start is None and predictor.cohort is not None and any(predictor.free[1:]):
            return solve_in_stages(predictor, self.family, data, offset)
        return engine.solve(predictor, self.family, data, start, offset=offset)


@lru_cache(maxsize=64)
def _cached_predictor(model: PredictorModel, starts: bytes, last_width: int) -> Predictor:
    ages = np.frombuffer(starts, np.int64)
    return model._predictor(ages + (np.diff(ages, append=ages[-1] + last_width) - 1) / 2)
