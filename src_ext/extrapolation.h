/* Recursive local-linear extrapolation from eight origins at a time. */
#ifndef MORTCORE_EXTRAPOLATION_H
#define MORTCORE_EXTRAPOLATION_H

#include "lanes.h"

/* `path` has `1 + count` lanes for each year: whether it is known, then each series' value, which
 * is zero if not. Fill the `steps` years from `path` on, each from the `lags` before it; the
 * kernel's weight at lag d is `kernel[d - 1]`. `shares` is room for `lags` lanes. */
MC_INLINE void mc_extrapolate_body(McLanes *path, ptrdiff_t count, ptrdiff_t steps,
                                   const double *kernel, ptrdiff_t lags, McLanes *shares) {
    const ptrdiff_t width = 1 + count;
    for (ptrdiff_t step = 0; step < steps; step++, path += width) {
        McLanes s0 = {0}, s1 = {0}, s2 = {0};
        for (ptrdiff_t d = 1; d <= lags; d++) MC_EACH_LANE {
            double weight = shares[d - 1][l] = kernel[d - 1] * path[-d * width][l];
            s0[l] += weight;
            s1[l] += weight * (double)d;
            s2[l] += weight * (double)(d * d);
        }
        MC_EACH_LANE {
            double inverse = 1.0 / (s0[l] * s2[l] - s1[l] * s1[l]);
            s1[l] *= inverse;
            s2[l] *= inverse;
            path[0][l] = 1.0;
        }
        for (ptrdiff_t d = 1; d <= lags; d++)
            MC_EACH_LANE shares[d - 1][l] *= s2[l] - s1[l] * (double)d;
        /* Four series at a time keep four sums in flight; past the last, it is repeated. */
        for (ptrdiff_t a = 1; a <= count; a += 4) {
            ptrdiff_t b = a + (a < count), c = b + (b < count), e = c + (c < count);
            McLanes sa = {0}, sb = {0}, sc = {0}, se = {0};
            for (ptrdiff_t d = lags; d >= 1; d--) {
                McLanes *year = path - d * width;
                MC_EACH_LANE {
                    sa[l] += shares[d - 1][l] * year[a][l];
                    sb[l] += shares[d - 1][l] * year[b][l];
                    sc[l] += shares[d - 1][l] * year[c][l];
                    se[l] += shares[d - 1][l] * year[e][l];
                }
            }
            MC_EACH_LANE {
                path[a][l] = sa[l];
                path[b][l] = sb[l];
                path[c][l] = sc[l];
                path[e][l] = se[l];
            }
        }
    }
}
MC_DISPATCH_VOID(mc_extrapolate,
                 (McLanes *path, ptrdiff_t count, ptrdiff_t steps, const double *kernel,
                  ptrdiff_t lags, McLanes *shares),
                 (path, count, steps, kernel, lags, shares))

#endif
