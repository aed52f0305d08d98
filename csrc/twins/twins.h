/* What the host's twins of the firmware share. They read untrusted frames, and their arithmetic is wider than
 * the board's, so that no state overflows it. */
#ifndef SUBNYQ_TWINS_H
#define SUBNYQ_TWINS_H
#include "subnyq.h"

/* The rule of protocol 2 is written in these, so they never change. */
enum {
    OCTAVE = 256,      /* the unit of a logarithm */
    CONVERSION = 4096, /* the credit that one conversion costs */
    HIGHEST_CODE = 4095,
    LONGEST_STEP = 2048 /* in grid points */
};

/* Limits x to the range from `low` to `high`. */
static inline int64_t clip(int64_t x, int64_t low, int64_t high) {
    if (x < low) return low;
    if (x > high) return high;
    return x;
}

static inline int64_t magnitude(int64_t x) { return x < 0 ? -x : x; }
static inline int within(int64_t x, int64_t low, int64_t high) { return low <= x && x <= high; }

/* Shifts right and rounds down, as the board does. C leaves the shift of a negative number to the compiler. */
static inline int64_t down(int64_t x, int64_t bits) { return x < 0 ? ~(~x >> bits) : x >> bits; }

/* Gives log2 of a positive number, in 256ths of an octave, and linear within each octave. */
static inline int64_t logarithm(int64_t x) {
    int64_t octave = 0;
    while (x >> octave > 1) octave++;
    int64_t fraction = ((x << 8) >> octave) & 255;
    return OCTAVE * octave + fraction;
}

/* The errors 0, -1, 1, -2 become 0, 1, 2, 3. */
static inline int32_t fold(int32_t error) { return error < 0 ? -2 * error - 1 : 2 * error; }
static inline int32_t unfold(int32_t folded) { return folded & 1 ? -(folded >> 1) - 1 : folded >> 1; }

/* One step of sign-sign LMS: a weight goes up if its rise has the error's sign, and down if not. */
static inline int32_t adapted_weight(int32_t weight, int64_t error, int32_t rise) {
    int32_t error_sign = (error > 0) - (error < 0);
    int32_t rise_sign = (rise > 0) - (rise < 0);
    return (int32_t)clip(weight + error_sign * rise_sign, -128, 127);
}

typedef struct {
    const uint8_t *bytes;
    int64_t size;
    int64_t bit; /* the next to be read */
} bit_reader;

/* Gives the next 24 bits or more, lowest first. Past the end they are zeros, and the caller notices by `bit`. */
static inline uint32_t peek_bits(const bit_reader *reader) {
    int64_t first = reader->bit >> 3;
    uint32_t word = 0;
    for (int i = 0; i < 4; i++) {
        if (first + i < reader->size) word |= (uint32_t)reader->bytes[first + i] << (8 * i);
    }
    return word >> (reader->bit & 7);
}

/* Reads a number of up to 24 bits. */
static inline int32_t read_bits(bit_reader *reader, int count) {
    uint32_t value = peek_bits(reader) & ((1u << count) - 1);
    reader->bit += count;
    return (int32_t)value;
}

/* Reads a Rice code: zeros, a one, and `width` low bits. After `escape` zeros, the number stands in `escape_bits`. */
static inline int32_t read_rice(bit_reader *reader, int width, int escape, int escape_bits) {
    uint32_t bits = peek_bits(reader);
    int zeros = 0;
    while (zeros < escape && !((bits >> zeros) & 1)) zeros++;
    reader->bit += zeros;
    if (zeros == escape) return read_bits(reader, escape_bits);
    reader->bit++;
    return (zeros << width) | read_bits(reader, width);
}

/* Takes one conversion's code and sets the next step, in a state that starts with an snq_walk.
 * Returns whether the budget made that step longer than the signal called for. */
typedef int (*decision)(const void *rule, void *state, int32_t code);

static inline int walk_is_valid(const snq_walk *walk) {
    return within(walk->step, 1, LONGEST_STEP) && within(walk->wait, 1, walk->step) &&
           within(walk->before, 1, LONGEST_STEP) && within(walk->last, 0, HIGHEST_CODE) &&
           within(walk->earlier, 0, HIGHEST_CODE);
}

/* Walks a span from conversion to conversion, with either rule's `decide`. When it replays a frame, the codes must
 * run out exactly where the points do: that is how a frame that does not fit its state is found. */
static inline snq_status follow(decision decide, const void *rule, snq_walk *walk, snq_span *span) {
    if (!walk_is_valid(walk) || span->points < 0) return SNQ_BAD_ARGUMENT;
    if (span->on_grid && span->count != span->points) return SNQ_BAD_ARGUMENT;
    int64_t point = walk->wait - 1;
    int64_t found = 0;
    while (point < span->points) {
        if (found == span->count) return SNQ_BAD_ARGUMENT;
        int32_t code = span->codes[span->on_grid ? point : found];
        if (code > HIGHEST_CODE) return SNQ_BAD_ARGUMENT;
        span->kept[found] = point;
        if (code < 0) code = walk->last; /* a missing sample */
        span->starved[found] = (uint8_t)decide(rule, walk, code);
        point += walk->step;
        found++;
    }
    walk->wait = (int32_t)(point - span->points + 1);
    span->found = found;
    if (!span->on_grid && found != span->count) return SNQ_BAD_ARGUMENT;
    return SNQ_OK;
}

#endif
