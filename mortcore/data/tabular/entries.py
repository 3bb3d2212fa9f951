"""One quantity of one population, figure by figure, and its way onto a grid of ages by years."""

from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore.data import grid
from mortcore.data.account import Account
from mortcore.data.labels import OLDEST_AGE, THE_REST, Age
from mortcore.data.pairing import Block, bands_of
from mortcore.data.surface import Axis
from mortcore.data.tabular.sheet import Places, Sheet
from mortcore.errors import MortcoreError

_FAR = 10
"""More years than this between an age or a year and all the others suggest a slip."""
_FAR_FOR_A_WHOLE_YEAR = 50
_MOST_SLIPS = 3


class Entries(NamedTuple):
    """One quantity of one population, cell by cell."""

    first_ages: FloatArray
    last_ages: FloatArray
    times: dict[Axis, FloatArray]
    """The years, the cohorts, or both."""
    values: FloatArray
    rows: Places
    """Where in the sheet each came from."""

    def take(self, kept: BoolArray) -> "Entries":
        """Some of the entries."""
        times = {axis: labels[kept] for axis, labels in self.times.items()}
        ages = self.first_ages[kept], self.last_ages[kept]
        return Entries(*ages, times, self.values[kept], self.rows[kept])

    def halves(self) -> IntArray | None:
        """0 in a lower Lexis triangle and 1 in an upper one, if the entries are triangles."""
        if len(self.times) < 2:
            return None
        lags = self.times["year"] - self.first_ages - self.times["cohort"]
        triangles = set(np.unique(lags[~np.isnan(lags)]).tolist()) == {0, 1}
        return np.nan_to_num(lags).astype(np.int64) if triangles else None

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


def checked(entries: Entries, sheet: Sheet, by: Axis, what: str, account: Account) -> Entries:
    """Entries that each have an age, a year and a possible value. `what` is their quantity."""
    entries = _start_the_rest(entries, sheet, by, account)
    oldest = np.where(np.isinf(entries.last_ages), entries.first_ages, entries.last_ages)
    if oldest.max() > OLDEST_AGE:
        raise MortcoreError(
            f"{sheet.where(entries.rows[oldest.argmax()])}: age {oldest.max():.0f} is past the "
            f"limit of {OLDEST_AGE}. Correct it, or delete it if it is a code for an unknown age."
        )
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
    if by == "cohort" and entries.halves() is not None:  # the open age group mixes cohorts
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


def _start_the_rest(entries: Entries, sheet: Sheet, by: Axis, account: Account) -> Entries:
    """An open group that names no age starts after the last age that its year has a figure for."""
    rest, times = entries.first_ages == THE_REST.first, entries.times[by]
    if not rest.any():
        return entries
    given = np.isfinite(entries.last_ages) & ~np.isnan(entries.values)
    last = entries.last_ages.max(where=given, initial=-1)
    earlier = rest & ~np.isin(times, times[given & (entries.last_ages == last)])
    account.tell(
        "Open group", f"{sheet.name}: taken to start at {last + 1:.0f}, after its last age"
    )
    if (lost := earlier & ~np.isnan(entries.values)).any():
        account.warn(
            f"{sheet.name}: in {by}s {spans(times[lost])} the open age group starts below "
            f"{last + 1:.0f}, and is left out. Select ages that all years have."
        )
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
    *,
    exposures: Entries | None = None,
    absent: str | None = None,
    shared: bool = False,
) -> Block:
    """Put each entry in its cell, adding up a cell's entries unless they repeat a `shared` figure.

    A table of deaths may leave rows out. Then its `exposures` tell which ages lie between.
    """
    ages = entries.age_groups()
    columns = np.unique(entries.times[by]).astype(np.int64)
    zeros = absent == "zero"
    if exposures is not None and (zeros or len(entries.values) < len(ages) * len(columns)):
        if ages <= (theirs := exposures.age_groups()):
            ages = {age for age in theirs if min(ages) <= age <= max(ages)}
        years = exposures.times.get(by, columns).astype(np.int64)
        columns = np.union1d(columns, years[zeros & (years > columns[0]) & (years < columns[-1])])
    bands, halves = bands_of(ages, source), entries.halves()
    shape = (1 + (halves is not None), len(bands.ages), len(columns))
    down, across = np.searchsorted(bands.ages, entries.first_ages), entries.times[by]
    places = (0 if halves is None else halves, down, np.searchsorted(columns, across))
    cells = np.ravel_multi_index(places, shape)
    listed = np.bincount(cells, minlength=np.prod(shape)).reshape(shape) > 0
    sums = np.full(listed.size, np.nan)
    if shared:
        np.fmax.at(sums, cells, entries.values)
    else:
        sums[:] = np.bincount(cells, entries.values, listed.size)
    values = np.where(listed, sums.reshape(shape), 0.0 if zeros else np.nan)
    if halves is not None and bands.open_ended and np.isnan(entries.times["cohort"]).any():
        values[1, -1] = 0.0  # the open age group comes whole
    return Block(source, bands, columns, by, values.sum(axis=0), listed.sum(axis=0) > 0)
