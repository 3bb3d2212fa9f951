"""The spells for which lives were observed, in whole ticks of time, and the calendar of ticks."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import number
from mortcore.errors import MortcoreError

TICKS_A_YEAR = 10**9
"""How finely a decimal year is counted. With dates, a tick is a day."""
YEARS = 1800, 2200
NEVER = np.iinfo(np.int64).max
"""The time of an exit or a death that has not happened."""


class Calendar(NamedTuple):
    """Converts between ticks and the user's dates or decimal years."""

    decimal: bool

    def ticks(self, times: Any) -> IntArray:
        """Days or decimal years as ticks, with `NEVER` where one is missing."""
        scaled = np.rint(np.nan_to_num(times) * TICKS_A_YEAR) if self.decimal else None
        ticks = times.view(np.int64) if scaled is None else scaled.astype(np.int64)
        return np.where(missing, NEVER, ticks) if (missing := np.isnan(times)).any() else ticks

    def new_years(self, years: Any) -> IntArray:
        """The first tick of each year."""
        if self.decimal:
            return np.asarray(years, np.int64) * TICKS_A_YEAR
        return (np.asarray(years) - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64)

    def year_of(self, tick: int) -> int:
        return tick // TICKS_A_YEAR if self.decimal else np.int64(tick).view("M8[D]").item().year

    def ages(self, births: IntArray, times: IntArray) -> IntArray:
        """The ages last birthday at those times."""
        import pandas as pd

        if self.decimal:
            return (times - births) // TICKS_A_YEAR
        days = (pd.DatetimeIndex(each.view("M8[D]")) for each in (births, times))
        born, now = (np.asarray(day.year * 10_000 + day.month * 100 + day.day) for day in days)
        return (now - born) // 10_000

    def limit(self, name: str, when: object) -> int:
        """The first tick of a study that has this "start", or the tick after this "end"."""
        is_end, day = name == "end", None
        when = int(when) if isinstance(when, str) and re.fullmatch(r"\d{4}", when) else when
        with suppress(ValueError):
            day = date.fromisoformat(re.split("[ T]", str(when))[0])
        if day:
            tick = int(np.datetime64(day, "D").astype(np.int64)) + is_end
            first, last = Calendar(decimal=False).new_years([day.year, day.year + 1]).tolist()
            in_years = day.year + (tick - first) / (last - first)
            return round(in_years * TICKS_A_YEAR) if self.decimal else tick
        year = number(name, when, *YEARS, "Give a date such as '2023-12-31', or a year.")
        if not (self.decimal or isinstance(when, Integral)):
            raise MortcoreError(f"{name} is {when}, but the records have dates. Give a date.")
        return (
            round(year * TICKS_A_YEAR) if self.decimal else int(self.new_years(int(year) + is_end))
        )

    def shown(self, tick: int, *, end: bool = False) -> Any:
        """A start or an end as the user would give it."""
        return (
            round(tick / TICKS_A_YEAR, 4) if self.decimal else str(np.datetime64(tick - end, "D"))
        )


class Spells(NamedTuple):
    """Stretches of time, each from its entry up to but not including its exit.

    The fields after `rows` are the kernel's arguments.
    """

    rows: IntArray
    """The row of the records that each comes from."""
    births: IntArray
    first_entries: IntArray
    """When the person first entered, which is where duration is counted from."""
    entries: IntArray
    exits: IntArray
    died: BoolArray
    lives: BoolArray
    """Whether it counts as a life. Of one person's spells that overlap, only the first does."""
    amounts: FloatArray
    whole_amounts: FloatArray
    """The sum of the person's amounts at that time, all of which one death ends."""

    def take(self, places: Any) -> Spells:
        return Spells(*(field[places] for field in self))

    def merged(self, persons: IntArray) -> Spells:
        """Cut each person's spells wherever another begins or ends, so that overlaps count once."""
        # Each person has a stretch of one long line of time, so that one sort serves everyone.
        offsets = persons[self.rows] * (self.exits.max() - self.entries.min() + 1)
        cuts, places = np.unique(
            [self.entries + offsets, self.exits + offsets], return_inverse=True
        )
        first, last = places.reshape(2, -1)
        counts = last - first
        owners = np.repeat(np.arange(len(counts)), counts)
        stretches = np.arange(len(owners)) + (last - counts.cumsum())[owners]
        pieces, lives = self.take(owners), np.zeros(len(owners), bool)
        lives[np.unique(stretches, return_index=True)[1]] = True
        exits = cuts[stretches + 1] - offsets[owners]
        return pieces._replace(
            entries=cuts[stretches] - offsets[owners],
            exits=exits,
            died=pieces.died & (exits == pieces.exits),
            lives=lives,
            whole_amounts=np.bincount(stretches, pieces.amounts)[stretches],
        )
