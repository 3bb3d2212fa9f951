"""The effective dimension of a curve under a second-difference penalty."""

from libc.stdlib cimport free, malloc


cdef struct Row:
    double pivot  # of L D L', whose unit triangle has the two bands below
    double near
    double far


cdef double trace(const double *information, Py_ssize_t count, double weight, Py_ssize_t first,
                  Row *rows) noexcept nogil:
    """trace((H + P)⁻¹ H) in linear time, from the inverse's central bands (Takahashi)."""
    cdef Py_ssize_t i
    cdef Row *row
    cdef double own = 0, beside = 0, following = 0, near, far, total = 0
    for i in range(count + 2):
        rows[i] = Row(information[i] if i < count else 0, 0, 0)
    for i in range(first, count - 2):
        rows[i].pivot += weight
        rows[i].near -= 2 * weight
        rows[i].far += weight
        rows[i + 1].pivot += 4 * weight
        rows[i + 1].near -= 2 * weight
        rows[i + 2].pivot += weight
    for i in range(count):
        row = rows + i
        if not row.pivot > 0:  # an age that neither the data nor the penalty reaches
            row[0] = Row(1, 0, 0)
        near, far = row.near / row.pivot, row.far / row.pivot
        row[1].pivot -= near * row.near
        row[1].near -= near * row.far
        row[2].pivot -= far * row.far
        row.near, row.far = near, far
    for i in range(count - 1, -1, -1):
        row = rows + i
        near = -row.near * own - row.far * beside
        far = -row.near * beside - row.far * following
        following, beside = own, near
        own = 1 / row.pivot - row.near * near - row.far * far
        total += own * information[i]
    return total


def effective_dimension(const double[:, ::1] information, const double[::1] weights,
                        Py_ssize_t first):
    """The sum over curves, each with a row of diagonal `information` and a penalty weight.

    The penalty starts at the position `first`.
    """
    cdef Py_ssize_t curve, count = information.shape[1]
    cdef double total = 0
    if information.shape[0] != weights.shape[0] or count == 0 or first < 0:
        raise ValueError("Each curve needs one weight and at least one position.")
    cdef Row *rows = <Row *>malloc((count + 2) * sizeof(Row))
    if not rows:
        raise MemoryError
    with nogil:
        for curve in range(weights.shape[0]):
            total += trace(&information[curve, 0], count, weights[curve], first, rows)
    free(rows)
    return total
