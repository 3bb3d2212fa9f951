"""The header of a wide table, which has ages down and years across, or the reverse."""

import re
from collections.abc import Iterator
from statistics import median, median_low
from typing import Any

import numpy as np

from mortcore.data import labels
from mortcore.data.counts.layout import (
    AXES,
    EARLIEST_YEAR,
    LABEL_READERS,
    CountsHeadings,
    CountsLayout,
    Values,
    lists,
)
from mortcore.data.labels import OLDEST_AGE, text_of
from mortcore.data.options import LABELS
from mortcore.data.sheet.body import several_years
from mortcore.data.sheet.form import Heading
from mortcore.data.sheet.header import Header, has_letters
from mortcore.data.sheet.options import SheetOptions
from mortcore.errors import MortcoreError


def wide_layout(form: CountsHeadings, header: Header, options: SheetOptions) -> CountsLayout | None:
    """The layout, if the row is the header of a wide table."""
    sheet, cells = header.sheet, header.cells
    if sum(map(labels.is_period, cells)) >= max(2, len(cells) / 2):
        raise several_years(sheet.name, next(filter(labels.is_period, cells)))
    listed = _listed(cells, "year")
    numbers = [LABEL_READERS["year"](label) for label, _ in listed.values()]
    years_across = bool(numbers) and median(numbers) >= EARLIEST_YEAR
    if not years_across or options.years_down:
        years_across = False
        listed = _listed(cells, "age")
        numbers = [LABEL_READERS["age"](label).first for label, _ in listed.values()]
    if not listed:
        return None
    worded = any(words for _, words in listed.values())
    if worded and sum(header.is_worded(at) for at in listed) > len(listed) / 2:
        return None  # These are numbered headings of labels, such as "1_variable_code".
    steps = np.abs(np.diff(sorted(set(numbers)) if worded else numbers))
    in_step = len(steps) == 0 or 0 < median_low(steps.tolist()) <= 10
    if not in_step and not (years_across and form.heading(cells[0]).role == "age"):
        return None
    if not _spans_the_table(header, list(listed)):
        return None
    if (shifted := header.past_row_names()) is not header:
        # Under "age", the surplus field may as well be a last column that has lost its heading.
        counted = header.sample(0)[:2] in (["0", "1"], ["1", "2"])
        named = form.heading(cells[0]).role in AXES
        return wide_layout(form, shifted, options) if counted or not named else None

    names = [listed[at][1] if at in listed else cell for at, cell in enumerate(cells)]
    roles = form.in_table(header, names, options)
    down = _label_column(header, roles, list(listed), years_across)
    if down is None:
        return None
    corner, sample = roles[down].role, header.sample(down)
    ages = [age.first for age in map(labels.age_of, sample) if age is not None]
    dates = [year for year in map(labels.year_of, sample) if year is not None]
    if years_across:
        plausible = bool(ages) and median(ages) <= OLDEST_AGE
    elif dates and median(dates) >= EARLIEST_YEAR:
        plausible = median(numbers) <= OLDEST_AGE
    elif sum(map(labels.is_period, sample)) > len(sample) / 2:
        raise several_years(sheet.name, next(filter(labels.is_period, sample)))
    else:  # years counted from 0 or 1 look like ages, so the corner must say which is which
        told = options.years_down is not None
        years_across = not options.years_down if told else corner == "age"
        plausible = (told or corner in AXES) and bool(ages)
    if not plausible or (len(listed) == 1 and (not corner or (corner == "age") != years_across)):
        return None

    keys = [at for at, each in enumerate(roles) if each.role in ("sex", "population")]
    _check_strays(header, list(listed), {down, *keys})
    by_cohort = {"cohort", "cohorts", "birth"} & set(labels.words_of(cells[down]))
    time = "cohort" if by_cohort or corner == "cohort" else getattr(options, "by", None) or "year"
    axis, across = ("age", time) if years_across else (time, "age")
    roles[down] = Heading(text_of(cells[down]), axis)
    runs = _runs(listed, roles)
    for run in runs:
        for at, label in zip(run.columns, run.labels, strict=True):
            roles[at] = Heading(run.heading, run.quantity, run.sex)
            # A label may end in a footnote's mark, but any longer word there is in doubt.
            if words := re.findall(
                r"[(\[](?!note|prov|revis|final)(\D{2,})[)\]]", labels.plain(label)
            ):
                roles[at] = Heading(text_of(cells[at]), run.quantity, run.sex, unknown=tuple(words))
    return CountsLayout.of(header, roles, {axis: down}, runs, across)


def _listed(cells: list[Any], axis: str) -> dict[int, tuple[Any, str]]:
    """The columns headed by a year or an age, each with that label and any words beside it."""
    found = {at: way for at, cell in enumerate(cells) if (way := next(_split(cell, axis), None))}
    bare = {at: way for at, way in found.items() if not way[1]}
    in_runs = len(found) >= 2 * len({words for _, words in found.values()})
    return found if in_runs and len(found) > 2 * len(bare) else bare


def _split(cell: object, axis: str) -> Iterator[tuple[Any, str]]:
    """The ways to part a heading into a year or an age, and words: "Mean population 2015"."""
    read, text = LABEL_READERS[axis], text_of(cell)
    if read(cell) is not None:
        yield cell, ""
    elif len(text) < 200 and has_letters(text) and re.search(r"\d|_OPEN", text):
        cuts = re.finditer(r"[ _.,:/-]+|(?<=[a-z]{3})(?=\d)", text)
        halves = [(text[: cut.start()], text[cut.end() :]) for cut in cuts]
        for label, words in sorted(halves + [h[::-1] for h in halves], key=lambda h: len(h[1])):
            if read(label) is not None and (axis == "age" or read(label) >= EARLIEST_YEAR):
                yield label, words


def _runs(listed: dict[int, tuple[Any, str]], roles: list[Heading]) -> list[Values]:
    """A wide table's columns, gathered by the words beside their labels."""
    runs: dict[str, Values] = {}
    for at, (label, words) in listed.items():
        _, role, sex, *_ = roles[at]
        quantity = "value" if role is None or role in LABELS else role
        run = runs.setdefault(
            words, Values(quantity, sex or labels.sex_named_in(words), words, [], [])
        )
        run.columns.append(at)
        run.labels.append(label)
    return list(runs.values())


def _spans_the_table(header: Header, listed: list[int]) -> bool:
    """A title may have numbers too, but among words, or over few of the columns."""
    sheet, cells = header.sheet, header.cells
    words = sum(bool(text_of(cell)) for cell in cells[listed[0] : listed[-1]]) - len(listed) + 1
    filled = sum(bool(text_of(cell)) for cell in cells)
    below = range(header.first_row, min(header.first_row + 30, len(sheet)))
    widths = [sum(cell not in (None, "") for cell in sheet.row(row)) for row in below]
    return (
        bool(widths)
        and words <= len(listed) / 3
        and median(widths) <= max(1.5 * filled, listed[0] + filled - 1) + 1
    )


def _label_column(
    header: Header, roles: list[Heading], listed: list[int], years_across: bool
) -> int | None:
    """The column that labels a wide table's rows: one so named, or the nearest on the left."""
    cells = header.cells
    free = [
        column
        for column in sorted({*range(len(cells))} - {*listed})
        if roles[column].role not in ("sex", "population")
        and not labels.is_total(cells[column])
        and header.sample(column)
    ]
    for wanted in (("age",),) if years_across else (("year", "cohort"), ("age",)):
        if named := [column for column in free if roles[column].role in wanted]:
            return named[0]
    left = [c for c in free if c < listed[0] and not text_of(cells[c])[:1].isdigit()]
    left = [c for c in left if lists(header, c, "age" if years_across else "year")] or left
    return left[-1] if left else free[0] if free and free[0] > listed[-1] else None


def _check_strays(header: Header, listed: list[int], known: set[int]) -> None:
    """Refuse a column of figures whose label seems to be mistyped or lost."""
    first, last = listed[0], listed[-1]
    for column in sorted({*range(max(first - 1, 0), last + 2)} - known - {*listed}):
        if column >= len(header.cells) or labels.is_total(name := text_of(header.cells[column])):
            continue
        suspect = first < column < last or name[:1].isdigit()
        if suspect and any(text_of(cell)[0].isdigit() for cell in header.sample(column)):
            raise MortcoreError(
                f"{header.sheet.name}: column {column + 1} holds figures, but its header {name!r} "
                "is not an age or a year. Correct the header, or delete the column."
            )
