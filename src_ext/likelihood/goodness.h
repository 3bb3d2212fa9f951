/* The deviance and the full log-likelihood of a fitted surface. */
#ifndef MORTCORE_GOODNESS_H
#define MORTCORE_GOODNESS_H

#include "common/cells.h"

MC_INLINE double mc_n_log_n(double n) { return n * mc_log(n > 1e-300 ? n : 1e-300); }

/* log n! is log (n + 8)! less the log of this product, so that Stirling's series serves any n. */
MC_INLINE double mc_next_eight(double n) {
    return (n + 1) * (n + 2) * (n + 3) * (n + 4) * (n + 5) * (n + 6) * (n + 7) * (n + 8);
}

/* log z! for z >= 8, by Stirling's series. */
MC_INLINE double mc_stirling(double z) {
    double r = 1.0 / z, r2 = r * r;
    double tail = 1.0 / 1260 - r2 * (1.0 / 1680 - r2 * (1.0 / 1188 - r2 * (691.0 / 360360)));
    double series = r * (1.0 / 12 - r2 * (1.0 / 360 - r2 * tail));
    return (z + 0.5) * mc_log(z) - z + 0.9189385332046727 + series;
}

MC_INLINE double mc_log_factorial(double n) {
    return mc_stirling(n + 8) - mc_log(mc_next_eight(n));
}

MC_INLINE double mc_log_choose(double n, double k) {
    return mc_stirling(n + 8) - mc_stirling(k + 8) - mc_stirling(n - k + 8) +
           mc_log(mc_next_eight(k) / mc_next_eight(n) * mc_next_eight(n - k));
}

MC_INLINE double mc_round(double x) { return (x + 0x1p52) - 0x1p52; }

MC_INLINE void mc_goodness_of(int family, ptrdiff_t count, const double *deaths,
                              const double *exposures, const double *weights,
                              const double *predictor, double *totals) {
    double loglik = 0.0, deviance = 0.0;
    MC_SIMD_SUM(loglik, deviance)
    for (ptrdiff_t i = 0; i < count; i++) {
        double d = deaths[i], e = exposures[i], w = weights[i], eta = predictor[i];
        double fitted, saturated, constant, score, curvature;
        e = w > 0 ? e : 1.0;
        eta = w > 0 ? eta : 0.0;
        eta = -700.0 > eta ? -700.0 : eta;
        if (family == MC_BINOMIAL_LOGIT) {
            double lives = mc_initial_exposure(d, e), n = mc_round(lives), k = mc_round(d);
            fitted = mc_binomial_logit(eta, d, lives, &score, &curvature);
            saturated = mc_n_log_n(d) + mc_n_log_n(lives - d) - mc_n_log_n(lives);
            constant = mc_log_choose(n, k);
        } else {
            double log_exposure = mc_log(e);
            fitted = family == MC_POISSON_LOG ? mc_poisson_log(eta, d, e, &score, &curvature)
                                              : mc_poisson_logit(eta, d, e, &score, &curvature);
            saturated = mc_n_log_n(d) - d * log_exposure - d;
            constant = d * log_exposure - mc_log_factorial(d);
        }
        fitted = eta == eta ? fitted : eta; /* mc_log does not pass NaN on */
        loglik += w * (fitted + constant);
        deviance += w * (saturated - fitted);
    }
    totals[0] = loglik;
    totals[1] = 2.0 * deviance;
}

MC_INLINE void mc_goodness_body(int family, ptrdiff_t count, const double *deaths,
                                const double *exposures, const double *weights,
                                const double *predictor, double *totals) {
    if (family == MC_POISSON_LOG)
        mc_goodness_of(MC_POISSON_LOG, count, deaths, exposures, weights, predictor, totals);
    else if (family == MC_POISSON_LOGIT)
        mc_goodness_of(MC_POISSON_LOGIT, count, deaths, exposures, weights, predictor, totals);
    else
        mc_goodness_of(MC_BINOMIAL_LOGIT, count, deaths, exposures, weights, predictor, totals);
}
MC_DISPATCH_VOID(mc_goodness,
                 (int family, ptrdiff_t count, const double *deaths, const double *exposures,
                  const double *weights, const double *predictor, double *totals),
                 (family, count, deaths, exposures, weights, predictor, totals))

/* Adds the observed and the fitted deaths to `totals`, over the cells that have a fitted rate. */
MC_INLINE void mc_add_deaths_of(int logit, ptrdiff_t count, const double *deaths,
                                const double *exposures, const double *weights,
                                const double *predictor, double *totals) {
    double observed = 0.0, fitted = 0.0;
    MC_SIMD_SUM(observed, fitted)
    for (ptrdiff_t i = 0; i < count; i++) {
        double eta = predictor[i], w = eta == eta ? weights[i] : 0.0;
        eta = eta > -700.0 ? eta : -700.0;
        double rate = mc_exp(eta < 100.0 ? eta : 100.0);
        if (logit) /* Pade's approximation of log(1 + odds), within 0.2% while q is under a half */
            rate *= (6.0 + 3.0 * rate) / (6.0 + rate * (6.0 + rate));
        observed += w * deaths[i];
        fitted += w * exposures[i] * rate;
    }
    totals[0] += observed;
    totals[1] += fitted;
}

MC_INLINE void mc_add_deaths_body(int family, ptrdiff_t count, const double *deaths,
                                  const double *exposures, const double *weights,
                                  const double *predictor, double *totals) {
    if (family == MC_POISSON_LOG)
        mc_add_deaths_of(0, count, deaths, exposures, weights, predictor, totals);
    else
        mc_add_deaths_of(1, count, deaths, exposures, weights, predictor, totals);
}
MC_DISPATCH_VOID(mc_add_deaths,
                 (int family, ptrdiff_t count, const double *deaths, const double *exposures,
                  const double *weights, const double *predictor, double *totals),
                 (family, count, deaths, exposures, weights, predictor, totals))

/* One age's row of a predictor: level + sum of loadings times indices + loading times effect. */
MC_INLINE void mc_predictor_row_body(ptrdiff_t count, ptrdiff_t terms, ptrdiff_t stride,
                                     const double *loadings, const double *indices,
                                     double cohort_loading, const double *effect,
                                     const double *deaths, const double *weights, double *row) {
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++) row[i] = loadings[0];
    for (ptrdiff_t j = 0; j < terms; j++) {
        const double loading = loadings[(j + 1) * stride], *index = indices + j * count;
        MC_SIMD for (ptrdiff_t i = 0; i < count; i++) row[i] += loading * index[i];
    }
    if (cohort_loading != 0.0) { /* An age that the effect does not act on needs no estimate. */
        MC_SIMD for (ptrdiff_t i = 0; i < count; i++) row[i] += cohort_loading * effect[i];
    }
    /* A cell has weight but no estimate only if its age, year or cohort has no deaths at all.
     * Its fitted rate is then zero. */
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++)
        row[i] = (row[i] != row[i]) & (weights[i] > 0) & (deaths[i] == 0) ? -INFINITY : row[i];
}
MC_DISPATCH_VOID(mc_predictor_row,
                 (ptrdiff_t count, ptrdiff_t terms, ptrdiff_t stride, const double *loadings,
                  const double *indices, double cohort_loading, const double *effect,
                  const double *deaths, const double *weights, double *row),
                 (count, terms, stride, loadings, indices, cohort_loading, effect, deaths, weights,
                  row))

/* Of log rates, with half a death added on each side so that zero deaths have one. */
MC_INLINE void mc_squared_errors_body(ptrdiff_t count, const double *log_rates,
                                      const double *deaths, const double *exposures, double *out) {
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++) {
        double log_rate = 100.0 < log_rates[i] ? 100.0 : log_rates[i];
        double error = mc_log((exposures[i] * mc_exp(log_rate) + 0.5) / (deaths[i] + 0.5));
        out[i] = log_rate == log_rate ? error * error : log_rate;
    }
}
MC_DISPATCH_VOID(mc_squared_errors,
                 (ptrdiff_t count, const double *log_rates, const double *deaths,
                  const double *exposures, double *out),
                 (count, log_rates, deaths, exposures, out))

MC_INLINE void mc_logits_to_log_rates_body(ptrdiff_t count, double *values) {
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++) {
        double logit = values[i], log_rate = mc_log(mc_log1p(mc_exp(logit)));
        values[i] = logit == logit ? log_rate : logit;
    }
}
MC_DISPATCH_VOID(mc_logits_to_log_rates, (ptrdiff_t count, double *values), (count, values))

#endif
