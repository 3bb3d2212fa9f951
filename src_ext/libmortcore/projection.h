/* A forecast's distribution: a centre plus Gaussian drivers, and its rates on one path.
 *
 * A driver has independent indices that follow one law. An index starts at zero, and at each step
 * adds some of its normals, each times a weight. A cell's predictor is its centre plus each index
 * times its loading, added in order. Predictors are logs to base 2. */

enum { MORT_PROJECTION_WORDS = 4, MORT_DRIVER_WORDS = 8 };

typedef struct {
    uint64_t key, number;
    int64_t indices, steps, pairs; /* Each index has `pairs` pairs of normals. */
    mort_array loadings;           /* By index and age, and by year too if `by_year`. */
    int by_year;
    mort_array shifts;             /* For each age, the step that its first year reads. */
    mort_array starts, columns, weights; /* A step's terms run from its start to the next one's. */
} mort_driver;

typedef struct {
    int64_t logit, ages, years, drivers;
    mort_array centre;
    const int64_t *driver_records;
    const mort_arrays *arrays;
} mort_projection;

/* A weight, and the row of numbers that it multiplies. */
typedef struct {
    double weight;
    const double *row;
} mort_term;

static mort_projection mort_read_projection(const mort_arrays *arrays, int64_t number) {
    mort_array record = mort_get(arrays, number, MORT_INTEGERS);
    mort_projection projection;
    projection.logit = record.integers[0];
    projection.ages = record.integers[1];
    projection.years = record.integers[2];
    projection.centre = mort_get(arrays, record.integers[3], MORT_DOUBLES);
    projection.drivers = (record.count - MORT_PROJECTION_WORDS) / MORT_DRIVER_WORDS;
    projection.driver_records = record.integers + MORT_PROJECTION_WORDS;
    projection.arrays = arrays;
    return projection;
}

static mort_driver mort_read_driver(const mort_projection *projection, int64_t place) {
    const int64_t *record = projection->driver_records + place * MORT_DRIVER_WORDS;
    mort_driver driver;
    driver.key = (uint64_t)record[0];
    driver.number = (uint64_t)record[1];
    driver.indices = record[2];
    driver.loadings = mort_get(projection->arrays, record[3], MORT_DOUBLES);
    driver.shifts = mort_get(projection->arrays, record[4], MORT_INTEGERS);
    driver.starts = mort_get(projection->arrays, record[5], MORT_INTEGERS);
    driver.columns = mort_get(projection->arrays, record[6], MORT_INTEGERS);
    driver.weights = mort_get(projection->arrays, record[7], MORT_DOUBLES);
    driver.by_year = driver.loadings.count / projection->ages != driver.indices;
    driver.steps = driver.starts.count - 1;
    driver.pairs = 0;
    for (int64_t i = 0; i < driver.columns.count; i++)
        if (driver.columns.integers[i] / 2 >= driver.pairs)
            driver.pairs = driver.columns.integers[i] / 2 + 1;
    return driver;
}

static int mort_all_within(mort_array array, int64_t least, int64_t most) {
    for (int64_t i = 0; i < array.count; i++)
        if (!mort_within(array.integers[i], least, most)) return 0;
    return array.count >= 0;
}

/* Whether every place that the driver leads to is inside its arrays. */
static int mort_driver_is_valid(const mort_projection *projection, const mort_driver *driver) {
    const int64_t *starts = driver->starts.integers;
    if (!mort_within(driver->indices, 1, MORT_MOST) || !mort_within(driver->steps, 1, MORT_MOST))
        return 0;
    for (int64_t step = 0; step < driver->steps; step++)
        if (!mort_within(starts[step], 0, starts[step + 1])) return 0;
    int64_t cells = driver->by_year ? projection->centre.count : projection->ages;
    return driver->loadings.count == driver->indices * cells &&
           driver->shifts.count == projection->ages &&
           mort_all_within(driver->shifts, 0, driver->steps - projection->years) &&
           mort_all_within(driver->columns, 0, MORT_MOST) &&
           driver->columns.count == starts[driver->steps] &&
           driver->weights.count == driver->columns.count;
}

/* The words that mort_simulate works in, or a negative status if the record is not sound. */
static int64_t mort_check_projection(const mort_arrays *arrays, int64_t number) {
    int64_t words = mort_get(arrays, number, MORT_INTEGERS).count, most = 0;
    if (words < 0 || words % MORT_DRIVER_WORDS != MORT_PROJECTION_WORDS) return MORT_DAMAGED;
    mort_projection projection = mort_read_projection(arrays, number);
    if (!mort_within(projection.logit, 0, 1) || !mort_within(projection.ages, 1, MORT_MOST) ||
        !mort_within(projection.years, 1, MORT_MOST) ||
        projection.centre.count != projection.ages * projection.years)
        return MORT_DAMAGED;
    int64_t width = mort_padded(projection.years);
    for (int64_t place = 0; place < projection.drivers; place++) {
        mort_driver driver = mort_read_driver(&projection, place);
        if (!mort_driver_is_valid(&projection, &driver)) return MORT_DAMAGED;
        int64_t room = 3 * mort_padded(driver.indices * driver.pairs) +
                       driver.indices * (mort_padded(driver.steps) + width + 2) + 16;
        if (room > most) most = room;
    }
    return projection.ages * width + most;
}

/* Adds terms to `sum` in order, a few in each pass. */
MORT_INLINE void mort_add_terms(int64_t count, double *sum, int64_t terms, const mort_term *term) {
    for (; terms >= 4; terms -= 4, term += 4) {
        const mort_term a = term[0], b = term[1], c = term[2], d = term[3];
        MORT_EACH(i, count)
            sum[i] = sum[i] + a.weight * a.row[i] + b.weight * b.row[i] + c.weight * c.row[i] +
                     d.weight * d.row[i];
    }
    if (terms & 2) {
        const mort_term a = term[0], b = term[1];
        MORT_EACH(i, count) sum[i] = sum[i] + a.weight * a.row[i] + b.weight * b.row[i];
    }
    if (terms & 1) {
        const mort_term a = term[terms - 1];
        MORT_EACH(i, count) sum[i] = sum[i] + a.weight * a.row[i];
    }
}

/* Central death rates m, from log m or from logit q, which `mort_held` would leave as it is. */
MORT_INLINE void mort_rates(int64_t logit, int64_t count, const double *predictor, double *out) {
    MORT_EACH(i, count) out[i] = mort_exp2(predictor[i]);
    if (!logit) return;
    MORT_EACH(i, count) {
        double sum = 1.0 + out[i];
        out[i] = mort_ordinary_log(sum, out[i] - (sum - 1.0));
    }
}

/* Sets each index's values on one path, in a padded row. `work` has room for the normals. */
MORT_INLINE void mort_draw_indices(const mort_driver *driver, int64_t path, double *values,
                                   double *work) {
    const int64_t pairs = driver->pairs, count = mort_padded(driver->indices * pairs);
    const int64_t *starts = driver->starts.integers, *columns = driver->columns.integers;
    const int64_t steps = mort_padded(driver->steps);
    const uint64_t key = driver->key, number = driver->number;
    uint64_t *states = (uint64_t *)(work + 2 * count);
    for (int64_t index = 0; index < driver->indices; index++)
        MORT_EACH(pair, pairs)
            states[index * pairs + pair] = mort_state(mort_stream(key, number, index, pair), path);
    for (int64_t i = driver->indices * pairs; i < count; i++) states[i] = 0;
    mort_normal_pairs(count, states, work, work + count);
    /* Each sum waits for its last term, so three indices go together. The last may be repeated. */
    for (int64_t a = 0, last = driver->indices - 1; a <= last; a += 3) {
        const int64_t b = a < last ? a + 1 : last, c = b < last ? b + 1 : last;
        double sum_a = 0.0, sum_b = 0.0, sum_c = 0.0;
        for (int64_t step = 0, i = starts[0]; step < steps; step++) {
            for (const int64_t end = step < driver->steps ? starts[step + 1] : 0; i < end; i++) {
                const double *normals = work + (columns[i] & 1) * count + (columns[i] >> 1);
                const double weight = driver->weights.doubles[i];
                sum_a += weight * normals[a * pairs];
                sum_b += weight * normals[b * pairs];
                sum_c += weight * normals[c * pairs];
            }
            values[a * steps + step] = sum_a;
            values[b * steps + step] = sum_b;
            values[c * steps + step] = sum_c;
        }
    }
}

/* Adds one driver's part of a path to the predictor, whose rows are padded. */
MORT_INLINE void mort_add_driver(const mort_projection *projection, const mort_driver *driver,
                                 int64_t path, double *predictor, double *work) {
    const int64_t ages = projection->ages, years = projection->years, width = mort_padded(years);
    const int64_t indices = driver->indices, steps = mort_padded(driver->steps);
    mort_term *terms = (mort_term *)work;
    double *products = work + mort_padded(2 * indices), *values = products + indices * width;
    double *end = values + indices * steps;
    mort_draw_indices(driver, path, values, end + 8);
    MORT_EACH(i, 8) end[i] = 0.0; /* A shifted last row reads these. */
    for (int64_t age = 0; age < ages; age++) {
        for (int64_t index = 0; index < indices; index++) {
            const double *row = values + index * steps + driver->shifts.integers[age];
            if (driver->by_year) {
                const double *loadings = driver->loadings.doubles + (index * ages + age) * years;
                double *product = products + index * width;
                MORT_EACH(i, years) product[i] = loadings[i] * row[i];
                MORT_EACH(i, width - years) product[years + i] = 0.0;
                row = product;
            }
            terms[index].row = row;
            terms[index].weight =
                driver->by_year ? 1.0 : driver->loadings.doubles[index * ages + age];
        }
        mort_add_terms(width, predictor + age * width, indices, terms);
    }
}

/* Sets out[age * years + year] to one path's rates. It may write seven numbers past the end. */
MORT_INLINE void mort_simulate(const mort_projection *projection, int64_t path, double *out,
                               double *work) {
    const int64_t ages = projection->ages, years = projection->years, width = mort_padded(years);
    for (int64_t age = 0; age < ages; age++) {
        MORT_EACH(i, 8) work[(age + 1) * width - 8 + i] = 0.0;
        memcpy(work + age * width, projection->centre.doubles + age * years, (size_t)years * 8);
    }
    for (int64_t place = 0; place < projection->drivers; place++) {
        mort_driver driver = mort_read_driver(projection, place);
        mort_add_driver(projection, &driver, path, work, work + ages * width);
    }
    MORT_EACH(i, ages * width) work[i] = mort_held(work[i]);
    for (int64_t age = 0; age < ages; age++)
        mort_rates(projection->logit, width, work + age * width, out + age * years);
}
