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
