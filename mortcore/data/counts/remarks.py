"""What a table's titles, headings and footnotes say: the sex, the unit, the day and the ages."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from mortcore.data.labels import SEX_WORDS, sex_named_in, spaced
from mortcore.data.sheet.units import Unit, bare_power_in, unit_in
from mortcore.data.sheet.vocabulary import AGE_DEFINITIONS, phrases_in
from mortcore.errors import MortcoreError, Remedy

_SUBJECTS = {
    "deaths": r"death|\bdied\b|deces|gestorbene|sterbef|todesf|defunc|overleden|\bdoda\b",
    "rates": r"\brates?\b|\bn?[mq]x\b|probabilit|\btaux\b|\btasas?\b|ziffer|wahrscheinlich"
    r"|\bas[dm]r\b|specific mortality|per lakh|\btass[oi]\b|\btaxas?\b|dods(tal|risk)|sterftekans",
    "exposures": r"popul|\bpops?\b|expos|person.years|\blives\b|bevolk|poblac|befolk|folkm|popol",
}
_SEX_LETTER = re.compile(r"\b(?:sex|gender|deaths|pop|population|exposures?)\W+([fm])\W*$")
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
_AGE_WORD = r"\b(?:ages?|alter|leeftijd|alder)\b"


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
                aside = dated or about or re.search(rf"{_AGE_WORD}|\d{{4}}$", before)
                if not _PUBLISHED.search(before) and ("exposures" in about or not aside):
                    return day, remark
    return None


def find_age_definition(remarks: list[Remark]) -> str | None:
    """The one definition that follows a word for age in the titles, or else in the notes."""
    for place in ("title", "note"):
        found = set()
        texts = [spaced(remark.text) for remark in clauses(remarks) if remark.place == place]
        for text in texts:
            phrases = " ".join(re.findall(rf"{_AGE_WORD}.{{0,40}}", text))
            # "Population by age on 31 December" gives the day of a census, and no definition.
            of_deaths = "exposures" not in (subjects_of(text) or subjects_of(" ".join(texts)))
            found |= {d for d in phrases_in(phrases, AGE_DEFINITIONS) if of_deaths or d[:2] != "on"}
        if len(found := found - {"on 31 December"} if "reached" in found else found) == 1:
            return found.pop()
    return None


def find_unit(
    remarks: list[Remark], what: str, others: set[str], source: str, *, whole: bool
) -> tuple[Unit, Remark] | None:
    """The unit of the deaths, rates, q or exposures in a table, and the remark that gives it.

    `others` are the other subjects that the table holds, and `whole` says that the figures could
    be counts. A "per" that is found for deaths means that they are really rates.
    """
    subject = "rates" if what == "q" else what
    headings = (text for text, place in remarks if place in ("heading", "title"))
    counts = whole and {"deaths"} in map(subjects_of, headings)
    found: dict[float, tuple[Unit, Remark]] = {}
    for remark in clauses(remarks):
        if (unit := unit_in(remark.text)) is None:
            continue
        if remark.place == "heading":
            return unit, remark
        about = subjects_of(remark.text)
        if unit.factor > 1:
            applies = subject != "rates" and (subject in about or not about)
            if applies and others - {"rates"} and about != {subject}:
                raise unit_in_doubt(source, remark, what, unit)
        elif subject == "deaths":
            of_another_table = counts and remark.place == "note" and "rates" in about
            applies = "rates" not in others and not of_another_table
        else:
            applies = subject == "rates" or (not others and about <= {subject})
        if applies:
            found.setdefault(unit.factor, (unit, remark))
    if len(found) > 1:
        unit, remark = found.popitem()[1]
        raise unit_in_doubt(source, remark, what, unit)
    if not found and not (whole and subject == "deaths"):
        _doubt_bare_powers(remarks, what, others, source)
    return next(iter(found.values()), None)


def _doubt_bare_powers(remarks: list[Remark], what: str, others: set[str], source: str) -> None:
    """A power of ten in words that are not understood is likely to be a unit all the same."""
    for remark in clauses(remarks):
        ours = remark.place == "heading" or (remark.place != "name" and not others)
        understood = what not in ("rates", "q") and unit_in(remark.text)
        if ours and not understood and (power := bare_power_in(remark.text)):
            factor = power.factor ** (-1 if what in ("rates", "q") else 1)
            raise unit_in_doubt(source, remark, what, Unit(factor, power.words))


def unit_in_doubt(source: str, remark: Remark, key: str, unit: Unit) -> MortcoreError:
    """The refusal of a unit that may or may not apply."""
    advice, units = (
        "If they are, pass {units}; if not, pass a unit of 1.",
        {key: round(unit.factor, None if unit.factor >= 1 else 12)},
    )
    remedy = Remedy(advice, units=units)
    if key == "deaths":
        remedy = Remedy(
            f"{advice} If they are rates, say so with {{holds}}.", units=units, holds=...
        )
    text = f"{source} says {remark.text[:100]!r}, so it may be that the {key} are scaled"
    return MortcoreError(f"{text} ({unit.words}).", remedy)
