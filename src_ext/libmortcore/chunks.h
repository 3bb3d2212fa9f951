/* What Python needs beyond the public functions: any cells on many paths at once.
 *
 * The library's vectors run across the years of one path, and these run across paths. They call
 * the same functions on the same terms in the same order, so they give the same bits. */

#include "mortcore.c"

/* Paths are taken this many at a time, so that a cell's terms stay in the processor's cache. */
enum { MORT_BLOCK = 128 };

/* Some cells of a projection. One in a negative year is past, and has its `fixed` rate. */
typedef struct {
    mort_projection projection;
    int64_t count;
    const int64_t *ages, *years, *order; /* `order` lists the cells as they are best visited. */
    const double *fixed;
} mort_cells;

/* The paths first, first + stride and so on. Their rates go to out[cell * row_length + i]. */
typedef struct {
    int64_t first, stride, count;
    double *out;
    int64_t row_length;
} mort_chunk;

typedef struct {
    mort_driver *drivers;
    double total_loading; /* No cell's loadings add up to more in size. */
    mort_term *terms;
    double *values;  /* By driver, index, step and path. */
    double *normals; /* One index's, by column and path. */
} mort_chunk_work;

/* mort_draw_indices for `width` paths: it sets values[(index * steps + step) * width + i]. */
MORT_INLINE void mort_draw_on_paths(const mort_driver *driver, int64_t first, int64_t stride,
                                    int64_t width, double *values, const mort_chunk_work *work) {
    const int64_t *starts = driver->starts.integers;
    static const double zeros[MORT_BLOCK] = {0};
    uint64_t states[MORT_BLOCK];
    for (int64_t i = 0; i < driver->weights.count; i++) {
        work->terms[i].weight = driver->weights.doubles[i];
        work->terms[i].row = work->normals + driver->columns.integers[i] * width;
    }
    for (int64_t index = 0; index < driver->indices; index++) {
        for (int64_t pair = 0; pair < driver->pairs; pair++) {
            const uint64_t stream = mort_stream(driver->key, driver->number, index, pair);
            double *normals = work->normals + 2 * pair * width;
            MORT_EACH(i, width) states[i] = mort_state(stream, first + i * stride);
            mort_normal_pairs(width, states, normals, normals + width);
        }
        for (int64_t step = 0; step < driver->steps; step++, values += width) {
            const mort_term *term = work->terms + starts[step];
            const int64_t terms = starts[step + 1] - starts[step];
            const double *before = step ? values - width : zeros;
            const double weight = terms ? term->weight : 0.0, *row = terms ? term->row : zeros;
            MORT_EACH(i, width) values[i] = before[i] + weight * row[i];
            if (terms > 1) mort_add_terms(width, values, terms - 1, term + 1);
        }
    }
}

/* The largest magnitude, or NaN. They are compared as integers, since that can be vectorised. */
MORT_INLINE double mort_largest(int64_t count, const double *values) {
    int64_t largest = 0;
    for (int64_t i = 0; i < count; i++) {
        const int64_t bits = (int64_t)mort_bits(mort_abs(values[i]));
        largest = bits > largest ? bits : largest;
    }
    return mort_from_bits((uint64_t)largest);
}

/* Lists the terms of a cell's predictor, and returns how many there are. */
MORT_INLINE int64_t mort_list_terms(const mort_projection *projection, int64_t age, int64_t year,
                                    int64_t width, const mort_chunk_work *work) {
    const double *values = work->values;
    mort_term *term = work->terms;
    for (int64_t place = 0; place < projection->drivers; place++) {
        const mort_driver *driver = &work->drivers[place];
        const int64_t years = driver->by_year ? projection->years : 1,
                      by_index = driver->steps * width;
        const double *loadings =
            driver->loadings.doubles + age * years + (driver->by_year ? year : 0);
        const double *row = values + (year + driver->shifts.integers[age]) * width;
        const int64_t indices = driver->indices, cells = projection->ages * years;
        for (int64_t index = 0; index < indices; index++) {
            term->weight = loadings[index * cells];
            term->row = row + index * by_index;
            term += term->weight != 0.0;
        }
        values += indices * by_index;
    }
    return term - work->terms;
}

MORT_INLINE void mort_fill_block_body(const mort_cells *cells, const mort_chunk *chunk,
                                      const mort_chunk_work *work) {
    const mort_projection *projection = &cells->projection;
    const int64_t count = chunk->count, width = mort_padded(count);
    double *values = work->values, *predictor = work->normals;
    for (int64_t place = 0; place < projection->drivers; place++) {
        const mort_driver *driver = &work->drivers[place];
        mort_draw_on_paths(driver, chunk->first, chunk->stride, width, values, work);
        values += driver->indices * driver->steps * width;
    }
    /* Holding the predictors within range takes a fifth of the time, and is seldom needed. */
    const double reach = work->total_loading * mort_largest(values - work->values, work->values);
    const double level = mort_largest(projection->centre.count, projection->centre.doubles);
    const int in_range = level + reach < MORT_LARGEST_POWER - 1;
    for (int64_t visit = 0; visit < cells->count; visit++) {
        const int64_t cell = cells->order[visit], age = cells->ages[cell],
                      year = cells->years[cell];
        double *out = chunk->out + cell * chunk->row_length;
        if (year < 0) {
            const double fixed = cells->fixed[cell];
            MORT_EACH(i, count) out[i] = fixed;
            continue;
        }
        const double centre = projection->centre.doubles[age * projection->years + year];
        const int64_t terms = mort_list_terms(projection, age, year, width, work);
        if (terms < 2) {
            MORT_EACH(i, width) predictor[i] = centre;
            mort_add_terms(width, predictor, terms, work->terms);
        } else { /* A random walk and its drift are two terms, and so need only this pass. */
            const mort_term a = work->terms[0], b = work->terms[1];
            MORT_EACH(i, width) predictor[i] = centre + a.weight * a.row[i] + b.weight * b.row[i];
            mort_add_terms(width, predictor, terms - 2, work->terms + 2);
        }
        if (!in_range) MORT_EACH(i, width) predictor[i] = mort_held(predictor[i]);
        mort_rates(projection->logit, width, predictor, count == width ? out : predictor);
        if (count != width) memcpy(out, predictor, (size_t)count * 8);
    }
}
MORT_COPIES(mort_fill_block, (cells, chunk, work), const mort_cells *cells, const mort_chunk *chunk,
            const mort_chunk_work *work)

/* Writes the rates of the cells on a chunk's paths. It returns 0, or MORT_NO_MEMORY. */
static int mort_fill_chunk(int instructions, const mort_cells *cells, mort_chunk chunk) {
    const mort_projection *projection = &cells->projection;
    int64_t terms = 1, values = 0, pairs = 1, block = MORT_BLOCK;
    mort_chunk_work work;
    work.total_loading = 0.0;
    work.drivers = (mort_driver *)malloc((size_t)(projection->drivers + 1) * sizeof(mort_driver));
    if (!work.drivers) return MORT_NO_MEMORY;
    for (int64_t place = 0; place < projection->drivers; place++) {
        const mort_driver driver = work.drivers[place] = mort_read_driver(projection, place);
        terms += driver.indices + driver.weights.count;
        values += driver.indices * driver.steps;
        work.total_loading +=
            driver.indices * mort_largest(driver.loadings.count, driver.loadings.doubles);
        if (driver.pairs > pairs) pairs = driver.pairs;
    }
    while (block > 32 && values * block > 1 << 18) block /= 2;
    if (block > chunk.count) block = mort_padded(chunk.count);
    work.terms = (mort_term *)malloc((size_t)(2 * terms + 8 + (values + 2 * pairs) * block) * 8);
    if (work.terms) {
        work.values = mort_aligned(work.terms + terms);
        work.normals = work.values + values * block;
        for (int64_t left = chunk.count; left > 0; left -= block) {
            chunk.count = left < block ? left : block;
            mort_fill_block(instructions, cells, &chunk, &work);
            chunk.first += chunk.count * chunk.stride;
            chunk.out += chunk.count;
        }
    }
    const int status = work.terms ? 0 : MORT_NO_MEMORY;
    free(work.terms);
    free(work.drivers);
    return status;
}

/* Closed cells, in order of year: cell i is beyond[i] ages after the last of `known`, in its year
 * years[i], and goes to row rows[i] of the result. `known` is by age, year and path. */
typedef struct {
    mort_closure closure;
    int64_t count, known_years, paths;
    const int64_t *years, *beyond, *rows;
    const double *known;
} mort_closed_cells;

/* `work` has room for three numbers on each path. */
MORT_INLINE void mort_close_chunk_body(const mort_closed_cells *cells, double *out, double *work) {
    const int64_t paths = cells->paths, stride = cells->known_years * paths;
    mort_curve curve;
    for (int64_t i = 0; i < cells->count; i++) {
        const double *known = cells->known + cells->years[i] * paths;
        if (i == 0 || cells->years[i] != cells->years[i - 1])
            curve = mort_fit_curve(&cells->closure, paths, known, stride, work);
        mort_extrapolate(&curve, cells->beyond[i], out + cells->rows[i] * paths);
    }
}
MORT_COPIES(mort_close_chunk, (cells, out, work), const mort_closed_cells *cells, double *out,
            double *work)
