"""The value of a whole book of pensions."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mortcore import __version__
from mortcore._arrays import FloatArray
from mortcore._calls import explained
from mortcore._checks import counted, true_or_false
from mortcore._files import PathLike, write_table, write_workbook
from mortcore.actuarial.basis import Basis, checked_basis
from mortcore.actuarial.book_engine import BookEngine
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.contracts import Contract, Fractional, Timing
from mortcore.actuarial.grid import Closing
from mortcore.actuarial.members import Members
from mortcore.actuarial.terms import Interest, Moment, forces_of_interest, valuation_time
from mortcore.errors import MortcoreError, Remedy

if TYPE_CHECKING:
    import pandas as pd

_LEVELS = (0.005, 0.05, 0.5, 0.95, 0.995)


@dataclass(frozen=True, eq=False)
class Book:
    """A valued book of pensions. Made by `value_book`."""

    values: pd.Series
    """Each member's value on the central rates, with the spouse's pension."""
    total: Any
    """Their sum; or, if a basis has paths, an array of the total on each."""
    cash_flows: pd.Series
    """The payments expected in each calendar year on the central rates, not discounted."""
    members: pd.DataFrame
    """The members as they were understood."""
    assumptions: Mapping[str, str]
    """The bases and the terms, in words."""

    def summary(self) -> pd.Series:
        """The best estimate and, on paths, the total's mean, spread and quantiles."""
        import pandas as pd

        figures = {"best estimate": self.values.sum()}
        if np.ndim(self.total):
            figures |= {"mean": self.total.mean(), "standard deviation": self.total.std()}
            figures |= {f"{level:.1%} value": np.quantile(self.total, level) for level in _LEVELS}
        return pd.Series(figures, name="value")

    def table(self) -> pd.DataFrame:
        """`members`, with each one's name and value."""
        table = self.members.assign(value=self.values.to_numpy())
        table.insert(0, "member", table.index.to_flat_index().astype(str))
        return table.reset_index(drop=True)

    def export(self, path: PathLike) -> None:
        """Write a workbook of the summary, `table`, the cash flows and the paths' totals.

        A .csv, .parquet or .json file gets `table` alone.
        """
        import pandas as pd

        if Path(path).suffix.lower() != ".xlsx":
            return write_table(self.table(), path, about=self.assumptions)
        about = self.summary().to_dict() | {
            **self.assumptions,
            "written by": f"mortcore {__version__}",
        }
        sheets = {
            "summary": pd.DataFrame({"item": list(about), "value": list(about.values())}),
            "members": self.table(),
            "cash flows": self.cash_flows.reset_index(),
        }
        if np.ndim(self.total):
            sheets["paths"] = pd.DataFrame({"total": self.total})
        return write_workbook(sheets, path)

    def __repr__(self) -> str:
        paths = f", on {counted(len(self.total), 'path')}" if np.ndim(self.total) else ""
        members = counted(len(self.values), "member")
        return f"<Book of {members}: best estimate {self.values.sum():,.2f}{paths}>"


@explained("value_book(members, {'male': men, 'female': women}, year=2025, interest=0.03)")
def value_book(
    members: pd.DataFrame | PathLike,
    bases: Mapping[str, Basis[Any]] | Basis[Any],
    year: Moment | None = None,
    *,
    interest: Interest,
    timing: Timing = "due",
    frequency: int = 1,
    fractional: Fractional = "constant",
    random_deaths: bool = False,
    closure: Closure = "kannisto",
    close_from: int | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Book:
    """Value a table of members, on a basis for each sex or on one for all.

    The columns are sex, age or date_of_birth, amount and, if needed, retirement_age or
    retirement_date, escalation, spouse_age or spouse_date_of_birth, spouse_sex and spouse_share.
    `columns` maps these names to unusual headings. The terms are those of `Basis.annuity`. On
    paths, `random_deaths` adds the chance of who dies when.
    """
    import pandas as pd

    contract = Contract(
        "annuity", forces_of_interest(interest), timing, frequency, 0, None, fractional
    )
    if isinstance(frequency, str):
        remedy = Remedy("Give {frequency}, or another number.", frequency=12)
        raise MortcoreError("A book is paid in instalments.", remedy)
    true_or_false("random_deaths", random_deaths)
    given: Any = bases if isinstance(bases, Mapping) and bases else {"all": bases}
    named = {str(key): checked_basis(f"The basis for {key!r}", given[key]) for key in given}
    grids = [basis.grid(Closing(closure, close_from)) for basis in named.values()]
    now = valuation_time(year, grids)
    dated = year is not None or any(grid.dated for grid in grids)
    keys = list(named) if isinstance(bases, Mapping) else None
    reading = columns or {}, sheet, decimal, day_first, encoding
    lives = Members(members, keys, now if dated else None, *reading)

    engine = BookEngine(lives, grids, contract, now)
    values, flows = engine.central()
    total: FloatArray | float = float(values.sum())
    if engine.paths is not None:
        total = engine.on_paths(engine.paths, random_deaths)
    elif random_deaths:
        remedy = Remedy("Simulate some, and value the book on those.", "Add --paths 10000.")
        raise MortcoreError("Random deaths need paths.", remedy)
    years = pd.RangeIndex(math.floor(now), math.floor(now) + len(flows), name="year")
    assumptions = {
        "members": f"{len(values):,}, with {np.count_nonzero(lives.shares):,} spouses",
        "pensions": f"{lives.amounts.sum():,.2f} a year; {np.count_nonzero(lives.deferrals):,} "
        f"are deferred and {np.count_nonzero(lives.escalations):,} escalate",
        "columns": lives.columns,
        **{f"basis, {key}": re.sub("[<>]", "", repr(basis)) for key, basis in named.items()},
        "valuation date": str(year) if year is not None else f"{now:g}" if dated else "not needed",
        "interest": _in_words(interest),
        "payments": f"{frequency} a year, {timing}; {fractional} within a year",
        "closure": closure if close_from is None else f"{closure}, from age {close_from}",
        "random deaths": "yes" if random_deaths else "no",
    }
    return Book(
        pd.Series(values, lives.table.index, name="value"),
        total,
        pd.Series(flows, years, name="cash flow"),
        lives.table,
        assumptions,
    )


def _in_words(interest: Any) -> str:
    """A rate, or spot rates by maturity, as the command line takes them."""
    if not hasattr(interest, "items") and not np.ndim(interest):
        return f"{100 * float(interest):g}%"
    points = interest.items() if hasattr(interest, "items") else enumerate(interest, 1)
    return ", ".join(f"{float(years):g}={_in_words(spot)}" for years, spot in points)
