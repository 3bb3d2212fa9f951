"""Compiles and runs programs on the C library."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

import mortcore as mc

HERE, INCLUDE = Path(__file__).parent, Path(mc.get_include())
EXAMPLES = HERE.parents[1] / "python" / "examples" / "engines"
STRICT = ["-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror"]


def need(*tools):
    """Skip without these programs. With MORTCORE_REQUIRE_DATA set, their absence is a failure."""
    if os.name == "nt":
        pytest.skip("the commands are written for Unix")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        (pytest.fail if os.environ.get("MORTCORE_REQUIRE_DATA") else pytest.skip)(
            f"needs {missing}"
        )


def run(*command, **options):
    """What a program prints, if it succeeds."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-4000:]
    return done.stdout


def bits(compiler, folder, file, runner=()):
    """The distinct (self-test status, digest) of a build, over the instructions that it can use."""
    run(*compiler, "-I", INCLUDE, HERE / "bits.c", "-o", folder / "bits")
    return {
        tuple(map(int, line.split())) for line in run(*runner, folder / "bits", file).splitlines()
    }
