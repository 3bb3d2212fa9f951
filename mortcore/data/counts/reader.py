"""Reads long and wide tables: finds each population's deaths, and pairs them with its exposures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mortcore._calls import explained
from mortcore._checks import counted, one_of
from mortcore._files import PathLike
from mortcore.data import files, labels
from mortcore.data.counts.ages import on_one_definition
from mortcore.data.counts.entries import check_lone_labels, to_block
from mortcore.data.counts.meaning import WHAT_IT_HOLDS, Figures
from mortcore.data.counts.repeats import settle_unexposed
from mortcore.data.counts.table import COUNTS, CountsTable, Key
from mortcore.data.hmd import titles
from mortcore.data.options import EXPOSURES, MEASURES, Options, choose
from mortcore.data.pairing import Block, to_surface
from mortcore.data.reading_log import ReadingLog
from mortcore.data.sheet.header import listing
from mortcore.data.sheet.options import listed
from mortcore.data.sheet.table import open_sheet
from mortcore.data.surface import Axis, Surface
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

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
    age_definition: str | None = None,
    cells: str | None = None,
    heading_rows: int | tuple[int, int] | None = None,
    exposures_cells: str | None = None,
    exposures_heading_rows: int | tuple[int, int] | None = None,
    years_down: bool | None = None,
) -> Surface:
    """Read one population from text, a workbook, Parquet, an archive or a DataFrame.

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
        The sheet to read, if a workbook has several tables, or the file in a zip archive.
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
    age_definition : {"last birthday", "nearest birthday", "next birthday", "reached"}, optional
        How ages are counted, in place of what the tables say. "reached" is the age reached in the
        year, or on 31 December. The default is "last birthday".
    cells : str, optional
        The block that holds the table with its headings, such as "B4:F40", or "B4:F" down to the
        end. Titles just above it are still read. In text, A is the first field.
    heading_rows : int or (int, int), optional
        The line of the headings, counted from 1, or their first and last lines.
    exposures_cells : str, optional
        As `cells`, in `exposures` or else in the same file.
    exposures_heading_rows : int or (int, int), optional
        As `heading_rows`, for the table of exposures.
    years_down : bool, optional
        Whether a wide table has its years down the side, if their numbers could be ages.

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
    given = {name: value for name, value in locals().items() if name in Options.__match_args__}
    tables = TablePair(table, exposures, Options(**given), listed(sex))
    keys = tables.select(listed(population))
    for option, part in (("population", 0), ("sex", 1)):
        choose(option, [], list(dict.fromkeys(key[part] or "" for key in keys)), tables.name, 1)
    return tables.surface(keys[0])


def open_counts(source: Any, options: Options, *, guess: bool = True) -> CountsTable:
    """One table of deaths, rates or exposures, in a path, a `File` or a DataFrame."""
    sheet = open_sheet(source, COUNTS, options)
    return CountsTable(sheet, titles.options_for(sheet, options), guess=guess)


def first_population(source: Any, **reading: Any) -> pd.DataFrame:
    """The figures of one table's first population as they are read, with or without exposures."""
    import pandas as pd

    for name in reading:
        one_of("An option for counts", name, Options.__match_args__)
    table, log, columns = open_counts(source, Options(**reading)), ReadingLog(), {}
    key, parts = next(iter(table.parts.items()), ((None, None), {}))
    for quantity in (each for each in parts if each in (*MEASURES, *EXPOSURES, "value")):
        figures = Figures(table, key, quantity)
        exposed = quantity in EXPOSURES or (quantity == "value" and figures.speaks_of_exposures())
        what = (
            "exposures"
            if exposed
            else figures.holds()
            if quantity in ("value", "deaths")
            else quantity
        )
        entries = figures.entries(figures.items(what, log), what, log)
        cells = [entries.times[table.by].astype(int), entries.first_ages.astype(int)]
        columns[what] = pd.Series(entries.values, cells).groupby(level=[0, 1]).sum(min_count=1)
    if not columns:
        raise _lacks(table, "column of deaths, rates or exposures", "Name it with {columns}.")
    log.warn(*table.unused(set(parts)))
    return pd.DataFrame(columns).rename_axis([table.by, "age"]).reset_index()


class TablePair:
    """A table of deaths and the table of its exposures, which may be the same one."""

    def __init__(self, table: Any, exposures: Any, options: Options, sexes: list[str]) -> None:
        self._options, self._sexes = options, sexes
        self._notes: list[Note] | None = None
        second = options.for_exposures()
        paired = any(each is not None for each in (exposures, second.sheet, second.cells))
        self._counts = self._exposures = self._open(table, options, MEASURES if paired else ())
        if paired:
            self._exposures = self._open(
                table if exposures is None else exposures, second, EXPOSURES
            )
        self.name, self.title = self._counts.name, self._counts.sheet.title
        named = COUNTS.heading(self.title)
        # A file that is called just "deaths" names no population, but its folder may.
        if named.role in MEASURES and not named.doubt and not hasattr(table, "iloc"):
            file = files.File(files.existing(table).absolute())
            self.title = file.path.parent.name if self.title == file.stem else file.stem
        both = (self._counts, self._exposures)
        names = {labels.text_of(name).casefold() for each in both for name in each.names}
        for role, name in (options.columns or {}).items():
            if labels.text_of(name).casefold() not in names:
                raise _lacks(self._counts, f"column {name!r}", f"Correct {role} in {{columns}}.")
        self._measure = self._quantity(self._counts, MEASURES, options.holds)
        self._exposure = self._quantity(self._exposures, EXPOSURES, options.exposure_type)
        named_sexes = (labels.sex_named_in(each.sheet.title) for each in both)
        self._named_sex = next(filter(None, named_sexes), None)

    def _open(self, source: Any, options: Options, own: tuple[str, ...]) -> CountsTable:
        """Two tables may give their figures one name, so each takes its `own` roles last."""
        columns = dict(sorted((options.columns or {}).items(), key=lambda item: item[0] in own))
        guess = options.duplicates != "sum" or bool(self._sexes)
        return open_counts(source, replace(options, columns=columns), guess=guess)

    def _quantity(self, table: CountsTable, wanted: tuple[str, ...], preferred: str | None) -> str:
        """Which of a table's quantities to read."""
        present = {quantity for part in table.parts.values() for quantity in part}
        for quantity in (preferred, *wanted):
            if quantity in present:
                return quantity
        paired = self._counts is not self._exposures
        if paired and "value" in present:
            return "value"
        if "value" in present or (not paired and present & set(MEASURES)):
            table.refuse_several()
            advice = "Give their table with {exposures} or {exposures_sheet}, or name their column"
            raise _lacks(table, "exposures", f"{advice} with {{columns}}.")
        what = "deaths or rates" if wanted is MEASURES else "exposures"
        mixed_up = (
            ", or check that the tables are not swapped or the same" if paired and present else ""
        )
        raise _lacks(table, f"column of {what}", f"Name it with {{columns}}{mixed_up}.")

    def select(self, populations: list[str]) -> list[Key]:
        """The populations that match, of the sexes asked for; an empty list matches all."""
        keys = [key for key, part in self._counts.parts.items() if self._measure in part]
        if keys[0][0]:
            names = list(dict.fromkeys(name or "" for name, _ in keys))
            chosen = choose("population", populations, names, self.name)
            keys = [key for key in keys if key[0] in chosen]
        elif populations:
            remedy = "Name it with {columns}, or leave out {population}."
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

    def surface(self, key: Key, *, together: bool = False) -> Surface:
        """Read one of the populations that `select` gave, perhaps `together` with the others."""
        options, log = self._options, ReadingLog()
        counts = Figures(self._counts, key, self._measure)
        partner = self._partner(key, counts.sex() or self.sex_of(key), log)
        exposures = Figures(self._exposures, partner, self._exposure)
        sex = self._one_sex(counts, exposures)
        holds, (kind, reason) = counts.holds(), exposures.exposure_type(counts)
        if kind == "initial" and holds == "rates" and options.holds is None:
            text = f"{self.name}: beside initial exposures, rates may be central or probabilities."
            raise MortcoreError(text, WHAT_IT_HOLDS)
        given, exposed = self._blocks(counts, exposures, holds, together, log)
        exposures.refuse_expectancies(exposed)
        log.tell("Exposure", _EXPOSURE_TYPES[kind])
        if self._notes is None:  # The tables' accounts are the same for all their populations.
            self._notes = []
            read = [(self._counts, self._measure), (self._exposures, self._exposure)]
            for table in dict(read):
                self._notes += table.unused({quantity for its, quantity in read if its is table})
        log.warn(*self._notes)
        ours, theirs = options.age_definition or counts.age_definition(), exposures.age_definition()
        if options.age_definition and not (ours == "reached" and kind in ("start", "end")):
            theirs = ours
        given, exposed = on_one_definition(given, exposed, ours, theirs, kind, log)
        if reason:
            text = (
                f"By {reason}, {self._exposures.name} counts people at the {kind} of the year. "
                "Each year's exposure is the mean of the populations at its start and its end."
            )
            advice = 'To use them as they are, pass {exposure_type}, or "initial".'
            log.warn(Note("populations-averaged", text, Remedy(advice, exposure_type="central")))
        return to_surface(
            given, exposed, log, holds=holds, initial=kind == "initial", name=key[0], sex=sex
        )

    def _blocks(
        self, counts: Figures, exposures: Figures, holds: str, together: bool, log: ReadingLog
    ) -> tuple[Block, Block]:
        """The deaths and the exposures of one population, each checked and on its own grid."""
        options, tables = self._options, (self._counts, self._exposures)
        items = counts.items(holds, log), exposures.items("exposures", log)
        if options.duplicates == "sum" and holds == "deaths":
            items = settle_unexposed(*items, tables, options.unexposed, log)
        given = counts.entries(items[0], holds, log)
        exposed = exposures.entries(items[1], "exposures", log)
        # A population that is read alone keeps its own range, unless that has a band missing.
        shared = tables[1].shared_grid
        if shared and not together:
            ages = exposed.age_groups()
            shared = (
                shared if any(min(ages) < age < max(ages) for age in shared.ages - ages) else None
            )
        if shared is None:
            check_lone_labels(exposed, tables[1].sheet, tables[1].by, None)
            check_lone_labels(given, tables[0].sheet, tables[0].by, exposed)
        lives = to_block(exposed, tables[1].name, tables[1].by, shared=shared)
        shared = shared and tables[0].shared_grid
        deaths = to_block(given, self.name, tables[0].by, exposed, options.absent, shared)
        if options.absent == "zero":
            log.tell("Absent", "a row that is left out, or a dash, means no deaths")
        elif options.absent is None:
            _warn_of_absent_rows(deaths, lives, counts.key[0], log)
        return deaths, lives

    def _one_sex(self, counts: Figures, exposures: Figures) -> str | None:
        """The population's sex, on which both tables and the user must agree."""
        ours, theirs = counts.sex(), exposures.sex()
        if ours and theirs and ours != theirs:
            raise MortcoreError(
                f"{self.name} and {exposures.table.name} are of different sexes, {ours} and "
                f"{theirs}. Give deaths and exposures of the same sex."
            )
        sex = ours or theirs
        if sex and self._sexes and sex not in (*self._sexes, *map(labels.sex_of, self._sexes)):
            name = self.name if ours else exposures.table.name
            raise MortcoreError(
                f"By its title, the sex in {name} is {sex}.", Remedy("Pass {sex}.", sex=sex)
            )
        return sex or self.sex_of(counts.key)

    def _partner(self, key: Key, sex: str | None, log: ReadingLog) -> Key:
        """The same population in the table of exposures."""
        theirs = [other for other, part in self._exposures.parts.items() if self._exposure in part]
        names, name = {other for other, _ in theirs}, key[0]
        if len(names) == len({ours for ours, _ in self._counts.parts}) == 1:
            name = theirs[0][0]
        if name and key[0] and name.casefold() != key[0].casefold():
            text = f"The deaths are for {key[0]!r} and the exposures for {name!r}. As each table"
            log.warn(
                Note("names-differ", f"{text} has no other, they are taken for one population.")
            )
        # Exposures that name no sex suit deaths of one sex, and the total of deaths by sex.
        sexless = sex == "total" or len({other for _, other in self._counts.parts}) == 1
        for partner in ((name, key[1]), (name, sex), *[(name, None)] * sexless):
            if partner in theirs:
                return partner
        who = " ".join(filter(None, [key[0], sex])) or "a population without a name or a sex"
        raise MortcoreError(
            f"{self._exposures.name} has no exposures for {who}.",
            Remedy(
                "Give both tables the same populations and sexes, or choose with {sex}.", sex=...
            ),
        )


def _lacks(table: CountsTable, what: str, advice: str) -> MortcoreError:
    """The refusal of a table that lacks something. The `advice` may name any of these options."""
    cells = table.layout.header.cells
    names = listing(table.names[len(cells) :] if table.layout.across else cells)
    options = ("columns", "exposures", "exposures_sheet", "population")
    remedy = Remedy(advice, **{name: ... for name in options if f"{{{name}}}" in advice})
    return MortcoreError(
        f"{table.name} has no {what}{names and f' (its columns are {names})'}.", remedy
    )


def _warn_of_absent_rows(deaths: Block, exposures: Block, who: str | None, log: ReadingLog) -> None:
    """Many exports leave out the rows with no deaths, and skipping those inflates the rates."""
    assert deaths.listed is not None
    ages, years = deaths.bands.ages, deaths.columns
    absent = ~deaths.listed
    exposed = np.zeros_like(absent)
    _, rows, their_rows = np.intersect1d(ages, exposures.bands.ages, return_indices=True)
    _, ours, theirs = np.intersect1d(years, exposures.columns, return_indices=True)
    exposed[np.ix_(rows, ours)] = exposures.values[np.ix_(their_rows, theirs)] > 0
    advice = 'If so, pass {absent}; otherwise "missing".'
    remedy = Remedy(advice, absent="zero")
    if (absent & exposed).any():
        absent &= exposed
    else:
        advice = "If so, export those rows too, for their exposures; otherwise pass {absent}."
        remedy = Remedy(advice, absent="missing")
        absent &= deaths.by == "year"  # The corners of a table by cohort are empty by nature.
    if absent.any() and not (deaths.values == 0).any():
        row, column = np.argwhere(absent)[0]
        text = (
            f"{deaths.source} has no zeros, and no row for {counted(absent.sum(), 'cell')}, such "
            f"as age {ages[row]} in {years[column]}. They get no weight, which makes rates too "
            "high if they had few deaths or none."
        )
        log.warn(Note("absent-rows", text, remedy, who))
