"""Writes bases for other engines: as a basis file, as arrays of paths, or as a table."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mortcore import __version__
from mortcore._arrays import FloatArray
from mortcore._calls import explained
from mortcore._files import PathLike, atomic_path, check_output, plain_text
from mortcore._notes import warn
from mortcore.actuarial.basis import SUFFIXES, Basis, checked_basis
from mortcore.actuarial.basis_file import write_basis_file
from mortcore.actuarial.closed_table import ClosedTable, Years
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.grid import Closing, shared_paths
from mortcore.actuarial.manifest import Manifest
from mortcore.actuarial.paths import warn_of_shared_draws
from mortcore.actuarial.xtbml import write_by_age
from mortcore.errors import MortcoreError, Note, Remedy

PATH_SUFFIXES = (".mcb", ".npy", ".parquet")
_LONE_NAME = "basis"
_VALUES_AT_ONCE = 2**20


@explained('write_bases({"men": men, "women": women}, "scheme.mcb", years=(2025, 2094))')
def write_bases(
    bases: Mapping[str, Basis[Any]] | Basis[Any],
    path: PathLike,
    *,
    years: Years | None = None,
    duration: int | Mapping[str, int] | None = None,
    paths: range | None = None,
    manifest: bool = False,
    closure: Closure | None = None,
    close_from: int | None = None,
) -> None:
    """Write the closed tables of some bases, on all their paths, for another engine.

    A basis file (.mcb) holds what makes the paths, so it is small. The C library and
    `mortcore.load` read it. The other formats hold every number.

    Parameters
    ----------
    bases : mapping of str to Basis, or Basis
        Any bases by name, such as a group's scenarios. A lone basis is named "basis".
    path : str or path
        A .mcb file; a .npy array of q by basis, path, age and year; or a .parquet table with those
        columns. A lone basis has no axis of bases, and one without paths has none of paths.
    years : (int, int), range or int, optional
        The first and last calendar year, by default those of each basis's `table`. An engine
        needs enough of them to take its youngest life to the top age.
    duration : int or mapping of str to int, optional
        The years since selection, for all the bases or by name. By default the rates are ultimate.
    paths : range, optional
        The paths that go to .npy or .parquet, by default all.
    manifest : bool, default False
        Whether to write the manifest beside the file, with ".json" added to its name. A .npy file
        always gets one, and a basis file or a Parquet file holds its own.
    closure : {"kannisto", "gompertz", "constant", "truncate"}, optional
        How the rates continue past the last age.
    close_from : int, optional
        The age from which the closure replaces the given rates.

    Examples
    --------
    >>> fit = mc.LeeCarter().fit(mc.demo()["synthetic steady"])
    >>> scenarios = fit.forecast(30).simulate(10_000, seed=1)
    >>> mc.write_bases({"men": scenarios}, "scheme.mcb", years=(2025, 2094))
    >>> mc.load("scheme.mcb")["men"].table(path=7).equals(scenarios.table((2025, 2094), path=7))
    True
    """
    lone = not isinstance(bases, Mapping)
    named = dict(bases) if isinstance(bases, Mapping) else {_LONE_NAME: bases}
    check_output(path, (*SUFFIXES, ".mcb", ".npy") if lone else PATH_SUFFIXES)
    durations = duration if isinstance(duration, Mapping) else dict.fromkeys(named, duration)
    if not named or not all(isinstance(n, str) and n == plain_text(n) != "" for n in named):
        raise MortcoreError('Each basis needs a name in plain text, as in {"men": basis}.')
    if unknown := durations.keys() - named.keys():
        raise MortcoreError(f"duration names {min(map(repr, unknown))}, which is not a basis here.")

    suffix, closing = Path(path).suffix.lower(), Closing(closure or Closing().closure, close_from)
    tables = {}
    for name, basis in named.items():
        grid = checked_basis(f"The basis {name!r}", basis).grid(closing)
        tables[name] = ClosedTable(grid, years, durations.get(name))
        if grid.select_period and durations.get(name) is None:
            _warn_of_select_rates(path, grid.select_period)
    numbers = _chosen_paths(tables, suffix, paths, path)
    written = {"table": "closed", **closing._asdict(), "written paths": numbers}
    record = Manifest({n: written | t.extent() | {"basis": named[n]} for n, t in tables.items()})

    with record.accompanying(path, manifest or suffix == ".npy"):
        if suffix == ".mcb":
            write_basis_file(tables, record, path)
        elif suffix == ".npy":
            _write_array(tables, numbers, lone, path)
        elif numbers is not None or not lone:
            _write_parquet(tables, numbers, lone, _about(named, tables, closing, record), path)
        else:
            frame, about = tables[_LONE_NAME].frame(), _about(named, tables, closing, record)
            write_by_age(frame.reset_index(), path, about, "Generational Mortality", about["basis"])


def _warn_of_select_rates(path: PathLike, period: int) -> None:
    advice = (
        f"Write each year of selection on its own, with {{duration}} from 0 to {period - 1}. "
        f"Duration {period} gives the ultimate rates without this warning."
    )
    text = f"{path} gets only the ultimate rates."
    warn(Note("ultimate-only", text, Remedy(advice, duration=...)))


def _about(
    bases: Mapping[str, Basis[Any]],
    tables: Mapping[str, ClosedTable],
    how: Closing,
    record: Manifest,
) -> dict[str, str]:
    """A table's metadata: a few lines for a reader, and then the manifest."""
    first = next(iter(tables.values()))
    about = {"table": "One-year death probabilities q, closed at the top age"}
    about |= {
        "basis": ", ".join(map(repr, bases.values())),
        "written by": f"mortcore {__version__}",
    }
    if len(tables) == 1 and first.duration is not None:
        about["table"] += f", at duration {first.duration}"
    if len(tables) == 1 and first.grid.closed_from is not None:
        about["closure"] = f"{how.closure}, from age {first.grid.closed_from}"
    return about | record.about()


def _chosen_paths(
    tables: Mapping[str, ClosedTable], suffix: str, asked: range | None, file: PathLike
) -> range | None:
    """The paths whose numbers are to be written. A basis file, or a central table, has none."""
    grids = [table.grid for table in tables.values()]
    if suffix == ".mcb" or (paths := shared_paths(*grids)) is None:
        if asked is not None:
            remedy = Remedy("Leave out paths=.", "Leave out --path-range.")
            raise MortcoreError("Only paths that go to .npy or .parquet can be chosen.", remedy)
        warn_of_shared_draws([grid.paths for grid in grids if grid.paths])
        return None
    if suffix not in PATH_SUFFIXES:
        remedy = Remedy(
            "End it with one of those, or take one path's table with table(path=0).",
            "End it with one of those.",
        )
        raise MortcoreError(f"Cannot write {file}: paths go to .mcb, .npy or .parquet.", remedy)
    if asked is None:
        return range(paths.size)
    if (
        not isinstance(asked, range)
        or not asked
        or range(paths.size)[asked.start : asked.stop] != asked
    ):
        raise MortcoreError(
            f"The paths are numbered 0 to {paths.size - 1}, and {asked!r:.40} is no run of them.",
            Remedy("Give one such as paths=range(100).", "Give one such as --path-range 0-99."),
        )
    return asked


def _kept(tables: Mapping[str, ClosedTable], numbers: range | None) -> list[int]:
    """The paths that no basis has lost to a failed refit. The central one is -1."""
    failed = {path for t in tables.values() if t.grid.paths for path in t.grid.paths.missing}
    return [path for path in numbers or [-1] if path not in failed]


def _blocks(table: ClosedTable, kept: list[int]) -> Iterator[tuple[list[int], FloatArray]]:
    """The `kept` paths in order, a few at a time, with their q as (paths, ages, years)."""
    size = max(_VALUES_AT_ONCE // table.size, 1)
    for start in range(0, len(kept), size):
        some = kept[start : start + size]
        yield some, table.on_paths(range(some[0], some[-1] + 1))[np.subtract(some, some[0])]


def _write_array(
    tables: Mapping[str, ClosedTable], numbers: range | None, lone: bool, path: PathLike
) -> None:
    """Write NumPy's format piece by piece. A table that ends younger gets more rows of 1."""
    if len({(table.ages[0], table.years) for table in tables.values()}) > 1:
        raise MortcoreError(
            "One array needs the same first age and years for every basis.",
            Remedy("Give {years}, or write a basis file, or an array for each.", years=...),
        )
    longest, kept = max(tables.values(), key=lambda table: table.size), _kept(tables, numbers)
    ages = len(longest.ages)
    shape = [len(tables)] * (not lone) + [len(kept)] * bool(numbers) + [ages, longest.size // ages]
    header = {"descr": "<f8", "fortran_order": False, "shape": tuple(shape)}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for table in tables.values():
            for _, q in _blocks(table, kept):
                rows = (0, 0), (0, ages - q.shape[1]), (0, 0)
                file.write(np.pad(q, rows, constant_values=1).astype("<f8").tobytes())


def _write_parquet(
    tables: Mapping[str, ClosedTable],
    numbers: range | None,
    lone: bool,
    about: Mapping[str, str],
    path: PathLike,
) -> None:
    """Write a row for each basis, path, age and year."""
    import pyarrow as pa
    from pyarrow import parquet

    labels = [(name, pa.int32()) for name in ["path"] * bool(numbers) + ["age", "year"]]
    fields = [("basis", pa.string())] * (not lone) + labels + [("q", pa.float64())]
    metadata = {key: plain_text(text) for key, text in about.items()}
    # The last key is where pandas finds a DataFrame's attrs.
    schema = pa.schema(fields, metadata | {"PANDAS_ATTRS": json.dumps(metadata)})
    with (
        atomic_path(path) as temporary,
        parquet.ParquetWriter(temporary, schema, use_dictionary=schema.names[:-1]) as writer,
    ):
        for name, table in tables.items():
            for some, q in _blocks(table, _kept(tables, numbers)):
                ages, years = np.tile(table.cells, len(some))
                columns = {"basis": pa.repeat(name, q.size), "path": np.repeat(some, table.size)}
                columns |= {"age": ages, "year": years, "q": q.ravel()}
                writer.write_table(pa.table([columns[n] for n in schema.names], schema=schema))
