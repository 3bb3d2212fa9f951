"""Atomic writes, and names that stay text."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mortcore as mc
from mortcore._files import all_or_nothing, atomic_path, check_output, file_stem, write_table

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


WORKBOOK_THAT_STOPS = """
import gc, resource, signal, sys
import numpy as np, pandas as pd
from openpyxl.worksheet._write_only import WriteOnlyWorksheet
from openpyxl.writer.excel import ExcelWriter
from mortcore import MortcoreError, _files

def attempt(rows):
    try:
        _files.write_table(pd.DataFrame(np.ones((rows, 9))), "a.xlsx", about={"a": "b"})
    except (MortcoreError, KeyboardInterrupt) as error:
        print(type(error).__name__)
    gc.collect()

for owner, name in ((WriteOnlyWorksheet, "append"), (ExcelWriter, "_write_worksheets")):
    real = getattr(owner, name)
    def interrupted(*arguments):
        real(*arguments)
        raise KeyboardInterrupt
    setattr(owner, name, interrupted)
    attempt(3)
    setattr(owner, name, real)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))  # as if the disk were full
attempt(2000)  # while a sheet is written
attempt(1)  # while the archive is written
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It limits the size of files.")
def test_a_workbook_that_is_stopped_prints_no_traceback(tmp_path):
    command = [sys.executable, "-B", "-c", WORKBOOK_THAT_STOPS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stderr == ""
    assert done.stdout.split() == ["KeyboardInterrupt"] * 2 + ["MortcoreError"] * 2
    assert not list(tmp_path.iterdir())


def in_use(*_, **__):
    raise PermissionError(errno.EACCES, "The file is being used by another process")


def test_files_already_in_place_are_taken_back_if_a_later_one_fails(tmp_path, monkeypatch):
    for name in ("old.csv", "locked.csv"):
        (tmp_path / name).write_text("old")
    replace = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda self, to: (in_use if to.name == "locked.csv" else replace)(self, to)
    )

    def write(*names):
        with all_or_nothing():
            for name in names:
                write_table(pd.DataFrame({"new": []}), tmp_path / name)

    def contents():
        return {file.name: file.read_text() for file in tmp_path.iterdir()}

    with pytest.raises(mc.MortcoreError, match=r"locked\.csv.*Close it"):
        write("old.csv", "new.csv", "locked.csv")
    assert contents() == {"old.csv": "old", "locked.csv": "old"}
    write("old.csv", "new.csv")
    assert contents() == {"old.csv": "new\n", "new.csv": "new\n", "locked.csv": "old"}


def test_a_workbook_open_in_excel_is_refused_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "a.xlsx").touch()
    monkeypatch.setattr(Path, "open", in_use)
    with pytest.raises(mc.MortcoreError, match=r"Close it if it is open in .* Excel"):
        check_output(tmp_path / "a.xlsx")


def test_a_long_name_is_refused_though_exists_hides_the_error(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "exists", os.path.exists)  # as in Python 3.14
    with pytest.raises(mc.MortcoreError, match="too long"):
        check_output(tmp_path / ("a" * 300))
