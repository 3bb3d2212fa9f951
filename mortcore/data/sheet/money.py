"""Reads amounts of money as yearly ones, whatever unit and period the file states."""

from collections.abc import Sequence

from mortcore._arrays import FloatArray
from mortcore.data.sheet.form import Heading
from mortcore.data.sheet.table import Table
from mortcore.data.sheet.units import unit_in
from mortcore.data.sheet.vocabulary import PERIODS, phrases_in
from mortcore.errors import MortcoreError

_A_YEAR = dict(zip(PERIODS, (1, 2, 4, 12, 365.25 / 14, 365.25 / 7), strict=True))
_MONEY = {"money": r"(?:pension|amount|benefit|annuit|figure)\w*"}


def yearly_amounts(table: Table, role: str) -> FloatArray:
    """A column's amounts in units of currency a year, with NaN where one is missing."""
    return table.numbers(role) * yearly_factor(table.heading(role), table.name, table.titles)


def yearly_factor(heading: Heading, source: str, titles: Sequence[str] = ()) -> float:
    """What a 1 under a heading is worth in a year. Titles on money say what the heading omits."""
    remarks = " ; ".join(title for title in titles if phrases_in(title, _MONEY))
    unit = heading.unit or unit_in(remarks)
    periods = {*heading.qualifiers} & {*PERIODS} or {*phrases_in(remarks, PERIODS)}
    if "half-yearly" in periods:  # These words hold those of other periods.
        periods -= {"yearly", "monthly"}
    periods -= {"weekly"} if "fortnightly" in periods else set()
    if len(periods) > 1:
        raise MortcoreError(
            f"{source}: {heading.text!r} could be {' or '.join(sorted(periods))}.",
            "Name one period in its heading.",
        )
    return (unit.factor if unit else 1) * _A_YEAR[periods.pop() if periods else "yearly"]
