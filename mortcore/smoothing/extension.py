"""Continues a smooth surface to where there are no data, as its penalty would have it."""

from typing import NamedTuple

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.smoothing.margins import Margin
from mortcore.smoothing.solver import Smooth, Smoother


class Continuation(NamedTuple):
    """The law of the later columns of coefficients, given the last few fitted ones.

    Each eigenvector of the age penalty, a mode, continues on its own.
    """

    modes: FloatArray
    """(modes, rows)."""
    gains: FloatArray
    """(modes, later columns, last columns): the mean."""
    near: FloatArray
    """(modes, later columns, normals): the innovations within reach of the age penalty."""
    far: FloatArray
    """(later columns, normals): the innovations after that, for a mode that has no age penalty."""

    def appended(self, columns: FloatArray) -> FloatArray:
        """`columns`, (..., rows, columns), followed by the mean of the later ones."""
        last = self.modes @ columns[..., -self.gains.shape[2] :]
        later = self.modes.T @ (self.gains @ last[..., None])[..., 0]
        return np.concatenate([columns, later], axis=-1)


def continuation(
    ages: Margin, order: int, smoothing: FloatArray, reach: int, count: int
) -> Continuation:
    """`count` more columns. Both penalties shape the first `reach`, however few are asked for.

    The rest have only the penalty across. If the age penalty went on for as long as was asked,
    then every column would depend on `count`.
    """
    # In terms of their differences e, the later columns are sums @ e + carried @ the last ones.
    both, earlier = np.eye(order + max(count, reach)), np.diff(np.eye(order + 1), order)[:-1, 0]
    for row in range(order, len(both)):
        both[row] -= earlier @ both[row - order : row]
    carried, sums = both[order:, :order], both[order:, order:]
    stiffness, modes = ages.modes
    weighted = smoothing[0] * stiffness[:, None, None] * sums[:reach, :reach].T
    covariance = np.linalg.inv(smoothing[1] * np.eye(reach) + weighted @ sums[:reach, :reach])
    return Continuation(
        modes,
        carried[:count] - sums[:count, :reach] @ (covariance @ weighted @ carried[:reach]),
        sums[:count, :reach] @ np.linalg.cholesky(covariance),
        sums[:count, reach:] / np.sqrt(smoothing[1]),
    )


def extended_surface(
    smoother: Smoother,
    smooth: Smooth,
    smoothing: FloatArray,
    order: tuple[int, int],
    added: list[tuple[int, int]],
) -> tuple[FloatArray, FloatArray]:
    """A pointwise surface and its variances, with rows and columns `added` before and after.

    The new cells minimise the penalty of the larger table, in which huge weights hold the old.
    """
    old = np.pad(np.ones(smooth.surface.shape, bool), added)
    heavy_weight = 1e15 * (1 + smoothing.max())
    larger = Smoother.of_table(np.pad(smooth.surface, added), heavy_weight * old, order)
    larger.solve(smoothing)
    # The old cells that a difference joins to new ones pass their errors on.
    widths = np.array(order)[:, None] * (np.array(added) > 0)
    inner = np.zeros(smooth.surface.shape, bool)
    inner[tuple(slice(first, -last or None) for first, last in widths)] = True
    border, new = np.flatnonzero(~inner), np.flatnonzero(~old)
    gains = heavy_weight * larger.covariance(np.flatnonzero(old)[border], new)
    smoother.coefficients = smooth.coefficients
    smoother.solve(smoothing)
    inherited = np.einsum("rn,rn->n", smoother.covariance(border, border) @ gains, gains)
    surface, variances = larger.fit(smoothing)[1:3]
    variances[~old] = smooth.dispersion * (variances[~old] + inherited)
    surface[old], variances[old] = smooth.surface.ravel(), smooth.variances.ravel()
    return surface, variances
