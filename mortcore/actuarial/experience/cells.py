"""The cells of a surface or a study, each with its deaths and the rates of a basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import spans
from mortcore._notes import warn
from mortcore.actuarial.adjustments import multiplied
from mortcore.actuarial.experience.columns import Starts
from mortcore.actuarial.experience.study import Study, split
from mortcore.actuarial.grid import ULTIMATE, Grid
from mortcore.actuarial.terms import OLDEST_LIFE
from mortcore.data.labels import sex_named_in, sex_of
from mortcore.data.surface import Range, Surface
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

# A large nation's deaths scatter more than Poisson counts, but far less than this many times.
_DISPERSION_OF_AMOUNTS = 50


class Cells(NamedTuple):
    """Deaths and exposures, beside the basis's q at every single age within each cell."""

    table: pd.DataFrame
    """Has exposure, actual and square, the exposure weighted by each amount squared."""
    q: FloatArray
    """A row for each cell, with NaN beyond the cell's last age."""
    initial: bool = False
    """Whether the exposures were initial ones, from which half the deaths have been taken."""

    def expected(self, factor: float = 1.0, weighted: str = "exposure") -> FloatArray:
        """The deaths that q times `factor` expects; or, `weighted` by "square", their variance.

        A band's rate is that of the basis's own life table over it.
        """
        within = ~np.isnan(self.q)
        q = np.minimum(multiplied(np.nan_to_num(self.q), factor), 1 - 1e-15)
        forces = -np.log1p(-q)
        alive = np.exp(forces - forces.cumsum(axis=1)) * within
        lived = np.divide(q, forces, out=np.ones(q.shape), where=(q > 0) & (not self.initial))
        rates = (alive * q).sum(axis=1) / (alive * lived).sum(axis=1)
        return rates * (
            self.table[weighted].to_numpy() + self.initial * self.table["actual"].to_numpy() / 2
        )

    def sums(self) -> pd.DataFrame:
        """The table with the expected deaths and their variance."""
        moments = {"expected": self.expected(), "variance": self.expected(1, "square")}
        return self.table.drop(columns="square").assign(**moments)


@dataclass(frozen=True)
class Comparison:
    """What is compared with what. `grids` has one for each sex, or one under None for everyone."""

    data: Surface | Study
    grids: Mapping[Any, Grid]
    by_amounts: bool
    duration: int | None
    ages: Range
    excluded_years: Sequence[int]

    def cells(self, names: Sequence[str] = (), starts: Starts | None = None) -> Cells:
        """The cells by age, year and `names`, but for those where the basis has no rate."""
        if isinstance(self.data, Study):
            table, sexes, durations = self._of_study(self.data, names, starts)
        else:
            table, sexes, durations = self._of_surface(self.data)
        ages, years = (table.index.get_level_values(axis).to_numpy() for axis in ("age", "year"))
        if not (chosen := self.chosen(ages, years)).any():
            raise MortcoreError("No cell of the data has any exposure. Check what was selected.")
        widths = table.pop("width").to_numpy()
        within = np.arange(widths.max()) < widths[:, None]
        q = np.full(within.shape, np.nan)
        for sex in np.unique(sexes[chosen]):
            grid = self._grid_of(sex)
            cells, steps = np.nonzero(within & (chosen & (sexes == sex))[:, None])
            self._check_youngest(grid, ages[cells][durations[cells] >= grid.select_period])
            lookup = grid.lookup(ages[cells] + steps, years[cells], durations[cells])
            q[cells, steps] = lookup.q()[:, 0]
            _warn_of_basis(grid, years[cells])
        used = q[:, 0] < 1
        if not used.any():
            raise MortcoreError("The basis has q = 1 at all these ages. Choose younger ones.")
        if (beyond := chosen & ~used).any():
            lost = table.get("deaths", table["actual"])[beyond].sum()
            text = (
                f"Ages {spans(ages[beyond])} are left out, with {lost:,.0f} deaths: "
                "the basis has q = 1 there, and so no rate to compare."
            )
            warn(Note("beyond-the-table", text))
        return Cells(table[used], q[used], getattr(self.data, "from_initial", False))

    def chosen(self, ages: IntArray, years: IntArray) -> BoolArray:
        """Which cells the user wants compared."""
        first, last = self.ages[0] or 0, np.inf if self.ages[1] is None else self.ages[1]
        return (ages >= first) & (ages <= last) & ~np.isin(years, self.excluded_years)

    def _of_study(
        self, study: Study, names: Sequence[str], starts: Starts | None
    ) -> tuple[pd.DataFrame, Any, IntArray]:
        """The table, and each cell's sex and duration."""
        select = max(grid.select_period for grid in self.grids.values()) * (self.duration is None)
        needed = {"age": True, "year": True, "sex": None not in self.grids, "duration": select > 0}
        longest = OLDEST_LIFE if "duration" in names else select
        sums = split(study, [*names, *filter(needed.get, needed)], starts, longest)
        weighted = ["amount_exposure", "amount_deaths", "square_exposure"]
        own = weighted if self.by_amounts else ["exposure", "deaths", "exposure"]
        table = sums[own].set_axis(["exposure", "actual", "square"], axis=1).assign(width=1)
        table = table.assign(deaths=sums["deaths"]) if self.by_amounts else table
        level = table.index.get_level_values
        sexes = np.zeros(len(table)) if None in self.grids else level("sex").to_numpy(str)
        return table, sexes, level("duration").to_numpy() if select else self._fixed_duration(table)

    def _of_surface(self, data: Surface) -> tuple[pd.DataFrame, Any, IntArray]:
        import pandas as pd

        deaths, exposures, weights = data.cells
        rows, columns = np.nonzero(weights)
        widths, exposure = data.age_widths.copy(), (weights * exposures)[rows, columns]
        if data.open_ended:
            widths[-1] = max(self._grid_of(data.sex).top_age - data.ages[-1] + 1, 1)
        figures = {"exposure": exposure, "actual": (weights * deaths)[rows, columns]}
        labels = [data.ages[rows], data.columns[columns]]
        index = pd.MultiIndex.from_arrays(labels, names=["age", "year"])
        table = pd.DataFrame(figures | {"square": exposure, "width": widths[rows]}, index)
        return table, np.full(len(rows), data.sex or "missing"), self._fixed_duration(table)

    def _fixed_duration(self, table: pd.DataFrame) -> IntArray:
        return np.full(len(table), ULTIMATE if self.duration is None else self.duration)

    def _grid_of(self, sex: object) -> Grid:
        """The basis whose key is that sex, or names it."""
        keys = [k for k in self.grids if k is None or sex in (sex_of(k), sex_named_in(str(k)))]
        if len(keys) != 1:
            raise MortcoreError(
                f"The sex of some lives is {str(sex)!r}, but the bases are for {[*self.grids]}.",
                "Correct it, or give one basis under that name.",
            )
        return self.grids[keys[0]]

    def _check_youngest(self, grid: Grid, ages: IntArray) -> None:
        if (youngest := ages.min(initial=grid.first_age)) < grid.first_age:
            chosen = f"data.select(ages=({grid.first_age}, None))"
            advice = f"Compare {'only {ages}' if isinstance(self.data, Study) else chosen}"
            raise MortcoreError(
                f"The data start at age {youngest}, and the basis at {grid.first_age}.",
                Remedy(f"{advice}, or join a table for younger ages.", ages=(grid.first_age, None)),
            )


def _warn_of_basis(grid: Grid, years: IntArray) -> None:
    if shared := sorted({*grid.shock_years} & {*years.tolist()}):
        text = (
            f"The deaths include {spans(shared)}, which the basis set aside. Their excess would "
            "pass for a lasting level."
        )
        remedy = Remedy("Leave them out with {exclude_years}.", exclude_years=shared)
        warn(Note("shock-years-compared", text, remedy))
    if grid.age_definition != "last birthday":
        text = (
            f"The basis counts age as {grid.age_definition!r}, and the deaths are by age last "
            "birthday. They are compared as they are, though half a year is worth about 5%."
        )
        advice = "If its rate at x is for exact ages x − ½ to x + ½, shift it by 0.5 years."
        warn(Note("age-definition", text, advice * (grid.age_definition == "nearest birthday")))


def warn_of_lost_deaths(data: Surface, chosen: BoolArray) -> None:
    """Warn of deaths in `chosen` cells that have no exposure."""
    given, (_, exposures, weights) = data.given[0], data.cells
    for axis in (0, 1):  # An age or a year that the user has excluded is not missed.
        chosen = chosen & (weights.any(axis, keepdims=True) | ~exposures.any(axis, keepdims=True))
    if (lost := chosen & (given > 0) & (exposures == 0)).any():
        text = (
            f"{given[lost].sum():,.0f} deaths at ages {spans(data.ages[lost.any(axis=1)])} are "
            "left out, since their cells have no exposure."
        )
        warn(Note("deaths-without-exposure", text, "Give the exposure, if there was any."))


def warn_of_amounts(table: pd.DataFrame) -> None:
    """Warn if a surface's deaths scatter far more than counts do, as amounts would."""
    # Differences between neighbouring cells cancel any smooth misfit of the basis, and leave noise.
    index: Any = table.index
    actual, expected = np.full((2, *index.levshape), np.nan)
    actual[*index.codes], expected[*index.codes] = table["actual"], table["expected"]
    with np.errstate(divide="ignore", invalid="ignore"):
        noise, variance = actual / expected, np.nansum(actual) / np.nansum(expected) / expected
        for _ in range(2):
            noise, variance = np.diff(noise, axis=0), variance[1:] + variance[:-1]
        if actual.shape[1] > 1:
            noise, variance = np.diff(noise), variance[:, 1:] + variance[:, :-1]
        # The sums give the middle age a weight of 2 where it has 4, which the 1.5 makes up for.
        squares = (noise**2 / (1.5 * variance))[np.isfinite(noise + variance) & (variance > 0)]
    if squares.size and (dispersion := squares.mean()) > _DISPERSION_OF_AMOUNTS:
        text = (
            f"The deaths scatter {dispersion:,.0f} times as much as counts would. If they are "
            "amounts, the ratio holds, but its limits, tests and credibility do not."
        )
        warn(Note("amounts-as-counts", text, 'Compare read_records(...), with weight="amount".'))
