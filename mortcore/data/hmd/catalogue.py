"""Tells the Human Mortality Database's files apart, and sorts them into countries."""

import os
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from mortcore.data import files
from mortcore.data.files import File
from mortcore.data.hmd.titles import (
    Kind,
    country_in_title,
    kind_in_title,
    not_for_fitting,
    quantity_of,
)
from mortcore.errors import MortcoreError, Remedy

_NAME = re.compile(
    r"(?:(?P<before>.+?)[._ -])?(?P<cohort>c)?(?P<what>Deaths|Exposures|Mx)_"
    r"(?P<grid>\d+x\d+|lexis)(?:[._-](?P<after>[^.]+))?\.txt",
    re.IGNORECASE,
)
_OTHER_NAME = re.compile(
    r"(?:.+[._ -])?(?P<what>[fmb]lt(?:per|coh)_\d+x\d+|Population5?|Births|E0(?:per|coh).*)\.txt"
)
_STATISTIC_FOLDER = re.compile(
    r"STATS|(c_?)?(deaths|exposures|death_rates|Mx)(_\d+x\d+|_lexis)?(\.zip)?", re.IGNORECASE
)
_TABLES = (".csv", ".tsv", ".xls", ".xlsx", ".parquet")

Country = dict[Kind, File]


def title_of(head: bytes) -> str:
    """The first line of a file, whatever its encoding."""
    text = head[:2048].replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf").decode("latin-1")
    return next(iter(text.strip().splitlines()), "").strip('"')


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
    match = _NAME.fullmatch(file.name)
    if not match:
        return None
    kind = Kind(quantity_of(match["what"]), match["grid"].lower(), bool(match["cohort"]))
    return Found(match["before"] or match["after"] or _home(file).name, kind, file)


def _by_title(file: File) -> Found | None:
    title = title_of(file.read(2048))
    kind = kind_in_title(title, file)
    return Found(country_in_title(title) or _home(file).name, kind, file) if kind else None


def identify(file: File) -> Found | None:
    """What a file is, by its name or else its title; None if it is not HMD's."""
    if not file.path.is_file():  # a pipe can be read only once
        return None
    found = _by_name(file) or _by_title(file)
    if not found and (other := _OTHER_NAME.fullmatch(file.name)):
        raise not_for_fitting(file, other["what"])
    return found


def is_download(path: Path) -> bool:
    """Whether a path is a folder, or an archive of text files as HMD's are, and not of tables."""
    if path.is_dir() or not files.is_collection(path):
        return path.is_dir()
    names = [file.name.lower() for file in files.files_in(path)]
    return any(map(_NAME.fullmatch, names)) or not any(n.endswith(_TABLES) for n in names)


def search(collection: Path) -> list[Found]:
    """The HMD files in a folder or a zip archive."""
    texts = [file for file in files.files_in(collection) if file.name.lower().endswith(".txt")]
    if found := [each for each in map(_by_name, texts) if each]:
        return found
    refusals = []
    for file in texts:
        try:
            found += filter(None, [identify(file)])
        except MortcoreError as error:
            refusals.append(str(error))
    if not found:
        advice = "For a table, give its own path, and that of its exposures with {exposures}."
        raise MortcoreError(
            f"{collection} holds no HMD deaths, rates or exposures, such as Deaths_1x1.txt.",
            refusals[0] if refusals else Remedy(advice, exposures=...),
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
    for code, by_path in by_code.items():
        clash = len({each.kind for each in by_path.values()}) < len(by_path)
        homes = [_home(each.file) for each in by_path.values()] if clash else []
        for place, each in enumerate(by_path.values()):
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
