"""Additive outliers in a time series, by Chen and Liu's (1993) procedure."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import MAX_YEAR_SPAN, whole_number
from mortcore.data import grid
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

LEAST_STEPS = 9
"""The fewest changes from one year to the next whose scale can be judged."""

_LONGEST_RUN = 6
_MOST_ROUNDS = 5
_MAD_TO_DEVIATION = 1.483


class Outliers(NamedTuple):
    """Where the outliers are in the series, with their sizes and t statistics."""

    positions: IntArray
    effects: FloatArray
    statistics: FloatArray


@explained('find_outliers(fit.params["k1"], critical=3.5)')
def find_outliers(
    series: pd.Series,
    *,
    critical: float | None = None,
    ar_order: int = 0,
    drift_span: int | None = None,
) -> pd.DataFrame:
    """The years in which an index leaves its path and returns: wars and pandemics.

    Parameters
    ----------
    series : pandas.Series
        The index by year. It may have gaps.
    critical : float, optional
        The least t statistic of an outlier: by default 3 up to 50 values, rising to 4 at 450.
    ar_order : int, default 0
        The index follows ARIMA(`ar_order`, 1, 0) with drift: by default a random walk.
    drift_span : int, optional
        For a trend that bends: the drift changes linearly between knots about this far apart.

    Returns
    -------
    pandas.DataFrame
        A row for each outlier, with its `effect` on the index and its t `statistic`.
    """
    import pandas as pd

    if not isinstance(series, pd.Series):
        raise MortcoreError(
            f"Outliers are found in a Series indexed by year, not a {type(series).__name__}. "
            "Give one index, such as fit.params['k1']."
        )
    if critical is not None and not (isinstance(critical, Real) and 1 <= critical < math.inf):
        raise MortcoreError(f"critical is {critical!r}. Give a number of at least 1, such as 3.5.")
    order = whole_number("ar_order", ar_order, 0, 12)
    if drift_span is not None:
        whole_number("drift_span", drift_span, least=10)
    years = grid.whole_labels(series.index, "years of the series")
    first = int(years.min())
    if years.max() - first >= MAX_YEAR_SPAN:
        raise MortcoreError(f"The series runs from {first} to {years.max()}. Index it by year.")
    values = np.full(years.max() - first + 1, np.nan)
    try:
        values[years - first] = series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise MortcoreError(f"The series is not all numbers ({error}). Correct it.") from None
    if np.isinf(values).any():
        year = first + np.isinf(values).argmax()
        raise MortcoreError(f"The series is infinite in {year}. Make it NaN to skip that year.")
    found = detect(values, critical, order, drift_span)
    table = pd.DataFrame({"effect": found.effects, "statistic": found.statistics})
    return table.set_index(first + found.positions).rename_axis(str(series.index.name or "year"))


def count_steps(known: BoolArray, order: int = 0) -> int:
    """How many residuals rest on `known` values alone."""
    return int(_whole_steps(known, order).sum())


def detect(
    values: FloatArray, critical: float | None = None, order: int = 0, drift_span: int | None = None
) -> Outliers:
    """`find_outliers` on consecutive values, in which NaN marks a gap."""
    known = np.isfinite(values)
    if (steps := count_steps(known, order)) < LEAST_STEPS + order:
        raise MortcoreError(
            f"Finding outliers needs {LEAST_STEPS + order} runs of {order + 2} consecutive years "
            f"with values, but the series has {steps}. Use more years."
        )
    if critical is None:
        critical = float(np.interp(known.sum(), (50, 450), (3, 4)))
    places = np.flatnonzero(known)
    # Whatever fills a gap is estimated away again, as an outlier that is never dropped.
    filled = np.interp(np.arange(len(values)), places, values[places])
    inside = slice(places[0], places[-1] + 1)
    filled, known = filled[inside], known[inside]

    clean, drifts = known, _drift_shapes(len(filled) - order - 1, drift_span)
    for _ in range(_MOST_ROUNDS if order else 1):
        regression = _Regression(filled, known, drifts, *_fit_arima(filled, known, clean, order))
        found = regression.eliminate(regression.select_forwards(critical), critical)
        previous, clean = clean, known.copy()
        clean[found.positions] = False
        if (clean == previous).all() or count_steps(clean, order) < LEAST_STEPS + order:
            break
    return found._replace(positions=found.positions + places[0])


def _whole_steps(known: BoolArray, order: int) -> BoolArray:
    """For each residual, whether all the `order` + 2 values behind it are known."""
    missing = np.concatenate([[0], np.cumsum(~known)])
    return missing[order + 2 :] == missing[: -order - 2]


def _drift_shapes(steps: int, span: int | None) -> FloatArray:
    """(steps, knots): a constant, or the tent about each knot."""
    count = 1 if span is None else 1 + steps // span
    knots = np.linspace(0, steps - 1, count)
    return np.transpose([np.interp(np.arange(steps), knots, tent) for tent in np.eye(count)])


def _fit_arima(
    values: FloatArray, known: BoolArray, clean: BoolArray, order: int
) -> tuple[FloatArray, float]:
    """The filter that turns values into residuals, fitted on `clean` ones, and their scale.

    The scale is a median over all the known values, which outliers hardly move. Leaving them out
    would shrink it, and so find ever more of them.
    """
    changes, fitted = np.diff(values), _whole_steps(clean, order)
    latest, lagged = changes[order:], changes[np.arange(len(fitted))[:, None] + np.arange(order)]
    centred = lagged[fitted] - lagged[fitted].mean(axis=0)
    weights = np.linalg.lstsq(centred, latest[fitted], rcond=None)[0]
    residuals = (latest - lagged @ weights)[_whole_steps(known, order)]
    scale = _MAD_TO_DEVIATION * float(np.median(np.abs(residuals - np.median(residuals))))
    rounding = 1e-6 * float(np.abs(changes).max()) + 1e-12 * float(np.abs(values).max())
    return np.convolve([1.0, -1.0], [1.0, *-weights[::-1]]), max(scale, rounding) or 1.0


class _Regression:
    """Standardised residuals on a pulse in each year, with the drift and the gaps taken out."""

    def __init__(
        self,
        values: FloatArray,
        known: BoolArray,
        drifts: FloatArray,
        taps: FloatArray,
        scale: float,
    ) -> None:
        count = len(values) - len(taps) + 1
        pulses, rows = np.zeros((count, len(values))), np.arange(count)
        for lag, tap in enumerate(taps[::-1]):
            pulses[rows, rows + lag] = tap
        fixed = np.column_stack([drifts, pulses[:, ~known]])
        residuals = pulses @ values / scale
        pulses -= fixed @ np.linalg.lstsq(fixed, pulses, rcond=None)[0]
        self._products, self._scores = pulses.T @ pulses, pulses.T @ residuals
        self._known, self._scale = known, scale

    def select_forwards(self, critical: float) -> IntArray:
        """Take the strongest outlier, remove its effect, and repeat.

        A run of years competes with single ones, at a price of `critical` squared a year. Taken
        one at a time, the years of a war mask each other and cast blame on their neighbours.
        """
        products, scores = self._products.copy(), self._scores.copy()
        taken = np.zeros(len(scores), dtype=bool)
        while (room := self._known.sum() // 2 - taken.sum()) > 0:
            free = np.flatnonzero(self._known & ~taken)
            best, most = free[:0], 0.0
            for length in range(1, min(_LONGEST_RUN, room) + 1):
                runs = free[np.arange(len(free) - length + 1)[:, None] + np.arange(length)]
                blocks = products[runs[:, :, None], runs[:, None]] + 1e-12 * np.eye(length)
                effects = np.linalg.solve(blocks, scores[runs, None])[..., 0]
                gains = (effects * scores[runs]).sum(axis=1) - length * critical**2
                if gains.max() > most:
                    best, most = runs[gains.argmax()], gains.max()
            if not best.size:
                break
            explained = np.linalg.solve(products[np.ix_(best, best)], products[best]).T
            scores -= explained @ scores[best]
            products -= explained @ products[best]
            taken[best] = True
        return np.flatnonzero(taken)

    def eliminate(self, positions: IntArray, critical: float) -> Outliers:
        """Estimate the effects jointly, dropping the weakest until all are significant."""
        while True:
            covariance = np.linalg.inv(self._products[np.ix_(positions, positions)])
            effects = covariance @ self._scores[positions]
            statistics = effects / np.sqrt(covariance.diagonal())
            if (np.abs(statistics) >= critical).all():
                return Outliers(positions, effects * self._scale, statistics)
            positions = np.delete(positions, np.abs(statistics).argmin())
