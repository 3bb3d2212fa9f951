"""What stops a command, or part of one, gives a message and a status that tells."""

import errno
import json
import os
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

import mortcore as mc
from mortcore.cli import main
from mortcore.errors import Remedy

pytestmark = pytest.mark.usefixtures("files")

COMMANDS = {
    "backtest": "--origins 2010 --horizon 3 --workers 1",
    "fit": "",
    "compare": "",
    "forecast": "",
    "profile": "--seconds 0",
}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit", "try --demo"),
        ("fit absent.csv", "absent.csv"),
        ("fit bad.csv", "line 9"),
        ("fit good.csv --demo", "good.csv does not apply"),
        ("fit --demo --sex male", "--sex does not apply"),
        ("fit --demo --population mars", "with --population"),
        ("fit good.csv --ages 89-50", "runs backwards"),
        ("fit good.csv --ages 50-89", "cover 60–79"),
        ("fit good.csv --years sixties", "not a range"),
        ("fit good.csv --exclude-years 1918", "1918"),
        ("fit good.csv --clip 500", "clip"),
        ("fit good.csv --columns deaths", "deaths=Claims"),
        ("fit good.csv -m tcv", "Did you mean tvc?"),
        ("fit good.csv -m lc:lookback=10", "mortcore forecast"),
        ("fit good.csv -m lc,cbd --out one.mort", "can hold one"),
        ("fit good.csv --out a.csv", "names a table"),
        ("backtest good.csv --out a.csv", "takes a folder"),
        ("forecast good.csv --out good.csv", "would be lost"),
        ("fit good.csv --out good.csv/fits/", "Cannot make the folder"),
        ("compare good.csv -m lc,lc:window=10", "different windows"),
        ("backtest good.csv --origins 1989-", "open end"),
        ("backtest good.csv --origins 1989-20040", "mistyped"),
        ("backtest good.csv -m lc --origins 2050", "1990–2019"),
        ("backtest good.csv --horizon 25", "shorter --horizon"),
        ("backtest good.csv --level 95", "between 0 and 1"),
        ("backtest good.csv --workers 0", "workers"),
        ("backtest bad.csv --origins 2010", "line 9"),
        ("forecast good.csv --horizon 5000", "--horizon"),
        ("forecast good.csv --table cohort", "--cohort 1950"),
        ("forecast good.csv --table q --cohort 1950", "--table cohort"),
        ("forecast good.csv --close-from 70", "--close-from applies only"),
        ("forecast good.csv --cohort 1700", "1700"),
        ("forecast good.csv --period-model spline", "arima-P-D-Q"),
        ("forecast good.csv -m lc,cbd --out q.xml", "holds one"),
        ("forecast absent.mort", "no such file"),
        ("forecast absent.mort --ages 60-70", "--ages does not apply"),
    ],
)
def test_bad_input_gets_a_message_and_writes_nothing(run, tmp_path, line, message):
    result = run(line, status=2)
    assert message in result.stderr
    assert result.stdout == ""
    assert sorted(os.listdir(tmp_path)) == ["bad.csv", "good.csv"]


@pytest.mark.parametrize(
    "line",
    [
        "backtest good.csv --report absent/page.html",
        "backtest good.csv --out good.csv/results",
        "fit good.csv --out absent/a.mort",
        "fit good.csv --report page.pdf",
        "compare good.csv --out table.txt",
        "forecast good.csv --out absent/q.csv",
    ],
)
def test_outputs_are_checked_before_any_fit(run, monkeypatch, line):
    monkeypatch.setattr(mc.Model, "fit_quietly", lambda *_: pytest.fail("the work began"))
    assert "Cannot" in run(line, status=2).stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_an_unreadable_population_does_not_stop_the_rest(run, command):
    result = run(f"{command} bad.csv good.csv -m cbd {COMMANDS[command]} --format json", status=3)
    document = json.loads(result.stdout)
    assert document.get("table") or document["fits"]
    assert ["-3" in failure["reason"] for failure in document["failures"]] == [True]
    assert result.stderr.count("line 9") == 1


@pytest.mark.parametrize("command", COMMANDS)
def test_a_fit_that_did_not_converge_has_its_own_status(run, monkeypatch, command):
    estimate = mc.LeeCarter.estimate

    def stop_short(*arguments):
        fit = estimate(*arguments)
        fit.converged = False
        return fit

    monkeypatch.setattr(mc.LeeCarter, "estimate", stop_short)
    assert "converge" in run(f"{command} good.csv -m lc,cbd {COMMANDS[command]}", status=4).stderr


def test_a_warning_about_the_data_is_given_once_and_off_standard_output(run, rows):
    rows.loc[7, "deaths"] = None
    rows.to_csv("gap.csv", index=False)
    result = run("compare gap.csv -m lc,cbd --format csv")
    assert result.stderr.count("zero weight") == 1
    assert len(result.stdout.splitlines()) == 3


def test_a_remedy_names_flags_and_other_text_is_left_as_it_is(run, monkeypatch):
    def refuse(*_):
        raise mc.MortcoreError('Row 3 says sex="x".', Remedy("Pass {sex}.", sex="male"))

    monkeypatch.setattr(mc.CBD, "estimate", refuse)
    errors = run("fit good.csv -m cbd", status=2).stderr
    assert errors.endswith('cbd: Row 3 says sex="x". Pass --sex male.\n')


def test_a_scheduler_that_does_not_answer(run, monkeypatch):
    def refuse(*_, **__):
        raise OSError("timed out")

    monkeypatch.setattr("distributed.Client", refuse)
    assert "Cannot reach" in run("backtest good.csv --scheduler nowhere", status=2).stderr
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "install distributed" in run("backtest good.csv --scheduler nowhere", status=2).stderr


def test_every_reader_option_has_a_flag():
    import inspect

    from mortcore.cli.options import READER_OPTIONS
    from mortcore.data.options import Options
    from mortcore.data.populations import find_populations

    keywords = {*inspect.signature(find_populations).parameters} - {"paths", "reading"}
    assert READER_OPTIONS.keys() == keywords | set(Options.__match_args__)


def python(*arguments, **keywords):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], **pipes, **keywords)


def test_help_loads_no_numerical_library():
    script = """
import sys
from mortcore.cli import main
for command in ([], *([name] for name in main.commands)):
    main([*command, "--help"], standalone_mode=False)
sys.exit(" ".join({"numpy", "pandas", "numba", "scipy", "matplotlib"} & sys.modules.keys()) or 0)
"""
    with python("-c", script) as process:
        printed, loaded = process.communicate()
    assert (process.returncode, loaded) == (0, "")
    assert printed.count("Examples:") == 1 + len(main.commands)


def test_a_closed_pipe_ends_quietly_after_the_files_are_written(tmp_path):
    with python("-m", "mortcore", "fit", "good.csv", "-m", "lc", "--out", "a.mort") as process:
        process.stdout.close()
        assert process.stderr.read() == "Wrote a.mort\n"
    assert process.returncode == 141
    assert mc.load(tmp_path / "a.mort").converged


def test_ctrl_c_ends_quietly(run, monkeypatch):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(mc.CBD, "estimate", lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        result = run("backtest good.csv -m cbd --workers 1", status=130)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.stderr.strip() == "Interrupted."


def on_disk(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "line",
    [
        "fit bad.csv --out new/fits/",
        "fit good.csv --out new/fits/ --report absent/page.html",
        "backtest good.csv --origins 2050 --out new/results",
        "backtest good.csv --level 95 --out new/results",
    ],
)
def test_a_refused_command_leaves_no_folder_behind(run, tmp_path, line):
    before = on_disk(tmp_path)
    run(line, status=2)
    assert on_disk(tmp_path) == before


@pytest.mark.parametrize("line", ["fit --out old.mort", "fit --out new/", "compare --out old.csv"])
def test_a_command_whose_last_file_fails_keeps_none_of_them(run, tmp_path, monkeypatch, line):
    def no_room(*_, **__):
        raise mc.MortcoreError("The disk is full.")

    for name in ("old.mort", "old.csv"):
        (tmp_path / name).write_text("earlier work")
    before = on_disk(tmp_path)
    monkeypatch.setattr("mortcore.cli.output.write_report", no_room)
    assert "Wrote" not in run(f"{line} good.csv -m lc --report page.html", status=2).stderr
    assert on_disk(tmp_path) == before


def test_sigterm_leaves_no_temporary_file(run, tmp_path, monkeypatch):
    def terminate(*_):
        assert any(".partial" in name for name in os.listdir(tmp_path))
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("mortcore.cli.output.print_csv", terminate)
    handler = signal.getsignal(signal.SIGTERM)
    run("forecast good.csv -m lc --out q.csv --format csv", status=143)
    assert sorted(os.listdir(tmp_path)) == ["bad.csv", "good.csv"]
    assert signal.getsignal(signal.SIGTERM) == handler


@pytest.mark.parametrize(("system", "status"), [("Windows", 141), ("Linux", 1)])
def test_windows_reports_a_closed_pipe_as_an_invalid_argument(run, monkeypatch, system, status):
    def closed(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("mortcore.cli.output.print_csv", closed)
    monkeypatch.setattr("platform.system", lambda: system)
    run("forecast good.csv -m lc --out q.csv --format csv", status=status)
    assert os.path.exists("q.csv") == (system == "Windows")


def test_a_minus_keeps_its_sign_in_a_legacy_code_page(run, monkeypatch):
    monkeypatch.setattr(mc.Fit, "title", lambda _: "−0.5 日")
    result = CliRunner(charset="cp1252").invoke(main, ["forecast", "good.csv", "-m", "cbd"])
    assert (result.exit_code, "-0.5 ?" in result.stdout) == (0, True)


def test_a_summary_can_be_printed_in_a_legacy_code_page(surface):
    fit = mc.CBD().fit(surface)
    fit.notes = ["cohort = year − age"]
    assert b"year - age" in fit.summary().encode("cp1252")
