"""Values an annuity on a forecast and on what happened, and places that outcome among the paths.

An annuity needs only its cohort's diagonal of the forecast. The predictor there is Gaussian, so
paths are drawn from its covariance, and each year's deaths are Poisson about the path's rate.

A path takes one normal draw a year for the predictor, and one for the deaths. The value is nearly
linear in those draws, so almost all its variance lies along one direction, the gradient. The
paths' positions along it are stratified, with more of them in the tails and weights to make up
for that. A few hundred such paths place an outcome as well as several thousand plain ones.
"""

cimport cython
from libc.math cimport NAN, exp, expm1, fabs, isfinite, log1p, sqrt
from libc.stdint cimport int64_t

from functools import cache
from statistics import NormalDist

import numpy as np


cdef extern from "annuities/annuities.h" nogil:
    enum:
        MC_PATHS
    int mc_choose_isa()
    void mc_combine(Py_ssize_t, const double*, const double*, double, double, const double*,
                    double*)
    void mc_live_year(int, double, double, double*, const double*, double*, double*)

mc_choose_isa()

cdef enum:  # Work space with a value for each year of the annuity.
    CENTRE, RATE, EXPOSURE, PAYMENT, SLOPE, BY_YEAR

# A cohort with very few deaths is far from linear in its draws, so it gets more sets of paths.
cdef enum:
    MOST_SETS = 6
    FEW_DEATHS_IN_ALL = 20

cdef double TAIL_STRETCH = 1.5  # The strata are those of a normal that is so much wider.
cdef double NULL_PIVOT = 1e-12  # A year with so little of its variance left has none of its own.
cdef double TIE = 1e-13  # Values this close are equal: the same deaths, with other rounding.


@cache
def _draws(int years):
    """The same for every annuity: the normal draws, and each path's stratum and weight."""
    normals = np.random.default_rng(0).standard_normal((MOST_SETS, 2 * years, MC_PATHS))
    strata = np.array([NormalDist().inv_cdf((path + 0.5) / MC_PATHS) for path in range(MC_PATHS)])
    weights = np.exp((1 - TAIL_STRETCH**2) * strata**2 / 2)
    return normals, TAIL_STRETCH * strata, weights / weights.sum()


@cython.final
cdef class AnnuityScorer:
    """Scores annuities on one population, whose deaths and exposures are (years, ages).

    `rows` is (annuities, years): the row of each life's age in each year, or -1 throughout if the
    data lack any of them. `discounts` is the value now of 1 at the end of each year.
    """

    cdef const double[:, ::1] deaths, exposures
    cdef const double[:, :, ::1] normals
    cdef const double[::1] discounts, strata, weights
    cdef const int64_t[:, ::1] rows
    cdef double[:, :, ::1] covariances
    cdef double[:, ::1] by_year
    cdef double[::1] direction
    cdef Py_ssize_t years

    def __init__(
        self,
        const double[:, ::1] deaths not None,
        const double[:, ::1] exposures not None,
        const int64_t[:, ::1] rows not None,
        const double[::1] discounts not None,
    ):
        self.deaths, self.exposures, self.rows, self.discounts = deaths, exposures, rows, discounts
        self.years, table = discounts.shape[0], np.asarray(rows)
        if not (
            deaths.shape[0] == exposures.shape[0] >= rows.shape[1] == self.years > 0
            and deaths.shape[1] == exposures.shape[1] > table.max()
            and ((table < 0) == (table[:, :1] < 0)).all()
        ):
            raise ValueError("The annuities do not have the ages and years of the outcomes.")
        self.normals, self.strata, self.weights = _draws(self.years)
        self.covariances = np.zeros((rows.shape[0], self.years, self.years))
        self.by_year, self.direction = np.zeros((BY_YEAR, self.years)), np.zeros(2 * self.years)

    def score(self, Py_ssize_t first, projection, Py_ssize_t lead, double[:, ::1] out not None):
        """Score the steps of `projection` after its first `lead`, against the years from `first`.

        Writes each annuity's forecast, outcome and quantile, with NaN for what is unknown.
        """
        cdef const double[:, :] centre = projection.centre
        cdef bint logit = projection.link == "logit", has_interval = projection.has_interval
        cdef Py_ssize_t life, year, row
        cdef double exposure
        if not (
            0 <= first <= self.deaths.shape[0] - self.years
            and 0 <= lead <= centre.shape[1] - self.years
            and centre.shape[0] == self.deaths.shape[1]
            and out.shape[0] == self.rows.shape[0]
            and out.shape[1] == 3
        ):
            raise ValueError("The forecast does not have the ages and years of the outcomes.")
        self.covariances[:, :, :] = 0
        for driver in projection.drivers:
            self.add_covariance(driver.loadings, driver.response, driver.shifts, lead)
        with nogil:
            out[:, :] = NAN
            for life in range(self.rows.shape[0]):
                if self.rows[life, 0] < 0:
                    continue
                for year in range(self.years):
                    row = self.rows[life, year]
                    exposure = self.by_year[EXPOSURE, year] = self.exposures[first + year, row]
                    self.by_year[CENTRE, year] = centre[row, lead + year]
                    self.by_year[RATE, year] = (
                        self.deaths[first + year, row] / exposure if exposure > 0 else NAN
                    )
                out[life, 1] = self.value()
                for year in range(self.years):
                    self.by_year[RATE, year] = to_rate(logit, self.by_year[CENTRE, year])
                out[life, 0] = self.value()
                if has_interval and isfinite(out[life, 0] + out[life, 1]):
                    out[life, 2] = self.quantile(life, logit, out[life, 1])

    cdef add_covariance(self, loadings, const double[:, :] response, shifts, Py_ssize_t lead):
        """Add a driver's part to the lower triangle of each diagonal's covariance."""
        cdef const double[:, :, :] moving = loadings if loadings.ndim == 3 else loadings[:, :, None]
        cdef const int64_t[:] shift
        cdef bint varies = loadings.ndim == 3, by_cohort = shifts is not None, fits
        cdef Py_ssize_t life, a, b, j, row_a, row_b, step_a, step_b, end = lead + self.years
        cdef double by_index, by_step
        fits = moving.shape[1] == self.deaths.shape[1] and response.shape[0] >= end
        if by_cohort:
            shift = shifts
            fits = fits and shift.shape[0] == moving.shape[1]
            for j in range(shift.shape[0]):
                fits = fits and 0 <= shift[j] <= response.shape[0] - end
        if not fits or varies and moving.shape[2] < end:
            raise ValueError("A driver does not have the ages and years of its forecast.")
        for life in range(self.rows.shape[0]):
            for a in range(self.years if self.rows[life, 0] >= 0 else 0):
                row_a = self.rows[life, a]
                step_a = lead + a + (shift[row_a] if by_cohort else 0)
                for b in range(a + 1):
                    row_b = self.rows[life, b]
                    step_b = lead + b + (shift[row_b] if by_cohort else 0)
                    by_index = by_step = 0
                    for j in range(moving.shape[0]):
                        by_index += (
                            moving[j, row_a, varies * (lead + a)]
                            * moving[j, row_b, varies * (lead + b)]
                        )
                    for j in range(response.shape[1]):
                        by_step += response[step_a, j] * response[step_b, j]
                    self.covariances[life, a, b] += by_index * by_step

    cdef double value(self) noexcept nogil:
        """The annuity on the RATE of each year. It leaves each year's discounted PAYMENT."""
        cdef Py_ssize_t year
        cdef double hazard = 0, total = 0
        for year in range(self.years):
            hazard += self.by_year[RATE, year]
            self.by_year[PAYMENT, year] = self.discounts[year] * exp(-hazard)
            total += self.by_year[PAYMENT, year]
        return total

    cdef double quantile(self, Py_ssize_t life, bint logit, double outcome) noexcept nogil:
        """The outcome's place among the paths. RATE and PAYMENT are the central forecast's."""
        cdef double *factor = &self.covariances[life, 0, 0]
        cdef double below = 0
        cdef double deaths = dot(&self.by_year[RATE, 0], &self.by_year[EXPOSURE, 0], self.years)
        cdef int each, sets = MOST_SETS if deaths < FEW_DEATHS_IN_ALL else 1
        if not cholesky(factor, self.years):
            return NAN
        self.find_direction(factor, logit)
        for each in range(sets):
            below += self.weight_below(&self.normals[each, 0, 0], factor, logit, outcome) / sets
        return min(below, 1.0)

    cdef double weight_below(self, const double *normals, const double *factor, bint logit,
                             double outcome) noexcept nogil:
        """The weight of the paths whose value is below the outcome, with half of those that tie."""
        cdef Py_ssize_t year, path, years = self.years
        cdef double[MC_PATHS] moves, predictor, noise, hazards, values
        cdef const double *direction = &self.direction[0]
        cdef double one = 1, below = 0
        # Each path moves back along the direction by this much, which puts it in its stratum.
        mc_combine(2 * years, direction, normals, 0, -1, &self.strata[0], moves)
        for path in range(MC_PATHS):
            hazards[path] = values[path] = 0
        for year in range(years):
            mc_combine(year + 1, factor + year * years, normals, self.by_year[CENTRE, year],
                       -dot(factor + year * years, direction, year + 1), moves, predictor)
            mc_combine(1, &one, normals + (years + year) * MC_PATHS, 0, -direction[years + year],
                       moves, noise)
            mc_live_year(logit, self.by_year[EXPOSURE, year], self.discounts[year], predictor,
                         noise, hazards, values)
        for path in range(MC_PATHS):
            if fabs(values[path] - outcome) <= TIE * outcome:
                below += self.weights[path] / 2
            elif values[path] < outcome:
                below += self.weights[path]
        return below

    cdef void find_direction(self, const double *factor, bint logit) noexcept nogil:
        """The unit vector of draws along which the value of the central forecast falls fastest."""
        cdef Py_ssize_t year, draw, years = self.years
        cdef double *direction = &self.direction[0]
        cdef double at_risk = 0, rate, length
        for year in range(years - 1, -1, -1):
            rate = self.by_year[RATE, year]
            at_risk += self.by_year[PAYMENT, year]  # A year's rate bears on all later payments.
            self.by_year[SLOPE, year] = at_risk * (-expm1(-rate) if logit else rate)
            direction[years + year] = at_risk * sqrt(rate / self.by_year[EXPOSURE, year])
            direction[year] = 0
            for draw in range(year, years):
                direction[year] += factor[draw * years + year] * self.by_year[SLOPE, draw]
        length = sqrt(dot(direction, direction, 2 * years))
        for draw in range(2 * years):  # If the value is flat, any direction will do.
            direction[draw] = direction[draw] / length if 0 < length < 1e150 else draw == 0


cdef inline double to_rate(bint logit, double predictor) noexcept nogil:
    if not isfinite(predictor):
        return NAN
    if logit:
        return predictor if predictor > 40 else log1p(exp(predictor))
    return exp(predictor)


cdef inline double dot(const double *a, const double *b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t place
    cdef double total = 0
    for place in range(count):
        total += a[place] * b[place]
    return total


cdef bint cholesky(double *matrix, Py_ssize_t size) noexcept nogil:
    """Factor the lower triangle of a covariance that may be singular. False if it is not finite."""
    cdef Py_ssize_t a, b
    cdef double left, pivot
    for a in range(size):
        for b in range(a + 1):
            left = matrix[a * size + b] - dot(matrix + a * size, matrix + b * size, b)
            pivot = matrix[b * size + b]
            if not isfinite(left):
                return False
            if b < a:
                matrix[a * size + b] = left / pivot if pivot > 0 else 0
            else:
                matrix[a * size + b] = sqrt(left) if left > NULL_PIVOT * pivot else 0
    return True
