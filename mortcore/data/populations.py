"""Finds all the populations in some files, folders and archives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from mortcore._checks import one_of
from mortcore.data import files, labels
from mortcore.data.files import File, PathLike
from mortcore.data.hmd import catalogue
from mortcore.data.hmd.reader import find_countries, read_country
from mortcore.data.labels import SEXES
from mortcore.data.options import Options, choose, listed
from mortcore.data.source import Source
from mortcore.data.surface import AgeRange, Range, Surface
from mortcore.data.tabular.reader import Tables
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Source", "find_populations", "read_populations"]

_Ranges = dict[str, Any]


def read_populations(
    paths: PathLike | pd.DataFrame | Iterable[PathLike], **options: Any
) -> dict[str, Surface]:
    """Read every population in `paths`, under names such as "SWE male".

    A path is an HMD country's folder or file, a folder or zip archive of many countries, or a
    table. `sex` and `population` may each list several, and without `sex` HMD gives females and
    males. `ages`, `years`, `cohorts` and `trim` select as in `Surface.select`. The other options
    are those of `read_table`.
    """
    return {name: source.read() for name, source in find_populations(paths, **options).items()}


def find_populations(
    paths: PathLike | pd.DataFrame | Iterable[PathLike],
    *,
    sex: str | Iterable[str] | None = None,
    population: str | Iterable[str] | None = None,
    ages: AgeRange | None = None,
    years: Range | None = None,
    cohorts: Range | None = None,
    trim: bool = False,
    exposures: PathLike | pd.DataFrame | None = None,
    sheet: str | None = None,
    exposures_sheet: str | None = None,
    **reading: Any,
) -> dict[str, Source]:
    """As `read_populations`, but a population whose data are bad fails only when it is read.

    HMD files are not opened until then. A table is read here, once, and each of its sources
    carries only its own population.
    """
    for name in reading:
        one_of("An option", name, [field.name for field in fields(Options)])
    options = Options(**reading)
    ranges = {"ages": ages, "years": years, "cohorts": cohorts, "trim": trim}
    sexes = [part.strip() for each in listed(sex) for part in each.split(",")]
    wanted = {labels.text_of(name).casefold() for name in listed(population)}
    countries, tables = _sort_out(paths, exposures)

    readers: list[tuple[str | None, str, Callable[[], Surface]]] = []
    for code, country in countries.items():
        for one in choose("sex", [*map(labels.sex_of, sexes)] or [*SEXES[:2]], [*SEXES], code):
            reader = partial(read_country, country, code, one, options)
            readers.append((code, f"{code} {one}", partial(_selected, reader, ranges)))
    for table in tables:
        try:
            opened = Tables(table, exposures, sheet, exposures_sheet, options, sexes)
            readers += _table_readers(opened, wanted, ranges)
        except MortcoreError as error:
            if len(tables) + len(countries) == 1:
                raise
            readers.append((None, str(table), partial(_fail, str(error))))

    if population is not None:
        present = list(dict.fromkeys(code for code, _, _ in readers if code))
        chosen = {None, *choose("population", listed(population), present, "The input")}
        readers = [reader for reader in readers if reader[0] in chosen]
    sources: dict[str, Source] = {}
    for _, name, read in readers:
        unique, copy = name, 1
        while unique in sources:
            copy += 1
            unique = f"{name} ({copy})"
        sources[unique] = Source(read)
    return sources


def _sort_out(paths: Any, exposures: Any) -> tuple[dict[str, catalogue.Country], list[Any]]:
    """HMD's countries, and the tables."""
    if hasattr(paths, "iloc"):
        return {}, [paths]
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    found: list[Path] = list(dict.fromkeys(map(files.existing, paths if several else [paths])))
    if not found:
        raise MortcoreError("No path is given. Give a folder, an archive or a table.")
    paired = exposures is not None and len(found) == 1 and not files.is_collection(found[0])
    if paired and (hasattr(exposures, "iloc") or not catalogue.identify(File(found[0]))):
        return {}, found
    return find_countries(found, exposures)


def _table_readers(
    tables: Tables, wanted: set[str], ranges: _Ranges
) -> Iterator[tuple[str, str, Callable[[], Surface]]]:
    for key in tables.select([]):
        code, sex = key[0] or tables.title or "table", tables.sex_of(key)
        name = code if sex in (None, labels.sex_named_in(code)) else f"{code} {sex}"
        if wanted and labels.text_of(code).casefold() not in wanted:
            yield code, name, partial(_fail, "")  # only to be offered, if what is wanted is absent
            continue
        try:
            surface = _selected(partial(tables.surface, key), ranges).renamed(code)
            yield code, name, partial(_given, surface)
        except MortcoreError as error:
            yield code, name, partial(_fail, str(error))


def _selected(read: Callable[[], Surface], ranges: _Ranges) -> Surface:
    surface = read()
    try:
        return surface.select(**ranges)
    except MortcoreError as error:
        who = " ".join(filter(None, [surface.name, surface.sex]))
        raise MortcoreError(f"{who}: {error}" if who else str(error)) from None


def _given(surface: Surface) -> Surface:
    return surface


def _fail(message: str) -> NoReturn:
    raise MortcoreError(message)
