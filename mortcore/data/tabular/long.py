"""The header of a long table, which has a row for each age and year."""

from typing import Any

from mortcore.data import labels
from mortcore.data.labels import text_of
from mortcore.data.options import LABELS, Options
from mortcore.data.tabular.header import LABEL_READERS, Header, Layout, Values, roles_in
from mortcore.data.tabular.headings import AXES, Heading, has_letters
from mortcore.data.tabular.sheet import Sheet
from mortcore.errors import MortcoreError


def long_layout(header: Header, options: Options, *, by_content: bool) -> Layout | None:
    """The layout, if the row is the header of a long table.

    With `by_content`, ages and years may lack a heading, as they do in Destatis's tables.
    """
    sheet, cells = header.sheet, header.cells
    roles = roles_in(header, cells, options)
    for axis in ("year", "age") if by_content and any(each.role for each in roles) else ():
        for column, cell in enumerate(cells):
            if axis not in {each.role for each in roles} and not roles[column].role:
                worded = axis == "age" and all(map(has_letters, header.sample(column)))
                if (worded or not text_of(cell)) and header.lists(column, axis):
                    roles[column] = Heading(axis)
    found = {each.role for each in roles if each.sex is None}
    if "age" not in found or not found & {"year", "cohort"}:
        return None
    if sum(labels.year_of(cell) is not None for cell in cells) > len(cells) / 2:
        return None
    ages = [each.role for each in roles].index("age")
    repeats = sum(row[ages : ages + 1] == [cells[ages]] for row, _ in sheet.headers())
    if text_of(cells[ages]) and repeats > max(2, len(sheet.headers()) / 2):
        return None  # a row of data that names its own dimensions, as Destatis's flat files do
    refuse_life_table(sheet, cells, options)
    places: dict[tuple[str, str | None], int] = {}
    for column, (role, sex, _) in enumerate(roles):
        if role not in (None, "population"):
            rival = places.setdefault((role, sex), column)
            if rival != column and not _adds_nothing(header, column, rival, role):
                raise MortcoreError(
                    f"{sheet.name} has two columns that could hold the same thing, "
                    f"{text_of(cells[rival])!r} and {text_of(cells[column])!r}. "
                    "Name the right one with columns=, or rename one."
                )
    axes = {axis: places[axis, None] for axis in AXES if (axis, None) in places}
    values = [
        Values(role, sex, text_of(cells[at]), [at], [])
        for (role, sex), at in places.items()
        if role not in LABELS
    ]
    values = [each for each in values if each.quantity != "value"] or values
    return Layout(cells, roles, header.first_row, axes, values)


def _adds_nothing(header: Header, column: int, rival: int, role: str) -> bool:
    """Whether a column is empty, or spells out the codes in its rival."""
    ours, read = header.sample(column), LABEL_READERS.get(role)
    return not ours or bool(read and [*map(read, ours)] == [*map(read, header.sample(rival))])


def refuse_life_table(sheet: Sheet, header: list[Any], options: Options) -> None:
    """Refuse the columns of a life table, unless the user has named some."""
    names = {"".join(labels.words_of(cell)) for cell in header}
    if "lx" in names and names & {"qx", "tx", "ax"} and not options.columns:
        raise life_table(sheet.name, "whose dx and Lx belong to an imagined population")


def life_table(name: str, reason: str) -> MortcoreError:
    """The refusal of a life table."""
    return MortcoreError(
        f"{name} is a life table, {reason}. To value with its q, use read_mortality_table. To fit "
        "a model, give observed deaths and exposures (HMD's Deaths_1x1.txt and Exposures_1x1.txt)."
    )
