/* The vector passes of the improvement filter. Lengths and strides are multiples of MC_LANES. */
#ifndef MORTCORE_IMPROVEMENT_H
#define MORTCORE_IMPROVEMENT_H

#include "common/algebra.h"

typedef struct {
    double *entries;
    ptrdiff_t stride;
} mc_rows;

#define MC_PRODUCT_ADD(i) sum##i[lane] += left[i] * right[lane];
#define MC_PRODUCT_STORE(i) tile[i * out.stride + lane] += times * sum##i[lane];

/* MC_LANES rows of `out` gain times * A'B, where A and B have `depth` rows, which may be any. */
MC_INLINE void mc_band_product_body(ptrdiff_t columns, ptrdiff_t depth, double times, mc_rows a,
                                    mc_rows b, mc_rows out) {
    for (ptrdiff_t column = 0; column < columns; column += MC_LANES) {
        double *tile = out.entries + column;
        MC_EIGHT(MC_TILE_SUM)
        for (ptrdiff_t k = 0; k < depth; k++) {
            const double *left = a.entries + k * a.stride;
            const double *right = b.entries + k * b.stride + column;
            MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) { MC_EIGHT(MC_PRODUCT_ADD) }
        }
        MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) { MC_EIGHT(MC_PRODUCT_STORE) }
    }
}
MC_DISPATCH_VOID(mc_band_product,
                 (ptrdiff_t columns, ptrdiff_t depth, double times, mc_rows a, mc_rows b,
                  mc_rows out),
                 (columns, depth, times, a, b, out))

/* `out` gains the first `depth` rows of `rows`, each times its weight. */
MC_INLINE void mc_add_rows_body(ptrdiff_t columns, ptrdiff_t depth, const double *weights,
                                mc_rows rows, double *out) {
    for (ptrdiff_t column = 0; column < columns; column += MC_LANES) {
        double sums[MC_LANES] = {0};
        for (ptrdiff_t k = 0; k < depth; k++) {
            const double *row = rows.entries + k * rows.stride + column;
            MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) sums[lane] += weights[k] * row[lane];
        }
        MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) out[column + lane] += sums[lane];
    }
}
MC_DISPATCH_VOID(mc_add_rows,
                 (ptrdiff_t columns, ptrdiff_t depth, const double *weights, mc_rows rows,
                  double *out),
                 (columns, depth, weights, rows, out))

/* These two take any count. */
MC_INLINE void mc_scale_body(ptrdiff_t count, double times, const double *from, double *to) {
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++) to[i] = times * from[i];
}
MC_DISPATCH_VOID(mc_scale, (ptrdiff_t count, double times, const double *from, double *to),
                 (count, times, from, to))

MC_INLINE void mc_sum_body(ptrdiff_t count, const double *a, const double *b, double *to) {
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++) to[i] = a[i] + b[i];
}
MC_DISPATCH_VOID(mc_sum, (ptrdiff_t count, const double *a, const double *b, double *to),
                 (count, a, b, to))

#endif
