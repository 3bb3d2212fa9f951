# Genetic algorithms: one over sets of kinks, and one over a year's joined lines.

cdef enum:
    REMEMBERED_SETS = 16381
    INDIVIDUALS_PER_NODE = 10
    MOST_GENERATIONS = 20000

cdef double SETTLED = 1e-7  # the range of log-likelihoods in a population that has converged


cdef inline double uniform(uint64_t *state) noexcept nogil:
    """The next number in [0, 1) from SplitMix64, which gives the same stream on every machine."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = state[0]
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return ((bits ^ (bits >> 31)) >> 11) / 9007199254740992.0


cdef inline int below(uint64_t *state, int limit) noexcept nogil:
    return <int> (uniform(state) * limit)


@cython.final
cdef class GeneticSearch:
    """A steady-state genetic search. Its population is a board, so a child replaces the worst."""

    cdef readonly Scorer scorer
    cdef readonly Leaderboard board
    cdef readonly int stalled
    """The children born since the best set last improved."""
    cdef SearchSpace space
    cdef uint64_t state
    cdef int[::1] child, kinks, stop_of
    cdef uint64_t[::1] tried

    def __init__(self, Scorer scorer not None, SearchSpace space not None, int population, uint64_t seed):
        self.scorer, self.space, self.state = scorer, space, seed
        self.board = Leaderboard(population, space.count)
        self.child, self.kinks = np.zeros((2, space.count), np.intc)
        self.tried = np.zeros(REMEMBERED_SETS, np.uint64)
        self.stop_of = np.searchsorted(space.stops, np.arange(space.stops.max())).astype(np.intc)

    def advance(self, int64_t until_work, int patience):
        """Breed until the work reaches a limit. Return whether `patience` children ran out."""
        cdef double best
        with nogil:
            while self.stalled < patience and self.scorer.years.work < until_work:
                if self.board.floor() == -INFINITY:
                    self.draw()
                else:
                    self.cross()
                    self.mutate()
                best = self.board.gain[0]
                if self.is_allowed() and self.is_new():
                    self.board.try_set(self.scorer, &self.kinks[0])
                self.stalled = 0 if self.board.gain[0] > best + SLACK else self.stalled + 1
        return self.stalled >= patience

    cdef void draw(self) noexcept nogil:
        """Make the child any allowed set, each as likely as another."""
        cdef int place, more, stop = 0
        cdef double ticket
        for place in range(self.space.count):
            more = self.space.count - place - 1
            ticket = uniform(&self.state) * self.space.ways[more + 1, stop]
            stop = self.space.following[stop]
            while (stop + 1 < self.space.end and self.space.ways[more, stop + 1] > 0
                   and ticket >= self.space.ways[more, stop]):
                ticket -= self.space.ways[more, stop]
                stop += 1
            self.child[place] = stop

    cdef int parent(self) noexcept nogil:
        """The better of two individuals drawn at random."""
        cdef int rival = below(&self.state, self.board.filled)
        cdef int individual = below(&self.state, self.board.filled)
        return min(rival, individual)

    cdef void cross(self) noexcept nogil:
        """Take the older kinks from one parent and the younger from another."""
        cdef int mother = self.parent()
        cdef int father = self.parent()
        cdef int place, parent, cut = below(&self.state, self.space.count + 1)
        for place in range(self.space.count):
            parent = mother if place < cut else father
            self.child[place] = self.stop_of[self.board.kinks[parent, place]]

    cdef int nudge(self) noexcept nogil:
        cdef int distance = 1
        while uniform(&self.state) < 0.5:
            distance += 1
        return distance if uniform(&self.state) < 0.5 else -distance

    cdef void mutate(self) noexcept nogil:
        """Nudge a run of kinks, move one anywhere, or move one beside another; perhaps again.

        A single odd cohort takes two or three neighbouring kinks, which must move together.
        """
        cdef int count = self.space.count, place, other, shift
        cdef double choice
        while True:
            place = below(&self.state, count)
            choice = uniform(&self.state)
            shift = self.nudge()
            if choice < 0.45:
                self.child[place] += shift
                while place + 1 < count and uniform(&self.state) < 0.4:
                    place += 1
                    self.child[place] += shift
            elif choice < 0.75:
                self.child[place] = 1 + below(&self.state, self.space.end - 1)
            else:
                other = below(&self.state, count)
                self.child[place] = self.child[other] + shift
            if uniform(&self.state) < 0.6:
                return

    cdef bint is_allowed(self) noexcept nogil:
        """Sort the child and, if it is in the space, write its cohorts to `kinks`."""
        cdef int place, hole, stop, previous = 0
        for place in range(1, self.space.count):
            stop, hole = self.child[place], place
            while hole > 0 and self.child[hole - 1] > stop:
                self.child[hole] = self.child[hole - 1]
                hole -= 1
            self.child[hole] = stop
        for place in range(self.space.count):
            stop = self.child[place]
            if not self.space.following[previous] <= stop < self.space.end:
                return False
            self.kinks[place], previous = self.space.cohort[stop], stop
        return True

    cdef bint is_new(self) noexcept nogil:
        """Note the child's hash. A set that was turned down once would be turned down again."""
        cdef int place
        cdef uint64_t key = 1
        for place in range(self.space.count):
            key = key * 0x100000001B3ULL + <uint64_t> self.child[place]
        if self.tried[key % REMEMBERED_SETS] == key:
            return False
        self.tried[key % REMEMBERED_SETS] = key
        return True


@cython.final
cdef class DifferentialEvolution:
    """Fits joined lines without derivatives, as Zhao and Sweeting do, by differential evolution."""

    cdef uint64_t state
    cdef double[:, ::1] individuals
    cdef double[::1] gains, child

    def __init__(self, int count, uint64_t seed):
        self.state = seed
        self.individuals = np.zeros((INDIVIDUALS_PER_NODE * (count + 2), count + 2))
        self.gains, self.child = np.zeros(self.individuals.shape[0]), np.zeros(count + 2)

    cdef double score_child(self, Years years) noexcept nogil:
        cdef int cell
        years.interpolate(&self.child[0])
        for cell in range(years.size):
            years.eta[cell] = years.line[years.year, cell] + years.change[cell]
        return years.evaluate(&years.eta[0])

    cdef void keep_child(self, int individual, int genes, double gain) noexcept nogil:
        cdef int gene
        self.gains[individual] = gain
        for gene in range(genes):
            self.individuals[individual, gene] = self.child[gene]

    cdef void evolve(self, Years years) noexcept nogil:
        """Leave in `years.values` the best values of the free nodes in hand. The rest stay 0."""
        cdef int genes = years.segments + 1, size = INDIVIDUALS_PER_NODE * genes
        cdef int individual, gene, base, towards, away, best = 0, _generation
        cdef double gain, stride, worst
        for individual in range(size):
            for gene in range(genes):
                self.child[gene] = (2 * uniform(&self.state) - 1) * years.is_free[gene]
            self.keep_child(individual, genes, self.score_child(years))
        for _generation in range(MOST_GENERATIONS):
            worst = INFINITY
            for individual in range(size):
                base = below(&self.state, size)
                towards = below(&self.state, size)
                away = (towards + 1 + below(&self.state, size - 1)) % size
                stride = 0.4 + 0.5 * uniform(&self.state)
                for gene in range(genes):
                    if uniform(&self.state) < 0.9:
                        self.child[gene] = self.individuals[base, gene] + stride * (
                            self.individuals[towards, gene] - self.individuals[away, gene]
                        )
                    else:
                        self.child[gene] = self.individuals[individual, gene]
                gain = self.score_child(years)
                if gain > self.gains[individual]:
                    self.keep_child(individual, genes, gain)
                worst = min(worst, self.gains[individual])
                if self.gains[individual] > self.gains[best]:
                    best = individual
            if self.gains[best] - worst < SETTLED:
                break
        else:
            years.converged = False
        for gene in range(genes):
            years.values[gene] = self.individuals[best, gene]
