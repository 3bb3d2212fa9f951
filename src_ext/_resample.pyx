"""Draws a replicate's deaths. The draws depend only on the key and the replicate's number."""

from libc.math cimport M_PI, exp, fabs, floor, log, sqrt
from libc.stdint cimport int64_t, uint64_t


cdef inline uint64_t next_bits(uint64_t* state) noexcept nogil:
    """SplitMix64."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t first_state(uint64_t key, uint64_t replicate) noexcept nogil:
    cdef uint64_t state = key + replicate * 0x9E3779B97F4A7C15ULL
    return next_bits(&state)


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """Strictly between 0 and 1."""
    return (<int64_t>(next_bits(state) >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline double poisson_mass(double count, double mean) noexcept nogil:
    """By a product for small counts, and else by Stirling's series."""
    cdef double mass, inverse, square
    cdef int k
    if count < 16:
        mass = exp(-mean)
        for k in range(1, <int>count + 1):
            mass *= mean / k
        return mass
    inverse = 1 / count
    square = inverse * inverse
    mass = count * log(mean * inverse) + (count - mean)
    mass -= inverse * (1.0 / 12 - square * (1.0 / 360 - square * (1.0 / 1260)))
    return exp(mass) * sqrt(inverse * (0.5 / M_PI))


cdef inline double poisson(double mean, uint64_t* state) noexcept nogil:
    """By inversion for a small mean, and else by Hörmann's transformed rejection (PTRS)."""
    cdef double count = 0, mass, left, a, b, u, v, edge
    if not mean > 0:
        return 0
    if mean < 10:
        mass = exp(-mean)
        left = uniform(state) - mass
        while left > 0 and count < 100:
            count += 1
            mass *= mean / count
            left -= mass
        return count
    if mean > 1e12:  # the noise is under a millionth, and the test below loses its digits
        return mean
    b = 0.931 + 2.53 * sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u = uniform(state) - 0.5
        v = uniform(state)
        edge = 0.5 - fabs(u)
        count = (2 * a / edge + b) * u + mean + 0.43
        if (edge >= 0.07) & ((0.9277 - v) * (b - 2) >= 3.6224):
            return <double><int64_t>count
        if count < 0 or (edge < 0.013 and v > edge):
            continue
        count = floor(count)
        if v * (1.1239 + 1.1328 / (b - 3.4)) <= poisson_mass(count, mean) * (a / (edge * edge) + b):
            return count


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
    cdef Py_ssize_t cell
    with nogil:
        for cell in range(means.shape[0]):
            out[cell] = poisson(means[cell], &state)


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
