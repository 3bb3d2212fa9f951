"""Atomic writes, and names that stay text."""

import errno
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mortcore as mc
from mortcore._files import atomic_path, file_stem, write_table

FORMULAS = ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1", "#N/A", "a\x00b\nc"]


@pytest.mark.parametrize(
    ("mishap", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left"), mc.MortcoreError),
    ],
)
def test_a_write_that_stops_leaves_the_old_file_and_nothing_else(tmp_path, mishap, raised):
    path = tmp_path / "table.csv"
    path.write_text("old")

    def write_half():
        with atomic_path(path) as temporary:
            temporary.write_text("half")
            raise mishap

    with pytest.raises(raised):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("table.csv", "old")]


def test_replacing_keeps_permissions_and_follows_a_link(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
        assert target.read_text() == ""
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (".", "is a folder"),
        ("absent/a.csv", "no folder"),
        ("pipe", "not an ordinary file"),
        ("a" * 300, "Cannot write"),
        ("a\0", "Cannot write"),
    ],
)
def test_a_place_that_cannot_be_written_is_refused(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(mc.MortcoreError, match=message), atomic_path(tmp_path / name):
        pytest.fail("the work began")


@pytest.mark.parametrize("name", ["../../etc/x", "/x", "C:\\x", "..", "", "NUL", "é" * 400, "-rf"])
def test_a_name_never_becomes_a_path(tmp_path, name):
    stem = file_stem(name)
    (tmp_path / stem).touch(exist_ok=False)
    assert [file.name for file in tmp_path.iterdir()] == [stem]
    assert stem[0] not in ".-"
    assert stem != "NUL"


@pytest.mark.parametrize("kind", [str, "category"])
def test_csv_defuses_formulas_and_leaves_numbers_alone(tmp_path, kind):
    table = pd.DataFrame({"=name": pd.Series(FORMULAS[:6], dtype=kind), "value": -0.1})
    write_table(table, tmp_path / "a.csv")
    read = pd.read_csv(tmp_path / "a.csv")
    assert read["'=name"].str.startswith("'").all()
    assert (read["value"] == -0.1).all()
    assert table["=name"].tolist() == FORMULAS[:6]


def test_a_workbook_holds_names_as_text(tmp_path):
    write_table(pd.DataFrame({"=name": FORMULAS}), tmp_path / "a.xlsx", about={"fit": "=A1"})
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s"}
    assert [book["table"]["A2"].value, book["about"]["B1"].value] == ["=1+1", "=A1"]


def test_a_table_too_wide_for_a_worksheet_is_refused(tmp_path):
    with pytest.raises(mc.MortcoreError, match="cannot hold"):
        write_table(pd.DataFrame(np.zeros((1, 20_000))), tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())
