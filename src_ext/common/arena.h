/* One zeroed allocation carved into aligned arrays. Lay the arrays out twice: once to measure,
 * and again after mc_arena_open.
 *
 * Cython cannot bounds-check pointers, so a checked build puts a guard of NaN after each array:
 * reading it spoils the result, writing it is reported, and AddressSanitizer traps both. */
#ifndef MORTCORE_ARENA_H
#define MORTCORE_ARENA_H

#include <stdio.h>

#include "simd.h"

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)0)
#endif

#define MC_GUARD (MORTCORE_CHECKED ? MC_LANES : 0)

typedef struct {
    void *block;
    double *start, *guards[32];
    size_t used;
    int count;
} mc_arena;

static inline ptrdiff_t mc_padded(ptrdiff_t count) {
    return (count + MC_LANES - 1) / MC_LANES * MC_LANES;
}

static inline double *mc_take(mc_arena *arena, ptrdiff_t count) {
    double *array = arena->start ? arena->start + arena->used : NULL;
    arena->used += mc_padded(count) + MC_GUARD;
    if (array && MC_GUARD) {
        double *guard = arena->guards[arena->count++] = array + mc_padded(count);
        for (int i = 0; i < MC_GUARD; i++) guard[i] = NAN;
        ASAN_POISON_MEMORY_REGION(guard, MC_GUARD * sizeof(double));
    }
    return array;
}

static inline int mc_arena_open(mc_arena *arena) {
    arena->block = calloc(arena->used + MC_LANES, sizeof(double));
    arena->start = arena->block ? (double *)(((uintptr_t)arena->block + 63) / 64 * 64) : NULL;
    arena->used = 0;
    return arena->block != NULL;
}

static inline void mc_arena_close(mc_arena *arena) {
    while (arena->count) {
        double *guard = arena->guards[--arena->count];
        ASAN_UNPOISON_MEMORY_REGION(guard, MC_GUARD * sizeof(double));
        for (int i = 0; i < MC_GUARD; i++)
            if (mc_bits(guard[i]) != mc_bits(NAN)) {
                fprintf(stderr, "mortcore: wrote past the end of work array %d\n", arena->count);
                abort();
            }
    }
    free(arena->block);
}

#endif
