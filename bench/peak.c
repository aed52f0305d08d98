/* Prints one core's peak rate of double-precision fused multiply-adds, in GFLOP/s. */
#include <stdio.h>
#include <time.h>

#ifdef __AVX512F__
typedef double wide __attribute__((vector_size(64)));
#elif defined(__AVX__)
typedef double wide __attribute__((vector_size(32)));
#else
typedef double wide __attribute__((vector_size(16)));
#endif

enum { CHAINS = 12, TURNS = 50000000 };

int main(int count, char **arguments) {
    wide sums[CHAINS], zero = {0}, factor = zero + 1.0 / (count + 1);
    for (int c = 0; c < CHAINS; c++) sums[c] = zero + (double)c;
    clock_t began = clock();
    for (int turn = 0; turn < TURNS; turn++)
        for (int c = 0; c < CHAINS; c++) sums[c] = sums[c] * factor + factor;
    double seconds = (double)(clock() - began) / CLOCKS_PER_SEC;
    for (int c = 1; c < CHAINS; c++) sums[0] += sums[c];
    printf("%f\n", 2.0 * CHAINS * TURNS * sizeof(wide) / sizeof(double) / seconds / 1e9);
    return !arguments || sums[0][0] < 0;
}
