"""The estimates and their errors, continued to every age, cohort and year."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data.surface import Surface
from mortcore.engine import newton

EFFECT_SPAN = 20
"""The years over which the period effect keeps one drift. It trades slow bends with the other
terms, so its slope long ago says nothing of its slope now."""


class Terms(NamedTuple):
    """The parameters, or with a further last axis their responses to independent errors."""

    loadings: FloatArray
    """(1 + components, ages): a, then each b."""
    indices: FloatArray
    """(components, cohorts)."""
    effect: FloatArray | None
    """(1, years), where the cell (row, column) is in year row + column."""

    @classmethod
    def of(cls, estimates: newton.Estimates) -> Terms:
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
            continued(self.loadings, np.isfinite(known.loadings.sum(axis=0)), ages, span=1),
            continued(self.indices, np.isfinite(known.indices[0]), cohorts, cohorts),
            effect,
        )

    def surface(self, data: Surface) -> FloatArray:
        """The log rates in every cell of `data`."""
        estimates = {"loadings": self.loadings, "indices": self.indices}
        if self.effect is not None:
            estimates["loadings"] = np.vstack([self.loadings, np.ones(len(data.ages))])
            estimates["effect"] = self.effect[0]
        return newton.surface_of(estimates, data)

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
