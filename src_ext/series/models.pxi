# A multivariate random walk with drift, and ARIMA(1, 1, 0) with drift by exact likelihood.

cdef struct Table:
    double *values
    Py_ssize_t rows, columns, stride

cdef struct Known:
    Py_ssize_t first, last, count


cdef inline double *row_of(Table table, Py_ssize_t row) noexcept nogil:
    return table.values + row * table.stride


cdef inline Table columns_of(Table table, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    return Table(table.values + first, table.rows, end - first, table.stride)


cdef inline Table rows_from(Table table, Py_ssize_t first) noexcept nogil:
    return Table(row_of(table, first), table.rows - first, table.columns, table.stride)


cdef object new_table(Py_ssize_t rows, Py_ssize_t columns, Table *table):
    """An array of zeros, which `table` describes for as long as the array lives."""
    cdef Py_buffer buffer
    array = zeros((rows, columns))
    PyObject_GetBuffer(array, &buffer, PyBUF_C_CONTIGUOUS)  # far quicker than a memoryview
    table[0] = Table(<double *>buffer.buf, rows, columns, columns)
    PyBuffer_Release(&buffer)
    return array


cdef inline bint is_known(Table series, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(series.rows):
        if not isfinite(row_of(series, row)[step]):
            return False
    return True


cdef Known find_known(Table series, Py_ssize_t lookback) noexcept nogil:
    cdef Py_ssize_t last = series.columns - 1, first, step, count = 0
    while last >= 0 and not is_known(series, last):
        last -= 1
    first = last
    for step in range(last, max(last - lookback, -1), -1):
        if is_known(series, step):
            first = step
            count += 1
    return Known(first, last, count)


cdef inline double drift_of(Table series, Py_ssize_t row) noexcept nogil:
    cdef const double *values = row_of(series, row)
    return (values[series.columns - 1] - values[0]) / (series.columns - 1)


cdef inline double surprise(Table series, Py_ssize_t row, Py_ssize_t start,
                            Py_ssize_t end) noexcept nogil:
    cdef const double *values = row_of(series, row)
    return values[end] - values[start] - (end - start) * drift_of(series, row)


cdef void continue_walk(Table series, Table mean, Table mixing) noexcept nogil:
    """Fill `mean`, and the zeroed `mixing` so that its Gram matrix is a year's covariance.

    A change over a gap of j years counts as one observation with j times that covariance.
    """
    cdef Py_ssize_t count = series.rows, i, j, k, step, previous = 0, changes = 0
    cdef double total, scale
    cdef double *line
    for step in range(1, series.columns):
        if not is_known(series, step):
            continue
        for i in range(count):
            scale = surprise(series, i, previous, step) / (step - previous)
            for j in range(i, count):
                row_of(mixing, i)[j] += scale * surprise(series, j, previous, step)
        previous = step
        changes += 1
    # Cholesky, in which an index that the earlier ones explain gets no shock of its own.
    for i in range(count):
        line = row_of(mixing, i)
        scale = line[i] / (changes - 1)
        for j in range(i, count):
            total = line[j] / (changes - 1)
            for k in range(i):
                total -= row_of(mixing, k)[i] * row_of(mixing, k)[j]
            if j == i:
                line[i] = sqrt(total) if total > 1e-13 * scale else 0
            else:
                line[j] = total / line[i] if line[i] > 0 else 0
        scale = drift_of(series, i)
        for step in range(mean.columns):
            row_of(mean, i)[step] = row_of(series, i)[series.columns - 1] + (step + 1) * scale


cdef struct Filtered:
    double deviance  # minus twice the profile log-likelihood, less a constant
    double drift
    double drift_information
    double variance
    double excess  # the last change less the drift, as filtered
    double excess_per_drift


cdef Filtered filter_changes(Table series, double phi) noexcept nogil:
    """Kalman-filter the series and a unit trend together, so that the drift is least squares."""
    cdef Py_ssize_t step, previous = 0, _, count = 0
    cdef double data = 0, trend = 0, spread = 1 / (1 - phi * phi)  # the latest change's state
    cdef double yy = 0, xy = 0, xx = 0, log_determinant = 0
    cdef double y, x, total_spread, covariance, precision
    for step in range(1, series.columns):
        if not isfinite(series.values[step]):
            continue
        y = series.values[step] - series.values[previous]
        x = step - previous
        if spread == 0 and step == previous + 1:
            data, y = y, y - phi * data
            trend, x = x, x - phi * trend
            precision = 1
        else:
            total_spread = covariance = 0
            for _ in range(step - previous):
                data *= phi
                trend *= phi
                y -= data
                x -= trend
                spread = phi * phi * spread + 1
                total_spread += 2 * phi * covariance + spread
                covariance = phi * covariance + spread
            precision = 1 / total_spread
            log_determinant += log(total_spread)
            data += covariance * precision * y
            trend += covariance * precision * x
            spread = 0 if step == previous + 1 else spread - covariance * covariance * precision
        yy += precision * y * y
        xy += precision * x * y
        xx += precision * x * x
        previous = step
        count += 1
    cdef double drift = xy / xx, variance = max(yy - drift * xy, 1e-300) / count
    return Filtered(count * log(variance) + log_determinant, drift, xx, variance,
                    data - drift * trend, -trend)


cdef double best_phi(Table series) noexcept nogil:
    """A coarse grid finds the right hill, and golden sections climb it."""
    cdef double golden = 0.6180339887498949, edge = 0.9999, phi, value, best = 0, least = 0
    cdef int point
    for point in range(10):
        phi = 0.2 * point - 0.9
        value = filter_changes(series, phi).deviance
        if point == 0 or value < least:
            best, least = phi, value
    cdef double near = max(best - 0.2, -edge), far = min(best + 0.2, edge)
    best = far + golden * (near - far)
    least = filter_changes(series, best).deviance
    for point in range(30):  # `best` stays at the golden point on the side of `near`
        phi = near + golden * (far - near)
        value = filter_changes(series, phi).deviance
        if value < least:
            near, best, least = best, phi, value
        else:
            near, far = phi, near
    return best


cdef void continue_arima(Table series, Table mean, Table response, Table trend) noexcept nogil:
    """Fill `mean`, the zeroed `response` with the effect of each step's shock, and `trend` with
    that of one standard error in the drift."""
    cdef Py_ssize_t step, shock
    cdef double phi = best_phi(series), last = series.values[series.columns - 1], carried = 0
    cdef Filtered fit = filter_changes(series, phi)
    cdef double deviation = sqrt(fit.variance)
    for step in range(mean.columns):
        for shock in range(mean.columns - step):
            row_of(response, shock + step)[shock] = deviation * (1 + carried)
        carried = phi * (1 + carried)
        mean.values[step] = last + (step + 1) * fit.drift + carried * fit.excess
        trend.values[step] = ((step + 1 + carried * fit.excess_per_drift)
                              * deviation / sqrt(fit.drift_information))
