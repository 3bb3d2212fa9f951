"""`mortcore fit` and `mortcore compare`."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from itertools import count, groupby, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mortcore._columns import Column
from mortcore._files import TABLE_SUFFIXES, file_stem, json_records, make_folder, write_table
from mortcore.cli import inputs, options, output
from mortcore.cli.inputs import Batch, NamedFit
from mortcore.cli.messages import Status, recommend_ensemble, wrote
from mortcore.errors import MortcoreError
from mortcore.estimation.notation import parse_models
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    from mortcore.estimation.forecaster import Forecaster

_FIT_EXAMPLES = """\b
Examples:
  mortcore fit --demo --population kinked --model kink:kinks=2
  mortcore fit hmd/SWE --sex male --ages 55-89 --years 1970- --out swe.mort
  mortcore fit deaths.csv --exposures exposures.csv --report fit.html
  mortcore fit hmd --sex female,male --ages 55-89 --years 1970- --out fits/
  mortcore fit hmd --ages 55-89 --years 1970- --model pooled --out group.mort
"""
_COMPARE_EXAMPLES = """\b
Examples:
  mortcore compare --demo
  mortcore compare hmd/SWE --sex male --ages 55-89 --years 1970- --clip 3
  mortcore compare long.csv --sex male --models cbd,cbd:order=3,m6 --format csv
"""
_COMPARISON = {
    "group": Column("group", "d"),
    "model": Column("model"),
    "n_params": Column("params", ",.0f"),
    "loglik": Column("log-lik.", ",.1f"),
    "aic": Column("AIC", ",.1f"),
    "bic": Column("BIC", ",.1f"),
    "e2": Column("E2 %", ".2f"),
    "residual_variance": Column("res. var.", ".2f"),
    "remark": Column(""),
}
_COMPARISON_LEGEND = (
    "Ranked by BIC; lower is better. E2 is the mean absolute error in the rates. The variance of "
    "the Pearson residuals is near 1 when only chance is left."
)


@click.command(cls=options.DataCommand, epilog=_FIT_EXAMPLES)
@options.models_option("lc")
@click.option(
    "--out", metavar="PATH", help="Save the fit in this file, or every fit in this folder/."
)
@options.report_option
@options.format_option
@options.data_options
@options.shocks_option
def fit(
    models: str, out: str | None, report: str | None, output_format: str, clip: int, **data: Any
) -> Status:
    """Fit models, print their summaries and save them.

    PATHS are HMD folders, files or archives, or tables in CSV, TSV, xlsx or Parquet.
    """
    import pandas as pd

    forecasters, sources = _models_to_fit(models, data.pop("shocks")), inputs.find(**data)
    files = _files_for(out, sources, forecasters) if out else {}
    inputs.check_outputs(data, *files.values(), report=report)
    batch = inputs.fit_all(sources, forecasters, clip)
    if not batch.fits:
        return batch.status
    recommend_ensemble()
    for case, fitted in batch.wholes().items() if out else ():
        fitted.save(files[case])
        wrote(files[case])
    _report(batch, report)

    if output_format == "text":
        output.print_lines("\n\n".join(each.summary() for each in batch.wholes().values()))
    else:
        rows = (_row(each, in_full=output_format == "json") for each in batch.fits)
        batch.print_for_programs(output_format, pd.DataFrame(rows), key="fits")
    return batch.status


@click.command(cls=options.DataCommand, epilog=_COMPARE_EXAMPLES)
@options.models_option("lc,rh,apc,cbd,m6,m7,plat")
@click.option("--out", metavar="FILE", help="Write the table: .csv, .xlsx, .parquet or .json.")
@options.report_option
@options.format_option
@options.data_options
@options.shocks_option
def compare(
    models: str, out: str | None, report: str | None, output_format: str, clip: int, **data: Any
) -> Status:
    """Rank models by how well they fit each population.

    A closer fit need not forecast better: `mortcore backtest` tests that.
    """
    import pandas as pd

    from mortcore.evaluation import comparison

    forecasters, sources = _models_to_fit(models, data.pop("shocks")), inputs.find(**data)
    if len({forecaster.window for forecaster in forecasters.values()}) > 1:
        raise MortcoreError("Fits to different windows cannot be compared. Use --years instead.")
    inputs.check_outputs(data, out, report=report, suffixes=TABLE_SUFFIXES)
    batch = inputs.fit_all(sources, forecasters, clip)
    if not batch.fits:
        return batch.status
    tables, headings = {}, {}
    for population, group in groupby(batch.fits, lambda fitted: fitted.population):
        fits = {model: fitted for _, model, fitted in group}
        tables[population] = comparison.compare(fits)
        headings[population] = next(iter(fits.values())).data.describe()
    table = pd.concat(tables, names=["population", "model"]).reset_index()
    if out:
        write_table(table, out)
        wrote(out)
    _report(batch, report)

    if output_format == "text":
        for population, ranking in tables.items():
            output.print_heading(headings[population])
            remarks = ranking["converged"].map({True: "", False: "NOT CONVERGED"})
            ranking = ranking.assign(model=ranking.index, remark=remarks)
            output.print_table(ranking, _COMPARISON)
            click.echo()
        output.print_notes([_COMPARISON_LEGEND])
    batch.print_for_programs(output_format, table)
    return batch.status


def _models_to_fit(models: str, shocks: dict[str, Any]) -> dict[str, Forecaster]:
    """The models named, refusing a setting that would be lost since it acts on forecasts."""
    forecasters = parse_models(models, **shocks)
    for label, forecaster in forecasters.items():
        if forecaster.options != ForecastOptions():
            raise MortcoreError(
                f"{label} has a setting of the forecast, which a fit does not keep. "
                "Give it to `mortcore forecast` or `mortcore backtest`."
            )
    return forecasters


def _files_for(
    out: str, populations: Collection[str], models: Mapping[str, Forecaster]
) -> dict[tuple[str, str], str]:
    """Where each fit goes. A folder is made now, so that a fault shows before the work."""
    groups = [(inputs.GROUP, model) for model, each in models.items() if each.model.fits_group]
    alone = [model for model, each in models.items() if not each.model.fits_group]
    cases, folder = [*product(populations, alone), *groups], Path(out).expanduser()
    if not (out.endswith(("/", os.sep)) or os.path.isdir(folder)):
        if folder.suffix.lower() in TABLE_SUFFIXES:
            raise MortcoreError(
                f"--out saves a fit, and {out} names a table. End it with .mort, or print the "
                "table with --format csv."
            )
        if len(cases) == 1:
            return {cases[0]: out}
        if folder.suffix:
            raise MortcoreError(
                f"There are {len(cases):,} fits, and {out} can hold one. Give a folder, such as "
                "--out fits/, or choose one with --population, --sex and --model."
            )
    make_folder(folder)
    files, taken = {}, set()
    for case in cases:
        # Two names may reduce to one stem, and some file systems ignore case.
        stem = "_".join(map(file_stem, case))
        names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        name = next(name for name in names if name.casefold() not in taken)
        taken.add(name.casefold())
        files[case] = str(folder / f"{name}.mort")
    return files


def _report(batch: Batch, path: str | None) -> None:
    """Write the page on the one fit or group, or on all the fits by what tells them apart."""
    if path:
        several = len({each.population for each in batch.fits}) > 1
        fits = {f"{who}, {model}" if several else model: fit for who, model, fit in batch.fits}
        first, *others = batch.wholes().values()
        batch.write_report(fits if others else first, path)


def _row(named: NamedFit, in_full: bool) -> dict[str, Any]:
    """A fit's criteria and errors. In full, also its settings, data, notes and parameters."""
    from mortcore.estimation.storage import encode_setting

    population, model, fit = named
    names = ("converged", "iterations", "n_obs", "n_params", "loglik", "deviance", "aic", "bic")
    row = {"population": population, "model": model, **{name: getattr(fit, name) for name in names}}
    row |= {str(name): error for name, error in fit.errors().items()}
    if in_full:
        row |= encode_setting(fit.model)
        row |= {"data": fit.data.describe(), "fingerprint": fit.data.fingerprint()}
        params = {name: json_records(table.reset_index()) for name, table in fit.params.items()}
        row |= {"notes": fit.notes, "params": params}
    return row
