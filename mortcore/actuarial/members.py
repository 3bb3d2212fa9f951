"""Reads and checks the members of a book."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._files import PathLike
from mortcore.actuarial.contracts import MULTIPLIERS, Lives, Terms
from mortcore.actuarial.member_columns import FORM, MONEY, MemberColumns
from mortcore.actuarial.membership import Members
from mortcore.actuarial.terms import OLDEST_LIFE, in_years
from mortcore.data.labels import sex_named_in, sex_of, sexes_of, text_of
from mortcore.data.sheet.columns import ArrowColumn
from mortcore.data.sheet.dates import read_dates
from mortcore.data.sheet.numbers import is_number
from mortcore.data.sheet.options import SheetOptions
from mortcore.errors import MortcoreError, Remedy

if TYPE_CHECKING:
    import pandas as pd

# The columns that may be left out: what an empty cell means, and the least and the most allowed.
_OPTIONAL = {
    "guarantee": (0.0, 0, OLDEST_LIFE),
    "term": (np.inf, 0.001, OLDEST_LIFE),
    "lump_sum": (0.0, 0, 1e300),
    "death_benefit": (0.0, 0, 1e300),
    "multiplier": (1.0, *MULTIPLIERS),
    "duration": (np.inf, 0, OLDEST_LIFE),
}
_RISES, _LARGEST_RISE = ("escalation", "revaluation"), 0.2
_YOUNGEST_SPOUSE, _CHILDHOOD, _LONG_GUARANTEE = 14, 23, 35
# The years from now that a date can lie within, which tell the century of a year of two digits.
_DATES = {
    "date_of_birth": (-105, -14),
    "spouse_date_of_birth": (-105, -14),
    "retirement_date": (-45, 55),
    "date_of_death": (-95, 5),
}
_OPPOSITE = {"female": "male", "male": "female"}
_STATUSES = {
    "pensioner": "pensioners?|retired|retirees?|annuitants?|inpayment",
    "dependant": "depend[ae]nts?|widow(?:er)?s?|spouses?|survivors?|beneficiary|child",
    "deferred": "deferreds?(?:member|pensioner)?|preserved|(?:terminated)?vested",
    "dead": "dead|died|deceased|death",
}
_PENSIONER, _DEPENDANT, _DEFERRED, _DEAD = range(len(_STATUSES))


def read_members(
    table: pd.DataFrame | PathLike,
    keys: Sequence[str] | None,
    now: float | None,
    indices: Sequence[str],
    groups: Sequence[str],
    options: SheetOptions,
    day_first: bool | None,
) -> Members:
    """Read and check a table of members.

    `keys` name the bases, or are `None` if one serves everyone. `now` is the valuation date in
    years, if there is one. A rise may be one of `indices`. `groups` are headings that the results
    are grouped by, and so are not warned of as unused.
    """
    import pandas as pd

    columns = MemberColumns(table, options)
    years_since = _years_since(columns, now, day_first)
    status, ids = _statuses(columns, years_since), _ids(columns)
    if (dead := status == _DEAD).any():
        _leave_out(columns, status, ids)
        status, ids = status[~dead], None if ids is None else ids[~dead]
        years_since = {role: years[~dead] for role, years in years_since.items()}

    amounts = columns.numbers("amount")
    columns.refuse(np.isnan(amounts), "the amount is missing. Give the yearly pension.")
    message = "the amount is {:g}. Give the yearly pension, of zero or more."
    columns.refuse((amounts < 0) | np.isinf(amounts), message, amounts)
    if len(amounts) > 3 and abs(amounts[:-1].sum() - amounts[-1]) < 1e-5 * amounts[-1]:
        last = np.arange(len(amounts)) == len(amounts) - 1
        finding = "is valued as a member, but its amount is the sum of all the others"
        columns.warn("total-as-member", last, finding, "If it is a total, delete it.")
    ages = _ages(columns, "age", years_since.get("date_of_birth"))
    columns.refuse(np.isnan(ages), "the age or date of birth is missing. Give one.")
    since = years_since.get("retirement_date")
    retirement = _ages(columns, "retirement_age", None if since is None else ages - since)
    message = "a deferred member has no retirement age or date. Give one."
    columns.refuse((status == _DEFERRED) & np.isnan(retirement), message)
    spouse_ages = _ages(columns, "spouse_age", years_since.get("spouse_date_of_birth"))
    shares = _shares(columns, spouse_ages)
    spouse_ages = np.where(shares > 0, spouse_ages, np.nan)
    bases, spouse_bases = _bases(columns, keys, shares > 0)
    retired = (status == _PENSIONER) | (status == _DEPENDANT)
    terms = _terms(columns, indices, ages, retired | ~(retirement >= ages) & (status != _DEFERRED))

    young = (status == _DEPENDANT) & (ages < _CHILDHOOD) & np.isinf(terms.get("term", np.inf))
    finding = f"is a dependant under {_CHILDHOOD} with no term, and is paid for life"
    columns.warn("child-for-life", young, finding, "Give a child's pension its term.")

    def named(places: NDArray[Any], names: Any) -> Any:
        return pd.Categorical.from_codes(places, pd.Index(list(names)))

    understood = {
        "sex": named(bases, keys or ["all"]),
        "age": ages,
        "amount": amounts,
        "retirement_age": retirement,
        "escalation": terms["escalation"],
        "spouse_sex": named(spouse_bases, keys or ["all"]),
        "spouse_age": spouse_ages,
        "spouse_share": shares,
    }
    for role, values in terms.items():
        blank = np.where(np.isinf(values), np.nan, values)
        understood[role] = named(values, indices) if role.endswith("index") else blank
    if "status" in columns:
        understood["status"] = named(status, list(_STATUSES)[:_DEAD])
    # The ids label the results, unless a DataFrame has labels that are more than row numbers.
    index = pd.RangeIndex(len(dead))[~dead] if dead.any() else pd.RangeIndex(len(dead))
    labelled = isinstance(table, pd.DataFrame) and (
        table.index.name or table.index.dtype.kind != "i"
    )
    if isinstance(table, pd.DataFrame) and (ids is None or labelled):
        index = table.index[columns.source.sheet.lines[columns.source.rows] - 1]
    if ids is not None and not labelled:
        index = ids
    elif ids is not None and index.name != "id":
        understood["id"] = columns.source.column(columns.table.heading("id").text)
    frame = pd.DataFrame(understood, index, copy=False)
    own = {role: terms.pop(role) for role in ("duration", "multiplier") if role in terms}
    deferrals = np.where(retired, 0, np.fmax(retirement - ages, 0))
    return Members(
        Lives(bases, ages, **own),
        Lives(spouse_bases, spouse_ages),
        Terms(amounts, deferrals, spouse_share=shares, **terms),
        None if ids is None else _persons(columns, ids, frame),
        frame,
        columns.account(groups),
        int(dead.sum()),
        columns.source.where,
        columns.source.column,
    )


def members_as_read(path: PathLike, day_first: bool | None = None, **options: Any) -> pd.DataFrame:
    """Each role's column with its units applied, for a look at a file that needs no basis."""
    import pandas as pd

    columns, now = MemberColumns(path, SheetOptions(**options)), date.today().year
    read: dict[str, Any] = _dates(columns, now, day_first)
    for role in columns.places.keys() - read.keys():
        if FORM.roles[role].kind == "text" or (FORM.roles[role].unit and columns.has_words(role)):
            texts, places = columns.texts(role)
            read[role] = np.take(texts, places)
        elif role in (*_RISES, "spouse_share", "married"):
            read[role] = _fractions(columns, role)
        if role in MONEY or role not in read:
            read[role] = columns.numbers(role)
    columns.account(())
    return pd.DataFrame({role: read[role] for role in columns.places})


def _dates(columns: MemberColumns, now: float, day_first: bool | None) -> dict[str, Any]:
    spans = {role: (now + a, now + b) for role, (a, b) in _DATES.items() if role in columns}
    return read_dates(columns.table, spans, day_first)


def _ids(columns: MemberColumns) -> pd.Index | None:
    """Each row's id: a DataFrame's own numbers, or else text."""
    import pandas as pd

    if "id" not in columns:
        return None
    column, rows = columns.table.sheet.columns[columns.places["id"]], columns.source.rows
    if isinstance(column, ArrowColumn) and column.is_tidy(rows):
        # To make a Python string of each id would take longer than to read the whole file.
        return pd.Index(pd.array(column.arrow(rows), pd.StringDtype("pyarrow")), name="id")
    cells = column.take(rows)
    if cells.dtype.kind in "iuf" and (cells % 1 == 0).all():
        return pd.Index(cells.astype(np.int64), name="id")
    return pd.Index([*map(text_of, cells.tolist())], name="id")


def _are_distinct(ids: pd.Index) -> bool:
    """Ids in order, whether of text or of numbers, need not be looked up in a table."""
    earlier, later = ids.array[:-1], ids.array[1:]
    in_order = np.asarray(earlier < later, bool)
    # Text that holds numbers in order seems to fall back where they gain a digit.
    if ids.dtype == "string" and 0 < (~in_order).sum() < 20:
        steps = np.diff(ids.str.len().to_numpy(int))
        in_order = (steps > 0) | (steps == 0) & in_order
    return bool(in_order.all()) or len(ids.unique()) == len(ids)


def _years_since(
    columns: MemberColumns, now: float | None, day_first: bool | None
) -> dict[str, FloatArray]:
    """For each column of dates, the years from each date until `now`."""
    import pandas as pd

    if not any(role in columns for role in _DATES):
        return {}
    if now is None:
        raise MortcoreError(
            "Dates of birth, retirement or death need a valuation date.",
            Remedy("Give it, such as {year}.", year="2025-06-30"),
        )
    found = {}
    for role, dates in _dates(columns, now, day_first).items():
        places, days = pd.factorize(dates.view(np.int64))
        calendar = int(now) if role.endswith("birth") else None
        years = [in_years(day, calendar) if day else np.nan for day in days.view("M8[D]").tolist()]
        found[role] = (now - np.array(years)).round(12)[places]
    return found


def _statuses(columns: MemberColumns, years_since: Mapping[str, FloatArray]) -> NDArray[np.int16]:
    """Each row's position among the statuses on the valuation date, or −1 if it has none."""
    status = np.full(len(columns), -1, np.int16)
    if "status" in columns:
        status = columns.matching("status", _STATUSES.values())
        finding = "has a status that is not known, and is valued as alive, by retirement age"
        columns.warn("unknown-status", status == -2, finding, f"Write {', '.join(_STATUSES)}.")
    if (since := years_since.get("date_of_death")) is not None:
        unborn = since > years_since.get("date_of_birth", np.inf)
        columns.refuse(unborn, "the death is before the birth. Leave it empty for the living.")
        status[(since < 0) & (status == _DEAD)] = -1
        status[since >= 0] = _DEAD
    return np.maximum(status, -1)


def _leave_out(columns: MemberColumns, status: NDArray[np.int16], ids: pd.Index | None) -> None:
    """Drop the dead, whose other cells then need not make sense."""
    if (dead := status == _DEAD).all():
        raise MortcoreError(f"{columns.table.name} has no living members. Add some.")
    if ids is not None:
        again = ids.isin(ids[dead]) & np.asarray(ids != "", bool) & ~dead & (status != _DEPENDANT)
        columns.refuse(again, "another row of this id is dead. Mark all of a member's rows alike.")
    survived = columns.numbers("spouse_share", dead) > 0
    finding = "is dead, and is left out together with the spouse's pension"
    columns.warn("spouse-of-dead", survived, finding, "Give a survivor a row as a dependant.")
    columns.keep(~dead)


def _ages(columns: MemberColumns, role: str, by_date: FloatArray | None) -> FloatArray:
    """A column of ages. One that a date gives comes first, since an age may be out of date."""
    ages, what = columns.numbers(role), role.replace("e_", "e's ").replace("_", " ")
    if by_date is not None:
        if role != "retirement_age":
            columns.refuse(by_date < 0, "a date of birth is after the valuation date. Correct one.")
        ages = np.where(np.isnan(by_date), ages, by_date)
    message = f"the {what} is {{:.4g}}. Give it in years, from 0 to {OLDEST_LIFE}."
    columns.refuse((ages < 0) | (ages > OLDEST_LIFE), message, ages)
    return ages


def _fractions(columns: MemberColumns, role: str, which: BoolArray | None = None) -> FloatArray:
    """A column of rates of rise, which may be negative, or else of shares from 0 to 1."""
    rise = role in _RISES
    least, most, like = (
        (-_LARGEST_RISE, _LARGEST_RISE, "0.03 or 3%") if rise else (0, 1, "0.5 or 50%")
    )
    values = columns.fractions(role, most, which)
    message = f"the {role.replace('_', ' ')} is {{:g}}, outside {least} to {most}."
    advice = f"Write it like {like}, or put % in the heading if all are percentages."
    columns.refuse((values < least) | (values > most), message, values, advice)
    return values


def _shares(columns: MemberColumns, spouse_ages: FloatArray) -> FloatArray:
    """The share of each pension that a spouse inherits, which is 0 if there is no spouse."""
    shares = _fractions(columns, "spouse_share")
    columns.refuse(
        np.isnan(shares) & (spouse_ages > 0),
        "there is a spouse, but no spouse_share. Give the share of the pension that the spouse "
        "inherits, such as 0.5, or 0 for none.",
    )
    message = "the spouse's age is {:.4g}. Correct it, or leave it empty if there is no spouse."
    columns.refuse((shares > 0) & (spouse_ages < _YOUNGEST_SPOUSE), message, spouse_ages)
    alone = (shares > 0) & np.isnan(spouse_ages)
    finding = "has a spouse's share but no spouse's age, and is valued as single"
    columns.warn("spouse-without-age", alone, finding, "Give the age if there is a spouse.")
    return np.where((shares > 0) & ~alone, shares, 0.0)


def _terms(
    columns: MemberColumns, indices: Sequence[str], ages: FloatArray, retired: BoolArray
) -> dict[str, Any]:
    """The escalation, and each further term that has a column."""
    terms: dict[str, Any] = {}
    for role, (empty, least, most) in _OPTIONAL.items():
        if role in columns:
            values = columns.numbers(role)
            limits = "zero or more" if role in MONEY else f"from {least:g} to {most:g}"
            message = f"the {role} is {{:g}}. Give a number {limits}, or leave it empty."
            columns.refuse((values < least) | (values > most), message, values)
            terms[role] = np.where(np.isnan(values), empty, values)
    for role in _RISES[: 1 + ("revaluation" in columns)]:
        terms |= _rises(columns, role, indices)
    if "married" in columns:
        words = np.full(len(columns), -1)
        if columns.has_words("married"):
            words = columns.matching("married", ["no?|false|single", "y|yes|true|married"])
        chances = np.where(words >= 0, words, _fractions(columns, "married", words < 0))
        terms["married"] = np.nan_to_num(chances, nan=1.0)
    if "guarantee" in terms and "term" in terms:
        longer = terms["guarantee"] > terms["term"]
        columns.refuse(longer, "the guarantee is longer than the term. Correct one.")
    if "guarantee" in terms:
        finding = f"has a guarantee of over {_LONG_GUARANTEE} years"
        long = terms["guarantee"] > _LONG_GUARANTEE
        columns.warn("long-guarantee", long, finding, "If it is in months, give it in years.")
    if "duration" in terms:
        before_birth = np.isfinite(terms["duration"]) & (terms["duration"] > ages)
        columns.refuse(before_birth, "the duration is over the age. Give years since selection.")
    if "lump_sum" in terms:
        finding = "has retired, so the lump sum is taken as paid and is left out"
        remedy = "If it is still due, give the status deferred and a retirement age."
        columns.warn("lump-sum-paid", retired & (terms["lump_sum"] > 0), finding, remedy)
        terms["lump_sum"][retired] = 0
    return terms


def _rises(columns: MemberColumns, role: str, indices: Sequence[str]) -> dict[str, Any]:
    """The rates of rise, and the position among `indices` of any that a row names."""
    if not columns.has_words(role):
        return {role: np.nan_to_num(_fractions(columns, role))}
    (texts, places), names = columns.texts(role), [name.casefold() for name in indices]
    found = np.array([_only_place(names, text.casefold()) for text in texts])[places]
    unknown = (found < 0) & np.array([bool(t) and not is_number(t) for t in texts])[places]
    name = texts[places[unknown.argmax()]][:40]
    remedy = Remedy(
        f"Correct it, or give the index's rises: indices={{{name!r}: [0.03, 0.025]}}.",
        f"Correct it, or give the index's rises: --index {shlex.quote(name)}=3%,2.5%.",
    )
    columns.refuse(unknown, f"the {role} is {name!r}, not a number or a known index.", None, remedy)
    rates = np.nan_to_num(_fractions(columns, role, found < 0))
    return {role: rates} | ({f"{role}_index": found} if found.max() >= 0 else {})


def _persons(columns: MemberColumns, ids: pd.Index, frame: pd.DataFrame) -> IntArray | None:
    """Each row's person, if some rows share an id and so are one person's tranches."""
    if _are_distinct(ids):
        return None
    codes = np.where(np.asarray(ids == "", bool), -1 - np.arange(len(ids)), ids.factorize()[0])
    _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    first, sexes, ages = firsts[places], frame["sex"].cat.codes.to_numpy(), frame["age"].to_numpy()
    columns.refuse(
        (sexes != sexes[first]) | (np.abs(ages - ages[first]) > 1e-9),
        "an earlier row of this id has another sex or age. Rows with one id are one person's "
        "tranches, so correct it, or give each person an id of their own.",
    )
    doubled = frame.assign(person=first).duplicated().to_numpy()
    finding = "repeats an earlier row of its id exactly, and is valued again"
    columns.warn("repeated-rows", doubled, finding, "Remove any that are doubled.")
    return np.unique(first, return_inverse=True)[1]


def _bases(
    columns: MemberColumns, keys: Sequence[str] | None, married: BoolArray
) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
    """The position among `keys` of each member's basis, and of the spouse's or else −1."""
    own = spouses = np.zeros(len(columns), np.int16)
    if keys is not None:
        own = _basis_named(columns, keys, "sex", np.ones_like(married))
        columns.refuse(own < 0, "the sex is missing. Give it.")
        sexes = [sex_named_in(key) or sex_of(key) for key in keys]
        spouses = np.array([_only_place(sexes, _OPPOSITE.get(sex)) for sex in sexes], np.int16)[own]
        if "spouse_sex" in columns:
            given = _basis_named(columns, keys, "spouse_sex", married)
            spouses = np.where(given < 0, spouses, given)
        message = "the spouse has no basis. Give bases for both sexes, or a spouse_sex column."
        columns.refuse(married & (spouses < 0), message)
    return own, np.where(married, spouses, np.int16(-1))


def _basis_named(
    columns: MemberColumns, keys: Sequence[str], role: str, needed: BoolArray
) -> NDArray[np.int16]:
    """The basis that each cell names, by its key or by the sex in it; −1 if it is empty."""
    texts, places = columns.texts(role)
    names = [text_of(key).casefold() for key in keys]
    sexes = [sex_named_in(key) or sex_of(key) for key in keys]
    found = [
        max(_only_place(names, text.casefold()), _only_place(sexes, sex))
        for text, sex in zip(texts, sexes_of(texts, columns.table.heading(role).text), strict=True)
    ]
    unknown = np.array([at < 0 and text != "" for at, text in zip(found, texts, strict=True)])
    if (wrong := unknown[places] & needed).any():
        text, listed = texts[places[wrong.argmax()]][:40], ", ".join(map(repr, keys))
        message = f"the {role} is {text!r}, but the bases are for {listed}."
        columns.refuse(wrong, message, None, "Correct it, or give a basis under that name.")
    return np.array(found, np.int16)[places]


def _only_place(items: list[str], wanted: str | None) -> int:
    return items.index(wanted) if wanted and items.count(wanted) == 1 else -1
