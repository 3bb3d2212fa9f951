"""The default index models. In a series, NaN marks a step that has no value."""

from libc.math cimport isfinite, log, sqrt


cdef inline bint is_known(const double[:, :] series, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(series.shape[0]):
        if not isfinite(series[row, step]):
            return False
    return True


def known_range(const double[:, :] series, Py_ssize_t lookback):
    """(first, last, count) of the known steps among the `lookback` up to the last known one."""
    cdef Py_ssize_t last = series.shape[1] - 1, first, step, count = 0
    while last >= 0 and not is_known(series, last):
        last -= 1
    first = last
    for step in range(last, max(last - lookback, -1), -1):
        if is_known(series, step):
            first = step
            count += 1
    return first, last, count


def random_walk(const double[:, :] series, double[:, ::1] mean, double[:, ::1] mixing):
    """Continue `series`, whose ends are known, into `mean`.

    `mixing.T @ mixing` is set to the covariance of a year's shocks. A change over a gap of j
    years counts as one observation with j times that covariance.
    """
    cdef Py_ssize_t count = series.shape[0], span = series.shape[1] - 1
    cdef Py_ssize_t i, j, k, step, previous = 0, changes = 0
    cdef double total, share, scale
    with nogil:
        mixing[:, :] = 0
        for step in range(1, span + 1):
            if not is_known(series, step):
                continue
            share = <double>(step - previous) / span
            for i in range(count):
                scale = surprise(series, i, previous, step, share) / (step - previous)
                for j in range(i, count):
                    mixing[i, j] += scale * surprise(series, j, previous, step, share)
            previous = step
            changes += 1
        # Cholesky, in which an index that the earlier ones explain gets no shock of its own.
        for i in range(count):
            scale = mixing[i, i] / (changes - 1)
            for j in range(i, count):
                total = mixing[i, j] / (changes - 1)
                for k in range(i):
                    total -= mixing[k, i] * mixing[k, j]
                if j == i:
                    mixing[i, i] = sqrt(total) if total > 1e-13 * scale else 0
                else:
                    mixing[i, j] = total / mixing[i, i] if mixing[i, i] > 0 else 0
        for i in range(count):
            scale = (series[i, span] - series[i, 0]) / span
            for step in range(mean.shape[1]):
                mean[i, step] = series[i, span] + (step + 1) * scale


cdef inline double surprise(const double[:, :] series, Py_ssize_t row, Py_ssize_t start,
                            Py_ssize_t end, double share) noexcept nogil:
    """The change from `start` to `end`, less its `share` of the whole series' change."""
    cdef double whole = series[row, series.shape[1] - 1] - series[row, 0]
    return series[row, end] - series[row, start] - share * whole


cdef struct Filtered:
    double deviance  # minus twice the profile log-likelihood, less a constant
    double drift
    double drift_information
    double variance
    double excess  # the last change less the drift, as filtered
    double excess_per_drift


cdef Filtered filter_changes(const double[:] series, double phi) noexcept nogil:
    """Kalman-filter the series and a unit trend together, so that the drift is least squares."""
    cdef Py_ssize_t step, previous = 0, _, count = 0
    cdef double data = 0, trend = 0, spread = 1 / (1 - phi * phi)  # the latest change's state
    cdef double yy = 0, xy = 0, xx = 0, log_determinant = 0
    cdef double y, x, total_spread, covariance, precision
    for step in range(1, series.shape[0]):
        if not isfinite(series[step]):
            continue
        y = series[step] - series[previous]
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


cdef double best_phi(const double[:] series) noexcept nogil:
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


def arima_110(const double[:] series, double[::1] mean, double[:, ::1] response, double[:] trend):
    """Continue `series`, whose ends are known, by ARIMA(1, 1, 0) with drift and exact likelihood.

    `response`, which arrives zeroed, gets the effect of each year's shock, and `trend` that of
    one standard error in the drift.
    """
    cdef Py_ssize_t step, shock
    cdef double phi, carried = 0, deviation
    cdef Filtered fit
    with nogil:
        phi = best_phi(series)
        fit = filter_changes(series, phi)
        deviation = sqrt(fit.variance)
        for step in range(mean.shape[0]):
            for shock in range(mean.shape[0] - step):
                response[shock + step, shock] = deviation * (1 + carried)
            carried = phi * (1 + carried)
            mean[step] = series[series.shape[0] - 1] + (step + 1) * fit.drift + carried * fit.excess
            trend[step] = ((step + 1 + carried * fit.excess_per_drift)
                           * deviation / sqrt(fit.drift_information))
