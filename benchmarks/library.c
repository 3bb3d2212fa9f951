/* Times the C library for test_library.py and test_valuation.py. It prints the least seconds of
 * several rounds.
 *
 *   library FILE PATHS THREADS    for each closed table of q of the file's first basis
 *   library COUNT                 for each of COUNT bare exponentials, with no draws or model */
#include "mortcore.c"

#include <pthread.h>
#include <stdio.h>
#include <time.h>

static mortcore_file *file;
static long paths, threads;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static void *make_tables(void *first) {
    size_t count = (size_t)file->bases[0].central.count;
    double *q = malloc(count * sizeof(double));
    for (long path = (long)first; path < paths; path += threads)
        if (mortcore_table(file, 0, path, MORTCORE_Q, q, count)) abort();
    free(q);
    return NULL;
}

static double time_tables(void) {
    pthread_t workers[64];
    double start = now();
    for (long i = 0; i < threads; i++) pthread_create(&workers[i], NULL, make_tables, (void *)i);
    for (long i = 0; i < threads; i++) pthread_join(workers[i], NULL);
    return (now() - start) / paths;
}

MORT_INLINE void exponentials_body(long count, const double *powers, double *out) {
    for (long done = 0; done < count; done += 128) mort_rates(0, 128, powers, out + done);
}
MORT_COPIES(exponentials, (count, powers, out), long count, const double *powers, double *out)

static double time_exponentials(long count) {
    void *memory = malloc((count + 264) * sizeof(double));
    double *powers = mort_aligned(memory), *out = powers + 128;
    int instructions = mort_best_instructions(), repeats = 1 + 20000000 / count;
    for (int i = 0; i < 128; i++) powers[i] = -i / 16.0;
    double start = now();
    for (int i = 0; i < repeats; i++) exponentials(instructions, count, powers, out);
    double seconds = (now() - start) / repeats / count;
    if (mort_abs(out[16] - 0.5) > 1e-12) abort();
    free(memory);
    return seconds;
}

int main(int argc, char **argv) {
    static char bytes[1 << 22];
    if (argc == 4) {
        FILE *stream = fopen(argv[1], "rb");
        if (!stream || mortcore_open(bytes, fread(bytes, 1, sizeof bytes, stream), &file)) return 1;
        paths = atol(argv[2]), threads = atol(argv[3]);
    }
    double least = 1e9;
    for (int round = 0; round < 7; round++)
        least = mort_at_most(least, argc == 4 ? time_tables() : time_exponentials(atol(argv[1])));
    return printf("%g\n", least) < 0;
}
