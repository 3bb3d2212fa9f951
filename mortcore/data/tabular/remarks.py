"""A table's titles, headings and footnotes, and what they speak of."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from mortcore.data.labels import SEX_WORDS, sex_named_in, spaced

_SUBJECTS = {
    "deaths": r"death|\bdied\b|deces|gestorbene|sterbef|todesf|defunc|overleden|\bdoda\b",
    "rates": r"\brates?\b|\bn?[mq]x\b|probabilit|\btaux\b|\btasas?\b|ziffer|wahrscheinlich"
    r"|\bas[dm]r\b|specific mortality|per lakh|\btass[oi]\b|\btaxas?\b|dods(tal|risk)|sterftekans",
    "exposures": r"popul|\bpops?\b|expos|person.years|\blives\b|bevolk|poblac|befolk|folkm|popol",
}
_SEX_LETTER = re.compile(r"\b(?:sex|gender|deaths|pop|population|exposures?)\W+([fm])\W*$")


class Remark(NamedTuple):
    """A piece of a table's text."""

    text: str
    place: Literal["heading", "name", "title", "note"]
    """A heading belongs to one quantity; the rest may speak of any."""


def subjects_of(text: str) -> set[str]:
    """Which of deaths, rates and exposures a text speaks of."""
    return {subject for subject, words in _SUBJECTS.items() if re.search(words, spaced(text))}


def sex_stated_in(text: str) -> str | None:
    """The one sex in "Deaths of women", "FemaleDeaths", "deaths_f" or "Sex: F"."""
    letter = _SEX_LETTER.search(spaced(text))
    return sex_named_in(spaced(text)) or (SEX_WORDS[letter[1]] if letter else None)


def clauses(remarks: Iterable[Remark]) -> list[Remark]:
    """The remarks, cut into sentences."""
    split = re.compile(r";|(?<=[^\d\s.]{4})\. ").split
    return [Remark(text.strip(), place) for whole, place in remarks for text in split(whole)]
