/* Cross-validation: each estimate's leave-one-out errors, and a test of whether they hold anything more to predict. */
#include "auto.h"

/* The test looks at so many runs of samples, and at pairs up to a segment apart. The errors of close samples are
 * correlated under any model, since each is predicted from the other. Summed over the runs, that would pass for a rhythm. */
enum { RUNS = 16, RUN_SAMPLES = 96, CLOSEST_IN_A_RUN = 2, CLOSEST_OVERALL = 5 };

static int is_held(const channel *c, int64_t i) { return c->held[c->kept.points[i]]; }

/* Gives the size of each held-out sample's error, over the mean size of the other samples': [rows][*held]. Each size
 * is first divided by the root of the usual one nearby, so that no loud passage decides. */
static double *held_out_sizes(const channel *c, const double *errors, int rows, int64_t held, snq_arena *arena) {
    const int64_t count = c->kept.count;
    double *tested = TAKE(arena, double, rows * held);
    snq_arena work = *arena;
    double *typical = ZEROS(&work, count);
    double *factor = TAKE(&work, double, count);
    for (int row = SNQ_REFERENCE; row < rows; row++)
        for (int64_t i = 0; i < count; i++) typical[i] += fabs(errors[row * count + i]);
    running_mean(typical, count, SNQ_SEGMENT + 1, factor);
    for (int64_t i = 0; i < count; i++) factor[i] = 1 / (sqrt(factor[i]) + TINY);
    for (int row = 0; row < rows; row++) {
        double *own = tested + row * held;
        double fitted = 0;
        for (int64_t i = 0, at = 0; i < count; i++) {
            const double size = fabs(errors[row * count + i]) * factor[i];
            if (is_held(c, i)) own[at++] = size;
            else fitted += size;
        }
        for (int64_t at = 0; at < held; at++) own[at] = (own[at] + TINY) / (fitted / (double)(count - held) + TINY);
    }
    return tested;
}

/* Fills in the factor by which each fitted estimate's errors are too small. A model that was fitted to a sample predicts
 * it too well, even when it is then left out. The held-out samples were not fitted, so they show by how much.
 *
 * They may also be easy or hard ones. So the reference's are measured against those of the level or of the cubic,
 * whichever are more like them: a control variate. The other estimates' are measured against the reference's. */
static void measure_optimism(const channel *c, const double *errors, int rows, int64_t held, double *optimism, snq_arena work) {
    const double *tested = held_out_sizes(c, errors, rows, held, &work);
    double totals[SNQ_MAX_ESTIMATES] = {0};
    for (int row = 0; row < rows; row++)
        for (int64_t at = 0; at < held; at++) totals[row] += tested[row * held + at];
    double unlikeness[SNQ_REFERENCE] = {0};
    for (int row = 0; row < SNQ_REFERENCE; row++)
        for (int64_t at = 0; at < held; at++)
            unlikeness[row] += square(tested[row * held + at] / totals[row] - tested[SNQ_REFERENCE * held + at] / totals[SNQ_REFERENCE]);
    const int control = unlikeness[SNQ_LEVEL] <= unlikeness[SNQ_CUBIC] ? SNQ_LEVEL : SNQ_CUBIC;
    const double of_reference = greater(totals[SNQ_REFERENCE] / totals[control], 1);
    for (int row = SNQ_REFERENCE; row < rows; row++) optimism[row] = of_reference * greater(totals[row] / totals[SNQ_REFERENCE], 1);
}

/* Corrects one estimate's `errors` at the samples that it was fitted to, and scales them by its `optimism`.
 *
 * Such a sample also leaks into its own prediction, which makes that look like news to the other estimates. A fit that
 * overshoots its samples would even seem to cancel their errors, so that part changes its sign. */
static void correct(const channel *c, double optimism, double *errors) {
    const snq_samples *kept = &c->kept;
    double along = 0;
    double energy = TINY;
    double size_before = 0;
    for (int64_t i = 0; i < kept->count; i++) {
        const double value = is_held(c, i) ? 0 : kept->values[i];
        along += errors[i] * value;
        energy += square(value);
        size_before += is_held(c, i) ? 0 : fabs(errors[i]);
    }
    const double shared = clip(optimism * along / energy, -1, 1);
    const double leak = (optimism - 1) * square(shared) - 2 * lesser(shared, 0);
    double size_after = TINY;
    for (int64_t i = 0; i < kept->count; i++) {
        if (is_held(c, i)) continue;
        errors[i] = optimism * errors[i] + leak * kept->values[i];
        size_after += fabs(errors[i]);
    }
    const double factor = optimism * size_before / size_after;
    for (int64_t i = 0; i < kept->count; i++) errors[i] *= is_held(c, i) ? 1 : factor;
}

/* Gives the errors [stack->count][kept.count], corrected by the samples that no estimate was fitted to. */
double *honest_errors(const channel *c, const snq_stack *stack, snq_arena *arena) {
    const snq_samples *kept = &c->kept;
    double *errors = TAKE(arena, double, stack->count * kept->count);
    for (int row = 0; row < stack->count; row++) {
        const double *mean = mean_of(c, stack->estimates, row);
        for (int64_t i = 0; i < kept->count; i++) errors[row * kept->count + i] = kept->values[i] - mean[kept->points[i]];
    }
    int64_t held = 0;
    for (int64_t i = 0; i < kept->count; i++) held += is_held(c, i) != 0;
    if (held > 1 && held < kept->count) {
        double optimism[SNQ_MAX_ESTIMATES];
        measure_optimism(c, errors, stack->count, held, optimism, *arena);
        for (int row = SNQ_REFERENCE; row < stack->count; row++) correct(c, optimism[row], errors + row * kept->count);
    }
    return errors;
}

/* For each lag in grid points, the sum of the products of pairs of errors, and the sum of their squares. */
typedef struct {
    double *sums;
    double *squares;
    int64_t lags;
} correlogram;

static correlogram new_correlogram(int64_t lags, snq_arena *arena) {
    correlogram g = {NULL, NULL, lags};
    g.sums = ZEROS(arena, lags);
    g.squares = ZEROS(arena, lags);
    return g;
}

/* Adds the pairs of a run that are from `closest` to under `furthest` samples apart. */
static void add_pairs(correlogram *g, const int64_t *points, const double *errors, int count, int closest, int furthest) {
    for (int apart = closest; apart < furthest; apart++)
        for (int i = apart; i < count; i++) {
            const int64_t lag = points[i] - points[i - apart];
            const double product = errors[i] * errors[i - apart];
            g->sums[lag] += product;
            g->squares[lag] += square(product);
        }
}

/* Box and Pierce's portmanteau statistic (1970), in standard deviations from what white errors would give. */
static double portmanteau(const correlogram *g) {
    double excess = 0;
    double variance = TINY;
    for (int64_t lag = 0; lag < g->lags; lag++) {
        excess += square(g->sums[lag]) - g->squares[lag];
        variance += 2 * square(g->squares[lag]);
    }
    return excess / sqrt(variance);
}

snq_misfit test_whiteness(const channel *c, const double *mean, snq_arena work) {
    const snq_samples *kept = &c->kept;
    const int in_a_run = (int)lesser(RUN_SAMPLES, (double)kept->count);
    const int64_t runs = kept->count / in_a_run;
    snq_misfit found = {0};
    double *squares = TAKE(&work, double, kept->count);
    for (int64_t i = 0; i < kept->count; i++) {
        squares[i] = square(kept->values[i] - mean[kept->points[i]]);
        found.error += squares[i] / (double)kept->count;
    }
    found.error = sqrt(found.error);

    /* The runs are drawn from where the error is. */
    double *sizes = TAKE(&work, double, runs);
    double *times_drawn = TAKE(&work, double, runs);
    int64_t longest = 0;
    for (int64_t run = 0; run < runs; run++) {
        const int64_t span = kept->points[(run + 1) * in_a_run - 1] - kept->points[run * in_a_run];
        double energy = TINY;
        for (int i = 0; i < in_a_run; i++) energy += squares[run * in_a_run + i];
        sizes[run] = sqrt(energy * (double)span);
        if (span > longest) longest = span;
    }
    draw(sizes, runs, RUNS, times_drawn);

    correlogram overall = new_correlogram(longest + 1, &work);
    for (int64_t run = 0; run < runs; run++) {
        if (!(times_drawn[run] > 0)) continue;
        const int64_t first = run * in_a_run;
        const int64_t *points = kept->points + first;
        double errors[RUN_SAMPLES]; /* over their RMS nearby */
        running_mean(squares + first, in_a_run, SNQ_SEGMENT / 2 + 1, errors);
        for (int i = 0; i < in_a_run; i++) errors[i] = (kept->values[first + i] - mean[points[i]]) / sqrt(errors[i] + TINY);

        snq_arena of_run = work;
        correlogram own = new_correlogram(points[in_a_run - 1] - points[0] + 1, &of_run);
        add_pairs(&own, points, errors, in_a_run, CLOSEST_OVERALL, SNQ_SEGMENT);
        for (int64_t lag = 0; lag < own.lags; lag++) {
            overall.sums[lag] += own.sums[lag];
            overall.squares[lag] += own.squares[lag];
        }
        add_pairs(&own, points, errors, in_a_run, CLOSEST_IN_A_RUN, CLOSEST_OVERALL);
        found.local += portmanteau(&own) * times_drawn[run] / RUNS;
    }
    found.steady = portmanteau(&overall);
    return found;
}
