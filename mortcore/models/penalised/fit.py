"""A fitted smooth surface, and its forecast by extension."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.engine.newton import Solution
from mortcore.errors import MortcoreError
from mortcore.estimation.fit import Fit, Params
from mortcore.projection.gaussian import Driver, Projection
from mortcore.projection.options import ForecastOptions
from mortcore.smoothing.extension import continuation
from mortcore.smoothing.margins import Margin

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.models.penalised.model import Penalised  # noqa: F401


class _LastColumns(NamedTuple):
    """The last columns of coefficients, which are all that a forecast depends on."""

    ages: Margin
    first: int
    columns: FloatArray
    """(1 + normals, rows, columns): their estimate, then a root of its covariance."""
    reach: int
    """How many more columns the age penalty acts on."""


class PenalisedFit(Fit["Penalised"]):
    """A smooth surface of log rates. Made by the `fit` of `PSpline` or `WhittakerHenderson`."""

    family = "poisson-log"

    @property
    def params(self) -> Params:
        """The `coefficients`, with the age functions down, each numbered from 0."""
        import pandas as pd

        table = pd.DataFrame(self.estimates["coefficients"], copy=True)
        return {"coefficients": table.rename_axis(index="down", columns="across")}

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The standard errors of the fitted log m, taking the smoothing as known."""
        return self.data.labelled(np.sqrt(self.estimates["variances"]))

    @property
    def dispersion(self) -> float:
        """The variance of deaths over their mean: 1 unless the model has `overdispersion`."""
        return float(self.estimates["dispersion"][0])

    def compute_predictor(self) -> FloatArray:
        ages, across = self.model.margins(self.data)
        surface = ages.basis @ self.estimates["coefficients"] @ across.basis.T
        return surface[self.model.places(self.data)]

    def details(self) -> list[tuple[str, str]]:
        return [("Dispersion", f"{self.dispersion:.2f}")] if self.model.overdispersion else []

    def refit(self, data: Surface) -> PenalisedFit:
        # Replicates differ by the error of estimation, so their forecasts must not add it again.
        fit = super().refit(data)
        estimates = {**fit.estimates, "replicate": np.ones(1, bool)}
        return Solution(estimates, fit.n_params, fit.converged, 0).as_fit(fit.model, data)

    @cached_property
    def _last_columns(self) -> _LastColumns:
        model, data, fitted = self.model, self.data, self.estimates["coefficients"]
        labels, count = model.grid(data)[0], fitted.shape[1]
        if count <= model.order_across or not (model.smoothing and model.smoothing[1]):
            raise MortcoreError(
                "A forecast continues the differences across the years, but this fit has too few "
                "years or no smoothing across them. Use more years, and let smoothing be chosen."
            )
        reach = model.basis_across(labels, labels[-1:] + model.reach).shape[1] - count
        spare = reach if model.refits and not model.keep_shape else 0
        smoother = model.smoother(data, spare, by_column=True)
        smoother.coefficients = np.pad(fitted, ((0, 0), (0, spare)), "edge")
        smoother.solve(np.array(model.smoothing))
        last_year = smoother.margins[1].basis[data.shape[1] - 1]
        first = min(int(last_year.nonzero()[0][0]), count - model.order_across)
        columns: list[Any] = [smoother.coefficients[None, :, first:count]]
        if "replicate" not in self.estimates:
            cells = np.arange(len(fitted) * (count + spare)).reshape(len(fitted), -1)
            cells = cells[:, first:count]
            root = np.linalg.cholesky(self.dispersion * smoother.covariance(*[cells.ravel()] * 2))
            columns.append(root.T.reshape(-1, *cells.shape))
        return _LastColumns(smoother.margins[0], first, np.concatenate(columns), reach)

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        model, (ages, first, columns, reach) = self.model, self._last_columns
        labels, shifts = model.grid(self.data)
        wanted = np.arange(labels[self.data.shape[1] - 1] + 1, labels[-1] + horizon + 1)
        future, known = model.basis_across(labels, wanted)[:, first:], columns.shape[2]
        count = future.shape[1] - known
        later = continuation(ages, model.order_across, np.array(model.smoothing), reach, count)
        shape = np.zeros(1)
        if model.keep_shape:
            shape = columns @ model.basis_across(labels, labels[-1:])[:, first:].T
        curves = ages.basis @ (later.appended(columns - shape) + shape)
        rows, steps = np.arange(len(shifts))[:, None], shifts[:, None] + np.arange(horizon)
        surfaces = (curves @ future.T)[:, rows, steps]

        loadings, by_cohort = later.modes @ ages.basis.T, shifts if shifts.any() else None
        response = future[:, known:] * self.dispersion**0.5
        innovations = [*zip(loadings[:, None], later.near, strict=True)] if reach else []
        # Beyond the reach only the unpenalised shapes over age get innovations, since the others
        # would make the paths ever rougher.
        innovations += [(loadings[len(ages.differences) :], later.far)] if count > reach else []
        drivers = [
            Driver(by_age, response @ root, "process", by_cohort) for by_age, root in innovations
        ]
        if len(surfaces) > 1:
            drivers.append(Driver(surfaces[1:], np.ones((horizon, 1)), "parameter"))
        return Projection("log", surfaces[0].copy(), tuple(drivers), {})
