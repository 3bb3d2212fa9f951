/* A libFuzzer target, which the tests run briefly. For a longer run on some basis files in CORPUS:
 *
 *   clang -O1 -fsanitize=fuzzer,address,undefined -I src_ext/libmortcore tests/library/fuzz.c
 *   ./a.out -max_total_time=600 -malloc_limit_mb=80 CORPUS
 */
#include "mortcore.c"

#define REQUIRE(condition) if (!(condition)) abort()

static void exercise(const void *bytes, size_t size) {
    mortcore_file *file;
    int status = mortcore_open(bytes, size, &file);
    REQUIRE((status == 0) == (file != NULL) && status <= 0);
    if (status) return;
    REQUIRE(strlen(mortcore_manifest(file)) < size);
    mortcore_find(file, "men");
    mortcore_shape shape;
    for (int basis = 0; mortcore_get_shape(file, basis, &shape) == 0; basis++) {
        size_t count = (size_t)shape.ages * (size_t)shape.years;
        double *table = malloc(count * sizeof(double));
        if (mortcore_table(file, basis, shape.paths - 1, basis % 3, table, count) == 0)
            for (size_t i = 0; i < count; i++) REQUIRE(table[i] >= 0);
        free(table);
    }
    mortcore_close(file);
}

/* The digest would stop nearly every input, so each is also tried with its header made right. */
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
    exercise(bytes, size);
    if (size < 8 * MORT_HEADER) return 0;
    size -= size % 8;
    uint64_t *words = malloc(size);
    memcpy(words, bytes, size);
    words[MORT_LENGTH] = size;
    words[MORT_DIGEST] = mort_file_digest(words, (int64_t)(size / 8));
    exercise(words, size);
    free(words);
    return 0;
}

size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size, size_t most);

/* Most changes put a number near some limit into one of a record's words, which are small. */
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t most, unsigned seed) {
    uint64_t random = mort_mix(seed + MORT_GOLDEN);
    if (size < 8 || random % 4 == 0) return LLVMFuzzerMutate(bytes, size, most);
    int64_t place, word;
    int tries = 0;
    do {
        random = mort_mix(random + MORT_GOLDEN);
        place = (int64_t)(random % (size / 8));
        word = (int64_t)mort_word(bytes, place);
    } while (!mort_within(word, -1, MORT_MOST) && ++tries < 20);
    const uint64_t old = (uint64_t)word, choices[] = {
        0, 1, UINT64_MAX, old + 1, old - 1, 2 * old, old / 2, (random >> 40) % 64, MORT_MOST,
        INT32_MAX, INT64_MAX, (uint64_t)INT64_MIN};
    memcpy(bytes + 8 * place, &choices[(random >> 32) % 12], 8);
    return size;
}
