"""Scores one forecast against the years that followed it."""

from libc.math cimport erfc, exp, fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

import numpy as np


cdef extern from "scores/scores.h" nogil:
    enum:
        MC_LIFE
        MC_SUMS
    int mc_choose_isa()
    void mc_log_rates(Py_ssize_t, int, double, const double*, const double*, double*)
    void mc_large_quantiles(
        Py_ssize_t, double, double, const double*, const double*, const double*, const double*,
        double*)
    Py_ssize_t mc_load_forecast(Py_ssize_t, const double*, double*, double*, double*)
    double mc_small_quantile(int, double, double, double, double, double, double)
    void mc_cell_scores(
        Py_ssize_t, double, const double*, const double*, const double*, const double*,
        const double*, double*, double*, double*, double*)
    void mc_both_rates(Py_ssize_t, const double*, const double*, const double*, double*, double*)
    void mc_survival(Py_ssize_t, const double*, const double*, double*, double*)
    void mc_add_year(
        Py_ssize_t, const double*, const double*, const double*, const double*, const double*,
        const double*, double*, double*)

mc_choose_isa()

cdef enum:  # planes of scratch, each (years, ages)
    CENTRE, SPREAD, EXPOSURES, WIDTHS, LOG_RATES, LOG_LOWER, LOG_UPPER, RATES, OBSERVED
    LOWER, UPPER, RELATIVE, LOGGED, COVERED, INTERVAL, SURVIVAL, LIVED
    OBSERVED_SURVIVAL, OBSERVED_LIVED, PLANES


cdef class Scorer:
    """One population's outcomes, laid out (years, ages), and the room to score forecasts of them.

    A cell of zero exposure is not scored. Life expectancy runs over `widths`, so a width of zero
    leaves an open age group out. `z` is the normal score of the interval's upper limit.
    """

    cdef const double[:, ::1] deaths, exposures
    cdef Py_ssize_t ages, horizon
    cdef double z
    cdef double* plane[<int>PLANES]
    cdef double* scratch

    def __cinit__(
        self,
        const double[:, ::1] deaths not None,
        const double[:, ::1] exposures not None,
        const double[::1] widths not None,
        Py_ssize_t horizon,
        double z,
    ):
        cdef Py_ssize_t i, ages = widths.shape[0], cells = ages * horizon
        if not (
            deaths.shape[0] == exposures.shape[0] >= horizon > 0
            and deaths.shape[1] == exposures.shape[1] == ages > 0
        ):
            raise ValueError("The outcomes must be (years, ages), with years for a whole horizon.")
        self.deaths, self.exposures = deaths, exposures
        self.ages, self.horizon, self.z = ages, horizon, z
        self.scratch = <double*>malloc(PLANES * cells * sizeof(double))
        if self.scratch == NULL:
            raise MemoryError
        for i in range(PLANES):
            self.plane[i] = self.scratch + i * cells
        for i in range(cells):
            self.plane[WIDTHS][i] = widths[i % ages]

    def __dealloc__(self):
        free(self.scratch)

    def score(
        self,
        Py_ssize_t first,
        projection,
        Py_ssize_t lead,
        double[:, ::1] by_year not None,
        double[:, ::1] by_age not None,
    ):
        """Score the steps of `projection` after its first `lead`, against the years from `first`.

        Writes the sums, as (horizon, sum) and (sum, ages). Returns the number of cells that have
        an outcome but no finite forecast, which are left out.
        """
        cdef const double[:, :] centre = projection.centre
        cdef bint logit = projection.link == "logit"
        cdef Py_ssize_t missing
        if not (
            0 <= first <= self.deaths.shape[0] - self.horizon
            and lead >= 0
            and centre.shape[0] == by_age.shape[1] == self.ages
            and centre.shape[1] - lead >= by_year.shape[0] == self.horizon
            and by_year.shape[1] == by_age.shape[0] == MC_SUMS
        ):
            raise ValueError("The forecast does not have the ages and years of the outcomes.")
        memset(self.plane[SPREAD], 0, self.ages * self.horizon * sizeof(double))
        for driver in projection.drivers:
            self.add_variance(driver.loadings, driver.response, driver.shifts, lead)
        with nogil:
            missing = self.load(centre, lead, &self.exposures[first, 0])
            self.score_cells(logit, &self.deaths[first, 0])
            self.add_up(&self.deaths[first, 0], &by_year[0, 0], &by_age[0, 0])
        return missing

    cdef add_variance(self, loadings, const double[:, :] response, shifts, Py_ssize_t lead):
        """Add what `Driver.variance` gives to the SPREAD plane."""
        cdef const double[:, :] fixed
        cdef const double[:, :, :] moving
        cdef const int64_t[:] shift
        cdef bint varies = loadings.ndim == 3, by_cohort = shifts is not None, fits
        cdef Py_ssize_t h, j, x, ages = self.ages, steps = response.shape[0], end = lead + self.horizon
        cdef double total = 0
        cdef double* variance = self.plane[SPREAD]
        cdef double* by_age = self.plane[CENTRE]
        if varies:
            moving = loadings
            fits = moving.shape[1] == self.ages and moving.shape[2] >= end
        else:
            fixed = loadings
            fits = fixed.shape[1] == self.ages
        if by_cohort:
            shift = shifts
            fits = fits and shift.shape[0] == self.ages
            for x in range(shift.shape[0]):
                fits = fits and 0 <= shift[x] <= steps - end
        if not fits or steps < end:
            raise ValueError("A driver does not have the ages and years of its forecast.")

        cdef double* by_step = <double*>malloc(steps * sizeof(double))
        if by_step == NULL:
            raise MemoryError
        for h in range(steps):
            total = 0
            for j in range(response.shape[1]):
                total += response[h, j] * response[h, j]
            by_step[h] = total
        # `by_age` is the sum of the squared loadings, in a plane that is not yet in use.
        for h in range(self.horizon):
            if varies or h == 0:
                memset(by_age, 0, ages * sizeof(double))
                for j in range(moving.shape[0] if varies else fixed.shape[0]):
                    for x in range(ages):
                        total = moving[j, x, lead + h] if varies else fixed[j, x]
                        by_age[x] += total * total
            if by_cohort:
                for x in range(ages):
                    variance[h * ages + x] += by_age[x] * by_step[lead + h + shift[x]]
            else:
                total = by_step[lead + h]
                for x in range(ages):
                    variance[h * ages + x] += by_age[x] * total
        free(by_step)

    cdef Py_ssize_t load(
        self, const double[:, :] centre, Py_ssize_t lead, const double* exposures
    ) noexcept nogil:
        """Turn the forecast to (years, ages), and blank the cells that it leaves out."""
        cdef Py_ssize_t h, x, ages = self.ages
        cdef double** p = self.plane
        cdef double* by_year = p[CENTRE]
        for x in range(ages):
            for h in range(self.horizon):
                by_year[h * ages + x] = centre[x, lead + h]
        return mc_load_forecast(ages * self.horizon, exposures, by_year, p[SPREAD], p[EXPOSURES])

    cdef void quantiles(self, bint logit, double z, double* out) noexcept nogil:
        """The deaths at normal score `z` in each cell, with Poisson noise."""
        cdef Py_ssize_t i, n = self.ages * self.horizon
        cdef double few = max(24.0, 6 * z * z), probability = erfc(-z / sqrt(2.0)) / 2, limit
        cdef double* centre = self.plane[CENTRE]
        cdef double* spread = self.plane[SPREAD]
        cdef double* exposures = self.plane[EXPOSURES]
        cdef double* log_limits = self.plane[LOG_UPPER] if z > 0 else self.plane[LOG_LOWER]
        cdef double* opposite = self.plane[LOG_LOWER] if z > 0 else self.plane[LOG_UPPER]
        mc_large_quantiles(n, z, few, exposures, self.plane[LOG_RATES], log_limits, opposite, out)
        for i in range(n):
            if out[i] < 0 and exposures[i] > 0:
                limit = exposures[i] * exp(log_limits[i])
                out[i] = mc_small_quantile(
                    logit, z, probability, limit + fabs(z) * sqrt(limit) + z * z + 1,
                    exposures[i], centre[i], spread[i],
                )

    cdef void score_cells(self, bint logit, const double* deaths) noexcept nogil:
        cdef Py_ssize_t n = self.ages * self.horizon
        cdef double** p = self.plane
        mc_log_rates(n, logit, 0.0, p[CENTRE], p[SPREAD], p[LOG_RATES])
        mc_log_rates(n, logit, -self.z, p[CENTRE], p[SPREAD], p[LOG_LOWER])
        mc_log_rates(n, logit, self.z, p[CENTRE], p[SPREAD], p[LOG_UPPER])
        self.quantiles(logit, -self.z, p[LOWER])
        self.quantiles(logit, self.z, p[UPPER])
        mc_both_rates(n, p[LOG_RATES], deaths, p[EXPOSURES], p[RATES], p[OBSERVED])
        mc_cell_scores(
            n, erfc(self.z / sqrt(2.0)) / 2, deaths, p[EXPOSURES], p[RATES],
            p[LOWER], p[UPPER], p[RELATIVE], p[LOGGED], p[COVERED],
            p[INTERVAL],
        )
        mc_survival(n, p[RATES], p[WIDTHS], p[SURVIVAL], p[LIVED])
        mc_survival(n, p[OBSERVED], p[WIDTHS], p[OBSERVED_SURVIVAL], p[OBSERVED_LIVED])

    cdef void add_up(self, const double* deaths, double* by_year, double* by_age) noexcept nogil:
        cdef Py_ssize_t h, x, i
        cdef double forecast, observed, error
        cdef double** p = self.plane
        memset(by_age, 0, MC_SUMS * self.ages * sizeof(double))
        for h in range(self.horizon):
            i = h * self.ages
            mc_add_year(
                self.ages, deaths + i, p[EXPOSURES] + i, p[RELATIVE] + i,
                p[LOGGED] + i, p[COVERED] + i, p[INTERVAL] + i, by_age,
                by_year + h * MC_SUMS,
            )
            # Each life expectancy runs up to the next age that is not scored.
            forecast = observed = error = 0
            for x in range(self.ages - 1, -1, -1):
                i = h * self.ages + x
                if p[EXPOSURES][i] > 0:
                    forecast = p[LIVED][i] + p[SURVIVAL][i] * forecast
                    observed = p[OBSERVED_LIVED][i] + p[OBSERVED_SURVIVAL][i] * observed
                    error = forecast - observed
                    by_age[MC_LIFE * self.ages + x] += fabs(error)
                else:
                    forecast = observed = 0
            by_year[h * MC_SUMS + MC_LIFE] = error


cdef enum:
    POOLED_YEARS = 5
    FEW_DEATHS = 50  # A smaller count is too noisy to serve as its own mean, so years are pooled.

cdef double TWO_OVER_PI = 0.6366197723675814


def chance_errors(
    const double[:, ::1] deaths not None,
    const double[:, ::1] exposures not None,
    const double[:, ::1] scored not None,
    Py_ssize_t first,
    const double[:, ::1] table not None,
):
    """A perfect forecast's absolute, squared and squared log errors, as (years, 3) sums over ages.

    The years are those of `scored`, from the row `first`, and a cell counts if it is positive there
    and has deaths. `table` is that of `chance.scaled_errors`.
    """
    cdef Py_ssize_t year, past, x, place, low, high, middle
    cdef double died, exposed, mean, inverse, share
    if not (
        0 <= first <= deaths.shape[0] - scored.shape[0]
        and deaths.shape[0] == exposures.shape[0]
        and deaths.shape[1] == exposures.shape[1] == scored.shape[1]
        and table.shape[0] > 1
        and table.shape[1] == 4
    ):
        raise ValueError("The cells to score are not among the outcomes.")
    result = np.zeros((scored.shape[0], 3))
    cdef double[:, ::1] sums = result
    with nogil:
        for year in range(first, first + scored.shape[0]):
            for x in range(deaths.shape[1]):
                if not (scored[year - first, x] > 0 and deaths[year, x] > 0):
                    continue
                died = exposed = 0
                for past in range(max(year + 1 - POOLED_YEARS, 0), year + 1):
                    died += deaths[past, x] if exposures[past, x] > 0 else 0
                    exposed += exposures[past, x]
                mean = exposures[year, x] * died / exposed
                inverse = 1 / (mean if mean < FEW_DEATHS else deaths[year, x])
                low, high = 0, 1 if inverse < table[1, 0] else table.shape[0] - 1
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if table[middle, 0] <= inverse else (low, middle)
                share = min((inverse - table[low, 0]) / (table[high, 0] - table[low, 0]), 1.0)
                for place in range(1, 4):
                    sums[year - first, place - 1] += (
                        sqrt(TWO_OVER_PI * inverse) if place == 1 else inverse
                    ) * (table[low, place] + share * (table[high, place] - table[low, place]))
    return result
