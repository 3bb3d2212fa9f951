"""Checks the library under every compiler and level that is installed. It takes some minutes.

    python -m tests.library.builds [FILE.mcb]

Each build that can run here must give the same bits. The others must compile and link.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from tests.library.samples import FIXTURE
from tests.library.tools import INCLUDE, STRICT, bits, run

LEVELS = ["-O0", "-O1", "-O2", "-Os", "-O3", "-O3 -march=native"]
ARM = ["aarch64-linux-gnu-gcc", "clang --target=aarch64-linux-gnu"]
NATIVE = [f"{compiler} {level}" for compiler in ("gcc", "clang") for level in LEVELS]
NATIVE += [f"{cxx} -x c++ -std=c++11 -O2" for cxx in ("g++", "clang++")]
NATIVE += ["gcc -std=c99 -O2", "gcc -O3 -march=native -ffp-contract=fast -flto"]
EMULATED = [f"{compiler} -static {level}" for compiler in ARM for level in ("-O0", "-O2", "-O3")]
OTHER_SYSTEMS = ["x86_64-w64-mingw32-gcc"] + [
    f"zig cc -target {machine}-{system}"
    for machine in ("x86_64", "aarch64")
    for system in ("windows", "macos")
]


def main(file, folder):
    found = set()
    for build in NATIVE + EMULATED + OTHER_SYSTEMS:
        command, runner = build.split() + STRICT, ["qemu-aarch64"] * (build in EMULATED)
        if not all(map(shutil.which, [command[0], *runner])):
            outcome = "not installed"
        elif build in OTHER_SYSTEMS:
            run(*command, "-O2", "-shared", INCLUDE / "mortcore.c", "-o", folder / "library")
            outcome = "compiled"
        else:
            outcome = bits(command, folder, file, runner)
            found |= outcome
        print(f"{build:55}{outcome}", flush=True)
    return int([status for status, _ in found] != [0])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else FIXTURE, Path(scratch)))
