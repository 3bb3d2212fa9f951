"""Finds tables in CSV files and workbooks: the Society of Actuaries' downloads, and plain ones."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore.actuarial.tables.document import Document, Part, axes_named
from mortcore.actuarial.tables.rates import FIRST_YEAR
from mortcore.data.files import File
from mortcore.data.labels import OLDEST_AGE, age_of, is_total, text_of, words_of, year_of
from mortcore.data.tabular.formats import load_sheet
from mortcore.data.tabular.headings import role_of
from mortcore.data.tabular.numbers import Numbers, is_number
from mortcore.data.tabular.remarks import unit_in
from mortcore.data.tabular.sheet import HEAD_ROWS, Sheet
from mortcore.errors import MortcoreError

_SOCIETY_CORNER = "Row\\Column"
_HEADER_ROWS = 3
_DURATION_WORD = r"(?:dur(?:ation)?s?|select|(?:policy[ _]?)?year)"
_DURATION = re.compile(rf"{_DURATION_WORD}?[ _.]*(\d\d?)|q? ?_?\[x(?: ?- ?\d+)?\](?: ?\+ ?(\d+))?")
_ULTIMATE = re.compile(
    rf".*\bult(imate)?\b.*|{_DURATION_WORD}?[ _]*\d\d? ?\+|q ?_?\(?x ?\+ ?\d+\)?"
)
_ATTAINED = re.compile(r"\batt(ained)?(\b|_)|\[x ?- ?\w+\]")
_ISSUE = re.compile(r"\b(iss(ue)?|entry|selection)(\b|_)|\[x\]")
_NOT_Q = re.compile(r"n?mx?|mux?|μx?|central\w*rates?|force\w*")


def read_sheet(file: File, name: str | None, decimal: str | None) -> Document:
    """Every table of a text file, a Parquet file or one sheet of a workbook."""
    sheet = load_sheet(file, lambda head: _is_societys(head) or bool(_find_ages(head)), name)
    if _is_societys(sheet):
        return _societys(sheet, decimal)
    if not (found := _find_ages(sheet)):
        raise MortcoreError(
            "No column of ages with rates beside it was found. Put the ages down, under the "
            "heading 'age', and q, years or durations across."
        )
    return Document(list(_Plain(sheet, *found, decimal).parts()), {})


def _is_societys(sheet: Sheet) -> bool:
    rows = range(min(len(sheet), HEAD_ROWS))
    return any(text_of(sheet.columns[0][row]) == _SOCIETY_CORNER for row in rows)


def _societys(sheet: Sheet, decimal: str | None) -> Document:
    """XTbML's fields as "Name:" rows, and under those of each table a block of values."""
    firsts = [text_of(sheet.columns[0][row]) for row in range(len(sheet))]
    starts = [row for row, first in enumerate(firsts) if first.startswith("Table #")] or [0]

    def fields(rows: range) -> dict[str, list[str]]:
        return {
            re.sub(r".*->|\W", "", firsts[row]): [*map(text_of, sheet.row(row)[1:]), ""]
            for row in rows
            if firsts[row].endswith(":")
        }

    parts = []
    for start, stop in zip(starts, [*starts[1:], len(sheet)], strict=True):
        if _SOCIETY_CORNER not in firsts[start:stop]:
            raise MortcoreError(
                f"{sheet.where(start)}: the table has no values. Download it again."
            )
        corner = firsts.index(_SOCIETY_CORNER, start)
        said, rows = fields(range(start, corner)), np.arange(corner + 1, stop)
        rows = rows[[any(map(is_number, sheet.row(row))) for row in rows]] if len(rows) else rows
        used = [at for at, cell in enumerate(sheet.row(corner)) if at and text_of(cell)]
        numbers = Numbers(sheet, used, rows, decimal)
        names = [*filter(None, said.get("AxisName", []))] or ["age"]
        parts.append(
            Part(
                said.get("TableDescription", [""])[0],
                axes_named(names if len(used) > 1 else names[:1]),
                np.array([[_whole(sheet, row, 0)] for row in rows], int).reshape(-1, 1),
                np.array([_whole(sheet, corner, at) for at in used], int),
                np.array([numbers.read(at, rows) for at in used]).T,
                said.get("ScalingFactor", [""])[0],
            )
        )
    return Document(parts, {tag: texts[0] for tag, texts in fields(range(starts[0])).items()})


def _whole(sheet: Sheet, row: int, column: int) -> int:
    if (number := year_of(cell := sheet.columns[column][row])) is None:
        raise MortcoreError(f"{sheet.where(row)}: {cell!r} is not a whole number. Correct it.")
    return number


def _age(cell: object) -> int | None:
    """A single age. The first and last of a scale are often written "≤ 20" and "120+"."""
    age = age_of(re.sub(r"^(≤|<=) ?| (and|or|&) (under|below|younger)$", "", text_of(cell)))
    single = age and age.first <= OLDEST_AGE and age.last in (age.first, np.inf)
    return age.first if age and single else None


def _names_ages(cell: object) -> bool:
    words = words_of(cell)
    return role_of(cell).role == "age" or ("age" in words and len(words) < 5)


def _find_ages(sheet: Sheet) -> tuple[int, int] | None:
    """The column of ages and its first row. Without a heading, it is the first column."""
    head = [sheet.row(row) for row in range(min(len(sheet), HEAD_ROWS))]
    named = [
        (at, below)
        for cells, below in sheet.headers()
        for at, cell in enumerate(cells)
        if isinstance(cell, str) and _names_ages(cell)
    ]
    unnamed = sheet.names is None and head and not role_of(head[0][0]).role
    for at, below in [*named, (0, 0)] if unnamed else named:
        for row, cells in enumerate(head[below:], below):
            age = _age(cells[at]) is not None or (age_of(cells[at]) and (at, below) in named)
            if age and sum(map(is_number, cells)) > is_number(cells[at]):
                return at, row
    return None


class _Plain:
    """A sheet with ages down. A figure's headings and the keys in its row say what it is."""

    def __init__(self, sheet: Sheet, age_column: int, first: int, decimal: str | None) -> None:
        self._sheet, self._decimal = sheet, decimal
        self._rows = np.arange(first, len(sheet))
        above = [[*map(text_of, cells)] for cells, below in sheet.headers() if below <= first]
        above = [
            cells for cells in above if _age([*cells, *[""] * age_column, ""][age_column]) is None
        ]
        self._title = " ".join(text for cells in above for text in cells)
        self._headings = _headings([cells for cells in above if any(cells[1:])], len(sheet.columns))
        self._ages = {
            at: self._each(at, _age)
            for at, texts in enumerate(self._headings)
            if at == age_column or (at > age_column and any(map(_names_ages, texts[-1:])))
        }

    def _each(self, column: int, read: Any) -> list[Any]:
        cells, places = self._sheet.columns[column].distinct(self._rows)
        return np.array([*map(read, cells)], object)[places].tolist()

    def parts(self) -> Iterator[Part]:
        """Select rates come before the ultimate ones of the same name."""
        pieces: dict[str, dict[str | None, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for texts, age_heading, signed, ages, values in self._pieces():
            across, label, name = _classify(texts, age_heading)
            unit = None if signed else unit_in(" ".join(texts)) or unit_in(self._title)
            said = " ".join([age_heading, *texts]).lower()
            pieces[name][across].append((ages, np.full_like(ages, label), values, unit, said))
        for name, blocks in pieces.items():
            for across in sorted(blocks, key=lambda across: across != "duration"):
                ages, labels, values, units, said = zip(*blocks[across], strict=True)
                words = " ".join(said)
                select_by = "issue age" if _ISSUE.search(words) else None
                yield Part(
                    name,
                    ("age", across) if across else ("age",),
                    *map(np.concatenate, (ages, labels, values)),
                    per=round(1 / units[0].factor, 9) if units[0] else None,
                    select_by="attained age" if _ATTAINED.search(words) else select_by,
                )

    def _pieces(self) -> Iterator[tuple[list[str], str, bool, IntArray, FloatArray]]:
        """Each column of figures, split by the keys of its rows."""
        keys, figures = self._columns()
        labels = [self._each(at, text_of) for at in keys]
        aged = self._rows[
            [any(a is not None for a in row) for row in zip(*self._ages.values(), strict=True)]
        ]
        numbers = Numbers(self._sheet, figures, aged, self._decimal)
        for at in figures:
            beside = max((column for column in self._ages if column < at), default=min(self._ages))
            groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
            for place, age in enumerate(self._ages[beside]):
                if age is not None:
                    groups[tuple(column[place] for column in labels)].append(place)
                else:
                    self._check_is_note(self._rows[place], beside, at)
            for cells, places in groups.items():
                said = [*self._headings[at], *map(self._key_text, keys, cells)]
                values = numbers.read(at, self._rows[places])
                ages = np.array([self._ages[beside][place] for place in places])
                yield said, " ".join(self._headings[beside]), at in numbers.signed, ages, values

    def _key_text(self, column: int, cell: str) -> str:
        heading = "".join(self._headings[column][-1:])
        if role_of(heading).role == "cohort":
            return f"born {cell}"
        return (
            f"duration {cell}"
            if re.fullmatch(_DURATION_WORD, heading.lower()) and _year(cell) is None
            else cell
        )

    def _check_is_note(self, row: int, age_column: int, column: int) -> None:
        label = self._sheet.columns[age_column][row]
        if is_number(self._sheet.columns[column][row]) and not is_total(label):
            raise MortcoreError(
                f"{self._sheet.where(row)}: {text_of(label)[:40]!r} is not a single age. Give one "
                "row for each year of age, and tables that differ side by side or in two sheets."
            )

    def _columns(self) -> tuple[list[int], list[int]]:
        """The columns that are keys, such as year or sex, and those that may hold the rates."""
        keys, figures, headed = [], [], any(self._headings)
        aged = [age is not None for age in self._ages[min(self._ages)]]
        for at, texts in enumerate(self._headings):
            if at in self._ages or (headed and not texts):
                continue
            heading = "".join(texts[-1:])
            cells = self._sheet.columns[at].distinct(self._rows[aged])[0]
            if role_of(heading).role in ("year", "cohort", "sex", "population") or re.fullmatch(
                _DURATION_WORD, heading.lower()
            ):
                keys.append(at)
            elif any(map(is_number, cells)):
                figures.append(at)
            elif all(map(text_of, cells)) and 2 * len(cells) < sum(aged):
                keys.append(at)
        return keys, self._holding_q(figures)

    def _holding_q(self, figures: list[int]) -> list[int]:
        """Of a whole life table only q is wanted, and central rates must not pass for it."""
        leaves = {at: "".join(self._headings[at][-1:]) for at in figures}
        roles = {at: role_of(leaf).role for at, leaf in leaves.items()}
        if "q" in roles.values():
            return [at for at in figures if roles[at] == "q" or _classify([leaves[at]], "")[0]]
        words = {at: "".join(words_of(leaf)) for at, leaf in leaves.items()}
        kept = [
            at
            for at in figures
            if roles[at] not in ("deaths", "exposures")
            and ("f" in words.values() or not _NOT_Q.fullmatch(words[at]))
        ]
        if not kept:
            raise MortcoreError(
                f"It has {', '.join(leaves.values()) or 'no figures'}, but no column of q. Turn "
                "central rates into q = 1 − exp(−m); deaths and exposures are for read_table."
            )
        return kept


def _headings(rows: list[list[str]], width: int) -> list[list[str]]:
    """Each column's headings from the top down. An upper one spans the blanks to its right."""
    headings: list[list[str]] = [[] for _ in range(width)]
    for depth, cells in enumerate(rows[-_HEADER_ROWS:], 1):
        spanning = ""
        for texts, text in zip(headings, [*cells, *[""] * width], strict=False):
            spanning = text or (spanning if depth < len(rows[-_HEADER_ROWS:]) else "")
            if spanning:
                texts.append(spanning)
            spanning = "" if _names_ages(spanning) else spanning
    return headings


def _year(text: str) -> int | None:
    year = year_of(text.removesuffix("+").strip())
    return year if year and year >= FIRST_YEAR else None


def _classify(texts: list[str], age_heading: str) -> tuple[str | None, int, str]:
    """Whether a figure is for a year, cohort or duration, which one, and the rest of its name."""
    by_birth = re.search(
        r"birth(?!day)|\bborn\b|cohort|\byob\b", " ".join([age_heading, *texts]).lower()
    )
    for place, text in reversed([*enumerate(texts)]):
        rest = " ".join(texts[:place] + texts[place + 1 :])
        if year := _year(text.removeprefix("born ")):
            return "cohort" if by_birth else "year", year, rest
        if _ULTIMATE.fullmatch(text.lower()):
            return "ultimate", 0, rest
        if duration := _DURATION.fullmatch(text.lower()):
            return "duration", int(duration[1] or duration[2] or 0), rest
    return None, 0, " ".join(texts)
