"""Tells the Human Mortality Database's files apart, and sorts them into countries."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mortcore.data import files
from mortcore.data.files import File
from mortcore.data.labels import text_of
from mortcore.data.options import Options
from mortcore.data.sheet import Sheet
from mortcore.errors import MortcoreError

_NAME = re.compile(
    r"(?:(?P<before>.+?)[._ -])?(?P<cohort>c)?(?P<what>Deaths|Exposures|Mx)_"
    r"(?P<grid>\d+x\d+|lexis)(?:[._-](?P<after>[^.]+))?\.txt",
    re.IGNORECASE,
)
_OTHER_NAME = re.compile(
    r"(?:.+[._ -])?(?P<what>[fmb]lt(?:per|coh)_\d+x\d+|Population5?|Births|E0(?:per|coh).*)\.txt"
)
_TITLE = re.compile(
    r"(?P<country>.*?),? +(?P<what>Deaths|Exposure to risk|Exposures?|Death rates) +"
    r"\((?:(?P<time>period|cohort) )?(?P<grid>\d+x\d+|lexis)",
    re.IGNORECASE,
)
_OTHER_TITLE = re.compile(r",\s+(?P<what>Life tables|Population size|Births|Life expectancy) +[(a]")
_STATISTIC_FOLDER = re.compile(
    r"STATS|(c_?)?(deaths|exposures|death_rates|Mx)(_\d+x\d+|_lexis)?(\.zip)?", re.IGNORECASE
)
_QUANTITIES = {"deaths": "deaths", "mx": "rates", "death rates": "rates"}


class Kind(NamedTuple):
    """What a file holds."""

    quantity: str
    """Deaths, rates or exposures."""
    grid: str
    """Such as "1x1" (ages by years), or "lexis"."""
    cohort: bool

    def __str__(self) -> str:
        return f"{'cohort ' * self.cohort}{self.quantity} ({self.grid})"


Country = dict[Kind, File]


def kind_in_title(title: str, source: object) -> Kind | None:
    """What HMD's first line says that a file holds. Refuses what is not for fitting."""
    if other := _OTHER_TITLE.search(title):
        raise _not_for_fitting(source, other["what"])
    if match := _TITLE.match(title):
        cohort = (match["time"] or "").lower() == "cohort"
        return Kind(_quantity(match["what"]), match["grid"].lower(), cohort)
    return None


def country_in_title(title: str) -> str | None:
    """The country that HMD's first line names."""
    match = _TITLE.match(title)
    return match["country"].strip(", ") if match else None


def title_of(head: bytes) -> str:
    """The first line of a file, whatever its encoding."""
    text = head[:2048].replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf").decode("latin-1")
    return next(iter(text.strip().splitlines()), "").strip('"')


def _sheet_title(sheet: Sheet) -> str:
    first = sheet.row(0) if len(sheet.lines) else []
    return (", " if sheet.delimiter == "," else " ").join(map(text_of, first))


def stated_quantity(sheet: Sheet, among: tuple[str, ...]) -> str | None:
    """What a table holds, if it kept HMD's title and that is one of `among`."""
    kind = kind_in_title(_sheet_title(sheet), sheet.name)
    return kind.quantity if kind and kind.quantity in among else None


def options_for(sheet: Sheet, options: Options) -> Options:
    """The options for a table that may have kept HMD's title."""
    kind = kind_in_title(_sheet_title(sheet), sheet.name)
    return with_cohorts(options) if kind and kind.cohort else options


def with_cohorts(options: Options) -> Options:
    """In HMD's cohort files, the column called Year holds the year of birth."""
    return replace(options, columns={"cohort": "Year", **(options.columns or {})})


def _quantity(word: str) -> str:
    return _QUANTITIES.get(word.lower(), "exposures")


def _not_for_fitting(source: object, what: str) -> MortcoreError:
    if what.startswith("Population"):
        kind = "a population file, which counts people on 1 January and not the years they lived"
    elif what == "Births":
        kind = "a file of births"
    elif what.startswith(("E0", "Life expectancy")):
        kind = "a file of life expectancies"
    else:
        kind = "a life table, which holds no observed deaths or exposures"
    return MortcoreError(f"{source} is {kind}. Give HMD's Deaths_1x1.txt and Exposures_1x1.txt.")


class Found(NamedTuple):
    """An HMD file, and the country that it belongs to."""

    code: str
    kind: Kind
    file: File


def _home(file: File) -> Path:
    """The country's folder, or the folder above those of the statistics."""
    folder = Path(os.path.abspath(file.location)).parent
    while _STATISTIC_FOLDER.fullmatch(folder.name):
        folder = folder.parent
    return folder.with_suffix("") if folder.suffix.lower() == ".zip" else folder


def _by_name(file: File) -> Found | None:
    match = _NAME.fullmatch(file.location.name)
    if not match:
        return None
    kind = Kind(_quantity(match["what"]), match["grid"].lower(), bool(match["cohort"]))
    return Found(match["before"] or match["after"] or _home(file).name, kind, file)


def _by_title(file: File) -> Found | None:
    title = title_of(file.head())
    kind = kind_in_title(title, file)
    return Found(country_in_title(title) or _home(file).name, kind, file) if kind else None


def identify(file: File) -> Found | None:
    """What a file is, by its name or else its title; None if it is not HMD's."""
    if not file.path.is_file():  # a pipe can be read only once
        return None
    found = _by_name(file) or _by_title(file)
    if not found and (other := _OTHER_NAME.fullmatch(file.location.name)):
        raise _not_for_fitting(file, other["what"])
    return found


def search(collection: Path) -> list[Found]:
    """The HMD files in a folder or a zip archive."""
    texts = [file for file in files.files_in(collection) if file.location.suffix.lower() == ".txt"]
    if found := [each for each in map(_by_name, texts) if each]:
        return found
    refusals = []
    for file in texts:
        try:
            found += filter(None, [identify(file)])
        except MortcoreError as error:
            refusals.append(f" {error}")
    if not found:
        advice = " For a table, give its own path, and that of its exposures with exposures=."
        raise MortcoreError(
            f"{collection} holds no HMD deaths, rates or exposures, such as Deaths_1x1.txt."
            + (refusals[0] if refusals else advice)
        )
    return found


def exposures_beside(found: Found) -> list[Found]:
    """The exposures that HMD's naming puts beside a file of deaths or rates, if they are there."""
    parts = Path(os.path.abspath(found.file.path)).parts
    renamed = [
        re.sub(r"deaths|death_rates", "exposures", re.sub(r"Deaths|Mx(?=_)", "Exposures", part))
        for part in parts
    ]
    for changed in (1, 2, 3):
        path = Path(*parts[:-changed], *renamed[-changed:])
        if parts[-1] != renamed[-1] and path.is_file():
            return [Found(found.code, found.kind._replace(quantity="exposures"), File(path))]
    return []


def countries(found: list[Found]) -> dict[str, Country]:
    """Sort files into countries. Two releases of one country are named by their folders."""
    by_code: dict[str, dict[str, Found]] = defaultdict(dict)
    for each in found:
        by_code[each.code].setdefault(os.path.abspath(each.file.location), each)
    sorted_out: dict[str, Country] = defaultdict(dict)
    for code, members in by_code.items():
        clash = len({each.kind for each in members.values()}) < len(members)
        homes = [_home(each.file) for each in members.values()] if clash else []
        for place, each in enumerate(members.values()):
            name = code
            if len(set(homes)) > 1:
                home = homes[place].relative_to(os.path.commonpath(homes))
                name = (home if home.name == code else home / code).as_posix()
            if (rival := sorted_out[name].setdefault(each.kind, each.file)) != each.file:
                raise MortcoreError(
                    f"{rival} and {each.file} both hold the {each.kind} of {code}. "
                    "Keep one, or give the path of each file that you mean."
                )
    return dict(sorted_out)
