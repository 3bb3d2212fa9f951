"""`mortcore inspect`: shows how a file is understood, by watching the real reader read it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from mortcore._notes import collecting
from mortcore.cli.messages import complain
from mortcore.cli.options import (
    READER_OPTIONS,
    SHEET_OPTIONS,
    TABLE_OPTIONS,
    day_first_option,
    flag_name,
    reader_flags,
)
from mortcore.cli.output import print_heading, print_lines
from mortcore.cli.progress import ReadingBar
from mortcore.data.watching import watching
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.data.sheet.table import Table

_COUNTS_OPTIONS = ("by", "holds", "units", "duplicates", "absent")
_MOST_QUOTED, _MOST_COLUMNS = 4, 10


def _counts(path: str, **options: Any) -> pd.DataFrame:
    from mortcore.data.counts.reader import first_population

    return first_population(path, **options)


def _members(path: str, **options: Any) -> pd.DataFrame:
    from mortcore.actuarial.members import members_as_read

    return members_as_read(path, **options)


def _records(path: str, **options: Any) -> pd.DataFrame:
    from mortcore.actuarial.experience.records import records_as_read

    return records_as_read(path, **options)


def _table(path: str, **options: Any) -> pd.DataFrame:
    from mortcore.actuarial.tables.reading import read_mortality_table

    return read_mortality_table(path, **options).q.reset_index()


def _scale(path: str, **options: Any) -> pd.DataFrame:
    from mortcore.actuarial.tables.reading import read_improvement_scale

    return read_improvement_scale(path, **options).rates.reset_index()


_READERS: dict[str, Callable[..., pd.DataFrame]] = {
    "counts": _counts,
    "records": _records,
    "members": _members,
    "table": _table,
    "scale": _scale,
}
"""Each kind of file with a function that gives its rows as read, in the order they are tried."""
_OWN_OPTIONS = {
    "counts": (*_COUNTS_OPTIONS, "age_definition"),
    "records": ("day_first",),
    "members": ("day_first",),
    "table": ("table", "per", "survivors", "select_by", "age_definition"),
    "scale": ("table", "per", "falls"),
}
"""What each kind takes besides the options of any sheet."""


@dataclass
class _Attempt(ReadingBar):
    """What came of reading a file as one kind."""

    kind: str
    tables: list[Table] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    rows: pd.DataFrame | None = None
    error: MortcoreError | None = None

    def found(self, table: Any) -> None:
        self.tables.append(table)

    def read(self, path: str, options: dict[str, Any]) -> _Attempt:
        with watching(self), collecting() as self.notes:
            try:
                self.rows = _READERS[self.kind](path, **options)
            except MortcoreError as error:
                self.error = error
        return self

    @property
    def promise(self) -> tuple[bool, int]:
        """How likely this is the file's kind: whether it was read, and how many roles it has."""
        roles = {heading.role for table in self.tables for heading in table.layout.headings}
        # A reader of counts takes q too, but without exposures it is more likely a table.
        whole = self.rows is not None and (self.kind, list(self.rows)[2:]) != ("counts", ["q"])
        return whole, len(roles - {None, "value", "improvement"})


_EXAMPLES = """\b
Examples:
  mortcore inspect deaths.csv
  mortcore inspect members.xlsx --as members --sheet 2025 --cells B4:H900
"""


@click.command(epilog=_EXAMPLES)
@click.argument("file")
@click.option("--as", "kind", type=click.Choice(list(_READERS)), help="What the file holds.")
@click.option("--rows", type=click.IntRange(0), default=5, help="How many rows to show as read.")
@reader_flags({name: READER_OPTIONS[name] for name in _COUNTS_OPTIONS} | TABLE_OPTIONS)
@day_first_option
def inspect(file: str, kind: str | None, rows: int, **flags: Any) -> None:
    """Show how a file is understood.

    It tells what was taken for titles, headings, data and notes, what each column means, and the
    first rows as read. Without --as, the first kind that can read the file is shown.
    """
    options = {name: value for name, value in flags.items() if value not in (None, ())}
    own = options.keys() - {*SHEET_OPTIONS}
    kinds = [each for each in ([kind] if kind else _READERS) if own <= {*_OWN_OPTIONS[each]}]
    if not kinds:
        given = " and ".join(map(flag_name, sorted(own)))
        raise MortcoreError(f"No {kind or 'one kind of'} file is read with {given}. Leave one out.")
    attempts = []
    for each in kinds:
        attempts.append(_Attempt(each).read(file, options))
        if attempts[-1].promise[0]:
            break
    best = max(attempts, key=lambda attempt: attempt.promise)
    for table in best.tables:
        print_heading(f"{table.name}, as {best.kind}")
        print_lines("\n".join([*_parts(table), "", *_columns(table, best.rows), ""]))
    if best.rows is not None and rows:
        print_heading("First rows as read")
        print_lines(best.rows.head(rows).to_string(index=False, max_cols=_MOST_COLUMNS))
    for note in best.notes:
        complain("Warning", note)
    if best.error:
        raise best.error


def _parts(table: Table) -> Iterator[str]:
    """A line for each kind of row, with the first few lines of text quoted."""
    sheet, body, header = table.sheet, table.body, table.layout.header
    headings = sorted(row for row in (*header.rows, *table.tier_rows, *body.restarts) if row >= 0)
    parts: dict[str, Any] = {
        "Titles": [row for row in range(header.rows.start) if row not in headings],
        "Headings": headings,
        "Data": body.rows,
        "Totals": body.totals,
        "Unknown age": body.unknown,
        "Notes": [row for row in body.notes if row not in headings],
    }
    for name, rows in parts.items():
        if len(rows):
            count = f" ({len(rows):,} in all)" if name == "Data" else ""
            yield f"{name:<12}{sheet.lines_of(rows)}{count}"
            for row in rows[:_MOST_QUOTED] if name in ("Titles", "Notes") else ():
                yield f"{'':<14}{sheet.text(row)[:80]}"


def _columns(table: Table, read: pd.DataFrame | None) -> Iterator[str]:
    """A line for each column that has something in it. Neighbours that mean the same share one."""
    sheet, headings, used = table.sheet, table.layout.headings, {*table.used, *table.layout.labels}

    named = {str(name).casefold() for name in (table.options.columns or {}).values()}

    def meaning(at: int) -> str:
        if at >= len(headings) or not headings[at].role:
            kept = read is not None and at < len(headings) and headings[at].text in read
            return "kept as it is" if kept else "not used"
        text, role, sex, _, unit, qualifiers, unknown = table.heading(at)
        facts = [role, sex, unit and f"× {unit.factor:g}", *qualifiers]
        facts.append(
            f"not understood: {' '.join(unknown)}" * bool(unknown and text.casefold() not in named)
        )
        facts.append("not used" * (read is not None and at not in used))
        return ", ".join(filter(None, facts))

    filled = [at for at, column in enumerate(sheet.columns) if column.filled[table.body.rows].any()]
    for text, group in groupby(filled or range(len(headings)), meaning):
        run = list(group)
        for same in [run] if len(run) > 3 and text != "not used" else zip(run):
            ends = dict.fromkeys([same[0], same[-1]])
            letters, names = (
                "–".join(map(sheet.letters, ends)),
                " to ".join(map(table.called, ends)),
            )
            yield f"{letters:<12}{names:<32}  {text}"
