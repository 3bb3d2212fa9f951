"""The flags that several commands share, and the notation for ranges."""

import re
from collections.abc import Callable
from dataclasses import fields
from functools import reduce
from typing import Any, TypeVar

import click

from mortcore._checks import years_ahead
from mortcore.errors import MortcoreError
from mortcore.estimation import notation
from mortcore.projection.options import ForecastOptions

_LARGEST_BARE_RATE = 0.2
F = TypeVar("F", bound=Callable[..., Any])


def flag_name(keyword: str) -> str:
    """The flag that stands for a keyword argument: --close-from for close_from."""
    return f"--{keyword.replace('_', '-')}"


def together(*flags: Callable[[F], F]) -> Callable[[F], F]:
    """One decorator that adds several flags to a command. Its help lists them in this order."""
    return lambda command: reduce(lambda inner, add: add(inner), reversed(flags), command)


def rate(text: str) -> float:
    """3% or 0.03. A bare 0.5 is refused, since it is more likely to mean 0.5% than 50%."""
    if (text := text.strip()).endswith("%"):
        return float(text[:-1]) / 100
    if abs(bare := float(text)) > _LARGEST_BARE_RATE:
        raise click.BadParameter(f"{text} would be {bare:.0%}. Write {text}% or {bare / 100:g}.")
    return bare


def _parsed_by(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """A flag's type, whose errors click puts beside the flag's name."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except MortcoreError as error:
            raise click.BadParameter(str(error)) from None

    return convert


parse_range, parse_labels = _parsed_by(notation.parse_range), _parsed_by(notation.parse_labels)


def labels_flag(help: str) -> dict[str, Any]:
    """The definition of a flag that lists ages or years, and adds to the list if repeated."""

    def merge(_context: Any, _option: Any, lists: tuple[tuple[int, ...], ...]) -> list[int]:
        return sorted(set().union(*lists))

    return _flag("LIST", help, type=parse_labels, multiple=True, callback=merge)


def _name_columns(_context: Any, _option: Any, pairs: tuple[str, ...]) -> dict[str, str] | None:
    # A comma starts a new pair only before "role=", since a heading may hold commas.
    split = [pair.partition("=") for text in pairs for pair in re.split(r",\s*(?=\w+=)", text)]
    if not all(role and heading for role, _, heading in split):
        raise click.BadParameter("Write it like deaths=Claims,exposures=Lives.")
    return {role.strip(): heading for role, _, heading in split} or None


def _name_units(context: Any, option: Any, pairs: tuple[str, ...]) -> dict[str, float] | None:
    try:
        named = _name_columns(context, option, pairs) or {}
        return {role: float(unit) for role, unit in named.items()} or None
    except (ValueError, click.BadParameter):
        raise click.BadParameter("Write it like exposures=1000 or rates=0.001.") from None


def _parse_ages(text: str) -> tuple[int | None, int | str | None]:
    grouped = re.fullmatch(r"\s*\d*\s*[-–:]\s*\d+\+\s*", text)
    first, last = parse_range(text.strip()[:-1] if grouped else text)
    return first, f"{last}+" if grouped else last


def _parse_lines(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)(?:-(\d+))?", text)):
        raise ValueError(f"{text!r} is no line. Write it like 3 or 3-4.")
    return int(match[1]), int(match[2] or match[1])


def _parse_table(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _flag(metavar: str | None, help: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **more}


def _choice(choices: list[str], help: str) -> dict[str, Any]:
    return _flag(None, help, type=click.Choice(choices))


READER_OPTIONS = {
    "sex": _flag("LIST", "Any of female, male and total, such as female,male.", multiple=True),
    "population": _flag("NAME", "Keep this population of many. May be repeated.", multiple=True),
    "ages": _flag("FIRST-LAST", "Ages to use, such as 50-89 or 60-100+.", type=_parse_ages),
    "years": _flag("FIRST-LAST", "Years to use, such as 1960-2019 or 1960-.", type=parse_range),
    "cohorts": _flag("FIRST-LAST", "Years of birth to use.", type=parse_range),
    "trim": _flag(
        None, "Take what there is of a range wider than the data.", is_flag=True, default=None
    ),
    "by": _choice(["year", "cohort"], "Read period data or cohort data."),
    "exposures": _flag("FILE", "The exposures, if they have a file of their own."),
    "sheet": _flag("NAME", "The worksheet with the deaths."),
    "exposures_sheet": _flag("NAME", "The worksheet with the exposures."),
    "cells": _flag("BLOCK", "The cells that hold the table, such as B4:F40."),
    "exposures_cells": _flag("BLOCK", "The cells that hold the exposures."),
    "heading_rows": _flag("LINES", "The lines of the headings: 3, or 3-4.", type=_parse_lines),
    "exposures_heading_rows": _flag("LINES", "The same for the exposures.", type=_parse_lines),
    "years_down": _flag(None, "The years run down the side.", is_flag=True, default=None),
    "age_definition": _choice(
        ["last birthday", "nearest birthday", "next birthday", "reached"], "How ages are counted."
    ),
    "columns": _flag(
        "ROLE=NAME",
        "Unusual headings: deaths=Claims,exposures=Lives.",
        multiple=True,
        callback=_name_columns,
    ),
    "holds": _choice(["deaths", "rates", "q"], "What the table holds."),
    "exposure_type": _choice(
        ["central", "initial", "start", "end"], "The kind of exposure, or when people were counted."
    ),
    "decimal": _choice([".", ","], "The decimal mark, if 1,234 could be either."),
    "missing": _flag("TEXT", "Text that marks an empty cell. May be repeated.", multiple=True),
    "duplicates": _choice(["sum", "causes"], "Add up a cell's rows; causes share one exposure."),
    "encoding": _flag("NAME", "The text's encoding, such as cp1250."),
    "units": _flag(
        "ROLE=SIZE",
        "What a 1 stands for: exposures=1000,rates=0.001.",
        multiple=True,
        callback=_name_units,
    ),
    "absent": _choice(["zero", "missing"], "What a row of deaths that is left out means."),
    "unexposed": _choice(["keep", "drop"], "In a sum, the deaths of groups with no exposure."),
}
"""The keywords of `find_populations`, each with the definition of its flag."""
SHEET_OPTIONS = (
    *("sheet", "cells", "heading_rows", "columns", "decimal", "missing", "encoding", "years_down"),
)
"""Those of them that every reader of a file takes."""
TABLE_OPTIONS = {
    "table": _flag("NAME", "One of several tables, by its name or number.", type=_parse_table),
    "per": _flag("N", "100 for percentages, or 1000 for rates per thousand.", type=float),
    "survivors": _flag(None, "The figures are l(x).", is_flag=True, default=None),
    "select_by": _choice(["issue age", "attained age"], "What the rows of select rates are by."),
    "falls": _choice(["positive", "negative"], "The sign of a fall in a scale."),
    "age_definition": _flag("WORDS", "How a table's ages are counted: 'nearest birthday'."),
}
"""The further keywords of the readers of published tables and scales."""


def reader_flags(flags: dict[str, dict[str, Any]], without: str = "") -> Callable[[F], F]:
    """Add the `SHEET_OPTIONS` to a command, and some further `flags` by their keywords."""
    every = {name: READER_OPTIONS[name] for name in SHEET_OPTIONS if name != without} | flags
    return together(*(click.option(flag_name(name), **flag) for name, flag in every.items()))


class DataOption(click.Option):
    """A flag that says what to read; help lists these apart."""


class DataCommand(click.Command):
    """A command that reads populations."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, about_data in (("Options", False), ("Data", True)):
            chosen = [p for p in self.get_params(ctx) if isinstance(p, DataOption) == about_data]
            options = [param for param in chosen if isinstance(param, click.Option)]
            with formatter.section(title):
                rows = filter(None, (option.get_help_record(ctx) for option in options))
                formatter.write_dl(list(rows), col_max=24)


def export_options(command: F) -> F:
    """Add the flags of the commands that write tables for an engine."""
    flags = [
        click.option(
            "--out",
            metavar="FILE",
            help="Write .csv, .xlsx, .parquet, .json, .xml (XTbML), .npy or .mcb (a basis file).",
        ),
        click.option(
            "--path-range",
            type=_path_range,
            metavar="FIRST-LAST",
            help="Write only these paths, counted from 0, to .npy or .parquet.",
        ),
        click.option("--manifest", is_flag=True, help="Also write how it was made, as FILE.json."),
    ]
    return together(*flags)(command)


def _path_range(text: str) -> range:
    first, last = parse_range(text)
    if last is None:
        raise ValueError("Give the last path too, as in 0-999.")
    return range(first or 0, last + 1)


def data_options(command: F) -> F:
    """Add the paths and the flags that `inputs.find` takes."""
    flags: dict[str, dict[str, Any]] = {
        "demo": {
            "is_flag": True,
            "help": "Use four synthetic populations, by default at ages 50-89, in place of files.",
        },
        **READER_OPTIONS,
        "explain": {"is_flag": True, "help": "Tell how the files were understood."},
        "clip": {
            "type": click.IntRange(min=0),
            "metavar": "N",
            "help": "Give zero weight to the N earliest and N latest cohorts of each fit.",
        },
        "exclude_years": labels_flag("Zero weight for years: 1918,2020-2021."),
        "exclude_cohorts": labels_flag("The same for years of birth."),
        "exclude_ages": labels_flag("The same for ages."),
    }
    for name, definition in reversed(flags.items()):
        command = click.option(flag_name(name), cls=DataOption, **definition)(command)
    return click.argument("paths", nargs=-1)(command)


def models_option(default: str) -> Callable[[F], F]:
    """--models, or --model."""
    return click.option(
        "--models",
        "--model",
        "-m",
        metavar="LIST",
        multiple=True,
        default=[default],
        callback=lambda _context, _option, lists: ",".join(lists),
        help="Such as ensemble, or lc,cbd,tvc:order=4 with settings after colons. "
        f"`mortcore models` lists them all.  [default: {default}]",
    )


def _shock_setting(_context: Any, _option: Any, text: str | None) -> dict[str, Any]:
    if text is None:
        return {}
    words = {"auto": "auto", "none": None}
    if text.lower() not in words and not text.strip()[:1].isdigit():
        raise click.BadParameter(f"{text!r} is no choice. Write auto, none, or years: 2020-2022.")
    return {"shocks": words[text.lower()] if text.lower() in words else parse_labels(text)}


shocks_option = click.option(
    "--shocks",
    cls=DataOption,
    metavar="auto|none|LIST",
    callback=_shock_setting,
    help="Set aside the years of a pandemic or a war: find them, keep every year, or name them as "
    "2020-2022.  [default: auto for an ensemble, else none]",
)


def forecast_options(command: F) -> F:
    """A flag for each keyword of `Fit.forecast`."""
    for option in reversed(fields(ForecastOptions)):
        flag, values = option.name.replace("_", "-"), option.metadata["values"]
        definition = {"default": None, "help": option.metadata["help"]}
        if isinstance(values, tuple):
            definition["type"] = click.Choice(values)
        elif values:
            definition |= {"metavar": values, "type": int if values == "N" else str}
        names = f"--{flag}" if values else f"--{flag}/--no-{flag}"
        command = click.option(names, **definition)(command)
    return command


def horizon_option(default: int) -> Callable[[F], F]:
    """--horizon."""
    return click.option(
        "--horizon",
        type=int,
        callback=lambda _context, _option, horizon: years_ahead(horizon, "--horizon"),
        metavar="N",
        default=default,
        show_default=True,
        help="Years to forecast.",
    )


format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["text", "json", "csv"]),
    default="text",
    help="What to print on standard output.  [default: text]",
)
day_first_option = click.option(
    "--day-first/--month-first", default=None, help="The order in 03/04/1960."
)
report_option = click.option(
    "--report", metavar="PAGE.html", help="Write a self-contained page with tables and plots."
)
