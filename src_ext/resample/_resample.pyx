"""Draws a replicate's deaths. The draws depend only on the key and the replicate's number."""

from libc.math cimport exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t

cdef extern from "resample/poisson.h" nogil:
    const uint64_t MC_GOLDEN
    int mc_choose_isa()
    uint64_t mc_scramble(uint64_t state)
    void mc_poisson_attempts(Py_ssize_t count, uint64_t state, const double* means, double* out)

mc_choose_isa()

cdef enum:
    BLOCK = 1024


cdef inline uint64_t next_bits(uint64_t* state) noexcept nogil:
    state[0] += MC_GOLDEN
    return mc_scramble(state[0])


cdef inline uint64_t first_state(uint64_t key, uint64_t replicate) noexcept nogil:
    cdef uint64_t state = key + replicate * MC_GOLDEN
    return next_bits(&state)


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<int64_t>(next_bits(state) >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline double small_poisson(double mean, uint64_t* state) noexcept nogil:
    """By inversion."""
    cdef double count = 0, mass = exp(-mean), left = uniform(state) - mass
    while left > 0 and count < 100:
        count += 1
        mass *= mean / count
        left -= mass
    return count


cdef void poisson_block(const double* means, double* out, int size, uint64_t* state) noexcept nogil:
    """Each round makes one attempt for all the cells that still wait for a count."""
    cdef int waiting[BLOCK]
    cdef double their_means[BLOCK]
    cdef double attempts[BLOCK]
    cdef int i, cell, left, count = 0
    for cell in range(size):
        if 10 <= means[cell] < 1e12:
            waiting[count], their_means[count] = cell, means[cell]
            count += 1
        elif 0 < means[cell] < 10:
            out[cell] = small_poisson(means[cell], state)
        else:  # no deaths, or so many that their noise is under a millionth
            out[cell] = means[cell] if means[cell] > 0 else 0
    while count:
        mc_poisson_attempts(count, state[0], their_means, attempts)
        state[0] += count * MC_GOLDEN
        left = 0
        for i in range(count):
            out[waiting[i]] = attempts[i]
            waiting[left], their_means[left] = waiting[i], their_means[i]
            left += attempts[i] < 0
        count = left


cdef inline double ratio_with_residual(double t) noexcept nogil:
    """The u >= 0 that solves 2 (u log u - u + 1) = t * t, on the side of 1 that t gives."""
    cdef double rest = -1.0 / 72 + t * (1.0 / 270 - t * (23.0 / 17280))
    cdef double u = 1 + t * (1 + t * (1.0 / 6 + t * rest)), slope, step
    cdef int _
    if fabs(t) < 0.03:
        return u
    if t < 0 and t * t >= 2:
        return 0
    if fabs(t) > 1:
        u = 1 + t + t * t / 6 if t > 0 else (1 - t * t / 2) / 40
    for _ in range(50):  # the function is convex, so Newton's steps never cross u = 1
        slope = log(u)
        step = (u * slope - u + 1 - t * t / 2) / slope
        u -= step
        if fabs(step) < 1e-7 * u:
            break
    return u


def draw_poisson(uint64_t key, uint64_t replicate, const double[::1] means, double[::1] out):
    """Set each of `out` to a Poisson count with the matching mean."""
    cdef uint64_t state = first_state(key, replicate)
    cdef Py_ssize_t start = 0, cells = means.shape[0]
    with nogil:
        while start < cells:
            poisson_block(&means[start], &out[start], min(BLOCK, cells - start), &state)
            start += BLOCK


def draw_residuals(
    uint64_t key,
    uint64_t replicate,
    const double[::1] means,
    const double[::1] residuals,
    double[::1] out,
):
    """Set each of `out` to the deaths whose deviance residual is a random one of `residuals`."""
    cdef uint64_t state = first_state(key, replicate)
    cdef Py_ssize_t cell
    cdef double residual
    with nogil:
        for cell in range(means.shape[0]):
            residual = residuals[<Py_ssize_t>(uniform(&state) * residuals.shape[0])]
            out[cell] = 0
            if means[cell] > 1e-100:
                out[cell] = means[cell] * ratio_with_residual(residual / sqrt(means[cell]))
