"""The build of the manual, on a small one with planted faults."""

import io
import shutil
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path

import pytest

import mortcore

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # Sphinx's own

ROOT = Path(__file__).parents[1]


def silent():
    pass


@dataclass
class Mute:
    size: int = 1


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Builds with the Makefile's flags, and returns the exit status and the complaints."""
    main = pytest.importorskip("sphinx.cmd.build").main
    if not (ROOT / "docs").is_dir():
        pytest.skip("needs the repository")
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs/conf.py", tmp_path / "docs")
    (tmp_path / "docs/reference.md").write_text("# Reference\n\n<!-- reference: mortcore -->\n")
    (line,) = (
        each for each in (ROOT / "Makefile").read_text().splitlines() if "sphinx-build" in each
    )
    monkeypatch.chdir(tmp_path)

    def run(links, exports):
        (tmp_path / "README.md").write_text(f"# Manual\n\n{links}\n")
        monkeypatch.setattr(mortcore, "__all__", exports)
        with redirect_stderr(io.StringIO()) as complaints:
            return main(line.split()[1:]), complaints.getvalue()

    return run


def test_a_sound_manual_builds_and_hides_what_is_internal(build):
    assert build("[a](docs/reference.md#reference)", ["Surface"]) == (0, "")
    page = Path("build/docs/docs/reference.html").read_text(encoding="utf-8")
    assert 'id="mortcore.Surface.select"' in page
    assert "mortcore.Surface.labelled" not in page


def test_broken_links_and_undocumented_names_fail_the_build(build, monkeypatch):
    for name, thing in {"silent": silent, "Mute": Mute, "LIMIT": 3}.items():
        monkeypatch.setattr(mortcore, name, thing, raising=False)
    monkeypatch.setattr(mortcore.Surface.select, "__doc__", None)
    links = (
        "[a](docs/absent.md) [b](docs/reference.md#nowhere) [c](#lost) [d](gone.py) ![e](no.png)"
    )
    status, complaints = build(links, ["silent", "Mute", "LIMIT", "Surface"])
    assert status != 0
    names = ["silent is public", "Mute is public", "LIMIT is public", "Surface.select is public"]
    for fault in ["docs/absent", "nowhere", "lost", "gone.py", "no.png", *names]:
        assert fault in complaints
    assert complaints.count("WARNING") == 9
