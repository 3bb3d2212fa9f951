/* The vector passes of the improvement filter. Lengths and strides are multiples of MC_LANES. */
#ifndef MORTCORE_IMPROVEMENT_H
#define MORTCORE_IMPROVEMENT_H

#include "common/algebra.h"

#if defined(__GNUC__)
#define MC_PREFETCH __builtin_prefetch
#else
#define MC_PREFETCH(address) (void)0
#endif

typedef struct {
    double *entries;
    ptrdiff_t stride;
} mc_rows;

MC_INLINE mc_rows mc_corner(mc_rows rows, ptrdiff_t i, ptrdiff_t j) {
    rows.entries += i * rows.stride + j;
    return rows;
}

#define MC_PRODUCT_SUMS(i) double first##i[MC_LANES] = {0}, second##i[MC_LANES] = {0};
#define MC_PRODUCT_ADD(i)                                    \
    if (i < height) first##i[lane] += left[i] * right[lane]; \
    if (wide) second##i[lane] += left[i] * right[MC_LANES + lane];
#define MC_PRODUCT_STORE(i)                                            \
    if (i < height) tile[i * stride + lane] += times * first##i[lane]; \
    if (wide) tile[i * stride + MC_LANES + lane] += times * second##i[lane];

/* `height` rows of `out`, one vector across or two if `wide`, gain times * A'B. */
MC_INLINE void mc_product_rows(int height, int wide, ptrdiff_t depth, double times, mc_rows a,
                               mc_rows b, mc_rows out) {
    double *tile = out.entries;
    const ptrdiff_t stride = out.stride;
    MC_EIGHT(MC_PRODUCT_SUMS)
    for (int i = 0; i < height; i++) {
        MC_PREFETCH(tile + i * stride);
        if (wide) MC_PREFETCH(tile + i * stride + MC_LANES);
    }
    for (ptrdiff_t k = 0; k < depth; k++) {
        const double *left = a.entries + k * a.stride, *right = b.entries + k * b.stride;
        MC_PREFETCH(left + MC_LANES); /* the next tile's. Without it, GCC jams and spills. */
        MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) { MC_EIGHT(MC_PRODUCT_ADD) }
    }
    MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) { MC_EIGHT(MC_PRODUCT_STORE) }
}

/* The same for eight rows, in as many goes as the registers need. */
MC_INLINE void mc_product_tile(int wide, ptrdiff_t depth, double times, mc_rows a, mc_rows b,
                               mc_rows out) {
    if (wide) mc_product_rows(MC_LANES, 1, depth, times, a, b, out);
    else if (mc_isa == MC_AVX512) mc_product_rows(MC_LANES, 0, depth, times, a, b, out);
    else
        for (int top = 0; top < MC_LANES; top += MC_HALF_TILE)
            mc_product_rows(MC_HALF_TILE, 0, depth, times, mc_corner(a, 0, top), b,
                            mc_corner(out, top, 0));
}

/* Only AVX-512 has the registers for a wide tile. */
MC_INLINE ptrdiff_t mc_tile_width(ptrdiff_t columns) {
    return mc_isa == MC_AVX512 && columns >= 2 * MC_LANES ? 2 * MC_LANES : MC_LANES;
}

/* `out` gains times * A'B, where A and B have `depth` rows, which may be any. If `lower`, what
 * lies above the diagonal of `out` is left undefined. */
MC_INLINE void mc_product_body(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, int lower,
                               double times, mc_rows a, mc_rows b, mc_rows out) {
    for (ptrdiff_t j = 0, width; j < columns; j += width) {
        width = mc_tile_width(columns - j);
        for (ptrdiff_t i = lower ? j : 0; i < rows; i += MC_LANES) {
            mc_rows left = mc_corner(a, 0, i), right = mc_corner(b, 0, j);
            if (width > MC_LANES && !(lower && i == j))
                mc_product_tile(1, depth, times, left, right, mc_corner(out, i, j));
            else
                mc_product_tile(0, depth, times, left, right, mc_corner(out, i, j));
        }
    }
}
MC_DISPATCH_VOID(mc_product,
                 (ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, int lower, double times,
                  mc_rows a, mc_rows b, mc_rows out),
                 (rows, columns, depth, lower, times, a, b, out))

/* Solves U' X = `values` in place, for a factor U of `size` rows as mc_dense_factor leaves it. */
MC_INLINE void mc_divide_body(ptrdiff_t size, ptrdiff_t columns, mc_rows factor,
                              const double *reciprocals, mc_rows values) {
    for (ptrdiff_t j = 0, width; j < columns; j += width) {
        width = mc_tile_width(columns - j);
        for (ptrdiff_t top = 0; top < size; top += MC_LANES) {
            mc_rows above = mc_corner(factor, 0, top), known = mc_corner(values, 0, j);
            mc_rows tile = mc_corner(values, top, j), own = mc_corner(factor, top, top);
            if (width > MC_LANES) mc_product_tile(1, top, -1, above, known, tile);
            else mc_product_tile(0, top, -1, above, known, tile);
            MC_EACH(i, width, {
                double solved[MC_LANES];
                MC_PRAGMA(GCC unroll 8) for (int row = 0; row < MC_LANES; row++) {
                    double value = tile.entries[row * tile.stride + i];
                    MC_PRAGMA(GCC unroll 8) for (int k = 0; k < row; k++)
                        value -= own.entries[k * own.stride + row] * solved[k];
                    solved[row] = value * reciprocals[top + row];
                    tile.entries[row * tile.stride + i] = solved[row];
                }
            })
        }
    }
}
MC_DISPATCH_VOID(mc_divide,
                 (ptrdiff_t size, ptrdiff_t columns, mc_rows factor, const double *reciprocals,
                  mc_rows values),
                 (size, columns, factor, reciprocals, values))

/* Copies the lower triangle to the upper, a tile at a time. */
static inline void mc_mirror(ptrdiff_t size, mc_rows square) {
    for (ptrdiff_t top = 0; top < size; top += MC_LANES) {
        mc_rows strip = mc_corner(square, 0, top);
        for (ptrdiff_t j = 0; j < top; j++)
            for (int i = 0; i < MC_LANES; i++)
                strip.entries[j * square.stride + i] = square.entries[(top + i) * square.stride + j];
        for (ptrdiff_t j = top; j < top + MC_LANES; j++)
            for (ptrdiff_t i = j + 1; i < top + MC_LANES; i++)
                square.entries[j * square.stride + i] = square.entries[i * square.stride + j];
    }
}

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

/* `out` gains T times `values`, where T is tridiagonal. The rows of `diagonals` hold each of its
 * rows' entries before, on and after the diagonal, and are zero outside T. */
MC_INLINE void mc_mix_rows_body(ptrdiff_t count, ptrdiff_t columns, mc_rows diagonals,
                                mc_rows values, mc_rows out) {
    for (ptrdiff_t i = 0; i < count; i++)
        for (int k = 0; k < 3; k++) {
            double times = diagonals.entries[k * diagonals.stride + i];
            if (times != 0)
                mc_add_body(columns, times, values.entries + (i + k - 1) * values.stride,
                            out.entries + i * out.stride);
        }
}
MC_DISPATCH_VOID(mc_mix_rows,
                 (ptrdiff_t count, ptrdiff_t columns, mc_rows diagonals, mc_rows values,
                  mc_rows out),
                 (count, columns, diagonals, values, out))

/* `out` gains `values` times T'. This reads one entry before each row, and one after it. */
MC_INLINE void mc_mix_columns_body(ptrdiff_t count, ptrdiff_t columns, mc_rows diagonals,
                                   mc_rows values, mc_rows out) {
    const double *before = diagonals.entries, *on = before + diagonals.stride;
    const double *after = on + diagonals.stride;
    for (ptrdiff_t i = 0; i < count; i++) {
        const double *from = values.entries + i * values.stride;
        double *to = out.entries + i * out.stride;
        MC_EACH(j, columns,
                to[j] += before[j] * from[j - 1] + on[j] * from[j] + after[j] * from[j + 1])
    }
}
MC_DISPATCH_VOID(mc_mix_columns,
                 (ptrdiff_t count, ptrdiff_t columns, mc_rows diagonals, mc_rows values,
                  mc_rows out),
                 (count, columns, diagonals, values, out))

/* Turns Poisson deaths into Gaussian errors in the log rates, linearised after a `move`. Their
 * precisions allow for `variances` beside the sampling error, and are zero without exposure.
 *
 * A secant in place of Newton's tangent keeps the Poisson score, so zero deaths cause no bias, yet
 * it lands on the observed rate in one step where deaths are many. Its slope is the logarithmic
 * mean of the actual and the expected deaths, each plus a half. That half is then scaled down to
 * `least`, since a filter that overrates nearly empty cells soon stops learning from them. */
MC_INLINE void mc_linearise_body(ptrdiff_t count, double least, const double *deaths,
                                 const double *exposures, const double *log_rates,
                                 const double *move, const double *variances, double *errors,
                                 double *precisions) {
    MC_EACH(x, count, {
        double expected = exposures[x] * mc_exp(log_rates[x] + move[x]);
        double excess = deaths[x] - expected, gap = mc_log((deaths[x] + 0.5) / (expected + 0.5));
        double equal = fabs(gap) < 1e-5 ? 1.0 : 0.0; /* The mean is then the arithmetic one. */
        double information = (excess + equal * (expected + 0.5 - excess / 2)) /
                             (equal + (1 - equal) * gap) * (expected + least) / (expected + 0.5);
        errors[x] = move[x] + excess / information;
        precisions[x] = (exposures[x] > 0 ? 1.0 : 0.0) / (1 / information + variances[x]);
    })
}
MC_DISPATCH_VOID(mc_linearise,
                 (ptrdiff_t count, double least, const double *deaths, const double *exposures,
                  const double *log_rates, const double *move, const double *variances,
                  double *errors, double *precisions),
                 (count, least, deaths, exposures, log_rates, move, variances, errors, precisions))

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
