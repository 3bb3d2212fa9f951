"""Li and Lee's coherent model, by Poisson likelihood in two stages."""

from dataclasses import dataclass, replace

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import true_or_false
from mortcore.data.surface import Surface
from mortcore.engine import newton
from mortcore.engine.predictor import FREE, Predictor
from mortcore.engine.projection import interpolate_gaps
from mortcore.errors import Note
from mortcore.estimation.group import Group, GroupFit, GroupModel, each_population
from mortcore.estimation.registry import register
from mortcore.models.groups import indices
from mortcore.models.groups.indices import Decomposition, IndexFit, Terms


@register("li-lee", "Li–Lee: a group's common trend, and departures from it that fade")
@dataclass(frozen=True)
class LiLee(GroupModel):
    """log m = A(x) + B(x) K(t) + aᵢ(x) + bᵢ(x) kᵢ(t), for population i of a group.

    A + B K is Lee–Carter on the summed deaths and exposures. K is a random walk with drift and
    each kᵢ a stationary AR(1), so the populations do not drift apart.

    Parameters
    ----------
    by_sex : bool
        Whether each sex has a common trend of its own, provided that some sex has two populations.
    """

    by_sex: bool = True

    fit_type = IndexFit

    def __post_init__(self) -> None:
        true_or_false("by_sex", self.by_sex)

    def estimate_group(self, group: Group, start: GroupFit | None) -> dict[str, IndexFit]:
        indices.require_same_ages(self, group)
        pools: dict[str | None, dict[str, Surface]] = {}
        for name, data in group.items():
            pools.setdefault(data.sex if self.by_sex else None, {})[name] = data
        if len(pools) == len(group):  # a trend for each sex would pool nothing
            return replace(self, by_sex=False).estimate_group(group, start)
        fits = {
            name: fit for pool in pools.values() for name, fit in _two_stages(group, pool).items()
        }
        return indices.with_time_series(self, group, fits)


def _two_stages(group: Group, pool: Group) -> dict[str, Decomposition]:
    """Fit one common trend to a `pool` of the group, and then each one's departure from it."""
    years, core = indices.common_years(group, pool)
    totals = np.zeros((2, len(next(iter(pool.values())).ages), len(years)))
    for data in core.values():
        deaths, exposures, weights = data.cells
        columns = years - data.columns.item(0)
        totals[0] += (deaths * weights).take(columns, axis=1)
        totals[1] += (exposures * weights).take(columns, axis=1)
    summed = Surface(*totals, ages=data.ages, years=years, age_widths=data.age_widths)
    lee_carter = Predictor(summed.midpoints(), level=True, period=[FREE])
    first = newton.solve(lee_carter, "poisson-log", summed)
    trend = _terms(first.estimates)
    trend = trend._replace(
        level=interpolate_gaps(trend.level), loadings=interpolate_gaps(trend.loadings[0])[None]
    )
    # A is not counted, since the aᵢ could absorb it.
    shared_params = (first.n_params - len(summed.ages)) / len(pool)

    def second_stage(name: str, data: Surface) -> Decomposition:
        common, _ = indices.over_own_years(trend, summed.columns, data)
        offset = common.level[:, None] + common.loadings.T * common.indices
        own = newton.solve(lee_carter, "poisson-log", data, offset=offset)
        if not own.converged:
            own = _level_alone(data, offset)
        notes = (*first.notes * (not first.converged), *own.notes)
        return Decomposition(
            _terms(own.estimates),
            own.n_params + shared_params,
            first.converged and own.converged,
            max(first.iterations, own.iterations),
            (*notes, *indices.trend_notes(data, years, name in core)),
            common,
            (summed.columns, trend.indices),
        )

    return each_population(pool, second_stage)


def _level_alone(data: Surface, offset: FloatArray) -> newton.Solution:
    """Fit aᵢ with kᵢ at zero, for a population so thin that bᵢ kᵢ chases its empty cells."""
    own = newton.solve(Predictor(data.midpoints(), level=True), "poisson-log", data, offset=offset)
    estimates = {
        "loadings": np.vstack([own.estimates["loadings"], np.ones(len(data.ages))]),
        "indices": np.where(data.cells.weights.any(axis=0), 0.0, np.nan)[None],
    }
    text = "There are too few deaths for an index of its own, so it follows the common trend."
    return own._replace(estimates=estimates, notes=(*own.notes, Note("no-own-index", text)))


def _terms(estimates: newton.Estimates) -> Terms:
    """Scale the squared loadings to sum to one, since the loadings themselves may sum to zero."""
    loadings = estimates["loadings"]
    size = np.sqrt(np.nansum(loadings[1] ** 2))
    return Terms(loadings[0], loadings[1:] / size, estimates["indices"] * size)
