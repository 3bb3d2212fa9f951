"""Finds any age and year in a forecast: fitted or projected, inside a band, or past the last age.

The central forecast and every scenario go through the same look-up, so they cannot disagree.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import MAX_HORIZON, spans
from mortcore._notes import warn
from mortcore.actuarial import closure as closing
from mortcore.actuarial.formula import Step
from mortcore.actuarial.grid import Closing, Grid, Lookup
from mortcore.actuarial.paths import Draws, Paths, empty_paths
from mortcore.errors import MortcoreError, Note
from mortcore.kernels._libmortcore import close

if TYPE_CHECKING:
    from mortcore.projection.forecast import Forecast

# The old ages are judged on this many years, so that the horizon does not move the closure.
_JUDGED_YEARS = 30
_CLOSED_FROM_BANDS = Note(
    "doubtful-closure",
    "The oldest ages are continued from bands that end young. That can overstate life expectancy "
    "by two years at once and by more later, and it widens the range.",
    "Use data with older ages, if there are any.",
)

Simulator = Callable[["ModelCells"], Callable[[range], FloatArray]]
"""Given some cells, it makes the function that gives their rates on a chunk of paths."""


class ClosedForecast:
    """A forecast seen by single age, with each calendar year closed on its own."""

    def __init__(self, forecast: Forecast, how: Closing) -> None:
        data, (closure, close_from) = forecast.data, how
        self.forecast, self.closure = forecast, closure
        self.first_age, self.first_year = int(data.ages[0]), int(data.columns[0])
        closing.check_closure(closure, close_from, self.first_age)
        self.widths = closing.row_widths(data.age_widths, data.open_ended)
        self.end_age = self.first_age + int(self.widths.sum())

        deaths, _, weights = data.cells
        unreliable = []
        if data.ages[-1] >= closing.SPARSE_AGE:
            judged = forecast.extended(_JUDGED_YEARS).rate_array[:, :_JUDGED_YEARS]
            unreliable = closing.unreliable_ages(
                data.ages, (deaths * weights).sum(axis=1), judged
            ).tolist()
        asked = filter(None, (close_from, forecast.projection.close_from))
        self.close_from = min([*unreliable, *asked, self.end_age])
        """The first age that the model does not supply."""
        wide_open = self.close_from == forecast.projection.close_from and self.close_from < 90
        self.follows_bands = wide_open and data.age_widths[-2] > 1
        """Whether the closure stands in for an open group such as 85+, after bands of age."""
        is_open = data.open_ended and self.close_from == self.end_age
        self.open_age = self.end_age - 1 if is_open else max(closing.OPEN_AGE, self.close_from)

    def grid(self, paths: Paths | None = None, simulator: Simulator | None = None) -> Grid:
        """The forecast as a basis; with `paths`, `simulator` gives their rates in its cells."""

        def find(ages: IntArray, years: IntArray, _durations: IntArray) -> Lookup:
            cells = ModelCells(self, ages, years)
            if simulator is None:
                return Lookup(lambda _chunk: cells.central, "m")
            draw = simulator(cells)
            return Lookup(lambda chunk: cells.finish(draw(chunk)) if chunk else cells.central, "m")

        projected, past = self.forecast.years.tolist(), self.forecast.past
        if paths is not None:
            identities = frozenset(driver.identity for driver in self.forecast.projection.drivers)
            draws = Draws(paths.seed, identities, past.title(), self.forecast.data, past.group)
            data = self.forecast.data  # in which the years that were set aside have no weight
            last_used = int(data.columns[data.cells.weights.any(axis=0)][-1])
            paths = paths._replace(draws=(draws,), risk_from=last_used)
        _, exposures, weights = self.forecast.data.cells
        set_aside = self.forecast.data.columns[exposures.any(axis=0) & ~weights.any(axis=0)]
        return Grid(
            self.first_age,
            self.open_age,
            find,
            dated=True,
            years=range(projected[0], projected[-1] + 1),
            first_year=self.first_year,
            paths=paths,
            closed_from=self.close_from,
            infant=self.first_age == 0 and self.widths[0] == 1,
            sex=self.forecast.data.sex,
            shock_years=tuple(set_aside.tolist()),
        )

    def covering(self, years: IntArray) -> Forecast:
        """The forecast, extended if it is too short for these years."""
        origin = int(self.forecast.data.columns[-1])
        if years.min() < self.first_year or years.max() > origin + MAX_HORIZON:
            raise MortcoreError(
                f"This needs the years {spans(years)}, but rates exist only from {self.first_year} "
                f"to {origin + MAX_HORIZON}. Choose another year or cohort."
            )
        return self.forecast.extended(int(years.max()) - origin)


class ModelCells:
    """The model's cells (`rows`, `columns`) that lie behind some ages and years."""

    def __init__(self, table: ClosedForecast, ages: IntArray, years: IntArray) -> None:
        self.forecast = table.covering(years)
        self._method = closing.METHODS.index(table.closure)
        self._inside = inside = ages < table.close_from
        self._window = np.arange(table.first_age, table.close_from)[-closing.WINDOW :]
        self._closed = np.flatnonzero(~inside)[np.argsort(years[~inside], kind="stable")]
        closed_years, self._year_of = np.unique(years[self._closed], return_inverse=True)
        self._beyond = (ages[self._closed] - self._window[-1]).astype(np.int64)
        self._span = max(closing.OPEN_AGE - int(self._window[-1]), 1)

        read = np.append(ages[inside], np.repeat(self._window, len(closed_years)))
        read_years = np.append(years[inside], np.tile(closed_years, len(self._window)))
        rows, offsets = closing.single_ages(table.widths)
        self.rows, self._offsets = rows[read - table.first_age], offsets[read - table.first_age]
        self._widths = table.widths[self.rows]
        self.columns = read_years - table.first_year
        """Counted from the data's first year."""

        self.cell_rates = self.forecast.joined_rates[self.rows, self.columns]
        if (missing := ~np.isfinite(self.cell_rates)).any():
            raise MortcoreError(
                f"The fit has no rate at ages {spans(read[missing])} in "
                f"{spans(read_years[missing])}. Choose other ages or years, or fit more data."
            )
        self.central = self.finish(self.cell_rates[:, None])
        """The central forecast's rates, as a single path."""
        at_top = ages == table.open_age
        if at_top.any() or not inside.all():
            lowest = float(self.central[at_top].min(initial=np.inf))
            closing.warn_if_doubtful(table.closure, table.close_from, lowest, table.open_age)
        if table.follows_bands and table.closure != "truncate" and not inside.all():
            warn(_CLOSED_FROM_BANDS)

    def finish(self, cell_rates: FloatArray) -> FloatArray:
        """Rates at the wanted ages and years, from those of the cells; paths are across."""
        if (self._widths > 1).any():
            cell_rates = closing.split_band(
                cell_rates, self._widths[:, None], self._offsets[:, None]
            )
        direct = np.count_nonzero(self._inside)
        if direct == len(self._inside):
            return cell_rates
        if isinstance(cell_rates, Step):
            return self._recorded(cell_rates, direct)
        paths = cell_rates.shape[1]
        known = np.ascontiguousarray(cell_rates[direct:]).reshape(len(self._window), -1, paths)
        rates = empty_paths(len(self._inside), paths)
        rates[self._inside] = cell_rates[:direct]
        close(self._method, self._span, known, self._year_of, self._beyond, self._closed, rates)
        return rates

    def _recorded(self, cell_rates: Any, direct: int) -> Any:
        """Steps that close each year as far as any needs, and then pick out the wanted cells."""
        recorder, known = cell_rates.recorder, cell_rates[direct:]
        years = len(known) // len(self._window)
        settings = recorder.arrays.integers([self._method, len(self._window), self._span])
        closed = recorder.step("close", self._beyond.max() * years, known.number, c=settings)
        places = np.cumsum(self._inside) - 1
        places[self._closed] = direct + (self._beyond - 1) * years + self._year_of
        return np.concatenate([cell_rates[:direct], closed] if direct else [closed])[places]
