"""Scans the lines of a clean HMD file: year, age, and the values for three sexes."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

ctypedef const unsigned char* Text

cdef enum:
    # Fifteen digits and their power of ten are exact doubles, so that one division rounds the
    # value just as strtod does.
    MOST_DIGITS = 15


cdef inline Text skip_spaces(Text at, Text end) noexcept nogil:
    cdef uint64_t eight
    if end - at >= 8:
        memcpy(&eight, at, 8)
        if eight == 0x2020202020202020ULL:
            at += 8
    while at < end and at[0] == c' ':
        at += 1
    return at


cdef inline Text append_digits(Text at, Text end, uint64_t* number) noexcept nogil:
    while at < end and c'0' <= at[0] <= c'9':
        number[0] = 10 * number[0] + (at[0] - c'0')
        at += 1
    return at


cdef inline Text read_whole(Text at, Text end, double* value) noexcept nogil:
    """Return the position after a whole number, or NULL if there is none."""
    cdef uint64_t number = 0
    cdef Text after = append_digits(at, end, &number)
    value[0] = <double>number
    return after if 0 < after - at <= MOST_DIGITS else NULL


cdef inline Text read_value(Text at, Text end, double* value) noexcept nogil:
    """Return the position after a decimal number or a lone ".", or NULL if there is neither."""
    cdef uint64_t number = 0
    cdef double scale = 1
    cdef Text after = append_digits(at, end, &number)
    cdef Py_ssize_t digits = after - at, decimals = 0
    cdef Text fraction
    if after < end and after[0] == c'.':
        fraction = after + 1
        after = append_digits(fraction, end, &number)
        decimals = after - fraction
    if after == at or digits + decimals > MOST_DIGITS:
        return NULL
    for _ in range(decimals):
        scale *= 10
    value[0] = <int64_t>number / scale if digits + decimals else NAN
    return after


cdef inline Text next_field(Text at, Text end) noexcept nogil:
    """Return the start of the field after the one that ends at `at`, or NULL."""
    return skip_spaces(at, end) if at != NULL and at < end and at[0] == c' ' else NULL


cdef Py_ssize_t scan_lines(Text at, Text end, double[:, ::1] table) noexcept nogil:
    cdef Py_ssize_t count = 0
    cdef int field
    while True:
        while at < end and (at[0] == c' ' or at[0] == c'\r' or at[0] == c'\n'):
            at += 1
        if at == end:
            return count
        if count == table.shape[1]:
            return -1
        at = next_field(read_whole(at, end, &table[0, count]), end)
        if at != NULL:
            at = read_whole(at, end, &table[1, count])
        if at == NULL or at == end:
            return -1
        table[2, count] = table[1, count]
        if at[0] == c'+':
            table[2, count] = INFINITY
            at += 1
        elif at[0] == c'-':
            at = read_whole(at + 1, end, &table[2, count])
        for field in range(3, 6):
            at = next_field(at, end)
            if at == NULL:
                return -1
            at = read_value(at, end, &table[field, count])
        if at == NULL:
            return -1
        at = skip_spaces(at, end)
        if at < end and at[0] != c'\r' and at[0] != c'\n':
            return -1
        count += 1


def scan(const unsigned char[::1] text, double[:, ::1] table):
    """Fill a column of `table` for each line with its year, first age, last age and values.

    Returns the number of lines, or -1 if one is not in HMD's form or there is no room for it.
    """
    cdef Py_ssize_t count
    if text.shape[0] == 0:
        return 0
    if table.shape[0] != 6:
        return -1
    with nogil:
        count = scan_lines(&text[0], &text[0] + text.shape[0], table)
    return count
