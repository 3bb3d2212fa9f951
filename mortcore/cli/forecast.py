"""`mortcore forecast`."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from mortcore._columns import Column
from mortcore._files import check_output, write_table
from mortcore.cli import inputs, options, output
from mortcore.cli.inputs import Batch
from mortcore.cli.messages import Status, recommend_ensemble, wrote
from mortcore.errors import MortcoreError
from mortcore.estimation.notation import parse_models, parse_setting
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.estimation.group import GroupFit
    from mortcore.projection.forecast import Forecast

_EXAMPLES = """\b
Examples:
  mortcore forecast --demo --population steady --model ensemble
  mortcore forecast hmd/SWE --years 1970- --model ensemble --report forecast.html
  mortcore forecast swe.mort --table closed --out q.xlsx
  mortcore forecast swe.mort --cohort 1960 --out 1960.xml
  mortcore forecast hmd/SWE --ages 50-99 --model pooled --paths 10000 --out swe.mcb
  mortcore forecast hmd/SWE --sex male --ages 55-89 --lookback 30 --format csv
"""
_SHOWN_AGES, _SHOWN_YEARS = 12, 7


@click.command(cls=options.DataCommand, epilog=_EXAMPLES)
@options.models_option("lc")
@options.horizon_option(30)
@click.option(
    "--table",
    type=click.Choice(["q", "closed", "long", "cohort", "improvement", "scale", "expectancy"]),
    help="q by age and year; the same closed at the top age, by default for as long as the "
    "youngest live; a row for each cell, with m and its 95% limits; one cohort's x, q and lx; "
    "yearly improvements, raw or as a smooth scale; or life expectancy with its 95% limits.  "
    "[default: q, or cohort with --cohort]",
)
@click.option("--cohort", type=int, metavar="YEAR", help="The cohort table's year of birth.")
@click.option(
    "--closure",
    metavar="METHOD",
    help="How that table continues at old ages: kannisto, gompertz, constant or truncate.  "
    "[default: kannisto]",
)
@click.option("--close-from", type=int, metavar="AGE", help="Replace the rates from this age too.")
@click.option(
    "--paths",
    "path_count",
    type=click.IntRange(min=1),
    metavar="N",
    help="Simulate this many paths of the closed table.",
)
@click.option("--seed", type=int, metavar="N", help="Of the paths.  [default: 1]")
@options.export_options
@options.report_option
@click.option("--report-ages", **options.labels_flag("The ages that the page shows: 60,65,80."))
@click.option("--interest", type=float, metavar="RATE", help="For its annuities.  [default: 0.03]")
@options.forecast_options
@options.format_option
@options.data_options
@options.shocks_option
def forecast(
    models: str,
    horizon: int,
    table: str | None,
    cohort: int | None,
    out: str | None,
    manifest: bool,
    report: str | None,
    report_ages: list[int],
    interest: float | None,
    output_format: str,
    **flags: Any,
) -> Status:
    """Project saved fits or data, and export the tables or write a page.

    PATHS are files that `mortcore fit --out` wrote, or data to fit first.
    """
    from mortcore.projection.export import (
        check_export,
        export_forecast,
        forecast_table,
        manifest_of,
    )

    simulation = _take(flags, ["path_count", "seed", "path_range"])
    for_engine = _check_engine_flags(simulation, table, out, manifest)
    table = table or ("closed" if for_engine else "q" if cohort is None else "cohort")
    closing = _take(flags, ["closure", "close_from"])
    inputs.check_outputs(flags, out, report=report)
    check_export(None if for_engine else out, table, cohort, **closing)
    page = _take({"ages": report_ages or None, "interest": interest}, ["ages", "interest"])
    if page and not report:
        raise MortcoreError("--report-ages and --interest are for a page. Add --report page.html.")
    given = _take(flags, [field.name for field in dataclasses.fields(ForecastOptions)])
    chosen = {name: parse_setting(name, str(value)) for name, value in given.items()}
    checked = ForecastOptions(**chosen)
    if any(map(_is_saved_fit, flags["paths"])):
        batch, options_of = _load_all(flags["paths"], flags["population"], flags["sex"]), {}
        alone = _check_count(len(batch.fits) + len(batch.failures), out)
    else:
        clip, shocks = flags.pop("clip"), flags.pop("shocks")
        forecasters, sources = parse_models(models, **chosen, **shocks), inputs.find(**flags)
        alone = _check_count(len(forecasters) * len(sources), out)
        options_of = {label: forecaster.options for label, forecaster in forecasters.items()}
        batch = inputs.fit_all(sources, forecasters, clip)
        if batch.fits:
            recommend_ensemble()

    source = click.get_current_context().get_parameter_source("horizon")
    to_horizon = table == "closed" and source is not ParameterSource.DEFAULT
    forecasts, tables = {}, {}
    for population, model, fit in batch.fits:
        with batch.attempt(population, model):
            projected = fit.forecast_quietly(horizon, options_of.get(model, checked)).checked()
            first = int(projected.years[0])
            shape = closing | ({"years": range(first, first + horizon)} if to_horizon else {})
            tables[population, model] = forecast_table(projected, table, cohort, **shape)
            forecasts[population, model] = projected
    if not tables:
        return Status.BAD_INPUT
    whole = next(iter(tables.values())) if alone else _stacked(tables)
    if report:  # The page comes first, since it may yet refuse its ages.
        notes = ["This page keeps the default closure at old ages."] if closing else []
        batch.write_report(_side_by_side(batch, forecasts), report, *notes, **page)
    if out:
        if for_engine:
            bases = _by_name(batch, forecasts)
            _write_for_engine(bases, out, to_horizon, manifest=manifest, **simulation, **closing)
        elif alone:
            export_forecast(projected, out, table, cohort=cohort, manifest=manifest, **shape)
        else:
            asked = closing | {"to the horizon": to_horizon}
            record = manifest_of(_by_name(batch, forecasts), table, cohort, **asked)
            with record.accompanying(out, manifest):
                write_table(whole, out, about=record.about())
        wrote(out)

    batch.print_for_programs(output_format, whole)
    if output_format == "text" and not (out or report):
        for case, projected in forecasts.items():
            _print_sample(projected, tables[case], table, cohort)
        output.print_notes(["This is a sample. --out or --format csv gives the whole table."])
    return batch.status


def _take(flags: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Remove the named flags, and return those that were given."""
    return {name: value for name in names if (value := flags.pop(name)) is not None}


def _check_engine_flags(
    simulation: Mapping[str, Any], table: str | None, out: str | None, manifest: bool
) -> bool:
    """Whether the closed tables go to `write_bases`, which alone takes paths and arrays."""
    for_engine = bool(simulation) or (out or "").lower().endswith((".mcb", ".npy"))
    if simulation and "path_count" not in simulation:
        raise MortcoreError("--seed and --path-range are for paths. Add --paths 10000.")
    if (for_engine or manifest) and not out:
        raise MortcoreError("--paths and --manifest go with a file. Add one, as --out paths.mcb.")
    if for_engine and out:
        check_output(out, (".mcb", ".npy", ".parquet"))
        if table not in (None, "closed"):
            raise MortcoreError(f"{out} holds the closed table. Leave out --table.")
    return for_engine


def _by_name(batch: Batch, forecasts: Mapping[tuple[str, str], Forecast]) -> dict[str, Forecast]:
    """Each forecast under its population, followed by its model if there are several."""
    by_model = _side_by_side(batch, forecasts)
    return {
        population + f", {model}" * (len(by_model) > 1): forecast
        for model, own in by_model.items()
        for population, forecast in own.items()
    }


def _write_for_engine(
    forecasts: Mapping[str, Forecast],
    out: str,
    to_horizon: bool,
    path_count: int | None = None,
    seed: int = 1,
    path_range: range | None = None,
    **keywords: Any,
) -> None:
    """Write every forecast, or its paths, over all the years that any of them needs."""
    from mortcore.actuarial.exports import write_bases
    from mortcore.projection.export import lifetime_years

    spans = [each.years if to_horizon else lifetime_years(each) for each in forecasts.values()]
    years = int(min(span[0] for span in spans)), int(max(span[-1] for span in spans))
    bases: Any = {
        name: each.simulate(path_count, seed=seed) if path_count else each
        for name, each in forecasts.items()
    }
    if len(bases) == 1 and not out.lower().endswith(".mcb"):
        (bases,) = bases.values()
    write_bases(bases, out, years=years, paths=path_range, **keywords)


def _is_saved_fit(path: str) -> bool:
    """Whether the file ends in .mort or .mcb, or is a zip file that starts with a manifest."""
    if path.lower().endswith((".mort", ".mcb")):
        return True
    if os.path.isfile(path):  # A pipe must not be read twice.
        with suppress(OSError), open(path, "rb") as file:
            return file.read(43)[30:] == b"manifest.json"
    return False


def _check_count(forecasts: int, out: str | None) -> bool:
    """Whether just one forecast is asked for. Several are refused for XTbML, which holds one."""
    if forecasts > 1 and out and out.lower().endswith(".xml"):
        raise MortcoreError(
            f"There are {forecasts:,} forecasts, and an XTbML file holds one. Choose one with "
            "--population, --sex and --model, or write another format. For one of a group, "
            "save the group's fit and choose from that."
        )
    return forecasts == 1


def _load_all(paths: Sequence[str], populations: Sequence[str], sexes: Sequence[str]) -> Batch:
    """The saved fits. `populations` and `sexes` choose among the populations of groups."""
    from mortcore.estimation.storage import load

    _refuse_data_flags(allowed=("population", "sex"))
    batch = Batch()
    for path in dict.fromkeys(paths):
        fit = None
        with batch.attempt(path):
            fit = load(path)
        if fit is None:
            continue
        if isinstance(fit, dict):
            raise MortcoreError(f"{path} is a basis file, which holds no fit. Give a .mort file.")
        model = type(fit.model).__name__
        if fit.model.fits_group:
            chosen = _chosen(fit, populations, sexes)
            batch.add(path, model if len(paths) == 1 else path, fit, chosen)
        else:
            _refuse_data_flags()
            batch.add(path, model, fit)
    return batch


def _refuse_data_flags(allowed: Sequence[str] = ()) -> None:
    """Refuse the flags that choose data or models, which a saved fit would silently ignore."""
    context = click.get_current_context()
    for option in context.command.params:
        fixed = isinstance(option, options.DataOption) or option.name == "models"
        given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if fixed and given and option.name not in allowed:
            raise MortcoreError(
                f"A saved fit has its own model and data, so {option.opts[0]} does not apply. "
                "Leave it out, or give the data in place of the fit."
            )


def _chosen(fit: GroupFit, populations: Sequence[str], sexes: Sequence[str]) -> list[str]:
    """The populations that the flags choose, by a full name, "SWE male", or a country, "SWE"."""
    group = fit.data
    known = {*group, *(data.name for data in group.values())}
    wanted = [sex.strip().lower() for listed in sexes for sex in listed.split(",")]
    chosen = [
        name
        for name, data in group.items()
        if (not populations or {name, data.name} & {*populations})
        and (not wanted or data.sex in wanted)
    ]
    if not chosen or not known.issuperset(populations):
        asked = ", ".join([*populations, *wanted])
        raise MortcoreError(f"The group lacks some of {asked}. Choose from {', '.join(group)}.")
    return chosen


def _side_by_side(batch: Batch, forecasts: Mapping[tuple[str, str], Forecast]) -> dict[str, Any]:
    """The forecasts for a page, by model and population. A model goes by its class if it can."""
    from mortcore.estimation.group_forecast import GroupForecast

    by_model: dict[str, dict[str, Forecast]] = {}
    names = {}
    for population, model, fit in batch.fits:
        if forecast := forecasts.get((population, model)):
            if fit.asked is None and not fit.model.fits_group:  # It was loaded from a file.
                who = " ".join(filter(None, [fit.data.name, fit.data.sex])) or population
                population, model = who, population if who in by_model.get(model, ()) else model
            by_model.setdefault(model, {})[population] = forecast
            names[model] = type(fit.model).__name__
    distinct = len(set(names.values())) == len(names)
    return {
        names[model] if distinct else model: (
            GroupForecast(batch.groups[model], own) if model in batch.groups else own
        )
        for model, own in by_model.items()
    }


def _stacked(tables: Mapping[tuple[str, str], pd.DataFrame]) -> pd.DataFrame:
    """One table, with the years of all of them in order."""
    import pandas as pd

    whole = pd.concat(tables, names=["population", "model", None]).droplevel(2).reset_index()
    return whole[sorted(whole.columns, key=lambda name: 0 if isinstance(name, str) else name)]


def _print_sample(forecast: Forecast, frame: pd.DataFrame, table: str, cohort: int | None) -> None:
    from mortcore.projection.export import DESCRIPTIONS

    output.print_heading(forecast.past.title())
    output.print_notes([DESCRIPTIONS[table].format(cohort=cohort)])
    years = _spread(forecast.years.tolist(), _SHOWN_YEARS)
    if "year" in frame:
        frame = frame[frame["year"].isin([years[0], years[-1]])]
    ages = frame["age"] if "age" in frame else frame.iloc[:, 0]
    hidden = {name for name in frame if str(name).isdigit()} - set(years)
    formats = {"age": "d", "x": "d", "year": "d", "lx": ",.1f"}
    usual = {"improvement": ".2%", "scale": ".2%", "expectancy": ".2f"}.get(table, ".6f")
    output.print_table(
        frame[ages.isin(_spread(ages.unique().tolist(), _SHOWN_AGES))],
        {
            name: Column(str(name), formats.get(str(name), usual))
            for name in frame
            if name not in hidden
        },
    )
    click.echo()


def _spread(labels: list[int], most: int) -> list[int]:
    """The first and last labels, and round ones between them."""
    for step in (1, 5, 10, 20, 50, 100, 200):
        kept = [label for label in labels if label % step == 0 or label in (labels[0], labels[-1])]
        if len(kept) <= most:
            break
    return kept
