"""Local-linear kernel least squares on logit q, and cross-validation of its bandwidth."""

from libc.math cimport INFINITY, isnan
from libc.stdlib cimport free

cdef extern from "smoothing/cross_validation.h" nogil:
    enum: MC_LANES, MC_POWERS
    ctypedef double McLanes[8]
    ctypedef struct McPanel:
        Py_ssize_t ages, years, order, size, stride
        int gaussian
        const double *basis
        double *gram
        double *cross
        double *weights
        double *weighted
        double *squares
        double *wanted
        double *zeros
        McLanes *moments
        McLanes *system
        McLanes *pivots
        McLanes *spare
    int mc_choose_isa()
    double mc_total(const double *lanes)
    McLanes *mc_new_lanes(Py_ssize_t count, void **block)
    double mc_logits(Py_ssize_t count, const double *deaths, const double *exposures,
                     const double *weights, double *logits)
    void mc_load_panel(const McPanel *p, const double *logits, const double *weights)
    void mc_cross_validate(const McPanel *p, int leave, Py_ssize_t count, const double *bandwidths,
                           McLanes *scores)
    double mc_smooth(const McPanel *p, double bandwidth, double *levels, double *slopes)

mc_choose_isa()


def observe(const double[:, ::1] deaths, const double[:, ::1] exposures,
            const double[:, ::1] weights, double[:, ::1] logits):
    """Set `logits` to logit q, or NaN in a cell that lacks weight or deaths.

    Returns which ages and which years have a logit, as bytes; the number of cells that have weight
    but no deaths; the largest weight; and whether the logits fill a table with equal weights.
    """
    cdef Py_ssize_t ages = logits.shape[0], years = logits.shape[1], i, t
    cdef Py_ssize_t weighted = 0, usable = 0, alike, age_count = 0, year_count = 0
    cdef double largest = 0
    for i in range(2):
        if not deaths.shape[i] == exposures.shape[i] == weights.shape[i] == logits.shape[i] > 0:
            raise ValueError("The four arrays must have one shape.")
    with nogil:
        alike = <Py_ssize_t>mc_logits(ages * years, &deaths[0, 0], &exposures[0, 0], &weights[0, 0],
                                      &logits[0, 0])
    if alike == ages * years:
        return b"\1" * ages, b"\1" * years, 0, weights[0, 0], True
    cdef bytearray age_flags = bytearray(ages), year_flags = bytearray(years)
    cdef char *has_age = age_flags
    cdef char *has_year = year_flags
    with nogil:
        alike = 0
        for i in range(ages):
            for t in range(years):
                weighted += weights[i, t] > 0
                if not isnan(logits[i, t]):
                    usable += 1
                    has_age[i] = has_year[t] = 1
                    if weights[i, t] > largest:
                        largest, alike = weights[i, t], 0
                    alike += weights[i, t] == largest
            age_count += has_age[i]
        for t in range(years):
            year_count += has_year[t]
    return (bytes(age_flags), bytes(year_flags), weighted - usable, largest,
            alike == age_count * year_count)


cdef class Panel:
    """A surface of logits reduced to yearly sums on a (order, ages) basis. For one thread.

    `separable` promises what `observe` reports last, and a basis that is orthonormal over the
    ages that have a logit.
    """

    cdef McPanel panel
    cdef void *block
    cdef const double[:, ::1] basis
    cdef double total_weight

    def __cinit__(self, const double[:, ::1] logits, const double[:, ::1] weights,
                  const double[:, ::1] basis, bint separable, bint gaussian):
        cdef McPanel *p = &self.panel
        p.ages, p.years, p.order = logits.shape[0], logits.shape[1], basis.shape[0]
        if not (weights.shape[0] == basis.shape[1] == p.ages > 0
                and weights.shape[1] == p.years > 0 and p.order > 0):
            raise ValueError("The logits, weights and basis must agree in shape.")
        self.basis = basis
        p.basis, p.gaussian, p.size = &basis[0, 0], gaussian, 1 if separable else p.order
        cdef Py_ssize_t width = 2 * p.size, entries = p.size * (p.size + 1) // 2, t
        cdef Py_ssize_t rows = entries + p.order + 2 * p.ages
        cdef Py_ssize_t row_lanes = (p.years + MC_LANES - 1) // MC_LANES + 1
        cdef Py_ssize_t table = 1 + (rows + 3) * row_lanes  # neighbouring rows share their zeros
        cdef Py_ssize_t system = (width + p.order // p.size) * width
        cdef McLanes *room = mc_new_lanes(table + rows * MC_POWERS + system + 3 * width,
                                          &self.block)
        if self.block == NULL:
            raise MemoryError
        p.stride = row_lanes * MC_LANES
        p.gram = <double *>(room + 1)
        p.cross = p.gram + entries * p.stride
        p.weights = p.cross + p.order * p.stride
        p.weighted = p.weights + p.ages * p.stride
        p.squares = p.weighted + p.ages * p.stride
        p.wanted = p.squares + p.stride
        p.zeros = p.wanted + p.stride
        p.system = room + table
        p.pivots = p.system + system
        p.spare = p.pivots + width
        p.moments = p.spare + 2 * width
        with nogil:
            mc_load_panel(p, &logits[0, 0], &weights[0, 0])
            for t in range(p.years):  # the first polynomial is a constant
                self.total_weight += p.gram[t] / (basis[0, 0] * basis[0, 0])

    def __dealloc__(self):
        free(self.block)

    def cross_validate(self, const double[::1] bandwidths, int leave, double[::1] scores):
        """Score ascending bandwidths, leaving out a year (0), a cell (1) or an age (2).

        A score is the weighted mean squared error, or infinity for a bandwidth that is too small.
        Returns the position of the lowest, or -1 if all are infinite.
        """
        cdef Py_ssize_t count = bandwidths.shape[0], best = -1, b
        cdef double total, least = INFINITY
        cdef void *block
        if not (scores.shape[0] == count > 0 and 0 <= leave <= 2):
            raise ValueError("There must be a score for each bandwidth.")
        cdef McLanes *sums = mc_new_lanes(count, &block)
        if block == NULL:
            raise MemoryError
        with nogil:
            mc_cross_validate(&self.panel, leave, count, &bandwidths[0], sums)
            for b in range(count):
                total = mc_total(sums[b])
                scores[b] = INFINITY if isnan(total) else max(total, 0) / self.total_weight
                if scores[b] < least:
                    best, least = b, scores[b]
            free(block)
        return best

    def smooth(self, double bandwidth, double[:, :, ::1] paths):
        """Set `paths`, (2, order, years), to the levels and slopes; NaN in a year without weight.

        Returns the trace of the hat matrix, or NaN if the bandwidth is too small.
        """
        cdef double trace
        if not (paths.shape[0] == 2 and paths.shape[1] == self.panel.order
                and paths.shape[2] == self.panel.years):
            raise ValueError("paths must have the shape (2, order, years).")
        with nogil:
            trace = mc_smooth(&self.panel, bandwidth, &paths[0, 0, 0], &paths[1, 0, 0])
        return trace
