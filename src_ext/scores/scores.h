/* The vectorised passes of _scores.pyx. */
#ifndef MORTCORE_SCORES_H
#define MORTCORE_SCORES_H

#include "common/simd.h"

#define MC_MOST_NODES 512
#define MC_CELLS_AT_ONCE 128

MC_INLINE double mc_at_least(double value, double least) { return value > least ? value : least; }
MC_INLINE double mc_at_most(double value, double most) { return value < most ? value : most; }

/* Turn variances into standard deviations, and blank the cells that have no finite forecast.
 * Returns how many of those have exposure. */
MC_INLINE ptrdiff_t mc_load_forecast_body(ptrdiff_t n, const double *exposures, double *centre,
                                          double *spread, double *scored) {
    double missing = 0.0;
    MC_SIMD_SUM(missing)
    for (ptrdiff_t i = 0; i < n; i++) {
        int known = (fabs(centre[i]) < INFINITY) & (fabs(spread[i]) < INFINITY);
        missing += (exposures[i] > 0.0) & !known ? 1.0 : 0.0;
        centre[i] = known ? centre[i] : 0.0;
        spread[i] = sqrt(known ? spread[i] : 0.0);
        scored[i] = known ? exposures[i] : 0.0;
    }
    return (ptrdiff_t)missing;
}
MC_DISPATCH(ptrdiff_t, mc_load_forecast,
            (ptrdiff_t n, const double *exposures, double *centre, double *spread, double *scored),
            (n, exposures, centre, spread, scored))

/* log m at `z` standard deviations from each cell's centre. */
MC_INLINE void mc_log_rates_body(ptrdiff_t n, int logit, double z, const double *centre,
                                 const double *spread, double *out) {
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = centre[i] + z * spread[i];
    if (!logit) return;
    /* Three loops, since the processor can overlap the turns of a short one. */
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = mc_exp(out[i]);
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = mc_log1p(out[i]);
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = mc_log(out[i]);
}
MC_DISPATCH_VOID(mc_log_rates,
                 (ptrdiff_t n, int logit, double z, const double *centre, const double *spread,
                  double *out),
                 (n, logit, z, centre, spread, out))

/* The quantile y, at the normal score z, of deaths that are Poisson about an uncertain mean.
 *
 * Deaths fall below k just when a Gamma(k) variable exceeds that mean. With y = k - 1/2, the log
 * of the gamma has cumulants near log y, 1/y, -1/y^2 and 2/y^3, and spreading each count over a
 * unit adds 1/(6 y^2) to its variance. Cornish and Fisher's expansion then gives an equation in
 * log y, which two Newton steps solve. `out` gets -1 where the mean's own quantile is below `few`,
 * and the expansion is too rough. */
MC_INLINE void mc_large_quantiles_body(ptrdiff_t n, double z, double few, const double *exposures,
                                       const double *log_rates, const double *log_limits,
                                       const double *opposite_limits, double *out) {
    const double skew = (z * z - 1.0) / 6.0, kurtosis = z * (z * z - 3.0) / 12.0;
    const double skew_squared = z * (2.0 * z * z - 5.0) / 36.0;
    const double per_z_squared = 1.0 / mc_at_least(z * z, 1e-20);
    /* Each stage is a loop of its own, since the processor can overlap the turns of a short one. */
    for (ptrdiff_t first = 0; first < n; first += MC_CELLS_AT_ONCE) {
        int count = n - first < MC_CELLS_AT_ONCE ? (int)(n - first) : MC_CELLS_AT_ONCE;
        double limit[MC_CELLS_AT_ONCE], scale[MC_CELLS_AT_ONCE], noise[MC_CELLS_AT_ONCE];
        double beyond[MC_CELLS_AT_ONCE]; /* log(y / limit) */
        const double *own = log_limits + first, *opposite = opposite_limits + first;
        MC_SIMD
        for (int i = 0; i < count; i++) {
            limit[i] = exposures[first + i] * mc_exp(mc_at_most(own[i], 200.0));
            noise[i] = scale[i] = 1.0 / mc_at_least(limit[i], few);
            beyond[i] = 0.0;
        }
        for (int step = 0; step < 2; step++) {
            MC_SIMD
            for (int i = 0; i < count; i++) {
                double reach = 0.5 * (own[i] - opposite[i]);
                double bend = (own[i] - log_rates[first + i] - reach) * per_z_squared; /* of the link */
                double total = reach * reach * per_z_squared + noise[i];
                double deviation = sqrt(total), share = noise[i] / total;
                double second = z * (1.0 / 12) + share * (kurtosis - share * skew_squared);
                double wanted = z * deviation + noise[i] * share * (skew + deviation * second)
                                - 6.0 * skew * bend * share;
                beyond[i] += (wanted - reach - beyond[i]) / (1.0 + 0.5 * z * share * deviation);
            }
            MC_SIMD
            for (int i = 0; i < count; i++) noise[i] = scale[i] * mc_exp(-beyond[i]);
        }
        MC_SIMD
        for (int i = 0; i < count; i++) out[first + i] = limit[i] < few ? -1.0 : 1.0 / noise[i];
    }
}
MC_DISPATCH_VOID(mc_large_quantiles,
                 (ptrdiff_t n, double z, double few, const double *exposures,
                  const double *log_rates, const double *log_limits,
                  const double *opposite_limits, double *out),
                 (n, z, few, exposures, log_rates, log_limits, opposite_limits, out))

/* The same quantile for one cell with few deaths, by adding up the probability of each count,
 * which is spread evenly over count - 1/2 to count + 1/2. The trapezoid rule integrates over the
 * predictor, with nodes close enough to resolve a Poisson law with a mean of up to `most`. */
MC_INLINE double mc_small_quantile_body(int logit, double z, double probability, double most,
                                        double exposure, double centre, double spread) {
    double means[MC_MOST_NODES], masses[MC_MOST_NODES], total = 0.0, below = 0.0;
    double range = 2.0 * (fabs(z) + 3.5);
    double wanted = range * mc_at_least(spread * sqrt(most), 1.25) / MC_LANES;
    int nodes = MC_LANES * ((int)mc_at_most(wanted, MC_MOST_NODES / MC_LANES - 1) + 1);
    double spacing = range / (nodes - 1);
    MC_SIMD
    for (int j = 0; j < nodes; j++) means[j] = mc_exp(centre + spread * (j * spacing - range / 2));
    if (logit) {
        MC_SIMD
        for (int j = 0; j < nodes; j++) means[j] = mc_log1p(means[j]);
    }
    MC_SIMD_SUM(total)
    for (int j = 0; j < nodes; j++) {
        double node = j * spacing - range / 2, weight = mc_exp(-0.5 * node * node);
        means[j] = mc_at_most(exposure * means[j], 650.0); /* so that no mass is subnormal */
        masses[j] = weight * mc_exp(-means[j]);
        total += weight;
    }
    double target = probability * total;
    int count = 0;
    for (; count < 2 * most + 20; count++) {
        double mass = 0.0, next = 1.0 / (count + 1);
        MC_SIMD_SUM(mass)
        for (int j = 0; j < nodes; j++) {
            mass += masses[j];
            masses[j] *= means[j] * next;
        }
        if (below + mass >= target) return count - 0.5 + (target - below) / mass;
        below += mass;
    }
    return count;
}
MC_DISPATCH(double, mc_small_quantile,
            (int logit, double z, double probability, double most, double exposure, double centre,
             double spread),
            (logit, z, probability, most, exposure, centre, spread))

/* Each cell's relative error, log error, share inside the interval and interval score. All are
 * zero where they do not apply. */
MC_INLINE void mc_cell_scores_body(ptrdiff_t n, double tail, const double *deaths,
                                   const double *exposures, const double *rates,
                                   const double *lower, const double *upper, double *relative,
                                   double *logged, double *covered, double *interval) {
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        int scored = exposures[i] > 0.0, died = scored & (deaths[i] > 0.0);
        double ratio = (died ? rates[i] * exposures[i] : 1.0) / (died ? deaths[i] : 1.0);
        relative[i] = ratio - 1.0;
        logged[i] = mc_log(mc_at_least(ratio, 1e-300));
    }
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        double seen = deaths[i] + 0.5;
        double inside = mc_at_most(upper[i], seen) - mc_at_least(lower[i], seen - 1.0);
        double low = mc_at_least(lower[i], 0.0) + 0.5, high = mc_at_least(upper[i], 0.0) + 0.5;
        double miss = mc_log(mc_at_least(seen, low) / mc_at_most(seen, high));
        double score = mc_log(high / low) + miss * (1.0 / tail);
        covered[i] = exposures[i] > 0.0 ? mc_at_least(inside, 0.0) : 0.0;
        interval[i] = exposures[i] > 0.0 ? score : 0.0;
    }
}
MC_DISPATCH_VOID(mc_cell_scores,
                 (ptrdiff_t n, double tail, const double *deaths, const double *exposures,
                  const double *rates, const double *lower, const double *upper, double *relative,
                  double *logged, double *covered, double *interval),
                 (n, tail, deaths, exposures, rates, lower, upper, relative, logged, covered,
                  interval))

/* Forecast rates, and observed ones where there is exposure. */
MC_INLINE void mc_both_rates_body(ptrdiff_t n, const double *log_rates, const double *deaths,
                                  const double *exposures, double *forecast, double *observed) {
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        forecast[i] = mc_exp(mc_at_most(log_rates[i], 200.0));
        observed[i] = deaths[i] / (exposures[i] > 0.0 ? exposures[i] : 1.0);
    }
}
MC_DISPATCH_VOID(mc_both_rates,
                 (ptrdiff_t n, const double *log_rates, const double *deaths,
                  const double *exposures, double *forecast, double *observed),
                 (n, log_rates, deaths, exposures, forecast, observed))

/* Under a constant force: the chance of surviving each cell, and the years lived in it. */
MC_INLINE void mc_survival_body(ptrdiff_t n, const double *rates, const double *widths,
                                double *survival, double *lived) {
    MC_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        double hazard = rates[i] * widths[i];
        survival[i] = mc_exp(-hazard);
        double share = (1.0 - survival[i]) / mc_at_least(hazard, 1e-5);
        lived[i] = widths[i] * (hazard > 1e-5 ? share : 1.0 - 0.5 * hazard);
    }
}
MC_DISPATCH_VOID(mc_survival,
                 (ptrdiff_t n, const double *rates, const double *widths, double *survival,
                  double *lived),
                 (n, rates, widths, survival, lived))

enum { MC_CELLS, MC_WITH_DEATHS, MC_ERROR, MC_ABSOLUTE, MC_SQUARED, MC_LOG_SQUARED, MC_COVERED,
       MC_INTERVAL, MC_LIFE, MC_SUMS };

/* Add one year's cells to the sums by age, (sum, age), and write its own sums to `year`. */
MC_INLINE void mc_add_year_body(ptrdiff_t ages, const double *deaths, const double *exposures,
                                const double *relative, const double *logged, const double *covered,
                                const double *interval, double *by_age, double *year) {
    double cells = 0, died = 0, error = 0, absolute = 0, squared = 0, logs = 0, in = 0, score = 0;
    MC_SIMD_SUM(cells, died, error, absolute, squared, logs, in, score)
    for (ptrdiff_t x = 0; x < ages; x++) {
#define MC_ADD(total, row, term) \
    { double value = term; total += value; by_age[row * ages + x] += value; }
        MC_ADD(cells, MC_CELLS, exposures[x] > 0.0 ? 1.0 : 0.0)
        MC_ADD(died, MC_WITH_DEATHS, exposures[x] * deaths[x] > 0.0 ? 1.0 : 0.0)
        MC_ADD(error, MC_ERROR, relative[x])
        MC_ADD(absolute, MC_ABSOLUTE, fabs(relative[x]))
        MC_ADD(squared, MC_SQUARED, relative[x] * relative[x])
        MC_ADD(logs, MC_LOG_SQUARED, logged[x] * logged[x])
        MC_ADD(in, MC_COVERED, covered[x])
        MC_ADD(score, MC_INTERVAL, interval[x])
#undef MC_ADD
    }
    const double sums[] = {cells, died, error, absolute, squared, logs, in, score};
    memcpy(year, sums, sizeof sums);
}
MC_DISPATCH_VOID(mc_add_year,
                 (ptrdiff_t ages, const double *deaths, const double *exposures,
                  const double *relative, const double *logged, const double *covered,
                  const double *interval, double *by_age, double *year),
                 (ages, deaths, exposures, relative, logged, covered, interval, by_age, year))

#endif
