/* The four estimates that are always made. At a kept point each is the prediction from the other samples.
 *
 * Two are by kriging, or Gaussian process regression (Rasmussen and Williams 2006, chapter 2). In a block with kept
 * samples y and their covariance K, the estimate is K* K^-1 y, where K* is the missing points' covariance with them. */
#include "auto.h"

enum { NEIGHBOURS = 7 }; /* samples, whose errors give a variance */

/* The level meets each sample over a width, which is the standard deviation of a Gaussian. On noise such a bend only
 * adds error, and the more so the wider it is. So its prior falls past a usual width. */
enum { WIDTHS = 8, MOST_PAIRS = 2048, ODDS_ON_NOISE = 7, PRIOR_POWER = 4 };
#define NARROWEST 0.3           /* points, which leaves white noise alone. The widest is as many mean steps. */
#define USUAL_WIDTH 2.0         /* points, as on a grid a few times faster than the signal needs */
#define HIGHEST_CORRELATION 0.9 /* so that one pair which disagrees cannot rule a width out */

/* Tuned on swallows, EMG, EEG, heart sounds, TCD envelopes and half of the corpus. Corners are shares of the sampling rate. */
enum { SAMPLES_TO_LEARN = 1920, ROUNDS = 3, SMOOTH_SAMPLES = 20, LOWPASS_ORDER = 8 };
#define SMOOTH_OVERLAP (1.0 / 2) /* of a block */
#define LOWPASS_OVERLAP (1.0 / 3)
#define LOWEST_CORNER 0.02 /* of the smooth priors. The highest is the samples' Nyquist frequency. */
#define WHITE 0.005        /* the middle prior's white noise, since a few rounds cannot raise a steep spectrum's floor */
#define LOWPASS_CORNER 0.13
#define LOWPASS_SMOOTHING 2.0 /* over frequency in each round of its fit, in cycles a block */
#define FLOOR_RATIO 3.0 /* between the floors of white noise that are tried under it */
#define NUGGET 1e-10
#define LOWPASS_NUGGET 1e-8
#define SILENCE 1e-14 /* a block's variance that counts as none */

/* The log likelihood of the pairs of successive samples, under a correlation `by_lag` [reach]. It is that of each pair's
 * direction, the angular central Gaussian (Tyler 1987), which does not depend on how loud the pair is. */
static double log_likelihood_of_pairs(const snq_samples *kept, const double *by_lag, int64_t reach) {
    double log_likelihood = 0;
    double product = 1; /* of the latest squared likelihoods, which saves a logarithm for each */
    int pairs = 0;
    for (int64_t i = 1; i < kept->count && pairs < MOST_PAIRS; i++) {
        const int64_t step = kept->points[i] - kept->points[i - 1];
        if (step >= reach) continue;
        const double before = kept->values[i - 1];
        const double after = kept->values[i];
        const double agreement = 2 * before * after / (square(before) + square(after) + TINY);
        const double correlation = HIGHEST_CORRELATION * by_lag[step];
        product *= (1 - square(correlation)) / square(1 - correlation * agreement);
        if (++pairs % SNQ_SEGMENT) continue;
        log_likelihood += log(product) / 2;
        product = 1;
    }
    return log_likelihood + log(product) / 2;
}

/* The correlation at the lags under `*reach`: the posterior mean over Gaussian shapes of several widths. */
static double *short_correlation(const channel *c, int64_t *reach, snq_arena *arena) {
    *reach = (int64_t)(3 * NARROWEST * c->schedule.mean_step) + 1;
    double *correlation = ZEROS(arena, *reach);
    double *shapes = TAKE(arena, double, WIDTHS * *reach);
    double posterior[WIDTHS];
    for (int w = 0; w < WIDTHS; w++) {
        const double width = NARROWEST * pow(c->schedule.mean_step, w / (WIDTHS - 1.0));
        double *shape = shapes + w * *reach;
        for (int64_t lag = 0; lag < *reach; lag++) shape[lag] = exp(-0.5 * square((double)lag / width));
        posterior[w] = log_likelihood_of_pairs(&c->kept, shape, *reach) - PRIOR_POWER * log(greater(width, USUAL_WIDTH));
    }
    posterior[0] += log(ODDS_ON_NOISE);
    softmax(posterior, WIDTHS);
    for (int w = 0; w < WIDTHS; w++)
        for (int64_t lag = 0; lag < *reach; lag++) correlation[lag] += posterior[w] * shapes[w * *reach + lag];
    return correlation;
}

/* The window's mean, which is zero, and the local mean square. Beside a sample it bends to meet that sample, which
 * would otherwise stand out as a spike. */
void estimate_level(const channel *c, double *estimate, snq_arena work) {
    const snq_samples *kept = &c->kept;
    double *mean = memset(estimate, 0, (size_t)c->length * sizeof(double));
    double *variance = estimate + c->length;
    double *weight = ZEROS(&work, c->length);
    int64_t reach;
    const double *correlation = short_correlation(c, &reach, &work);
    for (int64_t lag = 1 - reach; lag < reach; lag++) {
        const double share = correlation[lag < 0 ? -lag : lag];
        for (int64_t i = 0; i < kept->count && lag; i++) {
            const int64_t t = kept->points[i] + lag;
            if (t < 0 || t >= c->length) continue;
            mean[t] += share * kept->values[i];
            weight[t] += share;
        }
    }
    for (int64_t t = 0; t < c->length; t++) mean[t] /= greater(weight[t], 1);

    double *squares = TAKE(&work, double, kept->count);
    double *local = TAKE(&work, double, kept->count);
    for (int64_t i = 0; i < kept->count; i++) squares[i] = square(kept->values[i]);
    running_mean(squares, kept->count, NEIGHBOURS, local);
    for (int64_t i = 0; i < kept->count; i++) {
        mean[kept->points[i]] = 0;
        for (int64_t t = step_start(c, i); t < step_start(c, i + 1); t++) variance[t] = local[i];
    }
}

double bridge_variance(const snq_samples *kept, int64_t i) {
    const int64_t *points = kept->points;
    if (i == 0) return (double)(points[1] - points[0]);
    const double before = (double)(points[i] - points[i - 1]);
    if (i == kept->count - 1) return before;
    const double after = (double)(points[i + 1] - points[i]);
    return before * after / (before + after);
}

/* Modified Akima interpolation. Its variance is that of a random walk as strong as its leave-one-out errors. */
void estimate_cubic(const channel *c, double *estimate, snq_arena work) {
    const snq_samples *kept = &c->kept;
    double *variance = estimate + c->length;
    double *bridges = TAKE(&work, double, kept->count);
    double *squares = TAKE(&work, double, kept->count);
    double *strengths = TAKE(&work, double, kept->count);
    snq_akima(kept, c->length, estimate);
    for (int64_t i = 0; i < kept->count; i++) {
        bridges[i] = bridge_variance(kept, i);
        squares[i] = square(kept->values[i] - estimate[kept->points[i]]) / bridges[i];
    }
    running_mean(squares, kept->count, NEIGHBOURS, strengths);
    snq_walk_variance(&(snq_samples){kept->points, strengths, kept->count}, c->length, variance);
    for (int64_t i = 0; i < kept->count; i++) variance[kept->points[i]] = strengths[i] * bridges[i];
}

/* Turns a kernel's `sums` into an estimate. The cubic stands in where no block reaches. */
static void finish(const channel *c, const double *sums, const double *cubic, double *estimate) {
    const int64_t length = c->length;
    for (int64_t t = 0; t < length; t++) {
        const double per_weight = 1 / sums[t];
        const double mean = sums[length + t] * per_weight;
        const double variance = sums[2 * length + t] * per_weight - square(mean);
        const int is_known = isfinite(variance);
        estimate[t] = is_known ? mean : cubic[t];
        estimate[length + t] = is_known ? greater(variance, 0) : cubic[length + t];
    }
}

/* What each training block says of each prior. Arrays are [blocks][SNQ_LANES]. */
typedef struct {
    double *log_determinant;
    double *scale;          /* the likeliest factor on the prior's covariance */
    double *log_likelihood; /* at that scale, less a constant */
    double *freedom;        /* [blocks]: the samples, less one for the unknown level */
} evidence;

static evidence weigh_evidence(const snq_kernels *kernels, const snq_blocks *blocks, const snq_priors *priors, snq_arena *arena) {
    evidence e;
    e.log_determinant = TAKE(arena, double, blocks->count * SNQ_LANES);
    e.scale = TAKE(arena, double, blocks->count * SNQ_LANES);
    e.log_likelihood = TAKE(arena, double, blocks->count * SNQ_LANES);
    e.freedom = TAKE(arena, double, blocks->count);
    kernels->evidence(blocks, priors, e.scale, e.log_determinant, *arena);
    for (int64_t block = 0; block < blocks->count; block++) {
        e.freedom[block] = greater(samples_in_block(blocks, block) - 1, 1);
        for (int64_t at = block * SNQ_LANES; at < (block + 1) * SNQ_LANES; at++) {
            e.scale[at] = e.scale[at] / e.freedom[block] + SILENCE;
            e.log_likelihood[at] = -(e.log_determinant[at] + e.freedom[block] * log(e.scale[at])) / 2;
        }
    }
    return e;
}

static void apply_stop_band(const channel *c, double rate, spectra *s) {
    for (int k = 0; k < s->bands; k++) {
        const double gain = stop_band(&c->schedule, (double)k / s->circle, rate);
        for (int i = 0; i < s->count; i++) s->power[k * s->count + i] *= gain;
    }
}

/* One round of expectation-maximisation: each spectrum is improved on the blocks that it explains best. */
static void improve_mixture(const snq_kernels *kernels, const snq_blocks *training, const double *weights, double smoothing,
                            spectra *s, snq_arena work) {
    const snq_priors priors = stationary_priors(s, NUGGET, &work);
    const evidence e = weigh_evidence(kernels, training, &priors, &work);
    double *responsibility = e.log_likelihood;
    for (int64_t block = 0; block < training->count; block++) {
        softmax(responsibility + block * SNQ_LANES, SNQ_LANES);
        for (int i = 0; i < SNQ_LANES; i++) responsibility[block * SNQ_LANES + i] *= weights[block];
    }
    double *explained = ZEROS(&work, priors.entries * SNQ_LANES);
    double *expected = ZEROS(&work, priors.entries * SNQ_LANES);
    kernels->gradient(training, &priors, responsibility, e.scale, explained, expected, work);
    const int lag_zero = (s->size - 1) * SNQ_LANES;
    improve(s, explained + lag_zero, expected + lag_zero, smoothing, work);
}

/* Fits each prior's share and typical scale, by expectation-maximisation of a mixture of Cauchy distributions.
 * Each prior is credited with one typical block, so that none is ruled out. */
static void fit_shares(const evidence *e, const double *weights, int64_t blocks, double *shares, double *scales, snq_arena work) {
    double *log_scale = TAKE(&work, double, blocks * SNQ_LANES);
    double typical[SNQ_LANES] = {0};
    double total_weight = 0;
    for (int64_t at = 0; at < blocks * SNQ_LANES; at++) {
        log_scale[at] = log(e->scale[at]);
        typical[at % SNQ_LANES] += weights[at / SNQ_LANES] * log_scale[at];
    }
    for (int64_t block = 0; block < blocks; block++) total_weight += weights[block];
    for (int i = 0; i < SNQ_LANES; i++) {
        typical[i] /= total_weight;
        shares[i] = 1;
        scales[i] = exp(typical[i]);
    }
    for (int round = 0; round < ROUNDS; round++) {
        double log_shares[SNQ_LANES];
        double log_scales[SNQ_LANES];
        double sums[SNQ_LANES];
        for (int i = 0; i < SNQ_LANES; i++) {
            log_shares[i] = log(shares[i]);
            log_scales[i] = log(scales[i]);
            shares[i] = 1;
            sums[i] = typical[i];
        }
        for (int64_t block = 0; block < blocks; block++) {
            const double n = e->freedom[block];
            double responsibility[SNQ_LANES];
            for (int i = 0; i < SNQ_LANES; i++) {
                const int64_t at = block * SNQ_LANES + i;
                const double misfit = (n + 1) * log(1 + n * e->scale[at] / scales[i]);
                responsibility[i] = log_shares[i] - (e->log_determinant[at] + n * log_scales[i] + misfit) / 2;
            }
            softmax(responsibility, SNQ_LANES);
            for (int i = 0; i < SNQ_LANES; i++) {
                shares[i] += weights[block] * responsibility[i];
                sums[i] += weights[block] * responsibility[i] * log_scale[block * SNQ_LANES + i];
            }
        }
        for (int i = 0; i < SNQ_LANES; i++) scales[i] = exp(sums[i] / shares[i]);
    }
}

/* Kriging in short blocks under a mixture of eight spectra, which start as Matern spectra of the orders 1 to 8.
 * The priors are weighted by their evidence, so the smoothness follows the signal from block to block. */
void estimate_smooth(const snq_kernels *kernels, const channel *c, const double *cubic, double *estimate, snq_arena work) {
    double *sums = ZEROS(&work, 3 * c->length);
    const snq_blocks blocks = blocks_of(c, SMOOTH_SAMPLES, SMOOTH_OVERLAP, &work);
    if (blocks.count) {
        const double span = mean_span(&blocks);
        const double rate = lesser(SMOOTH_SAMPLES, (double)c->kept.count) / span;
        spectra s = new_spectra(SNQ_LANES, blocks.size, &work);
        for (int i = 0; i < SNQ_LANES; i++)
            set_matern(&s, i, rate * LOWEST_CORNER * pow(0.5 / LOWEST_CORNER, i / (SNQ_LANES - 1.0)), i + 1);
        for (int k = 0; k < s.bands; k++) s.power[k * SNQ_LANES + SNQ_LANES / 2] += WHITE;
        apply_stop_band(c, rate, &s);

        double *weights;
        const snq_blocks training = training_blocks(c, &blocks, SAMPLES_TO_LEARN / SMOOTH_SAMPLES, &weights, &work);
        for (int round = 0; round < ROUNDS; round++) improve_mixture(kernels, &training, weights, 1 / span, &s, work);
        const snq_priors priors = stationary_priors(&s, NUGGET, &work);
        const evidence e = weigh_evidence(kernels, &training, &priors, &work);
        double shares[SNQ_LANES];
        double scales[SNQ_LANES];
        fit_shares(&e, weights, training.count, shares, scales, work);
        kernels->posterior(&blocks, &(snq_mixture){&priors, 1, 1, scales, shares}, sums, work);
    }
    finish(c, sums, cubic, estimate);
}

/* The first of the priors, unless another is likelier by a standard error. */
static int likeliest(const evidence *e, const double *weights, int64_t blocks) {
    int best = 0;
    double best_lead = 0;
    for (int i = 1; i < SNQ_LANES; i++) {
        double total = 0;
        double squares = 0;
        for (int64_t block = 0; block < blocks; block++) {
            const double *log_likelihood = e->log_likelihood + block * SNQ_LANES;
            const double gain = weights[block] * (log_likelihood[i] - log_likelihood[0]);
            total += gain;
            squares += square(gain);
        }
        const double lead = total - sqrt(greater(squares - square(total) / (double)blocks, 0));
        if (lead > best_lead) {
            best = i;
            best_lead = lead;
        }
    }
    return best;
}

/* Puts a floor of white noise under a spectrum, if the samples show one. Those that are tried fall from the power at
 * the samples' Nyquist frequency. The fit took all of a floor's aliases for signal, so they are taken out of its band. */
static void add_likeliest_floor(const snq_kernels *kernels, const snq_blocks *training, const double *weights, double rate,
                                spectra *s, snq_arena work) {
    spectra candidates = new_spectra(SNQ_LANES, s->size, &work);
    const double highest = s->power[(int)lesser(rint(s->circle * rate / 2), s->bands - 1)];
    for (int i = 0; i < SNQ_LANES; i++) {
        const double noise = i ? highest / pow(FLOOR_RATIO, i - 1) : 0;
        for (int k = 0; k < s->bands; k++) candidates.power[k * SNQ_LANES + i] = greater(s->power[k] - noise / rate, 0) + noise;
    }
    const snq_priors priors = stationary_priors(&candidates, LOWPASS_NUGGET, &work);
    const evidence e = weigh_evidence(kernels, training, &priors, &work);
    const int best = likeliest(&e, weights, training->count);
    for (int k = 0; k < s->bands; k++) s->power[k] = candidates.power[k * SNQ_LANES + best];
}

/* Kriging under one steep low-pass spectrum: band-limited interpolation whose band is fitted to the window. Where a click
 * is sampled too sparsely, a model that may choose block by block takes it for noise and flattens it. This has no choice. */
void estimate_lowpass(const snq_kernels *kernels, const channel *c, const double *cubic, double *estimate, snq_arena work) {
    double *sums = ZEROS(&work, 3 * c->length);
    const snq_blocks blocks = blocks_of(c, LOWPASS_SAMPLES, LOWPASS_OVERLAP, &work);
    if (blocks.count) {
        const double span = mean_span(&blocks);
        const double rate = lesser(LOWPASS_SAMPLES, (double)c->kept.count) / span;
        spectra s = new_spectra(1, blocks.size, &work);
        set_matern(&s, 0, rate * LOWPASS_CORNER, LOWPASS_ORDER);
        apply_stop_band(c, rate, &s);

        double *weights;
        const snq_blocks training = training_blocks(c, &blocks, SAMPLES_TO_LEARN / LOWPASS_SAMPLES, &weights, &work);
        double *by_lag = TAKE(&work, double, s.size);
        double *gradient = TAKE(&work, double, 2 * s.size);
        const snq_autocovariances prior = {by_lag, 1, SNQ_LEVEL_VARIANCE};
        for (int round = 0; round < ROUNDS; round++) {
            autocovariances(&s, LOWPASS_NUGGET, by_lag, work);
            memset(gradient, 0, 2 * (size_t)s.size * sizeof(double));
            kernels->lag_sums(&training, &prior, weights, gradient, work);
            improve(&s, gradient, gradient + s.size, LOWPASS_SMOOTHING / span, work);
        }
        add_likeliest_floor(kernels, &training, weights, rate, &s, work);
        autocovariances(&s, LOWPASS_NUGGET, by_lag, work);
        kernels->krige(&blocks, &prior, sums, work);
    }
    finish(c, sums, cubic, estimate);
}
