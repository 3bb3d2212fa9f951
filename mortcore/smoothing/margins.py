"""One direction of a smooth surface: its basis, and the differences that are penalised."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Margin:
    """Its arrays may be shared between fits, so nothing writes to them."""

    basis: FloatArray
    """(points, functions)."""
    differences: FloatArray
    """(differences, functions): D, where the penalty is the sum of squares of D c."""

    @cached_property
    def modes(self) -> tuple[FloatArray, FloatArray]:
        """The eigenvalues of D'D, falling to exact zeros, and its eigenvectors as rows."""
        _, roots, vectors = np.linalg.svd(self.differences)
        vectors *= np.where(vectors[:, -1:] < 0, -1, 1)  # a seed means the same on any machine
        return np.append(roots**2, np.zeros(len(vectors) - len(roots))), vectors

    @property
    def unpenalised(self) -> FloatArray:
        """(points, shapes): the curves that the penalty does not see."""
        return self.basis @ self.modes[1][len(self.differences) :].T

    def after_a_free_point(self) -> Margin:
        """With one more point in front, which has its own coefficient and no penalty."""
        basis = np.pad(self.basis, ((1, 0), (1, 0)))
        basis[0, 0] = 1.0
        return Margin(basis, np.pad(self.differences, ((0, 0), (1, 0))))


@lru_cache(maxsize=16)
def pointwise(points: tuple[float, ...], order: int) -> Margin:
    """A coefficient for each point. Uneven points get divided differences, in median steps."""
    at = np.array(points, dtype=float)
    basis = differences = np.eye(len(at))
    for apart in range(1, min(order, len(at)) + 1):
        lengths = (at[apart:] - at[:-apart]) / (
            apart * np.median(np.diff(at)) if at[1:].size else 1
        )
        differences = np.diff(differences, axis=0) / lengths[:, None]
    return Margin(basis, differences)


def consecutive(count: int, order: int) -> Margin:
    """A coefficient for each of `count` even steps."""
    return pointwise(tuple(range(count)), order)


class Knots(NamedTuple):
    """Cubic B-splines on equal segments."""

    start: float
    spacing: float
    segments: int

    @classmethod
    def over(cls, points: FloatArray | IntArray, segments: int, overhang: float) -> Knots:
        """Across the points' range, and that share of it beyond each end."""
        length = float(points[-1] - points[0])
        return cls(points[0] - overhang * length, (1 + 2 * overhang) * length / segments, segments)

    def reaching(self, point: float) -> Knots:
        """The same knots, continued if they stop short of `point`."""
        needed = int((point - self.start) / self.spacing) + 1
        return self._replace(segments=max(needed, self.segments))

    def basis(self, points: FloatArray | IntArray) -> FloatArray:
        """(points, segments + 3)."""
        segment, u = np.divmod((points - self.start) / self.spacing, 1.0)
        v = 1 - u
        values = np.array([v**3, 4 - 3 * u * u * (1 + v), 4 - 3 * v * v * (1 + u), u**3]) / 6
        basis = np.zeros((len(points), self.segments + 3))
        basis[np.arange(len(points)), segment.astype(int) + np.arange(4)[:, None]] = values
        return basis

    def margin(self, points: FloatArray) -> Margin:
        """With second differences, as is usual for P-splines."""
        return Margin(self.basis(points), consecutive(self.segments + 3, 2).differences)
