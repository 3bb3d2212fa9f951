/* mortcore: tables of mortality, on any simulated path, from a basis file. MIT licence.
 * mortcore.h describes the functions, and the manual's "Basis files" specifies the format. */

#include <float.h>
#include <stdlib.h>
#include <string.h>

#include "mortcore.h"


/* Which vector instructions this processor has, and its operating system supports. */
#ifndef MORTCORE_PROCESSOR_H
#define MORTCORE_PROCESSOR_H

#include <stdint.h>

enum { MORT_BASELINE, MORT_AVX2, MORT_AVX512 };

/* GCC on Windows gets only the baseline, since it does not align the stack for wider vectors.
 * So does a build that defines MORTCORE_BASELINE, which is smaller and compiles sooner. */
#if defined(__x86_64__) && !defined(MORTCORE_BASELINE) && \
    (defined(__clang__) || (defined(__GNUC__) && !defined(_WIN32)))
#define MORT_CHOOSES_INSTRUCTIONS 1

/* This asks the processor itself. The compilers' own test keeps global state, in a run-time
 * library that clang-cl does not link. */
static inline void mort_cpuid(uint32_t leaf, uint32_t *a, uint32_t *b, uint32_t *c) {
    uint32_t d;
    uint64_t saved; /* The compiler may have reserved rbx, so it is put back. */
    __asm__ volatile("mov %%rbx, %1; cpuid; xchg %%rbx, %1"
                     : "=a"(*a), "=&r"(saved), "=c"(*c), "=d"(d)
                     : "a"(leaf), "c"(0));
    *b = (uint32_t)saved;
}

static inline int mort_best_instructions(void) {
    const uint32_t fma_xsave_avx = 1u << 12 | 1u << 27 | 1u << 28, avx2 = 1u << 5;
    const uint32_t avx512_f_dq_vl = 1u << 16 | 1u << 17 | 1u << 31;
    uint32_t a, b, c, registers_saved;
    mort_cpuid(0, &a, &b, &c);
    if (a < 7) return MORT_BASELINE;
    mort_cpuid(1, &a, &b, &c);
    if ((c & fma_xsave_avx) != fma_xsave_avx) return MORT_BASELINE;
    __asm__ volatile("xgetbv" : "=a"(registers_saved), "=d"(a) : "c"(0));
    mort_cpuid(7, &a, &b, &c);
    if ((registers_saved & 0x06) != 0x06 || !(b & avx2)) return MORT_BASELINE;
    if ((registers_saved & 0xe0) != 0xe0 || (b & avx512_f_dq_vl) != avx512_f_dq_vl)
        return MORT_AVX2;
    return MORT_AVX512;
}

#else
static inline int mort_best_instructions(void) { return MORT_BASELINE; }
#endif

#endif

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

/* exp, log and the like, as series. Those of the C library differ from one machine to the next.
 * NaN stays NaN in all of them. */

#define MORT_LN2 0.6931471805599453
#define MORT_LOG2E 1.4426950408889634
#define MORT_TWO_TO_52 4503599627370496.0
#define MORT_LARGEST_POWER 1010.0
#define MORT_INFINITY mort_from_bits(UINT64_C(0x7FF0000000000000))
#define MORT_NAN mort_from_bits(UINT64_C(0x7FF8000000000000))

MORT_INLINE uint64_t mort_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

MORT_INLINE double mort_from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

MORT_INLINE double mort_at_least(double x, double least) { return x < least ? least : x; }
MORT_INLINE double mort_at_most(double x, double most) { return x > most ? most : x; }
/* A choice between two numbers that are both read, which lets a loop of it be vectorised. */
MORT_INLINE double mort_select(int first, double a, double b) { return first ? a : b; }
MORT_INLINE double mort_abs(double x) { return mort_from_bits(mort_bits(x) << 1 >> 1); }

/* A polynomial of ten terms by Estrin's scheme, in which few products wait for each other. */
MORT_INLINE double mort_series(const double *c, double x) {
    double x2 = x * x, x4 = x2 * x2;
    double low = (c[0] + x * c[1]) + x2 * (c[2] + x * c[3]);
    double middle = (c[4] + x * c[5]) + x2 * (c[6] + x * c[7]);
    return low + x4 * (middle + x4 * (c[8] + x * c[9]));
}

/* A power of 2, held within the range of doubles. */
MORT_INLINE double mort_held(double power) {
    return mort_at_most(mort_at_least(power, -MORT_LARGEST_POWER), MORT_LARGEST_POWER);
}

/* Splits such a power into its nearest whole number and the rest, and returns 2 to the first. */
MORT_INLINE double mort_split_power(double power, double *rest) {
    /* Adding this leaves the nearest whole number in the low bits, biased as an exponent is. */
    const double rounder = 1.5 * MORT_TWO_TO_52 + 1023;
    double shifted = power + rounder;
    *rest = power - (shifted - rounder);
    return mort_from_bits(mort_bits(shifted) << 52);
}

/* 2 to a held power, to a relative 1e-13. The series is Taylor's, economised by Chebyshev's. */
MORT_INLINE double mort_exp2(double power) {
    const double c[] = {
        1.0000000000000135, 0.69314718055995, 0.240226506956403, 0.05550410866444768,
        0.009618129193942167, 0.0013333558230170625, 0.0001540343374622432, 1.5252657257186107e-05,
        1.3259646250232743e-06, 1.0208690835910265e-07
    };
    double rest, scale = mort_split_power(power, &rest);
    return mort_series(c, rest) * scale;
}

/* 2 to a power within a half of zero, less 1, to the last place or two. */
MORT_INLINE double mort_small_exp2m1(double power) {
    const double c[] = {
        0.24022650695910072, 0.05550410866482159, 0.009618129107618665, 0.0013333558146416933,
        0.00015403530424778597, 1.525273382983741e-05, 1.3215451631895181e-06,
        1.0178062445156367e-07, 7.070978131760432e-09, 4.45496072074729e-10
    };
    return power * (MORT_LN2 + power * mort_series(c, power));
}

/* exp(x), with x held between -700 and 700. */
MORT_INLINE double mort_exp(double x) {
    double rest, scale = mort_split_power(mort_held(MORT_LOG2E * x), &rest);
    return (1.0 + mort_small_exp2m1(rest)) * scale;
}

MORT_INLINE double mort_expm1(double x) {
    double rest, scale = mort_split_power(mort_held(MORT_LOG2E * x), &rest);
    return scale * mort_small_exp2m1(rest) + (scale - 1.0);
}

/* log(x + lost), for an x from 1e-307 to 1e307, and a `lost` below its last place. */
MORT_INLINE double mort_ordinary_log(double x, double lost) {
    const double twice_atanh[] = {
        2.0, 2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19
    };
    /* x is a power of 2 times a number between the square roots of a half and of two. */
    uint64_t biased = (mort_bits(x) + (mort_bits(1.0) - mort_bits(0.7071067811865476))) >> 52;
    double exponent = mort_from_bits(biased | mort_bits(MORT_TWO_TO_52)) - (MORT_TWO_TO_52 + 1023);
    double scale = mort_from_bits((2046 - biased) << 52);
    double excess = (x * scale - 1.0) + lost * scale;
    double ratio = excess / (excess + 2.0);
    return exponent * MORT_LN2 + ratio * mort_series(twice_atanh, ratio * ratio);
}

/* The same for any x. Beyond that range the result is infinite, and below zero it is NaN. */
MORT_INLINE double mort_log_of_sum(double x, double lost) {
    double value = mort_ordinary_log(x, lost);
    value = x < 1e-307 ? -MORT_INFINITY : value;
    value = x > 1e307 ? MORT_INFINITY : value;
    return x >= 0.0 ? value : MORT_NAN;
}

MORT_INLINE double mort_log(double x) { return mort_log_of_sum(x, 0.0); }

MORT_INLINE double mort_log1p(double x) {
    double sum = 1.0 + x;
    return mort_log_of_sum(sum, x - (sum - 1.0));
}

/* The square root of an x that is not negative, by Newton's method for its reciprocal. */
MORT_INLINE double mort_sqrt(double x) {
    double half = 0.5 * x, y = mort_from_bits(UINT64_C(0x5FE6EB50C7B537A9) - (mort_bits(x) >> 1));
    y *= 1.5 - half * y * y; /* The first guess is within 4%, and each step squares the error. */
    y *= 1.5 - half * y * y;
    y *= 1.5 - half * y * y;
    y *= 1.5 - half * y * y;
    return x * y;
}

/* sin(x) / x, given the square of an x within a right angle of zero. */
MORT_INLINE double mort_sinc(double square) {
    const double c[] = {
        1.0, -0.16666666666666666, 0.008333333333333333, -0.00019841269841269668,
        2.755731922394073e-06, -2.5052108378604874e-08, 1.6059043206484998e-10,
        -7.647127747343606e-13, 2.8102146944511846e-15, -7.982533321458917e-18
    };
    return mort_series(c, square);
}

MORT_INLINE double mort_floor(double x) {
    double shift = x < 0.0 ? -MORT_TWO_TO_52 : MORT_TWO_TO_52, nearest = (x + shift) - shift;
    double below = nearest > x ? nearest - 1.0 : nearest;
    return mort_abs(x) < MORT_TWO_TO_52 ? below : x;
}

/* The chance of dying within some years, at a constant force. */
MORT_INLINE double mort_probability(double force, double years) {
    return 0.0 - mort_expm1(-force * years);
}

/* Standard normals that depend only on their driver, index, column and path, and on no earlier
 * draw. So any thread can make any path. */

#define MORT_GOLDEN UINT64_C(0x9E3779B97F4A7C15)
#define MORT_PI 3.141592653589793

/* SplitMix64's output for a state. Its sequence is that of states MORT_GOLDEN apart. */
MORT_INLINE uint64_t mort_mix(uint64_t z) {
    z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
    return z ^ (z >> 31);
}

/* Each pair of an index's normals has a sequence of its own, which starts from this state. */
MORT_INLINE uint64_t mort_stream(uint64_t key, uint64_t driver, uint64_t index, uint64_t pair) {
    return mort_mix(key + ((driver << 40) + (index << 20) + pair) * MORT_GOLDEN);
}

/* A path takes two numbers of that sequence, from this state. */
MORT_INLINE uint64_t mort_state(uint64_t stream, uint64_t path) {
    return stream + 2 * path * MORT_GOLDEN;
}

/* A number in (0, 1], from the 52 highest bits. */
MORT_INLINE double mort_uniform(uint64_t bits) {
    return 2.0 - mort_from_bits(bits >> 12 | mort_bits(1.0));
}

/* Two independent normals for each state, by Box and Muller's transform. The states are used up.
 * It is cut into passes, since a processor overlaps short iterations better than long ones. */
MORT_INLINE void mort_normal_pairs(int64_t count, uint64_t *states, double *first, double *second) {
    MORT_EACH(i, count) {
        first[i] = mort_uniform(mort_mix(states[i]));
        states[i] = mort_mix(states[i] + MORT_GOLDEN);
    }
    MORT_EACH(i, count) first[i] = mort_abs(2.0 * mort_ordinary_log(first[i], 0.0));
    MORT_EACH(i, count) first[i] = mort_sqrt(first[i]);
    MORT_EACH(i, count) {
        double radius = first[i], angle = MORT_PI * (mort_uniform(states[i]) - 0.5);
        /* The angle covers half of the circle, and the lowest bit says which half. */
        double rest = mort_from_bits(mort_bits(MORT_PI / 2 - mort_abs(angle)) | states[i] << 63);
        first[i] = radius * angle * mort_sinc(angle * angle);
        second[i] = radius * rest * mort_sinc(rest * rest);
    }
}

/* The container: a header and a list of arrays, all in 64-bit words. Records are arrays of
 * integers, which name other arrays by their place in the list. */

enum { /* Statuses. */
    MORT_BAD_ARGUMENT = -1,
    MORT_NO_MEMORY = -2,
    MORT_NOT_A_BASIS_FILE = -3,
    MORT_NEWER_FORMAT = -4,
    MORT_DAMAGED = -5,
    MORT_TOO_LARGE = -6,
    MORT_NO_BASIS = -7,
    MORT_NO_PATH = -8,
    MORT_FAILED_PATH = -9,
    MORT_NO_ROOM = -10,
    MORT_NOT_PROBABILITIES = -11,
    MORT_OTHER_BITS = -12
};
enum { MORT_MAGIC, MORT_FORMAT, MORT_LENGTH, MORT_DIGEST, MORT_PROBE, MORT_ARRAYS, MORT_HEADER };
enum { MORT_INTEGERS = 1, MORT_DOUBLES, MORT_TEXT };

/* The most words in a file (1 GiB), and the most that a table may work in (64 MiB). No size in a
 * record may pass the second, so the product of two sizes cannot overflow. */
#define MORT_LONGEST_FILE ((int64_t)1 << 27)
#define MORT_MOST ((int64_t)1 << 23)

/* The words of an array, read as the type that it has. An absent array has a count of -1. */
typedef struct {
    int64_t type, count;
    const int64_t *integers;
    const double *doubles;
} mort_array;

typedef struct {
    int64_t count;
    mort_array *list;
} mort_arrays;

MORT_INLINE int mort_within(int64_t value, int64_t least, int64_t most) {
    return least <= value && value <= most;
}

/* A word of bytes that need not be aligned. */
MORT_INLINE uint64_t mort_word(const void *bytes, int64_t place) {
    uint64_t word;
    memcpy(&word, (const char *)bytes + 8 * place, 8);
    return word;
}

/* Continues a digest. A change to any one word always changes the result. */
static uint64_t mort_digest(uint64_t digest, const void *words, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        digest = mort_mix(digest + mort_word(words, i) + MORT_GOLDEN);
    return digest;
}

static uint64_t mort_file_digest(const void *bytes, int64_t words) {
    return mort_digest(0, (const char *)bytes + 8 * MORT_PROBE, words - MORT_PROBE);
}

/* All that can be checked before anything is allocated. */
static int mort_check_header(const void *bytes, size_t size) {
    if (size < 8 || memcmp(bytes, "\x89MCB\r\n\x1a\n", 8)) return MORT_NOT_A_BASIS_FILE;
    if (size < 8 * MORT_HEADER || mort_word(bytes, MORT_FORMAT) == 0) return MORT_DAMAGED;
    if (mort_word(bytes, MORT_FORMAT) != 1) return MORT_NEWER_FORMAT;
    if (size / 8 > (size_t)MORT_LONGEST_FILE) return MORT_TOO_LARGE;
    if (size % 8 || mort_word(bytes, MORT_LENGTH) != size) return MORT_DAMAGED;
    uint64_t digest = mort_file_digest(bytes, (int64_t)(size / 8));
    return mort_word(bytes, MORT_DIGEST) == digest ? 0 : MORT_DAMAGED;
}

/* Lists the arrays among `length` aligned words. The caller frees `arrays->list`. */
static int mort_list_arrays(const int64_t *words, int64_t length, mort_arrays *arrays) {
    int64_t place = MORT_HEADER;
    arrays->count = words[MORT_ARRAYS];
    if (!mort_within(arrays->count, 1, length / 2)) return MORT_DAMAGED;
    if (arrays->count > MORT_MOST) return MORT_TOO_LARGE;
    arrays->list = (mort_array *)malloc((size_t)arrays->count * sizeof(mort_array));
    if (!arrays->list) return MORT_NO_MEMORY;
    for (int64_t i = 0; i < arrays->count; i++) {
        mort_array *array = &arrays->list[i];
        if (length - place < 2) return MORT_DAMAGED;
        array->type = words[place++];
        array->count = words[place++];
        if (!mort_within(array->count, 0, length - place)) return MORT_DAMAGED;
        array->integers = words + place;
        array->doubles = (const double *)(words + place);
        place += array->count;
    }
    return place == length ? 0 : MORT_DAMAGED;
}

/* The array of this number, if there is one and it has this type. */
static mort_array mort_get(const mort_arrays *arrays, int64_t number, int type) {
    mort_array absent = {0, -1, NULL, NULL};
    int present = mort_within(number, 0, arrays->count - 1) && arrays->list[number].type == type;
    return present ? arrays->list[number] : absent;
}

/* The text of this number, or NULL unless it ends in a zero byte. */
static const char *mort_text(const mort_arrays *arrays, int64_t number) {
    mort_array array = mort_get(arrays, number, MORT_TEXT);
    const char *text = (const char *)array.integers;
    return array.count > 0 && text[8 * array.count - 1] == 0 ? text : NULL;
}

/* A forecast's distribution: a centre plus Gaussian drivers, and its rates on one path.
 *
 * A driver has independent indices that follow one law. An index starts at zero, and at each step
 * adds some of its normals, each times a weight. A cell's predictor is its centre plus each index
 * times its loading, added in order. Predictors are logs to base 2. */

enum { MORT_PROJECTION_WORDS = 4, MORT_DRIVER_WORDS = 8 };

typedef struct {
    uint64_t key, number;
    int64_t indices, steps, pairs; /* Each index has `pairs` pairs of normals. */
    mort_array loadings;           /* By index and age, and by year too if `by_year`. */
    int by_year;
    mort_array shifts;             /* For each age, the step that its first year reads. */
    mort_array starts, columns, weights; /* A step's terms run from its start to the next one's. */
} mort_driver;

typedef struct {
    int64_t logit, ages, years, drivers;
    mort_array centre;
    const int64_t *driver_records;
    const mort_arrays *arrays;
} mort_projection;

/* A weight, and the row of numbers that it multiplies. */
typedef struct {
    double weight;
    const double *row;
} mort_term;

static mort_projection mort_read_projection(const mort_arrays *arrays, int64_t number) {
    mort_array record = mort_get(arrays, number, MORT_INTEGERS);
    mort_projection projection;
    projection.logit = record.integers[0];
    projection.ages = record.integers[1];
    projection.years = record.integers[2];
    projection.centre = mort_get(arrays, record.integers[3], MORT_DOUBLES);
    projection.drivers = (record.count - MORT_PROJECTION_WORDS) / MORT_DRIVER_WORDS;
    projection.driver_records = record.integers + MORT_PROJECTION_WORDS;
    projection.arrays = arrays;
    return projection;
}

static mort_driver mort_read_driver(const mort_projection *projection, int64_t place) {
    const int64_t *record = projection->driver_records + place * MORT_DRIVER_WORDS;
    mort_driver driver;
    driver.key = (uint64_t)record[0];
    driver.number = (uint64_t)record[1];
    driver.indices = record[2];
    driver.loadings = mort_get(projection->arrays, record[3], MORT_DOUBLES);
    driver.shifts = mort_get(projection->arrays, record[4], MORT_INTEGERS);
    driver.starts = mort_get(projection->arrays, record[5], MORT_INTEGERS);
    driver.columns = mort_get(projection->arrays, record[6], MORT_INTEGERS);
    driver.weights = mort_get(projection->arrays, record[7], MORT_DOUBLES);
    driver.by_year = driver.loadings.count / projection->ages != driver.indices;
    driver.steps = driver.starts.count - 1;
    driver.pairs = 0;
    for (int64_t i = 0; i < driver.columns.count; i++)
        if (driver.columns.integers[i] / 2 >= driver.pairs)
            driver.pairs = driver.columns.integers[i] / 2 + 1;
    return driver;
}

static int mort_all_within(mort_array array, int64_t least, int64_t most) {
    for (int64_t i = 0; i < array.count; i++)
        if (!mort_within(array.integers[i], least, most)) return 0;
    return array.count >= 0;
}

/* Whether every place that the driver leads to is inside its arrays. */
static int mort_driver_is_valid(const mort_projection *projection, const mort_driver *driver) {
    const int64_t *starts = driver->starts.integers;
    if (!mort_within(driver->indices, 1, MORT_MOST) || !mort_within(driver->steps, 1, MORT_MOST))
        return 0;
    for (int64_t step = 0; step < driver->steps; step++)
        if (!mort_within(starts[step], 0, starts[step + 1])) return 0;
    int64_t cells = driver->by_year ? projection->centre.count : projection->ages;
    return driver->loadings.count == driver->indices * cells &&
           driver->shifts.count == projection->ages &&
           mort_all_within(driver->shifts, 0, driver->steps - projection->years) &&
           mort_all_within(driver->columns, 0, MORT_MOST) &&
           driver->columns.count == starts[driver->steps] &&
           driver->weights.count == driver->columns.count;
}

/* The words that mort_simulate works in, or a negative status if the record is not sound. */
static int64_t mort_check_projection(const mort_arrays *arrays, int64_t number) {
    int64_t words = mort_get(arrays, number, MORT_INTEGERS).count, most = 0;
    if (words < 0 || words % MORT_DRIVER_WORDS != MORT_PROJECTION_WORDS) return MORT_DAMAGED;
    mort_projection projection = mort_read_projection(arrays, number);
    if (!mort_within(projection.logit, 0, 1) || !mort_within(projection.ages, 1, MORT_MOST) ||
        !mort_within(projection.years, 1, MORT_MOST) ||
        projection.centre.count != projection.ages * projection.years)
        return MORT_DAMAGED;
    int64_t width = mort_padded(projection.years);
    for (int64_t place = 0; place < projection.drivers; place++) {
        mort_driver driver = mort_read_driver(&projection, place);
        if (!mort_driver_is_valid(&projection, &driver)) return MORT_DAMAGED;
        int64_t room = 3 * mort_padded(driver.indices * driver.pairs) +
                       driver.indices * (mort_padded(driver.steps) + width + 2) + 16;
        if (room > most) most = room;
    }
    return projection.ages * width + most;
}

/* Adds terms to `sum` in order, a few in each pass. */
MORT_INLINE void mort_add_terms(int64_t count, double *sum, int64_t terms, const mort_term *term) {
    for (; terms >= 4; terms -= 4, term += 4) {
        const mort_term a = term[0], b = term[1], c = term[2], d = term[3];
        MORT_EACH(i, count)
            sum[i] = sum[i] + a.weight * a.row[i] + b.weight * b.row[i] + c.weight * c.row[i] +
                     d.weight * d.row[i];
    }
    if (terms & 2) {
        const mort_term a = term[0], b = term[1];
        MORT_EACH(i, count) sum[i] = sum[i] + a.weight * a.row[i] + b.weight * b.row[i];
    }
    if (terms & 1) {
        const mort_term a = term[terms - 1];
        MORT_EACH(i, count) sum[i] = sum[i] + a.weight * a.row[i];
    }
}

/* Central death rates m, from log m or from logit q, which `mort_held` would leave as it is. */
MORT_INLINE void mort_rates(int64_t logit, int64_t count, const double *predictor, double *out) {
    MORT_EACH(i, count) out[i] = mort_exp2(predictor[i]);
    if (!logit) return;
    MORT_EACH(i, count) {
        double sum = 1.0 + out[i];
        out[i] = mort_ordinary_log(sum, out[i] - (sum - 1.0));
    }
}

/* Sets each index's values on one path, in a padded row. `work` has room for the normals. */
MORT_INLINE void mort_draw_indices(const mort_driver *driver, int64_t path, double *values,
                                   double *work) {
    const int64_t pairs = driver->pairs, count = mort_padded(driver->indices * pairs);
    const int64_t *starts = driver->starts.integers, *columns = driver->columns.integers;
    const int64_t steps = mort_padded(driver->steps);
    const uint64_t key = driver->key, number = driver->number;
    uint64_t *states = (uint64_t *)(work + 2 * count);
    for (int64_t index = 0; index < driver->indices; index++)
        MORT_EACH(pair, pairs)
            states[index * pairs + pair] = mort_state(mort_stream(key, number, index, pair), path);
    for (int64_t i = driver->indices * pairs; i < count; i++) states[i] = 0;
    mort_normal_pairs(count, states, work, work + count);
    /* Each sum waits for its last term, so three indices go together. The last may be repeated. */
    for (int64_t a = 0, last = driver->indices - 1; a <= last; a += 3) {
        const int64_t b = a < last ? a + 1 : last, c = b < last ? b + 1 : last;
        double sum_a = 0.0, sum_b = 0.0, sum_c = 0.0;
        for (int64_t step = 0, i = starts[0]; step < steps; step++) {
            for (const int64_t end = step < driver->steps ? starts[step + 1] : 0; i < end; i++) {
                const double *normals = work + (columns[i] & 1) * count + (columns[i] >> 1);
                const double weight = driver->weights.doubles[i];
                sum_a += weight * normals[a * pairs];
                sum_b += weight * normals[b * pairs];
                sum_c += weight * normals[c * pairs];
            }
            values[a * steps + step] = sum_a;
            values[b * steps + step] = sum_b;
            values[c * steps + step] = sum_c;
        }
    }
}

/* Adds one driver's part of a path to the predictor, whose rows are padded. */
MORT_INLINE void mort_add_driver(const mort_projection *projection, const mort_driver *driver,
                                 int64_t path, double *predictor, double *work) {
    const int64_t ages = projection->ages, years = projection->years, width = mort_padded(years);
    const int64_t indices = driver->indices, steps = mort_padded(driver->steps);
    mort_term *terms = (mort_term *)work;
    double *products = work + mort_padded(2 * indices), *values = products + indices * width;
    double *end = values + indices * steps;
    mort_draw_indices(driver, path, values, end + 8);
    MORT_EACH(i, 8) end[i] = 0.0; /* A shifted last row reads these. */
    for (int64_t age = 0; age < ages; age++) {
        for (int64_t index = 0; index < indices; index++) {
            const double *row = values + index * steps + driver->shifts.integers[age];
            if (driver->by_year) {
                const double *loadings = driver->loadings.doubles + (index * ages + age) * years;
                double *product = products + index * width;
                MORT_EACH(i, years) product[i] = loadings[i] * row[i];
                MORT_EACH(i, width - years) product[years + i] = 0.0;
                row = product;
            }
            terms[index].row = row;
            terms[index].weight =
                driver->by_year ? 1.0 : driver->loadings.doubles[index * ages + age];
        }
        mort_add_terms(width, predictor + age * width, indices, terms);
    }
}

/* Sets out[age * years + year] to one path's rates. It may write seven numbers past the end. */
MORT_INLINE void mort_simulate(const mort_projection *projection, int64_t path, double *out,
                               double *work) {
    const int64_t ages = projection->ages, years = projection->years, width = mort_padded(years);
    for (int64_t age = 0; age < ages; age++) {
        MORT_EACH(i, 8) work[(age + 1) * width - 8 + i] = 0.0;
        memcpy(work + age * width, projection->centre.doubles + age * years, (size_t)years * 8);
    }
    for (int64_t place = 0; place < projection->drivers; place++) {
        mort_driver driver = mort_read_driver(projection, place);
        mort_add_driver(projection, &driver, path, work, work + ages * width);
    }
    MORT_EACH(i, ages * width) work[i] = mort_held(work[i]);
    for (int64_t age = 0; age < ages; age++)
        mort_rates(projection->logit, width, work + age * width, out + age * years);
}

/* Continues a model's rates past its last age. Each of `count` columns is closed on its own, and
 * may be a year of one path or a path of one year. */

enum { MORT_KANNISTO, MORT_GOMPERTZ, MORT_CONSTANT_RATE, MORT_TRUNCATE };

#define MORT_LOGIT_CEILING 0.9 /* A rate near or above 1 has no usable logit. */
#define MORT_LEAST_CLOSING_RATE 0.4

typedef struct {
    int64_t method;
    int64_t window; /* The number of last ages that give the slope. */
    int64_t span;   /* The curve reaches MORT_LEAST_CLOSING_RATE within this many ages. */
} mort_closure;

/* Each column's curve, which is followed one age at a time. */
typedef struct {
    int64_t method, count;
    const double *last; /* The last known rate. */
    double *level;      /* Its odds for Kannisto's curve, and the rate itself for Gompertz's. */
    double *factor;     /* exp(-slope) for Kannisto's, and exp(slope) for Gompertz's. */
    double *power;      /* That factor to the power `beyond`. */
    int64_t beyond;
} mort_curve;

/* Fits the line of logit m, or of log m, to known[age * stride + column]. `work` has room for three
 * numbers in each column. */
MORT_INLINE mort_curve mort_fit_curve(const mort_closure *closure, int64_t count,
                                      const double *known, int64_t stride, double *work) {
    const int64_t ages = closure->window;
    const int logit = closure->method == MORT_KANNISTO;
    const double *last = known + (ages - 1) * stride;
    double *level = work, *slope = work + count;
    const mort_curve curve = {closure->method, count, last, level, slope, work + 2 * count, 0};
    if (!logit && closure->method != MORT_GOMPERTZ) return curve;
    const double ceiling = logit ? MORT_LOGIT_CEILING : MORT_INFINITY, by_odds = logit;
    const double least = MORT_LEAST_CLOSING_RATE / (1.0 - by_odds * MORT_LEAST_CLOSING_RATE);
    const double n = (double)ages, per_square = 1.0 / mort_at_least(n * (n * n - 1) / 6, 1.0);
    const double per_age = 1.0 / (double)closure->span, sign = logit ? -1.0 : 1.0;

    /* The least-squares weights are as 1, 3, 5, ... or 2, 4, 6, ... from the middle outwards. So
     * the weighted sum of logs is the log of a product of nested products, which `level` holds. */
    MORT_EACH(i, count) level[i] = slope[i] = 1.0;
    for (int64_t low = 0, high = ages - 1; low < high; low++, high--) {
        const double *young = known + low * stride, *old = known + high * stride;
        MORT_EACH(i, count) {
            double a = mort_at_most(young[i], ceiling), b = mort_at_most(old[i], ceiling);
            double both = by_odds * a * b;
            level[i] *= (b - both) / (a - both);
            slope[i] *= level[i];
        }
        if (high > low + 1) MORT_EACH(i, count) slope[i] *= level[i];
    }
    MORT_EACH(i, count) {
        double rate = mort_at_most(last[i], ceiling);
        double product = mort_at_most(mort_at_least(slope[i], 1.0), 1e300);
        level[i] = rate / (1.0 - by_odds * rate);
        slope[i] = mort_ordinary_log(product, 0.0) * per_square;
    }
    MORT_EACH(i, count) slope[i] = mort_at_least(slope[i], mort_log(least / level[i]) * per_age);
    MORT_EACH(i, count) slope[i] = mort_exp(sign * slope[i]);
    return curve;
}

/* The rates `beyond` ages after the last. It is quickest if the ages are asked for in order. */
MORT_INLINE void mort_extrapolate(mort_curve *curve, int64_t beyond, double *out) {
    const int64_t count = curve->count;
    const double *last = curve->last, *level = curve->level, *factor = curve->factor;
    const double most_growth = 2.6881171418161356e43; /* exp(100) */
    double *power = curve->power;
    if (curve->method == MORT_CONSTANT_RATE || curve->method == MORT_TRUNCATE) {
        const int constant = curve->method == MORT_CONSTANT_RATE;
        MORT_EACH(i, count) out[i] = mort_select(constant, last[i], MORT_INFINITY);
        return;
    }
    if (curve->beyond == 0 || curve->beyond > beyond) {
        MORT_EACH(i, count) power[i] = factor[i];
        curve->beyond = 1;
    }
    for (; curve->beyond + 4 <= beyond; curve->beyond += 4)
        MORT_EACH(i, count) power[i] = power[i] * factor[i] * factor[i] * factor[i] * factor[i];
    for (; curve->beyond < beyond; curve->beyond++) MORT_EACH(i, count) power[i] *= factor[i];
    if (curve->method == MORT_KANNISTO) {
        MORT_EACH(i, count) out[i] = mort_at_least(level[i] / (level[i] + power[i]), last[i]);
    } else {
        MORT_EACH(i, count) out[i] = last[i] * mort_at_most(power[i], most_growth);
    }
}

/* A formula makes a basis's table on a path. It is a list of steps, each of which gives a row of
 * numbers from arrays or from earlier steps. */

enum {
    MORT_CONSTANT, MORT_STORED, MORT_SIMULATE,                   /* These read an array, */
    MORT_CLOSE, MORT_TAKE,                                       /* these a step and an array, */
    MORT_EXP, MORT_EXPM1, MORT_LOG, MORT_LOG1P, MORT_FLOOR,      /* these one step, */
    MORT_JOIN, MORT_ADD, MORT_SUBTRACT, MORT_MULTIPLY, MORT_DIVIDE, MORT_MINIMUM, MORT_MAXIMUM,
    MORT_LESS, MORT_LESS_EQUAL, MORT_EQUAL,                      /* these two, */
    MORT_WHERE                                                   /* and this three. */
};

/* The words of a step. `count` is the length of its result, and a, b and c are what it reads. */
enum { MORT_OPERATION, MORT_COUNT, MORT_A, MORT_B, MORT_C, MORT_STEP_WORDS };

typedef struct {
    const mort_arrays *arrays;
    const int64_t *steps;
    int64_t length;
    int64_t results_room, work_room; /* The words for all the results, and for one step's work. */
} mort_formula;

/* The length of the result that the step at `place` reads as `operand`; -1 unless earlier. */
static int64_t mort_operand_count(const int64_t *steps, int64_t place, int operand) {
    int64_t other = steps[place * MORT_STEP_WORDS + operand];
    return mort_within(other, 0, place - 1) ? steps[other * MORT_STEP_WORDS + MORT_COUNT] : -1;
}

/* `runs` is a stride of 0 or 1, and then a start and a length for each run of numbers to take. */
static int mort_runs_are_valid(mort_array runs, int64_t available, int64_t count) {
    if (runs.count % 2 != 1 || !mort_within(runs.integers[0], 0, 1)) return 0;
    for (int64_t i = 1; i < runs.count; i += 2) {
        int64_t start = runs.integers[i], length = runs.integers[i + 1];
        if (!mort_within(length, 1, count) ||
            !mort_within(start, 0, available - 1 - runs.integers[0] * (length - 1)))
            return 0;
        count -= length;
    }
    return count == 0;
}

/* `replicates` lists projections. Path p is drawn from number p modulo their count. */
static int64_t mort_check_replicates(const mort_arrays *arrays, mort_array replicates,
                                     int64_t count) {
    int64_t most = MORT_DAMAGED;
    for (int64_t i = 0; i < replicates.count; i++) {
        int64_t room = mort_check_projection(arrays, replicates.integers[i]);
        if (room < 0 || mort_read_projection(arrays, replicates.integers[i]).centre.count != count)
            return MORT_DAMAGED;
        if (room > most) most = room;
    }
    return most;
}

/* The words that the step at `place` works in, or a negative status if it is not sound. */
static int64_t mort_check_step(const mort_formula *formula, int64_t place, int64_t paths) {
    const int64_t *step = formula->steps + place * MORT_STEP_WORDS;
    const int64_t operation = step[MORT_OPERATION], count = step[MORT_COUNT];
    const int64_t a = mort_operand_count(formula->steps, place, MORT_A);
    const int64_t b = mort_operand_count(formula->steps, place, MORT_B);
    const int64_t doubles = mort_get(formula->arrays, step[MORT_C], MORT_DOUBLES).count;
    const mort_array integers = mort_get(formula->arrays, step[MORT_C], MORT_INTEGERS);
    int valid;
    if (!mort_within(count, 1, MORT_MOST)) return count > 0 ? MORT_TOO_LARGE : MORT_DAMAGED;
    switch (operation) {
    case MORT_CONSTANT: valid = doubles == count; break;
    case MORT_STORED:
        valid = doubles > 0 && doubles % count == 0 && doubles / count == paths;
        break;
    case MORT_SIMULATE: return mort_check_replicates(formula->arrays, integers, count);
    case MORT_CLOSE:
        valid = a > 0 && integers.count == 3 &&
                mort_within(integers.integers[0], 0, MORT_TRUNCATE) &&
                mort_within(integers.integers[1], 1, a) && integers.integers[2] > 0 &&
                a % integers.integers[1] == 0 && count % (a / integers.integers[1]) == 0;
        return valid ? 3 * a : (int64_t)MORT_DAMAGED;
    case MORT_TAKE: valid = mort_runs_are_valid(integers, a, count); break;
    case MORT_JOIN: valid = a > 0 && b > 0 && a + b == count; break;
    default:
        valid =
            mort_within(operation, MORT_EXP, MORT_WHERE) && a == count &&
            (operation < MORT_JOIN || b == count) &&
            (operation < MORT_WHERE || mort_operand_count(formula->steps, place, MORT_C) == count);
    }
    return valid ? 0 : MORT_DAMAGED;
}

/* The room for a step's result. Constants and stored paths are read where they lie in the file. */
MORT_INLINE int64_t mort_result_room(const int64_t *step) {
    return step[MORT_OPERATION] <= MORT_STORED ? 0 : mort_padded(step[MORT_COUNT]) + 8;
}

/* Checks every step, and works out the room that they need. A basis with no paths has no steps. */
static int mort_read_formula(const mort_arrays *arrays, int64_t number, int64_t paths,
                             int64_t cells, mort_formula *formula) {
    mort_array steps = mort_get(arrays, number, MORT_INTEGERS);
    if (steps.count % MORT_STEP_WORDS || (steps.count > 0) != (paths > 0)) return MORT_DAMAGED;
    formula->arrays = arrays;
    formula->steps = steps.integers;
    formula->length = steps.count / MORT_STEP_WORDS;
    formula->results_room = formula->work_room = 0;
    for (int64_t place = 0; place < formula->length; place++) {
        int64_t room = mort_check_step(formula, place, paths);
        if (room < 0) return (int)room;
        if (room > formula->work_room) formula->work_room = room;
        formula->results_room += mort_result_room(steps.integers + place * MORT_STEP_WORDS);
        if (formula->results_room + formula->work_room + place > MORT_MOST) return MORT_TOO_LARGE;
    }
    return !paths || steps.integers[steps.count - MORT_STEP_WORDS + MORT_COUNT] == cells
               ? 0 : MORT_DAMAGED;
}

MORT_INLINE void mort_take(mort_array runs, const double *from, double *out) {
    for (int64_t run = 1; run < runs.count; run += 2) {
        const double *start = from + runs.integers[run], first = *start;
        const int64_t length = runs.integers[run + 1];
        if (runs.integers[0] && length > 1) memcpy(out, start, (size_t)length * 8);
        else MORT_EACH(i, length) out[i] = first;
        out += length;
    }
}

/* From `known`, the last ages by year, to `count` rates of the next ages in the same years. */
MORT_INLINE void mort_close(const int64_t *settings, const double *known, int64_t known_count,
                            int64_t count, double *out, double *work) {
    const mort_closure closure = {settings[0], settings[1], settings[2]};
    const int64_t years = known_count / closure.window;
    mort_curve curve = mort_fit_curve(&closure, years, known, years, work);
    for (int64_t row = 0; row < count / years; row++)
        mort_extrapolate(&curve, row + 1, out + row * years);
}

/* The operations that act on each cell alone. As in NumPy, a minimum or maximum with NaN is NaN. */
MORT_INLINE void mort_calculate(int64_t operation, int64_t count, const double *a, const double *b,
                                const double *c, double *out) {
#define MORT_CASE(name, value) case name: MORT_EACH(i, count) out[i] = value; break
    switch (operation) {
        MORT_CASE(MORT_EXP, a[i] < -700.0 ? 0.0 : a[i] > 700.0 ? MORT_INFINITY : mort_exp(a[i]));
        MORT_CASE(MORT_EXPM1, a[i] > 700.0 ? MORT_INFINITY : mort_expm1(a[i]));
        MORT_CASE(MORT_LOG, mort_log(a[i]));
        MORT_CASE(MORT_LOG1P, mort_log1p(a[i]));
        MORT_CASE(MORT_FLOOR, mort_floor(a[i]));
        MORT_CASE(MORT_ADD, a[i] + b[i]);
        MORT_CASE(MORT_SUBTRACT, a[i] - b[i]);
        MORT_CASE(MORT_MULTIPLY, a[i] * b[i]);
        MORT_CASE(MORT_DIVIDE, a[i] / b[i]);
        MORT_CASE(MORT_MINIMUM, b[i] != b[i] ? b[i] : mort_at_most(a[i], b[i]));
        MORT_CASE(MORT_MAXIMUM, b[i] != b[i] ? b[i] : mort_at_least(a[i], b[i]));
        MORT_CASE(MORT_LESS, a[i] < b[i] ? 1.0 : 0.0);
        MORT_CASE(MORT_LESS_EQUAL, a[i] <= b[i] ? 1.0 : 0.0);
        MORT_CASE(MORT_EQUAL, a[i] == b[i] ? 1.0 : 0.0);
        MORT_CASE(MORT_WHERE, mort_select(a[i] != 0.0, b[i], c[i]));
    }
#undef MORT_CASE
}

/* Takes the steps for one path, and points `results` at what each gives. */
MORT_INLINE void mort_evaluate_body(const mort_formula *formula, int64_t path,
                                    const double **results, double *room) {
    double *work = room + formula->results_room;
    for (int64_t place = 0; place < formula->length; place++) {
        const int64_t *step = formula->steps + place * MORT_STEP_WORDS;
        const int64_t operation = step[MORT_OPERATION], count = step[MORT_COUNT];
        const int64_t a_count = mort_operand_count(formula->steps, place, MORT_A);
        const mort_array *array =
            operation < MORT_EXP ? &formula->arrays->list[step[MORT_C]] : NULL;
        const double *a = operation >= MORT_CLOSE ? results[step[MORT_A]] : NULL;
        const double *b = operation >= MORT_JOIN ? results[step[MORT_B]] : NULL;
        const double *c = operation == MORT_WHERE ? results[step[MORT_C]] : NULL;
        double *out = room;
        results[place] = out;
        room += mort_result_room(step);
        if (operation == MORT_CONSTANT) {
            results[place] = array->doubles;
        } else if (operation == MORT_STORED) {
            results[place] = array->doubles + path * count;
        } else if (operation == MORT_SIMULATE) {
            int64_t number = array->integers[path % array->count];
            mort_projection projection = mort_read_projection(formula->arrays, number);
            mort_simulate(&projection, path, out, work);
        } else if (operation == MORT_CLOSE) {
            mort_close(array->integers, a, a_count, count, out, work);
        } else if (operation == MORT_TAKE) {
            mort_take(*array, a, out);
        } else if (operation == MORT_JOIN) {
            memcpy(out, a, (size_t)a_count * 8);
            memcpy(out + a_count, b, (size_t)(count - a_count) * 8);
        } else {
            mort_calculate(operation, count, a, b, c, out);
        }
    }
}
MORT_COPIES(mort_evaluate, (formula, path, results, room), const mort_formula *formula,
            int64_t path, const double **results, double *room)

/* The public functions: they open a file, and make its bases' tables. */

/* The words of a basis's record. */
enum {
    MORT_NAME, MORT_FIRST_AGE, MORT_AGES, MORT_FIRST_YEAR, MORT_YEARS, MORT_PATHS,
    MORT_CENTRAL_Q, MORT_FAILED, MORT_FORMULA_KIND, MORT_FORMULA, MORT_BASIS_WORDS
};

typedef struct {
    const char *name;
    mortcore_shape shape;
    mort_array central, failed_paths;
    int64_t formula_kind; /* MORTCORE_Q or MORTCORE_M. */
    mort_formula formula;
} mort_basis;

struct mortcore_file {
    int64_t *words;
    mort_arrays arrays;
    const char *manifest;
    int count, instructions;
    mort_basis *bases;
};

static int mort_read_basis(const mort_arrays *arrays, const int64_t *record, mort_basis *basis) {
    if (!mort_within(record[MORT_FIRST_AGE], 0, MORT_MOST) ||
        !mort_within(record[MORT_AGES], 1, MORT_MOST) ||
        !mort_within(record[MORT_FIRST_YEAR], -MORT_MOST, INT32_MAX - MORT_MOST) ||
        !mort_within(record[MORT_YEARS], 1, MORT_MOST) || record[MORT_PATHS] < 0)
        return MORT_DAMAGED;
    const int64_t cells = record[MORT_AGES] * record[MORT_YEARS];
    basis->name = mort_text(arrays, record[MORT_NAME]);
    basis->shape.first_age = (int32_t)record[MORT_FIRST_AGE];
    basis->shape.ages = (int32_t)record[MORT_AGES];
    basis->shape.first_year = (int32_t)record[MORT_FIRST_YEAR];
    basis->shape.years = (int32_t)record[MORT_YEARS];
    basis->shape.paths = record[MORT_PATHS];
    basis->central = mort_get(arrays, record[MORT_CENTRAL_Q], MORT_DOUBLES);
    basis->failed_paths = mort_get(arrays, record[MORT_FAILED], MORT_INTEGERS);
    basis->formula_kind = record[MORT_FORMULA_KIND];
    if (!basis->name || basis->central.count != cells ||
        !mort_all_within(basis->failed_paths, 0, basis->shape.paths - 1) ||
        !mort_within(basis->formula_kind, MORTCORE_Q, MORTCORE_M))
        return MORT_DAMAGED;
    if (cells > MORT_MOST) return MORT_TOO_LARGE;
    return mort_read_formula(arrays, record[MORT_FORMULA], basis->shape.paths, cells,
                             &basis->formula);
}

/* The last array holds the number of the manifest, and then each basis's record. */
static int mort_read_file(mortcore_file *file, const void *bytes, size_t size) {
    file->words = (int64_t *)malloc(size);
    if (!file->words) return MORT_NO_MEMORY;
    memcpy(file->words, bytes, size);
    int status = mort_list_arrays(file->words, (int64_t)(size / 8), &file->arrays);
    if (status) return status;
    mort_array contents = mort_get(&file->arrays, file->arrays.count - 1, MORT_INTEGERS);
    if (contents.count <= MORT_BASIS_WORDS || contents.count % MORT_BASIS_WORDS != 1)
        return MORT_DAMAGED;
    if (contents.count > MORT_MOST) return MORT_TOO_LARGE;
    file->manifest = mort_text(&file->arrays, contents.integers[0]);
    if (!file->manifest) return MORT_DAMAGED;
    file->instructions = mort_best_instructions();
    file->count = (int)(contents.count / MORT_BASIS_WORDS);
    file->bases = (mort_basis *)malloc((size_t)file->count * sizeof(mort_basis));
    if (!file->bases) return MORT_NO_MEMORY;
    for (int i = 0; i < file->count && !status; i++) {
        const int64_t *record = contents.integers + 1 + i * MORT_BASIS_WORDS;
        status = mort_read_basis(&file->arrays, record, &file->bases[i]);
    }
    return status;
}

int mortcore_abi_version(void) { return 1; }

int mortcore_open(const void *bytes, size_t size, mortcore_file **file) {
    if (!file) return MORT_BAD_ARGUMENT;
    *file = NULL;
    if (!bytes && size) return MORT_BAD_ARGUMENT;
    int status = mort_check_header(bytes, size);
    if (status) return status;
    mortcore_file *opened = (mortcore_file *)calloc(1, sizeof(mortcore_file));
    status = opened ? mort_read_file(opened, bytes, size) : (int)MORT_NO_MEMORY;
    if (status) mortcore_close(opened);
    else *file = opened;
    return status;
}

void mortcore_close(mortcore_file *file) {
    if (!file) return;
    free(file->bases);
    free(file->arrays.list);
    free(file->words);
    free(file);
}

int mortcore_find(const mortcore_file *file, const char *name) {
    if (!file || !name) return MORT_BAD_ARGUMENT;
    for (int basis = 0; basis < file->count; basis++)
        if (!strcmp(file->bases[basis].name, name)) return basis;
    return MORT_NO_BASIS;
}

int mortcore_get_shape(const mortcore_file *file, int basis, mortcore_shape *shape) {
    if (!file || !shape) return MORT_BAD_ARGUMENT;
    if (!mort_within(basis, 0, file->count - 1)) return MORT_NO_BASIS;
    *shape = file->bases[basis].shape;
    return 0;
}

/* Turns q or m into a kind of table, and counts the values that no q or m could be. */
MORT_INLINE void mort_convert_body(int64_t count, const double *values, int64_t given,
                                   int64_t wanted, double *out, int64_t *impossible) {
    const double most = given == MORTCORE_Q ? 1.0 : MORT_INFINITY;
    const double years = wanted == MORTCORE_Q ? 1.0 : 1.0 / 12;
    int64_t found = 0;
    MORT_EACH(i, count) found += !((values[i] >= 0.0) & (values[i] <= most));
    *impossible = found;
    if (given == wanted) {
        memcpy(out, values, (size_t)count * 8);
        return;
    }
    if (given == MORTCORE_Q) {
        MORT_EACH(i, count) out[i] = 0.0 - mort_log1p(-values[i]);
        values = out;
    }
    if (wanted != MORTCORE_M) MORT_EACH(i, count) out[i] = mort_probability(values[i], years);
}
MORT_COPIES(mort_convert, (count, values, given, wanted, out, impossible), int64_t count,
            const double *values, int64_t given, int64_t wanted, double *out, int64_t *impossible)

/* The first address in some memory that starts a cache line, so that no vector straddles two. */
static double *mort_aligned(void *memory) {
    return (double *)(void *)((char *)memory + (64 - (uintptr_t)memory % 64) % 64);
}

int mortcore_table(const mortcore_file *file, int basis, int64_t path, int kind, double *out,
                   size_t count) {
    if (!file || !out || !mort_within(kind, MORTCORE_Q, MORTCORE_MONTHLY_Q))
        return MORT_BAD_ARGUMENT;
    if (!mort_within(basis, 0, file->count - 1)) return MORT_NO_BASIS;
    const mort_basis *chosen = &file->bases[basis];
    const mort_formula *formula = &chosen->formula;
    const int64_t cells = chosen->central.count, last_row = cells - chosen->shape.years;
    if (!mort_within(path, MORTCORE_CENTRAL, chosen->shape.paths - 1)) return MORT_NO_PATH;
    for (int64_t i = 0; i < chosen->failed_paths.count; i++)
        if (chosen->failed_paths.integers[i] == path) return MORT_FAILED_PATH;
    if (count < (size_t)cells) return MORT_NO_ROOM;

    const double *values = chosen->central.doubles, **results = NULL;
    int64_t given = MORTCORE_Q, impossible;
    if (path != MORTCORE_CENTRAL) {
        int64_t words = formula->length + 8 + formula->results_room + formula->work_room;
        results = (const double **)malloc((size_t)words * 8);
        if (!results) return MORT_NO_MEMORY;
        mort_evaluate(file->instructions, formula, path, results,
                      mort_aligned(results + formula->length));
        values = results[formula->length - 1];
        given = chosen->formula_kind;
    }
    mort_convert(file->instructions, last_row, values, given, kind, out, &impossible);
    for (int64_t i = last_row; i < cells; i++) out[i] = kind == MORTCORE_M ? MORT_INFINITY : 1.0;
    free((void *)results);
    return impossible ? MORT_NOT_PROBABILITIES : 0;
}

const char *mortcore_manifest(const mortcore_file *file) { return file ? file->manifest : NULL; }

/* A digest of each basis's three kinds of table: central, and on its first and last paths. */
static int mort_probe(const mortcore_file *file, uint64_t *digest) {
    int status = 0;
    *digest = 0;
    for (int basis = 0; basis < file->count; basis++) {
        const int64_t cells = file->bases[basis].central.count;
        const int64_t paths[] = {MORTCORE_CENTRAL, 0, file->bases[basis].shape.paths - 1};
        double *table = (double *)malloc((size_t)cells * 8);
        if (!table) return MORT_NO_MEMORY;
        for (int i = 0; i < 9 && status != MORT_NO_MEMORY; i++) {
            status = mortcore_table(file, basis, paths[i / 3], i % 3, table, (size_t)cells);
            if (!status) *digest = mort_digest(*digest, table, cells);
        }
        free(table);
        if (status == MORT_NO_MEMORY) return status;
    }
    return 0;
}

int mortcore_self_test(const mortcore_file *file) {
    uint64_t digest;
    int status = file ? mort_probe(file, &digest) : (int)MORT_BAD_ARGUMENT;
    if (status) return status;
    return digest == (uint64_t)file->words[MORT_PROBE] ? 0 : MORT_OTHER_BITS;
}

const char *mortcore_error(int status) {
    switch (status) {
    case MORT_BAD_ARGUMENT: return "A pointer is null, or the kind of table is unknown.";
    case MORT_NO_MEMORY: return "There is not enough memory.";
    case MORT_NOT_A_BASIS_FILE: return "This is not a basis file. Write one with write_bases.";
    case MORT_NEWER_FORMAT: return "The basis file has a newer format. Upgrade mortcore.";
    case MORT_DAMAGED: return "The basis file is damaged or cut short. Copy it again, as binary.";
    case MORT_TOO_LARGE: return "The basis file is too large. Write fewer years, paths or bases.";
    case MORT_NO_BASIS: return "The file has no such basis. Its manifest lists their names.";
    case MORT_NO_PATH: return "The basis has no such path. Its shape says how many it has.";
    case MORT_FAILED_PATH: return "The refit of this path failed. Leave the path out.";
    case MORT_NO_ROOM: return "The array is too short. It needs room for ages * years numbers.";
    case MORT_NOT_PROBABILITIES: return "The table has a q that is not between 0 and 1.";
    case MORT_OTHER_BITS:
        return "This build does not give the writer's bits. Compile mortcore.c with no flag that "
               "changes arithmetic, and leave the rounding mode alone.";
    default: return status >= 0 ? "No error." : "An unknown status.";
    }
}
