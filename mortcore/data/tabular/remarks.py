"""What titles, headings and footnotes say about the figures: units, dates, and HMD's kinds."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from mortcore.data.labels import plain
from mortcore.errors import MortcoreError

# Every pattern is matched against `plain` text.
_POWER = r"1(?:[ ,.'’_]?0){2,6}(?![ ,.]?\d)|10\^\d|1e\+?0?\d|10{1,2}k"
_THOUSAND = r"thousands?|tausend|mille|mil|duizend|tusen|tusind|ths|tsd"
_MILLION = r"millions?|millionen|millones|miljoen|milioni|mio"
_PER = re.compile(
    rf"(?:\b(?:per|je|pro|pour|por|pr\.?|par|sur|auf)(?: cada)?|(?<!\d)/)[ -]?"
    rf"(?P<size>{_POWER}|(?:(?:one|ten|hundred)[ -])*(?:{_THOUSAND}|{_MILLION}))\b"
    rf"|\b(?P<before>{_POWER}) ?[*x×·]? ?(?:n?[qm]x?\b)"
    rf"|\b(?:n?[qm]x?|[qm]\(x\)|rates?) ?\(?[*x×] ?(?P<after>{_POWER})"
    r"|(?<!\d)(?<!\d )(?:(?P<permille>‰|\bpromille\b|\bp thab\b)|(?P<hthab>\bp hthab\b)"
    r"|%|\b(?:per ?cent(?:ages?)?|prozent|unit: pc)\b)"
)
_TIMES = re.compile(
    r"(?:\b(?:in|en|i)(?: units of)? |[x×] ?|\(|\bunit: |^)"
    r"(?P<size>1[ ,.'’]?000(?:[ ,.'’]?000)?)(?![ ,.]?\d)(?:'?s)?(?!\w)"
    r"|(?<!\w)(?<!\d[ ,.])['’]?(?P<zeros>000)(?:['’]?s)?(?!\w)|\bunit mult: (?P<digits>[1-9])\b"
    r"|(?<!\d )(?<!nearest )(?<!several )\b(?P<word>"
    r"thousands?|tausend|ths|tsd|milliers|en miles|miles de|migliaia|milhares|tusental|duizend"
    rf"|duizendtallen|{_MILLION})\b"
)
_SUBJECTS = {
    "deaths": r"death|\bdied\b|deces|gestorbene|sterbef|todesf|defunc|overleden|\bdoda\b",
    "rates": r"\brates?\b|\bn?[mq]x\b|probabilit|\btaux\b|\btasas?\b|ziffer|wahrscheinlich",
    "exposures": r"popul|\bpops?\b|expos|person.years|\blives\b|bevolk|poblac|befolk|folkm|popol",
}
_DAYS: dict[Literal["start", "end"], re.Pattern[str]] = {
    "start": re.compile(
        r"\b0?1(?:st|er|o|°|\.)? ?(?:of |de )?(?:jan|enero|gennaio)[a-z]*"
        r"|\bjan(?:uary|\.)? 0?1(?:st)?\b"
        r"|\b0?1[./-]0?1\b\.?|-01-01\b|pjan|(?:start|beginning)[ -]of[ -](?:the |each )?year"
        r"|first of january|jahresanfang"
    ),
    "end": re.compile(
        r"\b31(?:st|\.)? ?(?:of |de )?(?:dec|dez|dic|des)[a-z]*|\bdec(?:ember|\.)? 31(?:st)?\b"
        r"|\b(?:31[./-]12|12[./-]31)\b\.?|end[ -]of[ -](?:the |each )?year|year[ -]end|jahresende"
    ),
}
_CENTRAL = re.compile(
    r"\b(?:mean|average|mid|midyear|exposures?|exposed|person.years|moyenne|mittlere|gemiddelde)\b"
    r"|durchschnitt|medelfolk|middelfolk"
)
_PUBLISHED = re.compile(r"modifi|updat|extract|publish|releas|download|revis|boundar|retriev")


class Unit(NamedTuple):
    """What a 1 in the table stands for, and the words that say so."""

    factor: float
    words: str


class Remark(NamedTuple):
    """A piece of a table's text."""

    text: str
    place: Literal["heading", "name", "title", "note"]
    """A heading belongs to one quantity; the rest may speak of any."""


def _spaced(text: object) -> str:
    return plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z\d])|_", " ", str(text)))


def _size(text: str) -> float:
    if digits := re.fullmatch(r"(?:10\^|1e\+?)(\d+)", text):
        return 10.0 ** int(digits[1])
    if text[0].isdigit():
        return 10.0 ** (text.count("0") + 3 * text.endswith("k"))
    times = 100 if "hundred" in text else 10 if text.startswith("ten") else 1
    return times * (1e6 if re.search(_MILLION, text) else 1e3)


def unit_in(text: object) -> Unit | None:
    """The unit in "per 1,000", "1000 qx", "%", "‰", "in thousands" or "'000"."""
    text = _spaced(text)
    if per := _PER.search(text):
        size = per["size"] or per["before"] or per["after"]
        fixed = 1e3 if per["permille"] else 1e5 if per["hthab"] else 100
        return Unit(1 / (_size(size) if size else fixed), per[0])
    if times := _TIMES.search(text):
        size = times["size"] or times["zeros"] or times["word"] or f"10^{times['digits']}"
        return Unit(_size(size), times[0].strip("("))
    return None


def without_units(text: str) -> str:
    """A heading less its unit, and less what follows a "per"."""
    if (per := _PER.search(text)) and per["size"]:
        return text[: per.start()]
    return _TIMES.sub("", re.sub(rf"\b({_POWER})|\bin\b|[%‰]|\bper ?cent\b", "", text))


def subjects_of(text: str) -> set[str]:
    """Which of deaths, rates and exposures a text speaks of."""
    return {subject for subject, words in _SUBJECTS.items() if re.search(words, _spaced(text))}


def _clauses(remarks: Iterable[Remark]) -> list[Remark]:
    split = re.compile(r";|(?<=[^\d\s.]{4})\. ").split
    return [Remark(text.strip(), place) for whole, place in remarks for text in split(whole)]


def find_unit(
    remarks: list[Remark], subject: str, others: set[str], source: str, key: str
) -> tuple[Unit, Remark] | None:
    """The unit of `subject`, in a table that also holds the `others`, and the remark that gives it.

    `key` is the subject's name in `units=`.
    """
    found: dict[float, tuple[Unit, Remark]] = {}
    counted = any(
        subjects_of(text) == {"deaths"} for text, place in remarks if place in ("heading", "title")
    )
    for remark in _clauses(remarks):
        if (unit := unit_in(remark.text)) is None:
            continue
        if remark.place == "heading":
            return unit, remark
        about = subjects_of(remark.text)
        if unit.factor > 1:
            if subject == "rates" or (about and subject not in about):
                continue
            if others - {"rates"} and about != {subject}:
                raise unit_in_doubt(source, remark, key, unit)
        elif subject != "rates":
            elsewhere = counted and remark.place == "note" and "rates" in about
            if (
                elsewhere
                or "rates" in others
                or (subject == "exposures" and (others or about - {subject}))
            ):
                continue
        found.setdefault(unit.factor, (unit, remark))
    if len(found) > 1:
        unit, remark = found.popitem()[1]
        raise unit_in_doubt(source, remark, key, unit)
    return next(iter(found.values()), None)


def unit_in_doubt(source: str, remark: Remark, key: str, unit: Unit) -> MortcoreError:
    """The refusal of a unit that may or may not apply."""
    return MortcoreError(
        f"{source} says {remark.text[:100]!r}, so it may be that the {key} are scaled "
        f"({unit.words}). If they are, pass units={{{key!r}: {unit.factor:g}}}; if not, "
        f"units={{{key!r}: 1}}."
    )


def day_in(text: object) -> Literal["start", "end"] | None:
    """Whether a text names the first or the last day of the year, and not both."""
    days = [day for day, words in _DAYS.items() if words.search(_spaced(text))]
    return days[0] if len(days) == 1 else None


def is_central(text: str) -> bool:
    """Whether a text speaks of mean or mid-year populations, or of years lived."""
    return bool(_CENTRAL.search(_spaced(text)))


def find_day(remarks: list[Remark]) -> tuple[str, Remark] | None:
    """Whether people were counted at the "start" or the "end" of the year, and what says so."""
    for place in ("heading", "title", "note", "name"):
        for remark in (clause for clause in _clauses(remarks) if clause.place == place):
            text, about = _spaced(remark.text), subjects_of(remark.text)
            if is_central(text) and (place != "note" or "exposures" in about):
                return None
            if day := day_in(text):
                before, after = _DAYS[day].split(text, maxsplit=1)
                dated = place != "heading" and re.search(r"^,? ?\d{4}", after)
                aside = dated or about or re.search(r"\bage\b|\d{4}$", before)
                if not _PUBLISHED.search(before) and ("exposures" in about or not aside):
                    return day, remark
    return None
