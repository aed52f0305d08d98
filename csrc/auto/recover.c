/* The entry points of `auto`, which subnyq.h describes. Each checks its arguments, and allocates once. */
#include "auto.h"

/* The most memory that any entry point borrows at once, in doubles. snq_take checks it. */
enum { FOR_A_POINT = 6, FOR_A_SAMPLE = 32, FOR_A_POINT_OF_A_BLOCK = 384, BESIDES = 1 << 14 };

static snq_arena open_arena(int64_t length, int64_t samples, int estimates) {
    const int64_t block = longest_block(length, samples, LOWPASS_SAMPLES);
    int64_t doubles = FOR_A_POINT * length + (FOR_A_SAMPLE + 4 * estimates) * samples + FOR_A_POINT_OF_A_BLOCK * block + BESIDES;
    return snq_open_arena((size_t)doubles * sizeof(double) + snq_solver_bytes(LOWPASS_SAMPLES, (size_t)block, 1));
}

static int64_t count_samples(const snq_window *window) {
    int64_t count = 0;
    for (int64_t t = 0; t < window->length; t++) count += window->samples[t] == window->samples[t];
    return count;
}

/* Opens an arena for a window and so many estimates of it, and gathers the window's samples there. */
static snq_status open_channel(const snq_window *window, int estimates, channel *c, snq_arena *arena) {
    const int64_t count = count_samples(window);
    if (count < SNQ_FEWEST_SAMPLES) return SNQ_BAD_ARGUMENT;
    *arena = open_arena(window->length, count, estimates);
    if (!arena->memory) return SNQ_NO_MEMORY;
    int64_t *points = TAKE(arena, int64_t, count + 1);
    double *values = TAKE(arena, double, count + 1);
    for (int64_t t = 0, i = 0; t < window->length; t++) { /* with no branch, since the pattern is random */
        points[i] = t;
        values[i] = window->samples[t];
        i += values[i] == values[i];
    }
    *c = (channel){window->samples, window->held, window->length, {points, values, count}, {0, 0, 0, 0}};
    c->schedule = describe_schedule(&c->kept, *arena);
    return SNQ_OK;
}

snq_status snq_recover(snq_isa isa, const snq_window *window, double *estimates, double *result, snq_misfit *misfit) {
    const snq_kernels *kernels = snq_kernels_for(isa);
    if (!kernels) return SNQ_UNSUPPORTED;
    channel c;
    snq_arena work;
    const snq_status status = open_channel(window, SNQ_BASELINES, &c, &work);
    if (status != SNQ_OK) return status;

    const int64_t row = 2 * c.length;
    double *cubic = estimates + SNQ_CUBIC * row;
    estimate_level(&c, estimates + SNQ_LEVEL * row, work);
    estimate_cubic(&c, cubic, work);
    estimate_smooth(kernels, &c, cubic, estimates + SNQ_REFERENCE * row, work);
    estimate_lowpass(kernels, &c, cubic, estimates + SNQ_LOWPASS * row, work);
    *misfit = test_whiteness(&c, estimates + SNQ_REFERENCE * row, work);
    combine(&c, &(snq_stack){estimates, SNQ_BASELINES, 0, SNQ_LEAD_POWER}, result, work);
    free(work.memory);
    return SNQ_OK;
}

snq_status snq_combine(const snq_window *window, const snq_stack *stack, double *result) {
    if (stack->count < SNQ_BASELINES || stack->count > SNQ_MAX_ESTIMATES) return SNQ_BAD_ARGUMENT;
    channel c;
    snq_arena work;
    const snq_status status = open_channel(window, stack->count, &c, &work);
    if (status != SNQ_OK) return status;
    combine(&c, stack, result, work);
    free(work.memory);
    return SNQ_OK;
}

snq_status snq_test_whiteness(const snq_window *window, const double *mean, snq_misfit *misfit) {
    channel c;
    snq_arena work;
    const snq_status status = open_channel(window, 0, &c, &work);
    if (status != SNQ_OK) return status;
    *misfit = test_whiteness(&c, mean, work);
    free(work.memory);
    return SNQ_OK;
}

/* Checks that there are times, each at least `least_step` after the last, on a grid of this length. */
static int times_are_valid(const int64_t *times, int64_t count, int64_t length, int64_t least_step) {
    if (count < 1 || times[0] < 0 || times[count - 1] >= length) return 0;
    for (int64_t i = 1; i < count; i++)
        if (times[i] - times[i - 1] < least_step) return 0;
    return 1;
}

snq_status snq_describe_schedule(const snq_samples *samples, int64_t length, snq_schedule *schedule) {
    if (samples->count < 2 || !times_are_valid(samples->points, samples->count, length, 1)) return SNQ_BAD_ARGUMENT;
    snq_arena work = open_arena(length, samples->count, 0);
    if (!work.memory) return SNQ_NO_MEMORY;
    *schedule = describe_schedule(samples, work);
    free(work.memory);
    return SNQ_OK;
}

snq_status snq_cut_blocks(const snq_cutting *cutting, snq_cut *result) {
    if (!times_are_valid(cutting->times, cutting->count, cutting->length, 0)) return SNQ_BAD_ARGUMENT;
    if (cutting->channels < 1 || cutting->channels > SNQ_MAX_POINTS) return SNQ_BAD_ARGUMENT;
    if (cutting->in_a_block < 1 || cutting->in_a_block > SNQ_MAX_POINTS) return SNQ_BAD_ARGUMENT;
    if (!(cutting->overlap > -SNQ_MAX_POINTS && cutting->overlap < 1)) return SNQ_BAD_ARGUMENT;
    snq_arena work = open_arena(cutting->length, cutting->count, 0);
    if (!work.memory) return SNQ_NO_MEMORY;
    cut(cutting, result, work);
    free(work.memory);
    return SNQ_OK;
}
