/* Local-linear kernel least squares over years, eight years at a time.
 *
 * A year enters only through its Gram matrix X'WX and its X'Wy. On a separable surface the Gram
 * matrix is a multiple of the identity, so the system falls apart into `order` systems of `size` 1
 * that share one matrix; otherwise there is one system of `size` = `order`. The same code serves
 * both. The unknowns are the slopes, then the levels. */
#ifndef MORTCORE_LOCAL_LINEAR_H
#define MORTCORE_LOCAL_LINEAR_H

#include "lanes.h"

enum { MC_LEAVE_YEAR, MC_LEAVE_CELL, MC_LEAVE_AGE, MC_LEAVE_NOTHING };
enum { MC_POWERS = 5 };
#define MC_SINGULAR 1e-10 /* a pivot below this share of its diagonal entry is taken for zero */

typedef struct {
    ptrdiff_t ages, years, order, size;
    int gaussian;
    const double *basis; /* (order, ages) */
    /* Rows over years, `stride` apart, with MC_LANES zeros at each end. The first four groups
     * are adjacent, in this order. */
    ptrdiff_t stride;
    double *gram, *cross, *weights, *weighted, *squares, *wanted, *zeros;
    McLanes *moments; /* per row, the window's sums of lag^0 to lag^4 times the row */
    McLanes *system;  /* the lower triangle of the matrix, then a row for each right-hand side */
    McLanes *pivots;  /* reciprocals; NaN where the matrix is singular */
    McLanes *spare;   /* two rows of the system's width */
} McPanel;

/* logit q = log(exp(m) - 1) with m = D/E; NaN in a cell without weight or without deaths.
 * Returns how many cells have a logit and weigh the same as the first. */
MC_INLINE double mc_logits_body(ptrdiff_t count, const double *deaths, const double *exposures,
                                const double *weights, double *logits) {
    const double first = weights[0];
    double alike = 0.0, high = 0.0;
    MC_SIMD_SUM(alike, high)
    for (ptrdiff_t i = 0; i < count; i++) {
        double m = deaths[i] / exposures[i], w = weights[i];
        m = w > 0 ? m : 0.0;
        /* Up to m = 1, Bernoulli's series for log((exp(m) - 1) / m) saves the exponential. */
        double z = m * m, z2 = z * z;
        double head = (1.0 / 24 - z * (1.0 / 2880)) + z2 * (1.0 / 181440 - z * (1.0 / 9676800));
        double tail = (1.0 / 479001600 - z * (691.0 / 15692092416000)) + z2 * (1.0 / 1046139494400);
        double logit = mc_log(m > 1e-300 ? m : 1e-300) + (m / 2 + z * (head + z2 * z2 * tail));
        double has_logit = m > 0 ? 1.0 : 0.0;
        logits[i] = m > 0 ? logit : NAN;
        alike += w == first ? has_logit : 0.0;
        high += m > 1 ? 1.0 : 0.0;
    }
    for (ptrdiff_t i = 0; high > 0 && i < count; i++)
        if (weights[i] > 0 && deaths[i] > exposures[i])
            logits[i] = deaths[i] / exposures[i] + log(-expm1(-deaths[i] / exposures[i]));
    return alike;
}
MC_DISPATCH(double, mc_logits,
            (ptrdiff_t count, const double *deaths, const double *exposures, const double *weights,
             double *logits),
            (count, deaths, exposures, weights, logits))

/* out = the sum over ages of first * second * rows, for eight years. `second` may be NULL. */
MC_INLINE void mc_sum_ages(const McPanel *p, const double *first, const double *second,
                           const double *rows, double *out) {
    McLanes total = {0};
    for (ptrdiff_t i = 0; i < p->ages; i++) {
        double factor = second ? first[i] * second[i] : first[i];
        MC_EACH_LANE total[l] += factor * rows[i * p->stride + l];
    }
    MC_EACH_LANE out[l] = total[l];
}

/* Set the cells' rows, and the totals over ages, for `width` years from `t`. */
MC_INLINE void mc_load_cells(const McPanel *p, const double *logits, const double *weights,
                             ptrdiff_t t, ptrdiff_t width) {
    McLanes squares = {0}, wanted = {0};
    for (ptrdiff_t i = 0; i < p->ages; i++) {
        double *kept = p->weights + i * p->stride + t, *weighted = p->weighted + i * p->stride + t;
        const ptrdiff_t first = i * p->years + t;
        MC_SIMD
        for (ptrdiff_t l = 0; l < width; l++) {
            double y = logits[first + l], given = weights[first + l];
            double w = y == y ? given : 0.0;
            y = y == y ? y : 0.0;
            kept[l] = w;
            weighted[l] = w * y;
            squares[l] += w * y * y;
            wanted[l] += given;
        }
    }
    memcpy(p->squares + t, squares, sizeof squares);
    memcpy(p->wanted + t, wanted, sizeof wanted);
}

MC_INLINE void mc_load_panel_body(const McPanel *panel, const double *logits,
                                  const double *weights) {
    const McPanel copy = *panel, *p = &copy; /* which no store can alias */
    const ptrdiff_t ages = p->ages, years = p->years, stride = p->stride, last = years - MC_LANES;
    if (last < 0) mc_load_cells(p, logits, weights, 0, years);
    for (ptrdiff_t t = 0; last >= 0 && t < years; t += MC_LANES) /* the last block overlaps */
        mc_load_cells(p, logits, weights, t < last ? t : last, MC_LANES);
    for (ptrdiff_t t = 0; t < years; t += MC_LANES) {
        double *gram = p->gram + t;
        for (ptrdiff_t j = 0; j < p->size; j++)
            for (ptrdiff_t k = 0; k <= j; k++, gram += stride)
                mc_sum_ages(p, p->basis + j * ages, p->basis + k * ages, p->weights + t, gram);
        for (ptrdiff_t j = 0; j < p->order; j++)
            mc_sum_ages(p, p->basis + j * ages, NULL, p->weighted + t, p->cross + j * stride + t);
    }
}
MC_DISPATCH_VOID(mc_load_panel, (const McPanel *p, const double *logits, const double *weights),
                 (p, logits, weights))

MC_INLINE ptrdiff_t mc_triangle(ptrdiff_t n) { return n * (n + 1) / 2; }

/* Empty the window, but for the year itself unless that is left out. */
MC_INLINE void mc_open_window(const McPanel *p, ptrdiff_t rows, ptrdiff_t t, int leave) {
    for (ptrdiff_t row = 0; row < rows; row++) {
        McLanes *sums = p->moments + row * MC_POWERS;
        const double *own = p->gram + row * p->stride + t;
        double kept = leave != MC_LEAVE_YEAR;
        MC_EACH_LANE {
            sums[0][l] = kept * own[l];
            sums[1][l] = sums[2][l] = sums[3][l] = sums[4][l] = 0.0;
        }
    }
}

/* Where the years `lag` away start in a row: among its zeros once all are outside the data. */
MC_INLINE ptrdiff_t mc_after(const McPanel *p, ptrdiff_t t, ptrdiff_t lag) {
    return t + lag < p->years ? t + lag : p->years;
}
MC_INLINE ptrdiff_t mc_before(ptrdiff_t t, ptrdiff_t lag) {
    return t - lag > -MC_LANES ? t - lag : -MC_LANES;
}

/* For Epanechnikov's kernel. A weight that rounding would swamp counts as zero. */
MC_INLINE int mc_in_window(const McPanel *p, ptrdiff_t lag, double bandwidth) {
    return lag < p->years && lag < bandwidth - 1e-6;
}

/* Add the years `lag` before and after. */
MC_INLINE void mc_add_lag(const McPanel *p, ptrdiff_t rows, ptrdiff_t t, ptrdiff_t lag,
                          double weight) {
    const double *after = p->gram + mc_after(p, t, lag), *before = p->gram + mc_before(t, lag);
    const double d = (double)lag, d2 = d * d;
    for (ptrdiff_t row = 0; row < rows; row++, after += p->stride, before += p->stride) {
        McLanes *sums = p->moments + row * MC_POWERS;
        MC_EACH_LANE {
            double even = weight * (after[l] + before[l]), odd = weight * (after[l] - before[l]);
            sums[0][l] += even;
            sums[1][l] += d * odd;
            sums[2][l] += d2 * even;
            sums[3][l] += d * d2 * odd;
            sums[4][l] += d2 * d2 * even;
        }
    }
}

/* Widen the window to `bandwidth`, and return the `bend` that MC_KERNEL_SUM needs.
 *
 * Epanechnikov's weight is 1 - lag^2 / h^2, so plain sums of powers serve every bandwidth, and a
 * wider one only adds its new lags. The Gaussian kernel starts again each time. */
MC_INLINE double mc_widen(const McPanel *p, ptrdiff_t rows, ptrdiff_t t, int leave,
                          double bandwidth, ptrdiff_t *lag) {
    double bend = 1.0 / (bandwidth * bandwidth);
    if (!p->gaussian) {
        for (; mc_in_window(p, *lag, bandwidth); ++*lag) mc_add_lag(p, rows, t, *lag, 1);
        return bend;
    }
    mc_open_window(p, rows, t, leave);
    double weight = 1.0, ratio = exp(-bend / 2), ratio_of_ratios = ratio * ratio;
    for (ptrdiff_t d = 1; d < p->years && d < 12 * bandwidth; d++, ratio *= ratio_of_ratios)
        mc_add_lag(p, rows, t, d, weight *= ratio);
    return 0.0;
}

#define MC_KERNEL_SUM(sums, power) ((sums)[power][l] - bend * (sums)[(power) + 2][l])

/* Build the normal equations, eliminate, and leave the solution's last entries, from `first` on,
 * in the right-hand sides. */
MC_INLINE void mc_solve_window(const McPanel *p, ptrdiff_t size, ptrdiff_t sides, double bend,
                               ptrdiff_t first) {
    const ptrdiff_t n = 2 * size;
    McLanes *a = p->system, *pivots = p->pivots, *sums = p->moments;
    for (ptrdiff_t j = 0; j < size; j++)
        for (ptrdiff_t k = 0; k <= j; k++, sums += MC_POWERS) MC_EACH_LANE {
            double mixed = MC_KERNEL_SUM(sums, 1);
            a[j * n + k][l] = MC_KERNEL_SUM(sums, 2);
            a[(size + j) * n + size + k][l] = MC_KERNEL_SUM(sums, 0);
            a[(size + j) * n + k][l] = mixed;
            a[(size + k) * n + j][l] = mixed;
        }
    for (ptrdiff_t side = n; side < n + sides; side++)
        for (ptrdiff_t j = 0; j < size; j++, sums += MC_POWERS) MC_EACH_LANE {
            a[side * n + j][l] = MC_KERNEL_SUM(sums, 1);
            a[side * n + size + j][l] = MC_KERNEL_SUM(sums, 0);
        }
    for (ptrdiff_t j = 0; j < n; j++) MC_EACH_LANE pivots[j][l] = MC_SINGULAR * a[j * n + j][l];
    for (ptrdiff_t j = 0; j < n; j += 2) { /* two columns at a time halves the stores */
        McLanes *top = a + j * n + j, link;
        MC_EACH_LANE {
            double pivot = top[0][l], inverse = 1.0 / pivot;
            pivots[j][l] = inverse = pivot > pivots[j][l] ? inverse : NAN;
            link[l] = top[n][l] * inverse;
            pivot = top[n + 1][l] - link[l] * top[n][l];
            inverse = 1.0 / pivot;
            pivots[j + 1][l] = pivot > pivots[j + 1][l] ? inverse : NAN;
        }
        for (ptrdiff_t i = j + 2; i < n + sides; i++) {
            McLanes *row = a + i * n, *above = top + 2 * n, left, right;
            MC_EACH_LANE {
                left[l] = row[j][l] * pivots[j][l];
                right[l] = (row[j + 1][l] -= link[l] * row[j][l]) * pivots[j + 1][l];
            }
            for (ptrdiff_t k = j + 2, end = i < n ? i + 1 : n; k < end; k++, above += n)
                MC_EACH_LANE row[k][l] = row[k][l] - left[l] * above[0][l] - right[l] * above[1][l];
        }
    }
    for (McLanes *x = a + n * n; x < a + (n + sides) * n; x += n)
        for (ptrdiff_t j = n - 1; j >= first; j--) {
            MC_EACH_LANE x[j][l] *= pivots[j][l];
            for (ptrdiff_t k = first; k < j; k++) MC_EACH_LANE x[k][l] -= a[j * n + k][l] * x[j][l];
        }
}

/* Apply the elimination to `row`, whose entries before `first` are zero. */
MC_INLINE void mc_eliminate(const McPanel *p, ptrdiff_t n, ptrdiff_t first, McLanes *row) {
    for (ptrdiff_t j = first; j < n; j++) {
        McLanes factor;
        MC_EACH_LANE factor[l] = row[j][l] * p->pivots[j][l];
        for (ptrdiff_t k = j + 1; k < n; k++)
            MC_EACH_LANE row[k][l] -= factor[l] * p->system[k * n + j][l];
    }
}

/* Add u' inverse(matrix) v, for eliminated rows that are zero before `first`. */
MC_INLINE void mc_add_form(const McPanel *p, ptrdiff_t n, ptrdiff_t first, McLanes *u, McLanes *v,
                           double *total) {
    for (ptrdiff_t j = first; j < n; j++)
        MC_EACH_LANE total[l] += u[j][l] * v[j][l] * p->pivots[j][l];
}

/* Write (order, years) levels and slopes, and return the trace of the hat matrix, which is NaN if
 * the bandwidth is too small. */
MC_INLINE double mc_smooth_body(const McPanel *p, double bandwidth, double *levels,
                                double *slopes) {
    const ptrdiff_t size = p->size, sides = p->order / size, n = 2 * size;
    const ptrdiff_t rows = mc_triangle(size) + p->order;
    McLanes *unit = p->spare, *column = p->spare + n;
    double trace = 0.0;
    for (ptrdiff_t t = 0; t < p->years; t += MC_LANES) {
        ptrdiff_t lag = 1;
        McLanes leverage = {0};
        mc_open_window(p, rows, t, MC_LEAVE_NOTHING);
        mc_solve_window(p, size, sides, mc_widen(p, rows, t, MC_LEAVE_NOTHING, bandwidth, &lag), 0);
        for (ptrdiff_t j = 0; j < size; j++) {
            for (ptrdiff_t k = 0; k < size; k++) {
                ptrdiff_t entry = j > k ? mc_triangle(j) + k : mc_triangle(k) + j;
                MC_EACH_LANE {
                    unit[size + k][l] = j == k;
                    column[size + k][l] = p->gram[entry * p->stride + t + l];
                }
            }
            mc_eliminate(p, n, size, unit);
            mc_eliminate(p, n, size, column);
            mc_add_form(p, n, size, unit, column, leverage);
        }
        for (ptrdiff_t l = 0; l < MC_LANES && t + l < p->years; l++) {
            int wanted = p->wanted[t + l] > 0;
            if (wanted) trace += sides * leverage[l];
            for (ptrdiff_t side = 0, row = 0; side < sides; side++)
                for (ptrdiff_t j = 0; j < size; j++, row++) {
                    McLanes *solution = p->system + (n + side) * n;
                    slopes[row * p->years + t + l] = wanted ? solution[j][l] : NAN;
                    levels[row * p->years + t + l] = wanted ? solution[size + j][l] : NAN;
                }
        }
    }
    return trace;
}
MC_DISPATCH(double, mc_smooth, (const McPanel *p, double bandwidth, double *levels, double *slopes),
            (p, bandwidth, levels, slopes))

#endif
