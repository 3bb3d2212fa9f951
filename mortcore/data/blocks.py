"""Lays a table's entries on a grid of ages by years, and makes a Surface of two such grids."""

import warnings
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore.data import grid
from mortcore.data.grid import AGE_OF_HIGH_RATES
from mortcore.data.labels import OLDEST_AGE, Age
from mortcore.data.sheet import Sheet
from mortcore.data.surface import Axis, Surface
from mortcore.errors import DataWarning, MortcoreError


class Entries(NamedTuple):
    """One quantity of one population, cell by cell."""

    first_ages: FloatArray
    last_ages: FloatArray
    times: dict[Axis, FloatArray]
    """The years, the cohorts, or both."""
    values: FloatArray
    rows: IntArray
    """Where in the sheet each came from."""

    def take(self, kept: BoolArray) -> "Entries":
        """Some of the entries."""
        times = {axis: labels[kept] for axis, labels in self.times.items()}
        ages = self.first_ages[kept], self.last_ages[kept]
        return Entries(*ages, times, self.values[kept], self.rows[kept])


class Bands(NamedTuple):
    """The rows of a surface."""

    ages: list[int]
    widths: list[int]
    open_ended: bool

    def __str__(self) -> str:
        top = f"{self.ages[-1]}+" if self.open_ended else self.ages[-1] + self.widths[-1] - 1
        return f"{self.ages[0]}–{top} in {len(self.ages)} rows"


class Block(NamedTuple):
    """One quantity of one population, with ages down."""

    source: str
    bands: Bands
    columns: IntArray
    by: Axis
    values: FloatArray
    listed: BoolArray | None = None
    """Which cells the source mentions, if perhaps not all."""


def bands_of(labels: Iterable[Age], source: str) -> Bands:
    """Order labels into rows that adjoin, adding a row for any single age that is left out."""
    ages = sorted(set(labels))
    starts = [age.first for age in ages]
    steps = np.diff(starts).tolist()
    open_ended = bool(ages[-1].last == np.inf)
    closed = ages[:-1] if open_ended else ages
    # Some write 0-5, 5-10 for what others call 0-4, 5-9.
    touching = len(ages) > 2 and [age.last for age in ages[:-1]] == starts[1:]
    stated = [int(min(age.last, 2 * OLDEST_AGE)) - age.first + (not touching) for age in closed]
    for age, following in pairwise(ages):
        if age.first == following.first or age.last - touching >= following.first:
            raise MortcoreError(
                f"{source}: the ages {_spelt(age)} and {_spelt(following)} overlap. "
                "Use the same age groups throughout, and delete subtotals."
            )
    if max(stated, default=1) > 1:
        for age, width, step in zip(ages, stated, steps, strict=False):
            if width != step:
                raise MortcoreError(
                    f"{source}: no row has age {age.first + width}, after {_spelt(age)}. "
                    "Add the missing band, with empty cells if need be."
                )
        return Bands(starts, stated + stated[-1:] * open_ended, open_ended)
    if steps.count(1) >= len(steps) / 2 and starts[:4] != [0, 1, 5]:
        every = list(range(starts[0], starts[-1] + 1))
        return Bands(every, [1] * len(every), open_ended)
    try:
        return Bands(starts, grid.band_widths(np.array(starts), None).tolist(), open_ended)
    except MortcoreError:
        raise MortcoreError(
            f"{source}: the ages {spans(starts)} are unevenly spaced. If they start bands, write "
            "them like 65-69; if some are missing, add their rows with empty cells."
        ) from None


def _spelt(age: Age) -> str:
    if age.last == np.inf:
        return f"{age.first}+"
    return str(age.first) if age.last == age.first else f"{age.first}–{age.last:.0f}"


def gather(entries: Entries, sheet: Sheet, by: Axis, what: str, duplicates: str | None) -> Block:
    """Put each entry in its cell, adding up the two Lexis triangles of a cell if there are any."""
    _check_entries(entries, sheet, what)
    triangles = _has_triangles(entries)
    if triangles and by == "cohort":  # the open age group mixes cohorts
        entries = entries.take(entries.last_ages < np.inf)
    if (unlabelled := np.isnan(entries.times[by])).any():
        raise MortcoreError(f"{sheet.where(entries.rows[unlabelled][0])} has no {by}. Fill it in.")
    # As complex numbers, pairs sort many times faster than as rows.
    pairs = np.unique(np.column_stack([entries.first_ages, entries.last_ages]).view(complex))
    bands = bands_of((Age(int(pair.real), pair.imag) for pair in pairs.tolist()), sheet.name)
    columns, across = np.unique(entries.times[by].astype(np.int64), return_inverse=True)
    _check_extent(entries, sheet, bands, columns, by)

    shape = (1 + triangles, len(bands.ages), len(columns))
    half = np.nan_to_num(_lags(entries)).astype(np.int64) if triangles else 0
    cells = np.ravel_multi_index(
        (half, np.searchsorted(bands.ages, entries.first_ages), across), shape
    )
    counts = np.bincount(cells, minlength=np.prod(shape))
    if what in ("rates", "q") and (triangles or (counts.max() > 1 and duplicates)):
        raise MortcoreError(
            f"{sheet.name} has several {what} for one cell, and they cannot be added. Give deaths."
        )
    if counts.max() > 1 and not duplicates:
        first, second = np.flatnonzero(cells == cells[np.argmax(counts[cells] > 1)])[:2]
        rows = entries.rows
        also = "" if rows[first] == rows[second] else f", as on {sheet.line(rows[first])}"
        raise MortcoreError(
            f"{sheet.where(rows[second])}: {_cell(entries, second)} is given again{also}. Delete "
            "one, or name the column that tells populations apart with columns=. To add the rows, "
            "pass duplicates='sum', or duplicates='causes' if they share one exposure."
        )
    sums = np.asarray(np.bincount(cells, entries.values, len(counts)), float)
    if what == "exposures" and counts.max() > 1:
        sums = _exposures_of_repeats(entries, sheet, cells, sums, duplicates)
    values = np.where(counts > 0, sums, np.nan).reshape(shape)
    if triangles and bands.open_ended and np.isnan(entries.times["cohort"]).any():
        values[1, -1] = 0.0  # the open age group comes whole
    listed = counts.reshape(shape).sum(axis=0) > 0
    return Block(sheet.name, bands, columns, by, values.sum(axis=0), listed)


def _exposures_of_repeats(
    entries: Entries, sheet: Sheet, cells: IntArray, sums: FloatArray, duplicates: str | None
) -> FloatArray:
    """Groups of lives each have their own exposure, but causes of death repeat the cell's."""
    largest = np.full(len(sums), np.nan)
    np.fmax.at(largest, cells, entries.values)
    differs = entries.values < largest[cells]
    if duplicates == "sum":
        if not differs.any():
            warnings.warn(
                f"{sheet.name}: the rows of each cell repeat one exposure, and it has been added "
                "up. If they are causes of death, pass duplicates='causes' to count it once.",
                DataWarning,
                stacklevel=2,
            )
        return sums
    if differs.any():
        entry = int(differs.argmax())
        raise MortcoreError(
            f"{sheet.where(entries.rows[entry])}: {_cell(entries, entry)} has another exposure on "
            "another row. If the rows are separate groups of lives, pass duplicates='sum'."
        )
    return largest


def _cell(entries: Entries, entry: int) -> str:
    axis, labels = next(iter(entries.times.items()))
    when = "in" if axis == "year" else "of cohort"
    return f"age {entries.first_ages[entry]:.0f} {when} {labels[entry]:.0f}"


def _check_entries(entries: Entries, sheet: Sheet, what: str) -> None:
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
            f"{sheet.where(entries.rows[entry])}: {_cell(entries, entry)} has "
            f"{amount.get(what, 'an exposure of {:g}').format(value)}. "
            "Correct it, or leave the cell empty to skip it."
        )


def _check_extent(
    entries: Entries, sheet: Sheet, bands: Bands, columns: IntArray, by: Axis
) -> None:
    try:
        grid.check_extent(np.array(bands.ages), columns, by)
    except MortcoreError as error:
        times = entries.times[by]
        stray = entries.rows[np.argmax(np.abs(times - np.median(times)))]
        where = sheet.name if len(set(entries.rows)) < len(times) else sheet.where(stray)
        raise MortcoreError(f"{where}: {error}") from None


def _lags(entries: Entries) -> FloatArray:
    """0 in a lower Lexis triangle, and 1 in an upper one."""
    return entries.times["year"] - entries.first_ages - entries.times["cohort"]


def _has_triangles(entries: Entries) -> bool:
    if len(entries.times) < 2:
        return False
    lags = _lags(entries)
    return set(np.unique(lags[~np.isnan(lags)]).tolist()) == {0, 1}


def to_surface(
    counts: Block,
    exposures: Block,
    *,
    holds: str,
    initial: bool = False,
    name: str | None,
    sex: str | None,
) -> Surface:
    """Join deaths, rates or q (as `holds` says) with their central or initial exposures."""
    _check_same_grid(counts, exposures)
    given, exposed = counts.values, exposures.values
    # Those who die are exposed for half a year on average: initial = central + deaths / 2.
    if holds == "rates":
        deaths = given * exposed / (1 + given / 2 if initial else 1)
    elif holds == "q":
        deaths = given * exposed / (1 if initial else 1 - given / 2)
    else:
        deaths = given
    _check_proportions(counts, exposures, deaths, holds)
    if initial:
        if (excess := deaths > exposed).any():
            row, column = np.argwhere(excess)[0]
            raise MortcoreError(
                f"{exposures.source}: age {counts.bands.ages[row]} in {counts.columns[column]} has "
                "more deaths than its initial exposure. Correct it, or pass "
                "exposure_type='central'."
            )
        exposed = exposed - deaths / 2
    return Surface(
        deaths,
        exposed,
        ages=counts.bands.ages,
        years=counts.columns if counts.by == "year" else None,
        cohorts=counts.columns if counts.by == "cohort" else None,
        age_widths=counts.bands.widths,
        open_ended=counts.bands.open_ended or exposures.bands.open_ended,
        name=name,
        sex=sex,
    )


def _check_same_grid(counts: Block, exposures: Block) -> None:
    if counts.bands[:2] != exposures.bands[:2]:
        ours, theirs = f"ages {counts.bands}", f"ages {exposures.bands}"
    elif counts.by != exposures.by or not np.array_equal(counts.columns, exposures.columns):
        ours, theirs = (f"{block.by}s {spans(block.columns)}" for block in (counts, exposures))
    else:
        return
    raise MortcoreError(
        f"{counts.source} has {ours}, but {exposures.source} has {theirs}. "
        "Give deaths and exposures for the same ages and years, from the same release."
    )


def _check_proportions(counts: Block, exposures: Block, deaths: FloatArray, holds: str) -> None:
    usable = (deaths >= 0) & (exposures.values > 0)
    if not usable.any():
        raise MortcoreError(
            f"{counts.source}: no cell has both {holds} and an exposure. Check that the values "
            "are there; a workbook's formulas have none until a spreadsheet program has saved it."
        )
    usable[np.array(counts.bands.ages) >= AGE_OF_HIGH_RATES] = False
    died, lived = deaths.sum(where=usable), exposures.values.sum(where=usable)
    if died >= lived > 0:
        doubt = (
            "They look swapped: give the deaths first and the exposures as exposures=, or name "
            "their columns with columns="
            if holds == "deaths"
            else "Give rates per person, not per thousand, or pass holds='deaths'"
        )
        raise MortcoreError(
            f"{counts.source} gives {died:,.0f} deaths, against an exposure of {lived:,.0f} in "
            f"{exposures.source}. {doubt}."
        )
