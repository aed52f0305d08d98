/* Power spectra as Gaussian priors over a block, and their fit by maximum likelihood.
 *
 * A spectrum P(f) gives the covariance K of a block's samples y, up to a scale s. With e(f) a complex exponential at
 * the kept points, the log likelihood's gradient in P(f) is the energy that the band explains, less what it is expected to:
 *
 *     |e(f)' K^-1 y|^2 / s - e(f)' K^-1 e(f).
 *
 * MacKay's fixed-point update multiplies P by the ratio of those two, after each is smoothed over frequency. */
#include "auto.h"

enum { BANDS_A_POINT = 3 }; /* of the block, at least, in the whole circle */
#define SILENCE 1e-14       /* of the largest expected energy, under which a band has none */

spectra new_spectra(int count, int size, snq_arena *arena) {
    spectra s = {count, size, 4, 0, NULL, NULL};
    while (s.circle < BANDS_A_POINT * size) s.circle *= 2;
    s.bands = s.circle / 2 + 1;
    s.power = TAKE(arena, double, s.bands * count);
    s.cosines = TAKE(arena, double, s.circle);
    for (int k = 0; k <= s.circle / 2; k++) s.cosines[k] = s.cosines[(s.circle - k) % s.circle] = cos(2 * PI * k / s.circle);
    return s;
}

/* The mean of one spectrum's power over the circle, which is its variance. */
static double mean_power(const spectra *s, int which) {
    double total = -s->power[which] - s->power[(s->bands - 1) * s->count + which];
    for (int k = 0; k < s->bands; k++) total += 2 * s->power[k * s->count + which];
    return total / s->circle;
}

/* Makes one a Matern spectrum of smoothness order - 1/2, at unit variance (Rasmussen and Williams 2006, chapter 4). */
void set_matern(spectra *s, int which, double corner, int order) {
    for (int k = 0; k < s->bands; k++) {
        const double first_order = 1 / (1 + square(k / (corner * s->circle)) / order);
        double power = 1;
        for (int i = 0; i < order; i++) power *= first_order;
        s->power[k * s->count + which] = power;
    }
    const double variance = mean_power(s, which);
    for (int k = 0; k < s->bands; k++) s->power[k * s->count + which] /= variance;
}

/* Gives the rows [circle][2 * half] in the order that the FFT starts from: that of their numbers' bits, reversed. */
static void reverse_bits(double *rows, int circle, int half) {
    for (int row = 1, other = 0; row < circle; row++) {
        int bit = circle / 2;
        for (; other & bit; bit /= 2) other ^= bit;
        other ^= bit;
        for (int k = 0; k < 2 * half && row < other; k++) {
            const double value = rows[2 * half * row + k];
            rows[2 * half * row + k] = rows[2 * half * other + k];
            rows[2 * half * other + k] = value;
        }
    }
}

/* The Fourier transform of each column of `rows` [circle][2 * half], in place, by Cooley and Tukey's radix-2 FFT.
 * The columns are real and even, and so are their transforms. So the second half ride along as imaginary parts. */
static void transform(const spectra *s, double *rows, int half) {
    const int circle = s->circle;
    reverse_bits(rows, circle, half);
    for (int span = 1; span < circle; span *= 2)
        for (int first = 0; first < circle; first += 2 * span)
            for (int i = 0; i < span; i++) {
                const int turn = i * (circle / (2 * span));
                const double cosine = s->cosines[turn];
                const double minus_sine = s->cosines[turn + circle / 4];
                double *restrict even = rows + 2 * half * (first + i);
                double *restrict odd = even + 2 * half * span;
                for (int k = 0; k < half; k++) {
                    const double real = cosine * odd[k] - minus_sine * odd[half + k];
                    const double imaginary = cosine * odd[half + k] + minus_sine * odd[k];
                    odd[k] = even[k] - real;
                    odd[half + k] = even[half + k] - imaginary;
                    even[k] += real;
                    even[half + k] += imaginary;
                }
            }
}

/* The autocovariance of a flat band, over that of a line at its centre. */
static double band_window(const spectra *s, int lag) {
    const double angle = PI * lag / s->circle;
    return lag ? sin(angle) / angle : 1;
}

/* Fills `by_lag` [size][count], at unit variance. The `nugget` is white noise, which keeps K well conditioned. */
void autocovariances(const spectra *s, double nugget, double *by_lag, snq_arena work) {
    const int half = (s->count + 1) / 2;
    double *rows = ZEROS(&work, 2 * half * s->circle);
    for (int k = 0; k < s->circle; k++) {
        const double *power = s->power + (k < s->bands ? k : s->circle - k) * s->count;
        memcpy(rows + 2 * half * k, power, (size_t)s->count * sizeof(double));
    }
    transform(s, rows, half);
    for (int lag = 0; lag < s->size; lag++) {
        const double window = band_window(s, lag);
        for (int i = 0; i < s->count; i++) by_lag[lag * s->count + i] = window * rows[2 * half * lag + i] / rows[i];
    }
    for (int i = 0; i < s->count; i++) by_lag[i] += nugget;
}

/* The priors of SNQ_LANES spectra, each with a level of its own. Their table runs from the lag 1 - size to size - 1. */
snq_priors stationary_priors(const spectra *s, double nugget, snq_arena *arena) {
    const int size = s->size;
    double *table = TAKE(arena, double, (2 * size - 1) * SNQ_LANES);
    int32_t *row = TAKE(arena, int32_t, size);
    int32_t *column = TAKE(arena, int32_t, size);
    const double *mean = ZEROS(arena, size * SNQ_LANES);
    double *by_lag = table + (size - 1) * SNQ_LANES;
    autocovariances(s, nugget, by_lag, *arena);
    for (int t = 0; t < size; t++) {
        row[t] = t;
        column[t] = size - 1 - t;
        for (int i = 0; i < SNQ_LANES; i++) {
            by_lag[t * SNQ_LANES + i] += SNQ_LEVEL_VARIANCE;
            by_lag[-t * SNQ_LANES + i] = by_lag[t * SNQ_LANES + i];
        }
    }
    return (snq_priors){table, 2 * size - 1, row, column, mean};
}

/* Gives the energy that each band explains, and what it is expected to: [circle][2][count].
 * The halves of the gradient that they come from are by lag, [size][count], with lag 0 halved. */
static double *energies_by_band(const spectra *s, const double *explained, const double *expected, snq_arena *arena) {
    const int count = s->count;
    double *rows = ZEROS(arena, 2 * count * s->circle);
    for (int lag = 0; lag < s->size; lag++) {
        const double window = band_window(s, lag);
        double *ahead = rows + 2 * count * lag;
        double *behind = rows + 2 * count * ((s->circle - lag) % s->circle);
        for (int i = 0; i < 2 * count; i++) {
            const double sum = i < count ? explained[lag * count + i] : expected[lag * count + i - count];
            ahead[i] += window * sum;
            behind[i] += window * sum;
        }
    }
    transform(s, rows, count);
    for (int k = 0; k < s->circle; k++) {
        const double *power = s->power + (k < s->bands ? k : s->circle - k) * count;
        for (int i = 0; i < count; i++) {
            rows[2 * count * k + i] *= power[i];
            rows[2 * count * k + count + i] *= power[i];
        }
    }
    return rows;
}

/* One round of the update. `smoothing` is the standard deviation of a Gaussian, in cycles a point. */
void improve(spectra *s, const double *explained, const double *expected, double smoothing, snq_arena work) {
    const int count = s->count;
    const double *energies = energies_by_band(s, explained, expected, &work);
    double *smoothed = ZEROS(&work, 2 * count * s->bands);
    const double deviation = smoothing * s->circle;
    const int reach = (int)lesser(3 * deviation, s->circle / 2);
    for (int offset = -reach; offset <= reach; offset++) {
        const double weight = exp(-0.5 * square(offset / deviation));
        for (int k = 0; k < s->bands; k++) {
            const double *restrict row = energies + 2 * count * ((k + offset + s->circle) & (s->circle - 1));
            double *restrict sums = smoothed + 2 * count * k;
            for (int i = 0; i < 2 * count; i++) sums[i] += weight * row[i];
        }
    }
    double largest = TINY;
    for (int k = 0; k < s->bands; k++)
        for (int i = 0; i < count; i++) largest = greater(largest, smoothed[2 * count * k + count + i]);
    for (int k = 0; k < s->bands; k++)
        for (int i = 0; i < count; i++) {
            const double *sums = smoothed + 2 * count * k + i;
            const double ratio = sums[0] / greater(sums[count], SILENCE * largest);
            s->power[k * count + i] *= clip(ratio, 1.0 / SNQ_LARGEST_CHANGE, SNQ_LARGEST_CHANGE);
        }
}
