/* Cholesky factors, of many small matrices at once and of one large one. Lengths and strides
 * are multiples of MC_LANES. A pivot that vanishes is dropped: its unknown does not move, and
 * the pivots that remain give the rank. */
#ifndef MORTCORE_ALGEBRA_H
#define MORTCORE_ALGEBRA_H

#include "simd.h"

/* Runs its statement for i from 0 to count, a whole vector at a time; `lane` is in scope. */
#define MC_EACH(i, count, ...)                                       \
    for (ptrdiff_t base = 0; base < (count); base += MC_LANES) {     \
        MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) {        \
            ptrdiff_t i = base + lane;                               \
            __VA_ARGS__;                                             \
        }                                                            \
    }

#define MC_VANISHING 1e-11 /* a pivot's share of its diagonal, below which it is rounding error */

MC_INLINE double mc_dot_body(ptrdiff_t count, const double *a, const double *b) {
    double sums[MC_LANES] = {0};
    MC_EACH(i, count, sums[lane] += a[i] * b[i])
    return mc_total(sums);
}
MC_DISPATCH(double, mc_dot, (ptrdiff_t count, const double *a, const double *b), (count, a, b))

MC_INLINE void mc_add_body(ptrdiff_t count, double times, const double *from, double *to) {
    MC_EACH(i, count, to[i] += times * from[i])
}
MC_DISPATCH_VOID(mc_add, (ptrdiff_t count, double times, const double *from, double *to),
                 (count, times, from, to))

MC_INLINE double mc_largest_body(ptrdiff_t count, const double *values) {
    double most[MC_LANES] = {0}, largest = 0;
    MC_EACH(i, count, most[lane] = fabs(values[i]) > most[lane] ? fabs(values[i]) : most[lane])
    for (int lane = 0; lane < MC_LANES; lane++)
        largest = most[lane] > largest ? most[lane] : largest;
    return largest;
}
MC_DISPATCH(double, mc_largest, (ptrdiff_t count, const double *values), (count, values))

/* `count` matrices of one size, interleaved so that each step below is a vector operation. */
typedef struct {
    ptrdiff_t size, count;
    double *entries; /* [i][j][matrix] for j <= i; once factored, the diagonal holds reciprocals */
} mc_blocks;

MC_INLINE double *mc_entry(const mc_blocks *blocks, ptrdiff_t i, ptrdiff_t j) {
    return blocks->entries + (i * blocks->size + j) * blocks->count;
}

/* Returns the sum of the ranks. */
MC_INLINE ptrdiff_t mc_blocks_factor_body(const mc_blocks *blocks) {
    double kept[MC_LANES] = {0};
    ptrdiff_t count = blocks->count;
    for (ptrdiff_t i = 0; i < blocks->size; i++) {
        double *diagonal = mc_entry(blocks, i, i), *pivot = mc_entry(blocks, 0, i);
        if (i) memcpy(pivot, diagonal, count * sizeof(double)); /* the upper triangle is spare */
        for (ptrdiff_t j = 0; j < i; j++) {
            double *entry = mc_entry(blocks, i, j), *reciprocal = mc_entry(blocks, j, j);
            for (ptrdiff_t k = 0; k < j; k++) {
                const double *left = mc_entry(blocks, i, k), *above = mc_entry(blocks, j, k);
                MC_EACH(n, count, entry[n] -= left[n] * above[n])
            }
            MC_EACH(n, count, entry[n] *= reciprocal[n]; pivot[n] -= entry[n] * entry[n])
        }
        MC_EACH(n, count, {
            double keep = pivot[n] > MC_VANISHING * diagonal[n] ? 1.0 : 0.0;
            diagonal[n] = keep / sqrt(fabs(pivot[n]) + (1.0 - keep));
            kept[lane] += keep;
        })
    }
    return (ptrdiff_t)mc_total(kept);
}
MC_DISPATCH(ptrdiff_t, mc_blocks_factor, (const mc_blocks *blocks), (blocks))

/* Solves L y = values in place, or L' y = values; `values` is [i][matrix]. */
MC_INLINE void mc_blocks_solve_body(const mc_blocks *blocks, int transposed, double *values) {
    ptrdiff_t size = blocks->size, count = blocks->count;
    for (ptrdiff_t turn = 0; turn < size; turn++) {
        ptrdiff_t i = transposed ? size - 1 - turn : turn;
        double *row = values + i * count, *reciprocal = mc_entry(blocks, i, i);
        for (ptrdiff_t j = transposed ? i + 1 : 0; j < (transposed ? size : i); j++) {
            const double *entry = transposed ? mc_entry(blocks, j, i) : mc_entry(blocks, i, j);
            MC_EACH(n, count, row[n] -= entry[n] * values[j * count + n])
        }
        MC_EACH(n, count, row[n] *= reciprocal[n])
    }
}
MC_DISPATCH_VOID(mc_blocks_solve, (const mc_blocks *blocks, int transposed, double *values),
                 (blocks, transposed, values))

/* A symmetric matrix held as its upper triangle, with entry (i, j) at i * size + j. The mc_band
 * functions take one of more rows than `size`, in which each eight rows end `size` columns after
 * their first. It needs rows * (size + 1) entries. */
typedef struct {
    ptrdiff_t size;
    double *entries;
    double *scales;      /* each diagonal before any elimination, to judge its pivot by */
    double *reciprocals; /* of the factor's diagonal, which is itself stored as zero */
} mc_dense;

/* Spelled out eight times, so that the compiler keeps eight sums in registers. */
#define MC_EIGHT(line) line(0) line(1) line(2) line(3) line(4) line(5) line(6) line(7)
#define MC_TILE_SUM(i) double sum##i[MC_LANES] = {0};
#define MC_TILE_ADD(i) \
    if (i < height) sum##i[lane] += line[row + i] * line[column + lane];
#define MC_TILE_STORE(i) \
    if (i < height) tile[i * size + lane] -= sum##i[lane];
/* The rows of sums that fit in the registers without AVX-512. */
#define MC_HALF_TILE 4

MC_INLINE void mc_tile_rows(int height, const mc_dense *matrix, ptrdiff_t row, ptrdiff_t column,
                            const double *r, ptrdiff_t first, ptrdiff_t last) {
    ptrdiff_t size = matrix->size;
    double *tile = matrix->entries + row * size + column;
    MC_EIGHT(MC_TILE_SUM)
    for (const double *line = r + first * size; line < r + last * size; line += size) {
        MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) { MC_EIGHT(MC_TILE_ADD) }
    }
    MC_SIMD for (int lane = 0; lane < MC_LANES; lane++) { MC_EIGHT(MC_TILE_STORE) }
}

/* The 8 x 8 tile at (row, column) loses its part of R'R, for rows `first` to `last` of R. */
MC_INLINE void mc_tile(const mc_dense *matrix, ptrdiff_t row, ptrdiff_t column, const double *r,
                       ptrdiff_t first, ptrdiff_t last) {
    if (mc_isa == MC_AVX512) mc_tile_rows(MC_LANES, matrix, row, column, r, first, last);
    else
        for (int top = 0; top < MC_LANES; top += MC_HALF_TILE)
            mc_tile_rows(MC_HALF_TILE, matrix, row + top, column, r, first, last);
}

/* Subtracts R'R. Each group of MC_LANES columns of R is zero outside its pair of `spans`. */
MC_INLINE void mc_dense_downdate_body(const mc_dense *matrix, const double *r,
                                      const ptrdiff_t *spans) {
    for (ptrdiff_t column = 0; column < matrix->size; column += MC_LANES)
        for (ptrdiff_t row = 0; row <= column; row += MC_LANES) {
            const ptrdiff_t *a = spans + row / MC_LANES * 2, *b = spans + column / MC_LANES * 2;
            ptrdiff_t first = a[0] > b[0] ? a[0] : b[0], last = a[1] < b[1] ? a[1] : b[1];
            if (first < last) mc_tile(matrix, row, column, r, first, last);
        }
}
MC_DISPATCH_VOID(mc_dense_downdate,
                 (const mc_dense *matrix, const double *r, const ptrdiff_t *spans),
                 (matrix, r, spans))

/* Adds times * a b' to the upper triangle. */
MC_INLINE void mc_dense_add_body(const mc_dense *matrix, double times, const double *a,
                                 const double *b) {
    for (ptrdiff_t row = 0, size = matrix->size; row < size; row++) {
        ptrdiff_t from = row / MC_LANES * MC_LANES;
        if (a[row] != 0)
            mc_add_body(size - from, times * a[row], b + from, matrix->entries + row * size + from);
    }
}
MC_DISPATCH_VOID(mc_dense_add,
                 (const mc_dense *matrix, double times, const double *a, const double *b),
                 (matrix, times, a, b))

MC_INLINE void mc_dense_multiply_body(const mc_dense *matrix, const double *by, double *product) {
    ptrdiff_t size = matrix->size;
    memset(product, 0, size * sizeof(double));
    for (ptrdiff_t row = 0; row < size; row++) {
        ptrdiff_t from = row / MC_LANES * MC_LANES;
        double *line = matrix->entries + row * size;
        for (ptrdiff_t column = from; column < row; column++) line[column] = 0;
        mc_add_body(size - from, by[row], line + from, product + from);
        product[row] += mc_dot_body(size - from, line + from, by + from) - line[row] * by[row];
    }
}
MC_DISPATCH_VOID(mc_dense_multiply, (const mc_dense *matrix, const double *by, double *product),
                 (matrix, by, product))

/* How many columns the eight rows from `top` have. */
MC_INLINE ptrdiff_t mc_reach(const mc_dense *matrix, ptrdiff_t rows, ptrdiff_t top) {
    return rows - top < matrix->size ? rows - top : matrix->size;
}

/* Factors in place as U'U, eight rows at a time. Returns the rank, or -1 if `strict`
 * and a pivot is clearly negative. */
MC_INLINE ptrdiff_t mc_band_factor_body(const mc_dense *matrix, ptrdiff_t rows, int strict) {
    ptrdiff_t size = matrix->size, rank = 0;
    for (ptrdiff_t top = 0; top < rows; top += MC_LANES) {
        ptrdiff_t reach = mc_reach(matrix, rows, top);
        double *band = matrix->entries + top * size + top, *reciprocals = matrix->reciprocals + top;
        for (ptrdiff_t column = top; column < top + reach; column += MC_LANES) {
            ptrdiff_t first = column < size ? 0 : column + MC_LANES - size;
            mc_tile(matrix, top, column, matrix->entries, first, top);
        }
        for (int row = 0; row < MC_LANES; row++) {
            double *line = band + row * size, pivot = line[row];
            double least = MC_VANISHING * matrix->scales[top + row];
            if (strict && pivot < -least) return -1;
            double reciprocal = reciprocals[row] = pivot > least ? 1 / sqrt(pivot) : 0;
            rank += pivot > least;
            MC_EACH(i, MC_LANES, line[i] *= lane > row ? reciprocal : 0.0)
            for (int below = row + 1; below < MC_LANES; below++)
                mc_add_body(MC_LANES, -line[below], line, band + below * size);
        }
        for (int row = 0; row < MC_LANES; row++) {
            double *line = band + row * size + MC_LANES, reciprocal = reciprocals[row];
            for (int above = 0; above < row; above++)
                mc_add_body(reach - MC_LANES, -band[above * size + row],
                            band + above * size + MC_LANES, line);
            MC_EACH(i, reach - MC_LANES, line[i] *= reciprocal)
        }
    }
    return rank;
}
MC_DISPATCH(ptrdiff_t, mc_band_factor, (const mc_dense *matrix, ptrdiff_t rows, int strict),
            (matrix, rows, strict))
#define mc_dense_factor(matrix, strict) mc_band_factor(matrix, (matrix)->size, strict)

#define MC_SOLVE_FORWARD(i) -known[i] * band[i * size + column]
#define MC_SOLVE_ADD(i) sum##i[lane] += band[i * size + column] * part[column];
#define MC_SOLVE_TOTAL(i) part[i] - mc_total(sum##i),

MC_INLINE void mc_band_solve_body(const mc_dense *matrix, ptrdiff_t rows, double *values) {
    ptrdiff_t size = matrix->size;
    for (ptrdiff_t top = 0; top < rows; top += MC_LANES) {
        ptrdiff_t reach = mc_reach(matrix, rows, top);
        const double *band = matrix->entries + top * size + top;
        double *part = values + top, known[MC_LANES];
        for (int row = 0; row < MC_LANES; row++) {
            double value = part[row];
            for (int above = 0; above < row; above++) value -= known[above] * band[above * size + row];
            part[row] = known[row] = value * matrix->reciprocals[top + row];
        }
        band += MC_LANES, part += MC_LANES;
        MC_EACH(column, reach - MC_LANES, part[column] += MC_EIGHT(MC_SOLVE_FORWARD))
    }
    for (ptrdiff_t top = rows - MC_LANES; top >= 0; top -= MC_LANES) {
        ptrdiff_t reach = mc_reach(matrix, rows, top);
        const double *band = matrix->entries + top * size + top;
        double *part = values + top;
        MC_EIGHT(MC_TILE_SUM)
        MC_EACH(i, reach - MC_LANES, ptrdiff_t column = i + MC_LANES; MC_EIGHT(MC_SOLVE_ADD))
        double left[MC_LANES] = {MC_EIGHT(MC_SOLVE_TOTAL)};
        for (int row = MC_LANES - 1; row >= 0; row--) {
            for (int i = MC_LANES - 1; i > row; i--) left[row] -= band[row * size + i] * left[i];
            part[row] = left[row] *= matrix->reciprocals[top + row];
        }
    }
}
MC_DISPATCH_VOID(mc_band_solve, (const mc_dense *matrix, ptrdiff_t rows, double *values),
                 (matrix, rows, values))
#define mc_dense_solve(matrix, values) mc_band_solve(matrix, (matrix)->size, values)

#endif
