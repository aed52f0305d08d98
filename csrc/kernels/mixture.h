/* The posterior of a mixture of priors, on top of gaussian.h. Each factor is computed once: it
 * gives its prior's evidence, and then, if that earns it any weight, its estimate. */

enum { MAX_PRIORS = SNQ_MAX_FAMILIES * SNQ_LANES, SLOTS_A_FAMILY = SNQ_LANES / WIDTH };
#define NEGLIGIBLE 1e-9 /* a weight that is not worth an estimate */

typedef struct {
    double weight[MAX_PRIORS]; /* sums to 1 */
    double energy[MAX_PRIORS]; /* y' K^-1 y + tails * scale */
    int freedom;               /* the samples' degrees of freedom, and the tails */
    int leader;                /* the prior with the most weight */
} mixture_weights;

static void select_priors(solver *s, const snq_mixture *mixture, int slot) {
    use_slot(s, slot);
    s->priors = &mixture->families[slot / SLOTS_A_FAMILY];
    s->lane = slot % SLOTS_A_FAMILY * WIDTH;
}

static int find_targets(const solver *s, int64_t block) {
    const snq_blocks *b = s->blocks;
    int count = 0;
    for (int c = 0; c < b->channels; c++) {
        const double *x = b->samples + c * b->length + b->starts[block];
        for (int t = 0; t < b->spans[block]; t++) {
            s->targets[count] = c * b->size + t;
            count += x[t] != x[t];
        }
    }
    return count;
}

/* Kept samples less one for each channel's unknown level. */
static int freedom(const solver *s) {
    if (!s->blocks->centred) return s->kept;
    if (s->blocks->channels == 1) return s->kept - (s->kept > 0);
    int count = 0;
    for (int i = 1; i < s->kept; i++) count += s->points[i] / s->blocks->size == s->points[i - 1] / s->blocks->size;
    return count;
}

/* `offsets` are the terms of each log weight that hold no sample. */
static void weigh(solver *s, const snq_mixture *mixture, const double *offsets, mixture_weights *w) {
    int priors = mixture->count * SNQ_LANES;
    double total = 0;
    w->freedom = freedom(s) + mixture->tails;
    w->leader = 0;
    for (int first = 0; first < priors; first += WIDTH) {
        select_priors(s, mixture, first / WIDTH);
        measure(s, w->energy + first, w->weight + first);
        for (int p = first; p < first + WIDTH; p++) {
            w->energy[p] += mixture->tails * mixture->scales[p];
            w->weight[p] = offsets[p] - 0.25 * (w->weight[p] + w->freedom * log(w->energy[p]));
            if (w->weight[p] > w->weight[w->leader]) w->leader = p;
        }
    }
    double best = w->weight[w->leader];
    for (int p = 0; p < priors; p++) total += w->weight[p] = w->weight[p] > best - 200 ? exp(w->weight[p] - best) : 0;
    for (int p = 0; p < priors; p++) w->weight[p] /= total;
}

INLINE vec integer_power(vec base, int exponent) {
    vec power = vset(1);
    for (; exponent; exponent >>= 1, base = vmul(base, base))
        if (exponent & 1) power = vmul(power, base);
    return power;
}

/* Adds the priors in hand to four sums for each kept sample: their weights without that sample, and
 * those times its residual, the residual's square and its variance. With a = K^-1 y and d = K^-1[i][i],
 * leaving sample i out leaves the residual a / d, takes a^2 / d from the energy, and multiplies det K by d. */
static void leave_one_out(const solver *s, const vec *solution, vec weights, vec energy, int degrees, vec *sums) {
    const vec *rows = invert(s);
    const vec least = vmul(energy, vset(degrees > 64 ? pow(1e-12, 64.0 / degrees) : 1e-12)); /* keeps the power finite */
    const vec per_degree = vset(1.0 / (degrees > 1 ? degrees - 1 : 1));
    for (int i = 0; i < s->kept; i++, sums += 4) {
        const vec *row = rows + i * s->stride;
        vec spread = vdiv(vset(1), dot(row, row, i / TILE * TILE, s->padded)), residual = vmul(solution[i], spread);
        vec rest = vmax(vmulsub(solution[i], residual, energy), least), variance = vmul(rest, spread);
        vec gain = vdiv(energy, rest), root = vsqrt(degrees % 2 ? vmul(energy, spread) : variance);
        vec weight = vmul(vmul(weights, integer_power(gain, degrees / 4)), vsqrt(degrees / 2 % 2 ? vmul(gain, root) : root));
        sums[0] = vadd(sums[0], weight);
        sums[1] = vmuladd(weight, residual, sums[1]);
        sums[2] = vmuladd(weight, vmul(residual, residual), sums[2]);
        sums[3] = vmuladd(weight, vmul(variance, per_degree), sums[3]);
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

/* Adds the centred means of the priors in hand to the moments of the block's `count` targets, four at a time. */
static void predict(const solver *s, int count, vec weights, double *first, double *second) {
    const snq_priors *priors = s->priors;
    const vec *solution = row_at(s, s->padded);
    for (int i = 0; i < count; i += TILE) {
        const double *rows[TILE];
        vec mean[TILE];
        UNROLLED (int r = 0; r < TILE; r++) {
            int point = s->targets[i + r < count ? i + r : i];
            rows[r] = priors->table + (int64_t)priors->row[point] * SNQ_LANES + s->lane;
            mean[r] = lanes_at(s, priors->mean, point);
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

/* The variance within one `lane` of the priors in hand. Here the vectors run across targets. */
static void variance_within(const solver *s, int count, int lane, double scale, double *variance) {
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
            variance[first + t] = (left > 0 ? scale * left : 0) + SILENCE * SILENCE;
        }
    }
}

/* Adds the block's results to the sums. `moments` holds the `count` targets' first moments, second
 * moments and variances within the leading prior; `left_out` holds the sums of leave_one_out. */
static void add_block(const solver *s, int64_t block, int count, const double *moments, const vec *left_out, double *sums) {
    const snq_blocks *b = s->blocks;
    int64_t apart = b->channels * b->length;
    for (int c = 0, first = 0, target = 0; c < b->channels; c++) {
        double *here = sums + c * b->length + b->starts[block];
        int origin = c * b->size, stop = first, own = target;
        while (stop < s->kept && s->points[stop] < origin + b->size) stop++;
        for (; target < count && s->targets[target] < origin + b->size; target++) {
            int t = s->targets[target] - origin, before = t - (target - own);
            double mean = moments[target], within = moments[2 * count + target];
            if (stop > first)
                accumulate(here + t, apart, taper(before - 0.5, stop - first) / within, s->level[c] + mean,
                           moments[count + target] - mean * mean + within);
        }
        for (int i = first; i < stop && stop > first + 1 && b->skip != SNQ_SKIP_KEPT; i++) {
            double per_weight = 1 / vsum(left_out[4 * i]), residual = vsum(left_out[4 * i + 1]) * per_weight;
            double within = vsum(left_out[4 * i + 3]) * per_weight + SILENCE * SILENCE;
            accumulate(here + s->points[i] - origin, apart, taper(i - first, stop - first) / within,
                       s->level[c] + s->values[i] - residual,
                       vsum(left_out[4 * i + 2]) * per_weight - residual * residual + within);
        }
        first = stop;
    }
}

static void posterior(const snq_blocks *blocks, const snq_mixture *mixture, double *sums, snq_arena work) {
    solver s;
    mixture_weights w;
    double offsets[MAX_PRIORS];
    int slots = mixture->count * SLOTS_A_FAMILY;
    size_t points = (size_t)blocks->channels * (size_t)blocks->size;
    solver_open(&s, blocks, mixture->families, slots, &work);
    vec *left_out = snq_take(&work, 4 * points * sizeof(vec));
    double *moments = snq_take(&work, 3 * points * sizeof(double));
    for (int p = 0; p < slots * WIDTH; p++)
        offsets[p] = log(mixture->shares[p]) + 0.25 * mixture->tails * log(mixture->scales[p]);
    for (int64_t block = 0; block < blocks->count; block++) {
        int count = blocks->skip == SNQ_SKIP_MISSING ? 0 : find_targets(&s, block);
        take_block(&s, block);
        if (!s.kept) continue;
        weigh(&s, mixture, offsets, &w);
        memset(moments, 0, 2 * (size_t)count * sizeof(double));
        clear(left_out, 0, 4 * s.kept);
        for (int slot = slots - 1; slot >= 0; slot--) { /* the latest factor is still in the cache */
            vec weights = vload(w.weight + slot * WIDTH);
            select_priors(&s, mixture, slot);
            vec *solution = row_at(&s, s.padded);
            substitute_back(&s, solution);
            if (blocks->skip != SNQ_SKIP_KEPT)
                leave_one_out(&s, solution, weights, vload(w.energy + slot * WIDTH), w.freedom, left_out);
            if (vsum(weights) > NEGLIGIBLE) predict(&s, count, weights, moments, moments + count);
            if (slot == w.leader / WIDTH)
                variance_within(&s, count, w.leader % WIDTH, w.energy[w.leader] / w.freedom, moments + 2 * count);
        }
        add_block(&s, block, count, moments, left_out, sums);
    }
}
