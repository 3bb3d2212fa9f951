/* Run-time choice of instruction set, and an exp and a log that compilers can vectorise.
 *
 * Write a pass once, as `MC_INLINE type name_body(...)` with `MC_SIMD` loops, and follow it with
 * MC_DISPATCH to get `name(...)`. A module that has passes calls mc_choose_isa() on import. */
#ifndef MORTCORE_SIMD_H
#define MORTCORE_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "libmortcore/processor.h"

/* Rows padded to a multiple of this many doubles need no remainder loop. */
#define MC_LANES 8

#if defined(__GNUC__) || defined(__clang__) /* clang-cl defines only the second. */
#define MC_INLINE static inline __attribute__((always_inline))
#define MC_PRAGMA(text) _Pragma(#text)
#else
#define MC_INLINE static __forceinline
#define MC_PRAGMA(text)
#endif
#if defined(__clang__)
/* Given `omp simd`, Clang unrolls a loop over the lanes before it vectorises, and leaves it scalar.
 * A vector of all the lanes is split into whatever registers the target has. */
#define MC_SIMD \
    MC_PRAGMA(clang loop vectorize(assume_safety) vectorize_width(8) interleave_count(1) \
              unroll(disable))
#define MC_SIMD_MAX(...) /* which it cannot do without -ffast-math */
#else
#define MC_SIMD MC_PRAGMA(omp simd)
#define MC_SIMD_MAX(...) MC_PRAGMA(omp simd reduction(max : __VA_ARGS__))
#endif
#define MC_SIMD_SUM(...) MC_PRAGMA(omp simd reduction(+ : __VA_ARGS__))

enum { MC_BASELINE = MORT_BASELINE, MC_AVX2 = MORT_AVX2, MC_AVX512 = MORT_AVX512, MC_NEON };
static int mc_isa = MC_BASELINE; /* written once, on import */

#ifdef MORT_CHOOSES_INSTRUCTIONS

#define MC_TARGET_AVX2 __attribute__((target("avx2,fma")))
#if defined(__clang__)
#define MC_TARGET_AVX512 \
    __attribute__((target("avx512f,avx512dq,avx512vl,fma"), min_vector_width(512)))
#else
#define MC_TARGET_AVX512 \
    __attribute__((target("avx512f,avx512dq,avx512vl,fma,prefer-vector-width=512")))
#endif

#define MC_CLONES(type, result, name, parameters, arguments)                              \
    MC_TARGET_AVX512 static type name##_avx512 parameters { result name##_body arguments; } \
    MC_TARGET_AVX2 static type name##_avx2 parameters { result name##_body arguments; }     \
    __attribute__((noinline)) static type name##_baseline parameters {                      \
        result name##_body arguments;                                                       \
    }                                                                                       \
    static inline type name parameters {                                                    \
        if (mc_isa == MC_AVX512) result name##_avx512 arguments;                            \
        else if (mc_isa == MC_AVX2) result name##_avx2 arguments;                           \
        else result name##_baseline arguments;                                              \
    }

/* The best set that the processor has, capped by MORTCORE_ISA=baseline or avx2. */
static inline int mc_choose_isa(void) {
    const char *cap = getenv("MORTCORE_ISA");
    int best = mort_best_instructions();
    if (cap && !strcmp(cap, "baseline")) best = MC_BASELINE;
    if (cap && !strcmp(cap, "avx2") && best > MC_AVX2) best = MC_AVX2;
    return mc_isa = best;
}

#else

#define MC_CLONES(type, result, name, parameters, arguments) \
    static inline type name parameters { result name##_body arguments; }
/* Every 64-bit ARM has NEON, so the one copy is the vector code and there is nothing to choose. */
static inline int mc_choose_isa(void) {
#if defined(__aarch64__)
    mc_isa = MC_NEON;
#endif
    return mc_isa;
}

#endif

#define MC_DISPATCH(type, name, parameters, arguments) \
    MC_CLONES(type, return, name, parameters, arguments)
#define MC_DISPATCH_VOID(name, parameters, arguments) MC_CLONES(void, , name, parameters, arguments)

/* The sum of one vector's lanes. */
MC_INLINE double mc_total(const double *lanes) {
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
           ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

MC_INLINE uint64_t mc_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

MC_INLINE double mc_from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#define MC_LN2_HIGH 0x1.62e42fee00000p-1
#define MC_LN2_LOW 0x1.a39ef35793c76p-33

/* exp(x) to two units in the last place. Arguments are clamped to [-700, 700]; NaN stays NaN. */
MC_INLINE double mc_exp(double x) {
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
    x = -700.0 > x ? -700.0 : x;
    x = 700.0 < x ? 700.0 : x;
    double shifted = x * 1.4426950408889634 + rounder;
    double n = shifted - rounder;
    double r = (x - n * MC_LN2_HIGH) - n * MC_LN2_LOW;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
    double series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    return series * mc_from_bits((mc_bits(shifted) + 1023) << 52);
}

/* log((1 + s) / (1 - s)) for |s| <= 0.1716. */
MC_INLINE double mc_twice_atanh(double s) {
    double z = s * s, z2 = z * z, z4 = z2 * z2;
    double low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
    double high = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
    return 2.0 * s + s * z * (low + z4 * (high + z4 * (2.0 / 19)));
}

/* log(x + lost), for a positive, finite, normal x and a `lost` below its last place. */
MC_INLINE double mc_log_of_sum(double x, double lost) {
    uint64_t biased = (mc_bits(x) + (mc_bits(1.0) - mc_bits(0.7071067811865476))) >> 52;
    double exponent = mc_from_bits(biased | mc_bits(0x1p52)) - (0x1p52 + 1023.0);
    double scale = mc_from_bits((2046 - biased) << 52);
    double excess = (x * scale - 1.0) + lost * scale;
    double rest = mc_twice_atanh(excess / (excess + 2.0));
    return exponent * MC_LN2_HIGH + (rest + exponent * MC_LN2_LOW);
}

MC_INLINE double mc_log(double x) { return mc_log_of_sum(x, 0.0); }

/* log(1 + x) for 0 <= x < 1e305. */
MC_INLINE double mc_log1p(double x) {
    double sum = 1.0 + x;
    return mc_log_of_sum(sum, x - (sum - 1.0));
}

#endif
