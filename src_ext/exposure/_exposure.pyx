"""Cuts the time that lives were observed into cells of age, calendar year and duration.

Times are whole ticks: days, or tiny fractions of a decimal year. So no rounding can move a death
across a birthday. A spell runs from its entry up to, but not including, its exit.

Without durations, the work for a spell does not grow with its length. Its run of whole calendar
years is added to those of the same group, year of birth and years, and each run is spread once.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint64_t

cdef enum:
    # The sums of a cell. REST is the time from each death to the next birthday.
    EXPOSURE, AMOUNT_EXPOSURE, SQUARE_EXPOSURE, DEATHS, AMOUNT_DEATHS, REST, AMOUNT_REST, SUMS

cdef enum:
    # The sums of a run: three weights, and those times the birthday's place in each kind of year.
    COMMON = 3
    LEAP = 6
    RUN_SUMS = 9

cdef enum:
    FIRST_OF_MARCH = 59  # Its place in a common year, and that of 29 February in a leap year.
    LEAST_BITS = 15


cdef struct Calendar:
    const int64_t* new_years
    Py_ssize_t years
    double years_per_tick


cdef struct Anniversary:
    Py_ssize_t year
    int64_t offset  # from the start of a common year
    bint after_february


cdef struct Axes:
    int64_t per_group, per_age, per_year


cdef struct Weights:
    double life, amount, square


cdef struct Table:
    # Rows of sums by key. It is a hash table, so that memory follows the keys that occur.
    int64_t* slots  # pairs of a key and its row, or of -1
    double* sums
    Py_ssize_t width, rows
    int bits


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


cdef inline double* row_of(Table* table, int64_t key) noexcept nogil:
    """The sums under a key, which is added if it is new."""
    cdef uint64_t slot = (<uint64_t>key * 0x9E3779B97F4A7C15ULL) >> (64 - table.bits)
    while table.slots[2 * slot] != key:
        if table.slots[2 * slot] < 0:
            table.slots[2 * slot], table.slots[2 * slot + 1] = key, table.rows
            table.rows += 1
            break
        slot = (slot + 1) & ((1ULL << table.bits) - 1)
    return table.sums + table.slots[2 * slot + 1] * table.width


cdef inline bint is_full(const Table* table) noexcept nogil:
    """The other half of the slots leaves room for all that one more spell can add."""
    return table.rows >= 1LL << (table.bits - 1)


cdef inline void add(double* sums, double times, Weights weights) noexcept nogil:
    sums[EXPOSURE] += times * weights.life
    sums[AMOUNT_EXPOSURE] += times * weights.amount
    sums[SQUARE_EXPOSURE] += times * weights.square


cdef inline void expose(Table* cells, int64_t key, double years, Weights weights) noexcept nogil:
    if years > 0:
        add(row_of(cells, key), years, weights)


cdef inline int64_t key_of(
    const Axes* axes, int64_t group, Py_ssize_t birth_year, Py_ssize_t year
) noexcept nogil:
    """The key of the cell after that year's birthday, at duration 0."""
    return group * axes.per_group + (year - birth_year) * axes.per_age + year * axes.per_year


cdef void spread_runs(
    const Calendar* calendar, const Axes* axes, const Table* runs, Table* cells
) noexcept nogil:
    """Give each year of each run of whole years to its two ages."""
    cdef Py_ssize_t slot, year, weight, years = calendar.years
    cdef int64_t run, key, length
    cdef const double* sums
    cdef double before[3]
    for slot in range(1LL << runs.bits):
        run = runs.slots[2 * slot]
        if run < 0 or is_full(cells):
            continue
        sums = runs.sums + runs.slots[2 * slot + 1] * RUN_SUMS
        for year in range(run // years % years, run % years):
            key = key_of(axes, run // (years * years * years), run // (years * years) % years, year)
            length = calendar.new_years[year + 1] - calendar.new_years[year]
            for weight in range(3):
                before[weight] = sums[(LEAP if length == 366 else COMMON) + weight] / length
            if before[0] or before[1]:
                add(row_of(cells, key - axes.per_age), 1, Weights(before[0], before[1], before[2]))
            add(
                row_of(cells, key), 1,
                Weights(sums[0] - before[0], sums[1] - before[1], sums[2] - before[2]),
            )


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
    cdef Axes axes = Axes(
        shape[3] * shape[2] * shape[1],
        shape[3] * shape[2] * (shape[1] > 1),
        shape[3] * (shape[2] > 1),
    )
    cdef double[::1] tick = 1 / np.diff(new_years)
    cdef int64_t[:, :, ::1] slots
    cdef double[:, ::1] cell_sums, run_sums
    cdef Table cells, runs
    cdef Anniversary birth, first
    cdef Weights weights
    cdef Py_ssize_t row, year, last_year
    cdef int64_t start, stop, birthday, anniversary, early, late, key, duration, before, after
    cdef double rest
    cdef double* found
    cdef int bits = LEAST_BITS

    while True:
        slots = np.full((2, 1 << bits, 2), -1, np.int64)
        cell_sums, run_sums = np.zeros((1 << bits, SUMS)), np.zeros((1 << bits, RUN_SUMS))
        cells = Table(&slots[0, 0, 0], &cell_sums[0, 0], SUMS, 0, bits)
        runs = Table(&slots[1, 0, 0], &run_sums[0, 0], RUN_SUMS, 0, bits)
        with nogil:
            for row in range(count):
                if is_full(&cells) or is_full(&runs):
                    break
                birth = anniversary_of(&calendar, births[row])
                first = anniversary_of(&calendar, first_entries[row]) if longest else birth
                weights = Weights(lives[row], amounts[row], amounts[row] * whole_amounts[row])
                start = entries[row]
                year, last_year = year_of(&calendar, start), year_of(&calendar, exits[row] - 1)
                while True:
                    if start == new_years[year] and year < last_year and not longest:
                        key = ((groups[row] * years + birth.year) * years + year) * years
                        found = row_of(&runs, key + last_year)
                        add(found, 1, weights)
                        add(found + COMMON, birth.offset, weights)
                        add(found + LEAP, birth.offset + birth.after_february, weights)
                        start, year = new_years[last_year], last_year
                    stop = min(exits[row], new_years[year + 1])
                    birthday = anniversary = falls_on(&calendar, birth, year)
                    key = key_of(&axes, groups[row], birth.year, year)
                    early = late = min(max(birthday, start), stop)
                    before = after = 0
                    if longest:
                        anniversary = falls_on(&calendar, first, year)
                        duration = year - first.year
                        before, after = min(duration - 1, longest), min(duration, longest)
                        early = min(max(min(birthday, anniversary), start), stop)
                        late = min(max(max(birthday, anniversary), start), stop)
                        expose(
                            &cells,
                            key + (before if birthday < anniversary else after - axes.per_age),
                            (late - early) * tick[year], weights,
                        )
                    expose(
                        &cells, key - axes.per_age + before, (early - start) * tick[year], weights
                    )
                    expose(&cells, key + after, (stop - late) * tick[year], weights)
                    if year == last_year:
                        break
                    start, year = stop, year + 1

                if died[row]:  # The death is in the cell of the last tick.
                    key += after if stop > anniversary else before
                    if stop > birthday:
                        rest = (new_years[year + 1] - stop) * tick[year] + tick[year + 1] * (
                            falls_on(&calendar, birth, year + 1) - new_years[year + 1]
                        )
                    else:
                        key, rest = key - axes.per_age, (birthday - stop) * tick[year]
                    found = row_of(&cells, key)
                    found[DEATHS] += weights.life
                    found[AMOUNT_DEATHS] += weights.amount
                    found[REST] += rest * weights.life
                    found[AMOUNT_REST] += rest * weights.amount
            spread_runs(&calendar, &axes, &runs, &cells)
        if not (is_full(&cells) or is_full(&runs)):
            break
        bits += 2  # The work starts again with larger tables.

    keys, rows = np.asarray(slots[0])[np.asarray(slots[0, :, 0]) >= 0].T
    order = np.argsort(keys)
    return keys[order], np.asarray(cell_sums)[rows[order]]
