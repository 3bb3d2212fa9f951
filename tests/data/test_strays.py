"""A seeded property: one stray figure, row or bracketed word in a clean file never goes unnamed.

To cover another kind of file, add its clean rows and its reader to `KINDS`.
"""

import csv
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest

import mortcore as mc
from mortcore._notes import collecting
from tests.data.samples import long, wide


class Kind(NamedTuple):
    """A clean file, whose first row has the headings, and what is read from it as numbers."""

    rows: list[list]
    read: Callable


def rows_of(frame):
    return [list(frame), *frame.astype(object).to_numpy().tolist()]


KINDS = {
    "long counts": Kind(rows_of(long().assign(sex="M")), lambda path: mc.read_table(path).given),
    "wide counts": Kind(
        rows_of(wide()[0].reset_index()),
        lambda path: mc.read_table(path, exposures=wide()[1]).given,
    ),
    "table": Kind(
        [["age", "qx"], *([age, age / 1000] for age in range(60, 66))],
        lambda path: mc.read_mortality_table(path).q,
    ),
    "table by year": Kind(
        [["age", 2020, 2021], *([age, age / 1000, age / 1100] for age in range(60, 66))],
        lambda path: mc.read_mortality_table(path).q,
    ),
    "members": Kind(
        [
            ["id", "age", "pension", "increase"],
            *([f"M{n}", 60 + n, 90 * n, 0.02] for n in range(9)),
        ],
        lambda path: (
            mc.value_book(
                path, mc.MortalityTable(dict.fromkeys(range(60, 99), 0.5)), interest=0
            ).values
        ),
    ),
    "records": Kind(
        [
            ["id", "dob", "entry", "date of death", "pension"],
            *([f"M{n}", f"195{n}-03-04", "2019-05-06", "2021-07-08", 90 + n] for n in range(9)),
        ],
        lambda path: mc.read_records(path).table(),
    ),
    "scale": Kind(
        [["age", "improvement"], *([age, 1 / age] for age in range(60, 66))],
        lambda path: mc.read_improvement_scale(path).rates,
    ),
}


def stray_figure(rows, random):
    """Beside a row, or alone on a row of its own."""
    at = int(random.integers(1, len(rows)))
    if random.random() < 0.5:
        rows[at] = rows[at] + [""] * int(random.integers(2)) + [4321]
    else:
        at += int(random.integers(2))
        rows.insert(at, [""] * int(random.integers(1, len(rows[0]))) + [4321])
    return rf"4321|(line|row)s? {at + 1}\b"


def stray_row(rows, random):
    """Like a row of data, but with a word in place of its first label or figure."""
    at, like = int(random.integers(len(rows) + 1)), list(rows[random.integers(1, len(rows))])
    like[next(place for place, cell in enumerate(like) if not isinstance(cell, str))] = "zebra"
    rows.insert(at, like)
    return rf"zebra|(line|row)s? {at + 1}\b"


def stray_word(rows, random):
    at = random.integers(len(rows[0]))
    rows[0][at] = f"{rows[0][at]} {random.choice(['(zebra)', '[zebra]', '(per zebra)'])}"
    return "zebra"


def written(rows, path):
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows(rows)
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    return path


@pytest.mark.parametrize("plant", [stray_figure, stray_row, stray_word])
@pytest.mark.parametrize(("suffix", "trials"), [(".csv", 25), (".xlsx", 6)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stray_is_named(tmp_path, kind, suffix, trials, plant):
    (clean, read), path = KINDS[kind], tmp_path / f"file{suffix}"
    expected = read(written(clean, path))  # A warning here would fail the test.
    for seed in range(trials):
        rows = [list(row) for row in clean]
        name = plant(rows, np.random.default_rng([seed, trials]))
        try:
            with collecting() as messages:
                found = read(written(rows, path))
        except mc.MortcoreError as error:
            messages = [str(error)]
        else:
            np.testing.assert_array_equal(found, expected)
        assert any(re.search(name, message) for message in messages), (rows, messages)
