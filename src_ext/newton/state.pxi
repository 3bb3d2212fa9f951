# The engine's working state, and the C passes that act on it.

cdef extern from "common/arena.h" nogil:
    ctypedef struct mc_arena:
        void *block
    Py_ssize_t mc_padded(Py_ssize_t count)
    double *mc_take(mc_arena *, Py_ssize_t count)
    bint mc_arena_open(mc_arena *)
    void mc_arena_close(mc_arena *)

cdef extern from "common/algebra.h" nogil:
    enum: MC_LANES
    ctypedef struct mc_blocks:
        Py_ssize_t size, count
        double *entries
    ctypedef struct mc_dense:
        Py_ssize_t size
        double *entries
        double *scales
        double *reciprocals
    int mc_choose_isa()
    double mc_dot(Py_ssize_t count, const double *, const double *)
    void mc_add(Py_ssize_t count, double times, const double *source, double *target)
    double mc_largest(Py_ssize_t count, const double *)
    double *mc_entry(const mc_blocks *, Py_ssize_t, Py_ssize_t)
    Py_ssize_t mc_blocks_factor(const mc_blocks *)
    void mc_blocks_solve(const mc_blocks *, bint transposed, double *values)
    void mc_dense_downdate(const mc_dense *, const double *rows, const ptrdiff_t *spans)
    void mc_dense_add(const mc_dense *, double times, const double *, const double *)
    void mc_dense_multiply(const mc_dense *, const double *by, double *product)
    Py_ssize_t mc_dense_factor(const mc_dense *, bint strict)
    void mc_dense_solve(const mc_dense *, double *values)

cdef extern from "newton/passes.h" nogil:
    ctypedef struct mc_grid:
        int family
        Py_ssize_t ages, indices, terms, height, width, effect, loadings
        const int64_t *shifts
        double *ones
        double *deaths
        double *exposures
        double *offset
        double *score
        double *curvature
    double *mc_loading(const mc_grid *, double *vector, Py_ssize_t term)
    double *mc_factor(const mc_grid *, double *vector, Py_ssize_t term, Py_ssize_t age)
    double mc_load(const mc_grid *, Py_ssize_t columns, const double *deaths,
                   const double *exposures, const double *weights, double *sums)
    void mc_observe(const mc_grid *, double extra)
    double mc_evaluate(const mc_grid *, double *vector)
    void mc_absorb(const mc_grid *, double *loadings, double *factors, Py_ssize_t first)
    void mc_down_columns(const mc_grid *, const double *cells, const double *, const double *,
                         double *out)
    void mc_down_diagonals(const mc_grid *, const double *cells, const double *, const double *,
                           double *out)
    void mc_along_rows(const mc_grid *, const double *cells, double *vector, Py_ssize_t term,
                       Py_ssize_t other, double *out)
    bint mc_has_run_off(const mc_grid *)

mc_choose_isa()


cdef struct State:
    const Problem *problem
    mc_grid grid
    mc_arena arena
    bint penalised
    bint bilinear                # does an estimated loading multiply an estimated factor?
    Py_ssize_t free_count        # terms whose loading is estimated
    Py_ssize_t free_indices      # those of them that multiply an index
    Py_ssize_t *free_terms
    Py_ssize_t length            # of each parameter vector below
    double *estimate
    double *origin               # the estimate before a trial step
    double *gradient
    double *step
    double *bend                 # the step's second-order part
    signed char *lines
    double *sums
    double *live_columns         # 1 where the indices are estimated
    mc_blocks column_blocks      # each column's curvature in its indices
    mc_blocks age_blocks         # each age's curvature in its free loadings
    double *age_values
    Py_ssize_t effect_rule_count
    double *effect_rules         # orthonormal directions in which the effect may not move
    Py_ssize_t n_params
    # The joint step's work, allocated on first need.
    mc_arena joint_arena
    mc_dense reduced             # the free loadings and the effect, with the indices eliminated
    double *coupling             # [column][index][unknown of `reduced`]
    ptrdiff_t *spans
    Py_ssize_t index_rule_count
    double *index_rules
    double *first_spare
    double *second_spare


cdef inline double *loading(State *s, Py_ssize_t term) noexcept nogil:
    return mc_loading(&s.grid, s.estimate, term)


cdef inline double *index(State *s, Py_ssize_t term) noexcept nogil:
    return s.estimate + (term - 1) * s.grid.width


cdef inline Py_ssize_t effect_length(State *s) noexcept nogil:
    return s.grid.loadings - s.grid.effect


cdef inline void clear(double *values, Py_ssize_t count) noexcept nogil:
    memset(values, 0, count * sizeof(double))


cdef inline void copy(const double *source, double *target, Py_ssize_t count) noexcept nogil:
    memcpy(target, source, count * sizeof(double))


cdef inline void scale(double *values, Py_ssize_t count, double by) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        values[i] *= by


cdef bint open_state(State *s, const Problem *problem) noexcept nogil:
    cdef Py_ssize_t term
    cdef mc_grid *grid = &s.grid
    memset(s, 0, sizeof(State))
    s.problem = problem
    grid.family, grid.ages, grid.indices = problem.family, problem.ages, problem.indices
    grid.terms = 1 + problem.indices + (problem.diagonals > 0)
    grid.height, grid.width = mc_padded(problem.ages), mc_padded(problem.columns)
    grid.shifts = problem.shifts
    grid.loadings = grid.effect = grid.indices * grid.width
    if problem.diagonals:
        grid.loadings += mc_padded(problem.diagonals + grid.width - problem.columns)
    s.length = grid.loadings + grid.terms * grid.height
    for term in range(grid.terms):
        s.free_count += problem.free[term]
        s.free_indices += problem.free[term] if 1 <= term <= grid.indices else 0
        if problem.smoothing and term <= grid.indices and problem.smoothing[term] > 0:
            s.penalised = True
    s.bilinear = s.free_count > problem.free[0]
    s.column_blocks.size, s.column_blocks.count = grid.indices, grid.width
    s.age_blocks.size, s.age_blocks.count = s.free_count, grid.height

    lay_out(s)
    if not mc_arena_open(&s.arena):
        return False
    lay_out(s)
    cdef Py_ssize_t i = 0
    for term in range(grid.terms):
        if problem.free[term]:
            s.free_terms[i] = term
            i += 1
    for i in range(max(grid.width, grid.height)):
        grid.ones[i] = 1
    return True


cdef void lay_out(State *s) noexcept nogil:
    cdef mc_grid *grid = &s.grid
    cdef mc_arena *arena = &s.arena
    cdef Py_ssize_t cells = grid.ages * grid.width
    grid.ones = mc_take(arena, max(grid.width, grid.height))
    grid.deaths, grid.exposures = mc_take(arena, cells), mc_take(arena, cells)
    grid.score, grid.curvature = mc_take(arena, cells), mc_take(arena, cells)
    grid.offset = mc_take(arena, cells) if s.problem.offset else NULL
    s.estimate, s.origin = mc_take(arena, s.length), mc_take(arena, s.length)
    s.gradient, s.step = mc_take(arena, s.length), mc_take(arena, s.length)
    s.bend = mc_take(arena, s.length)
    s.free_terms = <Py_ssize_t *>mc_take(arena, s.free_count)
    s.lines = <signed char *>mc_take(arena, (grid.ages + grid.width + effect_length(s)) // 8 + 1)
    s.sums = mc_take(arena, 2 * (grid.height + grid.width + effect_length(s)))
    s.live_columns = mc_take(arena, grid.width)
    s.column_blocks.entries = mc_take(arena, grid.indices * grid.indices * grid.width)
    s.age_blocks.entries = mc_take(arena, s.free_count * s.free_count * grid.height)
    s.age_values = mc_take(arena, max(s.free_count, 2) * grid.height)
    s.effect_rules = mc_take(
        arena, (s.problem.detrend_degree + s.problem.ruled_out_count + 2) * effect_length(s))


cdef void close_state(State *s) noexcept nogil:
    mc_arena_close(&s.arena)
    mc_arena_close(&s.joint_arena)
