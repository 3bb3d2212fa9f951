"""Runs the code and the commands in the manual."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from mortcore.cli import main
from mortcore.estimation import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("mortcore "):
            words = shlex.split(line, comments=True)[1:]
            yield [option for word in words for option in expand_braces(word)]


def expand_braces(word):
    choices = re.fullmatch(r"(.*)\{(.*)\}", word)
    return [choices[1] + choice for choice in choices[2].split(",")] if choices else [word]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs(page, request, tmp_path, monkeypatch):
    """A page that names none of the real data runs without them."""
    code = "".join(block for _, block in BLOCK.findall(page.read_text(encoding="utf-8")))
    if re.search(r"hmd|ew-2014|layouts", code):
        for folder in request.getfixturevalue("data_dir").iterdir():
            (tmp_path / folder.name).symlink_to(folder)
    monkeypatch.setattr(registry, "_entries", registry.named_models())  # a page may add some
    monkeypatch.setattr(registry, "_classes", dict(registry._classes))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        else:
            for arguments in commands(block):
                result = CliRunner().invoke(main, arguments, catch_exceptions=False)
                assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_links_only_to_what_exists(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
