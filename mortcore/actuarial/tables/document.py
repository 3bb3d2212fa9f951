"""What a file of tables holds, whatever its format, before anything is made of it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

NumberStyle = tuple[str | None, list[str]]
"""The user's decimal mark, and marks of a missing value."""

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
    select_by: str | None = None
    """Whether the rows of select rates are by "issue age" or "attained age", if the file says."""


class Document(NamedTuple):
    """A file's parts, and what it says of itself."""

    parts: list[Part]
    about: Mapping[str, str]
    """XTbML's ContentClassification, by tag."""


def axes_named(names: Iterable[str]) -> tuple[str, ...]:
    """The Society's names of axes in one spelling: it has "Years" and "Duation" too."""
    plain = (name.strip().lower() for name in names)
    return tuple(_AXES.get(name[:3], name) for name in plain)
