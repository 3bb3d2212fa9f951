"""The log-likelihood and deviance by which every fit is judged, and the errors of forecasts."""

from libc.stdint cimport int64_t

from numpy import empty

cdef extern from "likelihood/goodness.h" nogil:
    int mc_choose_isa()
    void mc_goodness(int family, Py_ssize_t count, const double *deaths, const double *exposures,
                     const double *weights, const double *predictor, double *totals)
    void mc_add_deaths(int family, Py_ssize_t count, const double *deaths, const double *exposures,
                       const double *weights, const double *predictor, double *totals)
    void mc_predictor_row(Py_ssize_t count, Py_ssize_t terms, Py_ssize_t stride,
                          const double *loadings, const double *indices, double cohort_loading,
                          const double *effect, const double *deaths, const double *weights,
                          double *row)
    void mc_squared_errors(Py_ssize_t count, const double *log_rates, const double *deaths,
                           const double *exposures, double *out)
    void mc_logits_to_log_rates(Py_ssize_t count, double *values)

cdef int ISA = mc_choose_isa()


def instruction_set():
    """The vector instructions in use: "baseline", "avx2", "avx512" or "neon"."""
    return ("baseline", "avx2", "avx512", "neon")[ISA]


def goodness(int family, const double[:, ::1] deaths, const double[:, ::1] exposures,
             const double[:, ::1] weights, const double[:, ::1] predictor):
    """(log-likelihood, deviance). The predictor is not read where the weight is zero."""
    cdef double totals[2]
    cdef int axis
    for axis in range(2):
        if not (deaths.shape[axis] == exposures.shape[axis] == weights.shape[axis]
                == predictor.shape[axis] > 0):
            raise ValueError("The four arrays must have one shape.")
    with nogil:
        mc_goodness(family, deaths.shape[0] * deaths.shape[1], &deaths[0, 0], &exposures[0, 0],
                    &weights[0, 0], &predictor[0, 0], totals)
    return totals[0], totals[1]


def deaths_by_broad_age(int family, const double[:, ::1] deaths, const double[:, ::1] exposures,
                        const double[:, ::1] weights, const double[:, ::1] predictor,
                        const int64_t[::1] ages, tuple ends):
    """(first row, last row, observed deaths, fitted deaths) for the ages below each of `ends`."""
    cdef Py_ssize_t first = 0, stop = 0, rows = ages.shape[0], columns = deaths.shape[1]
    cdef double totals[2]
    cdef int64_t end
    if not (rows == deaths.shape[0] == exposures.shape[0] == weights.shape[0] == predictor.shape[0]
            and columns == exposures.shape[1] == weights.shape[1] == predictor.shape[1] > 0):
        raise ValueError("The four arrays must have one shape, and a row for each age.")
    found = []
    for end in ends:
        while stop < rows and ages[stop] < end:
            stop += 1
        if stop > first:
            totals[0] = totals[1] = 0.0
            mc_add_deaths(family, (stop - first) * columns, &deaths[first, 0], &exposures[first, 0],
                          &weights[first, 0], &predictor[first, 0], totals)
            found.append((first, stop - 1, totals[0], totals[1]))
        first = stop
    return found


def predictor_surface(const double[:, ::1] loadings, const double[:, ::1] indices,
                      const double[::1] effect, const int64_t[::1] shifts,
                      const double[:, ::1] deaths, const double[:, ::1] weights):
    """The predictor of an age-period-cohort fit in every cell.

    Cell (row, column) has `effect[shifts[row] + column]`. Both are None without a cohort term.
    """
    cdef Py_ssize_t x, rows = deaths.shape[0], columns = deaths.shape[1], terms = indices.shape[0]
    cdef Py_ssize_t last = loadings.shape[0] - 1
    cdef bint has_effect = effect is not None
    if not (rows == loadings.shape[1] == weights.shape[0] > 0 and last >= terms + has_effect
            and columns == indices.shape[1] == weights.shape[1] > 0
            and (not has_effect or shifts is not None and shifts.shape[0] == rows)):
        raise ValueError("The estimates must be of these ages and columns.")
    for x in range(rows if has_effect else 0):
        if not 0 <= shifts[x] <= effect.shape[0] - columns:
            raise ValueError("The effect must be of these diagonals.")
    result = empty((rows, columns))
    cdef double[:, ::1] predictor = result
    for x in range(rows):
        mc_predictor_row(columns, terms, rows, &loadings[0, x], &indices[0, 0] if terms else NULL,
                         loadings[last, x] if has_effect else 0.0,
                         &effect[shifts[x]] if has_effect else NULL, &deaths[x, 0], &weights[x, 0],
                         &predictor[x, 0])
    return result


def squared_errors(const double[:, :, ::1] log_rates, const double[:, ::1] deaths,
                   const double[:, ::1] exposures):
    """log((expected + ½) / (deaths + ½))², for (origins, members, cells) and (origins, cells)."""
    cdef Py_ssize_t origins = log_rates.shape[0], members = log_rates.shape[1]
    cdef Py_ssize_t i, j, cells = log_rates.shape[2]
    if not (origins == deaths.shape[0] == exposures.shape[0]
            and cells == deaths.shape[1] == exposures.shape[1] > 0):
        raise ValueError("The forecasts must be of these origins and cells.")
    result = empty((origins, members, cells))
    cdef double[:, :, ::1] squares = result
    with nogil:
        for i in range(origins):
            for j in range(members):
                mc_squared_errors(cells, &log_rates[i, j, 0], &deaths[i, 0], &exposures[i, 0],
                                  &squares[i, j, 0])
    return result


def logits_to_log_rates(double[::1] values):
    """Turn logit q into log m in place. Logits count as at most 700 in size."""
    if values.shape[0]:
        with nogil:
            mc_logits_to_log_rates(values.shape[0], &values[0])
