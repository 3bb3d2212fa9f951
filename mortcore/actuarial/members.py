"""Reads and checks the members of a book."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import counted, one_of
from mortcore._files import PathLike
from mortcore._notes import warn
from mortcore.actuarial.contracts import MULTIPLIERS, Lives, Terms
from mortcore.actuarial.dates import is_blank, read_dates
from mortcore.actuarial.member_headings import columns_in_words, find_columns, has_member_header
from mortcore.actuarial.membership import Members, refuse_rows
from mortcore.actuarial.terms import OLDEST_LIFE
from mortcore.data.labels import is_total, sex_named_in, sex_of, text_of, words_of
from mortcore.data.tabular.formats import load_sheet
from mortcore.data.tabular.numbers import Numbers, is_number
from mortcore.data.tabular.units import unit_in
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

_MONEY = ("amount", "lump_sum", "death_benefit")
_RISES = ("escalation", "revaluation")
# The columns that may be left out: what an empty cell means, and the least and the most allowed.
_OPTIONAL = {
    "guarantee": (0.0, 0, OLDEST_LIFE),
    "term": (np.inf, 0.001, OLDEST_LIFE),
    "lump_sum": (0.0, 0, 1e300),
    "death_benefit": (0.0, 0, 1e300),
    "multiplier": (1.0, *MULTIPLIERS),
    "duration": (np.inf, 0, OLDEST_LIFE),
}
_LARGEST = {"escalation": 0.2, "revaluation": 0.2, "spouse_share": 1.0, "married": 1.0}
_NUMBERS = ("age", "amount", "retirement_age", "spouse_age", *_OPTIONAL, *_LARGEST)
_YOUNGEST_SPOUSE = 14
# The years from now that a date can lie within, which tell the century of a year of two digits.
_DATES = {
    "date_of_birth": (-105, -14),
    "spouse_date_of_birth": (-105, -14),
    "retirement_date": (-45, 55),
    "date_of_death": (-95, 5),
}
_OPPOSITE = {"female": "male", "male": "female"}
_STATUSES = {
    "pensioner": "pensioners?|retired|retirees?|annuitants?|inpayment",
    "dependant": "depend[ae]nts?|widow(?:er)?s?|spouses?|survivors?|beneficiary|child",
    "deferred": "deferreds?(?:member|pensioner)?|preserved|(?:terminated)?vested",
    "dead": "dead|died|deceased|death",
}
_PENSIONER, _DEPENDANT, _DEFERRED, _DEAD = range(len(_STATUSES))


def read_members(
    table: pd.DataFrame | PathLike,
    keys: Sequence[str] | None,
    now: float | None,
    indices: Sequence[str],
    groups: Sequence[str],
    **options: Any,
) -> Members:
    """Read and check a table of members.

    `keys` name the bases, or are `None` if one serves everyone. `now` is the valuation date in
    years, if there is one. A rise may be one of `indices`. `groups` are headings that the results
    are grouped by, and so are not warned of as unused.
    """
    return _Reader(table, groups, **options).members(keys, now, indices)


class _Reader:
    def __init__(
        self,
        table: pd.DataFrame | PathLike,
        groups: Sequence[str],
        columns: Mapping[str, str] | None,
        sheet: str | None,
        decimal: str | None,
        day_first: bool | None,
        encoding: str | None,
    ) -> None:
        import pandas as pd

        if decimal is not None:
            one_of("decimal", decimal, (".", ","))
        named = self._named = columns or {}
        self._sheet = load_sheet(table, lambda s: has_member_header(s, named), sheet, encoding)
        self._groups, self._decimal, self._day_first = groups, decimal, day_first
        self._frame_index = table.index if isinstance(table, pd.DataFrame) else None

    def members(
        self, keys: Sequence[str] | None, now: float | None, indices: Sequence[str]
    ) -> Members:
        import pandas as pd

        self._header, self._at, first = find_columns(self._sheet, self._named, keys is not None)
        in_words = columns_in_words(self._sheet.name, self._header, self._at, self._groups)
        self._rows = np.arange(first, self._end(first))
        if not len(self._rows):
            raise MortcoreError(f"{self._sheet.name} has no members under its headings. Add some.")
        numeric = [self._at[role] for role in _NUMBERS if role in self._at]
        self._numbers = Numbers(self._sheet, numeric, self._rows, self._decimal, missing=["-"])
        index, years_since = self._index(), self._years_since(now, self._day_first)
        status = self._statuses(years_since)
        if (dead := status == _DEAD).any():
            self._leave_out(dead, status)
            index, status = index[~dead], status[~dead]
            years_since = {role: years[~dead] for role, years in years_since.items()}

        amounts = self._read("amount")
        self.refuse(np.isnan(amounts), "the amount is missing. Give the yearly pension.")
        message = "the amount is {:g}. Give the yearly pension, of zero or more."
        self.refuse((amounts < 0) | np.isinf(amounts), message, amounts)
        self.ages = ages = self._ages(years_since)
        retirement = self._retirement(years_since, status)
        self.shares = self._shares()
        ages[1][self.shares == 0] = np.nan
        bases = self._bases(keys)
        given = {role: self._optional(role) for role in _OPTIONAL if role in self._at}
        given |= self._rises("escalation", indices)
        given |= self._rises("revaluation", indices) if "revaluation" in self._at else {}
        given |= {"married": self._married()} if "married" in self._at else {}
        retired = np.isin(status, [_PENSIONER, _DEPENDANT]) if "status" in self._at else False
        self._check_terms(given, retired | ~(retirement >= ages[0]) & (status != _DEFERRED))

        def named(places: NDArray[Any], names: Any) -> Any:
            return pd.Categorical.from_codes(places, pd.Index(list(names)))

        understood = {
            "sex": named(bases[0], keys or ["all"]),
            "age": ages[0],
            "amount": amounts,
            "retirement_age": retirement,
            "escalation": given["escalation"],
            "spouse_sex": named(bases[1], keys or ["all"]),
            "spouse_age": ages[1],
            "spouse_share": self.shares,
        }
        for role, values in given.items():
            blank = np.where(np.isinf(values), np.nan, values)
            understood[role] = named(values, indices) if role.endswith("index") else blank
        if "status" in self._at:
            understood["status"] = named(status, list(_STATUSES)[:_DEAD])
        if "id" in self._at and index.name != "id":
            understood["id"] = self.column(text_of(self._header[self._at["id"]]))
        table = pd.DataFrame(understood, index, copy=False)
        own = {role: given.pop(role) for role in ("duration", "multiplier") if role in given}
        deferrals = np.where(retired, 0, np.fmax(retirement - ages[0], 0))
        return Members(
            Lives(bases[0], ages[0], **own),
            Lives(bases[1], ages[1]),
            Terms(amounts, deferrals, spouse_share=self.shares, **given),
            self._persons(table),
            table,
            in_words,
            int(dead.sum()),
            self._where,
            self.column,
        )

    def refuse(self, wrong: BoolArray, message: str, values: Any = None, remedy: str = "") -> None:
        refuse_rows(self._where, wrong, message, values, remedy)

    def _warn(self, code: str, rows: BoolArray, finding: str, remedy: str) -> None:
        if rows.any():
            text = f"{self._where(int(rows.argmax()))} {finding} ({counted(rows.sum(), 'row')})."
            warn(Note(code, text, remedy))

    def column(self, heading: str) -> Any:
        """Each row's text under a heading."""
        headings = [text_of(cell) for cell in self._header]
        if (at := _only_place([each.casefold() for each in headings], heading.casefold())) < 0:
            raise MortcoreError(
                f"{self._sheet.name} has no one column {heading!r}.",
                f"Choose from {', '.join(map(repr, filter(None, headings)))}.",
            )
        cells, places = self._sheet.columns[at].distinct(self._rows)
        return np.array([None if is_blank(cell) else text_of(cell) for cell in cells])[places]

    def _matching(self, role: str, patterns: Iterable[str]) -> NDArray[np.int16]:
        """The first of `patterns` that each cell's words match; -1 if it is empty, -2 if none."""
        cells, places = self._sheet.columns[self._at[role]].distinct(self._rows)
        found = [-1 if is_blank(cell) else -2 for cell in cells]
        for number, pattern in enumerate(patterns):
            for place, cell in enumerate(cells):
                if found[place] == -2 and re.fullmatch(pattern, "".join(words_of(text_of(cell)))):
                    found[place] = number
        return np.array(found, np.int16)[places]

    def _statuses(self, years_since: Mapping[str, FloatArray]) -> NDArray[np.int16]:
        """Each row's position among the statuses on the valuation date, or -1 if it has none."""
        status = np.full(len(self._rows), -1, np.int16)
        if "status" in self._at:
            status = self._matching("status", _STATUSES.values())
            finding = "has a status that is not known, and is valued as alive, by retirement age"
            self._warn("unknown-status", status == -2, finding, f"Write {', '.join(_STATUSES)}.")
        if (since := years_since.get("date_of_death")) is not None:
            status[(since < 0) & (status == _DEAD)] = -1
            status[since >= 0] = _DEAD
        return np.maximum(status, -1)

    def _leave_out(self, dead: BoolArray, status: NDArray[np.int16]) -> None:
        if dead.all():
            raise MortcoreError(f"{self._sheet.name} has no living members. Add some.")
        if "id" in self._at:
            ids = self._ids()
            again = ids.isin(ids[dead]) & (ids != "") & ~dead & (status != _DEPENDANT)
            self.refuse(again, "another row of this id is dead. Mark all of a member's rows alike.")
        if "spouse_share" in self._at:
            survived = dead & (self._read("spouse_share") > 0)
            finding = "is dead, and is left out together with the spouse's pension"
            self._warn("spouse-of-dead", survived, finding, "Give a survivor a row as a dependant.")
        self._rows = self._rows[~dead]

    def _retirement(
        self, years_since: Mapping[str, FloatArray], status: NDArray[np.int16]
    ) -> FloatArray:
        retirement = self._read("retirement_age")
        if (since := years_since.get("retirement_date")) is not None:
            np.copyto(retirement, self.ages[0] - since, where=~np.isnan(since))
        self._refuse_age(retirement, "retirement age")
        message = "a deferred member has no retirement age or date. Give one."
        self.refuse((status == _DEFERRED) & np.isnan(retirement), message)
        return retirement

    def _optional(self, role: str) -> FloatArray:
        values, (empty, least, most) = self._read(role), _OPTIONAL[role]
        limits = "zero or more" if role in _MONEY else f"from {least:g} to {most:g}"
        message = f"the {role} is {{:g}}. Give a number {limits}, or leave it empty."
        self.refuse((values < least) | (values > most), message, values)
        return np.where(np.isnan(values), empty, values)

    def _check_terms(self, given: dict[str, Any], retired: BoolArray) -> None:
        """Refuse terms that contradict each other, and drop lump sums that have been paid."""
        if "guarantee" in given and "term" in given:
            longer = given["guarantee"] > given["term"]
            self.refuse(longer, "the guarantee is longer than the term. Correct one.")
        if "duration" in given:
            before_birth = np.isfinite(given["duration"]) & (given["duration"] > self.ages[0])
            self.refuse(before_birth, "the duration is over the age. Give years since selection.")
        if "lump_sum" in given:
            finding = "has retired, so the lump sum is taken as paid and is left out"
            remedy = "If it is still due, give the status deferred and a retirement age."
            self._warn("lump-sum-paid", retired & (given["lump_sum"] > 0), finding, remedy)
            given["lump_sum"][retired] = 0

    def _rises(self, role: str, indices: Sequence[str]) -> dict[str, Any]:
        """The rates of rise, and the position among `indices` of any that a row names."""
        if role not in self._at or self._is_numeric(role):
            return {role: np.nan_to_num(self._fraction(role), copy=False)}
        cells, places = self._sheet.columns[self._at[role]].distinct(self._rows)
        names, texts = [name.casefold() for name in indices], [*map(text_of, cells)]
        found = np.array([_only_place(names, text.casefold()) for text in texts])
        unknown = (found < 0) & [not (is_blank(cell) or is_number(cell)) for cell in cells]
        if unknown.any():
            name = texts[places[unknown[places].argmax()]][:40]
            remedy = Remedy(
                f"Correct it, or give the index's rises: indices={{{name!r}: [0.03, 0.025]}}.",
                f"Correct it, or give the index's rises: --index {shlex.quote(name)}=3%,2.5%.",
            )
            message = f"the {role} is {{!r:.40}}, which is not a number or a known index."
            self.refuse(unknown[places], message, np.array(texts, object)[places], remedy)
        rates = np.nan_to_num(self._fraction(role, found[places] < 0), copy=False)
        return {role: rates} | ({f"{role}_index": found[places]} if found.max() >= 0 else {})

    def _married(self) -> FloatArray:
        words = self._matching("married", ["no?|false|single", "y|yes|true|married"])
        chances = np.where(words >= 0, words, self._fraction("married", words < 0))
        return np.nan_to_num(chances, nan=1.0)

    def _is_numeric(self, role: str) -> bool:
        return isinstance(self._sheet.columns[self._at[role]].cells, np.ndarray)

    def _persons(self, table: pd.DataFrame) -> IntArray | None:
        """Rows that share an id are one person's tranches."""
        if "id" not in self._at or self._ids(as_text=False).is_unique:
            return None
        ids = self._ids()
        codes = np.where(ids == "", -1 - np.arange(len(ids)), ids.factorize()[0])
        _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
        first, sexes = firsts[places], table["sex"].cat.codes.to_numpy()
        self.refuse(
            (sexes != sexes[first]) | (np.abs(self.ages[0] - self.ages[0][first]) > 1e-9),
            "an earlier row of this id has another sex or age. Rows with one id are one person's "
            "tranches, so correct it, or give each person an id of their own.",
        )
        doubled = table.assign(person=first).duplicated().to_numpy()
        finding = "repeats an earlier row of its id exactly, and is valued again"
        self._warn("repeated-rows", doubled, finding, "Remove any that are doubled.")
        return np.unique(first, return_inverse=True)[1]

    def _where(self, member: int) -> str:
        row = int(self._rows[member])
        if "id" in self._at:
            name = text_of(self._sheet.columns[self._at["id"]][row])[:40]
            return f"{self._sheet.where(row)} (member {name})"
        if self._frame_index is None:
            return self._sheet.where(row)
        return f"{self._sheet.where(row)} (index {self._frame_index[row]})"

    def _end(self, first: int) -> int:
        """Where the members end, above any total or footnotes."""
        end = len(self._sheet)
        born = [self._at[role] for role in ("age", "date_of_birth") if role in self._at]
        while end > first:
            cells = self._sheet.row(end - 1)
            texts = [text_of(cell) for cell in cells if not is_blank(cell)]
            words = [text for text in texts if not is_number(text)]
            note = len(words) == len(texts) and all(sex_of(w) not in _OPPOSITE for w in words)
            aged = any(re.match(r"\d", text_of(cells[at])) for at in born)
            if aged or not (note or any(map(is_total, words))):
                break
            end -= 1
        return end

    def _ids(self, *, as_text: bool = True) -> pd.Index:
        import pandas as pd

        cells, places = self._sheet.columns[self._at["id"]].distinct(self._rows)
        ids = pd.Index([*map(text_of, cells)] if as_text else cells, name="id")[places]
        whole = ids.dtype.kind == "f" and (ids.to_numpy() % 1 == 0).all()
        return ids.astype(int) if whole else ids

    def _index(self) -> pd.Index:
        """The ids, unless a DataFrame has labels of its own that are more than row numbers."""
        import pandas as pd

        own = self._frame_index
        if "id" not in self._at and own is None:
            return pd.RangeIndex(len(self._rows))
        if own is None:
            return self._ids()
        if "id" in self._at and own.name is None and own.dtype.kind == "i":
            return self._ids(as_text=False)
        return own[self._rows[0] : self._rows[-1] + 1]

    def _read(self, role: str, which: Any = None) -> FloatArray:
        """The numbers of a column; NaN where missing, and in the rows that `which` leaves out."""
        if role not in self._at:
            return np.full(len(self._rows), np.nan)
        if which is None:
            values = self._numbers.read(self._at[role], self._rows)
        else:
            values = np.full(len(self._rows), np.nan)
            values[which] = self._numbers.read(self._at[role], self._rows[which])
        unit = unit_in(self._header[self._at[role]])
        if role == "multiplier" and self._at[role] not in self._numbers.signed:
            return values * unit.factor if unit else values
        return values * unit.factor if unit and role in _MONEY else values

    def _fraction(self, role: str, which: Any = None) -> FloatArray:
        """Under a heading with %, a spreadsheet may hold 3 or 0.03; their size tells which."""
        values, most = self._read(role, which), _LARGEST[role]
        if (wrong := np.abs(values) > most).any() and unit_in(self._header[self._at[role]]):
            values = values if self._at[role] in self._numbers.signed else values / 100
            wrong = np.abs(values) > most
        if role not in _RISES:
            wrong |= values < 0
        example = "0.03 or 3%" if role in _RISES else "0.5 or 50%"
        advice = f"Write it like {example}, or put % in the heading if all are percentages."
        self.refuse(wrong, f"the {role.replace('_', ' ')} is {{:g}}. {advice}", values)
        return values

    def _years_since(self, now: float | None, day_first: bool | None) -> dict[str, FloatArray]:
        """For each column of dates."""
        roles = [role for role in _DATES if role in self._at]
        if not roles:
            return {}
        if now is None:
            raise MortcoreError(
                "Dates of birth, retirement or death need a valuation date.",
                Remedy("Give it, such as {year}.", year="2025-06-30"),
            )
        spans = {self._at[role]: (now + _DATES[role][0], now + _DATES[role][1]) for role in roles}
        births = {self._at[role]: int(now) for role in roles if role.endswith("birth")}
        dates = read_dates(self._sheet, spans, self._rows, day_first, births)
        return {role: (now - each).round(12) for role, each in zip(roles, dates, strict=True)}

    def _ages(self, years_since: Mapping[str, FloatArray]) -> FloatArray:
        """A date of birth comes before an age, which may be out of date."""
        ages = np.array([self._read("age"), self._read("spouse_age")])
        for role, given in zip(("date_of_birth", "spouse_date_of_birth"), ages, strict=True):
            if (lived := years_since.get(role)) is not None:
                self.refuse(lived < 0, f"the {role} is after the valuation date. Correct one.")
                np.copyto(given, lived, where=~np.isnan(lived))
        self.refuse(np.isnan(ages[0]), "the age or date of birth is missing. Give one.")
        self._refuse_age(ages[0], "age")
        self._refuse_age(ages[1], "spouse's age")
        return ages

    def _refuse_age(self, ages: FloatArray, what: str) -> None:
        message = f"the {what} is {{:.4g}}. Give it in years, from 0 to {OLDEST_LIFE}."
        self.refuse((ages < 0) | (ages > OLDEST_LIFE), message, ages)

    def _shares(self) -> FloatArray:
        shares, ages = self._fraction("spouse_share"), self.ages[1]
        self.refuse(
            np.isnan(shares) & (ages > 0),
            "there is a spouse, but no spouse_share. Give the share of the pension that the "
            "spouse inherits, such as 0.5, or 0 for none.",
        )
        self.refuse(
            (shares > 0) & (ages < _YOUNGEST_SPOUSE),
            "the spouse's age is {:.4g}. Correct it, or leave it empty if there is no spouse.",
            ages,
        )
        alone = (shares > 0) & np.isnan(ages)
        finding = "has a spouse's share but no spouse's age, and is valued as single"
        self._warn("spouse-without-age", alone, finding, "Give the age if there is a spouse.")
        return np.where((shares > 0) & ~alone, shares, 0.0)

    def _bases(self, keys: Sequence[str] | None) -> NDArray[np.int16]:
        bases, married = np.zeros((2, len(self._rows)), np.int16), self.shares > 0
        if keys is not None:
            bases[0] = self._places(keys, "sex")
            self.refuse(bases[0] < 0, "the sex is missing. Give it.")
            sexes = [_sex_of_key(key) for key in keys]
            opposites = [_only_place(sexes, _OPPOSITE.get(sex)) for sex in sexes]
            bases[1] = np.take(opposites, bases[0])
            if "spouse_sex" in self._at:
                given = self._places(keys, "spouse_sex", married)
                bases[1] = np.where(given < 0, bases[1], given)
            self.refuse(
                married & (bases[1] < 0),
                "the spouse has no basis. Give bases for both sexes, or a spouse_sex column.",
            )
        return np.where([np.ones_like(married), married], bases, np.int16(-1))

    def _places(self, keys: Sequence[str], role: str, needed: Any = True) -> NDArray[np.int16]:
        """The basis that each cell names, by its key or by the sex in it; −1 if it is empty."""
        column = self._sheet.columns[self._at[role]]
        cells, places = column.distinct(self._rows)
        names, sexes = [text_of(key).casefold() for key in keys], [*map(_sex_of_key, keys)]
        found = [
            max(_only_place(names, text_of(cell).casefold()), _only_place(sexes, sex_of(cell)))
            for cell in cells
        ]
        unknown = [at < 0 and not is_blank(cell) for at, cell in zip(found, cells, strict=True)]
        if any(unknown):
            listed = ", ".join(map(repr, keys)).replace("{", "{{").replace("}", "}}")
            self.refuse(
                np.take(unknown, places) & needed,
                f"the {role} is {{!r:.40}}, but the bases are for {listed}. Correct it, or give a "
                "basis under that name.",
                np.array([*map(text_of, cells)], object)[places],
            )
        return np.array(found, np.int16)[places]


def _sex_of_key(key: str) -> str:
    return sex_named_in(key) or sex_of(key)


def _only_place(items: list[str], wanted: str | None) -> int:
    return items.index(wanted) if wanted and items.count(wanted) == 1 else -1
