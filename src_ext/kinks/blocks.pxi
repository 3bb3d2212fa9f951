# Blocks of MC_LANES years, fitted side by side in the lanes of a vector, and remembered.

cdef enum:
    REMEMBERED_ANSWERS = 1 << 18
    MOST_STEPS_TOGETHER = 6

cdef enum:  # planes of (rows, lanes); each score is followed by its curvature
    DEATHS, EXPOSURE, LINE, LINE_LOGLIK, LINE_SCORE, LINE_CURVATURE, MISFIT, PRECISION, PLANES

cdef enum:  # the same, for the fit in hand
    ETA, LOGLIK, SCORE, CURVATURE, SCRATCH_PLANES

cdef double LONGEST_BOUNDED_STEP = 0.99

cdef struct Answer:
    uint64_t key
    double value
    int64_t work


cdef inline uint64_t mixed(uint64_t key, uint64_t word) noexcept nogil:
    key = (key + word) * 0x9E3779B97F4A7C15ULL
    return key ^ key >> 32


cdef object aligned_zeros(shape):
    """An array that starts on a cache line."""
    size = math.prod(shape)
    room = np.zeros(size + MC_LANES)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)


@cython.final
cdef class FitCache:
    """Recent answers, by a 64-bit hash of a block's cells and nodes.

    A backtest's next origin has the same blocks but for the last, and tries much the same kinks.
    """

    cdef double[:, ::1] answers

    def __cinit__(self):
        self.answers = np.zeros((REMEMBERED_ANSWERS, sizeof(Answer) // sizeof(double)))


@cython.final
cdef class Blocks:
    """The years' cells again, with a row for each of the `span` cohorts that a block can hold."""

    cdef int count, span
    cdef Years years
    cdef FitCache cache
    cdef Answer *answers
    cdef double[:, :, :, ::1] planes
    cdef double[:, :, ::1] scratch
    cdef double[:, ::1] oldest, youngest, system
    cdef uint64_t[::1] digests
    cdef int[::1] kinks

    def __init__(self, Years years not None, FitCache cache not None):
        cdef int year
        self.years, self.cache = years, cache
        self.answers = <Answer *> &cache.answers[0, 0]
        self.count = (years.n_years + MC_LANES - 1) // MC_LANES
        self.span = years.n_cohorts - years.n_years + MC_LANES
        self.planes = aligned_zeros((self.count, PLANES, self.span, MC_LANES))
        self.scratch = aligned_zeros((SCRATCH_PLANES, self.span, MC_LANES))
        self.system = aligned_zeros((self.span + 1, sizeof(KinkSegment) // sizeof(double)))
        self.oldest = np.full((self.count, MC_LANES), np.inf)
        self.youngest = np.full((self.count, MC_LANES), -np.inf)
        self.digests = np.full(self.count, years.family + 1, np.uint64)
        self.kinks = np.zeros(self.span, np.intc)
        for year in range(years.n_years):
            if years.take(year, NULL, 0, 0, years.n_cohorts):
                years.evaluate(&years.line[year, 0])
                self.lay_out(years, year // MC_LANES, year % MC_LANES)

    cdef void lay_out(self, Years years, int block, int lane) noexcept:
        """Copy the year in hand, and add it to its block's digest."""
        cdef int year = years.year, cell, row, plane
        cdef double[PLANES] values
        for cell in range(years.size):
            row = years.cohort[year, cell] - block * MC_LANES
            values[DEATHS], values[EXPOSURE] = years.deaths[year, cell], years.exposure[year, cell]
            values[LINE], values[LINE_LOGLIK] = years.line[year, cell], years.loglik[cell]
            values[LINE_SCORE], values[LINE_CURVATURE] = years.score[cell], years.curvature[cell]
            values[PRECISION] = years.precision[year, cell]
            values[MISFIT] = values[PRECISION] * (years.observed[year, cell] - values[LINE])
            self.digests[block] = mixed(self.digests[block], row * MC_LANES + lane)
            for plane in range(PLANES):
                self.planes[block, plane, row, lane] = values[plane]
                self.digests[block] = mixed(self.digests[block], mc_bits(values[plane]))
            self.oldest[block, lane] = min(self.oldest[block, lane], row)
            self.youngest[block, lane] = row

    cdef inline uint64_t look_ahead(self, int kind, int block, const int *nodes,
                                    int segments) noexcept nogil:
        """The key of `value` for these nodes. It starts to fetch the answer, which is slow."""
        cdef uint64_t key = mixed(self.digests[block], kind)
        cdef int place, room = self.years.n_cohorts - block * MC_LANES
        # Searches mostly step the last node that is free to move, so its answers lie side by side.
        cdef int last = segments - (segments > 1 and nodes[segments] == min(room, self.span))
        for place in range(segments + 1):
            key = mixed(key, nodes[place] if place != last else -1)
        key += nodes[last]
        kink_prefetch(&self.answers[key % REMEMBERED_ANSWERS])
        return key

    cdef inline double value(self, int kind, int block, const int *nodes, int segments,
                             uint64_t key) noexcept nogil:
        """The EXACT gain, or a BOUND on it, of joined lines between these rows of a block."""
        cdef int64_t before = self.years.work
        cdef Answer *answer = &self.answers[key % REMEMBERED_ANSWERS]
        if nodes[0] >= self.years.n_cohorts - block * MC_LANES:
            return 0
        if answer.key != key:  # what did not converge is not kept, so that every search is told
            answer.value = self.fit(kind, block, nodes, segments)
            answer.work = self.years.work - before
            answer.key = key if self.years.converged else 0
        self.years.work = before + answer.work
        return answer.value

    cdef double fit(self, int kind, int block, const int *nodes, int segments) noexcept nogil:
        """Do the years together, and then one by one any whose steps were too long for that."""
        cdef int origin = block * MC_LANES, lane, place
        cdef int years = min(MC_LANES, self.years.n_years - origin), first = origin + nodes[0]
        cdef int end = min(origin + nodes[segments], self.years.n_cohorts)
        cdef int sizes[MC_LANES]
        cdef double total = 0
        cdef KinkStep step
        for place in range(1, segments):
            self.kinks[place - 1] = origin + nodes[place]
        if kind == BOUND:
            self.solve(&self.planes[block, LINE_SCORE, 0, 0], block, nodes, segments, &step)
            self.years.work += (nodes[segments] - nodes[0]) // 3 + 3 * segments
            for lane in range(years):
                sizes[lane] = not step.longest[lane] < LONGEST_BOUNDED_STEP
                total += 0 if sizes[lane] else step.bound[lane]
        else:
            for lane in range(years):
                sizes[lane] = self.years.cells_to_fit(origin + lane, &self.kinks[0], segments - 1,
                                                      first, end)
            total = self.maximise(block, nodes, segments, years, sizes)
        for lane in range(years):
            if sizes[lane]:
                total += self.years.gain(kind, origin + lane, &self.kinks[0], segments - 1, first,
                                         end)
        return total

    cdef double maximise(self, int block, const int *nodes, int segments, int years,
                         int *sizes) noexcept nogil:
        """Take the steps of `Years.maximise` while they are safe, in the years that have a size.

        Returns the gain of those that converge, and sets their sizes to 0.
        """
        cdef int passes, lane, first = nodes[0], going = (1 << years) - 1
        cdef double total = 0
        cdef int cells = (nodes[segments] - first) * MC_LANES
        cdef double *eta = &self.scratch[ETA, 0, 0]
        cdef double *loglik = &self.scratch[LOGLIK, first, 0]
        cdef const double *deaths = &self.planes[block, DEATHS, first, 0]
        cdef const double *exposure = &self.planes[block, EXPOSURE, first, 0]
        cdef double gains[MC_LANES]
        cdef bint has_gains
        cdef KinkStep step
        self.solve(&self.planes[block, MISFIT, 0, 0], block, nodes, segments, &step)
        for passes in range(1, MOST_STEPS_TOGETHER + 1):
            kink_move(<KinkSegment *> &self.system[0, 0], nodes, segments,
                      eta if passes > 1 else &self.planes[block, LINE, 0, 0], eta)
            kink_derivatives(self.years.family, cells, &self.scratch[ETA, first, 0], deaths,
                             exposure, loglik, &self.scratch[SCORE, first, 0],
                             &self.scratch[CURVATURE, first, 0])
            has_gains = False
            self.solve(&self.scratch[SCORE, 0, 0], block, nodes, segments, &step)
            for lane in range(years):
                if not (sizes[lane] and step.longest[lane] < SAFE_STEP):
                    going &= ~(1 << lane)
                elif going >> lane & 1 and step.predicted[lane] * step.longest[lane] < TOLERANCE:
                    if not has_gains:
                        kink_gains(self.years.family, cells, deaths, exposure,
                                   &self.planes[block, LINE_LOGLIK, first, 0], loglik, gains)
                        has_gains = True
                    total += gains[lane] + step.predicted[lane]
                    self.years.work += passes * (sizes[lane] + PASS_OVERHEAD)
                    sizes[lane], going = 0, going & ~(1 << lane)
            if not going:
                break
        return total

    cdef inline void solve(self, const double *score, int block, const int *nodes, int segments,
                           KinkStep *step) noexcept nogil:
        kink_solve(score, score + self.span * MC_LANES, nodes, segments, &self.oldest[block, 0],
                   &self.youngest[block, 0], <KinkSegment *> &self.system[0, 0], step)
