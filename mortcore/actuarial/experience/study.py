"""A study: the time that people were observed, added up by age, year, duration or any column."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._notes import warn
from mortcore.actuarial.experience.columns import (
    AXES,
    Bands,
    Columns,
    Starts,
    band_starts,
    levels_of,
)
from mortcore.actuarial.experience.spells import Calendar, Spells
from mortcore.actuarial.terms import OLDEST_LIFE
from mortcore.data.sheet.options import listed
from mortcore.data.surface import Range, Surface
from mortcore.errors import MortcoreError, Note
from mortcore.kernels import _exposure

if TYPE_CHECKING:
    import pandas as pd

# The kernel's sums. "rest" is the time from each death to the next birthday.
_SUMS = (
    *("exposure", "amount_exposure", "square_exposure"),
    *("deaths", "amount_deaths", "rest", "amount_rest"),
)
_LEAST_EXPOSURE = 1e-6  # Less than this is the one tick of a death at the instant of entry.


class Study:
    """The time for which each person was observed. Made by `read_records`.

    Attributes
    ----------
    start, end : str or float
        The first and the last day, or the instants if the records have decimal years.
    counts : dict
        How many rows were read, were outside the study and were merged with another of their id,
        and how many people and deaths are left.
    notes : tuple of Note
        What the reader doubted or left out.
    """

    notes: tuple[Note, ...] = ()

    def __init__(
        self,
        spells: Spells,
        calendar: Calendar,
        period: tuple[int, int],
        columns: Columns,
        counts: Mapping[str, Any],
    ) -> None:
        self._spells, self._calendar, self._columns = spells, calendar, columns
        self.start, self.end = calendar.shown(period[0]), calendar.shown(period[1], end=True)
        self.counts = {name: int(count) for name, count in counts.items()}

    @property
    def reading(self) -> str:
        """What the reader did, in words: the columns that it used, and the `counts`."""
        roles = [f"{text!r} as {role}" for role, text in reversed(self._columns.roles.items())]
        counts = [f"{name.capitalize()}: {count:,}" for name, count in self.counts.items()]
        lines = f"Source: {self._columns.source}", f"Columns: {', '.join(roles)}"
        return "\n".join([*lines, f"Period: {self.start} to {self.end}", *counts])

    def table(
        self,
        by: str | Sequence[str] = ("age", "year"),
        *,
        bands: Mapping[str, Bands] | None = None,
        initial: bool = False,
    ) -> pd.DataFrame:
        """Add up the exposure and the deaths. The totals are the same for any split.

        Parameters
        ----------
        by : str or list of str, default ("age", "year")
            Any columns of the records, and any of "age" (last birthday), "year", "duration" (whole
            years since the person's first entry) and "entry_age".
        bands : mapping, optional
            For a column of numbers, the values at which its bands start, or how many bands.
        initial : bool, default False
            Whether to add the initial exposure, in which a death is exposed to its next birthday.

        Returns
        -------
        pandas.DataFrame
            A row for each group that was exposed, with the central `exposure` in years and the
            `deaths`. If there are amounts, `amount_exposure` and `amount_deaths` are weighted by
            them.

        Examples
        --------
        >>> study = mc.read_records(mc.demo_records(1000), start=2019, end=2023)
        >>> list(study.table(["sex", "year"]))
        ['exposure', 'deaths', 'amount_exposure', 'amount_deaths']
        """
        names = listed(by)
        starts = choose_bands(self, names, bands)
        cells, shown = split(self, names, starts), []
        for weight in ["", "amount_"][: 1 + ("amount" in self._columns.roles)]:
            cells[f"{weight}initial"] = cells[f"{weight}exposure"] + cells[f"{weight}rest"]
            shown += [
                weight + each for each in ["exposure", "deaths", "initial"][: 2 + bool(initial)]
            ]
        table = summed(cells[shown], names, starts)
        return table.rename(columns=lambda name: name.replace("initial", "initial_exposure"))

    def surfaces(
        self, by: str | Sequence[str] = (), *, ages: Range | None = None, name: str = "scheme"
    ) -> dict[str, Surface]:
        """Deaths and exposures by lives, as ordinary surfaces that all have the same cells.

        Parameters
        ----------
        by : str or list of str, optional
            Columns that part the populations, besides sex.
        ages : (int, int), optional
            The first and the last age. By default all that were exposed.
        name : str, default "scheme"
            The surfaces' name, if no column parts them.

        Returns
        -------
        dict of str to Surface
            Under "male" and "female", or such keys as "north male". With no sexes, under the name.
        """
        parts = [each for each in listed(by) if each != "sex"]
        if {*parts} & {"age", "year"}:
            raise MortcoreError("Every surface is by age and year.", "Leave those out of by.")
        keys = parts + ["sex"] * has_column(self, "sex")
        cells = split(self, [*keys, "age", "year"])
        unexposed = cells["exposure"] < _LEAST_EXPOSURE
        if lost := cells["deaths"][unexposed].sum():
            text = f"Deaths in cells with no exposure get no weight ({lost:,.0f} in all)."
            warn(Note("deaths-without-exposure", text))
        cells.loc[unexposed, "exposure"] = 0
        rows, years = (range(each.min(), each.max() + 1) for each in cells.index.levels[-2:])
        surfaces = {}
        for key, own in cells.groupby(keys, observed=True) if keys else [((), cells)]:
            labels = [*map(str, key)]
            deaths, exposures = (
                own[each].droplevel(keys).unstack().reindex(index=rows, columns=years).fillna(0)
                for each in ("deaths", "exposure")
            )
            title = " ".join(labels[: len(parts)]) or name
            sex = labels[-1] if "sex" in keys else None
            surface = Surface(deaths, exposures, name=title, sex=sex).select(ages=ages, trim=True)
            surface.reading, surface.notes = self.reading, self.notes
            surfaces[" ".join(labels) or name] = surface
        return surfaces

    def _values(self, name: str) -> pd.Categorical[Any]:
        """Each spell's value in a column."""
        import pandas as pd

        spells = self._spells
        if name == "entry_age" and name not in self._columns.places:
            return pd.Categorical(self._calendar.ages(spells.births, spells.first_entries))
        return self._columns.read(name)[spells.rows]

    def describe(self) -> str:
        """Who was studied, and when.

        Returns
        -------
        str
            One line.
        """
        return f"{self.counts['people']:,} people from {self.start} to {self.end}"

    def __repr__(self) -> str:
        return f"<Study of {self.describe()}, with {self.counts['deaths']:,} deaths>"


def has_column(study: Study, role: str) -> bool:
    return role in study._columns.roles


def choose_bands(
    study: Study, names: Sequence[str], bands: Mapping[str, Bands] | None, most: float = np.inf
) -> Starts:
    """Where the bands of each column start. Over `most` different numbers go in quartiles."""
    if not isinstance(bands, Mapping | None) or {*(bands or ())} - {*names}:
        text = f"bands is {bands!r:.60}, and the columns are {names}."
        raise MortcoreError(text, "Give bands only for those, such as amount: 5000, 20000.")
    starts, bands = {}, bands or {}
    for name in names if most < np.inf else bands:
        column: Any = split(study, [name]).index.levels[0] if name in AXES else study._values(name)
        values = getattr(column, "categories", column)
        if name in bands or (values.dtype.kind in "iuf" and len(values) > most and name != "year"):
            if values.dtype.kind not in "iuf":
                raise MortcoreError(f"{name!r} is not all numbers.", "Leave it out of the bands.")
            starts[name] = band_starts(name, np.asarray(column, float), bands.get(name, 4))
    return starts


def split(
    study: Study, names: Sequence[str], starts: Starts | None = None, longest: int = OLDEST_LIFE
) -> Any:
    """The kernel's sums, for each combination of `names` that has any exposure.

    Columns are put in the bands that `starts` gives, but the axes are left for `summed` to band.
    Durations past the `longest` are counted with it.
    """
    import pandas as pd

    spells, calendar = study._spells, study._calendar
    names, columns = [*dict.fromkeys(names)], {}
    groups, count = np.zeros(len(spells.rows), np.int64), 1
    for name in (name for name in names if name not in AXES):
        values = columns[name] = levels_of(study._values(name), (starts or {}).get(name))
        groups = groups * len(values.categories) + values.codes
        count *= len(values.categories)
        if count > len(groups):  # Only the combinations that occur are numbered.
            groups, occurring = pd.factorize(groups)
            count = len(occurring)
    first, last = calendar.year_of(spells.births.min()), calendar.year_of(spells.exits.max())
    years = np.arange(first, last + 3)  # A death's next birthday may be in the year after the last.
    lengths = {"age": len(years), "year": len(years), "duration": longest + 1}
    shape = count, *(lengths[axis] if axis in names else 1 for axis in AXES)
    fields = (each.view(np.uint8) if each.dtype == bool else each for each in spells[1:])
    keys, sums = _exposure.split(calendar.new_years(years), *fields, groups, shape)  # type: ignore[call-arg, arg-type]

    group, age, year, duration = np.unravel_index(keys, shape)
    example = np.zeros(count, np.int64)  # One spell of each group supplies its labels.
    example[groups] = np.arange(len(groups))
    labels: dict[str, Any] = {"age": age, "year": years[year], "duration": duration}
    for name, values in columns.items():
        own = values[example[group]]
        labels[name] = np.asarray(own) if values.categories.dtype.kind in "iuf" else own
    levels = [labels[name] for name in names] or [group]
    return pd.DataFrame(sums, pd.MultiIndex.from_arrays(levels, names=names or None), _SUMS)


def summed(cells: pd.DataFrame, names: Sequence[str], starts: Starts | None = None) -> Any:
    """Add up cells by some levels of their index, with any axis in the bands that it is given."""
    import pandas as pd

    keys = [cells.index.get_level_values(name) for name in dict.fromkeys(names)]
    for place, key in enumerate(keys):
        if starts and key.name in AXES and key.name in starts:
            keys[place] = pd.Index(levels_of(key, starts[str(key.name)]), name=key.name)
    labelled = cells.set_index(keys or [pd.Index(["all"] * len(cells))])
    return labelled.groupby(level=[*range(len(keys))] or 0, observed=True).sum()
