# Sets of kinks: which are allowed, what one gains, and the best ones seen.

cdef double SLACK = 1e-6  # rounding must not prune a set that ties with the floor


@cython.final
cdef class Scorer:
    """The gains of sets of kinks, and cheap upper bounds on them.

    It works in blocks of MC_LANES years. Searches move one kink at a time, which leaves most
    blocks as they were, so each block remembers its last answer.
    """

    cdef readonly Years years
    cdef readonly int n_blocks
    cdef bint joined
    cdef Blocks blocks
    cdef double[:, ::1] remembered_value, block_values
    cdef int[:, :, ::1] remembered_nodes
    cdef int[::1] nodes

    def __init__(self, Years years not None, bint joined, FitCache cache=None):
        self.years, self.joined = years, joined
        self.blocks = Blocks(years, cache or FitCache())
        self.n_blocks = self.blocks.count
        self.remembered_value, self.block_values = np.zeros((2, 2, self.n_blocks))
        self.remembered_nodes = np.full((2, self.n_blocks, self.blocks.span + 2), -1, np.intc)
        self.nodes = np.zeros(self.blocks.span + 2, np.intc)

    cdef double block_value(self, int kind, int block, const int *kinks, int count, int first,
                            int end) noexcept nogil:
        """The EXACT gain, or a BOUND on it, of a block's cohorts from `first` up to `end`."""
        cdef int origin = block * MC_LANES, segments = 1, place
        cdef int *nodes = &self.nodes[0]
        cdef int *remembered = &self.remembered_nodes[kind, block, 0]
        cdef bint same = True
        cdef double value = 0
        first, end = max(first - origin, 0), min(end - origin, self.blocks.span)
        if first >= end:
            return 0
        nodes[0] = first
        for place in range(count):
            if first < kinks[place] - origin < end:
                nodes[segments] = kinks[place] - origin
                segments += 1
        nodes[segments], nodes[segments + 1] = end, -1
        if segments == 1 and end - first == self.blocks.span:
            return 0
        for place in range(segments + 2):
            same &= remembered[place] == nodes[place]
            remembered[place] = nodes[place]
        if not same:
            if self.joined:
                value = self.blocks.value(kind, block, nodes, segments)
            else:
                for place in range(segments):
                    value += self.blocks.value(kind, block, nodes + place, 1)
            self.remembered_value[kind, block] = value
        return self.remembered_value[kind, block]

    cdef double total(self, int kind, const int *kinks, int count, int end) noexcept nogil:
        """The value of the cohorts up to `end`, over all years."""
        cdef int block
        cdef double value = 0
        for block in range(self.n_blocks):
            self.block_values[kind, block] = self.block_value(kind, block, kinks, count, 0, end)
            value += self.block_values[kind, block]
        return value

    cdef double gain_above(self, const int *kinks, int count, double floor) noexcept nogil:
        """A set's gain, or minus infinity as soon as it is known to be below `floor`."""
        cdef int block, end = self.years.n_cohorts
        cdef double exact, gain = 0, bound
        if floor == -INFINITY:
            return self.total(EXACT, kinks, count, end)
        bound = self.total(BOUND, kinks, count, end)
        for block in range(self.n_blocks):
            if bound < floor - SLACK:
                return -INFINITY
            exact = self.block_value(EXACT, block, kinks, count, 0, end)
            bound += exact - self.block_values[BOUND, block]
            gain += exact
        return gain

    def gains(self, const int[:, ::1] sets, bint exact=True):
        """The gain of each row of `sets`, or an upper bound on it."""
        cdef Py_ssize_t row
        cdef int count = sets.shape[1]
        result = np.empty(sets.shape[0])
        cdef double[::1] gains = result
        with nogil:
            for row in range(sets.shape[0]):
                gains[row] = self.total(EXACT if exact else BOUND, &sets[row, 0] if count else NULL,
                                        count, self.years.n_cohorts)
        return result

    def add_segments(self, int block, const int[::1] stops, int first, int end, bint exact,
                     double[:, ::1] table):
        """Add to `table[a, b]` a block's gain, or a bound, for one line from stop a up to b.

        It fills the rows from `first` up to `end`.
        """
        cdef int a, b, origin = block * MC_LANES
        cdef double[::1] row = np.zeros(stops.shape[0])
        with nogil:
            for a in range(first, min(end, stops.shape[0])):
                for b in range(a + 1, stops.shape[0]):
                    if a == first or stops[a] > origin:  # starts before the block are all alike
                        row[b] = self.block_value(EXACT if exact else BOUND, block, NULL, 0,
                                                  stops[a], stops[b])
                    table[a, b] += row[b]


@cython.final
cdef class SearchSpace:
    """The sets of `count` candidate cohorts that lie at least `min_gap` apart.

    Its stops are the first cohort, the candidates, and the end of the cohorts.
    """

    cdef readonly int count
    cdef readonly object stops
    cdef int end
    cdef int[::1] cohort, following
    cdef double[:, ::1] ways  # [more, stop]: the ways to place `more` kinks after a stop

    def __init__(self, candidates, int count, int min_gap, int n_cohorts):
        self.count, self.end = count, len(candidates) + 1
        self.cohort = self.stops = np.concatenate([[0], candidates, [n_cohorts]]).astype(np.intc)
        following = np.append(1, 1 + np.searchsorted(candidates, np.add(candidates, min_gap)))
        self.following = following.astype(np.intc)
        ways = np.ones((count + 1, self.end))
        for more in range(1, count + 1):
            ways[more] = np.append(ways[more - 1, ::-1].cumsum()[::-1], 0)[following]
        self.ways = ways

    @property
    def size(self):
        """The number of sets."""
        return self.ways[self.count, 0]


@cython.final
cdef class Leaderboard:
    """The best distinct sets seen, best first. Ties go to the older kinks, whoever came first."""

    cdef int count, filled
    cdef int[:, ::1] kinks
    cdef double[::1] gain

    def __init__(self, int size, int count):
        self.count = count
        self.kinks = np.zeros((size, count), np.intc)
        self.gain = np.full(size, -np.inf)

    @property
    def sets(self):
        return np.array(self.kinks)[: self.filled]

    @property
    def gains(self):
        return np.array(self.gain)[: self.filled]

    def merge(self, const int[:, ::1] sets, const double[::1] gains):
        """Offer sets whose gains are known."""
        cdef Py_ssize_t row
        for row in range(sets.shape[0]):
            self.offer(&sets[row, 0], gains[row])

    def consider(self, Scorer scorer not None, const int[:, ::1] sets):
        """Score and offer sets, the most promising first."""
        cdef Py_ssize_t turn
        cdef const double[::1] bounds = scorer.gains(sets, exact=False)
        cdef const Py_ssize_t[::1] order = np.argsort(np.negative(bounds), kind="stable")
        with nogil:
            for turn in range(sets.shape[0]):
                if bounds[order[turn]] >= self.floor() - SLACK:
                    self.try_set(scorer, &sets[order[turn], 0])

    cdef inline double floor(self) noexcept nogil:
        return self.gain[self.gain.shape[0] - 1]

    cdef int compare(self, const int *kinks, int row) noexcept nogil:
        cdef int place
        for place in range(self.count):
            if kinks[place] != self.kinks[row, place]:
                return kinks[place] - self.kinks[row, place]
        return 0

    cdef bint holds(self, const int *kinks) noexcept nogil:
        cdef int row
        for row in range(self.filled):
            if self.compare(kinks, row) == 0:
                return True
        return False

    cdef void try_set(self, Scorer scorer, const int *kinks) noexcept nogil:
        if not self.holds(kinks):
            self.offer(kinks, scorer.gain_above(kinks, self.count, self.floor()))

    cdef void offer(self, const int *kinks, double gain) noexcept nogil:
        cdef int size = self.gain.shape[0], rank = 0, row, place
        if not gain >= self.floor() or gain == -INFINITY or self.holds(kinks):
            return
        while rank < self.filled and (
            self.gain[rank] > gain or (self.gain[rank] == gain and self.compare(kinks, rank) > 0)
        ):
            rank += 1
        if rank == size:
            return
        self.filled = min(self.filled + 1, size)
        for row in range(self.filled - 1, rank - 1, -1):
            self.gain[row] = gain if row == rank else self.gain[row - 1]
            for place in range(self.count):
                self.kinks[row, place] = kinks[place] if row == rank else self.kinks[row - 1, place]
