/* What one cell adds to each family's log-likelihood, and the derivatives by the predictor.
 * `deaths` and `exposure` arrive multiplied by the cell's weight. */
#ifndef MORTCORE_CELLS_H
#define MORTCORE_CELLS_H

#include "simd.h"

enum { MC_POISSON_LOG, MC_POISSON_LOGIT, MC_BINOMIAL_LOGIT };

/* Each returns the log-likelihood without its constant. `curvature` is minus the second
 * derivative, and is never negative. */
MC_INLINE double mc_poisson_log(double eta, double deaths, double exposure, double *score,
                                double *curvature) {
    double expected = exposure * mc_exp(eta);
    *score = deaths - expected;
    *curvature = expected;
    return deaths * eta - expected;
}

/* Given odds = exp(eta) and rate = log(1 + odds). */
MC_INLINE double mc_poisson_odds(double odds, double rate, double deaths, double exposure,
                                 double *score, double *curvature) {
    double shared = 1.0 / ((1.0 + odds) * rate); /* one division serves both quotients */
    double survival = shared * rate, q = odds * survival, q_over_rate = odds * shared;
    *score = deaths * q_over_rate - exposure * q;
    *curvature = exposure * q * survival + deaths * q_over_rate * (q_over_rate - survival);
    return deaths * mc_log(rate) - exposure * rate;
}

MC_INLINE double mc_poisson_logit(double eta, double deaths, double exposure, double *score,
                                  double *curvature) {
    double odds = mc_exp(eta);
    return mc_poisson_odds(odds, mc_log1p(odds), deaths, exposure, score, curvature);
}

/* `lives` is the initial exposure. */
MC_INLINE double mc_binomial_logit(double eta, double deaths, double lives, double *score,
                                   double *curvature) {
    double odds = mc_exp(eta), survival = 1.0 / (1.0 + odds), expected = lives * odds * survival;
    *score = deaths - expected;
    *curvature = expected * survival;
    return deaths * eta - lives * mc_log1p(odds);
}

MC_INLINE double mc_initial_exposure(double deaths, double exposure) {
    double lives = exposure + 0.5 * deaths;
    return lives > deaths ? lives : deaths;
}

#endif
