/* What a nearly regular schedule hides: each frequency of its samples is the sum of a band and of its aliases.
 *
 * No fit or cross-validation can tell these apart. The one sign of aliasing is that the samples' spectrum has not
 * fallen by their Nyquist frequency. Their n-th difference has the gain (2 sin(pi f))^n, so it measures the power there. */
#include "auto.h"

/* Tuned on half of the corpus and the older recordings, at one point in 2 to 20. */
enum {
    ORDER = SNQ_ALIAS_ORDER, /* n */
    UNIFORMITY_POWER = 8,
    FLATNESS_SAMPLES = 129, /* over which a floor of noise must be flat */
    FLATNESS_POWER = 3
};
#define ENOUGH_CLOSE_PAIRS 0.08 /* the share of steps that must be under half of those nearby, for a fit to see noise */
#define NOISE_PASSED_ON 1.5     /* a missing point's own noise, and what interpolation hands on of its two neighbours' */

/* Copies the first and the last of `count` values, which start at `margin`, into the margins beside them. */
static void extend_ends(double *values, int64_t count, int margin) {
    for (int i = 0; i < margin; i++) {
        values[i] = values[margin];
        values[margin + count + i] = values[margin + count - 1];
    }
}

/* The power density at each sample, near their Nyquist frequency. For white noise it is the variance. */
static double *edge_power(const snq_samples *kept, snq_arena *arena) {
    const int order = kept->count > ORDER ? ORDER : (int)(kept->count - 1) / 2 * 2;
    const int64_t count = kept->count - order;
    double *power = ZEROS(arena, kept->count);
    double *differences = power + order / 2;
    double binomial = 1;
    double noise_gain = 0;
    for (int k = 0; k <= order; k++) {
        for (int64_t i = 0; i < count; i++) differences[i] += binomial * kept->values[i + k];
        noise_gain += square(binomial);
        binomial *= (double)(k - order) / (k + 1);
    }
    for (int64_t i = 0; i < count; i++) differences[i] = square(differences[i]) / noise_gain;
    extend_ends(power, count, order / 2);
    return power;
}

/* The share by which the samples' spectrum has fallen at their Nyquist frequency, from that of white noise. */
static double fall_of_spectrum(const snq_samples *kept, snq_arena work) {
    const double *power = edge_power(kept, &work);
    double total = 0;
    double squares = 0;
    double at_edge = 0;
    for (int64_t i = 0; i < kept->count; i++) {
        total += kept->values[i];
        squares += square(kept->values[i]);
        at_edge += power[i];
    }
    const double energy = squares - square(total) / (double)kept->count;
    return clip(1 - at_edge / (fabs(energy) + TINY), 0, 1);
}

snq_schedule describe_schedule(const snq_samples *kept, snq_arena work) {
    snq_schedule schedule = {0};
    const int64_t steps = kept->count - 1;
    int64_t longest = 0;
    for (int64_t i = 0; i < steps; i++)
        if (kept->points[i + 1] - kept->points[i] > longest) longest = kept->points[i + 1] - kept->points[i];
    double *histogram = ZEROS(&work, longest + 1);
    for (int64_t i = 0; i < steps; i++) histogram[kept->points[i + 1] - kept->points[i]]++;

    /* Gaps are left out. */
    int64_t median = 0;
    for (double passed = 0; passed < 0.5 * (double)steps; passed += histogram[median]) median++;
    if (longest > SNQ_LONGEST_STEP * median) longest = SNQ_LONGEST_STEP * median;
    double usual_steps = 0;
    for (int64_t step = 1; step <= longest; step++) {
        usual_steps += histogram[step];
        schedule.mean_step += histogram[step] * (double)step;
    }
    schedule.mean_step /= usual_steps;

    /* The coherence is the squared mean of the steps' phases at the mean sampling rate. */
    double real = 0;
    double imaginary = 0;
    for (int64_t step = 1; step <= longest; step++) {
        const double phase = 2 * PI * (double)step / schedule.mean_step;
        real += histogram[step] * cos(phase) / usual_steps;
        imaginary += histogram[step] * sin(phase) / usual_steps;
    }
    schedule.coherence = square(real) + square(imaginary);
    schedule.uniformity = pow(schedule.coherence, UNIFORMITY_POWER);
    schedule.fallen = fall_of_spectrum(kept, work);
    return schedule;
}

/* A gain that falls past the Nyquist frequency of samples at `rate`, as a Butterworth filter's does.
 *
 * Fitting leaves a band and its alias in the ratio that they start with. This factor on a first spectrum settles the
 * tie towards the lower one, as far as the samples' own spectrum has fallen, and as far as the schedule confuses them. */
double stop_band(const snq_schedule *schedule, double frequency, double rate) {
    const double attenuation = 1 + pow(2 * frequency / rate, 2 * ORDER);
    return pow(attenuation, -schedule->fallen * schedule->coherence);
}

/* Raises each step's `least_variance` to what aliases leave under a uniform schedule. The spectrum is taken to go on
 * for one more band, at the density that it has at the samples' Nyquist frequency. */
void raise_to_alias_variance(const channel *c, double *least_variance, snq_arena work) {
    const double share = c->schedule.uniformity * lesser(c->schedule.mean_step - 1, 1); /* the full rate has no alias */
    const double *power = edge_power(&c->kept, &work);
    double *local = TAKE(&work, double, c->kept.count);
    running_mean(power, c->kept.count, 2 * ORDER + 1, local);
    for (int64_t i = 0; i < c->kept.count; i++) least_variance[i] = greater(least_variance[i], share * local[i]);
}

/* The share of the steps that are at most half as long as those nearby. */
static double close_pairs(const snq_samples *kept, snq_arena work) {
    const int64_t count = kept->count - 1;
    double *steps = TAKE(&work, double, count);
    double *usual = TAKE(&work, double, count);
    for (int64_t i = 0; i < count; i++) steps[i] = (double)(kept->points[i + 1] - kept->points[i]);
    running_mean(steps, count, SNQ_SEGMENT + 1, usual);
    double close = 0;
    for (int64_t i = 0; i < count; i++) close += steps[i] <= usual[i] / 2;
    return close / (double)count;
}

/* Raises the order of `count` divided differences by one, with each sample's weight in them: [order + 1][stride]. */
static void difference_again(const int64_t *points, int64_t count, int order, int64_t stride, double *differences,
                             double *weights, snq_arena work) {
    double *per_span = TAKE(&work, double, count);
    for (int64_t i = 0; i < count; i++) {
        per_span[i] = 1 / (double)(points[i + order] - points[i]);
        differences[i] = (differences[i + 1] - differences[i]) * per_span[i];
    }
    for (int k = order; k > 0; k--) {
        double *own = weights + k * stride;
        const double *before = own - stride;
        for (int64_t i = 0; i < count; i++) own[i] = (before[i + 1] - own[i]) * per_span[i];
    }
    for (int64_t i = 0; i < count; i++) weights[i] *= -per_span[i];
}

/* Fills `powers` [2][kept->count] with the squared divided differences of the order n and of twice that, which measure
 * the power near the Nyquist frequency where the steps are unequal. Each has unit gain for white noise, as in Gasser,
 * Sroka and Jennen-Steinmetz (1986). */
static void difference_powers(const snq_samples *kept, double *powers, snq_arena work) {
    const int64_t samples = kept->count;
    double *differences = memcpy(TAKE(&work, double, samples), kept->values, (size_t)samples * sizeof(double));
    double *weights = ZEROS(&work, (2 * ORDER + 1) * samples);
    for (int64_t i = 0; i < samples; i++) weights[i] = 1;
    for (int order = 1; order <= 2 * ORDER; order++) {
        const int64_t count = samples - order;
        difference_again(kept->points, count, order, samples, differences, weights, work);
        if (order % ORDER) continue;
        double *power = powers + (order / ORDER - 1) * samples;
        double *gains = memset(power + order / 2, 0, (size_t)count * sizeof(double));
        for (int k = 0; k <= order; k++)
            for (int64_t i = 0; i < count; i++) gains[i] += square(weights[k * samples + i]);
        for (int64_t i = 0; i < count; i++) gains[i] = square(differences[i]) / gains[i];
        extend_ends(power, count, order / 2);
    }
}

/* Raises each step's `least_variance` to that of white noise, where nearly equal steps hide it.
 *
 * With no close pair of samples, noise fits as a signal that ends at their Nyquist frequency, which seems predictable.
 * Its sign is a flat floor there: a difference of twice the order finds as much power. A floor of tones that were
 * recovered is no noise, so the leave-one-out `errors` are a limit. */
void raise_to_hidden_noise(const channel *c, const double *errors, double *least_variance, snq_arena work) {
    const int64_t count = c->kept.count;
    if (count <= SNQ_SEGMENT + 1) return;
    const double blindness = 1 - close_pairs(&c->kept, work) / ENOUGH_CLOSE_PAIRS;
    if (blindness <= 0) return;
    double *powers = TAKE(&work, double, 2 * count);
    difference_powers(&c->kept, powers, work);

    double *near_edge = TAKE(&work, double, count);
    double *at_edge = TAKE(&work, double, count);
    double *noise = TAKE(&work, double, count);
    double *error_power = TAKE(&work, double, count);
    running_mean(powers, count, FLATNESS_SAMPLES, near_edge);
    running_mean(powers + count, count, FLATNESS_SAMPLES, at_edge);
    running_mean(powers + count, count, SNQ_SEGMENT + 1, noise);
    for (int64_t i = 0; i < count; i++) powers[i] = square(errors[i]);
    running_mean(powers, count, SNQ_SEGMENT + 1, error_power);
    for (int64_t i = 0; i < count; i++) {
        const double fall = lesser(at_edge[i] / (near_edge[i] + TINY), 1);
        double variance = blindness * lesser(NOISE_PASSED_ON * noise[i], error_power[i]);
        for (int power = 0; power < FLATNESS_POWER; power++) variance *= fall;
        least_variance[i] = greater(least_variance[i], variance);
    }
}
