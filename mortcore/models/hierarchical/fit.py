"""One population's fit: the whole's, times a relative risk. For the whole itself that is one."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray, read_only
from mortcore.data.surface import Surface
from mortcore.estimation.fit import Params
from mortcore.estimation.group import PopulationFit
from mortcore.models.hierarchical.whole import Whole, whole_of
from mortcore.projection.gaussian import Driver, Projection, from_rates
from mortcore.projection.options import INDEX_OPTIONS, ForecastOptions

if TYPE_CHECKING:
    from mortcore.models.hierarchical.model import Hierarchical  # noqa: F401


class HierarchicalFit(PopulationFit["Hierarchical"]):
    """A population's risk relative to its whole, whose own fit is the one in `parts`."""

    @property
    def is_whole(self) -> bool:
        """Whether this is the whole, which has no risk or errors of its own."""
        return "states" not in self.estimates

    @cached_property
    def shock_years(self) -> tuple[int, ...]:  # type: ignore[override]
        """The years that were set aside: the whole's, and any of this part alone."""
        return tuple(self.estimates["shocks"].ravel().tolist())

    @property
    def params(self) -> Params:
        """The relative risk: by age as it is forecast, and by year over all the ages."""
        import pandas as pd

        exposures, risks = self.data.cells.exposures, np.exp(self._log_risks())
        expected = np.nan_to_num(exposures * self.rate_array / risks)
        overall = (expected * risks).sum(0) / np.where(expected.any(0), expected.sum(0), np.nan)
        return {
            "relative risk": pd.Series(risks[:, -1], pd.Index(self.data.ages, name="age")),
            "overall risk": pd.Series(overall, pd.Index(self.data.columns, name="year")),
        }

    def _log_risks(self, years: slice = slice(None)) -> FloatArray:
        """(ages, years). Each year's uses only the data up to that year."""
        if self.is_whole:
            return np.zeros(self.data.shape)[:, years]
        patterns, states = self.estimates["patterns"], self.estimates["states"][:, years]
        return patterns.T @ states + self.estimates["offset"][:, None]

    def _whole(self, **chosen: Any) -> Whole:
        """The whole, with these options on top of those of its own `Forecaster`."""
        options = self.model.whole_options
        return whole_of(self.parts[0], replace(options, **chosen) if chosen else options)

    def compute_predictor(self) -> FloatArray:
        rates = self._whole().rates(self.estimates["edges"], self.data.columns)
        return np.log(rates) + self._log_risks()

    def period_view(self) -> tuple[Surface, FloatArray]:
        return self.data_without_shocks, self.rate_array

    def details(self) -> list[tuple[str, str]]:
        if self.is_whole:
            return [("Forecast by", type(self.parts[0].model).__name__), *self.parts[0].details()]
        sizes = "{:.3f} in level, {:.3f} passing, {:.4f} in a year's walk"
        return [
            ("Whole", self.parts[0].title()),
            ("Adds up to it", "yes" if self.estimates["adds_up"].item() else "no"),
            ("Parts vary by", sizes.format(*self.estimates["sizes"])),
        ]

    def check_deaths(self) -> None:
        """A part with only the whole's shock years uses them, though its fitted rates are calm."""
        used = set(self.parts[0].shock_years) - set(self.shock_years)
        if not any(year in self.data.columns for year in used):
            super().check_deaths()

    def check_options(self, options: ForecastOptions) -> None:
        self.parts[0].check_options(options)

    def jump_off_shift(self, projection: Projection) -> FloatArray:
        """The whole's shift, since a part's own last rates are too noisy to start from."""
        wholes = self._whole(jump_off="observed"), self._whole()
        year = np.array([max(wholes[0].last_year, self.data.columns[-1]) + 1])
        observed, fitted = (self._centre(whole, year)[:, 0] for whole in wholes)
        shift: FloatArray = observed - fitted
        return shift

    def _centre(self, whole: Whole, years: IntArray) -> FloatArray:
        rates = whole.rates(self.estimates["edges"], years) * np.exp(
            self._log_risks(slice(-1, None))
        )
        return from_rates(whole.forecast(years.item(-1)).projection.link, rates)

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        chosen = {name: getattr(options, name) for name in INDEX_OPTIONS if getattr(options, name)}
        whole, years = self._whole(**chosen), self.data.columns[-1] + np.arange(1, horizon + 1)
        shared = whole.forecast(years.item(-1)).projection
        steps = years - whole.last_year - 1
        drivers = [self._seen_from_here(n, each, steps) for n, each in enumerate(shared.drivers)]
        if shared.has_interval and not self.is_whole:
            drivers += self._own_drivers(horizon)
        return shared._replace(
            centre=self._centre(whole, years),
            drivers=tuple(drivers),
            indices=shared.indices if self.is_whole else {},
        )

    def _seen_from_here(self, place: int, driver: Driver, steps: IntArray) -> Driver:
        """A driver of the whole, in this population's rows and at these `steps` of its forecast.

        A negative step is a year that the whole has data for, and so no error.
        """
        loadings, response, _, shifts, identity = driver
        rows = self.estimates["rows"].reshape(len(self.data.ages))
        if len(rows) < loadings.shape[1]:
            loadings, shifts = loadings[:, rows], None if shifts is None else shifts[rows]
        if loadings.ndim == 3:
            loadings = loadings.take(steps, axis=2, mode="clip")
        if lead := steps.item(0):
            before = np.zeros((max(-lead, 0), response.shape[1]))
            response = np.vstack([before, response[max(lead, 0) :]])
        # Without identities, men and women who were fitted apart would draw the same innovations.
        if identity is None and (code := self.estimates["whole"].item()):
            identity = f"{code}/{place}"
        return Driver(loadings, response, driver.source, shifts, identity)

    def _own_drivers(self, horizon: int) -> list[Driver]:
        """The error of its level, and then its passing error and walk.

        Each loads on the innovations of every part in its block, by the weights in "mixing".
        """
        estimates, (_, passing, walk) = self.estimates, self.estimates["sizes"].tolist()
        region, own, earliest, last_seen = estimates["identity"].tolist()
        patterns, scales = estimates["patterns"], estimates["scales"][:, None, None]
        roots = estimates["level_roots"]
        mixing = estimates["mixing"].reshape(len(scales), 1, patterns.shape[1])
        shape = len(scales) * len(patterns), patterns.shape[1]
        level, moving = (
            (each * mixing).reshape(shape) for each in (roots @ patterns, scales * patterns)
        )
        drivers = [Driver(level, np.ones((horizon, 1)), "parameter", identity=f"{own}/level")]
        span = last_seen - earliest, self.data.columns.item(-1) - last_seen, horizon
        for owner, share in zip((region, own), estimates["shares"].tolist(), strict=True):
            response = _response(share * passing**2, share * walk**2, *span)
            drivers.append(Driver(moving, response, identity=f"{owner}/own"))
        return drivers


@lru_cache(maxsize=32)
def _response(passing: float, walk: float, lead: int, gap: int, horizon: int) -> FloatArray:
    """A root of the covariance of a passing error plus a walk, which have these variances.

    The walk starts `gap` years before the forecast. An innovation belongs to a calendar year, so
    those of the `lead` years before that are skipped.
    """
    steps = np.arange(1, gap + horizon + 1)
    covariance = walk * np.minimum.outer(steps, steps) + passing * np.eye(len(steps))
    return read_only(np.pad(np.linalg.cholesky(covariance)[gap:], ((0, 0), (lead, 0))))
