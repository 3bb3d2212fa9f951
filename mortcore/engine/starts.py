"""Reaches a hard fit through easier ones.

Free loadings beside a cohort effect give the likelihood long ridges and several peaks. The routes
are fixed, so the same data always give the same fit.
"""

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.engine import newton
from mortcore.engine.predictor import FREE, CohortEffect, Predictor
from mortcore.estimation import diagnostics
from mortcore.estimation.families import FamilyName

_STAGE_ITERATIONS = 50


def solve_in_stages(
    predictor: Predictor,
    family: FamilyName,
    data: Surface,
    offset: FloatArray | None,
    extra: int = 0,
) -> newton.Solution:
    """The best converged fit over the routes, or the best of all if none converges.

    A route is a list of simpler predictors, each fitted from the estimates of the one before.
    `extra` adds that many routes, which are made for Renshaw–Haberman alone.
    """
    solutions = []
    iterations = 0
    for route in _routes(predictor) + [[_cosine_start(predictor, each)] for each in range(extra)]:
        start = None
        for stage in route:
            solution = newton.solve(
                stage, family, data, start, offset=offset, max_iterations=_STAGE_ITERATIONS
            )
            start = solution.estimates
            iterations += solution.iterations
        solutions.append(newton.solve(predictor, family, data, start, offset=offset))
        iterations += solutions[-1].iterations

    def merit(solution: newton.Solution) -> tuple[bool, float]:
        return solution.converged, -deviance_of(solution, family, data, offset)

    best = max(solutions, key=merit) if len(solutions) > 1 else solutions[0]
    return best._replace(iterations=iterations)


def deviance_of(
    solution: newton.Solution, family: FamilyName, data: Surface, offset: FloatArray | None = None
) -> float:
    """The deviance at a solution's estimates."""
    predictor = newton.surface_of(solution.estimates, data, offset)
    return diagnostics.goodness(family, data, predictor).deviance


def _routes(predictor: Predictor) -> list[list[Predictor]]:
    """The routes to try. Each first holds the cohort effect's trend and loading fixed."""
    cohort = predictor.cohort
    assert cohort is not None
    degree = cohort.detrend_degree
    given = 1.0 if predictor.free[-1] else cohort.loading
    held = predictor.with_cohort(CohortEffect(max(degree, 1), given))
    if not predictor.free[-1]:
        return [[held] if degree < 1 else []]
    if degree >= 1:
        return [[held]]
    routes = [[held, predictor.with_cohort(CohortEffect(degree))]]
    if predictor.free == b"\1\1\1":  # Renshaw–Haberman: also free the cohort's loading first
        flat = Predictor(predictor.ages, level=True, period=[1.0], cohort=CohortEffect(1))
        routes += [[flat, flat.with_cohort(CohortEffect(first, FREE))] for first in (1, 0)]
    return routes


def _cosine_start(predictor: Predictor, number: int) -> Predictor:
    """Renshaw–Haberman with one loading held to a wave over age, shorter as `number` grows.

    The peaks differ in which ages the period index serves, and which the cohort effect.
    """
    ages = predictor.ages
    half_turns, sign = 1 + number // 4, -1 if number & 2 else 1
    wave = 1 + 1.5 * sign * np.cos(half_turns * np.linspace(0, np.pi, len(ages)))
    if number & 1:
        return Predictor(ages, level=True, period=[wave], cohort=CohortEffect(1))
    return predictor.with_cohort(CohortEffect(1, wave))
