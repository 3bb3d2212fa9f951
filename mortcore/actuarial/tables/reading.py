"""Makes a table or a scale of a file, or says why its figures are neither."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from mortcore._calls import explained
from mortcore._checks import one_of, true_or_false
from mortcore._files import PathLike
from mortcore._notes import warn
from mortcore.actuarial.tables.document import Document, Part
from mortcore.actuarial.tables.rates import Rates
from mortcore.actuarial.tables.scale import ImprovementScale
from mortcore.actuarial.tables.sheet_file import read_sheet
from mortcore.actuarial.tables.table import MortalityTable
from mortcore.actuarial.tables.xml_file import is_xml, read_xml
from mortcore.actuarial.terms import number
from mortcore.data import files
from mortcore.data.labels import SEX_WORDS, text_of, words_of
from mortcore.data.tabular.headings import role_of
from mortcore.errors import MortcoreError, Note, Remedy

_SCALE = "Projection Scale"
_MORTALITY = re.compile(r"mortality|life table|group life|cso|unknown|^$", re.IGNORECASE)
_MOST_LISTED = 12
_LARGE_FALL = 0.2
_OLD_AGE, _LEAST_OLD_Q = 85, 0.03
_IF_Q_FALLS = Remedy(
    "If it is a scale, use read_improvement_scale; if its last ages are thin, use {close_from}.",
    "If it is a scale, give it to --improve; if its last ages are thin, use {close_from}.",
    close_from=...,
)

# Files of the Society of Actuaries that are not what their fields declare, by TableIdentity.
_NOT_AS_DECLARED = {
    "950": "rates of remarriage",
    **dict.fromkeys(("1577", "1578"), "survivors by year of birth"),
    **dict.fromkeys(("2835", "2855", "3139", "3140"), "factors that adjust another table"),
    "2953": "improvements by the years since its base table, not by calendar year",
    **dict.fromkeys(("2963", "2964"), "the trends of a formula whose yearly improvement slows"),
}
_SELECT_BY_ATTAINED_AGE = {"2360"}
_ULTIMATE_BY_ISSUE_AGE = {"3601", "3602", "3603", "3604"}
_FALLS_ARE_NEGATIVE = {"1440", "1441", "1442", "1443"}


@explained("read_mortality_table(path, table='male retiree')")
def read_mortality_table(
    path: PathLike,
    table: int | str | None = None,
    *,
    sheet: str | None = None,
    select_by: Literal["issue age", "attained age"] | None = None,
    per: float | None = None,
    survivors: bool = False,
    decimal: Literal[".", ","] | None = None,
    missing: str | Sequence[str] = (),
) -> MortalityTable:
    """Read an ultimate, select or generational table from XTbML, CSV, a workbook or Parquet.

    `table` chooses among several, by words of its name or by its place from 1. The rest say what
    a file may not: whether select rows are by "issue age" or "attained age", that q is `per` 100
    or 1000, or that the figures are `survivors`, l(x). `sheet`, `decimal` and `missing` are as in
    `read_table`.
    """
    if select_by is not None:
        one_of("select_by", select_by, ("issue age", "attained age"))
    true_or_false("survivors", survivors)
    with _opened(path, sheet, decimal, missing, scale=False) as (document, stem):
        identity = document.about.get("TableIdentity", "")
        (*select_parts, part), name = _choose(document, stem, _tables(document.parts), table)
        if part.axes == ("age", "duration"):
            raise MortcoreError(
                "It has select rates, but no ultimate ones to follow them. Add a column headed "
                "'ultimate', or give both to MortalityTable(q, select=)."
            )
        q = _rates(part, 1 if survivors else per, 1)
        q = _from_survivors(q) if survivors else _unless_something_else(q, part)
        if not select_parts:
            return MortalityTable(q, name=name)
        rows_by = select_by or _select_by(select_parts[0], document)
        select = _select(select_parts, rows_by, per)
        beside = part.axes[-1] == "ultimate" or identity in _ULTIMATE_BY_ISSUE_AGE
        if beside and rows_by == "issue age":
            q = replace(q, ages=q.ages + len(select.columns))
        return MortalityTable(q, select=select, name=name)


@explained("read_improvement_scale(path, sheet='Male')")
def read_improvement_scale(
    path: PathLike,
    table: int | str | None = None,
    *,
    sheet: str | None = None,
    per: float | None = None,
    falls: Literal["positive", "negative"] | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | Sequence[str] = (),
) -> ImprovementScale:
    """Read a scale by age, or by age and year, from XTbML, CSV, a workbook or Parquet.

    `table` chooses among several, as in `read_mortality_table`. `per=100` reads percentages, and
    `falls="negative"` a file that writes a fall in q with a minus sign.
    """
    if falls is not None:
        one_of("falls", falls, ("positive", "negative"))
    with _opened(path, sheet, decimal, missing, scale=True) as (document, stem):
        (part,), name = _choose(document, stem, [[part] for part in document.parts], table)
        if role_of(part.name).role == "q":
            raise MortcoreError(f"Its column is headed {part.name!r}. Use read_mortality_table.")
        rates = _rates(part, per, _LARGE_FALL)
        if falls is None and document.about.get("TableIdentity") in _FALLS_ARE_NEGATIVE:
            falls = "negative"
        if falls is None and np.nanmax(rates.values) <= 0 > np.nanmin(rates.values):
            raise MortcoreError(
                "No rate is positive, so mortality would never fall. Pass falls='negative' if the "
                "file writes a fall with a minus sign, or falls='positive' if a rise is meant."
            )
        if falls == "negative":
            rates = replace(rates, values=0 - rates.values)
        return ImprovementScale(rates, name=name)


@contextmanager
def _opened(
    path: PathLike,
    sheet: str | None,
    decimal: str | None,
    missing: str | Sequence[str],
    *,
    scale: bool,
) -> Iterator[tuple[Document, str]]:
    """A file's content, if of the kind wanted, and its bare name. Every refusal names the file."""
    file = files.File(files.existing(path))
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    marks = [*map(str, np.ravel(missing))]
    try:
        xml = sheet is None and not files.is_collection(file.path) and is_xml(file)
        document = read_xml(file) if xml else read_sheet(file, sheet, (decimal, marks))
        _check_content(document, scale)
        yield document, " ".join(filter(None, [file.stem, sheet]))
    except MortcoreError as error:
        named = error.note if str(file) in str(error) else error.note.about(str(file))
        raise MortcoreError(named) from None


def _check_content(document: Document, scale: bool) -> None:
    declared = text_of(document.about.get("ContentType"))
    is_scale, is_q = declared.title() == _SCALE, bool(_MORTALITY.search(declared))
    if held := _NOT_AS_DECLARED.get(document.about.get("TableIdentity", "")):
        problem = f"holds {held}, whatever its type says. Choose another table"
    elif not is_scale and not is_q:
        problem = (
            f"is of the type {declared!r}, not of deaths from all causes. Choose another table"
        )
    elif is_scale and not scale:
        problem = "is an improvement scale. Use read_improvement_scale"
    elif scale and not is_scale and declared.lower() not in ("", "unknown"):
        problem = f"is of the type {declared!r}, not a scale. Use read_mortality_table"
    else:
        return
    raise MortcoreError(f"It {problem}.")


def _tables(parts: list[Part]) -> list[list[Part]]:
    """Each table's parts: any select rates, and then the ultimate ones."""
    if len(parts) == 2 and parts[0].axes == parts[1].axes == ("age",):
        select, ultimate = ("select" in words_of(part.name) for part in parts)
        if select and not ultimate:  # a select period of one year
            parts = [parts[0]._replace(axes=("age", "duration"), columns=0), parts[1]]
    tables: list[list[Part]] = []
    for part in parts:
        if not tables or tables[-1][-1].axes != ("age", "duration"):
            tables.append([])
        tables[-1].append(part)
    return tables


def _choose(
    document: Document, stem: str, tables: list[list[Part]], wanted: int | str | None
) -> tuple[list[Part], str]:
    if not tables:
        raise MortcoreError("It has ages, but no rates beside them. Check that it is whole.")
    names = [text_of(parts[-1].name) for parts in tables]
    places = range(len(tables))
    if isinstance(wanted, str):
        words = _words(wanted)
        chosen = [at for at in places if words == _words(names[at])]
        chosen = chosen or [at for at in places if words <= _words(names[at])]
    else:
        chosen = [at for at in places if wanted in (None, at + 1)]
    if len(chosen) == 1:
        title = text_of(document.about.get("TableName")) or stem
        own = names[chosen[0]] if document.about else f"{title} {names[chosen[0]]}"
        return tables[chosen[0]], own if len(tables) > 1 else title
    if wanted is None:
        for parts in tables:  # choosing is no remedy for an abridged table in pieces
            _rates(parts[-1], 1, 0).refuse_gaps()
    listed = "; ".join(f"{at + 1}, {names[at][-120:]!r}" for at in places[:_MOST_LISTED])
    problem = f"{len(chosen) or 'no'} tables" + ("" if wanted is None else f" like {wanted!r}")
    listed += "; …" if len(tables) > _MOST_LISTED else "."
    remedy = Remedy(
        f"Pass table= with a number, or with words of one name: {listed}",
        f"Add #NAME to the file's name: a number, or words of one name: {listed}",
    )
    raise MortcoreError(f"It has {problem}.", remedy)


def _words(name: str) -> set[str]:
    return {SEX_WORDS.get(word, word) for word in words_of(name)}


def _rates(part: Part, per: float | None, most: float) -> Rates:
    """A stated unit is trusted if figures above `most` bear it out: cells may hold 0.01 for 1%."""
    across = part.axes[1] if part.axes[1:] not in ((), ("ultimate",)) else None
    if part.axes[0] != "age" or across not in (None, "year", "cohort", "duration"):
        raise MortcoreError(
            f"Its rates are by {' and '.join(part.axes)}. Give yearly rates by age, and by "
            "calendar year or whole years since selection if they vary with those."
        )
    values = np.asarray(part.values)
    if per is None and part.scaling.strip(" 0."):
        raise MortcoreError(
            f"Its ScalingFactor is {part.scaling}. Say what the figures are, as in per=1000."
        )
    if per is None and part.per and not (np.abs(values) > most).any():
        raise MortcoreError(
            f"It says that the figures are per {part.per:g}, but they are small enough to be plain "
            f"rates. Pass per={part.per:g} if it is right, or per=1 if not."
        )
    per = number("per", part.per or 1 if per is None else per, 1, 1e9, "Give 100 or 1000.")
    if across == "cohort":
        return Rates.from_cells(part.ages, np.add(part.columns, part.ages), values / per, "year")
    return Rates.from_cells(part.ages, part.columns if across else 0, values / per, across)


def _unless_something_else(q: Rates, part: Part) -> Rates:
    """Survivors and scales are figures by age as well, and a plain sheet does not say which."""
    column = q.values[:, -1]
    highest = np.nanmax(column)
    if column[0] >= 1 and column[0] == highest > column[-1] and column[1] > highest / 2:
        raise MortcoreError(
            f"The figures fall from {column[0]:g} with age, as l(x) does. Pass survivors=True."
        )
    if part.name.lower() in ("improvement", "improvements", "scale"):
        raise MortcoreError(f"Its column is headed {part.name!r}. Use read_improvement_scale.")
    if q.ages[-1] >= _OLD_AGE and column[-1] < min(_LEAST_OLD_Q, highest / 2) and highest < 1:
        text = f"The table's q falls to {column[-1]:g} at age {q.ages[-1]}."
        warn(Note("doubtful-table", text, _IF_Q_FALLS))
    return q


def _from_survivors(alive: Rates) -> Rates:
    if alive.across:
        raise MortcoreError("survivors=True reads one column of l(x). Give q for a table by year.")
    alive.refuse_gaps()
    left = np.trim_zeros(alive.values[:, 0], "b")
    later = alive.values[1 : len(left) + 1, 0]
    if (later > left[: len(later)]).any() or (left <= 0).any():
        raise MortcoreError(
            "Survivors must be positive, and never rise with age. Check the figures."
        )
    return Rates.from_cells(alive.ages[: len(later)], 0, 1 - later / left[: len(later)], None)


def _select_by(part: Part, document: Document) -> str:
    """XTbML is by issue age unless it says otherwise. A plain sheet has no such custom."""
    if "x-t" in part.name or document.about.get("TableIdentity") in _SELECT_BY_ATTAINED_AGE:
        return "attained age"
    if part.select_by or document.about:
        return part.select_by or "issue age"
    raise MortcoreError(
        "It does not say which age its select rows are by. Pass select_by='issue age' if a row "
        "follows one life, or select_by='attained age' if all its rates are for one age."
    )


def _select(parts: list[Part], select_by: str, per: float | None) -> Rates:
    """By issue age and years since selection, whether the file counts those from 0 or from 1."""
    blocks = [_rates(part, per, 0) for part in parts]
    first = min(block.columns[0] for block in blocks)
    if first > 1:
        raise MortcoreError(f"Its durations start at {first}. Number them from 0 or from 1.")
    cells = [np.broadcast_arrays(b.ages[:, None], b.columns - first, b.values) for b in blocks]
    ages, durations, values = (np.concatenate(each, axis=None) for each in zip(*cells, strict=True))
    issued = ages - durations * (select_by == "attained age")
    return Rates.from_cells(issued, durations, np.where(issued < 0, np.nan, values), "duration")
