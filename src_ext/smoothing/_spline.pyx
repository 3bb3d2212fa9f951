"""Penalised splines over age, one for each year, that do not fall after a given age."""

from libc.math cimport INFINITY, NAN, fabs
from libc.stdlib cimport free, malloc

cdef extern from "smoothing/spline.h" nogil:
    enum: MC_PENALTIES
    ctypedef struct McSplineRow:
        pass
    int mc_choose_isa()
    void mc_score_penalties(Py_ssize_t ages, const double *y, const double *w, const double *bands,
                            const double *penalties, McSplineRow *rows, double *scores)

mc_choose_isa()
PENALTIES = MC_PENALTIES


cdef struct Age:
    bint tied  # held equal to the age before
    Py_ssize_t block  # its run of tied ages
    double target  # the optimum under the ties
    double band[3]  # the rest belong to the block of this number
    double side


cdef struct Problem:
    Py_ssize_t ages
    const double *y
    const double *w
    const double *bands
    double penalty
    Age *at


cdef void solve_tied(const Problem *p) noexcept nogil:
    """Set each target. Merging tied ages into one unknown keeps the system pentadiagonal."""
    cdef Age *at = p.at
    cdef Py_ssize_t i, j, apart, blocks = 0
    cdef double factor
    for i in range(p.ages):
        blocks += not at[i].tied
        at[i].block = blocks - 1
        at[i].band[0] = at[i].band[1] = at[i].band[2] = at[i].side = 0
    for i in range(p.ages):
        at[at[i].block].band[0] += p.w[i] + p.penalty * p.bands[3 * i]
        at[at[i].block].side += p.w[i] * p.y[i]
        for j in range(1, min(3, p.ages - i)):
            apart = at[i + j].block - at[i].block
            at[at[i].block].band[apart] += (1 if apart else 2) * p.penalty * p.bands[3 * i + j]
    for i in range(blocks):
        at[i].band[0] = 1 / at[i].band[0]
        for j in range(1, min(3, blocks - i)):
            factor = at[i].band[j] * at[i].band[0]
            at[i + j].band[0] -= factor * at[i].band[j]
            at[i + j].side -= factor * at[i].side
            if j == 1:
                at[i + 1].band[1] -= factor * at[i].band[2]
    for i in range(blocks - 1, -1, -1):
        for j in range(1, min(3, blocks - i)):
            at[i].side -= at[i].band[j] * at[i + j].side
        at[i].side *= at[i].band[0]
    for i in range(p.ages):
        at[i].target = at[at[i].block].side


cdef Py_ssize_t worst_tie(const Problem *p, const double *curve) noexcept nogil:
    """The tie whose release would most improve the fit, or 0 if the curve is the optimum."""
    cdef Py_ssize_t i, j, worst = 0
    cdef double multiplier = 0, size = 0, least = 0, term
    for i in range(p.ages - 1, 0, -1):
        if not p.at[i].tied:
            multiplier = size = 0
            continue
        multiplier += p.w[i] * (curve[i] - p.y[i])
        size += p.w[i]
        for j in range(max(i - 2, 0), min(i + 3, p.ages)):
            term = p.penalty * p.bands[3 * min(i, j) + max(i, j) - min(i, j)] * curve[j]
            multiplier += term
            size += fabs(term)
        if multiplier < min(least, -1e-13 * size):
            worst, least = i, multiplier
    return worst


cdef bint fit_rising(const Problem *p, Py_ssize_t start, double *curve) noexcept nogil:
    """The best curve that never falls after age `start`, by the primal active-set method."""
    cdef Age *at = p.at
    cdef Py_ssize_t i, blocking, _
    cdef double step, room, fall
    cdef bint falls = False
    for i in range(p.ages):
        at[i].tied = False
    solve_tied(p)
    for i in range(p.ages):
        at[i].tied = i > start and at[i].target < curve[i - 1]
        curve[i] = curve[i - 1] if at[i].tied else at[i].target
        falls |= at[i].tied
    if not falls:
        return True
    for _ in range(20 * p.ages):
        solve_tied(p)
        step, blocking = 1, 0
        for i in range(start + 1, p.ages):
            fall, room = at[i - 1].target - at[i].target, max(curve[i] - curve[i - 1], 0)
            if fall > 0 and room < step * (room + fall):
                step, blocking = room / (room + fall), i
        for i in range(p.ages):
            curve[i] = curve[i] + step * (at[i].target - curve[i]) if blocking else at[i].target
        if blocking:
            at[blocking].tied = True
            continue
        i = worst_tie(p, curve)
        if i == 0:
            return True
        at[i].tied = False
    return False


def smooth(const double[:, ::1] values, const double[:, ::1] weights, const double[:, ::1] bands,
           const double[::1] grid, Py_ssize_t start, double[:, ::1] curves, double[::1] penalties):
    """Smooth each row of finite `values`, (years, ages), into `curves`.

    `bands`, (ages, 3), holds the roughness matrix from its diagonal rightwards. A row's penalty is
    the entry of `grid`, times its mean weight, with the lowest Cp. A curve never falls after
    position `start`. Each row needs two positive weights. Returns whether all reached the optimum.
    """
    cdef Py_ssize_t years = values.shape[0], ages = values.shape[1], t, i
    cdef double tried[MC_PENALTIES]
    cdef double scores[MC_PENALTIES]
    cdef double total, least
    cdef bint solved = True
    if not (weights.shape[0] == curves.shape[0] == penalties.shape[0] == years
            and weights.shape[1] == curves.shape[1] == bands.shape[0] == ages > 0
            and bands.shape[1] == 3 and grid.shape[0] == MC_PENALTIES and start >= 0):
        raise ValueError("The arrays must agree in shape.")
    cdef McSplineRow *rows = <McSplineRow *>malloc(ages * (sizeof(McSplineRow) + sizeof(Age)))
    if rows == NULL:
        raise MemoryError
    cdef Problem p = Problem(ages, NULL, NULL, &bands[0, 0], 0, <Age *>(rows + ages))
    with nogil:
        for t in range(years):
            p.y, p.w, total = &values[t, 0], &weights[t, 0], 0
            for i in range(ages):
                total += p.w[i]
            for i in range(MC_PENALTIES):
                tried[i] = grid[i] * total / ages
            mc_score_penalties(ages, p.y, p.w, p.bands, tried, rows, scores)
            p.penalty, least = NAN, INFINITY
            for i in range(MC_PENALTIES):
                if scores[i] < least:
                    p.penalty, least = tried[i], scores[i]
            penalties[t] = p.penalty
            solved &= fit_rising(&p, start, &curves[t, 0]) and least < INFINITY
        free(rows)
    return solved
