"""`mortcore value` and `mortcore table`."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from mortcore._columns import Column
from mortcore._files import TABLE_SUFFIXES, json_records
from mortcore.cli import inputs, options, output
from mortcore.cli.bases import BasisFlags, basis_options, moment
from mortcore.cli.messages import wrote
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
  mortcore table --basis both.mort --paths 10000 --years 2025-2094 --out scheme.mcb
"""
_COLUMNS = options.READER_OPTIONS["columns"].copy()
_COLUMNS["help"] = "Unusual headings: amount=Rente,sex=Geslacht."


def _interest(text: str) -> float | dict[float, float] | str:
    if os.path.isfile(text):
        return text
    with suppress(ValueError):
        if "=" not in text:
            return options.rate(text)
        points = [point.split("=") for point in text.split(",")]
        curve = {float(maturity): options.rate(rate) for maturity, rate in points}
        if len(curve) < len(points):
            raise click.BadParameter(f"{text!r} has two rates for one maturity. Give each once.")
        return curve
    raise click.BadParameter(
        f"{text!r} is no rate and no file. Write 3%, 0.03, or spot rates: 1=2%,10=3%."
    )


def _indices(_context: Any, _option: Any, texts: tuple[str, ...]) -> dict[str, list[float]]:
    with suppress(ValueError):
        given = (text.split("=") for text in texts)
        indices = {name: [*map(options.rate, rises.split(","))] for name, rises in given}
        if len(indices) == len(texts):
            return indices
    raise click.BadParameter("Give each index once, with its yearly rises: cpi=3%,2.5%.")


@click.command(epilog=_VALUE_EXAMPLES)
@click.argument("members")
@basis_options
@click.option(
    "--year", "--date", type=moment, metavar="WHEN", help="The valuation date: 2025 or 2025-06-30."
)
@click.option(
    "--interest",
    type=_interest,
    required=True,
    metavar="RATE",
    help="A yearly rate, spot rates by maturity, or a file of them: 3%, or 1=2%,10=3%.",
)
@click.option(
    "--index",
    "indices",
    multiple=True,
    callback=_indices,
    metavar="NAME=RISES",
    help="An index's rise in each year, of which the last holds: cpi=3%,2.5%.",
)
@click.option("--rise-month", type=int, metavar="1-12", help="The month in which pensions rise.")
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
@click.option(
    "--level-doubt", type=options.rate, default="0", metavar="SD", help="Of mortality, such as 5%."
)
@click.option("--by", multiple=True, metavar="COLUMN", help="Also give the value of each group.")
@click.option("--columns", **_COLUMNS)
@click.option("--sheet", metavar="NAME", help="The worksheet with the members.")
@click.option("--cells", **options.READER_OPTIONS["cells"])
@click.option("--heading-rows", **options.READER_OPTIONS["heading_rows"])
@click.option("--missing", **options.READER_OPTIONS["missing"])
@click.option("--decimal", **options.READER_OPTIONS["decimal"])
@click.option("--encoding", **options.READER_OPTIONS["encoding"])
@options.day_first_option
@click.option(
    "--out",
    metavar="FILE",
    help="Write a workbook (.xlsx), or the members' values alone (.csv, .parquet, .json).",
)
@options.report_option
@options.format_option
def value(
    members: str, out: str | None, report: str | None, output_format: str, **flags: Any
) -> None:
    """Value a book of pensions.

    MEMBERS is a table with sex, age or date of birth, amount and, if needed, id, status,
    retirement age, escalation, revaluation, guarantee, term, lump sum, death benefit, multiplier,
    duration, and a spouse's age or date of birth, share and chance of existing (married).
    """
    from mortcore.actuarial.books import value_book

    asked = BasisFlags(**{name: flags.pop(name) for name in BasisFlags.__annotations__})
    curve = [flags["interest"]] if isinstance(flags["interest"], str) else []
    read = {"paths": [members, *curve, *asked.files], "exposures": None}
    inputs.check_outputs(read, out, report=report, suffixes=TABLE_SUFFIXES)
    bases = asked.build()
    book = value_book(members, bases.get("", bases), **flags)
    summary = book.summary()
    if out:
        book.export(out)
        wrote(out)
    if report:
        from mortcore.report.html import write_report

        write_report(book, report)
        wrote(report)
    groups = book.by(*flags["by"]).reset_index() if flags["by"] else None
    if output_format == "csv":
        output.print_csv(book.table())
    elif output_format == "json":
        flows = {str(year): flow for year, flow in book.cash_flows.items()}
        more = {} if groups is None else {"groups": json_records(groups)}
        output.print_json(
            summary=dict(summary), cash_flows=flows, assumptions=book.assumptions, **more
        )
    else:
        output.print_heading(f"The value of {members}")
        shown = summary.rename_axis("figure").reset_index()
        money = {"value": Column("Value", ",.2f"), "share": Column("Share", ".2%")}
        shown["share"] = shown["value"] / summary.iloc[0]
        output.print_table(shown, {"figure": Column(""), **money})
        click.echo()
        if groups is not None:
            output.print_table(groups, {name: Column(name) for name in flags["by"]} | money)
            click.echo()
        output.print_notes(
            f"{name.capitalize()}: {text}" for name, text in book.assumptions.items()
        )


@click.command(epilog=_TABLE_EXAMPLES)
@basis_options
@click.option("--years", type=options.parse_range, metavar="FIRST-LAST", help="Such as 2025-2125.")
@click.option("--duration", type=int, metavar="YEARS", help="Since selection, on a select table.")
@options.export_options
def table(out: str | None, manifest: bool, path_range: range | None, **flags: Any) -> None:
    """Export a basis as q by age and year, closed at the top age. With no file, print CSV."""
    from mortcore.actuarial.exports import PATH_SUFFIXES, write_bases

    shape = {name: flags.pop(name) for name in ("years", "duration")}
    asked = BasisFlags(**flags)
    inputs.check_outputs({"paths": asked.files, "exposures": None}, out)
    if (asked.paths or path_range or manifest) and not out:
        raise MortcoreError("--paths and --manifest go with a file. Add one, as --out paths.mcb.")
    bases, suffix = asked.build(), Path(out or "").suffix.lower()
    basis, *others = bases.values()
    if others and suffix not in PATH_SUFFIXES:
        raise MortcoreError(
            "A file of this kind holds one table. Give one sex, as --basis male=FILE, or write "
            ".mcb, .npy or .parquet."
        )
    if out:
        named = others or (suffix == ".mcb" and "" not in bases)
        write_bases(bases if named else basis, out, paths=path_range, manifest=manifest, **shape)
        wrote(out)
    else:
        output.print_csv(basis.table(**shape).rename_axis(columns=None).reset_index())
