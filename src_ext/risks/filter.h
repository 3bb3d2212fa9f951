/* The iterated extended Kalman filter of one part's log relative risk. */
#ifndef MORTCORE_RISKS_FILTER_H
#define MORTCORE_RISKS_FILTER_H

#include <math.h>
#include <string.h>

#include "common/simd.h"

/* Rows are padded with zeros to this length, so that each is a whole number of vectors. */
#define MC_RISK_WIDTH 16
#define MC_RISK_ROW(k) MC_SIMD for (int k = 0; k < MC_RISK_WIDTH; k++)
/* Newton's method stops when no log risk moves by the first, and moves none beyond the second. */
#define MC_RISK_SMALL_STEP 0.1
#define MC_RISK_LARGEST_STEP 1.0
#define MC_RISK_MOST_STEPS 40

typedef double mc_risk_matrix[MC_RISK_WIDTH][MC_RISK_WIDTH];

typedef struct {
    int terms, without_sampling;
    ptrdiff_t ages, years;
    const double *patterns;       /* (terms, ages) */
    const double *whole_variance; /* by year */
    double *work;                 /* one for each age */
} mc_risk_plan;

/* out = left * right, or the transpose of left times right. */
MC_INLINE void mc_risk_product(int n, mc_risk_matrix left, int transposed, mc_risk_matrix right,
                               mc_risk_matrix out) {
    for (int i = 0; i < n; i++) {
        double row[MC_RISK_WIDTH] = {0};
        for (int j = 0; j < n; j++) {
            const double factor = transposed ? left[j][i] : left[i][j];
            MC_RISK_ROW(k) row[k] += factor * right[j][k];
        }
        MC_RISK_ROW(k) out[i][k] = row[k];
    }
}

/* out = vector * matrix, which for a symmetric matrix is also matrix * vector. */
MC_INLINE void mc_risk_combine(int n, const double *vector, mc_risk_matrix matrix, double *out) {
    MC_RISK_ROW(k) out[k] = 0.0;
    for (int j = 0; j < n; j++) {
        MC_RISK_ROW(k) out[k] += vector[j] * matrix[j][k];
    }
}

/* Gauss-Jordan elimination with partial pivoting, which destroys `matrix`. */
MC_INLINE void mc_risk_invert(int n, mc_risk_matrix matrix, mc_risk_matrix inverse) {
    for (int i = 0; i < n; i++) {
        MC_RISK_ROW(k) inverse[i][k] = 0.0;
        inverse[i][i] = 1.0;
    }
    for (int j = 0; j < n; j++) {
        int best = j;
        for (int i = j + 1; i < n; i++) best = fabs(matrix[i][j]) > fabs(matrix[best][j]) ? i : best;
        double left[MC_RISK_WIDTH], right[MC_RISK_WIDTH], scale = 1.0 / matrix[best][j];
        MC_RISK_ROW(k) left[k] = scale * matrix[best][k], right[k] = scale * inverse[best][k];
        if (best != j) {
            MC_RISK_ROW(k) matrix[best][k] = matrix[j][k], inverse[best][k] = inverse[j][k];
        }
        for (int i = 0; i < n; i++) {
            const double factor = matrix[i][j];
            MC_RISK_ROW(k) matrix[i][k] -= factor * left[k], inverse[i][k] -= factor * right[k];
        }
        MC_RISK_ROW(k) matrix[j][k] = left[k], inverse[j][k] = right[k];
    }
}

/* The log risk that these coefficients give at each age, in the plan's work array. */
MC_INLINE void mc_risk_by_age(const mc_risk_plan *plan, const double *coefficients) {
    double *out = plan->work;
    const ptrdiff_t ages = plan->ages;
    MC_SIMD for (ptrdiff_t x = 0; x < ages; x++) out[x] = 0.0;
    for (int j = 0; j < plan->terms; j++) {
        const double *pattern = plan->patterns + j * ages, coefficient = coefficients[j];
        MC_SIMD for (ptrdiff_t x = 0; x < ages; x++) out[x] += coefficient * pattern[x];
    }
}

/* The information and the score of one year's Poisson likelihood, at these coefficients. */
MC_INLINE void mc_risk_derivatives(const mc_risk_plan *plan, const double *deaths,
                                   const double *expected, const double *coefficients,
                                   mc_risk_matrix information, double *score) {
    double *means = plan->work;
    const ptrdiff_t ages = plan->ages;
    mc_risk_by_age(plan, coefficients);
    MC_SIMD for (ptrdiff_t x = 0; x < ages; x++) means[x] = expected[x] * mc_exp(means[x]);
    for (int i = 0; i < plan->terms; i++) {
        const double *one = plan->patterns + i * ages;
        double total = 0.0;
        MC_SIMD_SUM(total)
        for (ptrdiff_t x = 0; x < ages; x++) total += one[x] * (deaths[x] - means[x]);
        score[i] = total;
        for (int j = 0; j <= i; j++) {
            const double *other = plan->patterns + j * ages;
            total = 0.0;
            MC_SIMD_SUM(total)
            for (ptrdiff_t x = 0; x < ages; x++) total += one[x] * other[x] * means[x];
            information[i][j] = information[j][i] = total;
        }
    }
}

/* Treats one year's likelihood as Gaussian about its mode, under a prior of mean `state` and
 * covariance `spread`. With H its information, it gives the inverse of I + spread * H, and the
 * score at the prior mean times that inverse. Returns whether Newton's method settled. */
MC_INLINE int mc_risk_linearise(const mc_risk_plan *plan, const double *deaths,
                                const double *expected, const double *state, mc_risk_matrix spread,
                                mc_risk_matrix information, mc_risk_matrix inverse, double *pull) {
    const int n = plan->terms;
    double change[MC_RISK_WIDTH] = {0}, score[MC_RISK_WIDTH] = {0}, row[MC_RISK_WIDTH];
    mc_risk_matrix system;
    for (int round = 0; round < MC_RISK_MOST_STEPS; round++) {
        MC_RISK_ROW(k) row[k] = state[k] + change[k];
        mc_risk_derivatives(plan, deaths, expected, row, information, score);
        mc_risk_combine(n, change, information, row);
        MC_RISK_ROW(k) score[k] += row[k];
        mc_risk_product(n, spread, 0, information, system);
        for (int i = 0; i < n; i++) system[i][i] += 1.0;
        mc_risk_invert(n, system, inverse);
        mc_risk_combine(n, score, inverse, pull);
        mc_risk_combine(n, pull, spread, row);
        MC_RISK_ROW(k) row[k] -= change[k];

        double longest = 0.0;
        mc_risk_by_age(plan, row);
        for (ptrdiff_t x = 0; x < plan->ages; x++)
            longest = fabs(plan->work[x]) > longest ? fabs(plan->work[x]) : longest;
        if (longest < MC_RISK_SMALL_STEP) return row[0] == row[0];
        const double share = longest > MC_RISK_LARGEST_STEP ? MC_RISK_LARGEST_STEP / longest : 1.0;
        MC_RISK_ROW(k) change[k] += share * row[k];
    }
    return 0;
}

/* Filters one part, whose variances are `level`, `passing` and `walk`. It writes `states` as
 * (years, terms), the last covariance, and the effective number of parameters. */
MC_INLINE int mc_track_risk_body(const mc_risk_plan *plan, const double *deaths,
                                 const double *expected, double level, double passing, double walk,
                                 double *states, double *last_covariance, double *n_params) {
    const int n = plan->terms;
    int converged = 1;
    ptrdiff_t last_seen = -1;
    double state[MC_RISK_WIDTH] = {0}, pull[MC_RISK_WIDTH], step[MC_RISK_WIDTH];
    mc_risk_matrix covariance = {{0}}, sampling = {{0}}, information = {{0}};
    mc_risk_matrix spread, inverse, gain, learnt, product;
    for (int i = 0; i < n; i++) covariance[i][i] = level;
    *n_params = 0.0;

    for (ptrdiff_t year = 0; year < plan->years; year++) {
        const double *died = deaths + year * plan->ages;
        const double *usual = expected + year * plan->ages;
        ptrdiff_t first = 0;
        while (first < plan->ages && usual[first] == 0.0) first++;
        if (first < plan->ages) {
            for (int i = 0; i < n; i++) {
                covariance[i][i] += last_seen < 0 ? 0.0 : walk * (double)(year - last_seen);
                MC_RISK_ROW(k) spread[i][k] = covariance[i][k];
                spread[i][i] += passing + plan->whole_variance[year];
            }
            last_seen = year;
            converged &=
                mc_risk_linearise(plan, died, usual, state, spread, information, inverse, pull);
            mc_risk_combine(n, pull, covariance, step);
            MC_RISK_ROW(k) state[k] += step[k];

            /* These are the transposes of the gain on the score, and of that times H. */
            mc_risk_product(n, inverse, 0, covariance, gain);
            mc_risk_product(n, information, 0, gain, learnt);
            mc_risk_product(n, covariance, 0, learnt, product);
            for (int i = 0; i < n; i++) {
                MC_RISK_ROW(k) covariance[i][k] -= product[i][k];
                *n_params += learnt[i][i];
            }
            if (plan->without_sampling) { /* S = (I - L)' S (I - L) + gain' L, for L = learnt */
                mc_risk_product(n, gain, 1, learnt, spread);
                for (int i = 0; i < n; i++) learnt[i][i] -= 1.0;
                mc_risk_product(n, sampling, 0, learnt, product);
                mc_risk_product(n, learnt, 1, product, sampling);
                for (int i = 0; i < n; i++) {
                    MC_RISK_ROW(k) sampling[i][k] += spread[i][k];
                }
            }
        }
        memcpy(states + year * n, state, (size_t)n * sizeof(double));
    }
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) last_covariance[i * n + j] = covariance[i][j] - sampling[i][j];
    return converged;
}
MC_DISPATCH(int, mc_track_risk,
            (const mc_risk_plan *plan, const double *deaths, const double *expected, double level,
             double passing, double walk, double *states, double *last_covariance,
             double *n_params),
            (plan, deaths, expected, level, passing, walk, states, last_covariance, n_params))

#endif
