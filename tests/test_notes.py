"""Notes are data, and their warnings can be filtered by cause."""

import ast
import copy
import pickle
import re
import threading
import warnings
from pathlib import Path

import pytest

import mortcore as mc
from mortcore._notes import collecting, merged, warn
from mortcore.errors import Remedy

NOTE = mc.Note("one-cause", "It is odd.", Remedy("Pass {sex}.", sex="male"), "deaths.csv")
OTHER = mc.Note("another-cause", "It is even.")


def test_a_note_is_a_string_with_parts():
    assert NOTE == 'deaths.csv: It is odd. Pass sex="male".'
    assert NOTE.command == "deaths.csv: It is odd. Pass --sex male."
    assert NOTE.about("SWE").subject == "SWE: deaths.csv"


@pytest.mark.parametrize(
    ("value", "python", "command"),
    [
        ("a b", 'by_age="a b"', "--by-age 'a b'"),
        ((50, None), "by_age=(50, None)", "--by-age 50-"),
        ([1, 2], "by_age=[1, 2]", "--by-age 1,2"),
        ({"deaths": 1}, "by_age={'deaths': 1}", "--by-age deaths=1"),
        (True, "by_age=True", "--by-age"),
        (None, "by_age=None", "--by-age none"),
        (..., "by_age=", "--by-age"),
    ],
)
def test_a_remedy_has_two_wordings(value, python, command):
    remedy = Remedy("{by_age}", by_age=value)
    assert (remedy, remedy.command) == (python, command)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_notes_errors_and_warnings_cross_processes_whole(clone):
    error, warning = mc.MortcoreError(NOTE), mc.DataWarning["one-cause"](NOTE)
    for note in (clone(NOTE), clone(error).note, clone(warning).note):
        assert (note, note.code, note.command) == (NOTE, NOTE.code, NOTE.command)
    assert type(clone(warning)) is type(warning)


def test_one_cause_can_be_filtered():
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", category=mc.DataWarning["one-cause"])
        warn(NOTE, OTHER)
    assert [each.message.code for each in caught] == ["another-cause"]
    assert isinstance(caught[0].message, mc.DataWarning)


def test_a_warning_points_at_the_users_line():
    data = next(iter(mc.demo(1).values()))
    with pytest.warns(mc.DataWarning["pair-not-range"]) as caught:
        data.exclude(years=(1990, 1995))
    assert caught[0].filename == __file__


def test_collecting_takes_only_this_threads_notes():
    with warnings.catch_warnings(record=True, action="always") as caught, collecting() as notes:
        warn(NOTE, NOTE)
        thread = threading.Thread(target=warn, args=[OTHER])
        thread.start()
        thread.join()
    assert notes == [NOTE]
    assert [each.message.note for each in caught] == [OTHER]


def test_notes_are_merged_under_their_subjects():
    notes = {name: [OTHER, mc.Note("count", f"It has {name}.")] for name in "abcdef"}
    notes["a"].append(NOTE)
    assert merged(notes) == (
        OTHER,
        "a: It has a.",
        "b: It has b.",
        "c: It has c.",
        'd, e, f: These have notes of the same kind, "count". See the notes of each.',
        f"a: {NOTE}",
    )


def _first_texts(tree):
    """The literal that starts each `Note(...)`, `warn(...)` or tuple of a code and its text."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(func, [ast.Constant(str(first)), *_]):
                if re.search(r"\b(Note|_?warn)$", ast.unparse(func)):
                    yield first
            case ast.Tuple([ast.Constant(str(first)), *_, text]):
                is_prose = re.search(r"^text$|\w \w.*['\"]$", ast.unparse(text))
                if is_prose and re.fullmatch(r"[a-z]+(-[a-z]+)+", first):
                    yield first


def test_the_manual_lists_exactly_the_codes_of_the_source():
    """A warning in plain text fails this too, since its text is no code in the manual."""
    sources = (path.read_text("utf-8") for path in Path(mc.__file__).parent.rglob("*.py"))
    in_source = {code for text in sources for code in _first_texts(ast.parse(text))}
    page = (Path(__file__).parents[1] / "docs" / "warnings.md").read_text("utf-8")
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE))
    assert in_source - {"error"} == set(re.findall("`(.*?)`", first_cells))
