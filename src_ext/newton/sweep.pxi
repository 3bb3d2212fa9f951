# The cheap step: every column's indices, then every age's loadings, each given the other.


cdef void factor_columns(State *s) noexcept nogil:
    """Factor each column's curvature in its indices, and count the parameters that they hold."""
    cdef Py_ssize_t i, j, count = s.grid.indices
    cdef double *entry
    for i in range(count):
        for j in range(i + 1):
            entry = mc_entry(&s.column_blocks, i, j)
            mc_down_columns(&s.grid, s.grid.curvature, loading(s, i + 1), loading(s, j + 1), entry)
        if s.penalised:  # a longer index is scaled back, which makes its loading rougher
            mc_add(s.grid.width,
                   s.problem.smoothing[i + 1] * roughness(s, loading(s, i + 1), loading(s, i + 1)),
                   s.live_columns, entry)
    s.n_params = mc_blocks_factor(&s.column_blocks) - count * (s.problem.free[0] + s.free_indices)


cdef void sum_age_blocks(State *s) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(s.free_count):
        for j in range(i + 1):
            mc_along_rows(&s.grid, s.grid.curvature, s.estimate, s.free_terms[i], s.free_terms[j],
                          mc_entry(&s.age_blocks, i, j))


cdef void sum_index_gradient(State *s, double *out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(s.grid.indices):
        mc_down_columns(&s.grid, s.grid.score, loading(s, i + 1), s.grid.ones,
                        out + i * s.grid.width)


cdef double solve_blocks(const mc_blocks *blocks, double *values) noexcept nogil:
    """Turn a gradient into a step, and return their inner product."""
    mc_blocks_solve(blocks, False, values)
    cdef double decrement = mc_dot(blocks.size * blocks.count, values, values)
    mc_blocks_solve(blocks, True, values)
    return decrement


cdef double sweep(State *s) noexcept nogil:
    """Set `step`, and return twice the gain that it promises. This spends the score."""
    cdef mc_grid *grid = &s.grid
    cdef Py_ssize_t i
    clear(s.step, s.length)
    factor_columns(s)
    sum_index_gradient(s, s.step)
    cdef double decrement = solve_blocks(&s.column_blocks, s.step)
    if not s.free_count:
        return decrement
    mc_absorb(grid, s.estimate, s.step, 1)
    copy(s.estimate, s.origin, grid.effect)
    mc_add(grid.effect, 1, s.step, s.estimate)
    sum_age_blocks(s)
    s.n_params += mc_blocks_factor(&s.age_blocks)
    for i in range(s.free_count):
        mc_along_rows(grid, grid.score, s.estimate, s.free_terms[i], 0,
                      s.age_values + i * grid.height)
    decrement += solve_blocks(&s.age_blocks, s.age_values)
    for i in range(s.free_count):
        copy(s.age_values + i * grid.height, mc_loading(grid, s.step, s.free_terms[i]), grid.ages)
    copy(s.origin, s.estimate, grid.effect)
    return decrement


cdef void start_by_sweeps(State *s) noexcept nogil:
    """Fit the level and the indices to the observed rates by alternating least squares."""
    cdef mc_grid *grid = &s.grid
    cdef Py_ssize_t age, _
    cdef double *weight = s.age_values
    cdef double *level = mc_loading(grid, s.step, 0)
    if s.problem.free[0]:
        mc_along_rows(grid, grid.curvature, s.estimate, 0, 0, weight)
        mc_along_rows(grid, grid.score, s.estimate, 0, 0, level)
        for age in range(grid.ages):
            level[age] = level[age] / weight[age] if weight[age] > 0 else 0
        mc_add(s.length, 1, s.step, s.estimate)
    for _ in range(max(3 * s.free_indices - 2, 1)):
        if s.free_count:
            mc_absorb(grid, s.step, s.estimate, 0)
        sweep(s)
        mc_add(s.length, 1, s.step, s.estimate)
