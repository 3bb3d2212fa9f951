"""Finds all the populations in some files, folders and archives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from mortcore._checks import one_of
from mortcore._files import PathLike
from mortcore.data import files, labels
from mortcore.data.counts.reader import TablePair
from mortcore.data.files import File
from mortcore.data.hmd import catalogue
from mortcore.data.hmd.reader import find_countries, read_country
from mortcore.data.labels import SEXES
from mortcore.data.options import Options, choose
from mortcore.data.sheet.options import listed
from mortcore.data.source import Source
from mortcore.data.surface import AgeRange, Range, Surface
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Source", "find_populations", "read_populations"]

_Ranges = dict[str, Any]


def read_populations(
    paths: PathLike | pd.DataFrame | Iterable[PathLike], **options: Any
) -> dict[str, Surface]:
    """Read every population in `paths`, under names such as "SWE male".

    Parameters
    ----------
    paths : path, DataFrame or list of paths
        Each is an HMD country's folder or file, a folder or zip archive of many countries, or a
        table.
    **options
        As for `find_populations`.

    Returns
    -------
    dict of str to Surface
        The populations, by name. The first that cannot be read raises its error.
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

    Parameters
    ----------
    paths : path, DataFrame or list of paths
        As for `read_populations`.
    sex : str or list of str, optional
        The sexes to read. By default HMD's files give females and males, and a table all it has.
    population : str or list of str, optional
        The populations to read. The default is all.
    ages : tuple, optional
        The ages to keep, as in `Surface.select`.
    years : tuple, optional
        The calendar years to keep.
    cohorts : tuple, optional
        The years of birth to keep.
    trim : bool, default False
        Whether to take what each population has of those ranges.
    exposures : path or DataFrame, optional
        The exposures, if they are apart from the deaths.
    sheet : str, optional
        The sheet of deaths.
    exposures_sheet : str, optional
        The sheet of exposures.
    **reading
        The other options of `read_table`.

    Returns
    -------
    dict
        For each name, a small picklable source whose ``read()`` gives the `Surface`.
    """
    for name in reading:
        one_of("An option", name, Options.__match_args__)
    options = Options(sheet=sheet, exposures_sheet=exposures_sheet, **reading)
    ranges = {"ages": ages, "years": years, "cohorts": cohorts, "trim": trim}
    sexes = [part.strip() for each in listed(sex) for part in each.split(",")]
    wanted = {labels.text_of(name).casefold() for name in listed(population)}
    countries, tables = _countries_and_tables(paths, exposures)

    readers: list[tuple[str | None, str, Callable[[], Surface]]] = []
    for code, country in countries.items():
        for one in choose("sex", [*map(labels.sex_of, sexes)] or [*SEXES[:2]], [*SEXES], code):
            reader = partial(read_country, country, code, one, options)
            readers.append((code, f"{code} {one}", partial(_selected, reader, ranges)))
    for table in tables:
        try:
            opened = TablePair(table, exposures, options, sexes)
            readers += _table_readers(opened, wanted, ranges)
        except MortcoreError as error:
            if len(tables) + len(countries) == 1:
                raise
            readers.append((None, str(table), partial(_fail, error.note)))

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


def _countries_and_tables(
    paths: Any, exposures: Any
) -> tuple[dict[str, catalogue.Country], list[Any]]:
    """HMD's countries, and the tables."""
    if hasattr(paths, "iloc"):
        return {}, [paths]
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    found: list[Path] = list(dict.fromkeys(map(files.existing, paths if several else [paths])))
    if not found:
        raise MortcoreError("No path is given. Give a folder, an archive or a table.")
    paired = exposures is not None and len(found) == 1 and not catalogue.is_download(found[0])
    if paired and (hasattr(exposures, "iloc") or not catalogue.identify(File(found[0]))):
        return {}, found
    return find_countries(found, exposures)


def _table_readers(
    tables: TablePair, wanted: set[str], ranges: _Ranges
) -> Iterator[tuple[str, str, Callable[[], Surface]]]:
    """Each population of a table: its code, its name, and a function that gives it or fails."""
    for key in tables.select([]):
        code, sex = key[0] or tables.title or "table", tables.sex_of(key)
        name = code if sex in (None, labels.sex_named_in(code)) else f"{code} {sex}"
        if wanted and labels.text_of(code).casefold() not in wanted:
            yield code, name, partial(_fail, "")  # It is never read, but a refusal lists its name.
            continue
        try:
            surface = _selected(partial(tables.surface, key, together=not wanted), ranges).renamed(
                code
            )
            yield code, name, partial(_given, surface)
        except MortcoreError as error:
            yield code, name, partial(_fail, error.note)


def _selected(read: Callable[[], Surface], ranges: _Ranges) -> Surface:
    """Read a population and keep the ranges, naming it if they do not fit."""
    surface = read()
    try:
        return surface.select(**ranges)
    except MortcoreError as error:
        who = " ".join(filter(None, [surface.name, surface.sex]))
        raise MortcoreError(error.note.about(who) if who else error.note) from None


def _given(surface: Surface) -> Surface:
    return surface


def _fail(message: str) -> NoReturn:
    raise MortcoreError(message)
