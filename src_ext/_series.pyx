"""The default index models, alone or applied to a whole predictor. NaN marks a step with no value."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isfinite, log, sqrt
from libc.string cimport memcpy

from numpy import zeros

include "series/models.pxi"
include "series/predictor.pxi"


cdef Table view(const double[:, ::1] table) noexcept:
    return Table(<double *>&table[0, 0], table.shape[0], table.shape[1], table.shape[1])


def known_range(const double[:, ::1] series, Py_ssize_t lookback):
    """(first, last, count) of the known steps among the `lookback` up to the last known one."""
    cdef Known known = find_known(view(series), lookback)
    return known.first, known.last, known.count


def random_walk(const double[:, ::1] series, Py_ssize_t steps):
    """Continue `series`, whose ends are known. Returns (mean, mixing)."""
    cdef Table mean, mixing
    cdef Py_ssize_t count = series.shape[0]
    result = new_table(count, steps, &mean), new_table(count, count, &mixing)
    continue_walk(view(series), mean, mixing)
    return result


def arima_110(const double[:, ::1] series, Py_ssize_t steps):
    """Continue a single row, whose ends are known. Returns (mean, response, trend)."""
    cdef Table mean, response, trend
    result = (new_table(1, steps, &mean), new_table(steps, steps, &response),
              new_table(steps, 1, &trend))
    continue_arima(view(series), mean, response, trend)
    return result
