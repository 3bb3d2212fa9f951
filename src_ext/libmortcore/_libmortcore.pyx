"""The C library as Python uses it: for its own paths and their closure, and for basis files."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free

import numpy as np

from mortcore.errors import MortcoreError
from mortcore.kernels._likelihood import instruction_set

cdef extern from "libmortcore/chunks.h" nogil:
    enum:
        MORTCORE_Q, MORTCORE_M, MORT_NO_MEMORY, MORT_LENGTH, MORT_DIGEST, MORT_PROBE, MORT_HEADER
        MORT_BASELINE, MORT_AVX2, MORT_AVX512

    ctypedef struct mortcore_shape:
        int32_t first_age, ages, first_year, years
        int64_t paths
    ctypedef struct mort_array:
        int64_t count
        const int64_t *integers
    ctypedef struct mort_arrays:
        int64_t count
        mort_array *list
    ctypedef struct mort_basis:
        const char *name
        mort_array failed_paths
    ctypedef struct mortcore_file:
        int count, instructions
        mort_basis *bases
    ctypedef struct mort_projection:
        int64_t ages, years
    ctypedef struct mort_cells:
        mort_projection projection
        int64_t count
        const int64_t *ages
        const int64_t *years
        const int64_t *order
        const double *fixed
    ctypedef struct mort_chunk:
        int64_t first, stride, count
        double *out
        int64_t row_length
    ctypedef struct mort_closure:
        int64_t method, window, span
    ctypedef struct mort_closed_cells:
        mort_closure closure
        int64_t count, known_years, paths
        const int64_t *years
        const int64_t *beyond
        const int64_t *rows
        const double *known

    int mortcore_open(const void *bytes, size_t size, mortcore_file **file)
    void mortcore_close(mortcore_file *file)
    int mortcore_get_shape(const mortcore_file *file, int basis, mortcore_shape *shape)
    int mortcore_table(const mortcore_file *file, int basis, int64_t path, int kind, double *out,
                       size_t count)
    const char *mortcore_manifest(const mortcore_file *file)
    int mortcore_self_test(const mortcore_file *file)
    const char *mortcore_error(int status)

    uint64_t mort_file_digest(const void *bytes, int64_t words)
    int mort_probe(const mortcore_file *file, uint64_t *digest)
    int mort_list_arrays(const int64_t *words, int64_t length, mort_arrays *arrays)
    int64_t mort_check_projection(const mort_arrays *arrays, int64_t number)
    mort_projection mort_read_projection(const mort_arrays *arrays, int64_t number)
    int mort_fill_chunk(int instructions, const mort_cells *cells, mort_chunk chunk)
    void mort_close_chunk(int instructions, const mort_closed_cells *cells, double *out,
                          double *work)
    void mort_convert(int instructions, int64_t count, const double *values, int64_t given,
                      int64_t wanted, double *out, int64_t *impossible)

# The same choice as the other kernels make, so that MORTCORE_ISA caps it too.
cdef int INSTRUCTIONS = {"avx2": MORT_AVX2, "avx512": MORT_AVX512}.get(
    instruction_set(), MORT_BASELINE)


cdef int check(int status) except -1:
    if status == MORT_NO_MEMORY:
        raise MemoryError
    if status < 0:
        raise MortcoreError(mortcore_error(status).decode())
    return 0


cdef bint all_within(const int64_t[::1] values, int64_t least, int64_t end) noexcept:
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if not least <= values[i] < end:
            return False
    return True


cdef class Cells:
    """Some cells of a projection, which is the last array among the `words` of a basis file.

    `ages` and `years` count from the projection's first. A cell in a negative year is past, and
    has its `fixed` rate on every path. Cells are worked out in the `order` given.
    """

    cdef mort_arrays arrays
    cdef mort_cells cells
    cdef object kept  # The arrays that the structures point into.

    def __init__(self, const int64_t[::1] words, const int64_t[::1] ages, const int64_t[::1] years,
                 const double[::1] fixed, const int64_t[::1] order):
        cdef Py_ssize_t count = ages.shape[0]
        if words.shape[0] < MORT_HEADER or self.kept is not None:
            raise ValueError("The words have no header.")
        self.kept = words, ages, years, fixed, order
        check(mort_list_arrays(&words[0], words.shape[0], &self.arrays))
        if mort_check_projection(&self.arrays, self.arrays.count - 1) < 0:
            raise MortcoreError(
                "The shapes of the projection's drivers do not fit its centre. Check the model "
                "with mortcore.extend.check_model."
            )
        cdef mort_projection projection = mort_read_projection(&self.arrays, self.arrays.count - 1)
        if not (0 < count == years.shape[0] == fixed.shape[0] == order.shape[0]
                and all_within(ages, 0, projection.ages) and all_within(order, 0, count)
                and all_within(years, -2**31, projection.years)):
            raise ValueError("A cell is outside the projection.")
        self.cells.projection, self.cells.count = projection, count
        self.cells.ages, self.cells.years = &ages[0], &years[0]
        self.cells.order, self.cells.fixed = &order[0], &fixed[0]

    def __dealloc__(self):
        free(self.arrays.list)

    def fill(self, paths, double[:, ::1] out, Py_ssize_t offset=0):
        """Write the rates of a range of `paths` across `out`, from the column `offset`."""
        cdef Py_ssize_t count = len(paths)
        cdef int status
        if not (0 < self.cells.count == out.shape[0]
                and 0 <= offset < offset + count <= out.shape[1]):
            raise ValueError("`out` needs a row for each cell, and a column for each path.")
        cdef mort_chunk chunk = mort_chunk(
            paths.start, paths.step, count, &out[0, offset], out.shape[1])
        with nogil:
            status = mort_fill_chunk(INSTRUCTIONS, &self.cells, chunk)
        check(status)


def sparse_changes(const double[:, :] response):
    """(starts, columns, changes): the changes from each row to the next that are not zero.

    Those of row s run from `starts[s]` to `starts[s + 1]`. The first row is a change from zero.
    """
    cdef Py_ssize_t step, column, count = 0, most = response.shape[0] * response.shape[1]
    cdef double change
    lists = np.zeros(response.shape[0] + 1, np.int64), np.empty(most, np.int64), np.empty(most)
    cdef int64_t[::1] starts = lists[0], columns = lists[1]
    cdef double[::1] changes = lists[2]
    for step in range(response.shape[0]):
        for column in range(response.shape[1]):
            change = response[step, column] - (response[step - 1, column] if step else 0.0)
            if change != 0:
                columns[count], changes[count] = column, change
                count += 1
        starts[step + 1] = count
    return lists[0], lists[1][:count], lists[2][:count]


def close(int method, int64_t span, const double[:, :, ::1] known, const int64_t[::1] years,
          const int64_t[::1] beyond, const int64_t[::1] rows, double[:, ::1] out):
    """Set `out[rows[i]]` to the rates `beyond[i]` ages after those of `known[:, years[i]]`.

    `known` is (consecutive ages, years, paths). It is quickest if `years` are in order.
    """
    cdef Py_ssize_t count = years.shape[0], paths = out.shape[1]
    if not (0 < count == beyond.shape[0] == rows.shape[0] and 0 < paths == known.shape[2]
            and known.shape[0] and all_within(years, 0, known.shape[1])
            and all_within(rows, 0, out.shape[0]) and all_within(beyond, 1, 2**20)):
        raise ValueError("The closed cells do not fit the known rates or the result.")
    cdef double[::1] work = np.empty(3 * paths)
    cdef mort_closed_cells cells = mort_closed_cells(
        mort_closure(method, known.shape[0], span), count, known.shape[1], paths, &years[0],
        &beyond[0], &rows[0], &known[0, 0, 0])
    with nogil:
        mort_close_chunk(INSTRUCTIONS, &cells, &out[0, 0], &work[0])


def probabilities(rates):
    """q = 1 − exp(−m), with the bits that an engine gets."""
    result = np.empty(rates.shape)
    cdef const double[::1] values = np.ascontiguousarray(rates, float).ravel()
    cdef double[::1] out = result.ravel()
    cdef int64_t impossible
    if values.shape[0]:
        with nogil:
            mort_convert(INSTRUCTIONS, values.shape[0], &values[0], MORTCORE_M, MORTCORE_Q, &out[0],
                         &impossible)
    return result


cdef class File:
    """An open basis file. Its bases are numbered in the order of `names`."""

    cdef mortcore_file *file

    def __cinit__(self, const unsigned char[::1] content not None):
        cdef size_t size = content.shape[0]
        check(mortcore_open(&content[0] if size else NULL, size, &self.file))
        self.file.instructions = INSTRUCTIONS

    def __dealloc__(self):
        mortcore_close(self.file)

    @property
    def names(self):
        return [self.file.bases[i].name.decode(errors="replace") for i in range(self.file.count)]

    @property
    def manifest(self):
        return <bytes>mortcore_manifest(self.file)

    def shape(self, int basis):
        """(ages, years, the number of paths, those of them that failed)."""
        cdef mortcore_shape shape
        check(mortcore_get_shape(self.file, basis, &shape))
        cdef mort_array failed = self.file.bases[basis].failed_paths
        return (range(shape.first_age, shape.first_age + shape.ages),
                range(shape.first_year, shape.first_year + shape.years), shape.paths,
                frozenset([failed.integers[i] for i in range(failed.count)]))

    def table(self, int basis, int64_t path=-1, int kind=MORTCORE_Q):
        """`mortcore_table`, as (ages, years)."""
        cdef mortcore_shape shape
        cdef int status
        check(mortcore_get_shape(self.file, basis, &shape))
        result = np.empty((shape.ages, shape.years))
        cdef double[:, ::1] out = result
        with nogil:
            status = mortcore_table(self.file, basis, path, kind, &out[0, 0],
                                    out.shape[0] * out.shape[1])
        check(status)
        return result

    def self_test(self):
        check(mortcore_self_test(self.file))


def seal(int64_t[::1] words):
    """Fill in the length, the probe and the digest of a new file's header, and open it."""
    if words.shape[0] < MORT_HEADER:
        raise ValueError("The words have no header.")
    cdef uint64_t *header = <uint64_t *>&words[0]
    header[<int>MORT_LENGTH] = 8 * words.shape[0]
    header[<int>MORT_DIGEST] = mort_file_digest(header, words.shape[0])
    cdef File opened = File(np.asarray(words).view(np.uint8))
    check(mort_probe(opened.file, header + <int>MORT_PROBE))
    header[<int>MORT_DIGEST] = mort_file_digest(header, words.shape[0])
    return opened
