"""The programs in a release's manual keep running."""

import pytest

from tests.manual import run_page
from tests.release.interface import FOLDER

PROGRAMS = sorted(FOLDER.glob("*/*.txt"))


# A later version may find more to warn of, which breaks no program.
@pytest.mark.filterwarnings("ignore::mortcore.errors.MortcoreWarning")
@pytest.mark.parametrize("page", PROGRAMS, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_a_released_program_runs(page, stand_ins, tmp_path, monkeypatch):
    run_page(page, stand_ins(page), tmp_path, monkeypatch)
