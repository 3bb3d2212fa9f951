"""Makes a Surface of deaths and exposures that each lie on a grid of their own."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore.data import grid
from mortcore.data.labels import OLDEST_AGE, Age
from mortcore.data.reading_log import ReadingLog
from mortcore.data.surface import Axis, Surface
from mortcore.errors import MortcoreError, Note, Remedy


class Bands(NamedTuple):
    """The rows of a surface."""

    ages: list[int]
    widths: list[int]
    open_ended: bool

    @property
    def edges(self) -> list[float]:
        """Where each row starts, and where the last one ends."""
        return [*self.ages, math.inf if self.open_ended else self.ages[-1] + self.widths[-1]]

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

    def __str__(self) -> str:
        return f"ages {self.bands} and {self.by}s {spans(self.columns)}"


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


def to_surface(
    counts: Block,
    exposures: Block,
    log: ReadingLog,
    *,
    holds: str,
    initial: bool = False,
    name: str | None,
    sex: str | None,
    provenance: str = "table",
) -> Surface:
    """Join deaths, rates or q (as `holds` says) with their central or initial exposures."""
    counts, exposures = _on_one_grid(counts, exposures, log, adds_up=holds == "deaths")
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
                "more deaths than its initial exposure.",
                Remedy("Correct it, or pass {exposure_type}.", exposure_type="central"),
            )
        exposed = exposed - deaths / 2
    bands = counts.bands
    top = f"{bands.ages[-1]}+ is an open group" if bands.open_ended else "no open group"
    log.tell("Sex", sex or "not stated")
    log.tell("Result", f"{counts}; {top}")
    surface = Surface(
        deaths,
        exposed,
        ages=bands.ages,
        years=counts.columns if counts.by == "year" else None,
        cohorts=counts.columns if counts.by == "cohort" else None,
        age_widths=bands.widths,
        open_ended=bands.open_ended,
        name=name,
        sex=sex,
    )
    surface.reading, surface.notes = str(log), tuple(log.notes)
    surface.provenance, surface.from_initial = provenance, initial or holds == "q"
    return surface


def _on_one_grid(
    counts: Block, exposures: Block, log: ReadingLog, *, adds_up: bool
) -> tuple[Block, Block]:
    """The years that both have, in the finest age groups that both can be added up to."""
    given = counts, exposures
    if counts.bands.ages[-1] == exposures.bands.ages[-1]:  # often only one writes the +
        is_open = counts.bands.open_ended or exposures.bands.open_ended
        counts, exposures = (b._replace(bands=b.bands._replace(open_ended=is_open)) for b in given)
    same = counts.bands == exposures.bands and counts.by == exposures.by
    if same and np.array_equal(counts.columns, exposures.columns):
        return counts, exposures

    ours = counts.bands.edges
    edges = sorted({*ours} & {*exposures.bands.edges})
    if not adds_up and edges[-2:] != ours[-2:] and math.inf in edges:
        edges.pop()
    columns = np.intersect1d(counts.columns, exposures.columns)
    both = f"{counts.source} has {given[0]}, but {exposures.source} has {given[1]}"
    if (
        len(edges) < 2
        or columns.size == 0
        or counts.by != exposures.by
        or not (adds_up or ours.index(edges[-1]) - ours.index(edges[0]) == len(edges) - 1)
    ):
        raise MortcoreError(f"{both}. Give deaths and exposures for the same ages and years.")
    widths = [int(end - start) for start, end in pairwise(edges) if end < math.inf]
    widths += (widths[-1:] or [1]) * (edges[-1] == math.inf)
    bands = Bands([int(edge) for edge in edges[:-1]], widths, edges[-1] == math.inf)

    def shared(block: Block) -> Block:
        *starts, end = map(block.bands.edges.index, edges)
        values = np.add.reduceat(block.values[:end, np.isin(block.columns, columns)], starts)
        return Block(block.source, bands, columns, block.by, values)

    counts, exposures = shared(counts), shared(exposures)
    log.warn(Note("different-grids", f"{both}. Only what they share is used: {counts}."))
    return counts, exposures


def _check_proportions(counts: Block, exposures: Block, deaths: FloatArray, holds: str) -> None:
    """Refuse tables with no cell in common, or that seem swapped or in the wrong unit."""
    usable = (deaths >= 0) & (exposures.values > 0)
    if not usable.any():
        raise MortcoreError(
            f"{counts.source}: no cell has both {holds} and an exposure. Check that the values "
            "are there."
        )
    died, lived = np.where(usable, deaths, 0.0), np.where(usable, exposures.values, 0.0)
    if np.array_equal(died, lived):
        advice = (
            "They are the same numbers: give the deaths once, and the exposures as {exposures}."
        )
        remedy = Remedy(advice, exposures=...)
    elif holds == "deaths":
        advice = (
            "They look swapped: give the deaths first and the exposures as {exposures}, or name "
            "their columns with {columns}. If the exposures are in thousands, pass {units}."
        )
        remedy = Remedy(advice, exposures=..., columns=..., units={"exposures": 1000})
    else:
        advice = "Give rates per person, not per thousand, or pass {units} or {holds}."
        remedy = Remedy(advice, units={holds: 0.001}, holds="deaths")
    sources = " and ".join(dict.fromkeys([counts.source, exposures.source]))
    grid.check_proportions(died, lived, np.array(counts.bands.ages), source=sources, remedy=remedy)
