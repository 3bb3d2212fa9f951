/* A formula makes a basis's table on a path. It is a list of steps, each of which gives a row of
 * numbers from arrays or from earlier steps. */

enum {
    MORT_CONSTANT, MORT_STORED, MORT_SIMULATE,                   /* These read an array, */
    MORT_CLOSE, MORT_TAKE,                                       /* these a step and an array, */
    MORT_EXP, MORT_EXPM1, MORT_LOG, MORT_LOG1P, MORT_FLOOR,      /* these one step, */
    MORT_JOIN, MORT_ADD, MORT_SUBTRACT, MORT_MULTIPLY, MORT_DIVIDE, MORT_MINIMUM, MORT_MAXIMUM,
    MORT_LESS, MORT_LESS_EQUAL, MORT_EQUAL,                      /* these two, */
    MORT_WHERE                                                   /* and this three. */
};

/* The words of a step. `count` is the length of its result, and a, b and c are what it reads. */
enum { MORT_OPERATION, MORT_COUNT, MORT_A, MORT_B, MORT_C, MORT_STEP_WORDS };

typedef struct {
    const mort_arrays *arrays;
    const int64_t *steps;
    int64_t length;
    int64_t results_room, work_room; /* The words for all the results, and for one step's work. */
} mort_formula;

/* The length of the result that the step at `place` reads as `operand`; -1 unless earlier. */
static int64_t mort_operand_count(const int64_t *steps, int64_t place, int operand) {
    int64_t other = steps[place * MORT_STEP_WORDS + operand];
    return mort_within(other, 0, place - 1) ? steps[other * MORT_STEP_WORDS + MORT_COUNT] : -1;
}

/* `runs` is a stride of 0 or 1, and then a start and a length for each run of numbers to take. */
static int mort_runs_are_valid(mort_array runs, int64_t available, int64_t count) {
    if (runs.count % 2 != 1 || !mort_within(runs.integers[0], 0, 1)) return 0;
    for (int64_t i = 1; i < runs.count; i += 2) {
        int64_t start = runs.integers[i], length = runs.integers[i + 1];
        if (!mort_within(length, 1, count) ||
            !mort_within(start, 0, available - 1 - runs.integers[0] * (length - 1)))
            return 0;
        count -= length;
    }
    return count == 0;
}

/* `replicates` lists projections. Path p is drawn from number p modulo their count. */
static int64_t mort_check_replicates(const mort_arrays *arrays, mort_array replicates,
                                     int64_t count) {
    int64_t most = MORT_DAMAGED;
    for (int64_t i = 0; i < replicates.count; i++) {
        int64_t room = mort_check_projection(arrays, replicates.integers[i]);
        if (room < 0 || mort_read_projection(arrays, replicates.integers[i]).centre.count != count)
            return MORT_DAMAGED;
        if (room > most) most = room;
    }
    return most;
}

/* The words that the step at `place` works in, or a negative status if it is not sound. */
static int64_t mort_check_step(const mort_formula *formula, int64_t place, int64_t paths) {
    const int64_t *step = formula->steps + place * MORT_STEP_WORDS;
    const int64_t operation = step[MORT_OPERATION], count = step[MORT_COUNT];
    const int64_t a = mort_operand_count(formula->steps, place, MORT_A);
    const int64_t b = mort_operand_count(formula->steps, place, MORT_B);
    const int64_t doubles = mort_get(formula->arrays, step[MORT_C], MORT_DOUBLES).count;
    const mort_array integers = mort_get(formula->arrays, step[MORT_C], MORT_INTEGERS);
    int valid;
    if (!mort_within(count, 1, MORT_MOST)) return count > 0 ? MORT_TOO_LARGE : MORT_DAMAGED;
    switch (operation) {
    case MORT_CONSTANT: valid = doubles == count; break;
    case MORT_STORED:
        valid = doubles > 0 && doubles % count == 0 && doubles / count == paths;
        break;
    case MORT_SIMULATE: return mort_check_replicates(formula->arrays, integers, count);
    case MORT_CLOSE:
        valid = a > 0 && integers.count == 3 &&
                mort_within(integers.integers[0], 0, MORT_TRUNCATE) &&
                mort_within(integers.integers[1], 1, a) && integers.integers[2] > 0 &&
                a % integers.integers[1] == 0 && count % (a / integers.integers[1]) == 0;
        return valid ? 3 * a : (int64_t)MORT_DAMAGED;
    case MORT_TAKE: valid = mort_runs_are_valid(integers, a, count); break;
    case MORT_JOIN: valid = a > 0 && b > 0 && a + b == count; break;
    default:
        valid =
            mort_within(operation, MORT_EXP, MORT_WHERE) && a == count &&
            (operation < MORT_JOIN || b == count) &&
            (operation < MORT_WHERE || mort_operand_count(formula->steps, place, MORT_C) == count);
    }
    return valid ? 0 : MORT_DAMAGED;
}

/* The room for a step's result. Constants and stored paths are read where they lie in the file. */
MORT_INLINE int64_t mort_result_room(const int64_t *step) {
    return step[MORT_OPERATION] <= MORT_STORED ? 0 : mort_padded(step[MORT_COUNT]) + 8;
}

/* Checks every step, and works out the room that they need. A basis with no paths has no steps. */
static int mort_read_formula(const mort_arrays *arrays, int64_t number, int64_t paths,
                             int64_t cells, mort_formula *formula) {
    mort_array steps = mort_get(arrays, number, MORT_INTEGERS);
    if (steps.count % MORT_STEP_WORDS || (steps.count > 0) != (paths > 0)) return MORT_DAMAGED;
    formula->arrays = arrays;
    formula->steps = steps.integers;
    formula->length = steps.count / MORT_STEP_WORDS;
    formula->results_room = formula->work_room = 0;
    for (int64_t place = 0; place < formula->length; place++) {
        int64_t room = mort_check_step(formula, place, paths);
        if (room < 0) return (int)room;
        if (room > formula->work_room) formula->work_room = room;
        formula->results_room += mort_result_room(steps.integers + place * MORT_STEP_WORDS);
        if (formula->results_room + formula->work_room + place > MORT_MOST) return MORT_TOO_LARGE;
    }
    return !paths || steps.integers[steps.count - MORT_STEP_WORDS + MORT_COUNT] == cells
               ? 0 : MORT_DAMAGED;
}

MORT_INLINE void mort_take(mort_array runs, const double *from, double *out) {
    for (int64_t run = 1; run < runs.count; run += 2) {
        const double *start = from + runs.integers[run], first = *start;
        const int64_t length = runs.integers[run + 1];
        if (runs.integers[0] && length > 1) memcpy(out, start, (size_t)length * 8);
        else MORT_EACH(i, length) out[i] = first;
        out += length;
    }
}

/* From `known`, the last ages by year, to `count` rates of the next ages in the same years. */
MORT_INLINE void mort_close(const int64_t *settings, const double *known, int64_t known_count,
                            int64_t count, double *out, double *work) {
    const mort_closure closure = {settings[0], settings[1], settings[2]};
    const int64_t years = known_count / closure.window;
    mort_curve curve = mort_fit_curve(&closure, years, known, years, work);
    for (int64_t row = 0; row < count / years; row++)
        mort_extrapolate(&curve, row + 1, out + row * years);
}

/* The operations that act on each cell alone. As in NumPy, a minimum or maximum with NaN is NaN. */
MORT_INLINE void mort_calculate(int64_t operation, int64_t count, const double *a, const double *b,
                                const double *c, double *out) {
#define MORT_CASE(name, value) case name: MORT_EACH(i, count) out[i] = value; break
    switch (operation) {
        MORT_CASE(MORT_EXP, a[i] < -700.0 ? 0.0 : a[i] > 700.0 ? MORT_INFINITY : mort_exp(a[i]));
        MORT_CASE(MORT_EXPM1, a[i] > 700.0 ? MORT_INFINITY : mort_expm1(a[i]));
        MORT_CASE(MORT_LOG, mort_log(a[i]));
        MORT_CASE(MORT_LOG1P, mort_log1p(a[i]));
        MORT_CASE(MORT_FLOOR, mort_floor(a[i]));
        MORT_CASE(MORT_ADD, a[i] + b[i]);
        MORT_CASE(MORT_SUBTRACT, a[i] - b[i]);
        MORT_CASE(MORT_MULTIPLY, a[i] * b[i]);
        MORT_CASE(MORT_DIVIDE, a[i] / b[i]);
        MORT_CASE(MORT_MINIMUM, b[i] != b[i] ? b[i] : mort_at_most(a[i], b[i]));
        MORT_CASE(MORT_MAXIMUM, b[i] != b[i] ? b[i] : mort_at_least(a[i], b[i]));
        MORT_CASE(MORT_LESS, a[i] < b[i] ? 1.0 : 0.0);
        MORT_CASE(MORT_LESS_EQUAL, a[i] <= b[i] ? 1.0 : 0.0);
        MORT_CASE(MORT_EQUAL, a[i] == b[i] ? 1.0 : 0.0);
        MORT_CASE(MORT_WHERE, mort_select(a[i] != 0.0, b[i], c[i]));
    }
#undef MORT_CASE
}

/* Takes the steps for one path, and points `results` at what each gives. */
MORT_INLINE void mort_evaluate_body(const mort_formula *formula, int64_t path,
                                    const double **results, double *room) {
    double *work = room + formula->results_room;
    for (int64_t place = 0; place < formula->length; place++) {
        const int64_t *step = formula->steps + place * MORT_STEP_WORDS;
        const int64_t operation = step[MORT_OPERATION], count = step[MORT_COUNT];
        const int64_t a_count = mort_operand_count(formula->steps, place, MORT_A);
        const mort_array *array =
            operation < MORT_EXP ? &formula->arrays->list[step[MORT_C]] : NULL;
        const double *a = operation >= MORT_CLOSE ? results[step[MORT_A]] : NULL;
        const double *b = operation >= MORT_JOIN ? results[step[MORT_B]] : NULL;
        const double *c = operation == MORT_WHERE ? results[step[MORT_C]] : NULL;
        double *out = room;
        results[place] = out;
        room += mort_result_room(step);
        if (operation == MORT_CONSTANT) {
            results[place] = array->doubles;
        } else if (operation == MORT_STORED) {
            results[place] = array->doubles + path * count;
        } else if (operation == MORT_SIMULATE) {
            int64_t number = array->integers[path % array->count];
            mort_projection projection = mort_read_projection(formula->arrays, number);
            mort_simulate(&projection, path, out, work);
        } else if (operation == MORT_CLOSE) {
            mort_close(array->integers, a, a_count, count, out, work);
        } else if (operation == MORT_TAKE) {
            mort_take(*array, a, out);
        } else if (operation == MORT_JOIN) {
            memcpy(out, a, (size_t)a_count * 8);
            memcpy(out + a_count, b, (size_t)(count - a_count) * 8);
        } else {
            mort_calculate(operation, count, a, b, c, out);
        }
    }
}
MORT_COPIES(mort_evaluate, (formula, path, results, room), const mort_formula *formula,
            int64_t path, const double **results, double *room)
