"""What the first line of an HMD file says. A table that was saved from one may have kept it."""

import re
from dataclasses import replace
from typing import NamedTuple

from mortcore.data.labels import text_of
from mortcore.data.options import Options
from mortcore.data.sheet.cells import Sheet
from mortcore.errors import MortcoreError

_TITLE = re.compile(
    r"(?P<country>.*?),? +(?P<what>Deaths|Exposure to risk|Exposures?|Death rates) +"
    r"\((?:(?P<time>period|cohort) )?(?P<grid>\d+x\d+|lexis)",
    re.IGNORECASE,
)
_OTHER_TITLE = re.compile(r",\s+(?P<what>Life tables|Population size|Births|Life expectancy) +[(a]")
_QUANTITIES = {"deaths": "deaths", "mx": "rates", "death rates": "rates"}


class Kind(NamedTuple):
    """What a file holds."""

    quantity: str
    """Deaths, rates or exposures."""
    grid: str
    """Such as "1x1" (ages by years), or "lexis"."""
    cohort: bool

    def __str__(self) -> str:
        return f"{'cohort ' * self.cohort}{self.quantity} ({self.grid})"


def kind_in_title(title: str, source: object) -> Kind | None:
    """What HMD's first line says that a file holds. Refuses what is not for fitting."""
    if other := _OTHER_TITLE.search(title):
        raise not_for_fitting(source, other["what"])
    if match := _TITLE.match(title):
        cohort = (match["time"] or "").lower() == "cohort"
        return Kind(quantity_of(match["what"]), match["grid"].lower(), cohort)
    return None


def country_in_title(title: str) -> str | None:
    """The country that HMD's first line names."""
    match = _TITLE.match(title)
    return match["country"].strip(", ") if match else None


def _sheet_title(sheet: Sheet) -> str:
    first = sheet.row(0) if len(sheet) else []
    return (", " if sheet.delimiter == "," else " ").join(map(text_of, first))


def stated_quantity(sheet: Sheet, among: tuple[str, ...]) -> str | None:
    """What a table holds, if it kept HMD's title and that is one of `among`."""
    kind = kind_in_title(_sheet_title(sheet), sheet.name)
    return kind.quantity if kind and kind.quantity in among else None


def options_for(sheet: Sheet, options: Options) -> Options:
    """The options for a table that may have kept HMD's title."""
    kind = kind_in_title(_sheet_title(sheet), sheet.name)
    return with_cohorts(options) if kind and kind.cohort else options


def with_cohorts(options: Options) -> Options:
    """In HMD's cohort files, the column called Year holds the year of birth."""
    return replace(options, columns={"cohort": "Year", **(options.columns or {})})


def quantity_of(word: str) -> str:
    """Deaths, rates or exposures, from HMD's word for them."""
    return _QUANTITIES.get(word.lower(), "exposures")


def not_for_fitting(source: object, what: str) -> MortcoreError:
    """The refusal of HMD's other files."""
    if what.startswith("Population"):
        kind = "a population file, which counts people on 1 January and not the years they lived"
    elif what == "Births":
        kind = "a file of births"
    elif what.startswith(("E0", "Life expectancy")):
        kind = "a file of life expectancies"
    else:
        kind = "a life table, for read_mortality_table: it holds no observed deaths or exposures"
    return MortcoreError(f"{source} is {kind}. Give HMD's Deaths_1x1.txt and Exposures_1x1.txt.")
