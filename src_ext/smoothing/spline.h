/* Mallows' Cp of a penalised spline with a knot at every age, for many penalties at once. */
#ifndef MORTCORE_SPLINE_H
#define MORTCORE_SPLINE_H

#include "common/simd.h"

enum { MC_PENALTIES = 32 };

/* One row of the pentadiagonal factor L D L', and of the forward solution, for each penalty. */
typedef struct {
    double inverse[MC_PENALTIES], below[MC_PENALTIES], two_below[MC_PENALTIES];
    double forward[MC_PENALTIES];
} McSplineRow;

/* Minimise the sum of w (y - f)^2 + penalty f'Pf, where `bands` holds P's entries (i, i),
 * (i, i + 1) and (i, i + 2) for each i. A score is the weighted squared error plus twice the trace
 * of the hat matrix. `rows` is room for `ages` rows. */
MC_INLINE void mc_score_penalties_body(ptrdiff_t ages, const double *y, const double *w,
                                       const double *bands, const double *penalties,
                                       McSplineRow *rows, double *scores) {
    /* What the rows so far take from the next two, and on the way back what the later rows give. */
    double a[MC_PENALTIES] = {0}, b[MC_PENALTIES] = {0}, c[MC_PENALTIES] = {0};
    double u[MC_PENALTIES] = {0}, v[MC_PENALTIES] = {0};
    for (ptrdiff_t i = 0; i < ages; i++) {
        McSplineRow *row = rows + i;
        const double p0 = bands[3 * i], p1 = bands[3 * i + 1], p2 = bands[3 * i + 2];
        const double weight = w[i], weighted = w[i] * y[i];
        MC_SIMD
        for (int l = 0; l < MC_PENALTIES; l++) {
            double inverse = 1.0 / (weight + penalties[l] * p0 - a[l]);
            double next = penalties[l] * p1 - b[l], after = penalties[l] * p2;
            double below = next * inverse, two_below = after * inverse, forward = weighted - u[l];
            a[l] = c[l] + below * next;
            b[l] = below * after;
            c[l] = two_below * after;
            u[l] = v[l] + below * forward;
            v[l] = two_below * forward;
            row->inverse[l] = inverse;
            row->below[l] = below;
            row->two_below[l] = two_below;
            row->forward[l] = forward;
        }
    }
    for (int l = 0; l < MC_PENALTIES; l++) scores[l] = a[l] = b[l] = c[l] = u[l] = v[l] = 0.0;
    /* Takahashi's recursion gives the inverse's diagonal from its entries inside the band. */
    for (ptrdiff_t i = ages - 1; i >= 0; i--) {
        const McSplineRow *row = rows + i;
        const double weight = w[i], value = y[i];
        MC_SIMD
        for (int l = 0; l < MC_PENALTIES; l++) {
            double below = row->below[l], two_below = row->two_below[l];
            double fitted = row->forward[l] * row->inverse[l] - below * u[l] - two_below * v[l];
            double next = -below * a[l] - two_below * b[l];
            double after = -below * b[l] - two_below * c[l];
            double diagonal = row->inverse[l] - below * next - two_below * after;
            c[l] = a[l];
            b[l] = next;
            a[l] = diagonal;
            v[l] = u[l];
            u[l] = fitted;
            scores[l] += weight * ((value - fitted) * (value - fitted) + 2 * diagonal);
        }
    }
}
MC_DISPATCH_VOID(mc_score_penalties,
                 (ptrdiff_t ages, const double *y, const double *w, const double *bands,
                  const double *penalties, McSplineRow *rows, double *scores),
                 (ages, y, w, bands, penalties, rows, scores))

#endif
