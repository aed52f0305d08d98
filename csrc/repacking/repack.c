/* Codes the levels of a finished capture again, in fewer bytes and without loss. docs/internals/capture-format.md gives
 * the steps.
 *
 * The board's quantiser is followed, because it says which levels can come next: its prediction plus whole steps. A
 * fitted linear predictor says which of those is likely. The steps are range-coded under a logistic distribution that
 * is centred there, and whose scale follows the recent errors. All arithmetic is in integers, so that every machine
 * decodes the same levels. */
#include "../twins/quantiser.h"
#include "range_coder.h"

enum {
    PROBABILITY_BITS = 18,
    REACH = 63,              /* the symbols run from -REACH to REACH, and one more is the escape */
    SYMBOLS = 2 * REACH + 2, /* each has one count more than the distribution gives it */
    SHARED = (1 << PROBABILITY_BITS) - SYMBOLS,
    CENTRE_BITS = 8, /* of fraction in the distribution's centre */
    SCALE_BITS = 12, /* of fraction in its scale, and in a mean error */
    ONE = 1 << SCALE_BITS,
    WIDEST_SCALE = 4 * ONE, /* beyond this, low bits are coded as equally likely */
    KNOTS = 128,            /* of the distribution's table, on each side of its centre */
    KNOT_BITS = 8,          /* of fraction in a place in that table */
    GUESS_BITS = 9,         /* of an index into the table of its inverse */
    LARGEST_STEPS = (1 << 29) - 1,
    LARGEST_TAP = 1 << 24,
    LARGEST_SHIFT = 15
};

/* The logistic distribution 1 / (1 + 2 ** (-k / 8)) at each knot k, in counts, and roughly its inverse. */
typedef struct {
    int32_t counts[2 * KNOTS + 2];
    int32_t places[1 << GUESS_BITS];
} distribution;

static void tabulate(distribution *table) {
    const int64_t unit = INT64_C(1) << 30;
    const int64_t eighth_octave = 984625594; /* 2 ** (-1 / 8), in those units */
    int64_t odds = unit;
    for (int knot = 0; knot <= KNOTS; knot++) {
        int32_t tail = (int32_t)(SHARED * odds / (unit + odds));
        table->counts[KNOTS - knot] = tail;
        table->counts[KNOTS + knot] = SHARED - tail;
        odds = odds * eighth_octave / unit;
    }
    table->counts[2 * KNOTS + 1] = table->counts[2 * KNOTS];

    int knot = 0;
    for (int32_t index = 0; index < 1 << GUESS_BITS; index++) {
        int32_t count = (int32_t)((int64_t)SHARED * (2 * index + 1) >> (GUESS_BITS + 1));
        while (table->counts[knot + 1] <= count) knot++;
        int32_t between = ((count - table->counts[knot]) << KNOT_BITS) / (table->counts[knot + 1] - table->counts[knot]);
        table->places[index] = (knot - KNOTS) * (1 << KNOT_BITS) + between;
    }
}

/* Two running means of the errors' sizes, over about 4 and 64 samples. */
typedef struct {
    int64_t fast, slow;
} error_means;

static inline void update_means(error_means *means, int64_t error) {
    int64_t size = magnitude(error) << SCALE_BITS;
    means->fast += down(size - means->fast, 2);
    means->slow += down(size - means->slow, 6);
}

/* Gives the logistic scale whose mean error, in whole steps, is that of `means`.
 *
 * That is the mean over 2 ln 2. Under about half a step most errors round to zero, and two lines follow the scale that
 * makes the others as rare as they are. */
static inline int64_t scale_of(const error_means *means) {
    int64_t mean = (5 * means->fast + 3 * means->slow) >> 3;
    int64_t wide = (mean * 45) >> 6;
    int64_t narrow = 470 + mean / 2;
    int64_t narrowest = 246 + 2 * mean;
    int64_t least = narrow < narrowest ? narrow : narrowest;
    return wide > least ? wide : least;
}

/* The distribution, placed over symbols that each stand for 2 ** low_bits errors. */
typedef struct {
    const distribution *table;
    int low_bits;
    int32_t scale;   /* in symbols */
    int32_t edge;    /* from the centre to the lower edge of symbol 0, in symbols, with SCALE_BITS of fraction */
    int32_t per_one; /* places in the table for each symbol */
} placement;

enum { PLACES_A_SCALE = 2955 }; /* 8 / ln 2 knots, with KNOT_BITS of fraction */

static inline placement place(const distribution *table, int64_t scale, int32_t centre) {
    placement placed = {.table = table};
    while (scale >> placed.low_bits >= WIDEST_SCALE) placed.low_bits++;
    placed.scale = (int32_t)(scale >> placed.low_bits);
    int64_t lowest_error = -((INT64_C(1) << placed.low_bits) / 2);
    int64_t edge = lowest_error * ONE - ONE / 2 - centre * (ONE >> CENTRE_BITS);
    placed.edge = (int32_t)down(edge, placed.low_bits);
    placed.per_one = PLACES_A_SCALE * ONE / placed.scale;
    return placed;
}

/* Gives the counts of all the symbols below this one. */
static inline int32_t counts_below(const placement *placed, int32_t symbol) {
    int64_t distance = (int64_t)symbol * ONE + placed->edge;
    int64_t from_centre = down(distance * placed->per_one, SCALE_BITS);
    int32_t at = (int32_t)clip(from_centre + (KNOTS << KNOT_BITS), 0, 2 * KNOTS << KNOT_BITS);
    const int32_t *knot = &placed->table->counts[at >> KNOT_BITS];
    int32_t between = ((knot[1] - knot[0]) * (at & ((1 << KNOT_BITS) - 1))) >> KNOT_BITS;
    return knot[0] + between + symbol + REACH;
}

typedef struct {
    int32_t symbol, start, stop;
} interval;

/* The escape is the symbol past the last. It has the counts that are left above, which are at least one. */
static inline interval interval_of(const placement *placed, int32_t symbol) {
    int32_t stop = symbol > REACH ? 1 << PROBABILITY_BITS : counts_below(placed, symbol + 1);
    return (interval){.symbol = symbol, .start = counts_below(placed, symbol), .stop = stop};
}

/* Finds the symbol whose interval holds `position`, starting from the inverse table's guess. */
static inline interval interval_at(const placement *placed, int32_t position) {
    int64_t from_centre = placed->table->places[position >> (PROBABILITY_BITS - GUESS_BITS)];
    int64_t distance = from_centre * placed->scale / PLACES_A_SCALE;
    int32_t guess = (int32_t)clip(down(distance - placed->edge, SCALE_BITS), -REACH, REACH);
    interval found = interval_of(placed, guess);
    while (position < found.start && found.symbol > -REACH) found = interval_of(placed, found.symbol - 1);
    while (position >= found.stop) found = interval_of(placed, found.symbol + 1);
    return found;
}

/* Codes a number of any size as its length and its other bits, and gives it. A decoder ignores `number`. */
static int32_t code_number(range_coder *coder, int32_t number) {
    int32_t folded = fold(number);
    int length = 0;
    while (folded >> length) length++;
    length = (int)clip(code_bits(coder, length, 5), 0, 30);
    if (length == 0) return 0;
    int32_t top = 1 << (length - 1);
    return unfold(top + code_bits(coder, folded - top, length - 1));
}

/* Codes an error under a distribution whose centre is under half a step from 0, and gives it. */
static inline int64_t code_error(range_coder *coder, const distribution *table, error_means *means, int32_t centre,
                                 int64_t error) {
    placement placed = place(table, scale_of(means), centre);
    int64_t span = INT64_C(1) << placed.low_bits;
    int64_t raised = error + span / 2;
    interval found;
    if (coder->is_decoding) {
        found = interval_at(&placed, position_in(coder, PROBABILITY_BITS));
    } else {
        int64_t symbol = down(raised, placed.low_bits);
        found = interval_of(&placed, within(symbol, -REACH, REACH) ? (int32_t)symbol : REACH + 1);
    }
    code_symbol(coder, found.start, found.stop - found.start, PROBABILITY_BITS);

    if (found.symbol > REACH) {
        error = code_number(coder, (int32_t)error);
    } else {
        int32_t low = 0;
        if (placed.low_bits) low = code_bits(coder, (int32_t)(raised & (span - 1)), placed.low_bits);
        error = clip(found.symbol * span + low - span / 2, -LARGEST_STEPS, LARGEST_STEPS);
    }
    update_means(means, error);
    return error;
}

/* Gives means that start at a power of two, which is coded first. `typical` is the size of the first few errors. */
static error_means code_first_means(range_coder *coder, int64_t typical) {
    int octave = 0;
    while (typical >> octave) octave++;
    octave = (int)clip(code_bits(coder, octave, 5), 0, 29);
    int64_t mean = (int64_t)(ONE / 2) << octave;
    return (error_means){.fast = mean, .slow = mean};
}

static int code_quantiser(range_coder *coder, snq_quantiser *quantiser) {
    quantiser->last = code_number(coder, quantiser->last);
    if (!level_is_valid(quantiser->last)) return 0;
    quantiser->earlier = quantiser->last + code_number(coder, quantiser->earlier - quantiser->last);
    quantiser->earliest = quantiser->last + code_number(coder, quantiser->earliest - quantiser->last);
    quantiser->weight = code_bits(coder, quantiser->weight + 128, 8) - 128;
    quantiser->earlier_weight = code_bits(coder, quantiser->earlier_weight + 128, 8) - 128;
    return quantiser_is_valid(quantiser);
}

static int filter_is_valid(const snq_filter *filter) {
    int is_valid = within(filter->order, 0, SNQ_MOST_TAPS) && within(filter->shift, 0, LARGEST_SHIFT) &&
                   level_is_valid(filter->mean);
    for (int i = 0; is_valid && i < filter->order; i++) is_valid = within(filter->taps[i], -LARGEST_TAP, LARGEST_TAP);
    return is_valid;
}

static int code_filter(range_coder *coder, const distribution *table, snq_filter *filter) {
    filter->order = code_bits(coder, filter->order, 6);
    filter->shift = code_bits(coder, filter->shift, 4);
    filter->mean = code_number(coder, filter->mean);
    if (filter->order > SNQ_MOST_TAPS) return 0;
    error_means means = {.fast = (int64_t)ONE << filter->shift, .slow = (int64_t)ONE / 4 << filter->shift};
    for (int i = 0; i < filter->order; i++) {
        filter->taps[i] = (int32_t)code_error(coder, table, &means, 0, filter->taps[i]);
    }
    return filter_is_valid(filter);
}

/* Gives the part of a filter's sum that its mean adds. */
static int64_t bias_of(const snq_filter *filter) {
    int64_t weight = INT64_C(1) << filter->shift;
    for (int i = 0; i < filter->order; i++) weight -= filter->taps[i];
    return weight * filter->mean;
}

/* Gives the filter's prediction of `*level` from the levels before it, with CENTRE_BITS of fraction. */
static inline int64_t filtered(const snq_filter *filter, int64_t bias, const int32_t *level) {
    int64_t sum = bias;
    for (int i = filter->order; i > 0; i--) sum += (int64_t)filter->taps[i - 1] * level[-i];
    int64_t largest = (int64_t)SNQ_LARGEST_LEVEL << filter->shift;
    return down(clip(sum, -largest, largest) * (1 << CENTRE_BITS), filter->shift);
}

/* Gives the mean size of the first few levels' steps. */
static int64_t first_steps(snq_quantiser quantiser, const int32_t *levels, int64_t count) {
    enum { FEW = 8 };
    int64_t total = 0;
    for (int64_t i = 0; i < count && i < FEW; i++) {
        int32_t steps = (levels[i] - predicted_level(&quantiser)) / quantiser.step;
        total += magnitude(steps);
        update_quantiser(&quantiser, levels[i], steps);
    }
    return total / FEW;
}

/* Codes a whole channel. An encoder has `filters` and no `decoded`, and a decoder's `decoded` is `levels`. */
static inline snq_status code_levels(range_coder *coder, snq_quantiser quantiser, const snq_filter *filters,
                                     const int32_t *levels, int32_t *decoded, int64_t count) {
    distribution table;
    tabulate(&table);
    if (!code_quantiser(coder, &quantiser)) return SNQ_BAD_ARGUMENT;
    error_means means = code_first_means(coder, decoded ? 0 : first_steps(quantiser, levels, count));
    int64_t per_step = (1 << 24) / quantiser.step; /* a reciprocal, which spares a division */
    int64_t blocks = (count + SNQ_FILTER_SPAN - 1) / SNQ_FILTER_SPAN;
    int64_t span = blocks ? (count + blocks - 1) / blocks : 0;

    for (int64_t block = 0; block < blocks; block++) {
        snq_filter filter = {0};
        if (filters) filter = filters[block];
        if (!code_filter(coder, &table, &filter)) return SNQ_BAD_ARGUMENT;
        int64_t bias = bias_of(&filter);
        int64_t stop = clip((block + 1) * span, 0, count);
        for (int64_t i = block * span; i < stop; i++) {
            /* The steps that are expected. Until the filter has its levels, the quantiser's own prediction serves. */
            int64_t prediction = predicted_level(&quantiser);
            int64_t expected = 0;
            if (i >= filter.order) {
                int64_t distance = filtered(&filter, bias, &levels[i]) - prediction * (1 << CENTRE_BITS);
                expected = down(distance * per_step, 24);
            }
            int64_t nearest = down(expected + (1 << CENTRE_BITS) / 2, CENTRE_BITS);
            int32_t centre = (int32_t)(expected - nearest * (1 << CENTRE_BITS));

            int64_t steps = decoded ? 0 : (int32_t)(levels[i] - prediction) / quantiser.step;
            steps = nearest + code_error(coder, &table, &means, centre, steps - nearest);
            int64_t level = prediction + steps * quantiser.step;
            if (!level_is_valid(level)) return SNQ_BAD_ARGUMENT;
            if (decoded) decoded[i] = (int32_t)level;
            if (levels[i] != level) return SNQ_BAD_ARGUMENT;
            update_quantiser(&quantiser, levels[i], steps);
        }
    }
    return SNQ_OK;
}

snq_status snq_repack(const snq_quantiser *quantiser, const snq_filter *filters, const int32_t *levels, int64_t count,
                      snq_bytes *bytes) {
    if (!quantiser_is_valid(quantiser) || count < 0) return SNQ_BAD_ARGUMENT;
    for (int64_t i = 0; i < count; i++) {
        if (!level_is_valid(levels[i])) return SNQ_BAD_ARGUMENT;
        if (i % SNQ_FILTER_SPAN == 0 && !filter_is_valid(&filters[i / SNQ_FILTER_SPAN])) return SNQ_BAD_ARGUMENT;
    }
    range_coder coder = start_coder(bytes, 0);
    snq_status status = code_levels(&coder, *quantiser, filters, levels, 0, count);
    finish_writing(&coder);
    bytes->used = coder.at;
    return coder.at <= bytes->size ? status : SNQ_BAD_ARGUMENT;
}

snq_status snq_unrepack(int32_t step, int32_t *levels, int64_t count, const snq_bytes *bytes) {
    if (!within(step, 1, SNQ_LARGEST_STEP) || count < 0) return SNQ_BAD_ARGUMENT;
    range_coder coder = start_coder(bytes, 1);
    snq_status status = code_levels(&coder, (snq_quantiser){.step = step}, 0, levels, levels, count);
    /* The decoder reads ahead by all of its window but the byte that ends the message. */
    int has_read_all = coder.at == bytes->size + RANGE_BITS / 8 - 1;
    return has_read_all ? status : SNQ_BAD_ARGUMENT;
}
