"""Recursive local-linear extrapolation of series, and its errors from past origins.

Series are (years, count), and NaN in a year's first column marks the year as unknown. An origin
is a known year with another known year inside every bandwidth of the year after it.
"""

from libc.math cimport exp, isfinite, isnan, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

cdef extern from "smoothing/extrapolation.h" nogil:
    enum: MC_LANES
    ctypedef double McLanes[8]
    int mc_choose_isa()
    McLanes *mc_new_lanes(Py_ssize_t count, void **block)
    void mc_extrapolate(McLanes *path, Py_ssize_t count, Py_ssize_t steps, const double *kernel,
                        Py_ssize_t lags, McLanes *shares)
    double mc_squared_error(McLanes *path, McLanes *actual, Py_ssize_t width, Py_ssize_t steps,
                            Py_ssize_t series)
    void mc_add_scaled(McLanes *total, double share, McLanes *path, Py_ssize_t count)

mc_choose_isa()


cdef class Extrapolator:
    """Continues `series` by up to `steps` years with each of `bandwidths`. For one thread."""

    cdef const double[:, ::1] series
    cdef const double[::1] bandwidths
    cdef bint gaussian
    cdef Py_ssize_t count, width, depth, steps
    cdef void *block
    cdef McLanes *future  # `depth` years of history lie before it
    cdef McLanes *spare  # `steps` years: the actual ones, or a blend of forecasts
    cdef McLanes *shares
    cdef double *kernels

    def __cinit__(self, const double[:, ::1] series, const double[::1] bandwidths, bint gaussian,
                  Py_ssize_t steps):
        if not (series.shape[0] and series.shape[1] and bandwidths.shape[0] and steps > 0):
            raise ValueError("There must be a series, a bandwidth and a step.")
        self.series, self.bandwidths = series, bandwidths
        self.gaussian, self.steps = gaussian, steps
        self.count, self.width = series.shape[1], 1 + (series.shape[1] + 3) // 4 * 4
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
        self.spare = self.future + steps * self.width
        self.shares = self.spare + steps * self.width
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

    cdef check(self, const int64_t[::1] origins):
        cdef Py_ssize_t i
        for i in range(origins.shape[0]):
            if not 0 <= origins[i] < self.series.shape[0]:
                raise ValueError("An origin lies outside the series.")

    cdef inline bint is_known(self, Py_ssize_t year) noexcept nogil:
        return 0 <= year < self.series.shape[0] and not isnan(self.series[year, 0])

    cdef void load(self, McLanes *path, const int64_t *origins, Py_ssize_t lanes,
                   Py_ssize_t first, Py_ssize_t years) noexcept nogil:
        """Copy `years` years, from `first` years after each origin, into its lane of `path`."""
        cdef Py_ssize_t lane, step, year, k, count = self.count
        cdef const double *values
        memset(path, 0, years * self.width * sizeof(McLanes))
        for step in range(years):
            for lane in range(lanes):
                year = origins[lane] + first + step
                if self.is_known(year):
                    path[0][lane], values = 1, &self.series[year, 0]
                    for k in range(count):
                        path[1 + k][lane] = values[k]
            path += self.width

    cdef Py_ssize_t load_history(self, const int64_t *origins, Py_ssize_t left) noexcept nogil:
        """Load the next of `left` origins, the last of them repeated to fill the lanes."""
        cdef int64_t batch[MC_LANES]
        cdef Py_ssize_t lane
        for lane in range(MC_LANES):
            batch[lane] = origins[min(lane, left - 1)]
        self.load(self.future - self.depth * self.width, batch, MC_LANES, 1 - self.depth,
                  self.depth)
        return min(left, <Py_ssize_t>MC_LANES)

    cdef inline void run(self, Py_ssize_t b, Py_ssize_t steps) noexcept nogil:
        mc_extrapolate(self.future, self.width - 1, steps, self.kernels + b * self.depth,
                       self.lags(b), self.shares)

    cdef void blend(self, const double *shares, Py_ssize_t steps) noexcept nogil:
        cdef Py_ssize_t b
        memset(self.spare, 0, steps * self.width * sizeof(McLanes))
        for b in range(self.bandwidths.shape[0]):
            self.run(b, steps)
            mc_add_scaled(self.spare, shares[b], self.future, steps * self.width)

    def forecast(self, int64_t origin, const double[::1] shares, double[:, ::1] mean):
        """Set `mean`, (steps, count), to the forecasts from `origin`, averaged with `shares`."""
        cdef Py_ssize_t step, k
        if not (mean.shape[0] <= self.steps and mean.shape[1] == self.count
                and shares.shape[0] == self.bandwidths.shape[0]
                and 0 <= origin < self.series.shape[0]):
            raise ValueError("The origin, shares or mean do not fit the series.")
        with nogil:
            self.load_history(&origin, 1)
            self.blend(&shares[0], mean.shape[0])
            for step in range(mean.shape[0]):
                for k in range(self.count):
                    mean[step, k] = self.spare[step * self.width + 1 + k][0]

    def paths(self, const int64_t[::1] origins, double[:, :, :, ::1] paths):
        """Set `paths`, (origins, steps, count, bandwidths), to every forecast; zero if it fails."""
        cdef Py_ssize_t done = 0, lanes, lane, b, step, k
        cdef double value
        if not (paths.shape[0] == origins.shape[0] and paths.shape[1] == self.steps
                and paths.shape[2] == self.count and paths.shape[3] == self.bandwidths.shape[0]):
            raise ValueError("The paths do not fit the series.")
        self.check(origins)
        with nogil:
            while done < origins.shape[0]:
                lanes = self.load_history(&origins[done], origins.shape[0] - done)
                for b in range(paths.shape[3]):
                    self.run(b, self.steps)
                    for step in range(self.steps):
                        for k in range(self.count):
                            for lane in range(lanes):
                                value = self.future[step * self.width + 1 + k][lane]
                                paths[done + lane, step, k, b] = value if isfinite(value) else 0
                done += lanes

    def score(self, const int64_t[::1] origins, const double[::1] rest, double[:, ::1] scores):
        """Set `scores[r - 1, b]` to the mean squared error of forecasting only the first r series.

        `rest` is each year's sum of squares that no series holds. The mean is over the origins and
        the known years up to `steps` ahead. Returns the number of those pairs.
        """
        cdef Py_ssize_t done = 0, lanes, lane, b, k, year, pairs = 0
        cdef double unforecast
        if not (scores.shape[0] == self.count and scores.shape[1] == self.bandwidths.shape[0]
                and rest.shape[0] == self.series.shape[0]):
            raise ValueError("The scores or the rest do not fit the series.")
        self.check(origins)
        with nogil:
            scores[:, :] = 0
            while done < origins.shape[0]:
                lanes = self.load_history(&origins[done], origins.shape[0] - done)
                self.load(self.spare, &origins[done], lanes, 1, self.steps)
                done += lanes
                for b in range(scores.shape[1]):
                    self.run(b, self.steps)
                    for k in range(self.count):
                        scores[k, b] += mc_squared_error(self.future, self.spare, self.width,
                                                         self.steps, k)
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

    def shocks(self, const int64_t[::1] origins, Py_ssize_t steps, const double[::1] shares,
               const double[::1] noise, double drift_years, double[:, ::1] mixing):
        """Size the averaged forecast's error h years ahead as M'M (h + h² / drift_years).

        `mixing` is set to the M that matches the past errors up to `steps` ahead, less each
        series' `noise` variance but keeping a tenth. Returns the number of those errors.
        """
        cdef Py_ssize_t done = 0, lanes, lane, step, j, k, year, pairs = 0
        cdef double growth = 0
        cdef McLanes *error
        if not (mixing.shape[0] == mixing.shape[1] == noise.shape[0] == self.count
                and shares.shape[0] == self.bandwidths.shape[0] and 0 < steps <= self.steps):
            raise ValueError("The mixing, noise or shares do not fit the series.")
        self.check(origins)
        with nogil:
            mixing[:, :] = 0
            while done < origins.shape[0]:
                lanes = self.load_history(&origins[done], origins.shape[0] - done)
                self.blend(&shares[0], steps)
                for step in range(1, steps + 1):
                    error = self.spare + (step - 1) * self.width + 1
                    for lane in range(lanes):
                        year = origins[done + lane] + step
                        if not self.is_known(year):
                            continue
                        pairs += 1
                        growth += step + step * step / drift_years
                        for k in range(self.count):
                            error[k][lane] -= self.series[year, k]
                            for j in range(k + 1):
                                mixing[j, k] += error[j][lane] * error[k][lane]
                done += lanes
            if pairs:
                factorise(mixing, noise, pairs, growth)
        return pairs


cdef void factorise(double[:, ::1] upper, const double[::1] noise, double pairs,
                    double growth) noexcept nogil:
    """Turn sums of products into a Cholesky factor, then rescale its columns to the signal."""
    cdef Py_ssize_t i, j, k
    cdef double total, squares
    for k in range(upper.shape[0]):
        squares = upper[k, k]
        for j in range(k + 1):
            total = upper[j, k]
            for i in range(j):
                total -= upper[i, j] * upper[i, k]
            if j < k:
                upper[j, k] = total / upper[j, j] if upper[j, j] > 0 else 0
            else:
                upper[k, k] = sqrt(total) if total > 1e-12 * squares else 0
    for k in range(upper.shape[0]):
        squares = 0
        for j in range(k + 1):
            squares += upper[j, k] * upper[j, k]
        total = max(1 - pairs * noise[k] / squares, 0.1) if squares > 0 else 0
        for j in range(k + 1):
            upper[j, k] *= sqrt(total / growth)
