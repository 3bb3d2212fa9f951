"""Finds what each column of a table of members holds."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from mortcore._checks import one_of
from mortcore._notes import warn
from mortcore.data.labels import text_of, words_of
from mortcore.data.tabular.sheet import Sheet
from mortcore.errors import MortcoreError, Note, Remedy

_Roles = dict[str, list[int]]

_SPOUSE = "(?:spouse|spousal|partner|dependant|dependent|widow|survivor|sp)s?"
_SEX, _AGE = "sex|gender|mf", "(?:current|attained|exact)?age(?:inyears|years|atvaluation)?"
_BIRTH = "dob|dateofbirth|birthdate|birthday|born|birth"
_SHARE = "share|fraction|proportion|percent(?:age)?|pct|"
_ROLES = {
    "id": "(?:member|policy)?(?:id|no|number|ref|reference)|member",
    "sex": f"(?:member)?(?:{_SEX})",
    "age": f"(?:member)?{_AGE}",
    "date_of_birth": f"(?:member)?(?:{_BIRTH})",
    "amount": "(?:annual|yearly)?(?:amount|pension|benefit|annuity)(?:amount)?(?:pa|peryear|"
    "perannum|gbp|eur|usd)?",
    "retirement_age": "(?:normal)?(?:retirement|retire|ret|pension)age|nra|npa|retirement",
    "retirement_date": "(?:normal)?(?:retirement|retire|ret|pension)(?:start)?date|nrd|npd",
    "escalation": "(?:annual|pension)?(?:escalation|esc|increases?|indexation|cola)(?:rate|pa)*",
    "spouse_sex": f"{_SPOUSE}(?:{_SEX})|(?:{_SEX})(?:of)?{_SPOUSE}",
    "spouse_age": f"{_SPOUSE}{_AGE}|age(?:of)?{_SPOUSE}",
    "spouse_date_of_birth": f"{_SPOUSE}(?:{_BIRTH})|(?:{_BIRTH})(?:of)?{_SPOUSE}",
    "spouse_share": f"{_SPOUSE}(?:pension)?(?:{_SHARE})|reversion(?:ary)?(?:{_SHARE})|share",
    "status": "(?:member|membership)?status",
    "date_of_death": "dod|dateofdeath|deathdate|died",
    "revaluation": "(?:deferred)?(?:revaluation|reval)(?:rate|index|pa)*",
    "guarantee": "(?:remaining)?(?:guarantee|guaranteed|gtee)(?:period|term|left)?(?:years)?",
    "term": "(?:remaining|payment)?term(?:left)?(?:years)?",
    "lump_sum": "(?:retirement)?lumpsum|pcls",
    "death_benefit": "deathbenefit|deathgrant|sumassured",
    "married": "(?:proportion|percent(?:age)?|probability)?married",
    "multiplier": "(?:mortality)?multiplier",
    "duration": "(?:select)?duration|yearssinceselection",
}
# Any other heading may bear on the value, and is warned of.
_DESCRIPTIVE = re.compile(
    r"\w*(?:name|address\d?|postcode|zipcode|email|phone)s?|initials|title|notes?|comments?|city|"
    rf"town|index|unnamed\d*|ni(?:no|number)|ssn|{_ROLES['id']}|"
)
_NOT_YEARLY = re.compile(r"month|week|quarter|\bp\.?[mw]\b", re.IGNORECASE)


def has_member_header(sheet: Sheet, columns: Mapping[str, str]) -> bool:
    """Whether some row names at least two of a book's columns."""
    return bool(_header(sheet, columns)[1])


def find_columns(
    sheet: Sheet, columns: Mapping[str, str], by_sex: bool
) -> tuple[list[Any], dict[str, int], int]:
    """The headings, the column of each role that they name, and the first member's row."""
    for role in columns:
        one_of("A key of columns", role, _ROLES)
    header, found, first = _header(sheet, columns)
    listed = ", ".join(repr(text_of(cell)) for cell in header[:30] if text_of(cell)) or "its rows"
    needed = [("amount",), ("age", "date_of_birth"), *[("sex",)] * by_sex, *zip(columns)]
    for roles in needed:
        if found.keys().isdisjoint(roles):
            raise MortcoreError(
                f"{sheet.name} has no column for {' or '.join(roles)} among {listed}.",
                Remedy("Add one, or name its heading: {columns}.", columns={roles[0]: "heading"}),
            )
    for role, places in found.items():
        if len(places) > 1 and role != "id":
            both = " and ".join(repr(text_of(header[at])) for at in places)
            raise MortcoreError(
                f"{sheet.name}: {both} could each be the {role}.",
                Remedy("Choose one, as {columns}.", columns={role: text_of(header[places[0]])}),
            )
    at = {role: places[0] for role, places in found.items()}
    if _NOT_YEARLY.search(amount := text_of(header[at["amount"]])):
        raise MortcoreError(f"{sheet.name}: {amount!r} is not yearly. Give each year's pension.")
    for role in at.keys() & {"guarantee", "term", "duration"}:
        if _NOT_YEARLY.search(heading := text_of(header[at[role]])):
            raise MortcoreError(f"{sheet.name}: {heading!r} is not in years. Give it in years.")
    return header, at, first


def columns_in_words(
    source: str, header: list[Any], at: Mapping[str, int], groups: Collection[str]
) -> str:
    """Which heading served each role, and which none. Warns of those that may matter."""
    used = ", ".join(f"{text_of(header[place])!r} as {role}" for role, place in at.items())
    unused = [text_of(cell) for place, cell in enumerate(header) if place not in at.values()]
    unused = [name for name in unused if name.casefold() not in map(str.casefold, groups)]
    if doubtful := [name for name in unused if not _DESCRIPTIVE.fullmatch("".join(words_of(name)))]:
        lacking = ", ".join(role for role in _ROLES if role not in at)
        text = f"{source}: the value takes no account of {', '.join(map(repr, doubtful))}."
        advice = f"If one is a book's column ({lacking}), name it with {{columns}}; if it "
        advice += "only groups the members, with {by}."
        warn(Note("unused-member-columns", text, Remedy(advice, columns=..., by=...)))
    named = ", ".join(map(repr, filter(None, unused)))
    return f"{used}; not used: {named}" if named else used


def _header(sheet: Sheet, columns: Mapping[str, str]) -> tuple[list[Any], _Roles, int]:
    """The first row that names two columns, or else the top row with no roles."""
    for cells, following in sheet.headers():
        if len(found := _roles_in(cells, columns)) > 1:
            return cells, found, following
    return next((cells for cells, _ in sheet.headers()), []), {}, 0


def _roles_in(header: list[Any], columns: Mapping[str, str]) -> _Roles:
    named = {text_of(heading).casefold(): role for role, heading in columns.items()}
    found: _Roles = {}
    for place, text in enumerate(map(text_of, header)):
        bare = "".join(words_of(re.sub(r"\(.*?\)|\[.*?\]", "", text)))
        spouse = "spouse" * bool(re.search(rf"[(\[]{_SPOUSE}[)\]]", text.lower()))
        guesses = (role for role, words in _ROLES.items() if re.fullmatch(words, spouse + bare))
        role = named.get(text.casefold()) or next((r for r in guesses if r not in columns), None)
        if role:
            found.setdefault(role, []).append(place)
    return found
