"""Life tables from central death rates, whether of a year or of a cohort."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import MAX_AGE, spans
from mortcore._notes import warn
from mortcore.actuarial.closure import Closure, check_closure, close, row_widths, warn_if_doubtful
from mortcore.data import grid
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    import pandas as pd

RADIX = 100_000
_Q_MARK = "mortcore.q"

# Andreev and Kingkade's a0 in three pieces: (m0 from which it applies, intercept, slope).
_INFANT_RULES = {
    "male": np.array([(0, 0.14929, -1.99545), (0.0230, 0.02832, 3.26021), (0.08307, 0.29915, 0)]),
    "female": np.array(
        [(0, 0.14903, -2.05527), (0.01724, 0.04667, 3.88089), (0.06891, 0.31411, 0)]
    ),
}


@explained("life_table(rates), or life_table(q=probabilities)")
def life_table(
    rates: pd.Series | ArrayLike | None = None,
    *,
    q: pd.Series | ArrayLike | None = None,
    ages: Iterable[int] | None = None,
    age_widths: ArrayLike | None = None,
    open_ended: bool = False,
    sex: str | None = None,
    closure: Closure = "kannisto",
    close_from: int | None = None,
) -> pd.DataFrame:
    """The columns m, q, l, d, L, T and e for a Series of rates by age, from 100,000 lives.

    The force of mortality is constant within each age but the first year of life.

    Parameters
    ----------
    rates : pandas.Series or array_like, optional
        Central death rates m.
    q : pandas.Series or array_like, optional
        One-year death probabilities, in place of `rates`. They come out as they are.
    ages : iterable of int, optional
        The first age of each row, by default the index of the Series.
    age_widths : array_like, optional
        The width of each band, which is needed only if they are irregular.
    open_ended : bool, default False
        Whether the last rate is of an open group such as 110+.
    sex : str, optional
        "male" or "female" chooses the infant rule. Otherwise it is the mean of the two.
    closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
        How the rates continue past the last age, if that is not open.
    close_from : int, optional
        The age from which the closure replaces the given rates.

    Returns
    -------
    pandas.DataFrame
        A row for each given age or band, and then for each single age up to the open one.

    Examples
    --------
    >>> table = mc.life_table(q=[0.25, 0.5, 1.0], ages=[98, 99, 100])
    >>> table["l"].round().tolist()
    [100000.0, 75000.0, 37500.0]
    """
    if (rates is None) == (q is None):
        raise MortcoreError("Give either central rates m, or death probabilities as q=.")
    values, starts, widths = _checked(rates if q is None else q, ages, age_widths)
    if q is None:
        _refuse_q(rates, values)
        return closed_life_table(values, starts, widths, open_ended, sex, closure, close_from)
    forces = _rates_from_q(values, starts, widths)
    table = closed_life_table(
        forces, starts, widths, values[-1] == 1, sex, closure, close_from, infant_rule=False
    )
    kept = np.isfinite(values) & (starts < (close_from or table.index[-1]))
    table.loc[starts[kept].tolist(), "q"] = values[kept]  # exactly, rather than by way of m
    return table


def closed_life_table(
    values: FloatArray,
    starts: IntArray,
    widths: IntArray,
    open_ended: bool,
    sex: str | None,
    closure: Closure,
    close_from: int | None,
    *,
    of_model: bool = False,
    infant_rule: bool = True,
) -> pd.DataFrame:
    """`life_table` of checked rows. The closure of a model's rates is kept from flattening."""
    first = int(starts[0])
    check_closure(closure, close_from, first)
    single = close(
        values[:, None],
        first,
        widths,
        open_ended=open_ended,
        closure=closure,
        close_from=close_from,
        of_model=of_model,
    )[:, 0]
    if np.isnan(single).any():
        unknown = starts[np.isnan(values)] if np.isnan(values).any() else starts[-1:]
        raise MortcoreError(
            f"There is no usable rate at ages {spans(unknown)}, so the table cannot be completed. "
            "Use fitted rates, or leave those ages out."
        )

    # The user's rows are kept, and the closure adds single ages after them.
    edges = np.append(starts, starts[-1] + row_widths(widths, open_ended)[-1])
    given = edges[-1] if close_from is None else min(close_from, edges[-1])
    if open_ended and given == edges[-1] and values[-1] > 0:
        single = single[: given - first]
    if not np.isinf(values[-1]):
        warn_if_doubtful(closure, given, single[-1], first + len(single) - 1)
    whole = np.count_nonzero(edges[1:] <= given)
    rows = np.append(starts[:whole], np.arange(edges[whole], first + len(single))) - first
    table = tabulate(single, first, rows, infant_rule and first == 0 and widths[0] == 1, sex)
    bands = np.flatnonzero((widths[:whole] > 1) & (values[:whole] > 0))
    table.loc[starts[bands].tolist(), "m"] = values[bands]
    return table


def marked_as_q(table: pd.DataFrame) -> pd.DataFrame:
    """Leave a checksum of each column on a table, so that `life_table` cannot take one for m."""
    table.attrs[_Q_MARK] = " ".join(map(_checksum, table.to_numpy().T))
    return table


def _checksum(values: FloatArray) -> str:
    return f"{zlib.crc32(values.astype(np.float32).tobytes()):08x}"


def _refuse_q(rates: object, values: FloatArray) -> None:
    """Refuse probabilities that are given as rates, or warn if they may be.

    pandas passes the mark of `marked_as_q` on to whatever is computed from a table, which may well
    be m. The checksums tell the two apart.
    """
    marks = getattr(rates, "attrs", {}).get(_Q_MARK, "")
    if marks and _checksum(-np.expm1(-values)) in marks:
        return
    if marks and _checksum(values) in marks:
        raise MortcoreError("These are probabilities q, not rates m. Write life_table(q=...).")
    if marks or str(getattr(rates, "name", "")).lower() in ("q", "qx"):
        text = "These numbers come from death probabilities q, but are taken for rates m."
        remedy = (
            "If they are still q, write life_table(q=...). If they are m, pass their to_numpy(), "
            "with ages=."
        )
        warn(Note("q-taken-for-m", text, remedy))


def _rates_from_q(q: FloatArray, ages: IntArray, widths: IntArray) -> FloatArray:
    if (widths > 1).any():
        raise MortcoreError("q= takes single years of age. For bands, give the central rates m.")
    if (bad := q > 1).any():
        raise MortcoreError(
            f"q at age {ages[bad][0]} is {q[bad][0]:g}. If the table is per 1,000, divide it first."
        )
    with np.errstate(divide="ignore"):
        return -np.log1p(-q)


def tabulate(
    rates: FloatArray, first_age: int, rows: IntArray, infant: bool, sex: str | None
) -> pd.DataFrame:
    """The life table of closed single-age `rates`, grouped into bands that start at `rows`."""
    import pandas as pd

    q, lived = _q_and_years_lived(rates, infant, sex)
    alive = RADIX * np.cumprod(np.append(1.0, 1 - q[:-1]))
    years_lived = np.add.reduceat(alive * lived, rows)
    with np.errstate(divide="ignore"):
        dying = -np.expm1(np.add.reduceat(np.log1p(-q), rows))
    columns = {
        "m": rates[rows],
        "q": dying,
        "l": alive[rows],
        "d": alive[rows] * dying,
        "L": years_lived,
        "T": np.cumsum(years_lived[::-1])[::-1],
        "e": _remaining_years(q, lived)[rows],
    }
    return pd.DataFrame(columns, pd.Index(first_age + rows, name="age"))


def life_expectancy(
    rates: FloatArray,
    ages: IntArray,
    widths: IntArray | None = None,
    *,
    open_ended: bool = False,
    sex: str | None = None,
    closure: Closure = "kannisto",
    close_from: int | None = None,
) -> FloatArray:
    """`life_table`'s e for every column of `rates`, as (ages, columns), without checks.

    It is NaN at and below a gap that no closure can fill. With `closure="truncate"` it counts
    only the years lived within the given ages.
    """
    first = int(ages[0])
    widths = np.ones(len(ages), dtype=np.int64) if widths is None else widths
    single = close(
        rates, first, widths, open_ended=open_ended, closure=closure, close_from=close_from
    )
    return expectancies(single, first == 0 and widths[0] == 1, sex)[ages - first]


def expectancies(rates: FloatArray, infant: bool, sex: str | None) -> FloatArray:
    """e down closed single-age `rates`; `infant` says that the first are of age 0 alone."""
    return _remaining_years(*_q_and_years_lived(rates, infant, sex))


def _q_and_years_lived(
    rates: FloatArray, infant: bool, sex: str | None
) -> tuple[FloatArray, FloatArray]:
    """By single age: the chance of dying, and the years lived by each who enters."""
    q = -np.expm1(-rates)
    if infant:
        q[0] = np.minimum(rates[0] / (1 + (1 - _infant_share(rates[0], sex)) * rates[0]), 1)
    q[-1] = 1
    return q, np.divide(q, rates, out=np.ones(q.shape), where=rates != 0)


def _infant_share(rate: FloatArray, sex: str | None) -> FloatArray:
    """a0, the share of the first year lived by those who die in it."""
    if sex not in _INFANT_RULES:
        return (_infant_share(rate, "male") + _infant_share(rate, "female")) / 2
    starts, intercepts, slopes = _INFANT_RULES[sex].T
    piece = np.searchsorted(starts, rate, side="right") - 1
    return intercepts[piece] + slopes[piece] * rate


def _remaining_years(q: FloatArray, lived: FloatArray) -> FloatArray:
    """e at each age. Working down from the top keeps it defined at ages that nobody reaches."""
    expected = lived.copy()
    for age in range(len(q) - 2, -1, -1):
        expected[age] += (1 - q[age]) * expected[age + 1]
    return expected


def _checked(
    rates: Any, ages: Iterable[int] | None, age_widths: ArrayLike | None
) -> tuple[FloatArray, IntArray, IntArray]:
    """The rates, ages and widths, in ascending order of age."""
    if ages is None and hasattr(rates, "iloc"):
        ages = getattr(rates, "index", None)
    if ages is None:
        raise MortcoreError("The rates have no ages. Give a Series indexed by age, or pass ages=.")
    labels = grid.whole_labels(ages, "ages")
    try:
        values = np.asarray(rates, dtype=float)
    except (TypeError, ValueError) as error:
        raise MortcoreError(f"The rates are not all numbers ({error}). Correct them.") from None
    if values.shape != labels.shape:
        raise MortcoreError(
            f"The rates have shape {values.shape}, but there are {len(labels)} ages. "
            "Give one year's or one cohort's, such as fit.rates[2010]."
        )
    if labels.min() < 0 or labels.max() > MAX_AGE:
        raise MortcoreError(f"The ages are {spans(labels)}. Index the rates by age, not by year.")
    if (bad := (values < 0) | np.isinf(values)).any():
        raise MortcoreError(
            f"The rate at age {labels[bad][0]} is {values[bad][0]:g}. Give central death rates, "
            "not their logarithms."
        )
    order = np.argsort(labels)
    return values[order], labels[order], grid.band_widths(labels[order], age_widths)
