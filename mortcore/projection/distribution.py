"""A bootstrap's uncertainty: an equal mixture of Gaussian projections, with its exact quantiles.

A `Mixture` has `variants` and `limits` as a `Projection` has, so a forecast can draw on either.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.projection.gaussian import Projection, to_rates


class Mixture:
    """An equal mixture of projections, which are made when they are first needed."""

    def __init__(self, make: Callable[[], Sequence[Projection]]) -> None:
        self._make = make

    @cached_property
    def variants(self) -> Sequence[Projection]:
        """The equally likely projections that paths are drawn from."""
        return self._make()

    def limits(self, level: float) -> tuple[FloatArray, FloatArray]:
        """The mixture's exact quantiles, as rates."""
        lower, upper = mixture_quantiles(self.variants, ((1 - level) / 2, (1 + level) / 2))
        return to_rates(self.variants[0].link, lower), to_rates(self.variants[0].link, upper)


def mixture_quantiles(projections: Sequence[Projection], levels: Sequence[float]) -> FloatArray:
    """The predictor's quantiles, as (levels, ages, horizon)."""
    centres = np.stack([projection.centre for projection in projections], axis=-1)
    spreads = np.stack([projection.variance() for projection in projections], axis=-1)
    np.sqrt(np.maximum(spreads, 1e-24), out=spreads)
    by_age = list(zip(centres, spreads, strict=True))
    return np.array([[_quantile(*row, level) for row in by_age] for level in levels])


def _quantile(centres: FloatArray, spreads: FloatArray, level: float) -> FloatArray:
    """Newton's method along the last axis, which bisects when a step would leave its bracket."""
    from scipy.special import ndtr, ndtri

    own = centres + spreads * ndtri(level)
    low, high, point = own.min(axis=1), own.max(axis=1), own.mean(axis=1)
    active = np.flatnonzero(np.isfinite(point))
    for _ in range(100):
        if not active.size:
            break
        now, spread = point[active], spreads[active]
        z = (now[:, None] - centres[active]) / spread
        excess = ndtr(z).mean(axis=1) - level
        density = (np.exp(-z * z / 2) / spread).mean(axis=1) / np.sqrt(2 * np.pi)
        low[active] = below = np.where(excess < 0, now, low[active])
        high[active] = above = np.where(excess < 0, high[active], now)
        step = now - excess / np.maximum(density, 1e-100)
        point[active] = np.where((below <= step) & (step <= above), step, (below + above) / 2)
        active = active[np.abs(point[active] - now) > 1e-13]
    return point
