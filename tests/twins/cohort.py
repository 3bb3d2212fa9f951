"""The cohort Lee–Carter paper's estimator in plain NumPy: one block of parameters at a time.

The paper leaves out two things that are needed to reach the optimum under centred, unit-length
indices: the penalties' pull on those indices, and the rotation of two components.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded


class BlockFit(NamedTuple):
    level: np.ndarray
    loadings: np.ndarray
    indices: np.ndarray
    log_rates: np.ndarray
    deviance: float
    sweeps: int


def roughness_matrix(ages, first_row=0):
    differences = np.diff(np.eye(ages)[first_row:], 2, axis=0)
    return differences.T @ differences


def effective_dimension(information, weights, first_row=0):
    """The sum over curves of trace((H + P)⁻¹ H)."""
    roughness = roughness_matrix(information.shape[1], first_row)
    return sum(
        np.trace(np.linalg.solve(np.diag(curve) + weight * roughness, np.diag(curve)))
        for curve, weight in zip(information, weights, strict=True)
    )


def fit_by_blocks(data, smoothing, first_row=0, tolerance=1e-8, most_sweeps=5_000):
    """Sweep until the steps of a sweep promise less than `tolerance` in twice the likelihood."""
    deaths, exposures, weights = data.cells
    deaths, exposures = weights * deaths, weights * exposures
    ages, components = len(deaths), len(smoothing) - 1
    roughness = roughness_matrix(ages, first_row)
    bands = np.array([np.pad(roughness.diagonal(k), (0, k)) for k in range(3)])
    penalties = np.array(smoothing[1:], dtype=float)

    level = np.log(deaths.sum(axis=1) / exposures.sum(axis=1))
    departures = np.log((deaths + 0.5) / (exposures * np.exp(level)[:, None] + 0.5))
    left, sizes, right = np.linalg.svd(departures, full_matrices=False)
    loadings, indices = (left * sizes).T[:components], right[:components]
    level, loadings, indices = _normalised(level, loadings, indices, roughness, penalties)

    def expected():
        return exposures * np.exp(level[:, None] + loadings.T @ indices)

    def update_curve(curve, index, weight):
        fitted = expected()
        gradient = (deaths - fitted) @ index - weight * (roughness @ curve)
        system = weight * bands
        system[0] += fitted @ index**2
        step = solveh_banded(system, gradient, lower=True, check_finite=False)
        curve += step
        return step @ gradient

    ones = np.ones(deaths.shape[1])
    for sweep in range(1, most_sweeps + 1):
        promised = update_curve(level, ones, smoothing[0])
        for loading, index, weight in zip(loadings, indices, penalties, strict=True):
            fitted, pull = expected(), weight * (loadings @ (roughness @ loading))
            gradient = loading @ (deaths - fitted) - pull @ indices
            gradient -= smoothing[0] * (loading @ roughness @ level) / len(index)
            step = gradient / (loading**2 @ fitted + weight * (loading @ roughness @ loading))
            index += step
            promised += step @ gradient + update_curve(loading, index, weight)
        level, loadings, indices = _normalised(level, loadings, indices, roughness, penalties)
        if promised < tolerance:
            fitted, some = expected(), deaths > 0
            surprise = deaths[some] @ np.log(deaths[some] / fitted[some])
            deviance = 2 * (surprise - deaths.sum() + fitted.sum())
            log_rates = level[:, None] + loadings.T @ indices
            return BlockFit(level, loadings, indices, log_rates, deviance, sweep)
    raise RuntimeError("The sweeps did not converge.")


def _normalised(level, loadings, indices, roughness, penalties):
    """The same rates from centred, orthonormal indices, turned to the least penalty."""
    means = indices.mean(axis=1)
    level, indices = level + means @ loadings, indices - means[:, None]
    if len(indices) == 1:
        length = np.linalg.norm(indices)
        return level, loadings * length, indices / length
    basis, mixing = np.linalg.qr(indices.T)
    loadings = mixing @ loadings
    smoothest_first = np.linalg.eigh(loadings @ roughness @ loadings.T)[1]
    turn = smoothest_first[:, np.argsort(np.argsort(-penalties))].T
    return level, turn @ loadings, turn @ basis.T
