/* The weighted mean of the estimates, with a calibrated variance, and the limits that hold whatever any model says. */
#include "auto.h"

/* Tuned on half of the corpus, the older recordings, swallows and generated onsets. */
#define LARGEST_RATIO 30.0 /* the most that one squared error counts, in its own variances */
#define OUTLIER_RATIO 4.0  /* a squared error over this many variances widens the steps beside it in proportion */
#define MOST_VARIANCE 50.0 /* at which the estimate gives way to the cubic by half, in the cubic's squared errors */
#define RANGE_MARGIN 0.15  /* of the samples' range on each side, so that no peak passes 1.3 times their own */
enum { FACTORS = 8 };      /* in a product of variances, so that it cannot underflow */
enum { SIDE = 8 };         /* samples on each side of a step, or segments on each side of a segment */

/* Fills in the weighted `mean` and `variance`, and the weighted errors at the samples. Errors that are fully correlated
 * add as their standard deviations do. */
static void weighted_mean(const channel *c, const snq_stack *stack, const double *errors, const double *weights,
                          double *restrict mean, double *restrict variance, double *combined_errors) {
    memset(mean, 0, (size_t)c->length * sizeof(double));
    memset(variance, 0, (size_t)c->length * sizeof(double));
    for (int64_t segment = 0; segment < segment_count(c); segment++) {
        const int64_t first = segment * SNQ_SEGMENT;
        const int64_t stop = segment_stop(c, segment);
        const int64_t end = step_start(c, stop);
        for (int row = 0; row < stack->count; row++) {
            const double weight = weights[segment * stack->count + row];
            if (weight == 0) continue;
            const double *own_mean = mean_of(c, stack->estimates, row);
            const double *own_variance = variance_of(c, stack->estimates, row);
            for (int64_t t = step_start(c, first); t < end; t++) {
                mean[t] += weight * own_mean[t];
                variance[t] += weight * sqrt(own_variance[t]);
            }
            for (int64_t i = first; i < stop; i++) combined_errors[i] += weight * errors[row * c->kept.count + i];
        }
    }
    for (int64_t t = 0; t < c->length; t++) variance[t] = square(variance[t]) + TINY;
}

/* Gives the factor on each segment's variance: the mean nearby of the `ratios` of squared error to variance. The overall
 * mean is shrunk towards 1, and each local one towards that, by a segment's worth of samples. */
static double *calibration_factors(const channel *c, const double *variance, const double *ratios, snq_arena *arena) {
    const int64_t segments = segment_count(c);
    double *factors = TAKE(arena, double, segments);
    double(*sums)[2] = (double(*)[2])TAKE(arena, double, 2 * segments); /* of the ratios, and of the samples */
    double(*nearby)[2] = (double(*)[2])TAKE(arena, double, 2 * segments);
    double total = 0;
    for (int64_t segment = 0; segment < segments; segment++) {
        double weighted = 0;
        double weights = 0;
        for (int64_t i = segment * SNQ_SEGMENT; i < segment_stop(c, segment); i++) {
            const double weight = 1 / sqrt(variance[c->kept.points[i]]); /* the surest samples are most like missing points */
            weighted += weight * lesser(ratios[i], LARGEST_RATIO);
            weights += weight;
        }
        sums[segment][1] = (double)(segment_stop(c, segment) - segment * SNQ_SEGMENT);
        sums[segment][0] = sums[segment][1] * weighted / weights;
        total += sums[segment][0];
    }
    const double overall = (total + SNQ_SEGMENT) / (double)(c->kept.count + SNQ_SEGMENT);
    sum_nearby(sums[0], segments, 2, nearby[0]);
    for (int64_t segment = 0; segment < segments; segment++)
        factors[segment] = (nearby[segment][0] + SNQ_SEGMENT * overall) / (nearby[segment][1] + SNQ_SEGMENT);
    return factors;
}

/* The geometric mean of the variance at a segment's missing points, which a random schedule's few long holes do not raise. */
static double typical_variance(const channel *c, const double *variance, int64_t segment) {
    const int64_t end = step_start(c, segment_stop(c, segment));
    double total = 0;
    double missing = 0;
    for (int64_t t = step_start(c, segment * SNQ_SEGMENT); t < end;) {
        double product = 1; /* of a few at a time, which saves logarithms */
        for (int few = 0; few < FACTORS && t < end; few++, t++) {
            const int is_missing = c->samples[t] != c->samples[t];
            product *= is_missing ? variance[t] : 1;
            missing += is_missing;
        }
        total += log(product);
    }
    return exp(total / greater(missing, 1));
}

/* Scales the variance to match the leave-one-out `errors`. The priors see too little of the noise right beside a sample,
 * so no point claims less than is typical nearby. */
static void calibrate(const channel *c, const double *errors, double *variance, snq_arena work) {
    const int64_t count = c->kept.count;
    double *ratios = ZEROS(&work, count + 1);
    for (int64_t i = 0; i < count; i++) ratios[i] = square(errors[i]) / variance[c->kept.points[i]];
    const double *factors = calibration_factors(c, variance, ratios, &work);
    for (int64_t segment = 0; segment < segment_count(c); segment++) {
        const double typical = typical_variance(c, variance, segment);
        for (int64_t i = segment * SNQ_SEGMENT; i < segment_stop(c, segment); i++) {
            const double factor = greater(factors[segment], greater(ratios[i], ratios[i + 1]) / OUTLIER_RATIO);
            const int64_t end = step_start(c, i + 1);
            for (int64_t t = step_start(c, i); t < end; t++) variance[t] = factor * greater(variance[t], typical);
        }
    }
}

/* Gives the mean square of the cubic's errors, for a step of unit length, over the SIDE samples before each:
 * [kept.count + SIDE + 2]. The first and the last sample stand in for those past the ends. */
static double *cubic_errors_before(const channel *c, const double *errors, snq_arena *arena) {
    const int64_t count = c->kept.count;
    double *means = ZEROS(arena, count + SIDE + 2);
    snq_arena work = *arena;
    double *squares = TAKE(&work, double, count + 2 * SIDE + 1) + SIDE;
    for (int64_t i = 0; i < count; i++) squares[i] = square(errors[i] / bridge_variance(&c->kept, i)) / SIDE;
    for (int i = 0; i <= SIDE; i++) {
        squares[-i] = squares[0];
        squares[count + i] = squares[count - 1];
    }
    for (int back = 1; back <= SIDE; back++)
        for (int64_t i = 0; i < count + SIDE + 2; i++) means[i] += squares[i - back];
    return means;
}

/* Moves the estimate towards the cubic, in steps beside which that is far better.
 *
 * A block that holds an onset spreads its energy over the quiet steps before it. The cubic's leave-one-out errors on the
 * quiet side show that interpolation is enough there, and where they are zero the estimate is interpolation itself.
 * An onset may be anywhere in its own step, so there the estimate fades in linearly. */
static void limit_to_interpolation(const channel *c, const double *cubic, const double *cubic_errors, double *mean,
                                   double *variance, snq_arena work) {
    const double *before = cubic_errors_before(c, cubic_errors, &work);
    for (int64_t i = 0; i < c->kept.count; i++) {
        const int64_t first = step_start(c, i);
        const int64_t end = step_start(c, i + 1);
        const int64_t sample = c->kept.points[i];
        const double points = (double)(end - first);
        if (points == 1) continue;
        double own = 0;
        for (int64_t t = first; t < end; t++) own += t == sample ? 0 : variance[t];
        own /= points - 1;

        /* A sample's error depends on its neighbour across the step. So the step's quiet end leaves its sample's out. */
        const double *after = before + SIDE + 1;
        const double *quieter = after[i + 1] <= before[i] ? after + i : before + i;
        double shares[2]; /* at the step's start and end */
        for (int side = 0; side < 2; side++) {
            const double trusted = square(MOST_VARIANCE * quieter[side] * square(points / 2) + TINY);
            shares[side] = square(own) / (square(own) + trusted);
        }
        const double slope = (shares[1] - shares[0]) / points;
        for (int64_t t = first; t < end; t++) {
            const double share = shares[0] + slope * greater((double)(t - sample), 0);
            const double departure = mean[t] - cubic[t];
            const double narrowing = lesser(cubic[c->length + t] - variance[t], 0);
            mean[t] -= share * departure;
            /* By the law of total variance: where either may be right, their distance is uncertain too. */
            variance[t] += share * (narrowing + (1 - share) * square(departure));
        }
    }
}

/* Clips the mean to a little over the range of the samples around it. */
static void limit_to_range(const channel *c, double *mean, snq_arena work) {
    const int64_t segments = segment_count(c);
    double *lowest = TAKE(&work, double, segments);
    double *highest = TAKE(&work, double, segments);
    for (int64_t segment = 0; segment < segments; segment++) {
        double low = INFINITY;
        double high = -INFINITY;
        for (int64_t i = segment * SNQ_SEGMENT; i < segment_stop(c, segment); i++) {
            low = lesser(low, c->kept.values[i]);
            high = greater(high, c->kept.values[i]);
        }
        lowest[segment] = low;
        highest[segment] = high;
    }
    for (int64_t segment = 0; segment < segments; segment++) {
        double low = INFINITY;
        double high = -INFINITY;
        for (int64_t other = segment > SIDE ? segment - SIDE : 0; other <= segment + SIDE && other < segments; other++) {
            low = lesser(low, lowest[other]);
            high = greater(high, highest[other]);
        }
        const double margin = RANGE_MARGIN * (high - low);
        const int64_t end = step_start(c, segment_stop(c, segment));
        for (int64_t t = step_start(c, segment * SNQ_SEGMENT); t < end; t++) mean[t] = clip(mean[t], low - margin, high + margin);
    }
}

/* Widens the variance to hold what the schedule hides. */
static void allow_for_aliases(const channel *c, const double *errors, double *variance, snq_arena work) {
    double *least = ZEROS(&work, c->kept.count);
    raise_to_alias_variance(c, least, work);
    raise_to_hidden_noise(c, errors, least, work);
    for (int64_t i = 0; i < c->kept.count; i++) {
        const int64_t end = step_start(c, i + 1);
        for (int64_t t = step_start(c, i); t < end; t++) variance[t] = greater(variance[t], least[i]);
    }
}

void combine(const channel *c, const snq_stack *stack, double *result, snq_arena work) {
    double *mean = result;
    double *variance = result + c->length;
    const double *errors = honest_errors(c, stack, &work);
    double *weights = TAKE(&work, double, segment_count(c) * stack->count);
    weigh(c, stack, errors, weights, work);

    double *combined_errors = ZEROS(&work, c->kept.count);
    weighted_mean(c, stack, errors, weights, mean, variance, combined_errors);
    calibrate(c, combined_errors, variance, work);
    limit_to_interpolation(c, mean_of(c, stack->estimates, SNQ_CUBIC), errors + SNQ_CUBIC * c->kept.count, mean, variance, work);
    limit_to_range(c, mean, work);
    if (!stack->aliases_known) allow_for_aliases(c, combined_errors, variance, work);
    for (int64_t i = 0; i < c->kept.count; i++) {
        mean[c->kept.points[i]] = c->kept.values[i];
        variance[c->kept.points[i]] = 0;
    }
}
