"""The columns and words of a sheet of rates, and how its headings are found."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from typing import Any

from mortcore.actuarial.tables.rates import FIRST_YEAR
from mortcore.data.labels import OLDEST_AGE, SEX_WORDS, age_of, plain, text_of, words_of, year_of
from mortcore.data.sheet.cells import HEAD_ROWS, Sheet
from mortcore.data.sheet.form import Form, Heading, Layout
from mortcore.data.sheet.header import Header, has_letters, tiers
from mortcore.data.sheet.numbers import is_number
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.vocabulary import AGE_DEFINITIONS, PERIODS, ROLES, Role, phrases_in
from mortcore.errors import MortcoreError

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

_SINCE = r"(?:dur(?:ation)?s?|select|(?:policy[ _]?)?year)"
_DURATION = re.compile(rf"{_SINCE}?[ _.]*(\d\d?)|q? ?_?\[x(?: ?- ?\d+)?\](?: ?\+ ?(\d+))?")
_ULTIMATE = re.compile(rf"\bult(imate)?\b\.?|^{_SINCE}?[ _]*\d\d? ?\+$|^q ?_?\(?x ?\+ ?\d+\)?$")
_AGE_WORDS = {"age", "ages", "alter", "leeftijd", "edad", "eta", "alder", "idade"}
_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")
_MOST_TIERS = 6

_ROLES = {
    "age": ROLES["age"].also("y", **AGE_DEFINITIONS, **SELECT_ROWS, cohort=BY_BIRTH),
    **{key: ROLES[key] for key in ("year", "cohort", "sex", "population", "value")},
    "duration": Role("dur(?:ation)?s? select policyyear", label=True),
    "q": replace(ROLES["q"].also("q[xy]t? sterfterisico quotientdemortalite"), likely=""),
    "improvement": Role("(?:mortality)?improvements?(?:rates?)? scale", unit=True),
    "survivors": Role("l[xy] survivors survivants overlevenden uberlebende"),
    "central rate": Role(r"n?m[xy]? mu[xy]? μx? central\w*rates? force\w*"),
    "life table": Role(
        r"n?[adept][xy] nl[xy] p \w*(?:expecta(?:ncy|tion)|erwartung|verwachting|survival)\w* "
        r"\w*(?:marginoferror|standarderror|(?:lower|upper)\d*(?:ci|limit|bound))\w* "
        r"uberlebenswahrscheinlichkeit (?:numberof)?deaths exposures? exposedtorisk personyears"
    ),
}
_ROLES["q"] = _ROLES["q"].also(ROLES["q"].likely, yearly=PERIODS["yearly"], cohort=BY_BIRTH)
_FIGURES = ("q", "improvement", "survivors", "central rate", "life table")
_FILLERS = "|".join(
    [
        *SEX_WORDS,
        r"exacte?|at|mortality|rates?|ult(?:imate)?|select|dur(?:ation)?s?|calendar|years?|[xyt]",
        r"\d{1,2}|(?:1[89]|2[01])\d\d",
    ]
)
_IF_ONLY = {
    "q": "It has a column of q, which are no improvements. Use read_mortality_table",
    "improvement": "It has a column of improvements. Use read_improvement_scale",
    "survivors": "It has survivors, l(x), and no q. Give them to read_mortality_table",
}
_NO_Q = (
    "It has no column headed q. Turn any central rates into q = 1 − exp(−m); deaths and exposures "
    "are for read_table"
)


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

    def __init__(self, wanted: str, *, chosen: bool) -> None:
        super().__init__(_ROLES, fillers=_FILLERS, by_sex=True)
        self.wanted, self._chosen = wanted, chosen

    def find(self, headers: Iterable[Header], options: SheetOptions) -> RateLayout | None:
        """The headings are the rows just above the first age, or the first year down the side."""
        if not (offered := [*islice(headers, 2)]):
            return None
        sheet, fixed = offered[0].sheet, offered[0].rows if len(offered) == 1 else None
        self.headings([], options.columns)  # This checks the user's roles.
        named = {text_of(text).casefold(): role for role, text in (options.columns or {}).items()}
        for years_down in (False, True) if options.years_down is None else [options.years_down]:
            found = self._first_label(sheet, fixed, named, years_down)
            if found and (not fixed or found[1] in fixed or options.heading_lines):
                rows = fixed or _heading_rows(sheet, *found[1:])
                if layout := self._layout(sheet, rows, found[0], named, years_down):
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

    def _names_ages(self, cell: object, named: dict[str, str]) -> bool:
        if "age" in named.values():
            return named.get(text_of(cell).casefold()) == "age"
        words = words_of(cell) if has_letters(cell) else []
        mentions = len(words) < 8 and not _AGE_WORDS.isdisjoint(words)
        return mentions or self.heading(cell)[1:3] == ("age", None)

    def _first_label(
        self, sheet: Sheet, fixed: range | None, named: dict[str, str], years_down: bool
    ) -> tuple[int, int, int] | None:
        """The column of labels, the row that names it, and the row of its first label.

        Without a name it is the first column. The rows of headings may be `fixed` already.
        """
        start = fixed.start if fixed else -bool(sheet.names)
        read = _calendar_year if years_down else age_or_band
        rows = range(start, min(len(sheet), start + HEAD_ROWS))
        candidates = [
            (at, row)
            for row in fixed or rows
            for at, cell in enumerate(sheet.row(row))
            if has_letters(cell)
            and (self.names_label(cell) if years_down else self._names_ages(cell, named))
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

    def _layout(
        self, sheet: Sheet, rows: range, first: int, named: dict[str, str], years_down: bool
    ) -> RateLayout | None:
        """What each column holds, given the rows of headings and the `first` column of labels."""
        across = [row for row in rows if any(map(text_of, sheet.row(row)[1:]))]
        stacks = tiers(sheet, across) if across else [[] for _ in sheet.columns]
        stacks[0] = [*filter(None, (text_of(sheet.row(row)[0]) for row in rows))]
        header = Header(sheet, [" ".join(texts) for texts in stacks], rows)
        headings: list[Heading] = []
        beside = stacks[first]
        role: str | None
        for at, texts in enumerate(stacks):
            sample = header.sample(at)
            own = [text_of(sheet.row(row)[at]) for row in rows]
            if at == first or (not years_down and self._lists_ages(own, sample, named)):
                role, beside = "age", texts
                if years_down:
                    role = "cohort" if re.search(BY_BIRTH, plain(header.cells[at])) else "year"
                own = [*dropwhile(lambda text: not self._names_ages(text, named), texts)] or texts
                headings.append(Heading(" ".join(own[-years_down:]), role))
                continue
            # The name of a table may stand above its ages, and the word for ages may span it.
            above = [text for text in beside if not self._names_ages(text, named)]
            texts[:] = [text for text in texts if text not in beside or text in (*own, *above)]
            texts[:0] = above if at == 1 and len(texts) == 1 and len(beside) > 1 else []
            role = self._role(texts, sample, named, stacks) if texts or not across else None
            name = " ".join(texts[:-1] if years_down else label_in(texts)[2])
            whole = role in KEYS or _BRACKETED.search("".join(texts[-1:]))
            headings.append(Heading(" ".join(texts) if whole else name, role))
        labels = {
            at: _calendar_year if years_down else age_or_band
            for at, heading in enumerate(headings)
            if at == first or heading.role == "age"
        }
        figures = self._figures(header, headings, stacks, named, years_down)
        if years_down and len(figures) < 2:
            return None
        width = max((at + 1 for at, texts in enumerate(stacks) if texts), default=len(stacks))
        headings = headings[: max(width, first + 1)]
        return RateLayout(header, headings, figures, labels, len(labels) > 1, stacks, years_down)

    def _lists_ages(self, texts: list[str], sample: list[Any], named: dict[str, str]) -> bool:
        worded = any(self._names_ages(text, named) for text in texts)
        return worded and 2 * sum(age_or_band(cell) is not None for cell in sample) > len(sample)

    def _role(
        self, texts: list[str], sample: list[Any], named: dict[str, str], stacks: list[list[str]]
    ) -> str | None:
        """A column's role by its lowest telling heading. Figures with none are a "value"."""
        spellings = (*texts, " ".join(texts), " ".join(label_in(texts)[2]))
        if chosen := [named[text.casefold()] for text in spellings if text.casefold() in named]:
            return self.wanted if chosen[0] in ("q", "value") else chosen[0]
        parts = [part for text in texts[::-1] for part in (text, *_BRACKETED.findall(text))]
        if any(each[-1:] in (["f"], ["F"]) for each in stacks):  # Then M stands for males.
            parts = [part for part in parts if part.lower() != "m"]
        roles = [self.heading(part).role for part in parts]
        if roles and roles[0] in KEYS and label_in(texts[-1:])[0] is None:
            repeats = len({*sample}) < len(sample) or roles[0] in ("year", "cohort")
            if repeats or all(re.fullmatch(r"\d+|.*[^\d.,%].*", text_of(c)) for c in sample):
                return roles[0]
        if any(map(is_number, sample)):
            is_age = texts and self._names_ages(texts[-1], {}) and "q" not in roles
            known = "life table" if is_age and len(words_of(texts[-1])) > 1 else "value"
            return next((role for role in roles if role in _FIGURES), known)
        return "key" if 1 < len({*sample}) < len(sample) / 2 else None

    def _figures(
        self,
        header: Header,
        headings: list[Heading],
        stacks: list[list[str]],
        named: dict[str, str],
        years_down: bool,
    ) -> list[int]:
        """The columns that may be tables of what is wanted, whose `headings` are made to say so."""
        roles = [heading.role for heading in headings]
        wanted = self.wanted if self.wanted in roles or "value" in roles else None
        if wanted is None and self.wanted == "q" and "survivors" in roles:
            wanted = "survivors"  # They are refused later, with the option that reads them.
        only_named = not {*named.values()}.isdisjoint(("q", "value", self.wanted))
        figures = []
        for at, role in enumerate(roles):
            is_table = role == wanted
            if role == "value" and self.wanted in roles and not label_in(stacks[at])[0]:
                # Beside a column that is headed q, counts of lives or years are no rival to it.
                is_table = not any(
                    re.match(r"[1-9]\d|[2-9]", text_of(c)) for c in header.sample(at)
                )
            elif role == "value":
                is_table = True
            if only_named:
                own = {
                    text.casefold() for text in (*stacks[at], header.cells[at], headings[at].text)
                }
                is_table = role == wanted and not own.isdisjoint(named)
            if role and is_table and (not years_down or single_age("".join(stacks[at][-1:])) >= 0):
                headings[at] = headings[at]._replace(role=self.wanted, doubt=role == "value")
                figures.append(at)
        if not (figures or years_down):
            problem = next((_IF_ONLY[role] for role in _IF_ONLY if role in roles), _NO_Q)
            raise MortcoreError(f"{header.sheet.name}: {problem}.")
        return figures

    def _understood(self, heading: Heading, tiers: Sequence[str] = ()) -> Heading:
        """A table's name is free, but for words in brackets and any period other than a year."""
        read = super()._understood(heading, tiers)
        if heading.role == self.wanted and (heading.doubt or self._chosen):
            doubtful = words_of(" ".join(_BRACKETED.findall(heading.text)))
            unknown = [w for w in read.unknown if w in doubtful or phrases_in(w, PERIODS)]
            return read._replace(unknown=tuple(unknown))
        return read


def _heading_rows(sheet: Sheet, named: int, first: int) -> range:
    """The rows of headings, given the row in which the labels are `named` and their `first`."""
    top = -bool(sheet.names)

    def has_rates(row: int) -> bool:
        texts = [text_of(cell) for cell in sheet.row(row) if is_number(cell)]
        return any(single_age(text) < 0 and _calendar_year(text) is None for text in texts)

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
        if year := _calendar_year(re.sub(r"^(born|qx?)[ _]?| ?\+$", "", text)):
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


def _calendar_year(cell: object) -> int | None:
    year = year_of(cell)
    return year if year and FIRST_YEAR <= year < 3 * FIRST_YEAR else None
