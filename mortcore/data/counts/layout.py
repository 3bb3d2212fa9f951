"""The columns of a table of counts: their roles, and how a long table lays them out.

Long and wide tables differ only in what a column of values stands for: in a long table a quantity
and perhaps a sex, in a wide one also a year or an age.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any, NamedTuple

from mortcore.data import labels
from mortcore.data.labels import OLDEST_AGE, text_of
from mortcore.data.options import EXPOSURES, LABELS, MEASURES
from mortcore.data.sheet.form import Form, Heading, Layout
from mortcore.data.sheet.header import Header, has_letters
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.sheet.vocabulary import AGE_DEFINITIONS, ROLES
from mortcore.errors import MortcoreError, Remedy

AXES = ("age", "year", "cohort")
EARLIEST_YEAR = 1000
LABEL_READERS: dict[str, Callable[[object], Any]] = {
    "age": labels.age_or_rest_of,
    "year": labels.year_of,
    "cohort": labels.year_of,
    "sex": labels.sex_of,
}
_FILLERS = (
    r"numbers?|no|total|all|causes?|registered|resident|permanent|estimated?s?|mid|years?|count"
    r"|values?|antal|aantal|anzahl|nombre|de|on|at|as|am|au|al|op|den|start|beginning|end|standige"
    r"|person(s|en|er|nes|as)?|people|lives|units|n|single|provisional|final|revised|both sexes"
    r"|(by|nach|par|efter) .*|30(th)? jun\w*"
    r"|\d\d?(st|er|o)?|(1[89]|20)\d\d|(jan|genn|dec|dez|dic|jul)\w*(?<!deces)(?<!decessi)"
)


class Values(NamedTuple):
    """The columns that hold one quantity for one sex."""

    quantity: str
    """A role, which is "value" where the headings do not say."""
    sex: str | None
    heading: str
    columns: list[int]
    labels: list[Any]
    """In a wide table, the year or age of each column."""


@dataclass(frozen=True)
class CountsLayout(Layout):
    """What the headings of a long or a wide table say."""

    axes: dict[str, int] = field(default_factory=dict)
    """The columns of ages, years and cohorts."""
    values: Sequence[Values] = ()
    across: str | None = None
    """In a wide table, whether the headings list "age", "year" or "cohort"."""

    @classmethod
    def of(
        cls,
        header: Header,
        headings: list[Heading],
        axes: dict[str, int],
        values: list[Values],
        across: str | None = None,
    ) -> "CountsLayout":
        """Beside a year a cohort may be empty, since HMD gives none for the open age group."""
        needed = (axis for axis in axes if axis != "cohort" or "year" not in axes)
        readers = {axes[axis]: LABEL_READERS[axis] for axis in needed}
        figures = [column for each in values for column in each.columns]
        return cls(header, headings, figures, readers, axes=axes, values=values, across=across)

    @property
    def other_columns(self) -> list[int]:
        """The columns that are neither axes nor values: sexes, populations, causes, flags."""
        return sorted({*range(len(self.headings))} - {*self.axes.values(), *self.figures})


class CountsHeadings(Form):
    """Reads the headings of counts, among which some roles stand in for one another."""

    def __init__(self) -> None:
        roles = {name: ROLES[name] for name in (*LABELS, *MEASURES, *EXPOSURES, "value")}
        roles["age"] = roles["age"].also(**AGE_DEFINITIONS)
        super().__init__(roles, fillers=_FILLERS, missing=["#N/A"], by_sex=True, ragged=False)

    def headings(self, cells: Sequence[Any], columns: Mapping[str, str] | None) -> list[Heading]:
        """A sure or a chosen name for deaths also excludes a doubtful one for rates, and so on."""
        read = super().headings(cells, columns)
        texts = [heading.text.casefold() for heading in read]
        chosen = {text_of(name).casefold() for name in (columns or {}).values()}
        if "f" in texts and "m" in {*texts} - chosen:  # Then m stands for males, and is no rate.
            read[texts.index("m")] = Heading("M", "value", "male")
        taken = {heading.role for heading in read if heading.text.casefold() in chosen}
        sure = {heading.role for heading in read if not heading.doubt}
        for family in (MEASURES, EXPOSURES):
            taken |= set(family) if taken & set(family) else set()
            sure |= set(family) if sure & {"value", *family} else set()
        sure |= {"year", "cohort"} if sure & {"year", "cohort"} else set()
        exact = {*texts} & {*AXES} - chosen  # "Age" is meant rather than "Age group".
        for at, (text, heading) in enumerate(zip(texts, read, strict=True)):
            if text in chosen:
                if heading.role == "exposures" and "initial" in labels.words_of(text):
                    read[at] = heading._replace(role="initial")
            elif heading.role in taken | (exact - {text}) or (
                heading.doubt and heading.role in sure
            ):
                read[at] = Heading(heading.text)
        return read

    def in_table(self, header: Header, names: list[Any], options: SheetOptions) -> list[Heading]:
        """As `headings`, but "population" heads names as often as numbers, and its cells tell."""
        read = self.headings(names, options.columns)
        for at, heading in enumerate(read):
            if (
                heading.role == "headcount"
                and names[at] is header.cells[at]
                and header.is_worded(at)
            ):
                read[at] = Heading(heading.text, "population")
        return read


def lists(header: Header, column: int, axis: str) -> bool:
    """Whether most of a column's first cells are ages, or calendar years."""
    found = [LABEL_READERS[axis](cell) for cell in header.sample(column)]
    while found and found[-1] is None:  # These are the notes below a short table.
        found.pop()
    numbers = [each.first if axis == "age" else each for each in found if each is not None]
    plausible = range(-1, OLDEST_AGE + 1) if axis == "age" else range(EARLIEST_YEAR, 10**9)
    return len(numbers) > len(found) / 2 and median_low(numbers) in plausible


def long_layout(
    form: CountsHeadings, header: Header, options: SheetOptions, *, by_content: bool
) -> CountsLayout | None:
    """The layout, if the headings are those of a table with a row for each age and year.

    With `by_content`, ages and years may lack a heading, as they do in Destatis's tables.
    """
    sheet, cells = header.sheet, header.cells
    headings = form.in_table(header, cells, options)
    for axis in ("year", "age") if by_content and any(each.role for each in headings) else ():
        for at, (text, role, *_) in enumerate(headings):
            if axis not in {each.role for each in headings} and not role:
                worded = axis == "age" and all(map(has_letters, header.sample(at)))
                if (worded or not text) and lists(header, at, axis):
                    headings[at] = Heading(text, axis)
    found = {each.role for each in headings if each.sex is None}
    if "age" not in found or not found & {"year", "cohort"}:
        return None
    if sum(labels.year_of(cell) is not None for cell in cells) > len(cells) / 2:
        return None
    ages = [each.role for each in headings].index("age")
    repeats = sum(row[ages] == cells[ages] for row in sheet.head)
    if text_of(cells[ages]) and repeats > max(2, len(sheet.head) / 2):
        return None  # It is a row of data that names its own dimensions, as Destatis's do.
    refuse_life_table(header, options)
    places: dict[tuple[str, str | None], int] = {}
    for at, (text, role, sex, *_) in enumerate(headings):
        if role is not None and role != "population":
            rival = places.setdefault((role, sex), at)
            if rival != at and not _adds_nothing(header, at, rival, role):
                raise two_columns(sheet.name, role, headings[rival].text, text)
    axes = {axis: places[axis, None] for axis in AXES if (axis, None) in places}
    values = [
        Values(role, sex, headings[at].text, [at], [])
        for (role, sex), at in places.items()
        if role not in LABELS
    ]
    named = [each for each in values if each.quantity != "value"]
    return CountsLayout.of(header, headings, axes, named or values)


def _adds_nothing(header: Header, column: int, rival: int, role: str) -> bool:
    """Whether a column is empty, or spells out the codes in its rival."""
    ours, read = header.sample(column), LABEL_READERS.get(role)
    return not ours or bool(read and [*map(read, ours)] == [*map(read, header.sample(rival))])


def two_columns(name: str, role: str, first: str, second: str) -> MortcoreError:
    """The refusal of two headings with one role."""
    text = f"{name} has two columns that could hold the same thing, {first!r} and {second!r}."
    if first == second:
        return MortcoreError(text, Remedy("Rename one, or choose a table with {cells}.", cells=...))
    columns = {"deaths" if role == "value" else role: first}
    return MortcoreError(text, Remedy("Name the right one, as with {columns}.", columns=columns))


def refuse_life_table(header: Header, options: SheetOptions) -> None:
    """Refuse the columns of a life table, unless the user has named some."""
    names = {"".join(labels.words_of(cell)) for cell in header.cells}
    if "lx" in names and names & {"qx", "tx", "ax"} and not options.columns:
        raise life_table(header.sheet.name, "whose dx and Lx belong to an imagined population")


def life_table(name: str, reason: str) -> MortcoreError:
    """The refusal of a life table."""
    return MortcoreError(
        f"{name} is a life table, {reason}. To value with its q, use read_mortality_table. To fit "
        "a model, give observed deaths and exposures (HMD's Deaths_1x1.txt and Exposures_1x1.txt)."
    )
