/* Continues a model's rates past its last age. Each of `count` columns is closed on its own, and
 * may be a year of one path or a path of one year. */

enum { MORT_KANNISTO, MORT_GOMPERTZ, MORT_CONSTANT_RATE, MORT_TRUNCATE };

#define MORT_LOGIT_CEILING 0.9 /* A rate near or above 1 has no usable logit. */
#define MORT_LEAST_CLOSING_RATE 0.4

typedef struct {
    int64_t method;
    int64_t window; /* The number of last ages that give the slope. */
    int64_t span;   /* The curve reaches MORT_LEAST_CLOSING_RATE within this many ages. */
} mort_closure;

/* Each column's curve, which is followed one age at a time. */
typedef struct {
    int64_t method, count;
    const double *last; /* The last known rate. */
    double *level;      /* Its odds for Kannisto's curve, and the rate itself for Gompertz's. */
    double *factor;     /* exp(-slope) for Kannisto's, and exp(slope) for Gompertz's. */
    double *power;      /* That factor to the power `beyond`. */
    int64_t beyond;
} mort_curve;

/* Fits the line of logit m, or of log m, to known[age * stride + column]. `work` has room for three
 * numbers in each column. */
MORT_INLINE mort_curve mort_fit_curve(const mort_closure *closure, int64_t count,
                                      const double *known, int64_t stride, double *work) {
    const int64_t ages = closure->window;
    const int logit = closure->method == MORT_KANNISTO;
    const double *last = known + (ages - 1) * stride;
    double *level = work, *slope = work + count;
    const mort_curve curve = {closure->method, count, last, level, slope, work + 2 * count, 0};
    if (!logit && closure->method != MORT_GOMPERTZ) return curve;
    const double ceiling = logit ? MORT_LOGIT_CEILING : MORT_INFINITY, by_odds = logit;
    const double least = MORT_LEAST_CLOSING_RATE / (1.0 - by_odds * MORT_LEAST_CLOSING_RATE);
    const double n = (double)ages, per_square = 1.0 / mort_at_least(n * (n * n - 1) / 6, 1.0);
    const double per_age = 1.0 / (double)closure->span, sign = logit ? -1.0 : 1.0;

    /* The least-squares weights are as 1, 3, 5, ... or 2, 4, 6, ... from the middle outwards. So
     * the weighted sum of logs is the log of a product of nested products, which `level` holds. */
    MORT_EACH(i, count) level[i] = slope[i] = 1.0;
    for (int64_t low = 0, high = ages - 1; low < high; low++, high--) {
        const double *young = known + low * stride, *old = known + high * stride;
        MORT_EACH(i, count) {
            double a = mort_at_most(young[i], ceiling), b = mort_at_most(old[i], ceiling);
            double both = by_odds * a * b;
            level[i] *= (b - both) / (a - both);
            slope[i] *= level[i];
        }
        if (high > low + 1) MORT_EACH(i, count) slope[i] *= level[i];
    }
    MORT_EACH(i, count) {
        double rate = mort_at_most(last[i], ceiling);
        double product = mort_at_most(mort_at_least(slope[i], 1.0), 1e300);
        level[i] = rate / (1.0 - by_odds * rate);
        slope[i] = mort_ordinary_log(product, 0.0) * per_square;
    }
    MORT_EACH(i, count) slope[i] = mort_at_least(slope[i], mort_log(least / level[i]) * per_age);
    MORT_EACH(i, count) slope[i] = mort_exp(sign * slope[i]);
    return curve;
}

/* The rates `beyond` ages after the last. It is quickest if the ages are asked for in order. */
MORT_INLINE void mort_extrapolate(mort_curve *curve, int64_t beyond, double *out) {
    const int64_t count = curve->count;
    const double *last = curve->last, *level = curve->level, *factor = curve->factor;
    const double most_growth = 2.6881171418161356e43; /* exp(100) */
    double *power = curve->power;
    if (curve->method == MORT_CONSTANT_RATE || curve->method == MORT_TRUNCATE) {
        const int constant = curve->method == MORT_CONSTANT_RATE;
        MORT_EACH(i, count) out[i] = mort_select(constant, last[i], MORT_INFINITY);
        return;
    }
    if (curve->beyond == 0 || curve->beyond > beyond) {
        MORT_EACH(i, count) power[i] = factor[i];
        curve->beyond = 1;
    }
    for (; curve->beyond + 4 <= beyond; curve->beyond += 4)
        MORT_EACH(i, count) power[i] = power[i] * factor[i] * factor[i] * factor[i] * factor[i];
    for (; curve->beyond < beyond; curve->beyond++) MORT_EACH(i, count) power[i] *= factor[i];
    if (curve->method == MORT_KANNISTO) {
        MORT_EACH(i, count) out[i] = mort_at_least(level[i] / (level[i] + power[i]), last[i]);
    } else {
        MORT_EACH(i, count) out[i] = last[i] * mort_at_most(power[i], most_growth);
    }
}
