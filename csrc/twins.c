/* The host's side of what the board computes for each sample: the adaptive rule and the packing.
 * Both read untrusted frames. The arithmetic is wider than the board's, so no state overflows it. */
#include "subnyq.h"

enum { OCTAVE = 256, CONVERSION = 4096, CREDIT_BIAS = 0x18000000, ESCAPE = 12, RAW = 15 };

static int64_t clip(int64_t x, int64_t low, int64_t high) { return x < low ? low : x > high ? high : x; }
static int64_t magnitude(int64_t x) { return x < 0 ? -x : x; }
/* Rounds down. C leaves the shift of a negative number to the compiler. */
static int64_t down(int64_t x, int64_t bits) { return x < 0 ? ~(~x >> bits) : x >> bits; }

/* In 256ths of an octave, and linear within each octave. */
static int64_t logarithm(int64_t x) {
    int64_t octave = 0;
    while (x >> octave > 1) octave++;
    return OCTAVE * octave + (x << 8 >> octave & 255);
}

static int within(int64_t x, int64_t low, int64_t high) { return low <= x && x <= high; }

static int is_sound(const snq_rule *r, const snq_rule_state *s) {
    return within(r->earn, 0, CONVERSION) && within(r->top, 0, 10 * OCTAVE) && within(r->base, 0, r->top) &&
           within(r->pull, 0, 32) && within(r->debt, 0, 1 << 16) && within(r->memory, 0, 1 << 18) &&
           within(s->step, 1, 2048) && within(s->wait, 1, s->step) && within(s->before, 1, 2048) &&
           within(s->last, 0, 4095) && within(s->earlier, 0, 4095) && within(s->stride, 0, r->top) &&
           within(s->usual, 0, 0xFFFF) && within(s->rough, 0, 4096) && within(s->random, 0, 0xFFFF) &&
           within(s->carry, 0, 255) && within(s->phase, 0, 255) && within(s->price, 0, 18 << 24) &&
           within(s->credit, 0, (1 << 30) - 1) && within(s->age, 1, 1 << 18);
}

/* Pays for a conversion, and moves the price so that spending meets the budget. True if the debt is at its limit. */
static int settle(const snq_rule *rule, snq_rule_state *s) {
    if (s->age < rule->memory) s->age++;
    int64_t shift = logarithm(s->age) >> 8, net = (int64_t)rule->earn * s->step - CONVERSION;
    int64_t credit = clip(s->credit - CREDIT_BIAS + net, -CREDIT_BIAS, (int64_t)s->age << 11);
    int broke = credit < -(int64_t)rule->debt * CONVERSION;
    net += down(3 * clip(down(credit, shift), -CONVERSION, CONVERSION), 3);
    if (broke) {
        net -= CONVERSION / 2;
        if (s->age > 256) s->age -= s->age >> 7;
    }
    s->credit = (int32_t)(credit + CREDIT_BIAS);
    s->price = (int32_t)clip(s->price - down(net * 3 * CONVERSION, shift), 0, 18 << 24);
    return broke;
}

static void decide(const snq_rule *rule, snq_rule_state *s, int32_t code) {
    int64_t rise = code - s->last, earlier_rise = s->last - s->earlier, span = s->step + s->before;
    int64_t bend = magnitude(rise * s->before - earlier_rise * s->step);
    int64_t miss = logarithm(16 * bend + span * (1 + magnitude(rise))) - logarithm(span);
    int jagged = 8 * bend > 3 * (magnitude(rise) + magnitude(earlier_rise)) * span;
    s->rough += (int32_t)down(4096 * jagged - s->rough, 8);
    int broke = rule->earn && settle(rule, s);

    int64_t excess = miss + down(rule->pull * (s->stride - rule->base), 4) - (s->price >> 16);
    int64_t surprise = miss - s->usual, alarm = excess - OCTAVE < surprise - 416 ? excess - OCTAVE : surprise - 416;
    int64_t shrink = down(5 * (excess - down(13 * surprise, 4)), 4);
    int64_t stride = s->stride - (shrink < -16 ? -16 : shrink) - (alarm > 0 ? 7 * alarm >> 4 : 0);
    s->usual += (int32_t)down(surprise, 6);
    s->stride = (int32_t)clip(broke && stride < rule->base + 32 ? rule->base + 32 : stride, 0, rule->top);

    s->random = (s->random * 25173 + 13849) & 0xFFFF;
    int32_t phase = 128 + (int32_t)down(clip(down(s->rough - 2048, 1), 12, 256) * ((s->random >> 8) - 128), 8);
    int32_t skipped = ((OCTAVE + (s->stride & 255)) << (s->stride >> 8)) - OCTAVE;
    int32_t distance = s->carry + (skipped * (256 - s->phase + phase) >> 8);
    s->phase = phase, s->carry = distance & 255;
    s->earlier = s->last, s->last = code;
    s->before = s->step, s->step = (distance >> 8) + 1;
}

snq_status snq_follow(const snq_rule *rule, snq_rule_state *state, const int16_t *codes, int64_t count,
                      int32_t on_grid, int64_t points, int64_t *kept, int64_t *found) {
    if (!is_sound(rule, state) || points < 0 || (on_grid && count != points)) return SNQ_BAD_ARGUMENT;
    int64_t point = state->wait - 1, n = 0;
    for (; point < points; point += state->step, n++) {
        if (n == count || codes[on_grid ? point : n] > 4095) return SNQ_BAD_ARGUMENT;
        int32_t code = codes[on_grid ? point : n];
        kept[n] = point;
        decide(rule, state, code < 0 ? state->last : code);
    }
    state->wait = (int32_t)(point - points + 1);
    *found = n;
    return on_grid || n == count ? SNQ_OK : SNQ_BAD_ARGUMENT;
}

typedef struct {
    const uint8_t *bytes;
    int64_t size, bit;
} bit_reader;

/* Lowest bit first. Past the end it reads zeros, and the caller notices by `bit`. */
static int32_t take(bit_reader *from, int count) {
    int32_t value = 0;
    for (int i = 0; i < count; i++, from->bit++)
        if (from->bit >> 3 < from->size) value |= (from->bytes[from->bit >> 3] >> (from->bit & 7) & 1) << i;
    return value;
}

/* The packer's predictor, and the level of its errors. */
typedef struct {
    int32_t last, rise, earlier_rise, first, second, level;
} coder;

static int32_t predicted(const coder *c) {
    return c->last + (int32_t)down(c->first * c->rise + c->second * c->earlier_rise + 32, 6);
}

static int32_t code_width(const coder *c) {
    int32_t width = 0;
    while (c->level >> width >= 32) width++;
    return width;
}

static int32_t nudged(int32_t weight, int32_t error, int32_t rise) {
    return error && rise ? (int32_t)clip(weight + ((error < 0) == (rise < 0) ? 1 : -1), -128, 127) : weight;
}

static int32_t folded(int32_t error) { return error < 0 ? -2 * error - 1 : 2 * error; }

static void learn(coder *c, int32_t code, int32_t error) {
    c->first = nudged(c->first, error, c->rise), c->second = nudged(c->second, error, c->earlier_rise);
    c->level += (int32_t)down(16 * folded(error) - c->level, 2);
    c->earlier_rise = c->rise, c->rise = code - c->last, c->last = code;
}

snq_status snq_unpack(const uint8_t *bytes, int64_t size, int16_t *codes, int64_t count, int64_t *used) {
    bit_reader from = {bytes, size, 0};
    coder c = {.last = take(&from, 12)};
    int32_t width = take(&from, 4);
    if (width == RAW) {
        for (int64_t i = 0; i < count; i++) codes[i] = (int16_t)take(&from, 12);
    } else {
        if (width > 11) return SNQ_BAD_ARGUMENT;
        c.level = 24 << width;
        c.first = take(&from, 8) - 128;
        c.second = take(&from, 8) - 128;
        for (int64_t i = 0; i < count; i++) {
            int32_t zeros = 0;
            while (zeros < ESCAPE && !take(&from, 1)) zeros++;
            width = code_width(&c);
            int32_t number = zeros == ESCAPE ? take(&from, 12) : zeros << width | take(&from, width);
            if (number > 4095) return SNQ_BAD_ARGUMENT;
            int32_t error = number & 1 ? -(number >> 1) - 1 : number >> 1;
            codes[i] = (int16_t)((predicted(&c) + error + (1 << 16)) % 4096);
            learn(&c, codes[i], error);
        }
    }
    *used = (from.bit + 7) >> 3;
    return *used <= size ? SNQ_OK : SNQ_BAD_ARGUMENT;
}

int64_t snq_packed_bits(const int16_t *codes, int64_t count) {
    coder c = {.last = 2048, .level = 24 << 4};
    int64_t bits = 0;
    for (int64_t i = 0; i < count; i++) {
        int32_t code = (int32_t)clip(codes[i], 0, 4095), width = code_width(&c);
        int32_t error = (code - predicted(&c) + 2048 + (1 << 16)) % 4096 - 2048, zeros = folded(error) >> width;
        bits += zeros < ESCAPE ? zeros + 1 + width : ESCAPE + 12;
        learn(&c, code, error);
    }
    return bits;
}
