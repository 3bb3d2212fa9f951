# How far projected rates stray from the last observations, and from the usual shape over age.
# Every forecast is checked, so this works on log rates and in one call.

cdef enum:
    RECENT_YEARS = 5
    FEWEST_DEATHS = 8  # An age needs these in the recent years, for its observed rate to count.
    LEAST_DEVIANCE = 20  # A smaller gap comes by chance at some age of some small population.
    USUAL_HORIZON = 30
    ADULT_AGE = 50
    PENSION_AGE = 65
    OLD_AGE = 80

# The logs of the largest believable ratios: of the first projected rate to the recent observed
# one, of a rise and of a fall within 30 years, and of a younger adult's rate to an older one's.
cdef double MOST_START = log(2), MOST_RISE = log(2.7), MOST_FALL = log(18), MOST_DIP = log(2)
cdef double OVERFLOW = log(1.7976931348623157e308)


cdef struct Worst:
    double size
    Py_ssize_t row, step
    double recent


def gravest_fault(log_rates, deaths, exposures, weights, ages, widths):
    """The first bound that a forecast breaks, as (kind, row, step, figure), or None.

    The kinds are "infinite"; "start", a first year far from the recent rate; "runaway", a rise or
    fall from that rate; "dip", an adult rate far below a younger one; and "expectancy". The figure
    is the recent rate, or the change in life expectancy. All the arrays must be contiguous.
    """
    cdef Table rates = borrowed(log_rates, b"d", 2), died = borrowed(deaths, b"d", 2)
    cdef Table exposed = borrowed(exposures, b"d", 2), weight = borrowed(weights, b"d", 2)
    cdef Table age_list = borrowed(ages, b"lq", 1), width_list = borrowed(widths, b"lq", 1)
    if not (0 < rates.rows == died.rows == exposed.rows == weight.rows == age_list.rows
            == width_list.rows and died.columns == exposed.columns == weight.columns
            and rates.columns):
        raise ValueError("The rates and the cells must have the same ages.")
    cdef const int64_t *age = <int64_t *>age_list.values
    cdef Py_ssize_t x, t, first = first_recent_year(weight)
    cdef Py_ssize_t usual = min(rates.columns, <Py_ssize_t>USUAL_HORIZON)
    cdef Worst start = Worst(MOST_START, -1, 0, 0), rise = Worst(MOST_RISE, -1, 0, 0)
    cdef Worst fall = Worst(MOST_FALL, -1, 0, 0), dip = Worst(MOST_DIP, -1, 0, 0)
    cdef double younger[USUAL_HORIZON]  # In each year, the highest rate of a younger adult.
    cdef double total, time, recent, change
    cdef const double *row

    for t in range(usual):
        younger[t] = -OVERFLOW
    for x in range(rates.rows):
        row, total, time = row_of(rates, x), 0, 0
        for t in range(first, died.columns):
            if row_of(weight, x)[t] > 0:
                total += row_of(died, x)[t]
                time += row_of(exposed, x)[t]
        if total >= FEWEST_DEATHS:
            recent = log(total / time)
            change = row[0] - recent
            if fabs(change) > MOST_START and 2 * total * (exp(change) - 1 - change) > LEAST_DEVIANCE:
                keep(&start, fabs(change) - 2 / sqrt(total), x, 0, recent)
        else:  # The forecast's own start stands in for the recent rate.
            recent = min(row[0], log(FEWEST_DEATHS / time))
        for t in range(rates.columns):
            change = row[t] - recent
            if not -MOST_FALL <= change <= MOST_RISE:
                if not row[t] <= OVERFLOW:
                    return "infinite", *first_infinite(rates), 0.0
                change /= max(1.0, (t + 1.0) / USUAL_HORIZON)
                keep(&rise, change, x, t, recent)
                keep(&fall, -change, x, t, recent)
        for t in range(usual if age[x] >= ADULT_AGE else 0):
            keep(&dip, younger[t] - row[t], x, t, recent)
            younger[t] = max(younger[t], row[t])

    if start.row >= 0:
        return described("start", start)
    if rise.row >= 0 or fall.row >= 0:
        return described("runaway", rise if rise.row >= 0 else fall)
    if dip.row >= 0:
        return described("dip", dip)
    if age[rates.rows - 1] < OLD_AGE:
        return None
    x, t = 0, usual - 1
    while age[x] < PENSION_AGE:
        x += 1
    change = (years_left(rates, <int64_t *>width_list.values, x, t)
              - years_left(rates, <int64_t *>width_list.values, x, 0))
    # Life expectancy may gain or lose so many years at once, and so many more with each year.
    if change > 1.0 + 0.22 * t or -change > 1.5 + 0.05 * t:
        return "expectancy", x, t, change
    return None


cdef Table borrowed(array, const char *formats, int dimensions) except *:
    """The numbers of an array that outlives the call. This is far quicker than a memoryview."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint fits = (buffer.ndim == dimensions and buffer.itemsize == 8
                      and strchr(formats, buffer.format[strlen(buffer.format) - 1]) != NULL)
    cdef Py_ssize_t columns = buffer.shape[1] if buffer.ndim == 2 else 1
    cdef Table table = Table(<double *>buffer.buf, buffer.shape[0] if fits else 0, columns, columns)
    PyBuffer_Release(&buffer)
    if not fits:
        raise ValueError("An array has the wrong type or number of dimensions.")
    return table


cdef Py_ssize_t first_recent_year(Table weights) noexcept:
    """The column from which the last RECENT_YEARS with any weight run."""
    cdef Py_ssize_t x, found = 0, first = weights.columns
    while first and found < RECENT_YEARS:
        first -= 1
        for x in range(weights.rows):
            if row_of(weights, x)[first] > 0:
                found += 1
                break
    return first


cdef tuple first_infinite(Table log_rates):
    """The row and step of the earliest rate that is infinite or NaN."""
    cdef Py_ssize_t x, t
    for t in range(log_rates.columns):
        for x in range(log_rates.rows):
            if not row_of(log_rates, x)[t] <= OVERFLOW:
                return x, t


cdef double years_left(Table log_rates, const int64_t *widths, Py_ssize_t row,
                       Py_ssize_t step) noexcept:
    """Roughly the life expectancy from `row` in one year, with Gompertz's law past the last row."""
    cdef double alive = 1, lived = 0, survivors, rate = 0
    cdef Py_ssize_t x
    for x in range(row, log_rates.rows):
        rate = exp(row_of(log_rates, x)[step])
        survivors = alive * exp(-rate * widths[x])
        lived += (alive + survivors) / 2 * widths[x]
        alive = survivors
    return lived + alive * 10 * log(1 + 0.1 / rate)


cdef inline void keep(Worst *worst, double size, Py_ssize_t row, Py_ssize_t step,
                      double recent) noexcept:
    if size > worst.size:
        worst[0] = Worst(size, row, step, recent)


cdef tuple described(str kind, Worst worst):
    return kind, worst.row, worst.step, exp(worst.recent)
