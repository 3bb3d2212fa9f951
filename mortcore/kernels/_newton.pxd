# The engine's own interface. It may change: extensions should cimport `fitting` instead.

from libc.stdint cimport int64_t


cdef enum:  # how a fit ended
    CONVERGED, UNFINISHED, DIVERGED, TOO_FEW_AGES, TOO_FEW_COLUMNS, NO_MEMORY

cdef enum:  # what is known of an age, a column or a diagonal
    ESTIMATED, NO_WEIGHT, NO_DEATHS, UNDETERMINED


cdef struct Problem:
    int family
    Py_ssize_t ages, columns, indices
    Py_ssize_t diagonals        # zero if there is no effect by diagonal
    const double *deaths        # this and the next three are [age][column]
    const double *exposures
    const double *weights
    const double *offset        # may be NULL
    const int64_t *shifts       # cell (age, column) is on diagonal column + shifts[age]
    const unsigned char *free   # by term: is its loading estimated?
    int detrend_degree          # the effect has no polynomial part up to this degree
    const double *smoothing     # by term, but for the effect's; may be NULL
    Py_ssize_t first_smoothed   # the first age under the penalty
    bint warm                   # do the next three hold a start?
    double *loadings            # [term][age]
    double *index_values        # [index][column]
    double *effect
    signed char *lines          # by age, then column, then diagonal; may be NULL
    int max_iterations
    const double *ruled_out     # (ruled_out_count, diagonals): other shapes that the effect lacks
    Py_ssize_t ruled_out_count


cdef struct Outcome:
    int status
    int iterations
    Py_ssize_t n_params
    bint has_doubtful_lines


cdef Outcome maximise(const Problem *problem) noexcept nogil
