"""The algebra of age-period-cohort predictors: offset + a(x) + Σ bᵢ(x) kᵢ(t) + b₀(x) g(t − x)."""

from collections.abc import Callable, Iterable
from typing import Final, Literal, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray

FREE: Final = "free"
Loading = FloatArray | float | Literal["free"]
"""A function of age: given as values or as one constant, or else estimated."""


class CohortEffect(NamedTuple):
    """The term along the diagonals, which on a cohort surface are the calendar years.

    Parameters
    ----------
    detrend_degree : int
        The effect has no polynomial part up to this degree: 0 centres it, and −1 leaves it free.
    loading : float, numpy.ndarray or FREE
        Its multiplier at each age, b₀(x).
    ruled_out : callable, optional
        From the number of columns, gives further shapes that the effect lacks, by diagonal.
    """

    detrend_degree: int
    loading: Loading = 1.0
    ruled_out: Callable[[int], FloatArray] | None = None


class Predictor:
    """A choice of terms for some ages, laid out as the engine takes it.

    Term 0 is the level a(x), the period terms follow, and the cohort term comes last.

    Parameters
    ----------
    ages : numpy.ndarray
        The ages that the loadings are for.
    level : bool
        Whether there is a level a(x).
    period : iterable
        The loading of each period index: a constant, a value for each age, or `FREE`.
    cohort : CohortEffect, optional
        The cohort term.
    """

    def __init__(
        self,
        ages: FloatArray,
        *,
        level: bool = False,
        period: Iterable[Loading] = (),
        cohort: CohortEffect | None = None,
    ) -> None:
        self.ages, self.level, self.period, self.cohort = ages, level, tuple(period), cohort
        terms = [FREE if level else 0.0, *self.period, *([cohort.loading] if cohort else [])]
        # One byte for each term, which is 1 if its loading is estimated.
        self.free = bytes(isinstance(term, str) for term in terms)
        self.loadings = np.ones((len(terms), len(ages)))
        for row, term in zip(self.loadings, terms, strict=True):
            if not isinstance(term, str):
                row[:] = term

    def with_cohort(self, cohort: CohortEffect) -> "Predictor":
        """Keep the level and the period terms, and change the cohort term.

        Parameters
        ----------
        cohort : CohortEffect
            The new cohort term.

        Returns
        -------
        Predictor
            A new predictor for the same ages.
        """
        return Predictor(self.ages, level=self.level, period=self.period, cohort=cohort)


def age_polynomials(ages: FloatArray, order: int) -> list[Loading]:
    """1, then x − x̄, then each higher power of x − x̄ less its mean."""
    powers = (ages - ages.mean()) ** np.arange(1, order)[:, None]
    return [1.0, *(powers - powers.mean(axis=1, keepdims=True))]
