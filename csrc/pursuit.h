/* Matching pursuit and orthogonal matching pursuit, compiled once for each instruction set.
 *
 * BATCH blocks advance in step, so that each load of the dictionary feeds several of them. */

enum { BATCH = 4, STRIP_VECTORS = 3, PAD = 32 };
#define FAINTEST_ATOM 1e-8f /* squared norm on the kept points, below which an atom is not used */
#define DEPENDENT 1e-12     /* share of its squared norm that must be new for an atom to help */

typedef struct {
    int64_t block;
    int kept, padded, steps, running;
    double unit;          /* the samples are divided by this, to fit single precision */
    double energy, goal;  /* squared norm of the residual, and where to stop */
    int32_t *points;      /* [size] */
    double *residual;     /* [padded] */
    double *gains;        /* [2 * family]: each atom's coefficient so far */
    float *inverse_norms; /* [2 * family], on the kept points */
    float *projection;    /* [2][rank] of the residual */
    float *scores;        /* [2 * family]: screened |correlation| / norm */
    float best;           /* the largest of them */
    int32_t *chosen;      /* orthogonal only, as are the rest: atoms in the order taken */
    double *directions;   /* [steps][padded]: Q of the chosen atoms' QR factors */
    double *triangle;     /* R, packed by columns */
    double *along;        /* Q' y */
} track;

static double inner(const double *a, const double *b, int padded) {
    vec sum[4] = {vset(0), vset(0), vset(0), vset(0)};
    for (int k = 0; k < padded; k += 4 * WIDTH)
        UNROLLED (int i = 0; i < 4; i++) sum[i] = vmuladd(vload(a + k + i * WIDTH), vload(b + k + i * WIDTH), sum[i]);
    return vsum(vadd(vadd(sum[0], sum[1]), vadd(sum[2], sum[3])));
}

static void add_multiple(double *to, double gain, const double *from, int count) {
    int k = 0;
    for (; k + WIDTH <= count; k += WIDTH) vstore(to + k, vmuladd(vset(gain), vload(from + k), vload(to + k)));
    for (; k < count; k++) to[k] += gain * from[k];
}

INLINE void combine_columns(float *out, const float *matrix, int width, const track *t, const float *gains,
                            const int vectors) {
    fvec sum[8];
    UNROLLED (int v = 0; v < vectors; v++) sum[v] = fset(0);
    for (int i = 0; i < t->kept; i++) {
        const float *row = matrix + (size_t)t->points[i] * (size_t)width;
        UNROLLED (int v = 0; v < vectors; v++) sum[v] = fmuladd(fset(gains[i]), fload(row + v * FWIDTH), sum[v]);
    }
    UNROLLED (int v = 0; v < vectors; v++) fstore(out + v * FWIDTH, sum[v]);
}

/* out = the sum of the kept points' rows of `matrix`, each times its gain. */
static void combine_rows(float *out, const float *matrix, int width, const track *t, const float *gains) {
    int at = 0;
    for (; at + 6 * FWIDTH <= width; at += 6 * FWIDTH) combine_columns(out + at, matrix + at, width, t, gains, 6);
    for (; at + 3 * FWIDTH <= width; at += 3 * FWIDTH) combine_columns(out + at, matrix + at, width, t, gains, 3);
    for (; at < width; at += FWIDTH) combine_columns(out + at, matrix + at, width, t, gains, 1);
}

static void begin(track *t, const snq_blocks *blocks, const snq_pursuit *p, int64_t block, float *ones) {
    const double *x = blocks->samples + blocks->starts[block];
    int kept = 0, atoms = 2 * p->family;
    for (int i = 0; i < blocks->size; i++) {
        t->points[kept] = i;
        t->residual[kept] = x[i];
        kept += x[i] == x[i];
    }
    t->block = block;
    t->kept = kept;
    t->padded = (kept + PAD - 1) / PAD * PAD;
    t->steps = 0;
    t->unit = 0;
    for (int i = 0; i < kept; i++)
        if (fabs(t->residual[i]) > t->unit) t->unit = fabs(t->residual[i]);
    for (int i = 0; i < t->padded; i++) t->residual[i] = i < kept && t->unit > 0 ? t->residual[i] / t->unit : 0;
    t->energy = inner(t->residual, t->residual, t->padded);
    t->goal = t->energy * (p->tolerance > 1e-28 ? p->tolerance : 1e-28);
    t->running = t->energy > t->goal && p->limit > 0;
    memset(t->gains, 0, (size_t)atoms * sizeof(double));
    for (int i = 0; i < kept; i++) ones[i] = 1;
    combine_rows(t->scores, p->squares, atoms, t, ones);
    for (int j = 0; j < atoms; j += FWIDTH)
        fstore(t->inverse_norms + j, frsqrt(fmax_(fload(t->scores + j), fset(FAINTEST_ATOM))));
    for (int j = 0; j < atoms; j++) t->inverse_norms[j] *= (float)(t->scores[j] > FAINTEST_ATOM);
}

static void screen(track *tracks, const snq_pursuit *p) {
    fvec best[BATCH];
    UNROLLED (int b = 0; b < BATCH; b++) best[b] = fset(0);
    for (int j = 0; j < 2 * p->family; j += STRIP_VECTORS * FWIDTH) {
        const float *column = p->coordinates + (size_t)(j / SNQ_STRIP) * SNQ_STRIP * (size_t)p->rank + j % SNQ_STRIP;
        const float *projections[BATCH];
        fvec sum[BATCH][STRIP_VECTORS];
        UNROLLED (int b = 0; b < BATCH; b++) {
            projections[b] = tracks[b].projection + (j < p->family ? 0 : p->rank);
            UNROLLED (int v = 0; v < STRIP_VECTORS; v++) sum[b][v] = fset(0);
        }
        for (int k = 0; k < p->rank; k++, column += SNQ_STRIP) {
            fvec atoms[STRIP_VECTORS];
            UNROLLED (int v = 0; v < STRIP_VECTORS; v++) atoms[v] = fload(column + v * FWIDTH);
            UNROLLED (int b = 0; b < BATCH; b++) {
                fvec gain = fset(projections[b][k]);
                UNROLLED (int v = 0; v < STRIP_VECTORS; v++) sum[b][v] = fmuladd(gain, atoms[v], sum[b][v]);
            }
        }
        UNROLLED (int b = 0; b < BATCH; b++)
            UNROLLED (int v = 0; v < STRIP_VECTORS; v++) {
                fvec score = fmul_(fabs_(sum[b][v]), fload(tracks[b].inverse_norms + j + v * FWIDTH));
                fstore(tracks[b].scores + j + v * FWIDTH, score);
                best[b] = fmax_(best[b], score);
            }
    }
    UNROLLED (int b = 0; b < BATCH; b++) tracks[b].best = flargest(best[b]);
}

typedef struct {
    int index;
    double correlation, norm, merit; /* norm is squared; merit = correlation^2 / norm */
    double *values, *spare;          /* the atom on the kept points, and room to try another */
} choice;

static void consider(choice *best, const track *t, const snq_pursuit *p, int size, int index) {
    const double *atom = p->atoms + (size_t)index * (size_t)size;
    double *values = best->spare;
    for (int i = 0; i < t->kept; i++) values[i] = atom[t->points[i]];
    for (int i = t->kept; i < t->padded; i++) values[i] = 0;
    double correlation = inner(values, t->residual, t->padded), norm = inner(values, values, t->padded);
    double merit = correlation * correlation / norm;
    if (merit > best->merit) *best = (choice){index, correlation, norm, merit, values, best->values};
}

/* Checks the screen's favourite in full, then every atom that might still beat it. */
static void choose(choice *best, const track *t, const snq_pursuit *p, int size) {
    int atoms = 2 * p->family, favourite = 0;
    best->merit = 0;
    if (!(t->best > 0)) return;
    while (favourite + FWIDTH < atoms && !fany_reach(fload(t->scores + favourite), fset(t->best))) favourite += FWIDTH;
    while (favourite + 1 < atoms && !(t->scores[favourite] >= t->best)) favourite++;
    consider(best, t, p, size, favourite);
    float slack = (float)p->slack, bar = (float)(sqrt(best->merit / t->energy) * (1 - 1e-5));
    for (int j = 0; j < atoms; j += FWIDTH) {
        if (!fany_reach(fmuladd(fset(slack), fload(t->inverse_norms + j), fload(t->scores + j)), fset(bar))) continue;
        for (int k = j; k < j + FWIDTH; k++)
            if (k != favourite && t->inverse_norms[k] > 0 && t->scores[k] + slack * t->inverse_norms[k] >= bar)
                consider(best, t, p, size, k);
    }
}

/* Extends the QR factors by Gram-Schmidt. Returns 0 if the atom adds nothing new. */
static int orthogonalise(track *t, const choice *atom, double *overlap) {
    int n = t->steps, padded = t->padded;
    double *direction = t->directions + (size_t)n * (size_t)padded;
    double *column = t->triangle + (size_t)n * (size_t)(n + 1) / 2, left = atom->norm;
    memcpy(direction, atom->values, (size_t)padded * sizeof(double));
    memset(column, 0, (size_t)n * sizeof(double));
    for (int pass = 0; pass < 2; pass++) { /* the second repairs what cancellation lost */
        for (int k = 0; k < n; k++) column[k] += overlap[k] = inner(t->directions + k * padded, direction, padded);
        for (int i = 0; i < padded; i += 4 * WIDTH) {
            vec rest[4];
            UNROLLED (int v = 0; v < 4; v++) rest[v] = vload(direction + i + v * WIDTH);
            for (int k = 0; k < n; k++)
                UNROLLED (int v = 0; v < 4; v++)
                    rest[v] = vmulsub(vset(overlap[k]), vload(t->directions + k * padded + i + v * WIDTH), rest[v]);
            UNROLLED (int v = 0; v < 4; v++) vstore(direction + i + v * WIDTH, rest[v]);
        }
        left = inner(direction, direction, padded);
        if (left > 0.01 * atom->norm) break;
    }
    if (!(left > DEPENDENT * atom->norm)) return 0;
    column[n] = sqrt(left);
    vec shrink = vset(1 / column[n]);
    for (int i = 0; i < padded; i += WIDTH) vstore(direction + i, vmul(shrink, vload(direction + i)));
    t->chosen[n] = atom->index;
    t->along[n] = inner(direction, t->residual, padded);
    add_multiple(t->residual, -t->along[n], direction, padded);
    return 1;
}

static void advance(track *t, const snq_pursuit *p, int size, choice *best) {
    choose(best, t, p, size);
    if (!(best->merit > 1e-24 * t->energy) || (p->orthogonal && !orthogonalise(t, best, best->spare))) {
        t->running = 0;
        return;
    }
    if (!p->orthogonal) {
        t->gains[best->index] += best->correlation / best->norm;
        add_multiple(t->residual, -best->correlation / best->norm, best->values, t->padded);
    }
    t->steps++;
    t->energy = inner(t->residual, t->residual, t->padded);
    t->running = t->energy > t->goal && t->steps < p->limit && !(p->orthogonal && t->steps == t->kept);
}

static void finish(track *t, const snq_pursuit *p, int size, double *estimate) {
    for (int n = p->orthogonal ? t->steps - 1 : -1; n >= 0; n--) {
        const double *column = t->triangle + (size_t)n * (size_t)(n + 1) / 2;
        double gain = t->along[n] / column[n];
        add_multiple(t->along, -gain, column, n);
        t->gains[t->chosen[n]] += gain;
    }
    memset(estimate, 0, (size_t)size * sizeof(double));
    for (int j = 0; j < 2 * p->family; j++)
        if (t->gains[j] != 0) add_multiple(estimate, t->gains[j] * t->unit, p->atoms + (size_t)j * (size_t)size, size);
}

/* Hands out the next `bytes` of an allocation, on a cache line. With no memory it only counts. */
static void *carve(char *memory, size_t *used, size_t bytes) {
    void *start = memory ? memory + *used : NULL;
    *used += (bytes + 63) / 64 * 64;
    return start;
}

static size_t lay_out(char *memory, track *tracks, choice *best, float **narrow, const snq_pursuit *p,
                      size_t size, size_t kept) {
    size_t used = 0, atoms = 2 * (size_t)p->family, padded = (kept + PAD) / PAD * PAD;
    size_t steps = !p->orthogonal ? 0 : kept < (size_t)p->limit ? kept : (size_t)p->limit;
    best->values = carve(memory, &used, padded * sizeof(double));
    best->spare = carve(memory, &used, padded * sizeof(double));
    *narrow = carve(memory, &used, padded * sizeof(float));
    for (track *t = tracks; t < tracks + BATCH; t++) {
        t->points = carve(memory, &used, size * sizeof(int32_t));
        t->residual = carve(memory, &used, padded * sizeof(double));
        t->gains = carve(memory, &used, atoms * sizeof(double));
        t->inverse_norms = carve(memory, &used, atoms * sizeof(float));
        t->projection = carve(memory, &used, 2 * (size_t)p->rank * sizeof(float));
        t->scores = carve(memory, &used, atoms * sizeof(float));
        t->chosen = carve(memory, &used, steps * sizeof(int32_t));
        t->directions = carve(memory, &used, steps * padded * sizeof(double));
        t->triangle = carve(memory, &used, steps * (steps + 1) / 2 * sizeof(double));
        t->along = carve(memory, &used, steps * sizeof(double));
    }
    return used;
}

static snq_status pursue(const snq_blocks *blocks, const snq_pursuit *p, double *estimates, int32_t *steps) {
    track tracks[BATCH];
    choice best;
    float *narrow;
    size_t size = (size_t)blocks->size, kept = (size_t)snq_most_kept(blocks);
    void *memory = calloc(1, 64 + lay_out(NULL, tracks, &best, &narrow, p, size, kept));
    if (!memory) return SNQ_NO_MEMORY;
    lay_out(snq_aligned(memory), tracks, &best, &narrow, p, size, kept);
    for (int b = 0; b < BATCH; b++) tracks[b].running = 0;
    for (int64_t next = 0, done = 0; done < blocks->count;) {
        for (track *t = tracks; t < tracks + BATCH; t++) {
            while (!t->running && next < blocks->count) {
                begin(t, blocks, p, next++, narrow);
                if (t->running) break;
                finish(t, p, blocks->size, estimates + (size_t)t->block * size);
                steps[t->block] = 0;
                done++;
            }
            if (!t->running) continue;
            double to_unit_norm = 1 / sqrt(t->energy);
            for (int i = 0; i < t->kept; i++) narrow[i] = (float)(t->residual[i] * to_unit_norm);
            combine_rows(t->projection, p->basis, 2 * p->rank, t, narrow);
        }
        screen(tracks, p);
        for (track *t = tracks; t < tracks + BATCH; t++) {
            if (!t->running) continue;
            advance(t, p, blocks->size, &best);
            if (t->running) continue;
            finish(t, p, blocks->size, estimates + (size_t)t->block * size);
            steps[t->block] = t->steps;
            done++;
        }
    }
    free(memory);
    return SNQ_OK;
}
