/* The kernels' entry points, which subnyq.h describes.
 *
 * Each isa_*.c compiles every kernel for one instruction set, into a table of functions. An entry point checks that
 * this processor can run the set that was asked for, checks every size and index, and calls through that table.
 * So the kernels themselves trust their arguments. */
#include "internal.h"

#if defined(SNQ_ON_X86) && defined(_MSC_VER)
#include <intrin.h>

static int has_bit(int word, int bit) { return (word >> bit) & 1; }

/* MSVC has no __builtin_cpu_supports. CPUID says what the processor has, and XCR0 which registers the system saves. */
static int x86_supports(snq_isa isa) {
    enum { EAX, EBX, ECX };
    enum { FMA = 12, OSXSAVE = 27 };               /* bits of ECX, in leaf 1 */
    enum { AVX2 = 5, AVX512F = 16, AVX512BW = 30 }; /* bits of EBX, in leaf 7 */
    enum { YMM_STATE = 0x06, ZMM_STATE = 0xe6 };    /* masks of XCR0 */
    int basic[4];
    int extended[4];
    __cpuid(basic, 0);
    if (basic[EAX] < 7) return 0;
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    if (!has_bit(basic[ECX], OSXSAVE) || !has_bit(basic[ECX], FMA) || !has_bit(extended[EBX], AVX2)) return 0;
    unsigned long long saved = _xgetbv(0);
    if (isa == SNQ_ISA_AVX2) return (saved & YMM_STATE) == YMM_STATE;
    return (saved & ZMM_STATE) == ZMM_STATE && has_bit(extended[EBX], AVX512F) && has_bit(extended[EBX], AVX512BW);
}
#elif defined(SNQ_ON_X86)
static int x86_supports(snq_isa isa) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    if (isa == SNQ_ISA_AVX2) return 1;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw");
}
#endif

const snq_kernels *snq_kernels_for(snq_isa isa) {
#if defined(SNQ_ON_X86)
    if (isa == SNQ_ISA_AVX512 && x86_supports(isa)) return &snq_avx512;
    if (isa == SNQ_ISA_AVX2 && x86_supports(isa)) return &snq_avx2;
#elif defined(SNQ_ON_ARM)
    if (isa == SNQ_ISA_NEON) return &snq_neon;
#endif
    return isa == SNQ_ISA_PORTABLE ? &snq_portable : NULL;
}

int snq_supports(snq_isa isa) { return snq_kernels_for(isa) != NULL; }

/* Checks that every block lies within the samples. */
static int blocks_are_valid(const snq_blocks *blocks) {
    if (blocks->channels < 1 || blocks->size < 1 || blocks->count < 0) return 0;
    if ((int64_t)blocks->channels * blocks->size > SNQ_MAX_POINTS) return 0;
    for (int64_t i = 0; i < blocks->count; i++) {
        if (blocks->spans[i] < 1 || blocks->spans[i] > blocks->size) return 0;
        if (blocks->starts[i] < 0 || blocks->starts[i] > blocks->length - blocks->spans[i]) return 0;
    }
    return 1;
}

/* Checks the blocks, and that every pair of their points has an entry in the priors' table. */
static snq_status check_priors(snq_isa isa, const snq_blocks *blocks, const snq_priors *priors) {
    if (!snq_supports(isa)) return SNQ_UNSUPPORTED;
    if (!blocks_are_valid(blocks)) return SNQ_BAD_ARGUMENT;
    int64_t last_row = 0;
    int64_t last_column = 0;
    for (int i = 0; i < blocks->channels * blocks->size; i++) {
        if (priors->row[i] < 0 || priors->column[i] < 0) return SNQ_BAD_ARGUMENT;
        if (priors->row[i] > last_row) last_row = priors->row[i];
        if (priors->column[i] > last_column) last_column = priors->column[i];
    }
    return last_row + last_column < priors->entries ? SNQ_OK : SNQ_BAD_ARGUMENT;
}

static snq_arena arena_for(const snq_blocks *blocks, int families) {
    const size_t points = (size_t)blocks->channels * (size_t)blocks->size;
    return snq_open_arena(snq_solver_bytes((size_t)snq_most_kept(blocks), points, (size_t)families));
}

snq_status snq_evidence(snq_isa isa, const snq_blocks *blocks, const snq_priors *priors,
                        double *misfit, double *log_determinant) {
    snq_status status = check_priors(isa, blocks, priors);
    if (status != SNQ_OK) return status;
    snq_arena work = arena_for(blocks, 1);
    if (!work.memory) return SNQ_NO_MEMORY;
    snq_kernels_for(isa)->evidence(blocks, priors, misfit, log_determinant, work);
    free(work.memory);
    return SNQ_OK;
}

snq_status snq_posterior(snq_isa isa, const snq_blocks *blocks, const snq_mixture *mixture, double *sums) {
    if (mixture->tails < 1 || mixture->tails > SNQ_MAX_POINTS) return SNQ_BAD_ARGUMENT;
    if (mixture->count < 1 || mixture->count > SNQ_MAX_FAMILIES) return SNQ_BAD_ARGUMENT;
    for (int f = 0; f < mixture->count; f++) {
        snq_status status = check_priors(isa, blocks, &mixture->families[f]);
        if (status != SNQ_OK) return status;
    }
    snq_arena work = arena_for(blocks, mixture->count);
    if (!work.memory) return SNQ_NO_MEMORY;
    snq_kernels_for(isa)->posterior(blocks, mixture, sums, work);
    free(work.memory);
    return SNQ_OK;
}

snq_status snq_gradient(snq_isa isa, const snq_blocks *blocks, const snq_priors *priors,
                        const double *weight, const double *scale, double *outer,
                        double *inverse) {
    snq_status status = check_priors(isa, blocks, priors);
    if (status != SNQ_OK) return status;
    snq_arena work = arena_for(blocks, 1);
    if (!work.memory) return SNQ_NO_MEMORY;
    snq_kernels_for(isa)->gradient(blocks, priors, weight, scale, outer, inverse, work);
    free(work.memory);
    return SNQ_OK;
}

/* Checks that the blocks are of one channel, and have one prior for them all or one each. */
static snq_status check_autocovariances(snq_isa isa, const snq_blocks *blocks, const snq_autocovariances *priors) {
    if (!snq_supports(isa)) return SNQ_UNSUPPORTED;
    if (!blocks_are_valid(blocks) || blocks->channels != 1) return SNQ_BAD_ARGUMENT;
    return priors->rows == 1 || priors->rows == blocks->count ? SNQ_OK : SNQ_BAD_ARGUMENT;
}

snq_status snq_lag_sums(snq_isa isa, const snq_blocks *blocks, const snq_autocovariances *priors,
                        const double *weights, double *sums) {
    snq_status status = check_autocovariances(isa, blocks, priors);
    if (status != SNQ_OK) return status;
    snq_arena work = arena_for(blocks, 1);
    if (!work.memory) return SNQ_NO_MEMORY;
    snq_kernels_for(isa)->lag_sums(blocks, priors, weights, sums, work);
    free(work.memory);
    return SNQ_OK;
}

snq_status snq_krige(snq_isa isa, const snq_blocks *blocks, const snq_autocovariances *priors, double *sums) {
    snq_status status = check_autocovariances(isa, blocks, priors);
    if (status != SNQ_OK) return status;
    snq_arena work = arena_for(blocks, 1);
    if (!work.memory) return SNQ_NO_MEMORY;
    snq_kernels_for(isa)->krige(blocks, priors, sums, work);
    free(work.memory);
    return SNQ_OK;
}

snq_status snq_update_spectra(snq_isa isa, const snq_update *update, const double *gradient, double *spectra,
                              double *gains) {
    if (!snq_supports(isa)) return SNQ_UNSUPPORTED;
    if (update->count < 1 || update->bins < 1 || update->bins > INT32_MAX / 2) return SNQ_BAD_ARGUMENT;
    if (update->shared < 0 || update->local < 0 || update->reach < 0) return SNQ_BAD_ARGUMENT;
    for (int64_t r = 0; r < (int64_t)update->shared + update->local; r++) {
        double width = update->resolutions[r].width;
        if (!(width > 0 && width <= SNQ_MAX_POINTS)) return SNQ_BAD_ARGUMENT; /* so written that NaN fails too */
    }
    return snq_kernels_for(isa)->update_spectra(update, gradient, spectra, gains);
}

snq_status snq_pursue(snq_isa isa, const snq_blocks *blocks, const snq_pursuit *pursuit,
                      double *estimates, int32_t *steps) {
    if (!snq_supports(isa)) return SNQ_UNSUPPORTED;
    if (!blocks_are_valid(blocks) || blocks->channels != 1) return SNQ_BAD_ARGUMENT;
    for (int64_t i = 0; i < blocks->count; i++)
        if (blocks->spans[i] != blocks->size) return SNQ_BAD_ARGUMENT;
    if (pursuit->family < 1 || pursuit->family > (1 << 20) || pursuit->family % SNQ_STRIP) return SNQ_BAD_ARGUMENT;
    if (pursuit->rank < 1 || pursuit->rank > SNQ_MAX_POINTS || pursuit->rank % 16) return SNQ_BAD_ARGUMENT;
    if (pursuit->used < 0 || pursuit->used > pursuit->rank || pursuit->used % 2) return SNQ_BAD_ARGUMENT;
    if (pursuit->limit < 0) return SNQ_BAD_ARGUMENT;
    return snq_kernels_for(isa)->pursue(blocks, pursuit, estimates, steps);
}

snq_status snq_track_beats(snq_isa isa, const snq_beat *beat, const float *samples, int64_t length, float *chances) {
    if (!snq_supports(isa)) return SNQ_UNSUPPORTED;
    if (beat->states < 1 || beat->states > SNQ_MAX_POINTS || beat->states % 16) return SNQ_BAD_ARGUMENT;
    if (length < 1) return SNQ_BAD_ARGUMENT;
    return snq_kernels_for(isa)->track_beats(beat, samples, length, chances);
}
