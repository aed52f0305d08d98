/* The twin of the firmware's coder.py, and its decoder. docs/internals/protocol.md gives the steps.
 *
 * Each level's steps from its prediction are folded, and written in a Rice code whose width follows their running mean.
 * While that mean is under a half, runs of zeros are counted instead, as in JPEG-LS (Weinberger and others 2000). */
#include "quantiser.h"

enum {
    ESCAPE = 8, /* zeros, after which a number stands in ESCAPE_BITS */
    ESCAPE_BITS = 16,
    LEVELS = 1 << ESCAPE_BITS,
    WIDEST = 15,      /* of the Rice code */
    MOST_RUNS = 24,   /* which gives runs of 4096 */
    MEAN_BITS = 8,    /* of fraction in the running mean */
    FIRST_MEAN = 384, /* times 2 ** width: the middle of the means that give that width */
    WIDER_MEAN = 512, /* times 2 ** width: from here on the code is wider */
    RUN_MEAN = 128    /* under this, zeros are counted in runs */
};

static int coder_is_valid(const snq_coder *coder) {
    return quantiser_is_valid(&coder->quantiser) && within(coder->width, 0, WIDEST) &&
           within(coder->runs, 0, MOST_RUNS);
}

/* Gives the running mean after one more folded number, and sets the width that suits it. */
static inline int32_t updated_mean(snq_coder *coder, int32_t mean, int32_t folded) {
    mean += (int32_t)down((folded << MEAN_BITS) - mean, 3);
    while (mean >> coder->width >= WIDER_MEAN) coder->width++;
    if (coder->width && mean >> coder->width < WIDER_MEAN / 2) coder->width--;
    return mean;
}

/* Quantises one level in place, and gives its steps. */
static inline int32_t quantise(snq_quantiser *quantiser, int32_t *level) {
    int32_t prediction = predicted_level(quantiser);
    int32_t steps = nearest_steps(*level - prediction, quantiser->step);
    *level = prediction + steps * quantiser->step;
    update_quantiser(quantiser, *level, steps);
    return steps;
}

/* The same for the coder. With a step of 1 it sends the steps modulo LEVELS, so that 16-bit levels fit its escape. */
static inline int32_t coded_steps(snq_quantiser *quantiser, int32_t *level) {
    if (quantiser->step > 1) return quantise(quantiser, level);
    int32_t steps = ((*level - predicted_level(quantiser) + LEVELS / 2) & (LEVELS - 1)) - LEVELS / 2;
    update_quantiser(quantiser, *level, steps);
    return steps;
}

snq_status snq_quantise(snq_quantiser *quantiser, int32_t *levels, int64_t count) {
    if (!quantiser_is_valid(quantiser)) return SNQ_BAD_ARGUMENT;
    for (int64_t i = 0; i < count; i++) {
        if (!level_is_valid(levels[i])) return SNQ_BAD_ARGUMENT;
        quantise(quantiser, &levels[i]);
    }
    return SNQ_OK;
}

typedef struct {
    snq_bytes *bytes;
    uint64_t bits; /* that have not filled a byte yet */
    int held;      /* their count */
} bit_writer;

/* Writes a number of `count` bits, lowest first. Past the end it only counts, and the caller notices by `used`. */
static void write_bits(bit_writer *writer, int32_t value, int count) {
    snq_bytes *bytes = writer->bytes;
    writer->bits |= (uint64_t)value << writer->held;
    writer->held += count;
    while (writer->held >= 8) {
        if (bytes->used < bytes->size) bytes->data[bytes->used] = (uint8_t)writer->bits;
        bytes->used++;
        writer->bits >>= 8;
        writer->held -= 8;
    }
}

static void write_rice(bit_writer *writer, int32_t number, int width) {
    int32_t zeros = number >> width;
    if (zeros < ESCAPE) {
        write_bits(writer, 1 << zeros, zeros + 1);
        write_bits(writer, number - (zeros << width), width);
    } else {
        write_bits(writer, 0, ESCAPE);
        write_bits(writer, number, ESCAPE_BITS);
    }
}

snq_status snq_encode(snq_coder *coder, int32_t *levels, int64_t count, snq_bytes *bytes) {
    if (!coder_is_valid(coder)) return SNQ_BAD_ARGUMENT;
    bit_writer writer = {.bytes = bytes};
    int32_t mean = FIRST_MEAN << coder->width;
    int32_t run = 0;
    bytes->used = 0;
    for (int64_t i = 0; i < count; i++) {
        if (!level_is_valid(levels[i])) return SNQ_BAD_ARGUMENT;
        int32_t folded = fold(coded_steps(&coder->quantiser, &levels[i]));
        int run_bits = coder->runs / 2;
        if (folded >> ESCAPE_BITS) return SNQ_BAD_ARGUMENT;
        if (mean >= RUN_MEAN) {
            write_rice(&writer, folded, coder->width);
        } else if (folded) { /* a zero bit, the run that was broken, and the number that broke it */
            write_bits(&writer, run << 1, run_bits + 1);
            write_rice(&writer, folded - 1, 0);
            run = 0;
            if (coder->runs > 0) coder->runs--;
        } else if (++run >> run_bits) { /* a one bit for a full run */
            write_bits(&writer, 1, 1);
            run = 0;
            if (coder->runs < MOST_RUNS) coder->runs++;
        }
        mean = updated_mean(coder, mean, folded);
    }
    if (run) write_bits(&writer, 1, 1); /* a full run, which the count cuts short */
    write_bits(&writer, 0, 7);
    return bytes->used <= bytes->size ? SNQ_OK : SNQ_BAD_ARGUMENT;
}

typedef struct {
    int32_t zeros; /* still to come */
    int is_broken; /* whether a number that is not zero follows them */
} run_of_zeros;

/* Reads one folded number while zeros are counted in runs. */
static inline int32_t read_in_runs(bit_reader *reader, snq_coder *coder, run_of_zeros *run) {
    if (!run->zeros && !run->is_broken) {
        int run_bits = coder->runs / 2;
        run->is_broken = !read_bits(reader, 1);
        run->zeros = run->is_broken ? read_bits(reader, run_bits) : 1 << run_bits;
        coder->runs = (int32_t)clip(coder->runs + (run->is_broken ? -1 : 1), 0, MOST_RUNS);
    }
    if (run->zeros) {
        run->zeros--;
        return 0;
    }
    run->is_broken = 0;
    return 1 + read_rice(reader, 0, ESCAPE, ESCAPE_BITS);
}

snq_status snq_decode(snq_coder *coder, int32_t *levels, int64_t count, snq_bytes *bytes) {
    if (!coder_is_valid(coder)) return SNQ_BAD_ARGUMENT;
    snq_coder own = *coder; /* a copy, which the compiler can keep apart from `levels` */
    bit_reader reader = {.bytes = bytes->data, .size = bytes->size};
    run_of_zeros run = {0};
    int32_t mean = FIRST_MEAN << own.width;
    for (int64_t i = 0; i < count; i++) {
        int32_t folded;
        if (mean < RUN_MEAN) {
            folded = read_in_runs(&reader, &own, &run);
        } else {
            folded = read_rice(&reader, own.width, ESCAPE, ESCAPE_BITS);
        }
        int64_t steps = unfold(folded);
        int64_t level = predicted_level(&own.quantiser) + steps * own.quantiser.step;
        if (own.quantiser.step == 1) level &= LEVELS - 1;
        if (folded >> ESCAPE_BITS || !level_is_valid(level)) return SNQ_BAD_ARGUMENT;
        levels[i] = (int32_t)level;
        update_quantiser(&own.quantiser, levels[i], steps);
        mean = updated_mean(&own, mean, folded);
    }
    *coder = own;
    bytes->used = (reader.bit + 7) >> 3;
    return bytes->used <= bytes->size && !run.is_broken ? SNQ_OK : SNQ_BAD_ARGUMENT;
}
