/* The vector passes of a penalised fit: over the cells, along a margin, and up a banded factor. */
#ifndef MORTCORE_PENALISED_PASSES_H
#define MORTCORE_PENALISED_PASSES_H

#include "../common/algebra.h"

/* Each returns the deviance, and sets every cell's curvature and score for half of it. */
MC_INLINE double mc_normal_cells_body(ptrdiff_t count, const double *values, const double *weights,
                                      const double *fitted, double *curvature, double *score) {
    double total = 0;
    MC_SIMD_SUM(total) for (ptrdiff_t i = 0; i < count; i++) {
        double gap = values[i] - fitted[i];
        curvature[i] = weights[i];
        score[i] = weights[i] * gap;
        total += weights[i] * gap * gap;
    }
    return total;
}
MC_DISPATCH(double, mc_normal_cells,
            (ptrdiff_t count, const double *values, const double *weights, const double *fitted,
             double *curvature, double *score),
            (count, values, weights, fitted, curvature, score))

MC_INLINE double mc_poisson_cells_body(ptrdiff_t count, const double *log_rates,
                                       const double *deaths, const double *exposures,
                                       const double *fitted, double *curvature, double *score) {
    double total = 0;
    MC_SIMD_SUM(total) for (ptrdiff_t i = 0; i < count; i++) {
        double expected = exposures[i] * mc_exp(fitted[i]);
        curvature[i] = expected;
        score[i] = deaths[i] - expected;
        total += deaths[i] * (log_rates[i] - fitted[i]) - (deaths[i] - expected);
    }
    return 2 * total;
}
MC_DISPATCH(double, mc_poisson_cells,
            (ptrdiff_t count, const double *log_rates, const double *deaths,
             const double *exposures, const double *fitted, double *curvature, double *score),
            (count, log_rates, deaths, exposures, fitted, curvature, score))

/* A matrix as a list of its entries that are not zero. */
typedef struct {
    ptrdiff_t rows, columns, count;
    const int64_t *row, *column;
    const double *value;
} mc_sparse;

/* product = matrix * by, where both have `length` columns. */
MC_INLINE void mc_multiply_body(mc_sparse matrix, ptrdiff_t length, const double *by,
                                double *product) {
    memset(product, 0, matrix.rows * length * sizeof(double));
    for (ptrdiff_t entry = 0; entry < matrix.count; entry++) {
        const double *from = by + matrix.column[entry] * length, times = matrix.value[entry];
        double *to = product + matrix.row[entry] * length;
        MC_SIMD for (ptrdiff_t i = 0; i < length; i++) to[i] += times * from[i];
    }
}
MC_DISPATCH_VOID(mc_multiply,
                 (mc_sparse matrix, ptrdiff_t length, const double *by, double *product),
                 (matrix, length, by, product))

/* Solves U x = `lines` in place, for U's 8 x 8 block on the diagonal and eight columns of x. */
MC_INLINE void mc_substitute(const double *block, ptrdiff_t size, const double *reciprocals,
                             double *lines, ptrdiff_t stride) {
    MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) {
        double *at = lines + lane, x[MC_LANES];
        MC_PRAGMA(GCC unroll 8) for (int row = MC_LANES - 1; row >= 0; row--) {
            double left = at[row * stride];
            MC_PRAGMA(GCC unroll 8) for (int i = MC_LANES - 1; i > row; i--)
                left -= block[row * size + i] * x[i];
            at[row * stride] = x[row] = left * reciprocals[row];
        }
    }
}

/* Replaces the factor U of a banded matrix by that band of the matrix's inverse Z.
 *
 * U Z is lower triangular, so each eight rows of Z follow from the square of Z below them
 * (Takahashi's recurrence). `spare`, (size + 8) squared, holds that square with its rows and
 * columns taken modulo size, the eight rows of U to its right, and the new rows below it. */
MC_INLINE void mc_band_invert_body(const mc_dense *matrix, ptrdiff_t rows, double *spare) {
    ptrdiff_t size = matrix->size, stride = size + MC_LANES;
    mc_dense window = {stride, spare, NULL, NULL};
    double *fresh = spare + size * stride;
    memset(spare, 0, stride * stride * sizeof(double));
    for (ptrdiff_t top = rows - MC_LANES; top >= 0; top -= MC_LANES) {
        ptrdiff_t reach = mc_reach(matrix, rows, top), own = top % size;
        double *band = matrix->entries + top * size + top;
        const double *reciprocals = matrix->reciprocals + top;
        for (ptrdiff_t j = 0, at = own; j < reach; j++, at = at + 1 == size ? 0 : at + 1)
            for (int row = 0; row < MC_LANES; row++)
                spare[at * stride + size + row] = j < MC_LANES ? 0 : band[row * size + j];
        memset(fresh, 0, MC_LANES * stride * sizeof(double));
        for (int row = 0; row < MC_LANES; row++) { /* the block's inverse, transposed */
            double *line = fresh + row * stride + own;
            MC_EACH(i, MC_LANES, line[i] = i == row)
            for (int above = 0; above < row; above++)
                mc_add_body(MC_LANES, -band[above * size + row], fresh + above * stride + own, line);
            MC_EACH(i, MC_LANES, line[i] *= reciprocals[row])
        }
        for (ptrdiff_t j = reach - MC_LANES; j >= 0; j -= MC_LANES) { /* the diagonal block last */
            ptrdiff_t at = own + j < size ? own + j : own + j - size;
            mc_tile(&window, size, at, spare, 0, size);
            mc_substitute(band, size, reciprocals, fresh + at, stride);
            for (int row = 0; row < MC_LANES; row++) {
                const double *line = fresh + row * stride + at;
                MC_EACH(i, MC_LANES, band[row * size + j + i] = line[i])
                MC_EACH(i, MC_LANES, spare[(own + row) * stride + at + i] = line[i])
            }
            for (int i = 0; i < MC_LANES; i++) /* mirrored, which also keeps that block symmetric */
                for (int row = 0; row < (j ? MC_LANES : i); row++)
                    spare[(at + i) * stride + own + row] = fresh[row * stride + at + i];
        }
    }
}
MC_DISPATCH_VOID(mc_band_invert, (const mc_dense *matrix, ptrdiff_t rows, double *spare),
                 (matrix, rows, spare))

#endif
