"""The errors of estimation, from the curvature of the penalised likelihood."""

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.engine import newton
from mortcore.models.cohort_lee_carter.completion import Terms

_RIDGE = 1e-12  # gives what the data leave open a vast variance, rather than none
_LIGHTER = 30
_FIRST_BEND = 500  # a curve of n ages has a least roughness, other than none, of this over n⁴


def estimation_errors(
    terms: Terms, expected: FloatArray, smoothing: newton.Smoothing, dispersion: float
) -> Terms:
    """A square root of the constrained inverse of the penalised information, and then the bias.

    BIC smooths hard, and the unseen corner magnifies what that bends. So the last error is the
    Newton step to the fit under much lighter penalties.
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
    # Past this a curve is straight already, and a fraction of the penalty would not free it.
    straight = information.diagonal()[places[0]].mean(axis=1) * ages**4 / _FIRST_BEND
    removed = weights - np.minimum(weights, straight) / _LIGHTER
    curves = slice(terms.loadings.size)
    information[curves, curves] += np.kron(np.diag(weights), roughness)

    diagonal = information.diagonal()
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    rules = np.linalg.qr((_constraints(terms, places) * scale).T)[0]
    # Adding the constraints makes the matrix definite, and changes nothing where they hold.
    scaled = information * scale * scale[:, None] + rules @ rules.T
    scaled[np.diag_indices_from(scaled)] += _RIDGE + (diagonal == 0)
    root = np.linalg.inv(np.linalg.cholesky(scaled)).T
    barred = np.linalg.qr(root.T @ rules)[0]
    root -= root @ barred @ barred.T

    relief = np.kron(np.diag(removed), roughness) * scale[curves]
    scaled[curves, curves] -= scale[curves, None] * relief
    pull = np.zeros(len(scale))
    pull[curves] = np.nan_to_num(terms.loadings).ravel() @ relief
    steps = np.linalg.solve(scaled, np.column_stack([pull, rules]))
    bias = steps[:, 0] - steps[:, 1:] @ np.linalg.solve(
        rules.T @ steps[:, 1:], rules.T @ steps[:, 0]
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
    barred = [
        (index, direction)
        for index in places[1]
        for direction in (known, *np.nan_to_num(terms.indices))
    ]
    if terms.effect is not None:
        known = np.isfinite(terms.effect[0])
        barred += [(places[2][0], known), (places[2][0], known * np.arange(len(known)))]
    rules = np.zeros((len(barred), sum(part.size for part in places)))
    for rule, (place, direction) in zip(rules, barred, strict=True):
        rule[place] = direction
    return rules
