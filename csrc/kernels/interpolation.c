/* What lies between samples: a cubic by modified Akima interpolation, and the variance of a random walk.
 *
 * A step runs from one sample to the next, and its secant is its mean slope. The cubic in each step is the Hermite one,
 * whose slope at a sample is a weighted mean of the two nearest secants, as in SciPy's Akima1DInterpolator.
 * So it does not ring beside a jump. */
#include <math.h>

#include "subnyq.h"

#define LEAST_WEIGHT 1e-150 /* so that the weights of a level stretch do not sum to zero */

/* Gives the slope at a sample, from the secants of the two steps before it and of the two after it. */
static double slope(double far_left, double left, double right, double far_right) {
    double left_weight = fabs(far_right - right) + fabs(far_right + right) / 2 + LEAST_WEIGHT;
    double right_weight = fabs(left - far_left) + fabs(left + far_left) / 2 + LEAST_WEIGHT;
    return (left_weight * left + right_weight * right) / (left_weight + right_weight);
}

/* Gives the rise of a cubic from the start of a step of length 1 to the place `along` it. */
static double hermite(double along, double secant, double start_slope, double end_slope) {
    double rest = 1 - along;
    return along * (secant + rest * (rest * (start_slope - secant) - along * (end_slope - secant)));
}

/* Gives the secant of the step after sample i. The first and the last step stand in for those that are not there. */
static double secant(const snq_samples *samples, int64_t i) {
    if (i < 0) i = 0;
    else if (i > samples->count - 2) i = samples->count - 2;
    return (samples->values[i + 1] - samples->values[i]) / (double)(samples->points[i + 1] - samples->points[i]);
}

/* Checks that there are two or more samples, at rising points of a grid of this length. */
static int samples_are_valid(const snq_samples *samples, int64_t length) {
    if (samples->count < 2 || samples->points[0] < 0 || samples->points[samples->count - 1] >= length) return 0;
    for (int64_t i = 1; i < samples->count; i++)
        if (samples->points[i] <= samples->points[i - 1]) return 0;
    return 1;
}

snq_status snq_akima(const snq_samples *samples, int64_t length, double *curve) {
    if (!samples_are_valid(samples, length)) return SNQ_BAD_ARGUMENT;
    const int64_t *points = samples->points;
    const int64_t last = samples->count - 1;
    const double *values = samples->values;
    double m[6]; /* the secants of steps i - 3 to i + 2, so that m[3] is that of step i */
    for (int k = 0; k < 6; k++) m[k] = secant(samples, k - 3);
    double start_slope = slope(m[1], m[2], m[3], m[4]);
    for (int64_t i = 0; i < last; i++) {
        const double step = (double)(points[i + 1] - points[i]);
        const double per_step = 1 / step;
        const double end_slope = slope(m[2], m[3], m[4], m[5]);
        for (int64_t t = 1; t < points[i + 1] - points[i]; t++)
            curve[points[i] + t] = values[i] + step * hermite((double)t * per_step, m[3], start_slope, end_slope);
        if (i > 0) { /* Leave sample i out: one secant then joins its neighbours, and changes their slopes. */
            const double span = (double)(points[i + 1] - points[i - 1]);
            const double joined = (values[i + 1] - values[i - 1]) / span;
            const double slope_after = slope(m[1], joined, m[4], m[5]);
            const double slope_before = slope(m[0], m[1], joined, m[4]);
            curve[points[i]] = values[i - 1] + span * hermite(1 - step / span, joined, slope_before, slope_after);
        }
        for (int k = 0; k < 5; k++) m[k] = m[k + 1];
        m[5] = secant(samples, i + 3);
        start_slope = end_slope;
    }
    /* The curve is level past the ends, so each end sample is predicted by its one neighbour. */
    for (int64_t t = 0; t < points[0]; t++) curve[t] = values[0];
    for (int64_t t = points[last]; t < length; t++) curve[t] = values[last];
    curve[points[0]] = values[1];
    curve[points[last]] = values[last - 1];
    return SNQ_OK;
}

/* Past the ends the variance grows in proportion to the distance. Within a step of n points it is that of a Brownian
 * bridge, which at point t is t (n - t) / n times the strength. */
snq_status snq_walk_variance(const snq_samples *strengths, int64_t length, double *variance) {
    if (!samples_are_valid(strengths, length)) return SNQ_BAD_ARGUMENT;
    const int64_t *points = strengths->points;
    const int64_t last = strengths->count - 1;
    for (int64_t t = 0; t < points[0]; t++) variance[t] = strengths->values[0] * (double)(points[0] - t);
    for (int64_t i = 0; i < last; i++) {
        const int64_t step = points[i + 1] - points[i];
        const double scale = sqrt(strengths->values[i] * strengths->values[i + 1]) / (double)step;
        for (int64_t t = 0; t < step; t++) variance[points[i] + t] = scale * (double)t * (double)(step - t);
    }
    for (int64_t t = points[last]; t < length; t++) variance[t] = strengths->values[last] * (double)(t - points[last]);
    return SNQ_OK;
}
