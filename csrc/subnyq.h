/* The numerical core of subnyq: C11, no Python, no global state.
 *
 * Every function may run on any number of threads at once. Each checks its sizes and indices,
 * frees what it allocates, and returns an snq_status. The caller owns every array, and answers
 * for its length. In `samples`, NaN marks a point that was not kept.
 *
 * The build feeds this file to cffi without its preprocessor lines, so keep to declarations. */
#ifndef SUBNYQ_H
#define SUBNYQ_H
#include <stdint.h>

typedef enum { SNQ_OK, SNQ_BAD_ARGUMENT, SNQ_NO_MEMORY, SNQ_UNSUPPORTED } snq_status;
typedef enum { SNQ_ISA_PORTABLE, SNQ_ISA_NEON, SNQ_ISA_AVX2, SNQ_ISA_AVX512 } snq_isa;
enum { SNQ_LANES = 8, SNQ_MAX_FAMILIES = 16, SNQ_STRIP = 48, SNQ_MAX_POINTS = 8192, SNQ_ONE = 32000 };

/* 1 if this processor and its operating system can run `isa`, otherwise 0. */
int snq_supports(snq_isa isa);

/* The points at which a posterior is left out, to save its cost. */
typedef enum { SNQ_SKIP_NONE, SNQ_SKIP_KEPT, SNQ_SKIP_MISSING } snq_skip;

/* Blocks cut from a recording. Point t of channel c is point c * size + t of its block. */
typedef struct {
    const double *samples; /* [channels][length] */
    int64_t length;
    int32_t channels;
    int32_t size;          /* channels * size <= SNQ_MAX_POINTS */
    const int64_t *starts; /* [count] */
    const int32_t *spans;  /* [count]: a block's own points, from 1 to size and within the samples */
    int64_t count;
    int32_t centred;       /* whether a prior sees each channel less the mean of its kept samples */
    snq_skip skip;
} snq_blocks;

/* SNQ_LANES Gaussian priors over a block, interleaved so that one instruction serves them all.
 * Points i and j have covariance table[row[i] + column[j]]: that covers both a full matrix and
 * a stationary one stored by lag. Variances should be near 1. */
typedef struct {
    const double *table; /* [entries][SNQ_LANES] */
    int64_t entries;
    const int32_t *row;    /* [channels * size] */
    const int32_t *column; /* [channels * size] */
    const double *mean;    /* [channels * size][SNQ_LANES] */
} snq_priors;

/* For each block and prior, with K the covariance of the kept points and y their residual:
 * misfit = y' K^-1 y and log_determinant = log det K. Both are [count][SNQ_LANES]. */
snq_status snq_evidence(snq_isa isa, const snq_blocks *blocks, const snq_priors *priors,
                        double *misfit, double *log_determinant);

/* A mixture of Student-t priors, in families of SNQ_LANES. Arrays run over all its priors. */
typedef struct {
    const snq_priors *families;
    int32_t count;        /* of families, at most SNQ_MAX_FAMILIES */
    int32_t tails;        /* degrees of freedom, at least 1 */
    const double *scales; /* the typical factor on each prior's covariance */
    const double *shares; /* prior probabilities */
} snq_mixture;

/* Adds each block's posterior to `sums`, which is [3][channels][length]: a weight, and that weight
 * times the first and the second moment. At a kept point the posterior is the leave-one-out one, from
 * the block's other samples. The weight is a taper over the block's samples divided by the variance.
 *
 * A prior's weight in a block is its share times the square root of its evidence. No prior is exactly
 * right, so the evidence itself is too sure. At a missing point, the variance within a prior is
 * taken from the one that has the most weight. */
snq_status snq_posterior(snq_isa isa, const snq_blocks *blocks, const snq_mixture *mixture, double *sums);

/* Adds the two halves of the evidence's gradient to sums shaped like the table, for i >= j and
 * with the diagonal halved. With a = K^-1 y: outer += weight * a a' / scale and
 * inverse += weight * K^-1. */
snq_status snq_gradient(snq_isa isa, const snq_blocks *blocks, const snq_priors *priors,
                        const double *weight, const double *scale, double *outer,
                        double *inverse);

/* Stationary Gaussian priors for blocks of one channel: one for them all, or one for each.
 * Each block's scale is free, and is estimated from its samples. */
typedef struct {
    const double *by_lag; /* [rows][size], near 1 at lag 0 */
    int64_t rows;         /* 1, or the count of blocks */
    double level;         /* the variance of a block's own level, added at every lag */
} snq_autocovariances;

/* Adds the two halves of each block's likelihood gradient to `sums`: [2][priors->rows][size], by lag, for
 * i >= j and with the diagonal halved. With K the covariance of the block's samples y, a = K^-1 y, and
 * s = y' a over their degrees of freedom, they are weight * a a' / s and weight * K^-1. */
snq_status snq_lag_sums(snq_isa isa, const snq_blocks *blocks, const snq_autocovariances *priors,
                        const double *weights, double *sums);

/* Kriging: adds each block's posterior to `sums` as snq_posterior does. The variance is exact at kept
 * points and in the middle of each step, and falls from there as that of the step's two ends alone does. */
snq_status snq_krige(snq_isa isa, const snq_blocks *blocks, const snq_autocovariances *priors, double *sums);

/* One step of a spectrum's update: the ratio r of two smoothed sides, accepted as far as it is significant.
 * With z = |r - 1| / sqrt(min(r, 1)), the factor is about r to the power z^4 / (z^4 + threshold^4). */
typedef struct {
    double width;     /* standard deviation of the Gaussian over frequency, in bins: over 0, and up to SNQ_MAX_POINTS */
    double threshold;
    double exponent;  /* on the factor, from 1 to 2 */
} snq_resolution;

typedef struct {
    int64_t count;                     /* of spectra */
    int32_t bins;
    const snq_resolution *resolutions; /* [shared + local] */
    int32_t shared, local;             /* those that pool all the spectra, and then those that pool neighbours */
    const float *taps;                 /* [2 * reach + 1]: the neighbours' weights */
    int32_t reach;
    double largest;                    /* the most by which a power may be multiplied or divided */
} snq_update;

/* One multiplicative update of `spectra` [count][bins], which end with a mean of 1. The two sides are each spectrum
 * times the halves of its `gradient` [2][count][bins]. Each resolution sees what those before it left unexplained.
 * `gains` [count] gets each spectrum's rise in log likelihood for one sample, to first order. */
snq_status snq_update_spectra(snq_isa isa, const snq_update *update, const double *gradient, double *spectra, double *gains);

/* A dictionary and the rules that end a pursuit.
 *
 * The atoms come in two families of equal size, even and odd, each close to the span of `rank` basis
 * vectors. Correlations are screened in those few coordinates and in 16 bits. Every atom that
 * the screen cannot rule out is then checked in full, so the choice is that of a plain search. */
typedef struct {
    const double *atoms;      /* [2 * family][(size + 1) / 2]: first halves, of unit atoms or of zero padding */
    const float *squares;     /* [2 * family / SNQ_STRIP][(size + 1) / 2][SNQ_STRIP]: the same, squared */
    const int16_t *basis;     /* [2][(size + 3) / 4][rank][2]: first halves, scaled to a norm of SNQ_ONE */
    const int16_t *coordinates; /* [2 * family / SNQ_STRIP][rank / 2][SNQ_STRIP][2], where 1 is SNQ_ONE */
    int32_t family;           /* a multiple of SNQ_STRIP */
    int32_t rank;             /* a multiple of 16 */
    int32_t used;             /* of the rank, a multiple of 2; the other coordinates are zero */
    double slack;             /* the most by which a screened correlation of unit vectors errs */
    int32_t limit;            /* stop after this many steps, */
    double tolerance;         /* or once |residual|^2 <= tolerance * |kept samples|^2 */
    int32_t orthogonal;       /* 0: matching pursuit; 1: refit all chosen atoms at each step */
} snq_pursuit;

/* Runs a pursuit on each block of one channel, with no centring. Every span is the full size.
 * `estimates` is [blocks->count][size] and `steps` is [blocks->count]. */
snq_status snq_pursue(snq_isa isa, const snq_blocks *blocks, const snq_pursuit *pursuit,
                      double *estimates, int32_t *steps);

/* A beat that recurs. Its state is the number of points since it began. */
typedef struct {
    int32_t states;      /* a multiple of 16 */
    const float *shape;  /* [states]: a sample's expected value */
    const float *hazard; /* [states]: the chance that the next point begins a beat; 1 in the last */
    float scatter;       /* the scale of a sample's noise */
} snq_beat;

/* The chance of each state at each point, given all of `samples`: [length][states]. */
snq_status snq_track_beats(snq_isa isa, const snq_beat *beat, const float *samples, int64_t length, float *chances);

/* A value at each of two or more rising points of a grid. */
typedef struct {
    const int64_t *points;
    const double *values;
    int64_t count;
} snq_samples;

/* Fills `curve` [length] by modified Akima interpolation, held level past the ends. At a kept point it is
 * the prediction from the other samples. */
snq_status snq_akima(const snq_samples *samples, int64_t length, double *curve);

/* Fills `variance` [length] with that of a random walk that is known at the samples: a Brownian bridge in each step.
 * The values are its variance for one point of time, and a step takes the geometric mean of those at its ends. */
snq_status snq_walk_variance(const snq_samples *strengths, int64_t length, double *variance);

/* The method `auto`, for one channel. An estimate is a mean [length] and then a variance [length]. At a kept point they
 * are the prediction from the other samples. */
enum { SNQ_LEVEL, SNQ_CUBIC, SNQ_REFERENCE, SNQ_LOWPASS, SNQ_BASELINES }; /* the estimates that are always made */
enum {
    SNQ_MAX_ESTIMATES = 16,
    SNQ_FEWEST_SAMPLES = 8,  /* with fewer, nothing can be cross-validated */
    SNQ_SEGMENT = 32,        /* samples that share one set of weights */
    SNQ_LONGEST_STEP = 8,    /* median steps between samples. A longer one is a gap. */
    SNQ_ALIAS_ORDER = 8,     /* of the difference that measures the power at the samples' Nyquist frequency */
    SNQ_LEVEL_VARIANCE = 30, /* of a block's own level, so that offsets and drift cost nothing */
    SNQ_LARGEST_CHANGE = 10, /* the factor by which one round of a fit may change a power */
    SNQ_LEAD_POWER = 3       /* a higher one lets an alias win, under the nearly equal steps of an adaptive schedule */
};

typedef struct {
    const double *samples; /* [length], finite where kept, at zero mean and unit variance */
    const uint8_t *held;   /* [length]: 1 at the samples that no model may be fitted to */
    int64_t length;
} snq_window;

/* What an estimate's leave-one-out errors still hold. The last two are in standard deviations from white errors. */
typedef struct {
    double error;  /* their RMS */
    double steady; /* their autocorrelation over the whole window, which a finer spectrum could predict */
    double local;  /* that within runs of samples, which a spectrum that changes could predict */
} snq_misfit;

typedef struct {
    const double *estimates; /* [count][2][length], finite, and starting with the baselines */
    int32_t count;
    int32_t aliases_known; /* whether the reference can tell a frequency from its aliases, as a profile's can */
    double lead_power;     /* an estimate's freedom between the samples grows as this power of its lead at them */
} snq_stack;

/* Makes the baselines' `estimates` [SNQ_BASELINES][2][length], combines them into `result` [2][length], and gives the
 * reference's `misfit`. At a kept point the result is the sample, with no variance. */
snq_status snq_recover(snq_isa isa, const snq_window *window, double *estimates, double *result, snq_misfit *misfit);

/* Combines any estimates likewise. */
snq_status snq_combine(const snq_window *window, const snq_stack *stack, double *result);

/* Gives the misfit of any estimate's `mean` [length]. */
snq_status snq_test_whiteness(const snq_window *window, const double *mean, snq_misfit *misfit);

typedef struct {
    double mean_step;  /* between the samples, without the gaps */
    double coherence;  /* how far it confuses an alias with its source: 1 if it is uniform, and near 0 if it is random */
    double uniformity; /* near 1 only if the steps are all equal. Otherwise a long block tells aliases apart. */
    double fallen;     /* the share by which the samples' spectrum has fallen at their Nyquist frequency */
} snq_schedule;

snq_status snq_describe_schedule(const snq_samples *samples, int64_t length, snq_schedule *schedule);

typedef struct {
    const int64_t *times; /* [count]: of all the channels' samples, in order */
    int64_t count;
    int64_t length;
    int32_t channels;
    int32_t in_a_block; /* samples, for each channel */
    double overlap;     /* a share of a block, under 1; negative if there are samples between the blocks */
} snq_cutting;

typedef struct {
    int64_t *starts; /* with room for count / (1 - overlap) + 2 blocks */
    int32_t *spans;  /* likewise */
    int64_t count;
    int32_t size;
} snq_cut;

/* Cuts samples into blocks that each hold as many. One that would span far more than the others is cut short, and holds
 * fewer. One with at most two samples a channel is left out. */
snq_status snq_cut_blocks(const snq_cutting *cutting, snq_cut *result);

/* The adaptive rule of one channel. docs/internals/protocol.md gives its steps and every field's meaning. */
typedef struct {
    int32_t earn, offset, limit, top, capacity, memory;
} snq_rule;

typedef struct {
    int32_t wait, step, before, last, earlier;
} snq_walk;

typedef struct {
    snq_walk walk;
    int32_t level, rough, random, carry, phase, usual, credit, age;
} snq_rule_state;

/* Consecutive grid points of one channel. A negative code repeats the one before. */
typedef struct {
    const int16_t *codes; /* [count]: one for each point if `on_grid`, or else for each conversion and no more */
    int64_t count;
    int32_t on_grid;
    int64_t points;
    int64_t *kept;    /* [count]: gets the points that were converted */
    uint8_t *starved; /* [count]: gets whether the budget had run out at each */
    int64_t found;    /* gets their number */
} snq_span;

/* Follows the rule over a span, and leaves its state after it. */
snq_status snq_follow(const snq_rule *rule, snq_rule_state *state, snq_span *span);

/* The same for the rule of protocol 2. */
typedef struct {
    int32_t earn, base, top, pull, debt, memory;
} snq_rule_2;

typedef struct {
    snq_walk walk;
    int32_t stride, usual, rough, random, carry, phase, price, credit, age;
} snq_rule_2_state;

snq_status snq_follow_2(const snq_rule_2 *rule, snq_rule_2_state *state, snq_span *span);

/* Unpacks one channel of a packed frame, from its head on. `used` gets the bytes that it took. */
snq_status snq_unpack(const uint8_t *bytes, int64_t size, int16_t *codes, int64_t count, int64_t *used);

enum { SNQ_LARGEST_LEVEL = 33554431, SNQ_LARGEST_STEP = 8192, SNQ_MOST_TAPS = 32, SNQ_FILTER_SPAN = 8192 };

/* The board's predictive quantiser for one channel. A rebuilt level is its prediction plus whole steps. */
typedef struct {
    int32_t step;                    /* 1 loses nothing */
    int32_t last, earlier, earliest; /* the latest rebuilt levels */
    int32_t weight, earlier_weight;  /* of the last two rises, in 64ths */
} snq_quantiser;

/* The board's coder: its quantiser, and what the entropy code starts a frame with. */
typedef struct {
    snq_quantiser quantiser;
    int32_t width; /* of the Rice code */
    int32_t runs;  /* twice the logarithm of a full run of zeros */
} snq_coder;

/* Bytes to read, or room to write. `used` gets how many a function took. */
typedef struct {
    uint8_t *data;
    int64_t size;
    int64_t used;
} snq_bytes;

/* Replaces each level with its rebuilt one, and leaves the quantiser after the last. */
snq_status snq_quantise(snq_quantiser *quantiser, int32_t *levels, int64_t count);

/* Codes one channel of a frame as the board does, after its head. Levels become the rebuilt ones. */
snq_status snq_encode(snq_coder *coder, int32_t *levels, int64_t count, snq_bytes *bytes);

/* Decodes what snq_encode wrote. */
snq_status snq_decode(snq_coder *coder, int32_t *levels, int64_t count, snq_bytes *bytes);

/* A linear predictor: the mean, plus each tap times an earlier level's distance from it, over 2 ** shift. */
typedef struct {
    int32_t order, shift, mean;
    int32_t taps[SNQ_MOST_TAPS];
} snq_filter;

/* Codes levels that `quantiser` rebuilt, without loss. They are split evenly, rounding up, into the fewest blocks of
 * at most SNQ_FILTER_SPAN, and `filters` has one for each. It fails for levels that the quantiser cannot have given. */
snq_status snq_repack(const snq_quantiser *quantiser, const snq_filter *filters, const int32_t *levels, int64_t count,
                      snq_bytes *bytes);

/* Decodes what snq_repack wrote, for a quantiser of that step. */
snq_status snq_unrepack(int32_t step, int32_t *levels, int64_t count, const snq_bytes *bytes);

#endif
