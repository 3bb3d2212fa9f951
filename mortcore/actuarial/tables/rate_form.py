"""The columns and words of a sheet of rates, and how its headings are found."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from typing import Any

import numpy as np

from mortcore.actuarial.tables.rate_labels import (
    age_or_band,
    calendar_year,
    heading_rows,
    label_in,
    single_age,
)
from mortcore.data.labels import SEX_WORDS, text_of, words_of
from mortcore.data.sheet.cells import HEAD_ROWS, Sheet
from mortcore.data.sheet.form import Form, Heading, Layout
from mortcore.data.sheet.header import Header, has_letters, listing, tiers
from mortcore.data.sheet.numbers import is_number, number_in
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.vocabulary import AGE_DEFINITIONS, PERIODS, ROLES, Role, phrases_in
from mortcore.errors import MortcoreError, Remedy

SELECT_ROWS = {
    "attained age": r"att(?:ained)?|(?<=\[)x ?- ?\w+(?=\])",
    "issue age": r"iss(?:ue)?|entry|selection|(?<=\[)x(?=\])",
}
BY_BIRTH = (
    r"(?:years? of )?birth(?: ?years?)?|born|cohorts?|yob|generations?|(?:annee de )?naissance"
    r"|geburtsjahr\w*|geboortejaar"
)
KEYS = ("year", "cohort", "duration", "sex", "population", "key")
"""The roles of columns that say which table, year or duration the figures in a row belong to."""

_AGE_WORDS = {"age", "ages", "alter", "leeftijd", "edad", "eta", "alder", "idade"}
_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")
_ASIDES = re.compile(r"\b(?:crude|raw|observed|lower|upper|se|sd|ci)\b", re.IGNORECASE)

_ROLES = {
    "age": ROLES["age"].also("y", **AGE_DEFINITIONS, **SELECT_ROWS, cohort=BY_BIRTH),
    **{key: ROLES[key] for key in ("year", "cohort", "sex", "population", "value")},
    "duration": Role("dur(?:ation)?s? select policyyear", label=True),
    "q": replace(ROLES["q"].also("q[xy]t? sterfterisico quotientdemortalite"), likely=""),
    "improvement": Role("(?:mortality)?improvements?(?:rates?)? scale", unit=True).also(
        yearly=PERIODS["yearly"]
    ),
    "survivors": Role("l[xy] survivors numberoflives survivants overlevenden uberlebende"),
    "central rate": Role(
        r"n?m[xy]? mu[xy]? μx? central\w*rates? force\w* hazard\w* (?:taux|tasas?)central\w*"
    ),
    "life table": Role(
        r"n?[adept][xy] nl[xy] me[a-z]x p "
        r"\w*(?:expecta(?:ncy|tion)|erwartung|verwachting|survival)\w* "
        r"\w*(?:marginoferror|standarderror|(?:lower|upper)\d*(?:ci|limit|bound))\w* "
        r"uberlebenswahrscheinlichkeit (?:numberof)?deaths exposures? exposedtorisk personyears"
    ),
}
_ROLES["q"] = _ROLES["q"].also(ROLES["q"].likely, yearly=PERIODS["yearly"], cohort=BY_BIRTH)
_FIGURES = ("q", "improvement", "survivors", "central rate", "life table")
_FILLERS = "|".join(
    [
        *SEX_WORDS,
        r"exacte?|at|mortality|rates?|factors?|ult(?:imate)?|select|dur(?:ation)?s?|calendar|years?|[xyt]",
        r"\d{1,2}|(?:1[89]|2[01])\d\d",
    ]
)
READ_AS_TABLE = Remedy("Use read_mortality_table.", "Give it to --basis, as a table.")
READ_AS_SCALE = Remedy("Use read_improvement_scale.", "Give it to --improve, as a scale.")
_IF_CENTRAL = "Turn any central rates into q = 1 − exp(−m), and fit a model to counts of deaths."


@dataclass(frozen=True)
class RateLayout(Layout):
    """The layout of a sheet of rates. Its labels are ages, or else the years down its side."""

    tiers: Sequence[list[str]] = ()
    """Each column's headings from the top down."""
    years_down: bool = False


class RateForm(Form):
    """A sheet with ages down, or with years down and ages across.

    The figures `wanted` are "q", "improvement" or "survivors". Any heading over figures that is
    not known for something else names a table of them. If a table has been `chosen` by its name,
    that name is not reported as unknown words.
    """

    def __init__(self, wanted: str, options: SheetOptions, *, chosen: bool) -> None:
        super().__init__(_ROLES, fillers=_FILLERS, by_sex=True)
        self.headings([], options.columns)  # This checks the roles that the user names.
        self._wanted, self._chosen = wanted, chosen
        self._named = {text_of(t).casefold(): role for role, t in (options.columns or {}).items()}

    def find(self, headers: Iterable[Header], options: SheetOptions) -> RateLayout | None:
        """The headings are the rows just above the first age, or the first year down the side."""
        if not (offered := [*islice(headers, 2)]):
            return None
        sheet, fixed = offered[0].sheet, offered[0].rows if len(offered) == 1 else None
        for years_down in (False, True) if options.years_down is None else [options.years_down]:
            found = self._first_label(sheet, fixed, years_down)
            if found and (not fixed or found[1] in fixed or options.heading_lines):
                rows = fixed or heading_rows(sheet, *found[1:])
                if layout := self._layout(sheet, rows, found[0], years_down):
                    return layout
        return None

    def not_found(self, sheet: Sheet, options: SheetOptions) -> MortcoreError:
        """The refusal of a sheet with no ages."""
        advice = "Name it with {columns}, or say where the table is with {cells}."
        return MortcoreError(
            f"{sheet.name} has no column of ages with rates beside it, and no row of ages with "
            "years down the side.",
            options.remedy(advice, columns={"age": "heading"}, cells=...),
        )

    def _names_ages(self, cell: object) -> bool:
        if "age" in self._named.values():
            return self._named.get(text_of(cell).casefold()) == "age"
        words = words_of(cell) if has_letters(cell) else []
        mentions = len(words) < 8 and not _AGE_WORDS.isdisjoint(words)
        return mentions or self.heading(cell)[1:3] == ("age", None)

    def _first_label(
        self, sheet: Sheet, fixed: range | None, years_down: bool
    ) -> tuple[int, int, int] | None:
        """The column of labels, the row that names it, and the row of its first label.

        Without a name it is the first column. The rows of headings may be `fixed` already.
        """
        start = fixed.start if fixed else -bool(sheet.names)
        read = calendar_year if years_down else age_or_band
        rows = range(start, min(len(sheet), start + HEAD_ROWS))
        candidates = [
            (at, row)
            for row in fixed or rows
            for at, cell in enumerate(sheet.row(row))
            if has_letters(cell)
            and (self.names_label(cell) if years_down else self._names_ages(cell))
            and (sum(map(bool, sheet.row(row))) > 1 or len(words_of(cell)) < 3)  # not a title
        ]
        keyed = any(self.heading(sheet.row(row)[0]).role in KEYS for row in rows)
        if sheet.names is None and (years_down or not keyed):
            candidates.append((0, -2))
        for at, row in candidates:
            below = range(fixed.stop if fixed else max(row + 1, 0), rows.stop)
            labelled = [r for r in below if read(sheet.row(r)[at]) is not None]
            numbers = sum(is_number(sheet.row(r)[at]) for r in below)
            has_rates = any(
                is_number(cell) for r in labelled for i, cell in enumerate(sheet.row(r)) if i != at
            )
            if has_rates and 2 * len(labelled) > numbers:
                return at, row, labelled[0]
        return None

    def _layout(self, sheet: Sheet, rows: range, first: int, years_down: bool) -> RateLayout | None:
        """What each column holds, given the rows of headings and the `first` column of labels."""
        across = [row for row in rows if any(map(text_of, sheet.row(row)[1:]))]
        stacks = tiers(sheet, across) if across else [[] for _ in sheet.columns]
        stacks[0] = [*filter(None, (text_of(sheet.row(row)[0]) for row in rows))]
        header = Header(sheet, [" ".join(texts) for texts in stacks], rows)
        headings, labels, age_tiers = [], {}, stacks[first]
        for at, texts in enumerate(stacks):
            own = [text_of(sheet.row(row)[at]) for row in rows]
            has_ages = not years_down and any(map(self._names_ages, own))
            if at == first or (has_ages and _mostly_ages(header.sample(at))):
                labels[at], age_tiers = calendar_year if years_down else age_or_band, texts
                text = " ".join([*dropwhile(lambda t: not self._names_ages(t), texts)] or texts)
                headings.append(Heading(text, "year" if years_down else "age"))
                continue
            # The word for ages may have spread over this column, but a table's name in the corner
            # has not, and should.
            spread = {*filter(self._names_ages, age_tiers)} - {*own}
            texts[:] = [text for text in texts if text not in spread]
            if at == 1 and len(texts) == 1 and len(age_tiers) > 1:
                texts[:0] = [text for text in age_tiers if text not in spread]
            role = self._role(header, at, stacks) if texts or not across else None
            # The columns of one table share its name as their heading, whatever their years.
            name = texts[:-1] if years_down else label_in(texts)[2]
            whole = role in KEYS or _BRACKETED.search("".join(texts[-1:]))
            headings.append(Heading(" ".join(texts if whole else name), role))
        figures = self._tables(header, headings, stacks)
        if years_down:
            figures = [at for at in figures if single_age("".join(stacks[at][-1:])) >= 0]
            if len(figures) < 2:
                return None
        elif not figures:
            raise self._other_figures(header, {heading.role for heading in headings})
        # A heading that is in doubt is only a name, and no word for the figures.
        for at in figures:
            headings[at] = Heading(
                headings[at].text, self._wanted, doubt=headings[at].role == "value"
            )
        width = max((at + 1 for at, texts in enumerate(stacks) if texts), default=len(stacks))
        del headings[max(width - 1, *labels, *figures) + 1 :]
        return RateLayout(header, headings, figures, labels, len(labels) > 1, stacks, years_down)

    def _other_figures(self, header: Header, roles: set[str | None]) -> MortcoreError:
        """The refusal of a sheet whose figures are all known to be something else."""
        remedy: str = READ_AS_SCALE if "improvement" in roles else _IF_CENTRAL
        if self._wanted == "survivors":
            remedy = Remedy("Leave out {survivors}.", survivors=...)
        elif roles & {"q", "survivors"}:
            remedy = READ_AS_TABLE
        text = f"has no column of {self._wanted} (its headings are {listing(header.cells)})."
        return MortcoreError(f"{header.sheet.name} {text}", remedy)

    def _role_named(self, texts: list[str]) -> str | None:
        """The role that the user has given to a heading, or to one of its tiers."""
        spellings = (*texts, " ".join(texts), " ".join(label_in(texts)[2]))
        role = next(filter(None, (self._named.get(text.casefold()) for text in spellings)), None)
        return self._wanted if role in ("q", "value") else role

    def _role(self, header: Header, at: int, stacks: list[list[str]]) -> str | None:
        """A column's role by its lowest telling heading. Figures with none are a "value"."""
        if role := self._role_named(texts := stacks[at]):
            return role
        parts = [part for text in texts[::-1] for part in (text, *_BRACKETED.findall(text))]
        if any(each[-1:] in (["f"], ["F"]) for each in stacks):  # Then M stands for males.
            parts = [part for part in parts if part.lower() != "m"]
        roles = [self.heading(part).role for part in parts]
        cells, filled = _cells(header, at)
        if any(map(is_number, cells)):
            if known := [role for role in roles if role in _FIGURES]:
                return known[0]
            if not all(text_of(cell).isdecimal() for cell in cells if is_number(cell)):
                return "value"
        if roles and roles[0] in KEYS:
            return roles[0]
        # Words that repeat down the whole sheet tell its tables apart, or give their unit.
        repeated = len(cells) <= filled / 2 and 2 * filled > len(header.sheet) - header.first_row
        return "value" if any(map(is_number, cells)) else "key" if repeated else None

    def _tables(
        self, header: Header, headings: list[Heading], stacks: list[list[str]]
    ) -> list[int]:
        """The columns that may hold what is wanted."""
        roles, wanted = [heading.role for heading in headings], self._wanted
        if not {"q", "value", wanted}.isdisjoint(self._named.values()):
            return [at for at, texts in enumerate(stacks) if self._role_named(texts) == wanted]
        if wanted == "q" and {"q", "value"}.isdisjoint(roles):
            wanted = "survivors"  # They are refused later, with the option that reads them.

        def is_rival(at: int) -> bool:
            """Beside a column that is headed q, counts and crude rates are no second table."""
            large = any(abs(number_in(cell, ".") or 0) > 1 for cell in _cells(header, at)[0])
            return bool(label_in(stacks[at])[0]) or not (large or _ASIDES.search(headings[at].text))

        return [
            at
            for at, role in enumerate(roles)
            if role == wanted or (role == "value" and (wanted not in roles or is_rival(at)))
        ]

    def _understood(self, heading: Heading, tiers: Sequence[str] = ()) -> Heading:
        """A table's name is free, but for words in brackets and any period other than a year."""
        read = super()._understood(heading, tiers)
        if heading.role == self._wanted and (heading.doubt or self._chosen):
            doubtful = words_of(" ".join(_BRACKETED.findall(heading.text)))
            unknown = [w for w in read.unknown if w in doubtful or phrases_in(w, PERIODS)]
            return read._replace(unknown=tuple(unknown))
        return read


def _cells(header: Header, at: int) -> tuple[list[Any], int]:
    """The different cells below a heading, and how many rows have one."""
    column = header.sheet.columns[at]
    rows = header.first_row + np.flatnonzero(column.filled[header.first_row :])
    return column.distinct(rows)[0], len(rows)


def _mostly_ages(cells: list[Any]) -> bool:
    return 2 * sum(age_or_band(cell) is not None for cell in cells) > len(cells)
