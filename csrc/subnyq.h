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
enum { SNQ_LANES = 8, SNQ_MAX_FAMILIES = 16, SNQ_STRIP = 48, SNQ_MAX_POINTS = 8192, SNQ_ONE = 32767 };

/* 1 if this processor and its operating system can run `isa`, otherwise 0. */
int snq_supports(snq_isa isa);

/* Blocks cut from a recording. Point t of channel c is point c * size + t of its block. */
typedef struct {
    const double *samples; /* [channels][length] */
    int64_t length;
    int32_t channels;
    int32_t size;          /* channels * size <= SNQ_MAX_POINTS */
    const int64_t *starts; /* [count], each from 0 to length - size */
    int64_t count;
    int32_t centred;       /* whether a prior sees each channel less the mean of its kept samples */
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
    int32_t count;         /* of families, at most SNQ_MAX_FAMILIES */
    const double *tails;   /* degrees of freedom */
    const double *spreads; /* degrees of freedom times the typical scale */
    const double *offsets; /* [blocks][priors]: the terms of the log weight that hold no sample */
    const double *hedge;   /* weight that each prior gets whatever the evidence; sums to under 1 */
    double temper;         /* the power to which the evidence is raised */
    double negligible;     /* a family with no more weight than this is left out of a block */
} snq_mixture;

/* Weighs the priors in each block, and adds the mixture's first and second moments at every
 * missing point to running sums, each [channels][length], times trust[block] * taper[point].
 * The variance within a prior is taken from the one that has the most evidence. A block leaves out
 * any family but the first whose first offset is minus infinity. */
snq_status snq_posterior(snq_isa isa, const snq_blocks *blocks, const snq_mixture *mixture,
                         const double *trust, const double *taper, double *first, double *second);

/* Adds the two halves of the evidence's gradient to sums shaped like the table, for i >= j and
 * with the diagonal halved. With a = K^-1 y: outer += weight * a a' / scale and
 * inverse += weight * K^-1. */
snq_status snq_gradient(snq_isa isa, const snq_blocks *blocks, const snq_priors *priors,
                        const double *weight, const double *scale, double *outer,
                        double *inverse);

/* A dictionary and the rules that end a pursuit.
 *
 * The atoms come in two families of equal size, even and odd, each close to the span of `rank` basis
 * vectors. Correlations are screened in those few coordinates and in 16 bits. Every atom that
 * the screen cannot rule out is then checked in full, so the choice is that of a plain search. */
typedef struct {
    const double *atoms;      /* [2 * family][size], of unit norm; zero where a family is padded */
    const float *squares;     /* [(size + 1) / 2][2 * family]: the atoms' first halves, squared */
    const float *basis;       /* [2][(size + 1) / 2][rank]: first halves, with a middle point halved */
    const int16_t *coordinates; /* [2 * family / SNQ_STRIP][rank / 2][SNQ_STRIP][2], where 1 is SNQ_ONE */
    int32_t family;           /* a multiple of SNQ_STRIP */
    int32_t rank;             /* a multiple of 16 */
    double slack;             /* the most by which a screened correlation of unit vectors errs */
    int32_t limit;            /* stop after this many steps, */
    double tolerance;         /* or once |residual|^2 <= tolerance * |kept samples|^2 */
    int32_t orthogonal;       /* 0: matching pursuit; 1: refit all chosen atoms at each step */
} snq_pursuit;

/* Runs a pursuit on each block of one channel, with no centring.
 * `estimates` is [blocks->count][size] and `steps` is [blocks->count]. */
snq_status snq_pursue(snq_isa isa, const snq_blocks *blocks, const snq_pursuit *pursuit,
                      double *estimates, int32_t *steps);

/* A beat that recurs. Its state is the number of points since it began. */
typedef struct {
    int32_t states;         /* a multiple of 16 */
    const float *shape;     /* [states]: a sample's expected value */
    const float *sharpness; /* [states]: the reciprocal of a sample's scatter about that */
    const float *hazard;    /* [states]: the chance that the next point begins a beat; 1 in the last */
} snq_beat;

/* The chance of each state at each point, given all of `samples`: [length][states]. */
snq_status snq_track_beats(snq_isa isa, const snq_beat *beat, const float *samples, int64_t length, float *chances);

/* The adaptive rule of one channel. docs/protocol.md gives its steps and every field's meaning. */
typedef struct {
    int32_t earn, base, top, pull, debt, memory;
} snq_rule;

typedef struct {
    int32_t wait, step, before, last, earlier, stride, usual, rough, random, carry, phase, price, credit, age;
} snq_rule_state;

/* Follows the rule over `points` grid points, and leaves its state after them. With `on_grid`,
 * `codes` has one code for each point. Otherwise it has one for each conversion, and must run out
 * with the points. A negative code repeats the one before. The converted points go to `kept`,
 * which has room for `count`, and their number to `found`. */
snq_status snq_follow(const snq_rule *rule, snq_rule_state *state, const int16_t *codes, int64_t count,
                      int32_t on_grid, int64_t points, int64_t *kept, int64_t *found);

/* Unpacks one channel of a packed frame, from its head on. `used` gets the bytes that it took. */
snq_status snq_unpack(const uint8_t *bytes, int64_t size, int16_t *codes, int64_t count, int64_t *used);

/* The bits that one channel's codes take when packed, without any frame's head. */
int64_t snq_packed_bits(const int16_t *codes, int64_t count);

#endif
