/* The posterior of a mixture of priors, on top of gaussian.h. Each factor is computed once: it
 * gives its prior's evidence, and then, if that earns it any weight, its estimate. */

enum { MAX_PRIORS = SNQ_MAX_FAMILIES * SNQ_LANES, SLOTS_A_FAMILY = SNQ_LANES / WIDTH };

typedef struct {
    double weight[MAX_PRIORS]; /* in the mean; sums to 1 */
    int leader;                /* the prior with the most evidence */
    double scale;              /* on its variance */
} verdict;

static void select_priors(solver *s, const snq_mixture *mixture, int slot) {
    use_slot(s, slot);
    s->priors = &mixture->families[slot / SLOTS_A_FAMILY];
    s->lane = slot % SLOTS_A_FAMILY * WIDTH;
}

static int find_targets(const solver *s, int64_t block, const double *taper) {
    const snq_blocks *b = s->blocks;
    int count = 0;
    for (int c = 0; c < b->channels; c++) {
        const double *x = b->samples + c * b->length + b->starts[block];
        for (int t = 0; t < b->size; t++) {
            s->targets[count] = c * b->size + t;
            count += (x[t] != x[t]) & (taper[t] != 0);
        }
    }
    return count;
}

/* Kept samples less one for each channel's unknown level. */
static int freedom(const solver *s) {
    if (!s->blocks->centred) return s->kept;
    int count = 0;
    for (int i = 1; i < s->kept; i++) count += s->points[i] / s->blocks->size == s->points[i - 1] / s->blocks->size;
    return count;
}

static void weigh(solver *s, const snq_mixture *mixture, int64_t block, verdict *v) {
    int priors = mixture->count * SNQ_LANES, points = freedom(s);
    const double *offsets = mixture->offsets + block * priors;
    double misfit[MAX_PRIORS], chance[MAX_PRIORS] = {0}, total = 0, hedged = 0, used = 0;
    v->leader = 0;
    for (int slot = 0; slot < priors / WIDTH; slot++) {
        int first = slot * WIDTH, family = first / SNQ_LANES;
        for (int p = first; p < first + WIDTH; p++) chance[p] = -HUGE_VAL;
        if (family && offsets[family * SNQ_LANES] == -HUGE_VAL) continue;
        select_priors(s, mixture, slot);
        measure(s, misfit + first, chance + first);
        for (int p = first; p < first + WIDTH; p++) {
            double cost = chance[p] + (points + mixture->tails[p]) * log(1 + misfit[p] / mixture->spreads[p]);
            chance[p] = offsets[p] - 0.5 * mixture->temper * cost;
            if (chance[p] > chance[v->leader]) v->leader = p;
        }
    }
    double best = chance[v->leader];
    for (int p = 0; p < priors; p++) {
        total += chance[p] = chance[p] > best - 40 ? exp(chance[p] - best) : 0;
        hedged += mixture->hedge[p];
    }
    for (int f = 0; f < mixture->count; f++) {
        double share = 0;
        for (int p = f * SNQ_LANES; p < (f + 1) * SNQ_LANES; p++)
            share += v->weight[p] = (1 - hedged) * chance[p] / total + mixture->hedge[p];
        if (share > mixture->negligible)
            used += share;
        else
            memset(v->weight + f * SNQ_LANES, 0, SNQ_LANES * sizeof(double));
    }
    for (int p = 0; p < priors; p++) v->weight[p] /= used;
    v->scale = (misfit[v->leader] + mixture->spreads[v->leader]) / (points + mixture->tails[v->leader]);
}

/* Turns L^-1 y into K^-1 y, in place. */
static void substitute_back(const solver *s, vec *white) {
    for (int i = s->kept - 1; i >= 0; i--) {
        const vec *row = row_at(s, i);
        vec solved = white[i] = vmul(white[i], s->reciprocal[i]);
        for (int k = 0; k < i; k++) white[k] = vmulsub(row[k], solved, white[k]);
    }
}

/* Adds the means of the priors in hand to the moments of the block's `count` targets, four at a time. */
static void predict(const solver *s, int count, vec weights, double *first, double *second) {
    const snq_priors *priors = s->priors;
    vec *solution = row_at(s, s->padded);
    substitute_back(s, solution);
    for (int i = 0; i < count; i += TILE) {
        const double *rows[TILE];
        vec mean[TILE];
        UNROLLED (int r = 0; r < TILE; r++) {
            int point = s->targets[i + r < count ? i + r : i];
            rows[r] = priors->table + (int64_t)priors->row[point] * SNQ_LANES + s->lane;
            mean[r] = vadd(vset(s->level[point / s->blocks->size]), lanes_at(s, priors->mean, point));
        }
        for (int k = 0; k < s->kept; k++) {
            int64_t column = (int64_t)priors->column[s->points[k]] * SNQ_LANES;
            UNROLLED (int r = 0; r < TILE; r++) mean[r] = vmuladd(vload(rows[r] + column), solution[k], mean[r]);
        }
        UNROLLED (int r = 0; r < TILE; r++) {
            if (i + r >= count) break;
            first[i + r] += vsum(vmul(weights, mean[r]));
            second[i + r] += vsum(vmul(vmul(weights, mean[r]), mean[r]));
        }
    }
}

/* Adds the variance within one `lane` of the priors in hand. Here the vectors run across targets. */
static void add_variance(const solver *s, int count, int lane, double scale, double *second) {
    enum { AT_ONCE = TILE * WIDTH };
    const snq_priors *priors = s->priors;
    const double *table = priors->table + s->lane + lane;
    double *white = (double *)row_at(s, s->padded + 1); /* [kept][AT_ONCE] */
    for (int first = 0; first < count; first += AT_ONCE) {
        int here = count - first < AT_ONCE ? count - first : AT_ONCE;
        const int32_t *targets = s->targets + first;
        for (int t = 0; t < AT_ONCE; t++) {
            const double *row = table + (int64_t)priors->row[targets[t < here ? t : 0]] * SNQ_LANES;
            for (int k = 0; k < s->kept; k++) white[k * AT_ONCE + t] = row[(int64_t)priors->column[s->points[k]] * SNQ_LANES];
        }
        vec sums[TILE] = {vset(0), vset(0), vset(0), vset(0)};
        for (int i = 0; i < s->kept; i++) {
            const double *row = (const double *)row_at(s, i) + lane;
            vec rest[TILE], reciprocal = vset(((const double *)(s->reciprocal + i))[lane]);
            UNROLLED (int v = 0; v < TILE; v++) rest[v] = vload(white + i * AT_ONCE + v * WIDTH);
            for (int k = 0; k < i; k++)
                UNROLLED (int v = 0; v < TILE; v++)
                    rest[v] = vmulsub(vset(row[k * WIDTH]), vload(white + k * AT_ONCE + v * WIDTH), rest[v]);
            UNROLLED (int v = 0; v < TILE; v++) {
                vstore(white + i * AT_ONCE + v * WIDTH, rest[v] = vmul(rest[v], reciprocal));
                sums[v] = vmuladd(rest[v], rest[v], sums[v]);
            }
        }
        double explained[AT_ONCE];
        UNROLLED (int v = 0; v < TILE; v++) vstore(explained + v * WIDTH, sums[v]);
        for (int t = 0; t < here; t++) {
            double left = table[((int64_t)priors->row[targets[t]] + priors->column[targets[t]]) * SNQ_LANES] - explained[t];
            second[first + t] += left > 0 ? scale * left : 0;
        }
    }
}

static snq_status posterior(const snq_blocks *blocks, const snq_mixture *mixture, const double *trust,
                            const double *taper, double *first, double *second) {
    solver s;
    verdict v;
    int slots = mixture->count * SLOTS_A_FAMILY, points = blocks->channels * blocks->size;
    double *moments = malloc(2 * (size_t)points * sizeof(double));
    if (!moments || !solver_open(&s, blocks, mixture->families, slots)) {
        free(moments);
        return SNQ_NO_MEMORY;
    }
    for (int64_t block = 0; block < blocks->count; block++) {
        int count = find_targets(&s, block, taper);
        if (count == 0) continue;
        take_block(&s, block);
        weigh(&s, mixture, block, &v);
        memset(moments, 0, 2 * (size_t)count * sizeof(double));
        for (int slot = slots - 1; slot >= 0; slot--) { /* the latest factor is still in the cache */
            vec weights = vload(v.weight + slot * WIDTH);
            select_priors(&s, mixture, slot);
            if (vsum(weights) > 0) predict(&s, count, weights, moments, moments + count);
            if (slot == v.leader / WIDTH) add_variance(&s, count, v.leader % WIDTH, v.scale, moments + count);
        }
        for (int i = 0; i < count; i++) {
            int c = s.targets[i] / blocks->size, t = s.targets[i] % blocks->size;
            int64_t at = c * blocks->length + blocks->starts[block] + t;
            first[at] += trust[block] * taper[t] * moments[i];
            second[at] += trust[block] * taper[t] * moments[count + i];
        }
    }
    free(moments);
    free(s.memory);
    return SNQ_OK;
}
