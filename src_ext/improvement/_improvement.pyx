"""The Kalman filter of the ensemble's improvement model, on Poisson deaths.

A state is (levels by age, cohort effects by age, the cohorts' walk, slopes), and a log rate is
its age's level plus its cohort effect. The first `trends` slopes fade and the rest stay.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, expm1, fabs, log
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from numpy import empty


cdef extern from "improvement/improvement.h" nogil:
    enum:
        MC_LANES
    ctypedef struct mc_rows:
        double *entries
        Py_ssize_t stride
    ctypedef struct mc_dense:
        Py_ssize_t size
        double *entries
        double *scales
        double *reciprocals
    int mc_choose_isa()
    mc_rows corner "mc_corner"(mc_rows, Py_ssize_t i, Py_ssize_t j)
    void mc_product(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth, bint lower, double times,
                    mc_rows a, mc_rows b, mc_rows out)
    void mc_divide(Py_ssize_t size, Py_ssize_t columns, mc_rows factor, const double *, mc_rows)
    void mc_mirror(Py_ssize_t size, mc_rows square)
    double mc_dot(Py_ssize_t count, const double *, const double *)
    void mc_add_rows(Py_ssize_t columns, Py_ssize_t depth, const double *weights, mc_rows, double *)
    void mc_scale(Py_ssize_t count, double times, const double *source, double *target)
    void mc_sum(Py_ssize_t count, const double *, const double *, double *target)
    Py_ssize_t mc_dense_factor(const mc_dense *, bint strict)
    void mc_dense_solve(const mc_dense *, double *values)

mc_choose_isa()

cdef int MOST_PASSES = 30
# The largest move of a log rate that one linear update is trusted with.
cdef double NEARLY_LINEAR = 0.25


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + MC_LANES - 1) // MC_LANES * MC_LANES


cdef inline double *row(mc_rows rows, Py_ssize_t i) noexcept nogil:
    return rows.entries + i * rows.stride


@cython.final
cdef class Table:
    """Zeros, aligned and padded to whole vectors both ways."""

    cdef void *memory
    cdef mc_rows rows

    def __cinit__(self, Py_ssize_t height, Py_ssize_t width):
        cdef size_t vector = MC_LANES * sizeof(double)
        self.memory = calloc(padded(height) * padded(width) + MC_LANES, sizeof(double))
        if self.memory == NULL:
            raise MemoryError
        self.rows = mc_rows(<double *>((<size_t>self.memory // vector + 1) * vector), padded(width))

    def __dealloc__(self):
        free(self.memory)


cdef Table table_of(const double[:, ::1] values):
    cdef Table table = Table(values.shape[0], values.shape[1])
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        memcpy(row(table.rows, i), &values[i, 0], values.shape[1] * sizeof(double))
    return table


@cython.final
cdef class Law:
    """One year's law of motion. It never changes, so threads may share it.

    `loadings` (slopes, ages) turn slopes into yearly changes of level, `noise` is the covariance
    that a year adds to the state, and `shocks` is that of the log rates' passing shocks. The noise
    must leave the older cohorts alone, and that of the levels be independent of the rest.
    """

    cdef Py_ssize_t ages, size, slopes, trends
    cdef double persistence, fading
    cdef Table loadings, noise, shocks

    def __cinit__(self, const double[:, ::1] loadings not None, Py_ssize_t trends,
                  double persistence, double fading, const double[:, ::1] noise not None,
                  const double[:, ::1] shocks not None):
        self.slopes, self.ages, self.trends = loadings.shape[0], loadings.shape[1], trends
        self.size = 2 * self.ages + 1 + self.slopes
        if not (
            0 <= trends <= self.slopes
            and noise.shape[0] == noise.shape[1] == self.size
            and shocks.shape[0] == shocks.shape[1] == self.ages > 0
        ):
            raise ValueError("The loadings and covariances are not of one state.")
        self.persistence, self.fading = persistence, fading
        self.loadings = table_of(loadings)
        self.noise, self.shocks = table_of(noise), table_of(shocks)

    def path(self, const double[:, ::1] states not None, Py_ssize_t horizon):
        """The log rates that states in rows are expected to lead to, as (states, ages, horizon)."""
        if states.shape[1] != self.size:
            raise ValueError("The states are not of this law.")
        result = empty((states.shape[0], self.ages, horizon))
        cdef double[:, :, ::1] log_rates = result
        cdef Table moving = table_of(states), spare = Table(1, self.size)
        cdef Py_ssize_t i, h, x
        cdef double *state
        with nogil:
            for i in range(states.shape[0]):
                state = row(moving.rows, i)
                for h in range(horizon):
                    self.advance(state, spare.rows.entries)
                    for x in range(self.ages):
                        log_rates[i, x, h] = state[x] + state[self.ages + x]
        return result

    cdef void advance(self, double *state, double *spare) noexcept nogil:
        """Move a state on by a year."""
        memcpy(spare, state, padded(self.size) * sizeof(double))
        mc_add_rows(padded(self.ages), self.slopes, state + 2 * self.ages + 1, self.loadings.rows,
                    spare)
        self.age(1, spare, state)

    cdef inline void age(self, double times, const double *state, double *aged) noexcept nogil:
        """A multiple of a state, with its cohorts an age older, and them and its trends faded."""
        cdef Py_ssize_t ages = self.ages, walk = 2 * ages, i
        mc_scale(ages, times, state, aged)
        mc_scale(ages - 1, times * self.fading, state + ages, aged + ages + 1)
        aged[ages] = aged[walk] = times * state[walk]
        for i in range(walk + 1, self.size):
            aged[i] = times * (self.persistence if i <= walk + self.trends else 1) * state[i]

    cdef void spread(self, mc_rows covariance, mc_rows pulls, mc_rows later) noexcept nogil:
        """Write next year's covariance in `later`, using up the lower triangle of this year's.

        `pulls` is room for the slopes.
        With A the loadings, the levels' drift adds A'M + M'A, where M is the slopes' covariance
        with the state plus half of their own times A.
        """
        cdef Py_ssize_t i, j, width = covariance.stride, walk = 2 * self.ages
        cdef Py_ssize_t levels = padded(self.ages), slopes = self.slopes
        cdef mc_rows loadings = self.loadings.rows, own = corner(pulls, 0, walk + 1)
        memcpy(pulls.entries, row(covariance, walk + 1), slopes * width * sizeof(double))
        for i in range(slopes):
            for j in range(i):
                row(own, j)[i] = row(own, i)[j]
        mc_product(padded(slopes), levels, slopes, False, 0.5, own, loadings, pulls)
        mc_product(width, levels, slopes, True, 1, pulls, loadings, covariance)
        mc_product(levels, levels, slopes, True, 1, loadings, pulls, covariance)
        mc_mirror(width, covariance)

        for i in range(self.size):
            if self.ages < i < walk:  # an older cohort, which gets no noise
                self.age(self.fading, row(covariance, i - 1), row(later, i))
                continue
            self.age(self.persistence if walk < i <= walk + self.trends else 1,
                     row(covariance, walk if i == self.ages else i), row(later, i))
            mc_sum(levels if i < self.ages else width, row(later, i), row(self.noise.rows, i),
                   row(later, i))


cdef enum:  # vectors of scratch
    STATE, SPARE, DEATHS, EXPOSURES, MOVE, BEFORE, PULL, SCALES, RECIPROCALS, VECTORS


@cython.final
cdef class Filter:
    """A state and its covariance, and the room to learn from more years."""

    cdef Law law
    cdef Table vectors, covariance, pulls
    cdef Table later   # takes turns with `covariance`
    cdef Table across  # the log rates' covariance with the state, then room for an identity
    cdef Table whole   # the log rates' own covariance, passing shocks included
    cdef Table factor  # of `whole` plus the sampling variances
    cdef mc_dense system

    def __cinit__(self, Law law not None, const double[::1] state not None,
                  const double[:, ::1] covariance not None):
        if not state.shape[0] == covariance.shape[0] == covariance.shape[1] == law.size:
            raise ValueError("The state is not of this law.")
        self.law, self.covariance = law, table_of(covariance)
        self.vectors, self.later = Table(VECTORS, law.size), Table(law.size, law.size)
        self.pulls = Table(law.slopes + 1, law.size)
        self.across = Table(law.ages, padded(law.size) + law.ages)
        self.whole, self.factor = Table(law.ages, law.ages), Table(law.ages, law.ages)
        self.system = mc_dense(padded(law.ages), self.factor.rows.entries, self.vector(SCALES),
                               self.vector(RECIPROCALS))
        memcpy(self.vector(STATE), &state[0], law.size * sizeof(double))

    def run(self, const double[:, ::1] deaths not None, const double[:, ::1] exposures not None,
            const double[:, ::1] weights not None, Py_ssize_t first, double spent,
            double[:, ::1] states not None):
        """Learn from the columns from `first` on, and write each one's state in a row of `states`.

        Returns the last state, its covariance, and `spent` plus the parameters that this spends,
        which is NaN if the arithmetic broke down.
        """
        cdef Py_ssize_t x, year, ages = self.law.ages, size = self.law.size
        cdef double *state = self.vector(STATE)
        cdef bint with_data
        if not (
            deaths.shape[0] == exposures.shape[0] == weights.shape[0] == ages
            and deaths.shape[1] == exposures.shape[1] == weights.shape[1] == states.shape[0]
            and states.shape[1] == size
            and first >= 0
        ):
            raise ValueError("The cells must be (ages, years), and the states (years, size).")
        with nogil:
            for year in range(first, states.shape[0]):
                self.law.advance(state, self.vector(SPARE))
                self.law.spread(self.covariance.rows, self.pulls.rows, self.later.rows)
                self.covariance.rows, self.later.rows = self.later.rows, self.covariance.rows
                with_data = False
                for x in range(ages):
                    self.vector(DEATHS)[x] = weights[x, year] * deaths[x, year]
                    self.vector(EXPOSURES)[x] = weights[x, year] * exposures[x, year]
                    with_data |= weights[x, year] > 0
                if with_data:
                    spent += self.update()
                memcpy(&states[year, 0], state, size * sizeof(double))
            mc_mirror(self.covariance.rows.stride, self.covariance.rows)
        last_state, last_covariance = empty(size), empty((size, size))
        cdef double[::1] state_out = last_state
        cdef double[:, ::1] covariance_out = last_covariance
        memcpy(&state_out[0], state, size * sizeof(double))
        for x in range(size):
            memcpy(&covariance_out[x, 0], row(self.covariance.rows, x), size * sizeof(double))
        return last_state, last_covariance, spent

    cdef inline double *vector(self, int which) noexcept nogil:
        return row(self.vectors.rows, which)

    cdef double update(self) noexcept nogil:
        """Learn from one year's deaths. Returns the parameters that this spends."""
        cdef mc_rows covariance = self.covariance.rows, across = self.across.rows
        cdef Py_ssize_t x, ages = self.law.ages, width = covariance.stride
        cdef double *whole
        for x in range(ages):
            whole = row(self.whole.rows, x)
            mc_sum(width, row(covariance, x), row(covariance, ages + x), row(across, x))
            mc_sum(ages, row(across, x), row(across, x) + ages, whole)
            mc_sum(ages, whole, row(self.law.shocks.rows, x), whole)
        if not self.find_pull():
            return NAN
        mc_add_rows(width, ages, self.vector(PULL), across, self.vector(STATE))
        cdef double spent = self.whiten()
        mc_product(width, width, ages, True, -1, across, across, covariance)
        return spent

    cdef bint find_pull(self) noexcept nogil:
        """Solve for the PULL that moves the log rates to the deaths, and leave `factor` as U.

        An age without exposure gets a pivot that is dropped, and so it pulls nothing.
        """
        cdef Py_ssize_t x, seen, ages = self.law.ages, height = self.system.size
        cdef double *state = self.vector(STATE)
        cdef double *deaths = self.vector(DEATHS)
        cdef double *exposures = self.vector(EXPOSURES)
        cdef double *move = self.vector(MOVE)
        cdef double *before = self.vector(BEFORE)
        cdef double *pull = self.vector(PULL)
        cdef double expected, information
        cdef bint settled
        memset(move, 0, height * sizeof(double))
        for _ in range(MOST_PASSES):
            memcpy(self.system.entries, self.whole.rows.entries, height * height * sizeof(double))
            seen = 0
            for x in range(ages):
                expected = exposures[x] * exp(state[x] + state[ages + x] + move[x])
                # A secant in place of Newton's tangent keeps the Poisson score, so zero deaths
                # cause no bias, yet lands on the observed rate in one step where deaths are many.
                information = logarithmic_mean(deaths[x] + 0.5, expected + 0.5)
                pull[x] = move[x] + (deaths[x] - expected) / information
                row(self.factor.rows, x)[x] += 1 / information
                self.system.scales[x] = 0 if exposures[x] > 0 else INFINITY
                seen += exposures[x] > 0
                before[x], move[x] = move[x], 0
            if mc_dense_factor(&self.system, False) != seen:
                return False
            mc_dense_solve(&self.system, pull)
            mc_add_rows(height, ages, pull, self.whole.rows, move)
            settled = True
            for x in range(ages):
                settled &= fabs(move[x] - before[x]) < NEARLY_LINEAR
            if settled:
                break
        return True

    cdef double whiten(self) noexcept nogil:
        """Divide `across` by U', so that its square is what the covariance loses.

        Returns the trace of the hat matrix, for which an identity is divided alongside.
        """
        cdef mc_rows across = self.across.rows, factor = self.factor.rows
        cdef Py_ssize_t band, top, x, height = factor.stride
        cdef Py_ssize_t ages = self.law.ages, width = self.covariance.rows.stride
        cdef double trace = 0
        cdef double *line
        for x in range(ages):
            memset(row(across, x) + width, 0, height * sizeof(double))
            row(across, x)[width + x] = 1
        mc_divide(height, width, factor, self.system.reciprocals, across)
        for band in range(height // MC_LANES):  # the inverse is triangular
            top = band * MC_LANES
            mc_divide(height - top, MC_LANES, corner(factor, top, top),
                      self.system.reciprocals + top, corner(across, top, width + top))
        for x in range(ages):
            line = row(across, x)
            trace += mc_dot(padded(x + 1), line + width, line)
            trace += mc_dot(padded(x + 1), line + width, line + ages)
        return trace


cdef inline double logarithmic_mean(double first, double second) noexcept nogil:
    cdef double gap = log(first / second)
    return second * (expm1(gap) / gap) if gap != 0 else second
