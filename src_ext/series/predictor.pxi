# The usual forecast of an age-period-cohort predictor, with one call for each kind of term.
#
# Each function returns None where it would need more care than it takes: the caller then
# assembles the forecast from the index models, which also words any refusal.


def project_periods(const double[:, ::1] loadings, const double[:, ::1] indices,
                    Py_ssize_t horizon, Py_ssize_t lookback):
    """The level and the period terms, by a random walk.

    Returns (centre, the indices continued, loadings of the shocks, loadings of the drift's
    error, the number of last years that had no value).
    """
    cdef Py_ssize_t ages = loadings.shape[1], count = indices.shape[0], years = indices.shape[1]
    cdef Py_ssize_t age, i, j, step
    if not 0 < count < loadings.shape[0]:
        return None
    cdef Known known = find_known(view(indices), lookback)
    if known.count < 3:
        return None
    cdef Table centre, joined, shocks, drifts, mixing
    cdef double *out
    cdef double loading, drift_share = 1 / sqrt(known.last - known.first)
    result = (new_table(ages, horizon, &centre), new_table(count, years + horizon, &joined),
              new_table(count, ages, &shocks), new_table(count, ages, &drifts),
              years - 1 - known.last)
    keep_alive = new_table(count, count, &mixing)
    with nogil:
        for i in range(count):
            memcpy(row_of(joined, i), &indices[i, 0], years * sizeof(double))
        continue_walk(columns_of(joined, known.first, known.last + 1),
                      columns_of(joined, known.last + 1, joined.columns), mixing)
        for age in range(ages):
            out = row_of(centre, age)
            for step in range(horizon):
                out[step] = loadings[0, age]
            for i in range(count):
                loading = loadings[i + 1, age]
                for step in range(horizon):
                    out[step] += loading * row_of(joined, i)[years + step]
                for j in range(i + 1):
                    row_of(shocks, j)[age] += row_of(mixing, j)[i] * loading
                    row_of(drifts, j)[age] += row_of(mixing, j)[i] * loading * drift_share
    return result


def add_cohorts(double[:, ::1] centre, const double[::1] loading, const double[::1] effect,
                Py_ssize_t lookback):
    """Add the cohort term to `centre`, by ARIMA(1, 1, 0), for single years of age.

    Returns (the effect continued, its response to shocks, its response to the drift's error).
    The responses start at the oldest cohort of the first projected year.
    """
    cdef Py_ssize_t ages = centre.shape[0], horizon = centre.shape[1], cohorts = effect.shape[0]
    cdef Py_ssize_t oldest = cohorts - ages + 1, age, step
    cdef Table series = Table(<double *>&effect[0], 1, cohorts, cohorts)
    cdef Known known = find_known(series, lookback)
    cdef Py_ssize_t estimated = known.last + 1 - oldest
    if known.count < 5 or min(estimated, oldest) < 0 or loading.shape[0] != ages:
        return None
    for step in range(oldest, known.last):
        if not isfinite(effect[step]):
            return None
    cdef Table joined, response, trend
    cdef Py_ssize_t steps = ages - 1 + horizon
    result = (new_table(1, cohorts + horizon, &joined)[0],
              new_table(steps, steps - estimated, &response), new_table(steps, 1, &trend))
    with nogil:
        memcpy(joined.values, series.values, cohorts * sizeof(double))
        continue_arima(columns_of(joined, known.first, known.last + 1),
                       columns_of(joined, known.last + 1, joined.columns),
                       rows_from(response, estimated), rows_from(trend, estimated))
        for age in range(ages):
            for step in range(horizon):
                centre[age, step] += loading[age] * joined.values[cohorts - age + step]
    return result
