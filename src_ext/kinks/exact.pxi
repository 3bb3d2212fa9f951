# Exact searches: dynamic programming for split lines, and branch and bound for joined lines.


@cython.final
cdef class Splits:
    """The `keep` best ways to finish from each stop with each number of kinks, on split lines.

    `table[a, b]` is the gain of one line from stop a up to stop b.
    """

    cdef SearchSpace space
    cdef const double[:, ::1] table
    cdef double[:, :, ::1] best  # [more kinks, stop, rank]
    cdef int[:, :, ::1] next_stop, next_rank

    def __init__(self, SearchSpace space not None, const double[:, ::1] table, int keep):
        cdef int more, stop
        self.space, self.table = space, table
        shape = (space.count + 1, space.end, keep)
        self.best = np.full(shape, -np.inf)
        self.next_stop, self.next_rank = np.zeros((2, *shape), np.intc)
        with nogil:
            for stop in range(space.end):
                self.best[0, stop, 0] = table[stop, space.end]
            for more in range(1, space.count + 1):
                for stop in range(space.end):
                    self.rank_endings(more, stop)

    cdef void rank_endings(self, int more, int stop) noexcept nogil:
        cdef int keep = self.best.shape[2], kink, rank, place
        cdef double gain
        for kink in range(self.space.following[stop], self.space.end):
            for rank in range(keep):
                gain = self.table[stop, kink] + self.best[more - 1, kink, rank]
                if not gain > self.best[more, stop, keep - 1]:
                    break
                place = keep - 1
                while place > 0 and gain > self.best[more, stop, place - 1]:
                    self.best[more, stop, place] = self.best[more, stop, place - 1]
                    self.next_stop[more, stop, place] = self.next_stop[more, stop, place - 1]
                    self.next_rank[more, stop, place] = self.next_rank[more, stop, place - 1]
                    place -= 1
                self.best[more, stop, place] = gain
                self.next_stop[more, stop, place], self.next_rank[more, stop, place] = kink, rank

    @property
    def sets(self):
        """The best sets, best first."""
        cdef int row, stop, rank, more, count = self.space.count
        result = np.zeros((int(min(self.best.shape[2], self.space.size)), count), np.intc)
        cdef int[:, ::1] sets = result
        for row in range(sets.shape[0]):
            stop, rank = 0, row
            for more in range(count, 0, -1):
                stop, rank = self.next_stop[more, stop, rank], self.next_rank[more, stop, rank]
                sets[row, count - more] = self.space.cohort[stop]
        return result


@cython.final
cdef class BranchAndBound:
    """A resumable walk through every set that starts with a given kink, oldest kink first.

    Letting the lines jump can only raise the likelihood. So a branch is bounded by joined lines
    up to its last kink plus the best split lines after it, and is skipped if that cannot reach
    the board.
    """

    cdef readonly Scorer scorer
    cdef readonly Leaderboard board
    cdef readonly double covered
    """The sets scored or ruled out so far."""
    cdef SearchSpace space
    cdef Splits splits
    cdef int depth
    cdef int[::1] stops, kinks
    cdef double[::1] so_far  # [depth]: a bound on the cohorts older than that kink

    def __init__(self, Scorer scorer not None, Splits splits not None, Leaderboard board not None):
        self.scorer, self.splits, self.space, self.board = scorer, splits, splits.space, board
        self.stops, self.kinks = np.zeros((2, self.space.count + 1), np.intc)
        self.so_far = np.zeros(self.space.count + 1)

    def begin(self, int first_stop):
        """Start on the sets whose oldest kink is this stop."""
        self.stops[1], self.depth = first_stop, 1
        with nogil:
            self.visit()

    def advance(self, int64_t until_work):
        """Go on until the scorer's work reaches a limit. Return whether the sets are done."""
        with nogil:
            while self.depth > 1 and self.scorer.years.work < until_work:
                self.stops[self.depth] += 1
                if self.stops[self.depth] < self.space.end:
                    self.visit()
                else:
                    self.depth -= 1
        return self.depth <= 1

    cdef void visit(self) noexcept nogil:
        """Score, rule out or enter the branch that ends with `stops[depth]`."""
        cdef int depth = self.depth, stop = self.stops[depth], more = self.space.count - depth
        cdef double needed, bound
        if self.space.ways[more, stop] == 0:
            return
        self.scorer.years.work += 1
        self.kinks[depth - 1] = self.space.cohort[stop]
        needed = self.board.floor() - SLACK - self.splits.best[more, stop, 0]
        bound = self.so_far[depth - 1] + self.splits.table[self.stops[depth - 1], stop]
        if bound >= needed and more == 0:
            self.board.try_set(self.scorer, &self.kinks[0])
        elif bound >= needed:
            bound = min(
                bound, self.scorer.total(BOUND, &self.kinks[0], depth - 1, self.kinks[depth - 1])
            )
            if bound >= needed:
                self.so_far[depth] = bound
                self.stops[depth + 1] = self.space.following[stop] - 1
                self.depth += 1
                return
        self.covered += self.space.ways[more, stop]
