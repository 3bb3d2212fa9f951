# Picks one set of parameters among the many that give the same rates.


cdef void project(const double *rules, Py_ssize_t count, Py_ssize_t length,
                  double *values) noexcept nogil:
    """Remove from `values` its part along each orthonormal rule."""
    cdef Py_ssize_t i
    for i in range(count):
        mc_add(length, -mc_dot(length, rules + i * length, values), rules + i * length, values)


cdef bint adopt_rule(double *rules, Py_ssize_t count, Py_ssize_t length) noexcept nogil:
    """Make the candidate after the first `count` rules orthonormal, if it says anything new."""
    cdef double *rule = rules + count * length
    cdef double before = mc_dot(length, rule, rule)
    project(rules, count, length, rule)
    project(rules, count, length, rule)  # once more, for what rounding left
    cdef double after = mc_dot(length, rule, rule)
    if not after > 1e-20 * before:
        return False
    scale(rule, length, 1 / sqrt(after))
    return True


cdef void detrend_effect(State *s) noexcept nogil:
    """Rule out the effect's polynomial part and other given shapes, on the estimated diagonals."""
    cdef Py_ssize_t degree, shape, i, length = effect_length(s), count = s.problem.diagonals
    cdef double *rule
    for degree in range(s.problem.detrend_degree + 1):
        rule = s.effect_rules + s.effect_rule_count * length
        for i in range(count):
            if degree:
                rule[i] = rule[i - length] * (2.0 * i / count - 1)
            else:
                rule[i] = diagonal_lines(s)[i] == ESTIMATED
        if not adopt_rule(s.effect_rules, s.effect_rule_count, length):
            break
        s.effect_rule_count += 1
    for shape in range(s.problem.ruled_out_count):
        rule = s.effect_rules + s.effect_rule_count * length
        for i in range(count):
            rule[i] = s.problem.ruled_out[shape * count + i] * (diagonal_lines(s)[i] == ESTIMATED)
        if adopt_rule(s.effect_rules, s.effect_rule_count, length):
            s.effect_rule_count += 1
        else:
            clear(rule, length)
    project(s.effect_rules, s.effect_rule_count, length, s.estimate + s.grid.effect)


cdef void identify(State *s) noexcept nogil:
    """Centre the indices, and make those with free loadings orthonormal. No rate changes."""
    cdef const unsigned char *free = s.problem.free
    cdef Py_ssize_t term, other, width = s.grid.width, height = s.grid.height
    cdef double amount, live = mc_dot(width, s.live_columns, s.live_columns)
    if free[0]:
        for term in range(1, s.grid.indices + 1):
            amount = mc_dot(width, index(s, term), s.live_columns) / live
            mc_add(width, -amount, s.live_columns, index(s, term))
            mc_add(height, amount, loading(s, term), loading(s, 0))
    for term in range(1, s.grid.indices + 1):
        amount = sqrt(mc_dot(width, index(s, term), index(s, term)))
        if not (free[term] and amount > 0):
            continue
        rescale(s, term, amount)
        for other in range(1, s.grid.indices + 1):
            if other > term or not free[other]:
                amount = mc_dot(width, index(s, other), index(s, term))
                mc_add(width, -amount, index(s, term), index(s, other))
                mc_add(height, amount, loading(s, other), loading(s, term))
    if s.free_indices > 1:
        turn_components(s)


cdef void rescale(State *s, Py_ssize_t term, double by) noexcept nogil:
    """Multiply a term's loadings, and divide its factor."""
    scale(loading(s, term), s.grid.height, by)
    if term <= s.grid.indices:
        scale(index(s, term), s.grid.width, 1 / by)
    else:
        scale(s.estimate + s.grid.effect, effect_length(s), 1 / by)


cdef void turn_components(State *s) noexcept nogil:
    """Jacobi rotations, until the free loadings are orthogonal with the largest first.

    Under unequal penalties the rotation is not arbitrary: the rougher loading takes the lighter.
    """
    cdef const Problem *p = s.problem
    cdef Py_ssize_t one, other, _, height = s.grid.height
    cdef double *a
    cdef double *b
    cdef double angle, largest, order
    for _ in range(30):
        largest = 0
        for one in range(1, p.indices + 1):
            for other in range(one + 1, p.indices + 1):
                if not (p.free[one] and p.free[other]):
                    continue
                a, b = loading(s, one), loading(s, other)
                if s.penalised and p.smoothing[one] != p.smoothing[other]:
                    order = 1 if p.smoothing[one] < p.smoothing[other] else -1
                    angle = atan2(order * 2 * roughness(s, a, b),
                                  order * (roughness(s, a, a) - roughness(s, b, b))) / 2
                else:
                    angle = atan2(2 * mc_dot(height, a, b),
                                  mc_dot(height, a, a) - mc_dot(height, b, b)) / 2
                turn(a, b, height, angle)
                turn(index(s, one), index(s, other), s.grid.width, angle)
                largest = max(largest, fabs(angle))
        if largest < 1e-12:
            return


cdef void turn(double *a, double *b, Py_ssize_t count, double angle) noexcept nogil:
    cdef double cosine = cos(angle), sine = sin(angle)
    cdef Py_ssize_t i
    for i in range(count):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


cdef void scale_for_report(State *s) noexcept nogil:
    """Make each free loading sum to one; under a penalty, which fixes the scale, just positive."""
    cdef Py_ssize_t term, age
    cdef double total, size
    for term in range(1, s.grid.terms):
        if not s.problem.free[term]:
            continue
        total = size = 0
        for age in range(s.grid.ages):
            if s.lines[age] == ESTIMATED:
                total += loading(s, term)[age]
                size += fabs(loading(s, term)[age])
        if s.penalised:
            rescale(s, term, copysign(1, total))
        elif size > 0:  # loadings that cancel cannot be scaled by their sum
            rescale(s, term, 1 / (total if fabs(total) > 1e-8 * size else size))
