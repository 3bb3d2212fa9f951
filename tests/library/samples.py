"""Small synthetic bases, which between them use every part of a basis file.

    python -m tests.library.samples FOLDER

writes them as a fixture, with the tables that they must give. A fixture is never made again.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import mortcore as mc
from mortcore.actuarial.basis import Derived
from mortcore.actuarial.basis_file import write_basis_file
from mortcore.actuarial.closed_table import ClosedTable
from mortcore.actuarial.grid import Closing, Lookup
from mortcore.actuarial.manifest import Manifest
from tests.handmade import Handmade

FIXTURE = Path(__file__).parents[1] / "storage" / "bases-format-1" / "every-step.mcb"
YEARS = (2011, 2014)
AGES = np.arange(84, 96)
TRIED_PATHS = (-1, 0, 2, 4)


def transformed(basis, function):
    """A basis whose q on each path is `function` of those of `basis`."""

    def change(grid):
        def find(*cells):
            found = grid.find(*cells)
            return Lookup(lambda paths: function(found.q(paths)))

        return replace(grid, find=find)

    return Derived("transformed", change, basis)


def every_operation(q):
    force = -np.log1p(-np.maximum(q, 0.2))
    steps = np.floor(20 * q) / 1000 + (q <= 0.3) * 0.01 + (q == 2) + (q != 2) * 0.001
    return np.where(q > 0.25, q**1.1, np.expm1(-force) / -2) / 2 + steps


def with_failed_path(basis, path):
    def change(grid):
        return replace(grid, paths=grid.paths._replace(missing=frozenset([path])))

    return Derived("with a failed path", change, basis)


def sample_bases():
    """Each basis with its closure, by name."""
    men, women = (Handmade(AGES, link).forecast(3).simulate(5, seed=1) for link in ("log", "logit"))
    data = mc.demo(1)["synthetic steady"].select(ages=(84, 89), years=(1995, 2011))
    table = mc.MortalityTable({age: min(0.1 * 1.1 ** (age - 82), 1) for age in range(82, 110)})
    bases = {
        "men": men,
        "Åland's women": women,
        "bands": Handmade(np.arange(80, 100, 5)).forecast(3).simulate(5, seed=2),
        "bootstrap": mc.CBD().fit(data).bootstrap(2, seed=3).forecast(3).simulate(5, seed=3),
        "table": table,
        "composed": table.joined(table.improved(men, 2012, decimals=6).scaled(0.9), 90).shifted(1),
        "arithmetic": transformed(men, every_operation),
        "stored": with_failed_path(transformed(men, np.sin), 3),
    }
    closures = {name: (men, name) for name in ("gompertz", "constant", "truncate")}
    return {name: (basis, "kannisto") for name, basis in bases.items()} | closures


def write_samples(path):
    """Write them all to one file, and return each one's q on `TRIED_PATHS`, as Python has them."""
    bases = sample_bases()
    tables = {n: ClosedTable(basis.grid(Closing(how)), YEARS) for n, (basis, how) in bases.items()}
    entries = {name: table.extent() | {"basis": bases[name][0]} for name, table in tables.items()}
    write_basis_file(tables, Manifest(entries), path)
    return {
        name: np.array(
            [table.frame(None if p < 0 else p) for p in TRIED_PATHS[: 4 if table.grid.paths else 1]]
        )
        for name, table in tables.items()
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    np.savez_compressed(folder / f"{FIXTURE.stem}.npz", **write_samples(folder / FIXTURE.name))
