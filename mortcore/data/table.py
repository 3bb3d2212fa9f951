"""Reads long and wide tables: CSV, TSV, xlsx, Parquet and DataFrames."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Literal

from mortcore._checks import one_of
from mortcore.data import files, grid, hmd_files, labels
from mortcore.data.blocks import to_surface
from mortcore.data.body import Body, Key
from mortcore.data.files import File, PathLike
from mortcore.data.layout import has_header
from mortcore.data.options import MEASURES, Options, choose, listed
from mortcore.data.sheet import load
from mortcore.data.surface import Axis, Surface
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

_EXPOSURES = ("central", "exposures", "initial", "headcount")
_RATE_WORDS = {"rate", "rates", "mx", "qx", "probability", "probabilities"}


def read_table(
    table: PathLike | pd.DataFrame,
    *,
    exposures: PathLike | pd.DataFrame | None = None,
    sheet: str | None = None,
    exposures_sheet: str | None = None,
    sex: str | None = None,
    population: str | None = None,
    by: Axis | None = None,
    columns: Mapping[str, str] | None = None,
    holds: Literal["deaths", "rates", "q"] | None = None,
    exposure_type: Literal["central", "initial"] | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | Iterable[str] | None = None,
    duplicates: Literal["sum", "causes"] | None = None,
    encoding: str | None = None,
) -> Surface:
    """Read one population from a CSV, TSV, xlsx or Parquet file, or from a DataFrame.

    A long table has a row for each age and year. A wide one has ages down and years across, or
    the reverse. Titles, notes and totals are passed over. Most tables need no option; where one
    could be read in two ways, the error names the option that settles it.

    Args:
        table: The deaths or rates, and in a long table usually the exposures too.
        exposures: A second table, of exposures.
        sheet: The sheet to read, if a workbook has several tables.
        exposures_sheet: The sheet of exposures, in `exposures` or else in the same workbook.
        sex: "female", "male" or "total" in any usual spelling, or the table's own code.
        population: The population to read, if the table has several.
        by: "cohort" if a wide table's years are years of birth, or to read a long table by its
            column of cohorts.
        columns: The names of columns that are not recognised, such as `{"deaths": "Claims"}`.
            The keys are age, year, cohort, sex, population, deaths, rates, q and exposures.
        holds: Whether `table` holds "deaths", central death "rates" or probabilities "q".
        exposure_type: "initial" for lives at the start of the year, from which half the deaths
            are taken. Otherwise exposures are "central": years lived, or mid-year populations.
        decimal: The decimal mark, "." or ",", for numbers such as 1,234.
        missing: Further marks of a missing value, such as "x" or "-999".
        duplicates: "sum" adds up rows of the same age and year. "causes" adds only their deaths,
            since they share one exposure.
        encoding: The code page of a text file that is not Unicode, such as "cp1250".
    """
    options = Options(by, columns, holds, exposure_type, decimal, missing, duplicates, encoding)
    tables = Tables(table, exposures, sheet, exposures_sheet, options)
    keys = tables.select(listed(population), listed(sex))
    for option, part in (("population", 0), ("sex", 1)):
        choose(option, [], list(dict.fromkeys(key[part] or "" for key in keys)), tables.name, 1)
    return tables.surface(keys[0], listed(sex))


class Tables:
    """A table of deaths and the table of its exposures, which may be the same one."""

    def __init__(
        self,
        table: PathLike | pd.DataFrame,
        exposures: PathLike | pd.DataFrame | None,
        sheet: str | None,
        exposures_sheet: str | None,
        options: Options,
    ) -> None:
        self._options = options
        self._counts = self._exposures = _open(table, sheet, "sheet", options)
        if exposures is not None or exposures_sheet is not None:
            second = table if exposures is None else exposures
            self._exposures = _open(second, exposures_sheet, "exposures_sheet", options)
        self.name, self.title = self._counts.sheet.name, self._counts.sheet.title
        if labels.role_of(self.title)[0] in MEASURES and not hasattr(table, "iloc"):
            path = files.existing(table).absolute()  # a bare "deaths" names no population
            self.title = path.parent.name if self.title == path.stem else path.stem
        bodies = (self._counts, self._exposures)
        headers = {labels.text_of(c).casefold() for body in bodies for c in body.layout.header}
        for role, name in (options.columns or {}).items():
            if labels.text_of(name).casefold() not in headers:
                raise self._lacks(self._counts, f"column {name!r}", f"Correct {role} in columns=")
        self._measure = self._quantity(self._counts, MEASURES, options.holds)
        self._exposure = self._quantity(self._exposures, _EXPOSURES, options.exposure_type)
        sexes = {labels.sex_named_in(body.sheet.title) for body in bodies} - {None}
        if len(sexes) > 1:
            raise MortcoreError(
                f"By their names, {self.name} and {self._exposures.sheet.name} are of different "
                "sexes. Give deaths and exposures of the same sex."
            )
        self._named_sex = sexes.pop() if sexes else None

    def _quantity(self, body: Body, wanted: tuple[str, ...], preferred: str | None) -> str:
        """Which of a table's quantities to read."""
        present = {values.quantity for values in body.layout.values}
        for quantity in (preferred, *wanted):
            if quantity in present:
                return quantity
        paired = self._counts is not self._exposures
        if paired and "value" in present:
            return "value"
        if "value" in present or (not paired and present & set(MEASURES)):
            raise self._lacks(
                body,
                "exposures",
                "Give their table with exposures= or exposures_sheet=, or name their column "
                "with columns=",
            )
        what = "deaths or rates" if wanted is MEASURES else "exposures"
        swapped = ", or check that the two tables are not swapped" if paired and present else ""
        raise self._lacks(body, f"column of {what}", f"Name it with columns={swapped}")

    @staticmethod
    def _lacks(body: Body, what: str, remedy: str) -> MortcoreError:
        names = [name for name in map(labels.text_of, body.layout.header) if name]
        header = "" if body.layout.across else f" (its columns are {', '.join(names[:20])})"
        return MortcoreError(f"{body.sheet.name} has no {what}{header}. {remedy}.")

    def select(self, populations: list[str], sexes: list[str]) -> list[Key]:
        """The populations that match; an empty list matches all."""
        keys = [key for key, part in self._counts.parts.items() if self._measure in part]
        if keys[0][0]:
            names = list(dict.fromkeys(name or "" for name, _ in keys))
            chosen = choose("population", populations, names, self.name)
            keys = [key for key in keys if key[0] in chosen]
        elif populations:
            remedy = "Name it with columns=, or leave out population="
            raise self._lacks(self._counts, "column of populations", remedy)
        present = list(dict.fromkeys(sex or self._named_sex or "" for _, sex in keys))
        if present == [""]:
            for sex in sexes:
                one_of("sex", labels.sex_of(sex), labels.SEXES)
        else:
            wanted = [sex if sex in present else labels.sex_of(sex) for sex in sexes]
            if present == [self._named_sex] and self._named_sex in wanted:
                return keys  # the other sex may be in another file
            chosen = choose("sex", wanted, present, self.name)
            keys = [key for key in keys if (key[1] or self._named_sex) in chosen]
        return keys

    def sex_of(self, key: Key, asked: list[str]) -> str | None:
        """The sex of a population, taking the user's word where the table is silent."""
        return key[1] or self._named_sex or (labels.sex_of(asked[0]) if len(asked) == 1 else None)

    def surface(self, key: Key, asked_sexes: list[str]) -> Surface:
        """Read one of the populations that `select` gave."""
        options, sex = self._options, self.sex_of(key, asked_sexes)
        holds = options.holds or (self._measure if self._measure in MEASURES else None)
        holds = holds or hmd_files.stated_quantity(self._counts.sheet, MEASURES)
        initial = (options.exposure_type or self._exposure) == "initial"
        counts = self._counts.block(key, self._measure, holds or "deaths")
        exposures = self._exposures.block(self._partner(key, sex), self._exposure, "exposures")
        if holds is None and grid.looks_like_rates(counts.values):
            raise MortcoreError(
                f"{self.name} looks like rates: most of its values are fractions below 1. Say what "
                "it holds with holds='rates' (central rates), holds='q' or holds='deaths'."
            )
        if holds is None and _RATE_WORDS & self._counts.title_words():
            raise MortcoreError(
                f"By its name or title, {self.name} holds rates. Say what it holds with "
                "holds='rates' (per person, not per thousand), holds='q' or holds='deaths'."
            )
        unsaid = options.exposure_type is None and self._exposure == "value"
        if unsaid and "initial" in self._exposures.title_words():
            raise MortcoreError(
                f"By its name or title, {self._exposures.sheet.name} holds initial exposures. "
                "Say which with exposure_type='initial' or exposure_type='central'."
            )
        if initial and holds == "rates" and options.holds is None:
            raise MortcoreError(
                f"{self.name}: beside initial exposures, rates may be central rates or "
                "probabilities. Say which with holds='rates' or holds='q'."
            )
        return to_surface(
            counts, exposures, holds=holds or "deaths", initial=initial, name=key[0], sex=sex
        )

    def _partner(self, key: Key, sex: str | None) -> Key:
        """The same population in the table of exposures."""
        theirs = {other for other, part in self._exposures.parts.items() if self._exposure in part}
        if key in theirs:
            return key
        if (key[0], sex) in theirs:
            return key[0], sex
        if len(theirs) == len(self._counts.parts) == 1:
            only = next(iter(theirs))
            if only[1] in (None, sex) and None in (only[0], key[0]):
                return only
        who = " ".join(filter(None, key)) or "a population without a name or a sex"
        raise MortcoreError(
            f"{self._exposures.sheet.name} has no exposures for {who}. "
            "Give deaths and exposures the same populations and sexes, or choose with sex=."
        )


def _open(table: PathLike | pd.DataFrame, name: str | None, option: str, options: Options) -> Body:
    source: File | pd.DataFrame
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        source = table  # type: ignore[assignment]
    else:
        source = File(files.existing(table))
        if files.is_collection(source.path):
            raise MortcoreError(
                f"{source} is a folder or an archive. Name the table in it, or for HMD files use "
                "read_hmd."
            )
    sheet = load(source, name, option, options.encoding, partial(has_header, options=options))
    return Body(sheet, hmd_files.options_for(sheet, options))
