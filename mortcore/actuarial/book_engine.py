"""Lays a book out for the kernels, and values it on the central rates and on paths."""

import math
from collections.abc import Sequence

import numpy as np

from mortcore._arrays import BoolArray, FloatArray, IntArray
from mortcore._checks import MAX_HORIZON
from mortcore._replication import seed_key
from mortcore.actuarial.contracts import Contract
from mortcore.actuarial.grid import Grid, Lookup, on_paths, shared_paths
from mortcore.actuarial.members import Members
from mortcore.actuarial.paths import Paths

MOST_ONE_BY_ONE = 500
"""A book with more distinct members than this is pooled before it is valued on paths."""
_RULES = ("constant", "udd", "woolhouse")
_NONE, _NO_SLOTS = np.zeros((0, 0)), np.zeros((0, 0), np.int64)


class BookEngine:
    """Each basis gives a block of rows, one for every whole age from its youngest life's up."""

    def __init__(
        self, members: Members, grids: Sequence[Grid], contract: Contract, now: float
    ) -> None:
        from mortcore.kernels import books

        self._kernels, self._forces, self._now = books, contract.forces, now % 1
        rule = _RULES.index(contract.fractional)
        self._terms = int(contract.frequency), contract.timing == "due", rule, self._now
        self.paths = shared_paths(*grids)
        self._lookups: list[Lookup] = []
        firsts: list[int] = []
        lengths = []
        # The last place is for the spouses who do not exist.
        least, most = np.full((2, len(grids) + 1), np.nan)
        np.fmin.at(least, members.bases.ravel(), members.ages.ravel())
        np.fmax.at(most, members.bases.ravel(), members.ages.ravel())
        age_to_row, taken = np.zeros(len(grids) + 1), 0
        for place, (grid, youngest, oldest) in enumerate(zip(grids, least, most, strict=False)):
            if np.isnan(youngest):
                continue
            if youngest < grid.first_age or oldest >= grid.top_age + 1:
                _refuse_outside(members, members.bases == place, grid, math.floor(now))
            first = math.floor(youngest - self._now)
            age_to_row[place] = len(firsts) - first
            starts = range(first, math.floor(oldest - self._now) + 2)
            lives = [grid.ages_from(age) for age in starts]
            for life in lives:
                firsts.append(taken)
                lengths.append(len(life))
                taken += len(life)
            years = math.floor(now) + np.concatenate([np.arange(len(life)) for life in lives])
            # A life that reached the first age this year needs no rate from before that.
            wanted = np.maximum(np.concatenate(lives), grid.first_age)
            self._lookups.append(grid.lookup(wanted, years))

        central = np.concatenate([lookup.rates()[:, 0] for lookup in self._lookups])
        first_cells, last_steps = np.array(firsts)[:, None], np.array(lengths)[:, None] - 1
        lowest = max(central[first_cells + last_steps].min(), books.EXTINCT / MAX_HORIZON)
        steps = np.arange(max(lengths) + math.ceil(books.EXTINCT / lowest) + 2)
        self._cells = first_cells + np.minimum(steps, last_steps)
        self._central = self._hazards(central)

        self._amounts, self._places = members.amounts, np.empty(len(members.amounts), np.int64)
        rows = members.ages - self._now + age_to_row.take(members.bases)
        terms = members.deferrals, members.escalations, rows[1], members.shares
        self._merged = books.merge_alike((rows[0], members.amounts, *terms), self._places)

    def _hazards(self, rates: FloatArray) -> FloatArray:
        hazards = np.empty((len(self._cells), self._cells.shape[1] + 1))
        self._kernels.accumulate(rates, self._cells, hazards)
        return hazards

    def _run(
        self,
        hazards: FloatArray,
        members: FloatArray,
        luck: FloatArray = _NONE,
        slots: IntArray = _NO_SLOTS,
        pool: FloatArray = _NONE,
    ) -> tuple[FloatArray, FloatArray]:
        """Each member's value for an amount of 1, and the cash flows."""
        out = np.zeros(len(members)), np.zeros(hazards.shape[1])
        self._kernels.run_book(hazards, members, self._forces, self._terms, *out, luck, slots, pool)
        return out

    def central(self) -> tuple[FloatArray, FloatArray]:
        """Each member's value, and the cash flows up to the last that counts."""
        units, flows = self._run(self._central, self._merged)
        counting = np.flatnonzero(flows > 1e-13 * flows.max())
        return units[self._places] * self._amounts, flows[: counting.max(initial=0) + 1]

    def on_paths(self, paths: Paths, random_deaths: bool) -> FloatArray:
        """The total on each path."""
        members = self._merged
        if random_deaths:
            members = members[self._places]
            members[:, self._kernels.AMOUNT] = self._amounts
        pool = None if random_deaths or len(members) <= MOST_ONE_BY_ONE else self._pool()
        key = seed_key(paths.seed, "lives")

        def total(rates: FloatArray, path: int) -> float:
            luck = _NONE
            if random_deaths:
                luck = np.random.default_rng([key, path]).random((len(members), 2))
            units, _ = self._run(self._hazards(rates), members, luck)
            return float((units * members[:, self._kernels.AMOUNT]).sum())

        def measure(found: list[FloatArray], chunk: range | None) -> FloatArray:
            assert chunk is not None
            by_path = np.empty((len(chunk), sum(map(len, found))))
            across = [np.broadcast_to(part.T, (len(chunk), len(part))) for part in found]
            np.concatenate(across, axis=1, out=by_path)
            if pool is None:
                return np.array(list(map(total, by_path, chunk)))
            layout = self._cells, self._central, self._now
            return self._kernels.pooled_totals(by_path, *layout, *pool)

        return on_paths(paths, self._lookups, measure)[0]

    def _pool(self) -> tuple[IntArray, FloatArray]:
        """Pairs of rows with the years that they count for, and their present values by year."""
        rows, span = self._central.shape
        couples = self._merged[self._merged[:, self._kernels.SHARE] > 0]
        one, other = couples[:, [self._kernels.ROW, self._kernels.SPOUSE_ROW]].astype(np.int64).T
        needed = np.zeros((rows + 1, rows + 1), bool)
        needed[:, rows] = True
        for a, b in np.ndindex(2, 2):
            needed[one + a, other + b] = True
        slots = np.cumsum(needed).reshape(needed.shape) - 1
        pool = np.zeros((np.count_nonzero(needed), span))
        self._run(self._central, self._merged, _NONE, slots, pool)
        counts = np.abs(pool) > 1e-20 * np.abs(pool).sum()
        years = span - counts[:, ::-1].argmax(axis=1)
        used = counts.any(axis=1)
        return np.column_stack([np.argwhere(needed), years])[used], pool[used]


def _refuse_outside(members: Members, its: BoolArray, grid: Grid, year: int) -> None:
    """Name a life that is younger than its basis, or older than anyone on it gets."""
    ends = grid.lookup(np.array([grid.top_age]), np.array([year])).q().item() == 1
    outside = (members.ages < grid.first_age) | (ends & (members.ages >= grid.top_age + 1))
    for whose, ages, wrong in zip(("member", "spouse"), members.ages, its & outside, strict=True):
        members.refuse(
            wrong,
            f"the {whose}'s age is {{:.4g}}, but the basis has ages {grid.first_age} to "
            f"{grid.top_age}. Correct it, or use a basis that covers that age, such as two tables "
            "joined.",
            ages,
        )
