"""Finds the best kinks. Here a cohort is its position in `data.cohorts`, as in the kernels."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError
from mortcore.estimation.families import FAMILIES, FamilyName
from mortcore.kernels._kinks import (
    Board,
    BranchAndBound,
    KinkBreeder,
    Memory,
    Scorer,
    Space,
    Splits,
    Years,
)
from mortcore.models.kinked.crew import Crew, thread_count
from mortcore.models.kinked.settings import KinkSettings

Positions = NDArray[np.intc]

_KEPT = 10
_ISLANDS, _POPULATION, _PATIENCE_PER_KINK = 4, 12, 150
_TABLE_ROWS_PER_TASK = 16

# Effort is counted in the kernels' work, not in seconds, so that every run gives the same answer.
_SLICE = 2_000_000
_QUICK_PROOF, _QUICK_BREEDING = 6_000_000, 4_000_000
_GROWTH_PER_KINK = 5
_PASSES_PER_FIT = 4
_MOST_EXACT_WORK = 4e12


class Found(NamedTuple):
    """The chosen set and then its runners-up, with their gains over plain CBD."""

    sets: Positions
    gains: FloatArray
    proved: bool


NO_KINKS = Found(np.zeros((1, 0), dtype=np.intc), np.zeros(1), proved=True)


def years_of(data: Surface, family: FamilyName) -> Years:
    """The data as the kernels hold them."""
    return Years(FAMILIES[family].code, *data.cells, data.diagonal_shifts())


class Search:
    """A model's searches on one surface."""

    def __init__(
        self, model: KinkSettings[Any], data: Surface, memory: Memory | None = None
    ) -> None:
        self._model, self._data = model, data
        self._candidates = (model.candidates(data) - data.cohorts[0]).astype(np.intc)
        self._scorer = Scorer(years_of(data, model.family), model.joined, memory)
        helper = partial(self._new_scorer, model.joined)
        self._crew = Crew(self._scorer, helper, thread_count(model.threads))

    def _new_scorer(self, joined: bool) -> Scorer:
        return Scorer(years_of(self._data, self._model.family), joined)

    def _space(self, count: int) -> Space:
        return Space(self._candidates, count, self._model.min_gap, len(self._data.cohorts))

    def find(self, count: int) -> Found:
        """The best `count` kinks, by the model's method."""
        space = self._space(count)
        if space.size == 0:
            raise MortcoreError(
                f"There is no room for {count} kinks at least {self._model.min_gap} apart among "
                f"the {len(self._candidates)} candidate cohorts. Ask for fewer kinks, or widen "
                "cohorts= or the data."
            )
        if self._model.search == "genetic":
            return self._genetic(space)
        if self._model.search == "sequential":
            found = list(self._sequence(count))
            if len(found) < count:
                raise MortcoreError(
                    f"The first {len(found)} kinks leave no room for another at least "
                    f'{self._model.min_gap} away. Ask for fewer, or use search="genetic".'
                )
            return found[-1]
        self._refuse_if_endless(space)
        return self._exact(space)

    def find_each(self, most: int) -> Iterator[Found]:
        """The best one kink, two kinks and so on up to `most`, while there is room for them."""
        if self._model.search == "sequential":
            return self._sequence(most)
        spaces = [space for space in map(self._space, range(1, most + 1)) if space.size]
        if self._model.search == "genetic":
            return map(self._genetic, spaces)
        if self._model.search is None:
            return self._quick(spaces)
        for space in spaces:
            self._refuse_if_endless(space)
        return map(self._exact, spaces)

    def profile(self, kinks: Positions, moved: int) -> tuple[Positions, FloatArray]:
        """Where one kink may go while the others stay, and what each move gains."""
        places, sets = self._additions(np.delete(kinks, moved))
        return places, self._scorer.gains(sets) - self._scorer.gains(kinks[None])

    def _additions(self, kinks: Positions) -> tuple[Positions, Positions]:
        """The candidates that may join `kinks`, and the sets that they make."""
        distances = np.abs(self._candidates[:, None] - kinks)
        places = self._candidates[(distances >= self._model.min_gap).all(axis=1)]
        sets = np.empty((len(places), len(kinks) + 1), dtype=np.intc)
        sets[:, 0], sets[:, 1:] = places, kinks
        sets.sort(axis=1)
        return places, sets

    def _climb(self, board: Board) -> None:
        """Move single kinks of the best set for as long as that improves it."""
        count = board.sets.shape[1]
        moved = settled = 0
        while settled < count:
            best = board.sets[0]
            board.consider(self._scorer, self._additions(np.delete(best, moved % count))[1])
            settled = settled + 1 if (board.sets[0] == best).all() else 0
            moved += 1

    def _sequence(self, most: int) -> Iterator[Found]:
        """The paper's way: keep the kinks so far, and add the one that best splits the lines."""
        splitter, kinks = self._new_scorer(joined=False), np.zeros(0, dtype=np.intc)
        for count in range(1, most + 1):
            board = Board(_KEPT, count)
            board.consider(splitter, self._additions(kinks)[1])
            if not len(board.sets):
                return
            kinks, gains = board.sets[0], self._scorer.gains(board.sets)
            order = np.append(0, 1 + np.argsort(-gains[1:], kind="stable"))
            yield Found(board.sets[order], gains[order], proved=False)

    def _worst_work(self, sets: float) -> float:
        """The work of fitting so many sets with no help from the bounds."""
        return sets * self._data.cells.weights.size * _PASSES_PER_FIT

    def _setup_work(self, space: Space) -> float:
        """At most what an exact search does before it can prune: one kink, or the table."""
        if space.count == 1:
            return self._worst_work(space.size)
        n_ages, stops = len(self._data.ages), len(space.stops)
        return self._worst_work(min(n_ages, stops) ** 2 / 6) + stops**2 * self._scorer.n_blocks / 8

    def _refuse_if_endless(self, space: Space) -> None:
        work = self._worst_work(space.size) if self._model.joined else self._setup_work(space)
        if work > _MOST_EXACT_WORK:
            raise MortcoreError(
                f"An exact search of the {space.size:.2g} sets of {space.count} kinks among "
                f"{len(self._candidates)} cohorts is too large to finish. Use "
                'search="genetic", or narrow it with cohorts= or min_gap=.'
            )

    @cached_property
    def _table(self) -> FloatArray:
        """What one line gains between each two stops: exact if split, a bound if joined."""
        stops, blocks = self._space(1).stops, self._scorer.n_blocks
        table, exact = np.zeros((len(stops), len(stops))), not self._model.joined
        firsts = range(0, len(stops), _TABLE_ROWS_PER_TASK)

        def fill(scorer: Scorer, first: int) -> Iterator[float]:
            for block in range(blocks):
                scorer.add_segments(block, stops, first, first + firsts.step, exact, table)
                yield 1 / (blocks * len(firsts))

        self._crew.run("Fitting every segment", fill, firsts)
        return table

    def _exact(self, space: Space, allowance: int | None = None) -> Found:
        """Search every set, or give up the proof when the `allowance` of work is spent."""
        board, complete = Board(_KEPT, space.count), True
        if space.count == 1:
            board.consider(self._scorer, self._candidates[:, None])
        else:
            splits = Splits(space, self._table, _KEPT)
            board.consider(self._scorer, splits.sets)
            if self._model.joined:
                self._climb(board)  # good sets found early prune the most
                complete = self._branch_and_bound(space, splits, board, allowance)
        converged = all(scorer.years.converged for scorer in self._crew.scorers)
        return Found(board.sets, board.gains, complete and converged)

    def _branch_and_bound(
        self, space: Space, splits: Splits, board: Board, allowance: int | None
    ) -> bool:
        firsts, lock = range(1, len(space.stops) - 1), threading.Lock()
        if allowance is not None:  # on one thread, so that it always stops at the same set
            walk = BranchAndBound(self._scorer, splits, board)
            limit = self._scorer.years.work + allowance
            for first in firsts:
                walk.begin(first)
                if not walk.advance(limit):
                    return False
            return True

        def explore(scorer: Scorer, first: int) -> Iterator[float]:
            walk = BranchAndBound(scorer, splits, Board(_KEPT, space.count))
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

        self._crew.run(f"Searching {space.size:,.0f} sets of {space.count} kinks", explore, firsts)
        return True

    def _seeds(self, space: Space) -> list[int]:
        sequence = np.random.SeedSequence([self._model.seed, space.count])
        return sequence.generate_state(_ISLANDS, np.uint64).tolist()

    def _genetic(self, space: Space) -> Found:
        """Breed separate populations, since one alone may settle on a lesser peak."""
        board, lock = Board(_KEPT, space.count), threading.Lock()

        def breed(scorer: Scorer, seed: int) -> Iterator[float]:
            breeder = KinkBreeder(scorer, space, _POPULATION, seed)
            while not breeder.advance(scorer.years.work + _SLICE, _PATIENCE_PER_KINK * space.count):
                yield 0
            with lock:
                board.merge(breeder.board.sets, breeder.board.gains)
            yield 1 / _ISLANDS

        self._crew.run(f"Breeding sets of {space.count} kinks", breed, self._seeds(space))
        self._climb(board)
        return Found(board.sets, board.gains, proved=False)

    def _quick(self, spaces: list[Space]) -> Iterator[Found]:
        """Prove each number of kinks while that is cheap, and then breed within an allowance."""
        fewer, cheap = NO_KINKS, True
        for space in spaces:
            found, before = None, self._scorer.years.work
            if cheap and self._setup_work(space) <= _QUICK_PROOF:
                found = self._exact(space, _QUICK_PROOF)
            if found is None or not found.proved:
                found, cheap = self._breed_briefly(space, fewer, found), False
            elif space.count > 2:  # the first two mostly measure the setup
                cheap = (self._scorer.years.work - before) * _GROWTH_PER_KINK <= _QUICK_PROOF
            yield (fewer := found)

    def _breed_briefly(self, space: Space, fewer: Found, unproved: Found | None) -> Found:
        """One population, started from the best set of one kink fewer and any unfinished proof."""
        breeder = KinkBreeder(self._scorer, space, _KEPT, self._seeds(space)[0])
        if unproved is not None:
            breeder.board.merge(unproved.sets, unproved.gains)
        grown = self._additions(fewer.sets[0])[1]
        stride = 1 + int(self._worst_work(len(grown)) / _QUICK_BREEDING)
        breeder.board.consider(self._scorer, grown[stride // 2 :: stride].copy())
        breeder.advance(self._scorer.years.work + _QUICK_BREEDING, _PATIENCE_PER_KINK * space.count)
        return Found(breeder.board.sets, breeder.board.gains, proved=False)
