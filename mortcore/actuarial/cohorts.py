"""The cells of their bases that some lives will pass through, laid out for the engine."""

import math
from collections.abc import Sequence

import numpy as np

from mortcore._arrays import FloatArray
from mortcore.actuarial.benefits import SLACK, any_of
from mortcore.actuarial.contracts import Lives
from mortcore.actuarial.grid import ULTIMATE, Grid, Lookup, stacked
from mortcore.actuarial.terms import OLDEST_LIFE

_AGES = OLDEST_LIFE + 3  # from -1, for a baby born this year, to the age after the oldest


class Cohorts:
    """A row of cells for each basis, age at selection, and whole age as the valuation year begins.

    A life that is between two whole ages uses both their rows, which follow one another. Only
    the cells that lives can reach in `years` are looked up, since a basis may have no others.
    """

    def __init__(
        self, grids: Sequence[Grid], lives: Sequence[Lives], now: float, years: float
    ) -> None:
        # Mark which cohorts are used in a table of all that there could be, and number those.
        selections = _AGES if any(any_of(each.duration < math.inf) for each in lives) else 1
        shape = len(grids), selections, _AGES
        youngest, oldest = np.full(len(grids), np.inf), np.zeros(len(grids))
        used, places = np.zeros(math.prod(shape), bool), []
        for each in lives:
            basis = np.broadcast_to(each.basis, each.age.shape)
            np.minimum.at(youngest, basis, each.age)
            if years < math.inf:
                np.maximum.at(oldest, basis, each.age)
            past = each.age + (1 - now % 1)
            key = past.astype(np.intp)
            past -= key
            key += (basis * np.int32(selections) + _selection(each, grids)) * _AGES
            used[key] = used[key + (past > 0)] = True
            places.append((key, past))
        row_of = np.cumsum(used, dtype=np.int32) - 1
        self.rows = [np.add(past, row_of.take(key), out=past) for key, past in places]
        """For each of `lives`, the row and the fraction of the way to the next."""

        # Follow each row through the years. A cell that no life reaches is replaced by one nearby.
        bases, selected, starts = np.array(np.unravel_index(np.flatnonzero(used), shape))[..., None]
        starts, tops = starts - 1, np.array([grid.top_age for grid in grids])[bases]
        last = np.clip(tops - starts, 0, max(np.ceil(now % 1 + years - SLACK) - 1, 0)).astype(int)
        self.last_years = last[:, 0]
        """The year from which each row keeps its rate."""
        steps = np.minimum(np.arange(last.max() + 1), last)
        reached = np.maximum(np.ceil(oldest + years - SLACK) - 1, np.floor(oldest))
        ages = np.clip(starts + steps, np.floor(youngest[bases]), reached[bases]).astype(np.int64)
        periods = np.array([grid.select_period for grid in grids])[bases]
        durations = np.clip(np.where(selected, ages - selected + 1, ULTIMATE), 0, periods)
        wanted = np.array(np.broadcast_arrays(bases, ages, steps, durations)).reshape(4, -1)
        keys = np.ravel_multi_index(tuple(wanted), wanted.max(axis=1) + 1)
        _, first, cells = np.unique(keys, return_index=True, return_inverse=True)
        self.cells = cells.reshape(steps.shape)
        """(rows, years): the position of each year's cell among those of `lookups`."""
        self._grids, self._wanted, self._year = grids, wanted[:, first], math.floor(now)

    def look_up(self) -> tuple[list[Lookup], FloatArray]:
        """The cells of each basis that is used, and all their central rates as one column."""
        lookups = []
        for basis, grid in enumerate(self._grids):
            _, ages, steps, durations = self._wanted[:, self._wanted[0] == basis]
            if len(ages):
                lookups.append(grid.lookup(ages, self._year + steps, durations))
        return lookups, stacked([lookup.rates() for lookup in lookups])


def _selection(lives: Lives, grids: Sequence[Grid]) -> FloatArray | int:
    """1 more than the whole age at selection, or 0 for a life that is past its select period."""
    if not any_of(lives.duration < math.inf):
        return 0
    select = lives.duration < np.take([grid.select_period for grid in grids], lives.basis)
    return np.where(select, np.floor(lives.age - lives.duration + SLACK) + 1, 0).astype(np.int32)


def oldest_age(grid: Grid, now: float) -> float:
    """The age that nobody on a basis reaches, which is infinite unless its last q is 1."""
    closed = grid.lookup(np.array([grid.top_age]), np.array([math.floor(now)])).q().item() == 1
    return grid.top_age + 1 if closed else math.inf
