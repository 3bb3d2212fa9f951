"""What goes to standard error, and the exit statuses."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager, nullcontext
from enum import IntEnum
from typing import TypeVar

import click
from click.core import ParameterSource

from mortcore._files import plain_text
from mortcore._notes import as_note

T = TypeVar("T")


class Status(IntEnum):
    """How a command ended."""

    DONE = 0
    FAULT = 1
    BAD_INPUT = 2
    SOME_FAILED = 3
    NOT_CONVERGED = 4
    INTERRUPTED = 130
    CLOSED_PIPE = 141
    TERMINATED = 143


def status_of(*, results: bool, failed: bool, unconverged: bool) -> Status:
    """The status of a command that worked through its populations and models."""
    if failed:
        return Status.SOME_FAILED if results else Status.BAD_INPUT
    return Status.NOT_CONVERGED if unconverged else Status.DONE


def wrapped(text: str, indent: str = "") -> str:
    """A paragraph for the terminal's width that breaks neither a flag nor a path."""
    return textwrap.fill(
        plain_text(text),
        min(shutil.get_terminal_size().columns, 100),
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def complain(kind: str, message: str) -> None:
    """Print an "Error", a "Warning" or a "Note": on one line in a log, wrapped on a terminal.

    If the message is a `Note`, its remedy names flags in place of keyword arguments.
    """
    text = f"{kind}: {plain_text(as_note(message).command)}"
    if sys.stderr.isatty():
        colour = "red" if kind == "Error" else "yellow"
        text = wrapped(text, "  ").replace(kind, click.style(kind, colour, bold=True), 1)
    # A progress bar replaces `sys.stderr`, so that the message is printed above the bar.
    click.echo(text, sys.stderr)


def recommend_ensemble() -> None:
    """Say what forecasts better than the default model, if that is the one in use."""
    if click.get_current_context().get_parameter_source("models") is ParameterSource.DEFAULT:
        complain(
            "Note",
            "The model is lc, as none is named. --model ensemble forecasts better, and so does "
            "--model pooled for several populations together.",
        )


def about(subject: str, message: str) -> str:
    """The message under its subject, unless it already names it."""
    return message if subject in message else as_note(message).about(subject)


def wrote(what: object) -> None:
    """Say where something was written, once the command has succeeded and it is in place."""
    click.get_current_context().meta["mortcore.written"].append(plain_text(f"Wrote {what}"))


def with_progress(items: Collection[T], description: str) -> Iterable[T]:
    """Go through `items`, under a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description, console=Console(stderr=True), transient=True)


def working_on(description: str) -> AbstractContextManager[object]:
    """Show a line with a spinner while the block runs, if standard error is a terminal."""
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(description)
