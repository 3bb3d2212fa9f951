"""Penalised fits of a surface Bo C Bi' whose coefficients C have small differences both ways.

Coefficients are held as (outer, inner) and cells as (inner, outer). The curvature is then a band
as wide as a few rows of C. It is built from the margins alone, without their Kronecker product.
"""

from libc.math cimport log
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef extern from "penalised/passes.h" nogil:
    enum: MC_LANES
    ctypedef struct mc_dense:
        Py_ssize_t size
        double *entries
        double *scales
        double *reciprocals
    ctypedef struct mc_sparse:
        Py_ssize_t rows, columns, count
        const int64_t *row
        const int64_t *column
        const double *value
    int mc_choose_isa()
    double mc_dot(Py_ssize_t count, const double *, const double *)
    void mc_add(Py_ssize_t count, double times, const double *source, double *target)
    double mc_normal_cells(Py_ssize_t count, const double *values, const double *weights,
                           const double *fitted, double *curvature, double *score)
    double mc_poisson_cells(Py_ssize_t count, const double *log_rates, const double *deaths,
                            const double *exposures, const double *fitted, double *curvature,
                            double *score)
    void mc_multiply(mc_sparse, Py_ssize_t length, const double *by, double *product)
    Py_ssize_t mc_band_factor(const mc_dense *, Py_ssize_t rows, bint strict)
    void mc_band_solve(const mc_dense *, Py_ssize_t rows, double *values)
    void mc_band_invert(const mc_dense *, Py_ssize_t rows, double *spare)

mc_choose_isa()

cdef enum:
    CONVERGED, UNFINISHED, SINGULAR

cdef enum:
    OUTER, INNER
    MOST_STEPS = 200
    MOST_HALVINGS = 40


cdef struct Margin:
    mc_sparse basis        # (points, functions)
    mc_sparse pairs        # (points, functions * neighbours): each function times each neighbour
    mc_sparse differences  # D
    mc_sparse roughness    # the upper triangle of D'D
    Py_ssize_t overlap     # how many later functions one can meet at a point


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + MC_LANES - 1) // MC_LANES * MC_LANES


cdef inline mc_sparse turned(mc_sparse matrix) noexcept nogil:
    return mc_sparse(matrix.columns, matrix.rows, matrix.count, matrix.column, matrix.row,
                     matrix.value)


cdef void transpose(Py_ssize_t rows, Py_ssize_t columns, const double *source,
                    double *target) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(columns):
        for i in range(rows):
            target[j * rows + i] = source[i * columns + j]


cdef class System:
    """One surface's cells and margins, with the work space of its fits. One thread uses it.

    A margin is (basis, differences), both dense. With `exposures`, the `weights` are Poisson deaths
    and the `values` their log rates; without, the fit is by weighted least squares.
    """

    cdef Margin margins[2]
    cdef mc_dense band
    cdef Py_ssize_t size, rows, cells
    cdef double smoothing[2]
    cdef double penalties[2]
    cdef double deviance, total_weight
    cdef const double *values
    cdef const double *weights
    cdef const double *exposures
    cdef double *at  # the coefficients
    cdef double *step
    cdef double *gradient
    cdef double *pull[2]  # each penalty's matrix times the coefficients
    cdef double *fitted
    cdef double *curvature
    cdef double *score
    cdef double *spare[3]
    cdef double *window
    cdef list held  # the arrays that the pointers lead into
    cdef bint factored
    cdef readonly object coefficients, last_step, pulls, surface, information

    def __init__(self, outer, inner, values, weights, exposures=None):
        self.held = []
        self.margins[OUTER] = self.margin(outer[0], outer[1], False)
        self.margins[INNER] = self.margin(inner[0], inner[1], True)
        shape, grid = (outer[0].shape[1], inner[0].shape[1]), (len(inner[0]), len(outer[0]))
        self.size, self.cells = shape[0] * shape[1], grid[0] * grid[1]
        self.rows = padded(self.size)
        self.values, self.weights = self.hold(values, grid), self.hold(weights, grid)
        if exposures is not None:
            self.exposures, self.total_weight = self.hold(exposures, grid), weights.sum()

        width = max(self.margins[OUTER].overlap * shape[1] + self.margins[INNER].overlap,
                    span(self.margins[OUTER].roughness) * shape[1],
                    span(self.margins[INNER].roughness))
        width = min(padded(width) + MC_LANES, self.rows)
        # Scales of zero accept any positive pivot: a stiff penalty leaves very small ones.
        self.band = mc_dense(width, self.new(self.rows * (width + 1)), self.new(self.rows),
                             self.new(self.rows))
        self.window = self.new((width + MC_LANES) ** 2)
        self.gradient, self.score = self.new(self.rows), self.new(self.cells)
        most = (max(grid[1], self.margins[OUTER].pairs.columns)
                * max(grid[0], self.margins[INNER].pairs.columns))
        for i in range(3):
            self.spare[i] = self.new(most)
        self.at = self.new(self.rows)
        self.coefficients = self.held.pop()[:self.size].reshape(shape)
        self.step = self.new(self.rows)
        self.last_step = self.held.pop()[:self.size].reshape(shape)
        self.pull[OUTER] = self.new(2 * self.size)
        self.pull[INNER] = self.pull[OUTER] + self.size
        self.pulls = self.held.pop().reshape(2, *shape)
        self.fitted = self.new(self.cells)
        self.surface = self.held.pop().reshape(grid)
        self.curvature = self.new(self.cells)
        self.information = self.held.pop().reshape(grid)

    cdef double *new(self, Py_ssize_t count) except NULL:
        """Zeros that start on a cache line."""
        block = np.zeros(count + MC_LANES)
        cdef double[::1] view = block
        cdef Py_ssize_t skip = (-<size_t>&view[0]) % 64 // 8
        self.held.append(block[skip:skip + count])
        return &view[skip]

    cdef const double *hold(self, array, shape) except NULL:
        if array.shape != shape:
            raise ValueError("The arrays must agree in shape.")
        cdef const double[::1] view = np.append(array, 0.0)
        self.held.append(view)
        return &view[0]

    cdef mc_sparse sparse(self, matrix) except *:
        row, column = (matrix != 0).nonzero()
        cdef const int64_t[::1] places = np.concatenate([row, column, [0]], dtype=np.int64)
        cdef Py_ssize_t count = len(row)
        self.held.append(places)
        return mc_sparse(len(matrix), matrix.shape[1], count, &places[0], &places[count],
                         self.hold(matrix[row, column], row.shape))

    cdef Margin margin(self, basis, differences, bint both_sides) except *:
        """The curvature is symmetric, so only one margin needs its earlier neighbours."""
        points, functions = basis.shape
        if differences.shape[1] != functions or not basis.size:
            raise ValueError("The arrays must agree in shape.")
        used = basis != 0
        overlap = (functions - 1 - used[:, ::-1].argmax(axis=1) - used.argmax(axis=1)).max()
        pairs = np.zeros((points, functions, (1 + both_sides) * overlap + 1))
        for apart in range(overlap + 1):
            product = basis[:, apart:] * basis[:, :functions - apart]
            pairs[:, :functions - apart, both_sides * overlap + apart] = product
            if both_sides:
                pairs[:, apart:, overlap - apart] = product
        return Margin(self.sparse(basis), self.sparse(pairs.reshape(points, -1)),
                      self.sparse(differences), self.sparse(np.triu(differences.T @ differences)),
                      overlap)

    cdef void transform(self, mc_sparse first, mc_sparse second, const double *source,
                        double *target) noexcept nogil:
        """target = second (first source)'."""
        mc_multiply(first, second.columns, source, self.spare[0])
        transpose(first.rows, second.columns, self.spare[0], self.spare[1])
        mc_multiply(second, first.rows, self.spare[1], target)

    cdef double penalise(self, int side, const double *at, double *pull) noexcept nogil:
        """The sum of squares of `at`'s differences down its columns; sets `pull` to D'D `at`."""
        cdef mc_sparse differences = self.margins[side].differences
        cdef Py_ssize_t length = self.size // differences.columns, i
        cdef double total = 0
        mc_multiply(differences, length, at, self.spare[0])
        mc_multiply(turned(differences), length, self.spare[0], pull)
        for i in range(differences.rows * length):
            total += self.spare[0][i] * self.spare[0][i]
        return total

    cdef double evaluate(self, bint poisson) noexcept nogil:
        """Bring all but the band up to date with the coefficients, and return the objective."""
        cdef mc_sparse outer = self.margins[OUTER].basis, inner = self.margins[INNER].basis
        cdef Py_ssize_t i
        self.transform(outer, inner, self.at, self.fitted)
        if poisson:
            self.deviance = mc_poisson_cells(self.cells, self.values, self.weights, self.exposures,
                                             self.fitted, self.curvature, self.score)
        else:
            self.deviance = mc_normal_cells(self.cells, self.values, self.weights, self.fitted,
                                            self.curvature, self.score)
        self.transform(turned(inner), turned(outer), self.score, self.gradient)
        self.penalties[OUTER] = self.penalise(OUTER, self.at, self.pull[OUTER])
        transpose(outer.columns, inner.columns, self.at, self.spare[1])
        self.penalties[INNER] = self.penalise(INNER, self.spare[1], self.spare[2])
        transpose(inner.columns, outer.columns, self.spare[2], self.pull[INNER])
        for i in range(self.size):
            self.gradient[i] -= (self.smoothing[OUTER] * self.pull[OUTER][i]
                                 + self.smoothing[INNER] * self.pull[INNER][i])
        return (self.deviance + self.smoothing[OUTER] * self.penalties[OUTER]
                + self.smoothing[INNER] * self.penalties[INNER])

    cdef void exchange(self, double *pairs, bint filling) noexcept nogil:
        """Copy the entries for (outer pairs, inner pairs) into the band, or out of it.

        On the way out, an entry above the diagonal also stands for its mirror image.
        """
        cdef Margin outer = self.margins[OUTER], inner = self.margins[INNER]
        cdef Py_ssize_t across = inner.basis.columns, o, ahead, i, apart
        cdef double *entry
        cdef double *pair
        for o in range(outer.basis.columns):
            for ahead in range(min(outer.overlap + 1, outer.basis.columns - o)):
                for i in range(across):
                    entry = (self.band.entries + (o * across + i) * (self.band.size + 1)
                             + ahead * across)
                    pair = (pairs + (o * (outer.overlap + 1) + ahead) * inner.pairs.columns
                            + i * (2 * inner.overlap + 1) + inner.overlap)
                    for apart in range(-min(inner.overlap, i) if ahead else 0,
                                       min(inner.overlap + 1, across - i)):
                        if filling:
                            entry[apart] = pair[apart]
                        else:
                            pair[apart] = (2 if ahead or apart else 1) * entry[apart]

    cdef double overlay(self, int side, double times) noexcept nogil:
        """Add `times` a penalty's matrix to the band; return the trace of it times the old band."""
        cdef mc_sparse matrix = self.margins[side].roughness
        cdef Py_ssize_t across = self.margins[INNER].basis.columns, size = self.band.size, e, i
        cdef Py_ssize_t along = across if side == OUTER else 1, beside = across // along
        cdef double *entry
        cdef double trace = 0, total
        for e in range(matrix.count):
            entry = self.band.entries + along * (matrix.row[e] * size + matrix.column[e])
            total = 0
            for i in range(self.size // matrix.rows):
                total += entry[0]
                entry[0] += times * matrix.value[e]
                entry += beside * (size + 1)
            trace += (1 if matrix.row[e] == matrix.column[e] else 2) * matrix.value[e] * total
        return trace

    cdef bint find_step(self) noexcept nogil:
        """Factor the curvature and solve for Newton's step. False if it is singular."""
        cdef Py_ssize_t i
        memset(self.band.entries, 0, self.rows * (self.band.size + 1) * sizeof(double))
        self.transform(turned(self.margins[INNER].pairs), turned(self.margins[OUTER].pairs),
                       self.curvature, self.spare[2])
        self.exchange(self.spare[2], True)
        for i in range(2):
            self.overlay(i, self.smoothing[i])
        for i in range(self.size, self.rows):
            self.band.entries[i * (self.band.size + 1)] = 1
        self.factored = mc_band_factor(&self.band, self.rows, True) == self.rows
        memcpy(self.step, self.gradient, self.rows * sizeof(double))
        mc_band_solve(&self.band, self.rows, self.step)
        return self.factored

    cdef int iterate(self, bint cold, double tolerance, int *steps) noexcept nogil:
        cdef bint poisson = self.exposures != NULL
        cdef double objective, ceiling, gain, length
        cdef Py_ssize_t i, _
        if cold:
            memset(self.at, 0, self.rows * sizeof(double))
            self.evaluate(False)
            for i in range(self.cells if poisson else 0):  # so that no exposed cell is left free
                self.curvature[i] += 1e-6 * (self.exposures[i] > 0)
            if not self.find_step():
                return SINGULAR
            mc_add(self.rows, 1, self.step, self.at)
        objective = self.evaluate(poisson)
        while steps[0] < MOST_STEPS:
            steps[0] += 1
            if not self.find_step():
                return SINGULAR
            gain, length = mc_dot(self.rows, self.step, self.gradient), 1
            ceiling = objective + 1e-10 * objective + 1e-12 * self.total_weight + tolerance
            mc_add(self.rows, 1, self.step, self.at)
            for _ in range(MOST_HALVINGS):
                objective = self.evaluate(poisson)
                if objective <= ceiling or not poisson:
                    break
                length /= 2
                mc_add(self.rows, -length, self.step, self.at)
            else:
                break
            if gain < tolerance + 1e-24 * self.total_weight or not poisson:
                return CONVERGED
        return UNFINISHED

    def fit(self, double outer, double inner, bint cold, double tolerance):
        """Minimise the deviance plus the penalties, from the coefficients held unless `cold`.

        It stops after a step that promised to gain under `tolerance`. Returns the status, the
        steps, the deviance, both sums of squared differences, and the curvature's log determinant.
        """
        cdef int status, steps = 0
        cdef Py_ssize_t i
        cdef double log_determinant = 0
        self.smoothing = [outer, inner]
        with nogil:
            status = self.iterate(cold, tolerance, &steps)
            for i in range(0, self.rows, 2):
                log_determinant -= 2 * log(self.band.reciprocals[i] * self.band.reciprocals[i + 1])
        return status, steps, self.deviance, self.penalties, log_determinant

    def solve(self, const double[:, ::1] sides, Py_ssize_t first=0):
        """Each row of `sides` times the inverse curvature, cut to its coefficients from `first`."""
        if not self.factored or first < 0 or not 0 < sides.shape[1] == self.size - first:
            raise ValueError("Fit first, and give a value for each coefficient.")
        cdef Py_ssize_t top = first // MC_LANES * MC_LANES, length = sides.shape[1], i
        cdef mc_dense tail = self.band
        tail.entries += top * (tail.size + 1)
        tail.reciprocals += top
        answers = np.empty((len(sides), length))
        cdef double[:, ::1] out = answers
        with nogil:
            for i in range(sides.shape[0]):
                memset(self.gradient + top, 0, (self.rows - top) * sizeof(double))
                memcpy(self.gradient + first, &sides[i, 0], length * sizeof(double))
                mc_band_solve(&tail, self.rows - top, self.gradient + top)
                memcpy(&out[i, 0], self.gradient + first, length * sizeof(double))
        return answers

    def invert(self, bint with_variances):
        """The trace of each penalty's matrix times the inverse curvature, and the cells' variances.

        It uses up the factor.
        """
        if not self.factored:
            raise ValueError("Fit first.")
        variances = np.empty_like(self.surface) if with_variances else None
        cdef double[:, ::1] out = variances
        cdef Margin outer = self.margins[OUTER], inner = self.margins[INNER]
        cdef double traces[2]
        self.factored = False
        with nogil:
            mc_band_invert(&self.band, self.rows, self.window)
            traces = [self.overlay(OUTER, 0), self.overlay(INNER, 0)]
            if with_variances:
                memset(self.spare[2], 0, outer.pairs.columns * inner.pairs.columns * sizeof(double))
                self.exchange(self.spare[2], False)
                self.transform(outer.pairs, inner.pairs, self.spare[2], &out[0, 0])
        return traces, variances


cdef Py_ssize_t span(mc_sparse matrix) noexcept:
    """How far the matrix reaches to the right of its diagonal."""
    cdef Py_ssize_t e, most = 0
    for e in range(matrix.count):
        most = max(most, matrix.column[e] - matrix.row[e])
    return most
