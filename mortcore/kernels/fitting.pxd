# The stable interface for Cython extensions: `from mortcore.kernels.fitting cimport ...`.
#
# Tables are row-major, with ages down and years across. The functions keep no state, so any number
# of threads may call them at once. An age or year with no deaths gets NaN.

cdef enum Status:
    FIT_CONVERGED = 0
    FIT_NOT_CONVERGED = 1
    FIT_BAD_INPUT = 2  # too few ages or years, or a weighted cell that is negative or not finite
    FIT_NO_MEMORY = 3


# Poisson deaths with log m = a[age] + b[age] k[year], where b sums to one and k to zero.
cdef int fit_lee_carter(Py_ssize_t n_ages, Py_ssize_t n_years, const double *deaths,
                        const double *exposures, const double *weights, double *a, double *b,
                        double *k) noexcept nogil

# Poisson deaths with logit q = k1[year] + k2[year] (ages[age] - their mean) and q = 1 - exp(-m).
cdef int fit_cbd(Py_ssize_t n_ages, Py_ssize_t n_years, const double *deaths,
                 const double *exposures, const double *weights, const double *ages, double *k1,
                 double *k2) noexcept nogil
