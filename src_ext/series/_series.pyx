"""Yearly series: index models, rises in mortality and forecasts' departures. NaN is a gap."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport exp, fabs, isfinite, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from numpy import zeros

include "series/models.pxi"
include "series/predictor.pxi"
include "series/departures.pxi"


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


def standardised_rises(const double[:, ::1] deaths, const double[:, ::1] exposures,
                       const double[:, ::1] weights):
    """(columns, rises): the columns with deaths, and the changes in log mortality between them.

    Mortality is weighted deaths over those expected at each age's overall rate.
    """
    cdef Py_ssize_t x, t, years = deaths.shape[1]
    cdef Table totals
    cdef double died, exposed, level, before = 0
    _owner = new_table(2, years, &totals)
    cdef double *observed = totals.values
    cdef double *expected = observed + years
    for x in range(deaths.shape[0]):
        died = exposed = 0
        for t in range(years):
            died += weights[x, t] * deaths[x, t]
            exposed += weights[x, t] * exposures[x, t]
        if exposed > 0:
            died /= exposed
            for t in range(years):
                observed[t] += weights[x, t] * deaths[x, t]
                expected[t] += weights[x, t] * exposures[x, t] * died
    cdef list columns = [], rises = []
    for t in range(years):
        if observed[t] > 0:
            level = log(observed[t] / expected[t])
            if columns:
                rises.append(level - before)
            columns.append(t)
            before = level
    return columns, rises
