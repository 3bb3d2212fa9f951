"""`mortcore experience`."""

from typing import Any

import click

from mortcore._files import json_records
from mortcore.cli import inputs, options, output
from mortcore.cli.bases import BasisFlags, basis_options, moment
from mortcore.cli.messages import wrote

_EXAMPLES = """\b
Examples:
  mortcore experience records.csv --basis male=men.xml --basis female=women.xml \\
      --start 2019-01-01 --end 2023-12-31 --weight amount \\
      --by region,amount --bands amount=5000,20000 --out study.xlsx --report study.html
"""


_WEIGHTS = click.Choice(["lives", "amount"])


def _bands(text: str) -> tuple[str, list[float]]:
    name, _, starts = text.rpartition("=")
    return name, [*map(float, starts.split(","))]


def _list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


@click.command(epilog=_EXAMPLES)
@click.argument("records")
@basis_options
@click.option("--start", type=moment, metavar="WHEN", help="The first day, such as 2019-01-01.")
@click.option("--end", type=moment, metavar="WHEN", help="The last day.")
@click.option("--dead", type=_list, metavar="LIST", help="The statuses that mean death.")
@click.option("--weight", type=_WEIGHTS, default="lives", help="What each person counts as.")
@click.option("--ages", type=options.parse_range, metavar="FIRST-LAST", help="Such as 60-95.")
@click.option("--exclude-years", **options.labels_flag("Years to leave out: 2020-2022."))
@click.option("--by", type=_list, metavar="LIST", help="Columns to fit together as rating factors.")
@click.option("--bands", type=_bands, multiple=True, metavar="NAME=STARTS", help="amount=5000,9000")
@click.option("--shrink", default=0.0, metavar="DEATHS", help="Draw small levels to the base: 25.")
@click.option("--fade", type=options.parse_range, metavar="FROM-TO", help="Ages, such as 65-100.")
@options.day_first_option
@options.reader_flags({}, without="years_down")
@click.option("--out", metavar="FILE.xlsx", help="Write a workbook.")
@options.report_option
@options.format_option
def experience(records: str, out: str, report: str, output_format: str, **flags: Any) -> None:
    """Compare members' records with a basis.

    RECORDS is a table with date of birth, entry, and date of death or status; then, if needed, id,
    sex, exit, amount and rating factors. No output holds a person's row.
    """
    from mortcore.actuarial.experience.comparison import actual_vs_expected, review
    from mortcore.actuarial.experience.records import read_records

    def taken(*names: str) -> dict[str, Any]:
        return {name: flags[name] for name in names if name in flags}

    asked = BasisFlags(**taken(*BasisFlags.__annotations__))
    read = {"paths": [records, *asked.files], "exposures": None}
    inputs.check_outputs(read, out, report=report, suffixes=[".xlsx"])
    if not flags["by"] and any(taken("bands", "shrink", "fade").values()):
        raise click.UsageError("--bands, --shrink and --fade apply to the factors of --by.")
    bases, factors = asked.build(), None
    reading = taken("start", "end", "dead", "day_first", *options.SHEET_OPTIONS)
    comparing = taken("weight", "ages", "exclude_years")
    found = actual_vs_expected(read_records(records, **reading), bases.get("", bases), **comparing)
    if flags["by"]:
        factors = found.factors(flags["by"], bands=dict(flags["bands"]), **taken("shrink", "fade"))
    if out:
        found.export(out, factors)
        wrote(out)
    if report:
        output.write_report(factors or found, report)
    facts, tables, _ = review(found, factors)
    if output_format == "csv":
        output.print_csv(tables["factors" if factors else "residuals"])
    elif output_format == "json":
        rows = {name.replace(" ", "_"): json_records(table) for name, table in tables.items()}
        output.print_json(study=facts, **rows)
    else:
        from mortcore.report.experience_page import COLUMNS

        for name in (name for name in tables if name not in ("residuals", "exposure")):
            output.print_heading(name.capitalize())
            output.print_table(tables[name], COLUMNS)
            click.echo()
        output.print_notes(f"{name}: {text}" for name, text in facts.items())
