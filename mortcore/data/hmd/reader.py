"""Reads a country's pair of HMD files: at full speed if they are clean, and else with care."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import MAX_YEAR_SPAN
from mortcore._files import PathLike
from mortcore.data import files, labels
from mortcore.data.counts.entries import check_lone_labels, to_block
from mortcore.data.counts.meaning import Figures
from mortcore.data.counts.reader import open_counts
from mortcore.data.files import File
from mortcore.data.hmd import catalogue, titles
from mortcore.data.hmd.catalogue import Country, Found
from mortcore.data.hmd.titles import Kind
from mortcore.data.labels import OLDEST_AGE, SEXES, Age
from mortcore.data.options import Options, choose
from mortcore.data.pairing import Bands, Block, bands_of, to_surface
from mortcore.data.reading_log import ReadingLog
from mortcore.data.sheet.options import listed
from mortcore.data.surface import Axis, Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.kernels import _hmd

_HEADER = re.compile(rb"^ *Year +Age +Female +Male +Total *\r?\n", re.MULTILINE)
_SHORTEST_LINE = len("1900 0 . . .\n")
_BEST_FIRST = {
    by: [
        Kind(quantity, grid, by == "cohort" and grid != "lexis")
        for grid in ("1x1", "lexis", "5x1")
        for quantity in ("deaths", "rates")
    ]
    for by in ("year", "cohort")
}


@explained('read_hmd("hmd/SWE", sex="male").select(ages=(50, 89))')
def read_hmd(
    path: PathLike | Iterable[PathLike],
    exposures: PathLike | None = None,
    *,
    sex: str | None = None,
    by: Axis | None = None,
    population: str | None = None,
) -> Surface:
    """Read one population from files in the format of the Human Mortality Database.

    Parameters
    ----------
    path : path or list of paths
        A country's folder or zip archive, its file of deaths or rates, or a list of its files.
        With `population`, a folder or archive of many countries.
    exposures : path, optional
        The file, folder or archive of exposures, if they are not beside the deaths.
    sex : {"female", "male", "total"}
        Which column to read.
    by : {"year", "cohort"}, optional
        "cohort" reads the cohort files, or else the Lexis triangles. The default is "year", unless
        there are only cohort files.
    population : str, optional
        The country's code, such as "SWE".

    Returns
    -------
    Surface
        The deaths and exposures. Its `reading` tells which files were used.
    """
    given = [path] if isinstance(path, str) or not isinstance(path, Iterable) else path
    paths = [files.existing(each) for each in given]
    if not paths:
        raise MortcoreError("The list of paths is empty. Give a country's folder or its files.")
    found, others = find_countries(paths, exposures)
    if others:
        raise MortcoreError(
            f"{others[0]} has neither the name nor the title of an HMD file, such as "
            "Deaths_1x1.txt. Other tables are for read_table.",
            Remedy("If it holds deaths, give their exposures with {exposures}.", exposures=...),
        )
    (name,) = choose("population", listed(population), list(found), paths[0], 1)
    (sex,) = choose("sex", [labels.sex_of(each) for each in listed(sex)], list(SEXES), paths[0], 1)
    return read_country(found[name], name, sex, Options(by=by))


def find_countries(
    paths: list[Path], exposures: PathLike | None
) -> tuple[dict[str, Country], list[Path]]:
    """The countries in `paths`, and those of the paths that are not HMD's."""
    if exposures is not None:
        paths = [*paths, files.existing(exposures)]
        if len(paths) == 2 and not any(map(files.is_collection, paths)):
            return _named_pair(*map(File, paths)), []
        if not files.is_collection(paths[-1]) and not catalogue.identify(File(paths[-1])):
            raise MortcoreError(
                f"The exposures {paths[-1]} can go with one file of deaths or rates, but not with "
                "a folder, an archive or several files. Give that one file."
            )
    found: list[Found] = []
    alone: list[Found] = []
    others = []
    for path in paths:
        if catalogue.is_download(path):
            found += catalogue.search(path)
        elif identified := catalogue.identify(File(path)):
            found.append(identified)
            alone.append(identified)
        else:
            others.append(path)
    known = {(each.code, each.kind) for each in found}
    for each in alone:
        if (each.code, each.kind._replace(quantity="exposures")) not in known:
            found += catalogue.exposures_beside(each)
    return catalogue.countries(found), others


def _named_pair(counts: File, exposures: File) -> dict[str, Country]:
    """The country of two files that the user paired, whatever they are called."""
    first, second = catalogue.identify(counts), catalogue.identify(exposures)
    kind = first.kind if first else Kind("deaths", "1x1", False)
    if kind.quantity == "exposures" or (second and second.kind.quantity != "exposures"):
        raise MortcoreError(
            f"{counts} and {exposures} look swapped, or are of one kind.",
            Remedy(
                "Give the deaths or rates first, and the exposures as {exposures}.", exposures=...
            ),
        )
    partner = second.kind if first and second else kind._replace(quantity="exposures")
    return {first.code if first else counts.path.stem: {kind: counts, partner: exposures}}


def read_country(country: Country, name: str, sex: str, options: Options) -> Surface:
    """Read the best pair of files that a country has."""
    by: Axis = options.by or ("cohort" if all(kind.cohort for kind in country) else "year")
    for kind in _BEST_FIRST[by]:
        partner = kind._replace(quantity="exposures")
        if kind in country and partner in country:
            options, log = replace(options, by=by), ReadingLog()
            counts, title = _read_file(country[kind], kind, sex, options, log)
            exposures, other_title = _read_file(country[partner], partner, sex, options, log)
            if title and other_title and title != other_title:
                raise MortcoreError(
                    f"{counts.source} is for {title}, but {exposures.source} is for "
                    f"{other_title}. Give deaths and exposures of one population."
                )
            if counts.bands.ages[-1] != exposures.bands.ages[-1] and not (
                counts.bands.open_ended and exposures.bands.open_ended
            ):
                raise MortcoreError(
                    f"{counts.source} has {counts}, but {exposures.source} has {exposures}, so "
                    "one is cut short or damaged. Download both again."
                )
            return to_surface(
                counts,
                exposures,
                log,
                holds=kind.quantity,
                name=name,
                sex=sex,
                provenance="hmd",
            )
    raise _no_pair(country, name, by)


def _no_pair(country: Country, name: str, by: Axis) -> MortcoreError:
    """Why a country's files hold no pair that can be read."""
    for kind in _BEST_FIRST[by]:
        if kind in country:
            partner = f"{'c' * kind.cohort}Exposures_{kind.grid}.txt"
            return MortcoreError(
                f"{country[kind]} has no exposures to go with it.",
                Remedy(f"Put HMD's {partner} beside it, or pass {{exposures}}.", exposures=...),
            )
    for kind in _BEST_FIRST[by]:
        if exposures := country.get(kind._replace(quantity="exposures")):
            return MortcoreError(
                f"{exposures} holds exposures, and there are no deaths or rates with it. Give "
                f"HMD's {'cMx' if kind.cohort else 'Deaths'}_{kind.grid}.txt too."
            )
    kind, file = next(iter(country.items()))
    if all(not kind.grid.endswith(("x1", "lexis")) for kind in country):
        return MortcoreError(
            f"{file} has periods of {kind.grid.partition('x')[2]} years, and the models need "
            "single years. Download the 1x1 or 5x1 files."
        )
    if by == "year":
        remedy = Remedy("Pass {by}.", by="cohort")
        return MortcoreError(f"{name} has only cohort files, such as {file}.", remedy)
    return MortcoreError(
        f"{name} has no cohort files (cMx_1x1.txt and cExposures_1x1.txt) or Lexis triangles "
        "(Deaths_lexis.txt and Exposures_lexis.txt).",
        Remedy(
            "Download them, or leave out {by} and use rearrange('cohort').",
            "Download them, or leave out {by}.",
            by=...,
        ),
    )


def _read_file(
    file: File, kind: Kind, sex: str, options: Options, log: ReadingLog
) -> tuple[Block, str | None]:
    """One sex of a file, and the country in its title."""
    content = file.read()
    title = catalogue.title_of(content)
    stated = titles.kind_in_title(title, file)
    if stated and (stated.quantity, stated.cohort) != (kind.quantity, kind.cohort):
        raise MortcoreError(
            f"{file} should hold {kind}, but its title says {stated}. "
            "Check that the files are not swapped or misnamed."
        )
    if clean := _read_clean(_Content(len(content), content)):
        bands, columns, values = clean
        by: Axis = "cohort" if kind.cohort else "year"
        block = Block(str(file), bands, columns, by, values[SEXES.index(sex)].T)
        log.tell(kind.quantity.title(), f"{file}, under {sex.title()!r}: HMD's {kind}")
    else:
        block = _read_carefully(file, kind, sex, options, log)
    return block, titles.country_in_title(title)


@dataclass(frozen=True)
class _Content:
    """A file's bytes as the key of a cache. Only the size is hashed, but all bytes must match."""

    size: int
    text: bytes = field(hash=False)


@lru_cache(maxsize=2)  # Reading a country's second sex then needs no second scan.
def _read_clean(content: _Content) -> tuple[Bands, IntArray, FloatArray] | None:
    """The ages, years and values[sex, year, age] of a file that is just as HMD writes it."""
    header = _HEADER.search(content.text, 0, 2048)
    if header is None:
        return None
    text = memoryview(content.text)[header.end() :]
    table = np.empty((6, len(text) // _SHORTEST_LINE + 1))
    count = _hmd.scan(text, table)
    if count <= 0:
        return None
    height = int(np.argmax(table[0, :count] != table[0, 0])) or count
    if count % height:
        return None
    planes = table[:, :count].reshape(6, -1, height)
    years, ages = planes[0], planes[1:3]
    columns = years[:, 0].astype(np.int64)
    regular = (years == years[:, :1]).all() and (ages == ages[:, :1]).all()
    if not regular or (np.diff(columns) != 1).any() or len(columns) > MAX_YEAR_SPAN:
        return None
    bands = _clean_bands(ages[:, 0].tobytes())
    return (bands, columns, planes[3:]) if bands else None


@lru_cache(maxsize=4)
def _clean_bands(ages: bytes) -> Bands | None:
    """The rows that the packed first and last ages describe, if they adjoin and are in order."""
    firsts, lasts = np.frombuffer(ages).reshape(2, -1).tolist()
    if max(firsts) > OLDEST_AGE or any(OLDEST_AGE < last < np.inf for last in lasts):
        return None
    try:
        bands = bands_of(map(Age, map(int, firsts), lasts), "")
    except MortcoreError:
        return None
    return bands if bands.ages == firsts else None


def _read_carefully(file: File, kind: Kind, sex: str, options: Options, log: ReadingLog) -> Block:
    """Read a file as any other long table, so that an error names its line."""
    options = replace(options, sheet=None, cells=None, heading_rows=None)  # Those are for tables.
    table = open_counts(file, titles.with_cohorts(options) if kind.cohort else options)
    if "value" not in table.parts.get((None, sex), {}):
        remedy = Remedy("Choose another {sex}, or use read_table.", sex=...)
        raise MortcoreError(f"{file} has no column {sex.title()}.", remedy)
    figures = Figures(table, (None, sex), "value")
    entries = figures.entries(figures.items(kind.quantity, log), kind.quantity, log)
    check_lone_labels(entries, table.sheet, table.by, None)
    log.warn(*(Note(note.code, note.text, "Check the file.") for note in table.unused({"value"})))
    block = to_block(entries, table.name, table.by)
    if block.by == "year" and block.listed is not None and not block.listed.all():
        column, row = np.argwhere(~block.listed.T)[0]
        raise MortcoreError(
            f"{file} has no line for age {block.bands.ages[row]} in {block.columns[column]}, so it "
            "is cut short or damaged. Download it again, or add the line with '.' for each value."
        )
    return block
