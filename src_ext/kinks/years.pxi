# One year's joined lines. They are held as their values at the nodes (the two ends and the kinks
# between them), which makes the Newton system tridiagonal.

cdef enum:
    MOST_ITERATIONS = 200
    MOST_HALVINGS = 60
    PASS_OVERHEAD = 16  # in cells: a pass costs something however short it is

# What a fit returns: the gain itself, or an upper bound on it.
cdef enum:
    EXACT
    BOUND

cdef double TOLERANCE = 1e-10, BOUND_TOLERANCE = 0.05  # in log-likelihood
cdef double SAFE_STEP = 0.5  # a Newton step shorter than this cannot lower the likelihood


@cython.final
cdef class Years:
    """The weighted cells of each year, oldest cohort first, and the straight line through them.

    Cell (row, year) belongs to cohort `year + shifts[row]`, and `shifts` descends.
    """

    cdef readonly int n_years, n_cohorts
    cdef readonly int64_t work
    """The cells that the fits so far stand for: a measure of effort that is the same on every run,
    whether a fit was made alone, made beside others or remembered."""
    cdef readonly bint converged
    """Whether every fit so far reached its maximum."""
    cdef int family
    cdef int[:, ::1] older_cells, cohort
    cdef double[:, ::1] deaths, exposure, observed, precision, line, line_loglik, line_terms
    # The piece in hand: `size` cells from `start`, in `segments` segments.
    cdef int year, start, size, segments
    cdef int[::1] nodes, edges, is_free
    cdef double[::1] values, steps, couplings
    cdef double[::1] share, eta, change, loglik, score, curvature
    cdef double longest

    def __init__(self, int family, const double[:, ::1] deaths, const double[:, ::1] exposures,
                 const double[:, ::1] weights, const int64_t[::1] shifts):
        cdef int year
        self.family, self.converged = family, True
        self.n_years, self.n_cohorts = deaths.shape[1], deaths.shape[1] + shifts[0]
        width = deaths.shape[0] + MC_LANES
        self.older_cells = np.zeros((self.n_years, self.n_cohorts + 1), np.intc)
        self.cohort = np.zeros((self.n_years, width), np.intc)
        self.deaths, self.exposure, self.observed, self.precision, self.line, self.line_loglik = (
            np.zeros((6, self.n_years, width))
        )
        self.line_terms = np.zeros((self.n_years, 2))
        self.nodes, self.edges, self.is_free = np.zeros((3, shifts[0] + 2), np.intc)
        self.values, self.steps, self.couplings = np.zeros((3, shifts[0] + 2))
        self.share, self.eta, self.change, self.loglik, self.score, self.curvature = (
            np.zeros((6, width))
        )
        with nogil:
            for year in range(self.n_years):
                self.pack(year, deaths, exposures, weights, shifts)
                self.fit_straight_line(year)

    cdef void pack(self, int year, const double[:, ::1] deaths, const double[:, ::1] exposures,
                   const double[:, ::1] weights, const int64_t[::1] shifts) noexcept nogil:
        cdef int row, cohort, cell = 0
        cdef double died, exposed, rate
        for row in range(deaths.shape[0] - 1, -1, -1):
            if weights[row, year] > 0:
                died, exposed = deaths[row, year], exposures[row, year]
                rate = min((died + 0.1) / exposed, 2.0)  # a finite start for any cell
                if self.family == MC_BINOMIAL_LOGIT:
                    exposed = mc_initial_exposure(died, exposed)
                self.cohort[year, cell] = year + shifts[row]
                self.older_cells[year, year + shifts[row] + 1] = 1
                self.deaths[year, cell] = weights[row, year] * died
                self.exposure[year, cell] = weights[row, year] * exposed
                self.observed[year, cell] = log(
                    rate if self.family == MC_POISSON_LOG else expm1(rate)
                )
                self.precision[year, cell] = weights[row, year] * (died + 0.1)
                cell += 1
        for cohort in range(self.n_cohorts):
            self.older_cells[year, cohort + 1] += self.older_cells[year, cohort]

    cdef void fit_straight_line(self, int year) noexcept nogil:
        """Every later fit of this year is measured from the line that this one finds."""
        cdef int cell
        if not self.take(year, NULL, 0, 0, self.n_cohorts):
            return
        self.maximise(EXACT)
        self.read_segment(0, &self.line_terms[year, 0])
        for cell in range(self.size):
            self.line[year, cell] = self.eta[cell]
        self.evaluate(&self.line[year, 0])
        for cell in range(self.size):
            self.line_loglik[year, cell] = self.loglik[cell]

    cdef bint take(self, int year, const int *kinks, int count, int first, int end) noexcept nogil:
        """Take in hand a year's cohorts from `first` up to `end`; false if they have no cell."""
        cdef int kink, segment, cell, oldest, youngest
        cdef double unit
        self.year, self.start = year, self.older_cells[year, first]
        self.size = self.older_cells[year, end] - self.start
        if self.size == 0:
            return False
        cdef const int *cohorts = &self.cohort[year, self.start]
        oldest, youngest = cohorts[0], cohorts[self.size - 1]
        self.nodes[0], self.edges[0], self.segments = oldest, 0, 1
        for kink in range(count):
            if oldest < kinks[kink] < youngest:
                self.nodes[self.segments] = kinks[kink]
                self.edges[self.segments] = self.older_cells[year, kinks[kink]] - self.start
                self.segments += 1
        self.nodes[self.segments] = max(youngest, oldest + 1)
        self.edges[self.segments] = self.size
        for segment in range(self.segments):
            unit = 1.0 / (self.nodes[segment + 1] - self.nodes[segment])
            for cell in range(self.edges[segment], self.edges[segment + 1]):
                self.share[cell] = unit * (cohorts[cell] - self.nodes[segment])
        return True

    cdef double evaluate(self, const double *eta) noexcept nogil:
        """The gain at `eta`. It leaves each cell's score and curvature."""
        cdef int cell
        cdef double gain = 0
        cdef const double *line_loglik = &self.line_loglik[self.year, self.start]
        self.work += self.size + PASS_OVERHEAD
        kink_cells(self.family, self.size, eta, &self.deaths[self.year, self.start],
                   &self.exposure[self.year, self.start], &self.loglik[0], &self.score[0],
                   &self.curvature[0])
        for cell in range(self.size):
            gain += self.loglik[cell] - line_loglik[cell]
        return gain

    cdef double solve(self, const double *weight) noexcept nogil:
        """Find the Newton step from `score`, and return the gain that it predicts.

        A node that the cells do not determine stays where it is.
        """
        cdef int segment, cell
        cdef double older, cross, younger, older_pull, younger_pull, share, far, near, inverse
        cdef double diagonal = 0, lost = 0, pull = 0, predicted = 0
        for segment in range(self.segments + 1):
            older = cross = younger = older_pull = younger_pull = 0
            if segment < self.segments:
                for cell in range(self.edges[segment], self.edges[segment + 1]):
                    share = self.share[cell]
                    far = weight[cell] * share
                    near = weight[cell] - far
                    older += near * (1 - share)
                    cross += near * share
                    younger += far * share
                    older_pull += self.score[cell] * (1 - share)
                    younger_pull += self.score[cell] * share
            diagonal += older
            pull += older_pull
            inverse = 1 / (diagonal - lost) if diagonal - lost > KINK_NULL_PIVOT * diagonal else 0
            self.steps[segment], self.couplings[segment] = pull * inverse, cross * inverse
            predicted += 0.5 * pull * pull * inverse
            diagonal, lost = younger, cross * cross * inverse
            pull = younger_pull - cross * pull * inverse
        for segment in range(self.segments - 1, -1, -1):
            self.steps[segment] -= self.couplings[segment] * self.steps[segment + 1]
        self.interpolate(&self.steps[0])
        return predicted

    cdef void interpolate(self, const double *at_nodes) noexcept nogil:
        """Spread a change at the nodes over the cells, and note its `longest` move."""
        cdef int segment, cell, first, end
        cdef double low, rise, longest = 0
        for segment in range(self.segments):
            low, rise = at_nodes[segment], at_nodes[segment + 1] - at_nodes[segment]
            first, end = self.edges[segment], self.edges[segment + 1]
            for cell in range(first, end):
                self.change[cell] = low + rise * self.share[cell]
            if first < end:
                longest = max(longest, fabs(self.change[first]), fabs(self.change[end - 1]))
        self.longest = longest

    cdef void move(self, double scale) noexcept nogil:
        cdef int place
        for place in range(self.size):
            self.eta[place] += scale * self.change[place]
        for place in range(self.segments + 1):
            self.values[place] += scale * self.steps[place]

    cdef double maximise(self, int kind) noexcept nogil:
        """Fit the piece in hand by Newton's method, and return its gain or a bound on it.

        Where zero deaths put the maximum at infinity, the gain still converges to its supremum.
        """
        cdef int place, _iteration, _halving
        cdef double gain, reached, predicted, doubt, scale
        cdef const double *line = &self.line[self.year, self.start]
        cdef const double *observed = &self.observed[self.year, self.start]
        cdef const double *precision = &self.precision[self.year, self.start]
        for place in range(self.size):
            self.eta[place] = line[place]
            self.score[place] = precision[place] * (observed[place] - line[place])
        for place in range(self.segments + 1):
            self.values[place] = 0
        self.solve(precision)  # start from least squares on the observed rates
        self.move(1)
        gain = self.evaluate(&self.eta[0])
        for _iteration in range(MOST_ITERATIONS):
            predicted = self.solve(&self.curvature[0])
            # For a step up to 1, passes.h shows that no more than this is left unpredicted.
            doubt = predicted * min(self.longest, 1.0)
            if kind == BOUND and doubt < BOUND_TOLERANCE and self.longest <= 1:
                return gain + predicted + doubt
            if doubt < TOLERANCE:
                if self.longest < SAFE_STEP:
                    self.move(1)
                return gain + predicted
            scale = min(1.0, 50 / self.longest)
            self.move(scale)
            reached = self.evaluate(&self.eta[0])
            for _halving in range(MOST_HALVINGS):
                if reached >= gain - TOLERANCE or scale * self.longest < SAFE_STEP:
                    break
                scale /= 2
                self.move(-scale)
                reached = self.evaluate(&self.eta[0])
            gain = reached
        self.converged = False
        return gain

    cdef double gain(self, int kind, int year, const int *kinks, int count, int first,
                     int end) noexcept nogil:
        """What joined lines gain on a year's cohorts from `first` up to `end`."""
        if not self.cells_to_fit(year, kinks, count, first, end):
            return 0
        self.take(year, kinks, count, first, end)
        return self.maximise(kind)

    cdef int cells_to_fit(self, int year, const int *kinks, int count, int first,
                          int end) noexcept nogil:
        """The size of that piece, or 0 if it is the year's straight line again."""
        cdef int kink, size = self.older_cells[year, end] - self.older_cells[year, first]
        if size == 0 or size < self.older_cells[year, self.n_cohorts]:
            return size
        for kink in range(count):
            if self.cohort[year, 0] < kinks[kink] < self.cohort[year, size - 1]:
                return size
        return 0

    cdef int rank(self) noexcept nogil:
        """Mark and count the free nodes in hand: those that can each have a cell of their own."""
        cdef int node, cell = self.start, end = self.start + self.size, matched = 0
        for node in range(self.segments + 1):
            while node > 0 and cell < end and self.cohort[self.year, cell] <= self.nodes[node - 1]:
                cell += 1
            self.is_free[node] = cell < end and (
                node >= self.segments - 1 and self.cohort[self.year, cell] <= self.nodes[node]
                or node < self.segments and self.cohort[self.year, cell] < self.nodes[node + 1]
            )
            cell += self.is_free[node]
            matched += self.is_free[node]
        return matched

    cdef void read_segment(self, int segment, double *terms) noexcept nogil:
        """Write a fitted segment's value at cohort 0 and its rise per cohort."""
        cdef double rise = 0
        if self.size > 1:
            rise = self.values[segment + 1] - self.values[segment]
            rise /= self.nodes[segment + 1] - self.nodes[segment]
        terms[0] = self.line_terms[self.year, 0] + self.values[segment] - rise * self.nodes[segment]
        terms[1] = self.line_terms[self.year, 1] + rise

    def count_parameters(self, const int[::1] kinks, bint joined):
        """The number of free parameters that `lines` would return, without fitting them."""
        cdef int count = kinks.shape[0], year, segment, first, end, n_params = 0
        for year in range(self.n_years):
            for segment in range(1 if joined else count + 1):
                first = kinks[segment - 1] if segment else 0
                end = self.n_cohorts if joined or segment == count else kinks[segment]
                if self.take(year, &kinks[0] if count else NULL, count if joined else 0, first, end):
                    n_params += self.rank()
        return n_params

    def lines(self, const int[::1] kinks, bint joined, DifferentialEvolution evolution=None):
        """Fit every year, by Newton's method unless given a `evolution` for the joined lines.

        Returns the number of free parameters, and each segment's value at cohort 0 and rise per
        cohort as (years, segments, 2). A segment with no cell in a year continues its neighbour
        if joined, and else takes the straight line. A year with no cell is NaN.
        """
        cdef int count = kinks.shape[0], year, segment, fitted, first, end, n_params = 0
        cdef const int *first_kink = &kinks[0] if count else NULL
        cdef bint genetic = evolution is not None
        result = np.repeat(np.asarray(self.line_terms)[:, None], count + 1, axis=1)
        cdef double[:, :, ::1] terms = result
        with nogil:
            for year in range(self.n_years):
                if not self.take(year, first_kink, count, 0, self.n_cohorts):
                    terms[year, :, :] = NAN
                elif joined:
                    n_params += self.rank()
                    if genetic:
                        evolution.evolve(self)
                    else:
                        self.maximise(EXACT)
                    fitted, first, end = 0, self.nodes[0], self.nodes[self.segments]
                    for segment in range(count + 1):
                        if segment and first < kinks[segment - 1] < end:
                            fitted += 1
                        self.read_segment(fitted, &terms[year, segment, 0])
                else:
                    for segment in range(count + 1):
                        first = kinks[segment - 1] if segment else 0
                        end = kinks[segment] if segment < count else self.n_cohorts
                        if self.take(year, NULL, 0, first, end):
                            self.maximise(EXACT)
                            n_params += self.rank()
                            self.read_segment(0, &terms[year, segment, 0])
        return n_params, result
