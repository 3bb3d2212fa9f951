"""Finds the best kinks.

As in the kernels, a cohort is its position in `data.cohorts`, and the gain of a set of kinks is its
log-likelihood less that of plain CBD.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray
from mortcore._replication import thread_map
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Remedy
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.kernels._kinks import (
    BranchAndBound,
    FitCache,
    GeneticSearch,
    Leaderboard,
    Scorer,
    SearchSpace,
    Splits,
    Years,
    additions,
)
from mortcore.models.kinked.progress import Progress, thread_count
from mortcore.models.kinked.settings import KinkSettings

Positions = NDArray[np.intc]

_KEPT = 10  # The best set and its runners-up.
_ISLANDS, _SETS_PER_ISLAND, _PATIENCE_PER_KINK = 4, 12, 150
_TABLE_ROWS_PER_TASK = 16
_SECONDS_ALONE = 0.05  # Threads would slow down a shorter search.

# Effort is counted in the kernels' work, not in seconds, so that every run gives the same answer.
_SLICE = 2_000_000
_QUICK_PROOF, _QUICK_GENETIC = 6_000_000, 4_000_000
_GROWTH_PER_KINK = 5
_PASSES_PER_FIT = 4
_MOST_EXACT_WORK = 4e12

_USE_GENETIC = Remedy(
    'Use search="genetic", or change cohorts= or min_gap=.',
    "Use kink:search=genetic, or change the model's cohorts or min_gap.",
)


class SearchResult(NamedTuple):
    """The chosen set and then its runners-up, with their gains over plain CBD."""

    sets: Positions
    gains: FloatArray
    proved: bool


NO_KINKS = SearchResult(np.zeros((1, 0), dtype=np.intc), np.zeros(1), proved=True)


def years_of(data: Surface, family: FamilyName) -> Years:
    """The data as the kernels hold them."""
    return Years(FAMILIES[family].code, *data.cells, data.diagonal_shifts())


@lru_cache
def _seeds(seed: int, kinks: int) -> list[int]:
    """A seed for each island of a genetic search."""
    return np.random.SeedSequence([seed, kinks]).generate_state(_ISLANDS, np.uint64).tolist()


class Search:
    """A model's searches on one surface."""

    def __init__(
        self, model: KinkSettings[Any], data: Surface, cache: FitCache | None = None
    ) -> None:
        self._model, self._data = model, data
        self._candidates = (model.candidates(data) - data.cohorts[0]).astype(np.intc)
        self.years = years_of(data, model.family)
        self._scorer = Scorer(self.years, model.joined, cache)
        self._idle_scorers = [self._scorer]  # A scorer serves one thread at a time.

    def _new_scorer(self, joined: bool) -> Scorer:
        return Scorer(years_of(self._data, self._model.family), joined)

    def _on_threads(
        self, label: str, job: Callable[[Scorer, int], Iterator[float]], tasks: Sequence[int]
    ) -> None:
        """Do `job` for every task.

        A job works in short slices, and after each yields the share of the whole search that the
        slice completed. Ctrl-C or an error stops every thread after its current slice.
        """
        stop = threading.Event()

        def work(task: int) -> None:
            try:
                scorer = self._idle_scorers.pop()
            except IndexError:
                scorer = self._new_scorer(self._model.joined)
            for share in job(scorer, task):
                progress.add(share)
                if stop.is_set():
                    break
            self._idle_scorers.append(scorer)

        threads = thread_count(self._model.threads)
        with closing(Progress(label)) as progress:
            thread_map(work, tasks, threads, delay=_SECONDS_ALONE, stop=stop)

    def _space(self, count: int) -> SearchSpace:
        return SearchSpace(self._candidates, count, self._model.min_gap, len(self._data.cohorts))

    def find(self, count: int) -> SearchResult:
        """The best `count` kinks, by the model's method."""
        space = self._space(count)
        if space.size == 0:
            raise MortcoreError(
                f"There is no room for {count} kinks at least {self._model.min_gap} apart among "
                f"the {len(self._candidates)} candidate cohorts. Ask for fewer kinks, or widen "
                "the data or the model's setting cohorts."
            )
        if self._model.search == "genetic":
            return self._genetic(space)
        if self._model.search == "sequential":
            found = list(self._sequence(count))
            if len(found) < count:
                raise MortcoreError(
                    f"The first {len(found)} kinks leave no room for another at least "
                    f"{self._model.min_gap} away. Ask for fewer.",
                    _USE_GENETIC,
                )
            return found[-1]
        self._refuse_if_too_large(space)
        return self._exact(space)

    def find_each(self, most: int) -> Iterator[SearchResult]:
        """The best one kink, two kinks and so on up to `most`, while there is room for them."""
        if self._model.search == "sequential":
            return self._sequence(most)
        spaces = [space for space in map(self._space, range(1, most + 1)) if space.size]
        if self._model.search == "genetic":
            return map(self._genetic, spaces)
        if self._model.search is None:
            return self._quick(spaces)
        for space in spaces:
            self._refuse_if_too_large(space)
        return map(self._exact, spaces)

    def profile(self, kinks: Positions, moved: int) -> tuple[Positions, FloatArray]:
        """Where one kink may go while the others stay, and what each move gains."""
        places, sets = self._additions(kinks, moved)
        return places, self._scorer.gains(sets) - self._scorer.gains(kinks[None])

    def _additions(self, kinks: Positions, without: int = -1) -> tuple[Positions, Positions]:
        """The candidates that may join `kinks` less the one at `without`, and the new sets."""
        return additions(self._candidates, kinks, self._model.min_gap, without)

    def _hill_climb(self, board: Leaderboard) -> None:
        """Move single kinks of the best set for as long as that improves it."""
        count = board.sets.shape[1]
        moved = settled = 0
        while settled < count:
            best = board.sets[0]
            board.consider(self._scorer, self._additions(best, moved % count)[1])
            settled = settled + 1 if (board.sets[0] == best).all() else 0
            moved += 1

    def _sequence(self, most: int) -> Iterator[SearchResult]:
        """The paper's way: keep the kinks so far, and add the one that best splits the lines."""
        splitter, kinks = self._new_scorer(joined=False), np.zeros(0, dtype=np.intc)
        for count in range(1, most + 1):
            board = Leaderboard(_KEPT, count)
            board.consider(splitter, self._additions(kinks)[1])
            if not len(board.sets):
                return
            kinks, gains = board.sets[0], self._scorer.gains(board.sets)
            order = np.append(0, 1 + np.argsort(-gains[1:], kind="stable"))
            yield SearchResult(board.sets[order], gains[order], proved=False)

    def _worst_work(self, sets: float) -> float:
        """The work of fitting so many sets with no help from the bounds."""
        return sets * self._data.cells.weights.size * _PASSES_PER_FIT

    def _setup_work(self, space: SearchSpace) -> float:
        """A bound on an exact search's work before it can prune: fitting one kink, or `_table`."""
        if space.count == 1:
            return self._worst_work(space.size)
        n_ages, stops = len(self._data.ages), len(space.stops)
        return self._worst_work(min(n_ages, stops) ** 2 / 6) + stops**2 * self._scorer.n_blocks / 8

    def _refuse_if_too_large(self, space: SearchSpace) -> None:
        work = self._worst_work(space.size) if self._model.joined else self._setup_work(space)
        if work > _MOST_EXACT_WORK:
            raise MortcoreError(
                f"An exact search of the {space.size:.2g} sets of {space.count} kinks among "
                f"{len(self._candidates)} cohorts is too large to finish.",
                _USE_GENETIC,
            )

    @cached_property
    def _table(self) -> FloatArray:
        """What one line gains between each two stops: exact for split lines, a bound for joined.

        The stops are the places where a segment can end: the candidates, and both ends of the data.
        """
        stops, blocks = self._space(1).stops, self._scorer.n_blocks
        table, exact = np.zeros((len(stops), len(stops))), not self._model.joined
        firsts = range(0, len(stops), _TABLE_ROWS_PER_TASK)

        def fill(scorer: Scorer, first: int) -> Iterator[float]:
            for block in range(blocks):
                scorer.add_segments(block, stops, first, first + firsts.step, exact, table)
                yield 1 / (blocks * len(firsts))

        self._on_threads("Fitting every segment", fill, firsts)
        return table

    def _exact(self, space: SearchSpace, allowance: int | None = None) -> SearchResult:
        """Search every set, or give up the proof when the `allowance` of work is spent."""
        board, complete = Leaderboard(_KEPT, space.count), True
        if space.count == 1:
            board.consider(self._scorer, self._candidates[:, None])
        else:
            splits = Splits(space, self._table, _KEPT)
            board.consider(self._scorer, splits.sets)
            if self._model.joined:
                self._hill_climb(board)  # The better the sets already found, the more is pruned.
                complete = self._branch_and_bound(space, splits, board, allowance)
        converged = all(scorer.years.converged for scorer in self._idle_scorers)
        return SearchResult(board.sets, board.gains, complete and converged)

    def _branch_and_bound(
        self, space: SearchSpace, splits: Splits, board: Leaderboard, allowance: int | None
    ) -> bool:
        """Add the best sets to `board`. Returns whether all were covered within the allowance."""
        firsts, lock = range(1, len(space.stops) - 1), threading.Lock()
        if allowance is not None:  # One thread is used, so that it always stops at the same set.
            walk = BranchAndBound(self._scorer, splits, board)
            limit = self._scorer.years.work + allowance
            for first in firsts:
                walk.begin(first)
                if not walk.advance(limit):
                    return False
            return True

        def explore(scorer: Scorer, first: int) -> Iterator[float]:
            walk = BranchAndBound(scorer, splits, Leaderboard(_KEPT, space.count))
            with lock:
                walk.board.merge(board.sets, board.gains)
            walk.begin(first)
            done, reported = False, 0.0
            while not done:
                done = walk.advance(scorer.years.work + _SLICE)
                with lock:
                    board.merge(walk.board.sets, walk.board.gains)
                    walk.board.merge(board.sets, board.gains)
                yield (walk.covered - reported) / space.size
                reported = walk.covered

        self._on_threads(
            f"Searching {space.size:,.0f} sets of {space.count} kinks", explore, firsts
        )
        return True

    def _genetic(self, space: SearchSpace) -> SearchResult:
        """Run several genetic searches, since one alone may settle on a lesser peak."""
        board, lock = Leaderboard(_KEPT, space.count), threading.Lock()

        def evolve(scorer: Scorer, seed: int) -> Iterator[float]:
            genetic = GeneticSearch(scorer, space, _SETS_PER_ISLAND, seed)
            while not genetic.advance(scorer.years.work + _SLICE, _PATIENCE_PER_KINK * space.count):
                yield 0
            with lock:
                board.merge(genetic.board.sets, genetic.board.gains)
            yield 1 / _ISLANDS

        self._on_threads(
            f"Evolving sets of {space.count} kinks", evolve, _seeds(self._model.seed, space.count)
        )
        self._hill_climb(board)
        return SearchResult(board.sets, board.gains, proved=False)

    def _quick(self, spaces: list[SearchSpace]) -> Iterator[SearchResult]:
        """Prove each number of kinks while that is cheap, and then use a brief genetic search."""
        fewer, cheap = NO_KINKS, True
        for space in spaces:
            found, before = None, self._scorer.years.work
            if cheap and self._setup_work(space) <= _QUICK_PROOF:
                found = self._exact(space, _QUICK_PROOF)
            if found is None or not found.proved:
                found, cheap = self._brief_genetic(space, fewer, found), False
            elif space.count > 2:  # The work for one or two kinks is mostly that of setting up.
                cheap = (self._scorer.years.work - before) * _GROWTH_PER_KINK <= _QUICK_PROOF
            yield (fewer := found)

    def _brief_genetic(
        self, space: SearchSpace, fewer: SearchResult, unproved: SearchResult | None
    ) -> SearchResult:
        """One genetic search, from the best set of one kink fewer and any unfinished proof."""
        genetic = GeneticSearch(
            self._scorer, space, _KEPT, _seeds(self._model.seed, space.count)[0]
        )
        if unproved is not None:
            genetic.board.merge(unproved.sets, unproved.gains)
        grown = self._additions(fewer.sets[0])[1]
        stride = 1 + int(self._worst_work(len(grown)) / _QUICK_GENETIC)
        genetic.board.consider(self._scorer, grown[stride // 2 :: stride].copy())
        genetic.advance(self._scorer.years.work + _QUICK_GENETIC, _PATIENCE_PER_KINK * space.count)
        return SearchResult(genetic.board.sets, genetic.board.gains, proved=False)
