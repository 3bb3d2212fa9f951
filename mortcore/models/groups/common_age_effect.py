"""Kleinow's common age effect model, by Poisson likelihood."""

from dataclasses import dataclass

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._checks import whole_number
from mortcore.data.surface import Surface
from mortcore.engine import newton
from mortcore.engine.predictor import Predictor
from mortcore.errors import MortcoreError
from mortcore.estimation.group import Group, GroupFit, GroupModel, each_population
from mortcore.estimation.registry import register
from mortcore.models.groups import indices
from mortcore.models.groups.indices import Decomposition, IndexFit, Terms

_MOST_ROUNDS = 1000
_SMALL_GAIN = 1e-9  # twice the log-likelihood that a step in the loadings would still gain


@register("cae", "common age effect: a group's own indices on shared age responses")
@dataclass(frozen=True)
class CommonAgeEffect(GroupModel):
    """log m = aᵢ(x) + Σⱼ bⱼ(x) kᵢⱼ(t), for population i of a group.

    The bⱼ are orthonormal and shared. Each index is a random walk with its own drift, so the
    populations' forecasts drift apart.

    Parameters
    ----------
    components : int
        The number of terms bⱼ kᵢⱼ, from 1 to 10.
    """

    components: int = 2

    fit_type = IndexFit

    def __post_init__(self) -> None:
        whole_number("components", self.components, 1, 10)

    def estimate_group(self, group: Group, start: GroupFit | None) -> dict[str, IndexFit]:
        """Alternate between fitting each population to given loadings and improving those."""
        indices.require_same_ages(self, group)
        ages, count = next(iter(group.values())).midpoints(), self.components
        if len(ages) <= count:
            raise MortcoreError(
                f"{self} needs more than {count} ages, but there are {len(ages)}. Select more "
                "ages, or fewer components."
            )
        loadings = _principal_loadings(group, count)
        solutions: dict[str, newton.Solution] = {}

        def solve(name: str, data: Surface) -> newton.Solution:
            before = solutions[name].estimates if name in solutions else None
            return newton.solve(predictor, "poisson-log", data, before)

        rounds, gain = 0, np.inf
        while gain > _SMALL_GAIN and rounds < _MOST_ROUNDS:
            predictor = Predictor(ages, level=True, period=loadings)
            solutions = each_population(group, solve)
            if not all(each.converged for each in solutions.values()):
                break
            step, gain = _newton_step(group, solutions)
            loadings, rounds = loadings + step, rounds + 1

        terms = _rotated([each.estimates for each in solutions.values()])
        shared_params = count * (len(ages) - count) / len(group)
        converged = bool(gain <= _SMALL_GAIN)
        fits = {
            name: Decomposition(own, each.n_params + shared_params, converged, rounds, each.notes)
            for (name, each), own in zip(solutions.items(), terms, strict=True)
        }
        return indices.with_time_series(self, group, fits)


def _principal_loadings(group: Group, count: int) -> FloatArray:
    """Starting loadings: the principal components of the log rates, weighted by deaths."""
    scatter = 0.0
    for deaths, exposures, weights in (data.cells for data in group.values()):
        used = weights > 0
        logs = np.log(np.divide(deaths + 0.5, exposures, out=np.ones(used.shape), where=used))
        logs -= used * (logs.sum(axis=1) / np.maximum(used.sum(axis=1), 1))[:, None]
        scatter = scatter + (deaths * weights).mean() * logs @ logs.T
    return np.linalg.eigh(np.asarray(scatter))[1].T[::-1][:count]


def _newton_step(group: Group, solutions: dict[str, newton.Solution]) -> tuple[FloatArray, float]:
    """The step in the loadings, with the levels profiled out, and twice its gain in likelihood."""
    gradients, curvatures = [], []
    for name, data in group.items():
        deaths, exposures, weights = data.cells
        estimates = solutions[name].estimates
        expected = weights * exposures * np.nan_to_num(np.exp(newton.surface_of(estimates, data)))
        index = np.nan_to_num(estimates["indices"])
        sums = expected @ index.T
        means = sums / np.maximum(expected.sum(axis=1), 1e-300)[:, None]
        squares = np.tensordot(expected, index[:, None] * index, (1, 2))
        gradients.append((weights * deaths - expected) @ index.T)
        curvatures.append(squares - sums[:, :, None] * means[:, None])
    gradient = np.sum(gradients, axis=0)
    step = np.einsum(
        "xjk,xk->jx", np.linalg.pinv(np.sum(curvatures, axis=0), hermitian=True), gradient
    )
    return step, float(np.vdot(step.T, gradient))


def _rotated(populations: list[newton.Estimates]) -> list[Terms]:
    """The same products, with orthonormal loadings in the order of the variance they explain."""
    basis, triangle = np.linalg.qr(populations[0]["loadings"][1:].T)
    scores = [triangle @ each["indices"] for each in populations]
    known = np.nan_to_num(np.hstack(scores))
    rotation = np.linalg.eigh(known @ known.T)[1].T[::-1]
    rotation = rotation * np.where((rotation @ basis.T).sum(axis=1, keepdims=True) < 0, -1, 1)
    return [
        Terms(each["loadings"][0], rotation @ basis.T, rotation @ own)
        for each, own in zip(populations, scores, strict=True)
    ]
