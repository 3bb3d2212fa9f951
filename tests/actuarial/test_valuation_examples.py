import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "python" / "examples"


def printed_rows(name, capsys, columns):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    lines = capsys.readouterr().out.replace(",", "").splitlines()[1:]
    return [[float(word) for word in line.split()[-columns:]] for line in lines]


def test_a_users_loop_agrees_with_the_built_in_book(capsys):
    level, richer, built_in = printed_rows("annuity_book.py", capsys, 3)
    assert level == pytest.approx(built_in, abs=1)
    assert level[0] < level[1] < level[2]
    assert richer[1] > level[1]


def test_heavylight_gets_our_values_from_our_table(capsys):
    theirs, ours = zip(*printed_rows("heavylight_table.py", capsys, 2), strict=True)
    assert theirs == pytest.approx(ours, abs=2e-8)
