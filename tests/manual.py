"""Runs the code and the commands of a page of the manual."""

import re
import shlex
from pathlib import Path

from click.testing import CliRunner

from mortcore.cli import main
from mortcore.estimation import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(page, data, folder, monkeypatch):
    """Run the page's blocks in order, in a `folder` that has links to what `data` holds."""
    for each in data.iterdir():
        (folder / each.name).symlink_to(each, target_is_directory=True)
    monkeypatch.setattr(registry, "_entries", registry.named_models())  # A page may add models.
    monkeypatch.setattr(registry, "_classes", dict(registry._classes))
    monkeypatch.chdir(folder)
    namespace = {"__name__": __name__}
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        else:
            for arguments in commands(block):
                result = CliRunner().invoke(main, arguments, catch_exceptions=False)
                assert result.exit_code == 0, result.output


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("mortcore "):
            words = shlex.split(line, comments=True)[1:]
            yield [option for word in words for option in expand_braces(word)]


def expand_braces(word):
    choices = re.fullmatch(r"(.*)\{(.*)\}", word)
    return [choices[1] + choice for choice in choices[2].split(",")] if choices else [word]
