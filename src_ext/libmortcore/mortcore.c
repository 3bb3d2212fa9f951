/* mortcore: tables of mortality, on any simulated path, from a basis file. MIT licence.
 * mortcore.h describes the functions, and the manual's "Basis files" specifies the format. */

#include <float.h>
#include <stdlib.h>
#include <string.h>

#include "mortcore.h"

#include "processor.h"
#include "compiler.h"
#include "elementary.h"
#include "normals.h"
#include "arrays.h"
#include "projection.h"
#include "closure.h"
#include "formula.h"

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
