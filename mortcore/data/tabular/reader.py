"""Reads long and wide tables: finds each population's deaths, and pairs them with its exposures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from mortcore._calls import explained
from mortcore._checks import counted, one_of
from mortcore.data import files, labels
from mortcore.data.files import PathLike
from mortcore.data.options import MEASURES, Options, choose, listed
from mortcore.data.pairing import Block, mean_populations, to_surface
from mortcore.data.reading_log import ReadingLog
from mortcore.data.surface import Axis, Surface
from mortcore.data.tabular import hmd_titles
from mortcore.data.tabular.entries import check_lone_labels, to_block
from mortcore.data.tabular.formats import load_sheet
from mortcore.data.tabular.headings import EXPOSURES, role_of
from mortcore.data.tabular.layout import has_header, listing
from mortcore.data.tabular.meaning import Figures
from mortcore.data.tabular.repeats import settle_unexposed
from mortcore.data.tabular.table import Key, Table
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    import pandas as pd

_FEW_DEATHS = 3
_EXPOSURE_TYPES = {
    "central": "central, as given",
    "initial": "initial, less half the deaths",
    "start": "the mean of the populations at the start of the year and of the next",
    "end": "the mean of the populations at the end of the year and of the one before",
}


@explained('read_table("deaths.csv", exposures="exposures.csv")')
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
    exposure_type: Literal["central", "initial", "start", "end"] | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | Iterable[str] | None = None,
    duplicates: Literal["sum", "causes"] | None = None,
    encoding: str | None = None,
    units: Mapping[str, float] | None = None,
    absent: Literal["zero", "missing"] | None = None,
    unexposed: Literal["keep", "drop"] | None = None,
) -> Surface:
    """Read one population from text (gzipped or not), a workbook, Parquet or a DataFrame.

    A long table has a row for each age and year. A wide one has ages down and years across, or
    the reverse. Titles, notes and totals are passed over. Most tables need no option; where one
    could be read in two ways, the error names the option that settles it. The result's
    `reading` tells what was understood.

    Parameters
    ----------
    table : path or DataFrame
        The deaths or rates, and in a long table usually the exposures too.
    exposures : path or DataFrame, optional
        A second table, of exposures.
    sheet : str, optional
        The sheet to read, if a workbook has several tables.
    exposures_sheet : str, optional
        The sheet of exposures, in `exposures` or else in the same workbook.
    sex : str, optional
        "female", "male" or "total" in any usual spelling, or the table's own code. Codes such as 1
        and 2 are never guessed.
    population : str, optional
        The population to read, if the table has several.
    by : {"year", "cohort"}, optional
        "cohort" if a wide table's years are years of birth, or to read a long table by its column
        of cohorts.
    columns : dict, optional
        The headings that are not recognised or are in doubt, such as ``{"deaths": "Claims"}``. The
        keys are age, year, cohort, sex, population, deaths, rates, q and exposures.
    holds : {"deaths", "rates", "q"}, optional
        Whether `table` holds deaths, central death rates or probabilities. One that does not say is
        taken for deaths, unless most values are below 0.5 or its name or title mentions rates.
    exposure_type : {"central", "initial", "start", "end"}, optional
        "central" for years lived or mid-year populations, which is the default unless the table
        says otherwise. "initial" for lives at the start of the year, from which half the deaths are
        taken. "start" or "end" for populations on 1 January or 31 December, to be averaged.
    decimal : {".", ","}, optional
        The decimal mark, if no number in the table shows it, as 1,234 does not.
    missing : str or list of str, optional
        Further marks of a missing value, such as "x" or "-999". A dash is not assumed to be one,
        since it often means zero.
    duplicates : {"sum", "causes"}, optional
        "sum" adds up the rows of one age and year, as for smokers and non-smokers. "causes" adds
        only their deaths, since they share one exposure.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1250".
    units : dict, optional
        What a 1 in the table stands for, such as ``{"exposures": 1000}`` or ``{"rates": 0.001}``,
        in place of any unit that the table states.
    absent : {"zero", "missing"}, optional
        "zero" if a row of deaths that is left out, or a dash, means no deaths. "missing" gives the
        cells of such rows no weight, without a warning.
    unexposed : {"keep", "drop"}, optional
        With ``duplicates="sum"``, whether to count the deaths of a group that has no exposure
        against that of the others, or leave them out. Otherwise its cell gets no weight.

    Returns
    -------
    Surface
        The deaths and central exposures. Its `reading` tells what was understood, and its `notes`
        what was assumed or left out.

    Examples
    --------
    >>> rows = {"age": [60, 61], "year": 2019, "deaths": [10, 12], "population": [1000, 990]}
    >>> mc.read_table(pd.DataFrame(rows))
    <Surface ages 60–61, years 2019–2019; 2 of 2 cells have weight>
    """
    options = Options(
        by,
        columns,
        holds,
        exposure_type,
        decimal,
        missing,
        duplicates,
        encoding,
        units,
        absent,
        unexposed,
    )
    tables = Tables(table, exposures, sheet, exposures_sheet, options, listed(sex))
    keys = tables.select(listed(population))
    for option, part in (("population", 0), ("sex", 1)):
        choose(option, [], list(dict.fromkeys(key[part] or "" for key in keys)), tables.name, 1)
    return tables.surface(keys[0])


class Tables:
    """A table of deaths and the table of its exposures, which may be the same one."""

    def __init__(
        self,
        table: PathLike | pd.DataFrame,
        exposures: PathLike | pd.DataFrame | None,
        sheet: str | None,
        exposures_sheet: str | None,
        options: Options,
        sexes: list[str],
    ) -> None:
        self._options, self._sexes = options, sexes
        paired = exposures is not None or exposures_sheet is not None
        self._counts = self._exposures = self._open(table, sheet, "sheet", paired)
        if paired:
            second = table if exposures is None else exposures
            self._exposures = self._open(second, exposures_sheet, "exposures_sheet", paired)
        self.name, self.title = self._counts.name, self._counts.sheet.title
        named = role_of(self.title)
        if named.role in MEASURES and not named.doubt and not hasattr(table, "iloc"):
            file = files.File(
                files.existing(table).absolute()
            )  # a bare "deaths" names no population
            self.title = file.path.parent.name if self.title == file.stem else file.stem
        both = (self._counts, self._exposures)
        names = {labels.text_of(name).casefold() for each in both for name in each.names}
        for role, name in (options.columns or {}).items():
            if labels.text_of(name).casefold() not in names:
                raise _lacks(self._counts, f"column {name!r}", f"Correct {role} in columns=")
        self._measure = self._quantity(self._counts, MEASURES, options.holds)
        self._exposure = self._quantity(self._exposures, EXPOSURES, options.exposure_type)
        self._named_sex = next(
            filter(None, (labels.sex_named_in(t.sheet.title) for t in both)), None
        )

    def _open(
        self, table: PathLike | pd.DataFrame, name: str | None, option: str, paired: bool
    ) -> Table:
        options, columns = self._options, dict(self._options.columns or {})
        if paired:  # two tables may give their figures one name, so each takes its own role last
            own = MEASURES if option == "sheet" else ("exposures",)
            options = replace(
                options, columns=dict(sorted(columns.items(), key=lambda c: c[0] in own))
            )
        sheet = load_sheet(
            table, partial(has_header, options=options), name, options.encoding, option
        )
        guess = options.duplicates != "sum" or bool(self._sexes)
        return Table(sheet, hmd_titles.options_for(sheet, options), guess=guess)

    def _quantity(self, table: Table, wanted: tuple[str, ...], preferred: str | None) -> str:
        """Which of a table's quantities to read."""
        present = {quantity for part in table.parts.values() for quantity in part}
        for quantity in (preferred, *wanted):
            if quantity in present:
                return quantity
        paired = self._counts is not self._exposures
        if paired and "value" in present:
            return "value"
        if "value" in present or (not paired and present & set(MEASURES)):
            raise _lacks(
                table,
                "exposures",
                "Give their table with exposures= or exposures_sheet=, or name their column "
                "with columns=",
            )
        what = "deaths or rates" if wanted is MEASURES else "exposures"
        mixed_up = ", or check that the tables are not swapped or the same" * (
            paired and bool(present)
        )
        raise _lacks(table, f"column of {what}", f"Name it with columns={mixed_up}")

    def select(self, populations: list[str]) -> list[Key]:
        """The populations that match, of the sexes asked for; an empty list matches all."""
        keys = [key for key, part in self._counts.parts.items() if self._measure in part]
        if keys[0][0]:
            names = list(dict.fromkeys(name or "" for name, _ in keys))
            chosen = choose("population", populations, names, self.name)
            keys = [key for key in keys if key[0] in chosen]
        elif populations:
            remedy = "Name it with columns=, or leave out population="
            raise _lacks(self._counts, "column of populations", remedy)
        present = list(dict.fromkeys(sex or self._named_sex or "" for _, sex in keys))
        if present == [""]:
            for sex in self._sexes:
                one_of("sex", labels.sex_of(sex), labels.SEXES)
        else:
            wanted = [sex if sex in present else labels.sex_of(sex) for sex in self._sexes]
            if present == [self._named_sex] and self._named_sex in wanted:
                return keys  # the other sex may be in another file
            chosen = choose("sex", wanted, present, self.name)
            keys = [key for key in keys if (key[1] or self._named_sex) in chosen]
        return keys

    def sex_of(self, key: Key) -> str | None:
        """The sex of a population, taking the user's word where the table's labels are silent."""
        asked = labels.sex_of(self._sexes[0]) if len(self._sexes) == 1 else None
        return key[1] or self._named_sex or asked

    def surface(self, key: Key) -> Surface:
        """Read one of the populations that `select` gave."""
        options, log = self._options, ReadingLog()
        counts = Figures(self._counts, key, self._measure, options)
        partner = self._partner(key, counts.sex() or self.sex_of(key), log)
        exposures = Figures(self._exposures, partner, self._exposure, options)
        sex = self._one_sex(counts, exposures)
        holds, (kind, reason) = counts.holds(), exposures.exposure_type(counts)
        if kind == "initial" and holds == "rates" and options.holds is None:
            raise MortcoreError(
                f"{self.name}: beside initial exposures, rates may be central rates or "
                "probabilities. Say which with holds='rates' or holds='q'."
            )
        given, exposed = self._blocks(counts, exposures, holds, log)
        exposures.refuse_expectancies(exposed)
        log.tell("Exposure", _EXPOSURE_TYPES[kind])
        if kind in ("start", "end"):
            exposed = mean_populations(exposed, kind)
        if reason:
            log.warn(
                "populations-averaged",
                f"By {reason}, {self._exposures.name} counts people at the {kind} of the year. "
                "Each year's exposure is the mean of the populations at its start and its end. To "
                "use them as they are, pass exposure_type='central' or exposure_type='initial'.",
            )
        return to_surface(
            given, exposed, log, holds=holds, initial=kind == "initial", name=key[0], sex=sex
        )

    def _blocks(
        self, counts: Figures, exposures: Figures, holds: str, log: ReadingLog
    ) -> tuple[Block, Block]:
        options, tables = self._options, (self._counts, self._exposures)
        items = counts.items(holds, log), exposures.items("exposures", log)
        if options.duplicates == "sum" and holds == "deaths":
            items = settle_unexposed(*items, tables, options.unexposed, log)
        given = counts.entries(items[0], holds, log)
        exposed = exposures.entries(items[1], "exposures", log)
        check_lone_labels(exposed, tables[1].sheet, tables[1].by, None)
        check_lone_labels(given, tables[0].sheet, tables[0].by, exposed)
        lives = to_block(exposed, tables[1].name, tables[1].by)
        deaths = to_block(given, self.name, tables[0].by, exposures=exposed, absent=options.absent)
        if options.absent == "zero":
            log.tell("Absent", "a row that is left out, or a dash, means no deaths")
        elif options.absent is None:
            _warn_of_absent_rows(deaths, lives, log)
        return deaths, lives

    def _one_sex(self, counts: Figures, exposures: Figures) -> str | None:
        ours, theirs = counts.sex(), exposures.sex()
        if ours and theirs and ours != theirs:
            raise MortcoreError(
                f"{self.name} and {exposures.table.name} are of different sexes, {ours} and "
                f"{theirs}. Give deaths and exposures of the same sex."
            )
        sex = ours or theirs
        if sex and self._sexes and sex not in (*self._sexes, *map(labels.sex_of, self._sexes)):
            name = self.name if ours else exposures.table.name
            raise MortcoreError(f"By its title, the sex in {name} is {sex}. Pass sex={sex!r}.")
        return sex or self.sex_of(counts.key)

    def _partner(self, key: Key, sex: str | None, log: ReadingLog) -> Key:
        """The same population in the table of exposures."""
        theirs = [other for other, part in self._exposures.parts.items() if self._exposure in part]
        names, name = {other for other, _ in theirs}, key[0]
        if len(names) == len({ours for ours, _ in self._counts.parts}) == 1:
            name = theirs[0][0]
        if name and key[0] and name.casefold() != key[0].casefold():
            log.warn(
                "names-differ",
                f"The deaths are for {key[0]!r} and the exposures for {name!r}. As each table has "
                "no other population, they are taken for the same one.",
            )
        sexless = len({other for _, other in self._counts.parts}) == 1
        for partner in ((name, key[1]), (name, sex), *[(name, None)] * sexless):
            if partner in theirs:
                return partner
        who = " ".join(filter(None, [key[0], sex])) or "a population without a name or a sex"
        raise MortcoreError(
            f"{self._exposures.name} has no exposures for {who}. "
            "Give deaths and exposures the same populations and sexes, or choose with sex=."
        )


def _lacks(table: Table, what: str, remedy: str) -> MortcoreError:
    names = table.names[len(table.layout.header) :] if table.layout.across else table.layout.header
    header = f" (its columns are {listing(names)})" if listing(names) else ""
    return MortcoreError(f"{table.name} has no {what}{header}. {remedy}.")


def _warn_of_absent_rows(deaths: Block, exposures: Block, log: ReadingLog) -> None:
    """Many exports leave out the rows with no deaths, and skipping those inflates the rates."""
    assert deaths.listed is not None
    ages, years = deaths.bands.ages, deaths.columns
    absent = ~deaths.listed
    exposed = np.zeros_like(absent)
    _, rows, their_rows = np.intersect1d(ages, exposures.bands.ages, return_indices=True)
    _, ours, theirs = np.intersect1d(years, exposures.columns, return_indices=True)
    exposed[np.ix_(rows, ours)] = exposures.values[np.ix_(their_rows, theirs)] > 0
    if (deaths.values == 0).any():
        return
    if (absent & exposed).any():
        absent, remedy = absent & exposed, "pass absent='zero'"
    elif deaths.by == "year" and np.isin(deaths.values, range(1, _FEW_DEATHS)).any():
        remedy = "export the rows of zero deaths too, for their exposures"
    else:
        return
    if absent.any():
        row, column = np.argwhere(absent)[0]
        log.warn(
            "absent-rows",
            f"{deaths.source} has no zeros, and no row for {counted(absent.sum(), 'cell')}, such "
            f"as age {ages[row]} in {years[column]}. They get no weight, which makes rates too "
            f"high if they had no deaths. If so, {remedy}; otherwise pass absent='missing'.",
        )
