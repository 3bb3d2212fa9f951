"""The columns and words of a table of members, and the figures in them with their units."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import BoolArray, FloatArray
from mortcore._notes import warn
from mortcore.actuarial.membership import refuse_rows, warn_rows
from mortcore.data.labels import spaced, text_of, words_of
from mortcore.data.sheet.cells import Sheet
from mortcore.data.sheet.columns import Places
from mortcore.data.sheet.form import Form
from mortcore.data.sheet.money import money_factor
from mortcore.data.sheet.numbers import is_missing
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.table import open_table
from mortcore.data.sheet.vocabulary import PERIODS, ROLES, Role
from mortcore.errors import MortcoreError, Note, Remedy

MONEY = ("amount", "lump_sum", "death_benefit")

_SPOUSE = "(?:spouse|spousal|partner|dependant|dependent|widow|survivor|sp)s?"
_SEX = f"(?:{ROLES['sex'].names.replace(' ', '|')}|kon|mf)"
_AGE = (
    "(?:current|attained|exact)?(?:age|alter|leeftijd|edad|eta|alder)"
    "(?:inyears|years|atvaluation(?:date)?)?"
)
_BIRTH = f"(?:{ROLES['date_of_birth'].names.replace(' ', '|')})"
_SHARE = "(?:share|fraction|proportion|percent(?:age)?|pct)?"
_RETIREMENT = "(?:normal)?(?:retirement|retire|ret|pension)"
_YEARS = Role("", kind="number", qualifiers=ROLES["age"].qualifiers)
_RATE = Role("", kind="number", unit=True, qualifiers={"yearly": PERIODS["yearly"]})
_SUM = Role(
    "", kind="number", unit=True, qualifiers={"currency": ROLES["amount"].qualifiers["currency"]}
)
_DATE, _SEXES = Role("", kind="date"), replace(ROLES["sex"], names="", likely="")

FORM = Form(
    {
        "id": ROLES["id"],
        "sex": _SEXES.also(f"(?:member)?{_SEX}"),
        "age": _YEARS.also(f"(?:member)?{_AGE}", nearest="nearest(?: birthday)?"),
        "date_of_birth": _DATE.also(f"(?:member)?{_BIRTH}"),
        "amount": ROLES["amount"].also(
            "(?:annual|yearly)?(?:amount|pension|benefit|annuity)(?:amount)?(?:pa|peryear|perannum)?"
        ),
        "retirement_age": _YEARS.also(f"{_RETIREMENT}age ageatretirement nra npa retirement"),
        "retirement_date": _DATE.also(f"{_RETIREMENT}(?:start)?date nrd npd"),
        "escalation": _RATE.also(
            "(?:annual|pension)?(?:escalation|esc|increases?|indexation|cola)(?:rate|pa)*"
        ),
        "spouse_sex": _SEXES.also(f"{_SPOUSE}{_SEX} {_SEX}(?:of)?{_SPOUSE}"),
        "spouse_age": _YEARS.also(f"{_SPOUSE}{_AGE} age(?:of)?{_SPOUSE}"),
        "spouse_date_of_birth": _DATE.also(f"{_SPOUSE}{_BIRTH} {_BIRTH}(?:of)?{_SPOUSE}"),
        "spouse_share": _RATE.also(
            f"{_SPOUSE}(?:pension)?{_SHARE} (?:pension)?{_SHARE}{_SPOUSE} "
            f"reversion(?:ary)?{_SHARE} share"
        ),
        "status": Role("(?:member|membership)?status"),
        "date_of_death": _DATE.also("dod dateofdeath deathdate died"),
        "revaluation": _RATE.also("(?:deferred)?(?:revaluation|reval)(?:rate|index|pa)*"),
        "guarantee": _YEARS.also(
            "(?:remaining)?(?:guaranteed?|gtee)(?:period|term|left)?(?:years)?"
        ),
        "term": _YEARS.also("(?:remaining|payment)?term(?:left)?(?:years)?"),
        "lump_sum": _SUM.also("(?:retirement)?lumpsum pcls"),
        "death_benefit": _SUM.also("deathbenefit deathgrant sumassured"),
        "married": _RATE.also(
            "(?:proportion|percent(?:age)?|probability)?married", words="y ?/ ?n"
        ),
        "multiplier": _RATE.also("(?:mortality)?multiplier"),
        "duration": _YEARS.also("(?:select)?duration yearssinceselection"),
    },
    required=[("amount",), ("age", "date_of_birth")],
    fillers="gross|current|dd|mm|yy|yyyy",
    missing=["-"],
)

_INEXACT_AGES = re.compile(
    r"(?:last|next) birthday|\bages? (?:are |is )?(?:as )?(?:at|on|of) \d+\W\w+\W+\d"
)
_SHORTER_THAN_YEARS = re.compile(r"month|mth|week|quarter|days")


@dataclass(frozen=True)
class Source:
    """Where the living members came from. A valued book keeps this, so it must pickle."""

    sheet: Sheet
    headings: list[str]
    rows: Places
    id_column: int | None

    def where(self, member: int) -> str:
        """A member's row, for a message."""
        row, sheet = int(self.rows[member]), self.sheet
        if self.id_column is not None:
            return f"{sheet.where(row)} (member {text_of(sheet.columns[self.id_column][row])[:40]})"
        return sheet.where(row) + (f" (index {sheet.columns[0][row]})" if sheet.names else "")

    def column(self, heading: str) -> Any:
        """Each row's text under a heading."""
        found = [
            at for at, text in enumerate(self.headings) if text.casefold() == heading.casefold()
        ]
        if len(found) != 1:
            raise MortcoreError(
                f"{self.sheet.name} has no one column {heading!r}.",
                f"Choose from {', '.join(map(repr, filter(None, self.headings)))}.",
            )
        cells, places = self.sheet.columns[found[0]].distinct(self.rows)
        return np.array([None if is_missing(c) or c == "-" else text_of(c) for c in cells])[places]


class MemberColumns:
    """Gives each role's cells for the members that are kept, and refuses a row by its line."""

    def __init__(self, source: Any, options: SheetOptions) -> None:
        self.table = table = open_table(source, FORM, options)
        roles = {heading.role for heading in table.layout.headings} | {*(options.columns or ())}
        self.places = {role: table.place(role) for role in FORM.roles if role in roles}
        """The column of each role that the table has."""
        headings = [*map(text_of, table.layout.header.cells)]
        self.source = Source(table.sheet, headings, table.rows, self.places.get("id"))
        self._kept: slice | BoolArray = slice(None)

    def __contains__(self, role: str) -> bool:
        return role in self.places

    def __len__(self) -> int:
        return len(self.source.rows)

    def keep(self, kept: BoolArray) -> None:
        """From now on, give only these of the table's rows."""
        self._kept, self.source = kept, replace(self.source, rows=self.table.rows[kept])

    def refuse(self, wrong: BoolArray, message: str, values: Any = None, remedy: str = "") -> None:
        """Name the first row that is `wrong`. Its one of `values` goes in the message's braces."""
        refuse_rows(self.source.where, wrong, message, values, remedy)

    def warn(self, code: str, rows: BoolArray, finding: str, remedy: str) -> None:
        """Name the first of some rows, if there are any, and count them."""
        warn_rows(self.source.where, code, rows, finding, remedy)

    def texts(self, role: str) -> tuple[list[str], Places]:
        """The different texts of a column, with "" if missing, and the place of each row's."""
        cells, places = self.table.distinct(role)
        return [*map(text_of, cells)], places[self._kept]

    def has_words(self, role: str) -> bool:
        """Whether a column is there, and has more than figures."""
        if role not in self:
            return False
        column = self.table.sheet.columns[self.places[role]]
        return bool(column.matching("[a-z]", int(self.table.rows[0])).any())

    def matching(self, role: str, patterns: Iterable[str]) -> NDArray[np.int16]:
        """The first of `patterns` that each cell's words match; −1 if it is empty, −2 if none."""
        texts, places = self.texts(role)
        found = [
            next(
                (n for n, p in enumerate(patterns) if re.fullmatch(p, "".join(words_of(text)))), -2
            )
            for text in texts
        ]
        return np.where([*map(bool, texts)], found, -1).astype(np.int16)[places]

    def numbers(self, role: str, which: BoolArray | None = None) -> FloatArray:
        """A column's figures: NaN where missing, and outside the rows `which` are wanted."""
        if role not in self:
            return np.full(len(self), np.nan)
        heading = self.table.heading(role)
        if role != "amount" and _SHORTER_THAN_YEARS.search(" ".join(heading.unknown)):
            raise MortcoreError(f"{self.table.name}: {heading.text!r} is not in years. Convert it.")
        if which is None:
            values = self.table.numbers(role, self.source.rows)
        else:
            values = np.full(len(self), np.nan)
            values[which] = self.table.numbers(role, self.source.rows[which])
        if role == "multiplier" and heading.unit:
            return np.where(self.table.signs(role)[self._kept], 1, heading.unit.factor) * values
        factor = money_factor(self.table, role) if role in MONEY else 1
        return values if factor == 1 else values * factor

    def fractions(self, role: str, most: float, which: BoolArray | None = None) -> FloatArray:
        """Under a heading with %, a spreadsheet may hold 3 or 0.03, and only their size tells.

        Figures above `most` must be percentages. A cell with a % of its own is never rescaled.
        """
        values = self.numbers(role, which)
        if role not in self or not (unit := self.table.heading(role).unit):
            return values
        bare = ~self.table.signs(role)[self._kept] & (np.abs(values) > 0)
        large = bare & (np.abs(values) > most)
        message = "{:g} may be a percentage, as others in its column are, or a fraction."
        remedy = "Write each with a % sign, or all as fractions."
        self.refuse(bare & ~large & large.any(), message, values, remedy)
        return np.where(large, values * unit.factor, values)

    def account(self, groups: Collection[str]) -> str:
        """Warn of all that was not used or understood, and say which heading served each role."""
        headings = self.source.headings
        grouped = [
            at for at, text in enumerate(headings) if text.casefold() in map(str.casefold, groups)
        ]
        advice = "If one is needed, name it with {columns}; if it only groups members, with {by}."
        for note in self.table.account(grouped, words_too=True):
            own = Note(note.code, note.text, Remedy(advice, columns=..., by=...))
            warn(own if note.code == "unused-columns" else note)
        for line in (*self.table.titles, *self.table.footnotes) if "age" in self else ():
            if _INEXACT_AGES.search(spaced(line)) and "date_of_birth" not in self:
                text = f"{self.table.name} says {line[:80]!r}, but ages are taken as exact."
                warn(
                    Note("age-definition", text, "Give them at the valuation date, or give births.")
                )
        used = ", ".join(f"{headings[at]!r} as {role}" for role, at in self.places.items())
        taken = {*self.places.values(), *grouped}
        unused = ", ".join(
            repr(text) for at, text in enumerate(headings) if text and at not in taken
        )
        return f"{used}; not used: {unused}" if unused else used
