"""Builds each src_ext/*/NAME.pyx as mortcore.kernels.NAME. The metadata is in pyproject.toml."""

import os
import re
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("src_ext")
LIBRARY = SOURCES / "libmortcore"
CHECKED = os.environ.get("MORTCORE_CHECKED") == "1"

# None of these flags reorders arithmetic or touches the host's floating-point mode.
GNU_FLAGS = ["-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]
GNU_FLAGS.append("-O1" if CHECKED else "-O3")
MSVC_FLAGS = ["/O2", "/std:c11"]

# Holds the support code that Cython would otherwise compile into every module.
SHARED = "mortcore.kernels._cyutility"


class BuildExtensions(build_ext):
    """Chooses the flags by compiler, and on Windows prefers clang-cl to MSVC.

    MSVC cannot compile one function for several instruction sets, so it gives no AVX2 code.
    """

    def build_extensions(self) -> None:
        flags = self._windows_flags() if self.compiler.compiler_type == "msvc" else GNU_FLAGS
        for extension in self.extensions:
            extension.extra_compile_args = flags
        super().build_extensions()

    def _windows_flags(self) -> list[str]:
        if not self.compiler.initialized:
            self.compiler.initialize()
        # Visual Studio keeps its own Clang in Tools/Llvm, beside Tools/MSVC.
        tools = [folder / "Llvm/x64/bin" for folder in Path(self.compiler.cc).parents]
        clang = shutil.which(
            "clang-cl", path=os.pathsep.join([*map(str, tools), *os.get_exec_path()])
        )
        if not clang or self.plat_name != "win-amd64" or os.environ.get("MORTCORE_MSVC") == "1":
            return MSVC_FLAGS
        self.compiler.cc = clang
        return MSVC_FLAGS + [f"/clang:{flag}" for flag in GNU_FLAGS]


def install_library(folder: Path) -> None:
    """Put the C library where `mortcore.get_include` finds it, with its parts as one file."""

    def part(match: re.Match[str]) -> str:
        return "\n" + (LIBRARY / match[1]).read_text(encoding="utf-8")

    folder.mkdir(exist_ok=True)
    source = (LIBRARY / "mortcore.c").read_text(encoding="utf-8")
    joined = re.sub(r'#include "(?!mortcore\.h)(.+)"\n', part, source)
    (folder / "mortcore.c").write_text(joined, encoding="utf-8")
    for name in ("mortcore.h", "CMakeLists.txt"):
        shutil.copyfile(LIBRARY / name, folder / name)


def extensions() -> list[Extension]:
    """The kernels, translated to C."""
    headers = [str(header) for header in sorted(SOURCES.rglob("*.[ch]"))]
    settings = {"include_dirs": [str(SOURCES)], "depends": headers}
    macros = [("MORTCORE_CHECKED", str(int(CHECKED)))]
    kernels = [
        Extension(f"mortcore.kernels.{pyx.stem}", [str(pyx)], define_macros=macros, **settings)
        for pyx in sorted(SOURCES.glob("*/*.pyx"))
    ]
    return cythonize(
        [Extension(SHARED, []), *kernels],
        build_dir="build/checked" if CHECKED else "build/release",
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # It will not spawn workers.
        shared_utility_qualified_name=SHARED,
        include_path=[str(SOURCES), "."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    )


# Cython's workers import this file where they are not forked, as from Python 3.14.
if __name__ == "__main__":
    install_library(Path("mortcore/include"))
    setup(
        ext_modules=extensions(),
        cmdclass={"build_ext": BuildExtensions},
        options={"build_ext": {"parallel": os.cpu_count()}},
    )
