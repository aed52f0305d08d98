/* Gaussian block solver, compiled once for each instruction set.
 *
 * The matrices are small, so the vector lanes run across priors and the code reads as scalar.
 * Everything is one operation: append rows to the covariance of the kept points and carry the
 * Cholesky elimination through them, which turns each row r into L^-1 r. */

enum { TILE = 4, TILE_COLUMNS = REGISTERS >= 32 ? 4 : 2, PIVOTS_PER_LOG = 40 };
#define SMALLEST_PIVOT 1e-14 /* so a product of PIVOTS_PER_LOG reciprocal roots fits a double */

typedef struct {
    const snq_blocks *blocks;
    const snq_priors *priors;
    size_t most;      /* padded kept points in the fullest block */
    int lane;         /* first of the WIDTH priors in hand */
    int kept, padded; /* padded is kept rounded up to TILE */
    int stride;       /* of `rows`; odd, so that rows fall in different cache sets */
    int32_t *points;  /* the kept points of the block */
    int32_t *targets; /* its missing points */
    double *values;   /* centred kept samples */
    double *level;    /* what was subtracted from each channel */
    vec *rows;        /* the factor, then the appended rows */
    vec *reciprocal;  /* of the factor's diagonal */
    vec *slots;       /* room for the factors */
} solver;

#define SILENCE 1e-14 /* the least variance that a block is given, where the recording's is near 1 */

static int round_to_tile(int n) { return (n + TILE - 1) / TILE * TILE; }

static size_t slot_size(const solver *s) { return (s->most + 1) * (2 * s->most + 2 * TILE); }

static void use_slot(solver *s, int slot) {
    s->reciprocal = s->slots + (size_t)slot * slot_size(s);
    s->rows = s->reciprocal + s->most;
}

/* Makes room for `slots` factors at once, each with as many appended rows as it has rows. */
static void solver_open(solver *s, const snq_blocks *blocks, const snq_priors *priors, int slots, snq_arena *arena) {
    size_t points = (size_t)blocks->channels * (size_t)blocks->size;
    s->most = (size_t)round_to_tile(snq_most_kept(blocks));
    s->blocks = blocks;
    s->priors = priors;
    s->slots = snq_take(arena, (size_t)slots * slot_size(s) * sizeof(vec));
    s->values = snq_take(arena, points * sizeof(double));
    s->level = snq_take(arena, points * sizeof(double));
    s->points = snq_take(arena, points * sizeof(int32_t));
    s->targets = snq_take(arena, points * sizeof(int32_t));
    use_slot(s, 0);
}

static void take_block(solver *s, int64_t block) {
    const snq_blocks *b = s->blocks;
    int kept = 0;
    for (int c = 0; c < b->channels; c++) {
        const double *x = b->samples + c * b->length + b->starts[block];
        int first = kept;
        for (int t = 0; t < b->spans[block]; t++) { /* branch-free: the pattern is random */
            s->points[kept] = c * b->size + t;
            s->values[kept] = x[t];
            kept += x[t] == x[t];
        }
        double sum = 0;
        for (int i = first; i < kept; i++) sum += s->values[i];
        s->level[c] = b->centred && kept > first ? sum / (kept - first) : 0;
        for (int i = first; i < kept; i++) s->values[i] -= s->level[c];
    }
    s->kept = kept;
    s->padded = round_to_tile(kept);
    s->stride = s->padded + 1;
}

INLINE vec *row_at(const solver *s, int row) { return s->rows + (size_t)row * (size_t)s->stride; }

INLINE vec lanes_at(const solver *s, const double *array, int64_t index) {
    return vload(array + index * SNQ_LANES + s->lane);
}

INLINE void add_to_lanes(const solver *s, double *array, int64_t index, vec amount) {
    vstore(array + index * SNQ_LANES + s->lane, vadd(lanes_at(s, array, index), amount));
}

INLINE void clear(vec *row, int from, int to) {
    for (int j = from; j < to; j++) row[j] = vset(0);
}

/* The covariance of `point` with the first `count` kept points, then zeros up to `end`. */
INLINE void fill_row(const solver *s, vec *row, int point, int count, int end) {
    const int32_t *column = s->priors->column, *points = s->points;
    const double *table = s->priors->table + s->lane;
    int64_t offset = s->priors->row[point];
    for (int j = 0; j < count; j++) row[j] = vload(table + (offset + column[points[j]]) * SNQ_LANES);
    clear(row, count, end);
}

/* tile[r][c] -= a[r] . b[c] over columns [from, to): where nearly all the arithmetic is. */
INLINE void subtract_products(vec tile[TILE][TILE_COLUMNS], const vec *a, const vec *b, int stride,
                              int from, int to) {
    for (int k = from; k < to; k++) {
        vec right[TILE_COLUMNS];
        UNROLLED (int c = 0; c < TILE_COLUMNS; c++) right[c] = b[c * stride + k];
        UNROLLED (int r = 0; r < TILE; r++) {
            vec left = a[r * stride + k];
            UNROLLED (int c = 0; c < TILE_COLUMNS; c++) tile[r][c] = vmulsub(left, right[c], tile[r][c]);
        }
    }
}

/* Eliminates columns [from, to) of the TILE rows at `a`, which are zero before `from`.
 * With `pivoting`, `a` is the factor's own next tile and ends on the diagonal. */
INLINE void eliminate(const solver *s, vec *a, int from, int to, const int pivoting) {
    const int stride = s->stride;
    for (int j = from; j < to; j += TILE_COLUMNS) {
        const vec *b = row_at(s, j);
        vec tile[TILE][TILE_COLUMNS];
        UNROLLED (int r = 0; r < TILE; r++)
            UNROLLED (int c = 0; c < TILE_COLUMNS; c++) tile[r][c] = a[r * stride + j + c];
        subtract_products(tile, a, b, stride, from, j);
        UNROLLED (int c = 0; c < TILE_COLUMNS; c++) {
            UNROLLED (int k = 0; k < c; k++) {
                vec factor = b[c * stride + j + k];
                UNROLLED (int r = 0; r < TILE; r++) tile[r][c] = vmulsub(tile[r][k], factor, tile[r][c]);
            }
            UNROLLED (int r = 0; r < TILE; r++)
                if (pivoting && j + c == to - TILE + r)
                    s->reciprocal[j + c] = vdiv(vset(1), vsqrt(vmax(tile[r][c], vset(SMALLEST_PIVOT))));
            UNROLLED (int r = 0; r < TILE; r++)
                a[r * stride + j + c] = tile[r][c] = vmul(tile[r][c], s->reciprocal[j + c]);
        }
    }
}

INLINE vec dot(const vec *a, const vec *b, int from, int to) {
    vec sum[TILE] = {vset(0), vset(0), vset(0), vset(0)};
    for (int k = from; k < to; k += TILE)
        UNROLLED (int i = 0; i < TILE; i++) sum[i] = vmuladd(a[k + i], b[k + i], sum[i]);
    return vadd(vadd(sum[0], sum[1]), vadd(sum[2], sum[3]));
}

/* Turns y into L^-1 y, in place, and pads it with zeros. */
static void substitute_forward(const solver *s, vec *white) {
    for (int i = 0; i < s->kept; i++) {
        const vec *row = row_at(s, i);
        int whole = i / TILE * TILE;
        vec rest = vsub(white[i], dot(row, white, 0, whole));
        for (int k = whole; k < i; k++) rest = vmulsub(row[k], white[k], rest);
        white[i] = vmul(rest, s->reciprocal[i]);
    }
    clear(white, s->kept, s->padded);
}

/* Factors the covariance of the kept points, padded with the identity. Returns L^-1 y. */
static const vec *factor(const solver *s) {
    for (int i = 0; i < s->padded; i += TILE) {
        for (int r = i; r < i + TILE; r++) {
            vec *row = row_at(s, r);
            if (r < s->kept) {
                fill_row(s, row, s->points[r], r + 1, i + TILE);
            } else {
                clear(row, 0, i + TILE);
                row[r] = vset(1);
            }
        }
        eliminate(s, row_at(s, i), 0, i + TILE, 1);
    }
    vec *white = row_at(s, s->padded);
    for (int i = 0; i < s->kept; i++) white[i] = vsub(vset(s->values[i]), lanes_at(s, s->priors->mean, s->points[i]));
    substitute_forward(s, white);
    return white;
}

static int weighs_nothing(const solver *s, const double *weight, int64_t block) {
    return vsum(lanes_at(s, weight, block)) == 0;
}

/* Factors the block in hand, and stores WIDTH misfits and log determinants. */
static void measure(const solver *s, double *misfit, double *log_determinant) {
    const vec *white = factor(s);
    vstore(misfit, dot(white, white, 0, s->padded));
    vstore(log_determinant, vset(0));
    for (int i = 0; i < s->kept; i += PIVOTS_PER_LOG) {
        double products[WIDTH];
        vec product = vset(1);
        for (int k = i; k < s->kept && k < i + PIVOTS_PER_LOG; k++) product = vmul(product, s->reciprocal[k]);
        vstore(products, product);
        for (int lane = 0; lane < WIDTH; lane++) log_determinant[lane] -= 2 * log(products[lane]);
    }
}

static void evidence(const snq_blocks *blocks, const snq_priors *priors, double *misfit, double *log_determinant,
                     snq_arena work) {
    solver s;
    solver_open(&s, blocks, priors, 1, &work);
    for (int64_t block = 0; block < blocks->count; block++) {
        take_block(&s, block);
        for (s.lane = 0; s.lane < SNQ_LANES; s.lane += WIDTH)
            measure(&s, misfit + block * SNQ_LANES + s.lane, log_determinant + block * SNQ_LANES + s.lane);
    }
}

/* Leaves L^-1 e_i in appended row i, so that K^-1[i][j] is the product of rows i and j. */
static vec *invert(const solver *s) {
    vec *rows = row_at(s, s->padded + 1);
    for (int i = 0; i < s->padded; i += TILE) {
        for (int r = i; r < i + TILE; r++) {
            clear(rows + r * s->stride, i, s->padded);
            rows[r * s->stride + r] = vset(1);
        }
        eliminate(s, rows + i * s->stride, i, s->padded, 0);
    }
    return rows;
}

/* A squared Welch window over a block's `count` samples, at `rank`: i at sample i, and i + 1/2 after it. */
INLINE double taper(double rank, int count) {
    double along = (rank + 1) / (count + 1), window = along * (1 - along);
    return window * window;
}

/* Adds one point's posterior to the three sums that start at `sums`, `apart` doubles from each other. */
INLINE void accumulate(double *sums, int64_t apart, double weight, double mean, double variance) {
    sums[0] += weight;
    sums[apart] += weight * mean;
    sums[2 * apart] += weight * (mean * mean + variance);
}

static void gradient(const snq_blocks *blocks, const snq_priors *priors, const double *weight, const double *scale,
                     double *outer, double *inverse, snq_arena work) {
    solver s;
    solver_open(&s, blocks, priors, 1, &work);
    for (int64_t block = 0; block < blocks->count; block++) {
        take_block(&s, block);
        for (s.lane = 0; s.lane < SNQ_LANES; s.lane += WIDTH) {
            if (weighs_nothing(&s, weight, block)) continue;
            const vec *white = factor(&s), *rows = invert(&s);
            vec weights = lanes_at(&s, weight, block);
            vec scaled = vdiv(weights, lanes_at(&s, scale, block));
            vec *solution = s.rows; /* the factor is no longer needed */
            for (int i = 0; i < s.kept; i++) solution[i] = dot(rows + i * s.stride, white, i / TILE * TILE, s.padded);
            for (int i = 0; i < s.padded; i += TILE)
                for (int j = 0; j < i + TILE; j += TILE_COLUMNS) {
                    vec tile[TILE][TILE_COLUMNS];
                    UNROLLED (int r = 0; r < TILE; r++) clear(tile[r], 0, TILE_COLUMNS);
                    subtract_products(tile, rows + i * s.stride, rows + j * s.stride, s.stride, i, s.padded);
                    UNROLLED (int r = 0; r < TILE; r++)
                        UNROLLED (int c = 0; c < TILE_COLUMNS; c++) {
                            if (i + r >= s.kept || j + c > i + r) continue;
                            int64_t at = (int64_t)priors->row[s.points[i + r]] + priors->column[s.points[j + c]];
                            vec half = vset(j + c == i + r ? 0.5 : 1);
                            add_to_lanes(&s, outer, at, vmul(vmul(half, scaled), vmul(solution[i + r], solution[j + c])));
                            add_to_lanes(&s, inverse, at, vmulsub(vmul(half, weights), tile[r][c], vset(0)));
                        }
                }
        }
    }
}
