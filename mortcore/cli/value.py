"""`mortcore value` and `mortcore table`."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import click

from mortcore._files import TABLE_SUFFIXES, check_output
from mortcore.cli import inputs, options, output
from mortcore.cli.bases import BasisFlags, basis_options
from mortcore.cli.messages import wrote
from mortcore.cli.output import Column
from mortcore.errors import MortcoreError

_VALUE_EXAMPLES = """\b
Examples:
  mortcore value members.csv --basis male=men.xml --basis female=women.xml --interest 3%
  mortcore value members.xlsx --basis male=men.xml --basis female=women.xml \\
      --improve pooled.mort --base-year 2012 \\
      --year 2025-06-30 --interest 3% --frequency 12 --paths 10000 --out scheme.xlsx
"""
_TABLE_EXAMPLES = """\b
Examples:
  mortcore table --basis men.xml --improve mp.xml --base-year 2012 --years 2025-2125 --out q.csv
  mortcore table --basis men.mort --paths 1000 --years 2025-2085 --out paths.parquet
"""
_COLUMNS = options.READER_OPTIONS["columns"].copy()
_COLUMNS["help"] = "Unusual headings: amount=Rente,sex=Geslacht."


def _rate(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _interest(text: str) -> float | dict[float, float]:
    with suppress(ValueError):
        if "=" not in text:
            return _rate(text.strip())
        points = (point.split("=") for point in text.split(","))
        return {float(maturity): _rate(rate.strip()) for maturity, rate in points}
    raise click.BadParameter(f"{text!r} is no rate. Write 3%, 0.03, or spot rates: 1=2%,10=3%.")


def _moment(text: str) -> float | str:
    with suppress(ValueError):
        return int(text) if text.isdecimal() else float(text)
    return text


@click.command(epilog=_VALUE_EXAMPLES)
@click.argument("members")
@basis_options
@click.option(
    "--year", "--date", type=_moment, metavar="WHEN", help="The valuation date: 2025 or 2025-06-30."
)
@click.option(
    "--interest",
    type=_interest,
    required=True,
    metavar="RATE",
    help="A yearly rate, or spot rates by maturity: 3%, or 1=2%,10=3%.",
)
@click.option("--frequency", default=1, metavar="N", show_default=True, help="Payments a year.")
@click.option(
    "--timing",
    type=click.Choice(["due", "immediate"]),
    default="due",
    show_default=True,
    help="In advance, or in arrears.",
)
@click.option(
    "--fractional",
    type=click.Choice(["constant", "udd", "woolhouse"]),
    default="constant",
    show_default=True,
    help="Within a year: a constant force, uniform deaths, or the 11/24 rule.",
)
@click.option("--random-deaths", is_flag=True, help="On paths, add the chance of who dies when.")
@click.option("--columns", **_COLUMNS)
@click.option("--sheet", metavar="NAME", help="The worksheet with the members.")
@click.option("--decimal", **options.READER_OPTIONS["decimal"])
@click.option("--encoding", **options.READER_OPTIONS["encoding"])
@click.option("--day-first/--month-first", default=None, help="The order in 03/04/1960.")
@click.option(
    "--out",
    metavar="FILE",
    help="Write a workbook (.xlsx), or the members' values alone (.csv, .parquet, .json).",
)
@options.format_option
def value(members: str, out: str | None, output_format: str, **flags: Any) -> None:
    """Value a book of pensions.

    MEMBERS is a table with sex, age or date of birth, amount and, if needed, retirement age,
    escalation, and a spouse's age or date of birth and share.
    """
    from mortcore.actuarial.books import value_book

    asked = BasisFlags(**{name: flags.pop(name) for name in BasisFlags.__annotations__})
    if out:
        check_output(out, TABLE_SUFFIXES)
        inputs.check_outputs({"paths": [members, *asked.files], "exposures": None}, out)
    bases = asked.build()
    book = value_book(members, bases.get("", bases), **flags)
    summary = book.summary()
    if out:
        book.export(out)
        wrote(out)
    if output_format == "csv":
        output.print_csv(book.table())
    elif output_format == "json":
        flows = {str(year): flow for year, flow in book.cash_flows.items()}
        output.print_json(summary=dict(summary), cash_flows=flows, assumptions=book.assumptions)
    else:
        output.print_heading(f"The value of {members}")
        shown = summary.rename_axis("figure").reset_index()
        output.print_table(shown, {"figure": Column(""), "value": Column("Value", ",.2f")})
        click.echo()
        output.print_notes(
            f"{name.capitalize()}: {text}" for name, text in book.assumptions.items()
        )


@click.command(epilog=_TABLE_EXAMPLES)
@basis_options
@click.option("--years", type=options.parse_range, metavar="FIRST-LAST", help="Such as 2025-2125.")
@click.option(
    "--out",
    metavar="FILE",
    help="Write .csv, .xlsx, .parquet, .json or .xml (XTbML), in place of printing CSV.",
)
def table(years: tuple[int, int] | None, out: str | None, **flags: Any) -> None:
    """Export a basis as q by age and year, closed at the top age."""
    from mortcore.actuarial.basis import Basis

    asked = BasisFlags(**flags)
    inputs.check_outputs({"paths": asked.files, "exposures": None}, out)
    if asked.paths and not out:
        raise MortcoreError("Paths go to a file. Add --out paths.parquet.")
    basis, *others = asked.build().values()
    if others:
        raise MortcoreError("A file holds one table. Give one sex, as --basis male=FILE.")
    if out:
        Basis.export(basis, out, years=years)  # a forecast's own export stops at its last age
        wrote(out)
    else:
        output.print_csv(basis.table(years).rename_axis(columns=None).reset_index())
