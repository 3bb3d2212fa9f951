# Second-difference penalties on the level and on the indices' loadings.


cdef double roughness(State *s, const double *one, const double *other) noexcept nogil:
    """The inner product of two loadings' second differences."""
    cdef Py_ssize_t age
    cdef double total = 0
    for age in range(s.problem.first_smoothed, s.grid.ages - 2):
        total += ((one[age] - 2 * one[age + 1] + one[age + 2])
                  * (other[age] - 2 * other[age + 1] + other[age + 2]))
    return total


cdef void add_roughness_gradient(State *s, double times, const double *values,
                                 double *out) noexcept nogil:
    cdef Py_ssize_t age
    cdef double difference
    for age in range(s.problem.first_smoothed, s.grid.ages - 2):
        difference = times * (values[age] - 2 * values[age + 1] + values[age + 2])
        out[age] += difference
        out[age + 1] -= 2 * difference
        out[age + 2] += difference


cdef double penalty(State *s) noexcept nogil:
    cdef Py_ssize_t term
    cdef double total = 0
    for term in range(s.grid.indices + 1):
        total += s.problem.smoothing[term] * roughness(s, loading(s, term), loading(s, term))
    return total / 2


cdef void add_penalty_curvature(State *s, double exactness) noexcept nogil:
    """Add the penalty's bands to the reduced system, in which every smoothed term is free."""
    cdef const double *smoothing = s.problem.smoothing
    cdef Py_ssize_t term, age, other, ages = s.grid.ages, size = s.reduced.size
    cdef double *corner
    cdef double weight, gap
    for term in range(s.grid.indices + 1):
        weight = smoothing[term]
        for age in range(term * ages + s.problem.first_smoothed, (term + 1) * ages - 2):
            corner = s.reduced.entries + age * (size + 1)
            corner[0] += weight
            corner[1] -= 2 * weight
            corner[2] += weight
            corner[size + 1] += 4 * weight
            corner[size + 2] -= 2 * weight
            corner[2 * size + 2] += weight
    # `identify` turns each pair of components to its least penalty, which flattens it this much.
    for term in range(1, s.grid.indices + 1):
        for other in range(term + 1, s.grid.indices + 1):
            gap = (roughness(s, loading(s, term), loading(s, term))
                   - roughness(s, loading(s, other), loading(s, other)))
            if gap != 0 and smoothing[term] != smoothing[other]:
                clear(s.first_spare, size)
                add_roughness_gradient(s, 1, loading(s, other), s.first_spare + term * ages)
                add_roughness_gradient(s, 1, loading(s, term), s.first_spare + other * ages)
                mc_dense_add(&s.reduced, exactness * (smoothing[term] - smoothing[other]) / gap,
                             s.first_spare, s.first_spare)
