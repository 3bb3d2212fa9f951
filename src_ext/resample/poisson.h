/* Poisson draws for means from 10, by Hörmann's transformed rejection (PTRS), many at once. */
#ifndef MORTCORE_POISSON_H
#define MORTCORE_POISSON_H

#include "common/simd.h"

#define MC_GOLDEN 0x9E3779B97F4A7C15ULL

/* SplitMix64's output for a state, which advances by MC_GOLDEN. */
MC_INLINE uint64_t mc_scramble(uint64_t z) {
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL;
    return z ^ (z >> 31);
}

/* One attempt for each mean, which uses up `count` states. A rejected attempt gives -1.
 * Every attempt takes the full test: in vectors that costs less than branching on a squeeze. */
MC_INLINE void mc_poisson_attempts_body(ptrdiff_t count, uint64_t state, const double *means,
                                        double *out) {
    /* In a loop of its own, since NEON has no 64-bit multiply and would give up on the rest. */
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++)
        out[i] = mc_from_bits(mc_scramble(state + (uint64_t)(i + 1) * MC_GOLDEN));
    MC_SIMD for (ptrdiff_t i = 0; i < count; i++) {
        uint64_t bits = mc_bits(out[i]), one = mc_bits(1.0);
        double u = mc_from_bits(one | bits >> 28 << 16) - (1.5 - 0x1p-37); /* 36 bits */
        double v = mc_from_bits(one | bits << 36 >> 12) - (1.0 - 0x1p-29); /* the other 28 */
        double mean = means[i], edge = 0.5 - fabs(u);
        double b = 0.931 + 2.53 * sqrt(mean), a = 0.02483 * b - 0.059;
        double proposal = (2 * a / edge + b) * u + mean + 0.43;
        double k = ((proposal > 0 ? proposal : 0) + (0x1p52 - 0.5)) - 0x1p52;
        k = k > 0 ? k : 0;
        /* The log of the hat's height over the mass at k, by Stirling's series at k + 8. */
        double z = k + 8, z2 = z * z, z4 = z2 * z2, r = 1 / z, r2 = r * r;
        double rising = (k + 1) * (k + 2) * (k + 3) * (k + 4) * (k + 5) * (k + 6) * (k + 7) * z;
        double height = v * (1.1239 * b - 2.68846) * edge * edge * z4 * z4 /
                        ((b - 3.4) * (a + b * edge * edge) * rising);
        double excess = 0.5 * mc_log(6.283185307179586 * z * height * height) +
                        (k * mc_log(z / mean) + (mean - z)) +
                        r * (1.0 / 12 - r2 * (1.0 / 360 - r2 * (1.0 / 1260)));
        out[i] = ((proposal >= 0) & (excess <= 0)) ? k : -1;
    }
}
MC_DISPATCH_VOID(mc_poisson_attempts,
                 (ptrdiff_t count, uint64_t state, const double *means, double *out),
                 (count, state, means, out))

#endif
