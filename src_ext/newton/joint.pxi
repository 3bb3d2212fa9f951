# The Newton step in all parameters at once.
#
# Each column's indices are eliminated, which leaves a dense system in the free loadings and the
# effect. Constraints apply to the step, as orthonormal "rules" to which it must be orthogonal.


cdef inline Py_ssize_t effect_start(State *s) noexcept nogil:
    """Where the effect starts among the reduced system's unknowns."""
    return s.free_count * s.grid.ages


cdef inline bint has_free_reach(State *s) noexcept nogil:
    """Whether the effect's loading is estimated."""
    return s.problem.diagonals > 0 and s.problem.free[s.grid.terms - 1] > 0


cdef bint open_joint(State *s) noexcept nogil:
    s.reduced.size = mc_padded(effect_start(s) + s.problem.diagonals)
    lay_out_joint(s)
    if not mc_arena_open(&s.joint_arena):
        return False
    lay_out_joint(s)
    find_spans(s)
    return True


cdef void lay_out_joint(State *s) noexcept nogil:
    cdef mc_arena *arena = &s.joint_arena
    cdef Py_ssize_t size = s.reduced.size, indices = s.grid.indices
    s.reduced.entries = mc_take(arena, size * size)
    s.reduced.scales, s.reduced.reciprocals = mc_take(arena, size), mc_take(arena, size)
    s.coupling = mc_take(arena, s.problem.columns * indices * size)
    s.spans = <ptrdiff_t *>mc_take(arena, 2 * size // MC_LANES)
    s.index_rules = mc_take(arena, indices * (1 + s.free_indices) * s.grid.effect)
    s.first_spare, s.second_spare = mc_take(arena, size), mc_take(arena, size)


cdef void find_spans(State *s) noexcept nogil:
    """Note the rows of `coupling` in which each group of unknowns can be other than zero."""
    cdef const Problem *p = s.problem
    cdef Py_ssize_t i, age, first, last
    cdef const double *exposures
    for i in range(s.reduced.size // MC_LANES):
        s.spans[2 * i] = p.columns * p.indices
    for age in range(p.ages):
        exposures = s.grid.exposures + age * s.grid.width
        first, last = 0, p.columns - 1
        while first <= last and exposures[first] == 0:
            first += 1
        while first <= last and exposures[last] == 0:
            last -= 1
        if first > last:
            continue
        for i in range(s.free_count):
            widen_span(s, i * p.ages + age, first, last)
        if p.diagonals:
            for i in range(first, last + 1):
                widen_span(s, effect_start(s) + i + p.shifts[age], i, i)


cdef inline void widen_span(State *s, size_t unknown, Py_ssize_t first,
                            Py_ssize_t last) noexcept nogil:
    cdef ptrdiff_t *span = s.spans + unknown // <size_t>MC_LANES * 2
    span[0] = min(span[0], first * s.grid.indices)
    span[1] = max(span[1], (last + 1) * s.grid.indices)


cdef void sum_gradient(State *s, double *out) noexcept nogil:
    cdef mc_grid *grid = &s.grid
    cdef Py_ssize_t i, term
    sum_index_gradient(s, out)
    if s.problem.diagonals:
        mc_down_diagonals(grid, grid.score, loading(s, grid.terms - 1), grid.ones,
                          out + grid.effect)
    for i in range(s.free_count):
        term = s.free_terms[i]
        mc_along_rows(grid, grid.score, s.estimate, term, 0, mc_loading(grid, out, term))


cdef void fill_reduced(State *s, double exactness) noexcept nogil:
    """The curvature among the free loadings and the effect, before elimination."""
    cdef mc_grid *grid = &s.grid
    cdef Py_ssize_t ages = grid.ages, size = s.reduced.size, last = grid.terms - 1
    cdef Py_ssize_t i, j, age, column, start = effect_start(s)
    cdef double *out
    cdef const double *factor
    cdef const double *curvature
    cdef const double *score
    cdef double reach, residual
    clear(s.reduced.entries, size * size)
    sum_age_blocks(s)
    for i in range(s.free_count):
        for j in range(i + 1):
            curvature = mc_entry(&s.age_blocks, i, j)
            for age in range(ages):
                s.reduced.entries[(j * ages + age) * size + i * ages + age] = curvature[age]
    if not s.problem.diagonals:
        return
    mc_down_diagonals(grid, grid.curvature, loading(s, last), loading(s, last), s.bend)
    for i in range(s.problem.diagonals):
        s.reduced.entries[(start + i) * (size + 1)] = s.bend[i]
    for i in range(s.free_count):
        residual = exactness if s.free_terms[i] == last else 0
        for age in range(ages):
            out = s.reduced.entries + (i * ages + age) * size + start + grid.shifts[age]
            factor = mc_factor(grid, s.estimate, s.free_terms[i], age)
            curvature, score = grid.curvature + age * grid.width, grid.score + age * grid.width
            reach = loading(s, last)[age]
            for column in range(s.problem.columns):
                out[column] = curvature[column] * factor[column] * reach - residual * score[column]


cdef void fill_coupling(State *s, double exactness) noexcept nogil:
    """The curvature between the indices and the other unknowns, through the columns' factors."""
    cdef mc_grid *grid = &s.grid
    cdef Py_ssize_t count = grid.indices, size = s.reduced.size, stride = count * size
    cdef Py_ssize_t i, j, age, column, columns = s.problem.columns
    cdef double *out
    cdef const double *factor
    cdef const double *curvature
    cdef const double *score
    cdef double weight, residual
    clear(s.coupling, columns * stride)
    for age in range(grid.ages):
        curvature, score = grid.curvature + age * grid.width, grid.score + age * grid.width
        for i in range(count):
            weight = loading(s, i + 1)[age]
            for j in range(s.free_count):
                out = s.coupling + i * size + j * grid.ages + age
                factor = mc_factor(grid, s.estimate, s.free_terms[j], age)
                residual = exactness if s.free_terms[j] == i + 1 else 0
                for column in range(columns):
                    out[column * stride] = (curvature[column] * weight * factor[column]
                                            - residual * score[column])
            if s.problem.diagonals:
                out = s.coupling + i * size + effect_start(s) + grid.shifts[age]
                weight *= loading(s, count + 1)[age]
                for column in range(columns):
                    out[column * (stride + 1)] = curvature[column] * weight
    for column in range(columns):
        for i in range(count):
            out = s.coupling + column * stride + i * size
            for j in range(i):
                mc_add(size, -mc_entry(&s.column_blocks, i, j)[column], out - (i - j) * size, out)
            mc_add(size, mc_entry(&s.column_blocks, i, i)[column] - 1, out, out)


cdef void add_coupled(State *s, double times, const double *by_index, double *out) noexcept nogil:
    """Add times * coupling' by_index to `out`."""
    cdef Py_ssize_t i, column, count = s.grid.indices, size = s.reduced.size
    for column in range(s.problem.columns):
        for i in range(count):
            mc_add(size, times * by_index[i * s.grid.width + column],
                   s.coupling + (column * count + i) * size, out)


cdef void hold_indices(State *s) noexcept nogil:
    """Keep each index's step orthogonal to whatever a free loading could absorb."""
    cdef Py_ssize_t i, j, term, length = s.grid.effect, width = s.grid.width
    cdef double *rule
    s.index_rule_count = 0
    for j in range(s.free_count):
        term = s.free_terms[j]
        for i in range(s.grid.indices if term <= s.grid.indices else 0):
            rule = s.index_rules + s.index_rule_count * length
            clear(rule, length)
            copy(index(s, term) if term else s.live_columns, rule + i * width, width)
            mc_blocks_solve(&s.column_blocks, False, rule)
            if adopt_rule(s.index_rules, s.index_rule_count, length):
                s.index_rule_count += 1
                clear(s.first_spare, s.reduced.size)
                add_coupled(s, 1, rule, s.first_spare)
                mc_dense_add(&s.reduced, 1, s.first_spare, s.first_spare)


cdef Py_ssize_t hold_effect(State *s) noexcept nogil:
    """Project the effect's rules out of the reduced system, and return their number."""
    cdef Py_ssize_t i, count = s.effect_rule_count, length = effect_length(s)
    cdef Py_ssize_t size = s.reduced.size
    cdef double *rule = s.first_spare
    cdef double *image = s.second_spare
    cdef double stiffness = 0
    if has_free_reach(s):  # which leaves the effect's scale free
        copy(s.estimate + s.grid.effect, s.effect_rules + count * length, length)
        if adopt_rule(s.effect_rules, count, length):
            count += 1
        else:
            clear(s.effect_rules + count * length, length)
    for i in range(s.problem.diagonals):
        stiffness += s.reduced.scales[effect_start(s) + i] / s.problem.diagonals
    for i in range(count):
        clear(rule, size)
        copy(s.effect_rules + i * length, rule + effect_start(s), s.problem.diagonals)
        mc_dense_multiply(&s.reduced, rule, image)
        mc_add(size, -(mc_dot(size, rule, image) + stiffness) / 2, rule, image)
        mc_dense_add(&s.reduced, -1, rule, image)
        mc_dense_add(&s.reduced, -1, image, rule)
    return count


cdef bint factor_jointly(State *s, double exactness) noexcept nogil:
    """Factor the curvature: observed at an `exactness` of 1, and expected at 0.

    The expected one is never indefinite. Returns False if the one asked for is.
    """
    cdef Py_ssize_t i
    factor_columns(s)
    fill_reduced(s, exactness)
    if s.penalised:
        add_penalty_curvature(s, exactness)
    for i in range(s.reduced.size):
        s.reduced.scales[i] = s.reduced.entries[i * (s.reduced.size + 1)]
    fill_coupling(s, exactness)
    mc_dense_downdate(&s.reduced, s.coupling, s.spans)
    hold_indices(s)
    cdef Py_ssize_t rules = hold_effect(s), rank = mc_dense_factor(&s.reduced, exactness > 0)
    s.n_params += rank - rules
    return rank >= 0


cdef void solve_jointly(State *s, double *vector) noexcept nogil:
    """Turn a gradient into a step, by the latest factors."""
    cdef mc_grid *grid = &s.grid
    cdef Py_ssize_t i, column, size = s.reduced.size, diagonals = s.problem.diagonals
    cdef Py_ssize_t rules = s.effect_rule_count + has_free_reach(s)
    cdef double *unknowns = s.first_spare
    cdef double *effect = vector + grid.effect
    mc_blocks_solve(&s.column_blocks, False, vector)
    project(s.index_rules, s.index_rule_count, grid.effect, vector)
    clear(unknowns, size)
    for i in range(s.free_count):
        copy(mc_loading(grid, vector, s.free_terms[i]), unknowns + i * grid.ages, grid.ages)
    copy(effect, unknowns + effect_start(s), diagonals)
    add_coupled(s, -1, vector, unknowns)
    project_effect(s, rules, unknowns + effect_start(s), effect)
    mc_dense_solve(&s.reduced, unknowns)
    project_effect(s, rules, unknowns + effect_start(s), effect)
    for i in range(s.free_count):
        copy(unknowns + i * grid.ages, mc_loading(grid, vector, s.free_terms[i]), grid.ages)
    for column in range(s.problem.columns):
        for i in range(grid.indices):
            vector[i * grid.width + column] -= mc_dot(
                size, s.coupling + (column * grid.indices + i) * size, unknowns)
    project(s.index_rules, s.index_rule_count, grid.effect, vector)
    mc_blocks_solve(&s.column_blocks, True, vector)


cdef inline void project_effect(State *s, Py_ssize_t rules, double *values,
                                double *padded) noexcept nogil:
    """Apply the effect's rules to `values`, leaving the result in `padded` too."""
    copy(values, padded, s.problem.diagonals)
    project(s.effect_rules, rules, effect_length(s), padded)
    copy(padded, values, s.problem.diagonals)
