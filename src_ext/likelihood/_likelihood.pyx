"""The log-likelihood and deviance by which every fit is judged."""

cdef extern from "likelihood/goodness.h" nogil:
    int mc_choose_isa()
    void mc_goodness(int family, Py_ssize_t count, const double *deaths, const double *exposures,
                     const double *weights, const double *predictor, double *totals)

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
