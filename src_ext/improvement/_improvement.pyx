"""The Kalman filter of the ensemble's improvement model, on Poisson deaths.

Levels and cohort effects are held at knots, `spacing` ages apart, and are linear between them. The
levels' knots are fixed ages. The cohorts' knots are years of birth, so they move up by an age each
year, and every `spacing` years a new one enters at the youngest age.

A state starts with (levels, cohort effects, the cohorts' walk, slopes), which have a full
covariance. The first `trends` slopes fade and the rest stay. If there is a knot at every age, that
is all, and the filter is exact. Otherwise the state goes on with the years since a cohort's knot
entered, and then with what the knots leave over: the residual level of each age, the residual
effect of each cohort, and the variances of both. Residuals are taken as independent of all else.
That approximation makes the cost the cube of the knots, and not of the ages.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, pow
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
    void mc_mix_rows(Py_ssize_t count, Py_ssize_t columns, mc_rows diagonals, mc_rows, mc_rows out)
    void mc_mix_columns(Py_ssize_t count, Py_ssize_t columns, mc_rows diagonals, mc_rows,
                        mc_rows out)
    void mc_linearise(Py_ssize_t count, double least, const double *deaths, const double *exposures,
                      const double *log_rates, const double *move, const double *variances,
                      double *errors, double *precisions)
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
    """Zeros, aligned and padded to whole vectors both ways, with a spare vector at each end."""

    cdef void *memory
    cdef mc_rows rows

    def __cinit__(self, Py_ssize_t height, Py_ssize_t width):
        cdef size_t vector = MC_LANES * sizeof(double)
        self.memory = calloc(padded(height) * padded(width) + 3 * MC_LANES, sizeof(double))
        if self.memory == NULL:
            raise MemoryError
        self.rows = mc_rows(<double *>((<size_t>self.memory // vector + 2) * vector), padded(width))

    def __dealloc__(self):
        free(self.memory)


cdef Table table_of(const double[:, ::1] values):
    cdef Table table = Table(values.shape[0], values.shape[1])
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        memcpy(row(table.rows, i), &values[i, 0], values.shape[1] * sizeof(double))
    return table


cdef inline void clear(Table table, Py_ssize_t height) noexcept nogil:
    memset(table.rows.entries, 0, height * table.rows.stride * sizeof(double))


cdef struct Between:  # A value is a weighted sum of this knot's and the next's.
    Py_ssize_t knot
    double lower, upper


cdef struct Place:  # Where an age lies among the knots, in one year.
    Py_ssize_t band  # The ages nearest to one cohort's knot are observed together.
    Between level, cohort


cdef inline double interpolate(Between place, const double *values) noexcept nogil:
    return place.lower * values[place.knot] + place.upper * values[place.knot + 1]


cdef enum:  # The rows of residuals, each with a value for every age.
    OF_AGE, OF_COHORT, AGE_VARIANCE, COHORT_VARIANCE, RESIDUAL_ROWS


@cython.final
cdef class Law:
    """One year's law of motion. It never changes, so threads may share it.

    `loadings` (slopes, knots) turn slopes into yearly changes of level. `noise` is the covariance
    that is added to the state: to the levels and slopes every year, and to the newest cohort and
    the walk when a cohort's knot enters. The noise of the levels must be independent of the rest.
    `passing` is the covariance, at the knots, of the noise that lasts for one year.

    `shares` tell how far each age lies from its knot to the next. `age_variance` is that of both
    the lasting and the passing innovation in an age's residual, and `cohort_variance` that of a
    new cohort's residual. A cell counts as if it expected at least `least_information` deaths.
    """

    cdef Py_ssize_t ages, knots, spacing, slopes, trends
    cdef Py_ssize_t size    # of the part of a state that has a covariance
    cdef Py_ssize_t stored  # the length of a state as it is given and returned
    cdef Py_ssize_t room    # the same, with residuals even if they are all zero
    cdef double persistence, fading, age_variance, cohort_variance, least_information
    cdef Table loadings, noise, passing
    cdef Place *all_places  # for each age, in each year of the cycle

    def __cinit__(self, const double[:, ::1] loadings not None, Py_ssize_t trends,
                  double persistence, double fading, const double[:, ::1] noise not None,
                  const double[:, ::1] passing not None, Py_ssize_t spacing,
                  const double[::1] shares not None, double age_variance, double cohort_variance,
                  double least_information):
        self.slopes, self.knots, self.ages = loadings.shape[0], loadings.shape[1], shares.shape[0]
        self.size = 2 * self.knots + 1 + self.slopes
        if not (
            0 <= trends <= self.slopes
            and noise.shape[0] == noise.shape[1] == self.size
            and passing.shape[0] == passing.shape[1] == self.knots
            and spacing > 0 < self.ages
            and self.knots == (self.ages + spacing - 2) // spacing + 1
            and (spacing > 1 or age_variance == cohort_variance == 0)
        ):
            raise ValueError("The loadings, covariances and knots are not of one state.")
        self.room = self.size + 1 + RESIDUAL_ROWS * self.ages
        self.stored = self.room if spacing > 1 else self.size
        self.trends, self.spacing = trends, spacing
        self.persistence, self.fading = persistence, fading
        self.age_variance, self.cohort_variance = age_variance, cohort_variance
        self.least_information = least_information
        self.loadings = table_of(loadings)
        self.noise, self.passing = table_of(noise), table_of(passing)

        self.all_places = <Place *>calloc(spacing * self.ages, sizeof(Place))
        if self.all_places == NULL:
            raise MemoryError
        cdef Py_ssize_t phase, x, knot
        cdef double position, share
        cdef Place *place
        for phase in range(spacing):
            for x in range(self.ages):
                place = &self.all_places[phase * self.ages + x]
                place.band = (x + spacing - 1 - phase) // spacing
                share = shares[x] if x % spacing else 0
                place.level = Between(x // spacing, 1 - share, share)
                # Cohort effects are linear between knots, and level beyond them, before they
                # fade. Interpolating faded effects would make improvements ripple over the years.
                position = (x - phase + (spacing - 1) / 2.0) / spacing
                knot = min(<Py_ssize_t>position, self.knots - 1)
                position -= knot
                share = max(position, 0) if knot < self.knots - 1 else 0
                place.cohort = Between(knot, (1 - share) * pow(fading, spacing * position),
                                       share * pow(fading, spacing * (position - 1)))

    def __dealloc__(self):
        free(self.all_places)

    cdef inline const Place *places(self, const double *state) noexcept nogil:
        return self.all_places + <Py_ssize_t>state[self.size] * self.ages

    cdef inline double *residuals(self, double *state, int which) noexcept nogil:
        return state + self.size + 1 + which * self.ages

    cdef void load(self, const double *given, double *state) noexcept nogil:
        """Copy a state, and spoil it if its year of the cycle would index outside the places."""
        memcpy(state, given, self.stored * sizeof(double))
        if not 0 <= state[self.size] < self.spacing:
            state[0], state[self.size] = NAN, 0

    def terms(self, const double[:, ::1] states not None):
        """The levels and the cohort effects of states in rows, as (2, ages, states)."""
        if states.shape[1] != self.stored:
            raise ValueError("The states are not of this law.")
        result = empty((2, self.ages, states.shape[0]))
        cdef double[:, :, ::1] terms = result
        cdef Table moving = Table(1, self.room)
        cdef double *state = moving.rows.entries
        cdef const Place *places
        cdef Py_ssize_t i, x
        with nogil:
            for i in range(states.shape[0]):
                self.load(&states[i, 0], state)
                places = self.places(state)
                for x in range(self.ages):
                    terms[0, x, i] = (interpolate(places[x].level, state)
                                      + self.residuals(state, OF_AGE)[x])
                    terms[1, x, i] = (interpolate(places[x].cohort, state + self.knots)
                                      + self.residuals(state, OF_COHORT)[x])
        return result

    def path(self, const double[:, ::1] states not None, Py_ssize_t horizon):
        """The log rates that states in rows are expected to lead to, as (states, ages, horizon)."""
        if states.shape[1] != self.stored:
            raise ValueError("The states are not of this law.")
        result = empty((states.shape[0], self.ages, horizon))
        cdef double[:, :, ::1] log_rates = result
        cdef Table moving = Table(2, self.room)
        cdef double *state = moving.rows.entries
        cdef Py_ssize_t i, h
        with nogil:
            for i in range(states.shape[0]):
                self.load(&states[i, 0], state)
                for h in range(horizon):
                    self.advance(state, row(moving.rows, 1))
                    self.log_rates(state, &log_rates[i, 0, h], horizon)
        return result

    cdef inline void log_rates(self, double *state, double *out, Py_ssize_t stride) noexcept nogil:
        cdef const Place *places = self.places(state)
        cdef const double *of_age = self.residuals(state, OF_AGE)
        cdef const double *of_cohort = self.residuals(state, OF_COHORT)
        cdef Py_ssize_t x
        if self.spacing == 1:
            for x in range(self.ages):
                out[x * stride] = state[x] + state[self.knots + x]
            return
        for x in range(self.ages):
            out[x * stride] = (interpolate(places[x].level, state) + of_age[x]
                               + interpolate(places[x].cohort, state + self.knots) + of_cohort[x])

    cdef bint advance(self, double *state, double *spare) noexcept nogil:
        """Move a state's means on by a year. Returns whether a cohort's knot entered."""
        cdef bint entering = state[self.size] + 1 >= self.spacing
        state[self.size] = 0 if entering else state[self.size] + 1
        memcpy(spare, state, padded(self.size) * sizeof(double))
        mc_add_rows(padded(self.knots), self.slopes, state + 2 * self.knots + 1, self.loadings.rows,
                    spare)
        self.age(entering, 1, spare, state)
        self.age_residuals(self.residuals(state, OF_COHORT), self.fading, 0, spare)
        return entering

    cdef inline void age_residuals(self, double *values, double times, double newest,
                                   double *spare) noexcept nogil:
        """Make each cohort's value an age older, and scale it."""
        if self.spacing > 1:
            memcpy(spare, values, self.ages * sizeof(double))
            mc_scale(self.ages - 1, times, spare, values + 1)
            values[0] = newest

    cdef inline void age(self, bint entering, double times, const double *state,
                         double *aged) noexcept nogil:
        """A multiple of a state, with its cohorts and trends faded, and any new knot entered."""
        cdef Py_ssize_t knots = self.knots, walk = 2 * knots
        mc_scale(self.size, times, state, aged)
        mc_scale(knots - entering, times * self.fading, state + knots, aged + knots + entering)
        mc_scale(self.trends, times * self.persistence, state + walk + 1, aged + walk + 1)
        if entering:
            aged[knots] = aged[walk]

    cdef void spread(self, bint entering, mc_rows covariance, mc_rows pulls,
                     mc_rows later) noexcept nogil:
        """Write next year's covariance in `later`, using up the lower triangle of this year's.

        `pulls` is room for the slopes.
        With A the loadings, the levels' drift adds A'M + M'A, where M is the slopes' covariance
        with the state plus half of their own times A.
        """
        cdef Py_ssize_t i, j, width = covariance.stride, knots = self.knots, walk = 2 * knots
        cdef Py_ssize_t levels = padded(knots), slopes = self.slopes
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
            if knots + entering <= i < walk:  # an older cohort, which gets no noise
                self.age(entering, self.fading, row(covariance, i - entering), row(later, i))
                continue
            self.age(entering, self.persistence if walk < i <= walk + self.trends else 1,
                     row(covariance, walk if i == knots else i), row(later, i))
            if entering or i != walk:
                mc_sum(levels if i < knots else width, row(later, i), row(self.noise.rows, i),
                       row(later, i))


cdef enum:  # vectors of scratch
    STATE, SPARE,
    # These have a value for each age.
    DEATHS, EXPOSURES, LOG_RATES, VARIANCES, ERRORS, PRECISIONS, MOVE, LEFT_OVER,
    # These have one for each band, and STEP for each entry of the state.
    PULL, TOTALS, SCALES, RECIPROCALS, LEVEL_MOVE, STEP, VECTORS


@cython.final
cdef class Filter:
    """A state and its covariance, and the room to learn from more years.

    A year is observed as the mean error in log rates over each band of ages. A band's mean is H
    times the state, and H involves only that band's knots and their neighbours.
    """

    cdef Law law
    cdef Table vectors, covariance, pulls
    cdef Table later      # takes turns with `covariance`
    cdef Table diagonals  # of H: three for the levels, and three for the cohorts
    cdef Table across     # the bands' covariance with the state, then room for an identity
    cdef Table passing    # their covariance with the passing noise at the knots
    cdef Table factor     # of their own covariance, with all noise included
    cdef mc_dense system

    def __cinit__(self, Law law not None, const double[::1] state not None,
                  const double[:, ::1] covariance not None):
        if not (state.shape[0] == law.stored
                and covariance.shape[0] == covariance.shape[1] == law.size):
            raise ValueError("The state is not of this law.")
        self.law, self.covariance = law, table_of(covariance)
        self.vectors, self.later = Table(VECTORS, law.room), Table(law.size, law.size)
        self.pulls, self.diagonals = Table(law.slopes + 1, law.size), Table(6, law.knots)
        self.across = Table(law.knots, padded(law.size) + law.knots)
        self.passing, self.factor = Table(law.knots, law.knots), Table(law.knots, law.knots)
        self.system = mc_dense(padded(law.knots), self.factor.rows.entries, self.vector(SCALES),
                               self.vector(RECIPROCALS))
        law.load(&state[0], self.vector(STATE))

    def run(self, const double[:, ::1] deaths not None, const double[:, ::1] exposures not None,
            const double[:, ::1] weights not None, Py_ssize_t first, double spent,
            double[:, ::1] states not None):
        """Learn from the columns from `first` on, and write each one's state in a row of `states`.

        Returns the last state, its covariance, and `spent` plus the parameters that this spends,
        which is NaN if the arithmetic broke down.
        """
        cdef Py_ssize_t x, year, ages = self.law.ages, size = self.law.size
        cdef Py_ssize_t stored = self.law.stored
        cdef double *state = self.vector(STATE)
        cdef bint with_data
        if not (
            deaths.shape[0] == exposures.shape[0] == weights.shape[0] == ages
            and deaths.shape[1] == exposures.shape[1] == weights.shape[1] == states.shape[0]
            and states.shape[1] == stored
            and first >= 0
        ):
            raise ValueError("The cells must be (ages, years), and the states (years, size).")
        with nogil:
            for year in range(first, states.shape[0]):
                self.predict()
                with_data = False
                for x in range(ages):
                    self.vector(DEATHS)[x] = weights[x, year] * deaths[x, year]
                    self.vector(EXPOSURES)[x] = weights[x, year] * exposures[x, year]
                    with_data |= weights[x, year] > 0
                if with_data:
                    spent += self.update()
                memcpy(&states[year, 0], state, stored * sizeof(double))
            mc_mirror(self.covariance.rows.stride, self.covariance.rows)
        last_state, last_covariance = empty(stored), empty((size, size))
        cdef double[::1] state_out = last_state
        cdef double[:, ::1] covariance_out = last_covariance
        memcpy(&state_out[0], state, stored * sizeof(double))
        for x in range(size):
            memcpy(&covariance_out[x, 0], row(self.covariance.rows, x), size * sizeof(double))
        return last_state, last_covariance, spent

    cdef inline double *vector(self, int which) noexcept nogil:
        return row(self.vectors.rows, which)

    cdef inline double *residuals(self, int which) noexcept nogil:
        return self.law.residuals(self.vector(STATE), which)

    cdef void predict(self) noexcept nogil:
        """Move the state and its uncertainty on by a year."""
        cdef Py_ssize_t x
        cdef bint entering = self.law.advance(self.vector(STATE), self.vector(SPARE))
        self.law.spread(entering, self.covariance.rows, self.pulls.rows, self.later.rows)
        self.covariance.rows, self.later.rows = self.later.rows, self.covariance.rows
        cdef double *of_age = self.residuals(AGE_VARIANCE)
        cdef double *of_cohort = self.residuals(COHORT_VARIANCE)
        cdef double *variances = self.vector(VARIANCES)
        cdef double innovation = self.law.age_variance
        self.law.age_residuals(of_cohort, self.law.fading * self.law.fading,
                               self.law.cohort_variance, self.vector(SPARE))
        for x in range(self.law.ages):
            of_age[x] += innovation
            variances[x] = of_age[x] + of_cohort[x] + innovation

    cdef double update(self) noexcept nogil:
        """Learn from one year's deaths. Returns the parameters that this spends."""
        cdef mc_rows covariance = self.covariance.rows, across = self.across.rows
        cdef Py_ssize_t width = covariance.stride
        self.law.log_rates(self.vector(STATE), self.vector(LOG_RATES), 1)
        memset(self.vector(MOVE), 0, self.law.ages * sizeof(double))
        for _ in range(MOST_PASSES):
            if not self.find_pull():
                return NAN
            if self.find_move() < NEARLY_LINEAR:
                break
        mc_sum(self.law.size, self.vector(STATE), self.vector(STEP), self.vector(STATE))
        cdef double spent = self.whiten() + self.update_residuals(OF_AGE, AGE_VARIANCE)
        spent += self.update_residuals(OF_COHORT, COHORT_VARIANCE)
        mc_product(width, width, self.law.knots, True, -1, across, across, covariance)
        return spent

    cdef void average_over_bands(self) noexcept nogil:
        """Set the bands' mean errors as PULL, their precisions as TOTALS, and H."""
        cdef const Place *places = self.law.places(self.vector(STATE))
        cdef const double *precisions = self.vector(PRECISIONS)
        cdef const double *errors = self.vector(ERRORS)
        cdef double *pull = self.vector(PULL)
        cdef double *totals = self.vector(TOTALS)
        cdef mc_rows diagonals = self.diagonals.rows
        cdef Py_ssize_t x, band
        cdef double weight
        memset(pull, 0, diagonals.stride * sizeof(double))
        memset(totals, 0, diagonals.stride * sizeof(double))
        clear(self.diagonals, 6)
        for x in range(self.law.ages):
            totals[places[x].band] += precisions[x]
        for x in range(self.law.ages):
            if precisions[x] == 0:
                continue
            band = places[x].band
            weight = precisions[x] / totals[band]
            pull[band] += weight * errors[x]
            share_out(weight, places[x].level, band, diagonals)
            share_out(weight, places[x].cohort, band, corner(diagonals, 3, 0))

    cdef bint find_pull(self) noexcept nogil:
        """Solve for the PULL that moves the log rates to the deaths, and leave `factor` as U.

        A band without exposure gets a pivot that is dropped, and so it pulls nothing.
        """
        cdef mc_rows covariance = self.covariance.rows, across = self.across.rows
        cdef mc_rows of_levels = self.diagonals.rows, of_cohorts = corner(of_levels, 3, 0)
        cdef Py_ssize_t band, seen = 0, knots = self.law.knots, height = self.system.size
        cdef const double *totals = self.vector(TOTALS)
        mc_linearise(padded(self.law.ages), self.law.least_information, self.vector(DEATHS),
                     self.vector(EXPOSURES), self.vector(LOG_RATES), self.vector(MOVE),
                     self.vector(VARIANCES), self.vector(ERRORS), self.vector(PRECISIONS))
        self.average_over_bands()
        clear(self.across, knots)
        clear(self.passing, knots)
        mc_mix_rows(knots, covariance.stride, of_levels, covariance, across)
        mc_mix_rows(knots, covariance.stride, of_cohorts, corner(covariance, knots, 0), across)
        mc_mix_rows(knots, height, of_levels, self.law.passing.rows, self.passing.rows)
        self.observe(across)
        mc_mix_columns(knots, height, of_levels, self.passing.rows, self.factor.rows)
        for band in range(knots):
            self.system.scales[band] = INFINITY if totals[band] == 0 else 0
            if totals[band] != 0:
                row(self.factor.rows, band)[band] += 1 / totals[band]
                seen += 1
        if mc_dense_factor(&self.system, False) != seen:
            return False
        mc_dense_solve(&self.system, self.vector(PULL))
        return True

    cdef void observe(self, mc_rows states) noexcept nogil:
        """Fill `factor` with H times each row of `states`."""
        cdef mc_rows diagonals = self.diagonals.rows, out = self.factor.rows
        cdef Py_ssize_t knots = self.law.knots
        clear(self.factor, out.stride)
        mc_mix_columns(knots, out.stride, diagonals, states, out)
        mc_mix_columns(knots, out.stride, corner(diagonals, 3, 0), corner(states, 0, knots), out)

    cdef double find_move(self) noexcept nogil:
        """Set the state's STEP and the log rates' MOVE. Returns how far the latter changed."""
        cdef const Place *places = self.law.places(self.vector(STATE))
        cdef Py_ssize_t x, knots = self.law.knots, width = self.covariance.rows.stride
        cdef const double *errors = self.vector(ERRORS)
        cdef const double *precisions = self.vector(PRECISIONS)
        cdef const double *variances = self.vector(VARIANCES)
        cdef double *step = self.vector(STEP)
        cdef double *levels = self.vector(LEVEL_MOVE)
        cdef double *left_over = self.vector(LEFT_OVER)
        cdef double *move = self.vector(MOVE)
        cdef double moved, change = 0
        memset(step, 0, width * sizeof(double))
        mc_add_rows(width, knots, self.vector(PULL), self.across.rows, step)
        memcpy(levels, step, knots * sizeof(double))
        mc_add_rows(self.system.size, knots, self.vector(PULL), self.passing.rows, levels)
        for x in range(self.law.ages):
            moved = interpolate(places[x].level, levels)
            moved += interpolate(places[x].cohort, step + knots)
            left_over[x] = precisions[x] * (errors[x] - moved)
            moved += variances[x] * left_over[x]
            change = max(change, fabs(moved - move[x]))
            move[x] = moved
        return change

    cdef double update_residuals(self, int means, int variances) noexcept nogil:
        """Each takes its share of the error that the knots left. Returns the parameters spent."""
        cdef const double *precisions = self.vector(PRECISIONS)
        cdef const double *left_over = self.vector(LEFT_OVER)
        cdef double *mean = self.residuals(means)
        cdef double *variance = self.residuals(variances)
        cdef double spent = 0
        cdef Py_ssize_t x
        for x in range(self.law.ages):
            mean[x] += variance[x] * left_over[x]
            spent += variance[x] * precisions[x]
            variance[x] *= 1 - variance[x] * precisions[x]
        # One in every `spacing` of the errors is a band's mean, which the knots have counted.
        return spent * (1 - 1.0 / self.law.spacing)

    cdef double whiten(self) noexcept nogil:
        """Divide `across` by U', so that its square is what the covariance loses.

        Returns the trace of the hat matrix, for which an identity is divided alongside.
        """
        cdef mc_rows across = self.across.rows, factor = self.factor.rows
        cdef Py_ssize_t band, top, height = factor.stride
        cdef Py_ssize_t knots = self.law.knots, width = self.covariance.rows.stride
        cdef double trace = 0
        for band in range(knots):
            row(across, band)[width + band] = 1
        mc_divide(height, width, factor, self.system.reciprocals, across)
        for band in range(height // MC_LANES):  # the inverse is triangular
            top = band * MC_LANES
            mc_divide(height - top, MC_LANES, corner(factor, top, top),
                      self.system.reciprocals + top, corner(across, top, width + top))
        self.observe(across)
        for band in range(knots):
            trace += mc_dot(padded(band + 1), row(across, band) + width, row(factor, band))
        return trace


cdef inline void share_out(double weight, Between place, Py_ssize_t band,
                           mc_rows diagonals) noexcept nogil:
    """Add an age's weight to its band's entries of H, at the knots on either side of it."""
    cdef double *entry = row(diagonals, place.knot - band + 1) + band
    entry[0] += weight * place.lower
    if place.upper:
        entry[diagonals.stride] += weight * place.upper
