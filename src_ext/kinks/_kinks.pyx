"""The kinked CBD models: yearly fits, exact searches and genetic searches.

A cohort is its position among the surface's cohorts, oldest first, and a set of kinks is an
ascending row of such positions. A set's *gain* is its log-likelihood less that of one straight
line a year. An object holds its own scratch space, so it serves one thread at a time.
"""

cimport cython
from libc.math cimport INFINITY, NAN, expm1, fabs, log
from libc.stdint cimport int64_t, uint64_t

import math

import numpy as np


cdef extern from "kinks/passes.h" nogil:
    enum:
        MC_LANES
        MC_POISSON_LOG
        MC_BINOMIAL_LOGIT
    const double KINK_NULL_PIVOT
    ctypedef struct KinkSegment:
        pass
    ctypedef struct KinkStep:
        double predicted[MC_LANES]
        double bound[MC_LANES]
        double longest[MC_LANES]
    int mc_choose_isa()
    void kink_prefetch(const void *address)
    uint64_t mc_bits(double value)
    double mc_initial_exposure(double deaths, double exposure)
    void kink_cells(int family, int count, const double *eta, const double *deaths,
                    const double *exposure, double *loglik, double *score, double *curvature)
    void kink_derivatives(int family, int padded, const double *eta, const double *deaths,
                          const double *exposure, double *loglik, double *score, double *curvature)
    void kink_gains(int family, int padded, const double *deaths, const double *exposure,
                    const double *line_loglik, double *loglik, double *gains)
    void kink_solve(const double *score, const double *curvature, const int *nodes, int segments,
                    const double *oldest, const double *youngest, KinkSegment *system,
                    KinkStep *out)
    void kink_move(const KinkSegment *system, const int *nodes, int segments, const double *start,
                   double *eta)


mc_choose_isa()

include "kinks/years.pxi"
include "kinks/blocks.pxi"
include "kinks/sets.pxi"
include "kinks/exact.pxi"
include "kinks/genetic.pxi"
