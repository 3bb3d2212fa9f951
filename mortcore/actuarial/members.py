"""Reads and checks the members of a book."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import BoolArray, FloatArray
from mortcore._checks import counted, one_of
from mortcore._files import PathLike
from mortcore._notes import warn
from mortcore.actuarial.dates import is_blank, read_dates
from mortcore.actuarial.member_headings import columns_in_words, find_columns, has_member_header
from mortcore.actuarial.terms import OLDEST_LIFE
from mortcore.data.labels import is_total, sex_named_in, sex_of, text_of
from mortcore.data.tabular.formats import load_sheet
from mortcore.data.tabular.numbers import Numbers, is_number
from mortcore.data.tabular.units import unit_in
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ("age", "amount", "retirement_age", "escalation", "spouse_age", "spouse_share")
_LARGEST = {"escalation": 0.2, "spouse_share": 1.0}
_YOUNGEST_SPOUSE = 14
# The years from now that a date can lie within, which tell the century of a year of two digits.
_DATES = {
    "date_of_birth": (-105, -14),
    "spouse_date_of_birth": (-105, -14),
    "retirement_date": (-45, 55),
}
_OPPOSITE = {"female": "male", "male": "female"}


class Members:
    """A table of members. In `ages` and `bases`, the first row is theirs and the second a spouse's.

    `keys` name the bases, or are `None` if one serves everyone. `now` is the valuation date in
    years, if there is one.
    """

    def __init__(
        self,
        table: pd.DataFrame | PathLike,
        keys: Sequence[str] | None,
        now: float | None,
        columns: Mapping[str, str],
        sheet: str | None,
        decimal: str | None,
        day_first: bool | None,
        encoding: str | None,
    ) -> None:
        import pandas as pd

        if decimal is not None:
            one_of("decimal", decimal, (".", ","))
        self._sheet = load_sheet(table, lambda s: has_member_header(s, columns), sheet, encoding)
        self._header, self._at, first = find_columns(self._sheet, columns, keys is not None)
        self.columns = columns_in_words(self._sheet.name, self._header, self._at)
        self._rows = np.arange(first, self._end(first))
        if not len(self._rows):
            raise MortcoreError(f"{self._sheet.name} has no members under its headings. Add some.")
        self._frame_index = table.index if isinstance(table, pd.DataFrame) else None
        numeric = [self._at[role] for role in _NUMBERS if role in self._at]
        self._numbers = Numbers(self._sheet, numeric, self._rows, decimal, missing=["-"])

        self.amounts = self._read("amount")
        self.refuse(np.isnan(self.amounts), "the amount is missing. Give the yearly pension.")
        self.refuse(
            (self.amounts < 0) | np.isinf(self.amounts),
            "the amount is {:g}. Give the yearly pension, of zero or more.",
            self.amounts,
        )
        years_since = self._years_since(now, day_first)
        self.ages = self._ages(years_since)
        retirement = self._read("retirement_age")
        if (since := years_since.get("retirement_date")) is not None:
            np.copyto(retirement, self.ages[0] - since, where=~np.isnan(since))
        self._refuse_age(retirement, "retirement age")
        self.deferrals = np.fmax(retirement - self.ages[0], 0)
        self.escalations = np.nan_to_num(self._fraction("escalation"), copy=False)
        self.shares = self._shares()
        self.ages[1][self.shares == 0] = np.nan
        self.bases = self._bases(keys)
        """The place of each life's basis among the keys; −1 where there is no spouse."""

        def named(places: NDArray[Any]) -> Any:
            return pd.Categorical.from_codes(places, pd.Index(keys or ["all"]))

        understood = {
            "sex": named(self.bases[0]),
            "age": self.ages[0],
            "amount": self.amounts,
            "retirement_age": retirement,
            "escalation": self.escalations,
            "spouse_sex": named(self.bases[1]),
            "spouse_age": self.ages[1],
            "spouse_share": self.shares,
        }
        self.table = pd.DataFrame(understood, self._index(), copy=False)

    def refuse(self, wrong: BoolArray, message: str, values: Any = None) -> None:
        """Name the first member who is `wrong`; theirs of `values` goes in the message's braces."""
        if wrong.any():
            first, others = int(wrong.argmax()), int(wrong.sum()) - 1
            message = message if values is None else message.format(values[first])
            also = f" The same goes for {counted(others, 'more row')}." if others else ""
            raise MortcoreError(f"{self._where(first)}: {message}{also}")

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

    def _index(self) -> pd.Index:
        import pandas as pd

        index: pd.Index = pd.RangeIndex(len(self._rows))
        if "id" in self._at:
            cells, places = self._sheet.columns[self._at["id"]].distinct(self._rows)
            index = pd.Index(cells)[places]
            if (again := np.flatnonzero(index.duplicated() & (index != "") & index.notna())).size:
                text = (
                    f"{self._where(int(again[0]))} repeats an earlier id. Such rows "
                    f"({again.size:,} in all) are each valued."
                )
                warn(Note("repeated-rows", text, "Remove any that are doubled."))
        if self._frame_index is not None:
            return self._frame_index[self._rows[0] : self._rows[-1] + 1]
        return index.map(text_of).rename("id") if "id" in self._at else index

    def _read(self, role: str) -> FloatArray:
        if role not in self._at:
            return np.full(len(self._rows), np.nan)
        values = self._numbers.read(self._at[role], self._rows)
        unit = unit_in(self._header[self._at[role]]) if role == "amount" else None
        return values * unit.factor if unit else values

    def _fraction(self, role: str) -> FloatArray:
        """Under a heading with %, a spreadsheet may hold 3 or 0.03; their size tells which."""
        values, most = self._read(role), _LARGEST[role]
        if (wrong := np.abs(values) > most).any() and unit_in(self._header[self._at[role]]):
            values = values if self._at[role] in self._numbers.signed else values / 100
            wrong = np.abs(values) > most
        if role == "spouse_share":
            wrong |= values < 0
        example = "0.03 or 3%" if role == "escalation" else "0.5 or 50%"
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
                "Dates of birth or of retirement need a valuation date.",
                Remedy("Give it, such as {year}.", year="2025-06-30"),
            )
        spans = {self._at[role]: (now + _DATES[role][0], now + _DATES[role][1]) for role in roles}
        dates = read_dates(self._sheet, spans, self._rows, day_first)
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
        if (alone := (shares > 0) & np.isnan(ages)).any():
            text = (
                f"{self._where(int(alone.argmax()))} has a spouse's share but no spouse's age. "
                f"Such members ({alone.sum():,} in all) are valued as single."
            )
            warn(Note("spouse-without-age", text, "Give the age if there is a spouse."))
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
