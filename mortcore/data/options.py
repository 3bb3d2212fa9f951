"""The options that settle what a table leaves open. `read_table` explains each."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

from mortcore._checks import one_of
from mortcore.data.labels import text_of
from mortcore.data.surface import Axis
from mortcore.errors import MortcoreError, Remedy

LABELS = ("age", "year", "cohort", "sex", "population")
MEASURES = ("deaths", "rates", "q")

_CHOICES = {
    "by": ("year", "cohort"),
    "holds": MEASURES,
    "exposure_type": ("central", "initial", "start", "end"),
    "decimal": (".", ","),
    "duplicates": ("sum", "causes"),
    "unexposed": ("keep", "drop"),
    "absent": ("zero", "missing"),
}


@dataclass(frozen=True)
class Options:
    """Checked once, and then passed down to every step of reading."""

    by: Axis | None = None
    columns: Mapping[str, str] | None = None
    holds: str | None = None
    exposure_type: str | None = None
    decimal: str | None = None
    missing: str | Iterable[str] | None = None
    duplicates: str | None = None
    encoding: str | None = None
    units: Mapping[str, float] | None = None
    absent: str | None = None
    unexposed: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), choices)
        for name, keys, example in (("columns", LABELS, "'Claims'"), ("units", (), "1000")):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise MortcoreError(
                    f"{name} is {given!r}. Give a mapping such as {{'deaths': {example}}}."
                )
            for role in given or ():
                one_of(f"A key of {name}=", role, (*keys, *MEASURES, "exposures"))
        for role, unit in (self.units or {}).items():
            if not (isinstance(unit, Real) and 0 < float(unit) < math.inf):
                raise MortcoreError(
                    f"The unit of {role} is {unit!r}. Give what a 1 in the table stands for: "
                    "1000 for thousands, 0.001 for rates per thousand."
                )
        object.__setattr__(self, "missing", tuple(listed(self.missing)))


def listed(choice: object) -> list[str]:
    """None, one value or several, as a list of text."""
    if isinstance(choice, str) or not isinstance(choice, Iterable):
        return [] if choice is None else [str(choice)]
    return [str(item) for item in choice]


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
