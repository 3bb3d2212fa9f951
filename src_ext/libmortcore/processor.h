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
