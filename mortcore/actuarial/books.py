"""The value of a whole book of pensions."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortcore import __version__
from mortcore._calls import explained
from mortcore._checks import counted, probability, true_or_false
from mortcore._files import PathLike, write_table, write_workbook
from mortcore._notes import collecting, warn
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.book_engine import Assumptions, BookEngine
from mortcore.actuarial.book_risk import level_factors, risk_table
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.contracts import Fractional, Timing
from mortcore.actuarial.interest import Interest, in_words
from mortcore.actuarial.manifest import Manifest
from mortcore.actuarial.members import read_members
from mortcore.actuarial.membership import Members
from mortcore.actuarial.paths import Paths
from mortcore.actuarial.sensitivities import standard_changes
from mortcore.actuarial.terms import Moment, valuation_time
from mortcore.data.sheet.options import SheetOptions
from mortcore.errors import MortcoreError, Note, Remedy

LEVELS = (0.005, 0.05, 0.5, 0.95, 0.995)
_FORCE_STEP = 1e-5
_NEEDS_PATHS = Remedy("Simulate some, and value the book on those.", "Add --paths 10000.")


class _Inputs(NamedTuple):
    """What a book keeps of its members and its date, so that it can be valued again."""

    members: Members
    now: float
    date_in_words: str
    groups: Sequence[str]
    notes: tuple[Note, ...]


class _Summary(pd.Series):
    """A Series that prints as money, and as a percentage of its first figure."""

    def __repr__(self) -> str:
        best = self.iloc[0] or math.nan
        lines = [(name, f"{value:,.2f}", value / best) for name, value in self.items()]
        width = max(len(money) for _, money, _ in lines)
        return "\n".join(
            f"{name!s:<20}{money:>{width}}{share:9.2%}" for name, money, share in lines
        )


@dataclass(frozen=True, eq=False)
class Book:
    """A valued book of pensions. Made by `value_book`."""

    values: pd.Series
    """Each row's value on the central rates, under the member's id."""
    total: Any
    """Their sum; or, if a basis has paths, an array of the total on each."""
    cash_flows: pd.Series
    """The payments expected in each calendar year on the central rates, not discounted."""
    members: pd.DataFrame
    """The living members as they were understood."""
    assumptions: Mapping[str, str]
    """The data, the bases and the terms, in words."""
    notes: tuple[Note, ...] = ()
    """What was assumed, left out or doubted."""
    _inputs: Any = field(default=None, repr=False)
    _assumed: Any = field(default=None, repr=False)

    @property
    def bases(self) -> Mapping[str, Basis[Any]]:
        """The bases by name. One that serves everyone is named "all"."""
        return dict(self._assumed.bases)

    def summary(self) -> pd.Series:
        """The best estimate and, on paths, the total's mean, spread and quantiles.

        Returns
        -------
        pandas.Series
            Sums of money. It prints each as a percentage of the best estimate too.
        """
        figures = {"best estimate": self.values.sum()}
        if np.ndim(self.total):
            figures |= {"mean": self.total.mean(), "standard deviation": self.total.std()}
            figures |= {f"{level:.1%} value": np.quantile(self.total, level) for level in LEVELS}
        return _Summary(figures, name="value")

    def table(self) -> pd.DataFrame:
        """The members, with each one's id, groups and value.

        Returns
        -------
        pandas.DataFrame
            The columns `member`, those of `members`, any that `by` named, and `value`.
        """
        groups = {name: self._column(name).to_numpy() for name in self._inputs.groups}
        table = self.members.assign(**groups).assign(value=self.values.to_numpy())
        table["member"] = table.index.to_flat_index().astype(str)
        return table[["member", *table.columns.drop("member")]].reset_index(drop=True)

    def by(self, *columns: str) -> pd.DataFrame:
        """The value of each group of members, on the central rates.

        Parameters
        ----------
        *columns : str
            Columns of `members`, or any headings of the table that was read.

        Returns
        -------
        pandas.DataFrame
            Each group's number of `rows`, yearly `amount`, `value` and `share` of the whole.
        """
        if not columns or not all(isinstance(name, str) for name in columns):
            raise MortcoreError('Name the columns to group by, as in by("sex", "status").')
        money = {"amount": self.members["amount"].to_numpy(), "value": self.values.to_numpy()}
        keys = [self._column(name) for name in columns]
        sums = pd.DataFrame({"rows": 1, **money}).groupby(keys, observed=True, dropna=False).sum()
        return sums.assign(share=sums["value"] / self.values.sum())

    def _column(self, name: str) -> pd.Series:
        if name in self.members or name == self.members.index.name:
            return pd.Series(self.members.get(name, self.members.index).array, name=name)
        return pd.Series(self._inputs.members.column(name), name=name)

    def revalued(self, **changes: Any) -> Book:
        """The same members on the same date, under other assumptions. No file is read again.

        Parameters
        ----------
        **changes
            Any argument of `value_book` from `bases` to `close_from`, but `year`. `bases` may
            also be a function that changes each basis. Bases and indices that are not named stay.

        Returns
        -------
        Book
            The new valuation.
        """
        return _valued(self._inputs, self._assumed.changed(changes))

    def _engine(self, **changes: Any) -> BookEngine:
        return BookEngine(self._inputs.members, self._assumed.changed(changes), self._inputs.now)

    def _best_estimate(self, **changes: Any) -> float:
        """It repeats none of the book's own notes."""
        with collecting() as notes:
            value = float(self._engine(**changes).valuation.central[0].sum())
        warn(*(note for note in notes if note.code not in {own.code for own in self.notes}))
        return value

    @cached_property
    def duration(self) -> float:
        """The mean time of the payments in years, weighted by present value (Macaulay's)."""
        lower, higher = (
            self._best_estimate(
                interest={
                    t: (1 + i) * math.exp(step) - 1 for t, i in self._assumed.interest.items()
                }
            )
            for step in (-_FORCE_STEP, _FORCE_STEP)
        )
        return (lower - higher) / ((lower + higher) * _FORCE_STEP or math.nan)

    def sensitivities(self, changes: Mapping[str, Mapping[str, Any]] | None = None) -> pd.DataFrame:
        """The best estimate after each of the standard changes, and after any of your own.

        The standard ones are interest ±1 point, any indices ±0.25 points, q times 0.9, 1.1 and
        0.8, every life a year younger, and improvement faster by 0.25 points a year.

        Parameters
        ----------
        changes : mapping, optional
            Further rows: for each name, a dict of the arguments of `revalued`.

        Returns
        -------
        pandas.DataFrame
            A row for each change, with its `value`, and its `change` as a fraction of the book's.
        """
        own = {} if changes is None else changes
        if not isinstance(own, Mapping) or not all(isinstance(x, Mapping) for x in own.values()):
            raise MortcoreError(
                'Name each change, as in sensitivities({"2%": {"interest": 0.02}}).'
            )
        values = self._standard_values | {name: self._best_estimate(**own[name]) for name in own}
        table = pd.Series(values, name="value").rename_axis("sensitivity").to_frame()
        return table.assign(change=table["value"] / self.values.sum() - 1)

    @cached_property
    def _standard_values(self) -> dict[str, float]:
        changes = standard_changes(self._assumed, self._inputs.now)
        return {name: self._best_estimate(**change) for name, change in changes.items()}

    def risk(self, *, one_year: bool | None = None) -> pd.DataFrame:
        """How much the trend, the level of mortality and the chance of who dies when each matter.

        Parameters
        ----------
        one_year : bool, optional
            Whether only the next year's deaths are drawn. By default that is so on the refits
            of `next_year`. Only a book without paths has a choice.

        Returns
        -------
        pandas.DataFrame
            The standard deviation and the 99.5% margin, as fractions of the best estimate. The
            rows are `trend` if there are paths, `level` if there is a `level_doubt`, `chance`,
            and `together`.
        """
        true_or_false("one_year", False if one_year is None else one_year)
        with collecting():  # These are the book's own notes again.
            engine, trend = self._engine(), None
            if engine.paths is not None:
                if one_year not in (None, engine.paths.one_year):
                    raise MortcoreError(
                        "The paths set the horizon. For one year, value the book on "
                        "fit.next_year(refits); for the run-off, on forecast.simulate(paths)."
                    )
                mixed = self._assumed.random_deaths or self._assumed.level_doubt
                one_year, trend = engine.paths.one_year, self.total
                trend = engine.on_paths()[0] if mixed else trend
            return risk_table(engine, trend, self._assumed.level_doubt, bool(one_year))

    def cash_flow_quantiles(self, levels: ArrayLike = LEVELS) -> pd.DataFrame:
        """Each calendar year's payments on the paths, not discounted.

        Parameters
        ----------
        levels : array_like, default (0.005, 0.05, 0.5, 0.95, 0.995)
            The probabilities of the quantiles.

        Returns
        -------
        pandas.DataFrame
            Years down and levels across. They hold any random deaths, but not the level's doubt.
        """
        asked = [probability("A level", level) for level in np.ravel(levels).tolist()]
        if not np.ndim(self.total):
            raise MortcoreError("Quantiles of cash flows need paths.", _NEEDS_PATHS)
        with collecting():
            random = self._assumed.random_deaths
            flows = self._engine().on_paths(random_deaths=random, cash_flows=True)
        quantiles = np.quantile(flows[: len(self.cash_flows)], asked, axis=1).T
        return pd.DataFrame(quantiles, self.cash_flows.index, pd.Index(asked, name="level"))

    @cached_property
    def _review(self) -> dict[str, pd.DataFrame]:
        """The tables of the report and the workbook: groups, cash flows, sensitivities and risk."""
        usual = [name for name in ("status", "sex") if name in self.members]
        groups = {name: self.by(name) for name in [*self._inputs.groups, *usual]}
        flows = self.cash_flows.to_frame()
        if np.ndim(self.total):
            flows = flows.join(self.cash_flow_quantiles().rename(columns="{:.1%}".format))
        tables = {
            "groups": pd.concat(groups, names=["column", "group"]),
            "cash flows": flows,
            "sensitivities": self.sensitivities(),
        }
        if 0 < self.values.sum() < math.inf:
            tables["risk"] = self.risk()
        return {name: table.reset_index() for name, table in tables.items()}

    def _manifest(self) -> Manifest:
        closing = {"closure": self._assumed.closure, "close_from": self._assumed.close_from}
        return Manifest({name: closing | {"basis": basis} for name, basis in self.bases.items()})

    def export(self, path: PathLike) -> None:
        """Write the book to a file.

        Parameters
        ----------
        path : str or path
            An .xlsx workbook gets all that the book's report has, with `table` and the total on
            each path. A .csv, .parquet or .json file gets `table` alone.
        """
        if Path(path).suffix.lower() != ".xlsx":
            write_table(self.table(), path, about={**self.assumptions, **self._manifest().about()})
            return
        about = [*self.summary().items(), ("duration", self.duration), *self.assumptions.items()]
        about += [*(("note", str(note)) for note in self.notes)]
        about += [("written by", f"mortcore {__version__}"), *self._manifest().about().items()]
        sheets = {
            "summary": pd.DataFrame(about, columns=["item", "value"]),
            "members": self.table(),
        }
        sheets |= self._review
        if np.ndim(self.total):
            sheets["paths"] = pd.DataFrame({"total": self.total})
        write_workbook(sheets, path)

    def __repr__(self) -> str:
        paths = f", on {counted(len(self.total), 'path')}" if np.ndim(self.total) else ""
        persons = self._inputs.members.persons
        members = counted(len(self.values) if persons is None else persons.max() + 1, "member")
        return f"<Book of {members}: best estimate {self.values.sum():,.2f}{paths}>"


def review(book: Book) -> tuple[dict[str, pd.DataFrame], Manifest]:
    """The tables and the manifest that a book's page shares with its workbook."""
    return book._review, book._manifest()


@explained("value_book(members, {'male': men, 'female': women}, year=2025, interest=0.03)")
def value_book(
    members: pd.DataFrame | PathLike,
    bases: Mapping[str, Basis[Any]] | Basis[Any],
    year: Moment | None = None,
    *,
    interest: Interest,
    indices: Mapping[str, ArrayLike] | None = None,
    rise_month: int | None = None,
    timing: Timing = "due",
    frequency: int = 1,
    fractional: Fractional = "constant",
    random_deaths: bool = False,
    level_doubt: float = 0.0,
    closure: Closure = "kannisto",
    close_from: int | None = None,
    by: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    cells: str | None = None,
    heading_rows: int | tuple[int, int] | None = None,
    missing: str | Sequence[str] = (),
) -> Book:
    """Value a table of members.

    Parameters
    ----------
    members : DataFrame or path
        A row for each pension, with a sex, an age or date of birth, and an amount. The manual's
        page on lives and books lists the other columns.
    bases : Basis or mapping
        One basis for everyone, or one for each label of the sex column.
    year : float, date or str, optional
        The valuation date, or a year for its start. By default the first projected year.
    interest : float, array_like, mapping or path
        An annual rate such as 0.03; or spot rates by maturity, which a file may hold.
    indices : mapping, optional
        For each index that an escalation or a revaluation names, its rise in each year from the
        valuation date. The last holds for ever.
    rise_month : int, optional
        The month on whose first day pensions rise. By default they rise after each year of payment.
    timing : {"due", "immediate"}, default "due"
        Whether a payment is made as its period begins or as it ends.
    frequency : int, default 1
        The number of payments in a year.
    fractional : {"constant", "udd", "woolhouse"}, default "constant"
        The rule for survival within a year of age.
    random_deaths : bool, default False
        On paths, whether to draw who dies when; on the refits of `next_year`, in that year alone.
    level_doubt : float, default 0
        The standard deviation of the log of one multiplier on everyone's force of mortality. It
        is part of `Book.risk`, and of the total on each path.
    closure : {"kannisto", "gompertz", "constant", "truncate"}, default "kannisto"
        How the rates continue past the last age.
    close_from : int, optional
        The age from which the closure replaces the given rates.
    by : str or list of str, optional
        Columns by which the report and the workbook group the members. They go into exports.
    columns : mapping, optional
        The heading of any column that has an unusual one, such as ``{"amount": "Rente"}``.
    sheet : str, optional
        The worksheet. By default it is the one with members.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    day_first : bool, optional
        The order in a date such as 03/04/1960, if no other date shows it.
    encoding : str, optional
        That of a text file, if it is guessed wrongly.
    cells : str, optional
        The block that holds the members and their headings, such as "B4:H900".
    heading_rows : int or (int, int), optional
        The line of the headings, or the first and last of several.
    missing : str or list of str, optional
        Further marks of an empty cell.

    Returns
    -------
    Book
        The values, with their cash flows, sensitivities and risk.

    Examples
    --------
    >>> table = mc.MortalityTable({98: 0.25, 99: 0.5, 100: 1.0})
    >>> members = pd.DataFrame({"id": ["A", "B"], "age": [98, 99], "amount": [1000, 200]})
    >>> mc.value_book(members, table, interest=0).values.round(2).to_dict()
    {'A': 2125.0, 'B': 300.0}
    """
    with collecting(quiet=False) as notes:
        given = Assumptions.checked(
            bases=bases,
            interest=interest,
            indices=indices,
            rise_month=rise_month,
            timing=timing,
            frequency=frequency,
            fractional=fractional,
            random_deaths=random_deaths,
            level_doubt=level_doubt,
            closure=closure,
            close_from=close_from,
        )
        assumed = Assumptions(**given)
        grids = assumed.grids()
        now, dated = valuation_time(year, grids), year is not None or any(g.dated for g in grids)
        keys = list(assumed.bases) if isinstance(bases, Mapping) else None
        groups = [str(name) for name in np.atleast_1d(by)]
        options = SheetOptions(sheet, cells, heading_rows, columns, decimal, missing, encoding)
        when, names = now if dated else None, list(assumed.indices)
        read = read_members(members, keys, when, names, groups, options, day_first)
        for name in set(groups) - {*read.table.columns, read.table.index.name}:
            read.column(name)  # refuses an unknown heading now, and not after the work
    date = str(year) if year is not None else f"{now:g}" if dated else "not needed"
    return _valued(_Inputs(read, now, date, groups, tuple(notes)), assumed)


def _valued(inputs: _Inputs, assumed: Assumptions) -> Book:
    members, first_year = inputs.members, math.floor(inputs.now)
    with collecting(quiet=False) as notes:
        engine = BookEngine(members, assumed, inputs.now)
        if assumed.random_deaths and engine.paths is None:
            raise MortcoreError("Random deaths need paths.", _NEEDS_PATHS)
        values, flows = engine.central()
        total: Any = float(values.sum())
        if math.isinf(total):
            text = (
                f"{members.where(int(np.isinf(values).argmax()))} has an infinite value, since at "
                "the oldest ages the payments grow faster than deaths and interest shrink them."
            )
            warn(
                Note("infinite-value", text, "Use a closure under which mortality goes on rising.")
            )
        if engine.paths is not None:
            total = engine.on_paths(random_deaths=assumed.random_deaths)[0]
            if assumed.level_doubt:
                total = total * level_factors(engine, assumed.level_doubt, len(total))
    years = pd.RangeIndex(first_year, first_year + len(flows), name="year")
    return Book(
        pd.Series(values, members.table.index, name="value"),
        total,
        pd.Series(flows, years, name="cash flow"),
        members.table,
        _in_words(inputs, assumed, engine.paths),
        (*inputs.notes, *notes),
        inputs,
        assumed,
    )


def _in_words(inputs: _Inputs, assumed: Assumptions, paths: Paths | None) -> dict[str, str]:
    members, terms = inputs.members, inputs.members.terms
    rows, rising = len(members.table), (terms.escalation != 0) | (terms.escalation_index >= 0)
    spouses = np.count_nonzero(terms.spouse_share)
    count = f"{rows:,}, with {spouses:,} spouses"
    if members.persons is not None:
        count = f"{members.persons.max() + 1:,}, in {rows:,} rows, {spouses:,} of them with spouses"
    closed_from = "" if assumed.close_from is None else f", from age {assumed.close_from}"
    words = {
        "members": count,
        "left out": members.dead and f"{counted(members.dead, 'row')} of members who have died",
        "pensions": f"{terms.amount.sum():,.2f} a year; {np.count_nonzero(terms.deferral):,} "
        f"are deferred and {np.count_nonzero(rising):,} escalate",
        "columns": members.columns,
        **{f"basis, {key}": re.sub("[<>]", "", repr(each)) for key, each in assumed.bases.items()},
        "valuation date": inputs.date_in_words,
        "interest": in_words(assumed.interest),
        **{
            f"index, {name}": ", ".join(f"{100 * rise:g}%" for rise in rises)
            for name, rises in assumed.indices.items()
        },
        "rises": assumed.rise_month and f"on the first day of month {assumed.rise_month}",
        "payments": f"{assumed.frequency} a year, {assumed.timing}; "
        f"{assumed.fractional} within a year",
        "closure": assumed.closure + closed_from,
        "random deaths": "yes" if assumed.random_deaths else "no",
        "level doubt": assumed.level_doubt and f"a standard deviation of {assumed.level_doubt:.2%}",
        "trend risk": paths
        and paths.risk_from
        and f"runs from {paths.risk_from}, over {'one year' if paths.one_year else 'the run-off'}",
    }
    return {name: str(text) for name, text in words.items() if text}
