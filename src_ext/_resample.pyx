"""Draws a replicate's deaths. The draws depend only on the key and the replicate's number."""

from libc.math cimport M_PI, exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t

cdef enum:
    BLOCK = 512

cdef struct Attempt:
    double b, edge, v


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


cdef inline double whole_part(double value) noexcept nogil:
    """Rounds down without a call to the C library; -1 stands for all that is out of range."""
    return <double><int64_t>value if 0 <= value < 1e18 else -1


cdef inline double small_poisson(double mean, uint64_t* state) noexcept nogil:
    """By inversion."""
    cdef double count = 0, mass = exp(-mean), left = uniform(state) - mass
    while left > 0 and count < 100:
        count += 1
        mass *= mean / count
        left -= mass
    return count


cdef inline bint under_mass(double height, double count, double mean) noexcept nogil:
    """Whether `height` is below the chance of `count`: by a product, or by Stirling's series."""
    cdef double mass, inverse, square, s, z
    cdef int k
    if count < 16:
        mass = exp(-mean)
        for k in range(1, <int>count + 1):
            mass *= mean / k
        return count >= 0 and height <= mass
    inverse, s = 1 / count, (mean - count) / (mean + count)
    square, z = inverse * inverse, s * s
    if z < 1e-3:  # the same as below, by the series for log((1 + s) / (1 - s))
        mass = s * ((count - mean) + count * z * (2.0 / 3 + z * (0.4 + z * (2.0 / 7 + z * 2 / 9))))
    else:
        mass = count * log(mean * inverse) + (count - mean)
    mass -= inverse * (1.0 / 12 - square * (1.0 / 360 - square * (1.0 / 1260)))
    return height * height * count * (2 * M_PI) <= exp(2 * mass)


cdef void poisson_block(const double* means, double* out, int size, uint64_t* state) noexcept nogil:
    """Hörmann's transformed rejection (PTRS) for means from 10.

    Each stage runs over all the cells still waiting, so that no draw stalls on another's branch.
    """
    cdef int waiting[BLOCK]
    cdef Attempt tries[BLOCK]
    cdef int i, cell, kept, count = 0
    cdef double b, u, v, edge
    cdef uint64_t bits
    for cell in range(size):
        if 10 <= means[cell] < 1e12:
            waiting[count] = cell
            count += 1
        elif 0 < means[cell] < 10:
            out[cell] = small_poisson(means[cell], state)
        else:  # no deaths, or so many that their noise is under a millionth
            out[cell] = means[cell] if means[cell] > 0 else 0
    while count:
        kept = 0
        for i in range(count):
            cell, bits = waiting[i], next_bits(state)
            u = (<int64_t>(bits >> 28) + 0.5) * (1.0 / 68719476736.0) - 0.5  # 36 bits
            v = (<int64_t>(bits & 0xFFFFFFFULL) + 0.5) * (1.0 / 268435456.0)  # the other 28
            b, edge = 0.931 + 2.53 * sqrt(means[cell]), 0.5 - fabs(u)
            out[cell] = whole_part(((0.04966 * b - 0.118) / edge + b) * u + means[cell] + 0.43)
            waiting[kept], tries[kept].b, tries[kept].edge, tries[kept].v = cell, b, edge, v
            kept += (edge < 0.07) | ((0.9277 - v) * (b - 2) < 3.6224)
        count = 0
        for i in range(kept):
            cell = waiting[count] = waiting[i]
            b, edge, v = tries[i].b, tries[i].edge * tries[i].edge, tries[i].v
            v *= (1.1239 * b - 2.68846) * edge / ((b - 3.4) * (0.02483 * b - 0.059 + b * edge))
            count += not under_mass(v, out[cell], means[cell])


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
