/* The part of the method `auto` that runs on every window. docs/internals/method.md explains it.
 *
 *   recover.c       the entry points, which list the steps
 *   schedule.c      what the steps between samples hide: aliases, and noise
 *   blocks.c        cuts the samples into blocks, and draws some to learn from
 *   spectra.c       fits power spectra by maximum likelihood
 *   estimators.c    the four estimates that are always made
 *   validation.c    their leave-one-out errors, and a test of whether those are white
 *   stacking.c      their weights
 *   combination.c   the weighted mean, its calibrated variance, and its limits
 *
 * A step runs from one sample to the next. A function that takes an arena by value borrows memory until it returns.
 * One that takes a pointer to an arena leaves its results there. */
#ifndef SNQ_AUTO_H
#define SNQ_AUTO_H
#include "kernels/internal.h"

#define PI 3.14159265358979323846
#define TINY 1e-25 /* keeps a ratio finite, where the samples' variance is 1 */
#define TAKE(arena, type, count) ((type *)snq_take(arena, (size_t)(count) * sizeof(type)))
#define ZEROS(arena, count) ((double *)memset(TAKE(arena, double, count), 0, (size_t)(count) * sizeof(double)))

static inline double square(double x) { return x * x; }
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }
static inline double clip(double x, double low, double high) { return lesser(greater(x, low), high); }

/* One channel of a window, with its samples gathered. */
typedef struct {
    const double *samples; /* [length] */
    const uint8_t *held;   /* [length] */
    int64_t length;
    snq_samples kept;
    snq_schedule schedule;
} channel;

/* The first point of the step after sample i. The first step starts with the window, and step `count` at its end. */
static inline int64_t step_start(const channel *c, int64_t i) {
    if (i >= c->kept.count) return c->length;
    return i ? c->kept.points[i] : 0;
}

/* A segment is a run of samples that share one set of weights, with the missing points that follow them. */
static inline int64_t segment_count(const channel *c) { return (c->kept.count + SNQ_SEGMENT - 1) / SNQ_SEGMENT; }

static inline int64_t segment_stop(const channel *c, int64_t segment) {
    int64_t stop = (segment + 1) * SNQ_SEGMENT;
    return stop < c->kept.count ? stop : c->kept.count;
}

static inline const double *mean_of(const channel *c, const double *estimates, int row) {
    return estimates + 2 * row * c->length;
}

static inline const double *variance_of(const channel *c, const double *estimates, int row) {
    return mean_of(c, estimates, row) + c->length;
}

/* filters.c */
void running_mean(const double *powers, int64_t count, int width, double *means);
void sum_nearby(const double *rows, int64_t count, int columns, double *sums);
double quantile(double *values, int64_t count, double share);
void draw(const double *weights, int64_t count, int draws, double *times_drawn);
void softmax(double *values, int count);

/* schedule.c */
snq_schedule describe_schedule(const snq_samples *kept, snq_arena work);
double stop_band(const snq_schedule *schedule, double frequency, double rate);
void raise_to_alias_variance(const channel *c, double *least_variance, snq_arena work);
void raise_to_hidden_noise(const channel *c, const double *errors, double *least_variance, snq_arena work);

/* blocks.c */
int longest_block(int64_t length, int64_t samples, int in_a_block);
void cut(const snq_cutting *cutting, snq_cut *result, snq_arena work);
snq_blocks blocks_of(const channel *c, int in_a_block, double overlap, snq_arena *arena);
snq_blocks training_blocks(const channel *c, const snq_blocks *blocks, int draws, double **weights, snq_arena *arena);
double mean_span(const snq_blocks *blocks);
int samples_in_block(const snq_blocks *blocks, int64_t block);

/* spectra.c. A spectrum has a power for each band of a circle of frequencies, of which half are stored. */
typedef struct {
    int count;       /* of spectra */
    int size;        /* of the blocks that they are for */
    int circle;      /* the bands in a whole turn: a power of two */
    int bands;       /* those from 0 to the Nyquist frequency */
    double *power;   /* [bands][count] */
    double *cosines; /* [circle] */
} spectra;

spectra new_spectra(int count, int size, snq_arena *arena);
void set_matern(spectra *s, int which, double corner, int order);
void autocovariances(const spectra *s, double nugget, double *by_lag, snq_arena work);
snq_priors stationary_priors(const spectra *s, double nugget, snq_arena *arena);
void improve(spectra *s, const double *explained, const double *expected, double smoothing, snq_arena work);

/* estimators.c. Each fills in a mean [length], and then a variance [length]. */
enum { LOWPASS_SAMPLES = 40 }; /* in its blocks, which are the longest */
void estimate_level(const channel *c, double *estimate, snq_arena work);
void estimate_cubic(const channel *c, double *estimate, snq_arena work);
void estimate_smooth(const snq_kernels *kernels, const channel *c, const double *cubic, double *estimate, snq_arena work);
void estimate_lowpass(const snq_kernels *kernels, const channel *c, const double *cubic, double *estimate, snq_arena work);

/* The variance at sample i of a unit random walk that is known at its neighbours: a Brownian bridge. */
double bridge_variance(const snq_samples *kept, int64_t i);

/* validation.c */
double *honest_errors(const channel *c, const snq_stack *stack, snq_arena *arena);
snq_misfit test_whiteness(const channel *c, const double *mean, snq_arena work);

/* stacking.c */
void weigh(const channel *c, const snq_stack *stack, const double *errors, double *weights, snq_arena work);

/* combination.c */
void combine(const channel *c, const snq_stack *stack, double *result, snq_arena work);

#endif
