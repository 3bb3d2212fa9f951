/* The vectorised passes of the kinked CBD models. */
#ifndef MORTCORE_KINK_PASSES_H
#define MORTCORE_KINK_PASSES_H

#include "common/cells.h"

/* A pivot this small beside its diagonal marks a node that the cells do not determine. */
#define KINK_NULL_PIVOT 1e-13

#if defined(__GNUC__)
#define kink_prefetch(address) \
    (__builtin_prefetch(address), __builtin_prefetch((const char *)(address) + 16))
#else
#define kink_prefetch(address) ((void)0)
#endif

#define KINK_EACH_CELL MC_SIMD for (int i = 0; i < padded; i++)

MC_INLINE double kink_capped(double eta) { return eta < 600.0 ? eta : 600.0; }

/* Each cell's log-likelihood and derivatives. The arrays have MC_LANES spare places. */
MC_INLINE void kink_cells_body(int family, int count, const double *eta, const double *deaths,
                               const double *exposure, double *loglik, double *score,
                               double *curvature) {
    int padded = (count + MC_LANES - 1) & -MC_LANES;
    if (family == MC_POISSON_LOG) {
        KINK_EACH_CELL loglik[i] =
            mc_poisson_log(kink_capped(eta[i]), deaths[i], exposure[i], score + i, curvature + i);
    } else if (family == MC_POISSON_LOGIT) { /* in three loops, whose short turns can overlap */
        KINK_EACH_CELL score[i] = mc_exp(kink_capped(eta[i]));
        KINK_EACH_CELL loglik[i] = mc_log1p(score[i]);
        KINK_EACH_CELL loglik[i] =
            mc_poisson_odds(score[i], loglik[i], deaths[i], exposure[i], score + i, curvature + i);
    } else {
        KINK_EACH_CELL loglik[i] = mc_binomial_logit(kink_capped(eta[i]), deaths[i], exposure[i],
                                                     score + i, curvature + i);
    }
}
MC_DISPATCH_VOID(kink_cells,
                 (int family, int count, const double *eta, const double *deaths,
                  const double *exposure, double *loglik, double *score, double *curvature),
                 (family, count, eta, deaths, exposure, loglik, score, curvature))

/* The rest works on MC_LANES consecutive years at once. A row is one cohort in those years, and
 * is zero in a year that lacks it. Segment s has the rows from nodes[s] up to nodes[s + 1]. */
typedef double KinkLanes[MC_LANES];

/* `kink_cells` for a step of Newton's method, which needs no log-likelihood. In the Poisson-logit
 * family that would cost a further log, so `loglik` gets the rate, for `kink_gains` to finish. */
MC_INLINE void kink_derivatives_body(int family, int padded, const double *eta,
                                     const double *deaths, const double *exposure, double *loglik,
                                     double *score, double *curvature) {
    if (family != MC_POISSON_LOGIT) {
        kink_cells_body(family, padded, eta, deaths, exposure, loglik, score, curvature);
        return;
    }
    KINK_EACH_CELL score[i] = mc_exp(kink_capped(eta[i]));
    KINK_EACH_CELL loglik[i] = mc_log1p(score[i]);
    KINK_EACH_CELL
    mc_poisson_odds(score[i], loglik[i], deaths[i], exposure[i], score + i, curvature + i);
}
MC_DISPATCH_VOID(kink_derivatives,
                 (int family, int padded, const double *eta, const double *deaths,
                  const double *exposure, double *loglik, double *score, double *curvature),
                 (family, padded, eta, deaths, exposure, loglik, score, curvature))

/* Each year's gain over its straight line, from the `loglik` that `kink_derivatives` left. */
MC_INLINE void kink_gains_body(int family, int padded, const double *deaths, const double *exposure,
                               const double *line_loglik, double *loglik, double *gains) {
    KinkLanes total = {0};
    if (family == MC_POISSON_LOGIT) {
        KINK_EACH_CELL loglik[i] = deaths[i] * mc_log(loglik[i]) - exposure[i] * loglik[i];
    }
    for (int at = 0; at < padded; at += MC_LANES) {
        MC_SIMD
        for (int y = 0; y < MC_LANES; y++) total[y] += loglik[at + y] - line_loglik[at + y];
    }
    memcpy(gains, total, sizeof total);
}
MC_DISPATCH_VOID(kink_gains,
                 (int family, int padded, const double *deaths, const double *exposure,
                  const double *line_loglik, double *loglik, double *gains),
                 (family, padded, deaths, exposure, line_loglik, loglik, gains))

/* A segment's share of the Newton system, and its older node's elimination and step. */
typedef struct {
    KinkLanes older, cross, younger, coupling, step;
} KinkSegment;

/* What a Newton step does in each year. */
typedef struct {
    KinkLanes predicted, bound, longest;
} KinkStep;

/* The Newton step of joined lines and an upper bound on what they can gain.
 *
 * In every family, moving a cell's predictor by u shrinks its curvature w by at most exp(-|u|).
 * If u is the Newton step, convex duality then bounds the gain by the sum
 * of w (|u| + (1 - |u|) log(1 - |u|)), which is at most w u^2 (1/2 + v/6 + v^2/12 + v^3/4) for
 * |u| <= v <= 1. So a year's `bound` holds only if its `longest` step is at most 1.
 *
 * A year's cells lie in the rows from its `oldest` to its `youngest`. The loops around the lanes
 * hide their trip counts, or GCC would fuse their turns and then keep the sums in memory. */
MC_INLINE void kink_solve_body(const double *score, const double *curvature, const int *nodes,
                               int segments, const double *oldest, const double *youngest,
                               KinkSegment *system, KinkStep *out) {
    KinkLanes diagonal = {0}, lost = {0}, pull = {0}, step;
    KinkLanes predicted = {0}, total = {0}, reach = {0};
    for (int s = 0; s < segments; s++) {
        KinkLanes older = {0}, cross = {0}, younger = {0}, older_pull = {0}, younger_pull = {0};
        double unit = 1.0 / (nodes[s + 1] - nodes[s]), share = 0.0;
        for (ptrdiff_t at = nodes[s] * MC_LANES; share < 1.0 - unit / 2;
             at += MC_LANES, share += unit) {
            MC_SIMD
            for (int y = 0; y < MC_LANES; y++) {
                double far = curvature[at + y] * share, near = curvature[at + y] - far;
                older[y] += near * (1.0 - share);
                cross[y] += near * share;
                younger[y] += far * share;
                older_pull[y] += score[at + y] * (1.0 - share);
                younger_pull[y] += score[at + y] * share;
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
        system[segments].step[y] = step[y];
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
            predicted[y] += squares / 2;
            total[y] += squares * (1.0 / 2 + v * (1.0 / 6 + v * (1.0 / 12 + v * (1.0 / 4))));
            reach[y] = v > reach[y] ? v : reach[y];
            system[s].step[y] = step[y] = a;
        }
    }
    memcpy(out->predicted, predicted, sizeof predicted);
    memcpy(out->bound, total, sizeof total);
    memcpy(out->longest, reach, sizeof reach);
}
MC_DISPATCH_VOID(kink_solve,
                 (const double *score, const double *curvature, const int *nodes, int segments,
                  const double *oldest, const double *youngest, KinkSegment *system, KinkStep *out),
                 (score, curvature, nodes, segments, oldest, youngest, system, out))

/* Write to `eta` the predictor that the step in `system` leads to from `start`. */
MC_INLINE void kink_move_body(const KinkSegment *system, const int *nodes, int segments,
                              const double *start, double *eta) {
    for (int s = 0; s < segments; s++) {
        const double *low = system[s].step, *high = system[s + 1].step;
        double unit = 1.0 / (nodes[s + 1] - nodes[s]), share = 0.0;
        for (ptrdiff_t at = nodes[s] * MC_LANES; share < 1.0 - unit / 2;
             at += MC_LANES, share += unit) {
            MC_SIMD
            for (int y = 0; y < MC_LANES; y++)
                eta[at + y] = start[at + y] + (low[y] + (high[y] - low[y]) * share);
        }
    }
}
MC_DISPATCH_VOID(kink_move,
                 (const KinkSegment *system, const int *nodes, int segments, const double *start,
                  double *eta),
                 (system, nodes, segments, start, eta))

#endif
