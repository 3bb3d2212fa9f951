"""The flags that several commands share, and the notation for ranges."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from mortcore._checks import MAX_HORIZON, MAX_YEAR_SPAN
from mortcore.evaluation.catalogue import MODELS

F = TypeVar("F", bound=Callable[..., Any])


def parse_range(text: str) -> tuple[int | None, int | None]:
    """An inclusive range, with either end open: 50-89, 1960-, -2019 or 65."""
    match = re.fullmatch(r"(\d{1,9})?(\s*[-–:+]\s*)?(\d{1,9})?", text.strip())
    if not match or not (match[1] or match[3]) or (match[3] and not match[2]):
        raise click.BadParameter(f"{text!r} is not a range. Write it like 50-89, 1960- or -2019.")
    first, last = (int(end) if end else None for end in (match[1], match[3]))
    if first is not None and last is not None and first > last:
        raise click.BadParameter(f"{text!r} runs backwards. Write both ends in full, lower first.")
    return first, last if match[2] else first


def parse_labels(text: str) -> tuple[int, ...]:
    """Ages or years, as single numbers and closed ranges: 1918,2020-2022."""
    labels: set[int] = set()
    for part in text.split(","):
        first, last = parse_range(part)
        if first is None or last is None:
            raise click.BadParameter(f"{part!r} has an open end. Write it like 1989-2004,2010.")
        if last - first >= MAX_YEAR_SPAN:
            raise click.BadParameter(f"{part!r} is too long a span. Look for a mistyped year.")
        labels.update(range(first, last + 1))
    return tuple(sorted(labels))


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


def _flag(metavar: str | None, help: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **more}


def _choice(choices: list[str], help: str) -> dict[str, Any]:
    return _flag(None, help, type=click.Choice(choices))


READER_OPTIONS = {
    "sex": _flag("LIST", "Any of female, male and total, such as female,male.", multiple=True),
    "population": _flag("NAME", "Keep this population of many. May be repeated.", multiple=True),
    "ages": _flag("FIRST-LAST", "Ages to use, such as 50-89.", type=parse_range),
    "years": _flag("FIRST-LAST", "Years to use, such as 1960-2019 or 1960-.", type=parse_range),
    "cohorts": _flag("FIRST-LAST", "Years of birth to use.", type=parse_range),
    "by": _choice(["year", "cohort"], "Read period data or cohort data."),
    "exposures": _flag("FILE", "The exposures, if they have a file of their own."),
    "sheet": _flag("NAME", "The worksheet with the deaths."),
    "exposures_sheet": _flag("NAME", "The worksheet with the exposures."),
    "columns": _flag(
        "ROLE=NAME",
        "Unusual headings: deaths=Claims,exposures=Lives.",
        multiple=True,
        callback=_name_columns,
    ),
    "holds": _choice(["deaths", "rates", "q"], "What the table holds."),
    "exposure_type": _choice(["central", "initial"], "The kind of exposure."),
    "decimal": _choice([".", ","], "The decimal mark, if 1,234 could be either."),
    "missing": _flag("TEXT", "Text that marks an empty cell. May be repeated.", multiple=True),
    "duplicates": _choice(["sum", "causes"], "Add up a cell's rows; causes share one exposure."),
    "encoding": _flag("NAME", "The text's encoding, such as cp1250."),
}
"""The keywords of `find_populations`, each with the definition of its flag."""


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


def data_options(command: F) -> F:
    """Add the paths and the flags that `inputs.find` takes."""
    flags: dict[str, dict[str, Any]] = {
        "demo": {
            "is_flag": True,
            "help": "Use four synthetic populations, by default at ages 50-89, in place of files.",
        },
        **READER_OPTIONS,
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
        command = click.option(f"--{name.replace('_', '-')}", cls=DataOption, **definition)(command)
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
        help=f"Any of {', '.join(MODELS)}, with settings after colons: lc,tvc:order=4. "
        f"`mortcore models` lists the settings.  [default: {default}]",
    )


def horizon_option(default: int) -> Callable[[F], F]:
    """--horizon."""
    return click.option(
        "--horizon",
        type=click.IntRange(1, MAX_HORIZON),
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
report_option = click.option(
    "--report", metavar="PAGE.html", help="Write a self-contained page with tables and plots."
)
