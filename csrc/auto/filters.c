/* Small filters and statistics. */
#include "auto.h"

#define NEARBY 3.0 /* the standard deviation of the Gaussian window over segments */

/* Gives the index that stands for i in an array that is reflected about its ends, as in d c b a | a b c d. */
static int64_t reflected(int64_t i, int64_t count) {
    while (i < 0 || i >= count) i = i < 0 ? -1 - i : 2 * count - 1 - i;
    return i;
}

/* The mean over an odd `width` of powers around each one. Rounding cannot leave it under zero. */
void running_mean(const double *powers, int64_t count, int width, double *means) {
    const int reach = width / 2;
    const double share = 1.0 / width;
    double sum = 0;
    for (int i = -reach; i < reach; i++) sum += powers[reflected(i, count)];
    for (int64_t i = 0; i < count; i++) {
        sum += powers[reflected(i + reach, count)];
        means[i] = fabs(sum) * share;
        sum -= powers[reflected(i - reach, count)];
    }
}

/* Sums `rows` [count][columns] over a Gaussian window of height 1 around each row. */
void sum_nearby(const double *rows, int64_t count, int columns, double *sums) {
    const int reach = (int)(3 * NEARBY);
    memset(sums, 0, (size_t)(count * columns) * sizeof(double));
    for (int offset = -reach; offset <= reach; offset++) {
        const double weight = exp(-0.5 * square(offset / NEARBY));
        for (int64_t i = 0; i < count; i++) {
            const double *row = rows + reflected(i + offset, count) * columns;
            for (int k = 0; k < columns; k++) sums[i * columns + k] += weight * row[k];
        }
    }
}

static int rising(const void *a, const void *b) {
    const double first = *(const double *)a;
    const double second = *(const double *)b;
    return (first > second) - (first < second);
}

/* Sorts the values, and interpolates between the two that lie that `share` of the way up. */
double quantile(double *values, int64_t count, double share) {
    qsort(values, (size_t)count, sizeof(double), rising);
    const double place = share * (double)(count - 1);
    const int64_t below = (int64_t)place;
    if (below + 1 == count) return values[below];
    return values[below] + (place - (double)below) * (values[below + 1] - values[below]);
}

/* Systematic sampling: makes so many draws in proportion to the positive `weights`, and counts each one's. */
void draw(const double *weights, int64_t count, int draws, double *times_drawn) {
    double total = 0;
    for (int64_t i = 0; i < count; i++) total += weights[i];
    double passed = 0;
    double drawn = 0;
    for (int64_t i = 0; i < count; i++) {
        passed += weights[i];
        times_drawn[i] = floor(draws * passed / total + 0.5) - drawn;
        drawn += times_drawn[i];
    }
}

/* Turns log weights into weights that sum to 1. */
void softmax(double *values, int count) {
    double highest = values[0];
    for (int i = 1; i < count; i++) highest = greater(highest, values[i]);
    double total = 0;
    for (int i = 0; i < count; i++) {
        values[i] = exp(values[i] - highest);
        total += values[i];
    }
    for (int i = 0; i < count; i++) values[i] /= total;
}
