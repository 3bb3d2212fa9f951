"""Rows that give the same age and year: totals, their parts, and parts without an exposure."""

import re

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore.data import labels
from mortcore.data.account import Account
from mortcore.data.labels import OLDEST_AGE, text_of
from mortcore.data.pairing import bands_of
from mortcore.data.tabular.entries import Entries
from mortcore.data.tabular.headings import has_letters
from mortcore.data.tabular.rows import ROUNDING
from mortcore.data.tabular.sheet import Places
from mortcore.data.tabular.table import Table
from mortcore.errors import MortcoreError

_A_REMAINDER = re.compile(
    r"other|remain|except|exclud|\brest\b|autres|ubrige|sonstige|andere|otras"
)
_MOST_PARTS = 1_000
_LEAST_PROOF = 20
"""So many deaths must add up exactly before a row is taken for a total by its figures alone."""


def _cell_codes(entries: Entries, table: Table) -> IntArray:
    """A number for each entry's cell that is the same in any table."""
    halves = entries.halves()
    codes = (entries.times[table.by] * (OLDEST_AGE + 1) + entries.first_ages).astype(np.int64)
    return 2 * codes + (0 if halves is None else halves)


def _cells(entries: Entries, table: Table) -> IntArray:
    codes = _cell_codes(entries, table)
    return codes - codes.min()


def _keys(entries: Entries, table: Table) -> dict[int, tuple[list[str], Places]]:
    """The columns whose labels may tell the parts of a cell apart, with each entry's label."""
    keys = {}
    for at in table.extras:
        cells, places = table.sheet.columns[at].distinct(entries.rows)
        if 1 < len(cells) <= _MOST_PARTS:
            keys[at] = [text_of(cell) for cell in cells], places
    return keys


def _is_total(label: str) -> bool:
    return labels.is_total(label) and not _A_REMAINDER.search(labels.plain(label))


def settle_repeats(
    entries: Entries, table: Table, what: str, duplicates: str | None, account: Account
) -> Entries:
    """Entries that can be added up in each cell, or that repeat its exposure if they are causes."""
    sheet, adds_up = table.sheet, what not in ("rates", "q")
    if np.bincount(_cells(entries, table)).max() > 1:
        entries = entries.take(_without_parts_of_totals(entries, table, what, duplicates, account))
    cells = _cells(entries, table)
    repeated = np.bincount(cells)[cells] > 1
    if not adds_up and (entries.halves() is not None or (repeated.any() and duplicates)):
        raise MortcoreError(
            f"{sheet.name} has several {what} for one cell, and they cannot be added. Give deaths."
        )
    if not repeated.any():
        return entries
    if not duplicates:
        bands_of(entries.age_groups(), sheet.name)  # ages that overlap are the likelier fault
        raise _given_again(entries, table, *np.flatnonzero(cells == cells[repeated.argmax()])[:2])
    if what == "exposures":
        largest = np.full(cells.max() + 1, np.nan)
        np.fmax.at(largest, cells, entries.values)
        differs = entries.values < largest[cells]
        if duplicates == "causes" and differs.any():
            entry = int(differs.argmax())
            raise MortcoreError(
                f"{sheet.where(entries.rows[entry])}: {entries.cell(entry)} has another exposure "
                "on another row. If the rows are separate groups of lives, pass duplicates='sum'."
            )
        if duplicates == "sum" and not differs.any() and not np.isnan(entries.values).any():
            account.warn(
                f"{sheet.name}: the rows of each cell repeat one exposure, and it has been added "
                "up. If they are causes of death, pass duplicates='causes' to count it once."
            )
    done = "counted once" if what == "exposures" and duplicates == "causes" else "added up"
    account.tell("Repeats", f"{sheet.name}: the {what} on the rows of each cell are {done}")
    return entries


def _given_again(entries: Entries, table: Table, first: int, second: int) -> MortcoreError:
    sheet, (one, other) = table.sheet, entries.rows[[first, second]]
    also = "" if one == other else f", as on {sheet.line(one)}"
    for at in table.extras:
        pair = sheet.columns[at][one], sheet.columns[at][other]
        if pair[0] != pair[1] and any(map(has_letters, pair)):
            also += f" (they differ in {text_of(table.layout.header[at])!r}: {pair[0]}, {pair[1]})"
            break
    return MortcoreError(
        f"{sheet.where(other)}: {entries.cell(second)} is given again{also}. Delete one, or name "
        "the column that tells populations apart with columns=. To add the rows, pass "
        "duplicates='sum', or duplicates='causes' if they share one exposure."
    )


def _without_parts_of_totals(
    entries: Entries, table: Table, what: str, duplicates: str | None, account: Account
) -> BoolArray:
    """Where a cell has a total, that alone is kept, since its parts may be nested or incomplete."""
    sheet, cells, keys = table.sheet, _cells(entries, table), _keys(entries, table)
    values = np.nan_to_num(entries.values)
    depth = np.zeros(len(cells), np.int8)
    for texts, places in keys.values():
        depth += np.array([_is_total(text) for text in texts])[places]
    if by_figures := not depth.any() and duplicates is not None:
        for texts, places in keys.values():
            depth += _adds_up_the_others(values, cells, places, len(texts))
    for texts, places in keys.values():  # a grand total leaves more of its labels empty
        if (blank := np.array([not text for text in texts])[places])[depth == 0].sum() == 0:
            depth += blank
    rank = np.where(np.isnan(entries.values) & (depth > 0), -1, depth)
    best = np.full(cells.max() + 1, -1, np.int8)
    np.maximum.at(best, cells, rank)
    kept = rank == best[cells]
    if not kept.all():
        totals, parts = kept & (depth > 0), ~kept & (depth == 0)
        sums = [np.bincount(cells[each], values[each], len(best)) for each in (totals, parts)]
        differ = (np.abs(sums[0] - sums[1]) > ROUNDING * sums[0]) & (sums[1] > 0)
        lines = sheet.lines_of(entries.rows[depth > 0].tolist())
        account.tell("Left out", f"{sheet.name}: the parts of the totals on {lines}")
        if by_figures:
            account.warn(
                f"{sheet.name}: the rows on {lines} add up the other rows of their cells, so they "
                "are taken for totals and used alone."
            )
        elif what == "deaths" and (odd := totals & differ[cells]).any():
            account.warn(
                f"{sheet.name}: the totals on {sheet.lines_of(entries.rows[odd].tolist())} are not "
                "the sums of their parts. The totals are used; delete them to use the parts."
            )
    return kept


def _adds_up_the_others(
    values: FloatArray, cells: IntArray, places: Places, size: int
) -> BoolArray:
    """The entries of a label, such as the code A00-Y89, that has half of every cell's sum."""
    largest = places == np.bincount(places, values, size).argmax()
    ours, others = (np.bincount(cells, values * each) for each in (largest, ~largest))
    is_total = size > 2 and ours.sum() >= _LEAST_PROOF and np.count_nonzero(ours) > 1
    return largest & (is_total and np.allclose(ours, others, rtol=ROUNDING))


def settle_unexposed(
    deaths: Entries,
    exposures: Entries,
    tables: tuple[Table, Table],
    rule: str | None,
    account: Account,
) -> tuple[Entries, Entries]:
    """Before groups of lives are added up, deal with any that has deaths but no exposure."""
    ours, theirs = _cell_codes(deaths, tables[0]), _cell_codes(exposures, tables[1])
    exposed = exposures.values > 0
    in_use = np.isin(ours, theirs[exposed])
    blank = np.isnan(exposures.values) & np.isin(theirs, theirs[exposed])
    parts = _part_codes(deaths, exposures, tables)
    size = max(parts[0].max(), parts[1].max()) + 1
    has_exposure = np.isin(ours * size + parts[0], (theirs * size + parts[1])[exposed])
    # A group that the exposures never list is a way of splitting the deaths, and no group of lives.
    listed = tables[0] is tables[1] or np.isin(parts[0], parts[1])
    lacking = (deaths.values > 0) & in_use & listed & ~has_exposure
    if not (lacking.any() or blank.any()):
        return deaths, exposures
    table, rows = (
        (tables[0], deaths.rows[lacking]) if lacking.any() else (tables[1], exposures.rows[blank])
    )
    where = f"{table.name}: no exposure for the groups on {table.sheet.lines_of(rows.tolist())}"
    if rule is None:
        account.warn(
            f"{where}, so their cells get no weight. Pass unexposed='keep' to count their deaths "
            "against the exposure of the other groups, or unexposed='drop' to leave them out."
        )
    else:
        account.tell(
            "Unexposed", f"{where}; their deaths are {'kept' if rule == 'keep' else 'left out'}"
        )
        exposures = exposures._replace(values=np.where(blank, 0.0, exposures.values))
    if rule != "keep":
        deaths = deaths._replace(values=np.where(lacking, 0.0 if rule else np.nan, deaths.values))
    return deaths, exposures


def _part_codes(deaths: Entries, exposures: Entries, tables: tuple[Table, Table]) -> list[IntArray]:
    """A number for each entry's group of lives: its row, or its labels in columns of one name."""
    both = deaths, exposures
    if tables[0] is tables[1] and np.isin(deaths.rows, exposures.rows).any():
        return [entries.rows.astype(np.int64) for entries in both]
    keys = [
        {labels.plain(table.layout.header[at]): key for at, key in _keys(entries, table).items()}
        for entries, table in zip(both, tables, strict=True)
    ]
    codes = np.zeros(len(deaths.rows) + len(exposures.rows), np.int64)
    for name in keys[0].keys() & keys[1].keys():
        if not re.search(r"flag|status|note", name):
            texts = np.concatenate([np.array(each[name][0])[each[name][1]] for each in keys])
            known, places = np.unique(texts, return_inverse=True)
            codes = np.unique(codes * len(known) + places, return_inverse=True)[1]
    return np.split(codes, [len(deaths.rows)])
