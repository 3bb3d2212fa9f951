"""Fits a law of mortality by Poisson likelihood.

All four laws are cases of Perks's, m = (c + g) / (1 + d g), with g = exp(a + b × age). In a table
by year, log g has a straight trend too.
"""

from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.smoothing.solver import Smooth

PARAMETERS = ("a", "b", "trend", "c", "d")
LAWS = {
    "gompertz": {"c": 0.0, "d": 0.0},
    "makeham": {"d": 0.0},
    "kannisto": {"c": 0.0, "d": 1.0},
    "perks": {},
}
"""The parameters that each law holds fixed."""


class Law(NamedTuple):
    """A fitted law. Its trend runs from the `origin`, and a fixed parameter has no variance."""

    name: str
    origin: float
    estimates: FloatArray
    covariance: FloatArray

    def table(self, ages: FloatArray | IntArray, years: IntArray) -> tuple[FloatArray, FloatArray]:
        """The log rates in the middle of each year of age, and their variances."""
        logs, slopes = _log_rates(self.estimates, ages[:, None] + 0.5, years - self.origin)
        return logs, ((slopes @ self.covariance) * slopes).sum(axis=-1)


def _log_rates(values: FloatArray, ages: Any, years: Any) -> tuple[FloatArray, FloatArray]:
    """Log m, and its derivative by each parameter along a last axis."""
    a, b, trend, c, d = values
    g = np.exp(np.clip(a + b * ages + trend * years, -100, 100))
    by_log_g = g / (c + g) - d * g / (1 + d * g)
    slopes = [by_log_g, by_log_g * ages, by_log_g * years, 1 / (c + g), -g / (1 + d * g)]
    return np.log((c + g) / (1 + d * g)), np.stack(slopes, axis=-1)


def fit_law(name: str, data: Surface, overdispersed: bool) -> tuple[Law, Smooth]:
    """The law of highest likelihood with c and d not below zero, and its fit to the data."""
    from scipy.optimize import least_squares
    from scipy.special import kl_div

    rows, columns = np.nonzero(data.cells.exposures)
    deaths, exposures = (each[rows, columns] for each in data.cells[:2])
    fixed = LAWS[name] | ({} if len(data.columns) > 1 else {"trend": 0.0})
    free = np.array([parameter not in fixed for parameter in PARAMETERS])
    if len({*rows[deaths > 0]}) < free.sum() or (
        "trend" not in fixed and len({*columns[deaths > 0]}) < 2
    ):
        raise MortcoreError(f"Too few ages or years have deaths to fit {name}.", "Give more data.")
    origin = float(data.columns.mean())
    ages, years = data.midpoints()[rows] + 0.5, data.columns[columns] - origin
    level = np.log(deaths.sum() / (exposures @ np.exp(0.1 * ages)))
    start = {"a": level, "b": 0.1, "trend": 0.0, "c": 1e-4, "d": 0.1} | fixed
    values = np.array([*start.values()])

    def residuals(trial: FloatArray) -> FloatArray:
        """The deviance residuals, whose least squares are the highest likelihood."""
        values[free] = trial
        expected = exposures * np.exp(_log_rates(values, ages, years)[0])
        return np.sign(deaths - expected) * np.sqrt(2 * np.abs(kl_div(deaths, expected)))

    bounds = np.array([-np.inf] * 3 + [0, 0])[free], np.inf
    found = least_squares(
        residuals, values[free], "3-point", bounds, ftol=1e-13, xtol=1e-13, x_scale="jac"
    )
    deviance = float((residuals(found.x) ** 2).sum())
    logs, slopes = _log_rates(values, ages, years)
    expected, spare = exposures * np.exp(logs), max(len(deaths) - free.sum(), 1)
    dispersion = (
        max(((deaths - expected) ** 2 / expected).sum() / spare, 1) if overdispersed else 1.0
    )
    root, covariance = np.linalg.pinv(slopes[:, free] * expected[:, None] ** 0.5), np.zeros((5, 5))
    covariance[np.ix_(free, free)] = dispersion * root @ root.T
    law = Law(name, origin, values, covariance)
    table = law.table(data.midpoints(), data.columns)
    return law, Smooth(
        values, *table, deviance, int(free.sum()), dispersion, found.success, found.nfev
    )
