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

static void update_coder(coder_state *coder, int32_t code, int32_t error) {
    coder->weight = adapted_weight(coder->weight, error, coder->rise);
    coder->earlier_weight = adapted_weight(coder->earlier_weight, error, coder->earlier_rise);
    coder->level += (int32_t)down(16 * fold(error) - coder->level, 2);
    coder->earlier_rise = coder->rise;
    coder->rise = code - coder->last;
    coder->last = code;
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
            int32_t folded = read_rice(&reader, rice_width(&coder), ESCAPE, CODE_BITS);
            if (folded >= CODES) return SNQ_BAD_ARGUMENT;
            int32_t error = unfold(folded);
            codes[i] = (int16_t)((prediction(&coder) + error + POSITIVE) % CODES);
            update_coder(&coder, codes[i], error);
        }
    }
    *used = (reader.bit + 7) >> 3;
    return *used <= size ? SNQ_OK : SNQ_BAD_ARGUMENT;
}
