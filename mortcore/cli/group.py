"""Gathers the commands, and turns whatever stops one into a message and an exit status."""

import atexit
import codecs
import errno
import gc
import io
import os
import platform
import signal
import sys
import warnings
from contextlib import ExitStack, suppress
from typing import Any

import click

from mortcore import __version__
from mortcore._files import all_or_nothing
from mortcore.cli.backtest import backtest
from mortcore.cli.experience import experience
from mortcore.cli.fit import compare, fit
from mortcore.cli.forecast import forecast
from mortcore.cli.inspect import inspect
from mortcore.cli.messages import Status, complain
from mortcore.cli.models import models
from mortcore.cli.profile import profile
from mortcore.cli.progress import ReadingBar
from mortcore.cli.value import table, value
from mortcore.data.watching import watching
from mortcore.errors import MortcoreError, MortcoreWarning

_EPILOG = """\b
Examples:
  mortcore backtest --demo
  mortcore compare hmd/SWE --sex male --ages 55-89 --years 1970-
  mortcore fit hmd/SWE --sex male --ages 55-89 --years 1970- --out swe.mort
  mortcore forecast swe.mort --horizon 30 --out q.xlsx

\b
Exit status:
  0  everything was done          3  some populations or fits failed
  1  a fault outside the input    4  a fit did not converge
  2  bad input; nothing was done  130, 141, 143  Ctrl-C, a closed pipe, SIGTERM
"""


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised so that workers and temporary files are cleared away as on Ctrl-C."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["mortcore.arguments"] = tuple(args)  # A report quotes them.
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with ExitStack() as restore:
                _prepare_process(restore)
                _collect_garbage_seldom(restore)
                status = self._run_and_write(ctx)
        except MortcoreError as error:
            complain("Error", error.note)
            status = Status.BAD_INPUT
        except KeyboardInterrupt as stop:
            click.echo("\nInterrupted.", err=True)
            status = Status.TERMINATED if isinstance(stop, _Terminated) else Status.INTERRUPTED
        except MemoryError:
            complain("Error", "Out of memory. Use fewer populations, ages, years or workers.")
            status = Status.FAULT
        except (ImportError, OSError) as error:
            status = Status.CLOSED_PIPE if _is_closed_pipe(error) else Status.FAULT
            if status is Status.FAULT:
                complain("Error", str(error))
        _drop_unwritable_output()
        ctx.exit(int(status or Status.DONE))

    def _run_and_write(self, ctx: click.Context) -> Any:
        """A command's files appear together when it ends, or not at all."""
        written = ctx.meta["mortcore.written"] = []
        with all_or_nothing(), watching(ReadingBar()):
            try:
                status = super().invoke(ctx)
            except OSError as error:
                if not _is_closed_pipe(error):  # A reader such as `head` must not cost the files.
                    raise
                status = Status.CLOSED_PIPE
        for line in written:
            click.echo(line, err=True)
        return status


def _prepare_process(restore: ExitStack) -> None:
    """Print warnings as messages, survive a legacy code page, and treat SIGTERM as Ctrl-C."""
    restore.enter_context(warnings.catch_warnings())
    warnings.simplefilter("default", MortcoreWarning)
    warnings.showwarning = _show_warning
    codecs.register_error("mortcore", _substitute)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="mortcore")
    with suppress(ValueError):  # Only the main thread may handle signals.
        restore.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _terminate))


def _collect_garbage_seldom(restore: ExitStack) -> None:
    """Save the fifth of a command's time that Python spends searching its libraries for cycles."""
    restore.callback(gc.set_threshold, *gc.get_threshold())
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # The last search, as the process ends, could free nothing of use.


def _terminate(*_: object) -> None:
    raise _Terminated


def _substitute(error: Any) -> tuple[str, int]:
    """Stand in for a character that the output's code page lacks. A minus keeps its sign."""
    return "-" if error.object[error.start] in "−–" else "?", error.start + 1


def _is_closed_pipe(error: Exception) -> bool:
    """Whether the output's reader has gone. Windows reports that as an invalid argument."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or (invalid and platform.system() == "Windows")


def _drop_unwritable_output() -> None:
    """Discard what cannot be flushed, or Python would complain at exit and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain("Warning", getattr(message, "note", str(message)))


@click.group(
    "mortcore",
    cls=_Commands,
    commands=[backtest, fit, compare, forecast, experience, value, table, profile, inspect, models],
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def main() -> None:
    """Fit mortality models, find out which forecasts best, and export its tables."""
