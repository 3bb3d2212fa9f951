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
