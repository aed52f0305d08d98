/* Undoes the firmware's lossless packing. docs/internals/protocol.md gives the steps.
 *
 * Each code is predicted from the last one and the last two rises, whose weights adapt by the sign-sign LMS rule.
 * The error is folded to a number that is not negative, and written in a Rice code: its high part as that many zeros
 * and a one, then its low `width` bits. The width follows the running mean of the folded errors. */
#include "twins.h"

enum {
    CODE_BITS = 12,
    CODES = 1 << CODE_BITS,
    ESCAPE = 12,      /* zeros, after which the folded error stands in CODE_BITS */
    WIDEST = 11,      /* of the Rice code */
    RAW = 15,         /* in place of the width: the channel is in plain codes */
    FIRST_LEVEL = 24, /* times 2 ** width: the middle of the levels that give that width */
    POSITIVE = 1 << 16 /* a multiple of CODES, which keeps a dividend from being negative */
};

typedef struct {
    const uint8_t *bytes;
    int64_t size;
    int64_t bit; /* the next to be read */
} bit_reader;

/* Reads a number of `count` bits, lowest first. Past the end it reads zeros, and the caller notices by `bit`. */
static int32_t read_bits(bit_reader *reader, int count) {
    int32_t value = 0;
    for (int i = 0; i < count; i++) {
        int64_t byte = reader->bit >> 3;
        if (byte < reader->size) value |= ((reader->bytes[byte] >> (reader->bit & 7)) & 1) << i;
        reader->bit++;
    }
    return value;
}

/* What the packer and the unpacker both know of a channel. */
typedef struct {
    int32_t last; /* code */
    int32_t rise;
    int32_t earlier_rise;
    int32_t weight; /* of the rise, in 64ths */
    int32_t earlier_weight;
    int32_t level; /* 16 times the running mean of the folded errors */
} coder_state;

static int32_t prediction(const coder_state *coder) {
    int32_t weighted = coder->weight * coder->rise + coder->earlier_weight * coder->earlier_rise;
    return coder->last + (int32_t)down(weighted + 32, 6);
}

static int32_t rice_width(const coder_state *coder) {
    int32_t width = 0;
    while (coder->level >> width >= 32) width++;
    return width;
}

/* One step of sign-sign LMS: a weight goes up if its rise has the error's sign, and down if not. */
static int32_t adapted_weight(int32_t weight, int32_t error, int32_t rise) {
    if (!error || !rise) return weight;
    int32_t step = (error < 0) == (rise < 0) ? 1 : -1;
    return (int32_t)clip(weight + step, -128, 127);
}

/* The errors 0, -1, 1, -2 become 0, 1, 2, 3. */
static int32_t fold(int32_t error) { return error < 0 ? -2 * error - 1 : 2 * error; }
static int32_t unfold(int32_t folded) { return folded & 1 ? -(folded >> 1) - 1 : folded >> 1; }

static void update_coder(coder_state *coder, int32_t code, int32_t error) {
    coder->weight = adapted_weight(coder->weight, error, coder->rise);
    coder->earlier_weight = adapted_weight(coder->earlier_weight, error, coder->earlier_rise);
    coder->level += (int32_t)down(16 * fold(error) - coder->level, 2);
    coder->earlier_rise = coder->rise;
    coder->rise = code - coder->last;
    coder->last = code;
}

/* Reads one folded error. */
static int32_t read_rice(bit_reader *reader, int32_t width) {
    int32_t zeros = 0;
    while (zeros < ESCAPE && !read_bits(reader, 1)) zeros++;
    if (zeros == ESCAPE) return read_bits(reader, CODE_BITS);
    return (zeros << width) | read_bits(reader, width);
}

snq_status snq_unpack(const uint8_t *bytes, int64_t size, int16_t *codes, int64_t count, int64_t *used) {
    bit_reader reader = {.bytes = bytes, .size = size, .bit = 0};
    coder_state coder = {.last = read_bits(&reader, CODE_BITS)};
    int32_t width = read_bits(&reader, 4);
    if (width == RAW) {
        for (int64_t i = 0; i < count; i++) codes[i] = (int16_t)read_bits(&reader, CODE_BITS);
    } else {
        if (width > WIDEST) return SNQ_BAD_ARGUMENT;
        coder.level = FIRST_LEVEL << width;
        coder.weight = read_bits(&reader, 8) - 128;
        coder.earlier_weight = read_bits(&reader, 8) - 128;
        for (int64_t i = 0; i < count; i++) {
            int32_t folded = read_rice(&reader, rice_width(&coder));
            if (folded >= CODES) return SNQ_BAD_ARGUMENT;
            int32_t error = unfold(folded);
            codes[i] = (int16_t)((prediction(&coder) + error + POSITIVE) % CODES);
            update_coder(&coder, codes[i], error);
        }
    }
    *used = (reader.bit + 7) >> 3;
    return *used <= size ? SNQ_OK : SNQ_BAD_ARGUMENT;
}

int64_t snq_packed_bits(const int16_t *codes, int64_t count) {
    coder_state coder = {.last = CODES / 2, .level = FIRST_LEVEL << 4}; /* as the board starts */
    int64_t bits = 0;
    for (int64_t i = 0; i < count; i++) {
        int32_t code = (int32_t)clip(codes[i], 0, HIGHEST_CODE);
        int32_t width = rice_width(&coder);
        int32_t error = (code - prediction(&coder) + CODES / 2 + POSITIVE) % CODES - CODES / 2; /* wrapped */
        int32_t zeros = fold(error) >> width;
        bits += zeros < ESCAPE ? zeros + 1 + width : ESCAPE + CODE_BITS;
        update_coder(&coder, code, error);
    }
    return bits;
}
