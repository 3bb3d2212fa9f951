"""Estimates continued to every age, cohort and year, and their errors by the delta method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.models import engine
from mortcore.models.cohort_lee_carter.smoothing import expected_deaths

EFFECT_SPAN = 20
"""The years over which the period effect keeps one drift. It trades slow bends with the other
terms, so its slope long ago says nothing of its slope now."""

_RIDGE = 1e-12  # gives what the data leave open a vast variance, rather than none


class Terms(NamedTuple):
    """The parameters, or with a further last axis their responses to independent errors."""

    loadings: FloatArray
    """(1 + components, ages): a, then each b."""
    indices: FloatArray
    """(components, cohorts)."""
    effect: FloatArray | None
    """(1, years), where the cell (row, column) is in year row + column."""

    @classmethod
    def of(cls, estimates: engine.Estimates) -> Terms:
        """The engine's estimates, in which NaN marks a line without one."""
        indices, effect = estimates["indices"], estimates.get("effect")
        loadings = estimates["loadings"][: len(indices) + 1]
        return cls(loadings, indices, None if effect is None else effect[None])

    def continued(self, known: Terms, cohorts: int) -> Terms:
        """Fill in wherever `known` is NaN, and go on until there are this many `cohorts`."""
        ages = self.loadings.shape[1]
        effect = self.effect
        if effect is not None and known.effect is not None:
            effect = continued(
                effect, np.isfinite(known.effect[0]), ages + cohorts - 1, EFFECT_SPAN
            )
        return Terms(
            continued(self.loadings, np.isfinite(known.loadings).all(axis=0), ages, span=1),
            continued(self.indices, np.isfinite(known.indices).all(axis=0), cohorts, cohorts),
            effect,
        )

    def scales(self) -> FloatArray:
        """What each b is divided by to report it: its sum, unless that cancels."""
        sums, sizes = np.nansum(self.loadings[1:], 1), np.nansum(np.abs(self.loadings[1:]), 1)
        return np.where(np.abs(sums) > 1e-8 * sizes, sums, np.where(sizes > 0, sizes, 1.0))

    def response(self, errors: Terms, row: int, columns: IntArray, years: IntArray) -> FloatArray:
        """How some log rates of one age respond to each of the `errors`, as (cells, errors)."""
        response = self.indices[:, columns].T @ errors.loadings[1:, row]
        response += errors.loadings[0, row]
        for loading, index in zip(self.loadings[1:, row], errors.indices, strict=True):
            response += loading * index[columns]
        if errors.effect is not None:
            response += errors.effect[0, years]
        return response


def continued(values: FloatArray, known: BoolArray, length: int, span: int) -> FloatArray:
    """Interpolate along the second axis, and run on from each end at its slope over `span` steps.

    This is a random walk's mean path. Being linear in `values`, it carries their errors too.
    """
    if len(known) == length and known.all():
        return values
    places, steps = np.flatnonzero(known), np.arange(length)
    first, last = places[0], places[-1]
    after = np.searchsorted(places, steps).clip(1, len(places) - 1)
    left, right = places[after - 1], places[after]
    left[:first], right[:first] = first, places[places < first + span][-1]
    left[last + 1 :], right[last + 1 :] = places[places > last - span][0], last
    share = (steps - left) / np.maximum(right - left, 1)
    share = share.reshape(-1, *[1] * (values.ndim - 2))
    return values[:, left] + share * (values[:, right] - values[:, left])


def estimation_errors(
    terms: Terms,
    data: Surface,
    predictor: FloatArray,
    smoothing: engine.Smoothing,
    dispersion: float,
) -> Terms:
    """A square root of the inverse of the penalised information, under the constraints.

    With the penalty in the information, the variance allows for the bias of smoothing too.
    """
    parts = [part for part in terms if part is not None]
    ends = np.cumsum([part.size for part in parts])
    places = [
        np.arange(end - part.size, end).reshape(part.shape)
        for part, end in zip(parts, ends, strict=True)
    ]
    information = _information(terms, expected_deaths(data, predictor), places)
    differences = np.diff(np.eye(len(data.ages))[smoothing.first_row :], 2, axis=0)
    for weight, curve in zip(smoothing.weights, places[0], strict=True):
        information[np.ix_(curve, curve)] += weight * (differences.T @ differences)

    diagonal = information.diagonal()
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    rules = np.linalg.qr((_constraints(terms, places) * scale).T)[0]
    # Adding the constraints makes the matrix definite, and changes nothing where they hold.
    scaled = information * scale * scale[:, None] + rules @ rules.T
    scaled[np.diag_indices_from(scaled)] += _RIDGE + (diagonal == 0)
    root = np.linalg.inv(np.linalg.cholesky(scaled)).T
    barred = np.linalg.qr(root.T @ rules)[0]
    root = dispersion**0.5 * scale[:, None] * (root - root @ barred @ barred.T)
    return Terms(root[places[0]], root[places[1]], root[places[2]] if len(places) > 2 else None)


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
    return np.bincount(pairs.ravel(), products.ravel(), size * size).reshape(size, size)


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
