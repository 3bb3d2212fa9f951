/* mortcore: tables of mortality, on any simulated path, from a basis file. MIT licence.
 *
 * Compile mortcore.c, as C99 or as C++, beside your own code. It needs no other library.
 * Functions return 0 (mortcore_find: a number from 0), or a negative status that mortcore_error
 * puts into words. */
#ifndef MORTCORE_H
#define MORTCORE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* It never changes once open, so any thread may read it. */
typedef struct mortcore_file mortcore_file;

/* A basis with no paths has only its central table. One that is the same in every year, and was
 * written without years, has one column and a first year of 0. */
typedef struct { int32_t first_age, ages, first_year, years; int64_t paths; } mortcore_shape;

/* A kind of table: the chance of dying within a year, the constant force that gives that chance,
 * or the chance of dying within a month at that force. In the last row, m is infinite. */
enum { MORTCORE_Q, MORTCORE_M, MORTCORE_MONTHLY_Q };

/* The path of the best estimate. */
enum { MORTCORE_CENTRAL = -1 };

/* 1 for this header. */
int mortcore_abi_version(void);

/* Checks the bytes of a basis file, and copies them, so the caller may free them at once.
 * If it fails, it sets *file to NULL. */
int mortcore_open(const void *bytes, size_t size, mortcore_file **file);

/* Frees a file that no thread is using. NULL is allowed. */
void mortcore_close(mortcore_file *file);

/* The number of the basis that has this name, in UTF-8. */
int mortcore_find(const mortcore_file *file, const char *name);

int mortcore_get_shape(const mortcore_file *file, int basis, mortcore_shape *shape);

/* Sets out[age * years + year], with both counted from the first, for a path from 0 to paths - 1
 * or MORTCORE_CENTRAL. `count` is the room in `out`, which must be at least ages * years. */
int mortcore_table(const mortcore_file *file, int basis, int64_t path, int kind,
                   double *out, size_t count);

/* JSON that says how each basis was made. It lasts until the file is closed. */
const char *mortcore_manifest(const mortcore_file *file);

/* 0 if this build, on this processor, gives the bits that the file's writer got. */
int mortcore_self_test(const mortcore_file *file);

const char *mortcore_error(int status);

#ifdef __cplusplus
}
#endif

#endif
