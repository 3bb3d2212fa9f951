# Reads a problem in and its estimates out, line by line: an age, a column or a diagonal.


cdef inline signed char *column_lines(State *s) noexcept nogil:
    return s.lines + s.problem.ages


cdef inline signed char *diagonal_lines(State *s) noexcept nogil:
    return s.lines + s.problem.ages + s.problem.columns


cdef double read_cells(State *s) noexcept nogil:
    """Load the data and classify its lines. Returns the largest weight.

    A line with no deaths has its maximum at a rate of zero, whatever the other parameters are.
    Its cells are set aside, which leaves the rest of the fit exact.
    """
    cdef const Problem *p = s.problem
    cdef mc_grid *grid = &s.grid
    cdef double heaviest = mc_load(grid, p.columns, p.deaths, p.exposures, p.weights, s.sums)
    cdef double *by_column = s.sums + 2 * grid.height
    cdef double *by_diagonal = by_column + 2 * grid.width
    cdef double *reach = loading(s, grid.terms - 1)
    cdef Py_ssize_t age, column
    if p.offset:
        for age in range(p.ages):
            copy(p.offset + age * p.columns, grid.offset + age * grid.width, p.columns)
    cdef bint barren = False
    if p.free[0] and not (s.penalised and p.smoothing[0] > 0):
        barren |= classify(s.lines, p.ages, s.sums, s.sums + grid.height)
    elif s.free_count and not s.penalised:
        classify(s.lines, p.ages, s.sums, s.sums)
    if p.indices:
        barren |= classify(column_lines(s), p.columns, by_column, by_column + grid.width)
    if p.diagonals:
        mc_down_diagonals(grid, grid.exposures, reach, reach, by_diagonal)
        mc_down_diagonals(grid, grid.deaths, reach, reach, by_diagonal + effect_length(s))
        barren |= classify(diagonal_lines(s), p.diagonals, by_diagonal,
                           by_diagonal + effect_length(s))
    if barren:
        for age in range(p.ages):
            for column in range(p.columns):
                if s.lines[age] == NO_DEATHS or column_lines(s)[column] == NO_DEATHS or (
                        p.diagonals and reach[age] != 0
                        and diagonal_lines(s)[column + p.shifts[age]] == NO_DEATHS):
                    grid.exposures[age * grid.width + column] = 0
    for column in range(p.columns):
        s.live_columns[column] = by_column[column] > 0 and column_lines(s)[column] == ESTIMATED
    return heaviest


cdef bint classify(signed char *lines, Py_ssize_t count, const double *exposures,
                   const double *deaths) noexcept nogil:
    """Returns whether some line has weight but no deaths."""
    cdef Py_ssize_t i
    cdef bint barren = False
    for i in range(count):
        lines[i] = ESTIMATED if deaths[i] > 0 else NO_DEATHS if exposures[i] > 0 else NO_WEIGHT
        barren |= lines[i] == NO_DEATHS
    return barren


cdef int check_size(State *s) noexcept nogil:
    """A status that refuses too small a table, or else UNFINISHED."""
    cdef const Problem *p = s.problem
    cdef Py_ssize_t i, ages = 0, diagonal = p.diagonals > 0
    cdef Py_ssize_t shared = p.free[0] + s.free_indices + diagonal  # terms that span the columns
    for i in range(p.ages):
        ages += s.sums[s.grid.height + i] > 0
    if ages < max(p.indices + 2 * diagonal, 1):
        return TOO_FEW_AGES
    if mc_dot(s.grid.width, s.live_columns, s.grid.ones) <= shared:
        return TOO_FEW_COLUMNS
    return UNFINISHED


cdef void read_fixed_loadings(State *s) noexcept nogil:
    """Free loadings start as polynomials in age, of rising degree."""
    cdef const Problem *p = s.problem
    cdef Py_ssize_t term, age, degree = 0
    for term in range(1, s.grid.terms):
        degree += term <= p.indices and not p.free[term]
    for term in range(s.grid.terms):
        if not p.free[term]:
            copy(p.loadings + term * p.ages, loading(s, term), p.ages)
        elif term > p.indices or (term and not degree):
            copy(s.grid.ones, loading(s, term), p.ages)
            degree += 1
        elif term:
            for age in range(p.ages):
                loading(s, term)[age] = cos(degree * acos((2 * age + 1.0) / p.ages - 1))
            degree += 1


cdef bint read_start(State *s) noexcept nogil:
    """Take the caller's estimates, unless they lack one that these data need."""
    cdef const Problem *p = s.problem
    cdef Py_ssize_t term
    cdef bint whole = True
    copy(s.estimate, s.origin, s.length)
    for term in range(s.grid.terms):
        if p.free[term]:
            whole &= read_line(p.loadings + term * p.ages, loading(s, term), s.lines, p.ages)
        if 1 <= term <= p.indices:
            whole &= read_line(p.index_values + (term - 1) * p.columns, index(s, term),
                               column_lines(s), p.columns)
    whole &= read_line(p.effect, s.estimate + s.grid.effect, diagonal_lines(s), p.diagonals)
    if not whole:
        copy(s.origin, s.estimate, s.length)
    return whole


cdef bint read_line(const double *source, double *target, const signed char *lines,
                    Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint whole = True
    for i in range(count):
        target[i] = source[i] if lines[i] == ESTIMATED else 0
        whole &= fabs(target[i]) < INFINITY
    return whole


cdef void write_estimates(State *s, Outcome *outcome) noexcept nogil:
    cdef const Problem *p = s.problem
    cdef Py_ssize_t term, i, total = p.ages + p.columns + p.diagonals
    for term in range(s.grid.terms):
        if p.free[term]:
            write_line(loading(s, term), p.loadings + term * p.ages, s.lines, p.ages)
        if 1 <= term <= p.indices:
            write_line(index(s, term), p.index_values + (term - 1) * p.columns, column_lines(s),
                       p.columns)
            mark_undetermined(mc_entry(&s.column_blocks, term - 1, term - 1), column_lines(s),
                              p.columns)
    write_line(s.estimate + s.grid.effect, p.effect, diagonal_lines(s), p.diagonals)
    if s.bilinear and not s.penalised:
        if s.joint_arena.block:  # the joint step leaves these unfactored
            mc_blocks_factor(&s.age_blocks)
        for i in range(s.free_count):
            mark_undetermined(mc_entry(&s.age_blocks, i, i), s.lines, p.ages)
    outcome.n_params = s.n_params
    for i in range(total):
        if s.lines[i] == NO_DEATHS:  # its parameters are still spent
            outcome.n_params += (s.free_count if i < p.ages
                                 else p.indices if i < p.ages + p.columns else 1)
        if s.lines[i] > NO_WEIGHT or (s.lines[i] and i < p.ages):
            outcome.has_doubtful_lines = True
    if p.lines:
        memcpy(p.lines, s.lines, total)


cdef void write_line(const double *source, double *target, const signed char *lines,
                     Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        target[i] = NAN if lines[i] == NO_WEIGHT or lines[i] == NO_DEATHS else source[i]


cdef void mark_undetermined(const double *pivots, signed char *lines,
                            Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if pivots[i] == 0 and lines[i] == ESTIMATED:
            lines[i] = UNDETERMINED
