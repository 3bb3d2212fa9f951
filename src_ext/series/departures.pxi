# How far projected rates stray from the last observations, and from the usual shape over age.

cdef enum:
    RECENT_YEARS = 5
    FEWEST_DEATHS = 8  # in those years, for an observed rate to count
    USUAL_HORIZON = 30
    ADULT_AGE = 50


def departures(const double[:, ::1] rates, const double[:, ::1] deaths,
               const double[:, ::1] exposures, const double[:, ::1] weights,
               const int64_t[::1] ages):
    """Each age's recent rate, then the worst (log ratio, row, step) of four kinds.

    They are the first year's gap from the recent rate, beyond two standard errors; the rise and
    the fall from it, scaled down past the usual horizon; and an adult rate's fall below that of
    a younger adult. Where deaths are too few, the forecast's start stands in for the recent rate.
    """
    cdef Py_ssize_t x, t, step, found = 0, first = deaths.shape[1]
    cdef double died, exposed, ratio, most, least, stretch, younger
    cdef Worst start = Worst(0, 0, 0), rise = start, fall = start, dip = Worst(1, 0, 0)
    cdef Py_ssize_t highest = 0, lowest = 0
    cdef Table recent
    if not rates.shape[0] == deaths.shape[0] == ages.shape[0]:
        raise ValueError("The rates and the cells must have the same ages.")
    result = new_table(1, rates.shape[0], &recent)[0]
    while first and found < RECENT_YEARS:
        first -= 1
        for x in range(rates.shape[0]):
            if weights[x, first] > 0:
                found += 1
                break
    for x in range(rates.shape[0]):
        died = exposed = 0
        for t in range(first, deaths.shape[1]):
            if weights[x, t] > 0:
                died += deaths[x, t]
                exposed += exposures[x, t]
        if died >= FEWEST_DEATHS:
            recent.values[x] = died / exposed
            keep(&start, fabs(log(rates[x, 0] / recent.values[x])) - 2 / sqrt(died), x, 0)
        else:
            recent.values[x] = min(rates[x, 0], FEWEST_DEATHS / exposed)
    for step in range(rates.shape[1]):
        most, least, younger = 1, 1, 0
        for x in range(rates.shape[0]):
            ratio = rates[x, step] / recent.values[x]
            if ratio > most:
                most, highest = ratio, x
            elif ratio < least:
                least, lowest = ratio, x
            if ages[x] >= ADULT_AGE and step < USUAL_HORIZON:
                younger = max(younger, rates[x, step])
                if younger > dip.size * rates[x, step]:
                    dip = Worst(younger / rates[x, step], x, step)
        stretch = max(1.0, (step + 1.0) / USUAL_HORIZON)
        keep(&rise, log(most) / stretch, highest, step)
        keep(&fall, -log(least) / stretch, lowest, step)
    dip.size = log(dip.size)
    return result, as_tuple(start), as_tuple(rise), as_tuple(fall), as_tuple(dip)


def years_left(const double[:, ::1] rates, const int64_t[::1] widths, Py_ssize_t row,
               Py_ssize_t step):
    """Roughly the life expectancy from `row` in one year, with Gompertz's law past the last row."""
    cdef double alive = 1, lived = 0, survivors
    cdef Py_ssize_t x, last = rates.shape[0] - 1
    if not (0 <= row <= last < widths.shape[0] and 0 <= step < rates.shape[1]):
        raise ValueError("The row or the step is outside the rates.")
    for x in range(row, last + 1):
        survivors = alive * exp(-rates[x, step] * widths[x])
        lived += (alive + survivors) / 2 * widths[x]
        alive = survivors
    return lived + alive * 10 * log(1 + 0.1 / rates[last, step])


cdef struct Worst:
    double size
    Py_ssize_t row, step


cdef inline void keep(Worst *worst, double size, Py_ssize_t row, Py_ssize_t step) noexcept:
    if size > worst.size:
        worst[0] = Worst(size, row, step)


cdef tuple as_tuple(Worst worst):
    return worst.size, worst.row, worst.step
