"""What a reader declares of its table, and the one matcher that reads headings by it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

from mortcore._checks import one_of
from mortcore.data.labels import SEX_WORDS, plain, sex_named_in, text_of, words_of
from mortcore.data.sheet.cells import Sheet
from mortcore.data.sheet.header import Header, has_letters, listing
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.units import Unit, unit_in, without_units
from mortcore.data.sheet.vocabulary import Role, phrases_in
from mortcore.errors import MortcoreError

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_DESTATIS_CODE = re.compile(r"^[A-Z\d]{6}__")
_FOOTNOTE_MARK = re.compile(r"[(\[](?:(?:see )?notes? [\d, ]+|\d|[a-eprx])[)\]]")
_LONGEST_HEADING = 200
_LETTER_H, _LETTER_M = (re.compile(rf"(?<![^\W_]){letter}(?![^\W_])") for letter in "hm")


class Heading(NamedTuple):
    """What a column's heading says."""

    text: str = ""
    role: str | None = None
    sex: str | None = None
    doubt: int = 0
    """0 for a usual name. Of two columns with one role, the less doubtful is meant."""
    unit: Unit | None = None
    qualifiers: tuple[str, ...] = ()
    """The meanings of those of its role's qualifiers that it has."""
    unknown: tuple[str, ...] = ()
    """Its words that were not understood. `Table` fills in this and the two fields above."""


@dataclass(frozen=True)
class Layout:
    """Where a table's headings are, and what its columns hold."""

    header: Header
    headings: list[Heading]
    figures: list[int]
    """The columns of numbers that are read."""
    labels: Mapping[int, Callable[[Any], object]] = field(default_factory=dict)
    """In a grid, the columns that label a row of data, each with a function that gives None for
    any other cell. A list of people has none, and there every row is data unless it is clearly not.
    """
    side_by_side: bool = False
    """Whether the labels are those of separate tables, so that any one makes a row data."""


class Form:
    """A kind of table: the roles of its columns, and how its headings are found.

    Of each tuple in `required`, one role must be there. `fillers` is a pattern for words that may
    stand in any heading and change nothing, and `missing` lists further marks of a missing value.
    With `by_sex`, a heading may name the sex of its figures. Without `ragged`, a line of text that
    ends before its last figure is refused as cut short.
    """

    def __init__(
        self,
        roles: Mapping[str, Role],
        required: Sequence[tuple[str, ...]] = (),
        *,
        fillers: str = "",
        missing: Iterable[str] = (),
        by_sex: bool = False,
        ragged: bool = True,
    ) -> None:
        self.roles, self.required, self.missing = roles, required, tuple(missing)
        self.by_sex, self.ragged = by_sex, ragged
        self._fillers = re.compile(rf"\b(?:{fillers or 'the'}|of|the|in)\b")
        names = [(name, role, 0) for role in roles for name in roles[role].names.split()]
        likely = [(name, role) for role in roles for name in roles[role].likely.split()]
        names += [(name, role, doubt) for doubt, (name, role) in enumerate(likely, 2)]
        self._words = {name: (role, doubt) for name, role, doubt in reversed(names)}
        self._patterns = [(re.compile(n), (role, d)) for n, role, d in names if not n.isalnum()]
        self.understood = lru_cache(maxsize=256)(self._understood)
        self._match = lru_cache(maxsize=4096)(self._match_anew)

    def find(self, headers: Iterable[Header], options: SheetOptions) -> Layout | None:
        """The layout under the first of `headers` that names the required columns.

        None means that this is no such table. An error means that it is one, but has a fault.
        """
        partial = None
        for header in headers:
            headings = self.headings(header.cells, options.columns)
            found = {heading.role for heading in headings} - {None}
            lacking = [roles for roles in self.required if found.isdisjoint(roles)]
            if len(found) >= min(2, len(self.required) or 2) and not lacking:
                kinds = [self.roles[h.role].kind if h.role else None for h in headings]
                figures = [at for at, kind in enumerate(kinds) if kind == "number"]
                return Layout(header, headings, figures)
            if len(found) > 1:
                partial = partial or self.lacks(header, lacking[0], options)
        if partial:
            raise partial
        return None

    def not_found(self, sheet: Sheet, options: SheetOptions) -> MortcoreError:
        """The refusal of a sheet in which `find` found nothing."""
        top = Header.at(sheet, -bool(sheet.names)) if len(sheet) else Header(sheet, [], range(0))
        found = {heading.role for heading in self.headings(top.cells, options.columns)}
        lacking = (roles for roles in self.required if found.isdisjoint(roles))
        return self.lacks(top, next(lacking, tuple(self.roles)), options)

    def lacks(self, header: Header, roles: Sequence[str], options: SheetOptions) -> MortcoreError:
        """The refusal of headings among which none has one of `roles`."""
        return MortcoreError(
            f"{header.sheet.name} has no column for {' or '.join(roles)} (its headings are "
            f"{listing(header.cells) or 'empty'}).",
            options.remedy(
                "Add one, name it with {columns}, or find the headings with {heading_rows}.",
                columns={roles[0]: "heading"},
                heading_rows=...,
            ),
        )

    def heading(self, cell: object) -> Heading:
        """Read one heading by itself: "Male deaths", "PopFemale", "Pension (£k, monthly)"."""
        text = text_of(cell)
        readable = has_letters(cell) and len(text) < _LONGEST_HEADING
        return self._match(text) if readable else Heading(text)

    def headings(self, cells: Sequence[Any], columns: Mapping[str, str] | None) -> list[Heading]:
        """Read a table's headings. One that `columns` names, or else the surest, wins a role."""
        for key in columns or ():
            one_of("A key of columns", key, self.roles)
        chosen = {text_of(name).casefold(): role for role, name in (columns or {}).items()}
        read = [*map(self.heading, _with_spanish_sexes(cells, chosen) if self.by_sex else cells)]
        taken = {chosen[h.text.casefold()] for h in read if h.text.casefold() in chosen}
        least = {(h.role, h.sex): h.doubt for h in sorted(read, key=lambda h: -h.doubt)}
        sure = {heading.role for heading in read if not heading.doubt}
        for at, (text, role, sex, doubt, *_) in enumerate(read):
            if text.casefold() in chosen:
                read[at] = Heading(text, chosen[text.casefold()], sex)
            elif role in taken or (doubt and (role in sure or doubt > least[role, sex])):
                read[at] = Heading(text)
        return read

    def names_label(self, text: str) -> bool | None:
        """True if a heading names a label such as the age, False if a quantity, and else None."""
        role = self.heading(text).role
        return self.roles[role].label if role else None

    def _understood(self, heading: Heading, tiers: Sequence[str] = ()) -> Heading:
        """A heading with its unit, its qualifiers and its unknown words.

        `tiers` are the cells just above and below it that were not joined to it.
        """
        if heading.role is None or heading.role not in self.roles or heading.unknown:
            return heading
        role = self.roles[heading.role]
        others = [text for text in tiers if not self.names_label(text)]
        whole = " ; ".join([heading.text, *others])
        unit = unit_in(whole) if role.unit else None
        text = _parted(whole)
        # On money, "(p)" is no mark of a footnote: it may well mean pence.
        if not ("currency" in role.qualifiers and "(p)" in text):
            text = _FOOTNOTE_MARK.sub(" ", text)
        text = without_units(text.replace(unit.words, " ")) if unit else text
        words = self._without_names(_without(role, text), heading.role)
        words = self._without_names(self._fillers.sub(" ", " ".join(words)), heading.role)
        sexes = {heading.sex, *(map(sex_named_in, others) if self.by_sex else ())} - {None}
        unknown = [word for word in words if SEX_WORDS.get(word) not in sexes]
        if not others and self._look_up(words_of(heading.text)):
            unknown = []
        qualifiers = tuple(phrases_in(_parted(whole), role.qualifiers))
        return heading._replace(unit=unit, qualifiers=qualifiers, unknown=tuple(unknown))

    def _without_names(self, text: str, role: str) -> list[str]:
        """The words of a text, less every run of them that is a name of `role`."""
        words = words_of(text)[:30]
        for start, stop in sorted(
            combinations(range(len(words) + 1), 2), key=lambda r: r[0] - r[1]
        ):
            named = all(run := words[start:stop]) and self._name("".join(run))[0]
            if named and role in (named, "value"):  # A bare "value" may be any quantity.
                words[start:stop] = [""] * len(run)
        return [word for word in words if word]

    def _match_anew(self, text: str) -> Heading:
        """Look a heading up with less and less of it: brackets, units, qualifiers, then fillers."""
        bare = _BRACKETS.sub("", _DESTATIS_CODE.sub("", text))
        for words in (words_of(text), words_of(bare)):
            if found := self._look_up(words):
                return found._replace(text=text)
        bare = without_units(_parted(bare))
        found = self._look_up(words_of(bare))
        for name, role in () if found else self.roles.items():
            if role.qualifiers and (rest := _without(role, bare)) != bare:
                qualified = self._look_up(words_of(rest))
                found = found or (qualified if qualified and qualified.role == name else None)
        if not found and len(words_of(bare)) > 1:
            found = self._look_up(words_of(re.sub(r"\w*\d\w*", "", self._fillers.sub("", bare))))
            found = None if found is None or self.roles[str(found.role)].label else found
        return found._replace(text=text, doubt=found.doubt or 1) if found else Heading(text)

    def _look_up(self, words: list[str]) -> Heading | None:
        """The role that all these words name, perhaps with a sex as the first or the last."""
        role, doubt = self._name(whole := "".join(words))
        if role:
            return Heading("", role, None, doubt)
        if self.by_sex and whole in SEX_WORDS:
            return Heading("", "value", SEX_WORDS[whole])
        for word, rest in ((words[:1], words[1:]), (words[-1:], words[:-1])) if self.by_sex else ():
            sex, (role, doubt) = SEX_WORDS.get("".join(word)), self._name("".join(rest))
            if sex and role and not self.roles[role].label:
                return Heading("", role, sex, doubt)
        return None

    def _name(self, name: str) -> tuple[str | None, int]:
        matches = (meaning for pattern, meaning in self._patterns if pattern.fullmatch(name))
        return self._words.get(name) or next(matches, (None, 0))


def _parted(text: str) -> str:
    """Plain text in which "PopMale" and "pop_male" are parted into words."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", _DESTATIS_CODE.sub("", text)))


def _without(role: Role, text: str) -> str:
    """A text less the role's qualifiers. The later go first, since "year" is in "year end"."""
    for words in reversed([*role.qualifiers.values()]):
        text = re.sub(rf"\b(?:{words})\b", " ", text)
    return text


def _with_spanish_sexes(cells: Sequence[Any], named: Mapping[str, str]) -> Sequence[Any]:
    """Spell out H and M where two headings differ by them alone, since M then means women."""
    texts = [cell.casefold() if isinstance(cell, str) else "" for cell in cells]
    men = [text for text in texts if _LETTER_H.search(text)]
    if not any(_LETTER_H.sub("m", text) in texts for text in men):
        return cells
    spelt = (_LETTER_M.sub("mujeres", _LETTER_H.sub("hombres", text)) for text in texts)
    return [
        cell if text == new or text in named else new
        for cell, text, new in zip(cells, texts, spelt, strict=True)
    ]
