"""Tracks the log relative risks of a whole's parts. See models/hierarchical/relative_risk.py."""

from numpy import empty

cdef extern from "risks/filter.h" nogil:
    enum: MC_RISK_WIDTH
    ctypedef struct mc_risk_plan:
        int terms, without_sampling
        Py_ssize_t ages, years
        const double *patterns
        const double *whole_variance
        double *work
    int mc_choose_isa()
    int mc_track_risk(const mc_risk_plan *plan, const double *deaths, const double *expected,
                      double level, double passing, double walk, double *states,
                      double *last_covariance, double *n_params)

mc_choose_isa()


def track(const double[:, :, ::1] deaths, const double[:, :, ::1] expected,
          const double[:, ::1] patterns, const double[:, ::1] variances,
          const double[::1] whole_variance, bint without_sampling):
    """Each part's states, last covariance and parameter count, and whether its filter converged."""
    cdef Py_ssize_t part, parts = deaths.shape[0], years = deaths.shape[1], ages = deaths.shape[2]
    cdef Py_ssize_t terms = patterns.shape[0]
    if not (parts == expected.shape[0] == variances.shape[1] and variances.shape[0] == 3
            and years == expected.shape[1] == whole_variance.shape[0] > 0
            and ages == expected.shape[2] == patterns.shape[1] > 0 and 0 < terms <= MC_RISK_WIDTH):
        raise ValueError("The arrays must be of the same parts, years and ages, with few patterns.")
    results = (empty((parts, years, terms)), empty((parts, terms, terms)), empty(parts),
               empty(parts, dtype="?"))
    cdef double[:, :, ::1] states = results[0], covariance = results[1]
    cdef double[::1] n_params = results[2], work = empty(ages)
    cdef unsigned char[::1] converged = results[3].view("u1")
    cdef mc_risk_plan plan = mc_risk_plan(
        terms, without_sampling, ages, years, &patterns[0, 0], &whole_variance[0], &work[0]
    )
    with nogil:
        for part in range(parts):
            converged[part] = mc_track_risk(
                &plan, &deaths[part, 0, 0], &expected[part, 0, 0], variances[0, part],
                variances[1, part], variances[2, part], &states[part, 0, 0],
                &covariance[part, 0, 0], &n_params[part],
            )
    return results
