/* Eight small problems solved side by side, one in each vector lane. */
#ifndef MORTCORE_LANES_H
#define MORTCORE_LANES_H

#include "common/simd.h"

typedef double McLanes[MC_LANES];

#define MC_EACH_LANE MC_SIMD for (int l = 0; l < MC_LANES; l++)
#define MC_UNROLL MC_PRAGMA(GCC unroll 8)

/* Room for `count` zeroed lanes on a cache-line boundary. Free `*block`; NULL is failure. */
static inline McLanes *mc_new_lanes(ptrdiff_t count, void **block) {
    *block = calloc((size_t)count + 1, sizeof(McLanes));
    return (McLanes *)(((uintptr_t)*block + sizeof(McLanes) - 1) & ~(sizeof(McLanes) - 1));
}

#endif
