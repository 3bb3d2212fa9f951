"""What goes to standard output: tables for people, JSON and CSV for programs."""

from __future__ import annotations

import json
import shlex
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from mortcore import __version__
from mortcore._columns import Column
from mortcore._files import csv_text, plain_text
from mortcore._notes import as_note
from mortcore.cli.messages import working_on, wrapped, wrote

if TYPE_CHECKING:
    import pandas as pd


def print_heading(text: str) -> None:
    """A bold line."""
    click.secho(wrapped(text), bold=True)


def print_lines(text: str, *, err: bool = False) -> None:
    """Text that is laid out already, without any control character that a file put in it."""
    click.echo("\n".join(map(plain_text, text.split("\n"))), sys.stderr if err else None)


def print_notes(notes: Iterable[str]) -> None:
    """Short paragraphs under a table."""
    for note in notes:
        click.echo(wrapped(as_note(note).command))


def print_table(table: pd.DataFrame, columns: Mapping[Any, Column]) -> None:
    """Lay out those of `columns` that `table` has."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = {name: column for name, column in columns.items() if name in table}
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading, number_format in shown.values():
        grid.add_column(Text(plain_text(heading)), justify="right" if number_format else "left")
    cells = table[list(shown)].astype(object)
    for row in cells.where(cells.notna(), None).itertuples(index=False):
        texts = (
            "-" if value is None else format(value, column.format)
            for value, column in zip(row, shown.values(), strict=True)
        )
        grid.add_row(*(Text(plain_text(text)) for text in texts))
    console = Console(width=10_000)  # A narrower one would cut digits off.
    with console.capture() as captured:  # On a closed pipe, rich would exit with its own status.
        console.print(grid)
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_csv(table: pd.DataFrame) -> None:
    """The table in UTF-8, whatever the terminal's encoding."""
    _print_whole(csv_text(table))


def print_json(**fields: Any) -> None:
    """One strict JSON object, which also gives the library's version."""
    _print_whole(json.dumps({"mortcore": __version__, **fields}, indent=1, allow_nan=False) + "\n")


def _print_whole(text: str) -> None:
    stream, rest = sys.stdout.buffer, memoryview(text.encode())
    while rest:  # An unbuffered stream may take only a part, without an error.
        rest = rest[stream.write(rest) :]
    stream.flush()


def write_report(subject: Any, path: str, **keywords: Any) -> None:
    """Write the page on fits, forecasts or a backtest, with the command that made it."""
    from mortcore.report import html

    command = shlex.join(["mortcore", *click.get_current_context().meta["mortcore.arguments"]])
    with working_on("Writing the page"):
        html.write_report(subject, path, settings={"Command": command}, **keywords)
    wrote(path)
