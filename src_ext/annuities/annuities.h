/* The vectorised passes of _annuities.pyx. Each loop runs over the simulated paths. */
#ifndef MORTCORE_ANNUITIES_H
#define MORTCORE_ANNUITIES_H

#include "common/simd.h"

#define MC_PATHS 320
#define MC_PATHS_AT_ONCE 32 /* So many sums stay in registers. */
#define MC_FEW_DEATHS 4.0
#define MC_EACH_PATH MC_SIMD for (int p = 0; p < MC_PATHS; p++)

/* out = start + scale * extra + the sum of weights[j] * draws[j], where draws is (count, paths). */
MC_INLINE void mc_combine_body(ptrdiff_t count, const double *weights, const double *draws,
                               double start, double scale, const double *extra, double *out) {
    for (int first = 0; first < MC_PATHS; first += MC_PATHS_AT_ONCE) {
        double sums[MC_PATHS_AT_ONCE];
        MC_SIMD
        for (int p = 0; p < MC_PATHS_AT_ONCE; p++) sums[p] = start + scale * extra[first + p];
        for (ptrdiff_t j = 0; j < count; j++) {
            MC_SIMD
            for (int p = 0; p < MC_PATHS_AT_ONCE; p++)
                sums[p] += weights[j] * draws[j * MC_PATHS + first + p];
        }
        memcpy(out + first, sums, sizeof sums);
    }
}
MC_DISPATCH_VOID(mc_combine,
                 (ptrdiff_t count, const double *weights, const double *draws, double start,
                  double scale, const double *extra, double *out),
                 (count, weights, draws, start, scale, extra, out))

/* The Poisson count at the normal score z, by adding up probabilities. The mean must be small. */
static double mc_small_count(double mean, double z) {
    double mass = exp(-mean), left = 0.5 * erfc(-z * 0.7071067811865476) - mass;
    int count = 0;
    while (left > 0.0 && count < 50) left -= mass *= mean / ++count;
    return count;
}

/* Take every path through one year: draw its deaths, and add the payment at the year's end.
 *
 * `means` comes in as the predictor, and `z` holds the normal scores of the deaths. A count that
 * is not small comes from the Cornish-Fisher expansion of the Poisson quantile. `hazards` is the
 * sum of the rates so far, and `values` that of the discounted chances of survival. */
MC_INLINE void mc_live_year_body(int logit, double exposure, double discount, double *means,
                                 const double *z, double *hazards, double *values) {
    const double rounder = 0x1.8p52, per_life = 1.0 / exposure;
    double deaths[MC_PATHS], few = 0.0;
    MC_EACH_PATH means[p] = mc_exp(means[p] < 200.0 ? means[p] : 200.0);
    if (logit) { MC_EACH_PATH means[p] = mc_log1p(means[p]); }
    MC_SIMD_SUM(few)
    for (int p = 0; p < MC_PATHS; p++) {
        double mean = means[p] *= exposure, root = sqrt(mean), square = z[p] * z[p];
        double count = mean + root * z[p] + (square - 1.0) * (1.0 / 6) -
                       z[p] * (square + 2.0) / (72.0 * root);
        deaths[p] = count > 0.0 ? (count + rounder) - rounder : 0.0;
        few += mean < MC_FEW_DEATHS ? 1.0 : 0.0;
    }
    for (int p = 0; few > 0.0 && p < MC_PATHS; p++)
        if (means[p] < MC_FEW_DEATHS) deaths[p] = mc_small_count(means[p], z[p]);
    MC_EACH_PATH {
        hazards[p] += deaths[p] * per_life;
        values[p] += discount * mc_exp(-hazards[p]);
    }
}
MC_DISPATCH_VOID(mc_live_year,
                 (int logit, double exposure, double discount, double *means, const double *z,
                  double *hazards, double *values),
                 (logit, exposure, discount, means, z, hazards, values))

#endif
