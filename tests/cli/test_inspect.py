"""`mortcore inspect`, and the bar that is drawn while a long file is read."""

import sys

import pytest
from click.testing import CliRunner

from mortcore.cli import main
from mortcore.cli.progress import ReadingBar

COUNTS = """Deaths in Norland
year,age,Deaths (gross),Population (thousands),births
2019,60,10,1.5,7
2019,61,12,1.25,8
2019,Total,22,2.75,15
Source: our office
"""


@pytest.fixture
def inspected(tmp_path):
    def run(text, *flags, status=0):
        (tmp_path / "a.csv").write_text(text)
        result = CliRunner().invoke(main, ["inspect", str(tmp_path / "a.csv"), *flags])
        assert result.exit_code == status, result.output
        return " ".join(result.output.split())

    return run


def test_it_shows_the_parts_the_columns_and_the_first_rows(inspected):
    shown = inspected(COUNTS)
    for fact in (
        "as counts Titles line 1 Deaths in Norland Headings line 2 Data lines 3–4 (2 in all)",
        "Totals line 5 Notes line 6 Source: our office",
        "C 'Deaths (gross)' deaths, not understood: gross",
        "D 'Population (thousands)' headcount, × 1000 E 'births' not used",
        "year age deaths exposures 2019 60 10.0 1500.0",
        "pass --columns 'deaths=Deaths (gross)'",
    ):
        assert fact in shown


def test_its_flags_overrule_the_reader(inspected):
    flags = ["--cells", "A2:D4", "--heading-rows", "2", "--columns", "deaths=Deaths (gross)"]
    shown = inspected(COUNTS, *flags)
    assert "Warning" not in shown
    assert "births" not in shown
    assert "not understood" not in shown


def test_a_file_that_is_refused_is_still_shown(inspected):
    shown = inspected(COUNTS.replace("12", "twelve"), status=2)
    assert "Headings line 2" in shown
    assert "line 4: 'twelve' is not a number" in shown


def test_the_bar_is_drawn_only_on_a_terminal_and_then_cleared(capsys, monkeypatch):
    bar = ReadingBar()
    bar.progress("folder/a.csv", 0.5)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bar.progress("folder/a.csv", 0.5)
    bar.progress("folder/a.csv", 1)
    _, drawn, cleared, _ = capsys.readouterr().err.split("\r")
    assert drawn.split() == ["Reading", "a.csv", f"[{'#' * 15}{'-' * 15}]", "50%"]
    assert cleared == " " * len(drawn)


@pytest.mark.parametrize(
    ("text", "flags", "facts"),
    [
        (
            "Member,Sex,DOB,Pension (pcm),Increase,Team\nA,1,13/04/1960,100,CPI,x",
            [],
            ["as members", "amount, monthly", "'Team' not used", "A 1 1960-04-13 1200.0 CPI"],
        ),
        ("dob,pension\n03/04/1960,9", ["--month-first"], ["as members", "1960-03-04 9.0"]),
        ("x,qx,lx\n60,0.01,1000\n61,0.02,990", [], ["as table", "survivors, not used", "61 0.02"]),
        ("age,men,women\n60,10,5", ["--table", "2", "--per", "1000"], ["as table", "60 0.005"]),
        (
            "year,60,61\n2020,0.1,0.2\n2021,0.3,0.4",
            ["--as", "table", "--years-down"],
            ["61 0.2 0.4"],
        ),
        ("age,improvement\n60,0.02\n61,0.01", [], ["as scale", "age improvement 60 0.02"]),
    ],
)
def test_members_tables_and_scales(inspected, text, flags, facts):
    shown = inspected(text, *flags)
    assert [fact for fact in facts if fact not in shown] == []


def test_a_flag_of_another_kind_of_file_is_refused(inspected):
    assert "--falls" in inspected(COUNTS, "--as", "table", "--falls", "negative", status=2)


def test_reading_flags_follow_the_name_of_a_basis(tmp_path):
    path = tmp_path / "q.csv"
    path.write_text("age,old men,women\n60,500,400\n61,1000,1000\n\nLoading for it,0.4,0.4")

    def table(after):
        return CliRunner().invoke(main, ["table", "--basis", f"{path}#{after}"])

    assert "--per 1000. Put it after the file's name" in " ".join(table("old men").output.split())
    assert "--cells A1:C3" in " ".join(table("old men --per 1000").output.split())
    assert table("--table 1 --per 1000 --cells A1:C3").output.split() == [
        "age,q",
        "60,0.5",
        "61,1.0",
    ]
    assert "does not apply" in table("1 --falls negative").output
