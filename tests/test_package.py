"""The package's public names, and what importing it costs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import mortcore as mc


@pytest.mark.parametrize("package", [mc, mc.kernels], ids=lambda package: package.__name__)
def test_type_checkers_see_every_lazy_name(package):
    tree = ast.parse(Path(package.__file__).read_text())
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)}
    assert declared - {None, "extend", "kernels"} == set(package.__all__)
    assert all(getattr(package, name).__doc__ for name in package.__all__)


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        ("pass", "numpy pandas numba"),
        ("mc.M6().fit(next(iter(mc.demo(1).values()))).forecast(5)", "pandas numba scipy"),
    ],
)
def test_heavy_libraries_load_only_when_needed(program, absent):
    code = f"import sys, mortcore as mc; {program}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True)
    assert set(absent.split()) & set(loaded.split()) == set()
