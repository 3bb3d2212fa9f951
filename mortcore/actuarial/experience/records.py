"""Reads and checks a row for each person, and keeps the time that falls within a study."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import counted
from mortcore._files import PathLike
from mortcore._notes import a_few, collecting, warn
from mortcore.actuarial.experience.columns import FORM, Columns
from mortcore.actuarial.experience.spells import NEVER, YEARS, Calendar, Spells
from mortcore.actuarial.experience.study import Study
from mortcore.actuarial.membership import refuse_rows, warn_rows
from mortcore.actuarial.terms import OLDEST_LIFE
from mortcore.data.labels import text_of, words_of
from mortcore.data.sheet.dates import read_dates
from mortcore.data.sheet.money import yearly_amounts
from mortcore.data.sheet.numbers import number_in
from mortcore.data.sheet.options import SheetOptions, listed
from mortcore.data.sheet.table import open_table
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

# The years around the study's end in which each kind of date lies, if its year has two digits.
_CENTURIES = {
    "date_of_birth": (-105, -14),
    **dict.fromkeys(["entry", "exit", "date_of_death"], (-89, 10)),
}
_DEAD = re.compile("dead|died|deceased|deaths?")
_LEFT = re.compile("lapsed?|surrender(?:ed)?|withdrawn|transferred|matured|left|leaver|lost")
_ALIVE = re.compile(
    "alive|living|active|inforce|inpayment|retired|pensioner|deferred|depend[ae]nt|spouse|"
    f"widow(?:er)?|censored|{_LEFT.pattern}|"
)
_ENOUGH_FOR_A_RATE, _ENOUGH_FOR_A_PATTERN = 10, 20


@explained('read_records("members.csv", start="2019-01-01", end="2023-12-31")')
def read_records(
    records: pd.DataFrame | PathLike,
    *,
    start: date | str | float | None = None,
    end: date | str | float | None = None,
    dead: Any = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    cells: str | None = None,
    heading_rows: int | tuple[int, int] | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | Iterable[str] | None = None,
    encoding: str | None = None,
) -> Study:
    """Read a row for each person, with dates, as a study of mortality.

    The columns are date_of_birth, entry, and date_of_death or status; then, if there are any, id,
    sex, exit and amount. All others are kept as factors. Times are dates, of which the first and
    the last day both count, or else decimal years, which are instants.

    Parameters
    ----------
    records : DataFrame or path
        A DataFrame, or a CSV, Excel or Parquet file. Rows with one id are one person.
    start, end : date, str or float, optional
        The study's first and last day, by default those of the records. `end` is needed if anyone
        has no exit. Among dates, 2023 means that whole year. Among decimal years, it is an instant.
    dead : str, int or list, optional
        The statuses that mean death, unless all are plain words such as "dead" and "lapsed".
    columns : mapping, optional
        The headings that are unusual, such as ``{"entry": "Diagnosed"}``.
    day_first : bool, optional
        Whether 03/04/1960 is in April. By default the other dates must show it.
    sheet : str, optional
        The worksheet, if several have records.
    cells : str, optional
        The block that holds the table, such as "B4:H900".
    heading_rows : int or (int, int), optional
        The line of the headings, or their first and last lines.
    decimal : {".", ","}, optional
        The decimal mark, if the figures do not show it.
    missing : str or list of str, optional
        Further marks of an empty cell.
    encoding : str, optional
        That of a text file.

    Returns
    -------
    Study
        The time that each person was observed, ready to be added up.

    Examples
    --------
    >>> person = {"date_of_birth": "1950-07-01", "entry": "2015-07-01", "died on": "2021-07-01"}
    >>> study = mc.read_records(pd.DataFrame([person]), start=2021, end=2021)
    >>> (study.table("age")["exposure"] * 365).round().to_dict()
    {70: 181.0, 71: 1.0}
    """
    options = SheetOptions(sheet, cells, heading_rows, columns, decimal, missing, encoding)
    with collecting(quiet=False) as notes:
        study = _Reader(records, options).study(start, end, dead, day_first)
    study.notes = tuple(notes)
    return study


def records_as_read(path: PathLike, day_first: bool | None = None, **options: Any) -> pd.DataFrame:
    """The times and the columns of each row, for a look at a file that needs no study."""
    import pandas as pd

    reader = _Reader(path, SheetOptions(**options))
    times, columns = reader.times(date.today().year, day_first), reader.columns
    rows = pd.DataFrame(times | {name: columns.read(name) for name in columns.places})
    if "id" in reader.table:
        reader.table.place("id")  # A study uses the ids, though they are not shown.
    warn(*columns.account())
    return rows


class _Reader:
    """Messages name a row by its line and never by its id, since a page may show them."""

    def __init__(self, source: Any, options: SheetOptions) -> None:
        self.table = table = open_table(source, FORM, options)
        self.columns, self._count = Columns(table, source), len(table.rows)
        self._refuse, self._warn = (
            partial(refuse_rows, self._where),
            partial(warn_rows, self._where),
        )
        births = table.sheet.columns[table.place("date_of_birth")].take(table.rows[:100]).tolist()
        years = [number_in(cell, ".") or number_in(cell, ",") or 0 for cell in births]
        self._calendar = Calendar(decimal=bool(YEARS[0] < np.median(years) < YEARS[1]))

    def study(self, start: Any, end: Any, dead: Any, day_first: Any) -> Study:
        calendar, table = self._calendar, self.table
        first = None if start is None else calendar.limit("start", start)
        last = None if end is None else calendar.limit("end", end)
        year = date.today().year if last is None else calendar.year_of(last)
        births, entries, exits, deaths = self._ticks(self.times(year, day_first), dead)
        persons, first_entries = self._persons(), entries
        if persons is not None:
            first_entries, deaths = self._of_each_person(persons, births, entries, exits, deaths)
        exits = np.minimum(exits, deaths)
        if last is None:
            remedy = Remedy("Give the last day that the records cover, with {end}.", end=...)
            self._refuse(
                exits == NEVER, "there is no exit, and the study has no end.", None, remedy
            )
            last = int(exits.max())
        first = int(entries.min()) if first is None else first
        entries, exits = np.maximum(entries, first), np.minimum(exits, last)
        if not (inside := entries < exits).any():
            period = f"{calendar.shown(first)} to {calendar.shown(last, end=True)}"
            raise MortcoreError(f"{table.name} has nobody from {period}.", "Check those dates.")
        longest = np.ptp(calendar.new_years([year - OLDEST_LIFE, year]))
        text = f"the person would be over {OLDEST_LIFE}. Correct the birth, or add the exit."
        self._refuse(inside & (exits - births > longest), text)

        died = inside & (exits == deaths)
        uncounted = inside & ~died & (deaths <= last)
        if persons is not None:
            uncounted &= ~np.isin(persons, persons[died])
        text = "dies after the exit, so the death is not counted"
        self._warn("death-after-exit", uncounted, text, "If it should be, move the exit.")
        amounts, rows = self._amounts(inside, died), np.arange(self._count)
        spells = Spells(rows, births, first_entries, entries, exits, died, inside, amounts, amounts)
        spells = spells if inside.all() else spells.take(np.flatnonzero(inside))
        kept = people = len(spells.rows)
        if persons is not None:
            people = len(np.unique(persons[inside]))
            self._warn_of_repeats(persons, [entries, exits, amounts], inside)
            spells = spells.merged(persons)
        counts = {
            "rows": self._count,
            "rows outside the study": self._count - kept,
            "spells merged": kept - people,
            "people": people,
            "deaths": np.count_nonzero(spells.died & spells.lives),
        }
        unrecorded = [*_ends_without_deaths(spells, calendar, first, last)]
        warn(*self.columns.account(), *unrecorded or _light_months(spells, calendar, first, last))
        return Study(spells, calendar, (first, last), self.columns, counts)

    def _ticks(self, times: Mapping[str, Any], dead: Any) -> list[IntArray]:
        """The ticks of birth and entry, and those just after exit and death, or else `NEVER`."""
        births, entries, exits, deaths = (
            self._calendar.ticks(times[role]) if role in times else np.full(self._count, NEVER)
            for role in _CENTURIES
        )
        self._refuse(births == NEVER, "the date of birth is missing. Give it.")
        self._refuse(entries == NEVER, "the entry is missing. Give the first day of observation.")
        self._refuse(entries < births, "the entry is before the birth. Correct one.")
        self._refuse(exits < entries, "the exit is before the entry. Correct one.")
        self._refuse(deaths < entries, "the death is before the entry. Correct one.")
        if "status" in self.table or dead is not None:
            undated, left = self._statuses(dead) & (deaths == NEVER)
            text = "has left, but has no exit, and so is exposed to the end"
            self._warn("leaver-without-exit", left & (exits == NEVER), text, "Give the exit.")
            self._refuse(undated & (exits == NEVER), "the death has no date. Give it, or the exit.")
            deaths = np.where(undated, exits, deaths)
        if not self._calendar.decimal:
            return [births, entries, exits + (exits != NEVER), deaths + (deaths != NEVER)]
        # Someone who dies at the instant of entry lives for one tick, so that the death has a cell.
        instant = deaths == entries
        return [births, entries, np.where(instant, NEVER, exits), deaths + instant]

    def times(self, year: int, day_first: bool | None) -> dict[str, Any]:
        """Each column of times, as days or as decimal years."""
        spans = {r: (year + a, year + b) for r, (a, b) in _CENTURIES.items() if r in self.table}
        if not self._calendar.decimal:
            return read_dates(self.table, spans, day_first)
        times = {role: self.table.numbers(role) for role in spans}
        for role, years in times.items():
            text = f"the {role} is no decimal year, as the births are. Write it like 2021.5."
            self._refuse((years < YEARS[0]) | (years > YEARS[1]), text)
        whole = times["date_of_birth"] % 1 == 0
        rounded = whole & (whole.all() and self._count >= _ENOUGH_FOR_A_PATTERN)
        text = "has a whole year of birth, which is taken as 1 January"
        self._warn("whole-years", rounded, text, "Give dates, or add 0.5 for the mid-year.")
        return times

    def _statuses(self, codes: Any) -> BoolArray:
        """Which rows have a status that means death, and which one that means leaving."""
        cells, places = self.table.distinct("status")
        texts = [text_of(cell).casefold() for cell in cells]
        words = ["".join(words_of(text)) for text in texts]
        named = {re.sub(r"\.0$", "", text_of(code).casefold()) for code in listed(codes)}
        plain = all(_DEAD.fullmatch(word) or _ALIVE.fullmatch(word) for word in words)
        if (codes is None and not plain) or (named and named.isdisjoint(texts)):
            statuses = a_few(sorted(repr(text_of(cell)) for cell in cells if cell is not None))
            problem = "which mean death is not clear" if codes is None else f"none is {codes!r}"
            remedy = Remedy("Name those that do, with {dead}.", dead=...)
            raise MortcoreError(f"{self.table.name} has statuses {statuses}: {problem}.", remedy)
        dead = [x in named or _DEAD.fullmatch(w) for x, w in zip(texts, words, strict=True)]
        alike = np.array([_DEAD.match(w) and not x for w, x in zip(words, dead, strict=True)], bool)
        remedy = Remedy("If it is one, add it to {dead}.", dead=...)
        self._warn("doubtful-status", alike[places], "has a status not taken for a death", remedy)
        return np.array([dead, [*map(_LEFT.fullmatch, words)]], bool)[:, places]

    def _persons(self) -> IntArray | None:
        """The first row of each row's person, or None if no id comes twice."""
        import pandas as pd

        if "id" not in self.table:
            return None
        cells = self.table.sheet.columns[self.table.place("id")].take(self.table.rows)
        is_text = cells.dtype == object
        ids = pd.Index([text_of(cell) or None for cell in cells] if is_text else cells)
        if (not is_text and (cells[1:] > cells[:-1]).all()) or ids.is_unique:
            return None
        codes, rows = ids.factorize()[0], np.arange(self._count)
        return np.where(codes < 0, rows, _least(rows, codes))

    def _of_each_person(self, persons: IntArray, *ticks: IntArray) -> tuple[IntArray, IntArray]:
        """The first entry and the death of each row's person, whose rows must agree."""
        births, entries, exits, ends = ticks
        deaths = _least(ends, persons)
        sexes = self.columns.read("sex").codes if "sex" in self.table else persons
        for what, differs in {
            "sex": sexes != sexes[persons],
            "date of birth": births != births[persons],
            "date of death": (ends != deaths) & (ends != NEVER) | (entries >= deaths),
        }.items():
            if differs.any():
                lines = self.table.sheet.lines_of(self.table.rows[persons == persons[differs][0]])
                raise MortcoreError(
                    f"{self.table.name}: {lines} have one id, but disagree on the {what}.",
                    "Correct them, or give each person an id of their own.",
                )
        text = "has no death, but is ended by the death on another row of its id"
        self._warn("death-on-one-row", (ends > deaths) & (exits > deaths), text, "Check the id.")
        return _least(entries, persons), deaths

    def _amounts(self, inside: BoolArray, died: BoolArray) -> FloatArray:
        if "amount" not in self.table:
            return np.ones(self._count)
        amounts = yearly_amounts(self.table, "amount")
        self._refuse((amounts < 0) | np.isinf(amounts), "the amount is wrong. Give zero or more.")
        empty = np.isnan(amounts)
        # Systems often clear the pension of someone who dies, which would hide deaths by amounts.
        lacking = inside & empty | died & (amounts == 0)
        text = "has no amount, and counts for nothing by amounts"
        self._warn("missing-amounts", lacking, text, "For the dead, give the last amount paid.")
        return np.where(empty, 0.0, amounts)

    def _warn_of_repeats(self, persons: IntArray, fields: list[Any], inside: BoolArray) -> None:
        import pandas as pd

        if "amount" in self.table:
            again = pd.DataFrame(dict(enumerate([persons, *fields]))).duplicated().to_numpy()
            text = "repeats an earlier row of its id, and its amount counts again"
            self._warn("repeated-rows", again & inside, text, "Remove any that are doubled.")

    def _where(self, row: int) -> str:
        return self.table.sheet.where(self.table.rows[row])


def _least(values: IntArray, persons: IntArray) -> IntArray:
    """For each row, the least value among the rows of its person."""
    least = np.full(len(values) + 1, NEVER)
    np.minimum.at(least, persons, values)
    return least[persons]


def _ends_without_deaths(
    spells: Spells, calendar: Calendar, start: int, end: int
) -> Iterator[Note]:
    """A note if the study starts long before its first death, or ends long after its last.

    An extract often has everyone's true entry, but only the deaths of some years. The time without
    deaths is judged by the rate in the two years next to it.
    """
    if not len(deaths := spells.exits[spells.died & spells.lives]):
        return
    year, first, last = np.ptp(calendar.new_years([2001, 2002])), deaths.min() - 1, deaths.max()

    def lived(since: int, until: int) -> float:
        times = np.minimum(spells.exits, until) - np.maximum(spells.entries, since)
        return float(times.sum(where=spells.lives & (times > 0), dtype=float))

    for name, tick, gap, (since, until) in [
        ("start", first, (start, first), (first, first + 2 * year)),
        ("end", last, (last, end), (last - 2 * year, last)),
    ]:
        near = np.count_nonzero((since < deaths) & (deaths <= until))
        if np.ptp(gap) < year / 2 or near < _ENOUGH_FOR_A_RATE:
            continue
        if (expected := near * lived(*gap) / lived(since, until)) > _ENOUGH_FOR_A_PATTERN:
            day = calendar.shown(int(tick), end=name == "end")
            text = (
                f"There is no death between the study's {name} and {day}, where about "
                f"{expected:,.0f} are expected. The records may lack the deaths of that time."
            )
            remedy = Remedy(f"If so, pass {{{name}}}.", **{name: day})
            yield Note("time-without-deaths", text, remedy)


def _light_months(spells: Spells, calendar: Calendar, start: int, end: int) -> list[Note]:
    """A note if the last one to six months have far fewer deaths than the two years before them.

    A summer is about a tenth lighter than the year, so they must be a fifth lighter, and beyond
    chance.
    """
    from scipy.special import bdtr

    month = np.ptp(calendar.new_years([2000, 2004])) / 48
    cuts = np.maximum(end - np.ceil(month * np.array([1, 2, 3, 4, 5, 6, 30])).astype(int), start)
    deaths = (spells.exits[spells.died & spells.lives] > cuts[:, None]).sum(axis=1)
    sample = spells.take(slice(None, None, len(spells.rows) // 20_000 + 1))  # It gives the shares.
    lived = np.maximum(sample.exits - np.maximum(sample.entries, cuts[:, None]), 0)
    exposures = (lived * sample.lives).sum(axis=1, dtype=float)
    shares = exposures[:-1] / max(exposures[-1], 1)
    late, earlier = deaths[:-1] * (1 - shares), (deaths[-1] - deaths[:-1]) * shares
    chances = np.where(late < 0.8 * earlier, bdtr(deaths[:-1], deaths[-1], shares), 1)
    if chances[at := int(chances.argmin())] > 0.002:
        return []
    text = (
        f"The study ends with {counted(at + 1, 'month')} at only {late[at] / earlier[at]:.0%} of "
        "the earlier rate of death. Late reports may be missing."
    )
    earlier_end = calendar.shown(int(cuts[at]), end=True)
    return [Note("light-last-months", text, Remedy("If so, pass {end}.", end=earlier_end))]
