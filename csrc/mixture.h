/* The posterior of a mixture of priors, on top of gaussian.h. Each factor is computed once: it
 * gives its prior's evidence, and then, if that earns it any weight, its estimate. */

enum { MAX_PRIORS = SNQ_MAX_FAMILIES * SNQ_LANES, SLOTS_A_FAMILY = SNQ_LANES / WIDTH };

typedef struct {
    double weight[MAX_PRIORS]; /* in the mean; sums to 1 */
    double scale[MAX_PRIORS];  /* on each prior's variance; zero outside the leading family */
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
    int count = 0;
    for (int i = 1; i < s->kept; i++) count += s->points[i] / s->blocks->size == s->points[i - 1] / s->blocks->size;
    return count;
}

static void weigh(solver *s, const snq_mixture *mixture, int64_t block, verdict *v) {
    int priors = mixture->count * SNQ_LANES, points = freedom(s), leader = 0;
    double misfit[MAX_PRIORS], chance[MAX_PRIORS], by_family[SNQ_MAX_FAMILIES] = {0};
    double best = -HUGE_VAL, total = 0, hedged = 0, used = 0;
    for (int slot = 0; slot < priors / WIDTH; slot++) {
        select_priors(s, mixture, slot);
        measure(s, misfit + slot * WIDTH, chance + slot * WIDTH);
    }
    for (int p = 0; p < priors; p++) {
        double cost = chance[p] + (points + mixture->tails[p]) * log(1 + misfit[p] / mixture->spreads[p]);
        chance[p] = mixture->offsets[block * priors + p] - 0.5 * mixture->temper * cost;
        if (chance[p] > best) best = chance[p];
    }
    for (int p = 0; p < priors; p++) {
        chance[p] = chance[p] > best - 40 ? exp(chance[p] - best) : 0;
        by_family[p / SNQ_LANES] += chance[p];
        total += chance[p];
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
        if (by_family[f] > by_family[leader]) leader = f;
    }
    for (int p = 0; p < priors; p++) {
        double scale = (misfit[p] + mixture->spreads[p]) / (points + mixture->tails[p]);
        v->weight[p] /= used;
        v->scale[p] = p / SNQ_LANES == leader ? scale * chance[p] / by_family[leader] : 0;
    }
}

/* Turns L^-1 y into K^-1 y, in place. */
static void substitute_back(const solver *s, vec *white) {
    for (int i = s->kept - 1; i >= 0; i--) {
        const vec *row = row_at(s, i);
        vec solved = white[i] = vmul(white[i], s->reciprocal[i]);
        for (int k = 0; k < i; k++) white[k] = vmulsub(row[k], solved, white[k]);
    }
}

/* Adds the priors in hand to the moments of the block's `count` targets. */
static void predict(const solver *s, int count, vec weights, vec scales, double *first, double *second) {
    const snq_priors *priors = s->priors;
    vec *solution = row_at(s, s->padded), *tile = row_at(s, s->padded + 1);
    int with_variance = vsum(scales) > 0;
    substitute_back(s, solution);
    for (int i = 0; i < count; i += TILE) {
        vec square[TILE];
        for (int r = 0; r < TILE; r++) {
            int point = s->targets[i + r < count ? i + r : i];
            vec *row = tile + r * s->stride;
            fill_row(s, row, point, s->kept, s->padded);
            vec mean = vadd(vset(s->level[point / s->blocks->size]), lanes_at(s, priors->mean, point));
            mean = vadd(mean, dot(row, solution, 0, s->padded));
            square[r] = vmul(vmul(weights, mean), mean);
            if (i + r < count) first[i + r] += vsum(vmul(weights, mean));
        }
        if (with_variance) eliminate(s, tile, 0, s->padded, 0);
        for (int r = 0; r < TILE && i + r < count; r++) {
            if (with_variance) {
                const vec *row = tile + r * s->stride;
                int point = s->targets[i + r];
                vec prior = lanes_at(s, priors->table, (int64_t)priors->row[point] + priors->column[point]);
                square[r] = vmuladd(scales, vmax(vsub(prior, dot(row, row, 0, s->padded)), vset(0)), square[r]);
            }
            second[i + r] += vsum(square[r]);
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
            vec weights = vload(v.weight + slot * WIDTH), scales = vload(v.scale + slot * WIDTH);
            select_priors(&s, mixture, slot);
            if (vsum(vadd(weights, scales)) > 0) predict(&s, count, weights, scales, moments, moments + count);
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
