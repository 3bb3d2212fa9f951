"""One quantity of one population, figure by figure, and its way onto a grid of ages by years."""

from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore.data import grid
from mortcore.data.labels import OLDEST_AGE, THE_REST, Age
from mortcore.data.pairing import Block, bands_of
from mortcore.data.reading_log import ReadingLog
from mortcore.data.sheet.cells import Sheet
from mortcore.data.sheet.columns import Places
from mortcore.data.surface import Axis
from mortcore.errors import MortcoreError, Note

_FAR = 10
"""More years than this between an age or a year and all the others suggest a slip."""
_FAR_FOR_A_WHOLE_YEAR = 50
_MOST_SLIPS = 3


class Grid(NamedTuple):
    """The age groups and the years that a table's figures are to be laid on."""

    ages: set[Age]
    columns: IntArray


class Entries(NamedTuple):
    """One quantity of one population, cell by cell, in no order."""

    first_ages: FloatArray
    last_ages: FloatArray
    times: dict[Axis, FloatArray]
    """The years, the cohorts, or both."""
    values: FloatArray
    rows: Places
    """Where in the sheet each came from."""

    def take(self, kept: BoolArray | Places) -> "Entries":
        """Some of the entries."""
        times = {axis: labels[kept] for axis, labels in self.times.items()}
        ages = self.first_ages[kept], self.last_ages[kept]
        return Entries(*ages, times, self.values[kept], self.rows[kept])

    def halves(self) -> IntArray:
        """1 for an upper Lexis triangle, if the entries are triangles, and otherwise 0."""
        if len(self.times) < 2:
            return np.zeros(len(self.rows), np.int64)
        lags = self.times["year"] - self.first_ages - self.times["cohort"]
        triangles = set(np.unique(lags[~np.isnan(lags)]).tolist()) == {0, 1}
        return ((lags == 1) & triangles).astype(np.int64)

    def keys(self, by: Axis) -> FloatArray:
        """For each entry, a row of all that tells its cell from another."""
        times = np.where(np.isnan(self.times[by]), -self.times.get("year", 0), self.times[by])
        return np.column_stack([times, self.first_ages, self.halves()])

    def distinct(self, by: Axis) -> tuple[Places, Places]:
        """The first entry of each different cell, and the place of every entry among those."""
        keys = [self.last_ages, *self.keys(by).T[::-1]]
        order = np.lexsort(keys)
        new = np.append(True, np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0))
        places = np.empty(len(order), np.int64)
        places[order] = np.cumsum(new) - 1
        return order[new], places

    def age_groups(self) -> set[Age]:
        """The different labels of age."""
        # As complex numbers, pairs sort many times faster than as rows.
        pairs = np.unique(np.column_stack([self.first_ages, self.last_ages]).view(complex))
        return {Age(int(pair.real), pair.imag) for pair in pairs.tolist()}

    def cell(self, entry: int) -> str:
        """An entry's age and year, for a message."""
        axis, labels = next(iter(self.times.items()))
        when = "in" if axis == "year" else "of cohort"
        return f"age {self.first_ages[entry]:.0f} {when} {labels[entry]:.0f}"


class Items(NamedTuple):
    """The figures as the table lists them, of which there may be thousands for one cell."""

    cells: Entries
    """The first item of each cell."""
    places: Places
    """Which of `cells` each item is in."""
    values: FloatArray
    rows: Places

    def take(self, kept: BoolArray) -> "Items":
        """Some of the items."""
        return Items(self.cells, self.places[kept], self.values[kept], self.rows[kept])

    def entries(self, chosen: BoolArray) -> Entries:
        """Some of the items, each with its age and year."""
        _, places, values, rows = self.take(chosen)
        return self.cells.take(places)._replace(values=values, rows=rows)

    def sums(self, chosen: BoolArray | None = None) -> FloatArray:
        """In each cell, the sum of the chosen items that have a value; or else the count of all."""
        values = None if chosen is None else np.where(chosen & (self.values > 0), self.values, 0)
        return np.asarray(np.bincount(self.places, values, len(self.cells.rows)), float)

    def added_up(self) -> Entries:
        """Each cell's sum, which is missing if any of its items is."""
        sums = np.bincount(self.places, self.values, len(self.cells.rows))
        return self.cells._replace(values=np.asarray(sums, float))


def check_values(entries: Entries, sheet: Sheet, what: str) -> None:
    """Refuse a figure that is impossible for deaths, rates, q or exposures."""
    bad = (entries.values < 0) | (entries.values > (1 if what == "q" else np.finfo(float).max))
    if bad.any():
        entry = int(bad.argmax())
        value = entries.values[entry]
        amount = {"deaths": "{:g} deaths", "rates": "a rate of {:g}", "q": "a probability of {:g}"}
        raise MortcoreError(
            f"{sheet.where(entries.rows[entry])}: {entries.cell(entry)} has "
            f"{amount.get(what, 'an exposure of {:g}').format(value)}. "
            "Correct it, or leave the cell empty to skip it."
        )


def checked(entries: Entries, sheet: Sheet, by: Axis, what: str, log: ReadingLog) -> Entries:
    """Entries that each have an age, a year and a possible value. `what` is their quantity."""
    entries = _start_the_rest(entries, sheet, by, log)
    oldest = np.where(np.isinf(entries.last_ages), entries.first_ages, entries.last_ages)
    if oldest.max() > OLDEST_AGE:
        raise MortcoreError(
            f"{sheet.where(entries.rows[oldest.argmax()])}: age {oldest.max():.0f} is past the "
            f"limit of {OLDEST_AGE}. Correct it, or delete it if it is a code for an unknown age."
        )
    check_values(entries, sheet, what)
    if by == "cohort" and entries.halves().any():  # the open age group mixes cohorts
        entries = entries.take(entries.last_ages < np.inf)
    times = entries.times[by]
    if (unlabelled := np.isnan(times)).any():
        raise MortcoreError(f"{sheet.where(entries.rows[unlabelled][0])} has no {by}. Fill it in.")
    try:
        grid.check_extent(np.unique(entries.first_ages), np.unique(times).astype(np.int64), by)
    except MortcoreError as error:
        where = _where(entries, sheet, times == times[np.abs(times - np.median(times)).argmax()])
        raise MortcoreError(f"{where}: {error}") from None
    return entries


def _start_the_rest(entries: Entries, sheet: Sheet, by: Axis, log: ReadingLog) -> Entries:
    """An open group that names no age starts after the last age that its year has a figure for."""
    rest, times = entries.first_ages == THE_REST.first, entries.times[by]
    if not rest.any():
        return entries
    given = np.isfinite(entries.last_ages) & ~np.isnan(entries.values)
    last = entries.last_ages.max(where=given, initial=-1)
    earlier = rest & ~np.isin(times, times[given & (entries.last_ages == last)])
    log.tell("Open group", f"{sheet.name}: taken to start at {last + 1:.0f}, after its last age")
    if (lost := earlier & ~np.isnan(entries.values)).any():
        text = (
            f"{sheet.name}: in {by}s {spans(times[lost])} the open age group starts below "
            f"{last + 1:.0f}, and is left out."
        )
        log.warn(Note("open-group-moves", text, "Select ages that all years have."))
    return entries._replace(
        first_ages=np.where(rest, last + 1, entries.first_ages),
        values=np.where(earlier, np.nan, entries.values),
    ).take(entries.first_ages <= last)


def _where(entries: Entries, sheet: Sheet, chosen: BoolArray) -> str:
    """The line of some entries, unless they make up a column."""
    rows = np.unique(entries.rows[chosen])
    in_columns = len(rows) > 1 and len(np.unique(entries.rows)) < len(entries.rows)
    return sheet.name if in_columns else sheet.where(rows[0])


def check_lone_labels(entries: Entries, sheet: Sheet, by: Axis, exposures: Entries | None) -> None:
    """Refuse a year or an age that seems mistyped, unless a table of `exposures` has it too."""
    axes = {by: entries.times[by], "age": entries.first_ages}
    for (axis, ours), other in zip(axes.items(), reversed(axes.values()), strict=True):
        lone = _lone(ours, other, _FAR_FOR_A_WHOLE_YEAR if axis == by else np.inf)
        if exposures is not None:
            known = exposures.first_ages if axis == "age" else exposures.times.get(by, ours[:0])
            lone = np.setdiff1d(lone, known)
        if lone.size:
            rest = ours[~np.isin(ours, lone)]
            raise MortcoreError(
                f"{_where(entries, sheet, ours == lone[0])}: the {axis} {lone[0]:.0f} stands "
                f"alone, away from the rest ({rest.min():.0f}–{rest.max():.0f}), and seems "
                "mistyped. Correct it, or delete it."
            )


def _lone(labels: FloatArray, others: FloatArray, far_for_a_whole_line: float) -> FloatArray:
    """Labels that few entries have, and that lie far off or have left a hole behind."""
    values, counts = np.unique(labels, return_counts=True)
    if len(values) < 3:
        return values[:0]
    gaps, usual = np.diff(values), np.median(counts)
    step = np.sort(gaps)[(len(gaps) - 1) // 2]
    runs = np.split(np.arange(len(values)), np.flatnonzero(gaps > max(_FAR, 2 * step)) + 1)
    main = max(runs, key=lambda run: counts[run].sum())
    holed = (gaps[main[:-1]] == 2).sum() == 1 == (gaps[main[:-1]] != 1).sum()
    for run in (run for run in runs if run is not main):
        distance = np.abs(values[main] - values[run[0]]).min()
        few = counts[run].sum() <= _MOST_SLIPS and counts[run].max() <= usual / 2
        if few or (len(run) == 1 < len(main) and (holed or distance > far_for_a_whole_line)):
            return values[run]
    for end in (0, -1):  # a single entry, and just one gap in a full grid, which it would fill
        if counts[end] == 1 and usual > 2 and (gaps[end] > step or usual > _FAR):
            across, seen = np.unique(others, return_counts=True)
            if len(labels) == (len(values) - 1) * len(across) and np.ptp(seen) == 0:
                return values[[end]]
    return values[:0]


def to_block(
    entries: Entries,
    source: str,
    by: Axis,
    exposures: Entries | None = None,
    absent: str | None = None,
    shared: Grid | None = None,
) -> Block:
    """Put each entry in its cell, adding up the two Lexis triangles of a cell if there are any.

    A table of deaths may leave rows out. Then its `exposures` tell which ages lie between, or
    else the `shared` grid of all its populations does.
    """
    ages, columns = shared or (entries.age_groups(), np.unique(entries.times[by]).astype(np.int64))
    zeros = absent == "zero"
    if exposures is not None and (zeros or len(entries.values) < len(ages) * len(columns)):
        if ages <= (theirs := exposures.age_groups()):
            ages = {age for age in theirs if min(ages) <= age <= max(ages)}
        years = exposures.times.get(by, columns).astype(np.int64)
        columns = np.union1d(columns, years[zeros & (years > columns[0]) & (years < columns[-1])])
    bands, halves = bands_of(ages, source), entries.halves()
    shape = (1 + int(halves.any()), len(bands.ages), len(columns))
    down = np.searchsorted(bands.ages, entries.first_ages)
    cells = halves, down, np.searchsorted(columns, entries.times[by])
    values, listed = np.full(shape, 0.0 if zeros else np.nan), np.zeros(shape[1:], bool)
    values[cells], listed[cells[1:]] = entries.values, True
    if halves.any() and bands.open_ended and np.isnan(entries.times["cohort"]).any():
        values[1, -1] = 0.0  # the open age group comes whole
    return Block(source, bands, columns, by, values.sum(axis=0), listed)
