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

/* Fits the line of logit m, or of log m, to known[age * stride + column]. It sets its slope, and
 * its level: the odds of the last rate, or that rate itself. */
MORT_INLINE void mort_fit_closure(const mort_closure *closure, int64_t count, const double *known,
                                  int64_t stride, double *level, double *slope) {
    const int64_t ages = closure->window;
    const int logit = closure->method == MORT_KANNISTO;
    if (!logit && closure->method != MORT_GOMPERTZ) return;
    const double ceiling = logit ? MORT_LOGIT_CEILING : MORT_INFINITY, by_odds = logit;
    const double least = MORT_LEAST_CLOSING_RATE / (1.0 - by_odds * MORT_LEAST_CLOSING_RATE);
    const double n = (double)ages, squares = mort_at_least(n * (n * n - 1) / 6, 1.0);
    const double span = (double)closure->span, *last = known + (ages - 1) * stride;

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
        slope[i] = mort_at_least(mort_log(product) / squares, mort_log(least / level[i]) / span);
    }
}

/* The rates `beyond` ages after the `last` ones. */
MORT_INLINE void mort_extrapolate(const mort_closure *closure, int64_t count, const double *last,
                                  const double *level, const double *slope, double beyond,
                                  double *out) {
    if (closure->method == MORT_KANNISTO) {
        MORT_EACH(i, count) out[i] = mort_exp(-slope[i] * beyond);
        MORT_EACH(i, count) out[i] = mort_at_least(level[i] / (level[i] + out[i]), last[i]);
    } else if (closure->method == MORT_GOMPERTZ) {
        MORT_EACH(i, count) out[i] = last[i] * mort_exp(mort_at_most(slope[i] * beyond, 100.0));
    } else if (closure->method == MORT_CONSTANT_RATE) {
        MORT_EACH(i, count) out[i] = last[i];
    } else {
        MORT_EACH(i, count) out[i] = MORT_INFINITY;
    }
}
