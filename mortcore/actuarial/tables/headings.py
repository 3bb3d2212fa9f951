"""What the words around a table's figures say about them."""

import math
import re
from typing import NamedTuple

from mortcore.actuarial.tables.rates import FIRST_YEAR
from mortcore.data.labels import OLDEST_AGE, age_of, text_of, words_of, year_of
from mortcore.data.tabular.headings import role_of

_HEADER_ROWS = 3
_SINCE = r"(?:dur(?:ation)?s?|select|(?:policy[ _]?)?year)"
_DURATION = re.compile(rf"{_SINCE}?[ _.]*(\d\d?)|q? ?_?\[x(?: ?- ?\d+)?\](?: ?\+ ?(\d+))?")
_ULTIMATE = re.compile(rf"\bult(imate)?\b\.?|^{_SINCE}?[ _]*\d\d? ?\+$|^q ?_?\(?x ?\+ ?\d+\)?$")
_ATTAINED = re.compile(r"\batt(ained)?(\b|_)|\[x ?- ?\w+\]")
_ISSUE = re.compile(r"\b(iss(ue)?|entry|selection)(\b|_)|\[x\]")
_BIRTH = re.compile(r"birth(?!day)|\bborn\b|cohort|\byob\b")
_CENTRAL = re.compile(r"n?mx?|mux?|μx?|central\w*rates?|force\w*")


class Meaning(NamedTuple):
    """What a column of figures is for."""

    across: str | None
    """A `Part`'s second axis."""
    label: int
    name: str
    """The words that are left, which tell one table from another."""


def single_age(cell: object) -> int | None:
    """The first and last ages of a scale are often written "≤ 20" and "120+"."""
    age = age_of(re.sub(r"^(≤|<=) ?| (and|or|&) (under|below|younger)$", "", text_of(cell)))
    single = age and age.first <= OLDEST_AGE and age.last in (age.first, math.inf)
    return age.first if age and single else None


def names_ages(heading: object) -> bool:
    """Whether a heading is that of ages, such as "x" or "Iss. Age"."""
    words = words_of(heading)
    return role_of(heading).role == "age" or ("age" in words and len(words) < 5)


def names_keys(heading: str) -> bool:
    """Whether a heading is that of a column which says what the figures in its row are."""
    role = role_of(heading).role
    return role in ("year", "cohort", "sex", "population") or _names_durations(heading)


def _names_durations(heading: str) -> bool:
    return bool(re.fullmatch(_SINCE, heading.lower()))


def as_heading(heading: str, key: str) -> str:
    """A cell of such a column, in the words that would head a column of its own."""
    if role_of(heading).role == "cohort":
        return f"born {key}"
    return (
        f"duration {key}"
        if _names_durations(heading) and _DURATION.match(key) and not _year(key)
        else key
    )


def is_central(heading: str) -> bool:
    """Whether a heading is that of central rates or forces, which must not pass for q."""
    return bool(_CENTRAL.fullmatch("".join(words_of(heading))))


def column_headings(rows: list[list[str]], width: int) -> list[list[str]]:
    """Each column's headings from the top down. An upper one spans the blanks to its right."""
    *upper, last = [row for row in rows if any(row[1:])] or [[]]
    # A line such as "Version, 2" belongs to the title.
    upper = [row for row in upper if not row[0] or names_ages(row[0]) or any(row[2:])]
    headings: list[list[str]] = [[] for _ in range(width)]
    for row in [*upper[1 - _HEADER_ROWS :], last]:
        spanning = ""
        for texts, cell in zip(headings, row + [""] * width, strict=False):
            if text := cell or spanning:
                texts.append(text)
            spanning = "" if row is last or names_ages(text) else text
    return headings


def meaning_of(headings: list[str], age_heading: str = "") -> Meaning:
    """The lowest heading that names a year, a cohort or a duration decides."""
    by_birth = _BIRTH.search(" ".join([age_heading, *headings]).lower())
    for place, text in reversed([*enumerate(map(str.lower, headings))]):
        others = headings[:place] + headings[place + 1 :]
        if year := _year(text):
            return Meaning("cohort" if by_birth else "year", year, " ".join(others))
        if _ULTIMATE.search(text):
            return Meaning("ultimate", 0, " ".join([*others, *_ULTIMATE.sub("", text).split()]))
        if duration := _DURATION.fullmatch(text):
            return Meaning("duration", int(duration[1] or duration[2] or 0), " ".join(others))
    return Meaning(None, 0, " ".join(headings))


def select_rows(words: str) -> str | None:
    """Which age the rows of select rates are by, if their headings say."""
    if _ATTAINED.search(words.lower()):
        return "attained age"
    return "issue age" if _ISSUE.search(words.lower()) else None


def _year(text: str) -> int | None:
    year = year_of(re.sub(r"^(born|qx?)[ _]?| ?\+$", "", text))
    return year if year and year >= FIRST_YEAR else None
