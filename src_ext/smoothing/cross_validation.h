/* The errors of a local-linear fit that leaves out a year, a cell or an age, with no refits. */
#ifndef MORTCORE_CROSS_VALIDATION_H
#define MORTCORE_CROSS_VALIDATION_H

#include "local_linear.h"

/* Each year's weighted sum of squared residuals about the solved levels. */
MC_INLINE void mc_year_errors(const McPanel *p, ptrdiff_t size, ptrdiff_t sides, ptrdiff_t t,
                              double *total) {
    const ptrdiff_t n = 2 * size;
    const double *cross = p->cross + t;
    MC_EACH_LANE total[l] = p->squares[t + l];
    for (ptrdiff_t side = 0; side < sides; side++) {
        McLanes *level = p->system + (n + side) * n + size;
        const double *gram = p->gram + t;
        for (ptrdiff_t j = 0; j < size; j++, gram += p->stride, cross += p->stride) {
            McLanes sum;
            MC_EACH_LANE sum[l] = -cross[l];
            for (ptrdiff_t k = 0; k < j; k++, gram += p->stride)
                MC_EACH_LANE sum[l] += gram[l] * level[k][l];
            MC_EACH_LANE total[l] += level[j][l] * (2 * sum[l] + gram[l] * level[j][l]);
        }
    }
}

/* Add age i's weighted squared error when its cell, or all its cells, are left out.
 *
 * Either is a change of rank two. With H the leverage of the age's (level, slope) pair f, and M
 * and v the window's sums over what is left out, the refit solves (I - H M) f' = f - H v. */
MC_INLINE void mc_add_age_error(const McPanel *p, ptrdiff_t size, ptrdiff_t sides, ptrdiff_t t,
                                ptrdiff_t i, int leave, double bend, double *total) {
    const ptrdiff_t n = 2 * size;
    McLanes h00 = {0}, h01 = {0}, h11 = {0}, level = {0}, slope = {0};
    McLanes *by_level = p->spare, *by_slope = p->spare + n;
    for (ptrdiff_t side = 0; side < sides; side++) {
        McLanes *solution = p->system + (n + side) * n;
        for (ptrdiff_t j = 0; j < size; j++) {
            double x = p->basis[(side * size + j) * p->ages + i];
            MC_EACH_LANE {
                by_level[size + j][l] = by_slope[j][l] = x;
                by_slope[size + j][l] = 0.0;
                slope[l] += x * solution[j][l];
                level[l] += x * solution[size + j][l];
            }
        }
        mc_eliminate(p, n, size, by_level);
        mc_add_form(p, n, size, by_level, by_level, h00);
        if (leave == MC_LEAVE_CELL) continue;
        mc_eliminate(p, n, 0, by_slope);
        mc_add_form(p, n, size, by_level, by_slope, h01);
        mc_add_form(p, n, 0, by_slope, by_slope, h11);
    }
    const double *w = p->weights + i * p->stride + t, *wy = p->weighted + i * p->stride + t;
    McLanes refit, slack;
    if (leave == MC_LEAVE_CELL) {
        MC_EACH_LANE {
            slack[l] = 1 - h00[l] * w[l];
            refit[l] = level[l] - h00[l] * wy[l];
        }
    } else {
        McLanes *m = p->moments + (mc_triangle(size) + p->order + i) * MC_POWERS;
        McLanes *v = m + p->ages * MC_POWERS;
        MC_EACH_LANE {
            double m0 = MC_KERNEL_SUM(m, 0), m1 = MC_KERNEL_SUM(m, 1), m2 = MC_KERNEL_SUM(m, 2);
            double v0 = MC_KERNEL_SUM(v, 0), v1 = MC_KERNEL_SUM(v, 1);
            double a = 1 - h00[l] * m0 - h01[l] * m1, b = -h00[l] * m1 - h01[l] * m2;
            double c = -h01[l] * m0 - h11[l] * m1, d = 1 - h01[l] * m1 - h11[l] * m2;
            slack[l] = a * d - b * c;
            refit[l] = d * (level[l] - h00[l] * v0 - h01[l] * v1) -
                       b * (slope[l] - h01[l] * v0 - h11[l] * v1);
        }
    }
    MC_EACH_LANE {
        double scaled = wy[l] * slack[l] - w[l] * refit[l];
        double error = scaled * scaled / (w[l] * slack[l] * slack[l]);
        error = slack[l] > 1e-9 ? error : NAN;
        total[l] += w[l] > 0 ? error : 0.0 * level[l];
    }
}

enum { MC_GROUP = 4 };

/* The default case in closed form: a separable surface, Epanechnikov's kernel and a year left out.
 * It adds the errors of MC_GROUP coefficients from `first` on, whose sums fit in registers. */
MC_INLINE void mc_sweep_group(const McPanel *p, ptrdiff_t first, ptrdiff_t t, ptrdiff_t count,
                              const double *bandwidths, McLanes *scores) {
    const double *rows[1 + MC_GROUP] = {p->gram};
    McLanes m[1 + MC_GROUP][MC_POWERS] = {{{0}}}, d = {0}, squares;
    for (int j = 0; j < MC_GROUP; j++)
        rows[1 + j] = first + j < p->order ? p->cross + (first + j) * p->stride : p->zeros;
    MC_EACH_LANE squares[l] = (first == 0) * p->squares[t + l];
    for (ptrdiff_t lag = 1, b = 0;; lag++) {
        while (!mc_in_window(p, lag, bandwidths[b])) {
            const double bend = 1.0 / (bandwidths[b] * bandwidths[b]);
            McLanes by_sum, by_moment, total;
            MC_EACH_LANE {
                double s0 = MC_KERNEL_SUM(m[0], 0), s1 = MC_KERNEL_SUM(m[0], 1);
                double s2 = MC_KERNEL_SUM(m[0], 2), determinant = s0 * s2 - s1 * s1;
                double inverse = 1.0 / determinant;
                inverse = determinant > MC_SINGULAR * s0 * s2 ? inverse : NAN;
                inverse = p->wanted[t + l] > 0 ? inverse : 0.0;
                by_sum[l] = s2 * inverse;
                by_moment[l] = s1 * inverse;
                total[l] = scores[b][l] + squares[l];
            }
            MC_UNROLL for (int j = 1; j <= MC_GROUP; j++) MC_EACH_LANE {
                double level = by_sum[l] * MC_KERNEL_SUM(m[j], 0);
                level -= by_moment[l] * MC_KERNEL_SUM(m[j], 1);
                total[l] += level * (rows[0][t + l] * level - 2 * rows[j][t + l]);
            }
            MC_EACH_LANE scores[b][l] = total[l];
            if (++b == count) return;
        }
        const ptrdiff_t after = mc_after(p, t, lag), before = mc_before(t, lag);
        MC_EACH_LANE d[l] += 1.0;
        MC_UNROLL for (int j = 0; j <= MC_GROUP; j++) MC_EACH_LANE {
            double even = rows[j][after + l] + rows[j][before + l], d2 = d[l] * d[l];
            double odd = d[l] * (rows[j][after + l] - rows[j][before + l]);
            m[j][0][l] += even;
            m[j][1][l] += odd;
            m[j][2][l] += d2 * even;
            m[j][3][l] += d2 * odd;
            if (j == 0) m[j][4][l] += d2 * d2 * even;
        }
    }
}

/* Add the left-out errors for ascending bandwidths to `scores`; NaN where one is too small. */
MC_INLINE void mc_cross_validate_body(const McPanel *panel, int leave, ptrdiff_t count,
                                      const double *bandwidths, McLanes *scores) {
    const McPanel copy = *panel, *p = &copy; /* which no store can alias */
    const ptrdiff_t size = p->size, sides = p->order / size;
    const ptrdiff_t rows = mc_triangle(size) + p->order + (leave == MC_LEAVE_AGE ? 2 * p->ages : 0);
    if (leave == MC_LEAVE_YEAR && size == 1 && !p->gaussian) {
        for (ptrdiff_t t = 0; t < p->years; t += MC_LANES)
            for (ptrdiff_t first = 0; first < p->order; first += MC_GROUP)
                mc_sweep_group(p, first, t, count, bandwidths, scores);
        return;
    }
    for (ptrdiff_t t = 0; t < p->years; t += MC_LANES) {
        ptrdiff_t lag = 1;
        mc_open_window(p, rows, t, leave);
        for (ptrdiff_t b = 0; b < count; b++) {
            McLanes total = {0};
            double bend = mc_widen(p, rows, t, leave, bandwidths[b], &lag);
            mc_solve_window(p, size, sides, bend, leave == MC_LEAVE_YEAR ? size : 0);
            if (leave == MC_LEAVE_YEAR)
                mc_year_errors(p, size, sides, t, total);
            else
                for (ptrdiff_t i = 0; i < p->ages; i++)
                    mc_add_age_error(p, size, sides, t, i, leave, bend, total);
            MC_EACH_LANE {
                double error = total[l];
                scores[b][l] += p->wanted[t + l] > 0 ? error : 0.0;
            }
        }
    }
}
MC_DISPATCH_VOID(mc_cross_validate,
                 (const McPanel *p, int leave, ptrdiff_t count, const double *bandwidths,
                  McLanes *scores),
                 (p, leave, count, bandwidths, scores))

#endif
