"""Reads a yield curve: a column of maturities, and one of spot rates or discount factors."""

import re
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray
from mortcore._notes import warn
from mortcore.data.sheet.form import Form
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.table import open_table
from mortcore.data.sheet.vocabulary import Role
from mortcore.errors import MortcoreError, Note

_FORM = Form(
    {
        "maturity": Role(
            "maturity maturities term tenor years? months? time t",
            kind="number",
            qualifiers={"years": "years?|yrs?", "months": "months?|mths?"},
        ),
        "rate": Role(
            "(?:spot|zero|zerocoupon|interest|discount)?(?:rates?|yields?) spot interest",
            kind="number",
            unit=True,
            qualifiers={"yearly": "annual|effective|p[. ]?a"},
        ),
        "discount_factor": Role("discount(?:factors?)? df v", kind="number"),
    },
    required=[("maturity",), ("rate", "discount_factor")],
)
_OTHER_RATES = re.compile(r"^\W*(?:\w+\W+){0,2}(?:forward|par)\b|continuous|semi.?annual", re.I)


def read_curve(source: Any) -> tuple[FloatArray, FloatArray]:
    """The maturities in years and the annual effective spot rates, from a file or a DataFrame."""
    try:
        table = open_table(source, _FORM, SheetOptions())
        role = "rate" if "rate" in table else "discount_factor"
        maturities, figures = table.numbers("maturity"), table.numbers(role)
    except MortcoreError as error:  # Its remedy would name options that are for the members.
        remedy = "Give a yield curve as one table of numbers, with the columns maturity and rate."
        raise MortcoreError(error.note.text, remedy) from None
    if (missing := ~np.isfinite(maturities + figures)).any():
        where = table.sheet.where(table.rows[missing.argmax()])
        raise MortcoreError(f"{where}: a maturity or its {role} is missing.", "Give both.")
    if "months" in table.heading("maturity").qualifiers:
        maturities = maturities / 12
    if unit := table.heading(role).unit:
        figures = np.where(table.signs(role), figures, figures * unit.factor)
    maturities, figures = maturities[maturities != 0], figures[maturities != 0]
    if not len(figures) or (role != "rate" and not 0 < figures.min() <= figures.max() < 2):
        raise MortcoreError(f"{table.name} holds no curve.", "Give rates such as 0.03 by maturity.")
    remedy = "The curve is taken as annual effective spot rates. Check it, or correct the file."
    warn(*(Note(note.code, note.text, remedy) for note in table.account()))
    for line in (*table.titles, *table.footnotes) if role == "rate" else ():
        if _OTHER_RATES.search(line):
            warn(Note("doubtful-interest", f"{table.name} says {line[:80]!r}.", remedy))
    return maturities, figures if role == "rate" else figures ** (-1 / maturities) - 1
