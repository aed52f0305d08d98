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
