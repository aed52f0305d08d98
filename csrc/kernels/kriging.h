/* Kriging under one stationary prior for each block, on top of gaussian.h.
 *
 * Here the vector lanes run across WIDTH consecutive blocks. A lane with fewer samples than the
 * fullest is padded with the identity, so the elimination of gaussian.h serves unchanged. */

typedef struct {
    int64_t block;
    int kept, freedom;
    int32_t *points;      /* the kept points, from the block's start */
    const double *by_lag; /* its autocovariance */
    double level;         /* what was subtracted from its samples */
    double energy;        /* y' K^-1 y */
} lane_block;

typedef struct {
    solver s;
    const snq_autocovariances *priors;
    lane_block lanes[WIDTH];
    int used;      /* lanes that hold a block */
    vec *solution; /* K^-1 y */
    vec *diagonal; /* of K^-1 */
    vec *middle;   /* the variance in the middle of the step after each sample, at unit scale */
    double *work;  /* [3 * size] */
} batch;

INLINE double *lane_of(vec *vectors, int lane) { return (double *)vectors + lane; }

static void batch_open(batch *b, const snq_blocks *blocks, const snq_autocovariances *priors, snq_arena *arena) {
    solver_open(&b->s, blocks, NULL, 1, arena);
    size_t most = b->s.most;
    b->priors = priors;
    b->solution = snq_take(arena, most * sizeof(vec));
    b->diagonal = snq_take(arena, most * sizeof(vec));
    b->middle = snq_take(arena, most * sizeof(vec));
    b->work = snq_take(arena, 3 * (size_t)blocks->size * sizeof(double));
    int32_t *points = snq_take(arena, WIDTH * most * sizeof(int32_t));
    for (int lane = 0; lane < WIDTH; lane++) b->lanes[lane].points = points + (size_t)lane * most;
}

/* Takes the blocks from `first` on, and leaves their centred samples in `solution`. */
static void take_batch(batch *b, int64_t first) {
    solver *s = &b->s;
    int most = 0;
    b->used = s->blocks->count - first < WIDTH ? (int)(s->blocks->count - first) : WIDTH;
    clear(b->solution, 0, (int)s->most);
    for (int lane = 0; lane < WIDTH; lane++) {
        lane_block *own = &b->lanes[lane];
        own->kept = 0;
        if (lane >= b->used) continue;
        take_block(s, own->block = first + lane);
        own->kept = s->kept;
        own->freedom = freedom(s) > 1 ? freedom(s) : 1;
        own->level = s->level[0];
        own->by_lag = b->priors->by_lag + (b->priors->rows > 1 ? own->block : 0) * s->blocks->size;
        memcpy(own->points, s->points, (size_t)s->kept * sizeof(int32_t));
        for (int i = 0; i < s->kept; i++) lane_of(b->solution, lane)[i * WIDTH] = s->values[i];
        if (s->kept > most) most = s->kept;
    }
    s->kept = most;
    s->padded = round_to_tile(most);
    s->stride = s->padded + 1;
}

/* Factors each block's covariance, and fills in `solution` and each `energy`. Returns the rows of L^-T. */
static vec *solve_batch(batch *b) {
    const solver *s = &b->s;
    const double level = b->priors->level;
    for (int i = 0; i < s->padded; i += TILE) {
        for (int r = i; r < i + TILE; r++) {
            vec *row = row_at(s, r);
            clear(row, r, i + TILE);
            for (int lane = 0; lane < WIDTH; lane++) {
                const lane_block *own = &b->lanes[lane];
                double *entries = lane_of(row, lane);
                if (r < own->kept) {
                    const double *by_lag = own->by_lag + own->points[r];
                    for (int j = 0; j <= r; j++) entries[j * WIDTH] = by_lag[-own->points[j]] + level;
                } else {
                    for (int j = 0; j <= r; j++) entries[j * WIDTH] = j == r;
                }
            }
        }
        eliminate(s, row_at(s, i), 0, i + TILE, 1);
    }
    double energy[WIDTH];
    substitute_forward(s, b->solution);
    vstore(energy, dot(b->solution, b->solution, 0, s->padded));
    for (int lane = 0; lane < WIDTH; lane++) b->lanes[lane].energy = energy[lane] + SILENCE;
    substitute_back(s, b->solution);
    return invert(s);
}

static void lag_sums(const snq_blocks *blocks, const snq_autocovariances *priors, const double *weights, double *sums,
                     snq_arena work) {
    batch b;
    const solver *s = &b.s;
    batch_open(&b, blocks, priors, &work);
    for (int64_t first = 0; first < blocks->count; first += WIDTH) {
        take_batch(&b, first);
        const vec *rows = solve_batch(&b);
        for (int i = 0; i < s->padded; i += TILE) { /* -K^-1 overwrites the factor, a tile of rows at a time */
            for (int j = 0; j < i + TILE; j += TILE_COLUMNS) {
                vec tile[TILE][TILE_COLUMNS];
                UNROLLED (int r = 0; r < TILE; r++) clear(tile[r], 0, TILE_COLUMNS);
                subtract_products(tile, rows + i * s->stride, rows + j * s->stride, s->stride, i, s->padded);
                UNROLLED (int r = 0; r < TILE; r++)
                    UNROLLED (int c = 0; c < TILE_COLUMNS; c++) row_at(s, r)[j + c] = tile[r][c];
            }
            for (int lane = 0; lane < b.used; lane++) {
                const lane_block *own = &b.lanes[lane];
                const double *solution = lane_of(b.solution, lane), weight = weights[own->block];
                double *outer = sums + (own->by_lag - priors->by_lag), *inverse = outer + priors->rows * blocks->size;
                for (int r = i; r < i + TILE && r < own->kept; r++) {
                    const double *entries = lane_of(row_at(s, r - i), lane);
                    const double scaled = weight * solution[r * WIDTH] * own->freedom / own->energy;
                    for (int j = 0; j < r; j++) {
                        int lag = own->points[r] - own->points[j];
                        outer[lag] += scaled * solution[j * WIDTH];
                        inverse[lag] -= weight * entries[j * WIDTH];
                    }
                    outer[0] += 0.5 * scaled * solution[r * WIDTH];
                    inverse[0] -= 0.5 * weight * entries[r * WIDTH];
                }
            }
        }
    }
}

/* Fills in `middle` for the steps that hold a missing point, overwriting the appended `rows`. */
static void variance_in_steps(batch *b, vec *rows) {
    const solver *s = &b->s;
    const double level = b->priors->level;
    int next[WIDTH] = {0}; /* each lane's first step that is still to do */
    for (;;) {
        int steps[TILE][WIDTH], any = 0;
        for (int r = 0; r < TILE; r++) {
            vec *row = rows + r * s->stride;
            clear(row, 0, s->padded);
            for (int lane = 0; lane < b->used; lane++) {
                const lane_block *own = &b->lanes[lane];
                int i = next[lane];
                while (i + 1 < own->kept && own->points[i + 1] == own->points[i] + 1) i++;
                next[lane] = i + 1;
                steps[r][lane] = i + 1 < own->kept ? i : -1;
                if (i + 1 >= own->kept) continue;
                const int at = (own->points[i] + own->points[i + 1]) / 2;
                for (int j = 0; j <= i; j++) lane_of(row, lane)[j * WIDTH] = own->by_lag[at - own->points[j]] + level;
                for (int j = i + 1; j < own->kept; j++) lane_of(row, lane)[j * WIDTH] = own->by_lag[own->points[j] - at] + level;
                any = 1;
            }
        }
        if (!any) return;
        eliminate(s, rows, 0, s->padded, 0);
        for (int r = 0; r < TILE; r++) {
            double explained[WIDTH];
            vstore(explained, dot(rows + r * s->stride, rows + r * s->stride, 0, s->padded));
            for (int lane = 0; lane < b->used; lane++)
                if (steps[r][lane] >= 0) *lane_of(b->middle + steps[r][lane], lane) = b->lanes[lane].by_lag[0] + level - explained[lane];
        }
    }
}

/* One lane's posterior mean at every point of its block, in `work`. Here the vectors run across points. */
static void mean_in_block(const batch *b, int lane, int span) {
    const lane_block *own = &b->lanes[lane];
    const double *solution = lane_of(b->solution, lane);
    double *mean = b->work, *by_lag = b->work + 2 * span - 1, level = own->level;
    int t = 0;
    for (int lag = 0; lag < span; lag++) by_lag[lag] = by_lag[-lag] = own->by_lag[lag];
    for (int i = 0; i < own->kept; i++) level += b->priors->level * solution[i * WIDTH];
    for (; t + 2 * TILE * WIDTH <= span; t += 2 * TILE * WIDTH) {
        vec sums[2 * TILE];
        UNROLLED (int v = 0; v < 2 * TILE; v++) sums[v] = vset(level);
        for (int i = 0; i < own->kept; i++)
            UNROLLED (int v = 0; v < 2 * TILE; v++)
                sums[v] = vmuladd(vset(solution[i * WIDTH]), vload(by_lag + t + v * WIDTH - own->points[i]), sums[v]);
        UNROLLED (int v = 0; v < 2 * TILE; v++) vstore(mean + t + v * WIDTH, sums[v]);
    }
    for (int rest = t; rest < span; rest++) mean[rest] = level;
    for (int i = 0; i < own->kept; i++)
        for (int rest = t; rest < span; rest++) mean[rest] += solution[i * WIDTH] * by_lag[rest - own->points[i]];
}

/* The kriging variance `along` a step of `step` points, given its two ends alone, up to a factor. */
INLINE double variance_from_ends(const double *by_lag, int along, int step) {
    double near = by_lag[along], far = by_lag[step - along], across = by_lag[step], own = by_lag[0];
    double left = own * (own * own - across * across - near * near - far * far) + 2 * near * far * across;
    return left > SILENCE ? left : SILENCE;
}

static void add_lane(const batch *b, int lane, double *sums) {
    const snq_blocks *blocks = b->s.blocks;
    const lane_block *own = &b->lanes[lane];
    const int span = blocks->spans[own->block], last = own->kept - 1;
    const double *mean = b->work, *samples = blocks->samples + blocks->starts[own->block];
    const double scale = own->energy / own->freedom;
    double *here = sums + blocks->starts[own->block];
    if (blocks->skip != SNQ_SKIP_MISSING) mean_in_block(b, lane, span);
    for (int i = 0; i <= last; i++) {
        int at = own->points[i];
        double solution = lane_of(b->solution, lane)[i * WIDTH], spread = 1 / lane_of(b->diagonal, lane)[i * WIDTH];
        double rest = own->energy - solution * solution * spread;
        double variance = (rest > SILENCE ? rest : SILENCE) * spread / (own->freedom > 1 ? own->freedom - 1 : 1);
        if (blocks->skip != SNQ_SKIP_KEPT)
            accumulate(here + at, blocks->length, taper(i, own->kept) / variance, samples[at] - solution * spread, variance);
        if (blocks->skip == SNQ_SKIP_MISSING) continue;
        /* Past the outermost samples, their own leave-one-out variance stands in. */
        int from = i == 0 ? 0 : at + 1, to = i == 0 ? at : i == last ? span : from;
        for (int t = from; t < to; t++)
            accumulate(here + t, blocks->length, taper(-0.5, own->kept) / (scale * spread), mean[t], scale * spread);
        if (i == last) break;
        int step = own->points[i + 1] - at;
        if (step == 1) continue;
        double middle = lane_of(b->middle, lane)[i * WIDTH], most = scale * (middle > SILENCE ? middle : SILENCE);
        double weight = taper(i + 0.5, own->kept) / most, factor = most / variance_from_ends(own->by_lag, step / 2, step);
        for (int along = 1; along < step; along++) {
            variance = factor * variance_from_ends(own->by_lag, along, step);
            accumulate(here + at + along, blocks->length, weight, mean[at + along], variance < most ? variance : most);
        }
    }
}

static void krige(const snq_blocks *blocks, const snq_autocovariances *priors, double *sums, snq_arena work) {
    batch b;
    const solver *s = &b.s;
    batch_open(&b, blocks, priors, &work);
    for (int64_t first = 0; first < blocks->count; first += WIDTH) {
        take_batch(&b, first);
        vec *rows = solve_batch(&b);
        for (int i = 0; i < s->kept; i++) b.diagonal[i] = dot(rows + i * s->stride, rows + i * s->stride, i / TILE * TILE, s->padded);
        if (blocks->skip != SNQ_SKIP_MISSING) variance_in_steps(&b, rows);
        for (int lane = 0; lane < b.used; lane++)
            if (b.lanes[lane].kept > 1) add_lane(&b, lane, sums);
    }
}
