"""Basis files, which the C library reads. docs/basis-files.md specifies them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import spans
from mortcore._files import PathLike, atomic_path
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.closed_table import ClosedTable
from mortcore.actuarial.formula import Arrays, Recorder
from mortcore.actuarial.grid import Closing, Grid, Lookup
from mortcore.actuarial.manifest import Manifest
from mortcore.actuarial.paths import Paths
from mortcore.errors import MortcoreError
from mortcore.kernels import _libmortcore

_CENTRAL = -1
_AGREEMENT = 1e-12


def write_basis_file(tables: Mapping[str, ClosedTable], manifest: Manifest, path: PathLike) -> None:
    """Write the tables, once the C library has been seen to make each of them as Python does."""
    arrays = Arrays()
    contents = [arrays.text(manifest.text)]
    for name, table in tables.items():
        paths, years = table.grid.paths, table.years or range(1)
        contents += [arrays.text(name), table.ages[0], len(table.ages), years[0], len(years)]
        contents += [paths.size if paths else 0, arrays.doubles(table.q())]
        contents += [arrays.integers(sorted(paths.missing if paths else ()))]
        contents += ["qm".index(table.lookup.holds), _formula(table, arrays)]
    words = arrays.words(contents)
    file = _libmortcore.seal(words)
    for number, (name, table) in enumerate(tables.items()):
        paths = table.grid.paths
        tried = [next(p for p in range(paths.size) if p not in paths.missing)] if paths else []
        for one in (_CENTRAL, *tried):
            expected = table.q(None if one == _CENTRAL else range(one, one + 1))[:, :, 0]
            if (bad := ~((expected >= 0) & (expected <= 1))).any():
                ages = spans(table.ages[bad.any(axis=1)])
                raise MortcoreError(
                    f"The basis {name!r} has no valid q at ages {ages}. Correct it."
                )
            if not np.allclose(file.table(number, one), expected, rtol=0, atol=_AGREEMENT):
                raise MortcoreError(f"The C library cannot make the basis {name!r}. Write .npy.")
    with atomic_path(path) as temporary:
        temporary.write_bytes(words.data)


def _formula(table: ClosedTable, arrays: Arrays) -> int:
    """The number of the array of steps that make the table on a path."""
    if table.grid.paths is None:
        return arrays.integers([])
    recorder = Recorder(arrays, table.grid.paths)
    return recorder.formula(recorder.record(table.lookup.read))


def read_basis_file(content: bytes) -> dict[str, SavedBasis]:
    """The bases of a file by name."""
    file = _libmortcore.File(content)
    manifest = json.loads(file.manifest)
    return {name: SavedBasis(content, name, manifest, file) for name in file.names}


class SavedBasis(Basis[Any]):
    """A basis as an engine gets it from the C library. Made by `mortcore.load`.

    It has only the years that were written, of which the first is the default valuation year. Its
    last row of 1 ends every life.
    """

    def __init__(
        self, content: bytes, name: str, manifest: Any, file: _libmortcore.File | None = None
    ) -> None:
        self.manifest: dict[str, Any] = manifest
        """How each basis of the file was made."""
        self._content, self._name, self._entry = content, name, manifest["bases"][name]
        self._file = file or _libmortcore.File(content)
        self._number = self._file.names.index(name)
        self._ages, self._years, size, failed = self._file.shape(self._number)
        facts = {
            key: fact for key, fact in (self._entry["paths"] or {}).items() if key in Paths._fields
        }
        self._paths = Paths(**facts)._replace(size=size, missing=failed) if size else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._content, self._name, self.manifest)

    def recipe(self) -> dict[str, Any]:
        """The manifest of the file that it came from, with this basis alone."""
        return {"loaded from": self.manifest | {"bases": {self._name: self._entry}}}

    def grid(self, closing: Closing) -> Grid:
        """The cells that were written."""
        if closing != Closing():
            raise MortcoreError(
                "A basis file's tables are closed already. Give the closure to write_bases."
            )
        dated = self._entry["dated"]
        return Grid(
            self._ages[0],
            self._ages[-1],
            self._find,
            dated=dated,
            years=None if self._entry["years"] is None else self._years,
            first_year=self._years[0] if dated else None,
            paths=self._paths,
            infant=self._entry["infant"],
            sex=self._entry["sex"],
        )

    def _find(self, ages: IntArray, years: IntArray, _durations: IntArray) -> Lookup:
        columns = np.clip(years, self._years[0], self._years[-1])
        # The last row is 1 in every year, so it needs no column of its own.
        if self._entry["dated"] and (lacking := (columns != years) & (ages < self._ages[-1])).any():
            raise MortcoreError(
                f"This needs the years {spans(years[lacking])}, but the basis {self._name!r} was "
                f"written for {spans(self._years)}. Write it again with more years."
            )
        places = (ages - self._ages[0]) * len(self._years) + columns - self._years[0]

        def read(paths: range | None) -> FloatArray:
            if paths is None or self._paths is None:
                return self._file.table(self._number).take(places)[:, None]
            q = np.empty((len(paths), len(places)))
            for row, path in zip(q, paths, strict=True):
                # A failed path is left out of every result, so any table may stand in for it.
                shown = _CENTRAL if path in self._paths.missing else path
                self._file.table(self._number, shown).take(places, out=row)
            return np.ascontiguousarray(q.T)

        return Lookup(read)

    def __repr__(self) -> str:
        paths = f", {self._paths.size:,} paths" if self._paths else ""
        return f"<SavedBasis {self._name!r}: ages {spans(self._ages)}{paths}>"
