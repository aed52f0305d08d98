/* Cuts samples into overlapping blocks that each hold as many, which suits an adaptive schedule as well as a fixed one. */
#include "auto.h"

#define USUAL_SPAN 0.9   /* a block may be longer than this quantile of the blocks' spans, */
#define SPAN_MARGIN 1.15 /* by this margin, */
#define MOST_SPAN 3.0    /* and this much longer than their mean */
#define QUIET_IMPORTANCE 0.2 /* of the mean. Quiet blocks need a prior too, for their error bars. */

/* Gives the least length over `points` whose only prime factors are 2, 3 and 5, so that its FFT is quick. */
static int fast_length(double points) {
    if (points >= SNQ_MAX_POINTS) return SNQ_MAX_POINTS;
    for (int length = (int)points + 1;; length++) {
        int rest = length;
        for (int factor = 2; factor <= 5; factor++)
            while (rest % factor == 0) rest /= factor;
        if (rest == 1) return length;
    }
}

/* Gives the most points that a block can have, on a grid of that length with so many samples. */
int longest_block(int64_t length, int64_t samples, int in_a_block) {
    return fast_length(MOST_SPAN * in_a_block * (double)length / (double)samples);
}

/* Gives a size that most runs of `in_a_block` samples fit in. */
static int block_size(const snq_cutting *c, int in_a_block, snq_arena work) {
    double usual_span = (double)c->length;
    if (c->count > 2 * in_a_block) {
        const int64_t runs = (c->count - 1) / in_a_block;
        double *spans = TAKE(&work, double, runs);
        for (int64_t i = 0; i < runs; i++) spans[i] = (double)(c->times[(i + 1) * in_a_block] - c->times[i * in_a_block]);
        usual_span = quantile(spans, runs, USUAL_SPAN);
    }
    const double size = lesser(fast_length(SPAN_MARGIN * usual_span), longest_block(c->length, c->count, in_a_block));
    return (int)lesser(size, SNQ_MAX_POINTS / c->channels);
}

/* Adds the block of the samples from `first` to before `stop`. Those at the two ends reach out towards the grid's. */
static void add_block(const snq_cutting *c, int64_t first, int64_t stop, snq_cut *result) {
    const int64_t end = stop == c->count ? c->length : c->times[stop - 1] + 1;
    int64_t start = c->times[first];
    if (first == 0) start = (int64_t)clip((double)(end - result->size), 0, (double)start);
    result->starts[result->count] = start;
    result->spans[result->count] = (int32_t)lesser((double)(end - start), result->size);
    result->count++;
}

void cut(const snq_cutting *c, snq_cut *result, snq_arena work) {
    const int in_a_block = (int)lesser(c->in_a_block * c->channels, (double)c->count);
    result->size = block_size(c, in_a_block, work);
    result->count = 0;

    /* The blocks are spaced evenly on an axis where each is `in_a_block` long. A step adds 1 to it, or its share of
     * the longest block if that is more. */
    double *positions = TAKE(&work, double, c->count);
    const double per_point = (double)in_a_block / result->size;
    positions[0] = 0;
    for (int64_t i = 1; i < c->count; i++)
        positions[i] = positions[i - 1] + clip((double)(c->times[i] - c->times[i - 1]) * per_point, 1, in_a_block);
    const double rounding = 1e-6;
    const double last_start = greater(positions[c->count - 1] + 1 - in_a_block, 0);
    const int64_t hops = (int64_t)ceil(last_start / in_a_block / (1 - c->overlap) - rounding);

    int64_t first = 0;
    int64_t stop = 0;
    for (int64_t hop = 0; hop <= hops; hop++) {
        const double start = hop < hops ? rint(last_start * (double)hop / (double)hops) : last_start;
        while (first < c->count && positions[first] < start - rounding) first++;
        while (stop < c->count && positions[stop] < start + in_a_block - 1 + rounding) stop++;
        if (stop - first > 2 * c->channels) add_block(c, first, stop, result);
    }
}

snq_blocks blocks_of(const channel *c, int in_a_block, double overlap, snq_arena *arena) {
    const snq_cutting cutting = {c->kept.points, c->kept.count, c->length, 1, in_a_block, overlap};
    const int64_t room = (int64_t)((double)c->kept.count / (1 - overlap)) + 2;
    snq_cut found = {0};
    found.starts = TAKE(arena, int64_t, room);
    found.spans = TAKE(arena, int32_t, room);
    cut(&cutting, &found, *arena);
    return (snq_blocks){c->samples, c->length, 1, found.size, found.starts, found.spans, found.count, 1, SNQ_SKIP_NONE};
}

double mean_span(const snq_blocks *blocks) {
    double total = 0;
    for (int64_t block = 0; block < blocks->count; block++) total += blocks->spans[block];
    return total / (double)blocks->count;
}

int samples_in_block(const snq_blocks *blocks, int64_t block) {
    const double *samples = blocks->samples + blocks->starts[block];
    int count = 0;
    for (int t = 0; t < blocks->spans[block]; t++) count += samples[t] == samples[t];
    return count;
}

/* How much each block should count in a fit: about the norm of its samples' differences, as errors grow with that. */
static double *importance(const channel *c, const snq_blocks *blocks, snq_arena *arena) {
    const snq_samples *kept = &c->kept;
    double *norms = TAKE(arena, double, blocks->count);
    double total = 0;
    int64_t first = 0;
    for (int64_t block = 0; block < blocks->count; block++) {
        const int64_t end = blocks->starts[block] + blocks->spans[block];
        while (kept->points[first] < blocks->starts[block]) first++;
        double energy = TINY;
        for (int64_t i = first + 1; i < kept->count && kept->points[i] < end; i++)
            energy += square(kept->values[i] - kept->values[i - 1]);
        norms[block] = sqrt(energy);
        total += norms[block];
    }
    for (int64_t block = 0; block < blocks->count; block++) norms[block] += QUIET_IMPORTANCE * total / (double)blocks->count;
    return norms;
}

/* Draws from the blocks by importance. Gives those that were drawn, without the held-out samples, and their weights. */
snq_blocks training_blocks(const channel *c, const snq_blocks *blocks, int draws, double **weights, snq_arena *arena) {
    double *samples = TAKE(arena, double, c->length);
    int64_t *starts = TAKE(arena, int64_t, draws);
    int32_t *spans = TAKE(arena, int32_t, draws);
    *weights = TAKE(arena, double, draws);
    snq_blocks training = {samples, c->length, 1, blocks->size, starts, spans, 0, 1, SNQ_SKIP_NONE};

    snq_arena work = *arena;
    double *times_drawn = TAKE(&work, double, blocks->count);
    draw(importance(c, blocks, &work), blocks->count, draws, times_drawn);
    for (int64_t block = 0; block < blocks->count; block++) {
        if (!(times_drawn[block] > 0)) continue;
        const int64_t start = blocks->starts[block];
        for (int64_t t = start; t < start + blocks->spans[block]; t++) samples[t] = c->held[t] ? NAN : c->samples[t];
        starts[training.count] = start;
        spans[training.count] = blocks->spans[block];
        (*weights)[training.count] = sqrt(times_drawn[block]);
        training.count++;
    }
    return training;
}
