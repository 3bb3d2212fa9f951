"""A user's own extension, which fits Lee–Carter without the GIL and without Python objects."""

from libc.math cimport NAN

from mortcore.kernels.fitting cimport FIT_CONVERGED, fit_lee_carter

import numpy as np


def improvement_rates(const double[:, :, ::1] deaths, const double[:, :, ::1] exposures):
    """The mean yearly fall in log mortality, by population and age; NaN where a fit fails."""
    cdef Py_ssize_t population, age, n_ages = deaths.shape[1], n_years = deaths.shape[2]
    cdef double[:, ::1] weights = np.ones((n_ages, n_years))
    cdef double[::1] a = np.empty(n_ages), b = np.empty(n_ages), k = np.empty(n_years)
    cdef double[:, ::1] rates = np.empty((deaths.shape[0], n_ages))
    cdef double drift
    if np.shape(deaths) != np.shape(exposures):
        raise ValueError("Deaths and exposures must have one shape.")
    with nogil:
        for population in range(deaths.shape[0]):
            drift = NAN
            if fit_lee_carter(n_ages, n_years, &deaths[population, 0, 0],
                              &exposures[population, 0, 0], &weights[0, 0],
                              &a[0], &b[0], &k[0]) == FIT_CONVERGED:
                drift = (k[n_years - 1] - k[0]) / (n_years - 1)
            for age in range(n_ages):
                rates[population, age] = -b[age] * drift
    return np.asarray(rates)
