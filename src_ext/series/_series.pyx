"""Yearly series: index models, rises in mortality and forecasts' departures. NaN is a gap."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport exp, fabs, isfinite, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strchr, strlen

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


def standardised_rises(deaths, exposures, weights, Py_ssize_t last=0):
    """(columns, rises): the columns with deaths, and the changes in log mortality between them.

    Mortality is weighted deaths over those expected at each age's overall rate. If `last` is given,
    only that many rises are wanted. The arrays must be contiguous.
    """
    cdef Table all_deaths = borrowed(deaths, b"d", 2), all_exposures = borrowed(exposures, b"d", 2)
    cdef Table all_weights = borrowed(weights, b"d", 2), totals
    cdef Py_ssize_t x, t, years = all_deaths.columns
    if not (all_deaths.rows == all_exposures.rows == all_weights.rows
            and years == all_exposures.columns == all_weights.columns):
        raise ValueError("The three arrays must have one shape.")
    cdef double died, exposed, level, after = 0
    cdef const double *d
    cdef const double *e
    cdef const double *w
    _owner = new_table(2, years, &totals)
    cdef double *observed = totals.values
    cdef double *expected = observed + years
    for x in range(all_deaths.rows):
        d, e, w = row_of(all_deaths, x), row_of(all_exposures, x), row_of(all_weights, x)
        died = exposed = 0
        for t in range(years):
            died += w[t] * d[t]
            exposed += w[t] * e[t]
        if exposed > 0:
            died /= exposed
            for t in range(years):
                observed[t] += w[t] * d[t]
                expected[t] += w[t] * e[t] * died
    cdef list columns = [], rises = []
    for t in reversed(range(years)):
        if observed[t] > 0 and not 0 < last == len(rises):
            level = log(observed[t] / expected[t])
            if columns:
                rises.append(after - level)
            columns.append(t)
            after = level
    return columns[::-1], rises[::-1]
