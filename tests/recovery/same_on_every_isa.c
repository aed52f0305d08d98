/* Runs every kernel on each instruction set against the portable one, with no Python.
 * `make portability` and `make windows` use it where there is no Python to call the core. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "subnyq.h"

enum { SIZE = 32, COUNT = 5, LENGTH = SIZE * COUNT, ATOMS = 2 * SNQ_STRIP, LAGS = 2 * SIZE - 1 };

typedef struct {
    double misfit[COUNT * SNQ_LANES], logs[COUNT * SNQ_LANES], mixed[3][LENGTH], kriged[3][LENGTH];
    double by_lag[2][COUNT][SIZE];
    double outer[LAGS * SNQ_LANES], inverse[LAGS * SNQ_LANES], plain[LENGTH], orthogonal[LENGTH];
} results;

static double autocovariance[COUNT][SIZE], gradient[2][COUNT][SIZE], spectra[SNQ_ISA_AVX512 + 1][COUNT][SIZE];
static double estimates[SNQ_BASELINES][2][LENGTH], recovered[SNQ_ISA_AVX512 + 1][2][LENGTH];
static uint8_t held[LENGTH];
static double gains[SNQ_ISA_AVX512 + 1][COUNT];

static double samples[LENGTH], table[LAGS][SNQ_LANES], zeros[SIZE * SNQ_LANES], ones[SIZE * SNQ_LANES];
static double atoms[ATOMS][SIZE / 2];
static float squares[2][SIZE / 2][SNQ_STRIP];
static int16_t basis[2][SIZE / 4][SIZE / 2][2], coordinates[2][SIZE / 4][SNQ_STRIP][2];
static int32_t row[SIZE], column[SIZE], spans[COUNT], steps[COUNT];
static int64_t starts[COUNT];

static void prepare(void) {
    for (int t = 0; t < LENGTH; t++) samples[t] = rand() % 2 ? sin(0.3 * t) + rand() % 100 / 500.0 : NAN;
    for (int i = 0; i < COUNT; i++) {
        starts[i] = i * SIZE;
        spans[i] = SIZE;
        for (int t = 0; t < SIZE; t++) {
            autocovariance[i][t] = exp(-t / (i + 1.0));
            for (int side = 0; side < 2; side++) gradient[side][i][t] = 1 + rand() % 100 / 50.0;
            for (int isa = 0; isa <= SNQ_ISA_AVX512; isa++) spectra[isa][i][t] = 1;
        }
    }
    for (int i = 0; i < SIZE * SNQ_LANES; i++) ones[i] = 1;
    for (int i = 0; i < LAGS; i++)
        for (int p = 0; p < SNQ_LANES; p++) table[i][p] = exp(-abs(i - SIZE + 1) / (p + 1.0));
    for (int t = 0; t < SIZE; t++) {
        row[t] = t;
        column[t] = SIZE - 1 - t;
    }
    for (int t = 0; t < SIZE / 2; t++) {
        basis[0][t / 2][t][t % 2] = basis[1][t / 2][t][t % 2] = SNQ_ONE;
        for (int j = 0; j < ATOMS; j++) {
            atoms[j][t] = (j < SNQ_STRIP ? cos : sin)(0.06 * (j % SNQ_STRIP + 1) * (t - (SIZE - 1) / 2.0)) / 6;
            squares[j / SNQ_STRIP][t][j % SNQ_STRIP] = (float)(atoms[j][t] * atoms[j][t]);
            coordinates[j / SNQ_STRIP][t / 2][j % SNQ_STRIP][t % 2] = (int16_t)(SNQ_ONE * sqrt(2) * atoms[j][t]);
        }
    }
}

static int run(snq_isa isa, results *r) {
    snq_blocks blocks = {samples, LENGTH, 1, SIZE, starts, spans, COUNT, 1, SNQ_SKIP_NONE};
    snq_priors priors = {table[0], LAGS, row, column, zeros};
    snq_mixture mixture = {&priors, 1, 3, ones, ones};
    snq_autocovariances stationary = {autocovariance[0], COUNT, 3};
    snq_resolution resolutions[] = {{5, 0, 2}, {0.7, 0.3, 1.5}};
    const float taps[] = {0.5f, 1, 0.5f};
    snq_update update = {COUNT, SIZE, resolutions, 1, 1, taps, 1, 10};
    snq_pursuit plain = {atoms[0], squares[0][0], basis[0][0][0], coordinates[0][0][0], SNQ_STRIP, SIZE / 2, SIZE / 2, 1e-3, 6, 0, 0};
    snq_pursuit orthogonal = plain;
    orthogonal.orthogonal = 1;
    snq_window window = {samples, held, LENGTH};
    snq_misfit misfit;
    return snq_recover(isa, &window, estimates[0][0], recovered[isa][0], &misfit) ||
           snq_evidence(isa, &blocks, &priors, r->misfit, r->logs) ||
           snq_posterior(isa, &blocks, &mixture, r->mixed[0]) ||
           snq_krige(isa, &blocks, &stationary, r->kriged[0]) ||
           snq_lag_sums(isa, &blocks, &stationary, ones, r->by_lag[0][0]) ||
           snq_update_spectra(isa, &update, gradient[0][0], spectra[isa][0], gains[isa]) ||
           snq_gradient(isa, &blocks, &priors, ones, ones, r->outer, r->inverse) ||
           snq_pursue(isa, &blocks, &plain, r->plain, steps) ||
           snq_pursue(isa, &blocks, &orthogonal, r->orthogonal, steps);
}

int main(void) {
    static results found[SNQ_ISA_AVX512 + 1];
    int compared = 0;
    prepare();
    for (snq_isa isa = SNQ_ISA_PORTABLE; isa <= SNQ_ISA_AVX512; isa++) {
        if (!snq_supports(isa)) continue;
        if (run(isa, &found[isa])) return puts("a kernel refused its arguments"), 1;
        const double *ours = (const double *)&found[isa], *plain = (const double *)found;
        for (size_t i = 0; i < sizeof(results) / sizeof(double); i++)
            if (!(fabs(ours[i] - plain[i]) < 1e-9)) return printf("set %d differs at result %zu\n", isa, i), 1;
        for (int i = 0; i < COUNT * SIZE; i++) /* in single precision */
            if (!(fabs(spectra[isa][i / SIZE][i % SIZE] - spectra[0][i / SIZE][i % SIZE]) < 1e-4))
                return printf("set %d differs at bin %d\n", isa, i), 1;
        for (int i = 0; i < COUNT; i++)
            if (!(fabs(gains[isa][i] - gains[0][i]) < 1e-4)) return printf("set %d differs at gain %d\n", isa, i), 1;
        for (int i = 0; i < 2 * LENGTH; i++) /* after several rounds of fitting */
            if (!(fabs(recovered[isa][i / LENGTH][i % LENGTH] - recovered[0][i / LENGTH][i % LENGTH]) < 1e-4))
                return printf("set %d differs at point %d\n", isa, i), 1;
        compared += isa != SNQ_ISA_PORTABLE;
    }
    printf("%d instruction set(s) agree with the portable kernels\n", compared);
    return compared == 0;
}
