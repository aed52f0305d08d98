/* Stacking (Wolpert 1992): the convex weights on several estimates that minimise their leave-one-out error.
 *
 * With C the Gram matrix of the estimates' errors over n effective samples, and s^2 the error of the best so far,
 * the weights minimise
 *
 *     n w' C w / s^2 + penalty |w - prior|^2,    with w >= 0 and sum(w) = 1.
 *
 * They are found first for the whole window. That result is then the prior for each segment's, from the errors nearby. */
#include "auto.h"

/* Tuned on half of the corpus, the older recordings and generated signals. */
#define LEAST_PENALTY 4.0  /* in samples */
#define MOST_PENALTY 100.0 /* which the segments' weights get */
#define PENALTY_POWER 3    /* at which the penalty grows, as left-out samples get harder than missing points */
#define RIDGE 1e-9         /* of the Gram matrix's diagonal, which keeps equal estimates apart */
#define QUIETEST 0.1       /* of the mean RMS error: the floor under a segment's own */
#define ALLOWANCE 0.5      /* the share of an estimate's squared departure at the samples that it may repeat between them */

enum { MOST = SNQ_MAX_ESTIMATES };

/* What the weights are found from, as a row of sums that can be added over segments. */
enum { SAMPLES, SQUARES, FOURTH_POWERS, EXCESSES }; /* the excesses are [count], and the Gram matrix follows them */

static int columns_for(int count) { return EXCESSES + count + count * count; }

/* Solves A x = b for two vectors b, in place, by Cholesky's method. A is [count][count], and is overwritten. */
static void solve(double a[MOST][MOST], double b[MOST][2], int count) {
    for (int i = 0; i < count; i++) {
        for (int j = 0; j <= i; j++) {
            for (int k = 0; k < j; k++) a[i][j] -= a[i][k] * a[j][k];
            a[i][j] = j < i ? a[i][j] / a[j][j] : sqrt(greater(a[i][i], TINY));
        }
        for (int side = 0; side < 2; side++) {
            for (int k = 0; k < i; k++) b[i][side] -= a[i][k] * b[k][side];
            b[i][side] /= a[i][i];
        }
    }
    for (int i = count - 1; i >= 0; i--)
        for (int side = 0; side < 2; side++) {
            for (int k = i + 1; k < count; k++) b[i][side] -= a[k][i] * b[k][side];
            b[i][side] /= a[i][i];
        }
}

/* Fills in n C / s^2, with the penalty on its diagonal. An excess counts as an error that all the estimates share. */
static void penalised_gram(const double *sums, int count, double penalty, double gram[MOST][MOST]) {
    const double effective = lesser(3 * square(sums[SQUARES]) / (sums[FOURTH_POWERS] + square(square(TINY))), sums[SAMPLES]);
    const double scale = effective / (sums[SQUARES] + TINY); /* a Gaussian's kurtosis is 3 */
    const double *products = sums + EXCESSES + count;
    double root[MOST];
    for (int i = 0; i < count; i++) {
        root[i] = sqrt(greater(sums[EXCESSES + i], 0));
        for (int j = 0; j <= i; j++) gram[i][j] = scale * (products[i * count + j] + root[i] * root[j]);
        gram[i][i] += RIDGE * gram[i][i] + penalty;
    }
}

/* Finds the weights, by an active set that only shrinks. */
static void on_simplex(const double *sums, int count, const double *prior, double penalty, double *weights) {
    double gram[MOST][MOST];
    penalised_gram(sums, count, penalty, gram);
    int active[MOST];
    for (int i = 0; i < count; i++) active[i] = i;
    for (int size = count, solved = 0; size != solved;) {
        double a[MOST][MOST];
        double b[MOST][2];
        for (int i = 0; i < size; i++) {
            for (int j = 0; j <= i; j++) a[i][j] = gram[active[i]][active[j]];
            b[i][0] = penalty * prior[active[i]];
            b[i][1] = 1;
        }
        solve(a, b, size);
        double totals[2] = {0};
        for (int i = 0; i < size; i++) {
            totals[0] += b[i][0];
            totals[1] += b[i][1];
        }
        const double multiplier = (1 - totals[0]) / totals[1]; /* Lagrange's, for a sum of 1 */
        memset(weights, 0, (size_t)count * sizeof(double));
        solved = size;
        size = 0;
        for (int i = 0; i < solved; i++) {
            weights[active[i]] = b[i][0] + multiplier * b[i][1];
            if (!(weights[active[i]] < 0)) active[size++] = active[i];
        }
    }
}

/* What one segment's errors are worth. */
typedef struct {
    double missing;  /* points, for each sample */
    double transfer; /* the missing points' squared error, over the left-out samples' */
    double between;  /* the reference's variance, summed over the missing points */
    double least;    /* the missing points' squared error under the best estimate */
    double emphasis; /* the factor on its squared errors */
} worth;

/* Leaving a sample out doubles a step. So each error is scaled to the missing points that it stands for, by the
 * reference's own variances. */
static worth worth_of(const channel *c, const double *variance, int64_t segment) {
    const int64_t first = segment * SNQ_SEGMENT;
    const int64_t stop = segment_stop(c, segment);
    double left_out = 0;
    double total = 0;
    for (int64_t i = first; i < stop; i++) left_out += variance[c->kept.points[i]];
    for (int64_t t = step_start(c, first); t < step_start(c, stop); t++) total += variance[t];
    worth w = {0};
    w.missing = greater((double)(step_start(c, stop) - step_start(c, first) - (stop - first)), 0.5) / (double)(stop - first);
    w.between = greater(total - left_out, 0);
    w.transfer = lesser((w.between + TINY) / (left_out + TINY), w.missing);
    return w;
}

/* Samples cannot vouch for what they do not see. Where an estimate departs from the reference by more between the
 * samples than it did at them, the excess counts as error. `allowance` is the share of the latter that it may repeat. */
static double excess_of(const channel *c, const snq_stack *stack, int row, int64_t segment, const worth *w, double allowance) {
    const double *mean = mean_of(c, stack->estimates, row);
    const double *reference = mean_of(c, stack->estimates, SNQ_REFERENCE);
    const int64_t first = segment * SNQ_SEGMENT;
    const int64_t stop = segment_stop(c, segment);
    double at_samples = 0;
    double total = 0;
    for (int64_t i = first; i < stop; i++) at_samples += square(mean[c->kept.points[i]] - reference[c->kept.points[i]]);
    for (int64_t t = step_start(c, first); t < step_start(c, stop); t++) total += square(mean[t] - reference[t]);
    double allowed = w->between + w->transfer * at_samples * allowance;
    if (stack->aliases_known) allowed *= 1 - c->schedule.uniformity; /* only the reference can tell which is right */
    return total - at_samples - allowed;
}

/* Fills in the lower half of a segment's Gram matrix [count][count], and gives the least value on its diagonal. */
static double fill_gram(const channel *c, const double *errors, int count, int64_t segment, double *gram) {
    double least = INFINITY;
    for (int row = 0; row < count; row++) {
        for (int other = 0; other <= row; other++) {
            const double *one = errors + row * c->kept.count;
            const double *two = errors + other * c->kept.count;
            double sum = 0;
            for (int64_t i = segment * SNQ_SEGMENT; i < segment_stop(c, segment); i++) sum += one[i] * two[i];
            gram[row * count + other] = sum;
        }
        least = lesser(least, gram[row * count + row]);
    }
    return least;
}

/* Sets each segment's sums of the second and fourth powers of the error under these weights. */
static void set_moments(const channel *c, const double *errors, int count, const double *weights, const worth *worths, double *sums) {
    for (int64_t segment = 0; segment < segment_count(c); segment++) {
        double *own = sums + segment * columns_for(count);
        const double scale = worths[segment].transfer * worths[segment].emphasis;
        own[SQUARES] = 0;
        own[FOURTH_POWERS] = 0;
        for (int64_t i = segment * SNQ_SEGMENT; i < segment_stop(c, segment); i++) {
            double error = 0;
            for (int row = 0; row < count; row++) error += weights[row] * errors[row * c->kept.count + i];
            own[SQUARES] += scale * square(error);
            own[FOURTH_POWERS] += square(scale * square(error));
        }
    }
}

/* Fills in each segment's worth and its sums. */
static void gather(const channel *c, const snq_stack *stack, const double *errors, worth *worths, double *sums) {
    const int count = stack->count;
    const int64_t segments = segment_count(c);
    double norms[MOST] = {0};
    double log_norms[MOST] = {0};
    double mean_error = 0;
    for (int64_t segment = 0; segment < segments; segment++) {
        double *gram = sums + segment * columns_for(count) + EXCESSES + count;
        worths[segment] = worth_of(c, variance_of(c, stack->estimates, SNQ_REFERENCE), segment);
        worths[segment].least = worths[segment].transfer * fill_gram(c, errors, count, segment, gram);
        mean_error += sqrt(worths[segment].least) / (double)segments;
        for (int row = 0; row < count; row++) {
            const double norm = sqrt(gram[row * count + row]) + TINY;
            norms[row] += norm;
            log_norms[row] += log(norm) / (double)segments;
        }
    }

    /* An estimate's lead is the reference's error over its own: in all, or if a knock dominates that, in most segments.
     * The further it leads, the less the reference's variances say about it. But under a uniform schedule an alias can
     * earn the same lead. */
    double allowances[MOST];
    for (int row = 0; row < count; row++) {
        const double usual_lead = row < SNQ_BASELINES ? 1 : exp(log_norms[SNQ_REFERENCE] - log_norms[row]);
        const double lead = greater(greater(norms[SNQ_REFERENCE] / norms[row], usual_lead), 1);
        allowances[row] = ALLOWANCE * pow(lead, stack->lead_power * (1 - c->schedule.uniformity));
    }

    /* Segments count by their RMS error and not its square, so that no single click decides. The floor keeps silence
     * from deciding, where the cubic has no error at all. */
    for (int64_t segment = 0; segment < segments; segment++) {
        worth *w = worths + segment;
        double *own = sums + segment * columns_for(count);
        w->emphasis = 1 / sqrt(w->least + square(QUIETEST * mean_error) + TINY);
        own[SAMPLES] = (double)(segment_stop(c, segment) - segment * SNQ_SEGMENT);
        for (int row = SNQ_CUBIC; row < count; row++)
            if (row != SNQ_REFERENCE) own[EXCESSES + row] = w->emphasis * excess_of(c, stack, row, segment, w, allowances[row]);
        for (int k = 0; k < count * count; k++) own[EXCESSES + count + k] *= w->transfer * w->emphasis;
    }
}

/* The harder that leaving a sample out is than filling a step, the less it says, and the more the prior counts. */
static double overall_penalty(const worth *worths, int64_t segments) {
    double likeness = 0;
    double total = 0;
    for (int64_t segment = 0; segment < segments; segment++) {
        const worth *w = worths + segment;
        const double importance = w->least * w->emphasis + TINY;
        likeness += importance * w->transfer / w->missing;
        total += importance;
    }
    return lesser(LEAST_PENALTY / pow(likeness / total, PENALTY_POWER), MOST_PENALTY);
}

static void add_up(const double *sums, int64_t segments, int columns, double *totals) {
    memset(totals, 0, (size_t)columns * sizeof(double));
    for (int64_t segment = 0; segment < segments; segment++)
        for (int k = 0; k < columns; k++) totals[k] += sums[segment * columns + k];
}

/* Fills in `weights` [segments][stack->count]. */
void weigh(const channel *c, const snq_stack *stack, const double *errors, double *weights, snq_arena work) {
    const int count = stack->count;
    const int columns = columns_for(count);
    const int64_t segments = segment_count(c);
    worth *worths = TAKE(&work, worth, segments);
    double *sums = ZEROS(&work, segments * columns);
    double *totals = TAKE(&work, double, segments * columns);
    gather(c, stack, errors, worths, sums);

    add_up(sums, segments, columns, totals);
    const double *gram = totals + EXCESSES + count;
    int best = 0;
    for (int row = 1; row < count; row++)
        if (gram[row * count + row] < gram[best * count + best]) best = row;
    double overall[MOST] = {0};
    overall[best] = 1;
    set_moments(c, errors, count, overall, worths, sums);
    add_up(sums, segments, columns, totals);
    double prior[MOST] = {0};
    prior[SNQ_LEVEL] = prior[SNQ_REFERENCE] = prior[SNQ_LOWPASS] = 1.0 / 3;
    on_simplex(totals, count, prior, overall_penalty(worths, segments), overall);

    set_moments(c, errors, count, overall, worths, sums);
    sum_nearby(sums, segments, columns, totals);
    for (int64_t segment = 0; segment < segments; segment++)
        on_simplex(totals + segment * columns, count, overall, MOST_PENALTY, weights + segment * count);
}
