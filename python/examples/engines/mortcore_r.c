/* R's side of the C library, for annuities.R. */
#define R_NO_REMAP
#include <Rinternals.h>

#include "mortcore.h"

static int checked(int status) {
    if (status < 0) Rf_error("%s", mortcore_error(status));
    return status;
}

static void close_file(SEXP handle) { mortcore_close(R_ExternalPtrAddr(handle)); }

/* Opens a raw vector. R closes the file when it collects the handle. */
SEXP open_bases(SEXP bytes) {
    mortcore_file *file;
    checked(mortcore_open(RAW(bytes), (size_t)XLENGTH(bytes), &file));
    SEXP handle = PROTECT(R_MakeExternalPtr(file, R_NilValue, R_NilValue));
    R_RegisterCFinalizer(handle, close_file);
    checked(mortcore_self_test(file));
    UNPROTECT(1);
    return handle;
}

static int find(SEXP handle, SEXP name, mortcore_shape *shape) {
    int basis =
        checked(mortcore_find(R_ExternalPtrAddr(handle), Rf_translateCharUTF8(Rf_asChar(name))));
    checked(mortcore_get_shape(R_ExternalPtrAddr(handle), basis, shape));
    return basis;
}

/* The first age, the first year and the number of paths. */
SEXP basis_shape(SEXP handle, SEXP name) {
    mortcore_shape shape;
    find(handle, name, &shape);
    SEXP result = Rf_allocVector(REALSXP, 3);
    REAL(result)[0] = shape.first_age;
    REAL(result)[1] = shape.first_year;
    REAL(result)[2] = (double)shape.paths;
    return result;
}

/* A path's q. R fills a matrix by columns, so this one has years down and ages across. */
SEXP q_by_year(SEXP handle, SEXP name, SEXP path) {
    mortcore_shape shape;
    int basis = find(handle, name, &shape), number = Rf_asInteger(path);
    SEXP q = Rf_allocMatrix(REALSXP, shape.years, shape.ages);
    checked(
        mortcore_table(R_ExternalPtrAddr(handle), basis, number, MORTCORE_Q, REAL(q), XLENGTH(q)));
    return q;
}
