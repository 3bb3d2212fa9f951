"""The options by which a user overrules how any file is read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mortcore._checks import one_of, true_or_false, whole_number
from mortcore.errors import MortcoreError, Remedy


@dataclass(frozen=True)
class SheetOptions:
    """The keywords that all readers share. `read_table` documents each."""

    sheet: str | None = None
    cells: str | None = None
    heading_rows: int | tuple[int, int] | None = None
    columns: Mapping[str, str] | None = None
    decimal: str | None = None
    missing: str | Iterable[str] | None = None
    encoding: str | None = None
    years_down: bool | None = None
    """Only for grids of ages by years."""
    prefix: str = field(default="", kw_only=True)
    """What precedes sheet, cells and heading_rows in the names of a second table's options."""

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal", self.decimal, (".", ","))
        if self.years_down is not None:
            true_or_false("years_down", self.years_down)
        if not isinstance(self.columns, Mapping | None):
            raise MortcoreError(
                f"columns is {self.columns!r}. Give a mapping such as {{'age': 'Alder'}}."
            )
        object.__setattr__(self, "missing", tuple(listed(self.missing)))

    @property
    def heading_lines(self) -> range | None:
        """The lines that the user says hold the headings."""
        if (given := self.heading_rows) is None:
            return None
        first, last = given if isinstance(given, tuple | list) and len(given) == 2 else (given,) * 2
        first = whole_number(f"{self.prefix}heading_rows", first)
        return range(first, whole_number(f"The last of {self.prefix}heading_rows", last, first) + 1)

    @property
    def dash_is_zero(self) -> bool | None:
        """Whether a dash means zero, or None for a reader that has no option to say so."""
        return None

    def remedy(self, text: str, **options: Any) -> Remedy:
        """Advice that names sheet, cells or heading_rows as the user gives them for this table."""
        for name in options.keys() & {"sheet", "cells", "heading_rows"}:
            text = text.replace(f"{{{name}}}", f"{{{self.prefix}{name}}}")
            options[self.prefix + name] = options.pop(name)
        return Remedy(text, **options)


def listed(choice: object) -> list[str]:
    """None, one value or several, as a list of text."""
    if isinstance(choice, str) or not isinstance(choice, Iterable):
        return [] if choice is None else [str(choice)]
    return [str(item) for item in choice]
