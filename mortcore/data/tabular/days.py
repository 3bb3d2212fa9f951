"""Whether a table's populations were counted on 1 January or 31 December."""

import re
from typing import Literal

from mortcore.data.labels import spaced
from mortcore.data.tabular.remarks import Remark, clauses, subjects_of

_DAYS: dict[Literal["start", "end"], re.Pattern[str]] = {
    "start": re.compile(
        r"\b0?1(?:st|er|o|°|\.)? ?(?:of |de )?(?:jan|enero|gennaio)[a-z]*"
        r"|\bjan(?:uary|\.)? 0?1(?:st)?\b"
        r"|\b0?1[./-]0?1\b\.?|-01-01\b|pjan"
        r"|(?:start|beginning)[ -]of[ -](?:the |each )?(?:calendar )?(?:year|period)"
        r"|\b(?:opening|start(?:ing)?) pop|\bpop[a-z]* (?:at )?start\b|new year.s day"
        r"|first of january|jahres(?:anfang|beginn)|debut d.annee|inizio anno|arets (?:beg|borjan)"
    ),
    "end": re.compile(
        r"\b31(?:st|\.)? ?(?:of |de )?(?:dec|dez|dic|des)[a-z]*|\bdec(?:ember|\.)? 31(?:st)?\b"
        r"|\b(?:31[./-]12|12[./-]31)\b\.?"
        r"|end[ -]of[ -](?:the |each )?(?:calendar )?(?:year|period)"
        r"|\b(?:closing|end) pop|\bpop[a-z]* (?:at )?end\b"
        r"|year[ -]end|jahresende|fin d.annee|fine anno|arets (?:slut|utgang|udgang)"
    ),
}
_CENTRAL = re.compile(
    r"\b(?:mean|average|mid|midyear|exposures?|exposed|person.years|moyenne|mittlere|gemiddelde)\b"
    r"|durchschnitt|medelfolk|middelfolk"
)
_PUBLISHED = re.compile(r"modifi|updat|extract|publish|releas|download|revis|boundar|retriev")


def day_in(text: object) -> Literal["start", "end"] | None:
    """Whether a text names the first or the last day of the year, and not both."""
    days = [day for day, words in _DAYS.items() if words.search(spaced(text))]
    return days[0] if len(days) == 1 else None


def is_central(text: str) -> bool:
    """Whether a text speaks of mean or mid-year populations, or of years lived."""
    return bool(_CENTRAL.search(spaced(text)))


def find_day(remarks: list[Remark]) -> tuple[str, Remark] | None:
    """Whether people were counted at the "start" or the "end" of the year, and what says so."""
    for place in ("heading", "title", "note", "name"):
        for remark in (clause for clause in clauses(remarks) if clause.place == place):
            text, about = spaced(remark.text), subjects_of(remark.text)
            day = day_in(text)
            counted = day and place == "heading" and "expos" in text  # "Exposure at 1 January"
            if is_central(text) and not counted and (place != "note" or "exposures" in about):
                return None
            if day:
                before, after = _DAYS[day].split(text, maxsplit=1)
                dated = place != "heading" and re.search(r"^,? ?\d{4}", after)
                aside = dated or about or re.search(r"\bage\b|\d{4}$", before)
                if not _PUBLISHED.search(before) and ("exposures" in about or not aside):
                    return day, remark
    return None
