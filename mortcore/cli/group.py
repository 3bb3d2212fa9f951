"""Gathers the commands, and turns whatever stops one into a message and an exit status."""

import io
import os
import sys
import warnings
from typing import Any

import click

from mortcore import __version__
from mortcore._files import all_or_nothing
from mortcore.cli.backtest import backtest
from mortcore.cli.fit import compare, fit
from mortcore.cli.forecast import forecast
from mortcore.cli.messages import Status, complain
from mortcore.cli.models import models
from mortcore.cli.profile import profile
from mortcore.cli.value import table, value
from mortcore.errors import ConvergenceWarning, DataWarning, MortcoreError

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
  2  bad input; nothing was done  130, 141  Ctrl-C, or a closed pipe
"""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["mortcore.arguments"] = tuple(args)  # for the report
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # a legacy code page lacks some characters
        try:
            with warnings.catch_warnings():
                for category in (DataWarning, ConvergenceWarning):
                    warnings.simplefilter("default", category)
                warnings.showwarning = _show_warning
                status = self._run_and_write(ctx)
        except MortcoreError as error:
            complain("Error", error.note)
            status = Status.BAD_INPUT
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            status = Status.INTERRUPTED
        except BrokenPipeError:
            status = Status.CLOSED_PIPE
        except MemoryError:
            complain("Error", "Out of memory. Use fewer populations, ages, years or workers.")
            status = Status.FAULT
        except (ImportError, OSError) as error:
            complain("Error", str(error))
            status = Status.FAULT
        _drop_unwritable_output()
        ctx.exit(int(status or Status.DONE))

    def _run_and_write(self, ctx: click.Context) -> Any:
        """A command's files appear together when it ends, or not at all."""
        written = ctx.meta["mortcore.written"] = []
        with all_or_nothing():
            try:
                status = super().invoke(ctx)
            except BrokenPipeError:  # as after `| head`, which is no reason to lose them
                status = Status.CLOSED_PIPE
        for line in written:
            click.echo(line, err=True)
        return status


def _drop_unwritable_output() -> None:
    """Or Python would complain, and change the status, when it flushes the streams at exit."""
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
    commands=[backtest, fit, compare, forecast, value, table, profile, models],
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def main() -> None:
    """Fit mortality models, find out which forecasts best, and export its tables."""
