"""The ages, years and durations that label rates in a sheet, and the rows that head them."""

import math
import re
from collections.abc import Sequence

from mortcore.actuarial.tables.rates import FIRST_YEAR
from mortcore.data.labels import OLDEST_AGE, age_of, text_of, year_of
from mortcore.data.sheet.cells import Sheet
from mortcore.data.sheet.numbers import is_number

_SINCE = r"(?:dur(?:ation)?s?|select|(?:policy[ _]?)?year)"
_DURATION = re.compile(rf"{_SINCE}?[ _.]*(\d\d?)|q? ?_?\[x(?: ?- ?\d+)?\](?: ?\+ ?(\d+))?")
_ULTIMATE = re.compile(rf"\bult(imate)?\b\.?|^{_SINCE}?[ _]*\d\d? ?\+$|^q ?_?\(?x ?\+ ?\d+\)?$")
_MOST_TIERS = 6


def heading_rows(sheet: Sheet, named: int, first: int) -> range:
    """The rows of headings, given the row in which the labels are `named` and their `first`."""
    top = -bool(sheet.names)

    def has_rates(row: int) -> bool:
        texts = [text_of(cell) for cell in sheet.row(row) if is_number(cell)]
        return any(single_age(text) < 0 and calendar_year(text) is None for text in texts)

    worded = [r for r in range(max(named, top), first) if any(sheet.row(r)[1:]) or r == named]
    last = max((row for row in worded if row == named or not has_rates(row)), default=top - 1)
    start = last if named < top else named
    lowest = [*filter(None, map(text_of, sheet.row(last)))] if last >= top else []
    while start > max(top, last + 1 - _MOST_TIERS) and not has_rates(start - 1):
        corner, *rest = map(text_of, sheet.row(start - 1))
        # A line with text in its first cell is a title, unless it tells like headings apart.
        if not any(rest) or (corner and not (any(rest[1:]) and len({*lowest}) < len(lowest))):
            break
        start -= 1
    return range(max(start, top), last + 1)


def label_in(texts: Sequence[str], *, select: bool = True) -> tuple[str | None, int, list[str]]:
    """The lowest heading that is a "year", a "duration" or "ultimate", its number, and the rest.

    Unless the sheet has `select` rates, a small number in an upper heading only names a table.
    """
    for place, text in reversed([*enumerate(map(str.lower, texts))]):
        others = [*texts[:place], *texts[place + 1 :]]
        if year := calendar_year(re.sub(r"^(born|qx?)[ _]?| ?\+$", "", text)):
            return "year", year, others
        if _ULTIMATE.search(text):
            return "ultimate", 0, [*others, *_ULTIMATE.sub("", text).split()]
        duration = _DURATION.fullmatch(text)
        if duration and (select or place == len(texts) - 1 or not text.isdecimal()):
            return "duration", int(duration[1] or duration[2] or 0), others
    return None, 0, list(texts)


def age_or_band(cell: object) -> tuple[int, float] | None:
    """The first and last ages of a scale are often written "≤ 20" and "120+"."""
    age = age_of(re.sub(r"^(≤|<=) ?| (and|or|&) (under|below|younger)$", "", text_of(cell)))
    return age if age and age.first <= OLDEST_AGE else None


def single_age(cell: object) -> int:
    """The one age that a cell names, or −1."""
    first, last = age_or_band(cell) or (-1, -1)
    return first if last in (first, math.inf) else -1


def calendar_year(cell: object) -> int | None:
    """The year that a cell names, unless it is too small or too large to be one."""
    year = year_of(cell)
    return year if year and FIRST_YEAR <= year < 3 * FIRST_YEAR else None
