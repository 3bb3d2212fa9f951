"""A table's titles, headings and footnotes, and what they speak of."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from mortcore.data.labels import plain

_SUBJECTS = {
    "deaths": r"death|\bdied\b|deces|gestorbene|sterbef|todesf|defunc|overleden|\bdoda\b",
    "rates": r"\brates?\b|\bn?[mq]x\b|probabilit|\btaux\b|\btasas?\b|ziffer|wahrscheinlich",
    "exposures": r"popul|\bpops?\b|expos|person.years|\blives\b|bevolk|poblac|befolk|folkm|popol",
}


class Remark(NamedTuple):
    """A piece of a table's text."""

    text: str
    place: Literal["heading", "name", "title", "note"]
    """A heading belongs to one quantity; the rest may speak of any."""


def spaced(text: object) -> str:
    """`plain` text in which "popJan1" and "per_1000" are parted into words."""
    return plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z\d])|_", " ", str(text)))


def subjects_of(text: str) -> set[str]:
    """Which of deaths, rates and exposures a text speaks of."""
    return {subject for subject, words in _SUBJECTS.items() if re.search(words, spaced(text))}


def clauses(remarks: Iterable[Remark]) -> list[Remark]:
    """The remarks, cut into sentences."""
    split = re.compile(r";|(?<=[^\d\s.]{4})\. ").split
    return [Remark(text.strip(), place) for whole, place in remarks for text in split(whole)]
