"""Lee–Carter and CBD on bare pointers, for other extensions. See fitting.pxd."""

from libc.math cimport INFINITY, NAN, isfinite
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from mortcore.kernels cimport _newton as engine

cdef extern from "common/cells.h":
    enum: MC_POISSON_LOG, MC_POISSON_LOGIT


cdef int fit_lee_carter(Py_ssize_t n_ages, Py_ssize_t n_years, const double *deaths,
                        const double *exposures, const double *weights, double *a, double *b,
                        double *k) noexcept nogil:
    cdef engine.Problem problem
    cdef double *work = NULL
    cdef int status = prepare(&problem, &work, n_ages, n_years, 1, deaths, exposures, weights)
    if status == FIT_CONVERGED:
        problem.family, problem.free = MC_POISSON_LOG, <const unsigned char *>b"\1\1"
        status = run(&problem)
    deliver(status, problem.loadings, 0, n_ages, a)
    deliver(status, problem.loadings, 1, n_ages, b)
    deliver(status, problem.index_values, 0, n_years, k)
    free(work)
    return status


cdef int fit_cbd(Py_ssize_t n_ages, Py_ssize_t n_years, const double *deaths,
                 const double *exposures, const double *weights, const double *ages, double *k1,
                 double *k2) noexcept nogil:
    cdef engine.Problem problem
    cdef double *work = NULL
    cdef double mean = 0
    cdef Py_ssize_t row
    cdef int status = prepare(&problem, &work, n_ages, n_years, 2, deaths, exposures, weights)
    for row in range(n_ages):
        mean += ages[row] / n_ages
    if not isfinite(mean):
        status = FIT_BAD_INPUT
    if status == FIT_CONVERGED:
        for row in range(n_ages):
            problem.loadings[n_ages + row] = 1
            problem.loadings[2 * n_ages + row] = ages[row] - mean
        problem.family, problem.free = MC_POISSON_LOGIT, <const unsigned char *>b"\0\0\0"
        status = run(&problem)
    deliver(status, problem.index_values, 0, n_years, k1)
    deliver(status, problem.index_values, 1, n_years, k2)
    free(work)
    return status


cdef int prepare(engine.Problem *problem, double **work, Py_ssize_t n_ages, Py_ssize_t n_years,
                 Py_ssize_t indices, const double *deaths, const double *exposures,
                 const double *weights) noexcept nogil:
    """Check the cells and copy them, with zeros for those that have no weight or no exposure."""
    cdef Py_ssize_t i, cells = n_ages * n_years
    memset(problem, 0, sizeof(engine.Problem))
    if n_ages < 1 or n_years < 1:
        return FIT_BAD_INPUT
    cdef double *block = <double *>calloc(2 * cells + (indices + 1) * (n_ages + n_years),
                                          sizeof(double))
    if not block:
        return FIT_NO_MEMORY
    work[0] = block
    for i in range(cells):
        if weights[i] == 0 or exposures[i] == 0:
            if not isfinite(weights[i]):
                return FIT_BAD_INPUT
        elif 0 < weights[i] < INFINITY and 0 < exposures[i] < INFINITY and (
                0 <= deaths[i] < INFINITY):
            block[i], block[cells + i] = deaths[i], exposures[i]
        else:
            return FIT_BAD_INPUT
    problem.ages, problem.columns, problem.indices = n_ages, n_years, indices
    problem.deaths, problem.exposures, problem.weights = block, block + cells, weights
    problem.loadings = block + 2 * cells
    problem.index_values = problem.loadings + (indices + 1) * n_ages
    problem.detrend_degree, problem.max_iterations = -1, 300
    return FIT_CONVERGED


cdef int run(const engine.Problem *problem) noexcept nogil:
    cdef int status = engine.maximise(problem).status
    if status <= engine.DIVERGED:
        return FIT_CONVERGED if status == engine.CONVERGED else FIT_NOT_CONVERGED
    return FIT_NO_MEMORY if status == engine.NO_MEMORY else FIT_BAD_INPUT


cdef void deliver(int status, const double *table, Py_ssize_t row, Py_ssize_t count,
                  double *out) noexcept nogil:
    cdef Py_ssize_t i
    if status <= FIT_NOT_CONVERGED:
        memcpy(out, table + row * count, count * sizeof(double))
    else:
        for i in range(count):
            out[i] = NAN
