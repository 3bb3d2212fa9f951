"""Lee–Carter on many windows of one surface, in one call."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from numpy import empty, full, nan

from mortcore.kernels cimport fitting


def lee_carter(const double[:, ::1] deaths, const double[:, ::1] exposures,
               const double[:, ::1] weights, const int64_t[::1] firsts, const int64_t[::1] lasts):
    """Fit the columns from each of `firsts` to each of `lasts`, inclusive.

    Returns a, b and k with a row for each window, and whether it failed to converge. They are NaN
    where there is no estimate, as k is outside its window.
    """
    cdef Py_ssize_t ages = deaths.shape[0], years = deaths.shape[1], count = firsts.shape[0]
    cdef Py_ssize_t i, x, first, width
    cdef bint sound = (
        ages == exposures.shape[0] == weights.shape[0] > 0
        and years == exposures.shape[1] == weights.shape[1]
        and count == lasts.shape[0]
    )
    for i in range(count if sound else 0):
        sound &= 0 <= firsts[i] <= lasts[i] < years
    if not sound:
        raise ValueError("The cells must have one shape, and the windows lie inside it.")
    result = empty((count, ages)), empty((count, ages)), full((count, years), nan), empty(count, bool)
    cdef double[:, ::1] a = result[0], b = result[1], k = result[2]
    cdef unsigned char[::1] stalled = result[3]
    cdef double[:, ::1] cells = empty((3, ages * years))
    with nogil:
        for i in range(count):
            first, width = firsts[i], lasts[i] - firsts[i] + 1
            for x in range(ages):
                memcpy(&cells[0, x * width], &deaths[x, first], width * sizeof(double))
                memcpy(&cells[1, x * width], &exposures[x, first], width * sizeof(double))
                memcpy(&cells[2, x * width], &weights[x, first], width * sizeof(double))
            stalled[i] = fitting.FIT_NOT_CONVERGED == fitting.fit_lee_carter(
                ages, width, &cells[0, 0], &cells[1, 0], &cells[2, 0], &a[i, 0], &b[i, 0],
                &k[i, first])
    return result
