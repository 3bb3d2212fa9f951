"""Cuts the time that lives were observed into cells of age, calendar year and duration.

Times are whole ticks: days, or tiny fractions of a decimal year. So no rounding can move a death
across a birthday. A spell runs from its entry up to, but not including, its exit.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint64_t

cdef enum:
    # The sums of a cell. REST is the time from each death to the next birthday.
    EXPOSURE, AMOUNT_EXPOSURE, SQUARE_EXPOSURE, DEATHS, AMOUNT_DEATHS, REST, AMOUNT_REST, SUMS

cdef enum:
    FIRST_OF_MARCH = 59  # Its place in a common year, and that of 29 February in a leap year.
    LEAST_BITS = 17


cdef struct Calendar:
    const int64_t* new_years
    Py_ssize_t years
    double years_per_tick


cdef struct Anniversary:
    Py_ssize_t year
    int64_t offset  # from the start of a common year
    bint after_february


cdef struct Cells:
    # A hash table, so that memory follows the cells that occur and not all that could.
    int64_t* keys
    double* sums
    uint64_t multiplier, mask
    int shift
    Py_ssize_t used


cdef inline Py_ssize_t year_of(const Calendar* calendar, int64_t time) noexcept nogil:
    cdef Py_ssize_t year = <Py_ssize_t>((time - calendar.new_years[0]) * calendar.years_per_tick)
    year = min(year, calendar.years - 1)
    while time < calendar.new_years[year]:
        year -= 1
    while time >= calendar.new_years[year + 1]:
        year += 1
    return year


cdef inline Anniversary anniversary_of(const Calendar* calendar, int64_t time) noexcept nogil:
    cdef Anniversary day
    day.year = year_of(calendar, time)
    day.offset = time - calendar.new_years[day.year]
    cdef bint leap = calendar.new_years[day.year + 1] - calendar.new_years[day.year] == 366
    day.after_february = day.offset >= FIRST_OF_MARCH + leap
    day.offset -= leap & day.after_february
    return day


cdef inline int64_t falls_on(
    const Calendar* calendar, Anniversary day, Py_ssize_t year
) noexcept nogil:
    """When an anniversary falls in a year. That of 29 February is 1 March in a common year."""
    cdef bint leap = calendar.new_years[year + 1] - calendar.new_years[year] == 366
    return calendar.new_years[year] + day.offset + (leap & day.after_february)


cdef inline double* cell(Cells* cells, int64_t key) noexcept nogil:
    """The sums of a cell, which is added if it is new."""
    cdef uint64_t slot = (<uint64_t>key * cells.multiplier) >> cells.shift
    while cells.keys[slot] != key:
        if cells.keys[slot] < 0:
            cells.keys[slot] = key
            cells.used += 1
            break
        slot = (slot + 1) & cells.mask
    return cells.sums + slot * SUMS


cdef inline void expose(
    Cells* cells, int64_t key, double years, double life, double amount, double square
) noexcept nogil:
    cdef double* sums
    if years > 0:
        sums = cell(cells, key)
        sums[EXPOSURE] += years * life
        sums[AMOUNT_EXPOSURE] += years * amount
        sums[SQUARE_EXPOSURE] += years * square


def split(
    const int64_t[::1] new_years,
    const int64_t[::1] births,
    const int64_t[::1] first_entries,
    const int64_t[::1] entries,
    const int64_t[::1] exits,
    const uint8_t[::1] died,
    const uint8_t[::1] lives,
    const double[::1] amounts,
    const double[::1] whole_amounts,
    const int64_t[::1] groups,
    tuple shape,
):
    """Add up spells by group, age, year and duration, and give the cells' keys and their sums.

    `new_years` are the starts of the years, from that of the first birth to two after that of the
    last exit. `shape` counts the groups, ages, years and durations, and a key is a flat index into
    it. An axis of length 1 is summed over, and the last duration holds all longer ones.
    """
    cdef Py_ssize_t count = births.shape[0], years = new_years.shape[0] - 1
    cdef Calendar calendar = Calendar(
        &new_years[0], years, years / <double>(new_years[years] - new_years[0])
    )
    cdef int64_t longest = shape[3] - 1
    cdef int64_t per_year = shape[3] * (shape[2] > 1)
    cdef int64_t per_age = shape[3] * shape[2] * (shape[1] > 1)
    cdef int64_t per_group = shape[3] * shape[2] * shape[1]
    cdef double[::1] tick = 1 / np.diff(new_years)
    cdef int64_t[::1] keys
    cdef double[:, ::1] sums
    cdef Cells cells
    cdef Anniversary birth, first
    cdef Py_ssize_t row = -1, year, room
    cdef int64_t start, stop, birthday, anniversary, early, late, key, duration, before, after
    cdef double life, amount, square, rest
    cdef double* found
    cdef int bits = LEAST_BITS

    while row < count:
        keys, sums = np.full(1 << bits, -1, np.int64), np.zeros((1 << bits, SUMS))
        cells = Cells(&keys[0], &sums[0, 0], 1, (1 << bits) - 1, 0, 0)
        room = 1 << bits
        if shape[0] * per_group > room:  # Otherwise each key is its own slot.
            cells.multiplier, cells.shift, room = 0x9E3779B97F4A7C15ULL, 64 - bits, room // 2
        row = 0
        with nogil:
            while row < count and cells.used <= room:
                birth = anniversary_of(&calendar, births[row])
                first = anniversary_of(&calendar, first_entries[row]) if longest else birth
                life, amount = lives[row], amounts[row]
                square = amount * whole_amounts[row]
                start = entries[row]
                year = year_of(&calendar, start)
                while True:
                    stop = min(exits[row], new_years[year + 1])
                    birthday = falls_on(&calendar, birth, year)
                    # This is the key after the year's birthday, and without the duration.
                    key = groups[row] * per_group + (year - birth.year) * per_age + year * per_year
                    early = late = min(max(birthday, start), stop)
                    before = after = 0
                    anniversary = birthday
                    if longest:
                        anniversary = falls_on(&calendar, first, year)
                        duration = year - first.year
                        before, after = min(duration - 1, longest), min(duration, longest)
                        early = min(max(min(birthday, anniversary), start), stop)
                        late = min(max(max(birthday, anniversary), start), stop)
                        expose(
                            &cells,
                            key + before if birthday < anniversary else key - per_age + after,
                            (late - early) * tick[year], life, amount, square,
                        )
                    expose(
                        &cells, key - per_age + before,
                        (early - start) * tick[year], life, amount, square,
                    )
                    expose(&cells, key + after, (stop - late) * tick[year], life, amount, square)
                    if stop == exits[row]:
                        break
                    start, year = stop, year + 1

                if died[row]:  # The death is in the cell of the last tick.
                    key += after if stop > anniversary else before
                    if stop > birthday:
                        rest = (new_years[year + 1] - stop) * tick[year] + tick[year + 1] * (
                            falls_on(&calendar, birth, year + 1) - new_years[year + 1]
                        )
                    else:
                        key, rest = key - per_age, (birthday - stop) * tick[year]
                    found = cell(&cells, key)
                    found[DEATHS] += life
                    found[AMOUNT_DEATHS] += amount
                    found[REST] += rest * life
                    found[AMOUNT_REST] += rest * amount
                row += 1
        bits += 2  # If the table has filled up, the work starts again in a larger one.

    slots = np.flatnonzero(np.asarray(keys) >= 0)
    slots = slots[np.argsort(np.asarray(keys)[slots])]
    return np.asarray(keys)[slots], np.asarray(sums)[slots]
