"""A program written against a release keeps working."""

import json

import pytest

from tests.release import interface

RELEASES = {path.stem: json.loads(path.read_text()) for path in interface.FOLDER.glob("*.json")}


def still_accepts(released, current):
    """Whether every call that fitted the released parameters means the same today."""
    positional = [each for each in released if not each.startswith("*")]
    loosened = {each.partition("=")[0] for each in current if "=" in each}
    kept = all(
        now == then or (now.partition("=")[0] == then and then in loosened)
        for then, now in zip(positional, [*current, *[""] * len(positional)], strict=False)
    )
    by_name = {each.lstrip("*") for each in current} | {name.lstrip("*") for name in loosened}
    named = all(each.lstrip("*") in by_name for each in released if each.startswith("*"))
    required = {each.lstrip("*") for each in current if "=" not in each and each[:2] != "**"}
    return kept and named and required <= {each.lstrip("*") for each in released} | {"...args"}


@pytest.mark.parametrize(
    ("current", "accepted"),
    [
        (["a", "b=1", "*c=2"], True),
        (["a=0", "b=1", "c=2", "*d=3"], True),
        (["a", "b=2", "*c=2"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*c=2", "*d"], False),
    ],
)
def test_the_check_tells_an_addition_from_a_break(current, accepted):
    assert still_accepts(["a", "b=1", "*c=2"], current) == accepted


@pytest.mark.parametrize("release", RELEASES)
def test_released_names_and_parameters_remain(release):
    current = interface.library()
    broken = {
        name: (released, current.get(name))
        for name, released in RELEASES[release]["library"].items()
        if name not in current or (released and not still_accepts(released, current[name]))
    }
    assert broken == {}


@pytest.mark.parametrize("release", RELEASES)
def test_released_flags_and_choices_remain(release):
    current = interface.commands()
    broken = [
        flag
        for flag, choices in RELEASES[release]["commands"].items()
        if flag not in current or (current[flag] and not set(choices) <= set(current[flag]))
    ]
    assert broken == []
