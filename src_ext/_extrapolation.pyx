"""Recursive local-linear extrapolation of series, and its errors from past origins.

Series are (years, count), and NaN in a year's first column marks the year as unknown. An origin
is a known year with another known year inside every bandwidth of the year after it.
"""

from libc.math cimport exp, isnan
from libc.stdlib cimport free

cdef extern from "extrapolation.h" nogil:
    enum: MC_LANES
    ctypedef double McLanes[8]
    int mc_choose_isa()
    McLanes *mc_new_lanes(Py_ssize_t count, void **block)
    void mc_extrapolate(McLanes *path, Py_ssize_t count, Py_ssize_t steps, const double *kernel,
                        Py_ssize_t lags, McLanes *shares)

mc_choose_isa()


cdef class Extrapolator:
    """Continues `series` by up to `steps` years with each of `bandwidths`. For one thread."""

    cdef const double[:, ::1] series
    cdef const double[::1] bandwidths
    cdef bint gaussian
    cdef Py_ssize_t count, width, depth, steps
    cdef void *block
    cdef McLanes *future  # `depth` years of history lie before it
    cdef McLanes *blend
    cdef McLanes *shares
    cdef double *kernels

    def __cinit__(self, const double[:, ::1] series, const double[::1] bandwidths, bint gaussian,
                  Py_ssize_t steps):
        if not (series.shape[0] and series.shape[1] and bandwidths.shape[0] and steps > 0):
            raise ValueError("There must be a series, a bandwidth and a step.")
        self.series, self.bandwidths, self.gaussian, self.steps = series, bandwidths, gaussian, steps
        self.count, self.width = series.shape[1], 1 + series.shape[1]
        cdef Py_ssize_t b, lag
        cdef double u
        for b in range(bandwidths.shape[0]):
            self.depth = max(self.depth, self.lags(b))
        cdef McLanes *room = mc_new_lanes(
            (self.depth + 2 * steps) * self.width + self.depth
            + bandwidths.shape[0] * self.depth // MC_LANES + 1, &self.block)
        if self.block == NULL:
            raise MemoryError
        self.future = room + self.depth * self.width
        self.blend = self.future + steps * self.width
        self.shares = self.blend + steps * self.width
        self.kernels = <double *>(self.shares + self.depth)
        for b in range(bandwidths.shape[0]):
            for lag in range(self.lags(b)):
                u = (lag + 1) / bandwidths[b]
                self.kernels[b * self.depth + lag] = exp(-u * u / 2) if gaussian else 1 - u * u

    def __dealloc__(self):
        free(self.block)

    cdef inline Py_ssize_t lags(self, Py_ssize_t b) noexcept nogil:
        cdef double reach = self.bandwidths[b] * (12 if self.gaussian else 1)
        return <Py_ssize_t>max(min(<double>(self.series.shape[0] + self.steps), reach - 1e-6), 0)

    cdef check(self, const long long[::1] origins):
        cdef Py_ssize_t i
        for i in range(origins.shape[0]):
            if not 0 <= origins[i] < self.series.shape[0]:
                raise ValueError("An origin lies outside the series.")

    cdef void load(self, const long long *origins, Py_ssize_t lanes) noexcept nogil:
        """Put the history up to each origin in a lane."""
        cdef Py_ssize_t lane, lag, year, k
        cdef McLanes *slot
        cdef bint known
        for lag in range(self.depth):
            slot = self.future - (lag + 1) * self.width
            for lane in range(lanes):
                year = origins[lane] - lag
                known = year >= 0 and not isnan(self.series[year, 0])
                slot[0][lane] = known
                for k in range(self.count):
                    slot[1 + k][lane] = self.series[year, k] if known else 0

    cdef inline void run(self, Py_ssize_t b, Py_ssize_t steps) noexcept nogil:
        mc_extrapolate(self.future, self.count, steps, self.kernels + b * self.depth,
                       self.lags(b), self.shares)

    cdef void run_blend(self, const double *shares, Py_ssize_t steps) noexcept nogil:
        cdef double *blend = <double *>self.blend
        cdef const double *future = <double *>self.future
        cdef Py_ssize_t b, i, size = steps * self.width * MC_LANES
        cdef double share
        for i in range(size):
            blend[i] = 0
        for b in range(self.bandwidths.shape[0]):
            self.run(b, steps)
            share = shares[b]
            for i in range(size):
                blend[i] += share * future[i]

    cdef inline bint is_known(self, Py_ssize_t year) noexcept nogil:
        return year < self.series.shape[0] and not isnan(self.series[year, 0])

    def forecast(self, long long origin, const double[::1] shares, double[:, ::1] mean):
        """Set `mean`, (steps, count), to the forecasts from `origin`, averaged with `shares`."""
        cdef Py_ssize_t step, k
        if not (mean.shape[0] <= self.steps and mean.shape[1] == self.count
                and shares.shape[0] == self.bandwidths.shape[0]
                and 0 <= origin < self.series.shape[0]):
            raise ValueError("The origin, shares or mean do not fit the series.")
        with nogil:
            self.load(&origin, 1)
            self.run_blend(&shares[0], mean.shape[0])
            for step in range(mean.shape[0]):
                for k in range(self.count):
                    mean[step, k] = self.blend[step * self.width + 1 + k][0]

    def score(self, const long long[::1] origins, const double[::1] rest, double[:, ::1] scores):
        """Set `scores[r - 1, b]` to the mean squared error of forecasting only the first r series.

        `rest` is each year's sum of squares that no series holds. The mean is over the origins and
        the known years up to `steps` ahead. Returns the number of those pairs.
        """
        cdef Py_ssize_t batch, first, lanes, lane, b, step, k, year, pairs = 0
        cdef double error, unforecast
        if not (scores.shape[0] == self.count and scores.shape[1] == self.bandwidths.shape[0]
                and rest.shape[0] == self.series.shape[0]):
            raise ValueError("The scores or the rest do not fit the series.")
        self.check(origins)
        cdef McLanes *path
        with nogil:
            scores[:, :] = 0
            for batch in range((origins.shape[0] + MC_LANES - 1) // MC_LANES):
                first = batch * MC_LANES
                lanes = min(<Py_ssize_t>MC_LANES, origins.shape[0] - first)
                self.load(&origins[first], lanes)
                for b in range(scores.shape[1]):
                    self.run(b, self.steps)
                    for step in range(self.steps):
                        path = self.future + step * self.width + 1
                        for lane in range(lanes):
                            year = origins[first + lane] + 1 + step
                            if self.is_known(year):
                                for k in range(self.count):
                                    error = path[k][lane] - self.series[year, k]
                                    scores[k, b] += error * error
            for b in range(scores.shape[1]):
                for k in range(1, self.count):
                    scores[k, b] += scores[k - 1, b]
            unforecast = 0
            for k in range(self.count - 1, -1, -1):
                pairs = 0
                for lane in range(origins.shape[0]):
                    for year in range(origins[lane] + 1, origins[lane] + 1 + self.steps):
                        if self.is_known(year):
                            pairs += 1
                            unforecast += (rest[year] if k == self.count - 1
                                           else self.series[year, k + 1] * self.series[year, k + 1])
                for b in range(scores.shape[1]):
                    scores[k, b] = (scores[k, b] + unforecast) / max(pairs, 1)
        return pairs

    def errors(self, const long long[::1] origins, Py_ssize_t steps, const double[::1] shares,
               double[:, ::1] products):
        """Set `products` to the sum of e e' over the errors e of the averaged forecast.

        Returns the number of errors, and the sums of their horizons and squared horizons.
        """
        cdef Py_ssize_t batch, first, lanes, lane, step, j, k, year, pairs = 0
        cdef double horizons = 0, squares = 0
        cdef McLanes *error
        if not (products.shape[0] == products.shape[1] == self.count and 0 < steps <= self.steps
                and shares.shape[0] == self.bandwidths.shape[0]):
            raise ValueError("The products or shares do not fit the series.")
        self.check(origins)
        with nogil:
            products[:, :] = 0
            for batch in range((origins.shape[0] + MC_LANES - 1) // MC_LANES):
                first = batch * MC_LANES
                lanes = min(<Py_ssize_t>MC_LANES, origins.shape[0] - first)
                self.load(&origins[first], lanes)
                self.run_blend(&shares[0], steps)
                for step in range(steps):
                    error = self.blend + step * self.width + 1
                    for lane in range(lanes):
                        year = origins[first + lane] + 1 + step
                        if not self.is_known(year):
                            continue
                        pairs += 1
                        horizons += step + 1
                        squares += (step + 1) * (step + 1)
                        for j in range(self.count):
                            error[j][lane] -= self.series[year, j]
                            for k in range(j + 1):
                                products[j, k] += error[j][lane] * error[k][lane]
            for j in range(self.count):
                for k in range(j):
                    products[k, j] = products[j, k]
        return pairs, horizons, squares
