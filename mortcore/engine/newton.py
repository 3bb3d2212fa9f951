"""Hands a predictor and a surface to the compiled Newton–Raphson engine."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray
from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.engine.predictor import Predictor
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.estimation.model import FitT, Model
from mortcore.kernels import _likelihood, _newton

Estimates = Mapping[str, NDArray[Any]]
"""`loadings` by term and age, `indices` by index and column, and `effect` by diagonal. NaN marks
an age, year or cohort without an estimate. Where needed, `absent_ages` lists such rows, and
`undetermined` lists the columns with too few cells to tell their indices apart."""

_CONVERGED, _UNFINISHED, _DIVERGED, _TOO_FEW_AGES, _TOO_FEW_COLUMNS = range(5)
_ESTIMATED, _NO_WEIGHT, _NO_DEATHS, _UNDETERMINED = range(4)
_LINE_NOTES = {
    _NO_DEATHS: ("no-estimate", "no deaths, and so no finite estimate and a fitted rate of zero"),
    _NO_WEIGHT: ("no-estimate", "no weight, and so no estimate"),
    _UNDETERMINED: ("undetermined-parameters", "too few cells to determine every parameter"),
}


class Solution(NamedTuple):
    """What a solver found, before it is joined to its model and data."""

    estimates: Estimates
    n_params: float
    """From `solve`, the rank of the curvature, which makes no allowance for a penalty."""
    converged: bool
    iterations: int
    notes: tuple[Note, ...] = ()

    def as_fit(self, model: Model[FitT], data: Surface) -> FitT:
        """The fit of `model` to `data` that has these estimates."""
        return model.fit_type(model, data, **self._asdict())  # type: ignore[return-value]


class Smoothing(NamedTuple):
    """Penalises λ/2 times the squared second differences of the level and of each loading.

    All of these must be free. The indices come back centred and orthonormal, which is the scale
    that the penalty applies on.
    """

    weights: FloatArray
    """λ for the level, then for each period loading."""
    first_row: int = 0
    """The rows before this one are left out of the penalty."""


def solve(
    predictor: Predictor,
    family: FamilyName,
    data: Surface,
    start: Estimates | None = None,
    *,
    offset: FloatArray | None = None,
    smoothing: Smoothing | None = None,
    max_iterations: int = 300,
) -> Solution:
    """Maximise the likelihood, from `start` if given: estimates of like terms on the same grid."""
    ages, columns = data.shape
    loadings = predictor.loadings.copy()
    estimates: dict[str, NDArray[Any]] = {"loadings": loadings}
    if start is None:
        estimates["indices"] = np.empty((len(predictor.period), columns))
    else:
        estimates["indices"] = start["indices"].copy()
        for term, free in enumerate(predictor.free):
            if free and term < len(start["loadings"]):
                loadings[term] = start["loadings"][term]
    effect = shifts = ruled_out = None
    if predictor.cohort is not None:
        if data.ages.item(-1) - data.ages.item(0) + data.age_widths.item(-1) != ages:
            raise MortcoreError(
                "A cohort term needs ages as wide as the years, since a band of ages mixes "
                "cohorts. Use single years of age, or a model without a cohort term."
            )
        shifts = data.diagonal_shifts()
        if predictor.cohort.ruled_out is not None:
            ruled_out = predictor.cohort.ruled_out(columns)
        effect = estimates["effect"] = np.zeros(ages + columns - 1)
        if start is not None and "effect" in start:
            effect[:] = start["effect"]
    status, iterations, n_params, line_states = _newton.solve(
        FAMILIES[family].code,
        *data.cells,
        offset,
        predictor.free,
        loadings,
        estimates["indices"],
        effect,
        shifts,
        -1 if predictor.cohort is None else predictor.cohort.detrend_degree,
        None if smoothing is None else smoothing.weights,
        0 if smoothing is None else smoothing.first_row,
        start is not None,
        max_iterations,
        ruled_out,
    )
    if status >= _TOO_FEW_AGES:
        raise _too_little_data(predictor, data, status)
    notes: tuple[Note, ...] = ()
    if line_states is not None:
        states = np.split(np.frombuffer(line_states, np.int8), [ages, ages + columns])
        notes = _notes_on_lines(data, states)
        for name, flagged in (
            ("absent_ages", (states[0] == _NO_WEIGHT) | (states[0] == _NO_DEATHS)),
            ("undetermined", states[1] == _UNDETERMINED),
        ):
            if flagged.any():
                estimates[name] = np.flatnonzero(flagged)
    if status != _CONVERGED:
        notes += _divergence_note(surface_of(estimates, data, offset), data)
    elif data.by == "year" and not data.gapless and any(predictor.free[1:]):
        notes += _unsettled_trend_note(surface_of(estimates, data, offset), data)
    return Solution(estimates, n_params, status == _CONVERGED, iterations, notes)


def surface_of(estimates: Estimates, data: Surface, offset: FloatArray | None = None) -> FloatArray:
    """The predictor in every cell."""
    loadings, indices = estimates["loadings"], estimates["indices"]
    effect = estimates.get("effect")
    predictor = _likelihood.predictor_surface(
        np.ascontiguousarray(loadings, float),
        np.ascontiguousarray(indices, float),
        None if effect is None else np.ascontiguousarray(effect, float),
        None if effect is None else data.diagonal_shifts(),
        data.cells.deaths,
        data.cells.weights,
    )
    return predictor if offset is None else predictor + offset


def _too_little_data(predictor: Predictor, data: Surface, status: int) -> MortcoreError:
    """The error for data with too few ages, years or cohorts for the predictor's terms."""
    has_cohort = predictor.cohort is not None
    informative = (data.cells.weights > 0) & (data.cells.deaths > 0)
    if status == _TOO_FEW_AGES:
        what, found = "ages", informative.any(axis=1).sum()
        least = max(len(predictor.period) + 2 * has_cohort, 1)
    else:
        what, found = f"{data.by}s", informative.any(axis=0).sum()
        least = sum(predictor.free[: len(predictor.period) + 1]) + has_cohort + 1
    return MortcoreError(
        f"This model needs at least {least} {what} with weight and deaths, but there are {found} "
        f"in {data.describe()}. Use more {what} or a simpler model."
    )


def _notes_on_lines(data: Surface, states: list[NDArray[np.int8]]) -> tuple[Note, ...]:
    """Name the ages, years and cohorts that the engine could not estimate."""
    diagonal = "cohort" if data.by == "year" else "year"
    axes = (("age", data.ages), (data.by, data.columns), (diagonal, data.diagonals()))
    notes = []
    for (axis, labels), state_by_line in zip(axes, states, strict=True):
        for state, (code, text) in _LINE_NOTES.items():
            found = labels[np.flatnonzero(state_by_line == state)]
            # A year or cohort without weight was most likely excluded on purpose.
            if found.size and (state != _NO_WEIGHT or axis == "age"):
                which = f"s {spans(found)} have" if found.size > 1 else f" {found[0]} has"
                if state != _UNDETERMINED or axis != "age":
                    text += f"; a forecast relies on the other {axis}s"
                notes.append(Note(code, f"{axis.capitalize()}{which} {text}."))
    return tuple(notes)


def _divergence_note(log_rates: FloatArray, data: Surface) -> tuple[Note, ...]:
    """Name the cells whose rates head for zero, which is the usual reason not to converge."""
    lost = np.isfinite(log_rates) & (log_rates < -25) & (data.cells.weights > 0)
    if not lost.any():
        return ()
    text = (
        f"The fitted rates run off towards zero at ages {spans(data.ages[lost.any(axis=1)])} in "
        f"{data.by}s {spans(data.columns[lost.any(axis=0)])}, where there are too few deaths for "
        "this model."
    )
    return (Note("diverging-rates", text, "Leave those ages out."),)


def _unsettled_trend_note(log_rates: FloatArray, data: Surface) -> tuple[Note, ...]:
    """An age seen in few years can have a loading that suits those and is absurd in the rest."""
    unseen = np.isfinite(log_rates) & (data.cells.exposures == 0)
    absurd = (unseen & ((log_rates > 4) | (log_rates < -16))).any(axis=1)
    if not absurd.any():
        return ()
    text = (
        f"There are too few cells to settle the trend at ages {spans(data.ages[absurd])}, where "
        "the fitted rates in the other years, and any forecast, are absurd."
    )
    return (Note("unsettled-trend", text, "Leave those ages out."),)
