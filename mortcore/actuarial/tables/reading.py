"""Makes a table or a scale of a file, or says why its figures are neither."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from mortcore._calls import explained
from mortcore._checks import number, one_of, true_or_false
from mortcore._files import PathLike
from mortcore._notes import warn
from mortcore.actuarial.tables.document import Part
from mortcore.actuarial.tables.rate_form import (
    KEYS,
    READ_AS_SCALE,
    READ_AS_TABLE,
    SELECT_ROWS,
    RateForm,
)
from mortcore.actuarial.tables.rates import Rates
from mortcore.actuarial.tables.scale import ImprovementScale, rises_as_mortality_does
from mortcore.actuarial.tables.sheet_file import read_sheet
from mortcore.actuarial.tables.table import MortalityTable
from mortcore.actuarial.tables.xml_file import is_xml, read_xml
from mortcore.data import files
from mortcore.data.labels import SEX_WORDS, spaced, text_of, words_of
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.vocabulary import AGE_DEFINITIONS, phrases_in
from mortcore.errors import MortcoreError, Note, Remedy

_SCALE = "Projection Scale"
_MORTALITY = re.compile(r"mortality|life table|group life|cso|unknown|^$", re.IGNORECASE)
_CENTRAL_RATES = re.compile(
    r"\bcentral (?:\w+ ){0,2}rates?|forces? of mortality|\b(?:mx|mu)\b|sterbeziffer"
)
_NOT_YEARLY_Q = re.compile(
    r"^survival (?:probabilit|rate)\w+|(?:month|quarter|week)ly (?:\w+ )?(?:rates|probabilities|q)"
    r"|\b(?:[2-9]|10)qx\b|\b1 ?[-−] ?qx?\b"
    r"|\b(?:lapse|withdrawal|surrender|retirement|incidence) (?:rate|probabilit)\w*"
)
_NOT_YEARLY_FALLS = re.compile(
    r"\b(?:cumulative|(?:5|five|10|ten)[ -]year) (?:\w+ )?(?:improvement|reduction)"
    r"|\bper (?:decade|(?:5|five|10|ten) years)"
)
_MOST_LISTED = 12
_LARGE_FALL = 0.2
_OLD_AGE, _LEAST_OLD_Q = 85, 0.03
_IF_Q_FALLS = Remedy(
    "If it is a scale, use read_improvement_scale; if its last ages are thin, use {close_from}.",
    "If it is a scale, give it to --improve; if its last ages are thin, use {close_from}.",
    close_from=...,
)
_LAST_BIRTHDAY = "last birthday"
# In a title, "on 31 December" tells of the ages only if it follows the word for them.
_AGES_IN_PROSE = {
    name: words if "birthday" in name else rf"(?:ages?|leeftijd|alter)\W+(?:is |are )?(?:{words})"
    for name, words in AGE_DEFINITIONS.items()
}

# Files of the Society of Actuaries that are not what their fields declare, by TableIdentity.
_NOT_AS_DECLARED = {
    "950": "rates of remarriage",
    **dict.fromkeys(("2835", "2855", "3139", "3140"), "factors that adjust another table"),
    "2953": "improvements by the years since its base table, not by calendar year",
    **dict.fromkeys(("2963", "2964"), "the trends of a formula whose yearly improvement slows"),
}
_SURVIVORS_BY_COHORT = {"1577", "1578"}
_SELECT_BY_ATTAINED_AGE = {"2360"}
_ULTIMATE_BY_ISSUE_AGE = {"3601", "3602", "3603", "3604"}
_FALLS_ARE_NEGATIVE = {"1440", "1441", "1442", "1443"}


class _Chosen(NamedTuple):
    """The table that was chosen from a file."""

    parts: list[Part]
    """Any select rates, and then the ultimate ones."""
    name: str
    identity: str | None
    """The Society's number for it, or None in a plain sheet."""
    prose: str
    """Its description, or the titles and notes of its sheet."""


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
    age_definition: str | None = None,
    cells: str | None = None,
    heading_rows: int | tuple[int, int] | None = None,
    columns: Mapping[str, str] | None = None,
    years_down: bool | None = None,
    encoding: str | None = None,
) -> MortalityTable:
    """Read an ultimate, select or generational table from XTbML, CSV, a workbook or Parquet.

    Parameters
    ----------
    path : path
        The file, which may be zipped.
    table : int or str, optional
        One of several tables, by words of its name or by its place from 1. Without it, a file
        with several is refused with a list of them.
    sheet : str, optional
        The worksheet, or the file in an archive.
    select_by : {"issue age", "attained age"}, optional
        Whether a row of select rates follows one life, or is all for one age. XTbML is by issue
        age unless it says otherwise. A sheet must say, or be told.
    per : float, optional
        100 for percentages, or 1000 for rates per thousand. A unit in a title or a heading is
        followed if the figures bear it out.
    survivors : bool, default False
        Whether the figures are l(x), in one column or by year of birth.
    decimal : {".", ","}, optional
        The decimal mark, if the figures leave it in doubt.
    missing : str or list of str, optional
        Further marks of an empty cell.
    age_definition : str, optional
        How ages are counted, in place of what the file says: "last birthday", "nearest birthday",
        "next birthday", "on 1 January", or "reached" in the year ("on 31 December"). The last is
        converted to age last birthday, and the others are recorded on the table.
    cells : str, optional
        The block that holds the table and its headings, such as "B4:F40".
    heading_rows : int or (int, int), optional
        The line of the headings, or the first and last of several.
    columns : dict, optional
        Unusual headings by role, such as ``{"age": "Jahre", "q": "Basis"}``. The other roles are
        "year", "cohort", "duration" and "sex".
    years_down : bool, optional
        Whether years run down the side, with ages across. By default the labels tell.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".

    Returns
    -------
    MortalityTable
        The table, named as in the file.

    Examples
    --------
    >>> pd.DataFrame({"Age": [60, 61], "Men": [9, 11], "Women": [5, 6]}).to_csv("q.csv")
    >>> mc.read_mortality_table("q.csv", "women", per=1000).q.to_dict()
    {60: 0.005, 61: 0.006}
    """
    if select_by is not None:
        one_of("select_by", select_by, SELECT_ROWS)
    if age_definition is not None:
        one_of("age_definition", age_definition, AGE_DEFINITIONS)
    options = SheetOptions(
        sheet, cells, heading_rows, columns, decimal, missing, encoding, years_down
    )
    true_or_false("survivors", survivors)
    with _opened(path, table, "survivors" if survivors else "q", options) as chosen:
        *select_parts, part = chosen.parts
        if chosen.identity in _SURVIVORS_BY_COHORT:
            survivors, part = True, _french_survivors(part)
        if part.axes == ("age", "duration"):
            raise MortcoreError(
                "It has select rates, but no ultimate ones to follow them. Add a column headed "
                "'ultimate'. If the numbers are the names of tables, rename them."
            )
        q = _from_survivors(_rates(part, 1, 1)) if survivors else _rates(part, per, 1)
        _check_probabilities(q, chosen)
        q, select = q.by_year(), None
        if select_parts:
            rows_by = select_by or _select_by(select_parts[0], chosen.identity)
            select = _select(select_parts, rows_by, per)
            beside = part.axes[-1] == "ultimate" or chosen.identity in _ULTIMATE_BY_ISSUE_AGE
            if beside and rows_by == "issue age":
                q = replace(q, ages=q.ages + len(select.columns))
        definition = age_definition or _stated_age_definition(chosen)
        if definition in ("reached", "on 31 December") and select is None:
            q, definition = _from_age_reached(q), _LAST_BIRTHDAY
        return MortalityTable(q, select=select, name=chosen.name, age_definition=definition)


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
    cells: str | None = None,
    heading_rows: int | tuple[int, int] | None = None,
    columns: Mapping[str, str] | None = None,
    years_down: bool | None = None,
    encoding: str | None = None,
) -> ImprovementScale:
    """Read a scale by age, or by age and year, from XTbML, CSV, a workbook or Parquet.

    Parameters
    ----------
    path : path
        The file, which may be zipped.
    table : int or str, optional
        One of several scales, by words of its name or by its place from 1.
    sheet : str, optional
        The worksheet, or the file in an archive.
    per : float, optional
        100 for percentages.
    falls : {"positive", "negative"}, optional
        The sign with which the file writes a fall in q. It is needed if no figure is positive, or
        if the figures rise with age as rates of death do.
    decimal, missing, cells, heading_rows, columns, years_down, encoding : optional
        As in `read_mortality_table`. The role of the figures in `columns` is "improvement".

    Returns
    -------
    ImprovementScale
        The scale, named as in the file.

    Examples
    --------
    >>> pd.DataFrame({"Age": [60, 61], "2025": [1.5, 1.4], "2026": [1.3, 1.2]}).to_csv("s.csv")
    >>> print(mc.read_improvement_scale("s.csv", per=100).rates.loc[60, 2025])
    0.015
    """
    if falls is not None:
        one_of("falls", falls, ("positive", "negative"))
    options = SheetOptions(
        sheet, cells, heading_rows, columns, decimal, missing, encoding, years_down
    )
    with _opened(path, table, "improvement", options) as chosen:
        rates = _rates(chosen.parts[0], per, _LARGE_FALL).by_year()
        if falls is None and chosen.identity in _FALLS_ARE_NEGATIVE:
            falls = "negative"
        if falls is None and rises_as_mortality_does(rates):
            raise MortcoreError(
                "Its figures rise with age as rates of death do, and are no improvement scale.",
                Remedy(
                    "Read it as a mortality table; if it is a scale, pass {falls}.",
                    falls="positive",
                ),
            )
        if falls is None and np.nanmax(rates.values) <= 0 > np.nanmin(rates.values):
            advice = 'Pass {falls} if a fall has a minus sign, or "positive" if a rise is meant.'
            raise MortcoreError(
                "No rate is positive, so mortality would never fall.",
                Remedy(advice, falls="negative"),
            )
        if other := _NOT_YEARLY_FALLS.search(spaced(f"{chosen.prose} {chosen.parts[0].headings}")):
            text = f"{chosen.name!r} speaks of {other[0]!r}, but is read as yearly improvements."
            warn(Note("doubtful-scale", text, "If they are not, convert them; if so, reword that."))
        if falls == "negative":
            rates = replace(rates, values=0 - rates.values)
        return ImprovementScale(rates, name=chosen.name)


@contextmanager
def _opened(
    path: PathLike, choice: int | str | None, wanted: str, options: SheetOptions
) -> Iterator[_Chosen]:
    """The chosen table of a file, if it holds what is `wanted`. Every refusal names the file."""
    file, scale = files.File(files.existing(path)), wanted == "improvement"
    try:
        xml = options.sheet is None and not files.is_collection(file.path) and is_xml(file)
        form = RateForm(wanted, options, chosen=choice is not None)
        document = read_xml(file) if xml else read_sheet(file, form, options)
        _check_content(document.about, scale)
        tables = [[part] for part in document.parts] if scale else _tables(document.parts)
        parts = _choose(tables, choice)
        stem = " ".join(filter(None, [file.stem, options.sheet]))
        name = text_of(document.about.get("TableName")) or stem
        if len(tables) > 1:
            name = text_of(parts[-1].name if document.about else f"{name} {parts[-1].name}")
        if (table := document.table) is None:
            prose = f"{parts[-1].name} ; {document.about.get('TableDescription', '')}"
            yield _Chosen(parts, name, document.about.get("TableIdentity", ""), prose)
            return
        yield _Chosen(parts, name, None, " ; ".join([*table.titles, *table.footnotes]))
        # The tables that were not chosen, and the other functions of a life table, are known.
        roles = dict(enumerate(heading.role for heading in table.layout.headings))
        table.used = {at for part in parts for at in part.places}
        table.used |= {at for at, role in roles.items() if role in KEYS}
        named = bool(options.columns and options.columns.keys() & {"q", wanted})
        warn(
            *table.account(
                [at for at, role in roles.items() if role and (named or role != "value")]
            )
        )
    except MortcoreError as error:
        note = error.note if str(file) in str(error) else error.note.about(str(file))
        raise MortcoreError(note) from None


def _check_content(about: Mapping[str, str], scale: bool) -> None:
    """Refuse XTbML that declares something other than a `scale`, or than a table, as wanted."""
    declared = text_of(about.get("ContentType"))
    is_scale, is_q = declared.title() == _SCALE, bool(_MORTALITY.search(declared))
    if held := _NOT_AS_DECLARED.get(about.get("TableIdentity", "")):
        raise MortcoreError(f"It holds {held}, whatever its type says.", "Choose another table.")
    if not is_scale and not is_q:
        text = f"It is of the type {declared!r}, not of deaths from all causes."
        raise MortcoreError(text, "Choose another table.")
    if is_scale and not scale:
        raise MortcoreError("It is an improvement scale.", READ_AS_SCALE)
    if scale and not is_scale and declared.lower() not in ("", "unknown"):
        raise MortcoreError(f"It is of the type {declared!r}, not a scale.", READ_AS_TABLE)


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


def _choose(tables: list[list[Part]], choice: int | str | None) -> list[Part]:
    """The one table that has the words of `choice` in its name, or that number."""
    if not tables:
        raise MortcoreError("It has ages, but no rates beside them. Check that it is whole.")
    names = [text_of(parts[-1].name) for parts in tables]
    places = range(len(tables))
    if isinstance(choice, str):
        words = _words(choice)
        chosen = [at for at in places if words == _words(names[at])]
        chosen = chosen or [at for at in places if words <= _words(names[at])]
    else:
        chosen = [at for at in places if choice in (None, at + 1)]
    if len(chosen) == 1:
        return tables[chosen[0]]
    if choice is None:
        for parts in tables:  # Choosing is no remedy for an abridged table that comes in pieces.
            _rates(parts[-1], 1, 0).refuse_gaps()
    listed = "; ".join(f"{at + 1}, {names[at][-120:]!r}" for at in places[:_MOST_LISTED])
    listed += "; …" * (len(tables) > _MOST_LISTED)
    problem = f"{len(chosen) or 'no'} tables" + ("" if choice is None else f" like {choice!r}")
    listed = f" among {listed}" if any(names) else ", in columns with no headings"
    remedy = Remedy("Pass {table}, with a number or with words of one name.", table=...)
    raise MortcoreError(f"It has {problem}{listed}.", remedy)


def _words(name: str) -> set[str]:
    """The words of a name with each sex in one spelling. The F of "F(x)" is no sex."""
    return {SEX_WORDS.get(word, word) for word in words_of(re.sub(r"\w\([xy]\)", "", name) or name)}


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
        remedy = Remedy("Say what the figures are, as with {per}.", per=1000)
        raise MortcoreError(f"Its ScalingFactor is {part.scaling}.", remedy)
    if per is None and part.per and not (np.abs(values) > most).any():
        raise MortcoreError(
            f"It says that the figures are per {part.per:g}, but they are small enough to be plain "
            "rates.",
            Remedy("Pass {per} if it is right, or 1 if not.", per=round(part.per)),
        )
    per = number("per", part.per or 1 if per is None else per, 1, 1e9, "Give 100 or 1000.")
    return Rates.from_cells(part.ages, part.columns if across else 0, values / per, across)


def _check_probabilities(q: Rates, chosen: _Chosen) -> None:
    """Survivors, central rates and scales are figures by age too, and a sheet may not say so."""
    column, last = q.values[:, -1], q.ages[-1]
    alive = column[column > 0]
    highest = np.nanmax(column)
    if len(alive) > 1 and 1 <= alive[0] == highest > alive[-1] and alive[1] > highest / 2:
        text = f"The figures fall from {highest:g} with age, as l(x) does."
        raise MortcoreError(text, Remedy("Pass {survivors}.", survivors=True))
    if last >= _OLD_AGE and column[-1] < min(_LEAST_OLD_Q, highest / 2) and highest < 1:
        text = f"The table's q falls to {column[-1]:g} at age {last}."
        warn(Note("doubtful-table", text, _IF_Q_FALLS))
    prose = spaced(f"{chosen.prose} {chosen.parts[-1].headings}")
    named = re.search(r"\bq[xy]?\b|probabilit", prose)
    other = _NOT_YEARLY_Q.search(prose) or (not named and _CENTRAL_RATES.search(prose))
    if other and chosen.identity is None:
        text = f"The sheet of {chosen.name!r} speaks of {other[0]!r}, but is read as yearly q."
        warn(Note("doubtful-table", text, "If they are not, convert them; if so, reword that."))


def _french_survivors(part: Part) -> Part:
    """These files misname their axes, and one leaves out the last row, in which all have died."""
    ages, cohorts, alive = np.broadcast_arrays(part.ages, part.columns, part.values)
    last = ages == ages.max()
    ages, cohorts = np.append(ages, ages[last] + 1), np.append(cohorts, cohorts[last])
    return Part(part.name, ("age", "cohort"), ages, cohorts, np.append(alive, 0 * alive[last]))


def _from_survivors(alive: Rates) -> Rates:
    """Each column is one life table. Zeros before its first survivors mean that it has none yet."""
    if alive.across == "duration":
        raise MortcoreError("Survivors are read by age, and by year or year of birth. Give q.")
    alive.refuse_gaps()
    born = np.cumsum(alive.values > 0, axis=0) > 0
    rising = np.diff(alive.values, axis=0, prepend=np.inf) > 0
    problem = "but survivors are positive and never rise with age. Check the figures"
    alive.refuse((alive.values < 0) | (rising & np.roll(born, 1, axis=0)), problem)
    with np.errstate(divide="ignore", invalid="ignore"):
        q = np.where(alive.values[:-1] > 0, 1 - alive.values[1:] / alive.values[:-1], np.nan)
    q[np.cumsum(q == 1, axis=0) > 0 if alive.across else False] = 1
    return Rates.from_cells(alive.ages[:-1, None], alive.columns, q, alive.across)


def _stated_age_definition(chosen: _Chosen) -> str:
    """How the file says that its ages are counted, with a warning unless by last birthday."""
    stated = phrases_in(chosen.parts[-1].headings, AGE_DEFINITIONS)
    definition = [*stated, *phrases_in(chosen.prose, _AGES_IN_PROSE), _LAST_BIRTHDAY][0]
    # The Society's age nearest birthday is at the start of the year, and so exact on average.
    if definition == _LAST_BIRTHDAY or (chosen.identity and definition == "nearest birthday"):
        return definition
    effect = "Its row x is taken for exact ages x to x + 1, which may be half a year or more out."
    if definition in ("reached", "on 31 December") and len(chosen.parts) == 1:
        effect = "Its row x runs from x − ½ to x + ½, so each q is made of two half years."
    advice = 'To confirm that, pass {age_definition}; or "last birthday" to take them as such.'
    text = f"The table {chosen.name!r} is by age {definition}. {effect}"
    warn(Note("age-definition", text, Remedy(advice, age_definition=definition)))
    return definition


def _from_age_reached(q: Rates) -> Rates:
    """A year of age is the second half of one row and the first half of the next.

    The row for age 0 covers only the half year from birth, so it counts in full. The last age has
    no next row, and is left to the closure unless its q is 1.
    """
    q.refuse_gaps()
    q.refuse((q.values < 0) | (q.values > 1), "but q lies from 0 to 1. Correct it")
    half = np.sqrt(1 - q.values)
    own = np.where(q.ages[:, None] == 0, half**2, half)
    following = np.vstack([half[1:], np.where(half[-1] == 0, 0, np.nan)])
    return Rates.from_cells(q.ages[:, None], q.columns, 1 - own * following, q.across)


def _select_by(part: Part, identity: str | None) -> str:
    """XTbML is by issue age unless it says otherwise. A plain sheet has no such custom."""
    if identity is not None:
        # Our own files have the identity 0, and are by issue age whatever the table is called.
        says_so = "q[x-t]+t" in part.name.replace(" ", "") and identity != "0"
        return "attained age" if says_so or identity in _SELECT_BY_ATTAINED_AGE else "issue age"
    if stated := phrases_in(part.headings, SELECT_ROWS):
        return stated[0]
    advice = 'Pass {select_by} if a row follows one life, or "attained age" if it is for one age.'
    raise MortcoreError(
        "It does not say which age its select rows are by.", Remedy(advice, select_by="issue age")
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
