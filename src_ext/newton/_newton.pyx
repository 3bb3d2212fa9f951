"""The masked, penalised Newton–Raphson engine.

It maximises the likelihood of
    offset + a(age) + sum_i b_i(age) k_i(column) + b_0(age) g(diagonal)
in which each loading a, b_i and b_0 is either given or estimated.
"""

from libc.math cimport INFINITY, NAN, acos, atan2, copysign, cos, fabs, isfinite, sin, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

include "newton/state.pxi"
include "newton/lines.pxi"
include "newton/penalty.pxi"
include "newton/constraints.pxi"
include "newton/sweep.pxi"
include "newton/joint.pxi"
include "newton/search.pxi"


cdef Outcome maximise(const Problem *problem) noexcept nogil:
    cdef State state
    cdef Outcome outcome = Outcome(NO_MEMORY, 0, 0, False)
    if open_state(&state, problem):
        outcome.status = run(&state, &outcome.iterations)
        if outcome.status <= DIVERGED:
            write_estimates(&state, &outcome)
    close_state(&state)
    return outcome


def solve(int family, const double[:, ::1] deaths, const double[:, ::1] exposures,
          const double[:, ::1] weights, const double[:, ::1] offset, bytes free,
          double[:, ::1] loadings, double[:, ::1] indices, double[::1] effect,
          const int64_t[::1] shifts, int detrend_degree, const double[::1] smoothing,
          Py_ssize_t first_smoothed, bint warm, int max_iterations,
          const double[:, ::1] ruled_out=None):
    """Fit in place, and return (status, iterations, parameter count, lines).

    `offset` and `smoothing` may be None, and so may `effect` with `shifts`. `lines` holds a code
    for each age, column and diagonal, or is None if there is nothing to tell of them.
    """
    cdef Problem p
    memset(&p, 0, sizeof(Problem))
    p.ages, p.columns, p.indices = deaths.shape[0], deaths.shape[1], indices.shape[0]
    p.diagonals = 0 if effect is None else effect.shape[0]
    cdef Py_ssize_t age, terms = 1 + p.indices + (p.diagonals > 0)
    cdef bint sound = (
        0 < p.ages == exposures.shape[0] == weights.shape[0] == loadings.shape[1]
        and 0 < p.columns == exposures.shape[1] == weights.shape[1] == indices.shape[1]
        and terms == loadings.shape[0] == len(free) and detrend_degree >= -1
        and (offset is None or (offset.shape[0] == p.ages and offset.shape[1] == p.columns))
        and (smoothing is None or (smoothing.shape[0] == p.indices + 1 and first_smoothed >= 0
                                   and free.startswith(b"\1" * (p.indices + 1))))
        and (ruled_out is None or ruled_out.shape[1] == p.diagonals)
        and (p.diagonals == 0 or (shifts is not None and shifts.shape[0] == p.ages))
    )
    for age in range(p.ages if sound and p.diagonals else 0):
        sound &= 0 <= shifts[age] <= p.diagonals - p.columns
    if not sound:
        raise ValueError("The engine's arrays do not agree with one another.")

    lines = bytearray(p.ages + p.columns + p.diagonals)
    p.family, p.free, p.lines = family, free, <signed char *><char *>lines
    p.deaths, p.exposures, p.weights = &deaths[0, 0], &exposures[0, 0], &weights[0, 0]
    p.loadings, p.detrend_degree = &loadings[0, 0], detrend_degree
    p.first_smoothed, p.warm, p.max_iterations = first_smoothed, warm, max_iterations
    if offset is not None:
        p.offset = &offset[0, 0]
    if smoothing is not None:
        p.smoothing = &smoothing[0]
    if p.indices:
        p.index_values = &indices[0, 0]
    if p.diagonals:
        p.effect, p.shifts = &effect[0], &shifts[0]
    if ruled_out is not None and ruled_out.shape[0]:
        p.ruled_out, p.ruled_out_count = &ruled_out[0, 0], ruled_out.shape[0]
    cdef Outcome outcome
    with nogil:
        outcome = maximise(&p)
    if outcome.status == NO_MEMORY:
        raise MemoryError(f"No room to fit {p.ages} × {p.columns} cells.")
    return (outcome.status, outcome.iterations, outcome.n_params,
            lines if outcome.has_doubtful_lines else None)
