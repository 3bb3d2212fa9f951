/* The engine's passes over the cells.
 *
 * The predictor is a sum of terms, each a loading by age times a factor: term 0 has the factor 1,
 * terms 1 to `indices` have an index by column, and the last has the effect by diagonal. A
 * parameter vector holds the indices, then the effect, then every term's loadings. */
#ifndef MORTCORE_PASSES_H
#define MORTCORE_PASSES_H

#include "common/cells.h"
#include "common/algebra.h"

typedef struct {
    int family;
    ptrdiff_t ages, indices, terms;
    ptrdiff_t height, width;    /* ages and columns, padded */
    ptrdiff_t effect, loadings; /* where these start in a parameter vector */
    const int64_t *shifts;      /* cell (age, column) is on diagonal column + shifts[age] */
    double *ones;
    double *deaths, *exposures; /* weighted; this and the rest are [age][width] */
    double *offset;             /* may be NULL */
    double *score, *curvature;
} mc_grid;

MC_INLINE double *mc_loading(const mc_grid *grid, double *vector, ptrdiff_t term) {
    return vector + grid->loadings + term * grid->height;
}

MC_INLINE double *mc_factor(const mc_grid *grid, double *vector, ptrdiff_t term, ptrdiff_t age) {
    if (term == 0) return grid->ones;
    if (term <= grid->indices) return vector + (term - 1) * grid->width;
    return vector + grid->effect + grid->shifts[age];
}

/* Weights the data, and adds up what has weight and deaths along each row and column.
 * `sums` holds exposures then deaths, by age and then by column. Returns the largest weight. */
MC_INLINE double mc_load_body(const mc_grid *grid, ptrdiff_t columns, const double *deaths,
                              const double *exposures, const double *weights, double *sums) {
    ptrdiff_t width = grid->width;
    double heaviest = 0, *by_column = sums + 2 * grid->height;
    int binomial = grid->family == MC_BINOMIAL_LOGIT;
    MC_SIMD_MAX(heaviest)
    for (ptrdiff_t i = 0; i < grid->ages * columns; i++)
        heaviest = weights[i] > heaviest ? weights[i] : heaviest;
    for (ptrdiff_t age = 0; age < grid->ages; age++) {
        double *d = grid->deaths + age * width, *e = grid->exposures + age * width;
        MC_SIMD for (ptrdiff_t t = 0; t < columns; t++) {
            double lives = mc_initial_exposure(deaths[t], exposures[t]);
            d[t] = weights[t] * deaths[t];
            e[t] = weights[t] * (binomial ? lives : exposures[t]);
        }
        deaths += columns, exposures += columns, weights += columns;
    }
    for (ptrdiff_t age = 0; age < grid->ages; age++) {
        double *d = grid->deaths + age * width, *e = grid->exposures + age * width;
        sums[age] = mc_dot_body(width, e, grid->ones);
        sums[grid->height + age] = mc_dot_body(width, d, grid->ones);
        MC_EACH(t, width, by_column[t] += e[t]; by_column[width + t] += d[t])
    }
    return heaviest;
}
MC_DISPATCH(double, mc_load,
            (const mc_grid *grid, ptrdiff_t columns, const double *deaths, const double *exposures,
             const double *weights, double *sums),
            (grid, columns, deaths, exposures, weights, sums))

/* Sets the score and curvature of least squares on the observed rates, at a zero predictor.
 * `extra` deaths keep the logarithm finite. It only starts the search, so it may be rough. */
MC_INLINE void mc_observe_body(const mc_grid *grid, double extra) {
    double logit = grid->family == MC_POISSON_LOG ? 0.0 : 0.5;
    double lives = grid->family == MC_BINOMIAL_LOGIT ? 0.5 : 0.0;
    double *deaths = grid->deaths, *exposures = grid->exposures;
    double *score = grid->score, *curvature = grid->curvature;
    ptrdiff_t cells = grid->ages * grid->width;
    MC_EACH(i, cells, {
        double d = deaths[i] + extra, e = exposures[i] - lives * deaths[i];
        double rate = d / (e > 0 ? e : 1.0), bend = logit * (rate < 1.0 ? rate : 1.0);
        double weight = e > 0 ? d * (1.0 - bend * (2.0 - 1.6 * bend)) : 0.0;
        curvature[i] = weight;
        score[i] = weight * (mc_log(rate) + bend);
    })
    const double *offset = grid->offset;
    if (offset) MC_EACH(i, cells, score[i] -= curvature[i] * offset[i])
}
MC_DISPATCH_VOID(mc_observe, (const mc_grid *grid, double extra), (grid, extra))

/* Sets the score and curvature at `vector`, and returns the log-likelihood less its constant. */
MC_INLINE double mc_evaluate_body(const mc_grid *grid, double *vector) {
    ptrdiff_t width = grid->width, cells = grid->ages * width;
    double *d = grid->deaths, *e = grid->exposures, *eta = grid->score, *w = grid->curvature;
    for (ptrdiff_t age = 0; age < grid->ages; age++) {
        double level = mc_loading(grid, vector, 0)[age], *row = eta + age * width;
        MC_EACH(t, width, row[t] = level)
        for (ptrdiff_t term = 1; term < grid->terms; term++)
            mc_add_body(width, mc_loading(grid, vector, term)[age],
                        mc_factor(grid, vector, term, age), row);
    }
    if (grid->offset) mc_add_body(cells, 1.0, grid->offset, eta);
    double sums[MC_LANES] = {0};
    if (grid->family == MC_POISSON_LOG)
        MC_EACH(i, cells, sums[lane] += mc_poisson_log(eta[i], d[i], e[i], eta + i, w + i))
    else if (grid->family == MC_POISSON_LOGIT)
        MC_EACH(i, cells, sums[lane] += mc_poisson_logit(eta[i], d[i], e[i], eta + i, w + i))
    else
        MC_EACH(i, cells, sums[lane] += mc_binomial_logit(eta[i], d[i], e[i], eta + i, w + i))
    return mc_total(sums);
}
MC_DISPATCH(double, mc_evaluate, (const mc_grid *grid, double *vector), (grid, vector))

/* Updates the score, to first order, for a change in the predictor: the terms from `first` on,
 * with loadings from one vector and factors from another. */
MC_INLINE void mc_absorb_body(const mc_grid *grid, double *loadings, double *factors,
                              ptrdiff_t first) {
    ptrdiff_t width = grid->width;
    for (ptrdiff_t age = 0; age < grid->ages; age++)
        for (ptrdiff_t term = first; term < grid->terms; term++) {
            double loading = mc_loading(grid, loadings, term)[age];
            double *score = grid->score + age * width, *w = grid->curvature + age * width;
            const double *factor = mc_factor(grid, factors, term, age);
            MC_EACH(t, width, score[t] -= loading * factor[t] * w[t])
        }
}
MC_DISPATCH_VOID(mc_absorb,
                 (const mc_grid *grid, double *loadings, double *factors, ptrdiff_t first),
                 (grid, loadings, factors, first))

/* out[column] = the sum over ages of a[age] b[age] cells[age][column]. */
MC_INLINE void mc_down_columns_body(const mc_grid *grid, const double *cells, const double *a,
                                    const double *b, double *out) {
    ptrdiff_t width = grid->width, ages = grid->ages;
    memset(out, 0, width * sizeof(double));
    ptrdiff_t age = 0;
    for (; age + 4 <= ages; age += 4) {
        const double *row = cells + age * width;
        double c0 = a[age] * b[age], c1 = a[age + 1] * b[age + 1];
        double c2 = a[age + 2] * b[age + 2], c3 = a[age + 3] * b[age + 3];
        MC_EACH(t, width,
                out[t] += (c0 * row[t] + c1 * row[width + t]) +
                          (c2 * row[2 * width + t] + c3 * row[3 * width + t]))
    }
    for (; age < ages; age++) mc_add_body(width, a[age] * b[age], cells + age * width, out);
}
MC_DISPATCH_VOID(mc_down_columns,
                 (const mc_grid *grid, const double *cells, const double *a, const double *b,
                  double *out),
                 (grid, cells, a, b, out))

/* The same along the diagonals. */
MC_INLINE void mc_down_diagonals_body(const mc_grid *grid, const double *cells, const double *a,
                                      const double *b, double *out) {
    ptrdiff_t width = grid->width;
    memset(out, 0, (grid->loadings - grid->effect) * sizeof(double));
    /* Neighbouring ages overlap out of step, which stalls the processor; distant ones do not. */
    for (ptrdiff_t first = 0; first < MC_LANES; first++)
        for (ptrdiff_t age = first; age < grid->ages; age += MC_LANES)
            mc_add_body(width, a[age] * b[age], cells + age * width, out + grid->shifts[age]);
}
MC_DISPATCH_VOID(mc_down_diagonals,
                 (const mc_grid *grid, const double *cells, const double *a, const double *b,
                  double *out),
                 (grid, cells, a, b, out))

/* out[age] = the sum over columns of cells[age][column] times the factors of two terms. */
MC_INLINE void mc_along_rows_body(const mc_grid *grid, const double *cells, double *vector,
                                  ptrdiff_t one, ptrdiff_t other, double *out) {
    ptrdiff_t width = grid->width;
    for (ptrdiff_t age = 0; age < grid->ages; age++) {
        const double *a = mc_factor(grid, vector, one, age), *row = cells + age * width;
        const double *b = mc_factor(grid, vector, other, age);
        double sums[MC_LANES] = {0};
        MC_EACH(t, width, sums[lane] += row[t] * (a[t] * b[t]))
        out[age] = mc_total(sums);
    }
}
MC_DISPATCH_VOID(mc_along_rows,
                 (const mc_grid *grid, const double *cells, double *vector, ptrdiff_t one,
                  ptrdiff_t other, double *out),
                 (grid, cells, vector, one, other, out))

/* Whether some cell's fitted rate has run off, so far that it no longer informs the fit. */
MC_INLINE int mc_has_run_off_body(const mc_grid *grid) {
    double lost[MC_LANES] = {0}, *w = grid->curvature, *e = grid->exposures;
    MC_EACH(i, grid->ages * grid->width, lost[lane] += w[i] >= 1e-17 * e[i] ? 0.0 : 1.0)
    return mc_total(lost) > 0;
}
MC_DISPATCH(int, mc_has_run_off, (const mc_grid *grid), (grid))

#endif
