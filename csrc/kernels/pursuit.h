/* Matching pursuit and orthogonal matching pursuit (OMP), compiled once for each instruction set.
 *
 * Each step takes the atom that correlates best with the residual on the kept points. To correlate every atom in full
 * would take nearly all the time, so a step has four stages:
 *
 *   1. Fold. The residual is scaled to 16 bits and split into its even and odd parts about the block's middle.
 *      Every atom is even or odd, so it meets only one part, of half the length.
 *   2. Project. Each part is projected on the few basis vectors that nearly span its family of atoms.
 *   3. Screen. Those coordinates give every atom a score: an upper bound on its normalised correlation.
 *   4. Select. The atom of the highest score is correlated in double precision, and then each other atom whose score
 *      says that it might be better. So the choice is that of a full search.
 *
 * Plain matching pursuit then subtracts the atom. OMP extends a QR factorisation of the chosen atoms instead, and
 * solves for their coefficients at the end.
 *
 * BATCH blocks advance in step, so that each load of the dictionary feeds several of them. */

enum {
    BATCH = REGISTERS >= 32 ? 4 : 3,
    PAD = 32,                             /* arrays over the kept points are padded with zeros to a multiple of this */
    SUBTRACT_VECTORS = WIDTH > 4 ? 4 : 8, /* that Gram-Schmidt holds in registers */
    SCREEN_VECTORS = 3                    /* of atoms, that the screen holds in registers for each block */
};
#define FAINTEST_ATOM 1e-8f   /* squared norm on the kept points, below which an atom is not used */
#define DEPENDENT 1e-12       /* share of its squared norm that must be new for an atom to help */
#define LEAST_TOLERANCE 1e-28 /* share of the samples' energy, below which a residual is only rounding */
#define LEAST_REDUCTION 1e-24 /* share of the residual's energy that an atom must remove */

/* The pursuit of one block. */
typedef struct {
    int64_t block;
    int kept;             /* the count of kept points */
    int padded;           /* that count, rounded up to PAD */
    int steps;
    int running;
    int first_half_kept;  /* the count of kept points up to the middle */
    double scale;         /* the samples are divided by this, to fit single precision */
    double energy;        /* squared norm of the residual */
    double target_energy; /* at which to stop */
    int32_t *points;      /* [padded] */
    double *residual;     /* [padded] */
    double *coefficients; /* [2 * family]: each atom's, so far */
    float *inverse_norms; /* [2 * family], on the kept points */
    int16_t *unfolded;    /* [size + 1]: the residual at a norm of SNQ_ONE / sqrt(2), and zero where no sample is */
    int16_t *folded;      /* [2][depth]: its even and odd parts, together at a norm of SNQ_ONE */
    int16_t *projection;  /* [2][rank] of those */
    float *scores;        /* [2 * family]: the most that |correlation| / norm can be, where 1 is SNQ_ONE squared */
    float *peaks;         /* [strips][FWIDTH]: the highest score in each lane of each strip */
    /* The rest are for OMP only. */
    int32_t *chosen;      /* [steps]: atoms in the order taken */
    double *q;            /* [steps][padded]: Q of the chosen atoms' QR factors, a column to a row */
    double *r;            /* R, packed by columns */
    double *qty;          /* [steps]: Q' y, where y is the samples */
} block_state;

/* Gives the inner product of two arrays whose length is a multiple of PAD. */
static double inner_product(const double *a, const double *b, int padded) {
    vec sum[4] = {vset(0), vset(0), vset(0), vset(0)};
    for (int k = 0; k < padded; k += 4 * WIDTH)
        UNROLLED (int i = 0; i < 4; i++)
            sum[i] = vmuladd(vload(a + k + i * WIDTH), vload(b + k + i * WIDTH), sum[i]);
    return vsum(vadd(vadd(sum[0], sum[1]), vadd(sum[2], sum[3])));
}

/* Sets out [count] = rows [count][padded] times vector [padded]. Four rows at a time share each load of the vector. */
static void inner_products(double *out, const double *rows, int count, const double *vector, int padded) {
    int k = 0;
    for (; k + 4 <= count; k += 4) {
        vec sum[4][2];
        UNROLLED (int i = 0; i < 8; i++) sum[i / 2][i % 2] = vset(0);
        for (int at = 0; at < padded; at += 2 * WIDTH)
            UNROLLED (int v = 0; v < 2; v++) {
                vec part = vload(vector + at + v * WIDTH);
                UNROLLED (int r = 0; r < 4; r++)
                    sum[r][v] = vmuladd(part, vload(rows + (k + r) * padded + at + v * WIDTH), sum[r][v]);
            }
        UNROLLED (int r = 0; r < 4; r++) out[k + r] = vsum(vadd(sum[r][0], sum[r][1]));
    }
    for (; k < count; k++) out[k] = inner_product(rows + k * padded, vector, padded);
}

/* Adds gain times from [count] to to [count]. */
static void add_multiple(double *to, double gain, const double *from, int count) {
    int k = 0;
    for (; k + WIDTH <= count; k += WIDTH) vstore(to + k, vmuladd(vset(gain), vload(from + k), vload(to + k)));
    for (; k < count; k++) to[k] += gain * from[k];
}

/* A point that was not kept holds NaN, which alone differs from itself. */
INLINE int is_kept(double sample) { return sample == sample; }

/* Sets out [BATCH][atoms] to each atom's squared norm on the kept points of the BATCH blocks from `first`.
 * A point and its mirror image share a row of `squares`, so each row is weighted by how many of the two were kept.
 * `counts` [rows][BATCH] is work space for those weights. */
static void squared_norms(float *out, float *counts, const snq_blocks *blocks, const snq_pursuit *pursuit,
                          int64_t first) {
    const int atoms = 2 * pursuit->family;
    const int size = blocks->size;
    const int rows = (size + 1) / 2;
    for (int b = 0; b < BATCH; b++) {
        const int64_t block = first + b < blocks->count ? first + b : first; /* the last batch may be short */
        const double *samples = blocks->samples + blocks->starts[block];
        for (int i = 0; i < rows; i++) {
            const int mirror = size - 1 - i;
            const int mirror_kept = (mirror > i) & is_kept(samples[mirror]); /* a middle point counts once */
            counts[i * BATCH + b] = (float)(is_kept(samples[i]) + mirror_kept);
        }
    }
    for (int j = 0; j < atoms; j += SCREEN_VECTORS * FWIDTH) {
        const float *row = pursuit->squares + (size_t)(j / SNQ_STRIP) * SNQ_STRIP * (size_t)rows + j % SNQ_STRIP;
        fvec sum[BATCH][SCREEN_VECTORS];
        UNROLLED (int b = 0; b < BATCH; b++)
            UNROLLED (int v = 0; v < SCREEN_VECTORS; v++) sum[b][v] = fset(0);
        for (int i = 0; i < rows; i++) {
            UNROLLED (int b = 0; b < BATCH; b++)
                UNROLLED (int v = 0; v < SCREEN_VECTORS; v++)
                    sum[b][v] = fmuladd(fset(counts[i * BATCH + b]), fload(row + v * FWIDTH), sum[b][v]);
            row += SNQ_STRIP;
        }
        UNROLLED (int b = 0; b < BATCH; b++)
            UNROLLED (int v = 0; v < SCREEN_VECTORS; v++) fstore(out + b * atoms + j + v * FWIDTH, sum[b][v]);
    }
}

/* Gives the `depth` of a folded part: the points in a block's first half, rounded up to whole pairs. */
static int depth_of(int size) { return (size + 3) / 4 * 2; }

/* Rounds to the nearest integer, for |x| < 32768. */
INLINE int16_t rounded(float x) { return (int16_t)((int32_t)(x + 32768.5f) - 32768); }

/* Stage 1: sets `folded` from the residual. */
static void fold_residual(block_state *state, int size) {
    const double scale = SNQ_ONE * sqrt(0.5 / state->energy);
    const double *residual = state->residual;
    int16_t *restrict unfolded = state->unfolded;
    int16_t *restrict even = state->folded;
    int16_t *restrict odd = state->folded + depth_of(size);
    const int32_t *points = state->points;
    const int padded = state->padded;
    for (int first = 0; first < padded; first += PAD) {
        int32_t values[PAD];
        for (int i = 0; i < PAD; i++) values[i] = rounded((float)(residual[first + i] * scale));
        UNROLLED (int i = 0; i < PAD; i++) unfolded[points[first + i]] = (int16_t)values[i];
    }
    const int16_t *last = unfolded + size - 1;
    for (ptrdiff_t i = 0; i < size / 2; i++) {
        even[i] = (int16_t)(unfolded[i] + last[-i]);
        odd[i] = (int16_t)(unfolded[i] - last[-i]);
    }
    if (size % 2) even[size / 2] = rounded(sqrtf(2) * unfolded[size / 2]);
}

/* Multiplies each block's row [depth] by the first `vectors` * FWIDTH columns of a matrix [depth / 2][width][2],
 * in 16 bits. This is where most of the arithmetic is. */
INLINE void multiply_tile(ivec sum[BATCH][SCREEN_VECTORS], const int16_t *rows[BATCH], const int16_t *matrix, int depth,
                          int width, const int vectors) {
    UNROLLED (int b = 0; b < BATCH; b++)
        UNROLLED (int v = 0; v < vectors; v++) sum[b][v] = iset(0);
    for (int k = 0; k < depth; k += 2) {
        UNROLLED (int b = 0; b < BATCH; b++) {
            int32_t pair;
            memcpy(&pair, rows[b] + k, sizeof pair);
            UNROLLED (int v = 0; v < vectors; v++)
                sum[b][v] = imuladd(iset(pair), iload(matrix + 2 * v * FWIDTH), sum[b][v]);
        }
        matrix += 2 * width;
    }
}

/* Projects each block's even part (parity 0) or odd part (1) on `vectors` * FWIDTH basis vectors, from `first` on. */
INLINE void project_columns(block_state *states, const snq_pursuit *pursuit, int depth, int parity, int first,
                            const int vectors) {
    const int16_t *folded[BATCH];
    ivec sum[BATCH][SCREEN_VECTORS];
    UNROLLED (int b = 0; b < BATCH; b++) folded[b] = states[b].folded + parity * depth;
    const int16_t *basis = pursuit->basis + (size_t)parity * (size_t)depth * (size_t)pursuit->rank + 2 * first;
    multiply_tile(sum, folded, basis, depth, pursuit->rank, vectors);
    UNROLLED (int b = 0; b < BATCH; b++) {
        float values[SCREEN_VECTORS * FWIDTH];
        int16_t *projection = states[b].projection + parity * pursuit->rank + first;
        UNROLLED (int v = 0; v < vectors; v++)
            fstore(values + v * FWIDTH, fmul_(ifloat(sum[b][v]), fset(1.0f / SNQ_ONE)));
        for (int k = 0; k < vectors * FWIDTH; k++) projection[k] = rounded(values[k]);
    }
}

/* Stage 2: sets every block's `projection` from its `folded`. */
static void project_folded(block_state *states, const snq_pursuit *pursuit, int depth) {
    for (int parity = 0; parity < 2; parity++) {
        int first = 0;
        for (; first + (SCREEN_VECTORS - 1) * FWIDTH < pursuit->used; first += SCREEN_VECTORS * FWIDTH)
            project_columns(states, pursuit, depth, parity, first, SCREEN_VECTORS);
        for (; first < pursuit->used; first += FWIDTH) project_columns(states, pursuit, depth, parity, first, 1);
    }
}

/* Lists a block's kept points, and sets the residual to their samples, scaled to a peak of 1. */
static void gather_samples(block_state *state, const double *samples, int size) {
    int kept = 0;
    for (int i = 0; i < size; i++) { /* with no branch: a point that was not kept is overwritten by the next */
        state->points[kept] = i;
        state->residual[kept] = samples[i];
        kept += is_kept(samples[i]);
    }
    state->kept = kept;
    state->first_half_kept = kept;
    for (int i = (size + 1) / 2; i < size; i++) state->first_half_kept -= is_kept(samples[i]);
    state->padded = (kept + PAD - 1) / PAD * PAD;
    for (int i = kept; i < state->padded; i++) state->points[i] = size; /* the padding goes to a spare point */
    state->scale = 0;
    for (int i = 0; i < kept; i++)
        if (fabs(state->residual[i]) > state->scale) state->scale = fabs(state->residual[i]);
    for (int i = 0; i < state->padded; i++)
        state->residual[i] = i < kept && state->scale > 0 ? state->residual[i] / state->scale : 0;
}

/* Starts the pursuit of a block. Blocks must start in order, since `norms` holds the squared norms of the next few. */
static void start_block(block_state *state, const snq_blocks *blocks, const snq_pursuit *pursuit, int64_t block,
                        float *norms) {
    const int atoms = 2 * pursuit->family;
    gather_samples(state, blocks->samples + blocks->starts[block], blocks->size);
    state->block = block;
    state->steps = 0;
    state->energy = inner_product(state->residual, state->residual, state->padded);
    const double tolerance = pursuit->tolerance > LEAST_TOLERANCE ? pursuit->tolerance : LEAST_TOLERANCE;
    state->target_energy = state->energy * tolerance;
    state->running = state->energy > state->target_energy && pursuit->limit > 0;
    memset(state->coefficients, 0, (size_t)atoms * sizeof(double));
    memset(state->unfolded, 0, (size_t)blocks->size * sizeof(int16_t));

    if (block % BATCH == 0) squared_norms(norms, norms + BATCH * atoms, blocks, pursuit, block);
    const float *own_norms = norms + block % BATCH * atoms;
    for (int j = 0; j < atoms; j += FWIDTH)
        fstore(state->inverse_norms + j, frsqrt(fmax_(fload(own_norms + j), fset(FAINTEST_ATOM))));
    /* A faint atom gets a score of zero. This is a product and not a branch, so that it is vectorised. */
    for (int j = 0; j < atoms; j++) state->inverse_norms[j] *= (float)(own_norms[j] > FAINTEST_ATOM);
}

/* Stage 3: sets every block's `scores` and `peaks` from its `projection`, a strip of atoms at a time. */
static void screen_atoms(block_state *states, const snq_pursuit *pursuit) {
    const fvec slack = fset((float)(pursuit->slack * SNQ_ONE * SNQ_ONE));
    const int used = pursuit->used;
    const float *inverse_norms[BATCH];
    float *scores[BATCH];
    UNROLLED (int b = 0; b < BATCH; b++) {
        inverse_norms[b] = states[b].inverse_norms;
        scores[b] = states[b].scores;
    }
    for (int first = 0; first < 2 * pursuit->family; first += SNQ_STRIP) {
        const int16_t *strip = pursuit->coordinates + (size_t)first * (size_t)pursuit->rank;
        const int16_t *projections[BATCH];
        fvec peak[BATCH];
        UNROLLED (int b = 0; b < BATCH; b++) {
            projections[b] = states[b].projection + (first < pursuit->family ? 0 : pursuit->rank);
            peak[b] = fset(0);
        }
        for (int j = 0; j < SNQ_STRIP; j += SCREEN_VECTORS * FWIDTH) {
            ivec sum[BATCH][SCREEN_VECTORS];
            multiply_tile(sum, projections, strip + 2 * j, used, SNQ_STRIP, SCREEN_VECTORS);
            UNROLLED (int b = 0; b < BATCH; b++)
                UNROLLED (int v = 0; v < SCREEN_VECTORS; v++) {
                    const int at = first + j + v * FWIDTH;
                    fvec score = fmul_(fadd_(imagnitude(sum[b][v]), slack), fload(inverse_norms[b] + at));
                    fstore(scores[b] + at, score);
                    peak[b] = fmax_(peak[b], score);
                }
        }
        UNROLLED (int b = 0; b < BATCH; b++) fstore(states[b].peaks + first / SNQ_STRIP * FWIDTH, peak[b]);
    }
}

/* The best atom that has been correlated in full. */
typedef struct {
    int index;
    double correlation;  /* with the residual */
    double squared_norm; /* on the kept points */
    double reduction;    /* of the residual's energy, if it is subtracted: correlation^2 / squared_norm */
    double *values;      /* [padded]: the atom on the kept points */
    double *spare;       /* [padded]: room to try another */
} candidate;

/* Correlates an atom in full, and makes it `best` if it is better. Only its first half is stored. */
static void try_atom(candidate *best, const block_state *state, const snq_pursuit *pursuit, int size, int index) {
    const double *atom = pursuit->atoms + (size_t)index * (size_t)((size + 1) / 2);
    const double mirror_sign = index < pursuit->family ? 1 : -1;
    double *values = best->spare;
    for (int i = 0; i < state->first_half_kept; i++) values[i] = atom[state->points[i]];
    for (int i = state->first_half_kept; i < state->kept; i++)
        values[i] = mirror_sign * atom[size - 1 - state->points[i]];
    for (int i = state->kept; i < state->padded; i++) values[i] = 0;
    double correlation = inner_product(values, state->residual, state->padded);
    double squared_norm = inner_product(values, values, state->padded);
    double reduction = correlation * correlation / squared_norm;
    if (reduction > best->reduction) {
        best->index = index;
        best->correlation = correlation;
        best->squared_norm = squared_norm;
        best->reduction = reduction;
        best->spare = best->values;
        best->values = values;
    }
}

/* Gives the first atom from `from` on whose score reaches `threshold`, or `atoms` if there is none. */
static int next_to_reach(const block_state *state, int from, int atoms, float threshold) {
    for (int strip = from / SNQ_STRIP; strip * SNQ_STRIP < atoms; strip++) {
        if (!fmask_at_least(fload(state->peaks + strip * FWIDTH), fset(threshold))) continue;
        const int first = strip * SNQ_STRIP;
        uint64_t found = 0; /* a bit for each atom of the strip */
        UNROLLED (int j = 0; j < SNQ_STRIP; j += FWIDTH)
            found |= (uint64_t)fmask_at_least(fload(state->scores + first + j), fset(threshold)) << j;
        if (from > first) found &= ~(uint64_t)0 << (from - first);
        if (found) return first + lowest_bit(found);
    }
    return atoms;
}

/* Stage 4: tries the atom of the highest score, then every atom that might still beat the best so far.
 * If no atom has a score, the reduction is left at zero. */
static void select_atom(candidate *best, const block_state *state, const snq_pursuit *pursuit, int size) {
    const int atoms = 2 * pursuit->family;
    fvec peak = fset(0);
    for (int strip = 0; strip * SNQ_STRIP < atoms; strip++) peak = fmax_(peak, fload(state->peaks + strip * FWIDTH));
    const float highest = flargest(peak);
    best->reduction = 0;
    if (!(highest > 0)) return;
    const int favourite = next_to_reach(state, 0, atoms, highest);
    try_atom(best, state, pursuit, size, favourite);
    int from = 0;
    for (;;) {
        /* The best atom's true score, a little lowered for the rounding of single precision. */
        const double threshold = sqrt(best->reduction / state->energy) * (1 - 1e-5) * SNQ_ONE * SNQ_ONE;
        int rival = next_to_reach(state, from, atoms, threshold > FLT_MIN ? (float)threshold : FLT_MIN);
        if (rival == atoms) return;
        if (rival != favourite) try_atom(best, state, pursuit, size, rival);
        from = rival + 1;
    }
}

/* Subtracts from vector [padded] the first `count` columns of the block's Q, each times its weight. */
INLINE void subtract_columns(double *vector, const block_state *state, const double *weights, int count, int padded) {
    for (int i = 0; i < padded; i += SUBTRACT_VECTORS * WIDTH) {
        vec rest[SUBTRACT_VECTORS];
        UNROLLED (int v = 0; v < SUBTRACT_VECTORS; v++) rest[v] = vload(vector + i + v * WIDTH);
        for (int k = 0; k < count; k++)
            UNROLLED (int v = 0; v < SUBTRACT_VECTORS; v++)
                rest[v] = vmulsub(vset(weights[k]), vload(state->q + k * padded + i + v * WIDTH), rest[v]);
        UNROLLED (int v = 0; v < SUBTRACT_VECTORS; v++) vstore(vector + i + v * WIDTH, rest[v]);
    }
}

/* Extends the QR factors with an atom by Gram-Schmidt, and takes the new column of Q out of the residual.
 * Returns 0 if the atom adds nothing new. `overlaps` [steps] is work space. */
static int extend_qr(block_state *state, const candidate *atom, double *overlaps) {
    const int n = state->steps;
    const int padded = state->padded;
    double *q_column = state->q + (size_t)n * (size_t)padded;
    double *r_column = state->r + (size_t)n * (size_t)(n + 1) / 2;
    double new_energy = atom->squared_norm; /* of the part of the atom that the earlier ones do not span */
    memcpy(q_column, atom->values, (size_t)padded * sizeof(double));
    memset(r_column, 0, (size_t)n * sizeof(double));
    for (int pass = 0; pass < 2; pass++) { /* the second repairs what cancellation lost */
        inner_products(overlaps, state->q, n, q_column, padded);
        for (int k = 0; k < n; k++) r_column[k] += overlaps[k];
        subtract_columns(q_column, state, overlaps, n, padded);
        new_energy = inner_product(q_column, q_column, padded);
        if (new_energy > 0.01 * atom->squared_norm) break;
    }
    if (!(new_energy > DEPENDENT * atom->squared_norm)) return 0;
    r_column[n] = sqrt(new_energy);
    vec inverse_norm = vset(1 / r_column[n]);
    for (int i = 0; i < padded; i += WIDTH) vstore(q_column + i, vmul(inverse_norm, vload(q_column + i)));
    state->chosen[n] = atom->index;
    state->qty[n] = inner_product(q_column, state->residual, padded);
    add_multiple(state->residual, -state->qty[n], q_column, padded);
    return 1;
}

/* Selects an atom and takes it out of the residual. Returns whether the block's pursuit goes on. */
static int pursuit_step(block_state *state, const snq_pursuit *pursuit, int size, candidate *best) {
    select_atom(best, state, pursuit, size);
    if (!(best->reduction > LEAST_REDUCTION * state->energy)) return 0;
    if (pursuit->orthogonal) {
        if (!extend_qr(state, best, best->spare)) return 0;
    } else {
        const double coefficient = best->correlation / best->squared_norm;
        state->coefficients[best->index] += coefficient;
        add_multiple(state->residual, -coefficient, best->values, state->padded);
    }
    state->steps++;
    state->energy = inner_product(state->residual, state->residual, state->padded);
    if (pursuit->orthogonal && state->steps == state->kept) return 0; /* the fit is exact */
    return state->energy > state->target_energy && state->steps < pursuit->limit;
}

/* Solves R x = Q' y for OMP's coefficients, by back substitution. */
static void solve_coefficients(block_state *state) {
    for (int n = state->steps - 1; n >= 0; n--) {
        const double *r_column = state->r + (size_t)n * (size_t)(n + 1) / 2;
        double coefficient = state->qty[n] / r_column[n];
        add_multiple(state->qty, -coefficient, r_column, n);
        state->coefficients[state->chosen[n]] += coefficient;
    }
}

/* Sets estimate [size] to the sum of the block's atoms. The first halves of the even and of the odd atoms are summed
 * side by side in it, and then unfolded in place. */
static void finish_block(block_state *state, const snq_pursuit *pursuit, int size, double *estimate) {
    if (pursuit->orthogonal) solve_coefficients(state);
    const int half = (size + 1) / 2;
    double *even = estimate;
    double *odd = estimate + half; /* [size / 2], since it is zero at a middle point */
    memset(estimate, 0, (size_t)size * sizeof(double));
    for (int j = 0; j < 2 * pursuit->family; j++) {
        if (state->coefficients[j] == 0) continue;
        const double gain = state->coefficients[j] * state->scale;
        const double *atom = pursuit->atoms + (size_t)j * (size_t)half;
        if (j < pursuit->family) add_multiple(even, gain, atom, half);
        else add_multiple(odd, gain, atom, size / 2);
    }
    /* Point i's mirror image lies at odd[k], and point k's at odd[i], so the two are unfolded together. */
    for (int i = 0; 2 * i < size / 2; i++) {
        const int k = size / 2 - 1 - i;
        const double even_i = even[i];
        const double even_k = even[k];
        const double odd_i = odd[i];
        const double odd_k = odd[k];
        even[i] = even_i + odd_i;
        even[k] = even_k + odd_k;
        odd[k] = even_i - odd_i;
        odd[i] = even_k - odd_k;
    }
}

/* Hands out the next `bytes` of an allocation, on a cache line. With no memory it only counts. */
static void *carve(char *memory, size_t *used, size_t bytes) {
    void *start = memory ? memory + *used : NULL;
    *used += (bytes + 63) / 64 * 64;
    return start;
}

/* Points every work array into `memory`, for blocks of up to `kept` samples. Returns the bytes that they take,
 * so a first call with NULL finds how much to allocate. */
static size_t lay_out_arrays(char *memory, block_state *states, candidate *best, float **norms,
                             const snq_pursuit *pursuit, size_t size, size_t kept) {
    const size_t atoms = 2 * (size_t)pursuit->family;
    const size_t padded = (kept + PAD) / PAD * PAD;
    size_t steps = 0; /* the most columns of the QR factors */
    if (pursuit->orthogonal) steps = kept < (size_t)pursuit->limit ? kept : (size_t)pursuit->limit;
    size_t used = 0;
    *norms = carve(memory, &used, BATCH * (atoms + size) * sizeof(float));
    best->values = carve(memory, &used, padded * sizeof(double));
    best->spare = carve(memory, &used, padded * sizeof(double));
    for (block_state *state = states; state < states + BATCH; state++) {
        state->points = carve(memory, &used, padded * sizeof(int32_t));
        state->residual = carve(memory, &used, padded * sizeof(double));
        state->coefficients = carve(memory, &used, atoms * sizeof(double));
        state->inverse_norms = carve(memory, &used, atoms * sizeof(float));
        state->unfolded = carve(memory, &used, (size + 1) * sizeof(int16_t));
        state->folded = carve(memory, &used, 2 * (size_t)depth_of((int)size) * sizeof(int16_t));
        state->projection = carve(memory, &used, 2 * (size_t)pursuit->rank * sizeof(int16_t));
        state->scores = carve(memory, &used, atoms * sizeof(float));
        state->peaks = carve(memory, &used, atoms / SNQ_STRIP * FWIDTH * sizeof(float));
        state->chosen = carve(memory, &used, steps * sizeof(int32_t));
        state->q = carve(memory, &used, steps * padded * sizeof(double));
        state->r = carve(memory, &used, steps * (steps + 1) / 2 * sizeof(double));
        state->qty = carve(memory, &used, steps * sizeof(double));
    }
    return used;
}

/* The kernel of snq_pursue. Whenever a block's pursuit ends, the next block takes its place in the batch. */
static snq_status pursue(const snq_blocks *blocks, const snq_pursuit *pursuit, double *estimates, int32_t *steps) {
    block_state states[BATCH];
    candidate best;
    float *norms;
    const size_t size = (size_t)blocks->size;
    const size_t most_kept = (size_t)snq_most_kept(blocks);
    const size_t bytes = lay_out_arrays(NULL, states, &best, &norms, pursuit, size, most_kept);
    void *memory = calloc(1, 64 + bytes);
    if (!memory) return SNQ_NO_MEMORY;
    lay_out_arrays(snq_aligned(memory), states, &best, &norms, pursuit, size, most_kept);
    for (int b = 0; b < BATCH; b++) states[b].running = 0;

    int64_t started = 0;
    int64_t finished = 0;
    while (finished < blocks->count) {
        for (block_state *state = states; state < states + BATCH; state++) {
            while (!state->running && started < blocks->count) {
                start_block(state, blocks, pursuit, started, norms);
                started++;
                if (state->running) break;
                /* The block needs no step, so the next one is tried at once. */
                finish_block(state, pursuit, blocks->size, estimates + (size_t)state->block * size);
                steps[state->block] = 0;
                finished++;
            }
            if (state->running) fold_residual(state, blocks->size);
        }
        project_folded(states, pursuit, depth_of(blocks->size));
        screen_atoms(states, pursuit);
        for (block_state *state = states; state < states + BATCH; state++) {
            if (!state->running) continue;
            state->running = pursuit_step(state, pursuit, blocks->size, &best);
            if (state->running) continue;
            finish_block(state, pursuit, blocks->size, estimates + (size_t)state->block * size);
            steps[state->block] = state->steps;
            finished++;
        }
    }
    free(memory);
    return SNQ_OK;
}
