/* The two vectorised passes of the kinked CBD models. */
#ifndef MORTCORE_KINK_PASSES_H
#define MORTCORE_KINK_PASSES_H

#include "common/cells.h"

/* A pivot this small beside its diagonal marks a node that the cells do not determine. */
#define KINK_NULL_PIVOT 1e-13

#define KINK_CELL_LOOP(cell)                                                              \
    MC_SIMD                                                                               \
    for (int i = 0; i < padded; i++) {                                                    \
        double capped = eta[i] < 600.0 ? eta[i] : 600.0;                                  \
        loglik[i] = cell(capped, deaths[i], exposure[i], &score[i], &curvature[i]);       \
    }

/* Each cell's log-likelihood and derivatives. The arrays have MC_LANES spare places. */
MC_INLINE void kink_cells_body(int family, int count, const double *eta, const double *deaths,
                               const double *exposure, double *loglik, double *score,
                               double *curvature) {
    int padded = (count + MC_LANES - 1) & -MC_LANES;
    if (family == MC_POISSON_LOG) {
        KINK_CELL_LOOP(mc_poisson_log)
    } else if (family == MC_POISSON_LOGIT) {
        KINK_CELL_LOOP(mc_poisson_logit)
    } else {
        KINK_CELL_LOOP(mc_binomial_logit)
    }
}
MC_DISPATCH_VOID(kink_cells,
                 (int family, int count, const double *eta, const double *deaths,
                  const double *exposure, double *loglik, double *score, double *curvature),
                 (family, count, eta, deaths, exposure, loglik, score, curvature))

typedef double KinkLanes[MC_LANES];

/* One cohort in MC_LANES consecutive years, at each year's straight line. */
typedef struct {
    KinkLanes score, curvature;
} KinkRow;

/* A segment's share of the Newton system, and the elimination of its older node. */
typedef struct {
    KinkLanes older, cross, younger, step, coupling;
} KinkSegment;

/* An upper bound on what joined lines can gain over the straight line, for MC_LANES years at once.
 *
 * In every family, moving a cell's predictor by u shrinks its curvature w by at most exp(-|u|).
 * If u is the Newton step from the straight line, convex duality then bounds the gain by the sum
 * of w (|u| + (1 - |u|) log(1 - |u|)), which is at most w u^2 (1/2 + v/6 + v^2/12 + v^3/4) for
 * |u| <= v <= 1. So a year's `bound` holds only if its `longest` step is at most 1.
 *
 * Segment s has the rows from nodes[s] up to nodes[s + 1]. A year's cells lie in the rows from
 * its `oldest` to its `youngest`. The loops around the lanes hide their trip counts, or GCC would
 * fuse their turns and then keep the sums in memory. */
MC_INLINE void kink_bounds_body(const KinkRow *rows, const int *nodes, int segments,
                                const double *oldest, const double *youngest,
                                KinkSegment *system, double *bound, double *longest) {
    KinkLanes diagonal = {0}, lost = {0}, pull = {0}, step, total = {0}, reach = {0};
    for (int s = 0; s < segments; s++) {
        KinkLanes older = {0}, cross = {0}, younger = {0}, older_pull = {0}, younger_pull = {0};
        double unit = 1.0 / (nodes[s + 1] - nodes[s]), share = 0.0;
        for (const KinkRow *row = rows + nodes[s]; share < 1.0 - unit / 2; row++, share += unit) {
            MC_SIMD
            for (int y = 0; y < MC_LANES; y++) {
                double far = row->curvature[y] * share, near = row->curvature[y] - far;
                older[y] += near * (1.0 - share);
                cross[y] += near * share;
                younger[y] += far * share;
                older_pull[y] += row->score[y] * (1.0 - share);
                younger_pull[y] += row->score[y] * share;
            }
        }
        MC_SIMD
        for (int y = 0; y < MC_LANES; y++) {
            double whole = diagonal[y] + older[y], pivot = whole - lost[y];
            double inverse = pivot > KINK_NULL_PIVOT * whole ? 1.0 / pivot : 0.0;
            double own_step = (pull[y] + older_pull[y]) * inverse, coupling = cross[y] * inverse;
            system[s].older[y] = older[y];
            system[s].cross[y] = cross[y];
            system[s].younger[y] = younger[y];
            system[s].step[y] = own_step;
            system[s].coupling[y] = coupling;
            diagonal[y] = younger[y];
            lost[y] = cross[y] * coupling;
            pull[y] = younger_pull[y] - cross[y] * own_step;
        }
    }
    MC_SIMD
    for (int y = 0; y < MC_LANES; y++) {
        double pivot = diagonal[y] - lost[y];
        step[y] = pivot > KINK_NULL_PIVOT * diagonal[y] ? pull[y] / pivot : 0.0;
    }
    for (int s = segments; nodes[s] > nodes[0];) {
        s--;
        double first = nodes[s], last = nodes[s + 1] - 1, unit = 1.0 / (nodes[s + 1] - nodes[s]);
        MC_SIMD
        for (int y = 0; y < MC_LANES; y++) {
            double b = step[y], a = system[s].step[y] - system[s].coupling[y] * b;
            double from = oldest[y] > first ? oldest[y] : first;
            double to = youngest[y] < last ? youngest[y] : last;
            double at_from = fabs(a + (b - a) * unit * (from - first));
            double at_to = fabs(a + (b - a) * unit * (to - first));
            double v = at_from > at_to ? at_from : at_to;
            v = from <= to ? v : 0.0;
            double squares = a * (a * system[s].older[y] + 2.0 * b * system[s].cross[y]) +
                             b * b * system[s].younger[y];
            total[y] += squares * (1.0 / 2 + v * (1.0 / 6 + v * (1.0 / 12 + v * (1.0 / 4))));
            reach[y] = v > reach[y] ? v : reach[y];
            step[y] = a;
        }
    }
    memcpy(bound, total, sizeof total);
    memcpy(longest, reach, sizeof reach);
}
MC_DISPATCH_VOID(kink_bounds,
                 (const KinkRow *rows, const int *nodes, int segments, const double *oldest,
                  const double *youngest, KinkSegment *system, double *bound, double *longest),
                 (rows, nodes, segments, oldest, youngest, system, bound, longest))

#endif
