"""Hyndman, Booth and Yasmeen's product–ratio method."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.group import Group, GroupFit, GroupModel, each_population
from mortcore.estimation.registry import register
from mortcore.models.groups import indices
from mortcore.models.groups.indices import Decomposition, IndexFit, Terms
from mortcore.models.groups.pooling import standard_rates
from mortcore.models.hyndman_ullah import HyndmanUllah, principal_components
from mortcore.models.penalised import PSpline
from mortcore.projection.age_patterns import age_correlation

_FEW_DEATHS = 10  # a cell that expects fewer is too noisy for its logarithm to be used
_PRIOR_DEATHS = 400  # a year with this many deaths moves half way to its own level
# How far deaths count as near: in years, and in the root of age, so that infants stand apart.
_YEAR_REACH, _ROOT_AGE_REACH = 4, 0.5


@register("product-ratio", "a group's geometric mean, and each population's lasting ratio to it")
@dataclass(frozen=True)
class ProductRatio(GroupModel):
    """Principal components of the group's mean log rate, and of each population's ratio to it.

    The scores of the mean are random walks with drift and those of a ratio stationary AR(1), so
    the populations do not drift apart. A cell with few deaths takes a smoothed rate.

    Parameters
    ----------
    order : int
        The number of components of the mean, and of each ratio.
    """

    order: int = 6

    fit_type = IndexFit

    def __post_init__(self) -> None:
        whole_number("order", self.order)

    def estimate_group(self, group: Group, start: GroupFit | None) -> dict[str, IndexFit]:
        indices.require_same_ages(self, group)
        (years, core), order = indices.common_years(group, group), self.order
        ages = next(iter(group.values())).shape[0]
        if ages < order or len(years) <= order:
            raise MortcoreError(
                f"Order {order} needs at least {order} ages and {order + 1} shared years, but "
                f"there are {ages} and {len(years)}. Lower the order, or use more data."
            )
        logs = each_population(group, _log_rates)
        shared = [logs[name][:, years - data.columns[0]] for name, data in core.items()]
        product = np.mean(shared, axis=0)
        trend = _components(product, order)
        shared_params = order * (ages + len(years) - 1 - order) / len(group)

        def with_ratio(name: str, data: Surface) -> Decomposition:
            common, seen = indices.over_own_years(trend, years, data)
            mean = common.level[:, None] + common.loadings.T @ common.indices
            mean[:, seen] = product[:, np.isin(years, data.columns)]
            own = _components(logs[name] - mean, order)
            n_params = ages + order * (ages + np.isfinite(own.indices[0]).sum() - 1 - order)
            notes = indices.trend_notes(data, years, name in core)
            fitted = Decomposition(own, float(n_params + shared_params), notes=notes)
            return fitted._replace(common=common, trend=(years, trend.indices))

        return indices.with_time_series(self, group, each_population(group, with_ratio))


def _log_rates(_: str, data: Surface) -> FloatArray:
    """The observed log rates, or a smooth surface's where few deaths are expected."""
    deaths, exposures, weights = data.cells
    if deaths.all(where=weights > 0):
        smooth = HyndmanUllah(order=1).estimate(data, None).estimates["curves"]
    else:
        smooth = _poisson_surface(data)
    credible = (deaths * weights > 0) & (exposures * np.exp(smooth) >= _FEW_DEATHS)
    return np.log(data.observed_rates(), out=smooth.copy(), where=credible)


def _poisson_surface(data: Surface) -> FloatArray:
    """Smooth log rates that count the cells with no deaths, which a curve through logs ignores.

    With few deaths a spline is nearly flat, so it is fitted to the ratio to a standard curve. It is
    then moved to match the deaths near each age and near each year, and last towards each year's
    own, so that the indices keep the good and the bad years.
    """
    deaths, exposures, weights = data.cells
    shape = (
        standard_rates(data.midpoints())[:, None] * 1e4
    )  # scaled so that exposures exceed deaths
    labels: dict[str, Any] = {
        "ages": data.ages,
        "years": data.columns,
        "age_widths": data.age_widths,
    }
    relative = Surface(deaths, exposures * shape, weights=weights, **labels)
    rates = PSpline().estimate(relative, None).rate_array * shape
    near_ages = age_correlation(np.sqrt(data.midpoints()), _ROOT_AGE_REACH)
    near_years = age_correlation(data.columns.astype(float), _YEAR_REACH)
    each_year = np.eye(data.shape[1])
    for axis, near, prior in (1, near_ages, 1), (0, near_years, 1), (0, each_year, _PRIOR_DEATHS):
        sums = np.nansum(weights * [deaths, exposures * rates], axis=1 + axis) @ near + prior
        rates = rates * np.expand_dims(sums[0] / sums[1], axis)
    return np.where(weights.any(axis=0), np.log(rates), np.nan)


def _components(logs: FloatArray, order: int) -> Terms:
    """The mean and the leading principal components of the years that have log rates."""
    curves = logs.T[np.isfinite(logs[0])]
    mean, components, _ = principal_components(curves, np.ones(len(curves)), order)
    return Terms(mean, components, components @ (logs - mean[:, None]))
