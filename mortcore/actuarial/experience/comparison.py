"""Actual against expected deaths, and the basis scaled to them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import MAX_AGE, probability, spans, whole_number
from mortcore._notes import warn
from mortcore.actuarial.adjustments import multiplied
from mortcore.actuarial.basis import Basis, checked_basis
from mortcore.actuarial.experience.fit_tests import fit_tests
from mortcore.actuarial.grid import ULTIMATE, Closing, Grid
from mortcore.actuarial.terms import number
from mortcore.data.grid import whole_labels
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    import pandas as pd

FULL_CREDIBILITY = 1082
"""The deaths that put the ratio within 5% of the truth nine times in ten: (1.645 / 0.05)²."""

_FACTORS = 1e-6, 20.0  # those that `Basis.scaled` takes


@explained("actual_vs_expected(data, basis, bands=5)")
def actual_vs_expected(
    data: Surface,
    basis: Basis[Any],
    *,
    bands: int | Sequence[int] = 5,
    level: float = 0.95,
    duration: int | None = None,
) -> Experience:
    """Compare the deaths in `data` with those that `basis` expects of its central exposures.

    `bands` is the width of the age bands, or the ages at which they start. The ratios have exact
    Poisson limits at this `level`. The rates are ultimate unless a `duration` is given.
    """
    if not isinstance(data, Surface):
        raise MortcoreError(
            f"The data are a {type(data).__name__}. Give a Surface first, from read_table or "
            "Surface(deaths, exposures), and then the basis."
        )
    if data.by != "year":
        text = "The data were rearranged with year = cohort + age, which is an approximation."
        warn(Note("rearranged", text))
        data = data.rearrange("year")
    grid = checked_basis("The basis", basis).grid(Closing())
    since = ULTIMATE if duration is None else whole_number("duration", duration, 0, MAX_AGE)
    starts = _band_starts(data, bands)
    return Experience(data, basis, _Cells(data, grid, since), starts, probability("level", level))


class _Cells:
    """The cells that have data, and the basis's q at every single age within each."""

    def __init__(self, data: Surface, grid: Grid, duration: int) -> None:
        deaths, exposures, weights = data.cells
        rows, columns = np.nonzero(weights)
        if not rows.size:
            raise MortcoreError("No cell of the data has any exposure. Check what was selected.")
        if (youngest := data.ages[rows[0]]) < grid.first_age and duration >= grid.select_period:
            raise MortcoreError(
                f"The data start at age {youngest}, and the basis at {grid.first_age}. Compare "
                f"data.select(ages=({grid.first_age}, None)), or join a table for younger ages."
            )
        widths = data.age_widths.copy()
        if data.open_ended:
            widths[-1] = max(grid.top_age - data.ages[-1] + 1, 1)
        within = np.arange(widths.max()) < widths[rows, None]
        cells, steps = np.nonzero(within)
        ages, years = data.ages[rows], data.columns[columns]
        found = grid.lookup(ages[cells] + steps, years[cells], np.full_like(cells, duration))
        q = np.zeros(within.shape)
        q[within] = found.q()[:, 0]

        used = q[:, 0] < 1
        if not used.all():
            if not used.any():
                raise MortcoreError("The basis has q = 1 at all these ages. Choose younger ones.")
            lost = deaths[rows, columns][~used].sum()
            text = (
                f"Ages {spans(ages[~used])} are left out, with {lost:,.0f} deaths: "
                "the basis has q = 1 there, and so no rate to compare."
            )
            warn(Note("beyond-the-table", text))
        self.ages, self.years, self._q, self._within = (
            ages[used],
            years[used],
            q[used],
            within[used],
        )
        self.actual = (weights * deaths)[rows, columns][used]
        self.exposures = (weights * exposures)[rows, columns][used]

    def expected(self, factor: float = 1.0) -> FloatArray:
        """With q times `factor`. A band's rate is that of the basis's own life table over it."""
        q = np.minimum(multiplied(self._q, factor), 1 - 1e-15)
        forces = -np.log1p(-q)
        alive = np.exp(forces - forces.cumsum(axis=1)) * self._within
        lived = np.divide(q, forces, out=np.ones(q.shape), where=q > 0)
        return self.exposures * (alive * q).sum(axis=1) / (alive * lived).sum(axis=1)


class Experience:
    """A portfolio's deaths against a basis. Made by `actual_vs_expected`.

    Its tables have the exposure, the actual and expected deaths, their ratio with its lower and
    upper limits, and z, the deviation in standard deviations.
    """

    def __init__(
        self, data: Surface, basis: Basis[Any], cells: _Cells, starts: IntArray, level: float
    ) -> None:
        self._basis, self._cells, self._expected = basis, cells, cells.expected()
        self._bands = starts[np.searchsorted(starts, cells.ages, "right") - 1]
        self._title = f"{data.describe()} against {re.sub('[<>]', '', repr(basis))}"
        self.level = level
        """That of the limits."""
        self.actual = float(cells.actual.sum())
        """All the deaths."""
        self.expected = float(self._expected.sum())
        """All that the basis expects."""
        if not self.expected:
            raise MortcoreError("The basis expects no deaths at these ages. Check its rates.")
        self.ratio = self.actual / self.expected
        """Actual over expected deaths."""

    def interval(self, level: float | None = None) -> tuple[float, float]:
        """The exact Poisson limits of `ratio`."""
        level = self.level if level is None else probability("level", level)
        lower, upper = _poisson_limits(np.array(self.actual), level)
        return float(lower) / self.expected, float(upper) / self.expected

    @property
    def by_age(self) -> pd.DataFrame:
        """A row for each band, labelled by its first age."""
        return self._table(age=self._bands)

    @property
    def by_year(self) -> pd.DataFrame:
        """A row for each calendar year."""
        return self._table(year=self._cells.years)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each band in each year."""
        return self._table(age=self._bands, year=self._cells.years)

    def _table(self, **labels: IntArray) -> pd.DataFrame:
        import pandas as pd

        cells = self._cells
        figures = {"exposure": cells.exposures, "actual": cells.actual, "expected": self._expected}
        table = pd.DataFrame(labels | figures).groupby([*labels]).sum()
        actual, expected = table["actual"], table["expected"]
        lower, upper = _poisson_limits(actual.to_numpy(), self.level)
        return table.assign(
            ratio=actual / expected,
            lower=lower / expected,
            upper=upper / expected,
            z=(actual - expected) / np.sqrt(expected),
        )

    def tests(self, parameters: float = 0) -> pd.DataFrame:
        """The usual tests of a graduation, on the deaths at each age over all years.

        `parameters` is how many were fitted to these same deaths: 0 for a published table.
        """
        actual, expected = self._table(age=self._cells.ages)[["actual", "expected"]].to_numpy().T
        return fit_tests(actual, expected, number("parameters", parameters, 0, len(actual) - 1))

    @property
    def credibility(self) -> float:
        """The weight that the experience earns: √(deaths / 1,082), up to 1."""
        return min(math.sqrt(self.actual / FULL_CREDIBILITY), 1.0)

    def factor(self, credibility: float | None = None) -> float:
        """The multiple of q that expects Z × actual + (1 − Z) × expected, for a credibility Z."""
        from scipy.optimize import brentq

        weight = (
            self.credibility if credibility is None else number("credibility", credibility, 0, 1)
        )
        target = weight * self.actual + (1 - weight) * self.expected

        def excess(factor: float) -> float:
            return float(self._cells.expected(factor).sum()) - target

        if not excess(_FACTORS[0]) < 0 < excess(_FACTORS[1]):
            raise MortcoreError(
                f"The deaths are {self.ratio:.3g} times those expected, too far off to scale the "
                "basis to them. Check the units of the exposures, or give less credibility."
            )
        return float(brentq(excess, *_FACTORS, xtol=1e-14)) if weight else 1.0

    def scaled(self, credibility: float | None = None) -> Basis[Any]:
        """The basis with every q times `factor(credibility)`."""
        return self._basis.scaled(self.factor(credibility))

    def plot(self) -> Any:
        """Draw the ratios by age and by year with their limits, and return the figure."""
        from mortcore.report import plots

        return plots.plot_experience(self, self._title)

    def __repr__(self) -> str:
        lower, upper = self.interval()
        return (
            f"<Experience of {self._title}: {self.actual:,.0f} deaths, {self.ratio:.1%} of those "
            f"expected ({self.level * 100:g}% limits {lower:.1%} to {upper:.1%})>"
        )


def _band_starts(data: Surface, bands: int | Sequence[int]) -> IntArray:
    """The data's first age in each band. Ages below the first of a list make a band too."""
    if np.ndim(bands) == 0:
        band = data.ages // whole_number("bands", bands)
    else:
        band = np.searchsorted(np.sort(whole_labels(bands, "bands")), data.ages, "right")
    return data.ages[np.unique(band, return_index=True)[1]]


def _poisson_limits(deaths: FloatArray, level: float) -> tuple[FloatArray, FloatArray]:
    """Garwood's limits for the mean."""
    from scipy.special import gammaincinv

    tail = (1 - level) / 2
    return np.where(deaths > 0, gammaincinv(deaths, tail), 0), gammaincinv(deaths + 1, 1 - tail)
