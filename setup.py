"""Builds each src_ext/*/NAME.pyx as mortcore.kernels.NAME. The metadata is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("src_ext")
CHECKED = os.environ.get("MORTCORE_CHECKED") == "1"

# None of these flags reorders arithmetic or touches the host's floating-point mode.
GNU_FLAGS = ["-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
GNU_FLAGS.append("-O1" if CHECKED else "-O3")
FLAGS = ["/O2", "/std:c11"] if sys.platform == "win32" else GNU_FLAGS

# Holds the support code that Cython would otherwise compile into every module.
SHARED = "mortcore.kernels._cyutility"

extensions = [Extension(SHARED, [], extra_compile_args=FLAGS)] + [
    Extension(
        f"mortcore.kernels.{source.stem}",
        [str(source)],
        include_dirs=[str(SOURCES)],
        depends=[str(header) for header in sorted(SOURCES.rglob("*.h"))],
        define_macros=[("MORTCORE_CHECKED", str(int(CHECKED)))],
        extra_compile_args=FLAGS,
    )
    for source in sorted(SOURCES.glob("*/*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/release",
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # its workers must fork
        shared_utility_qualified_name=SHARED,
        include_path=[str(SOURCES), "."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
