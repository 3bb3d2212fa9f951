"""Deaths and exposures by age and year, or by age and birth cohort."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import check_listed, one_of, spans, true_or_false, whole_number
from mortcore.data import grid
from mortcore.data.labels import age_of
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

Axis = Literal["year", "cohort"]
Range = tuple[int | None, int | None]
AgeRange = tuple[int | None, int | str | None]

# One array holds all five planes, so that a selection is a single copy.
_DEATHS, _EXPOSURES, _WEIGHTS, _GIVEN_DEATHS, _GIVEN_EXPOSURES = range(5)
_EMPTY_CELL = np.array([0.0, 0.0, 0.0, np.nan, np.nan])


class Cells(NamedTuple):
    """Read-only, contiguous, finite arrays. All three are zero where a cell has no data."""

    deaths: FloatArray
    exposures: FloatArray
    weights: FloatArray


class Surface:
    """One population's deaths and central exposures, with ages down. It never changes.

    Zero deaths are data. An empty cell, a cell of zero exposure and a year that is left out get
    zero weight.

    Parameters
    ----------
    deaths : DataFrame or array_like
        The deaths, with ages down and years or cohorts across, and NaN where missing.
    exposures : DataFrame or array_like
        The central exposures in person-years, laid out alike.
    ages : iterable of int, optional
        The first age of each row. Arrays need them.
    years : iterable of int, optional
        The calendar year of each column. Arrays need these or `cohorts`.
    cohorts : iterable of int, optional
        The year of birth of each column.
    weights : DataFrame or array_like, optional
        Each cell's weight in a fit. The default is 1.
    by : {"year", "cohort"}, optional
        What runs across. By default it is years, unless the labels are named as cohorts.
    age_widths : int or array_like, optional
        The years of age in each row, if the ages start bands of uneven width.
    open_ended : bool, default False
        Whether the last row is an open age group, such as 110+.
    name : str, optional
        The population's name.
    sex : str, optional
        Its sex.

    Examples
    --------
    >>> data = mc.Surface([[10, 9], [12, 11]], [[1000] * 2] * 2, ages=[60, 61], years=[2018, 2019])
    >>> float(data.rates.loc[61, 2019])
    0.011
    """

    ages: IntArray
    age_widths: IntArray
    columns: IntArray
    """The consecutive years or cohorts across the table."""
    by: Axis
    open_ended: bool
    name: str | None
    sex: str | None
    reading: str = ""
    """What a reader understood of the files: columns, units, sex, open group, rows left out."""
    notes: tuple[Note, ...] = ()
    """What the reader assumed, left out or doubted."""
    provenance: str | None = None
    """Where the data came from: "hmd", "table" or "synthetic"; None if made from arrays."""
    from_initial: bool = False
    """Whether the exposures stand for initial ones, less half the deaths."""
    cells: Cells
    """Deaths, exposures and weights as the kernels take them."""
    _planes: FloatArray
    gapless: bool
    """Whether every cell is known to have data, which spares a backtest many passes."""

    def __init__(
        self,
        deaths: pd.DataFrame | ArrayLike,
        exposures: pd.DataFrame | ArrayLike,
        *,
        ages: Iterable[int] | None = None,
        years: Iterable[int] | None = None,
        cohorts: Iterable[int] | None = None,
        weights: pd.DataFrame | ArrayLike | None = None,
        by: Axis | None = None,
        age_widths: ArrayLike | None = None,
        open_ended: bool = False,
        name: str | None = None,
        sex: str | None = None,
    ) -> None:
        across = years if cohorts is None else cohorts
        if across is None:
            across = getattr(deaths, "columns", None)
        if by is None:
            named_cohort = cohorts is not None or getattr(across, "name", None) == "cohort"
            by = "cohort" if named_cohort else "year"
        one_of("by", by, ("year", "cohort"))
        if (years if by == "cohort" else cohorts) is not None:
            raise MortcoreError(f"A surface by {by} has {by}s across. Pass {by}s= alone.")
        if ages is None and hasattr(deaths, "columns"):
            ages = getattr(deaths, "index", None)
        if ages is None or across is None:
            raise MortcoreError("Arrays have no labels. Pass ages= and years= (or cohorts=).")
        rows, columns = grid.whole_labels(ages, "ages"), grid.whole_labels(across, f"{by}s")
        grid.check_extent(rows, columns, by)

        first, order = columns.min(), np.argsort(rows)
        planes = np.full((5, len(rows), columns.max() - first + 1), np.nan)
        planes[_WEIGHTS] = 1.0
        tables = [(_GIVEN_DEATHS, "deaths", deaths), (_GIVEN_EXPOSURES, "exposures", exposures)]
        if weights is not None:
            tables.append((_WEIGHTS, "weights", weights))
        for plane, what, table in tables:
            values = grid.aligned(table, what, rows, columns, by)
            grid.check_counts(values, what, rows, columns)
            planes[plane][:, columns - first] = values[order]
        usable = (planes[_GIVEN_DEATHS] >= 0) & (planes[_GIVEN_EXPOSURES] > 0)
        planes[:_WEIGHTS] = np.where(usable, planes[_GIVEN_DEATHS:], 0.0)
        grid.check_proportions(planes[_DEATHS], planes[_EXPOSURES], rows[order])
        planes[_WEIGHTS] = np.where(usable, np.nan_to_num(planes[_WEIGHTS]), 0.0)

        self.__setstate__(
            {
                "_planes": planes,
                "gapless": bool(usable.all()),
                "ages": rows[order],
                "age_widths": grid.band_widths(rows[order], age_widths),
                "columns": np.arange(first, columns.max() + 1),
                "by": by,
                "open_ended": bool(open_ended),
                "name": name,
                "sex": sex,
            }
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "cells"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for labels in (self.ages, self.age_widths, self.columns):
            labels.setflags(write=False)
        self._set_planes(self._planes)

    def _set_planes(self, planes: FloatArray) -> None:
        planes.setflags(write=False)
        self._planes = planes
        self.cells = Cells(planes[_DEATHS], planes[_EXPOSURES], planes[_WEIGHTS])

    def _with(self, planes: FloatArray | None = None, **changes: Any) -> Surface:
        """A copy with other planes or attributes. Any array of labels must be read-only."""
        surface = object.__new__(Surface)
        surface.__dict__ = self.__dict__ | changes
        if planes is not None:
            surface._set_planes(planes)
        return surface

    def with_deaths(self, deaths: FloatArray) -> Surface:
        """The same cells with other, already valid, deaths: for resampling."""
        planes = self._planes.copy()
        usable = self.gapless or self.cells.exposures > 0
        np.copyto(planes[_DEATHS::_GIVEN_DEATHS], deaths, where=usable)
        return self._with(planes)

    def with_weights(self, weights: FloatArray) -> Surface:
        """The same cells with other, already valid, weights."""
        planes = self._planes.copy()
        planes[_WEIGHTS] = weights
        return self._with(planes)

    def renamed(self, name: str) -> Surface:
        """The same cells under another name."""
        return self._with(name=name)

    @property
    def given(self) -> FloatArray:
        """The planes of `deaths` and `exposures`, without labels."""
        return self._planes[_GIVEN_DEATHS:]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of ages, and of years or cohorts."""
        return len(self.ages), len(self.columns)

    @property
    def deaths(self) -> pd.DataFrame:
        """Deaths as given; NaN where missing."""
        return self.labelled(self._planes[_GIVEN_DEATHS])

    @property
    def exposures(self) -> pd.DataFrame:
        """Central exposures as given; NaN where missing."""
        return self.labelled(self._planes[_GIVEN_EXPOSURES])

    @property
    def weights(self) -> pd.DataFrame:
        """Each cell's weight in a fit."""
        return self.labelled(self._planes[_WEIGHTS])

    @property
    def rates(self) -> pd.DataFrame:
        """Observed central death rates; NaN where a cell has no data."""
        return self.labelled(self.observed_rates())

    @property
    def years(self) -> IntArray:
        """The calendar years: the columns, or on a cohort surface the diagonals."""
        return self.columns if self.by == "year" else self.diagonals()

    @property
    def cohorts(self) -> IntArray:
        """The birth years: the columns, or on a period surface the diagonals (year − age)."""
        return self.columns if self.by == "cohort" else self.diagonals()

    def diagonals(self) -> IntArray:
        """The labels of the diagonals: cohorts on a period surface, and years on a cohort one."""
        first = self.columns[0] + (self.ages[0] if self.by == "cohort" else -self.ages[-1])
        return np.arange(first, first + len(self.columns) + self.ages[-1] - self.ages[0])

    def diagonal_shifts(self) -> IntArray:
        """Cell (row, column) lies on the diagonal at position `column + shifts[row]`."""
        ages = self.ages
        return ages - ages.item(0) if self.by == "cohort" else ages.item(-1) - ages

    def cell_labels(self, axis: Axis) -> IntArray:
        """The year or the cohort of every cell."""
        if axis == self.by:
            return np.broadcast_to(self.columns, self.shape)
        return self.columns + (self.ages if axis == "year" else -self.ages)[:, None]

    def midpoints(self) -> FloatArray:
        """The mean whole age in each row, which is the age itself unless rows are bands."""
        return self.ages + (self.age_widths - 1) / 2

    def observed_rates(self) -> FloatArray:
        """The values of `rates`, without labels."""
        deaths, exposures, _ = self.cells
        return np.divide(deaths, exposures, out=np.full(self.shape, np.nan), where=exposures > 0)

    def labelled(self, values: FloatArray, columns: IntArray | None = None) -> pd.DataFrame:
        """Label a copy of `values` with these ages, and these columns unless given others."""
        import pandas as pd

        across = pd.Index(np.array(self.columns if columns is None else columns), name=self.by)
        return pd.DataFrame(values, pd.Index(self.ages.copy(), name="age"), across, copy=True)

    @explained("select(ages=(50, 89), years=(1970, None))")
    def select(
        self,
        *,
        ages: AgeRange | None = None,
        years: Range | None = None,
        cohorts: Range | None = None,
        trim: bool = False,
    ) -> Surface:
        """Keep inclusive ranges; `None` leaves an end open.

        A range of diagonals (cohorts on period data, years on cohort data) empties the cells
        outside it, since it cannot be cut out of the table.

        Parameters
        ----------
        ages : tuple, optional
            The first and the last age. A last age such as "100+" adds all older ages to that one,
            as an open group.
        years : tuple, optional
            The first and the last calendar year.
        cohorts : tuple, optional
            The first and the last year of birth.
        trim : bool, default False
            Whether to take what there is of a range that reaches past the data, or refuse it.

        Returns
        -------
        Surface
            The cells in those ranges.

        Examples
        --------
        >>> mc.demo()["synthetic steady"].select(ages=(60, 89), years=(2000, None)).shape
        (30, 24)
        """
        true_or_false("trim", trim)
        match ages:
            case [first_age, str() as top]:
                rest = self._open_from(top, trim)
                return rest.select(ages=(first_age, None), years=years, cohorts=cohorts, trim=trim)
        across, diagonal = (years, cohorts) if self.by == "year" else (cohorts, years)
        rows = self._age_rows(ages, trim)
        start = self.columns.item(0)
        first, last = _bounds(across, f"{self.by}s", start, self.columns.item(-1), trim)
        columns = slice(first - start, last - start + 1)
        planes = self._planes[:, rows, columns].copy()
        if diagonal is not None:
            axis: Axis = "cohort" if self.by == "year" else "year"
            labels = self.cell_labels(axis)
            first, last = _bounds(diagonal, f"{axis}s", int(labels.min()), int(labels.max()), trim)
            planes[:, ((labels < first) | (labels > last))[rows, columns]] = _EMPTY_CELL[:, None]
        return self._with(
            planes,
            gapless=(self.gapless and diagonal is None) or bool(planes[_EXPOSURES].min() > 0),
            ages=self.ages[rows],
            age_widths=self.age_widths[rows],
            columns=self.columns[columns],
            open_ended=self.open_ended and rows.stop == len(self.ages),
        )

    def _open_from(self, top: str, trim: bool) -> Surface:
        """The ages from `top` up, added into one open group."""
        age = age_of(top)
        if age is None or age.last < np.inf:
            raise MortcoreError(f"The last age is {top!r}. Give a number, or a group like '100+'.")
        if age.first >= self.ages[-1] and (
            trim or (age.first == self.ages[-1] and self.open_ended)
        ):
            return self
        if not self.open_ended or age.first not in self.ages:
            raise MortcoreError(
                f"Cannot make an open group {top} of {self.describe()}. It must start at one of "
                "these ages, and they must end in an open group. Give a plain last age."
            )
        row = self.ages.tolist().index(age.first)
        planes, older = self._planes[:, : row + 1].copy(), self._planes[:, row:]
        lived = older[_GIVEN_EXPOSURES] != 0
        given = np.where(lived, older[_GIVEN_DEATHS:], np.nan_to_num(older[_GIVEN_DEATHS:])).sum(1)
        usable = (given[0] >= 0) & (given[1] > 0)
        weights = older[_WEIGHTS].min(axis=0, where=lived, initial=np.inf)
        planes[:, row] = [*np.where(usable, [*given, weights], 0.0), *given]
        ages, widths = self.ages[: row + 1], self.age_widths[: row + 1]
        gapless = bool(planes[_EXPOSURES].min() > 0)
        return self._with(planes, ages=ages, age_widths=widths, gapless=gapless)

    def _age_rows(self, ages: AgeRange | None, trim: bool) -> slice:
        """The rows of a range of ages, which must not cut through a band."""
        if ages is None:
            return slice(0, len(self.ages))
        starts, ends = self.ages.tolist(), (self.ages + self.age_widths - 1).tolist()
        first, last = _bounds(ages, "ages", starts[0], ends[-1], trim)
        if first not in starts or (last not in ends and last not in starts):
            raise MortcoreError(
                f"Ages {first}–{last} cut through an age band. The bands start at {starts}."
            )
        return slice(starts.index(first), (ends if last in ends else starts).index(last) + 1)

    @explained("exclude(years=[2020, 2021])")
    def exclude(
        self,
        *,
        years: Iterable[int] | int = (),
        cohorts: Iterable[int] | int = (),
        ages: Iterable[int] | int = (),
    ) -> Surface:
        """Give zero weight to the listed years, cohorts and ages.

        Parameters
        ----------
        years : int or iterable of int, optional
            Calendar years. A pair such as (2020, 2022) is no range here, and draws a warning.
        cohorts : int or iterable of int, optional
            Years of birth.
        ages : int or iterable of int, optional
            Ages, or the first ages of bands.

        Returns
        -------
        Surface
            The same cells, with those weights at zero.
        """
        dropped = np.zeros(self.shape, dtype=bool)
        for what, listed in (("years", years), ("cohorts", cohorts), ("ages", ages)):
            check_listed(what, listed)
            wanted = set(listed) if isinstance(listed, Iterable) else {listed}
            if not wanted:
                continue
            values, labels = grid.whole_labels(wanted, f"{what} to exclude"), self.labels_of(what)
            if absent := np.setdiff1d(values, labels).tolist():
                raise MortcoreError(
                    f"Cannot exclude {what} {spans(absent)}: the data cover {what} "
                    f"{labels.min()}–{labels.max()}. List only {what} in the data."
                )
            dropped |= np.isin(labels, values)
        return self.without(dropped)

    def labels_of(self, what: str) -> IntArray:
        """The "ages", "years" or "cohorts" of the cells, broadcast against them."""
        if what == "ages":
            return self.ages[:, None]
        return self.cell_labels("year" if what == "years" else "cohort")

    def clip_cohorts(self, count: int) -> Surface:
        """Give zero weight to the earliest and the latest cohorts, which have few cells.

        Parameters
        ----------
        count : int
            How many cohorts to clip at each end.

        Returns
        -------
        Surface
            The same cells, with those weights at zero.
        """
        labels = self.cell_labels("cohort")
        first, last = int(labels[-1, 0]), int(labels[0, -1])
        count = whole_number("The number of cohorts to clip", count, 0, (last - first) // 2)
        return self.without((labels < first + count) | (labels > last - count))

    def without(self, dropped: BoolArray) -> Surface:
        """The same cells, with zero weight where `dropped` is true."""
        planes = self._planes.copy()
        planes[_WEIGHTS][dropped] = 0.0
        return self._with(planes)

    def rearrange(self, by: Axis) -> Surface:
        """The same cells with years or cohorts across, taking cohort = year − age.

        This relabels cells and so is an approximation: a year's square of the Lexis diagram
        holds halves of two cohorts, and a cohort's parallelogram halves of two years.

        Parameters
        ----------
        by : {"year", "cohort"}
            What is to run across.

        Returns
        -------
        Surface
            The rearranged cells. Those in the corners that were never observed are empty.
        """
        one_of("by", by, ("year", "cohort"))
        if by == self.by:
            return self
        if (self.age_widths != 1).any():
            raise MortcoreError(
                "A band of ages mixes cohorts, so these data cannot be rearranged by "
                f"{by}. Use single years of age."
            )
        labels = self.diagonals()
        planes = np.empty((5, len(self.ages), len(labels)))
        planes[:] = _EMPTY_CELL[:, None, None]
        for row, shift in enumerate(self.diagonal_shifts()):
            planes[:, row, shift : shift + len(self.columns)] = self._planes[:, row]
        filled = np.flatnonzero(planes[_EXPOSURES].any(axis=0))
        if filled.size == 0:
            raise MortcoreError("No cell has both deaths and exposure. Select other ages or years.")
        kept = slice(filled[0], filled[-1] + 1)
        labels.setflags(write=False)
        return self._with(planes[:, :, kept].copy(), gapless=False, columns=labels[kept], by=by)

    def missing_note(self) -> Note | None:
        """A sentence on the cells that have no data, if there are any."""
        if self.gapless:
            return None
        missing, years = self.cells.exposures == 0, self.cell_labels("year")
        if self.by == "cohort" and not missing.all():  # Its corners are empty by nature.
            missing &= (years >= years[~missing].min()) & (years <= years[~missing].max())
        if not missing.any():
            return None
        return Note(
            "missing-cells",
            f"{missing.sum():,} cells are empty or have no exposure, and get zero weight "
            f"(ages {spans(self.ages[missing.any(axis=1)])}; years {spans(years[missing])}).",
        )

    def fingerprint(self) -> str:
        """A SHA-256 of all that a fit reads: the labels, then deaths, exposures and weights."""
        digest = hashlib.sha256(f"{self.by} {int(self.open_ended)}".encode())
        for values in (self.ages, self.age_widths, self.columns, *self.cells):
            digest.update(values.astype("<f8").tobytes())
        return digest.hexdigest()

    def describe(self) -> str:
        """Who, which ages and which years, in a line."""
        top = f"{self.ages[-1]}+" if self.open_ended else self.ages[-1] + self.age_widths[-1] - 1
        bands = f" in {len(self.ages)} bands" if (self.age_widths > 1).any() else ""
        sex = None if self.sex in (self.name or "").split() else self.sex
        who = " ".join(filter(None, [self.name, sex]))
        where = f"ages {self.ages[0]}–{top}{bands}, {self.by}s {self.columns[0]}–{self.columns[-1]}"
        return f"{who}, {where}" if who else where

    def __repr__(self) -> str:
        weights = self._planes[_WEIGHTS]
        used = np.count_nonzero(weights)
        return f"<Surface {self.describe()}; {used:,} of {weights.size:,} cells have weight>"

    def plot(self) -> Any:
        """Draw the observed rates.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from mortcore.report import plots

        return plots.plot_surface(self)


def _bounds(
    wanted: AgeRange | None, what: str, lowest: int, highest: int, trim: bool
) -> tuple[int, int]:
    """The ends of a range that the user asked for, checked against those of the data."""
    if wanted is None:
        return lowest, highest
    if isinstance(wanted, range) and wanted.step == 1:
        wanted = (wanted.start, wanted.stop - 1)
    if not isinstance(wanted, tuple | list) or len(wanted) != 2:
        raise MortcoreError(f"{what} is {wanted!r}. Give a range as (first, last).")
    first = lowest if wanted[0] is None else whole_number(f"An end of {what}", wanted[0], -(10**9))
    last = highest if wanted[1] is None else whole_number(f"An end of {what}", wanted[1], -(10**9))
    start, end = max(first, lowest), min(last, highest)
    if start > end or not (trim or (start, end) == (first, last)):
        otherwise = ", or pass {trim} to take what there is" if start <= end else ""
        raise MortcoreError(
            f"Cannot select {what} {first}–{last}: the data cover {lowest}–{highest}.",
            Remedy(f"Choose an ascending range inside that{otherwise}.", trim=True),
        )
    return start, end
