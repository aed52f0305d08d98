/* What the dispatcher and the kernels share. */
#ifndef SNQ_INTERNAL_H
#define SNQ_INTERNAL_H
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "subnyq.h"

#if defined(__x86_64__) || defined(_M_X64)
#define SNQ_ON_X86
#elif defined(__aarch64__) || defined(_M_ARM64)
#define SNQ_ON_ARM
#endif

/* Memory that is allocated once, and handed out in order. What is taken from a copy of an arena is free again once that
 * copy is gone. */
typedef struct {
    char *memory; /* to be freed; NULL if there was not enough */
    size_t size;
    size_t used;
} snq_arena;

enum { SNQ_CACHE_LINE = 64 };

static inline snq_arena snq_open_arena(size_t size) { return (snq_arena){malloc(size), size, 0}; }

/* Takes bytes that start on a cache line. Running out is a fault in the arena's size, and no input's. */
static inline void *snq_take(snq_arena *arena, size_t bytes) {
    const size_t start = arena->used + SNQ_CACHE_LINE - ((uintptr_t)arena->memory + arena->used) % SNQ_CACHE_LINE;
    arena->used = start + bytes;
    if (arena->used > arena->size) abort();
    return arena->memory + start;
}

/* The most that a Gaussian kernel takes, for blocks of so many kept samples and points, and so many families of priors. */
static inline size_t snq_solver_bytes(size_t kept, size_t points, size_t families) {
    const size_t padded = kept + 8;
    return SNQ_CACHE_LINE * (2 * families * padded * padded + 6 * points + 4 * padded + 16);
}

/* One instruction set's kernels. Arguments are as in subnyq.h, and already checked. */
typedef struct {
    void (*evidence)(const snq_blocks *, const snq_priors *, double *, double *, snq_arena);
    void (*posterior)(const snq_blocks *, const snq_mixture *, double *, snq_arena);
    void (*gradient)(const snq_blocks *, const snq_priors *, const double *, const double *, double *, double *, snq_arena);
    void (*lag_sums)(const snq_blocks *, const snq_autocovariances *, const double *, double *, snq_arena);
    void (*krige)(const snq_blocks *, const snq_autocovariances *, double *, snq_arena);
    snq_status (*update_spectra)(const snq_update *, const double *, double *, double *);
    snq_status (*pursue)(const snq_blocks *, const snq_pursuit *, double *, int32_t *);
    snq_status (*track_beats)(const snq_beat *, const float *, int64_t, float *);
} snq_kernels;

extern const snq_kernels snq_portable, snq_neon, snq_avx2, snq_avx512;

/* Gives the instruction set's table, or NULL if it cannot run here. */
const snq_kernels *snq_kernels_for(snq_isa isa);

/* The first cache-line boundary in an allocation that has 64 bytes to spare. */
static inline void *snq_aligned(void *memory) {
    return (char *)memory + (64 - (uintptr_t)memory % 64);
}

/* The largest number of kept samples in any block. */
static inline int snq_most_kept(const snq_blocks *blocks) {
    int most = 0;
    for (int64_t block = 0; block < blocks->count; block++) {
        int kept = 0;
        for (int c = 0; c < blocks->channels; c++) {
            const double *x = blocks->samples + c * blocks->length + blocks->starts[block];
            for (int t = 0; t < blocks->spans[block]; t++) kept += x[t] == x[t];
        }
        if (kept > most) most = kept;
    }
    return most;
}

#endif
