"""What a file of tables holds, whatever its format, before anything is made of it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from mortcore.data.sheet.table import Table

_AXES = {"dur": "duration", "dua": "duration", "yea": "year", "age": "age"}


class Part(NamedTuple):
    """One block of figures. Its ages, columns and values broadcast together."""

    name: str
    axes: tuple[str, ...]
    """("age",), or that with "year", "cohort" or "duration", or whatever else the file says.

    ("age", "ultimate") has ultimate rates in the rows of the select rates that they follow.
    """
    ages: ArrayLike
    columns: ArrayLike
    values: ArrayLike
    scaling: str = ""
    """XTbML's ScalingFactor."""
    per: float | None = None
    """1000, if a title or heading says "per thousand"."""
    headings: str = ""
    """In a plain sheet, the headings of its ages and of its figures."""
    places: Sequence[int] = ()
    """In a plain sheet, the columns that it was read from."""


class Document(NamedTuple):
    """A file's parts, and what it says of itself."""

    parts: list[Part]
    about: Mapping[str, str]
    """XTbML's ContentClassification, by tag."""
    table: Table | None = None
    """The plain sheet that the parts were found in, if any."""


def axes_named(names: Iterable[str]) -> tuple[str, ...]:
    """The Society's names of axes in one spelling: it has "Years" and "Duation" too."""
    plain = (name.strip().lower() for name in names)
    return tuple(_AXES.get(name[:3], name) for name in plain)
