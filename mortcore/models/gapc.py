"""A generalised age-period-cohort model, built from the user's own terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import one_of, spans, true_or_false, whole_number
from mortcore.data import grid
from mortcore.data.surface import Surface
from mortcore.engine.identification import identified_effect
from mortcore.engine.model import PredictorFit, PredictorModel
from mortcore.engine.predictor import FREE, Loading, Predictor
from mortcore.errors import MortcoreError
from mortcore.estimation.families import FamilyName
from mortcore.estimation.registry import register
from mortcore.estimation.settings import describe, store_checked

Term = (
    Literal["free", "constant"]
    | Callable[[FloatArray], ArrayLike]
    | Sequence[float]
    | Mapping[int, float]
)


@dataclass(frozen=True)
class _ByAge:
    """A loading that was given as a Series or a dict."""

    ages: tuple[int, ...]
    values: tuple[float, ...]

    def at(self, ages: IntArray) -> tuple[float, ...]:
        known = dict(zip(self.ages, self.values, strict=True))
        if missing := set(ages.tolist()) - set(known):
            raise MortcoreError(f"A loading lacks ages {spans(missing)}. Add them, or give a list.")
        return tuple(known[age] for age in ages.tolist())


@register()
@dataclass(frozen=True, repr=False)
class GAPC(PredictorModel):
    """offset + a(x) + Σ bᵢ(x) kᵢ(t) + b₀(x) g(t − x), with the constraints worked out for you.

    A loading is "free", "constant", a function of the array of ages, or a value for each age: a
    list in order, or a Series or dict by age.

    Parameters
    ----------
    period : list of loadings
        Each bᵢ. An empty list drops the period terms.
    cohort : loading, optional
        b₀. By default there is no cohort term.
    level : bool
        Whether there is an a(x).
    detrend_degree : int, optional
        g has no part that the other terms could absorb. This removes its polynomial part up to a
        higher degree too.
    offset : pandas.Series or pandas.DataFrame, optional
        A known part of the predictor: by age, or by age and year, including any years to be
        forecast.
    family : {"poisson-log", "poisson-logit", "binomial-logit"}
        The distribution of deaths, and whether the predictor is log m or logit q.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> model = mc.GAPC(period=["constant", lambda x: np.maximum(x - 75, 0)])
    >>> list(model.fit(data).params)
    ['a', 'k1', 'k2']
    """

    period: Sequence[Term] = (FREE,)
    cohort: Term | None = None
    level: bool = True
    detrend_degree: int | None = None
    offset: Any = None
    family: FamilyName = "poisson-log"

    def __post_init__(self) -> None:
        super().__post_init__()
        true_or_false("level", self.level)
        single = isinstance(self.period, str) or not isinstance(self.period, Iterable)
        period = (self.period,) if single else self.period
        if self.detrend_degree is not None:
            whole_number("detrend_degree", self.detrend_degree, -1, 6)
        store_checked(
            self,
            period=tuple(map(_frozen, period)),
            cohort=None if self.cohort is None else _frozen(self.cohort),
            offset=None if self.offset is None else _frozen_offset(self.offset),
        )
        if not (self.level or self.period or self.cohort):
            raise MortcoreError("The model has no terms. Give it a level, a period or a cohort.")

    def __repr__(self) -> str:
        return describe(self)

    def estimate(self, data: Surface, start: PredictorFit | None) -> PredictorFit:
        # The fit keeps values in place of functions, so that it can be saved.
        def settled(term: Any) -> Any:
            if isinstance(term, _ByAge):
                return term.at(data.ages)
            return _frozen(_values(term, data.midpoints())) if callable(term) else term

        cohort = None if self.cohort is None else settled(self.cohort)
        model = replace(self, period=tuple(map(settled, self.period)), cohort=cohort)
        predictor = model.predictor_for(data)
        if predictor.cohort is not None:
            model = replace(model, detrend_degree=predictor.cohort.detrend_degree)
        return PredictorModel.estimate(model, data, start)

    def predictor(self, ages: FloatArray) -> Predictor:
        predictor = Predictor(
            ages, level=self.level, period=[_loading(term, ages) for term in self.period]
        )
        given = predictor.loadings[1:][np.frombuffer(predictor.free, np.uint8)[1:] == 0]
        sizes = np.abs(given).max(axis=1, initial=0)[:, None]
        if len(given) and np.linalg.matrix_rank(given / sizes, 1e-7) < min(given.shape):
            raise MortcoreError("One period loading is a combination of the others. Remove it.")
        if self.cohort is None:
            return predictor
        loading = _loading(self.cohort, ages)
        cohort = identified_effect(ages, self.level, given, loading, self.detrend_degree)
        return predictor.with_cohort(cohort)

    def known_part(self, ages: IntArray, years: IntArray | range) -> FloatArray | None:
        if self.offset is None:
            return None
        known_ages, known_years, values = self.offset
        for what, wanted, known in (("ages", ages, known_ages), ("years", years, known_years)):
            if known and (missing := set(map(int, wanted)) - set(known)):
                raise MortcoreError(f"The offset lacks {what} {spans(missing)}. Add them to it.")
        rows = [known_ages.index(age) for age in ages]
        columns = [known_years.index(year) if known_years else 0 for year in years]
        table = np.array(values, dtype=float)[np.ix_(rows, columns)]
        if not np.isfinite(table).all():
            row, column = np.argwhere(~np.isfinite(table))[0]
            raise MortcoreError(
                f"The offset at age {ages[row]} in {years[column]} is {table[row, column]}. "
                "Give a finite value for every cell."
            )
        return np.ascontiguousarray(table)


def _frozen(term: Any) -> Term | _ByAge:
    """A checked loading, in a form that can be hashed."""
    if isinstance(term, str):
        one_of("A loading", term, ("free", "constant"))
    if isinstance(term, str | _ByAge) or callable(term):
        return term
    try:
        if hasattr(term, "items"):
            ages, values = zip(*term.items(), strict=True)
            labels = grid.whole_labels(ages, "ages of a loading").tolist()
            return _ByAge(tuple(labels), tuple(map(float, values)))
        return tuple(map(float, term))
    except (TypeError, ValueError):
        raise MortcoreError(
            f"A loading is {term!r}. Give 'free', 'constant', a function of the ages, or a list "
            "with a value for each age; `period` is a list of such loadings."
        ) from None


def _frozen_offset(offset: Any) -> tuple[tuple[Any, ...], ...]:
    """(ages, years, rows), with no years if the offset is the same in all."""
    if isinstance(offset, tuple) and len(offset) == 3 and isinstance(offset[0], tuple):
        return offset
    if not hasattr(offset, "to_numpy"):
        raise MortcoreError("The offset has no labels. Give a Series by age, or a DataFrame.")
    ages = grid.whole_labels(offset.index, "ages of the offset").tolist()
    years = grid.whole_labels(offset.columns, "years of the offset") if offset.ndim == 2 else ()
    rows = offset.to_numpy(float).reshape(len(ages), -1).tolist()
    return tuple(ages), tuple(map(int, years)), tuple(map(tuple, rows))


def _values(term: Any, ages: FloatArray) -> FloatArray:
    """A given loading at each of the ages."""
    values = np.asarray(term(ages.copy()) if callable(term) else term, dtype=float)
    values = np.full(len(ages), values) if values.ndim == 0 else values
    if values.shape != ages.shape or not np.isfinite(values).all() or not values.any():
        raise MortcoreError(
            f"A loading must have a finite value for each of the {len(ages)} ages, not all zero, "
            f"but one is {np.array2string(values, threshold=6)}. Correct it, or select other ages."
        )
    return values


def _loading(term: Term, ages: FloatArray) -> Loading:
    """A loading as `Predictor` takes it."""
    if isinstance(term, str):
        return FREE if term == "free" else 1.0
    return _values(term, ages)
