"""The unit and the period of a column of money, which its heading or a title may state."""

import re

from mortcore._arrays import FloatArray
from mortcore._notes import warn
from mortcore.data.labels import spaced, words_of
from mortcore.data.sheet.table import Table
from mortcore.data.sheet.units import unit_in
from mortcore.data.sheet.vocabulary import PERIODS, phrases_in
from mortcore.errors import MortcoreError, Note, Remedy

# Weeks are left out, since a year may be taken to have 52 of them or 52.18.
_PAYMENTS = {"yearly": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
_MONEY = (
    r"(?:amount|pension|benefit|annuitie|figure|value|sum|montant|importe)s?\b"
    r"|annuity|(?:renten?|betrage?|bedrag(?:en)?|pensioen(?:en)?|pension[ei]s?|belopp)\b|[£€$]"
)
_TITLE_ADVICE = "Put its unit and period in the heading, or pass {columns} to ignore that line."


def yearly_amounts(table: Table, role: str) -> FloatArray:
    """A column's amounts in units of currency a year, with NaN where one is missing."""
    return table.numbers(role) * money_factor(table, role)


def money_factor(table: Table, role: str) -> float:
    """What makes whole money of a column's figures, and a yearly sum if its role has a period.

    Titles and notes supply what the heading leaves out, with a warning, unless the user has
    vouched for the heading by naming it.
    """
    heading, periodic = table.heading(role), "monthly" in table.form.roles[role].qualifiers
    unit, periods = heading.unit, [each for each in heading.qualifiers if each in PERIODS]
    worksheet = [table.sheet.title] * (table.sheet.delimiter is None and table.sheet.names is None)
    lines = [*worksheet, *table.titles, *table.footnotes]
    for line in () if role in (table.options.columns or ()) else lines:
        text = spaced(line)
        stated = None if unit else unit_in(text.replace("%", ""))
        named = phrases_in(text, PERIODS) if periodic and not periods else []
        # A line as short as "In thousands" or "* per month" has no other subject than the money.
        about_money = re.search(rf"{_MONEY}|payroll", text) or len(words_of(text)) < 3
        if about_money and (stated or {*named} - {"yearly"}):
            # "Monthly pensions" tells of the figures, but "pensions are paid monthly" does not.
            each = "|".join(PERIODS[period] for period in named)
            joined = rf"(?:{each}) (?:{_MONEY})|(?:{_MONEY})\W+(?:are |is )?(?:{each})"
            unit, periods = unit or stated, named if named and re.search(joined, text) else periods
            read = (periods or ["yearly"])[-1:] * periodic + [f"× {unit.factor:g}" if unit else ""]
            found = f"{table.name} says {line[:80]!r}, and {heading.text!r} is read as "
            remedy = Remedy(_TITLE_ADVICE, columns={role: heading.text})
            warn(Note("amounts-in-title", found + " ".join(read).strip() + ".", remedy))
    periods = ["half-yearly"] if "half-yearly" in periods else periods or ["yearly"]
    doubtful = len(periods) > 1 or (periods != ["yearly"] and heading.unknown)
    if doubtful or periods[0] not in _PAYMENTS or (unit and "%" in unit.words):
        raise MortcoreError(
            f"{table.name}: {heading.text!r} is not yearly money, and has no one way to become so.",
            "Give the sum for a year, or a plain heading such as 'Pension (monthly)'.",
        )
    return _PAYMENTS[periods[0]] * (unit.factor if unit else 1)
