"""Build drift.pyx, which cimports mortcore, and run it on the synthetic demo populations.

Needs Cython, setuptools and a C compiler.
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

import mortcore as mc


def build(folder: str) -> None:
    """The include path is needed only where mortcore is an editable install."""
    extension = Extension("drift", [str(Path(__file__).resolve().with_name("drift.pyx"))])
    include_path = [str(Path(mc.__file__).parents[1])]
    setup(
        name="drift",
        packages=[],
        ext_modules=cythonize(extension, build_dir=folder, include_path=include_path, quiet=True),
        script_args=["--quiet", "build_ext", "--build-lib", folder, "--build-temp", folder],
    )


def main() -> None:
    populations = {name: data.select(ages=(60, 89)) for name, data in mc.demo().items()}
    deaths = np.ascontiguousarray([data.deaths for data in populations.values()])
    exposures = np.ascontiguousarray([data.exposures for data in populations.values()])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        build(folder)
        sys.path.insert(0, folder)
        rates = import_module("drift").improvement_rates(deaths, exposures)
    for name, by_age in zip(populations, rates, strict=True):
        print(f"{name}: mortality at 65 fell by {by_age[5]:.3%} a year")


if __name__ == "__main__":
    main()
