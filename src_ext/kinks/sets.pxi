# Sets of kinks: which are allowed, what one gains, and the best ones seen.

cdef double SLACK = 1e-6  # rounding must not prune a set that ties with the floor

# The lines that a block was last asked about, and their value.
cdef struct Piece:
    int *nodes
    uint64_t key
    double value, part
    int64_t segments
    bint is_known, counts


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
    cdef object room
    cdef Piece *pieces  # [kind * n_blocks + block]

    def __init__(self, Years years not None, bint joined, FitCache cache=None):
        cdef int place
        self.years, self.joined = years, joined
        self.blocks = Blocks(years, cache or FitCache())
        self.n_blocks = self.blocks.count
        cdef double[:, ::1] pieces = np.zeros((2 * self.n_blocks, sizeof(Piece) // sizeof(double)))
        cdef int[:, ::1] nodes = np.zeros((2 * self.n_blocks, self.blocks.span + 2), np.intc)
        self.room, self.pieces = (pieces, nodes), <Piece *> &pieces[0, 0]
        for place in range(2 * self.n_blocks):
            self.pieces[place].nodes = &nodes[place, 0]

    cdef inline bint ask(self, int kind, int block, const int *kinks, int count, int first,
                         int end) noexcept nogil:
        """Set a block's piece to the cohorts from `first` up to `end`; false if it gains nothing."""
        cdef Piece *piece = &self.pieces[kind * self.n_blocks + block]
        cdef int origin = block * MC_LANES, span = self.blocks.span, segments = 1, place, node
        cdef int *nodes = piece.nodes
        cdef bint same
        first, end = max(first - origin, 0), min(end - origin, span)
        if first >= end:
            return False
        same = nodes[0] == first
        for place in range(count):
            node = kinks[place] - origin
            if first < node < end:
                same &= nodes[segments] == node
                nodes[segments] = node
                segments += 1
        if segments == 1 and end - first == span:
            return False
        same &= nodes[segments] == end and piece.segments == segments
        nodes[0], nodes[segments], piece.segments = first, end, segments
        if not same:
            piece.is_known = False
            piece.key = self.blocks.look_ahead(kind, block, nodes, segments)
        return True

    cdef inline double answer(self, int kind, int block) noexcept nogil:
        """The value of the piece that was asked for."""
        cdef Piece *piece = &self.pieces[kind * self.n_blocks + block]
        cdef int place
        if piece.is_known:
            return piece.value
        piece.is_known, piece.value = True, 0
        if self.joined:
            piece.value = self.blocks.value(kind, block, piece.nodes, piece.segments, piece.key)
        else:
            for place in range(piece.segments):
                piece.value += self.blocks.value(
                    kind, block, piece.nodes + place, 1,
                    self.blocks.look_ahead(kind, block, piece.nodes + place, 1),
                )
        return piece.value

    cdef double block_value(self, int kind, int block, const int *kinks, int count, int first,
                            int end) noexcept nogil:
        """The EXACT gain, or a BOUND on it, of a block's cohorts from `first` up to `end`."""
        return self.answer(kind, block) if self.ask(kind, block, kinks, count, first, end) else 0

    cdef double total(self, int kind, const int *kinks, int count, int end) noexcept nogil:
        """The value of the cohorts up to `end`, over all years. Each block's is left in its `part`.

        Every block is asked before any is answered, so that their fetches from memory overlap.
        """
        cdef Piece *pieces = &self.pieces[kind * self.n_blocks]
        cdef int block
        cdef double value = 0
        for block in range(self.n_blocks):
            pieces[block].counts = self.ask(kind, block, kinks, count, 0, end)
        for block in range(self.n_blocks):
            pieces[block].part = self.answer(kind, block) if pieces[block].counts else 0
            value += pieces[block].part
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
            bound += exact - self.pieces[BOUND * self.n_blocks + block].part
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
        cdef int stop, more, after = 1
        cdef double[::1] from_stop = np.zeros(len(candidates) + 2)
        self.count, self.end = count, len(candidates) + 1
        self.cohort = self.stops = np.concatenate([[0], candidates, [n_cohorts]], dtype=np.intc)
        self.following, self.ways = np.ones(self.end, np.intc), np.ones((count + 1, self.end))
        for stop in range(1, self.end):
            while after < self.end and self.cohort[after] < self.cohort[stop] + min_gap:
                after += 1
            self.following[stop] = after
        for more in range(1, count + 1):
            for stop in range(self.end - 1, -1, -1):
                from_stop[stop] = from_stop[stop + 1] + self.ways[more - 1, stop]
            for stop in range(self.end):
                self.ways[more, stop] = from_stop[self.following[stop]]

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


def additions(const int[::1] candidates, const int[::1] kinks, int min_gap, int without=-1):
    """The candidates that may join `kinks` less the one at `without`, and the sets they make."""
    cdef int count = kinks.shape[0], found = 0, row, place, filled, candidate
    cdef bint is_clear
    places = np.empty(candidates.shape[0], np.intc)
    sets = np.empty((candidates.shape[0], count + (not 0 <= without < count)), np.intc)
    cdef int[::1] place_of = places
    cdef int[:, ::1] set_of = sets
    cdef int position
    for row in range(candidates.shape[0]):
        candidate, is_clear, filled, position = candidates[row], True, 0, 0
        for place in range(count):
            if place != without:
                is_clear &= abs(kinks[place] - candidate) >= min_gap
                set_of[found, filled + (kinks[place] > candidate)] = kinks[place]
                position += kinks[place] <= candidate
                filled += 1
        place_of[found] = set_of[found, position] = candidate
        found += is_clear
    return places[:found], sets[:found]
