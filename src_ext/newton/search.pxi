# Chooses steps, controls their length, and decides when to stop.

cdef double SMALL_DECREMENT = 1e-8   # twice the log-likelihood that a full step would still gain
cdef double SMALL_REACH = 1e-4       # and how far it would move any term of the predictor
cdef double SLOW_SWEEP = 0.2         # sweeps give way when the decrement shrinks by less
cdef double STALE_FACTORS = 0.02     # and so do the factors of an earlier joint step
cdef double LEAST_CAUTION = 1 / 16.


cdef struct Search:
    double objective
    double decrement
    double length    # the share of the last step that was taken
    bint sweeping
    bint factored
    double caution   # how far the curvature is moved from the observed one to the expected


cdef double evaluate(State *s) noexcept nogil:
    if s.penalised:
        identify(s)
        return mc_evaluate(&s.grid, s.estimate) - penalty(s)
    return mc_evaluate(&s.grid, s.estimate)


cdef double reach(State *s) noexcept nogil:
    """A bound on the step's effect on any one term. It is large along a ridge too."""
    cdef mc_grid *grid = &s.grid
    cdef Py_ssize_t term, start, count
    cdef double most = mc_largest(grid.height, mc_loading(grid, s.step, 0))
    for term in range(1, grid.terms):
        start = (term - 1) * grid.width
        count = grid.width if term <= grid.indices else effect_length(s)
        most = max(most,
                   mc_largest(grid.height, loading(s, term)) * mc_largest(count, s.step + start)
                   + mc_largest(grid.height, mc_loading(grid, s.step, term))
                   * mc_largest(count, s.estimate + start))
    return most


cdef double step_by_factors(State *s) noexcept nogil:
    copy(s.gradient, s.step, s.length)
    solve_jointly(s, s.step)
    return mc_dot(s.length, s.gradient, s.step)


cdef void factor_cautiously(State *s, Search *search) noexcept nogil:
    """Use as much of the observed curvature as is safe.

    Away from a peak it may be indefinite, while the expected one alone crawls past saddles.
    """
    if not s.bilinear:  # the two are then the same
        search.caution = 1
    elif search.factored and search.length == 1:
        search.caution = search.caution / 4 if search.caution > LEAST_CAUTION else 0
    while not factor_jointly(s, 1 - search.caution):
        search.caution = min(max(4 * search.caution, LEAST_CAUTION), 1)


cdef double step_jointly(State *s, Search *search) noexcept nogil:
    """Set `step` and `bend`, and return twice the gain that the step promises."""
    cdef Py_ssize_t term
    cdef double decrement
    sum_gradient(s, s.gradient)
    if s.penalised:
        for term in range(s.grid.indices + 1):
            add_roughness_gradient(s, -s.problem.smoothing[term], loading(s, term),
                                   mc_loading(&s.grid, s.gradient, term))
    if search.factored and search.length == 1:
        decrement = step_by_factors(s)
        if decrement < STALE_FACTORS * search.decrement:
            clear(s.bend, s.length)
            return decrement
    factor_cautiously(s, search)
    search.factored = True
    decrement = step_by_factors(s)
    clear(s.bend, s.length)
    if s.bilinear and decrement > SMALL_DECREMENT:
        # A step in both a loading and its factor also adds their product. Cancelling that lets
        # the search follow a curved ridge in long strides.
        clear(s.grid.score, s.grid.ages * s.grid.width)
        mc_absorb(&s.grid, s.step, s.step, 1)
        sum_gradient(s, s.bend)
        solve_jointly(s, s.bend)
    return decrement


cdef bint advance(State *s, Search *search) noexcept nogil:
    """Take as much of the step as raises the objective. Returns False if none does."""
    cdef double objective, gain, rounding = 1e-13 * fabs(search.objective)
    copy(s.estimate, s.origin, s.length)
    search.length = 1
    while search.length > 1e-12:
        mc_add(s.length, search.length, s.step, s.estimate)
        mc_add(s.length, search.length * search.length, s.bend, s.estimate)
        objective = evaluate(s)
        gain = objective - search.objective
        if gain >= 0.05 * search.length * search.decrement - rounding:
            search.objective = objective
            return True
        search.length /= 2
        copy(s.origin, s.estimate, s.length)
    search.objective = evaluate(s)
    return False


cdef int climb(State *s, Search *search, int *iterations) noexcept nogil:
    cdef double decrement
    cdef Py_ssize_t most_params = 0
    search.objective, search.decrement, search.length = evaluate(s), INFINITY, 1
    while iterations[0] < s.problem.max_iterations:
        iterations[0] += 1
        if search.sweeping:
            decrement = sweep(s)
        elif s.joint_arena.block or open_joint(s):
            decrement = step_jointly(s, search)
        else:
            return NO_MEMORY
        if not isfinite(decrement + search.objective):
            return DIVERGED
        most_params = max(most_params, s.n_params)
        if decrement < SMALL_DECREMENT and reach(s) < SMALL_REACH:
            mc_add(s.length, 1, s.step, s.estimate)
            # A parameter on its way to infinity stops moving once its curvature underflows.
            return DIVERGED if s.n_params < most_params or mc_has_run_off(&s.grid) else CONVERGED
        if search.sweeping and s.free_count and iterations[0] > 2:
            search.sweeping = decrement < SLOW_SWEEP * search.decrement
        search.decrement = decrement
        if not advance(s, search):
            if search.factored or not s.free_count:
                break
            search.sweeping = False
    return DIVERGED if mc_has_run_off(&s.grid) else UNFINISHED


cdef int run(State *s, int *iterations) noexcept nogil:
    cdef const Problem *p = s.problem
    cdef Search search = Search(0, 0, 0, not (p.diagonals or s.penalised), False, 0)
    read_fixed_loadings(s)
    cdef double heaviest = read_cells(s)
    cdef int status = check_size(s)
    if status != UNFINISHED:
        return status
    cdef bint warm = p.warm and read_start(s)
    if p.diagonals:
        detrend_effect(s)
    if not warm:
        mc_observe(&s.grid, heaviest / 4)
        if p.diagonals and not s.bilinear:  # least squares is one step, and its factors serve on
            if not open_joint(s):
                return NO_MEMORY
            step_jointly(s, &search)
            mc_add(s.length, 1, s.step, s.estimate)
        else:
            start_by_sweeps(s)
            search.caution = 1
    status = climb(s, &search, iterations)
    identify(s)
    scale_for_report(s)
    return status
