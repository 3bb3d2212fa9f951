"""Checks a user's deaths, exposures and labels, and lays them on a regular grid."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_AGE, MAX_CELLS, MAX_YEAR_SPAN, spans
from mortcore._notes import warn
from mortcore.errors import MortcoreError, Note

_AGE_OF_HIGH_RATES = 100
"""Below this age, no population has as many deaths as years lived."""
_LEAST_CRUDE_RATE = 1e-5


def whole_labels(labels: Any, what: str) -> IntArray:
    """Return distinct whole-number labels as an array."""
    try:
        values = np.array([float(label) for label in labels])
    except (TypeError, ValueError) as error:
        raise MortcoreError(
            f"The {what} must be a list of whole numbers ({error}). "
            "read_table understands labels such as '110+' and '5-9'."
        ) from None
    if values.size == 0:
        raise MortcoreError(f"There are no {what}. Give at least one.")
    bad = ~(np.abs(values) < 1e9) | (values != np.round(values))
    if bad.any():
        raise MortcoreError(f"The {what} include {values[bad][0]:g}. Use whole numbers.")
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise MortcoreError(f"The {what} repeat {spans(distinct[counts > 1])}. Give each once.")
    return values.astype(np.int64)


def aligned(table: Any, what: str, ages: IntArray, columns: IntArray, by: str) -> FloatArray:
    """Return `table` as floats in the order of `ages` and `columns`."""
    labelled = hasattr(table, "columns")
    try:
        values = np.asarray(table.to_numpy(float, na_value=np.nan) if labelled else table, float)
    except (TypeError, ValueError) as error:
        raise MortcoreError(
            f"The {what} are not all numbers ({error}). Correct them, or use read_table."
        ) from None
    if labelled:
        rows = _positions(table.index, ages, what, "ages")
        return values[np.ix_(rows, _positions(table.columns, columns, what, f"{by}s"))]
    if values.shape != (len(ages), len(columns)):
        raise MortcoreError(
            f"The {what} have shape {values.shape}, but there are {len(ages)} ages and "
            f"{len(columns)} {by}s. Put ages down and {by}s across."
        )
    return values


def _positions(labels: Any, wanted: IntArray, what: str, axis: str) -> list[int]:
    """Where each wanted label is among a table's own, which must be the same set."""
    place = {label: i for i, label in enumerate(whole_labels(labels, f"{axis} of the {what}"))}
    if unmatched := set(place) ^ set(wanted):
        raise MortcoreError(
            f"The {what} cover {axis} {spans(place)}, but the surface covers {spans(wanted)}; "
            f"they differ at {spans(unmatched)}. Give every table the same {axis}."
        )
    return [place[label] for label in wanted]


def check_counts(values: FloatArray, what: str, ages: IntArray, columns: IntArray) -> None:
    """Refuse negative or infinite cells."""
    bad = (values < 0) | np.isinf(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise MortcoreError(
            f"The {what} at age {ages[row]} in {columns[column]} are {values[row, column]:g}. "
            "Correct the cell, or make it NaN to skip it."
        )


def looks_like_rates(values: FloatArray) -> bool:
    """Whether most of the positive values are too small to be counts."""
    positive = values[values > 0]
    return positive.size > 0 and bool(np.median(positive) < 0.5)


def check_proportions(
    deaths: FloatArray,
    exposures: FloatArray,
    ages: IntArray,
    *,
    source: str | None = None,
    remedy: str = "Give the deaths first, and the exposures in person-years, not in thousands.",
) -> None:
    """Refuse more deaths than years lived, and doubt very few. `source` names the files, if any."""
    young = ages < _AGE_OF_HIGH_RATES
    died, lived = deaths[young].sum(), exposures[young].sum()
    # Arrays may be a thin corner of real data, where rates pass 1 by chance. A file is seldom so.
    by_chance = died <= 2 * lived or (deaths > exposures)[exposures > 0].mean() <= 0.5
    if died >= lived > 0 and (source or not by_chance):
        raise MortcoreError(
            f"There are {died:,.0f} deaths, against an exposure of {lived:,.0f}"
            f"{f' in {source}' if source else ''}.",
            remedy,
        )
    if not source and 0 < died < _LEAST_CRUDE_RATE * lived and looks_like_rates(deaths):
        text = f"There are {died:,.3g} deaths, against an exposure of {lived:,.0f}."
        warn(Note("deaths-like-rates", text, "If they are rates, multiply them by the exposures."))


def check_extent(ages: IntArray, columns: IntArray, by: str) -> None:
    """Refuse a grid so large that a label must be mistyped."""
    if ages.min() < 0 or ages.max() > MAX_AGE:
        raise MortcoreError(
            f"The ages run from {ages.min()} to {ages.max()}, outside 0 to {MAX_AGE:,}. "
            f"Put ages down and {by}s across, and look for a mistyped age."
        )
    span = int(columns.max() - columns.min() + 1)
    if span > MAX_YEAR_SPAN or span * len(ages) > MAX_CELLS:
        raise MortcoreError(
            f"The {by}s run from {columns.min()} to {columns.max()}, past the limit of "
            f"{MAX_YEAR_SPAN:,} {by}s or {MAX_CELLS:,} cells. Look for a mistyped {by}."
        )


def band_widths(ages: IntArray, given: ArrayLike | None) -> IntArray:
    """The years of age in each row of ascending `ages`."""
    steps = np.diff(ages)
    if given is not None:
        try:
            widths = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            widths = np.empty(0)
        widths = np.full(len(ages), widths) if widths.ndim == 0 else widths
        whole = widths.shape == ages.shape and widths[-1] >= 1 and widths[-1] % 1 == 0
        if not whole or (widths[:-1] != steps).any():
            raise MortcoreError(
                "age_widths must give each row's whole years of age, so that a row ends where "
                f"the next begins. These ages need {steps.tolist()} and then the last row's."
            )
        return widths.astype(np.int64)
    if steps.size == 0:
        return np.ones(1, dtype=np.int64)
    infancy_split = len(ages) > 3 and (ages[0], ages[1], ages[2]) == (0, 1, 5)
    regular = steps[2:] if infancy_split else steps[1:] if tuple(ages[:3]) == (1, 5, 10) else steps
    if (regular != regular[0]).any():
        raise MortcoreError(
            f"The ages {spans(ages)} are unevenly spaced. If they start bands, pass age_widths=; "
            "if some are missing, add them as rows of NaN."
        )
    return np.append(steps, steps[-1])
