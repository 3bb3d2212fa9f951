/* exp, log and the like, as series. Those of the C library differ from one machine to the next.
 * NaN stays NaN in all of them. */

#define MORT_LN2 0.6931471805599453
#define MORT_LOG2E 1.4426950408889634
#define MORT_TWO_TO_52 4503599627370496.0
#define MORT_LARGEST_POWER 1010.0
#define MORT_INFINITY mort_from_bits(UINT64_C(0x7FF0000000000000))
#define MORT_NAN mort_from_bits(UINT64_C(0x7FF8000000000000))

MORT_INLINE uint64_t mort_bits(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

MORT_INLINE double mort_from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

MORT_INLINE double mort_at_least(double x, double least) { return x < least ? least : x; }
MORT_INLINE double mort_at_most(double x, double most) { return x > most ? most : x; }
/* A choice between two numbers that are both read, which lets a loop of it be vectorised. */
MORT_INLINE double mort_select(int first, double a, double b) { return first ? a : b; }
MORT_INLINE double mort_abs(double x) { return mort_from_bits(mort_bits(x) << 1 >> 1); }

/* A polynomial of ten terms by Estrin's scheme, in which few products wait for each other. */
MORT_INLINE double mort_series(const double *c, double x) {
    double x2 = x * x, x4 = x2 * x2;
    double low = (c[0] + x * c[1]) + x2 * (c[2] + x * c[3]);
    double middle = (c[4] + x * c[5]) + x2 * (c[6] + x * c[7]);
    return low + x4 * (middle + x4 * (c[8] + x * c[9]));
}

/* A power of 2, held within the range of doubles. */
MORT_INLINE double mort_held(double power) {
    return mort_at_most(mort_at_least(power, -MORT_LARGEST_POWER), MORT_LARGEST_POWER);
}

/* Splits such a power into its nearest whole number and the rest, and returns 2 to the first. */
MORT_INLINE double mort_split_power(double power, double *rest) {
    /* Adding this leaves the nearest whole number in the low bits, biased as an exponent is. */
    const double rounder = 1.5 * MORT_TWO_TO_52 + 1023;
    double shifted = power + rounder;
    *rest = power - (shifted - rounder);
    return mort_from_bits(mort_bits(shifted) << 52);
}

/* 2 to a held power, to a relative 1e-13. The series is Taylor's, economised by Chebyshev's. */
MORT_INLINE double mort_exp2(double power) {
    const double c[] = {
        1.0000000000000135, 0.69314718055995, 0.240226506956403, 0.05550410866444768,
        0.009618129193942167, 0.0013333558230170625, 0.0001540343374622432, 1.5252657257186107e-05,
        1.3259646250232743e-06, 1.0208690835910265e-07
    };
    double rest, scale = mort_split_power(power, &rest);
    return mort_series(c, rest) * scale;
}

/* 2 to a power within a half of zero, less 1, to the last place or two. */
MORT_INLINE double mort_small_exp2m1(double power) {
    const double c[] = {
        0.24022650695910072, 0.05550410866482159, 0.009618129107618665, 0.0013333558146416933,
        0.00015403530424778597, 1.525273382983741e-05, 1.3215451631895181e-06,
        1.0178062445156367e-07, 7.070978131760432e-09, 4.45496072074729e-10
    };
    return power * (MORT_LN2 + power * mort_series(c, power));
}

/* exp(x), with x held between -700 and 700. */
MORT_INLINE double mort_exp(double x) {
    double rest, scale = mort_split_power(mort_held(MORT_LOG2E * x), &rest);
    return (1.0 + mort_small_exp2m1(rest)) * scale;
}

MORT_INLINE double mort_expm1(double x) {
    double rest, scale = mort_split_power(mort_held(MORT_LOG2E * x), &rest);
    return scale * mort_small_exp2m1(rest) + (scale - 1.0);
}

/* log(x + lost), for an x from 1e-307 to 1e307, and a `lost` below its last place. */
MORT_INLINE double mort_ordinary_log(double x, double lost) {
    const double twice_atanh[] = {
        2.0, 2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19
    };
    /* x is a power of 2 times a number between the square roots of a half and of two. */
    uint64_t biased = (mort_bits(x) + (mort_bits(1.0) - mort_bits(0.7071067811865476))) >> 52;
    double exponent = mort_from_bits(biased | mort_bits(MORT_TWO_TO_52)) - (MORT_TWO_TO_52 + 1023);
    double scale = mort_from_bits((2046 - biased) << 52);
    double excess = (x * scale - 1.0) + lost * scale;
    double ratio = excess / (excess + 2.0);
    return exponent * MORT_LN2 + ratio * mort_series(twice_atanh, ratio * ratio);
}

/* The same for any x. Beyond that range the result is infinite, and below zero it is NaN. */
MORT_INLINE double mort_log_of_sum(double x, double lost) {
    double value = mort_ordinary_log(x, lost);
    value = x < 1e-307 ? -MORT_INFINITY : value;
    value = x > 1e307 ? MORT_INFINITY : value;
    return x >= 0.0 ? value : MORT_NAN;
}

MORT_INLINE double mort_log(double x) { return mort_log_of_sum(x, 0.0); }

MORT_INLINE double mort_log1p(double x) {
    double sum = 1.0 + x;
    return mort_log_of_sum(sum, x - (sum - 1.0));
}

/* The square root of an x that is not negative, by Newton's method for its reciprocal. */
MORT_INLINE double mort_sqrt(double x) {
    double half = 0.5 * x, y = mort_from_bits(UINT64_C(0x5FE6EB50C7B537A9) - (mort_bits(x) >> 1));
    y *= 1.5 - half * y * y; /* The first guess is within 4%, and each step squares the error. */
    y *= 1.5 - half * y * y;
    y *= 1.5 - half * y * y;
    y *= 1.5 - half * y * y;
    return x * y;
}

/* sin(x) / x, given the square of an x within a right angle of zero. */
MORT_INLINE double mort_sinc(double square) {
    const double c[] = {
        1.0, -0.16666666666666666, 0.008333333333333333, -0.00019841269841269668,
        2.755731922394073e-06, -2.5052108378604874e-08, 1.6059043206484998e-10,
        -7.647127747343606e-13, 2.8102146944511846e-15, -7.982533321458917e-18
    };
    return mort_series(c, square);
}

MORT_INLINE double mort_floor(double x) {
    double shift = x < 0.0 ? -MORT_TWO_TO_52 : MORT_TWO_TO_52, nearest = (x + shift) - shift;
    double below = nearest > x ? nearest - 1.0 : nearest;
    return mort_abs(x) < MORT_TWO_TO_52 ? below : x;
}

/* The chance of dying within some years, at a constant force. */
MORT_INLINE double mort_probability(double force, double years) {
    return 0.0 - mort_expm1(-force * years);
}
