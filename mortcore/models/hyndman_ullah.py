"""Hyndman and Ullah's functional model: principal components of smoothed log rates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import MAX_AGE, one_of, probability, spans, whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.fit import Fit, Params, labelled_params
from mortcore.estimation.model import Model
from mortcore.estimation.registry import register
from mortcore.estimation.settings import store_checked
from mortcore.kernels import _spline
from mortcore.projection import misfit
from mortcore.projection.gaussian import IndexSeries, Projection
from mortcore.projection.index_models import RandomWalk
from mortcore.projection.options import PERIOD_OPTIONS, ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

_AGE_POWER = 0.4  # smoothing over this power of age lets the curve bend most in childhood
_LEAST_AGES = 3
_OUTLIER_CUTOFF = 3.0
_LEAST_TYPICAL_ERROR = 1e-3  # a floor, lest an exact fit to most years make outliers of the rest
_NEIGHBOURS = 7
_TRUSTED_SHARE = 0.75


class HyndmanUllahFit(Fit["HyndmanUllah"]):
    """Smooth yearly curves and their principal components. Made by `HyndmanUllah.fit`."""

    family = "poisson-log"

    @property
    def params(self) -> Params:
        """The mean log rates a, and each orthonormal component with its scores: b1, k1, b2, …"""
        terms = [("a", self.estimates["mean"], "age")]
        for place in range(self.model.order):
            terms.append((f"b{place + 1}", self.estimates["components"][place], "age"))
            terms.append((f"k{place + 1}", self.estimates["scores"][place], "year"))
        return labelled_params(self.data, terms)

    @property
    def smoothed_rates(self) -> pd.DataFrame:
        """Each year's own smooth curve of m, before it is reduced to components."""
        return self.data.labelled(np.exp(self.estimates["curves"]))

    @property
    def variance_explained(self) -> pd.Series:
        """Each component's share of the smooth curves' weighted variance."""
        import pandas as pd

        return pd.Series(self.estimates["shares"], self.index_names(), name="share", copy=True)

    @property
    def outlying_years(self) -> list[int]:
        """The years that the robust method gave no weight."""
        return self.data.columns[self.estimates["outlying"]].tolist()

    def index_names(self) -> list[str]:
        return [f"k{place + 1}" for place in range(self.model.order)]

    def compute_predictor(self) -> FloatArray:
        return self._curves(self.estimates["scores"])

    def _curves(self, scores: FloatArray) -> FloatArray:
        return self.estimates["mean"][:, None] + self.estimates["components"].T @ scores

    def details(self) -> list[tuple[str, str]]:
        shares = ", ".join(f"{share:.1%}" for share in self.estimates["shares"])
        rows = [("Variance explained", shares)]
        if self.model.method == "robust":
            rows.append(("Outlying years", spans(self.outlying_years) or "none"))
        return rows

    def project(self, horizon: int, options: ForecastOptions) -> Projection:
        components, scores = self.estimates["components"], self.estimates["scores"]
        ordinary = np.where(self.estimates["outlying"], np.nan, scores)
        future = (options.period_model or RandomWalk()).project(ordinary, horizon, options.lookback)
        recent = np.flatnonzero(~np.isnan(ordinary[0]))[-misfit.RECENT_YEARS :]
        observed, weights = _log_rates(self.data, recent)
        residuals = np.where(weights.T > 0, observed.T - self._curves(scores[:, recent]), 0.0)
        noise = misfit.sampling_variance(self.data, recent)
        drivers = (
            *future.period_drivers(components),
            misfit.misfit_driver(self.data, components, residuals, noise, horizon),
        )
        paths = zip(self.index_names(), future.joined(scores), strict=True)
        series = {name: IndexSeries(int(self.data.columns[0]), path) for name, path in paths}
        return Projection("log", self._curves(future.mean[:, future.gap :]), drivers, series)


@register("hu", "Hyndman-Ullah functional model")
@dataclass(frozen=True)
class HyndmanUllah(Model[HyndmanUllahFit]):
    """log m = a mean curve + principal components of each year's smoothed log rates.

    Parameters
    ----------
    order : int
        The number of components.
    method : {"classical", "weighted", "robust"}
        How much each year counts towards the mean and the components: all alike, recent years
        more, or outlying years not at all.
    decay : float
        With "weighted", each year has `1 - decay` times the weight of the next.
    rising_from : int or None
        The smooth curves never fall after this age. `None` frees them.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> list(mc.HyndmanUllah(order=2).fit(data).params)
    ['a', 'b1', 'k1', 'b2', 'k2']
    """

    order: int = 6
    method: Literal["classical", "weighted", "robust"] = "classical"
    decay: float = 0.1
    rising_from: int | None = 65

    fit_type = HyndmanUllahFit
    forecast_options = PERIOD_OPTIONS

    def __post_init__(self) -> None:
        one_of("method", self.method, ("classical", "weighted", "robust"))
        order, decay = whole_number("order", self.order), probability("decay", self.decay)
        store_checked(self, order=order, decay=decay)
        if (age := self.rising_from) is not None:
            store_checked(self, rising_from=whole_number("rising_from", age, 0, MAX_AGE))
        if self.decay != HyndmanUllah.decay and self.method != "weighted":
            raise MortcoreError('decay applies only to method="weighted". Set that, or leave it.')

    def estimate(self, data: Surface, start: Any) -> HyndmanUllahFit:
        columns = np.flatnonzero(data.cells.weights.any(axis=0))
        observed, weights = _log_rates(data, columns)
        usable = weights > 0
        self._check_size(data, columns, usable)
        curves = np.empty(observed.shape)
        rising = len(data.ages)
        if self.rising_from is not None:
            rising = int(np.searchsorted(data.ages, self.rising_from))
        bands, grid = _roughness(data.midpoints().tobytes())
        solved = _spline.smooth(
            observed, weights, bands, grid, rising, curves, np.empty(len(columns))
        )

        outlying = np.zeros(data.shape[1], dtype=bool)
        year_weights = np.ones(len(columns))
        if self.method == "weighted":
            year_weights = (1 - self.decay) ** (columns[-1] - columns)
        elif self.method == "robust":
            outlying[columns] = _outlying(curves, data.age_widths, self.order)
            year_weights[outlying[columns]] = 0.0
        mean, components, shares = principal_components(curves, year_weights, self.order)

        estimates = {
            "mean": mean,
            "components": components,
            "shares": shares,
            "outlying": outlying,
            "scores": _by_year(data, columns, (curves - mean) @ components.T),
            "curves": _by_year(data, columns, curves),
        }
        zeros = int(np.count_nonzero(data.cells.weights) - np.count_nonzero(usable))
        notes = [misfit.zero_deaths_note(zeros) if zeros else None]
        if not usable.all():
            notes.append(misfit.overreach_note(data, usable.T, columns))
        ages, years = len(mean), len(columns)
        n_params = ages + self.order * (ages + years - 1 - self.order)
        return HyndmanUllahFit(
            self, data, estimates, n_params=n_params, converged=solved, notes=filter(None, notes)
        )

    def _check_size(self, data: Surface, columns: IntArray, usable: BoolArray) -> None:
        ages, years = len(data.ages), len(columns)
        if ages < max(self.order, _LEAST_AGES) or years <= self.order:
            raise MortcoreError(
                f"Order {self.order} needs at least {max(self.order, _LEAST_AGES)} ages and "
                f"{self.order + 1} years with weight, but there are {ages} and {years}. "
                "Lower the order, or use more data."
            )
        thin = columns[usable.sum(axis=1) < _LEAST_AGES]
        if len(thin):
            raise MortcoreError(
                f"Fewer than {_LEAST_AGES} ages have deaths in {spans(data.columns[thin])}, so no "
                "curve can be drawn there. Exclude those years, or use more ages."
            )


def _log_rates(data: Surface, columns: IntArray) -> tuple[FloatArray, FloatArray]:
    """Observed log rates and their precisions, as (years, ages); both zero in an unusable cell."""
    deaths, exposures, weights = (np.ascontiguousarray(cells.T[columns]) for cells in data.cells)
    weights *= deaths
    rates = np.divide(deaths, exposures, out=np.ones(deaths.shape), where=weights > 0)
    return np.log(rates), weights


def _by_year(data: Surface, columns: IntArray, rows: FloatArray) -> FloatArray:
    """Turn a row for each of `columns` into a column for every year, NaN for the others."""
    table = np.full((rows.shape[1], data.shape[1]), np.nan)
    table[:, columns] = rows.T
    return table


@lru_cache(maxsize=64)
def _roughness(midpoints: bytes) -> tuple[FloatArray, FloatArray]:
    """The bands of P, where f'Pf integrates f's squared second derivative, and penalties to try.

    The penalties, for weights of one, run from near interpolation to near a straight line.
    """
    knots = np.frombuffer(midpoints) ** _AGE_POWER
    steps = np.diff(knots)
    slopes = np.diff(np.eye(len(knots)), axis=0) / steps[:, None]
    bends = np.diff(slopes, axis=0)
    matrix = bends.T @ (bends / ((steps[1:] + steps[:-1]) / 2)[:, None])
    bands = np.column_stack([np.pad(np.diagonal(matrix, k), (0, k)) for k in range(3)])
    loosest, stiffest = 1e-3 * steps.min() ** 3, 0.1 * len(knots) * steps.sum() ** 3
    return bands, np.geomspace(loosest, stiffest, _spline.PENALTIES)


def principal_components(
    curves: FloatArray, weights: FloatArray, order: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The weighted mean curve, the leading components, and their shares of the variance."""
    mean = weights @ curves / weights.sum()
    scaled = (curves - mean) * np.sqrt(weights)[:, None]
    variances, vectors = np.linalg.eigh(scaled.T @ scaled)
    variances, components = np.maximum(variances[::-1], 0.0), vectors.T[::-1][:order]
    signs = np.where(components.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
    # Products round differently in another memory order, and a loaded fit's is always this one.
    components = np.ascontiguousarray(signs * components)
    return mean, components, variances[:order] / (variances.sum() or 1.0)


def _outlying(curves: FloatArray, widths: IntArray, order: int) -> BoolArray:
    """The curves that components of the most ordinary years leave far from fitted.

    Those years are the three quarters nearest to the median of their neighbours, so they come
    from every era. A curve is outlying if its integrated squared error exceeds s + 3 √s, where s
    is the median of those errors.
    """
    padded = np.pad(curves, ((_NEIGHBOURS, _NEIGHBOURS), (0, 0)), mode="reflect")
    windows = sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0)
    distances = (curves - np.sort(windows, axis=2)[:, :, _NEIGHBOURS]) ** 2 @ widths
    trusted = np.zeros(len(curves))
    trusted[np.argsort(distances)[: max(int(_TRUSTED_SHARE * len(curves)), order + 1)]] = 1.0
    mean, components, _ = principal_components(curves, trusted, order)
    centred = curves - mean
    errors = (centred - centred @ components.T @ components) ** 2 @ widths
    typical = max(float(np.median(errors)), _LEAST_TYPICAL_ERROR)
    return errors > typical + _OUTLIER_CUTOFF * typical**0.5
