"""The options that settle what a table leaves open. `read_table` explains each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

from mortcore._checks import one_of
from mortcore.data.labels import text_of
from mortcore.data.sheet.options import SheetOptions
from mortcore.data.surface import Axis
from mortcore.errors import MortcoreError, Remedy

LABELS = ("age", "year", "cohort", "sex", "population")
MEASURES = ("deaths", "rates", "q")
EXPOSURES = ("central", "exposures", "initial", "headcount")
"""The roles that serve as exposures, the best first."""

_CHOICES = {
    "by": ("year", "cohort"),
    "holds": MEASURES,
    "exposure_type": ("central", "initial", "start", "end"),
    "age_definition": ("last birthday", "nearest birthday", "next birthday", "reached"),
    "duplicates": ("sum", "causes"),
    "unexposed": ("keep", "drop"),
    "absent": ("zero", "missing"),
}


@dataclass(frozen=True)
class Options(SheetOptions):
    """Checked once, and then passed down to every step of reading."""

    by: Axis | None = None
    holds: str | None = None
    exposure_type: str | None = None
    age_definition: str | None = None
    duplicates: str | None = None
    units: Mapping[str, float] | None = None
    absent: str | None = None
    unexposed: str | None = None
    exposures_sheet: str | None = None
    exposures_cells: str | None = None
    exposures_heading_rows: int | tuple[int, int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), choices)
        if not isinstance(self.units, Mapping | None):
            raise MortcoreError(
                f"units is {self.units!r}. Give a mapping such as {{'deaths': 1000}}."
            )
        for role in self.columns or ():
            one_of("A key of columns", role, (*LABELS, *MEASURES, *EXPOSURES, "value"))
        for role, unit in (self.units or {}).items():
            one_of("A key of units", role, (*MEASURES, "exposures"))
            if not (isinstance(unit, Real) and 0 < float(unit) < math.inf):
                raise MortcoreError(
                    f"The unit of {role} is {unit!r}. Give what a 1 in the table stands for: "
                    "1000 for thousands, 0.001 for rates per thousand."
                )

    @property
    def dash_is_zero(self) -> bool:
        return self.absent == "zero"

    def for_exposures(self) -> "Options":
        """The options by which the table of exposures is opened."""
        own = {
            name: getattr(self, f"exposures_{name}") for name in ("sheet", "cells", "heading_rows")
        }
        return replace(self, prefix="exposures_", **own)


def choose(
    option: str, wanted: list[str], present: list[str], source: object, most: int | None = None
) -> list[str]:
    """Those of `present` that are wanted, in any case; all of them if none is named."""
    spelling = {text_of(name).casefold(): name for name in present}
    offer = ", ".join(map(repr, present[:12])) + (", …" if len(present) > 12 else "")
    for name in wanted:
        if text_of(name).casefold() not in spelling:
            remedy = Remedy(f"Choose from {offer} with {{{option}}}.", **{option: ...})
            raise MortcoreError(f"{source} has no {option} {name!r}.", remedy)
    chosen = list(dict.fromkeys(spelling[text_of(name).casefold()] for name in wanted)) or present
    if most is not None and len(chosen) > most:
        remedy = Remedy(f"Choose one with {{{option}}}.", **{option: ...})
        raise MortcoreError(f"{source} has more than one {option}: {offer}.", remedy)
    return chosen
