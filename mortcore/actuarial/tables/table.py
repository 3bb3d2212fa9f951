"""A published table of q, as a basis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import counted, one_of, spans
from mortcore._files import PathLike, plain_text
from mortcore._notes import warn
from mortcore.actuarial import closure as closures
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.closed_table import Years
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.grid import Closing, Grid, Lookup
from mortcore.actuarial.tables.rates import FIRST_YEAR, Rates
from mortcore.actuarial.tables.writing import write_rates
from mortcore.data.sheet.vocabulary import AGE_DEFINITIONS
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

_LAST_AGE_OF_EMPLOYEES = 80
_JOIN_A_TABLE = Remedy(
    "Join a table for them, as in joined(retirees, age=62).",
    "Join a table for them, as in --join retirees.xml --join-age 62.",
)


class MortalityTable(Basis[float]):
    """A table of one-year death probabilities, as a basis.

    A table that does not end in a q of 1 is closed as a forecast is.

    Parameters
    ----------
    q : Series, dict or DataFrame
        The rates by age, or with ages down and calendar years across. Beside `select`, they are
        the ultimate rates by attained age.
    select : DataFrame, optional
        Select rates, with issue ages down and years since selection across, from 0 or from 1.
    name : str, optional
        What the table is called in messages and files.
    age_definition : str, default "last birthday"
        How its ages are counted, such as "nearest birthday". This changes no rate, but a study of
        experience takes note of it.

    Examples
    --------
    >>> table = mc.MortalityTable({98: 0.4, 99: 0.5, 100: 1})
    >>> print(round(table.annuity(98, interest=0), 6))
    1.9
    """

    @explained("MortalityTable(pd.Series(q, index=ages))")
    def __init__(
        self,
        q: pd.Series | pd.DataFrame | Mapping[int, float] | Rates,
        *,
        select: pd.DataFrame | Rates | None = None,
        name: str | None = None,
        age_definition: str = "last birthday",
    ) -> None:
        one_of("age_definition", age_definition, AGE_DEFINITIONS)
        self.age_definition = age_definition
        """How its ages are counted, such as "last birthday" or "nearest birthday"."""
        self._q = _probabilities(Rates.of(q, "year"))
        self._q.refuse_gaps()
        if len(self._q.columns) == 1:  # one year's rates are a period table
            self._q = replace(self._q, columns=np.zeros(1, int), across=None)
        elif self._q.columns[0] < FIRST_YEAR:
            raise MortcoreError(
                f"The columns {spans(self._q.columns)} are not calendar years. Give select rates "
                "as MortalityTable(ultimate, select=rates)."
            )
        self._select = None if select is None else _select_rates(select, self._q)
        self.name = plain_text(str(name or "unnamed"))
        """What the table is called in messages and files."""

    @property
    def q(self) -> pd.Series | pd.DataFrame:
        """The ultimate rates as they were given. `table()` has them closed at the top."""
        return self._q.to_pandas("q")

    @property
    def select(self) -> pd.DataFrame | None:
        """The select rates, if any, by issue age and years since selection from 0."""
        import pandas as pd

        if self._select is None:
            return None
        return pd.DataFrame(self._select.to_pandas("q")).rename_axis(index="issue age")

    @property
    def ages(self) -> IntArray:
        """The ages of `q`."""
        return self._q.ages.copy()

    def grid(self, closing: Closing) -> Grid:
        """The cells of this table.

        Parameters
        ----------
        closing : Closing
            How the rates are continued past the last age.

        Returns
        -------
        Grid
            What every value of the basis is computed from.
        """
        closed, closed_from = _closed(self._q, closing)
        years = range(closed.columns[0], closed.columns[-1] + 1) if closed.across else None
        top = int(closed.ages[-1])
        short = closing.closure != "truncate" and (closed_from or top) <= _LAST_AGE_OF_EMPLOYEES + 1

        def find(ages: IntArray, when: IntArray, durations: IntArray) -> Lookup:
            q = closed.at(ages, when if years else 0)
            if self._select is not None:
                q = _with_select(q, self._select, ages, durations, closed_from or top)
            if (missing := np.isnan(q)).any():
                raise self._lacking(ages[missing], when[missing], durations[missing], years)
            if short and closed_from and ages.max() >= closed_from:
                text = (
                    f"The rates of the table {self.name!r} end at age {closed_from - 1}, and older "
                    "ones were extrapolated."
                )
                warn(Note("short-table", text, _JOIN_A_TABLE))
            return Lookup.fixed(q)

        return Grid(
            int(closed.ages[0]),
            top,
            find,
            dated=years is not None,
            years=years,
            first_year=years[0] if years else None,
            select_period=0 if self._select is None else len(self._select.columns),
            closed_from=closed_from,
            age_definition=self.age_definition,
        )

    def _lacking(
        self, ages: IntArray, years: IntArray, durations: IntArray, held: range | None
    ) -> MortcoreError:
        """The refusal of cells that have no rate, given the years that are `held`."""
        if held and years.max() in held and years.min() in held:
            problem = (
                f"no rates at ages {spans(ages)} in {spans(years)}. If it is by year of birth, "
                "value only the cohorts that it has; export() with no keyword writes them all"
            )
        elif held:
            problem = (
                f"no rates at ages {spans(ages)} in {spans(years)}. Its years are {spans(held)}; "
                f"to go on past them, use improved(scale, base_year={held[-1]})"
            )
        elif self._select is not None and durations[0] < len(self._select.columns):
            given = self._select.ages[~np.isnan(self._select.values[:, 0])]
            problem = (
                f"no select rate for issue age {ages[0] - durations[0]} at duration "
                f"{durations[0]}. Choose one from {spans(given, 20)}, or leave out duration="
            )
        else:
            problem = f"no rates at ages {spans(ages)}. Join another table there, with joined()"
        return MortcoreError(f"The table {self.name!r} has {problem}.")

    def export(
        self,
        path: PathLike,
        *,
        years: Years | None = None,
        duration: int | None = None,
        paths: range | None = None,
        manifest: bool = False,
        closure: Closure | None = None,
        close_from: int | None = None,
    ) -> None:
        """Write the table in the format that the suffix names, with any select rates.

        It is written as it was given, unless a keyword other than `manifest` is given, or the
        suffix is .mcb or .npy. Then the closed `table` is written.

        Parameters
        ----------
        path : str or path
            A .csv, .xlsx, .parquet, .json, .xml, .npy or .mcb file.
        years, duration, paths, manifest, closure, close_from : optional
            As in `Basis.export`.
        """
        given: dict[str, Any] = {"years": years, "duration": duration, "paths": paths}
        given |= {"closure": closure, "close_from": close_from}
        for_engine = str(path).lower().endswith((".mcb", ".npy"))
        if for_engine or any(each is not None for each in given.values()):
            super().export(path, manifest=manifest, **given)
        else:
            write_rates(path, self, self._q, "q", self._select, manifest)

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        return {"name": self.name, "ages": self.age_definition, "q": self.q, "select": self.select}

    def __repr__(self) -> str:
        select = (
            f", select for {counted(len(self._select.columns), 'year')}" if self._select else ""
        )
        ages = f", by age {self.age_definition}" * (self.age_definition != "last birthday")
        return f"<MortalityTable: {self.name}; {self._q.extent()}{select}{ages}>"


def _probabilities(rates: Rates) -> Rates:
    """The same rates, unless one lies outside 0 to 1."""
    rates.refuse(
        (rates.values < 0) | (rates.values > 1),
        "but q lies from 0 to 1",
        Remedy("Correct it, or read a file of rates per thousand with {per}.", per=1000),
    )
    return rates


def _select_rates(select: pd.DataFrame | Rates, ultimate: Rates) -> Rates:
    """Checked select rates, with their durations counted from 0."""
    rates = _probabilities(Rates.of(select, "duration"))
    if ultimate.across or rates.columns[0] not in (0, 1):
        raise MortcoreError(
            "Select rates need durations across, from 0 or 1, and ultimate rates by age alone. "
            "To make them vary with the year, use improved()."
        )
    return replace(rates, columns=rates.columns - rates.columns[0], across="duration")


def _with_select(
    ultimate: FloatArray, select: Rates, ages: IntArray, durations: IntArray, end: int
) -> FloatArray:
    """Lives selected at ages beyond those that a duration lists have the ultimate rates."""
    given, issued = ~np.isnan(select.values), ages - durations
    column = np.minimum(durations, len(select.columns) - 1)
    youngest = select.ages[given.argmax(axis=0)][column]
    oldest = select.ages[::-1][given[::-1].argmax(axis=0)][column]
    listed = (durations == column) & (issued >= youngest) & (issued <= oldest) & (ages < end)
    return np.where(listed, select.at(issued, durations), ultimate)


def _closed(q: Rates, closing: Closing) -> tuple[Rates, int | None]:
    """The table up to its top age, and the first age that the closure supplies."""
    first = int(q.ages[0])
    closures.check_closure(*closing, first)
    given = q.values[: closing.close_from and closing.close_from - first]
    # Some files pad the end with zeros. In one year, though, an older cohort may outlast a younger.
    ended = np.cumsum(given == 1, axis=0) > 0
    given = np.where(ended & ~(given > 0) if q.across else ended, 1, given)
    end = first + len(given)
    if not (given[-1] < 1).any():
        return replace(q, values=given, ages=np.arange(first, end)), None
    with np.errstate(divide="ignore", invalid="ignore"):
        forces = -np.log1p(-np.minimum(given, 1 - 1e-12))
        widths = np.ones(len(given), int)
        whole = closures.close(
            forces, first, widths, open_ended=False, closure=closing.closure, close_from=None
        )
    older = np.where(given[-1] == 1, 1, -np.expm1(-whole[len(given) :]))
    values = np.vstack([given, older])
    return replace(q, values=values, ages=first + np.arange(len(values))), end
