"""Rows that give the same age and year: totals, their parts, and parts without an exposure."""

import re

import numpy as np

from mortcore._arrays import BoolArray
from mortcore.data import labels
from mortcore.data.counts.entries import Entries, Items
from mortcore.data.counts.table import CountsTable
from mortcore.data.labels import text_of
from mortcore.data.pairing import bands_of
from mortcore.data.reading_log import ReadingLog
from mortcore.data.sheet.body import ROUNDING
from mortcore.data.sheet.columns import Places, combined
from mortcore.data.sheet.header import has_letters
from mortcore.errors import MortcoreError, Note, Remedy

_Key = tuple[list[str], Places]
"""The labels in a column, and the place of each item's label among them."""

_A_REMAINDER = re.compile(r"other|remain|except|exclud|\brest\b|autres|ubrige|sonst|andere|otras")
_A_WHOLE = re.compile(r"any |both|whole |\*$|a00 ?- ?[yz]\d\d\b|a-r.v-y")  # with ICD's ranges
_MOST_PARTS = 5_000
_LEAST_PROOF = 20
"""So many deaths must add up exactly before a row is taken for a total by its figures alone."""


def settle_repeats(
    items: Items, table: CountsTable, what: str, duplicates: str | None, log: ReadingLog
) -> Items:
    """Items that can be added up in each cell. `what` is their quantity."""
    sheet = table.sheet
    if items.sums().max() > 1:
        items = _totals_for_their_parts(items, table, what, duplicates, log)
    repeated = items.sums() > 1
    if what in ("rates", "q") and (items.cells.halves().any() or (repeated.any() and duplicates)):
        raise MortcoreError(
            f"{sheet.name} has several {what} for one cell, and they cannot be added. Give deaths."
        )
    if not repeated.any():
        return items
    if not duplicates:
        table.refuse_several()
        bands_of(items.cells.age_groups(), sheet.name)  # ages that overlap are the likelier fault
        raise _given_again(items.entries(items.places == repeated.argmax()), table)
    if what == "exposures":
        largest = np.full(len(repeated), np.nan)
        np.fmax.at(largest, items.places, items.values)
        differs = items.values < largest[items.places]
        if duplicates == "causes" and differs.any():
            odd = items.entries(differs)
            raise MortcoreError(
                f"{sheet.where(odd.rows[0])}: {odd.cell(0)} has another exposure on another row.",
                Remedy(
                    "If the rows are separate groups of lives, pass {duplicates}.", duplicates="sum"
                ),
            )
        if duplicates == "causes":
            log.tell("Repeats", f"{sheet.name}: each cell's exposure is counted once")
            return Items(items.cells, np.arange(len(largest)), largest, items.cells.rows)
        if not differs.any() and not np.isnan(items.values).any():
            text = f"{sheet.name}: the rows of each cell repeat one exposure, which is added up."
            advice = "If they are causes of death, pass {duplicates} to count it once."
            log.warn(Note("exposure-repeated", text, Remedy(advice, duplicates="causes")))
    log.tell("Repeats", f"{sheet.name}: each cell's {what} are added up")
    return items


def _given_again(twins: Entries, table: CountsTable) -> MortcoreError:
    """The refusal of two rows for one cell, with the column in which they differ, if any."""
    sheet, (one, other) = table.sheet, twins.rows[:2]
    also = "" if one == other else f", as on {sheet.lines_of([one])}"
    for at in table.extras:
        pair = sheet.columns[at][one], sheet.columns[at][other]
        if pair[0] != pair[1] and any(map(has_letters, pair)):
            also += f" (they differ in {table.called(at)}: {pair[0]}, {pair[1]})"
            break
    return MortcoreError(
        f"{sheet.where(other)}: {twins.cell(0)} is given again{also}.",
        Remedy(
            "Delete one, or name the column that tells populations apart with {columns}. To add "
            'the rows, pass {duplicates}, or "causes" if they share one exposure.',
            columns=...,
            duplicates="sum",
        ),
    )


def _keys(items: Items, table: CountsTable) -> dict[int, _Key]:
    """The columns whose labels may tell the parts of a cell apart."""
    keys, most = {}, 2 * items.sums().max()
    for at in table.extras:
        if len((column := table.sheet.columns[at]).encoded[0]) <= _MOST_PARTS:
            cells, places = column.distinct(items.rows)
            named = len(cells) <= most or any(map(has_letters, cells))
            if named and combined(items.places, places)[1].max() >= len(items.cells.rows):
                keys[at] = [text_of(cell) for cell in cells], places
                table.part_columns.add(at)
    return keys


def _is_total(label: str) -> bool:
    text = labels.spaced(label)
    says_so = labels.is_total(label) or labels.is_total(text) or bool(_A_WHOLE.match(text))
    return says_so and not _A_REMAINDER.search(text)


def _totals_for_their_parts(
    items: Items, table: CountsTable, what: str, duplicates: str | None, log: ReadingLog
) -> Items:
    """Where a cell has a total, that alone is kept, since its parts may be nested or incomplete."""
    sheet, keys = table.sheet, _keys(items, table).values()
    depth = np.zeros(len(items.rows), np.int8)
    for texts, places in keys:
        depth += np.array([_is_total(text) for text in texts])[places]
    if by_figures := not depth.any() and duplicates is not None:
        for texts, places in keys:
            depth += _adds_up_the_others(items, places, len(texts))
    if not depth.any():
        return items
    for texts, places in keys:  # a grand total leaves more of its labels empty
        if not (blank := np.array([not text for text in texts])[places])[depth == 0].any():
            depth += blank
    rank = np.where(np.isnan(items.values) & (depth > 0), np.int8(-1), depth)
    best = np.full(len(items.cells.rows), -1, np.int8)
    np.maximum.at(best, items.places, rank)
    kept = rank == best[items.places]
    lines = sheet.lines_of(items.rows[depth > 0])
    log.tell("Repeats", f"{sheet.name}: the totals on {lines} are used, and not their parts")
    totals, parts = (items.sums(each) for each in (kept & (depth > 0), ~kept & (depth == 0)))
    differ = (np.abs(totals - parts) > ROUNDING * totals) & (parts > 0)
    if by_figures:
        text = f"{sheet.name}: the rows on {lines} add up the other rows of their cells"
        log.warn(Note("totals-inferred", f"{text}, so they are taken for totals and used alone."))
    elif what == "deaths" and (odd := kept & differ[items.places]).any():
        lines = sheet.lines_of(items.rows[odd])
        text = f"{sheet.name}: the totals on {lines} are not the sums of their parts."
        log.warn(Note("totals-differ", text, "The totals are used; delete them to use the parts."))
    return items.take(kept)


def _adds_up_the_others(items: Items, places: Places, size: int) -> BoolArray:
    """The items of a label, such as the code A00-Y89, that has half of every cell's sum."""
    largest = places == np.bincount(places, np.fmax(items.values, 0), size).argmax()
    ours, others = items.sums(largest), items.sums(~largest)
    is_total = size > 2 and ours.sum() >= _LEAST_PROOF and np.count_nonzero(ours) > 1
    return largest & (is_total and np.allclose(ours, others, rtol=ROUNDING))


def settle_unexposed(
    deaths: Items,
    exposures: Items,
    tables: tuple[CountsTable, CountsTable],
    rule: str | None,
    log: ReadingLog,
) -> tuple[Items, Items]:
    """Before groups of lives are added up, deal with any that has deaths but no exposure."""
    exposed = exposures.values > 0
    if exposed.all() and tables[0] is tables[1] and np.array_equal(deaths.rows, exposures.rows):
        return deaths, exposures
    both = np.vstack([deaths.cells.keys(tables[0].by), exposures.cells.keys(tables[1].by)])
    cells = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    ours, theirs = np.split(cells, [len(deaths.cells.rows)])
    in_use = np.isin(cells, theirs[exposures.sums(exposed) > 0])
    parts = _parts(deaths, exposures, tables)
    size = max(int(each.max()) for each in parts) + 1
    with_lives = theirs[exposures.places[exposed]] * size + parts[1][exposed]
    lacking = ~np.isin(ours[deaths.places] * size + parts[0], with_lives)
    # A group that the exposures never list is a way of splitting the deaths, and no group of lives.
    listed = tables[0] is tables[1] or np.isin(parts[0], parts[1])
    lacking &= (deaths.values > 0) & in_use[deaths.places] & listed
    blank = np.isnan(exposures.values) & in_use[len(ours) :][exposures.places]
    if not (lacking.any() or blank.any()):
        return deaths, exposures
    table = tables[not lacking.any()]
    rows = deaths.rows[lacking] if lacking.any() else exposures.rows[blank]
    where = f"{table.name}: the groups on {table.sheet.lines_of(rows)} have no exposure"
    if rule is None:
        advice = 'Pass {unexposed} to count their deaths against the other groups, or else "drop".'
        remedy = Remedy(advice, unexposed="keep")
        log.warn(Note("unexposed-groups", f"{where}, so their cells get no weight.", remedy))
    else:
        log.tell("Repeats", f"{where}; their deaths are {'left out' if rule == 'drop' else 'kept'}")
        exposures = _with(exposures, blank, 0.0)
    return deaths if rule == "keep" else _with(deaths, lacking, 0.0 if rule else np.nan), exposures


def _with(items: Items, chosen: BoolArray, value: float) -> Items:
    return items._replace(values=np.where(chosen, value, items.values))


def _parts(
    deaths: Items, exposures: Items, tables: tuple[CountsTable, CountsTable]
) -> list[Places]:
    """A number for each item's group of lives: its row, or its labels in columns of one name."""
    if tables[0] is tables[1] and np.isin(deaths.rows[:1000], exposures.rows).any():
        return [deaths.rows, exposures.rows]
    ours, theirs = (
        {table.extras[at]: key for at, key in _keys(items, table).items()}
        for items, table in zip((deaths, exposures), tables, strict=True)
    )
    codes: Places = np.zeros(len(deaths.rows) + len(exposures.rows), np.uint8)
    for name in ours.keys() & theirs.keys():
        if not re.search(r"flag|obs.?status|conf.?status|note", name):
            known = np.unique(ours[name][0] + theirs[name][0])
            places = [np.searchsorted(known, texts)[at] for texts, at in (ours[name], theirs[name])]
            codes = combined(codes, np.concatenate(places))[1]
    return np.split(codes, [len(deaths.rows)])
