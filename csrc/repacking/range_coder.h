/* A range coder (Martin 1979) that narrows a 48-bit interval, and shifts out a byte at a time.
 *
 * The same calls encode and decode, so that the two directions cannot drift apart. A symbol is the part of a whole
 * of 2 ** bits that runs from `start` for `size`. */
#ifndef SUBNYQ_RANGE_CODER_H
#define SUBNYQ_RANGE_CODER_H
#include "subnyq.h"

enum { RANGE_BITS = 48, SETTLED_BITS = 40 };

typedef struct {
    int is_decoding;
    uint8_t *data;
    int64_t size;
    int64_t at;     /* the next byte. Past the end, a writer only counts and a reader gets zeros. */
    uint64_t range;
    uint64_t low;   /* the interval's start or, in decoding, the message's distance from it */
} range_coder;

static inline void read_byte(range_coder *coder) {
    uint8_t byte = coder->at < coder->size ? coder->data[coder->at] : 0;
    coder->at++;
    coder->low = coder->low << 8 | byte;
}

/* Writes the top byte of the interval's start, after carrying any overflow into the bytes before it. */
static inline void write_byte(range_coder *coder) {
    if (coder->at < coder->size) {
        if (coder->low >> RANGE_BITS) {
            int64_t earlier = coder->at - 1;
            while (++coder->data[earlier] == 0) earlier--;
        }
        coder->data[coder->at] = (uint8_t)(coder->low >> SETTLED_BITS);
    }
    coder->at++;
    coder->low = (coder->low & ((UINT64_C(1) << SETTLED_BITS) - 1)) << 8;
}

static inline range_coder start_coder(const snq_bytes *bytes, int is_decoding) {
    range_coder coder = {.is_decoding = is_decoding, .data = bytes->data, .size = bytes->size};
    coder.range = UINT64_C(1) << RANGE_BITS;
    for (int i = 0; is_decoding && i < RANGE_BITS / 8; i++) read_byte(&coder);
    return coder;
}

/* Gives where the message lies in a whole of 2 ** bits, from which a decoder finds the next symbol. */
static inline int32_t position_in(const range_coder *coder, int bits) {
    uint64_t position = coder->low / (coder->range >> bits);
    uint64_t last = (UINT64_C(1) << bits) - 1;
    return (int32_t)(position < last ? position : last);
}

static inline void code_symbol(range_coder *coder, int32_t start, int32_t size, int bits) {
    uint64_t unit = coder->range >> bits;
    if (coder->is_decoding) {
        coder->low -= unit * (uint64_t)start;
    } else {
        coder->low += unit * (uint64_t)start;
    }
    coder->range = unit * (uint64_t)size;
    while (coder->range >> SETTLED_BITS == 0) {
        if (coder->is_decoding) {
            read_byte(coder);
        } else {
            write_byte(coder);
        }
        coder->range <<= 8;
    }
}

/* Codes a number of up to 30 bits, all of whose values are equally likely, and gives it. A decoder ignores `number`. */
static inline int32_t code_bits(range_coder *coder, int32_t number, int bits) {
    if (coder->is_decoding) number = position_in(coder, bits);
    code_symbol(coder, number, 1, bits);
    return number;
}

/* Ends a message with the one byte that, followed by zeros, lies in the interval. */
static inline void finish_writing(range_coder *coder) {
    coder->low += (UINT64_C(1) << SETTLED_BITS) - 1;
    write_byte(coder);
}

#endif
