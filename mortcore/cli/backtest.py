"""`mortcore backtest`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mortcore._checks import counted, one_of, spans
from mortcore._columns import Column
from mortcore._files import TABLE_SUFFIXES, check_output, json_records, write_table
from mortcore.cli import inputs, options, output
from mortcore.cli.messages import Status, about, complain, status_of, wrote
from mortcore.errors import MortcoreError
from mortcore.estimation.notation import parse_models
from mortcore.evaluation.backtest import wording

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.data.source import Source
    from mortcore.evaluation.backtest.result import Backtest

_EXAMPLES = """\b
Examples:
  mortcore backtest --demo
  mortcore backtest hmd --sex female,male --ages 50-89 --years 1960- \\
      --origins 1989-2004 --horizon 15 --models lc,cbd,tvc:order=4
  mortcore backtest hmd --ages 50-89 --years 1960- --models lc,ensemble,pooled
  mortcore backtest hmd --ages 50-89 --horizon 15 --annuities 65,75
  mortcore backtest hmd/SWE --ages 50-89 --window 30 --table horizon
  mortcore backtest hmd --ages 50-89 --out results --report backtest.html
"""
_WHOLE_TABLES = ("scores", "annuities", "failures")
_MOST_DEFAULT_ORIGINS = 30
_MOST_COMPLAINTS = 10
_CONNECT_SECONDS = 10
_LABELS = {
    "rank": Column("", "d"),
    "model": Column("model"),
    "population": Column("population"),
    **{name: Column(name, "d") for name in ("origin", "horizon", "age")},
    **{name: Column(name, ".4f") for name in ("forecast", "outcome", "quantile")},
}
_REMARKS = {name: Column(name) for name in ("status", "reason")}


@click.command(cls=options.DataCommand, epilog=_EXAMPLES)
@options.models_option("lc,cbd,apc,tvc,ensemble")
@click.option(
    "--origins",
    **options.labels_flag(
        "The last years that the fits see, such as 1989-2004.  "
        f"[default: up to {_MOST_DEFAULT_ORIGINS} that leave the first population a whole horizon]"
    ),
)
@options.horizon_option(10)
@click.option("--window", type=int, metavar="N", help="Fit only the last N years to each origin.")
@click.option(
    "--level", type=float, default=0.95, show_default=True, help="The level of the intervals."
)
@click.option(
    "--annuities",
    **options.labels_flag("Also score an annuity for the horizon on lives of these ages: 65,75."),
)
@click.option(
    "--interest", type=options.rate, metavar="RATE", help="For the annuities.  [default: 3%]"
)
@click.option("--workers", type=int, metavar="N", help="Cores to use.  [default: all]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@click.option(
    "--table",
    type=click.Choice(["summary", "horizon", "age", "population", *_WHOLE_TABLES]),
    default="summary",
    metavar="NAME",
    help="What to print: the summary; means by horizon, age or population; all the scores or "
    "annuities; or the failures.  [default: summary]",
)
@click.option(
    "--rank-by",
    type=click.Choice(wording.LOSSES),
    default="e2",
    metavar="SCORE",
    help="What ranks the models: "
    + ", ".join(f"{score} ({wording.SCORE_NAMES[score]})" for score in wording.LOSSES)
    + ".  [default: e2]",
)
@click.option(
    "--baseline",
    metavar="MODEL",
    help="The model that the others' errors are divided by.  [default: lc, or else the first]",
)
@click.option(
    "--out", metavar="FOLDER", help="Keep results here as they finish. The same command resumes."
)
@options.report_option
@options.format_option
@options.data_options
@options.shocks_option
def backtest(
    models: str,
    origins: list[int],
    horizon: int,
    window: int | None,
    level: float,
    annuities: list[int],
    interest: float | None,
    workers: int | None,
    scheduler: str | None,
    table: str,
    rank_by: str,
    baseline: str | None,
    out: str | None,
    report: str | None,
    output_format: str,
    clip: int | None,
    **data: Any,
) -> Status:
    """Rank models by how well they would have forecast.

    Each model is fitted to each population up to each origin, and scored on the years after it.
    PATHS are HMD folders, files or archives, or tables in CSV, TSV, xlsx or Parquet.
    """
    from mortcore.evaluation.backtest import run
    from mortcore.evaluation.backtest.store import Store

    if scheduler:  # The workers have their own current folder.
        data["paths"] = tuple(map(os.path.abspath, data["paths"]))
        data["exposures"] = data["exposures"] and os.path.abspath(data["exposures"])
    forecasters, sources = parse_models(models, **data.pop("shocks")), inputs.find(**data)
    if out and Path(out).suffix.lower() in TABLE_SUFFIXES:
        raise MortcoreError(
            f"--out takes a folder, and {out} names a table. Leave off its suffix, or print a "
            "table with --format csv."
        )
    if table == "annuities" and not annuities:
        raise MortcoreError("--table annuities needs their ages. Add --annuities 65.")
    if baseline is not None:
        one_of("--baseline", baseline, forecasters)
    store = Store(out) if out else None
    with store.locked() if store else nullcontext():  # The report may go in the folder.
        inputs.check_outputs(data, report=report)
        names = ["summary.csv", "scores.parquet", *["annuities.csv"] * bool(annuities)]
        tables = [check_output(store.folder / name) for name in names] if store else []
        with _cluster(scheduler) as executor:
            result = run.backtest(
                sources,
                forecasters,
                origins=origins or _latest_origins(sources, horizon),
                horizon=horizon,
                window=window,
                clip=clip or 0,
                level=level,
                annuities=annuities,
                interest=interest,
                workers=workers,
                executor=executor,
                out=store,
            )
        failures, summary = result.failures, result.summary(rank_by, baseline=baseline)
        scored = bool(summary["cases"].any())
        status = _report_failures(result, scored)
        if status is Status.BAD_INPUT and table != "failures":
            return status
        if tables and scored:
            frames = summary.reset_index(), result.scores, result.annuities
            for frame, path in zip(frames, tables, strict=False):
                write_table(frame, path)
            wrote(f"{', '.join(names)} and each population's results in {out}")
        if report and status is not Status.BAD_INPUT:
            output.write_report(result, report, rank_by=rank_by, baseline=baseline)

    shown = summary.reset_index() if table == "summary" else _table(result, table, baseline)
    if output_format == "text":
        _print_text(result, summary, shown, table, data["demo"])
    elif output_format == "csv":
        for note in result.notes:
            complain("Warning", note)
        output.print_csv(shown)
    else:
        settings = ("populations", "models", "origins", "horizon", "window", "clip", "level")
        valued = {"annuities": annuities, "interest": result.interest} if annuities else {}
        output.print_json(
            settings={name: getattr(result, name) for name in settings} | valued,
            table=json_records(shown),
            notes=result.notes,
            failures=json_records(failures),
        )
    return status


def _latest_origins(sources: Mapping[str, Source], horizon: int) -> range:
    """The default origins: the latest that leave the first usable population a whole horizon.

    There are many, since overlapping origins say little each, but every fit gets half the years.
    """
    errors = []
    for name, source in sources.items():
        try:
            data = source.read()
        except MortcoreError as error:
            errors.append(about(name, error.note))
            continue
        years = data.cell_labels("year")[data.cells.weights > 0]
        if years.size == 0:
            errors.append(f"{name} has no cell with weight. Select other ages or years.")
            continue
        first, last = int(years.min()), int(years.max()) - horizon
        earliest = max(first + 9, (first + last) // 2, last - _MOST_DEFAULT_ORIGINS + 1)
        if origins := range(earliest, last + 1):
            return origins
        errors.append(
            f"{name} covers {spans(years)}, which is too short to fit ten years and then score "
            f"{horizon}. Give a shorter --horizon, or choose the --origins."
        )
    raise MortcoreError(errors[0])


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """A Dask client for the scheduler at `address`, or `None` without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise MortcoreError("--scheduler needs Dask. Run: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise MortcoreError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one, and give the "
            "address that it prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        if not client.nthreads():
            complain("Warning", f"{address} has no workers yet. Waiting for one.")
        yield client


def _report_failures(result: Backtest, scored: bool) -> Status:
    """Print a line for each reason. An origin beyond one population's data is no fault."""
    from mortcore.evaluation.backtest.result import failure_reasons

    failures, reasons = result.failures, failure_reasons(result)
    faults = failures[failures["status"] != "no data"]
    unconverged = faults["status"] == "not converged"
    lines = []
    for (population, reason), cases in faults[~unconverged].groupby(
        ["population", "reason"], sort=False
    ):
        whole = cases["status"].iloc[0] in ("unreadable", "crashed")
        which = f", {', '.join(cases['model'].unique())}, origin {spans(cases['origin'])}"
        lines.append(
            ("Error", about(f"{population}{'' if whole else which}", reasons[str(reason)]))
        )
    for (population, model), cases in faults[unconverged].groupby(
        ["population", "model"], sort=False
    ):
        at = spans(cases["origin"])
        lines.append(("Warning", f"{population}, {model}: no convergence at origin {at}."))
    for line in lines[:_MOST_COMPLAINTS]:
        complain(*line)
    if len(lines) > _MOST_COMPLAINTS:
        more = len(lines) - _MOST_COMPLAINTS
        complain("Warning", f"And {more:,} more. --table failures lists them all.")
    return status_of(results=scored, failed=not unconverged.all(), unconverged=any(unconverged))


def _table(result: Backtest, name: str, baseline: str | None) -> pd.DataFrame:
    if name in _WHOLE_TABLES:
        return getattr(result, name)
    if name == "population":
        return result.by_population(baseline=baseline).reset_index()
    return getattr(result, f"by_{name}")().reset_index()


def _print_text(
    result: Backtest, summary: pd.DataFrame, shown: pd.DataFrame, table: str, demo: bool
) -> None:
    from mortcore.evaluation.backtest.annuities import COLUMNS, explanation

    who = counted(len(result.populations), "synthetic population" if demo else "population")
    output.print_heading(
        f"Backtest of {counted(len(result.models), 'model')} on "
        f"{result.populations[0] if len(result.populations) == 1 else who}"
    )
    window = f"the last {result.window} years" if result.window else "the years"
    fits = len(result.populations) * len(result.models) * len(result.origins)
    output.print_notes(
        [
            f"{counted(fits, 'fit')} to {window} up to {spans(result.origins)}, each scored on "
            f"the next {counted(result.horizon, 'year')}."
        ]
    )
    click.echo()
    output.print_table(shown, _LABELS | wording.columns(summary.attrs["rank_by"]) | _REMARKS)
    click.echo()
    if table not in ("failures", "annuities"):
        doubts = wording.doubts(summary) if table == "summary" else []
        output.print_notes([*wording.legend(summary, result.level), *doubts])
    if result.annuity_ages and table in ("summary", "population"):
        click.echo()
        output.print_table(shown, _LABELS | COLUMNS)
        click.echo()
    if table in ("summary", "population", "annuities"):
        output.print_notes(explanation(result))
    output.print_notes(result.notes)
