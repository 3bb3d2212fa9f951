/* What keeps the bits the same under every compiler, and what lets each of them use vectors.
 *
 * All arithmetic here is the addition, subtraction, multiplication and division of IEEE doubles,
 * in the order written. Vectors run across independent numbers, so their width changes nothing. */

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || \
    defined(_M_FP_FAST) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "mortcore.c needs exact arithmetic. Compile it without -ffast-math, -Ofast or /fp:fast."
#endif
#if defined(FLT_EVAL_METHOD) && FLT_EVAL_METHOD == 2
#error "mortcore.c needs 64-bit arithmetic. Compile it with -msse2 -mfpmath=sse."
#endif

/* A product and a sum must not be fused, since only some processors can round them as one. */
#if defined(__clang__)
#pragma clang fp contract(off)
#if __clang_major__ >= 13
#pragma clang fp reassociate(off)
#endif
#pragma clang diagnostic ignored "-Wpass-failed" /* A checked build leaves loops scalar. */
#define MORT_VECTORS \
    _Pragma("clang loop vectorize(assume_safety) vectorize_width(8) interleave_count(1)")
#elif defined(__GNUC__)
#pragma GCC optimize("O3", "fp-contract=off", "no-trapping-math")
#define MORT_VECTORS _Pragma("GCC ivdep")
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#define MORT_VECTORS __pragma(loop(ivdep))
#else
#pragma STDC FP_CONTRACT OFF
#define MORT_VECTORS
#endif

#if defined(__GNUC__) || defined(__clang__)
#define MORT_INLINE static inline __attribute__((always_inline))
#else
#define MORT_INLINE static inline
#endif

/* A loop whose iterations are independent. */
#define MORT_EACH(i, count) MORT_VECTORS for (int64_t i = 0; i < (count); i++)

/* Follow `MORT_INLINE void name_body(...)` with this, to get `name(instructions, ...)`, which runs
 * a copy of it that was compiled for those instructions. */
#ifdef MORT_CHOOSES_INSTRUCTIONS
#if defined(__clang__)
#define MORT_WIDEST __attribute__((target("avx512f,avx512dq,avx512vl"), min_vector_width(512)))
#else
#define MORT_WIDEST __attribute__((target("avx512f,avx512dq,avx512vl,prefer-vector-width=512")))
#endif
#define MORT_COPIES(name, arguments, ...)                                         \
    MORT_WIDEST static void name##_avx512(__VA_ARGS__) { name##_body arguments; } \
    __attribute__((target("avx2"))) static void name##_avx2(__VA_ARGS__) {        \
        name##_body arguments;                                                    \
    }                                                                             \
    static void name(int instructions, __VA_ARGS__) {                             \
        if (instructions == MORT_AVX512) name##_avx512 arguments;                 \
        else if (instructions == MORT_AVX2) name##_avx2 arguments;                \
        else name##_body arguments;                                               \
    }
#else
#define MORT_COPIES(name, arguments, ...)             \
    static void name(int instructions, __VA_ARGS__) { \
        (void)instructions;                           \
        name##_body arguments;                        \
    }
#endif

/* A count rounded up to whole vectors, so that a short loop needs no remainder. */
MORT_INLINE int64_t mort_padded(int64_t count) { return (count + 7) & ~(int64_t)7; }
