"""The errors of estimation, from the curvature of the penalised likelihood."""

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.engine import newton
from mortcore.models.cohort_lee_carter.completion import Terms

_RIDGE = 1e-12  # gives a vast variance, rather than none, to whatever the data do not determine
_LIGHTER_BY = 30  # the bias is measured against penalties this many times lighter
# Over n ages, the smallest positive eigenvalue of the roughness matrix is about this divided by n⁴.
_LEAST_ROUGHNESS = 500


def estimation_errors(
    terms: Terms, expected: FloatArray, smoothing: newton.Smoothing, dispersion: float
) -> Terms:
    """A square root of the constrained inverse of the penalised information, and then the bias.

    BIC chooses heavy smoothing, whose bias is magnified in the completed cells. So the last of the
    errors estimates that bias, as the Newton step to the fit under much lighter penalties.
    """
    parts = [part for part in terms if part is not None]
    ends = np.cumsum([part.size for part in parts])
    places = [
        np.arange(end - part.size, end).reshape(part.shape)
        for part, end in zip(parts, ends, strict=True)
    ]
    information = _information(terms, expected, places)
    ages, weights = len(expected), smoothing.weights
    differences = np.diff(np.eye(ages)[smoothing.first_row :], 2, axis=0)
    roughness = differences.T @ differences
    # Any penalty above this makes a curve straight, so the lighter one is a fraction of this.
    straight = information.diagonal()[places[0]].mean(axis=1) * ages**4 / _LEAST_ROUGHNESS
    removed = weights - np.minimum(weights, straight) / _LIGHTER_BY
    curves = slice(terms.loadings.size)
    information[curves, curves] += np.kron(np.diag(weights), roughness)

    diagonal = information.diagonal()
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    constraints = np.linalg.qr((_constraints(terms, places) * scale).T)[0]
    # Adding the constraints makes the matrix definite, and changes nothing where they hold.
    scaled = information * scale * scale[:, None] + constraints @ constraints.T
    scaled[np.diag_indices_from(scaled)] += _RIDGE + (diagonal == 0)
    root = np.linalg.inv(np.linalg.cholesky(scaled)).T
    forbidden = np.linalg.qr(root.T @ constraints)[0]
    root -= root @ forbidden @ forbidden.T

    penalty_change = np.kron(np.diag(removed), roughness) * scale[curves]
    scaled[curves, curves] -= scale[curves, None] * penalty_change
    gradient = np.zeros(len(scale))
    gradient[curves] = np.nan_to_num(terms.loadings).ravel() @ penalty_change
    steps = np.linalg.solve(scaled, np.column_stack([gradient, constraints]))
    bias = steps[:, 0] - steps[:, 1:] @ np.linalg.solve(
        constraints.T @ steps[:, 1:], constraints.T @ steps[:, 0]
    )

    errors = scale[:, None] * np.column_stack([dispersion**0.5 * root, bias])
    loadings, indices, *effect = (errors[place] for place in places)
    return Terms(loadings, indices, effect[0] if effect else None)


def _information(terms: Terms, expected: FloatArray, places: list[IntArray]) -> FloatArray:
    """The expected information, summed over the few parameters that each cell depends on."""
    rows, columns = np.nonzero(expected)
    ones = np.ones((1, len(rows)))
    where = [places[0][:, rows], places[1][:, columns]]
    slopes = [ones, terms.indices[:, columns], terms.loadings[1:, rows]]
    if terms.effect is not None:
        where.append(places[2][:, rows + columns])
        slopes.append(ones)
    place, slope = np.vstack(where), np.vstack(slopes)
    size = sum(part.size for part in places)
    products = expected[rows, columns] * slope * slope[:, None]
    pairs = size * place + place[:, None]
    sums = np.bincount(pairs.ravel(), products.ravel(), size * size)
    return np.asarray(sums, dtype=float).reshape(size, size)


def _constraints(terms: Terms, places: list[IntArray]) -> FloatArray:
    """The directions in which the estimates may not move, a row each."""
    known = np.isfinite(terms.indices[0])
    forbidden = [
        (index, direction)
        for index in places[1]
        for direction in (known, *np.nan_to_num(terms.indices))
    ]
    if terms.effect is not None:
        known = np.isfinite(terms.effect[0])
        forbidden += [(places[2][0], known), (places[2][0], known * np.arange(len(known)))]
    constraints = np.zeros((len(forbidden), sum(part.size for part in places)))
    for constraint, (place, direction) in zip(constraints, forbidden, strict=True):
        constraint[place] = direction
    return constraints
