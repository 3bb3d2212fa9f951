"""`mortcore profile`."""

from __future__ import annotations

import cProfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mortcore._columns import Column
from mortcore.cli import inputs, options, output
from mortcore.cli.kernel_clock import KernelClock
from mortcore.cli.messages import Status
from mortcore.errors import MortcoreError
from mortcore.estimation.notation import parse_models

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit
    from mortcore.estimation.forecaster import Forecaster

_EXAMPLES = """\b
Examples:
  mortcore profile --demo --population steady --models lc,tvc
  mortcore profile hmd/SWE --sex male --ages 55-89 --years 1970- --model rh
"""
_COLUMNS = {
    "step": Column("step"),
    "ms": Column("ms", ",.3f"),
    "share": Column("share", ".0%"),
    "place": Column("where"),
}


@click.command(cls=options.DataCommand, epilog=_EXAMPLES)
@options.models_option("lc")
@options.horizon_option(30)
@click.option(
    "--seconds",
    type=click.FloatRange(0, 3600),
    default=0.2,
    metavar="S",
    help="How long to repeat each measurement.  [default: 0.2]",
)
@click.option(
    "--top",
    type=click.IntRange(min=0),
    default=4,
    metavar="N",
    help="How many kernels and Python functions to list.  [default: 4]",
)
@options.format_option
@options.data_options
def profile(
    models: str, horizon: int, seconds: float, top: int, output_format: str, clip: int, **data: Any
) -> Status:
    """Show where a fit and its forecast spend their time.

    Times are the processor time of one call, after a first call that loads the code. What is
    not in a compiled kernel counts as Python, NumPy included.
    """
    import pandas as pd

    forecasters, sources = parse_models(models), inputs.find(**data)
    if any(each.model.fits_group for each in forecasters.values()):
        raise MortcoreError(
            "A profile is of one population at a time. Use a model such as ensemble."
        )
    batch, rows = inputs.fit_all(sources, forecasters, clip), []
    for population, model, fit in batch.fits:
        with batch.attempt(population, model):
            lines = [
                {"population": population, "model": model, "step": step, **line}
                for step, work in _steps(forecasters[model], fit, horizon).items()
                for line in _measure(work, seconds, top)
            ]
            rows += lines
            if output_format == "text":
                output.print_heading(fit.title())
                output.print_table(pd.DataFrame(map(_indented, lines)), _COLUMNS)
                click.echo()
    if rows:
        batch.print_for_programs(output_format, pd.DataFrame(rows))
    return batch.status if rows else Status.BAD_INPUT


def _steps(forecaster: Forecaster, fit: Fit[Any], horizon: int) -> dict[str, Callable[[], Any]]:
    """The work to time, by name."""

    def forecast() -> Any:
        # A copy of the fit has nothing cached from an earlier call.
        fresh = type(fit)(
            fit.model, fit.data, fit.estimates, n_params=0, notes=fit.notes, parts=fit.parts
        )
        return fresh.forecast_quietly(horizon, forecaster.options).limits(0.95)

    return {"fit": lambda: forecaster.model.fit_quietly(fit.data), "forecast": forecast}


def _measure(work: Callable[[], Any], seconds: float, top: int) -> list[dict[str, Any]]:
    """A row for the whole time, for the kernels' and Python's shares, and for the `top` of each.

    Each of the three is measured in a pass of its own, since a profiler slows only Python.
    """
    work()
    calls, spent, started = 0, 0.0, time.process_time()
    while spent <= seconds:
        work()
        calls, spent = calls + 1, time.process_time() - started
    total = spent / calls

    profiler = cProfile.Profile()
    with KernelClock() as clock:
        started = time.process_time()
        for _ in range(calls):
            work()
        kernels = clock.shares(time.process_time() - started)
        with profiler:
            for _ in range(calls // 4 + 1):
                work()
    python = _python_seconds(profiler)

    in_kernels = sum(kernels.values())
    shares = [("all", "", 1.0)]
    for part, share, places in (
        ("kernels", in_kernels, kernels),
        ("Python", 1 - in_kernels, python),
    ):
        shares.append((part, "", share))
        scale = share / (sum(places.values()) or 1)
        longest = sorted(places, key=places.__getitem__, reverse=True)[:top]
        shares += [(part, place, scale * places[place]) for place in longest]
    return [
        {"part": part, "function": function, "ms": 1000 * total * share, "share": share}
        for part, function, share in shares
    ]


def _python_seconds(profiler: cProfile.Profile) -> dict[str, float]:
    """Each function's own time, without the measuring and the built-ins that it calls."""
    seconds: dict[str, float] = defaultdict(float)
    for entry in profiler.getstats():
        if isinstance(code := entry.code, str):
            continue
        if (file := Path(code.co_filename)).parent != Path(__file__).parent:
            seconds[f"{code.co_qualname} ({file.name})"] += entry.inlinetime
            for call in entry.calls or ():
                if isinstance(call.code, str) and "_lsprof" not in call.code:
                    name = call.code.strip("<>").removeprefix("built-in method ")
                    seconds[name.replace("'", "")] += call.inlinetime
    return seconds


def _indented(line: dict[str, Any]) -> dict[str, Any]:
    """A row as it is printed, with each function indented under its part."""
    if line["part"] == "all":
        return line | {"place": "in all"}
    return line | {"step": "", "place": f"  {line['function'][:50]}".rstrip() or line["part"]}
