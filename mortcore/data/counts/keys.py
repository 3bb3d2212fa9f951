"""The columns that name populations, sexes and quantities, and the rows of each."""

from collections.abc import Iterator

import numpy as np

from mortcore.data import labels
from mortcore.data.counts.layout import CountsLayout
from mortcore.data.labels import text_of
from mortcore.data.options import LABELS
from mortcore.data.sheet.columns import Column, Places, combined
from mortcore.data.sheet.table import Table
from mortcore.errors import MortcoreError

_ROLES = ("population", "sex", "quantity")
_LABELS_SEEN = 30
"""So many different labels are enough to tell what a column holds."""


def key_columns(table: Table, layout: CountsLayout, *, guess: bool) -> Iterator[tuple[int, str]]:
    """Each such column with its role, known by its heading or else by its labels.

    Without `guess`, only a usual heading makes a column one of sexes or populations.
    """
    found = {each.role for each in layout.headings if not each.doubt}
    unnamed_values = all(values.quantity == "value" for values in layout.values)
    for at in layout.other_columns:
        _, role, _, doubt, *_ = layout.headings[at]
        column = table.sheet.columns[at]
        cells = list(dict.fromkeys(column.take(table.rows[: 2 * _LABELS_SEEN]).tolist()))
        cells = cells if len(cells) >= _LABELS_SEEN else column.distinct(table.rows)[0]
        texts = list({text_of(cell) for cell in cells[:_LABELS_SEEN]})
        quantities = {each.role for each in table.form.headings(texts, table.options.columns)}
        quantities -= {None, "value", *LABELS}
        if role in _ROLES and not doubt:
            role = role if any(texts) else None
        elif role == "population":
            role = role if guess and len(texts) > 1 else None
        elif guess and len(texts) > 1 and (role == "sex" or _has_both_sexes(texts)):
            role = None if "sex" in found else "sex"
        elif unnamed_values and len(quantities) > 1 and min(map(len, texts)) > 1:
            role = None if "quantity" in found else "quantity"
        else:
            role = None
        if role:
            found.add(role)
            yield at, role


def _has_both_sexes(texts: list[str]) -> bool:
    return {"female", "male"} <= set(map(labels.sex_of, texts))


def split_rows(table: Table, columns: dict[int, str]) -> dict[tuple[str | None, ...], Places]:
    """The rows of each population, sex and quantity, in order of appearance."""
    splits = [(role, table.sheet.columns[at]) for at, role in columns.items()]
    if "sex" not in columns.values() and (sections := _sections(table)):
        splits.append(("sex", sections))
    group: Places = np.zeros(len(table.rows), np.uint8)
    keys: list[list[str | None]] = [[None] * len(_ROLES)]
    for role, column in sorted(splits, key=lambda split: _ROLES.index(split[0])):
        place, (names, places) = _ROLES.index(role), _names(column, role, table)
        (olds, news), finer = combined(group, places)
        if keys[0][place] and len(olds) == len(keys):
            continue  # This column is another name for the same groups.
        group, keys = finer, [keys[old].copy() for old in olds]
        for key, new in zip(keys, news, strict=True):
            key[place] = f"{key[place]} {names[new]}" if key[place] else names[new]
    parts = np.split(table.rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group)))
    return dict(sorted(zip(map(tuple, keys), parts, strict=False), key=lambda each: each[1][0]))


def _sections(table: Table) -> Column | None:
    """A column of sexes, where instead each sex stands alone on a row above its ages."""
    starts, sexes, sheet = [], [""], table.sheet
    for row in (*range(table.layout.header.rows.start), *table.body.notes):
        if "".join(labels.words_of(text := sheet.text(row))) in labels.SEX_WORDS:
            starts.append(row)
            sexes.append(text)
    if _has_both_sexes(sexes):
        return Column(np.array(sexes, object), np.searchsorted(starts, np.arange(len(sheet))))
    return None


def _names(column: Column, role: str, table: Table) -> tuple[list[str], Places]:
    """The labels in a column, however their case varies, and the place of each row's among them."""
    cells, places = column.distinct(table.rows)
    texts = [text_of(cell) for cell in cells]
    if "" in texts:
        where = table.sheet.where(table.rows[np.argmax(places == texts.index(""))])
        raise MortcoreError(f"{where} has figures but no {role}. Fill it in on every row.")
    # Where M means women (mujeres), the codes stay as they are, for the user to choose from.
    if role == "sex" and not labels.m_means_women(texts, str(table.layout.header.cells)):
        texts = [labels.sex_of(text) for text in texts]
    names: dict[str, tuple[int, str]] = {}
    merged = [names.setdefault(t.casefold().rstrip("."), (len(names), t))[0] for t in texts]
    return [name for _, name in names.values()], np.array(merged, places.dtype)[places]
