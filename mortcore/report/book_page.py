"""The page on a valued book, for whoever reviews the valuation."""

import pandas as pd
from matplotlib.figure import Figure

from mortcore._columns import Column
from mortcore.actuarial.books import Book, review
from mortcore.report import marks
from mortcore.report.blocks import (
    MOST_ROWS,
    Block,
    Code,
    Facts,
    KeyFigures,
    Notes,
    Page,
    Section,
    Text,
    picture,
    table_of,
)
from mortcore.report.style import COLOURS, panels, styled

_MONEY = ",.0f"
_COLUMNS = {
    "group": Column("Group"),
    "sensitivity": Column("Change"),
    "run-off": Column("Over the run-off"),
    "one year": Column("Over one year"),
    "rows": Column("Rows", ","),
    "amount": Column("Yearly pensions", _MONEY),
    "value": Column("Value", _MONEY),
    "share": Column("Share", ".1%"),
    "change": Column("Against the best estimate", "+.2%"),
    "standard deviation": Column("Standard deviation", ".2%"),
    "99.5% margin": Column("99.5% margin", ".2%"),
}


def book_page(book: Book) -> Page:
    """The value, what it rests on, and how far it could move."""
    (tables, manifest), words, summary = review(book), book.assumptions, book.summary()
    best = summary["best estimate"]
    figures = [
        ("Best estimate", f"{best:{_MONEY}}", f"valuation date: {words['valuation date']}"),
        ("Duration", f"{book.duration:.1f} years", "the mean time of the payments, by value"),
    ]
    if (tail := summary.get("99.5% value")) and best:
        remark = f"{tail / best - 1:.2%} more, on {len(book.total):,} paths"
        figures.append(("99.5% value", f"{tail:{_MONEY}}", remark))
    groups: list[Block] = []
    for name, rows in tables["groups"].groupby("column", sort=False):
        shown = rows.nlargest(MOST_ROWS, "value") if len(rows) > MOST_ROWS else rows
        groups.append(table_of(shown, _COLUMNS | {"group": Column(str(name).capitalize())}))
        if len(shown) < len(rows):
            groups.append(Text(f"These are the largest of {len(rows):,}. The workbook has all."))
    sections = [
        Section("Data and assumptions", [Facts([(k.capitalize(), words[k]) for k in words])]),
        Section("Value by group", groups),
        Section("Cash flows", [picture(_cash_flows, tables["cash flows"])]),
        Section("Sensitivities", [table_of(tables["sensitivities"], _COLUMNS)]),
    ]
    if "risk" in tables:
        sections.append(Section("Risk", [table_of(tables["risk"], _COLUMNS), _risk_in_words(book)]))
    return Page(
        "The value of a book of pensions",
        f"The best estimate is {best:{_MONEY}}, for pensions of "
        f"{book.members['amount'].sum():{_MONEY}} a year.",
        sections,
        [KeyFigures(figures), Notes(book.notes)],
        [Code(manifest.text, "The manifest of the bases")],
    )


def _risk_in_words(book: Book) -> Text:
    words = book.assumptions
    trend = words.get("trend risk", "is not measured, since the bases have no paths")
    level = words.get("level doubt", "not measured, since no figure was given")
    return Text(
        f"Each figure is a share of the best estimate. The risk in the trend {trend}. The doubt "
        f"about the level of mortality is {level}. Chance is that of who dies when. The sources "
        "are independent, so together they come to less than their sum."
    )


@styled
def _cash_flows(table: pd.DataFrame) -> Figure:
    """The payments expected in each calendar year, or the rest of the first, not discounted."""
    flows = table.set_index("year")
    flows = flows[flows["cash flow"][::-1].cummax()[::-1] >= 1e-3 * flows["cash flow"].max()]
    figure, (axes,) = panels("Cash flows")
    marks.line(axes, flows.index, flows["cash flow"].to_numpy(), color=COLOURS[0])
    if "99.5%" in flows:
        for lower, upper in ("0.5%", "99.5%"), ("5.0%", "95.0%"):
            marks.band(axes, flows.index, flows[lower], flows[upper], COLOURS[0])
        marks.key_below(axes, marks.band_key([0.99, 0.9], COLOURS[0]))
    marks.whole_axis(axes, "year")
    axes.set(ylabel="Payments", ylim=(0, None))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    return figure
