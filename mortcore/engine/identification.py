"""Finds the shapes of a cohort effect that the level and the given period terms can cancel."""

from functools import partial

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.engine.predictor import CohortEffect, Loading


def identified_effect(
    ages: FloatArray, level: bool, given: FloatArray, loading: Loading, least_degree: int | None
) -> CohortEffect:
    """The cohort effect with `loading`, constrained to lack what the other terms could absorb.

    `given` has the period loadings that are not estimated.
    """
    if isinstance(loading, str):
        degree, others = int(level) - 1, None
    else:
        by_age, basis = np.broadcast_to(loading, ages.shape), np.linalg.qr(given.T)[0]
        degree = _absorbed_degree(ages, basis, by_age) + level
        others = partial(_other_shapes, basis, by_age, level, degree)
        # A shape that is absorbed over a few years is absorbed over any number.
        if not by_age.all() or len(ages) <= len(given) + 1 or not len(others(len(given) + 3)):
            others = None
    return CohortEffect(max(degree, -1 if least_degree is None else least_degree), loading, others)


def _absorbed_degree(ages: FloatArray, basis: FloatArray, by_age: FloatArray) -> int:
    """The highest degree of a polynomial in g that the period terms can cancel.

    `basis` spans the period loadings, and `by_age` is the cohort loading b₀. Expanding
    b₀(x)(t − x)ᵈ gives b₀(x) xʲ for each j up to d, and `basis` must span them all. The last of
    them does not vary with t, so a model with a level cancels one degree more.
    """
    scaled = (ages - ages.mean()) / max(np.ptp(ages), 1)
    for degree in range(basis.shape[1]):
        shape = by_age * scaled**degree
        if np.linalg.norm(shape - basis @ (basis.T @ shape)) > 1e-8 * np.linalg.norm(shape):
            return degree - 1
    return basis.shape[1] - 1


def _other_shapes(
    basis: FloatArray, by_age: FloatArray, level: bool, degree: int, years: int
) -> FloatArray:
    """The absorbed shapes that are no polynomial, as (shapes, cohorts).

    Exponential and periodic loadings have them: exp(x / 10) times exp((t − x) / 10) is the same
    at every age. The engine's own test of rank loses such a shape in rounding.
    """
    ages = len(by_age)
    cohorts = np.eye(ages + years - 1)
    unexplained = (np.eye(ages) - basis @ basis.T) * by_age / np.abs(by_age).max()
    by_year = np.array([unexplained @ cohorts[t : t + ages][::-1] for t in range(years)])
    left_over = np.vstack(list(by_year - level * by_year.mean(axis=0)))
    polynomials = np.vander(np.linspace(-1, 1, len(cohorts)), degree + 1).T
    _, sizes, shapes = np.linalg.svd(np.vstack([left_over, polynomials]), full_matrices=False)
    return np.ascontiguousarray(shapes[sizes < 1e-12])
