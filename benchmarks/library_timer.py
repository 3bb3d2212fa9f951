"""Builds library.c as an engine would build the library, with no flag but -O2."""

import subprocess
from pathlib import Path

import mortcore as mc


def built(folder):
    """A function that runs the program on some arguments, and gives the seconds that it prints."""
    program, source = folder / "library", Path(__file__).with_name("library.c")
    subprocess.check_call(["cc", "-O2", "-pthread", "-I", mc.get_include(), source, "-o", program])
    return lambda *arguments: float(subprocess.check_output([program, *map(str, arguments)]))
