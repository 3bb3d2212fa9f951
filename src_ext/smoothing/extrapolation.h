/* Recursive local-linear extrapolation from eight origins at a time.
 *
 * A path has `1 + count` lanes for each year: whether the year is known, then the value of each
 * series, which is zero if it is not. */
#ifndef MORTCORE_EXTRAPOLATION_H
#define MORTCORE_EXTRAPOLATION_H

#include "lanes.h"

/* Set each earlier year's share in the forecast of the year at `path`. Returns whether all those
 * years are known, so that the shares serve every later year too. */
MC_INLINE int mc_line_shares(McLanes *path, ptrdiff_t width, const double *kernel, ptrdiff_t lags,
                             McLanes *shares) {
    McLanes s0 = {0}, s1 = {0}, s2 = {0}, known = {0}, lag = {0};
    for (ptrdiff_t d = 0; d < lags; d++) {
        path -= width;
        MC_EACH_LANE {
            double weight = shares[d][l] = kernel[d] * path[0][l];
            lag[l] += 1.0;
            known[l] += path[0][l];
            s0[l] += weight;
            s1[l] += weight * lag[l];
            s2[l] += weight * lag[l] * lag[l];
        }
    }
    MC_EACH_LANE {
        double inverse = 1.0 / (s0[l] * s2[l] - s1[l] * s1[l]);
        s1[l] *= inverse;
        s2[l] *= inverse;
        lag[l] = 0.0;
    }
    for (ptrdiff_t d = 0; d < lags; d++) MC_EACH_LANE {
        lag[l] += 1.0;
        shares[d][l] *= s2[l] - s1[l] * lag[l];
    }
    return mc_total(known) == (double)(MC_LANES * lags);
}

/* Fill the `steps` years from `path` on, each from the `lags` before it. The kernel's weight at
 * lag d is `kernel[d - 1]`. `shares` is room for `lags` lanes, and `count` is a multiple of 4. */
MC_INLINE void mc_extrapolate_body(McLanes *path, ptrdiff_t count, ptrdiff_t steps,
                                   const double *kernel, ptrdiff_t lags, McLanes *shares) {
    const ptrdiff_t width = 1 + count;
    int settled = 0;
    for (ptrdiff_t step = 0; step < steps; step++, path += width) {
        if (!settled) settled = mc_line_shares(path, width, kernel, lags, shares);
        MC_EACH_LANE path[0][l] = 1.0;
        for (McLanes *next = path + 1; next < path + width; next += 4) {
            McLanes a = {0}, b = {0}, c = {0}, d = {0}, *year = next - lags * width;
            for (McLanes *share = shares + lags; share-- > shares; year += width) MC_EACH_LANE {
                a[l] += share[0][l] * year[0][l];
                b[l] += share[0][l] * year[1][l];
                c[l] += share[0][l] * year[2][l];
                d[l] += share[0][l] * year[3][l];
            }
            MC_EACH_LANE {
                next[0][l] = a[l];
                next[1][l] = b[l];
                next[2][l] = c[l];
                next[3][l] = d[l];
            }
        }
    }
}
MC_DISPATCH_VOID(mc_extrapolate,
                 (McLanes *path, ptrdiff_t count, ptrdiff_t steps, const double *kernel,
                  ptrdiff_t lags, McLanes *shares),
                 (path, count, steps, kernel, lags, shares))

/* The squared error of one series of `path`, over the known years of `actual`. */
MC_INLINE double mc_squared_error_body(McLanes *path, McLanes *actual, ptrdiff_t width,
                                       ptrdiff_t steps, ptrdiff_t series) {
    McLanes sums = {0};
    for (ptrdiff_t year = 0; year < steps * width; year += width) MC_EACH_LANE {
        double error = path[year + 1 + series][l] - actual[year + 1 + series][l];
        sums[l] += actual[year][l] * error * error;
    }
    return mc_total(sums);
}
MC_DISPATCH(double, mc_squared_error,
            (McLanes *path, McLanes *actual, ptrdiff_t width, ptrdiff_t steps, ptrdiff_t series),
            (path, actual, width, steps, series))

MC_INLINE void mc_add_scaled_body(McLanes *total, double share, McLanes *path, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i++) MC_EACH_LANE total[i][l] += share * path[i][l];
}
MC_DISPATCH_VOID(mc_add_scaled, (McLanes *total, double share, McLanes *path, ptrdiff_t count),
                 (total, share, path, count))

#endif
