"""Hyndman, Booth and Yasmeen's product–ratio method."""

from dataclasses import dataclass

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.group import Group, GroupFit, GroupModel, each_population
from mortcore.estimation.registry import register
from mortcore.models.groups import indices
from mortcore.models.groups.indices import Decomposition, IndexFit, Terms
from mortcore.models.hyndman_ullah import HyndmanUllah, principal_components

_FEW_DEATHS = 10  # a cell that expects fewer is too noisy for its logarithm to be used


@register("product-ratio", "a group's geometric mean, and each population's lasting ratio to it")
@dataclass(frozen=True)
class ProductRatio(GroupModel):
    """Principal components of the group's mean log rate, and of each population's ratio to it.

    The scores of the mean are random walks with drift and those of a ratio stationary AR(1), so
    the populations do not drift apart. A cell with few deaths takes its year's smoothed rate.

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
        years, order = indices.shared_years(group), self.order
        ages = next(iter(group.values())).shape[0]
        if ages < order or len(years) <= order:
            raise MortcoreError(
                f"Order {order} needs at least {order} ages and {order + 1} shared years, but "
                f"there are {ages} and {len(years)}. Lower the order, or use more data."
            )
        logs = each_population(group, _log_rates)
        shared = [logs[name][:, years - data.columns[0]] for name, data in group.items()]
        product = np.mean(shared, axis=0)
        trend = _components(product, order)
        shared_params = order * (ages + len(years) - 1 - order) / len(group)

        def with_ratio(name: str, data: Surface) -> Decomposition:
            common, seen = indices.over_own_years(trend, years, data)
            mean = common.level[:, None] + common.loadings.T @ common.indices
            mean[:, seen] = product
            own = _components(logs[name] - mean, order)
            n_params = ages + order * (ages + np.isfinite(own.indices[0]).sum() - 1 - order)
            return Decomposition(own, float(n_params + shared_params), common=common, seen=seen)

        return indices.with_time_series(self, group, each_population(group, with_ratio))


def _log_rates(_: str, data: Surface) -> FloatArray:
    """The observed log rates, or Hyndman and Ullah's smooth curve where few deaths are expected."""
    deaths, exposures, weights = data.cells
    curves = HyndmanUllah(order=1).estimate(data, None).estimates["curves"]
    credible = (deaths * weights > 0) & (exposures * np.exp(curves) >= _FEW_DEATHS)
    return np.log(data.observed_rates(), out=curves.copy(), where=credible)


def _components(logs: FloatArray, order: int) -> Terms:
    """The mean and the leading principal components of the years that have log rates."""
    curves = logs.T[np.isfinite(logs[0])]
    mean, components, _ = principal_components(curves, np.ones(len(curves)), order)
    return Terms(mean, components, components @ (logs - mean[:, None]))
