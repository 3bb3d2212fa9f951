"""The members of a book as they are held in memory, whatever they were read from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mortcore._arrays import BoolArray, IntArray
from mortcore._checks import counted
from mortcore._notes import warn
from mortcore.actuarial.contracts import Lives, Terms
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Members:
    """The living members, checked, with a row for each tranche of their pensions.

    A term that no column gives is one number and not an array, which saves the engine work.
    A valued book keeps its members, so they must pickle.
    """

    lives: Lives
    spouses: Lives
    """Where the spouse's share is 0, the basis is -1 and the age is NaN."""
    terms: Terms
    persons: IntArray | None
    """Each row's person, numbered from 0 in order; or `None` if every row is another person."""
    table: pd.DataFrame
    """The rows as they were understood, under the index that results take."""
    columns: str
    """In words, which heading served each role and which served none."""
    dead: int
    """How many rows were left out, since their members had died."""
    where: Callable[[int], str]
    """Names a row in its source, for a message."""
    column: Callable[[str], Any]
    """Gives each row's cell under any heading of the source, or refuses an unknown heading."""


def warn_rows(where: Callable[[int], str], code: str, rows: Any, finding: str, remedy: str) -> None:
    """Name the first of some rows, if there are any, and count them."""
    if rows.any():
        text = f"{where(int(rows.argmax()))} {finding} ({counted(rows.sum(), 'row')})."
        warn(Note(code, text, remedy))


def refuse_rows(
    where: Callable[[int], str],
    wrong: BoolArray,
    message: str,
    values: Any = None,
    remedy: str = "",
) -> None:
    """Name the first row that is `wrong`. Its one of `values` goes in the message's braces."""
    if wrong.any():
        first, others = int(wrong.argmax()), int(wrong.sum()) - 1
        message = message if values is None else message.format(values[first])
        also = f" The same goes for {counted(others, 'more row')}." if others else ""
        raise MortcoreError(f"{where(first)}: {message}{also}", remedy)
