"""The package's public names, and what importing it costs."""

import subprocess
import sys

import pytest

import mortcore as mc


@pytest.mark.parametrize("package", [mc, mc.kernels], ids=lambda package: package.__name__)
def test_every_lazy_name_loads(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
    assert set(package.__all__) <= set(dir(package))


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
